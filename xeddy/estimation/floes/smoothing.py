"""Runs the smoother on a floe model, and keeps what a posterior needs of it."""

import numpy as np
import xarray as xr

from xeddy.core import progress, provenance
from xeddy.core.kinds import Kind
from xeddy.estimation.floes.basis import leading_amplitudes
from xeddy.estimation.floes.model import FloeModel
from xeddy.estimation.gaussian.filter import Filter
from xeddy.estimation.gaussian.smoother import smooth_covariances, smooth_means
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.prior import Prior, as_real_and_imag

# The values of the option `estimate`, in their order along the stored dim of that name.
ESTIMATES = ("smoother", "filter")


def smooth(model: FloeModel) -> xr.Dataset:
    """Run the filter and the smoother, and return the posterior in the form that is stored.

    That is the model's own Dataset, with the eddy amplitudes' means and standard deviations, the spectra of the
    fields' variances, and the mean flow's amplitudes.
    """
    system = model.system
    modes = system.basis.modes
    filtered = model.run_filter(keep_covariances=True)
    smoother_amplitudes = leading_amplitudes(smooth_means(filtered), modes.size) + modes.mean
    filter_amplitudes = leading_amplitudes(filtered.means, modes.size) + modes.mean
    eddy_means = np.array([smoother_amplitudes, filter_amplitudes])[..., : system.basis.eddies.size]
    # The mean flow and the wind factor are steady, so the smoother has the same value at every time.
    _, mean_flow, _, wind_factor = system.basis.split_by_group(smoother_amplitudes[0])
    eddy_stds, spectra = _second_moments(filtered, system.prior)

    per_mode = ("estimate", "time", "mode", "part")
    stored = model.to_dataset().assign(
        amplitude_mean=(per_mode, as_real_and_imag(eddy_means), {"units": "m2 s-1"}),
        amplitude_std=(per_mode, eddy_stds, {"units": "m2 s-1"}),
        moment_spectrum=(("time", "estimate", "moment_ky", "moment_kx", "moment", "part"), as_real_and_imag(spectra)),
        mean_flow_amplitude=(("mean_flow_mode", "part"), as_real_and_imag(mean_flow)),
    )
    stored.attrs = _posterior_attributes(stored.attrs, model, wind_factor[0])
    return stored


def _posterior_attributes(model_attrs: dict, model: FloeModel, wind_factor: complex) -> dict:
    """Return the attributes of the model's Dataset, with those added that tell users how the posterior was made."""
    system = model.system
    notes = list(model.notes)
    wind_attrs = describe_wind(wind_factor, notes) if system.parameters.wind else {}
    finite_parameters = {name: value for name, value in vars(system.parameters).items() if np.isfinite(value)}
    attrs = provenance.attributes(
        model_attrs | wind_attrs,
        Kind.POSTERIOR,
        understood="\n".join(notes),
        floes=system.fixes["id"].nunique(),
        **finite_parameters,
    )
    # The prior decides the format: modes of second order need a later one.
    return attrs | {"smoothness": system.prior.smoothness, "xeddy_format": model_attrs["xeddy_format"]}


def describe_wind(wind_factor: complex, notes: list[str]) -> dict[str, float]:
    """Return a complex wind factor's size and its turning angle in degrees, and add a sentence on them to `notes`."""
    size = float(abs(wind_factor))
    angle = float(np.degrees(np.angle(wind_factor)))
    side = "left" if angle > 0 else "right"
    notes.append(f"Floes move at {size:.2%} of the wind, {abs(angle):.0f} degrees to its {side}.")
    return {"wind_factor": size, "turning_angle": angle}


def _second_moments(filtered: Filter, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Return the eddy amplitudes' standard deviations, and the `second_moment_spectra` of their covariances.

    The first are (estimate, time, mode, part), and the second are (time, estimate, ky, kx, moment).
    """
    time_count = len(filtered.means)
    eddy_rows = slice(2 * prior.kx.size)
    stds = np.empty((len(ESTIMATES), time_count, prior.kx.size, 2))
    spectra_backward = []
    states_backward = smooth_covariances(filtered, lambda _: eddy_rows)
    for _, state in zip(progress.show(range(time_count), "Smoothing"), states_backward, strict=True):
        spectra = []
        for estimate, covariance in enumerate((state.smoothed, state.filtered)):
            covariance = np.ascontiguousarray(covariance)
            stds[estimate, state.state_number] = np.sqrt(np.maximum(np.diag(covariance), 0)).reshape(-1, 2)
            spectra.append(fourier.second_moment_spectra(covariance, prior.kx, prior.ky, prior.domain.lengths))
        spectra_backward.append(spectra)
    return stds, np.array(list(reversed(spectra_backward)))

"""Runs the smoother on a floe model, and keeps what a posterior needs of it."""

import numpy as np
import xarray as xr

from xeddy.core import progress, provenance
from xeddy.core.kinds import Kind
from xeddy.estimation.floes.model import FloeModel
from xeddy.estimation.gaussian.filter import Filter
from xeddy.estimation.gaussian.smoother import smooth_covariances, smooth_means
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.prior import Prior, as_parts

ESTIMATES = ("smoother", "filter")  # in their order along the stored dim `estimate`


def smooth(model: FloeModel) -> xr.Dataset:
    """The stored form of the posterior: the model, the amplitudes' means and spreads, and the variances' spectra."""
    system, filtered = model.system, model.run_filter(keep_covariances=True)
    basis = system.basis
    states = [[state[: 2 * basis.modes.size] for state in own] for own in (smooth_means(filtered), filtered.means)]
    amplitudes = np.array(states).view(complex) + basis.modes.mean  # (estimate, time, mode)
    # The mean flow and the wind factor are steady, so the smoother has the same value at every time.
    steady = amplitudes[ESTIMATES.index("smoother"), 0]
    mean_flow, wind_factor = steady[basis.eddies.size :][: basis.mean_flow.size], steady[-1]
    spreads, spectra = _second_moments(filtered, system.prior)

    per_mode = ("estimate", "time", "mode", "part")
    stored = model.to_dataset().assign(
        amplitude_mean=(per_mode, as_parts(amplitudes[..., : basis.eddies.size]), {"units": "m2 s-1"}),
        amplitude_std=(per_mode, spreads, {"units": "m2 s-1"}),
        moment_spectrum=(("time", "estimate", "moment_ky", "moment_kx", "moment", "part"), as_parts(spectra)),
        mean_flow_amplitude=(("mean_flow_mode", "part"), as_parts(mean_flow)),
    )
    notes, own_format = list(model.notes), stored.attrs["xeddy_format"]
    if system.parameters.wind:
        stored.attrs |= describe_wind(wind_factor, notes)
    finite = {name: value for name, value in vars(system.parameters).items() if np.isfinite(value)}
    stored.attrs = provenance.attributes(
        stored.attrs, Kind.POSTERIOR, understood="\n".join(notes), floes=system.fixes["id"].nunique(), **finite
    )
    stored.attrs |= {"smoothness": system.prior.smoothness, "xeddy_format": own_format}
    return stored


def describe_wind(wind_factor: complex, notes: list[str]) -> dict[str, float]:
    """Its size and its turning angle in degrees, which `notes` gets too."""
    size, angle = float(abs(wind_factor)), float(np.degrees(np.angle(wind_factor)))
    side = "left" if angle > 0 else "right"
    notes.append(f"Floes move at {size:.2%} of the wind, {abs(angle):.0f} degrees to its {side}.")
    return {"wind_factor": size, "turning_angle": angle}


def _second_moments(filtered: Filter, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """The eddy amplitudes' (estimate, time, mode, part) spreads, and their (time, estimate, ...) moment spectra."""
    times, eddy_rows = len(filtered.means), slice(2 * prior.kx.size)
    spreads, spectra = np.empty((len(ESTIMATES), times, prior.kx.size, 2)), []
    backward = smooth_covariances(filtered, lambda _: eddy_rows)
    for _, state in zip(progress.show(range(times), "Smoothing"), backward, strict=True):
        covariances = [np.ascontiguousarray(covariance) for covariance in (state.smoothed, state.filtered)]
        spreads[:, state.number] = [np.sqrt(np.maximum(np.diag(own), 0)).reshape(-1, 2) for own in covariances]
        spectra.append(
            [fourier.second_moment_spectra(own, prior.kx, prior.ky, prior.domain.lengths) for own in covariances]
        )
    return spreads, np.array(spectra[::-1])

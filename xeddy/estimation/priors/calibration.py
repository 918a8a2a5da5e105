"""Measures a prior on a free run of a doubly periodic ocean."""

import numpy as np
import xarray as xr
from scipy import fft

from xeddy.core import blocks, times, units
from xeddy.core.grid import Grid
from xeddy.errors import InputError, one_of, whole_number
from xeddy.estimation.priors import fourier, rate_fitting
from xeddy.estimation.priors.prior import Prior, check_smoothness, noise_for
from xeddy.io.grids.standard import read

FEWEST_STEPS = 10

_DEFAULT_MAX_LAG_BY_METHOD = {"fit": "30 days", "integral": "100 days"}
# Positions or times count as evenly spaced when their spacings differ by less than this share.
_SPACING_TOLERANCE = 1e-3


def calibrate(
    ds: xr.Dataset,
    max_wavenumber: int = 11,
    *,
    method: str = "fit",
    max_lag: units.Duration | None = None,
    smoothness: int = 1,
) -> Prior:
    """Measure the mean, variance and memory of each Fourier mode of a doubly periodic run.

    Parameters
    ----------
    ds : xarray.Dataset
        The run, with a stream function or velocities. It must be on an evenly spaced plane that is periodic in x and
        y, with no land, and have more than ten evenly spaced times. Members count as independent runs.
    max_wavenumber : int, default 11
        Keep the modes with up to this many waves across the domain, along x and along y.
    method : {"fit", "integral"}, default "fit"
        How each mode's memory is found. "fit" matches exp((-damping + i phase) lag) to the autocorrelation by least
        squares. "integral" sets damping - i phase to one over the autocorrelation's integral, as Covington et al. do.
    max_lag : float or str, optional
        The longest lag of the autocorrelation that is used, in seconds or as text. The default is 30 days for "fit"
        and 100 days for "integral". No more than a third of the run is ever used.
    smoothness : {1, 2}, default 1
        The order of the modes' equations. 1 gives the modes of Covington et al., which are rough in time, so their
        eddies flicker. 2 gives each mode a second rate, and far better lifetimes. It needs `method="fit"`.

    Returns
    -------
    Prior
        The stochastic ocean with those statistics. Its `unresolved_speed` is the rms speed of the modes left out.

    Raises
    ------
    InputError
        If the run is not periodic, evenly spaced and complete, does not change in time, or has too few cells for
        `max_wavenumber`.

    See Also
    --------
    Prior : The equations of the modes.
    assimilate : Combine the prior with the trajectories of floes.

    References
    ----------
    Covington, Chen, Wiggins and Lunasin, "Probabilistic Eddy Identification with Uncertainty Quantification",
    arXiv:2405.12342.

    Examples
    --------
    Keeping more modes leaves out less of the flow. These are the rms speeds left out, in cm/s.

    >>> import xeddy
    >>> run = xeddy.tutorial.ensemble(members=2, days=60, size=32)
    >>> [round(100 * xeddy.calibrate(run, waves).unresolved_speed, 1) for waves in (1, 2, 4)]
    [3.4, 2.0, 0.1]
    """
    one_of(method, "method", _DEFAULT_MAX_LAG_BY_METHOD)
    check_smoothness(smoothness)
    if smoothness == 2 and method != "fit":
        raise InputError('An integral time gives one rate, and smoothness=2 needs two. Use method="fit".')
    max_wavenumber = whole_number(max_wavenumber, "max_wavenumber", minimum=1)
    ensemble = read(ds).ensemble
    grid = Grid.from_dataset(ensemble)
    _check_grid(grid, max_wavenumber)
    step = _even_time_step(ensemble)

    kx, ky = fourier.half_plane(max_wavenumber, max_wavenumber)
    amplitudes, unresolved_speed = measure_amplitudes(ensemble, kx, ky)
    if not np.isfinite(amplitudes).all():
        raise InputError("The run has land or missing values. Calibrate on a complete periodic field.")
    mean = amplitudes.mean(axis=(0, 1))
    run_length = amplitudes.shape[1]

    if max_lag is None:
        max_lag = _DEFAULT_MAX_LAG_BY_METHOD[method]
    lags = round(units.seconds(max_lag, "max_lag", step=step) / step)
    lags = max(2, min(lags, run_length // 3))
    variance, correlation = _variance_and_autocorrelation(amplitudes - mean, lags)
    rate, drive_rate = _rates_per_second(correlation, method, smoothness, step, run_length)
    return Prior(
        fourier.Domain(lengths=(grid.period_x, grid.period_y), origin=(float(grid.x[0]), float(grid.y[0]))),
        kx,
        ky,
        damping=-rate.real,
        phase=rate.imag,
        forcing=-rate * mean,
        noise=noise_for(variance, rate, drive_rate),
        origin=f"calibrated ({method})",
        unresolved_speed=unresolved_speed,
        drive_rate=drive_rate,
    )


def _check_grid(grid: Grid, max_wavenumber: int) -> None:
    """Refuse a grid unless it is an evenly spaced, doubly periodic plane that resolves `max_wavenumber`."""
    is_even = all(np.ptp(np.diff(axis)) < _SPACING_TOLERANCE * (axis[1] - axis[0]) for axis in (grid.x, grid.y))
    if not (all(grid.periodic) and grid.in_metres and is_even):
        raise InputError(
            "calibrate needs an evenly spaced plane that is periodic in x and y. If this one is, say "
            "ds.eddy.standardize(periodic=True). Otherwise give assimilate no prior, and it fits one."
        )
    if 2 * max_wavenumber >= min(grid.shape):
        raise InputError(
            f"A grid of {grid.shape} cells holds up to max_wavenumber={(min(grid.shape) - 1) // 2}. Lower it."
        )


def _even_time_step(ensemble: xr.Dataset) -> float:
    """Return the seconds between the times of a run, and refuse one whose times are too few or unevenly spaced."""
    steps = np.diff(times.in_seconds(ensemble["time"]))
    if steps.size < FEWEST_STEPS or np.ptp(steps) > _SPACING_TOLERANCE * steps.mean():
        raise InputError(
            f"calibrate needs more than {FEWEST_STEPS} evenly spaced times. Give a longer run with no gaps."
        )
    return float(steps.mean())


def measure_amplitudes(ensemble: xr.Dataset, kx: np.ndarray, ky: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the stream function's amplitudes in the modes (`kx`, `ky`), and the rms speed of all its other modes.

    `ensemble` is standardized and doubly periodic. The amplitudes are (member, time, mode), in m2/s.
    """
    grid = Grid.from_dataset(ensemble)
    lengths = grid.period_x, grid.period_y
    all_kx, all_ky = fourier.half_plane((grid.x.size - 1) // 2, (grid.y.size - 1) // 2)
    factors = fourier.derivative_factors(all_kx, all_ky, lengths)
    squared_wavenumbers = fourier.squared_wavenumbers(all_kx, all_ky, lengths)
    mode_numbers = np.zeros(grid.shape, int)
    mode_numbers[all_ky, all_kx] = np.arange(all_kx.size)
    kept = mode_numbers[ky, kx]
    # The FFT measures phases from the grid's first point, and a prior measures them from x = y = 0.
    phase_shift = np.exp(-2j * np.pi * (kx * grid.x[0] / lengths[0] + ky * grid.y[0] / lengths[1]))
    has_psi = "psi" in ensemble

    def transform(*fields: np.ndarray) -> tuple[np.ndarray]:
        """Return (member, time, 1, mode + 1): the kept amplitudes, and then the mean squared speed of the others."""
        spectra = [fft.rfft2(field.astype(float), norm="forward")[..., all_ky, all_kx] for field in fields]
        if has_psi:
            (psi,) = spectra
        else:
            u, v = spectra
            # This is the stream function that fits u and v best. It drops any divergent part of the flow.
            psi = (u * factors["u"].conj() + v * factors["v"].conj()) / squared_wavenumbers
        # The 2 adds each mode's conjugate.
        energies = 2 * squared_wavenumbers * abs(psi) ** 2
        energy_left_out = np.delete(energies, kept, axis=-1).sum(axis=-1, keepdims=True)
        return (np.concatenate([psi[..., kept] * phase_shift, energy_left_out], axis=-1)[:, :, None],)

    names = ["psi"] if has_psi else ["u", "v"]
    per_block = blocks.apply_per_block(transform, [ensemble[name].data for name in names])
    transformed = blocks.field_from_results(per_block, 0, complex, (1, kx.size + 1)).compute()
    amplitudes = transformed[:, :, 0, :-1]
    mean_energy_left_out = transformed[..., -1].real.mean()
    return amplitudes, float(np.sqrt(mean_energy_left_out))


def _variance_and_autocorrelation(anomalies: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the (mode,) variance of (member, time, mode) anomalies, and their (lag, mode) autocorrelation.

    The lag runs from 0 to `lags` steps. The autocovariance is the mean of the later value times the conjugate of the
    earlier one. A mode that never changes has an autocorrelation of 0.
    """
    run_length = anomalies.shape[1]
    # The padding keeps the run's end from being correlated with its start.
    power = (abs(fft.fft(anomalies, fft.next_fast_len(run_length + lags), axis=1)) ** 2).mean(axis=0)
    pairs_per_lag = run_length - np.arange(lags + 1)
    autocovariance = fft.ifft(power, axis=0)[: lags + 1] / pairs_per_lag[:, None]
    variance = autocovariance[0].real
    if not variance.max() > 0:
        raise InputError("The run does not change in time, so it has no statistics. Give a longer or livelier one.")
    return variance, autocovariance / np.where(variance > 0, variance, np.inf)


def _rates_per_second(
    correlation: np.ndarray, method: str, smoothness: int, step: float, run_length: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return each mode's complex rate, and its drive rate, from its (lag, mode) autocorrelation.

    With `smoothness` 1 there is no drive, and the second result is None. `evolution.py` defines both rates. The run
    has `run_length` times, which are `step` seconds apart.
    """
    if method == "fit":
        per_step = rate_fitting.fit_first_order(correlation)
    else:
        per_step = rate_fitting.rate_from_integral(correlation)
    # A memory longer than the run, or far shorter than its step, cannot be measured on this run.
    damping_bounds = 1 / run_length, rate_fitting.HIGHEST_DAMPING
    rate = (-np.clip(-per_step.real, *damping_bounds) + 1j * per_step.imag) / step
    if smoothness == 1:
        return rate, None
    rate, drive_rate = rate_fitting.fit_second_order(correlation, rate * step, damping_bounds) / step
    return rate, drive_rate

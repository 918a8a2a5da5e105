"""A prior from a periodic free run."""

import numpy as np
import xarray as xr
from scipy import fft

from xeddy.core import blocks, times, units
from xeddy.core.grid import Grid
from xeddy.errors import InputError, one_of, whole_number
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.evolution import autocorrelation
from xeddy.estimation.priors.prior import Prior, check_smoothness, noise_for
from xeddy.io.grids.standard import read

FEWEST_STEPS = 10

_DEFAULT_MAX_LAG = {"fit": "30 days", "integral": "100 days"}


def calibrate(
    ds: xr.Dataset,
    max_wavenumber: int = 11,
    *,
    method: str = "fit",
    max_lag: units.Duration | None = None,
    smoothness: int = 1,
) -> Prior:
    """A `Prior` with the mean, variance and memory of each Fourier mode of a doubly periodic run.

    Parameters
    ----------
    ds
        The run, evenly sampled in time. Members count as independent runs.
    max_wavenumber
        Keep the modes with up to this many waves across the domain, along x and along y.
    method
        "fit" matches exp((-damping + i phase) lag) to the autocorrelation by least squares. "integral"
        sets damping - i phase to one over the autocorrelation's integral, as Covington et al.
        (arXiv:2405.12342) do.
    max_lag
        The longest lag used: 30 days for "fit" and 100 days for "integral", and at most a third of the run.
    smoothness
        1 gives the paper's first-order modes, which are rough in time, so their eddies flicker. 2 gives each mode a
        second rate, and far better lifetimes.

    Examples
    --------
    >>> import xeddy
    >>> xeddy.calibrate(xeddy.tutorial.ensemble(days=60)).kx.size
    264
    """
    one_of(method, "method", _DEFAULT_MAX_LAG)
    check_smoothness(smoothness)
    if smoothness == 2 and method != "fit":
        raise InputError('An integral time gives one rate, and smoothness=2 needs two. Use method="fit".')
    reach = whole_number(max_wavenumber, "max_wavenumber", minimum=1)
    ensemble = read(ds).ensemble
    grid = Grid.from_dataset(ensemble)
    step = _checked_step(ensemble, grid, reach)
    domain = fourier.Domain((grid.period_x, grid.period_y), (float(grid.x[0]), float(grid.y[0])))
    kx, ky = fourier.half_plane(reach, reach)
    amplitudes, unresolved_speed = amplitudes_of(ensemble, kx, ky)
    if not np.isfinite(amplitudes).all():
        raise InputError("The run has land or missing values. Calibrate on a complete periodic field.")

    mean = amplitudes.mean(axis=(0, 1))
    longest = units.seconds(_DEFAULT_MAX_LAG[method] if max_lag is None else max_lag, "max_lag", step=step)
    covariance = _autocovariance(amplitudes - mean, max(2, min(round(longest / step), amplitudes.shape[1] // 3)))
    variance = covariance[0].real
    if not variance.max() > 0:
        raise InputError("The run does not change in time, so it has no statistics. Give a longer or livelier one.")
    correlation = covariance / np.where(variance > 0, variance, np.inf)
    rate = _fitted_rate(correlation) if method == "fit" else _integral_rate(correlation)
    # A memory longer than the run, or far shorter than its step, cannot be told from it.
    dampings = 1 / amplitudes.shape[1], 5.0
    rate, drive_rate = (-np.clip(-rate.real, *dampings) + 1j * rate.imag) / step, None
    if smoothness == 2:
        rate, drive_rate = _fitted_rates(correlation, rate * step, dampings) / step
    noise, origin = noise_for(variance, rate, drive_rate), f"calibrated ({method})"
    return Prior(domain, kx, ky, -rate.real, rate.imag, -rate * mean, noise, origin, unresolved_speed, drive_rate)


def _checked_step(ensemble: xr.Dataset, grid: Grid, reach: int) -> float:
    even = all(np.ptp(np.diff(axis)) < 1e-3 * (axis[1] - axis[0]) for axis in (grid.x, grid.y))
    if not (all(grid.periodic) and grid.in_metres and even):
        raise InputError(
            "calibrate needs an evenly spaced plane that is periodic in x and y. If this one is, say "
            "ds.eddy.standardize(periodic=True). Otherwise give assimilate no prior, and it fits one."
        )
    if 2 * reach >= min(grid.shape):
        raise InputError(
            f"A grid of {grid.shape} cells holds up to max_wavenumber={(min(grid.shape) - 1) // 2}. Lower it."
        )
    steps = np.diff(times.in_seconds(ensemble["time"]))
    if steps.size < FEWEST_STEPS or np.ptp(steps) > 1e-3 * steps.mean():
        raise InputError(
            f"calibrate needs more than {FEWEST_STEPS} evenly spaced times. Give a longer run with no gaps."
        )
    return float(steps.mean())


def amplitudes_of(ensemble: xr.Dataset, kx: np.ndarray, ky: np.ndarray) -> tuple[np.ndarray, float]:
    """A standard periodic ensemble's (member, time, mode) amplitudes of psi, and the rms speed of its other modes."""
    grid = Grid.from_dataset(ensemble)
    lengths = grid.period_x, grid.period_y
    every_kx, every_ky = fourier.half_plane((grid.x.size - 1) // 2, (grid.y.size - 1) // 2)
    factors = fourier.derivative_factors(every_kx, every_ky, lengths)
    squared = abs(factors["u"]) ** 2 + abs(factors["v"]) ** 2
    numbering = np.zeros(grid.shape, int)
    numbering[every_ky, every_kx] = np.arange(every_kx.size)
    kept = numbering[ky, kx]
    origin = np.exp(-2j * np.pi * (kx * grid.x[0] / lengths[0] + ky * grid.y[0] / lengths[1]))

    def transform(*fields: np.ndarray) -> tuple[np.ndarray]:
        spectra = [fft.rfft2(field.astype(float), norm="forward")[..., every_ky, every_kx] for field in fields]
        psi = (
            spectra[0]
            if len(fields) == 1
            else (spectra[0] * factors["u"].conj() + spectra[1] * factors["v"].conj()) / squared
        )
        others = np.delete(2 * squared * abs(psi) ** 2, kept, axis=-1).sum(axis=-1, keepdims=True)
        return (np.concatenate([psi[..., kept] * origin, others], axis=-1)[:, :, None],)

    fields = [ensemble[name].data for name in (["psi"] if "psi" in ensemble else "uv")]
    result = blocks.field_from(blocks.apply_per_block(transform, fields), 0, complex, (1, kx.size + 1)).compute()
    return result[:, :, 0, :-1], float(np.sqrt(result[..., -1].real.mean()))


def _autocovariance(anomalies: np.ndarray, lags: int) -> np.ndarray:
    """(lag, mode): the mean of the later value times the conjugate of the earlier one."""
    count = anomalies.shape[1]
    power = (abs(fft.fft(anomalies, fft.next_fast_len(count + lags), axis=1)) ** 2).mean(axis=0)
    return fft.ifft(power, axis=0)[: lags + 1] / (count - np.arange(lags + 1))[:, None]


def _integral_rate(correlation: np.ndarray) -> np.ndarray:
    integral = np.trapezoid(correlation, axis=0)
    return -1 / np.where(integral == 0, 1e-3, integral)


def _fitted_rate(correlation: np.ndarray) -> np.ndarray:
    """Per step. A search over a lattice of rates finds the right valley, and Gauss-Newton steps descend it."""
    lag = np.arange(len(correlation))[:, None]
    dampings, phases = np.geomspace(0.03 / lag.size, 3, 24), np.linspace(-np.pi, np.pi, min(8 * lag.size, 1024) + 1)
    lattice = (-dampings[:, None] + 1j * phases).ravel()
    curves = np.exp(lag * lattice)
    rate = lattice[
        np.argmin((abs(curves) ** 2).sum(axis=0)[:, None] - 2 * (curves.conj().T @ correlation).real, axis=0)
    ]
    for _ in range(40):
        curve = np.exp(lag * rate)
        slope = lag * curve
        rate = rate + 0.5 * (slope.conj() * (correlation - curve)).sum(axis=0) / (abs(slope) ** 2).sum(axis=0)
        rate = np.clip(rate.real, -5.0, 0.0) + 1j * rate.imag
    return rate


def _fitted_rates(correlation: np.ndarray, single: np.ndarray, dampings: tuple[float, float]) -> np.ndarray:
    """(2, mode) per step, the slower first. Levenberg-Marquardt steps start from splits of the `single` rate."""
    lag, (lowest, highest) = np.arange(len(correlation))[:, None], np.log(dampings)

    def as_rates(unknowns: np.ndarray) -> np.ndarray:
        return -np.exp(unknowns[:2]) + 1j * unknowns[2:]

    def misfit(unknowns: np.ndarray) -> np.ndarray:
        rate, drive_rate = as_rates(unknowns)
        difference = autocorrelation(rate, drive_rate, lag) - correlation
        return np.concatenate([difference.real, difference.imag])

    def descend(unknowns: np.ndarray) -> np.ndarray:
        caution = np.full(single.size, 1e-2)
        for _ in range(40):
            now = misfit(unknowns)
            slopes = np.array([misfit(unknowns + nudge[:, None]) - now for nudge in 1e-6 * np.eye(4)]) / 1e-6
            normal = np.einsum("ilm,jlm->mij", slopes, slopes)
            normal += caution[:, None, None] * (normal + 1e-6) * np.eye(4)
            tried = unknowns - np.linalg.solve(normal, np.einsum("ilm,lm->mi", slopes, now)[..., None])[..., 0].T
            tried = np.concatenate([np.clip(tried[:2], lowest, highest), np.clip(tried[2:], -np.pi, np.pi)])
            is_better = (misfit(tried) ** 2).sum(axis=0) < (now**2).sum(axis=0)
            unknowns, caution = np.where(is_better, tried, unknowns), np.where(is_better, caution / 3, caution * 4)
        return unknowns

    damping, phase = -single.real, single.imag
    starts = [
        np.array([*np.clip(np.log([slow * damping, fast * damping]), lowest, highest), phase, phase + apart * damping])
        for slow, fast, apart in ((1.5, 2.5, 0), (1, 20, 0), (1, 2, 2), (1, 2, -2))
    ]
    ends = np.array([descend(start) for start in starts])
    best = np.argmin([(misfit(end) ** 2).sum(axis=0) for end in ends], axis=0)
    rates = as_rates(ends[best, :, np.arange(single.size)].T)
    return np.where(rates[0].real >= rates[1].real, rates, rates[::-1])

"""Corrects the members with one step's sightings: their oceans, their floes, and their recent past."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from xeddy.estimation.dynamical.forecast import centred_noise, errors_of
from xeddy.estimation.dynamical.gain import Gain, best_blend, taper_between, taper_to_grid
from xeddy.estimation.dynamical.ocean import spectrum_of
from xeddy.estimation.dynamical.schedule import Sightings, Stretch, at_sightings
from xeddy.estimation.dynamical.setup import Job
from xeddy.estimation.dynamical.state import State
from xeddy.estimation.priors.prior import highest_wavenumbers
from xeddy.models.qg import depth_mean_velocity

_IGNORED = 1e3  # times its error, a sighting says nothing


class _Sites(NamedTuple):
    """Where the sightings tell of the ocean."""

    places: np.ndarray  # (floe, 2)
    floe: np.ndarray  # (sighting,)


def update(
    job: Job,
    state: State,
    stretch: Stretch,
    predicted: np.ndarray,
    rng: np.random.Generator,
    in_parallel: Callable[..., list],
) -> float:
    """Returns the step's misfit, as `Tuning` defines it."""
    seen, side = stretch.sightings, job.oceans.side
    errors, variance = errors_of(job, seen), predicted.var(axis=0, ddof=1)
    squares = (seen.value - predicted.mean(axis=0)) ** 2
    misfit = float(np.minimum(squares / (variance + errors**2), job.tuning.outlier**2).mean())
    has_jumped = squares > job.tuning.jump**2 * (variance + errors**2)
    predicted = _placed_anew(state, seen, predicted, has_jumped, errors, rng)
    squares[has_jumped] = 0
    errors[has_jumped] *= _IGNORED
    errors = np.sqrt(np.maximum(errors**2, squares / job.tuning.outlier**2 - variance))
    misfits = seen.value + errors * centred_noise(rng, job.members, errors.size) - predicted

    # The common motion reaches every floe, so its known part is kept out of the tapered covariances.
    common, exposure = state.common.view(float), _exposure(stretch)
    design, at_end = at_sightings(exposure, seen), exposure[:, -1]
    common_cov = np.cov(common.T)
    centres = (stretch.last_place + state.floes[..., :2].mean(axis=0)) / 2
    near = taper_between(centres, job.reach(job.tuning.floe_reach), side)[seen.floe]
    error_cov = np.diag(errors**2) + design.T @ common_cov @ design
    gain = Gain(predicted - common @ design, misfits, near[:, seen.floe], error_cov, job.tuning.folds)

    state.floes[..., :3] -= np.tensordot(common, at_end, 1)
    flat = state.floes.reshape(job.members, -1)
    flat += gain.increments(flat, [np.repeat(near, 6, axis=1)])[0]
    common += gain.weights @ design.T @ common_cov
    state.floes[..., :3] += np.tensordot(common, at_end, 1)

    sites = _Sites(centres, seen.floe)
    psi_changes = in_parallel(lambda layer: _change_of_layer(job, state.q, layer, gain, sites), (0, 1))
    state.q += job.oceans.potential_vorticity(np.stack(psi_changes, axis=1))
    in_parallel(lambda lag: _update_past(job, state.window[-lag], lag, gain, sites), range(1, len(state.window) + 1))
    return misfit


def _placed_anew(
    state: State,
    seen: Sightings,
    predicted: np.ndarray,
    has_jumped: np.ndarray,
    errors: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Move floes onto the sightings that no current explains, or the same offset would come back at every step."""
    noise = errors[has_jumped] * centred_noise(rng, len(predicted), int(has_jumped.sum()))
    shift = np.zeros_like(predicted)
    shift[:, has_jumped] = seen.value[has_jumped] + noise - predicted[:, has_jumped]
    state.floes[:, seen.floe[has_jumped], seen.axis[has_jumped]] += shift[:, has_jumped]
    return predicted + shift


def _exposure(stretch: Stretch) -> np.ndarray:
    """(part of `common`, time step, floe, axis): how far a unit of each has moved a floe since its last fix."""
    runs = np.array([stretch.elapsed, stretch.elapsed, stretch.wind_run])
    moved = np.stack([runs, 1j * runs], axis=1).reshape(6, *runs.shape[1:])
    return np.stack([moved.real, moved.imag, np.zeros(moved.shape)], axis=-1)


def _change_of_layer(job: Job, q: np.ndarray, layer: int, gain: Gain, sites: _Sites) -> np.ndarray:
    """Of psi. The grid's shortest waves are left alone: the fixes say nothing of them, and they cost the most."""
    oceans = job.oceans
    size = min(oceans.size, 2 * max(oceans.size // 4, 2 * max(highest_wavenumbers(job.prior)) + 2))
    reach = (size - 1) // 2
    rows, columns = np.arange(-reach, reach + 1), slice(reach + 1)
    psi = np.zeros((job.members, size, size // 2 + 1), np.complex64)
    psi[:, rows, columns] = oceans.layer_stream_function(q, layer)[:, rows, columns]
    change = _change_of_spectra(job, psi, gain, sites, job.tuning.reaches)
    whole = np.zeros_like(q[:, layer])
    whole[:, rows, columns] = change[:, rows, columns]
    return whole


def _update_past(job: Job, amplitudes: np.ndarray, lag: int, gain: Gain, sites: _Sites) -> None:
    prior = job.prior
    size = fft.next_fast_len(
        3 * max(highest_wavenumbers(prior)) - 1 if max(highest_wavenumbers(prior)) > 2 else 8, real=True
    )
    # Eddies travel with the mean of both layers' flows, so what a floe feels now was upstream then.
    travelled = depth_mean_velocity(job.ocean) * lag * job.system.clock.step
    upstream = sites._replace(places=sites.places - [travelled, 0])
    psi = spectrum_of(amplitudes, prior.kx, prior.ky, size)
    amplitudes += _change_of_spectra(job, psi, gain, upstream, job.tuning.past_reaches)[:, prior.ky, prior.kx]


def _change_of_spectra(job: Job, psi: np.ndarray, gain: Gain, sites: _Sites, reaches: Sequence[float]) -> np.ndarray:
    """Of (member, ky, kx) spectra. What is tapered is psi times the wavenumber, which is a speed, as the fixes are."""
    size = psi.shape[1]
    waves = np.hypot(fft.fftfreq(size, 1 / size)[:, None], fft.rfftfreq(size, 1 / size)).astype(np.float32)
    speeds = (psi - psi.mean(axis=0)) * waves
    values = fft.irfft2(speeds, (size, size), norm="forward")
    tapers = [taper_to_grid(sites.places, size, job.reach(reach), job.oceans.side)[sites.floe] for reach in reaches]
    increments = gain.increments(values.reshape(len(psi), -1), tapers)
    changes = fft.rfft2(increments.reshape(-1, *values.shape), norm="forward")
    # The few longest waves share a ring.
    rings = np.maximum(np.rint(waves).astype(int) - 2, 0)
    return best_blend(speeds, changes, rings) / np.where(waves > 0, waves, np.float32(np.inf))

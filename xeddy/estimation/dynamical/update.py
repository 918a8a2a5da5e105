"""The second half of a step: corrects the members' floes, oceans and recent past with that step's observations.

`gain.py` has the equations. `state.py` defines a floe's pose and the common motion, and `tuning.py` the misfit, an
outlier, a jump and an eddy length.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from xeddy.estimation.dynamical.draws import centred_noise
from xeddy.estimation.dynamical.gain import EnsembleGain, best_blend
from xeddy.estimation.dynamical.localization import localization_between, localization_to_grid
from xeddy.estimation.dynamical.modes import modes_to_spectrum, spectrum_to_modes
from xeddy.estimation.dynamical.schedule import FloeObservations, FloesInStep, at_observations
from xeddy.estimation.dynamical.setup import ParallelMap, SmootherSetup
from xeddy.estimation.dynamical.state import FLOE_STATE_SIZE, POSE, POSITION, EnsembleState
from xeddy.estimation.priors.prior import highest_wavenumbers
from xeddy.models.qg import depth_mean_velocity
from xeddy.models.qg_stepper import LOWER, UPPER

# An observation whose error is multiplied by this has no effect.
_IGNORED_ERROR_FACTOR = 1e3
# `best_blend` weighs each ring of wavenumbers by itself. Waves with up to this many wavelengths across the domain are
# too few for rings of their own, and share the first.
_WAVES_IN_FIRST_RING = 2


def update(
    setup: SmootherSetup,
    state: EnsembleState,
    afloat: FloesInStep,
    predicted: np.ndarray,
    rng: np.random.Generator,
    parallel_map: ParallelMap,
) -> float:
    """Correct `state` in place, given its (member, observation) predictions, and return the step's misfit."""
    observations = afloat.observations
    predicted, errors, misfit = _control_quality(setup, state, observations, predicted, rng)
    innovations = observations.value + errors * centred_noise(rng, setup.members, errors.size) - predicted
    # A floe's displacement tells of the water along its way, so its localization is centred halfway.
    centres = (afloat.last_position + state.floes[..., POSITION].mean(axis=0)) / 2
    gain = _update_floes(setup, state, afloat, centres, predicted, innovations, errors)

    ocean_update = _OceanUpdate(setup, gain, centres, observations.floe)
    psi_increments = parallel_map(lambda layer: ocean_update.layer_increment(state.q, layer), (UPPER, LOWER))
    state.q += setup.stepper.potential_vorticity(np.stack(psi_increments, axis=1))

    def update_past(steps_ago: int) -> None:
        amplitudes = state.lag_window[-steps_ago]
        amplitudes += ocean_update.past_increment(amplitudes, steps_ago)

    parallel_map(update_past, range(1, len(state.lag_window) + 1))
    return misfit


def _control_quality(
    setup: SmootherSetup,
    state: EnsembleState,
    observations: FloeObservations,
    predicted: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Deal with jumps and outliers, and return the predictions and the errors to use, and the misfit.

    A jump repositions its floe in `state`, and is then ignored. An outlier's error is raised until its innovation lies
    at the threshold, and in the misfit no innovation counts as lying beyond that threshold.
    """
    tuning = setup.tuning
    errors = setup.errors_of(observations)
    forecast_variance = predicted.var(axis=0, ddof=1)
    expected_squares = forecast_variance + errors**2
    squared_innovations = (observations.value - predicted.mean(axis=0)) ** 2
    misfit = float(np.minimum(squared_innovations / expected_squares, tuning.outlier_threshold**2).mean())

    has_jumped = squared_innovations > tuning.jump_threshold**2 * expected_squares
    predicted = _reposition_floes(state, observations, predicted, has_jumped, errors, rng)
    squared_innovations[has_jumped] = 0
    errors[has_jumped] *= _IGNORED_ERROR_FACTOR

    variance_at_threshold = squared_innovations / tuning.outlier_threshold**2 - forecast_variance
    return predicted, np.sqrt(np.maximum(errors**2, variance_at_threshold)), misfit


def _reposition_floes(
    state: EnsembleState,
    observations: FloeObservations,
    predicted: np.ndarray,
    has_jumped: np.ndarray,
    errors: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Move floes onto the observations that have jumped, and return the predictions after that move.

    No current explains such an observation, so the same innovation would otherwise come back in every step.
    """
    noise = errors[has_jumped] * centred_noise(rng, len(predicted), int(has_jumped.sum()))
    shift = np.zeros_like(predicted)
    shift[:, has_jumped] = observations.value[has_jumped] + noise - predicted[:, has_jumped]
    state.floes[:, observations.floe[has_jumped], observations.component[has_jumped]] += shift[:, has_jumped]
    return predicted + shift


def _update_floes(
    setup: SmootherSetup,
    state: EnsembleState,
    afloat: FloesInStep,
    centres: np.ndarray,
    predicted: np.ndarray,
    innovations: np.ndarray,
    errors: np.ndarray,
) -> EnsembleGain:
    """Correct the floes and the common motion in place, and return the gain, which serves the oceans too.

    The common motion reaches every floe, so it must not be localized. Its effect on the floes is linear and known. That
    effect is taken out of the predictions and the poses, and its covariance joins that of the observations' errors.
    """
    observations = afloat.observations
    common_motion = state.common_motion.view(float)  # (member, 6): each real part beside its imaginary part
    common_covariance = np.cov(common_motion.T)
    sensitivity = _sensitivity_to_common_motion(afloat)
    observed_sensitivity = at_observations(sensitivity, observations)
    final_sensitivity = sensitivity[:, -1]

    width = setup.localization_width(setup.tuning.floe_localization)
    observation_to_floe = localization_between(centres, width, setup.side)[observations.floe]
    gain = EnsembleGain(
        predicted=predicted - common_motion @ observed_sensitivity,
        innovations=innovations,
        localization=observation_to_floe[:, observations.floe],
        error_covariance=np.diag(errors**2) + observed_sensitivity.T @ common_covariance @ observed_sensitivity,
        folds=setup.tuning.folds,
    )

    state.floes[..., POSE] -= np.tensordot(common_motion, final_sensitivity, 1)
    localization = np.repeat(observation_to_floe, FLOE_STATE_SIZE, axis=1)
    (increment,) = gain.increments(state.floes.reshape(setup.members, -1), [localization])
    state.floes += increment.reshape(state.floes.shape)
    common_motion += gain.weighted_innovations @ observed_sensitivity.T @ common_covariance
    state.floes[..., POSE] += np.tensordot(common_motion, final_sensitivity, 1)
    return gain


def _sensitivity_to_common_motion(afloat: FloesInStep) -> np.ndarray:
    """Return how far a unit of the common motion has moved each floe's pose since its last fix.

    The result is (6, time step + 1, floe, 3). Its first axis has the real and the imaginary part of the mean flow, of
    the drift and of the wind factor. None of them turns a floe.
    """
    by_real_part = np.array([afloat.seconds_since_fix, afloat.seconds_since_fix, afloat.wind_run])
    displacement = np.stack([by_real_part, 1j * by_real_part], axis=1).reshape(6, *afloat.wind_run.shape)
    return np.stack([displacement.real, displacement.imag, np.zeros(displacement.shape)], axis=-1)


class _OceanUpdate:
    """Applies one step's gain to stream functions, with localization around the floes' (floe, 2) `centres`."""

    def __init__(
        self, setup: SmootherSetup, gain: EnsembleGain, centres: np.ndarray, floe_of_observation: np.ndarray
    ) -> None:
        self._setup = setup
        self._gain = gain
        self._centres = centres
        self._floe_of_observation = floe_of_observation
        self._most_prior_waves = max(highest_wavenumbers(setup.prior))

    def layer_increment(self, q: np.ndarray, layer: int) -> np.ndarray:
        """Return the change of one layer's present stream function, as a (member, ky, kx) spectrum.

        It is found on a coarser grid, which holds half of the model's wavenumbers or twice the prior's, whichever is
        more. The shortest waves are left alone: the fixes say little of them, and they cost the most.
        """
        stepper = self._setup.stepper
        size = min(stepper.size, 2 * max(stepper.size // 4, 2 * self._most_prior_waves + 2))
        most_waves = (size - 1) // 2
        # Negative indices count from the end, where an FFT of any size keeps its negative wavenumbers.
        ky = np.arange(-most_waves, most_waves + 1)
        kx = slice(most_waves + 1)
        coarse_psi = np.zeros((len(q), size, size // 2 + 1), np.complex64)
        coarse_psi[:, ky, kx] = stepper.layer_stream_function(q, layer)[:, ky, kx]
        coarse_increment = self._increment(coarse_psi, self._centres, self._setup.tuning.ocean_localizations)
        increment = np.zeros_like(q[:, layer])
        increment[:, ky, kx] = coarse_increment[:, ky, kx]
        return increment

    def past_increment(self, amplitudes: np.ndarray, steps_ago: int) -> np.ndarray:
        """Return the change of the (member, mode) amplitudes that the members had so many steps ago."""
        setup = self._setup
        # About three cells to the shortest wave leave room for the localization to broaden the spectrum.
        size = fft.next_fast_len(max(3 * self._most_prior_waves - 1, 8), real=True)
        # Eddies travel with the mean of both layers' flows, so what a floe feels at present was upstream then.
        travelled = depth_mean_velocity(setup.ocean) * steps_ago * setup.step_seconds
        upstream = self._centres - [travelled, 0]
        psi = modes_to_spectrum(amplitudes, setup.prior, size)
        return spectrum_to_modes(self._increment(psi, upstream, setup.tuning.past_localizations), setup.prior)

    def _increment(self, psi: np.ndarray, centres: np.ndarray, widths: Sequence[float]) -> np.ndarray:
        """Return the change of (member, ky, kx) spectra of psi: the best blend of localizations of these widths.

        The widths are in eddy lengths. What is localized is psi times the wavenumber, since that is a speed, which is
        what the floes observe.
        """
        setup = self._setup
        members, size, _ = psi.shape
        waves = np.hypot(fft.fftfreq(size, 1 / size)[:, None], fft.rfftfreq(size, 1 / size)).astype(np.float32)
        speed_anomalies = (psi - psi.mean(axis=0)) * waves
        on_grid = fft.irfft2(speed_anomalies, (size, size), norm="forward")
        localizations = [
            localization_to_grid(centres, size, setup.localization_width(width), setup.side)[self._floe_of_observation]
            for width in widths
        ]
        increments = self._gain.increments(on_grid.reshape(members, -1), localizations)
        candidates = fft.rfft2(increments.reshape(len(widths), members, size, size), norm="forward")
        rings = np.maximum(np.rint(waves).astype(int) - _WAVES_IN_FIRST_RING, 0)
        # Dividing by infinity leaves the mean of psi unchanged.
        return best_blend(speed_anomalies, candidates, rings) / np.where(waves > 0, waves, np.float32(np.inf))

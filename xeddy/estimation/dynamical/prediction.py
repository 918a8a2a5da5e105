"""Predicts the displacements of floes that the smoother has not seen, by letting each member's flow carry them.

A *leg* is a floe's way from one fix to the next. Each leg is predicted from its observed start.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.estimation.backend import stored_constants
from xeddy.estimation.dynamical.schedule import STEP_TOLERANCE
from xeddy.estimation.floes.model import first_state_time
from xeddy.estimation.floes.observations import Positions
from xeddy.estimation.floes.prediction import leg_starts_and_ends, prediction_table
from xeddy.estimation.priors.prior import Prior, as_complex, highest_wavenumbers
from xeddy.kernels.compiled import kernel, summing_kernel

_MOVES_PER_STEP = 4
# The waves that the modes leave out are taken to have this many times the modes' highest wavenumber.
_UNRESOLVED_WAVENUMBER_RATIO = 1.25


class _MemberFlows(NamedTuple):
    """Every member's flow at the stored times, which are `step` seconds apart."""

    amplitudes: np.ndarray  # (time, member, mode)
    kx: np.ndarray  # (mode,): the number of waves across the domain, as is ky
    ky: np.ndarray
    lowest_wavenumber: float  # of one wave across the domain, in radians per metre
    common_velocity: np.ndarray  # (time, member): mean flow and drift as u + i v, in the step that ends at that time
    step: float


def predict_with_members(stored: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table of `Posterior.predict` for the fixes in `table`. Legs that leave the record get NaN."""
    prior = Prior.from_dataset(stored)
    flows = _MemberFlows(
        amplitudes=as_complex(stored["amplitude"].values),
        kx=prior.kx,
        ky=prior.ky,
        lowest_wavenumber=2 * np.pi / prior.domain.lengths[0],
        common_velocity=as_complex(stored["mean_flow"].values + stored["drift"].values),
        step=stored.attrs["step"],
    )
    wind_factor = as_complex(stored["member_wind_factor"].values)
    mode_wavenumbers = flows.lowest_wavenumber * np.hypot(prior.kx, prior.ky)

    assimilated = pd.DataFrame({name: stored[f"fix_{name}"].values for name in ("t", "wind_x", "wind_y")})
    starts, ends = leg_starts_and_ends(table, prior.domain, first_state_time(stored), assimilated)
    start_time = starts["t"].to_numpy(float) / flows.step
    end_time = ends["t"].to_numpy(float) / flows.step
    wind = (_complex_wind(starts) + _complex_wind(ends)) / 2
    radius = np.nan_to_num(starts["radius"].to_numpy(float))

    mean = np.full((len(starts), 2), np.nan)
    variance = np.full((len(starts), 2), np.nan)
    is_in_record = (start_time > -STEP_TOLERANCE) & (end_time < stored.sizes["time"] - 1 + STEP_TOLERANCE)
    for leg in np.flatnonzero(is_in_record):
        start = complex(starts["x"][leg], starts["y"][leg])
        felt_share = Positions.disc_average(mode_wavenumbers * radius[leg])
        end = _carry_floe(flows, start, start_time[leg], end_time[leg], felt_share, wind_factor * wind[leg])
        displacement = end - start
        mean[leg] = displacement.real.mean(), displacement.imag.mean()
        variance[leg] = displacement.real.var(), displacement.imag.var()

    seconds = (end_time - start_time) * flows.step
    missing_variance = _missing_velocity_variance(stored, prior, radius) * seconds**2
    variance += (missing_variance + 2 * stored.attrs["position_error"] ** 2)[:, None]
    return prediction_table(starts, ends, mean, variance)


def _complex_wind(fixes: pd.DataFrame) -> np.ndarray:
    """Return the wind at each fix, along x plus i times along y."""
    return fixes["wind_x"].to_numpy(float) + 1j * fixes["wind_y"].to_numpy(float)


def _missing_velocity_variance(stored: xr.Dataset, prior: Prior, radius: np.ndarray) -> np.ndarray:
    """Return the variance of each component of the velocity that the predictions lack, for floes of these radii.

    The members' modes leave out the shorter waves, and the predicted paths leave out the floe's slip and its noise.
    """
    constants = stored_constants(stored) or {}
    lowest_wavenumber = 2 * np.pi / prior.domain.lengths[0]
    unresolved_wavenumber = _UNRESOLVED_WAVENUMBER_RATIO * lowest_wavenumber * max(highest_wavenumbers(prior))
    unresolved_speed = prior.unresolved_speed * Positions.disc_average(unresolved_wavenumber * radius)
    slip_squared = constants["usual_acceleration"] * stored.attrs["thickness"] / constants["drag"] / 2
    return (unresolved_speed**2 + slip_squared) / 2 + stored.attrs["noise"] ** 2


@kernel
def _carry_floe(
    flows: _MemberFlows,
    start: complex,
    start_time: float,
    end_time: float,
    felt_share: np.ndarray,
    wind_drift: np.ndarray,
) -> np.ndarray:
    """Return where each member's flow takes a floe from `start`, as (member,) x + i y, by the midpoint rule.

    The two times are in steps. `felt_share` (mode,) is the share of each wave that moves this floe, and `wind_drift`
    (member,) is the velocity that the wind adds.
    """
    amplitudes, kx, ky = flows.amplitudes, flows.kx, flows.ky
    moves = max(1, math.ceil((end_time - start_time) * _MOVES_PER_STEP - 1e-6))
    steps_per_move = (end_time - start_time) / moves
    positions = np.full(amplitudes.shape[1], start)
    waves = np.empty((2, 2 * max(kx.max(), np.abs(ky).max()) + 1), np.complex128)
    for member in range(positions.size):
        for move in range(moves):
            trial = positions[member]
            # The first stage takes `trial` half a move on. The second uses the velocity there for the whole move.
            for stage in range(2):
                time = start_time + (move + stage / 2) * steps_per_move
                before = max(0, min(int(time), len(amplitudes) - 2))
                earlier, later = amplitudes[before, member], amplitudes[before + 1, member]
                phase = trial * flows.lowest_wavenumber
                velocity = _velocity_of_modes(phase, earlier, later, time - before, felt_share, kx, ky, waves)
                velocity *= flows.lowest_wavenumber
                velocity += flows.common_velocity[before + 1, member] + wind_drift[member]
                trial = positions[member] + velocity * steps_per_move * flows.step * (stage + 1) / 2
            positions[member] = trial
    return positions


@summing_kernel
def _velocity_of_modes(
    phase: complex,
    earlier: np.ndarray,
    later: np.ndarray,
    fraction: float,
    felt_share: np.ndarray,
    kx: np.ndarray,
    ky: np.ndarray,
    waves: np.ndarray,
) -> complex:
    """Return the modes' u + i v over the lowest wavenumber, where x + i y times that wavenumber is `phase`.

    The amplitudes lie a `fraction` of the way from `earlier` to `later`. `waves` is working space for exp(i k phase)
    along x and along y, with the negative k last.
    """
    for axis, angle in enumerate((phase.real, phase.imag)):
        first_wave = np.exp(1j * angle)
        waves[axis, 0] = 1
        for k in range(1, waves.shape[1] // 2 + 1):
            waves[axis, k] = waves[axis, k - 1] * first_wave
            waves[axis, -k] = waves[axis, k].conjugate()
    u = v = 0.0
    for mode in range(kx.size):
        amplitude = earlier[mode] + fraction * (later[mode] - earlier[mode])
        # The mode and its conjugate together have a gradient of psi of -2 k times this imaginary part.
        slope = 2 * felt_share[mode] * (amplitude * waves[0, kx[mode]] * waves[1, ky[mode]]).imag
        u += ky[mode] * slope
        v -= kx[mode] * slope
    return complex(u, v)

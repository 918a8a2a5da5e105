"""Predicts the legs of floes that the smoother has not seen, by letting each member carry them from their starts."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.estimation.backend import stored_constants
from xeddy.estimation.floes.model import epoch_of
from xeddy.estimation.floes.observations import Positions
from xeddy.estimation.floes.prediction import legs_of, tabulate
from xeddy.estimation.priors.prior import Prior, as_complex, highest_wavenumbers
from xeddy.kernels.compiled import kernel, summing_kernel

_MOVES_PER_STEP = 4


def predict_with_members(stored: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """Legs that leave the record get NaN."""
    prior, attrs, constants = Prior.from_dataset(stored), stored.attrs, stored_constants(stored) or {}
    seen = pd.DataFrame({name: stored[f"fix_{name}"].values for name in ("t", "wind_x", "wind_y")})
    starts, ends = legs_of(table, prior.domain, epoch_of(stored), seen)
    first, last = (fixes["t"].to_numpy(float) / attrs["step"] for fixes in (starts, ends))
    wind = np.mean([fixes[["wind_x", "wind_y"]].to_numpy(float) @ [1, 1j] for fixes in (starts, ends)], axis=0)
    radius, wavenumber = np.nan_to_num(starts["radius"].to_numpy(float)), 2 * np.pi / prior.domain.lengths[0]

    amplitudes, wind_factor = as_complex(stored["amplitude"].values), as_complex(stored["member_wind_factor"].values)
    common = as_complex(stored["mean_flow"].values + stored["drift"].values)
    mean, variance = np.full((2, len(starts), 2), np.nan)
    for leg in np.flatnonzero((first > -1e-6) & (last < stored.sizes["time"] - 1 + 1e-6)):
        felt = Positions.disc_average(wavenumber * np.hypot(prior.kx, prior.ky) * radius[leg])
        start = complex(starts["x"][leg], starts["y"][leg])
        flow = amplitudes, felt, prior.kx, prior.ky, wavenumber, common, wind_factor * wind[leg]
        moved = _final_places(start, first[leg], last[leg], attrs["step"], *flow) - start
        mean[leg], variance[leg] = (moved.real.mean(), moved.imag.mean()), (moved.real.var(), moved.imag.var())

    # The members' modes leave out the shorter waves, and these paths leave out the floe's slip.
    just_beyond = 1.25 * wavenumber * max(highest_wavenumbers(prior))
    shorter = prior.unresolved_speed * Positions.disc_average(just_beyond * radius)
    slip_squared = constants["usual_acceleration"] * attrs["thickness"] / constants["drag"] / 2
    missed = (shorter**2 + slip_squared) / 2 + attrs["noise"] ** 2
    variance += (missed * ((last - first) * attrs["step"]) ** 2 + 2 * attrs["position_error"] ** 2)[:, None]
    return tabulate(starts, ends, mean, variance)


@kernel
def _final_places(
    start: complex,
    first: float,
    last: float,
    step: float,
    amplitudes: np.ndarray,
    felt: np.ndarray,
    kx: np.ndarray,
    ky: np.ndarray,
    wavenumber: float,
    common: np.ndarray,
    blown: np.ndarray,
) -> np.ndarray:
    """(member,) as x + i y, by the midpoint rule. The times `first` and `last` are in steps."""
    moves = max(1, math.ceil((last - first) * _MOVES_PER_STEP - 1e-6))
    each, places = (last - first) / moves, np.full(amplitudes.shape[1], start)
    waves = np.empty((2, 2 * max(kx.max(), np.abs(ky).max()) + 1), np.complex128)
    for member in range(places.size):
        for move in range(moves):
            trial = places[member]
            for stage in range(2):
                time = first + (move + stage / 2) * each
                before = max(0, min(int(time), len(amplitudes) - 2))
                pair = amplitudes[before, member], amplitudes[before + 1, member]
                velocity = _velocity(trial * wavenumber, *pair, time - before, felt, kx, ky, waves) * wavenumber
                # A step's drift is stored at its end.
                velocity += common[before + 1, member] + blown[member]
                trial = places[member] + velocity * each * step * (stage + 1) / 2
            places[member] = trial
    return places


@summing_kernel
def _velocity(
    phase: complex,
    earlier: np.ndarray,
    later: np.ndarray,
    share: float,
    felt: np.ndarray,
    kx: np.ndarray,
    ky: np.ndarray,
    waves: np.ndarray,
) -> complex:
    """u + i v over the lowest wavenumber. `waves` is room for each axis's exp(i k phase), negative k last."""
    for axis, angle in enumerate((phase.real, phase.imag)):
        turn, waves[axis, 0] = np.exp(1j * angle), 1
        for k in range(1, waves.shape[1] // 2 + 1):
            waves[axis, k] = waves[axis, k - 1] * turn
            waves[axis, -k] = waves[axis, k].conjugate()
    u = v = 0.0
    for mode in range(kx.size):
        amplitude = earlier[mode] + share * (later[mode] - earlier[mode])
        part = 2 * felt[mode] * (amplitude * waves[0, kx[mode]] * waves[1, ky[mode]]).imag
        u, v = u + ky[mode] * part, v - kx[mode] * part
    return complex(u, v)

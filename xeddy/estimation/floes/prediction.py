"""Predicts the legs of floes that a model has not seen, each from its start alone.

Here a *leg* is a floe's way from any one fix to the next. The posterior's mean velocity carries the floe from the
leg's first fix, which gives a path. The leg then joins the model as a withheld track along that path, and the smoother
gives the mean and the variance of its displacement. A *withheld* track is one that the filter follows but never
observes.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.estimation.floes import placement
from xeddy.estimation.floes.basis import leading_amplitudes
from xeddy.estimation.floes.model import Epoch, FloeModel, seconds_since
from xeddy.estimation.floes.paths import ROUNDING
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.gaussian.smoother import smooth_covariances, smooth_means
from xeddy.estimation.priors.fourier import Domain

# A fix that is to be predicted may lie up to this many steps outside the posterior's record.
MOST_STEPS_OUTSIDE = 100


def leg_starts_and_ends(
    table: pd.DataFrame, domain: Domain, epoch: Epoch, seen: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Put trajectories on a posterior's plane, and return the fixes at which their legs start and at which they end.

    Both tables have a row for each leg, with `t` in seconds from `epoch`. Missing wind is filled in with the help of
    the fixes that the posterior has `seen`.
    """
    fixes = placement.place_on_plane(table, domain.crs, domain.periods)
    fixes["t"] = seconds_since(fixes["time"], epoch)
    fixes = placement.fill_wind(pd.concat([fixes, seen])).iloc[: len(fixes)]
    # Every fix but a floe's first ends a leg, which starts at the fix before.
    leg_ends = np.flatnonzero(fixes["id"].duplicated())
    return fixes.iloc[leg_ends - 1].reset_index(drop=True), fixes.iloc[leg_ends].reset_index(drop=True)


def prediction_table(starts: pd.DataFrame, ends: pd.DataFrame, mean: np.ndarray, variance: np.ndarray) -> pd.DataFrame:
    """Return the table of `Posterior.predict`, from the legs' fixes and their displacements' (leg, 2) moments."""
    return pd.DataFrame(
        {
            "id": starts["id"],
            "start": starts["time"],
            "end": ends["time"],
            "dx": ends["x"] - starts["x"],
            "dy": ends["y"] - starts["y"],
            "predicted_dx": mean[:, 0],
            "predicted_dy": mean[:, 1],
            "std_dx": np.sqrt(variance[:, 0]),
            "std_dy": np.sqrt(variance[:, 1]),
        }
    )


def predict_legs(model: FloeModel, table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each leg of the trajectories in `table`, with its observed and its predicted displacement."""
    system = model.system
    _check_times(seconds_since(table["time"], model.epoch), system)
    starts, ends = leg_starts_and_ends(table, system.prior.domain, model.epoch, system.fixes)
    if starts.empty:
        return prediction_table(starts, ends, np.empty((0, 2)), np.empty((0, 2)))
    if not system.parameters.wind:
        starts = starts.assign(wind_x=0.0, wind_y=0.0)
        ends = ends.assign(wind_x=0.0, wind_y=0.0)

    # The prediction must not see where a leg ends.
    paths = _expected_paths(model, starts, ends[["t", "wind_x", "wind_y"]])
    mean, variance = _displacements_along(system, paths)
    # The observed displacement has the errors of two fixes.
    variance += 2 * system.parameters.position_error**2
    variance += _variance_beyond_region(system, paths, ends["t"] - starts["t"])[:, None]
    return prediction_table(starts, ends, mean, variance)


def _check_times(seconds: np.ndarray, system: FloeSystem) -> None:
    """Refuse times, in seconds from the first state, that lie far outside the system's record."""
    steps = seconds / system.clock.step
    if steps.min() < -MOST_STEPS_OUTSIDE or steps.max() > system.clock.steps + MOST_STEPS_OUTSIDE:
        raise InputError(
            f"Some of these fixes lie more than {MOST_STEPS_OUTSIDE} steps outside the posterior's record, "
            "where it knows nothing. Keep those of the same season."
        )


def _variance_beyond_region(system: FloeSystem, paths: pd.DataFrame, duration: pd.Series) -> np.ndarray:
    """Return the variance along each axis that eddies add to each leg while it is away from the region.

    The model switches its eddies off there, and so leaves this variance out. It is that of a steady velocity with the
    prior's rms speed, shared between the two axes, over the time spent away.
    """
    is_away = ~system.prior.domain.is_near_region(paths["x"].to_numpy(), paths["y"].to_numpy())
    seconds_away = pd.Series(is_away).groupby(paths["track"]).mean() * duration
    return system.prior.speed**2 / 2 * seconds_away.to_numpy() ** 2


class _MeanVelocity:
    """The posterior's mean of the velocity that carries a floe: eddies, mean flow, drift and wind together."""

    def __init__(self, model: FloeModel) -> None:
        self._basis = model.system.basis
        self._clock = model.system.clock
        self._anomalies = leading_amplitudes(smooth_means(model.run_filter()), self._basis.modes.size)

    def at(self, position: np.ndarray, seconds: np.ndarray, wind: np.ndarray) -> np.ndarray:
        """Return the (point, 2) velocity at (point, 2) positions, each with its own time and its wind as u + i v."""
        modes = self._basis.modes
        clock = self._clock
        steps_into_record = np.clip(seconds / clock.step, 0, clock.steps)
        state_before = np.minimum(steps_into_record.astype(int), clock.steps - 1)
        share_of_next = (steps_into_record - state_before)[:, None]
        before, after = self._anomalies[state_before], self._anomalies[state_before + 1]
        anomaly = (1 - share_of_next) * before + share_of_next * after
        # Outside the record, what is known of each mode fades.
        seconds_outside = (seconds - steps_into_record * clock.step)[:, None]
        anomaly *= np.exp(modes.rate.real * abs(seconds_outside) + 1j * modes.rate.imag * seconds_outside)
        waves = self._basis.waves_at(position[:, 0], position[:, 1], wind)
        return ((waves * (anomaly + modes.mean)) @ modes.direction.T).real


def _expected_paths(model: FloeModel, starts: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    """Carry each leg's floe from its start in the posterior's mean velocity, by the midpoint rule.

    The result is withheld fixes, about a substep apart, whose `track` is the number of the leg.
    """
    velocity = _MeanVelocity(model)
    start_time = starts["t"].to_numpy()
    duration = (ends["t"] - starts["t"]).to_numpy()
    start_wind = (starts["wind_x"] + 1j * starts["wind_y"]).to_numpy()
    wind_change = (ends["wind_x"] + 1j * ends["wind_y"]).to_numpy() - start_wind
    # Each leg is made in a number of equal moves.
    moves = np.maximum(np.ceil(duration / model.system.clock.substep - ROUNDING), 1)

    def time_and_wind(legs: np.ndarray, moves_made: float) -> tuple[np.ndarray, np.ndarray]:
        share = moves_made / moves[legs]
        return start_time[legs] + share * duration[legs], start_wind[legs] + share * wind_change[legs]

    position = starts[["x", "y"]].to_numpy(copy=True)
    points = []
    for move in range(int(moves.max()) + 1):
        legs = np.flatnonzero(moves >= move)
        if move > 0:
            seconds = (duration / moves)[legs, None]
            halfway = position[legs] + seconds / 2 * velocity.at(position[legs], *time_and_wind(legs, move - 1))
            position[legs] += seconds * velocity.at(halfway, *time_and_wind(legs, move - 0.5))
        time, wind = time_and_wind(legs, move)
        x, y = position[legs].T
        points.append(
            pd.DataFrame({"track": legs, "t": time, "x": x, "y": y, "wind_x": wind.real, "wind_y": wind.imag})
        )
    paths = pd.concat(points).sort_values(["track", "t"], ignore_index=True)
    return paths.assign(radius=starts["radius"].to_numpy()[paths["track"]], angle=np.nan, withheld=True)


def _displacements_along(system: FloeSystem, paths: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior's (leg, 2) mean and variance of the displacement along each of the `_expected_paths`."""
    first_withheld_track = system.fixes["track"].max() + 1
    extended = _with_more_fixes(system, paths.assign(track=paths["track"] + first_withheld_track))
    extended.check_size()
    steps = extended.build_steps()
    filtered = extended.run_filter(steps, keep_covariances=True)
    state_means = smooth_means(filtered)

    # Each state holds the legs that ended in the step before it, so the first state holds none.
    rows_by_state = [np.empty((2, 0), int)] + [step.withheld_rows for step in steps]
    leg_count = paths["track"].max() + 1
    mean = np.full((leg_count, 2), np.nan)
    variance = np.full((leg_count, 2), np.nan)
    for state in smooth_covariances(filtered, lambda state_number: rows_by_state[state_number].ravel()):
        rows = rows_by_state[state.state_number]
        if rows.size:
            legs = steps[state.state_number - 1].withheld_tracks - first_withheld_track
            mean[legs] = state_means[state.state_number][rows].T
            variance[legs] = np.diag(state.smoothed).reshape(2, -1).T
    return mean, variance


def _with_more_fixes(system: FloeSystem, new_fixes: pd.DataFrame) -> FloeSystem:
    """Return the system with the fixes of some new tracks, and with steps added at both ends to cover their times."""
    clock = system.clock
    steps_before = max(0, int(np.ceil(-new_fixes["t"].min() / clock.step - ROUNDING)))
    steps_after = max(0, int(np.ceil(new_fixes["t"].max() / clock.step - ROUNDING)) - clock.steps)
    fixes = pd.concat([system.fixes, new_fixes], ignore_index=True)
    fixes["t"] = np.maximum(fixes["t"] + steps_before * clock.step, 0)
    return replace(system, fixes=fixes, clock=clock._replace(steps=steps_before + clock.steps + steps_after))

"""Predicts the legs of floes that a model has not seen, each from its start alone.

The posterior's mean flow carries the floe from the leg's first fix, which gives a path. The leg then joins the state
as an unobserved track along that path, and the smoother gives its displacement and the spread of that.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.estimation.floes import placement
from xeddy.estimation.floes.model import Epoch, FloeModel, seconds_since
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.gaussian.smoother import smooth_covariances, smooth_means
from xeddy.estimation.priors.fourier import Domain

FURTHEST_PREDICTION = 100  # in steps outside the record


def legs_of(table: pd.DataFrame, domain: Domain, epoch: Epoch, seen: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fixes at which legs start, and those at which they end. Missing wind is filled in from the fixes `seen`."""
    fixes = placement.place_on_plane(table, domain.crs, domain.lengths if domain.periodic else None)
    fixes["t"] = seconds_since(fixes["time"], epoch)
    fixes = placement.fill_wind(pd.concat([fixes, seen])).iloc[: len(fixes)]
    is_end = fixes["id"].duplicated().to_numpy()
    return fixes[np.roll(is_end, -1)].reset_index(drop=True), fixes[is_end].reset_index(drop=True)


def tabulate(starts: pd.DataFrame, ends: pd.DataFrame, mean: np.ndarray, variance: np.ndarray) -> pd.DataFrame:
    """What `Posterior.predict` returns, from the (leg, 2) moments of the displacements."""
    columns = {"id": starts["id"], "start": starts["time"], "end": ends["time"]}
    columns |= {f"d{axis}": ends[axis] - starts[axis] for axis in "xy"}
    columns |= {f"predicted_d{axis}": values for axis, values in zip("xy", mean.T)}
    columns |= {f"std_d{axis}": np.sqrt(values) for axis, values in zip("xy", variance.T)}
    return pd.DataFrame(columns)


def predict_legs(model: FloeModel, table: pd.DataFrame) -> pd.DataFrame:
    """Each leg from one fix to the next: as observed, and as predicted."""
    system, domain = model.system, model.system.prior.domain
    _check_times(seconds_since(table["time"], model.epoch), system)
    starts, ends = legs_of(table, domain, model.epoch, system.fixes)
    if not system.parameters.wind:
        starts, ends = (fixes.assign(wind_x=0.0, wind_y=0.0) for fixes in (starts, ends))

    mean, variance = np.empty((2, 0, 2))
    if len(starts):
        paths = _expected_paths(model, starts, ends[["t", "wind_x", "wind_y"]])
        mean, variance = _displacements_along(system, paths)
        variance += 2 * system.parameters.position_error**2
        # Away from the region the eddies are left out, and so is their spread, which is put back here.
        is_away = ~domain.is_near_region(paths["x"].to_numpy(), paths["y"].to_numpy())
        seconds_away = pd.Series(is_away).groupby(paths["track"]).mean() * (ends["t"] - starts["t"])
        variance += system.prior.speed**2 / 2 * seconds_away.to_numpy()[:, None] ** 2
    return tabulate(starts, ends, mean, variance)


def _check_times(seconds: np.ndarray, system: FloeSystem) -> None:
    steps = seconds / system.clock.step
    if steps.min() < -FURTHEST_PREDICTION or steps.max() > system.clock.steps + FURTHEST_PREDICTION:
        raise InputError(
            f"Some of these fixes lie more than {FURTHEST_PREDICTION} steps outside the posterior's record, "
            "where it knows nothing. Keep those of the same season."
        )


def _expected_paths(model: FloeModel, starts: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    """Points about a substep apart along each leg's path in the mean flow, by the midpoint rule. `track` is the leg."""
    system = model.system
    basis, clock = system.basis, system.clock
    states = smooth_means(model.run_filter())
    anomalies = np.array([state[: 2 * basis.modes.size] for state in states]).view(complex)

    def velocity(place: np.ndarray, seconds: np.ndarray, wind: np.ndarray) -> np.ndarray:
        within = np.clip(seconds / clock.step, 0, clock.steps)
        before = np.minimum(within.astype(int), clock.steps - 1)
        later = (within - before)[:, None]
        anomaly = (1 - later) * anomalies[before] + later * anomalies[before + 1]
        # Outside the record, what is known of each mode fades.
        beyond = (seconds - within * clock.step)[:, None]
        anomaly *= np.exp(basis.modes.rate.real * abs(beyond) + 1j * basis.modes.rate.imag * beyond)
        waves = basis.waves_at(place[:, 0], place[:, 1], wind)
        return ((waves * (anomaly + basis.modes.mean)) @ basis.modes.direction.T).real

    first_wind, last_wind = ((own["wind_x"] + 1j * own["wind_y"]).to_numpy() for own in (starts, ends))
    first_time, duration = starts["t"].to_numpy(), (ends["t"] - starts["t"]).to_numpy()
    moves = np.maximum(np.ceil(duration / clock.substep - 1e-6), 1)

    def conditions(legs: np.ndarray, move: float) -> tuple[np.ndarray, np.ndarray]:
        share = move / moves[legs]
        return first_time[legs] + share * duration[legs], first_wind[legs] + share * (last_wind - first_wind)[legs]

    place, points = starts[["x", "y"]].to_numpy(copy=True), []
    for move in range(int(moves.max()) + 1):
        legs = np.flatnonzero(moves >= move)
        if move > 0:
            seconds = (duration / moves)[legs, None]
            halfway = place[legs] + seconds / 2 * velocity(place[legs], *conditions(legs, move - 1))
            place[legs] += seconds * velocity(halfway, *conditions(legs, move - 0.5))
        time, wind = conditions(legs, move)
        x, y = place[legs].T
        points.append(
            pd.DataFrame({"track": legs, "t": time, "x": x, "y": y, "wind_x": wind.real, "wind_y": wind.imag})
        )
    paths = pd.concat(points).sort_values(["track", "t"], ignore_index=True)
    return paths.assign(radius=starts["radius"].to_numpy()[paths["track"]], angle=np.nan, withheld=True)


def _displacements_along(system: FloeSystem, paths: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The (leg, 2) mean and variance of the displacement along each path."""
    clock, first_track = system.clock, system.fixes["track"].max() + 1
    earlier = max(0, int(np.ceil(-paths["t"].min() / clock.step - 1e-6)))
    later = max(0, int(np.ceil(paths["t"].max() / clock.step - 1e-6)) - clock.steps)
    fixes = pd.concat([system.fixes, paths.assign(track=paths["track"] + first_track)], ignore_index=True)
    fixes["t"] = np.maximum(fixes["t"] + earlier * clock.step, 0)
    probed = replace(system, fixes=fixes, clock=clock._replace(steps=earlier + clock.steps + later))
    probed.check_size()

    steps = probed.build_steps()
    filtered = probed.run_filter(steps, keep_covariances=True)
    rows, means = [np.empty((2, 0), int), *(step.withheld_rows for step in steps)], smooth_means(filtered)
    mean, variance = np.full((2, paths["track"].max() + 1, 2), np.nan)
    for number, _, covariance in smooth_covariances(filtered, lambda number: rows[number].ravel()):
        if rows[number].size:
            legs = steps[number - 1].withheld_tracks - first_track
            mean[legs], variance[legs] = means[number][rows[number]].T, np.diag(covariance).reshape(2, -1).T
    return mean, variance

"""Kriges one tile: its mean, its members and its variances.

A tile is a patch of the map's cells during a window of its times (see `tiles`). With y the observations, K their
covariance and k their covariance with the map, the mean is k' K^-1 y.

A member is a draw from the prior, plus the kriged difference between the observations and what that draw, with errors
of its own, would have given (Matheron's rule). Its departure from the mean is then a draw of the mean's error. That
holds for any estimate that is linear in the observations, so neither leaving out distant ones nor blending tiles
makes the members overconfident.

Results have the dims (member, time, cell), over the times of the tile's window and the cells of `Patch.cells`, margins
included. Where there are no members, the first dim has the size 1.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from xeddy.core.threads import one_blas_thread
from xeddy.estimation.altimetry import components, knot_fields
from xeddy.estimation.altimetry.knot_fields import KnotField
from xeddy.estimation.altimetry.model import SeaLevelModel
from xeddy.estimation.altimetry.tiles import Tile
from xeddy.kernels.keyed_noise import normal_rows

# Members are solved for in groups of one size, so that rounding does not depend on how many there are.
MEMBERS_PER_SOLVE = 10
# The spread ratio is computed so many times in each of the eddies' scales, and interpolated between.
_RATIOS_PER_TIME_SCALE = 3
_RATIOS_PER_LENGTH_SCALE = 2
_NEIGHBOURS_TO_INTERPOLATE = 4

# A stencil is a weighted sum of the heights around a place. Its keys are the offsets (north, east), in cells.
HeightStencil = Mapping[tuple[float, float], float]
HEIGHT: HeightStencil = {(0, 0): 1.0}
# These are the fourth-order differences that give the members' velocities away from land.
NORTHWARD_CHANGE: HeightStencil = {(-2, 0): 1 / 12, (-1, 0): -2 / 3, (1, 0): 2 / 3, (2, 0): -1 / 12}
EASTWARD_CHANGE: HeightStencil = {(0, cells): weight for (cells, _), weight in NORTHWARD_CHANGE.items()}
# These cheaper differences across one cell serve for the spread ratio.
_NORTHWARD_STEP: HeightStencil = {(-0.5, 0): -1, (0.5, 0): 1}
_EASTWARD_STEP: HeightStencil = {(0, -0.5): -1, (0, 0.5): 1}


class KrigingTargets(NamedTuple):
    """The places, in degrees, and the times, in seconds since 1970, at which sea level is wanted."""

    lon: np.ndarray
    lat: np.ndarray
    seconds: np.ndarray


class Kriging:
    """The kriging system of one tile: its observations, the Cholesky factor of their covariance, and its targets.

    The observations are those within the distance `halo` of the tile, in units of the eddies' length and time scales.
    With `add_distant`, a tile that has under `MappingConstants.fewest_observations` gets a sample of distant ones too.
    """

    def __init__(
        self, model: SeaLevelModel, tile: Tile, targets: KrigingTargets, *, halo: float, add_distant: bool
    ) -> None:
        observations = model.observations.take(_choose_observations(model, tile, halo, add_distant))
        self.observations = observations

        # The fields are built at the observations and the targets together, so that both use the same knots.
        fields = components.sea_level_fields(
            model,
            np.append(observations.lon, targets.lon),
            np.append(observations.lat, targets.lat),
            np.append(observations.seconds, targets.seconds),
        )
        count = observations.lon.size
        self.observed_fields = [field.take(slice(count)) for field in fields]
        self.target_fields = [field.take(slice(count, None)) for field in fields]
        self.error_fields = components.error_fields(model, observations)
        self.white_variance = components.white_variance(model, observations)

        covariance = np.diag(self.white_variance)
        for field in self.observed_fields + self.error_fields:
            knot_fields.add_covariance(field, covariance)
        # Only the upper triangle is filled, and the transpose makes that the lower one, in Fortran's order.
        self.cholesky = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, heights: np.ndarray) -> np.ndarray:
        """Return the kriging weights K^-1 y of (observation, member) heights y."""
        return linalg.cho_solve((self.cholesky, True), heights, check_finite=False)

    def map_weights(self, weights: np.ndarray, seed: int | None = None, first_member: int = 0) -> np.ndarray:
        """Return the (member, time, place) sea level that (observation, member) kriging weights give at the targets.

        With a seed, each member from `first_member` on also gets its draw from the prior.
        """
        any_field = self.target_fields[0]
        total = np.zeros((len(any_field.time), any_field.space.shape[0], weights.shape[1]))
        weights = np.ascontiguousarray(weights)
        for observed, target in zip(self.observed_fields, self.target_fields):
            knot_fields.add_kriged_field(observed, target, weights, seed, first_member, total)
        return np.ascontiguousarray(total.transpose(2, 0, 1), np.float32)

    def variances(self, target_fields: Sequence[KnotField]) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior (time, place) variance of the sum of `target_fields`, and its prior (place,) variance.

        The fields are this system's own `target_fields`, or linear combinations of their places.
        """
        prior = knot_fields.prior_variance(target_fields)
        pairs = list(zip(target_fields, self.observed_fields))
        in_space = [knot_fields.space_covariance(target.space, observed.space) for target, observed in pairs]
        in_time = [target.time @ observed.time.T for target, observed in pairs]
        cholesky = self.cholesky.astype(np.float32)
        # With K = L L', the observations explain the variance k' K^-1 k, which is the sum of the squares of L^-1 k.
        explained = []
        for step in range(len(in_time[0])):
            with_observations = sum(space * time[step] for space, time in zip(in_space, in_time))
            whitened = linalg.solve_triangular(
                cholesky, np.transpose(with_observations), lower=True, overwrite_b=True, check_finite=False
            )
            explained.append(np.einsum("op,op->p", whitened, whitened))
        return np.maximum(prior - np.array(explained), 0), prior


def _choose_observations(model: SeaLevelModel, tile: Tile, halo: float, add_distant: bool) -> np.ndarray:
    """Return the sorted indices of the observations that a tile uses.

    Without distant observations, tiles in unobserved water would disagree on the large scales, and their seams would
    show as currents.
    """
    constants = model.constants
    rows = tile.nearest_observations(model.area, model.observations, halo, constants.most_observations)
    shortfall = constants.fewest_observations - rows.size
    if add_distant and shortfall > 0:
        metres = constants.large_halo * model.regions.large_length_scale
        seconds = 2 * halo * tile.patch.time_scale
        distant = tile.distant_observations(model.area, model.observations, metres, seconds, besides=rows)
        rows = np.append(rows, distant[:shortfall])
    return np.sort(rows)


def _cells_and_times(model: SeaLevelModel, tile: Tile) -> KrigingTargets:
    """Return the centres of a tile's cells of water, and the times of its window."""
    area = model.area
    rows, columns, _ = tile.patch.cells(area)
    steps, _ = tile.window.indices_and_weights(area.seconds.size)
    return KrigingTargets(area.grid.x[columns], area.grid.y[rows], area.seconds[steps])


def _full_kriging(model: SeaLevelModel, tile: Tile, targets: KrigingTargets) -> Kriging:
    """Return the system that the mean, the members and their variances share, so that they agree."""
    return Kriging(model, tile, targets, halo=model.constants.halo, add_distant=True)


@one_blas_thread()
def mean_anomaly(model: SeaLevelModel, tile: Tile) -> np.ndarray:
    """Return a tile's posterior mean of the sea level anomaly, as (1, time, cell) in metres."""
    kriging = _full_kriging(model, tile, _cells_and_times(model, tile))
    return kriging.map_weights(kriging.solve(kriging.observations.anomaly[:, None]))


@one_blas_thread()
def draw_anomalies(model: SeaLevelModel, tile: Tile, seed: int, members: range) -> np.ndarray:
    """Return a tile's draws of the sea level anomaly, as (member, time, cell) in metres.

    The first of `members` must be a multiple of `MEMBERS_PER_SOLVE`.
    """
    kriging = _full_kriging(model, tile, _cells_and_times(model, tile))
    observations = kriging.observations
    groups = math.ceil(len(members) / MEMBERS_PER_SOLVE)

    # These are the heights that the satellites would have measured of each draw from the prior.
    key = knot_fields.noise_key(seed, components.WHITE_NOISE_ID)
    simulated = normal_rows(key, observations.numbers, members.start, groups * MEMBERS_PER_SOLVE)
    simulated *= np.sqrt(kriging.white_variance)[:, None]
    for field in kriging.observed_fields + kriging.error_fields:
        knot_fields.add_draws_at_points(field, seed, members.start, simulated)

    innovations = observations.anomaly[:, None] - simulated
    weights = np.hstack([kriging.solve(group) for group in np.hsplit(innovations, groups)])
    return kriging.map_weights(weights[:, : len(members)], seed, members.start)


@one_blas_thread()
def stencil_variance(model: SeaLevelModel, tile: Tile, stencil: HeightStencil) -> np.ndarray:
    """Return a tile's posterior variance of the height or of its change over a cell, as (1, time, cell) in m2."""
    offsets = list(stencil)
    kriging = _full_kriging(model, tile, _shift_targets(model, _cells_and_times(model, tile), offsets))
    variance, _ = kriging.variances(_apply_stencil(kriging.target_fields, stencil, offsets))
    return variance[None].astype(np.float32)


def _shift_targets(
    model: SeaLevelModel, targets: KrigingTargets, offsets: Sequence[tuple[float, float]]
) -> KrigingTargets:
    """Return all the places of `targets` moved by the first offset, then all moved by the second, and so on."""
    grid = model.area.grid
    lon = np.concatenate([targets.lon + east * (grid.x[1] - grid.x[0]) for _, east in offsets])
    lat = np.concatenate([targets.lat + north * (grid.y[1] - grid.y[0]) for north, _ in offsets])
    return KrigingTargets(lon, np.clip(lat, -90, 90), targets.seconds)


def _apply_stencil(
    fields: Sequence[KnotField], stencil: HeightStencil, offsets: Sequence[tuple[float, float]]
) -> list[KnotField]:
    """Return the stencil's weighted sum of each field, given the fields at the places that `_shift_targets` made."""
    places = fields[0].space.shape[0] // len(offsets)
    weights = np.array([[stencil.get(offset, 0) for offset in offsets]], np.float32)
    summing = sparse.kron(weights, sparse.eye_array(places, dtype=np.float32), "csr")
    return [field._replace(space=summing @ field.space) for field in fields]


@one_blas_thread()
def spread_ratio(model: SeaLevelModel, tile: Tile) -> np.ndarray:
    """Return a tile's posterior spread of the velocity over its prior spread, as (1, time, cell).

    The ratio is smooth, so it is computed at a few cells and times and interpolated to the others.
    """
    lon, lat, seconds = _cells_and_times(model, tile)
    chosen_cells, to_all_cells = _thin_cells(model, tile)
    chosen_seconds, to_all_times = _thin_times(seconds, tile.patch.time_scale)
    offsets = [*_NORTHWARD_STEP, *_EASTWARD_STEP]
    targets = _shift_targets(model, KrigingTargets(lon[chosen_cells], lat[chosen_cells], chosen_seconds), offsets)
    # Distant observations tell only of the large scales, which add little to the velocity.
    kriging = Kriging(model, tile, targets, halo=model.constants.spread_halo, add_distant=False)

    north, north_prior = kriging.variances(_apply_stencil(kriging.target_fields, _NORTHWARD_STEP, offsets))
    east, east_prior = kriging.variances(_apply_stencil(kriging.target_fields, _EASTWARD_STEP, offsets))
    ratio = np.sqrt((north / north_prior + east / east_prior) / 2)
    return (to_all_times @ ratio @ to_all_cells.T)[None].astype(np.float32)


def _thin_times(seconds: np.ndarray, time_scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a few even times that span `seconds`, and the (time, chosen time) weights that interpolate from them."""
    count = min(seconds.size, int(np.ceil(np.ptp(seconds) / time_scale * _RATIOS_PER_TIME_SCALE)) + 1)
    chosen = np.linspace(seconds[0], seconds[-1], count)
    weights = np.array([np.interp(seconds, chosen, only_one) for only_one in np.eye(count)]).T
    return chosen, weights


def _thin_cells(model: SeaLevelModel, tile: Tile) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the indices of a few of a tile's cells, and the (cell, chosen cell) weights that interpolate from them.

    The first cell of water in each small square is chosen. The weights fall with the fourth power of distance.
    """
    rows, columns, _ = tile.patch.cells(model.area)
    cells = np.column_stack([rows, columns])
    side = max(1, round(tile.patch.length_scale / _RATIOS_PER_LENGTH_SCALE / model.area.grid.cell_size))
    _, chosen = np.unique(cells // side, axis=0, return_index=True)
    neighbours = min(_NEIGHBOURS_TO_INTERPOLATE, chosen.size)
    # Asking for a list of ranks keeps the result 2-D even for one neighbour.
    distance, nearest = KDTree(cells[chosen]).query(cells, list(range(1, neighbours + 1)))
    weights = 1 / (distance**4 + 1e-6)
    weights /= weights.sum(axis=1, keepdims=True)
    starts = np.arange(0, weights.size + 1, neighbours)
    return chosen, sparse.csr_array((weights.ravel(), nearest.ravel(), starts), shape=(rows.size, chosen.size))


@one_blas_thread()
def predict_points(model: SeaLevelModel, tile: Tile, points: KrigingTargets) -> np.ndarray:
    """Return the posterior mean and variance of the anomaly as (2, point), where point i has place i and time i."""
    kriging = _full_kriging(model, tile, points)
    with_observations = sum(
        knot_fields.point_covariance(target, observed)
        for target, observed in zip(kriging.target_fields, kriging.observed_fields)
    )
    # With K = L L', one solve gives L^-1 y and L^-1 k, whose products are k' K^-1 y and k' K^-1 k.
    both = np.column_stack([kriging.observations.anomaly, np.transpose(with_observations)])
    whitened = linalg.solve_triangular(kriging.cholesky, both, lower=True)
    whitened_anomaly = whitened[:, 0]
    whitened_covariance = whitened[:, 1:]
    mean = whitened_anomaly @ whitened_covariance
    variance = knot_fields.prior_variance(kriging.target_fields) - (whitened_covariance**2).sum(axis=0)
    return np.array([mean, np.maximum(variance, 0)])

"""One tile's mean, members and variances.

A member is a draw from the prior, plus the kriged misfit between the observations and what that draw, with errors
of its own, would have given (Matheron's rule). Its departure from the mean is then a draw of the mean's error. That
holds for any estimate that is linear in the observations, so neither leaving out distant ones nor blending tiles
makes the members overconfident.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from xeddy.core.threads import one_blas_thread
from xeddy.estimation.altimetry import knots, terms
from xeddy.estimation.altimetry.knots import Term
from xeddy.estimation.altimetry.model import SeaLevelModel
from xeddy.estimation.altimetry.tiles import Tile
from xeddy.kernels.keyed_noise import normal_rows

# Members are solved for in groups of one size, so that rounding does not depend on how many there are.
MEMBERS_PER_SOLVE = 10
# The spread ratio is computed so many times in each of the eddies' scales, and interpolated between.
_RATIOS_PER_TIME_SCALE, _RATIOS_PER_LENGTH_SCALE = 3, 2

Stencil = Mapping[tuple[float, float], float]  # the weight of the height so many cells north and east
HEIGHT: Stencil = {(0, 0): 1.0}
# The differences that give the members' velocities away from land
NORTHWARD: Stencil = {(-2, 0): 1 / 12, (-1, 0): -2 / 3, (1, 0): 2 / 3, (2, 0): -1 / 12}
EASTWARD: Stencil = {(0, north): weight for (north, _), weight in NORTHWARD.items()}
_ACROSS_A_CELL: list[Stencil] = [{(-0.5, 0): -1, (0.5, 0): 1}, {(0, -0.5): -1, (0, 0.5): 1}]


class Kriging:
    """A tile's observations, with their covariance factored, and the terms of sea level at some places and times."""

    def __init__(
        self, model: SeaLevelModel, tile: Tile, halo: float, lon: np.ndarray, lat: np.ndarray, seconds: np.ndarray
    ) -> None:
        # The spread ratio, with its small halo, is of the velocity, to which the large scales add little.
        large = model.regions.covariances[0].large_length_scale if halo == model.constants.halo else 0.0
        rows = tile.choose_observations(model.area, model.observations, halo, large, model.constants)
        self.seen = seen = model.observations.take(rows)
        both = terms.sea_level_terms(
            model, np.append(seen.lon, lon), np.append(seen.lat, lat), np.append(seen.seconds, seconds)
        )
        first, rest = slice(seen.lon.size), slice(seen.lon.size, None)
        self.observed, self.wanted = (
            [term.take(first, first) for term in both],
            [term.take(rest, rest) for term in both],
        )
        self.errors, self.white_variance = terms.error_terms(model, seen), terms.white_variance(model, seen)
        covariance = np.diag(self.white_variance)
        for term in self.observed + self.errors:
            knots.add_covariance(term, covariance)
        self.factor = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, misfit: np.ndarray) -> np.ndarray:
        return linalg.cho_solve((self.factor, True), misfit, check_finite=False)

    def field(self, weights: np.ndarray, seed: int | None = None, first_member: int = 0) -> np.ndarray:
        """(member, time, place), for (observation, member) weights."""
        out = np.zeros((len(self.wanted[0].time), self.wanted[0].space.shape[0], weights.shape[1]))
        for observed, wanted in zip(self.observed, self.wanted):
            knots.add_field(observed, wanted, np.ascontiguousarray(weights), seed, first_member, out)
        return np.ascontiguousarray(out.transpose(2, 0, 1), np.float32)

    def variances(self, wanted: Sequence[Term]) -> tuple[np.ndarray, np.ndarray]:
        """The posterior's (time, place) variance of what these weights give, and the prior's (place)."""
        prior = knots.prior_variance(wanted)
        in_space = [knots.space_covariance(own.space, seen.space) for own, seen in zip(wanted, self.observed)]
        in_time = [own.time @ seen.time.T for own, seen in zip(wanted, self.observed)]
        factor, explained = self.factor.astype(np.float32), []
        for step in range(len(in_time[0])):
            across = sum(space * time[step] for space, time in zip(in_space, in_time))
            whitened = linalg.solve_triangular(
                factor, np.transpose(across), lower=True, overwrite_b=True, check_finite=False
            )
            explained.append(np.einsum("op,op->p", whitened, whitened))
        return np.maximum(prior - np.array(explained), 0), prior


def _places_and_times(model: SeaLevelModel, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    area = model.area
    rows, columns, _ = tile.patch.cells(area)
    return area.grid.x[columns], area.grid.y[rows], area.seconds[tile.steps.reach(area.seconds.size)[0]]


@one_blas_thread()
def mean_anomaly(model: SeaLevelModel, tile: Tile) -> np.ndarray:
    """(1, time, cell)."""
    kriging = Kriging(model, tile, model.constants.halo, *_places_and_times(model, tile))
    return kriging.field(kriging.solve(kriging.seen.anomaly[:, None]))


@one_blas_thread()
def draw_anomalies(model: SeaLevelModel, tile: Tile, seed: int, members: range) -> np.ndarray:
    """(member, time, cell). The first member is a multiple of `MEMBERS_PER_SOLVE`."""
    kriging = Kriging(model, tile, model.constants.halo, *_places_and_times(model, tile))
    seen, groups = kriging.seen, -(-len(members) // MEMBERS_PER_SOLVE)
    key = knots.noise_key(seed, terms.WHITE_NOISE)
    drawn = normal_rows(key, seen.numbers, members.start, groups * MEMBERS_PER_SOLVE)
    drawn *= np.sqrt(kriging.white_variance)[:, None]
    for term in kriging.observed + kriging.errors:
        knots.add_draws(term, seed, members.start, drawn)
    weights = np.hstack([kriging.solve(group) for group in np.hsplit(seen.anomaly[:, None] - drawn, groups)])
    return kriging.field(weights[:, : len(members)], seed, members.start)


def _weighted_sums(
    model: SeaLevelModel,
    tile: Tile,
    halo: float,
    stencils: Sequence[Stencil],
    lon: np.ndarray,
    lat: np.ndarray,
    seconds: np.ndarray,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """`Kriging.variances` of each stencil's sum of the heights around these places."""
    grid, offsets = model.area.grid, [offset for stencil in stencils for offset in stencil]
    lons = np.concatenate([lon + east * (grid.x[1] - grid.x[0]) for _, east in offsets])
    lats = np.concatenate([lat + north * (grid.y[1] - grid.y[0]) for north, _ in offsets])
    kriging, results = Kriging(model, tile, halo, lons, np.clip(lats, -90, 90), seconds), []
    for stencil in stencils:
        weights = np.array([[stencil.get(offset, 0) for offset in offsets]], np.float32)
        summing = sparse.kron(weights, sparse.eye_array(lon.size, dtype=np.float32), "csr")
        results.append(kriging.variances([term._replace(space=summing @ term.space) for term in kriging.wanted]))
    return results


@one_blas_thread()
def variances(model: SeaLevelModel, tile: Tile, stencil: Stencil) -> np.ndarray:
    """(1, time, cell): of the height, or of its change over a cell."""
    ((variance, _),) = _weighted_sums(model, tile, model.constants.halo, [stencil], *_places_and_times(model, tile))
    return variance[None].astype(np.float32)


@one_blas_thread()
def spread_ratio(model: SeaLevelModel, tile: Tile) -> np.ndarray:
    """(1, time, cell): the velocity's spread over the prior's."""
    lon, lat, seconds = _places_and_times(model, tile)
    chosen, between_cells = _thin_cells(model, tile)
    count = min(seconds.size, int(np.ceil(np.ptp(seconds) / tile.patch.time_scale * _RATIOS_PER_TIME_SCALE)) + 1)
    computed = np.linspace(seconds[0], seconds[-1], count)
    (north, north_prior), (east, east_prior) = _weighted_sums(
        model, tile, model.constants.spread_halo, _ACROSS_A_CELL, lon[chosen], lat[chosen], computed
    )
    between_times = np.array([np.interp(seconds, computed, share) for share in np.eye(count)]).T
    ratio = np.sqrt((north / north_prior + east / east_prior) / 2)
    return (between_times @ ratio @ between_cells.T)[None].astype(np.float32)


def _thin_cells(model: SeaLevelModel, tile: Tile) -> tuple[np.ndarray, sparse.csr_array]:
    """The first of the tile's cells in each small square, and the (cell, chosen) weights that fill in the others."""
    rows, columns, _ = tile.patch.cells(model.area)
    side = max(1, round(tile.patch.length_scale / _RATIOS_PER_LENGTH_SCALE / model.area.grid.cell_size))
    cells = np.column_stack([rows, columns])
    chosen = np.unique(cells // side, axis=0, return_index=True)[1]
    distance, nearest = KDTree(cells[chosen]).query(cells, list(range(1, min(4, chosen.size) + 1)))
    weights = 1 / (distance**4 + 1e-6)
    weights /= weights.sum(axis=1, keepdims=True)
    starts = np.arange(0, weights.size + 1, weights.shape[1])
    return chosen, sparse.csr_array((weights.ravel(), nearest.ravel(), starts), shape=(rows.size, chosen.size))


@one_blas_thread()
def predict_points(
    model: SeaLevelModel, tile: Tile, lon: np.ndarray, lat: np.ndarray, seconds: np.ndarray
) -> np.ndarray:
    """(2, point): the anomaly's mean and variance."""
    kriging = Kriging(model, tile, model.constants.halo, lon, lat, seconds)
    across = sum(
        knots.space_covariance(own.space, seen.space) * (own.time @ seen.time.T)
        for own, seen in zip(kriging.wanted, kriging.observed)
    )
    prior = knots.prior_variance(kriging.wanted)
    whitened = linalg.solve_triangular(
        kriging.factor, np.column_stack([kriging.seen.anomaly, np.transpose(across)]), lower=True
    )
    return np.array([whitened[:, 0] @ whitened[:, 1:], np.maximum(prior - (whitened[:, 1:] ** 2).sum(axis=0), 0)])

"""Scores an ensemble's eddies against a known truth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance, units
from xeddy.core.catalog import chunk_catalog, positions_in, water_of
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind
from xeddy.core.water import unpack_water
from xeddy.errors import InputError
from xeddy.kernels import neighbors
from xeddy.statistics.counts import count
from xeddy.statistics.probability import probability, search_radius
from xeddy.statistics.table import to_dataframe

INTERVAL = (0.05, 0.95)
RELIABILITY_BINS = 10


def score(
    catalog: xr.Dataset,
    truth: xr.Dataset,
    *,
    mean: xr.Dataset | None = None,
    climatology: xr.Dataset | None = None,
    radius: units.Length | None = None,
) -> xr.Dataset:
    """How well an ensemble's `catalog` describes the eddies of `truth`, at each of the truth's times.

    `mean` is the mean field's catalog, and `climatology` that of a free run. All are tracked, if lifetimes are
    wanted, and all but the climatology share one grid. Along `forecast` the result has:

    - `brier`: the mean of (p - o)^2 for "a core lies within `radius`", and `brier_skill`, which is 1 minus its
      ratio to that of the truth's constant `base_rate` (Brier 1950). The climatology's p is its own base rate.
    - `calibrated_brier_skill`: the same once each forecast probability is replaced by how often it came true. That
      is the fair figure for one field, whose raw forecasts are all 0 or 1.
    - `crps`, `bias` and `coverage` (of the 5-95% interval) for each `quantity`: the count at each time, and the
      area and lifetime of every true eddy. CRPS is E|X - y| - E|X - X'| / 2, which for one field is its
      absolute error (Gneiting and Raftery 2007, doi:10.1198/016214506000001437).
    - `matched`: the share of true eddies near which a forecast has a core of the same polarity. The nearest
      such core of each member makes the forecast. Without one, all its eddies do (their median for one field).

    Places where the truth, the ensemble or the mean field has no data are left out of every score. Lifetimes are
    compared as the record shows them, censored alike in the truth and the forecasts.

    Along `bin` it has the ensemble's reliability curve: `forecast_probability`, `observed_frequency` and `cases`.

    Examples
    --------
    >>> import xeddy
    >>> tracks = xeddy.tutorial.ensemble(days=5).eddy.track()
    >>> scores = xeddy.score(tracks.isel(member=slice(1, None)), tracks.isel(member=0))
    >>> bool(scores.brier_skill.sel(forecast="ensemble") > 0)
    True
    """
    if truth.sizes.get("member", 1) != 1:
        raise InputError("truth must have one member. Choose it, as in truth.isel(member=0).")
    truth = _with_dims(truth)
    grid = Grid.from_dataset(truth)
    reach = search_radius(radius, grid)
    forecasts = {"ensemble": _at_times(catalog, truth)} | ({} if mean is None else {"mean": _at_times(mean, truth)})
    forecasts |= {} if climatology is None else {"climatology": _with_dims(climatology)}
    occurred = probability(truth, radius=reach).values
    chances = {name: probability(own, radius=reach) for name, own in forecasts.items()}
    is_known = np.isfinite(occurred)
    for name in chances.keys() - {"climatology"}:
        is_known &= np.isfinite(chances[name].values)
    if not is_known.any():
        raise InputError("The truth and the forecasts have data at no place and time in common. Check their masks.")
    weight = np.broadcast_to(np.nan_to_num(grid.metric.area), is_known.shape)[is_known]
    occurred = occurred[is_known]
    base_rate = np.average(occurred, weights=weight)
    true_eddies = _eddies_where(truth, is_known, grid)
    true_counts = _counts_where(truth, true_eddies, is_known, grid)[0]
    quantities = [name for name in ("area", "lifetime") if all(name in own for own in (truth, *forecasts.values()))]

    briers, curves, matched, measures = [], [], [], []
    for name, own in forecasts.items():
        if name == "climatology":
            eddies, chance = to_dataframe(own), np.full(occurred.shape, float(chances[name]["base_rate"].mean()))
            known_area = np.where(is_known, np.nan_to_num(grid.metric.area), 0).sum(axis=(1, 2))
            counts = np.outer(count(own).values, known_area / known_area.max())
            nearest = np.empty((len(true_eddies), 0), int)
        else:
            eddies, chance = _eddies_where(own, is_known, grid), chances[name].values[is_known]
            counts = _counts_where(own, eddies, is_known, grid)
            nearest = _nearest_cores(true_eddies, eddies, grid, reach)
        briers.append(np.average((chance - occurred) ** 2, weights=weight))
        curves.append(_reliability(chance, occurred, weight))
        is_matched = (nearest >= 0).any(axis=1)
        matched.append(is_matched.mean() if nearest.size else np.nan)
        is_one_field = name != "climatology" and own.sizes["member"] == 1
        measures.append([_mean_measures([_measures(counts.T, true_counts)], is_one_field)])
        for quantity in quantities:
            values = eddies[quantity].to_numpy(float)
            levels = [0.5] if is_one_field else np.linspace(0.0025, 0.9975, 200)
            pooled = np.quantile(values, levels) if values.size else np.zeros(1)
            true = true_eddies[quantity].to_numpy(float)
            near = _measures(np.append(values, np.nan)[nearest], true)
            others = _measures(np.tile(pooled, ((~is_matched).sum(), 1)), true[~is_matched])
            measures[-1].append(_mean_measures([near, others], is_one_field))

    reference = base_rate * (1 - base_rate) or np.nan
    crps_values, bias, coverage = np.moveaxis(np.array(measures), -1, 0)
    variables = {
        "brier": ("forecast", briers),
        "brier_skill": ("forecast", 1 - np.array(briers) / reference),
        "calibrated_brier_skill": ("forecast", [1 - curve.calibrated_brier / reference for curve in curves]),
        "matched": ("forecast", matched),
        "crps": (("forecast", "quantity"), crps_values),
        "bias": (("forecast", "quantity"), bias),
        "coverage": (("forecast", "quantity"), coverage),
        "forecast_probability": ("bin", curves[0].forecast),
        "observed_frequency": ("bin", curves[0].observed),
        "cases": ("bin", curves[0].cases),
        "base_rate": base_rate,
    }
    coords = {"forecast": np.array(list(forecasts), object), "quantity": np.array(["count", *quantities], object)}
    return xr.Dataset(
        variables, coords, provenance.attributes({}, Kind.SCORES, radius=reach, true_eddies=len(true_eddies))
    )


def _eddies_where(catalog: xr.Dataset, is_known: np.ndarray, grid: Grid) -> pd.DataFrame:
    """Those whose cores lie in the (time, y, x) cells marked. `member` and `time` are indices."""
    eddies = to_dataframe(catalog.assign_coords({dim: np.arange(catalog.sizes[dim]) for dim in ("member", "time")}))
    cells = grid.cells_at({name: values.to_numpy() for name, values in positions_in(eddies).items()})
    return eddies[is_known[(eddies["time"].to_numpy(), *cells)]].reset_index(drop=True)


def _counts_where(catalog: xr.Dataset, eddies: pd.DataFrame, is_known: np.ndarray, grid: Grid) -> np.ndarray:
    """(member, time) counts in the cells marked. Those of a member with data in only some are scaled up to all."""
    counts = np.zeros((catalog.sizes["member"], catalog.sizes["time"]))
    np.add.at(counts, (eddies["member"], eddies["time"]), 1)
    area = np.where(is_known, np.nan_to_num(grid.metric.area), 0)
    for own, packed in zip(counts, water_of(chunk_catalog(catalog), grid).compute()):
        seen = np.where(unpack_water(packed, grid.shape), area, 0).sum(axis=(1, 2))
        own *= area.sum(axis=(1, 2)) / np.where(seen > 0, seen, np.nan)
    return counts


def _with_dims(catalog: xr.Dataset) -> xr.Dataset:
    missing = [dim for dim in ("member", "time") if dim not in catalog.dims]
    return catalog.expand_dims(missing).compute()


def _at_times(catalog: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    if any(
        axis not in catalog.coords
        or not np.array_equal(catalog[axis].shape, truth[axis].shape)
        or not np.allclose(catalog[axis], truth[axis])
        for axis in "xy"
    ):
        raise InputError("The catalogs are on different grids. Put the truth's fields on the ensemble's grid first.")
    if not truth["time"].isin(catalog["time"]).all():
        raise InputError(
            "The truth has times that a forecast lacks. Select those they share, as in truth.sel(time=...)."
        )
    return _with_dims(catalog.sel(time=truth["time"].values) if "time" in catalog.dims else catalog)


def _nearest_cores(truth: pd.DataFrame, eddies: pd.DataFrame, grid: Grid, reach: float) -> np.ndarray:
    """(true eddy, member): the row of `eddies` that is the nearest core within `reach`, or -1."""
    theirs, member = eddies.groupby(["time", "polarity"]).indices, eddies["member"].to_numpy()
    result = np.full((len(truth), member.max(initial=0) + 1), -1)
    true_points, points = (
        grid.points({key: own.to_numpy(float) for key, own in positions_in(table).items()}) for table in (truth, eddies)
    )
    for key, rows in truth.groupby(["time", "polarity"]).indices.items():
        others = theirs.get(key, np.empty(0, int))
        starts, index, distance = neighbors.pairs_within(
            true_points[rows], points[others], grid.chord(reach), grid.periods
        )
        ranked = np.argsort(distance, kind="stable")
        cores = others[index[ranked]]
        places = np.repeat(rows, np.diff(starts))[ranked] * result.shape[1] + member[cores]
        places, first = np.unique(places, return_index=True)
        result.flat[places] = cores[first]
    return result


def crps(sample: np.ndarray, true: float | np.ndarray) -> np.ndarray:
    """Of (..., member) forecasts."""
    ranked, size = np.sort(sample), sample.shape[-1]
    return abs(ranked - np.expand_dims(true, -1)).mean(axis=-1) - ranked @ (2 * np.arange(size) + 1 - size) / size**2


def _measures(samples: np.ndarray, truths: np.ndarray) -> np.ndarray:
    """(case, 3): the CRPS, bias and coverage of the (case, member) `samples`, leaving out what is not finite."""
    sizes, rows = np.isfinite(samples).sum(axis=1) * np.isfinite(truths), [np.empty((0, 3))]
    for size in np.unique(sizes[sizes > 0]):
        own, true = samples[sizes == size], truths[sizes == size]
        own = own[np.isfinite(own)].reshape(-1, size)
        low, high = np.quantile(own, INTERVAL, axis=1, method="weibull")
        rows.append(np.column_stack([crps(own, true), own.mean(axis=1) - true, (low <= true) & (true <= high)]))
    return np.concatenate(rows)


def _mean_measures(parts: Sequence[np.ndarray], is_one_field: bool) -> np.ndarray:
    rows = np.concatenate(parts)
    return rows.mean(axis=0) * [1, 1, np.nan if is_one_field else 1] if len(rows) else np.full(3, np.nan)


class _Reliability(NamedTuple):
    """For each bin of forecast probability."""

    forecast: np.ndarray
    observed: np.ndarray
    cases: np.ndarray
    area: np.ndarray

    @property
    def calibrated_brier(self) -> float:
        """The Brier score of forecasting each bin's observed frequency."""
        return float(np.nansum(self.area * self.observed * (1 - self.observed)) / np.nansum(self.area))


def _reliability(chance: np.ndarray, occurred: np.ndarray, weight: np.ndarray) -> _Reliability:
    bins = np.minimum(chance * RELIABILITY_BINS + 1e-9, RELIABILITY_BINS - 1).astype(int)

    def total(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(bins, values, RELIABILITY_BINS)

    area = np.where(total(weight) > 0, total(weight), np.nan)
    return _Reliability(total(weight * chance) / area, total(weight * occurred) / area, total(None), area)

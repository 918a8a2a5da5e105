"""Scores an ensemble's eddies against a known truth."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import provenance, units
from xeddy.core.catalog import positions_in
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind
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
    - `crps`, `bias` and `coverage` (of the 5-95% interval) for each `quantity`: the count at each time, and the
      area and lifetime of every true eddy. CRPS is E|X - y| - E|X - X'| / 2, which for one field is its
      absolute error (Gneiting and Raftery 2007, doi:10.1198/016214506000001437).
    - `matched`: the share of true eddies near which a forecast has a core of the same polarity. The nearest
      such core of each member makes the forecast. Without one, all its eddies do (their median for one field).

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
    weight = np.where(np.isfinite(occurred), np.nan_to_num(grid.metric.area), 0)
    occurred = np.nan_to_num(occurred)
    base_rate = np.average(occurred, weights=weight)
    true_eddies, true_counts = to_dataframe(truth), count(truth).values[0]
    quantities = [name for name in ("area", "lifetime") if all(name in own for own in (truth, *forecasts.values()))]

    brier, matched, measures = [], [], []
    curve: dict[str, tuple[str, np.ndarray]] = {}
    for name, own in forecasts.items():
        mapped, eddies, counts = probability(own, radius=reach), to_dataframe(own), count(own).values
        if name == "climatology":
            chance = np.full(occurred.shape, float(mapped["base_rate"].mean()))
            nearest, counts = [np.empty(0, int)] * len(true_eddies), np.tile(counts.reshape(-1, 1), true_counts.size)
        else:
            chance, nearest = np.nan_to_num(mapped.values), _nearest_cores(true_eddies, eddies, grid, reach)
        brier.append(np.average((chance - occurred) ** 2, weights=weight))
        matched.append(np.mean([rows.size > 0 for rows in nearest]) if name != "climatology" and nearest else np.nan)
        single = name != "climatology" and own.sizes["member"] == 1
        measures.append([_measures(list(counts.T), true_counts, single)])
        for quantity in quantities:
            values = eddies[quantity].to_numpy(float)
            levels = [0.5] if single else np.linspace(0.0025, 0.9975, 200)
            pooled = np.quantile(values, levels) if values.size else np.zeros(1)
            samples = [values[rows] if rows.size else pooled for rows in nearest]
            measures[-1].append(_measures(samples, true_eddies[quantity].to_numpy(float), single))
        curve = curve or _reliability(chance, occurred, weight)

    skill = 1 - np.array(brier) / (base_rate * (1 - base_rate) or np.nan)
    variables = {"brier": ("forecast", brier), "brier_skill": ("forecast", skill), "matched": ("forecast", matched)}
    per_quantity = zip(("crps", "bias", "coverage"), np.moveaxis(np.array(measures), -1, 0))
    coords = {"forecast": np.array(list(forecasts), object), "quantity": np.array(["count", *quantities], object)}
    return xr.Dataset(
        {
            **variables,
            **{name: (("forecast", "quantity"), values) for name, values in per_quantity},
            **curve,
            "base_rate": base_rate,
        },
        coords,
        provenance.attributes({}, Kind.SCORES, radius=reach, true_eddies=len(true_eddies)),
    )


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


def _nearest_cores(truth: pd.DataFrame, eddies: pd.DataFrame, grid: Grid, reach: float) -> list[np.ndarray]:
    """For each true eddy, the rows of `eddies` that are each member's nearest core within `reach`."""
    result = [np.empty(0, int)] * len(truth)
    theirs, member = eddies.groupby(["time", "polarity"]).indices, pd.factorize(eddies["member"])[0]
    true_points, points = (
        grid.points({key: own.to_numpy(float) for key, own in positions_in(table).items()}) for table in (truth, eddies)
    )
    for key, rows in truth.groupby(["time", "polarity"]).indices.items():
        others = theirs.get(key, np.empty(0, int))
        starts, index, distance = neighbors.pairs_within(
            true_points[rows], points[others], grid.chord(reach), grid.periods
        )
        for row, start, stop in zip(rows, starts, starts[1:]):
            ranked = others[index[start:stop][np.argsort(distance[start:stop])]]
            result[row] = ranked[np.unique(member[ranked], return_index=True)[1]]
    return result


def crps(sample: np.ndarray, true: float) -> float:
    ranked = np.sort(sample)
    return float(abs(ranked - true).mean() - (ranked @ (2 * np.arange(ranked.size) + 1 - ranked.size)) / ranked.size**2)


def _measures(samples: Sequence[np.ndarray], truths: np.ndarray, single: bool) -> np.ndarray:
    """The mean CRPS, bias and coverage."""
    rows = []
    for sample, true in zip(samples, truths):
        sample = sample[np.isfinite(sample)]
        if sample.size and np.isfinite(true):
            low, high = np.quantile(sample, INTERVAL, method="weibull")
            rows.append((crps(sample, true), sample.mean() - true, np.nan if single else low <= true <= high))
    return np.mean(rows, axis=0) if rows else np.full(3, np.nan)


def _reliability(chance: np.ndarray, occurred: np.ndarray, weight: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
    bins = np.minimum(chance * RELIABILITY_BINS + 1e-9, RELIABILITY_BINS - 1).astype(int).ravel()

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins, values.ravel(), RELIABILITY_BINS)

    area = np.where(total(weight) > 0, total(weight), np.nan)
    return {
        "forecast_probability": ("bin", total(weight * chance) / area),
        "observed_frequency": ("bin", total(weight * occurred) / area),
        "cases": ("bin", total(weight > 0).astype(int)),
    }

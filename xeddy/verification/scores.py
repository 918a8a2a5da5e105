"""Scores an ensemble's eddies against a known truth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import alignment, intervals, provenance, time_matching, units
from xeddy.core.catalog import chunk_catalog, positions_in, water_of
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind
from xeddy.core.water import unpack_water
from xeddy.errors import InputError
from xeddy.kernels import neighbors
from xeddy.statistics.counts import count
from xeddy.statistics.inputs import search_radius
from xeddy.statistics.probability import probability
from xeddy.statistics.table import to_dataframe
from xeddy.verification.scoring_rules import (
    BRIER_SUMS,
    SampleScores,
    brier_scores,
    brier_sums,
    reliability_curve,
    score_samples,
)

_NO_MATCH = -1
# A true eddy that no member matches is forecast by these evenly spaced quantiles of all the forecast's eddies.
_POOLED_LEVELS = np.linspace(0.0025, 0.9975, 200)


class _ScoredDomain(NamedTuple):
    """Where and how the forecasts are compared with the truth."""

    grid: Grid
    radius: float  # in metres
    is_scored: np.ndarray  # (time, y, x): the cells where the truth, the ensemble and the mean field all have data
    area: np.ndarray  # (time, y, x): the area of those cells, and 0 elsewhere


class _Outcome(NamedTuple):
    """What the truth or one forecast says of the eddies in the scored domain."""

    probability: np.ndarray  # of a core nearby, for each scored cell and time; it is 0 or 1 for the truth
    counts: np.ndarray  # (member, time)
    eddies: pd.DataFrame


class _ForecastScores(NamedTuple):
    """The scores of one forecast."""

    brier_sums: np.ndarray  # (bin, sum)
    matched_share: float
    by_quantity: list[SampleScores]  # of the count, and then of each variable of the eddies


def score(
    catalog: xr.Dataset,
    truth: xr.Dataset,
    *,
    mean: xr.Dataset | None = None,
    climatology: xr.Dataset | None = None,
    radius: units.Length | None = None,
) -> xr.Dataset:
    """Score how well an ensemble's eddies describe those of a known truth.

    The ensemble is scored at each of the truth's times. Two baselines can be scored beside it: the eddies of the mean
    field, and those of a climatology.

    Parameters
    ----------
    catalog : xarray.Dataset
        The ensemble's catalog, from `ds.eddy.identify` or `ds.eddy.track`. It must be on the truth's grid, and have
        a step of its own for each of the truth's times. Times are paired as in `composite`.
    truth : xarray.Dataset
        The catalog of the true flow, with one member or no such dim.
    mean : xarray.Dataset, optional
        The catalog of the ensemble's mean field, on the truth's grid and with all of its times.
    climatology : xarray.Dataset, optional
        The catalog of a free run, which is a model run that uses no observations. It may have any grid and times. It
        forecasts its own base rate, the mean of its map of probabilities, everywhere.
    radius : float or str, optional
        How near a core must be to count, in metres or as text such as "20 km". The default is the larger of 10 km and
        1.5 cells.

    Returns
    -------
    xarray.Dataset
        The scores, in memory. The dim `forecast` holds "ensemble", and "mean" and "climatology" if they are given. The
        dim `quantity` holds "count", and "area" and "lifetime" if every catalog has them.

        - `brier` (forecast): the area-weighted mean of (p - o)^2, where p is the forecast probability of a core
          within `radius`, and o is 1 where the truth has one and 0 elsewhere. 0 is perfect.
        - `base_rate`: the mean of o.
        - `brier_skill` (forecast): 1 minus the ratio of `brier` to that of forecasting `base_rate` everywhere. 1 is
          perfect, and 0 is no skill.
        - `calibrated_brier_skill` (forecast): the same, once each forecast probability is replaced by how often it
          came true. That is the fair figure for a single field, whose raw forecasts are all 0 or 1.
        - `matched` (forecast): the share of true eddies for which any member has a core of the same polarity within
          `radius`. It is NaN for the climatology.
        - `crps` and `bias` (forecast, quantity): the continuous ranked probability score, and the forecast's mean
          minus the truth. They are means over the times for the count, and over the true eddies for the area (in m2)
          and the lifetime (in days).
        - `coverage` (forecast, quantity): the share of those cases in which the truth lies within the forecast's
          5-95% interval. It is NaN for a single field.
        - `forecast_probability`, `observed_frequency` and `cases` (bin): the ensemble's reliability curve, in ten bins
          of p.

    Raises
    ------
    InputError
        If the truth has several members, if the ensemble or the mean field is on another grid or lacks one of the
        truth's times, or if they have data at no place and time in common.

    See Also
    --------
    verify : Hits, misses and false alarms on any two grids, by lead and with intervals.
    xarray.Dataset.eddy.probability : The map of probabilities that the Brier score judges.
    cross_validate : Score an estimate against withheld observations, where the truth is unknown.

    Notes
    -----
    The CRPS of a forecast X of the true value y is E|X - y| - E|X - X'| / 2, which for a single field is its absolute
    error. The forecast of a true eddy's area or lifetime is made of each member's nearest matching core. Where no
    member has one, it is made of all the forecast's eddies, or of their median for a single field.

    Places where the truth, the ensemble or the mean field has no data are left out of every score. Lifetimes are
    compared as the record shows them, censored alike in the truth and the forecasts.

    References
    ----------
    Brier (1950), for the Brier score.

    Gneiting and Raftery (2007), doi:10.1198/016214506000001437, for the CRPS.

    Examples
    --------
    Take one member of the tutorial's ensemble as the truth. The other members together place its eddies with more
    skill than their mean field does.

    >>> import xeddy
    >>> ds = xeddy.tutorial.ensemble(days=5)
    >>> truth = ds.isel(member=0).eddy.identify()
    >>> others = ds.isel(member=slice(1, None))
    >>> mean_field = others.mean("member", keep_attrs=True)
    >>> scores = xeddy.score(others.eddy.identify(), truth, mean=mean_field.eddy.identify())
    >>> scores.brier_skill.round(1).to_series().to_dict()
    {'ensemble': 0.4, 'mean': 0.2}
    """
    if truth.sizes.get("member", 1) != 1:
        raise InputError("truth must have one member. Choose it, as in truth.isel(member=0).")
    truth = _loaded_with_all_dims(truth)
    grid = Grid.from_dataset(truth)
    radius = search_radius(radius, grid)
    catalogs = {"ensemble": _at_times_of_truth(catalog, truth)}
    if mean is not None:
        catalogs["mean"] = _at_times_of_truth(mean, truth)
    every_catalog = [truth, *catalogs.values()]
    if climatology is not None:
        climatology = _loaded_with_all_dims(climatology)
        every_catalog.append(climatology)
    variables = [name for name in ("area", "lifetime") if all(name in each for each in every_catalog)]

    true_map = probability(truth, radius=radius).values
    forecast_maps = {name: probability(forecast, radius=radius).values for name, forecast in catalogs.items()}
    domain = _scored_domain(grid, radius, [true_map, *forecast_maps.values()])
    true_outcome = _outcome_of(truth, true_map, domain)

    scores = {}
    for name, forecast in catalogs.items():
        outcome = _outcome_of(forecast, forecast_maps[name], domain)
        matches = _matching_cores(true_outcome.eddies, outcome.eddies, domain)
        is_one_field = forecast.sizes["member"] == 1
        scores[name] = _score_forecast(outcome, true_outcome, matches, variables, domain, is_one_field=is_one_field)
    if climatology is not None:
        outcome = _outcome_of_climatology(climatology, domain)
        no_matches = np.empty((len(true_outcome.eddies), 0), int)
        scores["climatology"] = _score_forecast(
            outcome, true_outcome, no_matches, variables, domain, is_one_field=False
        )
    return _as_dataset(scores, true_outcome, ["count", *variables], domain)


def _loaded_with_all_dims(catalog: xr.Dataset) -> xr.Dataset:
    """Return the catalog in memory, with the dims member and time even if they had been selected away."""
    missing = [dim for dim in ("member", "time") if dim not in catalog.dims]
    return catalog.expand_dims(missing).compute()


def _at_times_of_truth(catalog: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """Return a forecast's catalog at the truth's times, or refuse it if it lacks one or is on another grid."""
    on_grid = alignment.on_grid_of(truth, catalog)
    if on_grid is None:
        raise InputError(
            f"The catalogs are on different grids: the truth has {alignment.describe_grid(truth)}, and a forecast "
            f"{alignment.describe_grid(catalog)}. Put the truth's fields on the ensemble's grid first, and select "
            "the same region of both."
        )
    catalog = on_grid
    steps = time_matching.match_steps(intervals.time_axis(catalog), truth["time"])
    # A step that answered for several of the truth's times would be scored more than once.
    if time_matching.NO_STEP in steps or np.unique(steps).size < steps.size:
        raise InputError(
            "The truth has times that a forecast lacks. Select those they share, as in truth.sel(time=...)."
        )
    if "time" in catalog.dims:
        catalog = catalog.isel(time=steps)
    return _loaded_with_all_dims(catalog)


def _scored_domain(grid: Grid, radius: float, probability_maps: Sequence[np.ndarray]) -> _ScoredDomain:
    """Return the cells and times at which all the (time, y, x) maps have data."""
    is_scored = np.all([np.isfinite(values) for values in probability_maps], axis=0)
    if not is_scored.any():
        raise InputError("The truth and the forecasts have data at no place and time in common. Check their masks.")
    return _ScoredDomain(grid, radius, is_scored, np.where(is_scored, np.nan_to_num(grid.metric.area), 0))


def _outcome_of(catalog: xr.Dataset, probability_map: np.ndarray, domain: _ScoredDomain) -> _Outcome:
    """Cut a catalog on the truth's grid and times, and its map, to the scored domain.

    In the table of eddies, `member` and `time` are indices.
    """
    grid = domain.grid
    indices = {dim: np.arange(catalog.sizes[dim]) for dim in ("member", "time")}
    eddies = to_dataframe(catalog.assign_coords(indices))
    row, column = grid.cells_at(_positions(eddies))
    eddies = eddies[domain.is_scored[eddies["time"].to_numpy(), row, column]].reset_index(drop=True)

    counts = np.zeros((catalog.sizes["member"], catalog.sizes["time"]))
    np.add.at(counts, (eddies["member"], eddies["time"]), 1)
    # The count of a member with data in only some of the scored cells is scaled up to all of them.
    scored_area = domain.area.sum(axis=(1, 2))
    for member, packed_water in enumerate(water_of(chunk_catalog(catalog), grid).compute()):
        area_with_data = np.where(unpack_water(packed_water, grid.shape), domain.area, 0).sum(axis=(1, 2))
        counts[member] *= scored_area / np.where(area_with_data > 0, area_with_data, np.nan)
    return _Outcome(probability_map[domain.is_scored], counts, eddies)


def _outcome_of_climatology(climatology: xr.Dataset, domain: _ScoredDomain) -> _Outcome:
    """Return what a free run forecasts: its base rate everywhere, with each of its frames as a member at every time."""
    base_rate = float(probability(climatology, radius=domain.radius)["base_rate"].mean())
    # Counts are scaled down at the times when less water is scored.
    scored_area = domain.area.sum(axis=(1, 2))
    counts = np.outer(count(climatology).values, scored_area / scored_area.max())
    return _Outcome(np.full(np.count_nonzero(domain.is_scored), base_rate), counts, to_dataframe(climatology))


def _positions(eddies: pd.DataFrame) -> dict[str, np.ndarray]:
    return {axis: values.to_numpy(float) for axis, values in positions_in(eddies).items()}


def _matching_cores(true_eddies: pd.DataFrame, eddies: pd.DataFrame, domain: _ScoredDomain) -> np.ndarray:
    """Return the (true eddy, member) row of `eddies` that matches each true eddy, or `_NO_MATCH`.

    The match is the member's nearest core of the same time and polarity within the domain's radius.
    """
    grid = domain.grid
    member = eddies["member"].to_numpy()
    true_points = grid.points(_positions(true_eddies))
    points = grid.points(_positions(eddies))
    rows_by_key = eddies.groupby(["time", "polarity"]).indices
    matches = np.full((len(true_eddies), member.max(initial=0) + 1), _NO_MATCH)
    for key, true_rows in true_eddies.groupby(["time", "polarity"]).indices.items():
        rows = rows_by_key.get(key, np.empty(0, int))
        pair_starts, nearby, distance = neighbors.pairs_within(
            true_points[true_rows], points[rows], grid.chord(domain.radius), grid.periods
        )
        nearest_first = np.argsort(distance, kind="stable")
        true_row_of_pair = np.repeat(true_rows, np.diff(pair_starts))[nearest_first]
        row_of_pair = rows[nearby[nearest_first]]
        # Of the pairs with one true eddy and one member, `np.unique` keeps the first, which is the nearest.
        flat_index = np.ravel_multi_index((true_row_of_pair, member[row_of_pair]), matches.shape)
        flat_index, first = np.unique(flat_index, return_index=True)
        matches.flat[flat_index] = row_of_pair[first]
    return matches


def _score_forecast(
    forecast: _Outcome,
    truth: _Outcome,
    matches: np.ndarray,
    variables: Sequence[str],
    domain: _ScoredDomain,
    *,
    is_one_field: bool,
) -> _ForecastScores:
    """Score one forecast's map, its counts and the `variables` of its eddies. `matches` is from `_matching_cores`."""
    is_matched = (matches != _NO_MATCH).any(axis=1)
    by_quantity = [score_samples((forecast.counts.T, truth.counts[0]))]
    for name in variables:
        values = forecast.eddies[name].to_numpy(float)
        true_values = truth.eddies[name].to_numpy(float)
        # _NO_MATCH is the index of the NaN that is put last. `score_samples` skips a true eddy whose sample is all NaN,
        # so each is scored once: by its matching cores, or else by `pooled`.
        of_matching_cores = np.append(values, np.nan)[matches]
        levels = np.array([0.5]) if is_one_field else _POOLED_LEVELS
        pooled = np.quantile(values, levels) if values.size else np.zeros(1)
        for_unmatched = np.tile(pooled, (int(np.count_nonzero(~is_matched)), 1))
        by_quantity.append(score_samples((of_matching_cores, true_values), (for_unmatched, true_values[~is_matched])))
    if is_one_field:
        by_quantity = [scores._replace(coverage=np.nan) for scores in by_quantity]

    weight = domain.area[domain.is_scored]
    return _ForecastScores(
        brier_sums=brier_sums(forecast.probability, truth.probability, weight)[0],
        matched_share=is_matched.mean() if matches.size else np.nan,
        by_quantity=by_quantity,
    )


def _as_dataset(
    scores: dict[str, _ForecastScores], truth: _Outcome, quantities: Sequence[str], domain: _ScoredDomain
) -> xr.Dataset:
    """Lay out the scores of each named forecast as the result of `score`."""
    stacked = np.array([forecast.brier_sums for forecast in scores.values()])
    sums = xr.DataArray(stacked, {"sum": list(BRIER_SUMS)}, ("forecast", "bin", "sum")).to_dataset("sum")
    brier = brier_scores(sums)
    crps, bias, coverage = np.moveaxis(np.array([forecast.by_quantity for forecast in scores.values()]), -1, 0)
    variables = {
        **brier.drop_vars("base_rate"),
        "matched": ("forecast", [forecast.matched_share for forecast in scores.values()]),
        "crps": (("forecast", "quantity"), crps),
        "bias": (("forecast", "quantity"), bias),
        "coverage": (("forecast", "quantity"), coverage),
        # The ensemble comes first, and all forecasts are scored on the same water.
        **reliability_curve(sums.isel(forecast=0)),
        "base_rate": brier["base_rate"].isel(forecast=0),
    }
    coords = {"forecast": np.array(list(scores), object), "quantity": np.array(quantities, object)}
    attrs = provenance.attributes({}, Kind.SCORES, radius=domain.radius, true_eddies=len(truth.eddies))
    return xr.Dataset(variables, coords, attrs)

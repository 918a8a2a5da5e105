"""`match`: a table of the pairs and the lone eddies of two sets."""

import dask
import numpy as np
import pandas as pd

from xeddy.core import blocks, intervals, units
from xeddy.core.rows import Rows, join_members
from xeddy.errors import InputError, logger
from xeddy.verification import checks
from xeddy.verification.common_ground import Comparison, common_steps, no_common_place, no_common_time
from xeddy.verification.eddy_sets import EddySet, rows_at_each_time
from xeddy.verification.opening import Side, are_fields, open_side
from xeddy.verification.pair_tables import PREFIX, PairColumns, pair_columns, pair_table
from xeddy.verification.pairing import Coverage, pair_eddies
from xeddy.verification.reference import SURE, prepare_block
from xeddy.verification.sizes import SIZES


def match(catalog: Side, reference: Side, *, radius: units.Length = "50 km") -> pd.DataFrame:
    """Pair two sets of eddies, and list the hits, the misses and the false alarms.

    Pairs are one to one, of one polarity, and within `radius`. As many are made as can be, and of the ways to make
    that many, the one with the least summed distance is taken. The two sets may be on any grids. Only the places and
    times that both cover count: where one has land, no data or no such day, the other's eddies are left out.

    Parameters
    ----------
    catalog : xarray.Dataset
        The eddies to judge, from `ds.eddy.identify` or `ds.eddy.track`. Each member is paired on its own. It may also
        be anything that `reference` may be.
    reference : xarray.Dataset, pandas.DataFrame or path
        The eddies to judge them by: a catalog, a consensus, an atlas or its files, or a table or its CSV file. A table
        needs the columns `time`, `lon` and `lat` (or `x` and `y`) and `polarity`, which is "cyclonic" or
        "anticyclonic", or +1 and -1. It covers every place, at the times that it has. Rows that a column
        `interpolated` marks are left out.
    radius : float or str, default "50 km"
        How near two cores must be to count as one eddy, in metres or as text.

    Returns
    -------
    pandas.DataFrame
        A row for each pair or lone eddy, in order of member and time.

        - `member` and `time` are those of `catalog`, and `polarity` is +1 for a cyclone and -1 for an anticyclone.
        - `outcome` is "hit" for a pair, "miss" for a lone eddy of the reference, and "false_alarm" for one of
          `catalog`.
        - `distance` is the metres between the cores of a pair.
        - The eddy's variables follow, and then the reference's as `reference_<name>`. They are NaN where that side has
          no eddy.

    Raises
    ------
    InputError
        If the two have no time or no place in common, or if either is fields and not eddies.

    See Also
    --------
    verify : The scores that follow from these pairs, by lead and with intervals.
    open_atlas : Read an atlas, or a part of a large one.

    Notes
    -----
    If both sides have the same members, as two criteria on one ensemble do, each member is paired with itself. Any
    other reference with several members is taken as one uncertain ocean, as in `verify`.

    Examples
    --------
    Most of the eddies of one member are in another too, within a few kilometres.

    >>> import xeddy
    >>> eddies = xeddy.tutorial.ensemble(members=2, days=3).eddy.identify()
    >>> pairs = xeddy.match(eddies.isel(member=0), eddies.isel(member=1), radius="15 km")
    >>> pairs.outcome.value_counts().to_dict()
    {'hit': 163, 'miss': 59, 'false_alarm': 42}
    >>> round(pairs.distance.median() / 1e3)
    5
    """
    forecast = _eddy_set(catalog, "the catalog")
    truth = _eddy_set(reference, "the reference")
    comparison = Comparison.of(forecast, truth, radius)
    steps = common_steps(forecast.catalog["time"], truth.catalog["time"])
    if not steps.forecast.size:
        raise no_common_time(forecast.title, intervals.describe(forecast.catalog["time"]), truth)

    is_member_by_member = _have_same_members(forecast, truth)
    if is_member_by_member:
        truth = truth.in_order_of(forecast.catalog["member"].values)
        logger.warning(
            f"Both sides have the same {truth.member_count} members, so each is paired with itself. To pair them with "
            "the eddies on which the reference's members agree, give reference.eddy.consensus()."
        )
    elif truth.member_count > 1:
        logger.warning(f"The reference has members, so only the eddies that {SURE:.0%} of them have can be missed.")
        truth = truth.with_only(SIZES)

    shared = blocks.as_graph_node(comparison)
    tasks = []
    for block in forecast.in_blocks(steps.forecast):
        members = forecast.rows_at(steps.forecast[block])
        true_members = truth.rows_at(steps.reference[block])
        # A member is compared with itself everywhere, however little was observed there.
        spread_ratio = None if is_member_by_member else truth.spread_ratio_at(steps.reference[block])
        arguments = (members, true_members, spread_ratio, steps.forecast[block], is_member_by_member, shared)
        tasks.append(dask.delayed(_match_block)(*arguments))
    parts, overlaps = zip(*dask.compute(*tasks))
    if not any(overlaps):
        raise no_common_place(forecast, truth)

    pairs = pair_table([columns for part in parts for columns in part], forecast, truth)
    if is_member_by_member:
        pairs[f"{PREFIX}member"] = pairs["member"]
    found = pairs[pairs["outcome"] != "miss"]
    checks.warn_if_table_is_regional({axis: found[f"core_{axis}"] for axis in comparison.axes}, truth, comparison)
    return pairs


def _eddy_set(side: Side, title: str) -> EddySet:
    opened = open_side(side, {})
    if are_fields(opened):
        raise InputError(
            f"match pairs eddies, and {title} holds fields. Find its eddies first, as in ds.eddy.identify(), or call "
            "xeddy.verify, which takes fields too."
        )
    return EddySet.of(opened, title)


def _have_same_members(forecast: EddySet, truth: EddySet) -> bool:
    labels, true_labels = (side.catalog["member"].values.tolist() for side in (forecast, truth))
    return len(labels) > 1 and set(labels) == set(true_labels) and len(labels) == len(true_labels)


def _match_block(
    member_blocks: list[Rows],
    true_blocks: list[Rows],
    spread_ratio: np.ndarray | None,
    steps: np.ndarray,
    is_member_by_member: bool,
    comparison: Comparison,
) -> tuple[list[PairColumns], bool]:
    """Return the pairs at each of the forecast's `steps`, and whether the sides have any place in common then."""
    true_grid = comparison.reference.grid
    if is_member_by_member:
        forecasts = join_members(member_blocks)
        truths = join_members(true_blocks)
        cases = [([forecasts.of_member(member)], [truths.of_member(member)]) for member in range(truths.shape[0])]
    else:
        cases = [(member_blocks, true_blocks)]

    parts = []
    overlaps = False
    for first_member, (forecast_blocks, reference_blocks) in enumerate(cases):
        members_by_time = rows_at_each_time(forecast_blocks, comparison.forecast.grid.shape)
        reference_by_time = prepare_block(reference_blocks, spread_ratio, true_grid, comparison.radius)
        for step, members, reference in zip(steps, members_by_time, reference_by_time):
            coverage = Coverage.of(members, comparison.forecast)
            pairs = pair_eddies(members, reference, [coverage], comparison)
            overlaps = overlaps or checks.have_place_in_common(pairs, coverage, reference, comparison)
            parts.append(
                pair_columns(pairs._replace(member=first_member + pairs.member), members, reference.eddies, step)
            )
    return parts, overlaps

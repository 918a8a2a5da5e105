"""Notices comparisons that are empty, or that would blame a forecast for what the reference does not hold."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from xeddy.core.source import source_of
from xeddy.errors import warn
from xeddy.verification.common_cells import common_cells
from xeddy.verification.common_ground import Comparison
from xeddy.verification.eddy_sets import EddySet
from xeddy.verification.pairing import FALSE_ALARM, HIT, MISS, Coverage, Pairs
from xeddy.verification.reference import ReferenceEddies, search_tree
from xeddy.verification.sizes import UNKNOWN_SIZE
from xeddy.verification.sources import SOURCES

# Fewer eddies than this may lie in one region, or have one polarity, by chance.
_ENOUGH_EDDIES = 100
# A table seems not to cover the eddies that are this many metres, and many of its own spacings, from all of its own.
_FAR_FROM_TABLE = 500e3
_FAR_IN_SPACINGS = 5
_MOST_SHARE_FAR = 0.25
_SAMPLED_EDDIES = 20_000


def have_place_in_common(pairs: Pairs, coverage: Coverage, reference: ReferenceEddies, comparison: Comparison) -> bool:
    """Say whether both sides have data somewhere at one time. Of a table, which has no edges, an eddy must count."""
    if not comparison.reference.has_edges:
        return bool((pairs.outcome != FALSE_ALARM).any())
    if not comparison.forecast.has_edges:
        return bool((pairs.outcome != MISS).any())
    if pairs.outcome.size:
        return True
    cells = common_cells(comparison)
    of_reference = Coverage.of(reference.eddies, comparison.reference)
    return bool(((cells.members_with_data(coverage) > 0) & (cells.members_with_data(of_reference) > 0)).any())


def warn_if_table_is_regional(found: Mapping[str, ArrayLike], reference: EddySet, comparison: Comparison) -> None:
    """Warn if the reference is a table, and many of the forecast's eddies, which are at `found`, are far from it."""
    if reference.table is None or len(reference.table) < _ENOUGH_EDDIES:
        return
    surface = comparison.surface
    listed = surface.points({axis: reference.catalog[f"core_{axis}"].values.ravel() for axis in comparison.axes})
    listed = _thinned(listed[np.isfinite(listed).all(axis=1)])
    points = _thinned(surface.points({axis: np.asarray(values, float) for axis, values in found.items()}))
    if len(listed) < _ENOUGH_EDDIES or not len(points):
        return
    tree = search_tree(listed, surface)
    spacing = np.median(tree.query(listed, [2])[0])
    share = np.mean(tree.query(points)[0] > max(_FAR_FROM_TABLE, _FAR_IN_SPACINGS * spacing))
    if share > _MOST_SHARE_FAR:
        warn(
            f"A table is taken to cover every place, so the {share:.0%} of the eddies that lie far from all of this "
            "table's count as false alarms. If it covers less, cut the other side to its region, as in "
            "catalog.eddy.select(region=(west, east, south, north)) or --region."
        )


def _thinned(points: np.ndarray) -> np.ndarray:
    return points[:: len(points) // _SAMPLED_EDDIES + 1]


def warn_if_a_polarity_is_missing(sample: pd.DataFrame) -> None:
    """Warn if, in a sample of the outcomes, one side has eddies of both polarities and the other of only one."""
    polarities = {
        title: sample["polarity"][sample["outcome"].isin([HIT, lone])]
        for title, lone in (("the reference", MISS), ("the forecast", FALSE_ALARM))
    }
    for title, polarity in polarities.items():
        if len(polarity) >= _ENOUGH_EDDIES and polarity.nunique() == 1 and sample["polarity"].nunique() == 2:
            name = "cyclonic" if polarity.iloc[0] == 1 else "anticyclonic"
            warn(
                f"All the eddies of {title} are {name}, so the others all count as wrong. Give both files of an atlas, "
                f'or select the same polarity on both sides, as in catalog.eddy.select(polarity="{name}").'
            )


def warn_if_sizes_are_missing(eddy_sums: pd.DataFrame, by: str) -> None:
    """Warn if some of the members' outcomes are in no class of the size `by`, and so in no score that it splits."""
    of_members = eddy_sums[eddy_sums["source"] == SOURCES.index("members")]
    of_unknown_size = of_members[of_members["size_class"] == UNKNOWN_SIZE]
    for title, names in (("the reference", ["hits", "misses"]), ("the forecast", ["confirmed", "false_alarms"])):
        if count := of_unknown_size[names].to_numpy().sum():
            share = count / of_members[names].to_numpy().sum()
            warn(f"Scores by {by} leave out the {100 * share:.3g}% of the eddies of {title} whose {by} is missing.")


def warn_if_unlike(forecast: EddySet, reference: EddySet) -> None:
    """Warn if the two sides' eddies would differ even in the same ocean."""
    is_anomaly = [source_of(side.catalog.attrs).currents.is_anomaly for side in (forecast, reference)]
    if None not in is_anomaly and is_anomaly[0] != is_anomaly[1]:
        of_anomaly = forecast if is_anomaly[0] else reference
        warn(
            f"Only {of_anomaly.title} is of an anomaly, whose eddies differ from those of the whole flow. Add the mean "
            "topography to it, as `xeddy map --mdt` does."
        )
    methods = [side.catalog.attrs.get("method") for side in (forecast, reference)]
    methods = ["ssh_contour" if method == "atlas" else method for method in methods]
    if None not in methods and methods[0] != methods[1]:
        warn(
            f"The forecast's eddies are of the method '{methods[0]}' and the reference's of '{methods[1]}', so the "
            "scores hold the difference between those too. Use one method for both."
        )

"""Counts the hits, the misses and the false alarms of one source at one time, by tile and by class of size."""

from typing import NamedTuple

import numpy as np

from xeddy.core.rows import Rows
from xeddy.verification.common_cells import MOST_TILES, CommonCells
from xeddy.verification.common_ground import Comparison
from xeddy.verification.eddy_sets import Domain
from xeddy.verification.pairing import FALSE_ALARM, HIT, MISS, Coverage, Pairs, is_covered
from xeddy.verification.reference import ReferenceEddies
from xeddy.verification.sizes import UNKNOWN_SIZE, SizeClasses
from xeddy.verification.sources import Source

# A hit counts among `hits` in the size class of the reference's eddy, and among `confirmed` in that of the forecast's.
# The last two count the eddies of each side whatever their outcome, the doubtful ones too.
EDDY_SUMS = ("hits", "misses", "false_alarms", "confirmed", "distance", "in_forecast", "in_reference")


class _Groups(NamedTuple):
    """The tile and the class of size in which each of some eddies is counted."""

    tile: np.ndarray
    size_class: np.ndarray


def sum_eddies(
    pairs: Pairs, source: Source, reference: ReferenceEddies, cells: CommonCells, sizes: SizeClasses | None
) -> np.ndarray:
    """Return rows of a tile, a size class and their `EDDY_SUMS`."""
    comparison = cells.comparison
    of_forecast = _groups_of(source.rows, source.domain, cells, sizes)
    of_reference = _groups_of(reference.eddies, comparison.reference, cells, sizes)
    tile = pairs.values(of_forecast.tile, of_reference.tile)
    of_pairs = _Groups(tile, pairs.values(of_forecast.size_class, of_reference.size_class))
    # A miss has no eddy of the forecast, and its index is that of the last value.
    by_forecast_size = _Groups(tile, np.append(of_forecast.size_class, UNKNOWN_SIZE)[pairs.forecast])
    groups_and_weights = {
        "hits": (of_pairs, pairs.outcome == HIT),
        "misses": (of_pairs, pairs.outcome == MISS),
        "false_alarms": (of_pairs, pairs.outcome == FALSE_ALARM),
        "confirmed": (by_forecast_size, pairs.outcome == HIT),
        "distance": (of_pairs, np.nan_to_num(pairs.distance)),
        "in_forecast": (by_forecast_size, pairs.outcome != MISS),
        "in_reference": (of_pairs, pairs.outcome != FALSE_ALARM),
    }
    if reference.doubts is not None:
        # The pairs leave out the doubtful eddies, without which the two sides' numbers could not be compared.
        in_forecast, in_reference = _weights_in_observed_water(source, reference, comparison)
        of_true_members = _groups_of(reference.members, comparison.reference, cells, sizes)
        groups_and_weights["in_forecast"] = (of_forecast, in_forecast)
        groups_and_weights["in_reference"] = (of_true_members, in_reference)

    # The classes are counted from that of unknown size.
    shape = (MOST_TILES, 1 if sizes is None else sizes.edges.size)
    sums = np.zeros((*shape, len(EDDY_SUMS)))
    for column, name in enumerate(EDDY_SUMS):
        groups, weight = groups_and_weights[name]
        index = np.ravel_multi_index((groups.tile, groups.size_class - UNKNOWN_SIZE), shape)
        sums[..., column] = np.bincount(index, weight, shape[0] * shape[1]).reshape(shape)
    used_tile, used_class = np.nonzero(sums.any(axis=-1))
    return np.column_stack([used_tile, used_class + UNKNOWN_SIZE, sums[used_tile, used_class]])


def _groups_of(eddies: Rows, domain: Domain, cells: CommonCells, sizes: SizeClasses | None) -> _Groups:
    """Return the groups of eddies that come from the side with this `domain`."""
    comparison = cells.comparison
    size_class = np.full(eddies.frame.size, UNKNOWN_SIZE)
    if sizes is not None:
        name = sizes.of_reference if domain is comparison.reference else sizes.of_forecast
        size_class = sizes.of_values(eddies.columns[name])
    return _Groups(cells.tile_at(comparison.points(eddies)), size_class)


def _weights_in_observed_water(
    source: Source, reference: ReferenceEddies, comparison: Comparison
) -> tuple[np.ndarray, np.ndarray]:
    """Return what each eddy of the source, and of the reference's members, adds to the number in observed water."""
    assert reference.doubts is not None
    coverages = [*source.coverages, Coverage.of(reference.eddies, comparison.reference)]
    forecast = source.rows
    true = reference.members
    in_forecast = is_covered(forecast, forecast.frame, coverages, comparison)
    in_forecast &= ~reference.doubts.is_unobserved_at(comparison.points(forecast), comparison)
    # Each member of the forecast is set against the mean of the reference's members that have data.
    judged_members = is_covered(true, np.arange(forecast.shape[0])[:, None], coverages, comparison).sum(axis=0)
    of_members = [Coverage.of(true, comparison.reference)]
    true_members = is_covered(true, np.arange(true.shape[0])[:, None], of_members, comparison).sum(axis=0)
    is_observed = ~reference.doubts.is_unobserved_at(comparison.points(true), comparison)
    return in_forecast, is_observed * judged_members / np.maximum(true_members, 1)

"""Scores every source of a forecast at some times, and returns sums that can be added to those of other times.

A **source** is one way to use a forecast, such as its members one by one, or their mean field.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from xeddy.core.rows import Rows
from xeddy.statistics.agreement import group_into_eddies
from xeddy.statistics.rounding import SHARE_MARGIN
from xeddy.verification import checks
from xeddy.verification.common_cells import MOST_TILES, CommonCells, common_cells
from xeddy.verification.common_ground import Comparison
from xeddy.verification.eddy_sets import Domain, rows_at_each_time
from xeddy.verification.pair_tables import PairColumns, pair_columns
from xeddy.verification.pairing import FALSE_ALARM, HIT, MISS, Coverage, Pairs, is_covered, pair_eddies
from xeddy.verification.reference import SURE, ReferenceEddies
from xeddy.verification.scoring_rules import BRIER_SUMS, brier_sums
from xeddy.verification.sizes import UNKNOWN_SIZE, SizeClasses

# Tallies hold a source as its place in this list. The last is an uncertain reference's own members, whose scores are
# the best that any forecast can expect against it.
SOURCES = ("members", "consensus", "mean", "smoothed", "persistence", "reference")
# A hit counts among `hits` in the size class of the reference's eddy, and among `confirmed` in that of the forecast's.
# The last two count the eddies of each side whatever their outcome, the doubtful ones too.
EDDY_SUMS = ("hits", "misses", "false_alarms", "confirmed", "distance", "in_forecast", "in_reference")
CONSENSUS_PROBABILITY = 0.5

# The reference at one time, as a block's list and the place in it.
InBlock = tuple[list[ReferenceEddies], int]


class TallySettings(NamedTuple):
    """What is the same for every time."""

    sizes: SizeClasses | None
    keeps_pairs: bool


class BlockTally(NamedTuple):
    """The sums of some times. Both tables have the keys `step`, `source` and `tile`."""

    eddies: pd.DataFrame  # `EDDY_SUMS`, by `size_class` too
    cells: pd.DataFrame  # `BRIER_SUMS`, by `bin` too
    common_area: float  # of the water in which both sides have data, summed over the times
    outcomes: pd.DataFrame  # of the consensus: the position, `polarity` and `outcome` of each pair or lone eddy
    compared_cells: np.ndarray  # (y, x) flags on the grid of the common cells, for data on both sides at some time
    overlaps: bool
    pairs: list[PairColumns]  # of the members, if they are kept


class _Source(NamedTuple):
    """The eddies of one source at one time."""

    rows: Rows
    domain: Domain
    limits: list[Coverage]  # where else there must be data, so that all sources are scored on the same water

    @property
    def coverages(self) -> list[Coverage]:
        """The source's own coverage, and its limits."""
        return [Coverage.of(self.rows, self.domain), *self.limits]


def tally_block(
    blocks_by_source: dict[str, list[Rows]],
    references: list[InBlock],
    at_start: InBlock | None,
    steps: np.ndarray,
    comparison: Comparison,
    settings: TallySettings,
) -> BlockTally:
    """Score the forecast's `steps`, for each of which `references` has the reference. `at_start` is persisted."""
    cells = common_cells(comparison)
    shape = comparison.forecast.grid.shape
    rows_by_source = {name: rows_at_each_time(member_blocks, shape) for name, member_blocks in blocks_by_source.items()}
    eddy_sums, cell_sums, outcomes, kept_pairs = [], [], [], []
    common_area = 0.0
    compared_cells = np.zeros(cells.grid.shape, bool)
    overlaps = False

    for number, (step, (block, place)) in enumerate(zip(steps, references)):
        reference = block[place]
        found = {name: rows[number] for name, rows in rows_by_source.items()}
        sources = _sources(found, reference, at_start, comparison)
        coverage = Coverage.of(sources["members"].rows, comparison.forecast)
        is_common = cells.members_with_data(coverage) > 0
        is_common &= cells.members_with_data(Coverage.of(reference.members, comparison.reference)) > 0
        common_area += cells.area[is_common].sum()
        compared_cells.flat[cells.cell[is_common]] = True
        occurred, is_known = _outcome_in_cells(reference, cells)

        for name, source in sources.items():
            keys = (step, SOURCES.index(name))
            pairs = pair_eddies(source.rows, reference, source.coverages, comparison)
            eddy_sums.append(_with_keys(keys, _sum_eddies(pairs, source, reference, cells, settings.sizes)))
            cell_sums.append(_with_keys(keys, _sum_cells(source, occurred, is_known & is_common, cells)))
            if name == "consensus":
                outcomes.append(_outcomes(pairs, source.rows, reference.eddies, comparison))
            if name == "members":
                overlaps = overlaps or checks.have_place_in_common(pairs, coverage, reference, comparison)
                if settings.keeps_pairs:
                    kept_pairs.append(pair_columns(pairs, source.rows, reference.eddies, step))

    return BlockTally(
        eddies=pd.DataFrame(np.concatenate(eddy_sums), columns=["step", "source", "tile", "size_class", *EDDY_SUMS]),
        cells=pd.DataFrame(np.concatenate(cell_sums), columns=["step", "source", "tile", "bin", *BRIER_SUMS]),
        common_area=common_area,
        outcomes=pd.DataFrame(np.concatenate(outcomes), columns=[*comparison.axes, "polarity", "outcome"]),
        compared_cells=compared_cells,
        overlaps=overlaps,
        pairs=kept_pairs,
    )


def _sources(
    found: dict[str, Rows], reference: ReferenceEddies, at_start: InBlock | None, comparison: Comparison
) -> dict[str, _Source]:
    """Return the sources at one time: those whose eddies were `found`, and those that follow from them."""
    domain = comparison.forecast
    members = found["members"]
    consensus = members
    if members.shape[0] > 1:
        consensus = group_into_eddies(members, domain.grid, comparison.radius, CONSENSUS_PROBABILITY)
    sources = {name: _Source(rows, domain, []) for name, rows in (found | {"consensus": consensus}).items()}
    where_forecast_is = Coverage.of(members, domain).of_any_member()
    if reference.doubts is not None:
        sources["reference"] = _Source(reference.members, comparison.reference, [where_forecast_is])
    if at_start is not None:
        block, place = at_start
        sources["persistence"] = _Source(block[place].members, comparison.reference, [where_forecast_is])
    return sources


def _outcome_in_cells(reference: ReferenceEddies, cells: CommonCells) -> tuple[np.ndarray, np.ndarray]:
    """Say for each cell whether the reference has a core nearby, and whether it is sure of that."""
    domain = cells.comparison.reference
    share, _ = cells.probability(reference.members, domain)
    occurred = share >= SURE - SHARE_MARGIN
    is_known = occurred | (share <= 1 - SURE + SHARE_MARGIN)
    is_known &= cells.members_with_data(Coverage.of(reference.eddies, domain)) > 0
    if reference.doubts is not None:
        is_known &= ~reference.doubts.is_unobserved_at(cells.places.points, cells.comparison)
    return occurred, is_known


def _sum_cells(source: _Source, occurred: np.ndarray, is_scored: np.ndarray, cells: CommonCells) -> np.ndarray:
    """Return rows of a tile, a bin of probability and their `BRIER_SUMS`."""
    probability, members = cells.probability(source.rows, source.domain)
    scored = np.flatnonzero(is_scored & (members > 0))
    sums = brier_sums(
        probability[scored],
        occurred[scored],
        cells.area[scored],
        members=members[scored],
        group=cells.tile[scored],
        group_count=MOST_TILES,
    )
    tile, bin_index = np.nonzero(sums[..., 0])
    return np.column_stack([tile, bin_index, sums[tile, bin_index]])


class _Entries(NamedTuple):
    """Eddies that add a `weight` each to one of `EDDY_SUMS`."""

    tile: np.ndarray
    size_class: np.ndarray
    weight: np.ndarray | None = None


def _sum_eddies(
    pairs: Pairs, source: _Source, reference: ReferenceEddies, cells: CommonCells, sizes: SizeClasses | None
) -> np.ndarray:
    """Return rows of a tile, a size class and their `EDDY_SUMS`."""
    comparison = cells.comparison

    def entries_of(rows: Rows, domain: Domain) -> _Entries:
        size_class = np.full(rows.frame.size, UNKNOWN_SIZE)
        if sizes is not None:
            name = sizes.of_reference if domain is comparison.reference else sizes.of_forecast
            size_class = sizes.of_values(rows.columns[name])
        return _Entries(cells.tile_at(comparison.points(rows)), size_class)

    forecast = entries_of(source.rows, source.domain)
    true = entries_of(reference.eddies, comparison.reference)
    of_pairs = _Entries(pairs.values(forecast.tile, true.tile), pairs.values(forecast.size_class, true.size_class))
    is_hit = pairs.outcome == HIT
    own_class = np.append(forecast.size_class, UNKNOWN_SIZE)[pairs.forecast]
    entries = {
        "hits": of_pairs._replace(weight=is_hit),
        "misses": of_pairs._replace(weight=pairs.outcome == MISS),
        "false_alarms": of_pairs._replace(weight=pairs.outcome == FALSE_ALARM),
        "confirmed": _Entries(of_pairs.tile, own_class, is_hit),
        "distance": of_pairs._replace(weight=np.nan_to_num(pairs.distance)),
        "in_forecast": _Entries(of_pairs.tile, own_class, pairs.outcome != MISS),
        "in_reference": of_pairs._replace(weight=pairs.outcome != FALSE_ALARM),
    }
    if reference.doubts is not None:
        # The pairs leave out the doubtful eddies, without which the two sides' numbers could not be compared.
        in_forecast, in_reference = _weights_in_observed_water(source, reference, comparison)
        entries["in_forecast"] = forecast._replace(weight=in_forecast)
        entries["in_reference"] = entries_of(reference.members, comparison.reference)._replace(weight=in_reference)

    class_count = 1 if sizes is None else sizes.edges.size
    sums = np.zeros((MOST_TILES * class_count, len(EDDY_SUMS)))
    for column, name in enumerate(EDDY_SUMS):
        tile, size_class, weight = entries[name]
        sums[:, column] = np.bincount(tile * class_count + size_class - UNKNOWN_SIZE, weight, len(sums))
    keys = np.flatnonzero(sums.any(axis=1))
    return np.column_stack([keys // class_count, keys % class_count + UNKNOWN_SIZE, sums[keys]])


def _weights_in_observed_water(
    source: _Source, reference: ReferenceEddies, comparison: Comparison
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


def _with_keys(keys: tuple[int, int], rows: np.ndarray) -> np.ndarray:
    return np.column_stack([np.tile(keys, (len(rows), 1)), rows]).astype(float)


def _outcomes(pairs: Pairs, forecast: Rows, reference: Rows, comparison: Comparison) -> np.ndarray:
    names = [*(f"core_{axis}" for axis in comparison.axes), "polarity"]
    columns = [pairs.values(forecast.columns[name], reference.columns[name]) for name in names]
    return np.column_stack([*columns, pairs.outcome])

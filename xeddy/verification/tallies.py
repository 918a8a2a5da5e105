"""Scores every source of a forecast at some times, and returns sums that can be added to those of other times."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from xeddy.core.rows import Rows
from xeddy.statistics.rounding import SHARE_MARGIN
from xeddy.verification import checks
from xeddy.verification.common_cells import MOST_TILES, CommonCells, common_cells
from xeddy.verification.common_ground import Comparison
from xeddy.verification.eddy_sets import rows_at_each_time, take_rows
from xeddy.verification.eddy_sums import EDDY_SUMS, sum_eddies
from xeddy.verification.pair_tables import PairColumns, pair_columns
from xeddy.verification.pairing import Coverage, Pairs, is_covered, pair_eddies
from xeddy.verification.reference import SURE, ReferenceEddies
from xeddy.verification.scoring_rules import BRIER_SUMS, brier_sums
from xeddy.verification.sizes import SizeClasses
from xeddy.verification.sources import SOURCES, Source, all_sources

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
    outcomes: pd.DataFrame  # of the consensus: the `step`, position, `polarity` and `outcome` of each pair or lone eddy
    compared_cells: np.ndarray  # (y, x) flags on the grid of the common cells, for data on both sides at some time
    overlaps: bool
    pairs: list[PairColumns]  # of the members, if they are kept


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
    persisted = None if at_start is None else _look_up(at_start)
    eddy_sums = []
    cell_sums = []
    outcomes = []
    kept_pairs = []
    common_area = 0.0
    compared_cells = np.zeros(cells.grid.shape, bool)
    overlaps = False

    for number, step in enumerate(steps):
        reference = _look_up(references[number])
        found = {name: rows[number] for name, rows in rows_by_source.items()}
        sources = all_sources(found, reference, persisted, comparison)
        coverage = Coverage.of(sources["members"].rows, comparison.forecast)
        is_common = cells.members_with_data(coverage) > 0
        is_common &= cells.members_with_data(Coverage.of(reference.members, comparison.reference)) > 0
        common_area += cells.area[is_common].sum()
        compared_cells.flat[cells.cell[is_common]] = True
        occurred, is_known = _outcome_in_cells(reference, coverage.of_any_member(), cells)

        for name, source in sources.items():
            keys = (step, SOURCES.index(name))
            pairs = pair_eddies(source.rows, reference, source.coverages, comparison)
            eddy_sums.append(_with_keys(keys, sum_eddies(pairs, source, reference, cells, settings.sizes)))
            cell_sums.append(_with_keys(keys, _sum_cells(source, reference, occurred, is_known & is_common, cells)))
            if name == "consensus":
                outcomes.append(_with_keys((step,), _outcomes(pairs, source.rows, reference.eddies, comparison)))
            if name == "members":
                overlaps = overlaps or checks.have_place_in_common(pairs, coverage, reference, comparison)
                if settings.keeps_pairs:
                    kept_pairs.append(pair_columns(pairs, source.rows, reference.eddies, step))

    return BlockTally(
        eddies=pd.DataFrame(np.concatenate(eddy_sums), columns=["step", "source", "tile", "size_class", *EDDY_SUMS]),
        cells=pd.DataFrame(np.concatenate(cell_sums), columns=["step", "source", "tile", "bin", *BRIER_SUMS]),
        common_area=common_area,
        outcomes=pd.DataFrame(np.concatenate(outcomes), columns=["step", *comparison.axes, "polarity", "outcome"]),
        compared_cells=compared_cells,
        overlaps=overlaps,
        pairs=kept_pairs,
    )


def _look_up(in_block: InBlock) -> ReferenceEddies:
    block, place = in_block
    return block[place]


def _probability(source: Source, reference: ReferenceEddies, cells: CommonCells) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of a source's members with a core near each cell, and how many have data there.

    A core beyond the common water may be near a cell within it. It is left out, since the other side cannot have it.
    """
    comparison = cells.comparison
    coverages = [*source.coverages, Coverage.of(reference.eddies, comparison.reference)]
    counts = is_covered(source.rows, source.rows.frame, coverages, comparison)
    return cells.probability(take_rows(source.rows, counts), source.domain)


def _outcome_in_cells(
    reference: ReferenceEddies, where_forecast_is: Coverage, cells: CommonCells
) -> tuple[np.ndarray, np.ndarray]:
    """Say for each cell whether the reference has a core nearby, and whether it is sure of that."""
    domain = cells.comparison.reference
    share, _ = _probability(Source(reference.members, domain, [where_forecast_is]), reference, cells)
    occurred = share >= SURE - SHARE_MARGIN
    is_known = occurred | (share <= 1 - SURE + SHARE_MARGIN)
    is_known &= cells.members_with_data(Coverage.of(reference.eddies, domain)) > 0
    if reference.doubts is not None:
        is_known &= ~reference.doubts.is_unobserved_at(cells.places.points, cells.comparison)
    return occurred, is_known


def _sum_cells(
    source: Source, reference: ReferenceEddies, occurred: np.ndarray, is_scored: np.ndarray, cells: CommonCells
) -> np.ndarray:
    """Return rows of a tile, a bin of probability and their `BRIER_SUMS`."""
    probability, members = _probability(source, reference, cells)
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


def _with_keys(keys: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
    """Put the same keys before each of some rows."""
    return np.column_stack([np.tile(keys, (len(rows), 1)), rows]).astype(float)


def _outcomes(pairs: Pairs, forecast: Rows, reference: Rows, comparison: Comparison) -> np.ndarray:
    """Return rows of the position, the polarity and the outcome of each pair or lone eddy."""
    names = [*(f"core_{axis}" for axis in comparison.axes), "polarity"]
    columns = [pairs.values(forecast.columns[name], reference.columns[name]) for name in names]
    return np.column_stack([*columns, pairs.outcome])

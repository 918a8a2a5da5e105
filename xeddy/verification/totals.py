"""The sums of a whole verification, which take the same room however many eddies and members went into them.

They are kept in two ways, for the two ways in which `resampling.py` resamples them: by time, which for forecasts is
their start, and by **patch**, which is a tile of the area during one season.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from xeddy.core.units import DAY
from xeddy.verification.sources import SOURCES, flag_of
from xeddy.verification.tallies import BlockTally

# The report's map shows at most so many pairs and lone eddies.
MOST_OUTCOMES = 4000
# Few eddies stay in one tile for longer than this many seconds.
_SEASON = 90 * DAY
# A long record has more patches than are needed, so several share a number. Each season moves the numbers on.
_PATCH_COUNT = 64
_PATCH_SHIFT_PER_SEASON = 17
_KEYS = ("unit", "lead", "source", "comparable", "size_class", "bin")


class StepLabels(NamedTuple):
    """What each step of one forecast is counted under."""

    seconds: np.ndarray  # since the verification's first time
    unit: np.ndarray  # in seconds too: the forecast's start, or for a plain record the step's own time
    lead: np.ndarray  # in days, and 0 for a plain record
    is_persisted_map: np.ndarray  # whether the step is judged by the very map of the reference that is persisted


class Totals(NamedTuple):
    """Tables of sums with the keys `unit`, `lead`, `source` and `comparable`, and what the report's map needs.

    `comparable` holds the flags of all the sources that can be compared with each other at the times of a row.
    """

    eddies_by_time: pd.DataFrame
    eddies_by_patch: pd.DataFrame
    cells_by_time: pd.DataFrame
    cells_by_patch: pd.DataFrame
    outcomes: pd.DataFrame  # a sample of those of `BlockTally`
    compared_cells: np.ndarray
    common_area: float
    overlaps: bool
    step_count: int

    @classmethod
    def of_block(cls, tally: BlockTally, labels: StepLabels, steps: np.ndarray) -> Self:
        """Return the totals of one block of a forecast, which holds these of its `steps`."""
        comparable = _comparable_sources(tally, labels)
        eddies_by_time, eddies_by_patch = _by_time_and_by_patch(tally.eddies, labels, comparable)
        cells_by_time, cells_by_patch = _by_time_and_by_patch(tally.cells, labels, comparable)
        return cls(
            eddies_by_time=eddies_by_time,
            eddies_by_patch=eddies_by_patch,
            cells_by_time=cells_by_time,
            cells_by_patch=cells_by_patch,
            outcomes=_first_outcomes([_with_ranks(tally.outcomes, labels)]),
            compared_cells=tally.compared_cells,
            common_area=tally.common_area,
            overlaps=tally.overlaps,
            step_count=steps.size,
        )

    @classmethod
    def joined(cls, parts: Sequence["Totals"]) -> Self:
        """Add up the totals of several blocks. If the grid changes among them, the map keeps the first."""
        grid_shape = parts[0].compared_cells.shape
        compared_cells = [part.compared_cells for part in parts if part.compared_cells.shape == grid_shape]
        return cls(
            eddies_by_time=_summed([part.eddies_by_time for part in parts]),
            eddies_by_patch=_summed([part.eddies_by_patch for part in parts]),
            cells_by_time=_summed([part.cells_by_time for part in parts]),
            cells_by_patch=_summed([part.cells_by_patch for part in parts]),
            outcomes=_first_outcomes([part.outcomes for part in parts]),
            compared_cells=np.any(compared_cells, axis=0),
            common_area=sum(part.common_area for part in parts),
            overlaps=any(part.overlaps for part in parts),
            step_count=sum(part.step_count for part in parts),
        )

    def where_comparable(self, source: str, other: str) -> Self:
        """Return the sums of two sources, at the times at which they can be compared."""
        both = flag_of(source) | flag_of(other)
        numbers = [SOURCES.index(source), SOURCES.index(other)]

        def kept(table: pd.DataFrame) -> pd.DataFrame:
            return table[table["source"].isin(numbers) & ((table["comparable"] & both) == both)]

        return self._replace(
            eddies_by_time=kept(self.eddies_by_time),
            eddies_by_patch=kept(self.eddies_by_patch),
            cells_by_time=kept(self.cells_by_time),
            cells_by_patch=kept(self.cells_by_patch),
        )

    def to_arrays(self) -> dict[str, Any]:
        """Return the totals as named arrays, for a checkpoint."""
        entries = self._asdict().items()
        return {name: value.to_records(index=False) if hasattr(value, "columns") else value for name, value in entries}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """Return the totals that `to_arrays` gave."""
        entries: dict[str, Any] = {
            name: pd.DataFrame(array) if array.dtype.names else array[()] for name, array in arrays.items()
        }
        return cls(**entries)


def _comparable_sources(tally: BlockTally, labels: StepLabels) -> np.ndarray:
    """Return for each step of a forecast the flags of the sources that a block has scored then."""
    flags = np.array([flag_of(source) for source in SOURCES])
    comparable = np.zeros(labels.lead.size, int)
    for table in (tally.eddies, tally.cells):
        np.bitwise_or.at(comparable, table["step"].to_numpy(int), flags[table["source"].to_numpy(int)])
    # A daily mean has a lead of half a day, at which persistence is still the reference itself.
    comparable[labels.is_persisted_map] &= ~flag_of("persistence")
    return comparable


def _by_time_and_by_patch(
    table: pd.DataFrame, labels: StepLabels, comparable: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sum one of a block's tables in the two ways, with a unit and a lead in place of its step and its tile."""
    step = table["step"].to_numpy(int)
    season = labels.seconds[step] // _SEASON
    patch = (table["tile"] + _PATCH_SHIFT_PER_SEASON * season) % _PATCH_COUNT
    table = table.drop(columns=["step", "tile"]).assign(lead=labels.lead[step], comparable=comparable[step])
    return _summed([table.assign(unit=labels.unit[step])]), _summed([table.assign(unit=patch)])


def _summed(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    keys = [key for key in _KEYS if key in tables[0]]
    return pd.concat(tables).groupby(keys, as_index=False).sum()


def _with_ranks(outcomes: pd.DataFrame, labels: StepLabels) -> pd.DataFrame:
    """Give each outcome a rank in the sample, which is scrambled from its place and time, and so ignores the blocks."""
    step = outcomes["step"].to_numpy(int)
    outcomes = outcomes.drop(columns="step")
    with_times = outcomes.assign(seconds=labels.seconds[step], lead=labels.lead[step])
    return outcomes.assign(rank=pd.util.hash_pandas_object(with_times, index=False).to_numpy(float))


def _first_outcomes(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables).nsmallest(MOST_OUTCOMES, "rank").reset_index(drop=True)

"""The options of tracking, checked and in SI."""

from typing import NamedTuple, Self

from xeddy.core import units
from xeddy.core.grid import Grid
from xeddy.errors import InputError, one_of, whole_number

# Per day. Outlines that overlap are evidence of their own, so then the distance only has to rule out wild jumps.
USUAL_MAX_DISTANCE = {"distance": 10e3, "overlap": 40e3}
USUAL_MIN_OVERLAP = 0.05


class Rules(NamedTuple):
    linking: str
    max_gap: int
    max_distance: float
    min_overlap: float | None  # given when linking by overlap

    @classmethod
    def from_options(
        cls, grid: Grid, linking: str, max_distance: units.Length | None, min_overlap: float | None, max_gap: int
    ) -> Self:
        one_of(linking, "linking", USUAL_MAX_DISTANCE)
        distance = USUAL_MAX_DISTANCE[linking]
        if max_distance is not None:
            distance = units.metres(max_distance, "max_distance", cell=grid.cell_size)
        if linking == "overlap":
            given = USUAL_MIN_OVERLAP if min_overlap is None else min_overlap
            min_overlap = units.quantity(given, "1", "min_overlap", example="0.05")
            if min_overlap > 1:
                raise InputError(f"min_overlap is a share, so it cannot be {given}. Give one like 0.05.")
        elif min_overlap is not None:
            raise InputError(f'min_overlap does not apply to linking="{linking}". Drop it.')
        return cls(linking, whole_number(max_gap, "max_gap", minimum=0), distance, min_overlap)

    @property
    def plausible_distance(self) -> float:
        """How far an eddy is likely to move in a day, at most."""
        if self.linking == "overlap":
            return min(self.max_distance, USUAL_MAX_DISTANCE["distance"])
        return self.max_distance

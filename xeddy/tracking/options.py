"""The options of tracking, checked and converted to SI units."""

from typing import NamedTuple, Self

from xeddy.core import units
from xeddy.core.grid import Grid
from xeddy.core.scale_checks import length_on_grid
from xeddy.errors import InputError, one_of, whole_number

# In metres per day, for each way of linking. Outlines that overlap are evidence in themselves, so then the distance
# only has to rule out wild jumps.
DEFAULT_MAX_DISTANCE = {"distance": 10e3, "overlap": 40e3}
DEFAULT_MIN_OVERLAP = 0.05


class TrackingOptions(NamedTuple):
    """How cores are linked into tracks. A tracked catalog stores each field as an attribute of the same name."""

    linking: str  # "distance" or "overlap"
    max_gap: int  # the number of steps in a row for which an eddy may go unseen
    max_distance: float  # how far a core may move, in metres per day
    min_overlap: float | None  # the least intersection over union of two outlines; None when linking by distance

    @classmethod
    def from_arguments(
        cls, grid: Grid, linking: str, max_distance: units.Length | None, min_overlap: float | None, max_gap: int
    ) -> Self:
        """Check the user's arguments of `track`, and fill in the defaults."""
        one_of(linking, "linking", DEFAULT_MAX_DISTANCE)
        if max_distance is None:
            metres_per_day = DEFAULT_MAX_DISTANCE[linking]
        else:
            metres_per_day = length_on_grid(max_distance, "max_distance", grid, default=DEFAULT_MAX_DISTANCE[linking])
        if linking == "overlap":
            min_overlap = _checked_overlap(DEFAULT_MIN_OVERLAP if min_overlap is None else min_overlap)
        elif min_overlap is not None:
            raise InputError(f'min_overlap does not apply to linking="{linking}". Drop it.')
        return cls(linking, whole_number(max_gap, "max_gap", minimum=0), metres_per_day, min_overlap)

    @property
    def by_overlap(self) -> bool:
        """Whether eddies are linked by the overlap of their outlines, which also finds splits and merges."""
        return self.linking == "overlap"

    @property
    def plausible_distance(self) -> float:
        """The furthest that an eddy is likely to move in a day, in metres.

        When linking by overlap, `max_distance` is only a loose bound, so this is at most the default for "distance".
        """
        if self.by_overlap:
            return min(self.max_distance, DEFAULT_MAX_DISTANCE["distance"])
        return self.max_distance


def _checked_overlap(min_overlap: float) -> float:
    """Return the user's `min_overlap` as a number above 0 and up to 1, or refuse it."""
    share = units.quantity(min_overlap, "1", "min_overlap", example="0.05")
    if share > 1:
        raise InputError(f"min_overlap is a share, so it cannot be {min_overlap}. Give one like 0.05.")
    return share

"""Works out from a tracked catalog where and when a birth or a death would have been recorded.

Tracking decides that only for the first and the last core of a track (see `xeddy.tracking.censoring`). Here its rule is
applied to any place and time, from the catalog's grid, its `water` and the options in its attributes.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.core.steps import TimeSteps, time_steps_of
from xeddy.tracking.censoring import Sight
from xeddy.tracking.options import TrackingOptions


class TrackingRule(NamedTuple):
    """How the eddies of a catalog were looked for from one time to the next."""

    grid: Grid
    steps: TimeSteps  # of the whole record
    max_gap: int
    # How many metres an eddy may move in a day. It is None if places are unknown, or if the tracks come from elsewhere,
    # as an atlas's do. Then only the time says whether a birth or a death was seen.
    metres_per_day: float | None

    @classmethod
    def of_catalog(cls, chunked: xr.Dataset, grid: Grid) -> Self:
        """Read the rule from the attributes of a chunked catalog."""
        attrs = chunked.attrs
        max_gap = int(attrs.get("max_gap", 0))
        steps = time_steps_of(chunked, max_gap, warn=False)
        metres_per_day = None
        if "max_distance" in attrs and all(name in chunked for name in schema.position_columns(grid)):
            options = TrackingOptions(attrs.get("linking", "distance"), max_gap, float(attrs["max_distance"]), None)
            metres_per_day = options.plausible_distance
        return cls(grid, steps, min(max_gap, steps.days.size), metres_per_day)


class Frames(NamedTuple):
    """What a block's neighbours need to know of its frames. Every array is on (member, time, ...)."""

    water: np.ndarray  # packed
    all_tracks_break: np.ndarray  # whether the frame has cores, and each is the censored end of its track

    @classmethod
    def of_block(cls, rows: Rows, rule: TrackingRule) -> Self:
        """Summarize rows that have the columns `age`, `lifetime` and `end_censored`."""
        frame_count = rows.shape[0] * rows.shape[1]
        breaks = rows.columns["end_censored"] & (rows.columns["age"] == rows.columns["lifetime"])
        core_count = np.bincount(rows.frame, minlength=frame_count)
        all_tracks_break = (core_count > 0) & (np.bincount(rows.frame[breaks], minlength=frame_count) == core_count)
        return cls(rows.water(rule.grid.shape), all_tracks_break.reshape(rows.shape))


class Visibility:
    """Says where one member's births and deaths would have been recorded, at the times of one block."""

    def __init__(self, nearby: Sequence[Frames], member: int, first_step: int, rule: TrackingRule) -> None:
        """`nearby` holds the block and `max_gap + 1` or more times on each side. It begins at `first_step`."""
        water = np.concatenate([frames.water[member] for frames in nearby])
        all_tracks_break = np.concatenate([frames.all_tracks_break[member] for frames in nearby])
        steps = rule.steps.part(slice(first_step, first_step + len(water)))
        # The holes that tracking found among the long steps show only in that every track ends there.
        steps = steps.with_holes(steps.follows_long_step & np.append(False, all_tracks_break[:-1]))
        has_data = water.max(axis=1) > 0
        has_data_before, has_data_after = steps.surrounded_by_data(has_data, rule.max_gap + 1)

        self._first_step = first_step
        self._metres_per_day = rule.metres_per_day
        self._follows_a_time = np.append(False, np.diff(steps.stretch) == 0)
        self._shows_births = has_data_before
        self._shows_deaths = has_data & has_data_after
        self._sight = Sight(rule.grid, water, (rule.metres_per_day or 0.0) * steps.elapsed(rule.max_gap))

    def follows_a_time(self, step: np.ndarray) -> np.ndarray:
        """Say for each of these steps of the record whether it comes after another, with no hole between."""
        return self._follows_a_time[step - self._first_step]

    def shows_death(self, step: np.ndarray, points: np.ndarray, previous: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Say for each core whether its track would count as dead if it ended there. `previous` is the core before."""
        frame = step - self._first_step
        if self._metres_per_day is None:
            return self._shows_deaths[frame]
        return self._shows_deaths[frame] & ~self._sight.loses(frame, points, previous, radius, looking_back=False)

    def shows_birth(self, step: np.ndarray, points: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Say for each first core whether it counts as a birth, whatever comes of its track.

        `start_censored` cannot say that. It also marks a track whose first move leads away from land or ice, and a
        track that dies at once has no such move. So here a day's move in any direction must stay clear of them.
        """
        frame = step - self._first_step
        if self._metres_per_day is None:
            return self._shows_births[frame]
        is_unseen = self._sight.loses(frame, points, points, radius, looking_back=True)
        is_unseen |= self._sight.is_near_no_data(frame, points, self._metres_per_day)
        return self._shows_births[frame] & ~is_unseen

"""Which steps of one forecast are scored, against which steps of the reference, and in which spans of time."""

from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from xeddy.core import times
from xeddy.verification import leads
from xeddy.verification.common_ground import CommonSteps, common_steps
from xeddy.verification.eddy_sets import EddySet
from xeddy.verification.totals import StepLabels

# A span has about this many cells in all its frames, and at most this many blocks and times.
_CELLS_PER_SPAN = 2**28
_BLOCKS_PER_SPAN = 1000
_TIMES_PER_SPAN = 100


class Schedule(NamedTuple):
    """The place in time of one start's forecast, or of a plain record."""

    steps: CommonSteps
    labels: StepLabels
    start_in_reference: int | None  # the reference's step at the start, if it has one

    @classmethod
    def of_record(cls, time: xr.DataArray, reference_time: xr.DataArray, first_seconds: float) -> Self:
        """Schedule a plain record. `first_seconds` is the verification's first time."""
        seconds = times.in_seconds(time) - first_seconds
        labels = StepLabels(seconds, unit=seconds, lead=np.zeros(time.size), is_persisted_map=np.zeros(time.size, bool))
        return cls(common_steps(time, reference_time), labels, None)

    @classmethod
    def of_forecast(
        cls, start: Hashable, time: xr.DataArray, reference_time: xr.DataArray, first_seconds: float
    ) -> Self:
        """Schedule a forecast, which is scored from its `start` on."""
        elapsed = leads.seconds_after_start(start, time)
        after_start = np.flatnonzero(elapsed >= 0)
        steps = common_steps(time[after_start], reference_time)
        steps = steps._replace(forecast=after_start[steps.forecast])
        at_start = common_steps(leads.time_of_start(elapsed, time), reference_time).reference

        is_persisted_map = np.zeros(time.size, bool)
        is_persisted_map[steps.forecast] = np.isin(steps.reference, at_start)
        seconds = times.in_seconds(time) - first_seconds
        start_seconds = np.full(time.size, seconds[0] - elapsed[0])
        labels = StepLabels(seconds, start_seconds, leads.as_leads(elapsed, time), is_persisted_map)
        return cls(steps, labels, int(at_start[0]) if at_start.size else None)

    def spans(self, members: EddySet) -> list[list[slice]]:
        """Cut `steps` into the blocks of the `members`, and group consecutive blocks into spans that fit in memory."""
        ny, nx = members.domain.grid.shape
        most_times = min(_TIMES_PER_SPAN, _CELLS_PER_SPAN // (members.member_count * ny * nx))
        most_blocks = _BLOCKS_PER_SPAN // len(members.catalog["polarity"].chunksizes["member"])
        spans: list[list[slice]] = []
        for block in members.in_blocks(self.steps.forecast):
            if spans and len(spans[-1]) < most_blocks and block.stop - spans[-1][0].start <= most_times:
                spans[-1].append(block)
            else:
                spans.append([block])
        return spans

"""What two sets of eddies have in common: their times, and a way to measure distances between their places."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from xeddy.core import intervals, time_matching, times, units
from xeddy.core.catalog import positions_in
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.core.time_matching import NO_STEP
from xeddy.errors import InputError
from xeddy.io.grids.description import describe_extent
from xeddy.statistics.rounding import DISTANCE_MARGIN
from xeddy.verification.eddy_sets import Domain, EddySet

# Maps of different days are never compared, however long the steps of their records are.
_LESS_THAN_A_DAY = 0.99 * units.DAY


class CommonSteps(NamedTuple):
    """The steps at which two records are compared, one to one and in order of time."""

    forecast: np.ndarray
    reference: np.ndarray


def common_steps(forecast: xr.DataArray, reference: xr.DataArray) -> CommonSteps:
    """Pair the steps of two time axes one to one, by the rule of `core/time_matching.py`.

    So one hour of an hourly record is compared with a daily map, and one day of a daily record with a weekly map.
    """
    # A day asks for an hour within it, and not an hour for the nearest midnight.
    if _usual_length(forecast) > _usual_length(reference):
        in_forecast, in_reference = _one_to_one(forecast, reference)
    else:
        in_reference, in_forecast = _one_to_one(reference, forecast)
    order = np.argsort(forecast.values[in_forecast], kind="stable")
    return CommonSteps(in_forecast[order], in_reference[order])


def _usual_length(time: xr.DataArray) -> float:
    """Return the seconds that a step usually stands for. Dates at midnight stand for their days."""
    if times.calendar_of(time) is None:
        return 0.0
    steps = intervals.of_steps(time)
    are_days = not steps.length.any() and not np.any(steps.start % units.DAY)
    return units.DAY if are_days else float(np.median(steps.length))


def _one_to_one(asking: xr.DataArray, record: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps of `asking` that have an answer in `record`, and those answers, each of which serves once."""
    answer = time_matching.match_steps(record, asking)
    is_close = time_matching.match_steps(record, asking, _LESS_THAN_A_DAY) != NO_STEP
    asked = np.flatnonzero((answer != NO_STEP) & is_close)
    # Of several steps with one answer, that answer keeps the one that it would ask for itself.
    is_mutual = time_matching.match_steps(asking, record)[answer[asked]] == asked
    asked = asked[np.argsort(~is_mutual, kind="stable")]
    answers, first = np.unique(answer[asked], return_index=True)
    return asked[first], answers


def no_common_time(title: str, forecast: str, reference: EddySet) -> InputError:
    """Return the error for records that share no time. `forecast` describes the times of the side called `title`."""
    return InputError(
        f"There is no time in common: {title} covers {forecast}, and {reference.title} covers "
        f"{intervals.describe(reference.catalog['time'])}. Give records that share a day. If the times of one are no "
        "dates, open it with time_origin=."
    )


def no_common_place(forecast: EddySet, reference: EddySet) -> InputError:
    """Return the error for two sides that have no data at the same place and time."""
    return InputError(
        f"There is no place in common at the times that both have: {_describe_places(forecast)}, and "
        f"{_describe_places(reference)}. Check the regions, the land and the signs of the coordinates."
    )


def _describe_places(eddies: EddySet) -> str:
    if eddies.table is None:
        return f"{eddies.title} covers {describe_extent(eddies.domain.grid)}"
    ranges = [
        f"{axis} {float(values.min()):.6g} to {float(values.max()):.6g}"
        for axis, values in positions_in(eddies.catalog).items()
    ]
    return f"{eddies.title} has eddies in {', '.join(ranges)}"


@dataclass(frozen=True, eq=False)
class Comparison:
    """The domains of both sides, and how near two cores must be to count as one eddy."""

    forecast: Domain
    reference: Domain
    surface: Grid  # the sphere or the plane on which distances are measured; its cells do not matter
    radius: float  # in metres

    @classmethod
    def of(cls, forecast: EddySet, reference: EddySet, radius: units.Length) -> Self:
        """Find the surface on which both sides lie, and read the user's `radius`."""
        sides = (forecast, reference)
        grids = [side.domain.grid for side in sides]
        # A periodic grid comes first, since only it knows that distances wrap around.
        surface = max(grids, key=lambda grid: grid.periods.any())
        if not all(grid.on_sphere for grid in grids):
            if not all("core_x" in side.catalog for side in sides):
                with_degrees, without = sides if grids[0].on_sphere else sides[::-1]
                raise InputError(
                    f"The places cannot be compared: {with_degrees.title} has longitudes and latitudes, and "
                    f"{without.title} lies on a plane. Give both the same kind of coordinates."
                )
            surface = surface.as_plane()
        # A bare number far below a cell gets a warning. Finding the cells' size takes as long as pairing does.
        cell_sizes = [side.domain.grid.cell_size for side in sides if side.domain.has_edges and units.is_bare(radius)]
        metres = units.metres(radius, "radius", cell=min(cell_sizes, default=None))
        return cls(forecast.domain, reference.domain, surface, metres)

    def __dask_tokenize__(self) -> tuple[object, ...]:
        domains = (self.forecast.__dask_tokenize__(), self.reference.__dask_tokenize__())
        return domains, self.surface.on_sphere, self.radius

    @property
    def axes(self) -> tuple[str, str]:
        """The coordinates that mean the same on both sides. The x and y of two map projections do not."""
        return ("lon", "lat") if self.surface.on_sphere else ("x", "y")

    @property
    def chord(self) -> float:
        """The radius, as the length of a straight line between points."""
        return self.surface.chord(self.radius) * DISTANCE_MARGIN

    def positions(self, rows: Rows) -> dict[str, np.ndarray]:
        """Return the positions of either side's cores, in the common coordinates."""
        return {axis: rows.columns[f"core_{axis}"].astype(float) for axis in self.axes}

    def points(self, rows: Rows) -> np.ndarray:
        """Return either side's cores as (core, 3) points."""
        return self.surface.points(self.positions(rows))

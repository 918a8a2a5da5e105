"""The x and y axes of the standard grid, how they map onto the input's, and how a region cuts them.

`grids/__init__.py` defines the standard grid, a map and a plane. The *seam* of a periodic axis is where its ends meet.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import alignment, units
from xeddy.errors import InputError

SMALLEST_SIDE = 3  # the fewest cells that a grid may have along an axis


class Axis(NamedTuple):
    """One horizontal axis of the standard grid."""

    values: np.ndarray  # ascending
    source: np.ndarray  # the index of each cell along the input's dim
    period: float | None = None  # None unless the axis wraps around
    uncut_size: int | None = None  # the number of cells of the periodic axis that this one was cut from, if any

    def cut_to(self, inside: np.ndarray) -> "Axis":
        """Return the shortest unbroken stretch of the axis that covers all cells where `inside` is true.

        On a periodic axis the stretch may cross the seam, and its values then go on ascending past it.
        """
        kept = np.flatnonzero(inside)
        if not kept.size:
            return Axis(self.values[:0], self.source[:0])
        if inside.all():
            return self
        if self.period is None:
            stretch = np.arange(kept[0], kept[-1] + 1)
            return Axis(self.values[stretch], self.source[stretch])
        size = inside.size
        before_widest_gap = np.argmax(np.diff(kept, append=kept[0] + size))
        first = kept[(before_widest_gap + 1) % kept.size]
        last = kept[before_widest_gap]
        if last < first:
            last += size
        turns, stretch = np.divmod(np.arange(first, last + 1), size)
        return Axis(self.values[stretch] + turns * self.period, self.source[stretch], uncut_size=size)

    def as_coordinate(self, name: str, unit: str, long_name: str) -> xr.Variable:
        """Return the axis as the coordinate "x" or "y", with its period in the attribute `modulo`."""
        attrs: dict[str, str | float] = {"axis": name.upper(), "units": unit, "long_name": long_name}
        if self.period:
            attrs["modulo"] = float(self.period)
        return xr.Variable(name, self.values, attrs)


class Geometry(NamedTuple):
    """The standard grid, on which y lies a quarter turn anticlockwise from x."""

    y: Axis
    x: Axis
    coords: dict[str, xr.Variable]  # the ensemble's horizontal coordinates
    is_mirrored: bool = False  # whether the rows were reversed to achieve that turn, which changes the sign of v


def sorted_axis(values: np.ndarray, name: Hashable) -> Axis:
    """Return the 1-D coordinate `name` as an ascending axis, and refuse repeated or missing values."""
    order = np.argsort(values)
    if not (np.diff(values[order]) > 0).all():
        raise InputError(f"The coordinate '{name}' has repeated or missing values. Drop or mend them.")
    steps = np.diff(values[order])
    steps_beside = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
    if steps.size > 1 and (steps < alignment.TOLERANCE_IN_CELLS * steps_beside).any():
        raise interleaved_error(name)
    return Axis(values[order], order)


def interleaved_error(name: Hashable) -> InputError:
    """Return the error for an axis that has its places twice, each with a part of the data."""
    return InputError(
        f"The coordinate '{name}' has repeated values, up to rounding or whole turns, as xarray leaves them when it "
        "joins grids that differ in that way. Give the files to xeddy.open_ensemble, which joins them on one grid."
    )


def take_cells(values: np.ndarray, y: Axis, x: Axis) -> np.ndarray:
    """Return a (y, x) array of the input on the cells of the standard grid."""
    return values[np.ix_(y.source, x.source)]


def inside_degrees(lon: np.ndarray, lat: np.ndarray, region: Sequence[units.Length]) -> tuple[np.ndarray, np.ndarray]:
    """Return which longitudes, and which latitudes, lie in the region (west, east, south, north)."""
    try:
        west, east, south, north = (float(bound) for bound in region)
    except ValueError as error:
        raise InputError(f"On this grid, region={region} must be four numbers in degrees.") from error
    width = 360.0 if east - west >= 360 else (east - west) % 360
    return (lon - west) % 360 <= width, (lat >= south) & (lat <= north)


def region_is_in_degrees(region: Sequence[units.Length]) -> bool:
    """Say whether a region on a map is in degrees, and not in lengths: its bounds are plain numbers within 360 of 0."""
    try:
        return all(abs(float(bound)) <= 360 for bound in region)
    except ValueError:
        return False


def cut_to_degrees(
    y: Axis, x: Axis, lon: np.ndarray, lat: np.ndarray, region: Sequence[units.Length]
) -> tuple[Axis, Axis]:
    """Cut the axes to the box of cells around a region in degrees. `lon` and `lat` are the input's, on (y, x)."""
    lon_inside, lat_inside = inside_degrees(take_cells(lon, y, x), take_cells(lat, y, x), region)
    inside = lon_inside & lat_inside
    return cut_axes(y, x, inside.any(axis=1), inside.any(axis=0), region)


def cut_to_lengths(y: Axis, x: Axis, region: Sequence[units.Length]) -> tuple[Axis, Axis]:
    """Cut axes in metres to a region that is given in lengths along them."""
    west, east, south, north = (units.metres(bound, "region", sign="any") for bound in region)
    rows_inside = (y.values >= south) & (y.values <= north)
    columns_inside = (x.values >= west) & (x.values <= east)
    return cut_axes(y, x, rows_inside, columns_inside, region)


def cut_axes(
    y: Axis, x: Axis, rows_inside: np.ndarray, columns_inside: np.ndarray, region: Sequence[units.Length]
) -> tuple[Axis, Axis]:
    """Cut the axes to the rows and columns that lie in `region`, and refuse a region with too few of them."""
    y = y.cut_to(rows_inside)
    x = x.cut_to(columns_inside)
    if min(y.values.size, x.values.size) < SMALLEST_SIDE:
        raise InputError(
            f"region={region} holds {y.values.size} x {x.values.size} cells of the grid. Give "
            "(west, east, south, north) that overlaps it, in degrees, or in metres on a plane."
        )
    return y, x

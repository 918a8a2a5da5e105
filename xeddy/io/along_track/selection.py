"""Cuts along-track data to the surroundings of a region and a span of time, one file after another."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from xeddy.core import times, units
from xeddy.core.earth import EARTH_RADIUS
from xeddy.errors import InputError
from xeddy.io.grids.overrides import check_region

# A map uses the observations up to so many metres and seconds outside it.
DISTANCE_BEYOND = 300e3
TIME_BEYOND = 45 * units.DAY
# A map's last cells may reach past the region's eastern and northern sides. They are taken to be at most so many
# degrees wide and high where the map is not yet known.
_LARGEST_USUAL_CELL = (1.0, 1.0)
# These degrees keep rounding from cutting an observation that lies just at the limit.
_SLACK = 0.01

# The western, eastern, southern and northern side, in degrees.
Region = tuple[float, float, float, float]


def read_region(region: Sequence[units.Length]) -> Region:
    """Return the option `region` as four numbers, or refuse it if it is no part of the Earth."""
    check_region(region)
    try:
        west, east, south, north = map(float, region)
    except (ValueError, TypeError) as error:
        raise InputError(f"region={region} must be four numbers in degrees: west, east, south, north.") from error
    if not (-90 <= south < north <= 90 and max(abs(west), abs(east)) <= 720 and west != east):
        raise InputError(f"region={region} is no part of the Earth. Give west, east, south and north, in degrees.")
    return west, east, south, north


def width_of(region: Region) -> float:
    """Return the degrees of longitude that a region spans, eastward from its western side."""
    west, east, _, _ = region
    width = (east - west) % 360
    return 360.0 if width == 0 or east - west >= 360 else width


@dataclass(frozen=True)
class Selection:
    """The observations that a map of a region and a span of time can use. None leaves that side open.

    Attributes
    ----------
    region
        The map's sides.
    start, end
        The map's first and last time, as the user gave them.
    cell
        The width and the height of the map's cells, in degrees.
    keeps_extent
        Whether a few observations are kept from further away, so that the result has the days and the degrees that the
        whole input has. A map takes from those the sides that the user left open.
    """

    region: Region | None = None
    start: times.Date | None = None
    end: times.Date | None = None
    cell: tuple[float, float] = _LARGEST_USUAL_CELL
    keeps_extent: bool = False

    def __post_init__(self) -> None:
        first, last = self._span()
        if first > last:
            raise InputError(f"start={self.start!r} is later than end={self.end!r}. Give start= before end=.")

    @property
    def is_everything(self) -> bool:
        """Whether neither a region nor a time is given."""
        return self.region is None and self.start is None and self.end is None

    def describe(self) -> str:
        """Return the selection in words that can follow "lies", as in "within 45 days of start='2021-03'"."""
        phrases = []
        if self.region is not None:
            phrases.append(
                "within about {:g} km of region=({:g}, {:g}, {:g}, {:g})".format(DISTANCE_BEYOND / 1e3, *self.region)
            )
        bounds = [f"{name}={date}" for name, date in (("start", self.start), ("end", self.end)) if date is not None]
        if bounds:
            phrases.append(f"within {TIME_BEYOND / units.DAY:g} days of the span with {' and '.join(bounds)}")
        return " and ".join(phrases)

    def is_outside(self, places: pd.DataFrame) -> np.ndarray:
        """Flag the rows whose `time`, `lon` or `lat` is too far away. A missing one is not."""
        first, last = self._span()
        margin = np.timedelta64(int(TIME_BEYOND), "s")
        seconds = places["time"].to_numpy().astype("datetime64[s]")
        is_outside = (seconds < first - margin) | (seconds > last + margin)
        if self.region is None:
            return is_outside

        west, _, south, north = self.region
        cell_width, cell_height = self.cell
        north += cell_height
        reach = np.degrees(2 * np.arcsin(DISTANCE_BEYOND / 2 / EARTH_RADIUS)) + _SLACK
        lat = places["lat"].to_numpy()
        is_outside |= (lat < south - reach) | (lat > north + reach)
        most_poleward = max(abs(south), abs(north))
        if most_poleward + reach >= 90:
            # What is near the pole is near every meridian.
            return is_outside
        reach_in_lon = np.degrees(np.arcsin(np.sin(np.radians(reach)) / np.cos(np.radians(most_poleward))))
        east_of_western_limit = (places["lon"].to_numpy() - west + reach_in_lon) % 360
        return is_outside | (east_of_western_limit > width_of(self.region) + cell_width + 2 * reach_in_lon)

    def _span(self) -> tuple[np.datetime64, np.datetime64]:
        """Return the first and the last second of the span. An open side is far beyond any observation."""
        try:
            first, _ = times.read_period("0001" if self.start is None else self.start)
            _, last = times.read_period("9999" if self.end is None else self.end)
        except (ValueError, TypeError) as error:
            raise InputError(
                f'Cannot read start={self.start!r}, end={self.end!r} as dates. Write them like "2021-01-15".'
            ) from error
        return np.datetime64(first.to_datetime64(), "s"), np.datetime64(last.to_datetime64(), "s")


@dataclass
class Cut:
    """Applies a selection to one table after another, and remembers what it must of those that have passed.

    Every DataFrame here has the columns `time`, `lon` and `lat`.
    """

    selection: Selection
    # The days and the whole degrees of which an observation has been kept, under the names that `_marks` gives.
    _kept_marks: dict[str, np.ndarray] = field(default_factory=dict)
    # The least and the greatest time, longitude and latitude of each table that had nothing in the selection.
    _bounds: list[pd.DataFrame] = field(default_factory=list)

    def needs(self, places: pd.DataFrame) -> bool:
        """Say whether any observation at these times and places would be kept, so that the heights must be read."""
        places = places.dropna()
        if not self.selection.is_outside(places).all():
            return True
        self._record_bounds(places)
        marks_by_name = self._marks(places)
        return any(not np.isin(marks, self._kept_marks.get(name, ())).all() for name, marks in marks_by_name.items())

    def keep(self, observations: pd.DataFrame) -> pd.DataFrame:
        """Return the rows for which `is_selected` is true, and those that the extent needs, if it is kept.

        The extent needs the first observation of each day and whole degree that no earlier table had.
        """
        is_kept = observations["is_selected"].to_numpy(copy=True)
        if not is_kept.any():
            self._record_bounds(observations)
        for name, marks in self._marks(observations).items():
            known_marks = self._kept_marks.get(name, np.empty(0))
            is_new = ~pd.Series(marks).duplicated().to_numpy() & ~np.isin(marks, known_marks)
            self._kept_marks[name] = np.append(known_marks, marks[is_new])
            is_kept |= is_new
        return observations[is_kept]

    def describe_rest(self) -> str:
        """Return a sentence that says where and when the tables lie that had nothing in the selection."""
        if not self._bounds:
            return "Nothing lies elsewhere."
        bounds = pd.concat(self._bounds)
        least = bounds.min()
        most = bounds.max()
        return (
            f"The rest spans longitudes {least['lon']:.1f} to {most['lon']:.1f}, latitudes {least['lat']:.1f} to "
            f"{most['lat']:.1f}, and {least['time']:%Y-%m-%d} to {most['time']:%Y-%m-%d}."
        )

    def _record_bounds(self, places: pd.DataFrame) -> None:
        if not places.empty:
            self._bounds.append(places[["time", "lon", "lat"]].agg(["min", "max"]))

    def _marks(self, places: pd.DataFrame) -> dict[str, np.ndarray]:
        """Return each row's day and whole degrees, as far as a map would take an open side from them."""
        selection = self.selection
        marks: dict[str, np.ndarray] = {}
        if not selection.keeps_extent or selection.is_everything:
            return marks
        if selection.start is None or selection.end is None:
            marks["day"] = places["time"].to_numpy().astype("datetime64[D]").astype(float)
        if selection.region is None:
            marks["west"] = np.floor(places["lon"].to_numpy())
            marks["south"] = np.floor(places["lat"].to_numpy())
            marks["north"] = np.ceil(places["lat"].to_numpy())
        return marks

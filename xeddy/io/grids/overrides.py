"""The overrides for every guess about gridded input."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xeddy.core import units as unit_text
from xeddy.core.times import Date, Moment
from xeddy.core.units import Length
from xeddy.errors import InputError, one_of


def check_region(region: Sequence[Length]) -> None:
    if isinstance(region, str | Mapping) or len(region) != 4:
        raise InputError(f"region must be (west, east, south, north), but is {region!r}.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Overrides:
    """See `EddyAccessor.standardize` for what each one means."""

    u: str | None = None
    v: str | None = None
    ssh: str | None = None
    psi: str | None = None
    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None
    member: str | Sequence[str] | None = None
    time: str | None = None
    time_origin: Date | None = None
    depth: Length | None = None
    level: int | None = None
    region: Sequence[Length] | None = None
    start: Moment | None = None
    end: Moment | None = None
    periodic: bool | str | Sequence[str] | None = None
    mask: str | bool | xr.DataArray | None = None
    units: str | Mapping[str, str] | None = None
    grid: str | os.PathLike[str] | xr.Dataset | None = None
    latitude: float | None = None
    vectors: str | None = None

    def __post_init__(self) -> None:
        if self.depth is not None and self.level is not None:
            raise InputError("Both depth= and level= choose a level. Give one of them.")
        if self.vectors is not None:
            one_of(self.vectors, "vectors", ("grid", "geographic"))
        if self.latitude is not None and not -90 <= self.latitude <= 90:
            raise InputError(f"latitude must lie between -90 and 90 degrees, but is {self.latitude}.")
        if self.region is not None:
            check_region(self.region)
        if self.time is not None and not isinstance(self.time, str):
            raise InputError("time= names the time coordinate. To choose a span of time, give start= and end=.")

    def periodic_along(self, axis: str) -> bool | None:
        """Whether the user called "x" or "y" periodic, or None where they said nothing."""
        if self.periodic is None or isinstance(self.periodic, bool):
            return self.periodic
        if not set(self.periodic) <= {"x", "y"}:
            raise InputError(f'periodic must be True, False, "x", "y" or "xy", but is {self.periodic!r}.')
        return axis in self.periodic

    def units_for(self, *names: Hashable) -> str | None:
        """The units given by name for a variable, which may go by its own name or by its role."""
        given: Mapping[Any, str] = self.units if isinstance(self.units, Mapping) else {}
        return next((given[name] for name in names if name in given), None)

    def scale(self, name: Hashable, variable: xr.Variable, role: str, target: str, *, is_flow: bool = False) -> float:
        """The factor that takes a variable to `target`. Plain text in `units=` is the flow's units."""
        stated = self.units_for(name, role, *{"v": ["u"], "y": ["x"]}.get(role, []))
        if stated is None and isinstance(self.units, str) and is_flow:
            stated = self.units
        stated = stated or unit_text.declared(variable.attrs)
        factor = None if stated is None else unit_text.factor(stated, target)
        if factor is None:
            found = "no units" if stated is None else f"the units '{stated}', which do not convert to {target}"
            raise InputError(f'\'{name}\' has {found}. State them, as in units={{"{role}": "{target}"}}.')
        return factor

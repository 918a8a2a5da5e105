"""The options by which a user overrides each guess about gridded input."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core.times import Date, Moment
from xeddy.core.units import Length, factor, metres, stated_units
from xeddy.errors import InputError, one_of

# A role is what a variable stands for in the flow, whatever it is called. Each role is also the name of an override.
FLOW_ROLES = ("u", "v", "ssh", "psi")

# The value of `depth=` that asks for the whole water column.
ALL_DEPTHS = "all"
# No model has this many levels, and each costs time before anything is read.
_MOST_DEPTHS = 1000

# Units that are given for u hold for v too, and those for x hold for y.
_TAKES_UNITS_OF = {"v": "u", "y": "x"}


def check_region(region: Sequence[Length]) -> None:
    """Refuse a `region` that is not a sequence of four bounds."""
    if isinstance(region, str | Mapping) or len(region) != 4:
        raise InputError(f"region must be (west, east, south, north), but is {region!r}.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Overrides:
    """The user's options, exactly as they were given. `open_ensemble` documents each, and None means "recognize it"."""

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
    depth: Length | Sequence[Length] | None = None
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

    @property
    def named_fields(self) -> dict[str, str]:
        """The variable for each role of the flow that the user named."""
        return {role: getattr(self, role) for role in FLOW_ROLES if getattr(self, role) is not None}

    @property
    def asks_for_column(self) -> bool:
        """Whether `depth=` is "all" or a list, so that the ensemble has a dim of depths."""
        return self.depth == ALL_DEPTHS if isinstance(self.depth, str) else np.asarray(self.depth, object).ndim > 0

    @property
    def depths_in_metres(self) -> list[float] | None:
        """The depths in `depth=`, positive whichever sign they had, or None if it names none."""
        if self.depth is None or (isinstance(self.depth, str) and self.asks_for_column):
            return None
        given: Any = self.depth
        listed = list(np.asarray(given, object).ravel()) if self.asks_for_column else [given]
        if not 0 < len(listed) <= _MOST_DEPTHS:
            raise InputError(f'depth= lists {len(listed)} depths. Give 1 to {_MOST_DEPTHS}, or depth="{ALL_DEPTHS}".')
        return [abs(metres(depth, "depth", sign="any")) for depth in listed]

    @property
    def member_name(self) -> str | None:
        """The dim or coordinate that `member=` names, if it is one name."""
        return self.member if isinstance(self.member, str) else None

    @property
    def member_suffixes(self) -> list[str]:
        """The endings of the variables that are members, if `member=` lists them."""
        return [] if self.member is None or isinstance(self.member, str) else list(self.member)

    def periodic_along(self, axis: str) -> bool | None:
        """Say whether the user called the axis "x" or "y" periodic. The answer is None where they said nothing."""
        if self.periodic is None or isinstance(self.periodic, bool):
            return self.periodic
        if not set(self.periodic) <= {"x", "y"}:
            raise InputError(f'periodic must be True, False, "x", "y" or "xy", but is {self.periodic!r}.')
        return axis in self.periodic

    def units_for(self, *keys: Hashable) -> str | None:
        """Return what `units=` gives for the first of `keys` that it lists. A key is a variable's name or its role."""
        by_key: Mapping[Any, str] = self.units if isinstance(self.units, Mapping) else {}
        return next((by_key[key] for key in keys if key in by_key), None)

    def scale(self, name: Hashable, variable: xr.Variable, role: str, target: str, *, is_flow: bool = False) -> float:
        """Return the factor that converts a variable to the units `target`, and refuse one in unknown units.

        The user's units come before the variable's own. A single string in `units=` holds only if `is_flow`, which
        says that the variable is a velocity, or the field from which the velocities are derived.
        """
        stated = self.units_for(name, role, _TAKES_UNITS_OF.get(role, role))
        if stated is None and isinstance(self.units, str) and is_flow:
            stated = self.units
        stated = stated or stated_units(variable.attrs)
        scale = None if stated is None else factor(stated, target)
        if scale is None:
            fault = "no units" if stated is None else f"the units '{stated}', which do not convert to {target}"
            raise InputError(f'\'{name}\' has {fault}. State them, as in units={{"{role}": "{target}"}}.')
        return scale

"""The options of `map_sea_level`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import xarray as xr

from xeddy.core import times, units
from xeddy.errors import InputError, listing
from xeddy.estimation.altimetry.covariance import UNITS

Surface: TypeAlias = str | os.PathLike[str] | xr.DataArray | xr.Dataset

_MAY_BE_ZERO = ("large_std", "pass_error", "pass_bias", "noise")
_SHORTEST = {"m": 5e3, "s": 3600.0}  # of a scale
_LONGEST, _ROUGHEST = 3000e3, 1.5


@dataclass(frozen=True, kw_only=True, eq=False)
class MappingSettings:
    region: Sequence[units.Length] | None = None
    start: times.Date | None = None
    end: times.Date | None = None
    step: units.Duration = "1 day"
    resolution: units.Length = 0.125
    mdt: Surface | None = None
    mask: Surface | Literal[False] | None = None


def split_options(options: dict[str, object]) -> tuple[MappingSettings, dict[str, float]]:
    """The settings, and the parameters of the covariance that are given, in SI."""
    if unknown := set(options) - set(UNITS) - set(MappingSettings.__annotations__):
        raise TypeError(
            f"Unexpected keyword argument {listing(sorted(unknown))} for a map of sea level. "
            f"The covariance has {listing(UNITS)}, and options of reading go to open_along_track."
        )
    given = {name: _parameter(name, options[name]) for name in UNITS if options.get(name) is not None}
    return MappingSettings(**{name: value for name, value in options.items() if name not in UNITS}), given  # type: ignore[arg-type]


def _parameter(name: str, value: object) -> float:
    if name == "roughness":
        if (roughness := units.quantity(value, "1", name, example="1")) > _ROUGHEST:
            raise InputError(f"roughness must be at most {_ROUGHEST}, but is {value}. 1 gives a Matern 5/2.")
        return roughness
    if not name.endswith("_scale"):
        size = units.amplitude(value, "m", name)
        if size == 0 and name not in _MAY_BE_ZERO:
            raise InputError(f'{name} must be positive. Give a value like "5 cm".')
        return size
    is_length = UNITS[name] == "m"
    scale = units.metres(value, name) if is_length else units.seconds(value, name)
    if scale < _SHORTEST[UNITS[name]] or (is_length and scale > _LONGEST):
        allowed, example = ("from 5 to 3,000 km", "50 km") if is_length else ("at least an hour", "15 days")
        raise InputError(
            f'{name}={value!r} is taken as {scale:g} {UNITS[name]}, and must be {allowed}. Write it like "{example}".'
        )
    return scale

"""Checks the options of `map_sea_level`, and parts those of the map from those of the covariance."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

import xarray as xr

from xeddy.core import times, units
from xeddy.errors import InputError, quote_names
from xeddy.estimation.altimetry.covariance import GREATEST_ROUGHNESS, LENGTH_SCALES, TIME_SCALES, UNITS

# A mean dynamic topography or a mask, as users give one.
Surface: TypeAlias = str | os.PathLike[str] | xr.DataArray | xr.Dataset

_SHORTEST_LENGTH_SCALE = 5e3
_LONGEST_LENGTH_SCALE = 3000e3
_SHORTEST_TIME_SCALE = 3600.0


@dataclass(frozen=True, kw_only=True, eq=False)
class MappingSettings:
    """The options that say where and when to map, as the user gave them. `map_sea_level` describes each."""

    region: Sequence[units.Length] | None = None
    start: times.Date | None = None
    end: times.Date | None = None
    step: units.Duration = "1 day"
    resolution: units.Length = 0.125
    mdt: Surface | None = None
    mask: Surface | Literal[False] | None = None


def split_options(options: dict[str, Any]) -> tuple[MappingSettings, dict[str, float]]:
    """Return the settings of the map, and those parameters of the covariance that the user fixed, in SI."""
    setting_names = {field.name for field in fields(MappingSettings)}
    unknown = set(options) - setting_names - set(UNITS)
    if unknown:
        raise TypeError(
            f"Unexpected keyword argument {quote_names(sorted(unknown))} for a map of sea level. "
            f"The covariance has {quote_names(UNITS)}, and options of reading go to open_along_track."
        )
    fixed = {name: _read_parameter(name, options[name]) for name in UNITS if options.get(name) is not None}
    settings = MappingSettings(**{name: value for name, value in options.items() if name in setting_names})
    return settings, fixed


def _read_parameter(name: str, value: object) -> float:
    """Return the user's value of one parameter of `Covariance` in SI, or refuse it if it is out of range."""
    if name == "roughness":
        roughness = units.quantity(value, "1", name, example="1")
        if roughness > GREATEST_ROUGHNESS:
            raise InputError(f"roughness must be at most {GREATEST_ROUGHNESS}, but is {value}. 1 gives a Matern 5/2.")
        return roughness

    if name in LENGTH_SCALES:
        metres = units.metres(value, name)
        if not _SHORTEST_LENGTH_SCALE <= metres <= _LONGEST_LENGTH_SCALE:
            raise InputError(
                f"{name}={value!r} is taken as {metres:g} m, and must be from {_SHORTEST_LENGTH_SCALE / 1e3:g} to "
                f'{_LONGEST_LENGTH_SCALE / 1e3:,g} km. Write it like "50 km".'
            )
        return metres

    if name in TIME_SCALES:
        seconds = units.seconds(value, name)
        if seconds < _SHORTEST_TIME_SCALE:
            raise InputError(
                f'{name}={value!r} is taken as {seconds:g} s, and must be at least an hour. Write it like "15 days".'
            )
        return seconds

    # A standard deviation of 0 leaves its component out, which every one but the eddies allows.
    std = units.amplitude(value, "m", name)
    if std == 0 and name == "eddy_std":
        raise InputError(f'{name} must be positive. Give a value like "5 cm".')
    return std

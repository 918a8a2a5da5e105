"""The attributes that say what made a Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xeddy.core import kinds
from xeddy.core.kinds import Kind
from xeddy.errors import InputError
from xeddy.version import __version__

# A Dataset states the oldest format that holds it, so that earlier releases open all that they can.
FORMAT = 1
# Format 1's reader takes every posterior for one of floes, and every prior for one of first order.
FORMAT_2 = 2


def attributes(
    inherited: Mapping[Any, Any] | None = None, kind: Kind | None = None, /, **parameters: object
) -> dict[str, Any]:
    """Format, version, kind and parameters, in types that both NetCDF and Zarr store. A kind is never inherited."""
    inherited = {name: value for name, value in (inherited or {}).items() if name != kinds.ATTRIBUTE}
    parameters[kinds.ATTRIBUTE] = None if kind is None else kind.value
    return {**inherited, **storable(parameters), "xeddy_format": FORMAT, "xeddy_version": __version__}


def storable(parameters: Mapping[str, object]) -> dict[str, int | float | str]:
    return {name: _storable(value) for name, value in parameters.items() if value is not None}


def _storable(value: object) -> int | float | str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int):
        return int(value) if abs(value) < 2**63 else str(value)
    if isinstance(value, float | str):
        return value
    if isinstance(value, tuple | list):
        return " ".join(str(item) for item in value)
    return getattr(value, "__qualname__", type(value).__name__)


def check_format(attrs: Mapping[Any, Any]) -> None:
    """Refuse what a later release wrote, which this one might misread."""
    latest = FORMAT_2 if attrs.get(kinds.ATTRIBUTE) in (Kind.PRIOR, Kind.POSTERIOR) else FORMAT
    if int(attrs.get("xeddy_format", FORMAT)) > latest:
        raise InputError(
            f"This was written in xeddy format {attrs['xeddy_format']}, and xeddy {__version__} reads it up to "
            f"format {latest}. Upgrade xeddy."
        )


def resolve_seed(seed: int | None) -> int:
    """The seed to use and record: a fresh one where the user gave none."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, but is {seed!r}.")
    return int(seed)

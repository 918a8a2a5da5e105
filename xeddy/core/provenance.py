"""The attributes that say what made a Dataset: the format, xeddy's version, the kind and the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xeddy.core import kinds
from xeddy.core.kinds import Kind
from xeddy.errors import InputError
from xeddy.version import __version__

# A Dataset states the oldest format that can hold it, so that earlier releases open all that they can.
FORMAT = 1
# A reader of format 1 takes every posterior for one of floes, and every prior for one of first order. Other posteriors
# and priors therefore state this format.
FORMAT_2 = 2


def attributes(
    inherited: Mapping[Any, Any] | None = None, kind: Kind | None = None, /, **parameters: object
) -> dict[str, Any]:
    """Return a result's attributes: the `inherited` ones of its input, its parameters, kind, format and version.

    The input's kind is never inherited. The parameters pass through `storable`.
    """
    attrs = {name: value for name, value in (inherited or {}).items() if name != kinds.ATTRIBUTE}
    parameters[kinds.ATTRIBUTE] = None if kind is None else kind.value
    return {**attrs, **storable(parameters), "xeddy_format": FORMAT, "xeddy_version": __version__}


def storable(parameters: Mapping[str, object]) -> dict[str, int | float | str]:
    """Return the parameters that are not None, in types that both NetCDF and Zarr can store as attributes."""
    return {name: _as_attribute(value) for name, value in parameters.items() if value is not None}


def _as_attribute(value: object) -> int | float | str:
    """Return a number or text as it is, a sequence as words, and any other object as its name or its class's name."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int):
        fits_in_int64 = abs(value) < 2**63
        return int(value) if fits_in_int64 else str(value)
    if isinstance(value, float | str):
        return value
    if isinstance(value, tuple | list):
        return " ".join(str(item) for item in value)
    return getattr(value, "__qualname__", type(value).__name__)


def check_format(attrs: Mapping[Any, Any]) -> None:
    """Refuse a Dataset whose attributes state the format of a later release, since this one might misread it."""
    is_prior_or_posterior = attrs.get(kinds.ATTRIBUTE) in (Kind.PRIOR, Kind.POSTERIOR)
    latest = FORMAT_2 if is_prior_or_posterior else FORMAT
    if int(attrs.get("xeddy_format", FORMAT)) > latest:
        raise InputError(
            f"This was written in xeddy format {attrs['xeddy_format']}, and xeddy {__version__} reads it up to "
            f"format {latest}. Upgrade xeddy."
        )


def resolve_seed(seed: int | None) -> int:
    """Return the seed to use and to record: the user's, once it is checked, or a fresh one if the user gave none."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, but is {seed!r}.")
    return int(seed)

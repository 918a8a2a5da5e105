"""The coordinates of depth: `depth` along a water column or a profile, and a catalog's `core_depth`."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core.source import source_of

DIM = "depth"
COLUMN_DIMS = ("member", "time", DIM, "y", "x")
CORE_DEPTH = "core_depth"

_ATTRS = {"standard_name": "depth", "long_name": "depth", "units": "m", "positive": "down", "axis": "Z"}
_CORE_DEPTH_ATTRS = {"long_name": "depth of the level on which the eddies were found", "units": "m"}
# Files round the depths of one model's levels in different ways.
_ROUNDING = 1e-3


def coordinate(metres: np.ndarray) -> xr.Variable:
    """Return the coordinate `depth` for ascending depths in metres."""
    return xr.Variable(DIM, np.asarray(metres, float), _ATTRS)


def are_same(first: float | np.ndarray, second: np.ndarray) -> np.ndarray:
    """Say whether depths in metres are the same but for rounding."""
    return np.isclose(first, second, rtol=_ROUNDING, atol=_ROUNDING)


def core_depth_in(attrs: Mapping[Any, Any]) -> dict[Hashable, xr.Variable]:
    """Return a dict that holds the scalar coordinate `core_depth`, if an ensemble or a catalog knows its level."""
    depth = source_of(attrs).level.depth
    return {} if depth is None else {CORE_DEPTH: xr.Variable((), depth, _CORE_DEPTH_ATTRS)}


def coordinates_of(catalog: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """Return those of the two coordinates that a catalog has, for a result that carries its variables."""
    return {name: catalog[name].variable for name in (DIM, CORE_DEPTH) if name in catalog.coords}


def describe(metres: np.ndarray) -> str:
    """Return ascending depths as text, such as "200 m" or "31 depths from 0.5 to 2000 m"."""
    if metres.size == 1:
        return f"{metres[0]:.4g} m"
    return f"{metres.size} depths from {metres[0]:.4g} to {metres[-1]:.4g} m"


def as_column(catalog: xr.Dataset) -> dict[str, Any]:
    """Return a dict that holds the one value of a table's column `core_depth`, if the catalog knows its level."""
    return {CORE_DEPTH: float(catalog[CORE_DEPTH])} if CORE_DEPTH in catalog.coords else {}

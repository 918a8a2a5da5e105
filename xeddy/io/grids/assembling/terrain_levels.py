"""Reads what is needed to know the depth of terrain-following levels, as ROMS, CROCO and MARS3D have them.

Each level has a number s, from -1 at the seabed to 0 at the surface, and a stretching C(s) with the same range. Where
the water is h deep, the level's height at rest is

    z = hc s + (h - hc) C              in CF's `ocean_s_coordinate` and its generic form 1, which is ROMS's Vtransform 1
    z = h (hc s + h C) / (hc + h)      in CF's generic form 2, which is ROMS's Vtransform 2

Levels are spread evenly in water that is much shallower than the critical depth hc. Plain sigma levels have C = s. When
the sea level is eta, a level is raised by eta (1 + z / h), or in `ocean_s_coordinate` by eta (1 + s).
"""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeddy.core.grid_coordinates import coordinate_values
from xeddy.errors import InputError, quote_names
from xeddy.io.grids.dims import text_attribute, vertical_coordinate

SIGMA = "ocean_sigma_coordinate"
S_COORDINATE = "ocean_s_coordinate"
FORM_1 = "ocean_s_coordinate_g1"
FORM_2 = "ocean_s_coordinate_g2"

# CF's names for the terms that each coordinate needs. The sea level, `eta`, is taken for zero where it is missing.
_TERMS = {
    SIGMA: ("sigma", "depth"),
    S_COORDINATE: ("s", "a", "b", "depth", "depth_c"),
    FORM_1: ("s", "C", "depth", "depth_c"),
    FORM_2: ("s", "C", "depth", "depth_c"),
}
# Files of ROMS and CROCO often lack `formula_terms`. These are their own names, of variables or of global attributes.
_ROMS_NAMES = {
    "s": ("s_rho", "sc_r"),
    "C": ("Cs_r", "Cs_rho"),
    "depth": ("h",),
    "depth_c": ("hc",),
    "eta": ("zeta",),
    "a": ("theta_s",),
    "b": ("theta_b",),
}
_ROMS_LEVEL_DIM = "s_rho"
_FORM_OF_VTRANSFORM = {1: FORM_1, 2: FORM_2}
# CROCO's attribute VertCoordType says the same.
_FORM_OF_VERT_COORD_TYPE = {"OLD": FORM_1, "NEW": FORM_2}


class TerrainLevels(NamedTuple):
    """The terms of the formulas above. The fields among them are still unread."""

    form: str  # CF's standard name
    s: np.ndarray  # (level,), in the input's order
    stretching: np.ndarray  # C, likewise
    critical_depth: float | Hashable  # hc in metres, or the name of a variable that holds it for each cell
    seabed: Hashable  # the name of h
    sea_level: Hashable | None  # the name of eta, if the input has it


def follow_terrain(ds: xr.Dataset, dim: Hashable) -> bool:
    """Say whether the levels along `dim` are known to follow the terrain."""
    return _stated_form(ds, dim) is not None or dim == _ROMS_LEVEL_DIM


def read_terrain_levels(ds: xr.Dataset, dim: Hashable) -> TerrainLevels:
    """Return the terms for the terrain-following levels along `dim`, or say which of them the input lacks."""
    form = _stated_form(ds, dim) or _form_of_roms(ds, dim)
    candidates = _candidate_names(ds, dim)
    names = {term: next((name for name in options if _has(ds, name)), None) for term, options in candidates.items()}
    lacking = [candidates.get(term, [term])[0] for term in _TERMS[form] if names.get(term) is None]
    if lacking:
        raise InputError(
            f"The levels of '{dim}' follow the terrain, and their depths need {quote_names(lacking)}, which the input "
            "lacks. Keep those when you cut or convert the files, give the model's grid file as grid=, or choose a "
            "level by its index, as in level=0."
        )

    s = _along_levels(ds, names["sigma" if form == SIGMA else "s"], dim)
    if not ((s >= -1) & (s <= 0)).all() or np.unique(s).size < max(s.size, 2):
        raise InputError(
            f"Depths cannot be interpolated from the levels of '{dim}': there must be two or more, with different "
            "values between -1 and 0. Choose a level by its index, as in level=0."
        )
    if form == SIGMA:
        return TerrainLevels(form, s, s, 0.0, names["depth"], names.get("eta"))
    if form == S_COORDINATE:
        stretching = _song_haidvogel(s, float(_values(ds, names["a"]).flat[0]), float(_values(ds, names["b"]).flat[0]))
    else:
        stretching = _along_levels(ds, names["C"], dim)
    critical_depth = names["depth_c"]
    if critical_depth not in ds.variables or ds.variables[critical_depth].ndim < 2:
        critical_depth = float(_values(ds, critical_depth).flat[0])
    return TerrainLevels(form, s, stretching, critical_depth, names["depth"], names.get("eta"))


def _stated_form(ds: xr.Dataset, dim: Hashable) -> str | None:
    """Return the CF standard name of the levels' coordinate, if it is one that follows the terrain."""
    standard_name = text_attribute(ds, vertical_coordinate(ds, dim) or dim, "standard_name")
    return standard_name if standard_name in _TERMS else None


def _form_of_roms(ds: xr.Dataset, dim: Hashable) -> str:
    """Return the form that a file of ROMS or CROCO states in its own way."""
    form = _FORM_OF_VERT_COORD_TYPE.get(str(ds.attrs.get("VertCoordType")).strip())
    if _has(ds, "Vtransform"):
        form = _FORM_OF_VTRANSFORM.get(_values(ds, "Vtransform").flat[0])
    if form is None:
        raise InputError(
            f"The levels of '{dim}' follow the terrain, and the input has neither formula_terms nor a Vtransform of 1 "
            "or 2 to say how. Add the model's, as in ds.assign(Vtransform=2), or choose a level by its index, as in "
            "level=0."
        )
    return form


def _candidate_names(ds: xr.Dataset, dim: Hashable) -> dict[str, list[Any]]:
    """Return the names under which each term may be found: first the one in `formula_terms`, and then those of ROMS."""
    coordinate = vertical_coordinate(ds, dim) or dim
    candidates: dict[str, list[Any]] = {}
    if coordinate in ds.variables:
        # With decode_coords="all", xarray moves this attribute into the encoding.
        metadata = ds.variables[coordinate].encoding | ds.variables[coordinate].attrs
        for term, name in re.findall(r"(\w+):\s*(\S+)", str(metadata.get("formula_terms", ""))):
            candidates[term] = [name]
    if dim == _ROMS_LEVEL_DIM:
        for term, names in _ROMS_NAMES.items():
            candidates.setdefault(term, []).extend(names)
    return candidates


def _has(ds: xr.Dataset, name: Hashable) -> bool:
    return name in ds.variables or name in ds.attrs


def _values(ds: xr.Dataset, name: Hashable) -> np.ndarray:
    """Return the numbers in a small variable, or else in the global attribute of that name."""
    return np.asarray(coordinate_values(ds.variables[name]) if name in ds.variables else ds.attrs[name], float)


def _along_levels(ds: xr.Dataset, name: Hashable, dim: Hashable) -> np.ndarray:
    """Return a term that has one value for each level. `xarray.concat` may have repeated it along time."""
    values = _values(ds, name)
    if name in ds.variables and dim in ds.variables[name].dims:
        values = np.moveaxis(values, ds.variables[name].dims.index(dim), 0).reshape(ds.sizes[dim], -1)[:, 0]
    if values.shape != (ds.sizes[dim],):
        raise InputError(
            f"'{name}' has {values.size} values, and '{dim}' has {ds.sizes[dim]} levels, so their depths are unknown. "
            "Use files with all of the model's levels, or choose a level by its index, as in level=0."
        )
    return values


def _song_haidvogel(s: np.ndarray, surface: float, bottom: float) -> np.ndarray:
    """Return the C(s) of CF's `ocean_s_coordinate`, from its controls of the stretching at the surface and bottom."""
    if surface == 0:
        return s
    towards_surface = np.sinh(surface * s) / np.sinh(surface)
    towards_both = np.tanh(surface * (s + 0.5)) / (2 * np.tanh(surface / 2)) - 0.5
    return (1 - bottom) * towards_surface + bottom * towards_both

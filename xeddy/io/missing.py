"""Finds the values that CF calls missing and xarray leaves alone.

These are values outside the valid range, NetCDF's default fill values, and values whose quality flag marks a failure.

Such attributes describe the values in a file. xarray keeps them through arithmetic, but drops the encoding, and that is
how values that were computed are told from a file's.
"""

import re
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals
from numpy.typing import ArrayLike

from xeddy.errors import warn
from xeddy.io.lazy import Key, lazy_array

ALL_BITS = -1  # the bit mask of a flag that is compared as a whole number

_RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_SCALING_ATTRIBUTES = ("scale_factor", "add_offset")
_FILL_ATTRIBUTES = ("_FillValue", "missing_value")
PACKING_ATTRIBUTES = (*_SCALING_ATTRIBUTES, *_FILL_ATTRIBUTES)
# These describe a variable's own values or cells, and hold for nothing that is computed from it.
_UNINHERITED_ATTRIBUTES = (
    *_RANGE_ATTRIBUTES,
    *PACKING_ATTRIBUTES,
    *("actual_range", "_Unsigned", "flag_values", "flag_masks", "flag_meanings", "ancillary_variables"),
    *("cell_methods", "cell_measures", "coordinates", "grid_mapping"),
)
# A fill value nearer to zero than this is a number that arithmetic may well give.
_SMALLEST_SURE_FILL = 99
# Files mark land with these, and arithmetic hardly ever gives one of them exactly.
_LAND_MARKS = (-999, -999.9, -999.99, -9999, 9999, -9999.9, -99999, 99999, -32768, -32767, 32767, -1e10, 1e10)
# A range is doubted if more than this share of the values lie outside it, and they take this many different values.
_DOUBTFUL_SHARE = 0.1
_DOUBTFUL_VARIETY = 16
_VALUES_TO_INSPECT = 1000
_UNBOUNDED = (-np.inf, np.inf)
_SINGLE_PRECISION = 1e-6  # the relative error allowed for a number that was stored as float32
_FAILURE_WORD = re.compile(
    r"(?<![a-z])(?<!not_)(?<!no_)(fail(ed)?|bad|suspect|questionable|missing|invalid|rejected)(?![a-z])"
)


def is_as_stored(variable: xr.Variable) -> bool:
    """Say whether a variable holds the values of a file, perhaps selected or joined, and not computed ones."""
    return "dtype" in variable.encoding or "source" in variable.encoding


def without_stale_attributes(ds: xr.Dataset) -> xr.Dataset:
    """Drop the ranges and the packing that computed variables have kept.

    This must come before `xr.decode_cf`, after which every variable passes for a file's.
    """
    changed = {}
    for name, variable in ds.variables.items():
        cleaned = variable if name in ds.dims else _without_stale_attributes(name, variable)
        if cleaned is not variable:
            changed[name] = cleaned
    return ds.assign(changed) if changed else ds


def _without_stale_attributes(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Return a computed variable without the attributes by which a reader would blank or rescale its values.

    A variable that has none, or is as it was stored, is returned itself. Integers are still packed, whatever made them.
    """
    if is_as_stored(variable):
        return variable
    stale = [key for key in _RANGE_ATTRIBUTES if key in variable.attrs]
    if variable.dtype.kind == "b":
        stale += [key for key in PACKING_ATTRIBUTES if key in variable.attrs]
    if variable.dtype.kind == "f":
        stale += [key for key in _FILL_ATTRIBUTES if _is_ordinary_number(variable.attrs.get(key))]
        stale += [key for key in _SCALING_ATTRIBUTES if key in variable.attrs]
        if np.any(variable.attrs.get("scale_factor", 1) != 1) or np.any(variable.attrs.get("add_offset", 0) != 0):
            warn(
                f"'{name}' was computed, so its scale_factor and add_offset are not applied. If it is still packed, "
                "open its file with mask_and_scale=True. If not, drop those attributes."
            )
    if not stale:
        return variable
    cleaned = _without_land_marks(variable).copy(deep=False)
    cleaned.attrs = {key: value for key, value in variable.attrs.items() if key not in stale}
    return cleaned


def _without_land_marks(variable: xr.Variable) -> xr.Variable:
    """Return a computed variable with NaN for marks such as -999 that are outside its valid range. Nothing is read.

    `where` and `astype` leave such marks as they are, and the range may be all that declared them missing.
    """
    low, high = _valid_range(variable)
    marks = np.array([mark for mark in _LAND_MARKS if not low <= mark <= high], np.float32)
    if variable.dtype.kind != "f" or not marks.size:
        return variable
    data = _applied_lazily(partial(_blank_marks, marks=marks), variable, variable.dtype)
    return xr.Variable(variable.dims, data, variable.attrs, variable.encoding)


def _blank_marks(values: np.ndarray, *, marks: np.ndarray) -> np.ndarray:
    """Return a copy of `values` with NaN for those that equal one of the `marks` in single precision."""
    values = np.array(values)
    sizes = abs(values)
    is_suspect = (sizes >= abs(marks).min()) & (sizes <= abs(marks).max())
    suspects = values[is_suspect]
    values[is_suspect] = np.where(np.isin(suspects.astype(np.float32), marks), np.nan, suspects)
    return values


def _is_ordinary_number(fill: object) -> bool:
    """Say whether a stated fill value could also be the result of arithmetic."""
    values = np.asarray(fill)
    return values.dtype.kind in "fiu" and bool((abs(values.astype(float)) < _SMALLEST_SURE_FILL).any())


def inheritable_attributes(variable: xr.Variable) -> dict[Hashable, Any]:
    """Return the attributes of a variable that still hold for a mean of its values."""
    # An anomaly or a logarithm keeps the standard name of what it was computed from.
    dropped = _UNINHERITED_ATTRIBUTES if is_as_stored(variable) else (*_UNINHERITED_ATTRIBUTES, "standard_name")
    return {key: value for key, value in variable.attrs.items() if key not in dropped}


def without_invalid(variable: xr.Variable, *, trust_range: bool = True) -> xr.Variable:
    """Return a variable with NaN where it is outside its valid range or holds NetCDF's default fill. Nothing is read.

    xarray must have unpacked the variable already. The range is ignored if the values were computed, or unless
    `trust_range`. Where there is nothing to remove, the result is `variable` itself.
    """
    if variable.dtype.kind not in "fiu" or "flag_meanings" in variable.attrs:
        return variable
    low, high = _valid_range(variable) if trust_range and is_as_stored(variable) else _UNBOUNDED
    fill = _default_fill(variable)
    is_stored_as_float = _stored_dtype(variable).kind == "f"
    # Fields are searched for huge values anyway, and a change to a dask array would fix its chunks.
    fill_can_stay = fill is None or (is_stored_as_float and bool(variable.chunks))
    if (low, high) == _UNBOUNDED and fill_can_stay:
        return variable

    half_packing_step = 0.0 if is_stored_as_float else abs(variable.encoding.get("scale_factor", 1)) / 2
    largest_bound = max(abs(bound) for bound in (low, high, 0) if np.isfinite(bound))
    slack = max(half_packing_step, _SINGLE_PRECISION * largest_bound)
    fill_slack = half_packing_step or _SINGLE_PRECISION * abs(fill or 0.0)
    dtype = np.result_type(variable.dtype, np.float32)
    blank = partial(_blank_invalid, low=low - slack, high=high + slack, fill=fill, fill_slack=fill_slack, dtype=dtype)
    data = _applied_lazily(blank, variable, dtype)
    attrs = {key: value for key, value in variable.attrs.items() if key not in _RANGE_ATTRIBUTES}
    return xr.Variable(variable.dims, data, attrs, variable.encoding | {"_FillValue": np.nan})


def _applied_lazily(function: Callable[[np.ndarray], np.ndarray], variable: xr.Variable, dtype: np.dtype) -> Any:
    """Return data of type `dtype` whose values, once they are read, are `function` of the variable's."""
    if variable.chunks is None:
        return lazy_array(partial(_read_through, function, variable), variable.shape, dtype, takes_lists=True)
    return variable.data.map_blocks(function, dtype=dtype)


def _read_through(function: Callable[[np.ndarray], np.ndarray], variable: xr.Variable, key: Key) -> np.ndarray:
    """Read a part of a variable, and apply `function` to its values."""
    return function(variable[key].values)


def _blank_invalid(
    values: np.ndarray, *, low: float, high: float, fill: float | None, fill_slack: float, dtype: np.dtype
) -> np.ndarray:
    """Return `values` as `dtype`, with NaN below `low`, above `high` and within `fill_slack` of `fill`."""
    values = np.asarray(values, dtype)
    is_missing = (values < low) | (values > high)
    _warn_if_range_is_stale(values, is_missing)
    if fill is not None:
        is_missing |= abs(values - fill) <= fill_slack
    return np.where(is_missing, dtype.type(np.nan), values)


def _warn_if_range_is_stale(values: np.ndarray, is_outside: np.ndarray) -> None:
    """Warn if the values outside a valid range look like data, being many and varied, and not like marks of land.

    Values that were changed in place, or computed and then stored, pass for those that the range was stated for.
    """
    outside_count = np.count_nonzero(is_outside)
    if outside_count < _DOUBTFUL_VARIETY or outside_count <= _DOUBTFUL_SHARE * np.count_nonzero(np.isfinite(values)):
        return
    sample = values[is_outside][:: outside_count // _VALUES_TO_INSPECT + 1]
    if np.unique(sample).size >= _DOUBTFUL_VARIETY:
        warn(
            "Many values lie outside their variable's valid range, and are taken as missing. If they were computed, as "
            "an anomaly is, drop the attributes valid_min, valid_max and valid_range."
        )


def _stored_dtype(variable: xr.Variable) -> np.dtype:
    """Return the type that a variable has in its file, before it is unpacked."""
    return np.dtype(variable.encoding.get("dtype", variable.dtype))


def _unpack(packed: float, variable: xr.Variable) -> float:
    """Apply a variable's scale factor and offset to a number from its file."""
    return packed * float(variable.encoding.get("scale_factor", 1)) + float(variable.encoding.get("add_offset", 0))


def _default_fill(variable: xr.Variable) -> float | None:
    """Return the unpacked value that the NetCDF library leaves in cells that were never written.

    It is None for a variable that is from no file, declares a fill value of its own, or is stored in single bytes.
    """
    stored = variable.encoding.get("dtype")
    if stored is None or variable.encoding.get("_FillValue") is not None or np.dtype(stored).itemsize == 1:
        return None
    type_code = np.dtype(stored).str.lstrip("<>|")
    fill = default_fillvals.get(type_code)
    return None if fill is None else _unpack(float(fill), variable)


def _valid_range(variable: xr.Variable) -> tuple[float, float]:
    """Return the lowest and the highest valid value, unpacked. A bound that is absent or unusable is infinite."""
    attrs = variable.attrs
    if np.size(attrs.get("valid_range", ())) == 2:
        stated_low, stated_high = np.ravel(attrs["valid_range"])
    else:
        stated_low = attrs.get("valid_min")
        stated_high = attrs.get("valid_max")
    low = _unpacked_bound(np.asarray(stated_low), variable, default=-np.inf)
    high = _unpacked_bound(np.asarray(stated_high), variable, default=np.inf)
    return (low, high) if low < high else _UNBOUNDED


def _unpacked_bound(bound: np.ndarray, variable: xr.Variable, *, default: float) -> float:
    """Return one stated bound of a variable's valid range in unpacked units, or `default` if it cannot be used."""
    if bound.dtype.kind not in "fiu" or bound.size != 1 or "_Unsigned" in variable.encoding:
        return default
    is_integer = bound.dtype.kind in "iu"
    is_stored_as_float = _stored_dtype(variable).kind == "f"
    # CF's range is of the packed numbers, but a range in floats beside packed integers is meant unpacked.
    if is_integer or is_stored_as_float:
        return _unpack(float(bound.item()), variable)
    return float(bound.item())


def quality_flags(ds: xr.Dataset, name: object) -> list[str]:
    """Return the names of the flags that can mark a variable's values as bad, among its CF `ancillary_variables`."""
    listed = str(ds.variables[name].attrs.get("ancillary_variables", "")).replace(",", " ").split()
    return [flag for flag in listed if flag in ds.variables and bad_flags(ds.variables[flag])]


def bad_flags(flag: xr.Variable) -> list[tuple[int, int]]:
    """Return a (bit mask, value) pair for each of a CF flag's meanings that is a failure, such as "suspect".

    A cell is bad where `flag & bit_mask == value` for any pair.
    """
    meanings = str(flag.attrs.get("flag_meanings", "")).lower().replace(",", " ").split()
    stated_masks = _integers_in(flag.attrs.get("flag_masks", []))
    stated_values = _integers_in(flag.attrs.get("flag_values", []))
    bit_masks = stated_masks or [ALL_BITS] * len(stated_values)
    values = stated_values or stated_masks
    return [
        (bit_mask, value)
        for bit_mask, value, meaning in zip(bit_masks, values, meanings)
        if _FAILURE_WORD.search(meaning)
    ]


def _integers_in(attribute: ArrayLike) -> list[int]:
    """Return the integers in an attribute, which may be an array of numbers or text such as "1b, 2b"."""
    text = " ".join(f"{item}".removesuffix(".0") for item in np.ravel(attribute))
    return [int(number) for number in re.findall(r"-?\d+", text)]


def is_flagged(flags: np.ndarray, bad: list[tuple[int, int]]) -> np.ndarray:
    """Return where `flags` match any of the pairs from `bad_flags`. A missing flag matches none."""
    integers = np.nan_to_num(flags).astype(np.int64)
    is_present = flags == flags  # NaN alone differs from itself.
    return np.any([(integers & bit_mask == value) & is_present for bit_mask, value in bad], axis=0)

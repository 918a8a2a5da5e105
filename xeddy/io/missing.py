"""What CF calls missing and xarray leaves alone: values out of range, NetCDF's default fills, and bad flags."""

import re
from functools import partial

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals
from xarray.coding.common import lazy_elemwise_func

_RANGE = ("valid_range", "valid_min", "valid_max")
_BAD_FLAG = re.compile(
    r"(?<![a-z])(?<!not_)(?<!no_)(fail(ed)?|bad|suspect|questionable|missing|invalid|rejected)(?![a-z])"
)


def without_invalid(variable: xr.Variable, *, trust_range: bool = True) -> xr.Variable:
    """A variable that xarray has unpacked, with NaN for those values. It stays unread."""
    if variable.dtype.kind not in "fiu" or "flag_meanings" in variable.attrs:
        return variable
    low, high = _stated_range(variable) if trust_range else (-np.inf, np.inf)
    fill, stored = _default_fill(variable), np.dtype(variable.encoding.get("dtype", variable.dtype))
    # Fields are searched for huge values anyway, and a change to a dask array would fix its chunks.
    if (low, high) == (-np.inf, np.inf) and (fill is None or (stored.kind == "f" and variable.chunks)):
        return variable
    dtype = np.result_type(variable.dtype, np.float32)
    half_step = abs(variable.encoding.get("scale_factor", 1)) / 2 if stored.kind != "f" else 0.0
    slack = max(half_step, 1e-6 * max(abs(bound) for bound in (low, high, 0) if np.isfinite(bound)))
    blank = partial(_blank, low=low - slack, high=high + slack, fill=fill, near=half_step, dtype=dtype)
    attrs = {key: value for key, value in variable.attrs.items() if key not in _RANGE}
    # xarray has no public way to change a file's variable without reading it.
    data = lazy_elemwise_func(variable._data, blank, dtype)
    return xr.Variable(variable.dims, data, attrs, variable.encoding | {"_FillValue": np.nan})


def _blank(
    values: np.ndarray, *, low: float, high: float, fill: float | None, near: float, dtype: np.dtype
) -> np.ndarray:
    values = np.asarray(values, dtype)
    is_missing = (values < low) | (values > high)
    if fill is not None:
        is_missing |= abs(values - fill) <= max(near, 1e-6 * abs(fill) * (near == 0))
    return np.where(is_missing, dtype.type(np.nan), values)


def _unpacked(packed: float, variable: xr.Variable) -> float:
    return packed * float(variable.encoding.get("scale_factor", 1)) + float(variable.encoding.get("add_offset", 0))


def _default_fill(variable: xr.Variable) -> float | None:
    """What the library wrote where nothing else was, if the variable is from a file and declares no fill of its own."""
    stored = variable.encoding.get("dtype")
    if stored is None or variable.encoding.get("_FillValue") is not None or np.dtype(stored).itemsize == 1:
        return None
    fill = default_fillvals.get(np.dtype(stored).str[1:])
    return None if fill is None else _unpacked(float(fill), variable)


def _stated_range(variable: xr.Variable) -> tuple[float, float]:
    attrs = variable.attrs
    stated = (
        np.ravel(attrs["valid_range"]) if np.size(attrs.get("valid_range", ())) == 2 else map(attrs.get, _RANGE[1:])
    )
    stored, bounds = np.dtype(variable.encoding.get("dtype", variable.dtype)), []
    for bound, unbounded in zip(map(np.asarray, stated), (-np.inf, np.inf)):
        is_whole = bound.dtype.kind in "iu"
        # Arithmetic keeps a packed variable's attributes and loses its packing, and the range then means nothing.
        is_stale = is_whole and bound.itemsize < 8 and stored.kind == "f" and "dtype" not in variable.encoding
        if bound.dtype.kind not in "fiu" or bound.size != 1 or is_stale or "_Unsigned" in variable.encoding:
            bounds.append(unbounded)
        else:
            # CF's range is of the packed numbers, but one in floats beside whole numbers is meant unpacked.
            is_packed = is_whole or stored.kind == "f"
            bounds.append(_unpacked(float(bound.item()), variable) if is_packed else float(bound.item()))
    return (bounds[0], bounds[1]) if bounds[0] < bounds[1] else (-np.inf, np.inf)


def bad_flags(flag: xr.Variable) -> list[tuple[int, int]]:
    """The (bits, value) pairs whose meaning is a failure. A cell is bad where its flag & bits equals the value."""
    meanings = str(flag.attrs.get("flag_meanings", "")).lower().replace(",", " ").split()
    masks, values = (
        [
            int(number)
            for number in re.findall(r"-?\d+", " ".join(f"{item}".removesuffix(".0") for item in np.ravel(own)))
        ]
        for own in (flag.attrs.get("flag_masks", []), flag.attrs.get("flag_values", []))
    )
    pairs = zip(masks or [-1] * len(values), values or masks)
    return [pair for pair, meaning in zip(pairs, meanings) if _BAD_FLAG.search(meaning)]


def is_flagged(flags: np.ndarray, bad: list[tuple[int, int]]) -> np.ndarray:
    whole = np.nan_to_num(flags).astype(np.int64)
    return np.any([(whole & bits == value) & (flags == flags) for bits, value in bad], axis=0)


def quality_flags(ds: xr.Dataset, name: object) -> list[str]:
    """Those of a variable's CF `ancillary_variables` that can mark it bad."""
    listed = str(ds.variables[name].attrs.get("ancillary_variables", "")).replace(",", " ").split()
    return [flag for flag in listed if flag in ds.variables and bad_flags(ds.variables[flag])]

"""The one set of numba options that every kernel uses."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the install folder nor the user's cache folder can be written.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use. Kernels release the GIL, so that dask's threads run them side by side."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """A small leaf kernel called per cell, where the call would cost more than the work."""
    return _compile(function, forceinline=True, _nrt=False)


def leaf_kernel(function: Function) -> Function:
    """A kernel that makes no arrays and returns none, and so can skip their atomic reference counting."""
    return _compile(function, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets them vectorize. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})

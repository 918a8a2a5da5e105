"""The decorators that turn a function into a kernel, which numba compiles on first use.

Every kernel releases the GIL, so that dask's threads run kernels side by side, and divides by zero as NumPy does.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from xeddy.compat.numba_internals import CompiledFunction
from xeddy.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Make a general kernel, which may make arrays and return them."""
    return _compile(function, makes_arrays=True)


def leaf_kernel(function: Function) -> Function:
    """Make a kernel that makes no arrays and returns none, and so can skip their atomic reference counting.

    Its caller gives it the arrays to fill, and any scratch arrays. It may call only leaf kernels and inline kernels.
    """
    return _compile(function, makes_arrays=False)


def inline_kernel(function: Function) -> Function:
    """Make a small leaf kernel that is copied into its callers, because a call would cost more than its work."""
    return _compile(function, makes_arrays=False, forceinline=True)


def summing_kernel(function: Function) -> Function:
    """Make a kernel whose sums the compiler may reorder, which lets it vectorize them. NaN keeps its meaning."""
    return _compile(function, makes_arrays=True, fastmath={"reassoc", "contract", "nsz"})


def _compile(function: Function, *, makes_arrays: bool, **options: Any) -> Function:
    """Wrap `function` so that it is compiled on first use with these options of `numba.njit`, and cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    try:
        cache = KernelCache(function)
    except OSError:
        # An install without its source files cannot tell whether stored code is current.
        cache = None
    return cast(Function, CompiledFunction(function, _COMMON_OPTIONS | options, cache, makes_arrays=makes_arrays))

"""The one set of numba options that every kernel uses."""

import contextlib
import functools
import gc
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import types
from numba.core.registry import CPUDispatcher

from xeddy.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache
def _say_why_it_waits() -> None:
    logging.getLogger("xeddy.compiling").warning(
        "Compiling the numerical code for this machine. That takes up to half a minute, and later runs skip it."
    )


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: tuple[types.Type, ...], kws: dict[str, types.Type]) -> Any:
        # Numba would compile a kernel again for each constant that another gives it.
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)


class _Kernel(_Dispatcher):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        # Unpacking Python's arguments is slow to compile, so kernels call a leaf through a twin that cannot.
        is_leaf = options.get("_nrt") is False
        self._twin = _Dispatcher(function, targetoptions=options | {"no_cpython_wrapper": True}) if is_leaf else self
        super().__init__(function, targetoptions=options)
        # An install without its sources has no cache.
        with contextlib.suppress(OSError):
            self._cache = KernelCache(function)
        self._compiler.compile = functools.partial(_compile_anew, self._compiler.compile)

    @property
    def _numba_type_(self) -> types.Type:
        return types.Dispatcher(self._twin)

    def __reduce__(self) -> str:
        """Sent to a worker by name, since a copy would have no cache."""
        return self.py_func.__qualname__


def _compile_anew(numbas_own: Callable[..., Any], *signature: Any) -> Any:
    _say_why_it_waits()
    # The compiler makes millions of objects, and searching them for garbage takes a tenth of its time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return numbas_own(*signature)
    finally:
        if was_collecting:
            gc.enable()


def _compile(function: Function, **options: Any) -> Function:
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function, _OPTIONS | options))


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

"""Compiles a function with the help of numba's private parts, and without them where they are gone.

Each function has two dispatchers, which is numba's word for the callable that compiles a function on first use. The
ordinary one is plain `numba.njit`. The tuned one gives the same results, and leans on private parts for three gains:

- Its compiled code is kept on disk in a store of our choice. Numba's public hooks choose only the folder and the
  stamp of its cache, and do so for the whole process.
- A function that makes no arrays skips their reference counting, which is slow in a loop over cells.
- It compiles sooner, since it leaves out wrappers that nobody calls, and is not specialized for constant arguments.

If code cannot be loaded or saved, it is compiled anew, as `numba.njit` does. If a tuned dispatcher cannot be made or
cannot compile, the ordinary one takes over. The ordinary one never uses numba's own cache, which watches only a
function's own file, and so would keep running the old code of a function that it calls in another file.
"""

import contextlib
import contextvars
import functools
import gc
import logging
import pickle
import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

import numba
from numba.extending import typeof_impl

_logger = logging.getLogger("xeddy.compiling")

# This is true while an ordinary dispatcher is at work, so that it calls the ordinary form of other functions too.
_is_falling_back = contextvars.ContextVar("is_falling_back", default=False)
# Numba reports every compilation in the process, and only those of these dispatchers are ours to announce.
_tuned_dispatchers: set[object] = set()


class CodeStore(Protocol):
    """A place that keeps the compiled code of one function. A key stands for its argument types and the machine."""

    def read(self, key: object) -> Iterator[bytes]:
        """Yield each stored copy of the code for `key`, best first."""

    def write(self, key: object, code: bytes) -> None:
        """Keep the code for `key`."""


class CompiledFunction:
    """A function that is compiled on first use, and can be called from Python or from another compiled function.

    `options` are documented options of `numba.njit`. `store` keeps the compiled code between runs, unless it is None.
    `makes_arrays=False` promises that the function neither makes nor returns an array.
    """

    def __init__(
        self, function: Callable[..., Any], options: Mapping[str, Any], store: CodeStore | None, *, makes_arrays: bool
    ) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self._ordinary = numba.njit(function, **options)
        try:
            self._for_python, self._for_compiled_callers = _make_tuned(function, options, store, makes_arrays)
        except Exception:
            self._use_ordinary_from_now_on()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self._for_python is not self._ordinary:
            try:
                return self._for_python(*args, **kwargs)
            except Exception as error:
                # Code that has begun to run may have changed its arguments, so it must not run a second time.
                if not _comes_from_compiler(error):
                    raise
        token = _is_falling_back.set(True)
        try:
            result = self._ordinary(*args, **kwargs)
        finally:
            _is_falling_back.reset(token)
        # Arguments of a wrong type fail with both dispatchers, and so do not get this far.
        self._use_ordinary_from_now_on()
        return result

    def __reduce__(self) -> str:
        """Pickle the function by its name, so that a worker uses its own, which has the store."""
        return self.py_func.__qualname__

    def dispatcher_for_caller(self) -> Any:
        """Return the dispatcher that the function now being compiled should call."""
        return self._ordinary if _is_falling_back.get() else self._for_compiled_callers

    def _use_ordinary_from_now_on(self) -> None:
        self._for_python = self._ordinary
        self._for_compiled_callers = self._ordinary
        _warn_of_unknown_numba()


@typeof_impl.register(CompiledFunction)
def _numba_type_of(function: CompiledFunction, context: object) -> object:
    """Tell numba what to call where it meets a `CompiledFunction` in the code that it compiles."""
    return typeof_impl(function.dispatcher_for_caller(), context)


def _comes_from_compiler(error: Exception) -> bool:
    """Say whether an error passed through numba's Python code. One that machine code raises does not."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(module.startswith("numba.") for module in modules)


def _make_tuned(
    function: Callable[..., Any], options: Mapping[str, Any], store: CodeStore | None, makes_arrays: bool
) -> tuple[Any, Any]:
    """Return the tuned dispatcher that Python calls, and the one that other compiled functions call."""
    options = {**options, "no_cfunc_wrapper": True}
    if makes_arrays:
        for_python = numba.njit(function, **options)
        for_compiled_callers = for_python
    else:
        # "nrt" is numba's runtime, which counts the references to arrays.
        for_python = numba.njit(function, **options, _nrt=False)
        # The wrapper that unpacks Python's arguments is slow to compile, and most such functions never need it.
        for_compiled_callers = numba.njit(function, **options, _nrt=False, no_cpython_wrapper=True)
    _ignore_constant_arguments(for_compiled_callers)
    if store is not None:
        if not hasattr(for_python, "_cache"):
            raise AttributeError("numba's dispatcher keeps its cache under another name")
        for_python._cache = _StoreAsCache(store)
    _tuned_dispatchers.add(for_python)
    return for_python, for_compiled_callers


def _ignore_constant_arguments(dispatcher: Any) -> None:
    """Stop numba from compiling a function again for each constant that another function gives it."""
    get_call_template = dispatcher.get_call_template
    unliteral = numba.types.unliteral

    def get_plain_template(args: tuple[Any, ...], kws: Mapping[str, Any]) -> Any:
        plain_args = tuple(unliteral(argument_type) for argument_type in args)
        plain_kws = {name: unliteral(argument_type) for name, argument_type in kws.items()}
        return get_call_template(plain_args, plain_kws)

    dispatcher.get_call_template = get_plain_template


class _StoreAsCache:
    """Gives a `CodeStore` the two methods that a dispatcher calls on its cache."""

    def __init__(self, store: CodeStore) -> None:
        self._store = store

    def load_overload(self, signature: object, target_context: Any) -> object | None:
        """Return the stored code for these argument types, or None, which makes numba compile it."""
        try:
            from numba.core.compiler import CompileResult

            target_context.refresh()
            machine = target_context.codegen().magic_tuple()
            rebuild = CompileResult._rebuild
        except Exception:
            _warn_of_unknown_numba()
            return None
        for code in self._store.read((signature, machine)):
            # A damaged file can raise nearly any error.
            with contextlib.suppress(Exception):
                return rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, signature: object, compile_result: Any) -> None:
        """Store freshly compiled code, if it can be stored."""
        try:
            from numba.core.serialize import dumps

            # Such code holds addresses that mean nothing in another process.
            if compile_result.library.has_dynamic_globals:
                return
            machine = compile_result.codegen.magic_tuple()
            code = dumps(compile_result._reduce())
        except Exception:
            _warn_of_unknown_numba()
            return
        self._store.write((signature, machine), code)


@functools.cache
def _warn_of_unknown_numba() -> None:
    _logger.warning(
        f"numba {numba.__version__} differs from the versions that xeddy knows, so the numerical code is compiled "
        "again in every run, and may be slower. The results are the same. A newer xeddy may mend this."
    )


@functools.cache
def _say_why_it_waits() -> None:
    _logger.warning(
        "Compiling the numerical code for this machine. That takes up to half a minute, and later runs skip it."
    )


def _listen_to_compiler() -> None:
    """Announce the first compilation of a tuned dispatcher, and pause garbage collection during each.

    The compiler makes millions of objects, and searching them for garbage takes a tenth of its time. Numba documents
    these events, but only in its manual for developers.
    """
    from numba.core import event

    def is_tuned(compilation: Any) -> bool:
        # An error here would break every compilation in the process, so nothing about the event is taken for granted.
        try:
            return compilation.data["dispatcher"] in _tuned_dispatchers
        except Exception:
            return False

    class CompileListener(event.Listener):
        def __init__(self) -> None:
            # Compilations nest, since a function's callees are compiled in the course of its own.
            self._was_collecting: list[bool] = []

        def on_start(self, compilation: Any) -> None:
            if is_tuned(compilation):
                _say_why_it_waits()
                self._was_collecting.append(gc.isenabled())
                gc.disable()

        def on_end(self, compilation: Any) -> None:
            if is_tuned(compilation) and self._was_collecting.pop():
                gc.enable()

    event.register("numba:compile", CompileListener())


with contextlib.suppress(Exception):
    _listen_to_compiler()

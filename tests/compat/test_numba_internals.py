"""Kernels give the same results when a private part of numba is gone or has changed."""

import gc
import importlib
import sys
from pathlib import Path
from types import ModuleType

import numba
import numpy as np
import pytest
from numba.core import codegen, compiler, dispatcher, event, serialize

import xeddy.compat

# In these two files, a kernel calls a leaf kernel that calls an inline kernel.
CALLER = """import numpy as np
from sample_callee import add_scaled
from xeddy.kernels.compiled import kernel

@kernel
def scaled_twice(values):
    total = np.empty(1)
    total[0] = 0.0
    add_scaled(values, 1, total)
    add_scaled(values, 2, total)
    return total[0]
"""
CALLEE = """from xeddy.kernels.compiled import inline_kernel, leaf_kernel

@inline_kernel
def scale(value):
    return {factor} * value

@leaf_kernel
def add_scaled(values, count, total):
    for k in range(count):
        total[0] += scale(values[k])

@leaf_kernel
def count_and_fail(calls):
    calls[0] += 1
    raise ValueError("the kernel's own error")
"""
VALUES = np.array([1.0, 10.0])
FRESH_MODULES = ("xeddy.compat.numba_internals", "xeddy.kernels.compiled", "sample_callee", "sample_caller")


@pytest.fixture
def start_run(tmp_path, monkeypatch):
    """A function that imports the decorators and the sample kernels afresh, as a new process would."""
    # Numba imports most of itself at its first compilation, which must find it whole.
    numba.njit(lambda: np.empty(1))()
    for name in FRESH_MODULES[:2]:
        module = importlib.import_module(name)
        package, _, short_name = name.rpartition(".")
        # Setting these to what they are makes pytest put them back at the end.
        monkeypatch.setitem(sys.modules, name, module)
        monkeypatch.setattr(sys.modules[package], short_name, module)
    # The listeners that the fresh imports register are dropped at the end.
    monkeypatch.setitem(event._registered, "numba:compile", [])
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "sample_caller.py").write_text(CALLER)

    def start(factor=2):
        (tmp_path / "sample_callee.py").write_text(CALLEE.format(factor=factor))
        importlib.invalidate_caches()
        for name in FRESH_MODULES:
            sys.modules.pop(name, None)
        return importlib.import_module("sample_caller"), importlib.import_module("sample_callee")

    yield start
    for name in FRESH_MODULES[2:]:
        sys.modules.pop(name, None)


def remove_option(name):
    """Return a change that makes numba refuse the option `name`, as it refuses any that it does not know.

    The option is misspelt on its way in, since numba's own functions still need it.
    """
    njit = numba.njit

    def njit_without_option(function, **options):
        if name in options:
            options[f"unknown_{name}"] = options.pop(name)
        return njit(function, **options)

    return lambda patch: patch.setattr(numba, "njit", njit_without_option)


def remove(owner, name):
    """Return a change that deletes an attribute from whichever base of a class defines it."""
    holder = next(base for base in owner.__mro__ if name in vars(base))
    return lambda patch: patch.delattr(holder, name)


def remove_from_module(module, name):
    """Return a change after which `name` cannot be imported from a module, whose own functions still have it."""
    stand_in = ModuleType(module.__name__)
    vars(stand_in).update({key: value for key, value in vars(module).items() if key != name})
    return lambda patch: patch.setitem(sys.modules, module.__name__, stand_in)


def rename_cache_attribute(patch):
    """Make dispatchers keep their cache under another name, so that a new one has no `_cache`."""
    make = dispatcher.Dispatcher.__init__

    def make_without_cache(self, *args, **kwargs):
        make(self, *args, **kwargs)
        self._renamed_cache = vars(self).pop("_cache")

    compile_ = dispatcher.Dispatcher.compile

    def compile_with_renamed_cache(self, signature):
        self._cache = vars(self).get("_renamed_cache") or self._cache
        return compile_(self, signature)

    patch.setattr(dispatcher.Dispatcher, "__init__", make_without_cache)
    patch.setattr(dispatcher.Dispatcher, "compile", compile_with_renamed_cache)


def call_new_cache_method(patch):
    """Make dispatchers call a method that only numba's own caches have, after they have compiled."""
    compile_ = dispatcher.Dispatcher.compile

    def compile_and_call(self, signature):
        entry_point = compile_(self, signature)
        self._cache.enable()
        return entry_point

    patch.setattr(dispatcher.Dispatcher, "compile", compile_and_call)


def add_argument_to_call_template(patch):
    """Make numba give `get_call_template` one more argument."""
    get_template = dispatcher.Dispatcher.get_call_template

    def get_call_type(self, context, args, kws):
        template, python_signature, args, kws = self.dispatcher.get_call_template(args, kws, context)
        return template(context).apply(args, kws).replace(pysig=python_signature)

    patch.setattr(dispatcher.Dispatcher, "get_call_template", lambda self, args, kws, _: get_template(self, args, kws))
    patch.setattr(numba.types.Dispatcher, "get_call_type", get_call_type)


def remove_public_unliteral(patch):
    """Leave `numba.types` without `unliteral`, while numba's own code keeps it."""
    patch.setattr(numba, "types", object())


CHANGES = {
    # These are met when a kernel is made.
    "no _cache": rename_cache_attribute,
    "no unliteral": remove_public_unliteral,
    # These are met when it is compiled.
    "no _nrt": remove_option("_nrt"),
    "no no_cpython_wrapper": remove_option("no_cpython_wrapper"),
    "no no_cfunc_wrapper": remove_option("no_cfunc_wrapper"),
    "another get_call_template": add_argument_to_call_template,
    "another protocol of caches": call_new_cache_method,
    # These are met when it is loaded.
    "no CompileResult": remove_from_module(compiler, "CompileResult"),
    "no _rebuild": remove(compiler.CompileResult, "_rebuild"),
    "no magic_tuple": remove(codegen.JITCPUCodegen, "magic_tuple"),
    # These are met when it is saved.
    "no dumps": remove_from_module(serialize, "dumps"),
    "no _reduce": remove(compiler.CompileResult, "_reduce"),
    "no codegen": remove(compiler.CompileResult, "codegen"),
}


def test_this_numba_needs_no_fallback(start_run, tmp_path, caplog):
    caller, callee = start_run()
    assert caller.scaled_twice(VALUES) == 24
    assert [message.split()[0] for message in caplog.messages] == ["Compiling"]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1
    assert gc.isenabled()
    # The constants 1 and 2 share one compilation.
    assert len(callee.add_scaled.dispatcher_for_caller().signatures) == 1


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_numba_gives_the_same_results_and_no_stale_code(change, start_run, monkeypatch, caplog):
    CHANGES[change](monkeypatch)
    caller, callee = start_run(factor=2)
    assert caller.scaled_twice(VALUES) == 24
    total = np.zeros(1)
    callee.add_scaled(VALUES, 2, total)
    assert total[0] == 22
    assert sum("differs from the versions" in message for message in caplog.messages) == 1
    assert gc.isenabled()

    # The caller's own file is unchanged, so numba's cache would give 24 again.
    caller, _ = start_run(factor=3)
    assert caller.scaled_twice(VALUES) == 36


def test_stored_code_that_cannot_be_rebuilt_is_compiled_again(start_run, monkeypatch, caplog):
    start_run()[0].scaled_twice(VALUES)
    caplog.clear()
    assert start_run()[0].scaled_twice(VALUES) == 24
    assert not caplog.messages
    monkeypatch.setattr(compiler.CompileResult, "_rebuild", lambda takes_other_arguments: None)
    assert start_run()[0].scaled_twice(VALUES) == 24
    assert "Compiling" in caplog.text


def test_without_compiler_events_kernels_compile_unannounced(start_run, monkeypatch, caplog):
    monkeypatch.delattr(numba.core, "event")
    monkeypatch.setitem(sys.modules, "numba.core.event", None)
    assert start_run()[0].scaled_twice(VALUES) == 24
    assert not caplog.messages


def test_an_error_of_the_kernel_or_its_caller_is_no_reason_to_fall_back(start_run, caplog):
    _, callee = start_run()
    calls = np.zeros(1)
    with pytest.raises(ValueError, match="own error"):
        callee.count_and_fail(calls)
    assert calls[0] == 1
    with pytest.raises(numba.TypingError):
        callee.count_and_fail(1.0)
    assert "differs from the versions" not in caplog.text


def test_no_other_file_reaches_into_numba():
    package = Path(xeddy.compat.__file__).parents[1]
    reaching = [path.name for path in package.rglob("*.py") if "numba.core" in path.read_text("utf-8")]
    assert reaching == ["numba_internals.py"]

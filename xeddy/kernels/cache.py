"""Keeps compiled kernels on disk.

Numba's own cache has three faults here. It knows only a kernel's own file, so a caller keeps an old copy of what it
calls. Its numbered files can be mixed up when a cluster's workers write at once. And it gives up when neither the
install nor the home folder can be written.
"""

import contextlib
import functools
import getpass
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"\nfrom xeddy([\w.]*) import (\([^)]*\)|.*)")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _files_of(module: str, names: str) -> list[str]:
    """Those that `from xeddy<module> import <names>` runs."""
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    files = [path / f"{name}.py" for name in re.findall(r"\w+", names)] if path.is_dir() else [path.with_suffix(".py")]
    return [str(file) for file in files if file.is_file()]


@functools.cache
def _read(source: str) -> tuple[str, set[str]]:
    """A file's digest, and the files of the package that it imports."""
    text = Path(source).read_text("utf-8")
    imports = _IMPORT.findall("\n" + text)
    return _digest(text), {file for imported in imports for file in _files_of(*imported)}


@functools.cache
def source_stamp(source: str) -> str:
    """Changes with the file, and with any file of the package that it imports, however indirectly."""
    reached, pending = set(), {source}
    while pending:
        reached |= pending
        pending = {other for path in pending for other in _read(path)[1]} - reached
    return _digest(sorted(_read(path)[0] for path in reached))


def _folders() -> Iterator[Path]:
    """Where the cache may be, best first."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "xeddy")
        return
    yield _PACKAGE / "__pycache__" / "kernels"
    # Each install has its own, since it removes the kernels of other versions.
    install = _digest(str(_PACKAGE))
    with contextlib.suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "xeddy", install)
    with contextlib.suppress(OSError, KeyError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        private = Path(tempfile.gettempdir(), f"xeddy-{user}")
        private.mkdir(mode=0o700, exist_ok=True)
        # These files are run, so nobody else may be able to put them there.
        if os.name == "nt" or (private.lstat().st_uid == user and not private.lstat().st_mode & 0o077):
            yield private / install


class KernelCache(NullCache):
    """A file for each signature of one kernel, named by all that its code depends on."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        # Taken now, so that it is that of the code which was imported.
        self._stamp = source_stamp(function.__code__.co_filename)

    def _file_name(self, signature: object, machine: object) -> str:
        key = _digest(signature, machine, numba.__version__, np.__version__, sys.version, numba.config.BOUNDSCHECK)
        return f"{self._name}-{self._stamp}-{key}.nbc"

    def load_overload(self, sig: object, target_context: Any) -> CompileResult | None:
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen().magic_tuple())
        for folder in _folders():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                return CompileResult._rebuild(target_context, *pickle.loads((folder / name).read_bytes()))
        return None

    def save_overload(self, sig: object, cres: CompileResult) -> None:
        if cres.library.has_dynamic_globals:
            return
        name, contents = self._file_name(sig, cres.codegen.magic_tuple()), serialize.dumps(cres._reduce())
        for folder in _folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                partial = folder / f"{uuid.uuid4().hex}.partial"
                partial.write_bytes(contents)
                partial.replace(folder / name)
                for other in folder.glob(f"{self._name}-*.nbc"):
                    if self._stamp not in other.name:
                        other.unlink(missing_ok=True)
                return

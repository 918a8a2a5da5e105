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
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

_PACKAGE = Path(__file__).parents[1]
# This sees only `from xeddy... import ...` at the start of a line, so a kernel's file must import in that form.
_IMPORT_STATEMENT = re.compile(r"\nfrom xeddy(?P<module>[\w.]*) import (?P<names>\([^)]*\)|.*)")
_RIGHTS_OF_OWNER = 0o700
_RIGHTS_OF_OTHERS = 0o077


class KernelCache:
    """The compiled code of one kernel, in a file for each set of argument types.

    A file's name holds a digest of everything that its code depends on, so stale code is never found.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._kernel_name = f"{function.__module__}.{function.__name__}"
        # The files are read at once, since they may be edited between this import and the first call.
        self._stamp = _source_stamp(function.__code__.co_filename)

    def read(self, key: object) -> Iterator[bytes]:
        """Yield the code for `key` from each cache folder that has it. `key` holds the argument types and machine."""
        file_name = self._file_name(key)
        for folder in _cache_folders():
            try:
                code = (folder / file_name).read_bytes()
            except OSError:
                continue
            yield code

    def write(self, key: object, code: bytes) -> None:
        """Put the code for `key` in the first cache folder that can be written, and remove stale code from there."""
        for folder in _cache_folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                # Renaming is atomic, so another process never reads half a file.
                partial = folder / f"{uuid.uuid4().hex}.partial"
                partial.write_bytes(code)
                partial.replace(folder / self._file_name(key))
                for path in folder.glob(f"{self._kernel_name}-*.nbc"):
                    if self._stamp not in path.name:
                        path.unlink(missing_ok=True)
                return

    def _file_name(self, key: object) -> str:
        variant = _digest(key, numba.__version__, np.__version__, sys.version, numba.config.BOUNDSCHECK)
        return f"{self._kernel_name}-{self._stamp}-{variant}.nbc"


def _cache_folders() -> Iterator[Path]:
    """Yield the folders where the cache may be, best first.

    If NUMBA_CACHE_DIR is set, it is the only one. Otherwise they are in the install, the user's cache folder and the
    temporary folder.
    """
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "xeddy")
        return
    yield _PACKAGE / "__pycache__" / "kernels"
    # Each install has a folder to itself, since it removes the kernels of other versions.
    install = _digest(str(_PACKAGE))
    # There may be no home folder.
    with contextlib.suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "xeddy", install)
    temporary = _private_temporary_folder()
    if temporary is not None:
        yield temporary / install


def _private_temporary_folder() -> Path | None:
    """Return a temporary folder that only this user can reach, or None if there is none.

    The files in the cache are run, so nobody else may be able to put them there.
    """
    try:
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir(), f"xeddy-{user}")
        folder.mkdir(mode=_RIGHTS_OF_OWNER, exist_ok=True)
        status = folder.lstat()
    except (OSError, KeyError):
        return None
    is_private = status.st_uid == user and not status.st_mode & _RIGHTS_OF_OTHERS
    return folder if is_private or os.name == "nt" else None


@functools.cache
def _source_stamp(path: str) -> str:
    """Return a digest that changes with the file, and with any file of xeddy that it imports, however indirectly."""
    reached: set[str] = set()
    pending = [path]
    while pending:
        file = pending.pop()
        if file not in reached:
            reached.add(file)
            pending.extend(_read_source(file).imported_files)
    return _digest(sorted(_read_source(file).digest for file in reached))


class _SourceFile(NamedTuple):
    """The digest of a file's text, and the files of xeddy that it imports directly."""

    digest: str
    imported_files: set[str]


@functools.cache
def _read_source(path: str) -> _SourceFile:
    text = Path(path).read_text("utf-8")
    imported_files: set[str] = set()
    for statement in _IMPORT_STATEMENT.finditer("\n" + text):
        imported_files.update(_files_imported_by(statement["module"], statement["names"]))
    return _SourceFile(_digest(text), imported_files)


@functools.cache
def _files_imported_by(module: str, names: str) -> list[str]:
    """Return the files that `from xeddy<module> import <names>` names. `module` is empty or starts with a dot.

    For a package they are those of the `names` that are its modules. Its `__init__.py` is left out.
    """
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    files = [path / f"{name}.py" for name in re.findall(r"\w+", names)] if path.is_dir() else [path.with_suffix(".py")]
    return [str(file) for file in files if file.is_file()]


def _digest(*values: object) -> str:
    """Return a short hash of the values' text, which is the same in every process."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]

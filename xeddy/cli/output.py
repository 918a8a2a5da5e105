"""A command's output folder, in which products appear only once all are complete."""

import contextlib
import hashlib
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self

import locket

from xeddy.errors import InputError, listing
from xeddy.io import files
from xeddy.version import __version__

_WORK = ".xeddy-unfinished"


def name_run(sources: Iterable[str], *parameters: object) -> str:
    """The same for the same release, files and parameters."""
    described = __version__, [files.fingerprint(path) for path in sources], *parameters
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


def is_complete(output: Path, products: Sequence[str], run: str) -> bool:
    """Whether `output` holds all products of that run. The first is a store, with the attribute `run`."""
    if not all((output / name).exists() for name in products):
        return False
    return files.open_file(str(output / products[0])).attrs.get("run") == run


class OutputFolder:
    """Products are built under other names in a hidden folder, and moved into place together on success.

    Nothing else in the folder is touched. `run` identifies the input and parameters; given one, unfinished
    work is kept for `resume`.
    """

    def __init__(
        self,
        path: Path,
        products: Sequence[str],
        *,
        overwrite: bool,
        inputs: Iterable[str] = (),
        run: str | None = None,
        resume: bool = False,
    ) -> None:
        self.path, self.products, self.run, self.resume = path.resolve(), products, run, resume
        self.work = self.path / _WORK
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"'{path}' is a file. Give a folder as --output.")
        for source in (Path(source).resolve() for source in inputs):
            if any(source.is_relative_to(self.path / name) for name in products) or self.path.is_relative_to(source):
                raise InputError(f"Writing to '{path}' would change the input '{source}'. Choose another --output.")
        present = [name for name in products if (self.path / name).exists() or (self.path / name).is_symlink()]
        # A run that was killed while it moved its products in has already been allowed to replace them.
        if present and not overwrite and not (resume and (self.work / "publishing").exists()):
            raise InputError(
                f"'{path}' already holds {listing(present)}. Pass --overwrite, or choose another --output."
            )

    def staged(self, product: str) -> Path:
        """Where to write a product."""
        return self.work / f"{product}.part"

    @property
    def checkpoints(self) -> Path:
        return self.work / "checkpoints"

    def check_room(self, size: int, fix: str) -> None:
        if size > shutil.disk_usage(self.path).free:
            raise InputError(f"The ensemble takes {size / 1e9:.1f} GB, more than is free. {fix}")

    def __enter__(self) -> Self:
        self._created = not self.path.exists()
        self.work.mkdir(parents=True, exist_ok=True)
        self._lock = locket.lock_file(self.work / "lock", timeout=0)
        try:
            self._lock.acquire()
        except locket.LockError as error:
            raise InputError(
                f"Another xeddy run is writing to '{self.path}'. Wait for it, or choose another --output."
            ) from error
        try:
            self._prepare()
        except BaseException:
            self._lock.release()
            raise
        return self

    def _prepare(self) -> None:
        if (self.work / "publishing").exists():
            # A run was killed while it moved its finished products in.
            self._move_in(
                [entry.name.removesuffix(".part") for entry in self.work.glob("*.part") if ".old." not in entry.name]
            )
        record = self.work / "run"
        earlier = record.read_text() if record.exists() else ""
        if self.resume and earlier and earlier != self.run:
            raise InputError(
                f"The input or the parameters differ from those of the unfinished run in '{self.path}'. "
                "Repeat its command exactly, or drop --resume to start afresh."
            )
        if earlier and not self.resume:
            print("Starting afresh. To continue an unfinished run instead, pass --resume.")
        if not (self.resume and earlier):
            _remove(self.checkpoints)
        for entry in self.work.glob("*.part"):
            _remove(entry)
        self.checkpoints.mkdir(exist_ok=True)
        record.write_text(self.run or "")

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        try:
            if error is None:
                self._publish()
            for entry in self.work.glob("*.part"):
                _remove(entry)
        finally:
            self._lock.release()
        if error is None or not any(self.checkpoints.rglob("*.np[yz]")):
            _remove(self.work)
            if self._created:
                with contextlib.suppress(OSError):
                    self.path.rmdir()

    def _publish(self) -> None:
        (self.work / "publishing").touch()
        # All the old ones go first, so that old and new are never seen side by side.
        self._move_away(self.products)
        written = [name for name in self.products if self.staged(name).exists()]
        self._move_in(written)
        print(f"Wrote {', '.join(written)} in {self.path}")

    def _move_away(self, names: Sequence[str]) -> None:
        for name in reversed(names):
            if (self.path / name).exists() or (self.path / name).is_symlink():
                (self.path / name).rename(self.work / f"{name}.old.part")

    def _move_in(self, names: Sequence[str]) -> None:
        self._move_away(names)
        for name in names:
            self.staged(name).rename(self.path / name)
        (self.work / "publishing").unlink()


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)

"""A run's output folder, in which the products appear only once all of them are complete."""

import contextlib
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self

from xeddy.errors import InputError, quote_names, run_log
from xeddy.io import files
from xeddy.io.checkpoints import WorkFolder
from xeddy.io.exchange.writing import moving_together

_WORK_FOLDER = ".xeddy-unfinished"
# This file exists while finished products are being moved into place.
_PUBLISHING = "publishing"
_STAGED, _REPLACED = ".part", ".old.part"

_Move = Callable[[Path, Path], None]


def is_complete(output: Path, products: Sequence[str], run_name: str) -> bool:
    """Say whether `output` already holds all products of that run, and tell the user if it does.

    The first product must be a store that has the run's name as its attribute `run`.
    """
    if not all((output / product).exists() for product in products):
        return False
    if files.open_file(str(output / products[0])).attrs.get("run") != run_name:
        return False
    run_log.warning(f"The run in '{output}' is already complete.")
    return True


class OutputFolder:
    """A context in which products are built in a hidden work folder. On success they are moved into place together.

    Nothing in the folder is touched but the `products`. `inputs` are the run's own files, which it must not replace.
    `run_name` stands for the input and the options. With `resume`, the checkpoints of an unfinished run of that name
    are used again.
    """

    def __init__(
        self,
        path: Path,
        products: Sequence[str],
        *,
        overwrite: bool,
        inputs: Iterable[str] = (),
        run_name: str | None = None,
        resume: bool = False,
    ) -> None:
        self.path = path.resolve()
        self._products = products
        self._run_name = run_name
        self._resume = resume
        self._work = WorkFolder(self.path / _WORK_FOLDER, shown_as=self.path)
        self._publishing = self._work.path / _PUBLISHING
        self.checkpoints = self._work.checkpoints
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"'{path}' is a file. Give a folder as the output.")
        for source in inputs:
            self._refuse_to_change(Path(source).resolve())
        present = [product for product in products if _exists(self.path / product)]
        # A run that was killed while it moved its products in has already been allowed to replace them.
        may_replace = overwrite or (resume and self._publishing.exists())
        if present and not may_replace:
            raise InputError(
                f"'{path}' already holds {quote_names(present)}. Pass --overwrite (in Python, overwrite=True), or "
                "choose another output."
            )

    def _refuse_to_change(self, source: Path) -> None:
        is_a_product = any(source.is_relative_to(self.path / product) for product in self._products)
        if is_a_product or self.path.is_relative_to(source):
            raise InputError(f"Writing to '{self.path}' would change the input '{source}'. Choose another output.")

    def staged(self, product: str) -> Path:
        """Return where to write a product, until it is moved into place."""
        return self._work.path / f"{product}{_STAGED}"

    def check_room(self, size: int, fix: str) -> None:
        """Refuse to write an ensemble of `size` bytes that the disk cannot hold. `fix` is the advice to give."""
        if size > shutil.disk_usage(self.path).free:
            raise InputError(f"The ensemble takes {size / 1e9:.1f} GB, more than is free. {fix}")

    def __enter__(self) -> Self:
        self._is_new = not self.path.exists()
        with contextlib.ExitStack() as lock:
            lock.enter_context(self._work)
            self._finish_publishing()
            self._begin_run()
            self._lock = lock.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        with self._lock:
            if error is None:
                self._publish()
            self._remove_staged()
        if error is None or not self._work.holds_work():
            _remove(self._work.path)
            if self._is_new:
                # This succeeds only if the folder is still empty.
                with contextlib.suppress(OSError):
                    self.path.rmdir()

    def _finish_publishing(self) -> None:
        """Move in the remaining products of a run that was killed in the instant of moving them."""
        if self._publishing.exists():
            staged = [entry.name for entry in self._work.path.glob(f"*{_STAGED}")]
            products = [name.removesuffix(_STAGED) for name in staged if not name.endswith(_REPLACED)]
            with self._moving() as move:
                self._move_away(products, move)
                self._move_in(products, move)
            self._publishing.unlink()

    def _begin_run(self) -> None:
        """Keep the checkpoints of the run that is resumed, and clear away whatever else an earlier run left."""
        if self._resume and self._work.belongs_to_another_run(self._run_name):
            raise InputError(
                f"The input, the options or the release of xeddy differ from those of the unfinished run in "
                f"'{self.path}'. Repeat that run exactly, or drop --resume (in Python, resume=True) to start afresh."
            )
        if not self._resume and self._work.holds_work():
            run_log.warning(
                "Starting afresh. To continue an unfinished run instead, pass --resume (in Python, resume=True)."
            )
        self._remove_staged()
        self._work.begin(self._run_name, keep_work=self._resume)

    def _remove_staged(self) -> None:
        for entry in self._work.path.glob(f"*{_STAGED}"):
            _remove(entry)

    def _publish(self) -> None:
        """Replace the earlier products by the staged ones. If one cannot be moved, the earlier ones all stay."""
        written = [product for product in self._products if self.staged(product).exists()]
        self._publishing.touch()
        try:
            with self._moving() as move:
                # All the old products go first, so that old and new are never seen side by side.
                self._move_away(self._products, move)
                self._move_in(written, move)
        except (InputError, OSError):
            is_undone = not any(self._work.path.glob(f"*{_REPLACED}"))
            if is_undone:
                self._publishing.unlink()
            raise
        self._publishing.unlink()
        run_log.info(f"Wrote {', '.join(written)} in {self.path}")

    @contextlib.contextmanager
    def _moving(self) -> Iterator[_Move]:
        """Yield a function that moves products, all or none, and say what to do if one of them is in use."""
        try:
            with moving_together() as move:
                yield move
        except PermissionError as error:
            advice = " with --resume (in Python, resume=True), which keeps the work done" if self._run_name else ""
            raise InputError(
                f"Cannot replace '{error.filename}', which is protected or open in another program. Close it, and "
                f"run again{advice}. Earlier output is intact."
            ) from error

    def _move_away(self, products: Sequence[str], move: _Move) -> None:
        for product in reversed(products):
            if _exists(self.path / product):
                move(self.path / product, self._work.path / f"{product}{_REPLACED}")

    def _move_in(self, products: Sequence[str], move: _Move) -> None:
        for product in products:
            move(self.staged(product), self.path / product)


def _exists(path: Path) -> bool:
    """Say whether something has that path, even if it is only a broken link."""
    return path.exists() or path.is_symlink()


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)

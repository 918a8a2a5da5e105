"""Finished pieces of a long computation, kept on disk so that it can resume after it is killed.

`identify`, `map`, cross-validation and the QG smoother all keep their work in this way.
"""

import errno
import hashlib
import json
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import locket
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.errors import InputError, run_log
from xeddy.io.exchange.writing import atomic_write, write_new_store
from xeddy.version import __version__

_LOCK, _RECORD, _PIECES = "lock", "run.json", "checkpoints"
_PIECE_SUFFIXES = (".npy", ".npz", ".zarr")
# A file system with no locks answers with one of these, as Lustre and NFS may on a cluster.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


def name_run(*inputs: object) -> str:
    """Return a short name that is the same for the same release and `inputs`, in any process.

    An array counts by its values, and anything else by its `repr`.
    """
    digest = hashlib.sha256(__version__.encode())
    for item in inputs:
        digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Checkpoints:
    """A folder of named pieces of work. Each appears whole or not at all, and a cluster's workers can save them."""

    folder: Path

    def subfolder(self, name: str) -> "Checkpoints":
        """Return the checkpoints of one stage of the work."""
        return Checkpoints(self.folder / name)

    def names(self) -> set[str]:
        """Return the names of the pieces that are saved."""
        return {path.stem for path in self.folder.glob("*") if path.suffix in _PIECE_SUFFIXES}

    def save_array(self, name: str, values: np.ndarray) -> None:
        """Save one array."""
        with atomic_write(self._new_path(f"{name}.npy")) as file:
            np.save(file, values)

    def load_array(self, name: str) -> np.ndarray:
        """Return a saved array. Only the parts of it that are used are read."""
        return np.load(self.folder / f"{name}.npy", mmap_mode="r")

    def save_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        """Save several named arrays as one piece."""
        with atomic_write(self._new_path(f"{name}.npz")) as file:
            np.savez(file, **arrays)

    def load_arrays(self, name: str) -> dict[str, Any]:
        """Return the arrays of a piece that `save_arrays` wrote."""
        with np.load(self.folder / f"{name}.npz") as file:
            return dict(file)

    def store_path(self, name: str) -> Path:
        """Return where the piece of that name lies, if it is a Zarr store."""
        return self.folder / f"{name}.zarr"

    def table(self, name: str, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """Return the saved table of that name. If there is none yet, compute and save it."""
        if name in self.names():
            saved = xr.load_dataset(self.store_path(name), engine="zarr")
            return saved.to_dataframe()[saved.attrs["columns"]].rename_axis(None)
        table = compute()
        # A Zarr store does not keep the order of its variables.
        as_dataset = table.rename_axis("row").to_xarray().assign_attrs(columns=list(table.columns))
        write_new_store(as_dataset, self.store_path(name), overwrite=False)
        return table

    def _new_path(self, file_name: str) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / file_name


class WorkFolder:
    """The folder of one unfinished run: its checkpoints, and a record of which run they belong to.

    Entering it takes a lock, so that two runs never share it, wherever the file system has locks. `shown_as` is the
    path that messages name.
    """

    def __init__(self, path: Path, shown_as: Path | None = None) -> None:
        self.path = path
        self.checkpoints = Checkpoints(path / _PIECES)
        self._shown_as = shown_as or path
        self._lock = locket.lock_file(path / _LOCK, timeout=0)
        self._is_locked = False

    def __enter__(self) -> Self:
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire()
            self._is_locked = True
        except locket.LockError as error:
            raise InputError(
                f"Another xeddy run is writing to '{self._shown_as}'. Wait for it, or choose another folder."
            ) from error
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            # A lock made of a file or a folder would outlive a run that is killed, and so bar it from resuming.
            run_log.warning(f"The file system of '{self._shown_as}' has no locks. Start no second run there meanwhile.")
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        if self._is_locked:
            self._lock.release()
            self._is_locked = False

    def holds_other_files(self) -> bool:
        """Say whether the path is taken by something that no run wrote."""
        if not self.path.is_dir():
            return self.path.exists()
        names = {entry.name for entry in self.path.iterdir() if entry.suffix != ".tmp"}
        return not (names <= {_LOCK} or names >= {_LOCK, _RECORD})

    def holds_work(self) -> bool:
        """Say whether any piece is saved."""
        return any(path.suffix in _PIECE_SUFFIXES for path in self.checkpoints.folder.rglob("*"))

    def record(self) -> dict[str, Any]:
        """Return the `name` and the details with which a run began here. It is empty if none did."""
        path = self.path / _RECORD
        return json.loads(path.read_text()) if path.exists() else {}

    def belongs_to_another_run(self, name: str | None) -> bool:
        """Say whether the work here is that of a run with another name, or of one whose name is lost."""
        record = self.record()
        return record["name"] != name if record else self.holds_work()

    def begin(self, name: str | None, *, keep_work: bool, **details: Any) -> None:
        """Record that the run `name` now works here. Unless `keep_work`, earlier checkpoints are removed."""
        if not keep_work and self.checkpoints.folder.exists():
            shutil.rmtree(self.checkpoints.folder)
        with atomic_write(self.path / _RECORD) as file:
            file.write(json.dumps({"name": name, **details}).encode())

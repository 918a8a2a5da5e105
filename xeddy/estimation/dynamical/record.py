"""A run's folder: the finished times in Zarr, and the state from which a killed run goes on."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import locket
import numpy as np
import zarr

from xeddy.errors import InputError
from xeddy.estimation.dynamical.state import State
from xeddy.io.exchange.writing import whole_or_nothing

_RUN, _STATE, _TIMES, _LOCK = "run.json", "state.npz", "finished.zarr", "lock"


class Record:
    def __init__(self, folder: Path, *, is_kept: bool) -> None:
        self._folder, self._is_kept = folder, is_kept
        self._arrays: dict[str, zarr.Array] = {}

    def _run(self) -> dict[str, int | str]:
        path = self._folder / _RUN
        return json.loads(path.read_text()) if path.exists() else {}

    @property
    def seed(self) -> int | None:
        """That of the run which began here."""
        return int(self._run()["seed"]) if self._run() else None

    def begin(self, name: str, seed: int) -> State | None:
        """The last saved state of the run that is called `name`. Another run's folder is refused."""
        if self._run().get("name", name) != name:
            raise InputError(
                f"The checkpoint '{self._folder}' is of a run with other floes, options or seed, or of another "
                "release. Repeat that call exactly, or give a new folder."
            )
        with whole_or_nothing(self._folder / _RUN) as file:
            file.write(json.dumps({"name": name, "seed": seed}).encode())
        if not (self._folder / _STATE).exists():
            return None
        with np.load(self._folder / _STATE) as file:
            return State(**{key: value if value.ndim else value.item() for key, value in file.items()})

    def write(self, time: int, times: int, values: Mapping[str, np.ndarray]) -> None:
        """One time of each of these arrays, which have `times` in all."""
        for name, value in values.items():
            if name not in self._arrays:
                self._arrays[name] = zarr.open_group(self._folder / _TIMES).require_array(
                    name, shape=(times, *value.shape), chunks=(1, *value.shape), dtype=value.dtype, fill_value=np.nan
                )
            self._arrays[name][time] = value

    def save(self, state: State) -> None:
        """After the times that it has finished. A run that dies between the two writes those again."""
        if self._is_kept:
            with whole_or_nothing(self._folder / _STATE) as file:
                np.savez(file, **vars(state))

    def read(self, name: str) -> np.ndarray:
        values = np.asarray(zarr.open_array(self._folder / _TIMES / name, mode="r")[...])
        if not np.isfinite(values).all():
            raise InputError(
                f"The checkpoint '{self._folder}' has lost some of its times. Remove it, and start afresh."
            )
        return values


@contextlib.contextmanager
def open_record(path: str | os.PathLike[str] | None) -> Iterator[Record]:
    """With no path the folder is temporary."""
    if path is None:
        with tempfile.TemporaryDirectory(prefix="xeddy-") as temporary:
            yield Record(Path(temporary), is_kept=False)
        return
    folder = Path(path).expanduser()
    if "://" in os.fspath(path):
        raise InputError(f"checkpoint must be a folder on this machine, but is '{path}'.")
    if folder.exists() and not (folder.is_dir() and _is_ours_or_unused(folder)):
        raise InputError(f"'{path}' already holds something else. Give a new or empty folder as checkpoint.")
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(locket.lock_file(folder / _LOCK, timeout=0))
        except locket.LockError as error:
            raise InputError(
                f"Another run is writing to the checkpoint '{path}'. Wait, or give a new folder."
            ) from error
        yield Record(folder, is_kept=True)


def _is_ours_or_unused(folder: Path) -> bool:
    names = {entry.name for entry in folder.iterdir() if entry.suffix != ".tmp"}
    return names <= {_LOCK} or names >= {_LOCK, _RUN}

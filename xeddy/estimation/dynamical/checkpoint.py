"""What the smoother keeps on disk: the results at the times it has finished, and the state to resume from."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import zarr

from xeddy.errors import InputError
from xeddy.estimation.dynamical.state import EnsembleState
from xeddy.io.checkpoints import WorkFolder
from xeddy.io.paths import local_path

# The names of the two checkpoints in the work folder.
_STATE = "state"
_FINISHED_TIMES = "finished"


class SmootherCheckpoint:
    """The smoother's work folder. Unless it `can_resume`, it holds the finished times alone."""

    def __init__(self, work: WorkFolder, *, can_resume: bool) -> None:
        self._work = work
        self._can_resume = can_resume
        self._finished_times = work.checkpoints.store_path(_FINISHED_TIMES)
        self._arrays: dict[str, zarr.Array] = {}

    @property
    def seed(self) -> int | None:
        """The seed of the run that began in this folder, or None if none did."""
        return self._work.record().get("seed")

    def begin(self, name: str, seed: int) -> EnsembleState | None:
        """Return the last saved state of the run that is called `name`, if any. Another run's folder is refused."""
        if self._work.belongs_to_another_run(name):
            raise InputError(
                f"The checkpoint '{self._work.path}' is of a run with other floes, options or seed, or of another "
                "release. Repeat that call exactly, or give a new folder."
            )
        self._work.begin(name, keep_work=True, seed=seed)
        if _STATE not in self._work.checkpoints.names():
            return None
        saved = self._work.checkpoints.load_arrays(_STATE)
        # Plain numbers come back as arrays with no dimension.
        fields = {field: values if values.ndim else values.item() for field, values in saved.items()}
        return EnsembleState(**fields)

    def write(self, time: int, times: int, values: Mapping[str, np.ndarray]) -> None:
        """Write each of the named `values` at the index `time` of its array, whose length is `times`."""
        for name, value in values.items():
            if name not in self._arrays:
                self._arrays[name] = zarr.open_group(self._finished_times).require_array(
                    name, shape=(times, *value.shape), chunks=(1, *value.shape), dtype=value.dtype, fill_value=np.nan
                )
            self._arrays[name][time] = value

    def save(self, state: EnsembleState) -> None:
        """Save the state, after the times that it has finished. A run that dies between the two writes those again."""
        if self._can_resume:
            self._work.checkpoints.save_arrays(_STATE, vars(state))

    def read(self, name: str) -> np.ndarray:
        """Return all the times of one array."""
        values = np.asarray(zarr.open_array(self._finished_times / name, mode="r")[...])
        if not np.isfinite(values).all():
            raise InputError(
                f"The checkpoint '{self._work.path}' has lost some of its times. Remove it, and start afresh."
            )
        return values


@contextlib.contextmanager
def open_checkpoint(path: str | os.PathLike[str] | None) -> Iterator[SmootherCheckpoint]:
    """Lock the user's checkpoint folder while the smoother runs. With no path, a temporary folder serves."""
    if path is None:
        with tempfile.TemporaryDirectory(prefix="xeddy-") as temporary:
            yield SmootherCheckpoint(WorkFolder(Path(temporary)), can_resume=False)
        return
    work = WorkFolder(local_path(path, "checkpoint"))
    if work.holds_other_files():
        raise InputError(f"'{path}' already holds something else. Give a new or empty folder as checkpoint.")
    with work:
        yield SmootherCheckpoint(work, can_resume=True)

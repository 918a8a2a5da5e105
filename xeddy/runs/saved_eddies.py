"""Finds the eddies of each block and saves them as a checkpoint, so that the input is read once and a run can resume.

A block is a few members and times of the ensemble. Its eddies are held as `Rows`, a table with no empty slots.
"""

import itertools
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np

from xeddy.core import blocks
from xeddy.core.rows import Rows, join_blocks
from xeddy.io.checkpoints import Checkpoints
from xeddy.runs.batches import in_batches

_BLOCKS_PER_THREAD = 8
# A saved block's arrays are named by one of these prefixes, followed by the variable.
_COLUMN, _FRAME_VALUE = "column:", "frame:"


class _SavedBlock(NamedTuple):
    """A block's place along members and along time, and the most eddies that one of its frames has.

    The checkpoint's name holds all three, so that a catalog can be sized without opening every file.
    """

    member: int
    time: int
    slots: int

    @property
    def name(self) -> str:
        return f"{self.member}-{self.time}-{self.slots}"

    @classmethod
    def from_name(cls, name: str) -> "_SavedBlock":
        return cls(*map(int, name.split("-")))


def find_and_save(rows: da.Array, checkpoints: Checkpoints, threads: int) -> None:
    """Compute and save each block of the lazy `rows` that is not saved yet."""
    done = _saved_blocks(checkpoints)
    member_blocks, time_blocks = rows.numblocks[:2]
    pending = [place for place in np.ndindex(member_blocks, time_blocks) if place not in done]
    saving = da.blockwise(
        _save_block,
        "mtyx",
        *(rows, "mtyx"),
        *(da.arange(member_blocks, chunks=1), "m"),
        *(da.arange(time_blocks, chunks=1), "t"),
        adjust_chunks=dict.fromkeys("mtyx", 1),
        align_arrays=False,
        meta=np.empty((0, 0, 0, 0), bool),
        checkpoints=checkpoints,
    )
    total = member_blocks * time_blocks
    smallest = _BLOCKS_PER_THREAD * threads
    for batch in in_batches(pending, total=total, smallest=smallest, label="Finding eddies", unit="blocks"):
        # One selection for each block of members is far quicker to build than one for each block.
        selections = []
        for member, places in itertools.groupby(batch, key=lambda place: place[0]):
            selections.append(saving.blocks[member, [time for _, time in places]])
        dask.compute(*selections)


def read_saved(rows: da.Array, checkpoints: Checkpoints, longest_row: int) -> tuple[da.Array, int]:
    """Return the same eddies as `rows`, lazily read from their checkpoints, and the slots that their catalog needs.

    `longest_row` is the number of vertices of an outline or of depths of a profile, whichever is more.
    """
    saved = _saved_blocks(checkpoints)
    slots = max(1, *(block.slots for block in saved.values()))
    member_sizes, time_sizes = rows.chunks[:2]

    # A catalog is far smaller than its fields, so several blocks make one of its chunks. A frame of it counts as four
    # numbers and that row for each slot, or as its record of the water where that is larger.
    cells = rows.shape[2] * rows.shape[3]
    frames_per_chunk = blocks.frames_per_chunk(max((4 + longest_row) * slots, cells // 32))
    blocks_per_chunk = max(1, frames_per_chunk // (member_sizes[0] * time_sizes[0]))
    # Members are joined first. That keeps short the last chunk in time, which an append writes again.
    along_members = min(blocks_per_chunk, len(member_sizes))
    member_groups = _consecutive_groups(len(member_sizes), along_members)
    time_groups = _consecutive_groups(len(time_sizes), blocks_per_chunk // along_members)

    name = f"checkpoints-{uuid.uuid4().hex}"
    graph = {}
    for row, members in enumerate(member_groups):
        for column, times in enumerate(time_groups):
            names = [[saved[member, time].name for time in times] for member in members]
            graph[name, row, column] = (_load_blocks, checkpoints, names)
    chunks = _summed(member_sizes, member_groups), _summed(time_sizes, time_groups)
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), object)), slots


def _saved_blocks(checkpoints: Checkpoints) -> dict[tuple[int, ...], _SavedBlock]:
    """Return the blocks that are saved, by their place along members and along time."""
    saved = map(_SavedBlock.from_name, checkpoints.names())
    return {(block.member, block.time): block for block in saved}


def _consecutive_groups(count: int, length: int) -> list[range]:
    return [range(start, min(start + length, count)) for start in range(0, count, length)]


def _summed(sizes: Sequence[int], groups: Sequence[range]) -> tuple[int, ...]:
    return tuple(sum(sizes[index] for index in group) for group in groups)


def _save_block(rows: Rows, member: np.ndarray, time: np.ndarray, *, checkpoints: Checkpoints) -> np.ndarray:
    """Save one block's eddies. `member` and `time` each hold one number: the block's place."""
    arrays: dict[str, Any] = {"shape": np.array(rows.shape), "frame": rows.frame, "slot": rows.slot}
    arrays |= {_COLUMN + name: values for name, values in rows.columns.items()}
    arrays |= {_FRAME_VALUE + name: values for name, values in rows.frame_values.items()}
    block = _SavedBlock(member[0], time[0], slots=rows.slot.max(initial=-1) + 1)
    checkpoints.save_arrays(block.name, arrays)
    return np.ones((1, 1, 1, 1), bool)


def _load_blocks(checkpoints: Checkpoints, names: list[list[str]]) -> Rows:
    """Read saved blocks as one. `names` has a list for each block of members, in order of time."""
    return join_blocks([[_load_block(checkpoints, name) for name in in_time] for in_time in names])


def _load_block(checkpoints: Checkpoints, name: str) -> Rows:
    arrays = checkpoints.load_arrays(name)

    def with_prefix(prefix: str) -> dict[str, np.ndarray]:
        return {key.removeprefix(prefix): values for key, values in arrays.items() if key.startswith(prefix)}

    shape = tuple(arrays["shape"].tolist())
    return Rows(shape, arrays["frame"], arrays["slot"], with_prefix(_COLUMN), with_prefix(_FRAME_VALUE))

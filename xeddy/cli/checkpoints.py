"""Each block's eddies in a file of their own, so that the input is read once and a run can resume."""

import itertools
import uuid
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np

from xeddy.core import blocks, progress
from xeddy.core.catalog import Rows, join_blocks
from xeddy.io.exchange.writing import whole_or_nothing

# Keeps each graph small enough for a scheduler, however long the record.
MOST_BLOCKS_AT_ONCE = 2000


def compute_and_save(rows: da.Array, folder: Path, threads: int, vertices: int = 0) -> tuple[da.Array, int]:
    """Compute the blocks of `rows` that `folder` lacks. Returns them all, read from there, and the slots they need."""
    blocks_done = _finished_blocks(folder)
    pending = [index for index in np.ndindex(rows.numblocks[:2]) if index not in blocks_done]
    if blocks_done:
        print(f"Resuming: {len(blocks_done)} of {len(blocks_done) + len(pending)} blocks are done.")
    labels = [da.arange(count, chunks=1) for count in rows.numblocks[:2]]
    saved = da.blockwise(
        _save,
        "mtyx",
        *(rows, "mtyx", labels[0], "m", labels[1], "t"),
        adjust_chunks=dict.fromkeys("mtyx", 1),
        align_arrays=False,
        meta=np.empty((0, 0, 0, 0), bool),
        folder=folder,
    )
    size = int(np.clip(len(pending) // 20, 8 * threads, max(MOST_BLOCKS_AT_ONCE, 8 * threads)))
    batches = [pending[start : start + size] for start in range(0, len(pending), size)]
    for batch in progress.show(batches, "Finding eddies", always=True):
        by_member = itertools.groupby(batch, key=lambda index: index[0])
        dask.compute(*(saved.blocks[member, [index[1] for index in run]] for member, run in by_member))
    return _read_back(_finished_blocks(folder), rows.chunks[0], rows.chunks[1], rows.shape[2] * rows.shape[3], vertices)


def _finished_blocks(folder: Path) -> dict[tuple[int, ...], tuple[Path, int]]:
    named = ((path, [int(number) for number in path.stem.split("-")]) for path in folder.glob("*.npz"))
    return {(member, time): (path, slots) for path, (member, time, slots) in named}


def _save(rows: Rows, member: np.ndarray, time: np.ndarray, *, folder: Path) -> np.ndarray:
    arrays: dict[str, Any] = {"shape": np.array(rows.shape), "frame": rows.frame, "slot": rows.slot}
    arrays |= {f"column:{name}": values for name, values in rows.columns.items()}
    arrays |= {f"frame:{name}": values for name, values in rows.frame_values.items()}
    with whole_or_nothing(folder / f"{member[0]}-{time[0]}-{rows.slot.max(initial=-1) + 1}.npz") as file:
        np.savez(file, **arrays)
    return np.ones((1, 1, 1, 1), bool)


def _read_back(
    done: dict[tuple[int, ...], tuple[Path, int]],
    members: tuple[int, ...],
    times: tuple[int, ...],
    cells: int,
    vertices: int,
) -> tuple[da.Array, int]:
    slots = max(1, *(slots for _, slots in done.values()))
    # A catalog is far smaller than its fields, so several blocks make one of its chunks. Members are joined first,
    # which keeps short the last chunk in time, the one that an append writes again.
    room = max(1, blocks.frames_per_chunk(max((4 + vertices) * slots, cells // 32)) // (members[0] * times[0]))
    together = min(room, len(members))
    groups, spans = _runs(len(members), together), _runs(len(times), room // together)
    name = f"checkpoints-{uuid.uuid4().hex}"
    graph = {
        (name, m, t): (_load, [[str(done[member, step][0]) for step in span] for member in group])
        for m, group in enumerate(groups)
        for t, span in enumerate(spans)
    }
    chunks = [
        tuple(sum(sizes[block] for block in run) for run in runs) for sizes, runs in ((members, groups), (times, spans))
    ]
    return da.Array(graph, name, tuple(chunks), meta=np.empty((0, 0), object)), slots


def _runs(count: int, length: int) -> list[range]:
    return [range(start, min(start + length, count)) for start in range(0, count, length)]


def _load(paths: list[list[str]]) -> Rows:
    return join_blocks([[_load_block(path) for path in own] for own in paths])


def _load_block(path: str) -> Rows:
    with np.load(path) as file:
        columns, frame_values = (
            {key.removeprefix(prefix): file[key] for key in file if key.startswith(prefix)}
            for prefix in ("column:", "frame:")
        )
        return Rows(tuple(file["shape"].tolist()), file["frame"], file["slot"], columns, frame_values)

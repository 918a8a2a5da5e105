"""Cuts a run's unfinished work into batches, so that dask's graph stays small however long the record is."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from xeddy.core import progress
from xeddy.errors import run_log

Piece = TypeVar("Piece")

MOST_TASKS_AT_ONCE = 2000
# So many batches make the progress bar move often enough.
_USUAL_BATCHES = 20


def in_batches(
    pending: Sequence[Piece], *, total: int, smallest: int, label: str, unit: str
) -> Iterator[Sequence[Piece]]:
    """Yield the `pending` pieces of work a batch at a time, under a progress bar called `label`.

    There are `total` pieces with those that are done, and messages call them `unit`. Threads fall idle at the end of
    each batch, so a batch has at least `smallest` pieces.
    """
    if len(pending) < total:
        run_log.warning(f"Resuming: {total - len(pending)} of {total} {unit} are done.")
    size = max(smallest, min(len(pending) // _USUAL_BATCHES, MOST_TASKS_AT_ONCE))
    for start in progress.show(range(0, len(pending), size), label, always=True):
        yield pending[start : start + size]

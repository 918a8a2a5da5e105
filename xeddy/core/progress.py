"""One line of progress for long work, in a terminal, a notebook or a log."""

import sys
import time
from collections.abc import Collection, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 5.0


class Meter:
    """Reports on standard error once the work has proved long, or `always`."""

    def __init__(self, label: str, *, always: bool = False) -> None:
        self.label, self.always, self.started, self.reported = label, always, time.monotonic(), -1

    def update(self, done: int, total: int) -> None:
        elapsed, finished = time.monotonic() - self.started, done == total
        in_place = sys.stderr.isatty() or "ipykernel" in sys.modules
        # A log gets a line for each quarter.
        mark = (100 if in_place else 4) * done // total
        if mark > self.reported and (self.always or elapsed > QUIET_SECONDS):
            self.reported = mark
            timing = f"in {elapsed:.0f} s" if finished else f"about {elapsed * (total / done - 1):.0f} s left"
            line = f"{self.label}: {done / total:.0%}, {timing}"
            end = "\n" if finished or not in_place else ""
            print(f"\r{line:<70}" if in_place else line, end=end, file=sys.stderr, flush=True)

    def after_task(self, key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        """A `posttask` callback for dask's local schedulers."""
        done = len(state["finished"])
        self.update(done, done + sum(len(state[name]) for name in ("ready", "waiting", "running")))


def show(items: Collection[Item], label: str, *, always: bool = False) -> Iterator[Item]:
    """Iterate, with a `Meter`."""
    meter = Meter(label, always=always)
    for done, item in enumerate(items, start=1):
        yield item
        meter.update(done, len(items))

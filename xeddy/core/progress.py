"""Progress of long work on standard error: a bar in a terminal or a notebook, and plain lines in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

Item = TypeVar("Item")
Show = Callable[[float, str], None]  # takes the share that is done, and a remark on the time

QUIET_SECONDS = 5.0


@contextlib.contextmanager
def meter(label: str, *, always: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yields `update(done, total)`. Nothing shows until the work has proved long, unless `always`."""
    started = time.monotonic()
    with contextlib.ExitStack() as stack:
        show: Show | None = None

        def update(done: int, total: int) -> None:
            nonlocal show
            elapsed = time.monotonic() - started
            if done > 0 and (always or elapsed > QUIET_SECONDS):
                show = show or stack.enter_context(_display(label))
                left = elapsed * (total / done - 1)
                show(done / total, f"in {elapsed:.0f} s" if done == total else f"about {left:.0f} s left")

        yield update


def show(items: Collection[Item], label: str, *, always: bool = False) -> Iterator[Item]:
    """Iterate, with a `meter`."""
    with meter(label, always=always) as update:
        for done, item in enumerate(items, start=1):
            yield item
            update(done, len(items))


def _display(label: str) -> contextlib.AbstractContextManager[Show]:
    console = Console(stderr=True)
    if console.is_jupyter:
        return _notebook_bar(label, console)
    return _TERMINAL.bar(label, console) if console.is_interactive else _log_lines(label, console)


def _new_progress(console: Console) -> Progress:
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TextColumn("{task.fields[timing]}")
    # Text printed meanwhile goes above the bars, but what is piped elsewhere must stay on standard output.
    return Progress(*columns, console=console, redirect_stdout=sys.stdout.isatty())


@contextlib.contextmanager
def _log_lines(label: str, console: Console) -> Iterator[Show]:
    """A line for each quarter of the work."""
    reported = set()

    def show(share: float, timing: str) -> None:
        if int(4 * share) not in reported:
            reported.add(int(4 * share))
            console.out(f"{label}: {share:.0%}, {timing}", highlight=False)

    yield show


@contextlib.contextmanager
def _notebook_bar(label: str, console: Console) -> Iterator[Show]:
    """One output that is redrawn for each percent. rich's own live display would need ipywidgets."""
    from IPython.display import display

    progress = _new_progress(console)
    task = progress.add_task(label, total=100, timing="")
    output = display(progress.make_tasks_table(progress.tasks), display_id=True)

    def show(share: float, timing: str) -> None:
        if int(100 * share) > progress.tasks[0].completed:
            progress.update(task, completed=int(100 * share), timing=timing)
            output.update(progress.make_tasks_table(progress.tasks))

    yield show


class _Terminal:
    """A terminal has room for one live display, which nested loops and dask's threads share."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._progress: Progress | None = None

    @contextlib.contextmanager
    def bar(self, label: str, console: Console) -> Iterator[Show]:
        with self._lock:
            progress = self._progress = self._progress or _new_progress(console)
            task = progress.add_task(label, total=1, timing="")
            progress.start()
        try:
            yield lambda share, timing: progress.update(task, completed=share, timing=timing)
        finally:
            with self._lock:
                if len(progress.tasks) > 1:
                    progress.remove_task(task)
                else:
                    progress.stop()
                    self._progress = None


_TERMINAL = _Terminal()

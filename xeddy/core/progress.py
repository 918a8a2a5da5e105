"""Shows the progress of long work on standard error: a bar in a terminal or a notebook, and plain lines in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

Item = TypeVar("Item")
# A function that draws the progress. It takes the share that is done, and a remark such as "about 20 s left".
Redraw = Callable[[float, str], None]

# Work that is quicker than this shows nothing.
QUIET_SECONDS = 5.0


@contextlib.contextmanager
def meter(label: str, *, always: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield a function `update(done, total)`, with which the work inside the context reports its progress.

    Nothing is shown for the first `QUIET_SECONDS`, unless `always`.
    """
    started = time.monotonic()
    with contextlib.ExitStack() as stack:
        redraw: Redraw | None = None

        def update(done: int, total: int) -> None:
            nonlocal redraw
            elapsed = time.monotonic() - started
            is_worth_showing = always or elapsed > QUIET_SECONDS
            if done <= 0 or not is_worth_showing:
                return
            if redraw is None:
                redraw = stack.enter_context(_open_display(label))
            remaining = elapsed * (total / done - 1)
            timing = f"in {elapsed:.0f} s" if done == total else f"about {remaining:.0f} s left"
            redraw(done / total, timing)

        yield update


def show(items: Collection[Item], label: str, *, always: bool = False) -> Iterator[Item]:
    """Yield each of `items`, and show how far the loop has come once it proves long, or from the start if `always`."""
    with meter(label, always=always) as update:
        for done, item in enumerate(items, start=1):
            yield item
            update(done, len(items))


def _open_display(label: str) -> contextlib.AbstractContextManager[Redraw]:
    """Return the display that suits where standard error goes: a notebook, a terminal or a log."""
    console = Console(stderr=True)
    if console.is_jupyter:
        return _notebook_bar(label, console)
    if console.is_interactive:
        return _TERMINAL_BARS.bar(label, console)
    return _log_lines(label, console)


def _new_progress(console: Console) -> Progress:
    """Return an empty set of rich's bars, each of which shows a label, a percentage and a remark on the time."""
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TextColumn("{task.fields[timing]}")
    # Text printed meanwhile goes above the bars, but what is piped elsewhere must stay on standard output.
    return Progress(*columns, console=console, redirect_stdout=sys.stdout.isatty())


@contextlib.contextmanager
def _log_lines(label: str, console: Console) -> Iterator[Redraw]:
    """Show progress as one plain line for each quarter of the work."""
    reported_quarters = set()

    def redraw(share: float, timing: str) -> None:
        quarter = int(4 * share)
        if quarter not in reported_quarters:
            reported_quarters.add(quarter)
            console.out(f"{label}: {share:.0%}, {timing}", highlight=False)

    yield redraw


@contextlib.contextmanager
def _notebook_bar(label: str, console: Console) -> Iterator[Redraw]:
    """Show progress as one output of a notebook, redrawn for each percent. rich's live display needs ipywidgets."""
    from IPython.display import display

    progress = _new_progress(console)
    task = progress.add_task(label, total=100, timing="")
    output = display(progress.make_tasks_table(progress.tasks), display_id=True)

    def redraw(share: float, timing: str) -> None:
        percent = int(100 * share)
        if percent > progress.tasks[0].completed:
            progress.update(task, completed=percent, timing=timing)
            output.update(progress.make_tasks_table(progress.tasks))

    yield redraw


class _TerminalBars:
    """The bars of a terminal. It has room for one live display, which nested loops and dask's threads share."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._progress: Progress | None = None

    @contextlib.contextmanager
    def bar(self, label: str, console: Console) -> Iterator[Redraw]:
        """Add a bar for as long as the context lasts. The first bar starts the display, and the last one stops it."""
        with self._lock:
            if self._progress is None:
                self._progress = _new_progress(console)
            progress = self._progress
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


_TERMINAL_BARS = _TerminalBars()

"""The `xeddy` command. It turns its arguments into one call, and prints."""

import atexit
import contextlib
import errno
import gc
import logging
import shlex
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from xeddy.errors import InputError, InputWarning, logger, run_log, without_secrets

_OUT_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _Printer(logging.Handler):
    """Prints each message to what is standard output at that moment, which a progress bar may have redirected."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), flush=True)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with 2, and trouble with the disk with 1."""
    from xeddy.cli.app import app

    command = _command_line(sys.argv[1:] if arguments is None else arguments)
    try:
        with _collecting_garbage_rarely(), _printing_messages():
            app(arguments, prog_name="xeddy", obj=command)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.errno in _OUT_OF_ROOM:
            advice = "The disk is full. Free some space and run again; `xeddy identify --resume` keeps the work done."
        else:
            advice = "Check the path and its permissions."
        print(f"Error: {error}. {advice} Earlier output is intact.", file=sys.stderr)
        sys.exit(1)


def _command_line(arguments: list[str]) -> str:
    """Return the command as the report shows it."""
    return shlex.join(["xeddy", *map(without_secrets, arguments)])


@contextlib.contextmanager
def _collecting_garbage_rarely() -> Iterator[None]:
    # The libraries make a million lasting objects. Searching those for garbage, often and at exit, takes over a second.
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextlib.contextmanager
def _printing_messages() -> Iterator[None]:
    """Print what a run says, and each warning as one line."""
    levels = {
        # The commands print what they understood of the input in one piece, so its single messages are left out.
        logger: logging.ERROR,
        logger.getChild("compiling"): logging.WARNING,
        run_log: logging.INFO,
    }
    printer = _Printer()
    with contextlib.ExitStack() as undo:
        for log, level in levels.items():
            undo.callback(log.setLevel, log.level)
            log.setLevel(level)
        run_log.addHandler(printer)
        undo.callback(run_log.removeHandler, printer)
        undo.enter_context(warnings.catch_warnings())
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = _show_warning
        yield


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "Warning" if category is InputWarning else category.__name__
    print(f"{kind}: {message}", file=sys.stderr)

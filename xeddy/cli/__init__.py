"""The `xeddy` command."""

import atexit
import errno
import gc
import logging
import re
import shlex
import sys
import warnings
from typing import Any

from xeddy.errors import InputError, InputWarning, logger

_OUT_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    print(f"{'Warning' if category is InputWarning else category.__name__}: {message}", file=sys.stderr)


def _command_line(arguments: list[str]) -> str:
    """For the report. That is sent on, so a URL loses its password and its query."""
    public = (re.sub(r"(?<=://)[^/]*@|\?.*", "", word) if "://" in word else word for word in arguments)
    return shlex.join(["xeddy", *public])


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with 2, and trouble with the disk with 1."""
    from xeddy.cli.app import app

    level, thresholds = logger.level, gc.get_threshold()
    # The libraries make a million lasting objects. Searching those for garbage, often and at exit, takes over a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # The commands print what they understood in one piece.
    logger.setLevel(logging.ERROR)
    logger.getChild("compiling").setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="xeddy", obj=_command_line(sys.argv[1:] if arguments is None else arguments))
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
    finally:
        logger.setLevel(level)
        gc.set_threshold(*thresholds)

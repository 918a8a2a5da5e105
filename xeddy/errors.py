"""What xeddy raises, warns and says about its input."""

import logging
import numbers
import re
import sys
import warnings
from collections.abc import Iterable

# Choices made on the user's behalf go out at WARNING, the level that Python shows with no set-up.
logger = logging.getLogger("xeddy")
# A long run says here what it is doing. The command prints all of that, and Python shows only the warnings.
run_log = logger.getChild("runs")

# Far above any real ensemble. A size past its limit is likelier a slip than a wish to wait for days.
MOST_MEMBERS = 10_000


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class InputWarning(UserWarning):
    """The input can be used, but limits the result in a way that is easy to miss."""


def warn(message: str) -> None:
    """Raise an `InputWarning` at the user's own line. From a worker of a cluster it goes to the client."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "xeddy":
        level, frame = level + 1, frame.f_back
    if "distributed" in sys.modules and frame.f_globals.get("__name__", "").startswith(("dask", "distributed")):
        sys.modules["distributed"].warn(message, InputWarning)
    else:
        warnings.warn(message, InputWarning, stacklevel=level)


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Quote names for a message, as in "'a', 'b' and 'c'"."""
    quoted = [f"'{name}'" for name in names]
    if len(quoted) > limit:
        quoted = [*quoted[:limit], f"{len(quoted) - limit} more"]
    if len(quoted) < 2:
        return "".join(quoted) or "nothing"
    return f"{', '.join(quoted[:-1])} and {quoted[-1]}"


def without_secrets(text: str) -> str:
    """Return a URL without its password and its query, so that it can be shown. Other text is left as it is."""
    return re.sub(r"(?<=://)[^/]*@|\?.*", "", text) if "://" in text else text


def whole_number(value: object, name: str, *, minimum: int, maximum: int | None = None) -> int:
    """Check an integer option."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, but is {value!r}.")
    if maximum is not None and int(value) > maximum:
        raise InputError(f"{name} is {value}, and the limit is {maximum:,}. Check it for a slip, or split the job.")
    return int(value)


def one_of(value: object, name: str, choices: Iterable[str]) -> None:
    """Check an option that takes one of a few words."""
    choices = tuple(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. The choices are {listing(choices)}.")

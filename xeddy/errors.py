"""The errors, warnings and log messages with which xeddy speaks about its input, and checks of simple options."""

import logging
import numbers
import re
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

# Choices made on the user's behalf are logged at WARNING, the level that Python shows with no set-up.
logger = logging.getLogger("xeddy")
# A long run says here what it is doing. The command prints all of that, and Python shows only the warnings.
run_log = logger.getChild("runs")

# This is far above any real ensemble. A larger number is likelier a slip than a wish to wait for days.
MOST_MEMBERS = 10_000


class InputError(ValueError):
    """Signal that the data or an option cannot be used.

    The message says what was found, what was needed and what to do. This is a kind of `ValueError`. The `xeddy`
    command prints the message with no traceback, and exits with the code 2. A fault that shows only in the values of
    a lazy result is raised when that result is computed.

    See Also
    --------
    InputWarning : A doubt about input that can still be used.

    Examples
    --------
    >>> import xeddy
    >>> try:
    ...     xeddy.OkuboWeiss(min_radius="3 days")
    ... except xeddy.InputError as error:
    ...     print(error)
    Cannot read min_radius='3 days'. Give a number in m, or text like "10 km".
    """


class InputWarning(UserWarning):
    """Warn that the input can be used, but limits the result in a way that is easy to miss.

    The warning points at the line of your own code that called xeddy. To stop at every such doubt, call
    ``warnings.simplefilter("error", xeddy.InputWarning)``.

    See Also
    --------
    InputError : Input that cannot be used at all.

    Examples
    --------
    A bare number is in SI, so an error of 2 means two metres.

    >>> import warnings
    >>> import xeddy
    >>> sea_level = xeddy.tutorial.altimetry(days=2, size=16).chunk()
    >>> with warnings.catch_warnings(record=True) as doubts:
    ...     warnings.simplefilter("always", xeddy.InputWarning)
    ...     ensemble = sea_level.eddy.perturb(error=2)
    >>> print(doubts[0].message)
    error=2 is taken as 2 m, which is more than eddies reach. If that is not meant, write error="2 cm".
    """


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the user's own line. A worker of a cluster sends it to the client."""
    caller = sys._getframe()
    stack_level = 1
    while caller.f_back is not None and _package_of(caller) == "xeddy":
        caller = caller.f_back
        stack_level += 1
    if "distributed" in sys.modules and _package_of(caller).startswith(("dask", "distributed")):
        sys.modules["distributed"].warn(message, InputWarning)
    else:
        warnings.warn(message, InputWarning, stacklevel=stack_level)


def _package_of(frame: FrameType) -> str:
    """Return the name of the top-level package whose code a frame of the call stack runs."""
    return frame.f_globals.get("__name__", "").partition(".")[0]


def quote_names(names: Iterable[object], limit: int = 12) -> str:
    """Quote names for a message, as in "'a', 'b' and 'c'". Names after the first `limit` are only counted."""
    quoted = [f"'{name}'" for name in names]
    if len(quoted) > limit:
        quoted = [*quoted[:limit], f"{len(quoted) - limit} more"]
    if not quoted:
        return "nothing"
    if len(quoted) == 1:
        return quoted[0]
    return f"{', '.join(quoted[:-1])} and {quoted[-1]}"


def without_secrets(text: str) -> str:
    """Return a URL without its user, password and query, so that it can be shown. Other text is left as it is."""
    if "://" not in text:
        return text
    return re.sub(r"(?<=://)[^/]*@|\?.*", "", text)


def whole_number(value: object, name: str, *, minimum: int, maximum: int | None = None) -> int:
    """Return the option called `name` as an int, or refuse it if it is no whole number within the limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, but is {value!r}.")
    if maximum is not None and int(value) > maximum:
        raise InputError(f"{name} is {value}, and the limit is {maximum:,}. Check it for a slip, or split the job.")
    return int(value)


def one_of(value: object, name: str, choices: Iterable[str]) -> None:
    """Refuse the option called `name` unless it is one of the words in `choices`."""
    choices = tuple(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. The choices are {quote_names(choices)}.")

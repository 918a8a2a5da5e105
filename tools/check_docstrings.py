"""Runs numpydoc's validation on every public name. `make lint` calls it.

Give some words as arguments to check only the names that hold one of them, as in `Posterior open_`.
"""

import functools
import inspect
import sys
from collections.abc import Iterator

from numpydoc.validate import validate

import xeddy
from xeddy.accessor import EddyAccessor
from xeddy.plot.methods import PlotMethods

# The summary starts beside the opening quotes, as xarray's do (GL01), and one sentence may be all that it takes (ES01).
NEVER_CHECKED = {"GL01", "ES01"}
# These ask for Returns, See Also and Examples, and for a summary that starts with a verb.
NOT_FOR_ATTRIBUTES = {"RT01", "SA01", "EX01", "SS05"}
# These compare the Parameters section with the signature.
SIGNATURE_CHECKS = {"PR01", "PR02", "PR03"}


def public_objects() -> Iterator[tuple[str, object]]:
    """Yield the dotted path and the value of every public function, class, method and property."""
    top_level = [getattr(xeddy, name) for name in xeddy.__all__]
    tutorial = [
        function
        for name, function in inspect.getmembers(xeddy.tutorial, inspect.isfunction)
        if function.__module__ == "xeddy.tutorial" and not name.startswith("_")
    ]
    for value in [*top_level, *tutorial, EddyAccessor, PlotMethods]:
        if not callable(value):
            continue
        path = f"{value.__module__}.{value.__qualname__}"
        yield path, value
        if inspect.isclass(value):
            for name, member in vars(value).items():
                is_public = name == "__call__" or not name.startswith("_")
                if is_public and (inspect.isfunction(member) or isinstance(member, classmethod) or is_property(member)):
                    yield f"{path}.{name}", member


def is_property(value: object) -> bool:
    """Say whether `value` is a computed attribute of a class."""
    return isinstance(value, property | functools.cached_property)


def checks_to_skip(value: object) -> set[str]:
    """Return the codes of the checks that make no sense for this kind of object."""
    if is_property(value):
        return NEVER_CHECKED | NOT_FOR_ATTRIBUTES
    if inspect.isclass(value) and (issubclass(value, Exception) or getattr(value, "_is_protocol", False)):
        return NEVER_CHECKED | SIGNATURE_CHECKS
    if inspect.isfunction(value) and inspect.getfullargspec(value).varkw:
        # The options behind `**options` are listed one by one, though the signature does not name them.
        return NEVER_CHECKED | {"PR02", "PR03"}
    return NEVER_CHECKED


def main(words: list[str]) -> int:
    """Print each fault, and return the exit code."""
    objects = [(path, value) for path, value in public_objects() if not words or any(word in path for word in words)]
    faults = [
        f"{path}: {code} {message}"
        for path, value in objects
        for code, message in validate(path)["errors"]
        if code not in checks_to_skip(value)
    ]
    print("\n".join([*faults, f"numpydoc: {len(faults)} faults in {len(objects)} public docstrings"]))
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""Turns what a user gives as `method=`, which is a name, a criterion or a function, into a criterion.

A criterion is a rule that finds the eddies in a frame, which is one member's field at one time. See `criterion.py`.
"""

import inspect
from collections.abc import Callable
from typing import Any

import xarray as xr

from xeddy.detection.criteria.function import FrameFunction, FunctionCriterion
from xeddy.detection.criteria.lavd import LAVD
from xeddy.detection.criteria.okubo_weiss import OkuboWeiss
from xeddy.detection.criteria.ssh_contour import SSHContour
from xeddy.detection.criteria.vector_geometry import VectorGeometry
from xeddy.detection.criterion import Adaptable, Criterion
from xeddy.errors import InputError, one_of, quote_names

Method = str | Criterion | FrameFunction

# The class of each built-in criterion, by its name.
CRITERIA: dict[str, Callable[..., Criterion]] = {
    criterion.name: criterion for criterion in (OkuboWeiss, SSHContour, VectorGeometry, LAVD)
}


def as_criterion(method: Method, ensemble: xr.Dataset) -> Criterion:
    """Return the criterion that `method` stands for, with any defaults that depend on the ensemble filled in."""
    if isinstance(method, str):
        method = named_criterion(method)
    is_a_class = isinstance(method, type)  # as xeddy.OkuboWeiss is, without its brackets
    is_usable = isinstance(method, Criterion) or callable(method)
    if is_a_class or not is_usable:
        raise InputError(
            'method must be a name such as "okubo_weiss", a criterion such as xeddy.OkuboWeiss() or a function '
            f"of one frame, but is {method!r}."
        )
    criterion = method if isinstance(method, Criterion) else FunctionCriterion(method)
    return criterion.adapted(ensemble) if isinstance(criterion, Adaptable) else criterion


def named_criterion(method: str, **parameters: Any) -> Criterion:
    """Make a built-in criterion from its name, and from parameters that may be text, as a command line gives them."""
    one_of(method, "method", CRITERIA)
    criterion_class = CRITERIA[method]
    accepted = inspect.signature(criterion_class).parameters
    for name in parameters:
        if name not in accepted:
            raise InputError(
                f"{name} is no parameter of the method '{method}', which has {quote_names(accepted)}. Drop it."
            )
    return criterion_class(**{name: _parse_parameter(value) for name, value in parameters.items()})


def _parse_parameter(value: Any) -> Any:
    """Turn the text "none" into None and the text of a number into that number, and leave all else as it is."""
    if not isinstance(value, str):
        return value
    if value == "none":
        return None
    try:
        return float(value)
    except ValueError:
        return value

"""The criteria by name."""

import contextlib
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
from xeddy.errors import InputError, listing, one_of

Method = str | Criterion | FrameFunction

CRITERIA: dict[str, Callable[..., Criterion]] = {
    criterion.name: criterion for criterion in (OkuboWeiss, SSHContour, VectorGeometry, LAVD)
}


def as_criterion(method: Method, ensemble: xr.Dataset) -> Criterion:
    """The criterion that `method` stands for on this ensemble."""
    if isinstance(method, str):
        method = named_criterion(method)
    if isinstance(method, type) or not (isinstance(method, Criterion) or callable(method)):
        raise InputError(
            'method must be a name such as "okubo_weiss", a criterion such as xeddy.OkuboWeiss() or a function '
            f"of one frame, but is {method!r}."
        )
    criterion = method if isinstance(method, Criterion) else FunctionCriterion(method)
    return criterion.adapted(ensemble) if isinstance(criterion, Adaptable) else criterion


def named_criterion(method: str, **parameters: Any) -> Criterion:
    """A criterion from its name and from parameters that may be text, as a command line gives them."""
    one_of(method, "method", CRITERIA)
    own = inspect.signature(CRITERIA[method]).parameters
    for name, value in parameters.items():
        if name not in own:
            raise InputError(f"{name} is no parameter of the method '{method}', which has {listing(own)}. Drop it.")
        with contextlib.suppress(ValueError):
            parameters[name] = value if not isinstance(value, str) else None if value == "none" else float(value)
    return CRITERIA[method](**parameters)

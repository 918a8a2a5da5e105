"""A cached property for experiments that run side by side."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class once(Generic[Value]):
    """Like `functools.cached_property`, with a lock for each object. Python 3.11's has one for all, and 3.12's none."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: Any, _: type | None = None) -> Value:
        if owner is None:
            return self  # type: ignore[return-value]
        name, kept = self._compute.__name__, vars(owner)
        with kept.setdefault(f"{name} lock", threading.Lock()):
            if name not in kept:
                kept[name] = self._compute(owner)
        return kept[name]

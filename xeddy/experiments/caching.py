"""A cached property for objects that several threads use at once."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class locked_cached_property(Generic[Value]):
    """Like `functools.cached_property`, with a lock for each object, so that each value is computed only once.

    Python 3.11's has one lock for all objects, which keeps threads waiting, and Python 3.12's has none.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, _: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        name = self._compute.__name__
        cache = vars(instance)
        with cache.setdefault(f"{name} lock", threading.Lock()):
            if name not in cache:
                cache[name] = self._compute(instance)
        return cache[name]

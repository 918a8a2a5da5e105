"""Keeps linear algebra to one thread inside dask's tasks, which already fill the cores."""

import contextlib
import threading
from collections.abc import Iterator

from threadpoolctl import threadpool_limits


class _Limit:
    """The limit holds for the whole process, so the first task to start sets it and the last to end lifts it."""

    def __init__(self) -> None:
        self._lock, self._tasks = threading.Lock(), 0
        self._limits = contextlib.ExitStack()

    @contextlib.contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            if self._tasks == 0:
                self._limits.enter_context(threadpool_limits(1, "blas"))
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if self._tasks == 0:
                    self._limits.close()


_LIMIT = _Limit()


def one_blas_thread() -> "contextlib._GeneratorContextManager[None]":
    """A context, or a decorator. It also makes rounding the same under every scheduler."""
    return _LIMIT.hold()

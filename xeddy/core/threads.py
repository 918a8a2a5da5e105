"""Keeps linear algebra to one thread inside dask's tasks, which already fill the cores."""

import contextlib
import threading
from collections.abc import Iterator

from threadpoolctl import threadpool_limits


class _BlasLimit:
    """A limit of one BLAS thread, shared by the tasks that run side by side.

    The limit applies to the whole process, so the first task to start sets it and the last to end lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running_tasks = 0
        self._limits = contextlib.ExitStack()

    @contextlib.contextmanager
    def hold(self) -> Iterator[None]:
        """Keep the limit in force for at least as long as the context lasts."""
        with self._lock:
            if self._running_tasks == 0:
                self._limits.enter_context(threadpool_limits(1, "blas"))
            self._running_tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._running_tasks -= 1
                if self._running_tasks == 0:
                    self._limits.close()


_BLAS_LIMIT = _BlasLimit()


def one_blas_thread() -> "contextlib._GeneratorContextManager[None]":
    """Return a context, or a decorator, in which linear algebra uses one thread.

    That also makes its rounding the same under every dask scheduler.
    """
    return _BLAS_LIMIT.hold()

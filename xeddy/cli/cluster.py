"""Where a command's dask work runs."""

import contextlib
import logging
from collections.abc import Iterator

import dask
from dask.system import CPU_COUNT

from xeddy.errors import InputError, whole_number

_LOOPBACK = "127.0.0.1"


@contextlib.contextmanager
def computing(
    scheduler: str | None = None, workers: int | None = None, memory_limit: str | None = None
) -> Iterator[int]:
    """Run on this process's threads, a local cluster or a given scheduler. Yields the number of threads."""
    if scheduler is not None and (workers is not None or memory_limit is not None):
        raise InputError("--scheduler uses a running cluster, so --workers and --memory-limit cannot apply. Drop them.")
    if scheduler is None and workers is None:
        if memory_limit is not None:
            raise InputError(
                "--memory-limit applies to the workers of a local cluster. Add --workers, as in --workers 2."
            )
        yield CPU_COUNT
        return
    from dask.distributed import Client

    with contextlib.ExitStack() as stack:
        address = scheduler or stack.enter_context(local_cluster(workers, memory_limit))
        try:
            client = stack.enter_context(Client(address, timeout=15))
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a dask scheduler at '{scheduler}'. Check the address, and that it runs."
            ) from error
        print(f"Running on {sum(client.nthreads().values())} threads at {client.scheduler.address}")
        yield max(CPU_COUNT, sum(client.nthreads().values()))


def local_cluster(workers: int | None, memory_limit: str | None) -> "dask.distributed.LocalCluster":
    """Single-threaded worker processes that listen on loopback only."""
    from dask.distributed import LocalCluster

    try:
        limit = "auto" if memory_limit is None else dask.utils.parse_bytes(memory_limit)
    except ValueError as error:
        raise InputError(f"Cannot read --memory-limit {memory_limit}. Write it like 4GB.") from error
    if isinstance(limit, int) and limit < 400e6:
        raise InputError(f"--memory-limit {memory_limit} is less than a worker needs to start. Give at least 400MB.")
    return LocalCluster(
        n_workers=whole_number(workers, "workers", minimum=1, maximum=max(64, 4 * CPU_COUNT)),
        threads_per_worker=1,
        memory_limit=limit,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )

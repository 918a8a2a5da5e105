"""Where a run's dask work is done: on this process's threads, on a local cluster or on a running one."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from xeddy.errors import InputError, run_log, whole_number

if TYPE_CHECKING:
    from dask.distributed import Client, LocalCluster

_LOOPBACK = "127.0.0.1"
_SECONDS_TO_CONNECT = 15
_LEAST_WORKER_BYTES = 400e6
_MOST_WORKERS = max(64, 4 * CPU_COUNT)


class ClusterOptions(NamedTuple):
    """The address of a running `scheduler`, or the `workers` of a local cluster and the memory of each, or neither."""

    scheduler: str | None = None
    workers: int | None = None
    memory_limit: str | None = None


@contextlib.contextmanager
def computing(options: ClusterOptions) -> Iterator[int]:
    """Make dask compute where `options` say, and yield the number of threads that it has there."""
    _check_options(options)
    if options.scheduler is None and options.workers is None:
        yield _threads_at_hand()
        return
    with contextlib.ExitStack() as stack:
        cluster = options.scheduler or stack.enter_context(local_cluster(options.workers, options.memory_limit))
        client = stack.enter_context(_connect(cluster))
        run_log.info(f"Running on {sum(client.nthreads().values())} threads at {client.scheduler.address}")
        yield _threads_at_hand()


def local_cluster(workers: int | None, memory_limit: str | None) -> "LocalCluster":
    """Start single-threaded worker processes that listen on loopback only."""
    from dask.distributed import LocalCluster

    return LocalCluster(
        n_workers=whole_number(workers, "workers", minimum=1, maximum=_MOST_WORKERS),
        threads_per_worker=1,
        memory_limit="auto" if memory_limit is None else _worker_bytes(memory_limit),
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )


def _check_options(options: ClusterOptions) -> None:
    if options.scheduler is not None and (options.workers is not None or options.memory_limit is not None):
        raise InputError("--scheduler uses a running cluster, so --workers and --memory-limit cannot apply. Drop them.")
    if options.memory_limit is not None and options.workers is None:
        raise InputError("--memory-limit applies to the workers of a local cluster. Add --workers, as in --workers 2.")


def _worker_bytes(memory_limit: str) -> int:
    try:
        limit = parse_bytes(memory_limit)
    except ValueError as error:
        raise InputError(f"Cannot read --memory-limit {memory_limit}. Write it like 4GB.") from error
    if limit < _LEAST_WORKER_BYTES:
        raise InputError(f"--memory-limit {memory_limit} is less than a worker needs to start. Give at least 400MB.")
    return limit


def _connect(cluster: "str | LocalCluster") -> "Client":
    from dask.distributed import Client

    try:
        return Client(cluster, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at '{cluster}'. Check the address, and that it runs."
        ) from error


def _threads_at_hand() -> int:
    """Count the threads of dask's default client, which may be a notebook's own, or else those of this machine."""
    # If distributed was never imported there is no client, and importing it takes a second.
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            client = sys.modules["distributed"].default_client()
            return max(CPU_COUNT, sum(client.nthreads().values()))
    return CPU_COUNT

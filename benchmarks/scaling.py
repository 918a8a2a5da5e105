"""An 8 GB ensemble through `track` and `probability`, on workers of 1 GB each."""

import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import psutil
import xarray as xr
from dask.distributed import Client

import xeddy
from benchmarks.measure import Result, one_time, turbulence
from xeddy.io.exchange.writing import write_zarr
from xeddy.runs.cluster import local_cluster

MEMBERS, DAYS, SIZE = 40, 384, 256

Route = Callable[[xr.Dataset, Path, Path], None]


class Run(NamedTuple):
    seconds: float
    peak: float
    spilled: float


def write_ensemble(path: Path) -> None:
    """Each member is the first one, shifted. What they hold does not matter here, and this is quick."""
    one = turbulence(1, DAYS, SIZE).chunk(time=32)
    members = {
        name: (
            one[name].dims,
            da.concatenate([one[name].data.map_blocks(np.roll, 6 * m, 3) for m in range(MEMBERS)]),
            one[name].attrs,
        )
        for name in "uv"
    }
    write_zarr(xr.Dataset(members, one.coords), path)


def through_a_store(tracks: xr.Dataset, catalog: Path, chance: Path) -> None:
    write_zarr(tracks, catalog)
    write_zarr(xr.open_zarr(catalog).eddy.probability().to_dataset(), chance)


def both_in_one_call(tracks: xr.Dataset, catalog: Path, chance: Path) -> None:
    mapped = tracks.eddy.probability().to_dataset()
    dask.compute(write_zarr(tracks, catalog, compute=False), write_zarr(mapped, chance, compute=False))


def lasting_in_one_call(tracks: xr.Dataset, _: Path, chance: Path) -> None:
    """This map has to wait for the lifetimes."""
    write_zarr(tracks.eddy.select(min_lifetime="5 days").eddy.probability().to_dataset(), chance)


def measured(path: Path, workers: int, members: int, route: Route = through_a_store) -> Run:
    def job(members: int, folder: str) -> None:
        tracks = xeddy.open_ensemble(path).isel(member=slice(members)).eddy.track()
        route(tracks, Path(folder, "catalog.zarr"), Path(folder, "probability.zarr"))

    with local_cluster(workers, "1GB") as cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        job(2, folder)
        processes, peaks, done = (
            [psutil.Process(nanny.pid) for nanny in cluster.workers.values()],
            [],
            threading.Event(),
        )

        def watch() -> None:
            while not done.wait(0.05):
                peaks.append(max(process.memory_info().rss for process in processes))

        with tempfile.TemporaryDirectory() as fresh:
            threading.Thread(target=watch, daemon=True).start()
            seconds = one_time(lambda: job(members, fresh))
            done.set()
        spilled = client.run(lambda dask_worker: dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0))
    return Run(seconds, max(peaks), sum(spilled.values()))


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ensemble.zarr")
        write_ensemble(path)
        small, large, alone = (measured(path, *job) for job in ((2, MEMBERS // 10), (2, MEMBERS), (1, MEMBERS)))
        routes = {"stored and mapped": both_in_one_call, "mapped by lifetime": lasting_in_one_call}
        at_once = {name: measured(path, 2, MEMBERS, route) for name, route in routes.items()}
    cells = MEMBERS * DAYS * SIZE**2
    rate = f"{large.seconds:.0f} s against {alone.seconds:.0f} s, which is {cells / alone.seconds:.2g} cells a second"
    return [
        Result(f"{8 * cells / 1e9:.1f} GB on two workers of 1 GB, MB spilled", large.spilled / 1e6, "about 0", ""),
        Result(
            "ten times the data, time",
            large.seconds / small.seconds,
            "<= 11",
            f"{large.seconds:.1f} s against {small.seconds:.1f} s",
        ),
        Result(
            "ten times the data, a worker's peak memory",
            large.peak / small.peak,
            "<= 1.3",
            f"{large.peak / 1e6:.0f} MB against {small.peak / 1e6:.0f} MB",
        ),
        Result("two workers, speed over one", alone.seconds / large.seconds, ">= 1.6", rate),
        *(
            Result(
                f"tracked and {name} in one call, a worker's peak memory over that through a store",
                cost.peak / large.peak,
                "about 1",
                f"{cost.peak / 1e6:.0f} MB, with {cost.spilled / 1e6:.0f} MB spilled, in {cost.seconds:.0f} s",
            )
            for name, cost in at_once.items()
        ),
    ]

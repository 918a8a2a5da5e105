"""What a day of a global ensemble costs, from which docs/scaling.md works out thirty years."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.atlases import GLOBAL_DAY
from benchmarks.globe import OPTIONS, stages
from benchmarks.measure import Result, real_data
from benchmarks.processes import run_python, run_xeddy

DAYS, MEMBERS, THIRTY_YEARS = 10, 50, 10957

_COUNTING_TASKS = """
import atexit, sys
from dask.callbacks import Callback
from xeddy.cli import main
sizes = []
Callback(start=lambda graph: sizes.append(len(graph))).register()
atexit.register(lambda: print(sum(sizes), max(sizes)))
main(sys.argv[1:])
"""


def gigabytes(path: Path) -> float:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file()) / 1e9


def run() -> list[Result]:
    """The one real day stands for each of the ten. The members' errors change from day to day."""
    day, scale = xr.load_dataset(real_data() / GLOBAL_DAY)[["adt"]], THIRTY_YEARS / DAYS
    with tempfile.TemporaryDirectory() as folder:
        maps, output = Path(folder, "maps"), Path(folder, "output")
        maps.mkdir()
        for number in range(DAYS):
            day.assign_coords(time=day.time + np.timedelta64(number, "D")).to_netcdf(maps / f"{number}.nc")
        run_xeddy("identify", maps, *OPTIONS, "--members", 2, "--region", 0, 20, -50, -40)  # compiles
        cost = run_python("-c", _COUNTING_TASKS, "identify", maps, *OPTIONS, "--members", MEMBERS, "-o", output)
        sizes = {path.name: gigabytes(path) * scale for path in sorted(output.glob("[!.]*")) if path.suffix != ".html"}
    tasks, largest = (int(word) * scale for word in cost.lines[-1][1].split())
    name = f"30 global years of {MEMBERS} members, from {DAYS} days:"
    measured = f"{DAYS} days take {cost.seconds:.0f} s and {cost.peak:.1f} GB: {stages(cost)}"
    products = ", ".join(f"{product} {size:.3g}" for product, size in sizes.items())
    return [
        Result(f"{name} core-hours", cost.processor_seconds * scale / 3600, "", measured),
        Result(f"{name} GB stored", sum(sizes.values()), "", products),
        Result(f"{name} tasks", tasks, "", f"{largest:.2g} in the largest graph"),
    ]

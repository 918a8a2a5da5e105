"""The three main commands on real files, in turns with the last release: do they give its numbers, and how fast?"""

import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.measure import Result, real_data
from benchmarks.processes import LAST_RELEASE, ROOT, export_release, run_python

TURNS = 3


def commands() -> dict[str, list[object]]:
    """Return each command's arguments, by its name in the table."""
    data = real_data()
    along_track = data / "along-track-med"
    (mean_topography,) = along_track.glob("*mdt*.nc")
    satellites = sorted(set(along_track.glob("*.nc")) - {mean_topography})
    return {
        "identify med-2018": ["identify", data / "med-2018", "--perturb", "err"],
        "map along-track-med": ["map", *satellites, "--mdt", mean_topography],
        "assimilate floes-38.csv": ["assimilate", data / "floes-beaufort/floes-38.csv"],
    }


def variables_in(output: Path) -> dict[str, np.ndarray]:
    """Return every variable of an output folder's stores, and every column of its tables."""
    variables = {}
    for store in output.glob("*.zarr"):
        variables |= {f"{store.name} {name}": array.values for name, array in xr.open_zarr(store).variables.items()}
    for table in output.glob("*.csv"):
        variables |= {f"{table.name} {name}": column.to_numpy() for name, column in pd.read_csv(table).items()}
    return variables


def difference(ours: np.ndarray | None, theirs: np.ndarray) -> float:
    """Return the largest difference over the largest value. It is infinite where anything but a number differs."""
    if ours is None or ours.shape != theirs.shape:
        return np.inf
    if theirs.dtype.kind != "f":
        return 0.0 if np.array_equal(ours, theirs) else np.inf
    is_number = np.isfinite(theirs)
    if not np.array_equal(ours[~is_number], theirs[~is_number], equal_nan=True):
        return np.inf
    largest = abs(theirs[is_number]).max(initial=0) or 1.0
    return float(np.nan_to_num(abs(ours - theirs)[is_number], nan=np.inf).max(initial=0) / largest)


def compare(name: str, arguments: list[object], release: Path, folder: Path) -> list[Result]:
    """Run one command with both versions. The first turn compiles their kernels, and is not counted."""
    sources = {"ours": ROOT, "theirs": release}
    seconds: dict[str, list[float]] = {version: [] for version in sources}
    for _ in range(1 + TURNS):
        for version, source in sources.items():
            cost = run_python("-m", "xeddy", *arguments, "-o", folder / version, "--overwrite", source=source)
            seconds[version].append(cost.seconds)
    our_time = median(seconds["ours"][1:])
    their_time = median(seconds["theirs"][1:])

    ours = variables_in(folder / "ours")
    differences = {key: difference(ours.get(key), values) for key, values in variables_in(folder / "theirs").items()}
    worst = max(differences, key=differences.__getitem__)
    where = f"in {worst}, of {len(differences)} variables" if differences[worst] else f"{len(differences)} variables"
    return [
        Result(f"{name}, largest relative difference from the last release", differences[worst], "round-off", where),
        Result(
            f"{name}, time over the last release's",
            our_time / their_time,
            "<= 1.1",
            f"{our_time:.1f} s against {their_time:.1f} s",
        ),
    ]


def run() -> list[Result]:
    results = []
    with tempfile.TemporaryDirectory() as temporary:
        release = export_release(LAST_RELEASE, Path(temporary, "release"))
        for name, arguments in commands().items():
            results += compare(name, arguments, release, Path(temporary, str(arguments[0])))
    return results

"""Measures what `xeddy map` costs: beside finding the eddies in its result, for a longer record, and for the globe."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import xeddy
from benchmarks.mapping import MAP, mediterranean
from benchmarks.measure import Result, one_time, real_data
from benchmarks.processes import run_python

RECORD = np.timedelta64(90, "D")
CORNER = ("--region", 2, 10, 36, 44)


def map_command(*arguments: object) -> tuple[float, float]:
    """Run `xeddy map` in a new process, and return its seconds and its peak memory in GB."""
    cost = run_python("-m", "xeddy", "map", *arguments, "--overwrite")
    return cost.seconds, cost.peak


def against_contours(folder: Path) -> Result:
    """Compare the time to map the Mediterranean with the time to find the eddies in the resulting members."""
    data = real_data() / "along-track-med"
    arguments = data / "*_l3_*.nc", "--mdt", next(data.glob("*mdt*")), "--start", MAP["start"], "-o", folder
    map_command(*arguments, *CORNER, "--end", MAP["start"])  # A small map first compiles the kernels.
    seconds, peak = map_command(*arguments, "--region", *MAP["region"], "--end", MAP["end"])
    ensemble = xeddy.open_ensemble(folder / "ensemble.zarr")
    ensemble.isel(member=[0]).eddy.identify("ssh_contour").compute()
    contours = one_time(ensemble.eddy.identify("ssh_contour").eddy.count().compute)
    detail = f"{seconds:.0f} s and {peak:.2f} GB, against {contours:.1f} s"
    return Result("60 days and 50 members, time over that of ssh_contour", seconds / contours, "at most 5", detail)


def longer_record(folder: Path) -> list[Result]:
    """Compare the cost of 600 days of map with that of 60, both well inside a record that repeats 90 real days."""
    tracks = mediterranean()
    repeats = [tracks.assign_coords(time=tracks.time + number * RECORD) for number in range(8)]
    xr.concat(repeats, "obs").to_netcdf(folder / "tracks.nc")
    start = np.datetime64("2021-02-15")
    arguments = folder / "tracks.nc", *CORNER, "--start", start, "-o", folder / "out"
    short_seconds, short_peak = map_command(*arguments, "--end", start + 60 - 1)
    long_seconds, long_peak = map_command(*arguments, "--end", start + 600 - 1)
    detail = f"{long_seconds:.0f} s, on 8 x 8 degrees"
    return [
        Result("600 days of map over 60, time", long_seconds / short_seconds, "at most 12", detail),
        Result("600 days of map over 60, peak memory", long_peak / short_peak, "about 1", f"{long_peak:.2f} GB"),
    ]


def run() -> list[Result]:
    """Return the costs of the Mediterranean, of a long record and of a global map."""
    with tempfile.TemporaryDirectory() as folder:
        results = [against_contours(Path(folder)), *longer_record(Path(folder))]
        nasa = real_data() / "along-track-samples" / "GSFC*.nc"
        seconds, peak = map_command(nasa, "--resolution", 0.25, "-o", folder)
    return [*results, Result("three global days at 1/4 degree with 50 members, seconds", seconds, "", f"{peak:.1f} GB")]

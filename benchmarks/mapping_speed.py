"""What `xeddy map` costs: beside finding the eddies in its result, for a longer record, and for the globe."""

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
    """Its seconds, and its peak memory in GB."""
    cost = run_python("-m", "xeddy", "map", *arguments, "--overwrite")
    return cost.seconds, cost.peak


def against_contours(folder: Path) -> Result:
    data = real_data() / "along-track-med"
    arguments = data / "*_l3_*.nc", "--mdt", next(data.glob("*mdt*")), "--start", MAP["start"], "-o", folder
    map_command(*arguments, *CORNER, "--end", MAP["start"])  # compiles
    seconds, peak = map_command(*arguments, "--region", *MAP["region"], "--end", MAP["end"])
    ensemble = xeddy.open_ensemble(folder / "ensemble.zarr")
    ensemble.isel(member=[0]).eddy.identify("ssh_contour").compute()
    contours = one_time(ensemble.eddy.identify("ssh_contour").eddy.count().compute)
    detail = f"{seconds:.0f} s and {peak:.2f} GB, against {contours:.1f} s"
    return Result("60 days and 50 members, time over that of ssh_contour", seconds / contours, "at most 5", detail)


def longer_record(folder: Path) -> list[Result]:
    """The same 90 days of tracks, repeated. Both maps lie well inside the record."""
    tracks = mediterranean()
    repeats = [tracks.assign_coords(time=tracks.time + number * RECORD) for number in range(8)]
    xr.concat(repeats, "obs").to_netcdf(folder / "tracks.nc")
    start = np.datetime64("2021-02-15")
    short, long = (
        map_command(folder / "tracks.nc", *CORNER, "--start", start, "--end", start + days - 1, "-o", folder / "out")
        for days in (60, 600)
    )
    return [
        Result("600 days of map over 60, time", long[0] / short[0], "at most 12", f"{long[0]:.0f} s, on 8 x 8 degrees"),
        Result("600 days of map over 60, peak memory", long[1] / short[1], "about 1", f"{long[1]:.2f} GB"),
    ]


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        results = [against_contours(Path(folder)), *longer_record(Path(folder))]
        nasa = real_data() / "along-track-samples" / "GSFC*.nc"
        seconds, peak = map_command(nasa, "--resolution", 0.25, "-o", folder)
    return [*results, Result("three global days at 1/4 degree with 50 members, seconds", seconds, "", f"{peak:.1f} GB")]

"""A real global map of a quarter degree: perturbing it, its outlines, and an ensemble from file to report."""

import math
import tempfile
from pathlib import Path
from statistics import median

import dask
import xarray as xr

import xeddy
from benchmarks.atlases import GLOBAL_DAY, run_peer
from benchmarks.measure import Result, Skipped, best_time, real_data
from benchmarks.processes import Cost, run_python, run_xeddy

ERROR, MEMBERS = "1 cm", 100
OPTIONS = "--method", "ssh_contour", "--perturb", ERROR

_STORE = """
import sys, xeddy
members = xeddy.open_ensemble(sys.argv[1]).eddy.perturb({error!r}, members=20, seed=0)
members.eddy.{verb}("ssh_contour").to_zarr(sys.argv[2], mode="w")
"""


def perturbing(path: Path) -> Result:
    ds = xeddy.open_ensemble(xr.load_dataset(path)[["adt"]]).compute()
    members = 4
    with dask.config.set(scheduler="synchronous"):
        drawn = ds.eddy.perturb(ERROR, members=members, seed=0)[["ssh"]].compute()
        drawing = best_time(lambda: ds.eddy.perturb(ERROR, members=members, seed=0).compute()) / members
        alone = best_time(lambda: ds.eddy.perturb(ERROR, members=1, seed=0).compute())
        finding = best_time(lambda: drawn.eddy.identify("ssh_contour")) / members
    detail = f"{drawing:.2f} s against {finding:.2f} s; a call for one member takes {alone:.2f} s"
    return Result("perturb, a global member's time over that of ssh_contour", drawing / finding, "<= 1", detail)


def outlines(path: Path) -> list[Result]:
    with tempfile.TemporaryDirectory() as store:
        scripts = [_STORE.format(error=ERROR, verb=verb) for verb in ("boundaries", "identify")]
        peaks = {"to_zarr": [run_python("-c", script, path, store).peak for script in scripts]}
    command = "identify", path, *OPTIONS, "--members", 20
    peaks["the command"] = [run_xeddy(*command, *more).peak for more in (["--outlines"], [])]
    return [
        Result(f"global outlines by {name}, peak memory over that without", a / b, "<= 1.5", f"{a:.2f} and {b:.2f} GB")
        for name, (a, b) in peaks.items()
    ]


def stages(cost: Cost) -> str:
    """Where the time of `xeddy identify` went, from when it printed."""
    ends = {
        "start and reading": cost.time_of("Members"),
        "perturbing and detection": cost.time_of("Tracking"),
        "tracks, probability, tables and report": cost.seconds,
    }
    return ", ".join(f"{name} {end - start:.0f} s" for (name, end), start in zip(ends.items(), [0, *ends.values()]))


def whole_command(path: Path) -> Result:
    runs = sorted(run_xeddy("identify", path, *OPTIONS, "--members", MEMBERS) for _ in range(3))
    ours, name = runs[1], f"{MEMBERS} global members to the report, time over py-eddy-tracker's for one field"
    detail = f"{ours.seconds:.0f} s and {ours.peak:.1f} GB: {stages(ours)}"
    try:
        theirs = median(float(run_peer("time", path)) for _ in range(3))
    except Skipped as reason:
        return Result(name, math.nan, "<= 1", f"{detail}; ratio skipped: {reason}")
    return Result(name, ours.seconds / theirs, "<= 1", f"{theirs:.0f} s for the peer, and {detail}")


def run() -> list[Result]:
    path = real_data() / GLOBAL_DAY
    run_xeddy("identify", path, *OPTIONS, "--members", 2, "--outlines")  # compiles
    return [perturbing(path), *outlines(path), whole_command(path)]

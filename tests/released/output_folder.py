"""Writes an output folder of `xeddy identify`, with what a test of appending to it needs.

Run it once for each release, from a checkout of that release:

    python -m tests.released.output_folder tests/released/output_0.2.0.zip

An archive is never written again. `output_0.2.0.zip` is from commit f11d04e. It holds:

    first.nc, later.nc    four days of altimetry, and the next two
    out/                  the output for the first four days
    whole/                the tables that the same release wrote for all six days at once
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import xeddy

OPTIONS = "--perturb err --members 4 --seed 3 --method ssh_contour --linking overlap --max-gap 1 --radius 30km"
TABLES = ("eddies.csv", "histories.csv")


def identify(*arguments):
    subprocess.run([sys.executable, "-m", "xeddy", "identify", *arguments, *OPTIONS.split()], check=True)


def write_output():
    """Everything is written into the working folder, so that no path of this machine is recorded."""
    heights = xeddy.tutorial.altimetry(days=6, size=40)
    heights.isel(time=slice(4)).to_netcdf("first.nc")
    heights.isel(time=slice(4, 6)).to_netcdf("later.nc")
    identify("first.nc", "-o", "out")
    identify("first.nc", "later.nc", "-o", "all")
    Path("whole").mkdir()
    for table in TABLES:
        shutil.copy(Path("all", table), "whole")
    shutil.rmtree("all")


def main(archive):
    if archive.exists():
        raise SystemExit(f"{archive} is a record of a release. Name a new file.")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_output()
        shutil.make_archive(str(archive.with_suffix("")), "zip", folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())

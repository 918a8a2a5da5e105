"""`xeddy identify --append` against one run over all the days."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests.seeds import shifted
from xeddy.runs import products

pytestmark = [pytest.mark.xdist_group("append"), pytest.mark.usefixtures("blank_charts")]

OPTIONS = "--perturb", "err", "--members", 4, "--method", "ssh_contour", "--linking", "overlap", "--max-gap", 1


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Files of the first 5 days, and of each later one. The seventh day has more eddies than any before."""
    folder, ds = tmp_path_factory.mktemp("days"), xeddy.tutorial.altimetry(days=7, seed=shifted(0))
    ds["adt"][6] += 0.1 * np.sin(4 * ds.longitude) * np.sin(4 * ds.latitude)
    for name, span in {"a": slice(5), "b": slice(5, 6), "c": slice(6, 7)}.items():
        ds.isel(time=span).to_netcdf(folder / f"{name}.nc")
    return folder


@pytest.fixture
def small_chunks(monkeypatch):
    """So that a short record has finished chunks to reuse."""
    monkeypatch.setattr("xeddy.core.blocks.frames_per_chunk", lambda cells: 2)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and ".xeddy" not in str(path)}


def assert_same_output(ours, theirs):
    for name in ("catalog.zarr", "probability.zarr"):
        xr.testing.assert_equal(xr.open_zarr(ours / name), xr.open_zarr(theirs / name))
    for name in ("eddies.csv", "histories.csv"):
        assert (ours / name).read_text() == (theirs / name).read_text()
    pages = [
        re.search(r'application/json">(.*)</script>', (folder / "report.html").read_text())[1]
        for folder in (ours, theirs)
    ]
    assert json.loads(pages[0]) == json.loads(pages[1])


def test_appending_equals_one_run_and_reuses_what_is_there(command, days, tmp_path, small_chunks):
    parts, whole, first = tmp_path / "parts", tmp_path / "whole", shutil.copy(days / "a.nc", tmp_path)
    assert command("identify", first, *OPTIONS, "-o", parts)[0] == 0
    Path(first).unlink()
    chunk = parts / "probability.zarr/probability/c/0/0/0"
    kept, slots = chunk.stat().st_ino, xr.open_zarr(parts / "catalog.zarr").sizes["slot"]
    assert command("identify", days / "b.nc", *OPTIONS, "--max-distance", 40_000, "-o", parts, "--append")[0] == 0
    assert command("identify", days / "c.nc", "-o", parts, "--append")[0] == 0
    assert command("identify", days, *OPTIONS, "-o", whole)[0] == 0
    assert_same_output(parts, whole)
    catalog = xr.open_zarr(parts / "catalog.zarr")
    assert (chunk.stat().st_ino, float(catalog.lifetime.max())) == (kept, 6)
    assert catalog.sizes["slot"] > slots
    assert (parts / "report.html").read_text().count("<pre>") == 3
    assert len(catalog.eddy.histories()) == len((parts / "histories.csv").read_text().splitlines()) - 1


def test_a_refused_or_killed_append_leaves_the_output_whole(command, days, tmp_path, monkeypatch, small_chunks):
    out = tmp_path / "out"
    assert "nothing to append to" in command("identify", days / "b.nc", "-o", out, "--append")[1]
    assert command("identify", days / "a.nc", *OPTIONS, "-o", out)[0] == 0
    before = contents(out)
    for file, options, reason in [
        ("a", [], "overlap"),
        ("b", ["--method", "okubo_weiss"], "other settings ('method')"),
        ("b", ["--min-amplitude", "2 cm"], "'min_amplitude'"),
        ("b", ["--seed", 1], "'seed'"),
        ("b", ["--max-gap", 0], "'max_gap'"),
        ("b", ["--radius", "40 km"], "'radius'"),
        ("b", ["--region", 11, 16, -41, -36], "different grids"),
        ("b", ["--overwrite"], "Drop one"),
    ]:
        code, printed = command("identify", days / f"{file}.nc", *options, "-o", out, "--append")
        assert (code, reason in printed) == (2, True), printed

    def kill(*_):
        raise KeyboardInterrupt

    append = "identify", days / "b.nc", "-o", out, "--append"
    with monkeypatch.context() as patch:
        patch.setattr(products, "render_report", kill)
        assert command(*append)[0] != 0
    assert contents(out) == before
    # Killed between moving the old products out and the new ones in: the next command finishes that.
    with monkeypatch.context() as patch:
        patch.setattr("xeddy.runs.output_folder.OutputFolder._move_in", kill)
        assert command(*append)[0] != 0
    assert command("identify", days / "c.nc", "-o", out, "--append")[0] == 0
    assert xr.open_zarr(out / "catalog.zarr").sizes["time"] == 7

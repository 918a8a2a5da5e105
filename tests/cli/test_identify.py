import errno

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.seeds import shifted
from xeddy.io.grids import stack
from xeddy.runs import products, saved_eddies
from xeddy.runs.products import PRODUCTS


@pytest.fixture
def heights(tmp_path, monkeypatch):
    """Six daily files, which make many blocks."""
    monkeypatch.setattr(xeddy.core.blocks, "CELLS_PER_CHUNK", 40 * 40)
    ds = xeddy.tutorial.altimetry(days=6, size=40, seed=shifted(0))
    (tmp_path / "in").mkdir()
    for day in range(6):
        ds.isel(time=[day]).to_netcdf(tmp_path / "in" / f"{day}.nc")
    return tmp_path / "in"


@pytest.fixture
def run(command, heights, tmp_path):
    def run(*options, output="out"):
        return command("identify", heights, "--perturb", "err", "--members", 4, "--output", tmp_path / output, *options)

    return run


def visible(folder):
    return {path.name for path in folder.glob("[!.]*")}


def assert_same_output(a, b):
    for name in PRODUCTS[:2]:
        xr.testing.assert_identical(xr.open_zarr(a / name).compute(), xr.open_zarr(b / name).compute())
    assert (a / "eddies.csv").read_text() == (b / "eddies.csv").read_text()


def fail_after(monkeypatch, count, error):
    save, calls = saved_eddies._save_block, iter(range(10**6))

    def _save(*arguments, **options):
        if next(calls) >= count:
            raise error
        return save(*arguments, **options)

    monkeypatch.setattr(saved_eddies, "_save_block", _save)
    return lambda: monkeypatch.setattr(saved_eddies, "_save_block", save)


def test_the_products_equal_the_library_calls(run, heights, tmp_path):
    code, printed = run("--max-gap", 1, "--radius", "25 km", "--threshold", -0.3, "--sigma", "pooled")
    assert code == 0
    assert all(
        text in printed
        for text in ("'adt'", "km in the first) and 7 days", "100%", "Base rate", "Rejected", "atlases use")
    )
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(PRODUCTS)
    ensemble = xeddy.open_ensemble(heights).eddy.perturb(members=4, seed=0)
    expected = ensemble.eddy.track(xeddy.OkuboWeiss(-0.3, "pooled"), max_gap=1).compute()
    catalog = xr.open_zarr(tmp_path / "out/catalog.zarr")
    assert catalog.sizes["slot"] == expected.eddy.count().max()
    assert (catalog.attrs["sigma"], catalog.attrs["max_gap"], catalog.attrs["seed"]) == ("pooled", 1, 0)
    pd.testing.assert_frame_equal(catalog.eddy.to_dataframe(), expected.eddy.to_dataframe())
    chance = xr.open_zarr(tmp_path / "out/probability.zarr").probability
    xr.testing.assert_allclose(chance.compute(), expected.eddy.probability("25 km"))
    table = pd.read_csv(tmp_path / "out/eddies.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(table, expected.eddy.consensus("25 km").eddy.to_dataframe(), check_dtype=False)


@pytest.mark.parametrize("mapped", [[5], [0, 2, 5]])
def test_the_input_is_read_once_and_again_only_for_the_reports_maps(command, heights, tmp_path, monkeypatch, mapped):
    monkeypatch.setattr("xeddy.runs.products.steps_with_maps", lambda times: mapped)
    read, load = [], stack._load
    monkeypatch.setattr(stack, "_load", lambda piece: read.append(piece.size) or load(piece))
    assert command("identify", heights, "--output", tmp_path / "out")[0] == 0
    assert sum(read) == (6 + len(mapped)) * 40 * 40


def test_inspect_only_prints(command, heights):
    code, printed = command("inspect", heights, "--region", 10, 12, -42, -40, "--end", "2020-06-02")
    assert code == 0
    assert all(text in printed for text in ("17 x 17", "2020-06-01 to 2020-06-02", "geostrophic"))


def test_land_and_periodicity_are_recognized_unless_turned_off(command, tmp_path):
    ds = xeddy.tutorial.ensemble(members=1, days=1)
    ds.assign(mask=(ds.x > 5e4) & (ds.y > -1)).to_netcdf(tmp_path / "flow.nc")
    for options, recognized in (((), True), (("--mask", "none", "--periodic", "none"), False)):
        printed = command("inspect", tmp_path / "flow.nc", *options)[1]
        assert ("periodic in x and y" in printed) == ("Land is" in printed) == recognized


@pytest.mark.parametrize(
    "options",
    [
        ("--method", "ssh_contour", "--min-amplitude", "1 cm", "--linking", "overlap"),
        ("--method", "vector_geometry", "--outlines"),
        ("--method", "lavd", "--duration", "3 days"),
    ],
)
def test_every_criterion_runs(run, tmp_path, options):
    assert run(*options)[0] == 0
    catalog = xr.open_zarr(tmp_path / "out/catalog.zarr")
    assert (catalog.attrs["method"], "vertex" in catalog.dims) == (options[1], options[1] != "lavd")
    assert catalog.eddy.count().max() > 0


def test_nothing_is_overwritten_unasked_and_other_files_never(run, tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("eddies.csv", "notes.txt"):
        (tmp_path / "out" / name).write_text("mine")
    code, printed = run()
    assert (code, "--overwrite" in printed, (tmp_path / "out/eddies.csv").read_text()) == (2, True, "mine")
    assert run("--overwrite")[0] == 0
    assert (tmp_path / "out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "options",
    [
        ("--method", "magic"),
        ("--radius", "far"),
        ("--max-gap", -1),
        ("--ssh", "zos"),
        ("--memory-limit", "1GB"),
        ("--max-eddies", 1),
    ],
)
def test_bad_options_exit_with_2_and_leave_nothing(run, tmp_path, options):
    code, printed = run(*options)
    assert (code, "Error: " in printed, "Traceback" in printed) == (2, True, False)
    assert not (tmp_path / "out").exists()


def test_an_interrupted_run_resumes_to_the_same_output(run, heights, tmp_path, monkeypatch):
    mend = fail_after(monkeypatch, 18, KeyboardInterrupt())
    assert run()[0] != 0
    mend()
    assert not visible(tmp_path / "out")
    code, printed = run("--resume", "--seed", 1)
    assert (code, "differ" in printed) == (2, True)
    code, printed = run("--resume")
    assert (code, "Resuming: 1" in printed) == (0, True)
    assert run(output="unbroken")[0] == 0
    assert_same_output(tmp_path / "out", tmp_path / "unbroken")
    assert "already complete" in run("--resume")[1]


def test_resume_refuses_changed_input(run, heights, monkeypatch):
    mend = fail_after(monkeypatch, 18, KeyboardInterrupt())
    run()
    mend()
    xeddy.tutorial.altimetry(days=1, size=40, seed=shifted(9)).to_netcdf(heights / "new")
    (heights / "new").replace(heights / "0.nc")
    assert run("--resume")[0] == 2


@pytest.mark.parametrize("stage", ["checkpoints", "table"])
def test_a_full_disk_leaves_earlier_output_intact(run, tmp_path, monkeypatch, stage):
    run()
    run(output="earlier")
    full = OSError(errno.ENOSPC, "No space left on device")
    if stage == "checkpoints":
        fail_after(monkeypatch, 3, full)
    else:
        monkeypatch.setattr(products, "write_csv", lambda *_, **__: (_ for _ in ()).throw(full))
    code, printed = run("--overwrite", "--seed", 5)
    assert (code, "disk is full" in printed) == (1, True)
    assert_same_output(tmp_path / "out", tmp_path / "earlier")


def test_real_altimetry_gives_a_range_of_probabilities(command, data, tmp_path):
    files = sorted(data.glob("med-2018/*.nc"))
    assert command("identify", *files, "--perturb", "err", "--members", 20, "--output", tmp_path)[0] == 0
    eddies = pd.read_csv(tmp_path / "eddies.csv")
    assert (eddies.probability.min(), eddies.probability.max()) == (0.5, 1)
    place = {name: xr.DataArray(eddies[f"core_{name[:3]}"]) for name in ("longitude", "latitude")}
    assert np.isfinite(xr.load_dataset(files[0]).adt.sel(place, method="nearest")).all()

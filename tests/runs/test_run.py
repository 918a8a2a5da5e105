"""`xeddy.run` against the command, and with what only Python can give it."""

import datetime
import logging

import dask
import numpy as np
import pytest
import xarray as xr
import zarr

import xeddy
from tests.cli.test_identify import fail_after
from tests.seeds import shifted
from xeddy import InputError
from xeddy.runs.products import PRODUCTS

pytestmark = [pytest.mark.xdist_group("run"), pytest.mark.usefixtures("blank_charts")]

SEED = shifted(2)
DRAW = {"members": 4, "seed": SEED}
FLAGS = "--perturb", "err", "--members", 4, "--seed", SEED, "--method", "ssh_contour", "--min-amplitude", "1 cm"
FIRST, LATER = slice(4), slice(4, 6)


@pytest.fixture(scope="module")
def heights():
    return xeddy.tutorial.altimetry(days=6, size=40, seed=shifted(0))


@pytest.fixture(scope="module")
def path(heights, tmp_path_factory):
    path = tmp_path_factory.mktemp("in") / "heights.nc"
    heights.to_netcdf(path)
    return path


@pytest.fixture(scope="module")
def whole(path, tmp_path_factory):
    """The command's output for all six days."""
    from xeddy.cli import main

    folder = tmp_path_factory.mktemp("whole")
    with pytest.raises(SystemExit, match="0"):
        main(["identify", str(path), *map(str, FLAGS), "-o", str(folder)])
    assert len((folder / "eddies.csv").read_text().splitlines()) > 10
    return folder


def assert_same_results(folder, expected):
    for table in ("eddies.csv", "histories.csv"):
        assert (folder / table).read_text() == (expected / table).read_text()
    for store in ("catalog.zarr", "probability.zarr"):
        xr.testing.assert_equal(xr.open_zarr(folder / store), xr.open_zarr(expected / store))


def test_four_days_and_two_more_equal_the_command_on_all_six(path, whole, tmp_path, capsys):
    ensemble = xeddy.open_ensemble(path).eddy.perturb("err", **DRAW)
    xeddy.run(ensemble.isel(time=FIRST), tmp_path, method=xeddy.SSHContour(min_amplitude="1 cm"))
    catalog = xeddy.run(ensemble.isel(time=LATER), tmp_path, append=True)
    assert {entry.name for entry in tmp_path.iterdir()} == set(PRODUCTS)
    assert_same_results(tmp_path, whole)
    xr.testing.assert_identical(catalog, xr.open_zarr(tmp_path / "catalog.zarr"))
    assert capsys.readouterr().out == ""


def test_python_and_the_command_append_to_each_other(command, heights, path, whole, tmp_path):
    """The first step draws its own members, the second has them drawn, and the third is given them again."""
    ensemble = heights.eddy.perturb("err", **DRAW)
    xeddy.run(ensemble.isel(time=slice(3)), tmp_path, method="ssh_contour", min_amplitude="1 cm")
    assert command("identify", path, "--start", "2020-06-04", "--end", "2020-06-05", "-o", tmp_path, "--append")[0] == 0
    xeddy.run(ensemble, tmp_path, start=datetime.datetime(2020, 6, 6), append=True)
    assert_same_results(tmp_path, whole)


def test_options_of_any_type_are_stored_for_the_append(heights, path, tmp_path):
    options = {
        "perturb": "err",
        "members": np.int64(2),
        "time_scale": np.timedelta64(3, "D"),
        "region": np.array([10.5, 14, -41.5, -38]),
        "max_gap": np.int32(1),
        "radius": np.float32(30e3),
        "min_probability": np.float32(0.25),
        "ssh": "adt",
    }
    xeddy.run(path, tmp_path, end=np.datetime64("2020-06-04"), **options)
    catalog = xeddy.run(heights.isel(time=LATER), tmp_path, append=True)
    drawn = heights.eddy.standardize(region=(10.5, 14, -41.5, -38)).eddy.perturb(members=2, time_scale="3 days", seed=0)
    expected = drawn.eddy.track(max_gap=1).eddy.to_dataframe()
    assert len(expected) > 10 and catalog.eddy.to_dataframe().equals(expected)


def test_members_of_another_draw_are_not_appended(heights, whole):
    later = heights.assign_coords(time=heights.time + np.timedelta64(6, "D"))
    for draw, differing in [
        ({"seed": SEED + 1}, "'seed'"),
        ({"length_scale": "40 km"}, "'length_scale'"),
        ({"error": "3 cm"}, "'error'"),
    ]:
        with pytest.raises(InputError, match=rf"other settings \({differing}\)"):
            xeddy.run(later.eddy.perturb(**DRAW | draw), whole, append=True)


def test_a_function_of_ones_own_must_be_given_again(heights, tmp_path):
    def spinning_faster_than(threshold):
        return lambda frame: frame.okubo_weiss + threshold

    spinning = spinning_faster_than(1e-11)
    xeddy.run(heights.isel(time=FIRST), tmp_path, method=spinning)
    for other in (None, "okubo_weiss", spinning_faster_than(2e-11)):
        with pytest.raises(InputError, match="same method= again"):
            xeddy.run(heights.isel(time=LATER), tmp_path, append=True, method=other)
    catalog = xeddy.run(heights.isel(time=LATER), tmp_path, append=True, method=spinning_faster_than(1e-11))
    expected = heights.eddy.track(spinning).eddy.to_dataframe()
    assert len(expected) > 10 and catalog.eddy.to_dataframe().equals(expected)


@pytest.mark.parametrize("opened", ["in memory", "by xarray", "by xeddy"])
def test_an_ensemble_that_is_built_again_resumes_and_another_does_not(
    path, whole, tmp_path, monkeypatch, caplog, opened
):
    def build(scale=None):
        fields = {"in memory": xr.load_dataset, "by xarray": xr.open_dataset, "by xeddy": xeddy.open_ensemble}[opened](
            path
        )
        if scale is not None:
            fields["err"] = fields["err"].copy(data=scale * fields["err"].data)
        return fields.eddy.perturb("err", **DRAW)

    options = {"method": "ssh_contour", "min_amplitude": "1 cm"}
    monkeypatch.setattr(xeddy.core.blocks, "CELLS_PER_CHUNK", 40 * 40)
    mend = fail_after(monkeypatch, 7, KeyboardInterrupt())
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
        xeddy.run(build(), tmp_path, **options)
    mend()
    with pytest.raises(InputError, match="differ"):
        xeddy.run(build(scale=2), tmp_path, resume=True, **options)
    with caplog.at_level(logging.WARNING):
        xeddy.run(build(), tmp_path, resume=True, **options)
        catalog = xeddy.run(build(), tmp_path, resume=True, **options)
    assert "Resuming: 7 of 24 blocks" in caplog.text and "already complete" in caplog.text
    assert catalog.sizes["time"] == 6
    assert_same_results(tmp_path, whole)


def test_bad_calls_are_refused_and_leave_nothing(heights, whole, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(whole.parent))
    out = tmp_path / "out"
    for arguments, options, error, reason in [
        ((heights, whole), {}, InputError, "overwrite=True"),
        ((heights, f"~/{whole.name}"), {}, InputError, "overwrite=True"),
        ((heights, "memory://out"), {}, InputError, "on this machine"),
        ((heights.adt, out), {}, InputError, "takes a Dataset"),
        ((xr.open_zarr(whole / "catalog.zarr"), out), {}, InputError, "needs fields"),
        ((heights, out), {"max_gaps": 1}, TypeError, "'max_gaps'"),
        ((heights, out), {"min_amplitude": "1 cm"}, InputError, "no parameter of the method"),
        ((heights, out), {"method": xeddy.SSHContour(), "min_cells": 9}, InputError, "criterion itself"),
        ((heights, out), {"method": 3}, InputError, "method must be"),
        ((heights, out), {"members": 5}, InputError, "perturb"),
        ((heights, out), {"append": True}, InputError, "nothing to append to"),
    ]:
        with pytest.raises(error, match=reason):
            xeddy.run(*arguments, **options)
    assert not out.exists()


def test_the_output_may_not_lie_inside_the_store_that_a_dataset_is_from(heights, tmp_path):
    heights.to_zarr(tmp_path / "in.zarr")
    with pytest.raises(InputError, match="would change the input"):
        xeddy.run(xr.open_zarr(tmp_path / "in.zarr"), tmp_path / "in.zarr/out")


def test_an_append_keeps_to_the_level_and_the_mask_however_the_fields_were_opened(heights, tmp_path):
    levels = xr.DataArray([1, -1], coords={"depth": ("depth", [0.0, 200.0], {"units": "m"})})
    ocean = heights[["adt"]].convert_calendar("noleap")
    ocean["adt"] = (ocean["adt"] * levels).assign_attrs(ocean["adt"].attrs)
    first, later = ocean.isel(time=slice(2)), ocean.isel(time=slice(2, 3))
    water = (heights.longitude < 13) & (heights.latitude < 0)
    deep = xeddy.open_ensemble(first, depth=200, mask=water).assign_attrs(made=datetime.datetime(2020, 1, 1))
    in_west = (deep.lon < 13) & (deep.lat < 0)
    xeddy.run(deep, tmp_path, mask=in_west, end=first.time.values[-1])
    for surface in (later, xeddy.open_ensemble(later)):
        mask = water if surface is later else in_west
        with pytest.raises(InputError, match="is of 200 m, and the new times are of 0 m"):
            xeddy.run(surface, tmp_path, append=True, mask=mask)
    with pytest.raises(InputError, match="same mask= again"):
        xeddy.run(later, tmp_path, append=True, depth=200, mask=water | True)
    catalog = xeddy.run(later, tmp_path, append=True, depth="0.2 km", mask=water)
    expected = xeddy.open_ensemble(ocean.isel(time=slice(3)), depth=200, mask=water).eddy.track().eddy.to_dataframe()
    assert len(expected) > 10 and catalog.eddy.to_dataframe().equals(expected)


def test_a_store_that_was_written_again_does_not_resume(heights, tmp_path, monkeypatch):
    def build():
        return xr.open_zarr(tmp_path / "in.zarr").eddy.perturb("err", **DRAW).isel(time=FIRST)

    heights.to_zarr(tmp_path / "in.zarr")
    monkeypatch.setattr(xeddy.core.blocks, "CELLS_PER_CHUNK", 40 * 40)
    fail_after(monkeypatch, 2, KeyboardInterrupt())
    for resume in (False, True):
        with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
            xeddy.run(build(), tmp_path / "out", resume=resume)
    zarr.open_array(tmp_path / "in.zarr/adt")[0] = 0
    with pytest.raises(InputError, match="differ"):
        xeddy.run(build(), tmp_path / "out", resume=True)

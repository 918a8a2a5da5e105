"""An opened ensemble has the same dask token in every process, and another once its files or options change."""

import os
import subprocess
import sys
import zipfile

import dask
import numpy as np
import pytest
import xarray as xr
from dask.base import tokenize

import xeddy
from tests import flows
from tests.io.grids.test_native_grids import Mesh, geographic, nemo_files

PRINT_TOKENS = """
import sys
from pathlib import Path
from tests.io.grids.test_dask_names import tokens_of_layouts
print(*tokens_of_layouts(Path(sys.argv[1])))
"""


@pytest.fixture
def ds():
    """Three days of a vortex, with a height, a mask and a quality flag beside it."""
    ds = flows.lonlat(np.arange(16, 24, 0.5), np.arange(40, 46, 0.5), [(20, 43, 100e3)] * 3)
    ds["zos"] = ds.uo.dims, ds.uo.values, {"units": "m", "valid_max": 5.0, "ancillary_variables": "qc"}
    ds["qc"] = ds.uo.dims, np.ones(ds.uo.shape, "i1"), {"flag_values": [1, 4], "flag_meanings": "good bad"}
    ds["mask"] = ("lat", "lon"), np.ones(ds.uo.shape[1:], "i1")
    return ds


def token_of(paths, **options):
    return tokenize(xeddy.open_ensemble(paths, **options))


def tokens_of_layouts(folder):
    """Open what `test_a_new_process_gives_the_same_tokens` wrote, in several ways, and return the tokens."""
    with xr.open_dataset(folder / "grid.nc") as grid:
        return [
            token_of(folder / "members"),
            token_of(folder / "members", ssh="zos", region=(17, 22, 41, 45), start="2020-01-02", units={"ssh": "cm"}),
            token_of(folder / "flow.zarr"),
            token_of(f"zip://*.nc::{folder}/flow.zip"),
            token_of(folder / "turned.nc"),
            token_of(folder / "nemo", grid=folder / "grid.nc"),
            token_of(folder / "nemo", grid=grid),
            token_of(folder / "nemo", mask=grid.tmask),
        ]


def test_a_new_process_gives_the_same_tokens(ds, tmp_path):
    for name in ("members", "nemo"):
        (tmp_path / name).mkdir()
    for member, day in np.ndindex(2, 3):
        ds.isel(time=[day]).to_netcdf(tmp_path / f"members/mem{member}_{day}.nc")
    ds.to_zarr(tmp_path / "flow.zarr")
    with zipfile.ZipFile(tmp_path / "flow.zip", "w") as archive:
        archive.write(tmp_path / "members/mem0_0.nc", "a.nc")
    mesh = Mesh(20, 45)
    geographic(mesh).to_netcdf(tmp_path / "turned.nc")
    grid = nemo_files(mesh, tmp_path / "nemo")
    grid.assign(tmask=grid.e1t[0] > 8e3).to_netcdf(tmp_path / "grid.nc")

    tokens = tokens_of_layouts(tmp_path)
    assert len(set(tokens)) == len(tokens)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": "random"}
    command = [sys.executable, "-c", PRINT_TOKENS, tmp_path]
    assert subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.split() == tokens


@pytest.mark.parametrize(("name", "write"), [("flow.nc", xr.Dataset.to_netcdf), ("flow.zarr", xr.Dataset.to_zarr)])
def test_the_token_changes_when_only_the_values_in_a_file_do(ds, tmp_path, name, write):
    write(ds, tmp_path / name, mode="w")
    before = token_of(tmp_path / name)
    assert token_of(tmp_path / name) == before
    ds.uo.values *= 2
    write(ds, tmp_path / name, mode="w")
    assert token_of(tmp_path / name) != before


def test_the_token_changes_with_a_file_in_an_archive(tmp_path):
    tokens = set()
    for spin in (flows.SPIN, -flows.SPIN):
        flows.plane([[(200e3, 200e3, 50e3, spin)]], 8).to_netcdf(tmp_path / "a.nc")
        with zipfile.ZipFile(tmp_path / "flow.zip", "w") as archive:
            archive.write(tmp_path / "a.nc", "a.nc")
        tokens.add(token_of(f"zip://a.nc::{tmp_path}/flow.zip"))
    assert len(tokens) == 2


def test_every_option_that_changes_the_values_changes_the_dask_names(ds, tmp_path):
    ds.drop_vars("mask").expand_dims(depth=[1.0, 50.0]).to_netcdf(tmp_path / "flow.nc")
    west, east = (ds.mask.where(side, 0) for side in (ds.lon < 20, ds.lon > 20))
    options = [
        {},
        {"level": 1},
        {"start": "2020-01-02"},
        {"end": "2020-01-02"},
        {"region": (16, 20, 40, 44)},
        {"region": (17, 21, 40, 44)},
        {"units": "cm/s"},
        {"u": "vo", "v": "uo"},
        {"mask": False},
        {"mask": west},
        {"mask": east},
        {"grid": west.to_dataset()},
        {"grid": east.to_dataset()},
    ]
    names = {xeddy.open_ensemble(tmp_path, **option).u.data.name for option in options}
    assert len(names) == len(options)


@pytest.mark.parametrize("frame_dims", [{}, {"member": 2}])
def test_a_flag_that_is_both_applied_and_kept_can_be_computed(ds, tmp_path, frame_dims):
    ds.qc[0, 0, 0] = 4
    ds.expand_dims(frame_dims).to_netcdf(tmp_path / "flow.nc")
    (computed,) = dask.compute(xeddy.open_ensemble(tmp_path))
    np.testing.assert_array_equal(computed.ssh.isnull().any("member"), ds.qc == 4)
    assert (computed.qc.values == ds.qc.values).all()


def test_a_store_of_many_chunks_is_not_listed_and_so_never_passes_for_another(tmp_path, monkeypatch):
    xeddy.tutorial.altimetry(days=4, size=16).chunk(time=1).to_zarr(tmp_path / "heights.zarr")
    monkeypatch.setattr("xeddy.io.fingerprints.MOST_FILES_IN_A_STORE", 5)
    monkeypatch.setattr("xeddy.io.files.fingerprint", pytest.fail)
    first, second = (xeddy.open_ensemble(tmp_path / "heights.zarr") for _ in range(2))
    assert first.ssh.data.name != second.ssh.data.name

"""`open_ensemble` joins files that are split in any way, and reads no more of them than it must."""

import fsspec
import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.seeds import shifted
from xeddy import InputError
from xeddy.core.grid import Grid
from xeddy.io.exchange.writing import write_zarr
from xeddy.io.grids import stack


@pytest.fixture
def source():
    """Three members of four days, under the names that a reanalysis uses."""
    ds = xeddy.tutorial.altimetry(days=4, size=24, seed=shifted(0)).eddy.perturb(members=3, seed=shifted(0)).compute()
    ds = ds.drop_vars(["lon", "lat"]).rename(u="uo", v="vo", ssh="zos", x="longitude", y="latitude")
    return ds.drop_attrs(deep=False)


def assert_holds(ensemble, source):
    """Check that a lazy ensemble has the fields and times of `source`."""
    assert ensemble.u.chunks
    for name, source_name in (("u", "uo"), ("v", "vo"), ("ssh", "zos")):
        np.testing.assert_array_equal(ensemble[name], source[source_name])
    np.testing.assert_array_equal(ensemble.time, source.time)


def write_split(source, folder, name, *, by_time=False, by_variable=False):
    """Write a file for each member, and for each day or variable if asked. `name` is a format for the path."""
    for member in range(source.sizes["member"]):
        for day in range(source.sizes["time"]) if by_time else [slice(None)]:
            for variable in source.data_vars if by_variable else [None]:
                path = folder / name.format(member=member, day=day, variable=variable)
                path.parent.mkdir(exist_ok=True)
                piece = source.isel(member=member, drop=True).isel(time=[day] if by_time else day)
                (piece[[variable]] if variable else piece).to_netcdf(path)


@pytest.mark.parametrize(
    ("name", "split", "labels"),
    [
        (
            "opa{member}/{variable}_ORAS5_2020060{day}.nc",
            {"by_time": True, "by_variable": True},
            ["opa0", "opa1", "opa2"],
        ),
        ("run{member}/{variable}.nc", {"by_variable": True}, ["run0", "run1", "run2"]),
        ("ocean_{day}_{member}.nc", {"by_time": True}, ["0", "1", "2"]),
        ("his{member}.nc", {}, ["his0", "his1", "his2"]),
    ],
)
def test_members_in_separate_files(source, tmp_path, name, split, labels):
    write_split(source, tmp_path, name, **split)
    ensemble = xeddy.open_ensemble(tmp_path)
    assert_holds(ensemble, source)
    assert list(ensemble.member.values) == labels
    ensemble.to_zarr(tmp_path / "copy.zarr")


def test_files_of_times_in_any_order_with_a_member_dim(source, tmp_path):
    for name, days in (("a", [3, 1]), ("b", [0]), ("c", [2])):
        piece = source.isel(time=days).rename(time="valid_time", member="number").drop_vars("number")
        piece.assign_coords(forecast_reference_time=source.time.values[days[0]]).to_netcdf(tmp_path / f"{name}.nc")
    assert_holds(xeddy.open_ensemble(f"{tmp_path}/*.nc"), source)


def test_files_with_scalar_times_and_members(source, tmp_path):
    for number, (member, day) in enumerate(np.ndindex(3, 4)):
        source.rename(member="realization").isel(realization=member, time=day).to_netcdf(tmp_path / f"{99 - number}.nc")
    assert_holds(xeddy.open_ensemble(tmp_path), source)


@pytest.mark.parametrize("files", [1, 2])
def test_a_variable_for_each_member(source, tmp_path, files):
    members = ["cglo", "glor", "oras"]
    grep = xr.Dataset(
        {
            f"{name}_{label}": source[name].isel(member=m, drop=True)
            for name in source
            for m, label in enumerate(members)
        }
    )
    grep = grep.assign(uo_mean=grep.uo_glor, uo_std=grep.uo_glor).expand_dims(depth=[0.5, 10], axis=1)
    for number, days in enumerate(np.array_split(range(4), files)):
        grep.isel(time=days).to_netcdf(tmp_path / f"{number}.nc")
    ensemble = xeddy.open_ensemble(tmp_path)
    assert_holds(ensemble, source)
    assert list(ensemble.member.values) == members
    assert_holds(grep.chunk().eddy.standardize(), source)
    with pytest.raises(InputError, match="vo_oras"):
        grep.drop_vars("vo_oras").eddy.standardize()


def test_a_missing_file_is_reported_by_member(source, tmp_path):
    write_split(source, tmp_path, "opa{member}/{variable}_{day}.nc", by_time=True, by_variable=True)
    (tmp_path / "opa1/vo_3.nc").unlink()
    with pytest.raises(InputError, match=r"'vo' of member 'opa1' lacks 1 .*2020-06-04"):
        xeddy.open_ensemble(tmp_path)
    assert_holds(xeddy.open_ensemble(tmp_path, end="2020-06-03"), source.isel(time=slice(3)))
    for path in tmp_path.glob("opa2/uo*"):
        path.unlink()
    with pytest.raises(InputError, match="No file holds 'uo' of member 'opa2'"):
        xeddy.open_ensemble(tmp_path)


def test_members_with_different_coverage_are_reported(source, tmp_path):
    for name, days in (("control", 4), ("warm", 3)):
        source.isel(member=0, drop=True).isel(time=slice(days)).to_netcdf(tmp_path / f"{name}.nc")
    with pytest.raises(InputError, match="'warm' lacks 1"):
        xeddy.open_ensemble(tmp_path)


def test_overlapping_files_are_not_taken_for_members(source, tmp_path):
    for name, days in (("early", [0, 1, 2]), ("late", [2, 3])):
        source.isel(member=0, drop=True).isel(time=days).to_netcdf(tmp_path / f"{name}.nc")
    with pytest.raises(InputError, match=r"2020-06-03 is repeated.*early.*late"):
        xeddy.open_ensemble(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.assign_coords(longitude=ds.longitude + 0.05), "different grids"),
        (lambda ds: ds.isel(latitude=slice(1, None)), "different grids"),
        (lambda ds: ds.assign(uo=ds.uo.assign_attrs(units="cm/s")), "same units"),
    ],
)
def test_members_that_disagree_are_refused(source, tmp_path, change, message):
    source.isel(member=0, drop=True).to_netcdf(tmp_path / "mem0.nc")
    change(source.isel(member=1, drop=True)).to_netcdf(tmp_path / "mem1.nc")
    with pytest.raises(InputError, match=message) as error:
        xeddy.open_ensemble(tmp_path)
    assert "mem1.nc" in str(error.value)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("lost", [16, 5000, 10**9])
def test_a_truncated_file_is_refused(source, tmp_path, kind, lost):
    path = tmp_path / "cut.nc"
    source.to_netcdf(path, format=kind, engine="netcdf4")
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(InputError, match=r"cut\.nc.*truncated"):
        xeddy.open_ensemble(path)


def test_a_path_with_no_file_is_refused(tmp_path):
    for path in (tmp_path / "absent.nc", f"{tmp_path}/*.nc", [], tmp_path):
        with pytest.raises(InputError, match=r"no file|empty"):
            xeddy.open_ensemble(path)


def test_a_file_whose_flow_is_a_time_series_is_refused(tmp_path):
    xr.Dataset({name: ("time", [0.1, 0.2], flows.SPEED) for name in "uv"}).to_netcdf(tmp_path / "mooring.nc")
    with pytest.raises(InputError, match="no gridded variables"):
        xeddy.open_ensemble(tmp_path)


def test_urls(source, tmp_path):
    write_zarr(source, f"memory://{tmp_path.name}/all.zarr")
    assert_holds(xeddy.open_ensemble(f"memory://{tmp_path.name}/all.zarr"), source)
    write_split(source, tmp_path, "mem{member}.nc")
    for path in tmp_path.glob("*.nc"):
        fsspec.filesystem("memory").pipe(f"/{tmp_path.name}/{path.name}", path.read_bytes())
    assert_holds(xeddy.open_ensemble(f"memory://{tmp_path.name}/*.nc"), source)


def test_selections_apply_before_anything_is_read(source, tmp_path, monkeypatch):
    write_split(source.expand_dims(depth=[1.0, 50.0, 200.0]), tmp_path, "mem{member}_{day}.nc", by_time=True)
    read = []
    load = stack._load
    monkeypatch.setattr(
        stack, "_load", lambda piece: read.append(piece.size * ("source" in piece.encoding)) or load(piece)
    )
    ensemble = xeddy.open_ensemble(tmp_path, depth=50, region=(10.5, 11.5, -41, -40), start="2020-06-03")
    assert not read
    assert ensemble.compute().u.shape == (3, 2, 9, 9)
    assert sum(read) == 3 * ensemble.u.size


def test_one_huge_chunk_is_cut_up_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(xeddy.core.blocks, "CELLS_PER_CHUNK", 2 * 48 * 48)
    ds = flows.turbulence(members=2, days=12, seed=shifted(0))
    ds.to_netcdf(tmp_path / "whole.nc")
    with xr.open_dataset(tmp_path / "whole.nc", chunks=-1) as whole:
        ensemble = whole.eddy.standardize()
        assert ensemble.u.data.chunksize == (1, 2, 48, 48)
        assert whole.u.data.name not in ensemble.u.data.dask.layers
        np.testing.assert_array_equal(ensemble.u, ds.u)


@pytest.mark.parametrize(
    ("pattern", "grid"),
    [
        ("med-2005/*.nc", None),
        ("agulhas-2002", None),
        ("global-2019/nrt*.nc", None),
        ("nemo/ORCA*.nc", None),
        ("nemo/ORCA*.nc", "nemo/coordinates.nc"),
        ("nemo", None),
        ("croco", None),
        ("global-2019", None),
        ("roms", None),
        ("croco/croco_his.nc", "croco/croco_grd.nc"),
        ("pop/*9000.nc", None),
        ("pop/*9001.nc", None),
        ("glorys/*NA*.nc", None),
        ("glorys/*coarse*.nc", None),
    ],
)
@pytest.mark.filterwarnings("ignore:In a step of 365 days")
def test_real_files_give_eddies_in_the_water(data, pattern, grid):
    ensemble = xeddy.open_ensemble(data / pattern, grid=grid and data / grid)
    assert abs(ensemble.u).max() < 6
    tracks = ensemble.eddy.track().compute()
    eddies = tracks.isel(time=-1).eddy.to_dataframe()
    assert set(eddies.polarity) == {1, -1}
    geometry = Grid.from_dataset(ensemble)
    cells = geometry.nearest_cell(geometry.points({"lon": eddies.core_lon.values, "lat": eddies.core_lat.values}))
    assert np.isfinite(ensemble.u[0, -1].values[cells]).all()

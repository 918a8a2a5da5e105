"""A file behind a URL gives what it gives from the disk, and its secrets are never shown."""

import traceback

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.io.servers import SECRET, serving
from xeddy import InputError
from xeddy.io import files, urls
from xeddy.io.exchange.writing import write_zarr
from xeddy.runs.stored_options import as_json

KEY = {"headers": {"X-Key": SECRET}}
HEIGHTS = xr.Dataset(
    {"adt": (("time", "lat", "lon"), np.sin(np.arange(2 * 8 * 10)).reshape(2, 8, 10) / 10, {"units": "m"})},
    {
        "time": ("time", [0.0, 1.0], {"units": "days since 2020-01-01"}),
        "lat": ("lat", 30 + np.arange(8) / 4, {"units": "degrees_north"}),
        "lon": ("lon", np.arange(10) / 4, {"units": "degrees_east"}),
    },
)


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    HEIGHTS.to_netcdf(folder / "a.nc", engine="netcdf4")
    HEIGHTS.to_netcdf(folder / "five.nc", engine="netcdf4", format="NETCDF3_64BIT_DATA")
    (folder / "cut.nc").write_bytes((folder / "five.nc").read_bytes()[:-400])
    write_zarr(HEIGHTS, folder / "a.zarr")
    for member in (1, 2):
        HEIGHTS.assign(adt=HEIGHTS.adt.copy(data=HEIGHTS.adt * member)).to_netcdf(folder / f"mem{member}.nc")
    (folder / "damaged.nc").write_text("No NetCDF")
    fixes = {"time": pd.date_range("2020-01-01", periods=3), "lon": [1.0, 1.1, 1.2], "lat": 75.0}
    pd.DataFrame(fixes).to_csv(folder / "buoy.csv.gz", index=False)
    with serving(folder, {"a.nc": HEIGHTS}) as host:
        yield host


@pytest.mark.parametrize(
    "url",
    [
        "http://{host}/a.nc?token={secret}&download=1",
        "http://ann:{secret}@{host}/a.nc",
        "http://{host}/five.nc?token={secret}",
        "http://{host}/a.zarr?token={secret}",
        "simplecache::http://{host}/a.nc?token={secret}",
        "http://{host}/dodsC/a.nc",
    ],
)
def test_a_url_gives_the_values_of_its_file(host, url):
    url = url.format(host=host, secret=SECRET)
    ensemble = xeddy.open_ensemble(url)
    assert SECRET not in repr([ensemble.attrs, ensemble.encoding, ensemble.ssh.encoding, files.expand(url)])
    sent = cloudpickle.dumps(ensemble.ssh)
    urls._open_cached.cache_clear()
    np.testing.assert_allclose(cloudpickle.loads(sent)[0], HEIGHTS.adt, rtol=1e-6)
    assert files.is_self_describing(url)
    assert files.fingerprint(url) == files.fingerprint(url)


def test_files_that_differ_only_in_their_queries_stay_apart(host):
    ensemble = xeddy.open_ensemble([f"http://{host}/get?file=mem{n}.nc&token={SECRET}&sig={n}x" for n in (1, 2)])
    assert ensemble.member.values.tolist() == ["mem1", "mem2"]
    np.testing.assert_allclose(ensemble.ssh, [HEIGHTS.adt, 2 * HEIGHTS.adt], rtol=1e-6)


def test_a_table_is_named_and_unpacked_by_its_path_without_the_query(host):
    fixes = xeddy.open_trajectories(f"http://{host}/buoy.csv.gz?token={SECRET}")
    assert SECRET not in repr(fixes.to_dict())
    np.testing.assert_allclose(fixes.lon.values.ravel(), [1.0, 1.1, 1.2])


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("http://{host}/a.nc?token=not-{secret}", "HTTP 401"),
        ("http://ann:not-{secret}@{host}/a.nc", "HTTP 401"),
        ("http://{host}/lost.nc?token={secret}", "Found no file"),
        ("http://{host}/damaged.nc?token={secret}", "damaged"),
        ("http://{host}/cut.nc?token={secret}", "damaged"),
        ("unheard://ann:{secret}@{host}/a.nc", "Cannot reach"),
    ],
)
@pytest.mark.parametrize("as_grid", [False, True])
def test_a_failure_is_explained_with_no_secret(host, url, message, as_grid):
    url = url.format(host=host, secret=SECRET)
    with pytest.raises(InputError, match=message) as refusal:
        xeddy.open_ensemble(HEIGHTS, grid=url) if as_grid else xeddy.open_ensemble(url).compute()
    assert SECRET not in "".join(traceback.format_exception(refusal.value))


def test_storage_options_reach_a_grid_file_on_the_same_server_alone(host, tmp_path):
    url = f"http://{host}/a.nc"
    for source in (url, HEIGHTS):
        assert xeddy.open_ensemble(source, grid=url, storage_options=KEY).sizes["time"] == 2
    with serving(tmp_path, {}) as other_host, pytest.raises(InputError, match="HTTP 401"):
        xeddy.open_ensemble(url, grid=f"http://{other_host}/a.nc", storage_options=KEY)


def test_a_run_stores_no_secret_among_its_options():
    assert as_json({"grid": f"https://ann:{SECRET}@host/a.nc?token={SECRET}"}) == {"grid": "https://host/a.nc"}

"""Every folder of real files opens, or is named with the way forward.

Each fact is from the data's own description, or is read here with netCDF4 or pandas alone.
"""

import netCDF4
import numpy as np
import pandas as pd
import pytest

import xeddy

EXPECTED_PHRASE = {
    "agulhas-2002": "Times: 90, 2002-01-01 to 2002-03-31",
    "along-track-med": "xeddy map",
    "along-track-samples": "xeddy map",
    "buoys": "xeddy assimilate",
    "croco": "croco_grd.nc' as the grid file",
    "drifters": "xeddy assimilate",
    "floes-beaufort": "xeddy assimilate",
    "floes-fram": "xeddy assimilate",
    "global-2019": "720 x 1440 cells",
    "glorys": "on different grids",
    "hf-radar": "2022-02-21 12:00",
    "med-2005": "Times: 91, 2005-04-01 to 2005-06-30",
    "med-2018": "Times: 10, 2018-06-01 to 2018-06-10",
    "mercator": "lon -100.00 to 20.00, lat 10.00 to 65.00",
    "mitgcm-tiles": "Joined 18 tiles",
    "mom6-access": "'zos' has 1 x 1 cells",
    "mom6-gyre": "not one record",
    "nemo": "staggered",
    "pop": "have no time",
    "roms": "level 34 of 's_rho'",
    "twin": "start= and end=",
    "unstructured": "unstructured mesh",
}


def read(path, name):
    """Read a variable with netCDF4 alone, with NaN where it is missing."""
    with netCDF4.Dataset(path) as file:
        return np.ma.filled(file[name][:].astype(float), np.nan)


@pytest.mark.parametrize("folder", EXPECTED_PHRASE)
def test_inspect_describes_a_folder_or_names_it(command, data, folder):
    code, printed = command("inspect", data / folder)
    assert EXPECTED_PHRASE[folder] in " ".join(printed.split())
    assert "Traceback" not in printed
    assert (code == 0) == ("Members: " in printed)


@pytest.mark.parametrize(
    ("pattern", "ours", "theirs", "index", "factor"),
    [
        ("agulhas-2002/20020101*", "u", "eastward_eulerian_current_velocity", 0, 1),
        ("global-2019/nrt*", "ssh", "adt", 0, 1),
        ("glorys/*NA*", "v", "vo", (0, 0), 1),
        ("med-2005/*.nc", "ssh", "adt", 0, 1),
        ("med-2018/*0601_*", "v", "vgos", 0, 1),
        ("mercator/*", "u", "uo", 0, 1),
        ("pop/*9000.nc", "u", "UVEL", 0, 0.01),
        ("twin/truth.nc", "psi", "psi", 0, 1),
    ],
)
def test_fields_hold_the_files_own_numbers(data, pattern, ours, theirs, index, factor):
    (path,) = data.glob(pattern)
    field = xeddy.open_ensemble(path)[ours][0, 0].values
    expected = factor * read(path, theirs)[index]
    water = np.isfinite(field)
    assert water.sum() > 0.95 * (abs(expected) > 0).sum()
    np.testing.assert_allclose(field[water], expected[water], rtol=1e-5, atol=1e-7)


def test_radar_cells_are_those_that_pass(data):
    (path,) = (data / "hf-radar").iterdir()
    passing = np.isfinite(read(path, "u")) & (read(path, "qc_primary_flag") < 3)
    assert passing.sum() < np.isfinite(read(path, "u")).sum()
    np.testing.assert_array_equal(xeddy.open_ensemble(path).u.notnull(), passing)


def test_each_tile_is_in_its_place(data):
    ensemble = xeddy.open_ensemble(data / "mitgcm-tiles").compute()
    for path in (data / "mitgcm-tiles").glob("mnc*/state*.nc"):
        inside = np.ix_(np.isin(ensemble.lat[:, 0], read(path, "Y")), np.isin(ensemble.lon[0], read(path, "X")))
        np.testing.assert_allclose(np.nan_to_num(ensemble.ssh.values[0, -1][inside]), read(path, "Eta")[-1], rtol=1e-6)


def test_the_gyres_surface_is_its_lighter_layer(data):
    (path,) = (data / "mom6-gyre").glob("prog*")
    ensemble = xeddy.open_ensemble(path, grid=data / "mom6-gyre/ocean_geometry.nc")
    faces = read(path, "u")[-1, 0]
    assert (
        np.corrcoef(ensemble.u[0, -1].values.ravel(), np.nan_to_num(faces[:, 1:] + faces[:, :-1]).ravel())[0, 1] > 0.99
    )


def test_buoys(data):
    def opened(name):
        return xeddy.open_trajectories(data / "buoys" / name)

    sizes = pd.read_csv(data / "buoys/drifters_clean.csv").drop_duplicates(["D_number", "date_UTC"]).groupby("D_number")
    assert opened("drifters_clean.csv").rowsize.values.tolist() == sizes.size().tolist()
    assert set(opened("data_drift_2022.nc").time.dt.year.values) == {2022}
    in_situ = opened("GL_TS_DC_2300691.nc")
    assert in_situ.id.item() == 2300691
    assert in_situ.lat[0] == read(data / "buoys/GL_TS_DC_2300691.nc", "LATITUDE")[0]
    spotter = pd.read_csv(data / "buoys/SPOT-1386_download.csv", usecols=["Epoch Time"])
    assert opened("SPOT-1386_download.csv").time[0] == pd.to_datetime(spotter["Epoch Time"].min(), unit="s")
    assert opened("buoydata_1_test.dat").sizes["obs"] == len(np.loadtxt(data / "buoys/buoydata_1_test.dat"))
    arctic = opened("iabp")
    assert arctic.sizes["trajectory"] == 5
    assert 3 < np.hypot(arctic.u_wind, arctic.v_wind).mean() < 10


@pytest.mark.parametrize(
    ("name", "dim", "size"),
    [
        ("floes-beaufort/library.csv", "obs", 6007),
        ("floes-beaufort/floes-38.csv", "trajectory", 38),
        ("twin/floes.csv", "trajectory", 40),
        ("drifters/2019*.csv", "trajectory", 3),
    ],
)
def test_tables_have_their_described_sizes(data, name, dim, size):
    assert xeddy.open_trajectories(data / name).sizes[dim] == size

"""Files are cut as they are read, and a map cannot tell that they were."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial import KDTree

import xeddy
from tests.io.along_track.orbits import START, swath
from tests.seeds import shifted
from xeddy.core.earth import earth_centred
from xeddy.estimation.altimetry.domain import choose_area, open_for_map
from xeddy.estimation.altimetry.preparation import _select_rows
from xeddy.estimation.altimetry.settings import MappingSettings
from xeddy.io.along_track import datasets, sources
from xeddy.io.along_track.reader import as_frame
from xeddy.io.notes import Notes


@pytest.mark.parametrize("region", [(170, -170, -10, 10), (-20, 10, 60, 75), (350, 20, -88, -80), (0, 360, 30, 40)])
def test_all_within_300_km_is_kept_and_little_more(region):
    rng = np.random.default_rng(shifted(0))
    lon, lat = rng.uniform(-180, 360, 8000), rng.uniform(-90, 90, 8000)
    time = START + np.arange(lon.size) * np.timedelta64(1, "h")
    tracks = xeddy.open_along_track(pd.DataFrame({"time": time, "lon": lon, "lat": lat, "sla": 0.1}), region=region)

    west, east, south, north = region
    inside = np.meshgrid(west + np.linspace(0, (east - west) % 360 or 360, 300), np.linspace(south, north, 30))
    tree = KDTree(earth_centred(*inside).reshape(-1, 3))
    distance, _ = tree.query(earth_centred(lon, lat), distance_upper_bound=1200e3)
    is_kept = np.isin(time, tracks.time)
    assert is_kept[distance <= 300e3].all()
    # Around a pole, every meridian is kept.
    assert not is_kept[np.isinf(distance) & (lat > -76)].any()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Return a folder of passes 30 days apart, with spikes. They are noisy but near the date line, south of 26 N."""
    folder = tmp_path_factory.mktemp("passes")
    rng = np.random.default_rng(shifted(1))
    for number, east in enumerate([100, 178, 179, 177, 60]):
        ds = swath(np.arange(300, 700, 1.0), np.zeros(1)).squeeze()
        ds = ds.assign_coords(longitude=ds.longitude + east - 4, time=ds.time + np.timedelta64(30 * number, "D"))
        height = rng.normal(0, np.where((east > 170) & (ds.latitude < 26), 0.01, 0.2))
        height[::20] += 0.4
        ds.assign(sla=("num_lines", height)).to_netcdf(folder / f"{number}.nc")
    return folder


@pytest.mark.parametrize(
    "options",
    [
        {"region": (174, -178, 18, 22), "resolution": 1},
        {"region": (174, 182.1, 18, 24.1), "resolution": 3, "end": "2024-02-05"},
        {"start": "2024-03-01", "end": "2024-03-02", "resolution": 2},
    ],
)
def test_a_map_has_the_same_cells_days_and_observations_as_without_the_cut(folder, options, monkeypatch):
    settings = MappingSettings(mask=False, **options)

    def area_and_observations(tracks):
        rows, _ = as_frame(tracks)
        area = choose_area(rows, settings, Notes(quiet=True))
        return area.ds, rows[_select_rows(rows, area, use_outside=True, fewest=1)].reset_index(drop=True)

    whole = xeddy.open_along_track(folder)
    monkeypatch.setattr(sources, "MOST_OBSERVATIONS", int(0.75 * whole.sizes["obs"]))
    area, observations = area_and_observations(open_for_map(folder, settings))
    expected_area, expected_observations = area_and_observations(whole)
    xr.testing.assert_identical(area, expected_area)
    pd.testing.assert_frame_equal(observations, expected_observations)


def test_a_file_beyond_the_limit_is_read_in_blocks(monkeypatch):
    ds = swath(np.arange(0, 600, 2.0))
    ds["ssha_filtered"] = 0.1 * np.sin(ds.latitude)
    expected = xeddy.open_along_track(ds, region=(0, 10, 15, 17))
    monkeypatch.setattr(datasets, "POINTS_PER_BLOCK", 1000)
    monkeypatch.setattr(sources, "MOST_OBSERVATIONS", 2000)
    xr.testing.assert_identical(xeddy.open_along_track(ds.chunk(), region=(0, 10, 15, 17)), expected)
    with pytest.raises(xeddy.InputError, match=r"limit.*region="):
        xeddy.open_along_track(ds)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": (0, 10, -40, -30)}, "300 km of region=.* spans longitudes 5.* to 18"),
        ({"start": "2025-01"}, "45 days .* 2024-01-01 to 2024-04-30"),
        ({"start": "2024-02", "end": "2024-01"}, "start= before end="),
        ({"end": "soon"}, "Cannot read"),
    ],
)
def test_a_selection_with_nothing_in_it_is_refused(folder, options, message):
    with pytest.raises(xeddy.InputError, match=message):
        xeddy.open_along_track(folder, **options)

"""`motion` against vortices that drift at known speeds."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import columns, flows
from tests.seeds import shifted
from xeddy import InputError

DAY = 86400.0
WIDTH = 40e3
SWIRL = flows.SPIN * WIDTH / (2 * np.sqrt(np.e))  # the greatest speed in a Gaussian vortex
DRIFT = (-0.04, 0.02)  # m/s


def path(lon0, lat0, days):
    """Return the vortex (lon, lat, radius, vorticity) on each day."""
    degrees = np.degrees(np.arange(days) * DAY / flows.EARTH)
    return [(lon0 + DRIFT[0] * d / np.cos(np.radians(lat0)), lat0 + DRIFT[1] * d, WIDTH, flows.SPIN) for d in degrees]


def main_track(catalog):
    table = catalog.eddy.to_dataframe()
    return table[table.track == table.track[table.vorticity.abs().idxmax()]]


def assert_known_motion(track, rel=0.05):
    assert len(track) > 4
    np.testing.assert_allclose(track[["drift_u", "drift_v"]], [DRIFT] * len(track), atol=1.5e-3)
    np.testing.assert_allclose(track.nonlinearity, SWIRL / np.hypot(*DRIFT), rtol=rel)


@pytest.mark.parametrize("method", ["okubo_weiss", "ssh_contour", "vector_geometry", xeddy.LAVD("1 day")])
def test_every_criterion_across_the_date_line(method):
    lon = (np.arange(177.5, 182.5, 0.08) + 180) % 360 - 180
    ocean = flows.lonlat(lon, np.arange(-37, -33, 0.08), path(180.15, -35, 8))
    track = main_track(ocean.eddy.track(method).eddy.motion())
    assert track.core_lon.min() < 0 < track.core_lon.max()
    assert_known_motion(track, rel=0.1)


def test_the_drift_on_a_turned_grid_is_east_and_north():
    along, across = np.meshgrid(np.arange(-25, 25) * 0.07, np.arange(-25, 25) * 0.07)
    lat = 35 + (along + across) / np.sqrt(2)
    lon = 20 + (along - across) / np.sqrt(2) / np.cos(np.radians(35))
    u, v = zip(*(flows.east_north(lon, lat, *vortex) for vortex in path(20, 35, 6)))
    dims = ("time", "j", "i")
    ocean = xr.Dataset(
        {"uo": (dims, np.array(u), flows.EAST), "vo": (dims, np.array(v), flows.NORTH)},
        {"time": flows.dates(6), "lon": (dims[1:], lon, flows.LON), "lat": (dims[1:], lat, flows.LAT)},
    )
    assert_known_motion(main_track(ocean.eddy.track().eddy.motion(ocean=ocean)))


def test_the_currents_give_the_speed_of_an_eddy_whatever_its_boundary():
    """This criterion's boundary lies at a third of the radius of greatest speed, which misleads the estimate."""
    frames = [[(390e3 + 5e3 * day, 200e3, WIDTH, flows.SPIN)] for day in range(6)]
    ocean = flows.plane(frames, size=80, periodic=True)
    eddies = ocean.eddy.track(lambda frame: 0.9 * flows.SPIN - frame.vorticity)
    measured = main_track(eddies.eddy.motion(ocean=ocean))
    np.testing.assert_allclose(measured.drift_u, 5e3 / DAY, rtol=1e-3)
    np.testing.assert_allclose(measured.mean_speed, SWIRL, rtol=0.01)
    np.testing.assert_allclose(measured.nonlinearity, SWIRL * DAY / 5e3, rtol=0.01)
    assert "Gaussian" in eddies.eddy.motion().nonlinearity.long_name


def moving(positions_km, time=None, **tracking):
    """Return the tracks of one eddy at these values of x, of which NaN means that it went unseen."""
    frames = [[] if np.isnan(x) else [(x, 200, 1)] for x in positions_km]
    catalog = flows.catalog_of([frames], time=time)
    return catalog.assign(mean_speed=0 * catalog.core_x + 0.5).eddy.track(**tracking)


def test_the_window_is_centred_and_moves_inwards_at_the_ends():
    """At x = a t^2, the drift over a window is 2 a times the time of its middle."""
    days = np.arange(12.0)
    drift = moving(100 + 0.2 * days**2).eddy.motion("4 days").drift_u.max("slot").squeeze()
    np.testing.assert_allclose(drift * DAY / 1e3, 0.4 * days.clip(2, 9), rtol=1e-5)


def test_jitter_is_not_taken_for_drift():
    jittering = 100 + 2.0 * np.arange(15) + 3 * (-1) ** np.arange(15)
    drift = moving(jittering).eddy.motion("8 days").drift_u.max("slot")
    np.testing.assert_allclose(drift * DAY / 1e3, 2, rtol=1e-5)


def test_steps_that_are_longer_than_the_window_and_gaps():
    time = flows.dates(6, "7D")
    tracks = moving(100 + 14 * np.array([0, 1, np.nan, 3, 4, 5]), time=time, max_gap=1)
    drift = tracks.eddy.motion("1 day").eddy.to_dataframe().drift_u
    np.testing.assert_allclose(drift * DAY / 1e3, [2] * 5, rtol=1e-5)


def test_an_eddy_that_is_seen_once_has_no_drift_and_one_at_rest_traps_its_water():
    table = moving([100, np.nan, 200, 200]).eddy.motion().eddy.to_dataframe()
    np.testing.assert_array_equal(table.drift_u, [np.nan, 0, 0])
    np.testing.assert_array_equal(table.nonlinearity, [np.nan, np.inf, np.inf])


def test_it_depends_neither_on_chunks_nor_on_joins():
    ocean = xeddy.tutorial.ensemble(members=2, days=12, size=32, seed=shifted(0))
    tracks = ocean.eddy.track("ssh_contour", max_gap=2)
    whole = tracks.eddy.motion("3 days")
    assert whole.drift_u.count() > 50
    xr.testing.assert_allclose(tracks.chunk(member=1, time=2).eddy.motion("3 days").compute(), whole)

    parts = [ocean.isel(time=days).eddy.track("ssh_contour", max_gap=2) for days in (slice(5), slice(5, None))]
    joined = xeddy.concat([part.eddy.motion("3 days") for part in parts], "time")
    xr.testing.assert_allclose(joined.drift_u, whole.drift_u)
    retracked = ocean.eddy.track("ssh_contour").eddy.motion("3 days").eddy.track(max_gap=2)
    xr.testing.assert_allclose(retracked.nonlinearity, whole.nonlinearity)


def test_the_speed_is_measured_on_the_level_of_the_eddies():
    ocean = columns.on_fixed_levels(columns.BOWL, levels=np.array([0, 400.0]))
    deep = ocean.sel(depth=400).eddy.track()
    swirl = flows.SPIN * columns.BOWL.strength(400) * columns.BOWL.radius(400) / (2 * np.sqrt(np.e))
    for currents in (ocean, ocean.sel(depth=400)):
        assert float(deep.eddy.motion(ocean=currents).compute().mean_speed.max()) == pytest.approx(swirl, rel=0.05)
    with pytest.raises(InputError, match="eddies are of 400 m, and the currents of 0 m"):
        deep.eddy.motion(ocean=ocean.sel(depth=0))
    with pytest.raises(InputError, match="must be a Dataset"):
        deep.eddy.motion(ocean=ocean.uo)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="needs tracks"):
        flows.catalog_of([[[(1, 1, 1)]]]).eddy.motion()
    with pytest.raises(InputError, match="window"):
        moving([100, 101]).eddy.motion("7 km")

"""Eddies through time and at places, for vortices whose paths are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.flows import FIXED, SIDE, SPIN
from tests.seeds import shifted

DAYS = 12
SIZE = 20e3
RADIUS = np.sqrt(flows.vortex_area(SIZE) / np.pi)


def crossing(day):
    """Return the cyclone's x on that day. It passes the periodic edge."""
    return (370e3 + 6e3 * day) % SIDE


@pytest.fixture(scope="module")
def fields():
    """Four members. The cyclone is 2 km further north in each, and ends on day 8 in the last. Three lose it on day 5.

    All have an anticyclone at rest from day 3.
    """

    def frame(member, day):
        vortices = []
        is_lost = day == 5 and member > 0
        has_ended = day > 8 and member == 3
        if not (is_lost or has_ended):
            vortices.append((crossing(day), 100e3 + 2e3 * member, SIZE, SPIN))
        if day >= 3:
            vortices.append((200e3, 300e3, SIZE, -SPIN))
        return vortices

    members = [flows.plane([frame(member, day) for day in range(DAYS)], periodic=True) for member in range(4)]
    return xr.concat(members, "member")


@pytest.fixture(scope="module")
def tracks(fields):
    return fields.eddy.track(FIXED, max_gap=1, max_eddies=8)


def test_follow_gives_each_members_whole_track(tracks):
    one = tracks.eddy.follow(x=crossing(2), y=103e3, time="2020-01-03")
    exists = np.ones((4, DAYS), bool)
    exists[1:, 5] = exists[3, 9:] = False
    np.testing.assert_array_equal(one.found, exists)
    away = (one.core_x - crossing(np.arange(DAYS)) + SIDE / 2) % SIDE - SIDE / 2
    np.testing.assert_allclose(away, np.where(exists, 0, np.nan), atol=100)
    np.testing.assert_array_equal(one.polarity, np.where(exists, 1, np.nan))
    np.testing.assert_array_equal(one.probability, exists.mean(axis=0))
    np.testing.assert_array_equal(one.birth, tracks.time[[0] * 4])
    np.testing.assert_array_equal(one.death, tracks.time[[11, 11, 11, 8]])
    xr.testing.assert_equal(tracks.eddy.follow(eddy_id=0), one)


def test_follow_is_lazy_and_storable_and_gives_zero_where_there_is_no_eddy(tracks, no_compute, tmp_path):
    with no_compute():
        lazy = tracks.chunk(member=3, time=5).eddy.follow(eddy_id=1)
    lazy.to_zarr(tmp_path / "one.zarr", consolidated=False)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "one.zarr", consolidated=False), tracks.eddy.follow(eddy_id=1))
    cut = tracks.eddy.select(start="2020-01-07").eddy.follow(x=200e3, y=300e3, time="2020-01-08")
    assert (cut.birth == tracks.time[3]).all()
    nothing = tracks.eddy.follow(x=100e3, y=200e3, time="2020-01-03")
    assert (nothing.probability == 0).all() and nothing.birth.isnull().all()
    for options, reason in [
        ({"eddy_id": 9}, "No eddy has"),
        ({"x": 1e5, "y": 1e5}, "time="),
        ({"eddy_id": 0, "x": 1}, "Drop"),
    ]:
        with pytest.raises(xeddy.InputError, match=reason):
            tracks.eddy.follow(**options)


@pytest.mark.parametrize("max_gap", [0, 1])
def test_an_id_outlasts_a_day_of_low_probability_in_any_chunks(fields, max_gap):
    tracks = fields.eddy.track(FIXED, max_gap=max_gap, max_eddies=8)
    table = tracks.eddy.consensus().eddy.to_dataframe()
    assert table.groupby("polarity").eddy_id.agg(set).to_dict() == {1: {0}, -1: {1}}
    assert (table.polarity == 1).sum() == DAYS - 1
    pd.testing.assert_frame_equal(tracks.chunk(member=1, time=1).eddy.consensus().eddy.to_dataframe(), table)


def test_ids_follow_the_members_tracks_and_do_not_outlive_the_eddy():
    # One eddy moves on to where another has just ended. Later a third is born there.
    days = [[(101, 101, 1), (114, 116, 1)], [(105, 106, 1)], [(109, 112, 1)], [], [], [], [], [(109, 112, 1)]]
    table = flows.catalog_of([days] * 3).eddy.track().eddy.consensus("3 km").eddy.to_dataframe()
    ids = table.sort_values(["time", "core_x"]).eddy_id.tolist()
    assert ids[0] == ids[2] == ids[3] and len({ids[0], ids[1], ids[4]}) == 3


def test_histories(tracks):
    cyclone, anticyclone = tracks.chunk(time=1).eddy.histories().itertuples()
    assert (cyclone.polarity, cyclone.first_time, cyclone.duration, cyclone.times) == (
        1,
        pd.Timestamp("2020-01-01"),
        11,
        11,
    )
    assert (cyclone.first_x, cyclone.last_x, cyclone.last_y) == pytest.approx((370e3, 36e3, 102e3), abs=100)
    assert cyclone.distance == pytest.approx(60e3 + np.hypot(6e3, 1e3), abs=200)
    assert cyclone.mean_probability == pytest.approx((8 + 3 * 0.75) / 11)
    assert (cyclone.lifetime_q05, cyclone.lifetime, cyclone.censored_share) == (11, 11, 1)
    assert cyclone.radius == pytest.approx(RADIUS, rel=0.02)
    assert (anticyclone.first_time, anticyclone.lifetime, anticyclone.mean_probability) == (
        pd.Timestamp("2020-01-04"),
        8,
        1,
    )
    assert anticyclone.distance < 100
    assert tracks.eddy.select(min_radius="90 km").eddy.histories().empty


@pytest.mark.parametrize("outlines", [False, True])
def test_occupancy_is_the_share_of_discs(fields, outlines):
    day = fields.isel(time=[4])
    catalog = day.eddy.boundaries(FIXED) if outlines else day.eddy.identify(FIXED)
    dx = (day.x - crossing(4) + SIDE / 2) % SIDE - SIDE / 2
    distance = np.hypot(day.y - xr.DataArray(100e3 + 2e3 * np.arange(4), dims="member"), dx)
    is_clear = (abs(distance - RADIUS) > 300).all("member")
    share = catalog.eddy.occupancy("cyclonic")
    assert (share == (distance < RADIUS).mean("member")).where(is_clear, True).all()
    assert share.isel(x=0).max() == share.isel(x=-1).max() == 1
    assert float(catalog.eddy.occupancy().base_rate[0]) == pytest.approx(2 * np.pi * RADIUS**2 / SIDE**2, rel=0.05)


def test_an_outline_is_used_where_there_is_one():
    axis = {"units": "m"}
    x, y = (xr.DataArray(np.arange(100) * 2e3, dims=name, attrs=axis) for name in "xy")
    psi = -1e3 * np.exp(-(((x - 100e3) / 40e3) ** 2) - ((y - 100e3) / 10e3) ** 2)
    ds = psi.T.assign_attrs(units="m2 s-1").to_dataset(name="psi").assign_coords(x=x, y=y)
    inside = ds.eddy.boundaries().eddy.occupancy() == 1
    assert (inside != (ds.eddy.mask().squeeze("member") != 0)).sum() <= 4
    assert (inside != (ds.eddy.identify().eddy.occupancy() == 1)).sum() > 40


def test_colocate_keeps_the_users_rows(tracks):
    points = pd.DataFrame(
        {
            "float": ["007", "=b", "c", "d", "e", "f"],
            "time": ["2020-01-05 03:00", "2020-01-06", "2020-01-11", "2021-01-01", "2020-01-05", None],
            "x_km": [394 + 400, 5, 200, 200, 394, 1],
            "y_km": [103, 100, 330, 300, 101 - RADIUS / 1e3, 1],
        },
        index=[5, 3, 3, 0, 1, 9],
    )
    found = tracks.eddy.colocate(points)
    pd.testing.assert_frame_equal(found[points.columns], points)
    np.testing.assert_array_equal(found.p_cyclone, [1, 0.25, 0, np.nan, 0.25, np.nan])
    np.testing.assert_array_equal(found.p_anticyclone, [0, 0, 0, np.nan, 0, np.nan])
    np.testing.assert_allclose(found.distance[:3], [2e3, np.hypot(195e3, 200e3), 30e3], atol=100)
    assert found.distance_in_radii.iloc[2] == pytest.approx(30e3 / RADIUS, rel=0.02)
    with pytest.warns(xeddy.InputWarning, match="eddy_distance"):
        assert (tracks.eddy.colocate(points.assign(distance=1)).distance == 1).all()
    with pytest.raises(xeddy.InputError, match="day numbers"):
        tracks.eddy.colocate(points.assign(time=3.0))


def test_colocate_agrees_with_brute_force_and_with_occupancy():
    catalog = (
        xeddy.tutorial.altimetry(days=2, seed=shifted(0))
        .eddy.perturb(members=5, seed=shifted(0))
        .eddy.boundaries("ssh_contour")
        .compute()
    )
    share = catalog.eddy.occupancy("anticyclonic")
    cells = (
        share.to_dataframe().reset_index()[["time", "lon", "lat", "occupancy"]].sample(frac=1, random_state=shifted(0))
    )
    found = catalog.chunk(member=2, time=1).eddy.colocate(cells)
    np.testing.assert_allclose(found.p_anticyclone, found.occupancy)
    for row in found.dropna().head(50).itertuples():
        cores = catalog.sel(time=row.time)
        nearest = np.nanmin(flows.separation(cores.core_lon, cores.core_lat, row.lon, row.lat), axis=1)
        assert row.distance == pytest.approx(np.median(nearest), rel=1e-5)


def test_across_the_date_line_and_beside_land(command, tmp_path):
    lon = (np.arange(174, 186, 0.125) + 180) % 360 - 180
    lat = np.arange(-45, -35, 0.125)
    ds = flows.lonlat(lon, lat, [(179.7 + 0.1 * day, -40, 60e3, -SPIN) for day in range(7)])
    tracks = ds.where(ds.lat < -36).eddy.track(FIXED, linking="overlap")
    one = tracks.eddy.follow(lon=-179.9, lat=-40, time="2020-01-05")
    np.testing.assert_allclose(one.core_lon[0] % 360, 179.7 + 0.1 * np.arange(7), atol=0.005)
    (history,) = tracks.eddy.histories().itertuples()
    assert history.distance == pytest.approx(6 * flows.separation(0, -40, 0.1, -40), rel=0.02)
    inside = tracks.eddy.occupancy().isel(time=3)
    distance = flows.separation(inside.lon.values, lat[:, None], 180, -40)
    radius = np.sqrt(flows.vortex_area(60e3) / np.pi)
    assert (inside.values[distance < 0.97 * radius] == 1).all()
    assert np.nansum(inside.values[distance > 1.03 * radius]) == 0

    tracks.to_zarr(tmp_path / "catalog.zarr", consolidated=False)
    (tmp_path / "casts.csv").write_text(
        "Station;Date;Latitude;Longitude;Note\n007;2020-01-04;-40,0;180,1;=1+1\n8;2020-01-04;-35,5;-179,0;land\n"
    )
    assert command("colocate", tmp_path / "catalog.zarr", tmp_path / "casts.csv", "-o", tmp_path / "out.csv")[0] == 0
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[1].startswith('007,2020-01-04,"-40,0","180,1",\'=1+1,1,0,85')
    assert lines[2].endswith("land" + 9 * ",")
    assert command("colocate", tmp_path, tmp_path / "casts.csv", "-o", tmp_path / "out.csv")[0] == 2


def test_the_consensus_has_the_criterions_values_and_an_outline():
    ds = xeddy.tutorial.altimetry(days=1, seed=shifted(0))
    single = ds.eddy.boundaries("ssh_contour")
    agreed = (
        ds.eddy.perturb("0.01 mm", members=3, seed=shifted(0)).eddy.boundaries("ssh_contour").eddy.consensus().compute()
    )
    ours, theirs = (catalog.eddy.to_dataframe().sort_values("core_lon") for catalog in (agreed, single))
    for name in ("speed_radius", "mean_speed", "vorticity", "closed"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=0.05)
    middles = [np.sort(catalog.boundary_lat.mean("vertex").values.ravel())[: len(ours)] for catalog in (agreed, single)]
    assert np.quantile(abs(np.subtract(*middles)), 0.9) < 0.005
    features = agreed.eddy.to_geojson()["features"]
    assert len(features) == len(ours) and features[0]["properties"]["probability"] == 1


def test_a_composite_takes_the_nearest_time_within_the_tolerance(tracks, fields):
    days = xr.DataArray(np.arange(DAYS), {"time": fields.time}) + 0 * fields.u.isel(member=0)
    weekly = days.isel(time=[0, 7]).assign_coords(time=fields.time[[0, 7]] + np.timedelta64(1, "h"))
    with pytest.raises(xeddy.InputError, match="tolerance"):
        tracks.eddy.composite(weekly)
    assert float(tracks.eddy.composite(weekly, tolerance="4 days")["mean"].sel(polarity=-1).mean()) == pytest.approx(
        56 / 9
    )
    with pytest.warns(xeddy.InputWarning, match="left out"):
        assert tracks.eddy.composite(weekly, tolerance="2 hours").samples.sel(polarity=-1).max() == 1


def test_colocate_keeps_a_datasets_variables_and_knows_model_calendars(tracks):
    place = {"x_km": 394.0, "y_km": 103.0}
    ds = xr.Dataset(
        {name: ("obs", [value]) for name, value in (place | {"time": tracks.time.values[4], "temp": 3.5}).items()}
    )
    assert tracks.eddy.colocate(ds)[["temp", "p_cyclone"]].values.tolist() == [[3.5, 1]]
    assert tracks.eddy.colocate(pd.DataFrame(columns=["time", *place])).empty
    dates = xr.date_range("0005-02-26", periods=DAYS, calendar="360_day", use_cftime=True)
    for time in (dates[4], "0005-02-30 03:00"):
        assert tracks.assign_coords(time=dates).eddy.colocate(pd.DataFrame([place | {"time": time}])).p_cyclone[0] == 1


def test_one_time_one_member_and_an_id_from_a_consensus(tracks):
    from matplotlib.figure import Figure

    assert tracks.isel(time=[4]).eddy.census().births.sum() == 0
    assert len(tracks.isel(member=0).eddy.plot.follow(eddy_id=0, figure=Figure())["paths"].lines) == 1
    assert tracks.eddy.follow(eddy_id=tracks.eddy.consensus().eddy_id[0, 0] * 1.0).attrs["eddy_id"] == 0

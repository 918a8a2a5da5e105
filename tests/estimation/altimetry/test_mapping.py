"""Maps of sea level, against dense Gaussian conditioning with the closed-form covariance."""

import datetime

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import xeddy
from tests.seeds import shifted
from xeddy.core.earth import earth_centred
from xeddy.estimation.altimetry import preparation
from xeddy.estimation.altimetry.covariance import Covariance, MappingConstants
from xeddy.estimation.altimetry.likelihood import SubsetLikelihood
from xeddy.estimation.altimetry.observations import average_heights
from xeddy.io.along_track.reader import as_frame
from xeddy.kernels.keyed_noise import normal_rows

DAY = 86400.0
START = np.datetime64("2021-01-01", "ns")
TRUE = Covariance(
    eddy_std=0.06,
    length_scale=70e3,
    time_scale=8 * DAY,
    roughness=1.0,
    large_std=0.03,
    large_length_scale=900e3,
    large_time_scale=40 * DAY,
    pass_error=0.012,
    pass_length_scale=30e3,
    pass_bias=0.008,
    noise=0.01,
)
GIVEN = TRUE._asdict()
SMALL = {"region": (-30, -24, 32, 38), "resolution": 0.25, "mask": False}
# A mask that is true east of 26.5 W.
EAST = xr.DataArray(np.arange(-31, -23) > -27, {"lon": np.arange(-31.0, -23)}).expand_dims(lat=np.arange(31.0, 40))


def sea_level_covariance(a, b, parameters=TRUE):
    """Return the closed-form covariance of sea level between the rows of two tables: a Matern 5/2 and large scales."""
    distance = cdist(earth_centred(a.lon.values, a.lat.values), earth_centred(b.lon.values, b.lat.values))
    lag = abs(a.time.values[:, None] - b.time.values) / np.timedelta64(1, "s")
    r = np.sqrt(5) * np.hypot(distance / parameters.length_scale, lag / parameters.time_scale)
    large = np.exp(-((distance / parameters.large_length_scale) ** 2) / 2 - lag / parameters.large_time_scale)
    return parameters.eddy_std**2 * (1 + r + r**2 / 3) * np.exp(-r) + parameters.large_std**2 * large


def observed_covariance(table, parameters=TRUE):
    """Return the covariance of the heights that a table's rows measure, errors included."""
    points = earth_centred(table.lon.values, table.lat.values)
    distance = cdist(points, points)
    errors = parameters.pass_error**2 * np.exp(-((distance / parameters.pass_length_scale) ** 2) / 2)
    errors += parameters.pass_bias**2 * np.exp(-((distance / 1000e3) ** 2) / 2)
    same_pass = table.number.values[:, None] == table.number.values
    return (
        sea_level_covariance(table, table, parameters) + same_pass * errors + parameters.noise**2 * np.eye(len(table))
    )


def draw_tracks(days=24, west=-30, seed=0):
    """Return passes whose heights have exactly the model's covariance. Points are 33 km apart, so none is averaged."""
    rng = np.random.default_rng(shifted(seed))
    lat = np.arange(32.1, 38, 0.3)
    passes = []
    for number, day in enumerate(np.arange(0.1, days, 0.4)):
        lon = west + 6 * (number * 0.618034 % 1) + (-1) ** number * 0.3 * (lat - 35)
        time = START + (day * DAY + 5 * np.arange(lat.size)).astype("timedelta64[s]")
        one_pass = pd.DataFrame(
            {"time": time, "lon": lon, "lat": lat, "satellite": "abc"[number % 3], "number": number}
        )
        passes.append(one_pass[(lon > west) & (lon < west + 6)])
    table = pd.concat(passes, ignore_index=True)
    return table.assign(sla=0.1 + np.linalg.cholesky(observed_covariance(table)) @ rng.standard_normal(len(table)))


def condition(table, wanted):
    """Return the exact posterior mean and covariance at the rows of `wanted`, given all the heights in `table`."""
    across = sea_level_covariance(wanted, table)
    gain = np.linalg.solve(observed_covariance(table), across.T).T
    mean = table.sla.mean() + gain @ (table.sla - table.sla.mean())
    return mean, sea_level_covariance(wanted, wanted) - gain @ across.T


def in_small_tiles(tracks, **options):
    """Map with the true covariance, in tiles so small that even this map has seams."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(preparation, "MappingConstants", lambda: MappingConstants(tile_observations=700))
        return xeddy.map_sea_level(tracks, **GIVEN, **options)


@pytest.fixture(scope="module")
def tracks():
    return draw_tracks()


@pytest.fixture(scope="module")
def posterior(tracks):
    result = in_small_tiles(tracks, **SMALL)
    assert len(result._backend.model.patches) >= 4 and len(result._backend.model.windows) == 2
    return result


@pytest.fixture(scope="module")
def mean(posterior):
    return posterior.mean().compute()


@pytest.fixture(scope="module")
def members(posterior):
    return posterior.sample(600, seed=shifted(0)).compute()


# A slice through the seams between tiles, in space and in time
SLICE = {"time": slice(8, 16), "y": slice(9, 15), "x": slice(8, 16)}


def test_the_mean_and_spread_are_those_of_dense_conditioning(tracks, posterior, mean):
    steps = [0, 11, 12, 20]
    cells = mean.ssh.isel(time=steps).to_dataframe().reset_index()
    exact, covariance = condition(tracks, cells)
    spread = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(posterior.std().ssh.isel(time=steps).values.ravel(), spread, rtol=0.04)

    # Leaving out distant observations adds a little to the error's variance. How much depends on the ocean, so it is
    # averaged over four, all seen from the same places. Under four seeds that mean was 0.0105 to 0.0131.
    added_variances = [np.var((cells.ssh - exact) / spread)]
    gain = np.linalg.solve(observed_covariance(tracks), sea_level_covariance(tracks, cells)).T
    for seed in (1, 2, 3):
        other = draw_tracks(seed=seed)
        mapped = in_small_tiles(other, **SMALL).mean().ssh.isel(time=steps).values.ravel()
        exact = other.sla.mean() + gain @ (other.sla - other.sla.mean())
        added_variances.append(np.var((mapped - exact) / spread))
    assert np.mean(added_variances) < 0.02


def test_members_are_joint_draws_across_the_seams_of_tiles(tracks, mean, members):
    exact = condition(tracks, mean.ssh.isel(SLICE).to_dataframe().reset_index())[1]
    departures = (members.ssh - mean.ssh).isel(SLICE).values.reshape(600, -1)
    drawn = departures.T @ departures / 600
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    # Sampling alone gives 1 / sqrt(600) = 0.041.
    assert np.std((drawn - exact) / scale) < 0.05
    assert np.trace(drawn) / np.trace(exact) == pytest.approx(1, abs=0.06)
    # A seam would show as a larger difference between neighbours.
    shape = mean.ssh.isel(SLICE).shape
    for axis in range(3):
        step = np.diff(np.eye(len(exact)).reshape(*shape, -1), axis=axis).reshape(-1, len(exact))
        ratio = np.diag(step @ drawn @ step.T) / np.diag(step @ exact @ step.T)
        assert ratio.min() > 0.7 and ratio.max() < 1.3


def test_the_velocitys_spread_and_its_ratio_are_those_of_the_members(posterior, members):
    inner = {"y": slice(2, -2), "x": slice(2, -2)}
    std = posterior.std()[["u", "v"]].isel(inner).compute()
    drawn = members.std("member").isel(inner)
    for name in "uv":
        assert float((drawn[name] / std[name]).mean()) == pytest.approx(1, abs=0.04)
    g_over_f = 9.81 / (2 * 7.292e-5 * np.sin(np.radians(std.lat)))
    prior_speed = g_over_f * TRUE.eddy_std * np.sqrt(2 * 5 / 3) / TRUE.length_scale
    ratio = np.hypot(drawn.u, drawn.v) / prior_speed
    # Differences between cells miss a little of the shortest waves, which the posterior knows least.
    assert float(xr.corr(ratio, std.spread_ratio)) > 0.9 and 0.85 < float((ratio / std.spread_ratio).mean()) < 1


def test_a_member_depends_on_its_seed_alone(posterior, members, no_compute, monkeypatch):
    with no_compute():
        few = posterior.sample(13, seed=shifted(0))
        posterior.mean()
        posterior.std()
    with dask.config.set(scheduler="synchronous"):
        (few,) = dask.compute(few)
    xr.testing.assert_equal(few, members.isel(member=slice(13)))
    monkeypatch.setattr("xeddy.core.blocks.CELLS_PER_CHUNK", 24 * 24 * 5)
    monkeypatch.setattr("xeddy.estimation.altimetry.mosaic._VALUES_PER_BATCH", 1)
    xr.testing.assert_equal(posterior.sample(13, seed=shifted(0)).ssh.compute(), few.ssh)
    assert abs(posterior.sample(1, seed=shifted(1)).ssh - few.ssh[:1]).mean() > 0.01


def test_a_stored_posterior_gives_the_same_members_and_is_of_a_later_format(posterior, members, tmp_path):
    posterior.to_zarr(tmp_path / "p.zarr")
    opened = xeddy.open_posterior(tmp_path / "p.zarr")
    xr.testing.assert_equal(opened.sample(2, seed=shifted(0)).compute(), members.isel(member=slice(2)))
    assert opened.attrs["xeddy_format"] == 2 and members.attrs["xeddy_format"] == 1
    assert opened.covariance.length_scale.tolist() == [TRUE.length_scale]
    opened.sample(2, seed=shifted(0)).to_netcdf(tmp_path / "e.nc")
    assert xeddy.open_ensemble(tmp_path / "e.nc").eddy.track("ssh_contour").eddy.count().min() > 0


def test_withheld_satellites_are_predicted_as_by_dense_conditioning(tracks):
    heights = xeddy.cross_validate(tracks, **SMALL, **GIVEN)
    np.testing.assert_array_equal(heights.observed, tracks.sla)
    withheld = tracks.satellite == "b"
    exact, covariance = condition(tracks[~withheld], tracks[withheld])
    np.testing.assert_allclose(heights.predicted[withheld], exact, atol=0.006)
    errors = TRUE.pass_error**2 + TRUE.pass_bias**2 + TRUE.noise**2
    np.testing.assert_allclose(heights["std"][withheld], np.sqrt(np.diag(covariance) + errors), rtol=0.04)


def test_nothing_is_predicted_off_the_map(tracks, posterior):
    rows = tracks[:3].assign(lon=[-27, -20, -27], time=START + np.array([1, 1, 40], "timedelta64[D]"))
    assert posterior.predict(rows).predicted.notna().tolist() == [True, False, False]


def test_a_table_keeps_its_rows_and_needs_no_height(tracks, posterior):
    rows = tracks[100:120].copy()
    whole = posterior.predict(rows)
    rows.loc[103, "sla"] = np.nan
    rows.loc[105, "sla"] = 9.0
    rows.loc[107, "lon"] = np.nan
    rows.loc[109, "time"] = pd.NaT
    for damaged in (rows, rows[["time", "lon", "lat"]]):
        np.testing.assert_allclose(
            posterior.predict(damaged).predicted, whole.predicted.mask(whole.index.isin([107, 109])), atol=1e-5
        )


@pytest.mark.parametrize(
    "mask",
    [
        EAST,
        0.98 * EAST + 0.01,
        (~EAST).rename("land_mask"),
        (2 - EAST).assign_attrs(flag_values=[1, 2], flag_meanings="water land"),
        (2 + 7 * EAST).assign_attrs(flag_masks=[1, 2, 8], flag_meanings="water land sea_ice"),
    ],
)
def test_each_form_of_mask_gives_the_same_land(tracks, mask):
    posterior = xeddy.map_sea_level(tracks, **SMALL | GIVEN | {"mask": mask, "end": "2021-01-01"})
    ssh = posterior.mean().ssh
    assert (ssh.notnull() == (ssh.lon > -26.5)).all()


def test_the_likelihood_is_the_materns_and_its_gradient_is_exact(tracks):
    table = tracks[:150]
    heights, _ = as_frame(xeddy.open_along_track(table))
    observations, _ = average_heights(heights, 20e3)
    likelihood = SubsetLikelihood(observations, MappingConstants())
    covariance = observed_covariance(table)
    value, gradient = likelihood.negative_log_likelihood(TRUE)
    assert value == pytest.approx(
        (table.sla @ np.linalg.solve(covariance, table.sla) + np.linalg.slogdet(covariance)[1]) / 2, abs=0.2
    )
    numeric = optimize.approx_fprime(
        np.log(TRUE), lambda logs: likelihood.negative_log_likelihood(Covariance(*np.exp(logs)))[0], 1e-6
    )
    np.testing.assert_allclose(gradient, numeric, atol=1e-3)


def test_the_fit_recovers_the_eddies_and_keeps_what_is_given():
    fitted = xeddy.map_sea_level(draw_tracks(days=60), **SMALL, pass_bias="8 mm").attrs
    for name in ("eddy_std", "length_scale", "time_scale"):
        assert fitted[name] == pytest.approx(GIVEN[name], rel=0.2)
    assert fitted["pass_bias"] == 0.008


def test_a_large_map_is_fitted_by_region_and_its_members_follow_each():
    quiet = draw_tracks(days=12)
    lively = draw_tracks(days=12, west=40, seed=1)
    both = pd.concat([quiet, lively.assign(sla=3 * (lively.sla - 0.1) + 0.1, satellite="d")])
    posterior = xeddy.map_sea_level(both, region=(-30, 46, 32, 38), end="2021-01-01", resolution=0.5, mask=False)
    fitted = posterior.covariance.sort_values("lon").eddy_std.to_numpy()
    assert fitted[1] / fitted[0] == pytest.approx(3, rel=0.3)
    # Far from the tracks, the two regions and the blend between them keep their prior variance.
    drawn = posterior.sample(200, seed=shifted(0)).ssh.std("member").mean(["time", "y"])
    std = posterior.std().ssh.mean(["time", "y"])
    np.testing.assert_allclose(drawn, std, rtol=0.2)
    assert posterior.spread_ratio().sel(x=slice(-10, 30)).min() > 0.99


def test_the_date_line_is_like_any_meridian(tracks, mean):
    moved = tracks.assign(lon=(tracks.lon + 207 + 180) % 360 - 180)
    across = in_small_tiles(moved, **SMALL | {"region": (177, -177, 32, 38)}).mean()
    assert across.lon[0] == 177.125 and across.lon[-1] == -177.125 and (np.diff(across.x) > 0).all()
    np.testing.assert_allclose(across.ssh, mean.ssh, atol=2e-3)


def test_a_global_map_wraps(tracks):
    moved = tracks[tracks.time < START + np.timedelta64(3, "D")].assign(lon=lambda rows: (rows.lon + 27) % 360)
    options = {"resolution": 0.5, "mask": False, "end": "2021-01-01", **GIVEN}
    whole = xeddy.map_sea_level(moved, region=(0, 360, 33, 37), **options)
    part = xeddy.map_sea_level(moved, region=(-5, 5, 33, 37), **options)
    drawn = whole.sample(2, seed=shifted(0)).compute()
    assert drawn.x.modulo == 360 and drawn.v.notnull().all()
    np.testing.assert_allclose(drawn.ssh.isel(x=np.arange(-10, 10)), part.sample(2, seed=shifted(0)).ssh, atol=0.008)


def test_water_is_not_correlated_across_a_peninsula(tracks):
    lon, lat = np.arange(-31, -23, 0.05), np.arange(31, 39, 0.05)
    water = xr.DataArray(abs(lon + 27) > 0.25, {"lon": lon}).expand_dims(lat=lat)
    options = SMALL | GIVEN | {"large_std": 0, "end": "2021-01-01"}
    lone = tracks[:1].assign(lon=-29.9, lat=37.9)
    correlations = []
    # Under four seeds the correlation was 0.52 to 0.56 over open water, and 0.16 to 0.175 across the land.
    for mask, members in ((False, 400), (water, 2000)):
        posterior = xeddy.map_sea_level(lone, **options | {"mask": mask})
        ssh = posterior.sample(members, seed=shifted(0)).ssh.sel(y=slice(32, 36)).compute()
        correlations.append(float(xr.corr(ssh.sel(x=-27.375), ssh.sel(x=-26.625))))
    assert ssh.sel(x=-27.125).isnull().all()
    assert float(ssh.sel(x=-27.375).std()) == pytest.approx(TRUE.eddy_std, rel=0.1)
    assert correlations[0] > 0.45 and correlations[1] < 0.2


def test_the_mean_topography_is_added_and_gives_the_land(tracks, mean):
    lon, lat = np.arange(329, 337, 0.1), np.arange(39, 31, -0.1)
    mdt = xr.DataArray(10 * (lat - 35) + 0 * lon[:, None], {"lon": lon, "lat": lat}, attrs={"units": "cm"}, name="mdt")
    options = {"region": SMALL["region"], "resolution": 0.25}
    absolute = in_small_tiles(tracks, mdt=mdt, **options)
    absolute_height = absolute.mean().ssh.values
    np.testing.assert_allclose(absolute_height, mean.ssh + 0.1 * (mean.lat - 35), atol=1e-5)
    assert "anomaly" in mean.ssh.long_name and "map of the anomaly" in mean.understood
    assert "map of the anomaly" not in absolute.attrs["understood"]
    with_adt = tracks.assign(adt=tracks.sla + 0.1 * (tracks.lat - 35)).drop(columns="sla")
    np.testing.assert_allclose(in_small_tiles(with_adt, mdt=mdt, **options).mean().ssh, absolute_height, atol=5e-3)
    np.testing.assert_allclose(
        absolute.predict(with_adt[:50]).predicted - with_adt.adt[:50],
        absolute.predict(tracks[:50]).predicted - tracks.sla[:50],
        atol=5e-3,
    )
    coast = xeddy.map_sea_level(tracks, mdt=mdt.where(mdt.lon < 335), end="2021-01-01", **options, **GIVEN).mean().ssh
    assert (coast.isnull() == (coast.lon > -25)).all()


def test_the_installed_coastline_knows_sardinia(tracks):
    moved = tracks.assign(lon=tracks.lon + 35, lat=tracks.lat + 5)
    posterior = xeddy.map_sea_level(moved, region=(5, 11, 37, 43), end="2021-01-01", resolution="25 km", **GIVEN)
    ssh = posterior.mean().ssh[0]
    assert ssh.sel(x=9, y=40, method="nearest").isnull() and ssh.sel(x=7, y=40, method="nearest").notnull()
    assert float(ssh.sel(x=slice(8, 10), y=slice(38.7, 41.3)).isnull().sum()) * 25**2 == pytest.approx(24_000, rel=0.12)


def test_a_swath_is_averaged_to_the_cells_and_its_noise_is_measured():
    lat, lon = np.meshgrid(np.arange(35, 37, 0.02), np.arange(0, 1, 0.02), indexing="ij")
    time = START + np.repeat(np.arange(len(lat)), lat.shape[1]) * np.timedelta64(300, "ms")
    height = 0.1 * lat.ravel() + np.random.default_rng(shifted(0)).normal(0, 0.02, lat.size)
    table = pd.DataFrame({"time": time, "lon": lon.ravel(), "lat": lat.ravel(), "satellite": "SWOT", "height": height})
    averages, noise = average_heights(table, 14e3)
    assert noise["SWOT"] == pytest.approx(0.02, rel=0.05) and 100 < averages.lat.size < 140
    assert np.std((averages.anomaly - 0.1 * averages.lat) / averages.scatter) == pytest.approx(1, abs=0.2)


def test_keyed_noise_is_standard_normal_and_independent():
    noise = normal_rows(np.uint64(shifted(1)), np.arange(2000), 0, 50)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(noise.T) - np.eye(50)).max() < 0.1
    assert abs(np.mean(noise[1:] * noise[:-1])) < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": (100, 110, -30, -20)}, "None of the .* observations"),
        ({"region": (-30, -29.6, 32, 32.4), "resolution": 0.1}, "Too few observations"),
        ({"region": (0, 10, 45, 30)}, "no part of the Earth"),
        ({"region": (10, 20, 15, 25), "mask": None}, "no water"),
        ({"start": "2022-01-01", "end": "2022-01-05"}, "No observation lies within 10 days"),
        ({"start": "2021-01-09", "end": "2021-01-05"}, "start= before end="),
        ({"start": "soon"}, "Cannot read start"),
        ({"end": "2050-01-01"}, "limit is 5,000"),
        ({"region": (0, 360, -80, 80), "resolution": 0.01}, "limit is 4,147,200"),
        ({"resolution": 10}, "1 x 1 cells"),
        ({"length_scale": 50}, 'like "50 km"'),
        ({"start": 20210105}, "Cannot read start"),
        ({"mask": 2000 * EAST - 1000}, "mask=elevation < 0"),
        ({"mdt": EAST}, "Give it as mask="),
        ({"mdt": xr.DataArray(np.zeros((5, 5)), dims=("lat", "lon"))}, "mdt= is not on a grid"),
        ({"mdt": 3}, "must be a file or a DataArray"),
    ],
)
def test_a_map_that_cannot_be_made_is_refused(tracks, options, message):
    with pytest.raises(xeddy.InputError, match=message):
        xeddy.map_sea_level(tracks, **SMALL | options)


@pytest.mark.parametrize(
    ("end", "last_time"),
    [
        ("2021-01-02", "2021-01-02 18:00"),
        (datetime.date(2021, 1, 2), "2021-01-02 18:00"),
        ("2021-01", "2021-01-31 18:00"),
        ("2021-01-02 07:00", "2021-01-02 06:00"),
        ("2021-01-02T07:00+02:00", "2021-01-02 00:00"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*days from every observation")  # The month goes on long after the tracks.
def test_a_map_ends_with_the_day_or_month_that_is_named(tracks, end, last_time):
    start = datetime.date(2021, 1, 1)
    time = xeddy.map_sea_level(tracks[:60], start=start, end=end, step="6 hours", **SMALL, **GIVEN).time
    assert time[0] == START and time[-1] == np.datetime64(last_time)


def test_jason_3_is_predicted_from_the_other_real_satellites(data):
    tracks = xeddy.open_along_track(data / "along-track-med")
    is_jason = (tracks.satellite == "j3").values
    posterior = xeddy.map_sea_level(
        tracks.isel(obs=~is_jason), region=(2, 10, 36, 44), start="2021-02-01", end="2021-02-20"
    )
    heights = posterior.predict(tracks.isel(obs=is_jason)).dropna()
    error = heights.observed - heights.predicted
    assert len(heights) > 1000 and np.sqrt((error**2).mean()) < 0.03
    assert 0.85 < (abs(error) < 1.645 * heights["std"]).mean() < 0.95


def test_large_scales_make_no_seam_in_water_far_from_the_tracks(tracks):
    sloping = tracks.assign(sla=tracks.sla + 0.08 * (tracks.lon + 27))
    options = GIVEN | {"large_std": 0.4, "end": "2021-01-01", "resolution": 0.125, "mask": False}
    posterior = xeddy.map_sea_level(sloping, region=(-30, 20, 33, 36), **options)
    far = posterior.mean().ssh.sel(x=slice(-21, None)).compute()
    exact = Covariance(**GIVEN | {"large_std": 0.4})
    cells = far.isel(y=[10]).to_dataframe().reset_index()
    weights = np.linalg.solve(observed_covariance(sloping, exact), sloping.sla - sloping.sla.mean())
    steepest = abs(np.diff(sea_level_covariance(cells, sloping, exact) @ weights)).max()
    assert len(posterior._backend.model.patches) >= 4 and abs(far.diff("x")).max() < 2 * steepest

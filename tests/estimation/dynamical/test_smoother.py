"""`assimilate` with dynamics, on a twin in a small ocean."""

import json
import pickle
from dataclasses import replace

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.estimation.dynamical.small_ocean import DAYS, OCEAN, load_prior, load_state
from tests.seeds import shifted
from xeddy.estimation.dynamical import smoother
from xeddy.estimation.dynamical.tuning import Tuning
from xeddy.experiments.twin import truncate

pytestmark = [pytest.mark.xdist_group("dynamical"), pytest.mark.filterwarnings("ignore:Too few floes")]

SHAPE = (32, 32)
# In turnovers. The usual spin-up would take most of the time of a run of a few days.
SHORT_SPIN_UP = 5


@pytest.fixture
def retune(monkeypatch):
    """A function that changes some of the smoother's fixed numbers for the rest of the test."""

    def change(**values):
        monkeypatch.setattr("xeddy.estimation.dynamical.setup.Tuning", lambda: Tuning(**values))

    return change


@pytest.fixture(scope="module")
def prior():
    return load_prior()


@pytest.fixture(scope="module")
def ocean():
    return OCEAN.run(f"{DAYS} days", step="3 hours", restart=load_state())


@pytest.fixture(scope="module")
def truth(ocean, prior):
    daily = ocean.isel(time=slice(None, None, 8))
    return truncate(daily, prior, daily.time, 1).isel(member=0, x=slice(None, None, 4), y=slice(None, None, 4))


@pytest.fixture(scope="module")
def fixes(ocean):
    return drifted(ocean, 14, seed=shifted(0))


@pytest.fixture(scope="module")
def posterior(fixes, prior):
    return xeddy.assimilate(fixes, prior, dynamics=OCEAN, members=60, seed=shifted(0), angles=False)


def drifted(ocean, count, seed, thickness="2 m", **options):
    """Return the fixes of so many small floes."""
    floes = xeddy.Floes.random(count, side="160 km", largest="10 km", thickness=thickness, seed=seed)
    return floes.drift(ocean, seed=seed, **options)


def first_days(fixes, days):
    return fixes[fixes.time <= fixes.time.min() + pd.Timedelta(days=days)]


def scores(posterior, truth, **options):
    """Return the error over the truth's speed, and the spread over the error."""
    mean, std = posterior.mean(SHAPE, **options), posterior.std(SHAPE, **options)
    truth = truth.sel(time=mean.time, method="nearest")
    error = np.sqrt(np.mean([(mean[name].values - truth[name].values) ** 2 for name in "uv"]))
    speed = np.sqrt((truth.u**2 + truth.v**2).values.mean() / 2)
    spread = np.sqrt((std.u**2 + std.v**2).values.mean() / 2)
    return error / speed, spread / error


def vorticity_error_under_floes(posterior, truth, fixes):
    at_fixes = {axis: xr.DataArray(fixes[f"{axis}_m"].to_numpy() % 160e3) for axis in "xy"}
    at_fixes["time"] = xr.DataArray(fixes.time.to_numpy())
    error = posterior.mean(SHAPE).eddy.vorticity() - truth.eddy.vorticity()
    return float(error.sel(at_fixes, method="nearest").std())


def test_it_beats_the_linear_smoother_and_its_own_filter_and_knows_its_error(posterior, fixes, prior, truth):
    error, spread = scores(posterior, truth)
    linear_error, _ = scores(xeddy.assimilate(fixes, prior, angles=False), truth)
    filter_error, _ = scores(posterior, truth, estimate="filter")
    # Over four seeds these are 0.72 to 0.88, 0.79 to 0.87, 0.89 to 1.13 and 0.60 to 1.09.
    assert error < 0.93 * linear_error
    assert error < 0.9 * filter_error
    assert 0.8 < spread < 1.25
    assert 0.5 < posterior.attrs["misfit"] < 1.4


def test_angles_tell_the_vorticity_under_the_floes(ocean, prior, truth, retune):
    # Many floes average out the ensemble's sampling noise, and vague positions leave the angles much to tell. The
    # initial ensemble comes from the first day, which shows no turning, so any gain is that of the ensemble's updates.
    retune(spin_up=2, initial_span=0)
    three_days = ocean.isel(time=slice(3 * 8 + 1))
    ratios = []
    for seed in (shifted(0), shifted(1), shifted(2)):
        fixes = drifted(three_days, 60, seed, position_error=0)
        is_later = fixes.time > fixes.time.min()
        fixes = fixes.assign(angle_rad=fixes.angle_rad.where(is_later))
        options = {"dynamics": OCEAN, "members": 100, "seed": seed, "position_error": "10 km", "screen": False}
        with_angles = xeddy.assimilate(fixes, prior, angles=True, **options)
        without_angles = xeddy.assimilate(fixes, prior, angles=False, **options)
        error_with = vorticity_error_under_floes(with_angles, truth, fixes[is_later])
        ratios.append(error_with / vorticity_error_under_floes(without_angles, truth, fixes[is_later]))
    # Over sixteen seeds one ratio is 0.66 to 0.87. Benchmark `angles` measures the gain in ordinary conditions.
    assert np.mean(ratios) < 0.85


def test_angles_that_no_current_explains_are_warned_of(fixes, prior, retune):
    retune(spin_up=SHORT_SPIN_UP)
    fixes = first_days(fixes, 8)
    # Over four seeds the misfit is 3.3 to 4.2, and the warning comes at 1.6.
    with pytest.warns(xeddy.InputWarning, match="too sure"):
        xeddy.assimilate(
            fixes.assign(angle_rad=-3 * fixes.angle_rad), prior, dynamics=OCEAN, members=60, seed=shifted(0)
        )


def test_floes_may_come_and_go_at_any_hour(ocean, prior, truth):
    hourly = drifted(ocean, 40, seed=shifted(1), step="1 hour")
    rng = np.random.default_rng(shifted(0))
    hour = hourly.groupby("floe_id").cumcount()
    first_hour = rng.integers(-200, 24 * DAYS, 40)[hourly.floe_id]
    hour_of_day = rng.integers(0, 24, 40)[hourly.floe_id]
    is_afloat = (hour >= first_hour) & (hour < first_hour + 450)
    seen = hourly[is_afloat & (hour % 24 == hour_of_day) & (rng.random(len(hourly)) < 0.8)]
    # Some days have no floe at all, some angles are missing, and positions are wrapped.
    seen = seen[~hour[seen.index].between(24 * 20, 24 * 26)]
    seen = seen.assign(angle_rad=seen.angle_rad.where(rng.random(len(seen)) < 0.6), x_m=seen.x_m % 160e3)
    posterior = xeddy.assimilate(seen, prior, dynamics=OCEAN, members=60, seed=shifted(0))
    error, spread = scores(posterior, truth)
    linear_error, _ = scores(xeddy.assimilate(seen, prior), truth)
    # Over four seeds these are 0.87 to 0.99, 0.78 to 0.92 and 0.93 to 1.30.
    assert error < 1.05 * linear_error
    assert 0.7 < spread < 1.25
    assert 0.5 < posterior.attrs["misfit"] < 1.4


def test_wind_and_a_mean_flow_are_told_from_the_eddies(ocean, prior, truth):
    # The water that moves the floes is the eddies plus a uniform flow: the eddies seen from a moving frame.
    hours = np.arange(ocean.sizes["time"]) * 3.0
    rng = np.random.default_rng(shifted(0))
    wind = np.interp(hours, hours[::8], 3 * rng.standard_normal((DAYS + 1, 2)) @ [1, 1j])
    velocity = 0.01 + 0.02 * np.exp(-0.4j) * wind
    moved = np.append(0, np.cumsum(velocity[1:] + velocity[:-1]) * 1.5 * 3600)
    ky, kx = 2 * np.pi * np.fft.fftfreq(40, 4e3)[:, None], 2 * np.pi * np.fft.rfftfreq(40, 4e3)
    shift = np.exp(1j * (kx * moved.real[:, None, None] + ky * moved.imag[:, None, None]))
    frame = ocean[["psi"]].copy(data={"psi": np.fft.irfft2(np.fft.rfft2(ocean.psi.values) * shift)})
    fixes = drifted(frame, 14, seed=shifted(0), thickness=0.2)
    offset = np.tile(moved[::8], 14)
    daily_wind = np.tile(wind[::8], 14)
    fixes = fixes.assign(
        x_m=fixes.x_m + offset.real, y_m=fixes.y_m + offset.imag, u_wind=daily_wind.real, v_wind=daily_wind.imag
    )
    trajectories = xeddy.open_trajectories(fixes, units={"u_wind": "m/s", "v_wind": "m/s"})
    blown = xeddy.assimilate(
        trajectories, prior, dynamics=OCEAN, members=60, seed=shifted(0), thickness=0.2, angles=False
    )
    # Over four seeds these are 0.0196 to 0.0202, -24 to -21, 0.005 to 0.007 and 0.28 to 0.45.
    assert blown.attrs["wind_factor"] == pytest.approx(0.02, abs=0.002)
    assert blown.attrs["turning_angle"] == pytest.approx(np.degrees(-0.4), abs=5)
    assert float(blown.mean_flow().u.mean()) == pytest.approx(0.01, abs=0.006)
    assert scores(blown, truth)[0] < 0.7


def test_its_statistics_are_those_of_its_members(posterior, no_compute):
    with no_compute():
        members = posterior.sample(60, shape=SHAPE)
    members = members.compute()
    np.testing.assert_allclose(posterior.mean(SHAPE).u, members.u.mean("member"), atol=1e-6)
    np.testing.assert_allclose(posterior.std(SHAPE).v, members.v.std("member"), atol=1e-6)
    fine = posterior.sample(60, shape=(128, 128)).isel(time=[20])
    expected = posterior.expected_okubo_weiss((128, 128)).isel(time=20)
    assert float((fine.eddy.okubo_weiss().mean("member").squeeze() - expected).std()) < 0.03 * float(expected.std())
    xr.testing.assert_equal(posterior.sample(3, seed=shifted(5), shape=SHAPE), members.isel(member=slice(3)))
    mode = posterior.mode(1, -2, members=60)
    np.testing.assert_allclose(mode["samples"].mean("member"), mode["mean"], atol=1e-3)
    with pytest.raises(xeddy.InputError, match="its 60 members"):
        posterior.sample(61)


def test_it_is_stored_sent_and_tracked(posterior, tmp_path):
    posterior.to_zarr(tmp_path / "posterior.zarr")
    opened = xeddy.open_posterior(tmp_path / "posterior.zarr")
    assert opened.attrs["xeddy_format"] == 2
    assert "QG dynamics" in repr(opened)
    xr.testing.assert_identical(opened.sample(4), pickle.loads(pickle.dumps(posterior.sample(4))))
    xr.testing.assert_identical(opened.std(estimate="filter"), posterior.std(estimate="filter"))
    pd.testing.assert_frame_equal(opened.fixes, posterior.fixes)
    opened.sample(2).to_netcdf(tmp_path / "members.nc")
    assert float(xr.open_dataset(tmp_path / "members.nc").eddy.track().lifetime.max()) > 10


def test_it_predicts_other_floes_with_honest_intervals(posterior, ocean):
    others = drifted(ocean, 30, seed=shifted(7))
    skill = xeddy.estimation.validation.skill(posterior.predict(others))
    # Over four seeds these are 0.39 to 0.49 and 0.93 to 0.96.
    assert skill["steps"] == 30 * DAYS
    assert skill["error"] < 0.65 * skill["displacement"]
    assert 0.84 < skill["coverage"] < 0.97
    later = posterior.predict(others.assign(time=others.time + pd.Timedelta(days=DAYS - 1)))
    assert later["predicted_dx"].notna().sum() == 30


def test_cross_validation_takes_dynamics(fixes, prior, retune):
    retune(spin_up=SHORT_SPIN_UP)
    steps = xeddy.cross_validate(first_days(fixes, 3), prior, folds=2, dynamics=OCEAN, members=10, seed=shifted(0))
    assert steps["predicted_dx"].notna().sum() == 14 * 3


def kill_after(monkeypatch, steps):
    """Make the smoother stop, as if by Ctrl-C, when it has done so many steps."""
    forecast = smoother.forecast

    def failing(setup, state, *others):
        if state.steps_done == steps:
            raise KeyboardInterrupt
        return forecast(setup, state, *others)

    monkeypatch.setattr(smoother, "forecast", failing)


# The seed is left to the checkpoint, and so few members may be too sure.
@pytest.mark.filterwarnings("ignore:Forecasts of the floes miss")
def test_a_killed_run_resumes_to_the_same_members_on_any_number_of_threads(fixes, prior, tmp_path, monkeypatch, caplog):
    options = {"dynamics": OCEAN, "members": 10, "checkpoint": tmp_path / "work"}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        kill_after(patch, DAYS - 3)
        xeddy.assimilate(fixes, prior, **options)
    with np.load(tmp_path / "work/checkpoints/state.npz") as state:
        assert len(state["lag_window"]) < DAYS - 3
    with pytest.raises(xeddy.InputError, match="other floes, options or seed"):
        xeddy.assimilate(fixes, prior, position_error="300 m", **options)
    resumed = xeddy.assimilate(fixes, prior, **options)
    assert f"Resuming: {DAYS - 3} of {DAYS}" in caplog.text
    with dask.config.set(num_workers=1):
        whole = xeddy.assimilate(fixes, prior, dynamics=OCEAN, members=10, seed=resumed.attrs["seed"])
    xr.testing.assert_identical(resumed.sample(10), whole.sample(10))


def test_the_command_resumes(command, fixes, prior, tmp_path, monkeypatch, retune):
    retune(spin_up=SHORT_SPIN_UP)
    first_days(fixes, 4).to_csv(tmp_path / "floes.csv", index=False)
    prior.to_zarr(tmp_path / "prior.zarr")
    plain = "assimilate", tmp_path / "floes.csv", "--prior", tmp_path / "prior.zarr", "-o", tmp_path / "out"
    arguments = *plain, "--dynamics", "qg", "--size", 40, "--side", "160 km", "--members", 8, "--shape", 20, 24
    assert "--size describes the ocean" in command(*plain, "--size", 40)[1]
    with monkeypatch.context() as patch:
        kill_after(patch, 2)
        assert command(*arguments)[0] != 0
    with monkeypatch.context() as patch:
        kill_after(patch, 1)
        assert command(*arguments, "--resume")[0] == 0
    assert xr.open_zarr(tmp_path / "out" / "ensemble.zarr").u.shape == (8, 5, 20, 24)
    assert xeddy.open_posterior(tmp_path / "out" / "posterior.zarr").attrs["ocean_side"] == 160e3
    assert "already complete" in command(*arguments, "--resume")[1]


def test_a_blow_up_names_the_day_and_the_option(fixes, prior, retune):
    options = {"dynamics": replace(OCEAN, time_step="1 day"), "members": 6, "seed": shifted(0)}
    with pytest.raises(xeddy.InputError, match=r"blew up in the spin-up before day 0 .*time_step"):
        xeddy.assimilate(fixes, prior, **options)
    retune(spin_up=0.1)
    with pytest.raises(xeddy.InputError, match=r"blew up on day \d+ \(\d{4}-.*time_step"):
        xeddy.assimilate(fixes, prior, **options)


def test_what_it_cannot_use_is_refused_with_the_reason(fixes, prior, tmp_path):
    regional = replace(prior, domain=replace(prior.domain, extent=(100e3, 100e3)))
    (tmp_path / "mine.txt").write_text("mine")
    for offered_prior, options, reason in [
        (None, {}, "needs a calibrated prior"),
        (regional, {}, "doubly periodic"),
        (prior, {"dynamics": xeddy.QGOcean()}, "400 km.*160 x 160 km"),
        (prior, {"dynamics": replace(OCEAN, size=10)}, "cannot hold"),
        (prior, {"dynamics": replace(OCEAN, time_step=1)}, "time_step=1 makes"),
        (prior, {"dynamics": "qg"}, "QGOcean"),
        (replace(prior, unresolved_speed=1.0), {}, "higher max_wavenumber"),
        (prior, {"members": 1}, "at least 4"),
        (prior, {"members": 10**8}, "the limit is 2000"),
        (prior, {"dynamics": None, "members": 10}, "only with dynamics"),
        (prior, {"checkpoint": tmp_path}, "holds something else"),
    ]:
        with pytest.raises(xeddy.InputError, match=reason):
            xeddy.assimilate(fixes, offered_prior, **{"dynamics": OCEAN} | options)
    with pytest.raises(xeddy.InputWarning, match="damps the prior's shortest waves"):
        xeddy.assimilate(fixes, prior, dynamics=replace(OCEAN, size=15))
    assert [entry.name for entry in tmp_path.iterdir()] == ["mine.txt"]


@pytest.mark.filterwarnings("ignore:Forecasts of the floes miss")
def test_a_lasting_jump_only_places_its_floe_anew(fixes, prior, retune):
    # The initial ensemble sees two days, which leaves six days of 42 observations for the misfit.
    retune(spin_up=SHORT_SPIN_UP, initial_span=0.8)
    fixes = first_days(fixes, 8)
    is_after_jump = (fixes.floe_id == 3) & (fixes.time >= fixes.time[6])
    jumped = fixes.assign(angle_rad=fixes.angle_rad + 2.8 * is_after_jump)
    options = {"dynamics": OCEAN, "members": 20, "seed": shifted(0), "screen": False}
    plain_posterior = xeddy.assimilate(fixes, prior, **options)
    jumped_posterior = xeddy.assimilate(jumped, prior, **options)
    assert "have seen 2 days" in jumped_posterior.attrs["understood"]
    # An outlier counts as 3.5^2. The jump is one outlier, and would be three if it came back on the next two days.
    # Over six seeds this is 0.4 to 1.1, and 2.2 to 2.9 with an infinite jump_threshold.
    added_outliers = (jumped_posterior.attrs["misfit"] - plain_posterior.attrs["misfit"]) * 6 * 42 / 3.5**2
    assert added_outliers < 1.6


def test_its_fixed_numbers_keep_their_stored_names(posterior, tmp_path):
    posterior.to_zarr(tmp_path / "posterior.zarr")
    stored = json.loads(xr.open_zarr(tmp_path / "posterior.zarr").attrs["xeddy_model_constants"])
    released = (
        "spin_up first_look spun_up_members first_inflation folds floe_reach reaches past_reaches lag outlier jump "
        "noise misfit_memory allowed_misfit noise_per_misfit most_noise shape_speed shape_spin"
    )
    assert set(released.split()) <= set(stored)

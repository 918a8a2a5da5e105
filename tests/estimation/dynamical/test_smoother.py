"""`assimilate` with dynamics, on a twin in a small ocean."""

import pickle
from dataclasses import replace

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from xeddy.estimation.dynamical import smoother
from xeddy.experiments.twin import truncate

pytestmark = [pytest.mark.xdist_group("dynamical"), pytest.mark.filterwarnings("ignore:Too few floes")]

OCEAN = xeddy.QGOcean(size=40, side="160 km", time_step="90 minutes")
DAYS, SHAPE = 40, (32, 32)


@pytest.fixture(scope="module")
def free():
    noise = xr.Dataset({"q": (("layer", "y", "x"), 1e-5 * np.random.default_rng(0).standard_normal((2, 40, 40)))})
    return OCEAN.run("1000 days", restart=OCEAN.run("1500 days", step="100 days", restart=noise))


@pytest.fixture(scope="module")
def prior(free):
    return xeddy.calibrate(free, 5, smoothness=2)


@pytest.fixture(scope="module")
def ocean(free):
    return OCEAN.run(f"{DAYS} days", step="3 hours", restart=free)


@pytest.fixture(scope="module")
def truth(ocean, prior):
    daily = ocean.isel(time=slice(None, None, 8))
    return truncate(daily, prior, daily.time, 1).isel(member=0, x=slice(None, None, 4), y=slice(None, None, 4))


@pytest.fixture(scope="module")
def fixes(ocean):
    return xeddy.Floes.random(14, side="160 km", largest="10 km", seed=0).drift(ocean, seed=0)


@pytest.fixture(scope="module")
def posterior(fixes, prior):
    return xeddy.assimilate(fixes, prior, dynamics=OCEAN, members=60, seed=0, angles=False)


def first_days(fixes, days):
    return fixes[fixes.time <= fixes.time.min() + pd.Timedelta(days=days)]


def scores(posterior, truth, **options):
    """The error over the truth's speed, and the spread over the error."""
    mean, std = posterior.mean(SHAPE, **options), posterior.std(SHAPE, **options)
    truth = truth.sel(time=mean.time, method="nearest")
    error = np.sqrt(np.mean([(mean[name].values - truth[name].values) ** 2 for name in "uv"]))
    return error / np.sqrt((truth.u**2 + truth.v**2).values.mean() / 2), np.sqrt(
        (std.u**2 + std.v**2).values.mean() / 2
    ) / error


def test_it_beats_the_linear_smoother_and_its_own_filter_and_knows_its_error(posterior, fixes, prior, truth):
    error, spread = scores(posterior, truth)
    assert error < 0.93 * scores(xeddy.assimilate(fixes, prior, angles=False), truth)[0]
    assert error < 0.9 * scores(posterior, truth, estimate="filter")[0]
    assert 0.8 < spread < 1.25
    assert 0.5 < posterior.attrs["misfit"] < 1.4


def test_angles_tell_the_vorticity_under_the_floes(fixes, prior, truth):
    fixes, options = first_days(fixes, 8), {"dynamics": OCEAN, "members": 60, "seed": 0}
    under = {axis: xr.DataArray(fixes[f"{axis}_m"].to_numpy() % 160e3) for axis in "xy"}
    under["time"] = xr.DataArray(fixes.time.to_numpy())

    def error(angles):
        mean = xeddy.assimilate(fixes, prior, angles=angles, **options).mean(SHAPE)
        return float((mean.eddy.vorticity() - truth.eddy.vorticity()).sel(under, method="nearest").std())

    assert error(angles=True) < 0.85 * error(angles=False)
    with pytest.warns(xeddy.InputWarning, match="too sure"):
        xeddy.assimilate(fixes.assign(angle_rad=-3 * fixes.angle_rad), prior, **options)


def test_floes_may_come_and_go_at_any_hour(ocean, prior, truth):
    dense = xeddy.Floes.random(40, side="160 km", largest="10 km", seed=1).drift(ocean, step="1 hour", seed=1)
    rng, hour = np.random.default_rng(0), dense.groupby("floe_id").cumcount()
    first, phase = (rng.integers(*span, 40)[dense.floe_id] for span in ((-200, 24 * DAYS), (0, 24)))
    seen = dense[(hour % 24 == phase) & (hour >= first) & (hour < first + 450) & (rng.random(len(dense)) < 0.8)]
    # Some days have no floe at all, some angles are missing, and positions are wrapped.
    seen = seen[~hour[seen.index].between(24 * 20, 24 * 26)]
    seen = seen.assign(angle_rad=seen.angle_rad.where(rng.random(len(seen)) < 0.6), x_m=seen.x_m % 160e3)
    posterior = xeddy.assimilate(seen, prior, dynamics=OCEAN, members=60, seed=0)
    error, spread = scores(posterior, truth)
    assert error < 1.05 * scores(xeddy.assimilate(seen, prior), truth)[0]
    assert 0.8 < spread < 1.25
    assert 0.5 < posterior.attrs["misfit"] < 1.4


def test_wind_and_a_mean_flow_are_told_from_the_eddies(ocean, prior, truth, posterior):
    # The water that moves the floes is the eddies plus a uniform flow: the eddies seen from a moving frame.
    hours, rng = np.arange(ocean.sizes["time"]) * 3.0, np.random.default_rng(0)
    wind = np.interp(hours, hours[::8], 3 * rng.standard_normal((DAYS + 1, 2)) @ [1, 1j])
    velocity = 0.01 + 0.02 * np.exp(-0.4j) * wind
    moved = np.append(0, np.cumsum(velocity[1:] + velocity[:-1]) * 1.5 * 3600)
    ky, kx = 2 * np.pi * np.fft.fftfreq(40, 4e3)[:, None], 2 * np.pi * np.fft.rfftfreq(40, 4e3)
    shift = np.exp(1j * (kx * moved.real[:, None, None] + ky * moved.imag[:, None, None]))
    frame = ocean[["psi"]].copy(data={"psi": np.fft.irfft2(np.fft.rfft2(ocean.psi.values) * shift)})
    fixes = xeddy.Floes.random(14, side="160 km", largest="10 km", seed=0, thickness=0.2).drift(frame, seed=0)
    daily, blowing = np.tile(moved[::8], 14), np.tile(wind[::8], 14)
    fixes = fixes.assign(
        x_m=fixes.x_m + daily.real, y_m=fixes.y_m + daily.imag, u_wind=blowing.real, v_wind=blowing.imag
    )
    trajectories = xeddy.open_trajectories(fixes, units={"u_wind": "m/s", "v_wind": "m/s"})
    blown = xeddy.assimilate(trajectories, prior, dynamics=OCEAN, members=60, seed=0, thickness=0.2, angles=False)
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
    xr.testing.assert_equal(posterior.sample(3, seed=5, shape=SHAPE), members.isel(member=slice(3)))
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
    others = xeddy.Floes.random(30, side="160 km", largest="10 km", seed=7).drift(ocean, seed=7)
    skill = xeddy.estimation.validation.skill(posterior.predict(others))
    assert skill["steps"] == 30 * DAYS
    assert skill["error"] < 0.65 * skill["displacement"]
    assert 0.84 < skill["coverage"] < 0.97
    later = posterior.predict(others.assign(time=others.time + pd.Timedelta(days=DAYS - 1)))
    assert later["predicted_dx"].notna().sum() == 30


def test_cross_validation_takes_dynamics(fixes, prior):
    steps = xeddy.cross_validate(first_days(fixes, 3), prior, folds=2, dynamics=OCEAN, members=10, seed=0)
    assert steps["predicted_dx"].notna().sum() == 14 * 3


def killed_at(monkeypatch, last):
    forecast = smoother.forecast

    def failing(job, state, *others):
        if state.step == last:
            raise KeyboardInterrupt
        return forecast(job, state, *others)

    monkeypatch.setattr(smoother, "forecast", failing)


def test_a_killed_run_resumes_to_the_same_members_on_any_number_of_threads(fixes, prior, tmp_path, monkeypatch, caplog):
    options = {"dynamics": OCEAN, "members": 10, "checkpoint": tmp_path / "work"}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        killed_at(patch, DAYS - 3)
        xeddy.assimilate(fixes, prior, **options)
    with np.load(tmp_path / "work/checkpoints/state.npz") as state:
        assert len(state["window"]) < DAYS - 3
    with pytest.raises(xeddy.InputError, match="other floes, options or seed"):
        xeddy.assimilate(fixes, prior, position_error="300 m", **options)
    resumed = xeddy.assimilate(fixes, prior, **options)
    assert f"Resuming: {DAYS - 3} of {DAYS}" in caplog.text
    with dask.config.set(num_workers=1):
        whole = xeddy.assimilate(fixes, prior, dynamics=OCEAN, members=10, seed=resumed.attrs["seed"])
    xr.testing.assert_identical(resumed.sample(10), whole.sample(10))


def test_the_command_resumes(command, fixes, prior, tmp_path, monkeypatch):
    first_days(fixes, 4).to_csv(tmp_path / "floes.csv", index=False)
    prior.to_zarr(tmp_path / "prior.zarr")
    plain = "assimilate", tmp_path / "floes.csv", "--prior", tmp_path / "prior.zarr", "-o", tmp_path / "out"
    arguments = *plain, "--dynamics", "qg", "--size", 40, "--side", "160 km", "--members", 8, "--shape", 20, 24
    assert "--size describes the ocean" in command(*plain, "--size", 40)[1]
    with monkeypatch.context() as patch:
        killed_at(patch, 2)
        assert command(*arguments)[0] != 0
    with monkeypatch.context() as patch:
        killed_at(patch, 1)
        assert command(*arguments, "--resume")[0] == 0
    assert xr.open_zarr(tmp_path / "out" / "ensemble.zarr").u.shape == (8, 5, 20, 24)
    assert xeddy.open_posterior(tmp_path / "out" / "posterior.zarr").attrs["ocean_side"] == 160e3
    assert "already complete" in command(*arguments, "--resume")[1]


def test_a_blow_up_names_the_day_and_the_option(fixes, prior, monkeypatch):
    options = {"dynamics": replace(OCEAN, time_step="1 day"), "members": 6, "seed": 0}
    with pytest.raises(xeddy.InputError, match=r"blew up in the spin-up before day 0 .*time_step"):
        xeddy.assimilate(fixes, prior, **options)
    monkeypatch.setattr(
        "xeddy.estimation.dynamical.setup.Tuning", lambda: xeddy.estimation.dynamical.tuning.Tuning(spin_up=0.1)
    )
    with pytest.raises(xeddy.InputError, match=r"blew up on day \d+ \(\d{4}-.*time_step"):
        xeddy.assimilate(fixes, prior, **options)


def test_what_it_cannot_use_is_refused_with_the_reason(fixes, prior, tmp_path):
    regional = replace(prior, domain=replace(prior.domain, extent=(100e3, 100e3)))
    (tmp_path / "mine.txt").write_text("mine")
    for given, options, reason in [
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
            xeddy.assimilate(fixes, given, **{"dynamics": OCEAN} | options)
    with pytest.raises(xeddy.InputWarning, match="damps the prior's shortest waves"):
        xeddy.assimilate(fixes, prior, dynamics=replace(OCEAN, size=15))
    assert [entry.name for entry in tmp_path.iterdir()] == ["mine.txt"]


def test_a_lasting_jump_only_places_its_floe_anew(fixes, prior):
    fixes, options = first_days(fixes, 8), {"dynamics": OCEAN, "members": 20, "seed": 0, "screen": False}
    jumped = fixes.assign(angle_rad=fixes.angle_rad + 2.8 * ((fixes.floe_id == 3) & (fixes.time >= fixes.time[6])))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("xeddy.estimation.dynamical.setup.Job.first_look", 2)
        plain, other = (xeddy.assimilate(own, prior, **options).attrs["misfit"] for own in (fixes, jumped))
    # One sighting of these 6 x 42 is clipped at 3.5^2. Were the jump to come back, three would be.
    assert other - plain < 2 * 3.5**2 / (6 * 42)

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.estimation.oceans import DAY, error, small_prior, twin
from xeddy import InputError
from xeddy.estimation.floes import preparation
from xeddy.estimation.floes.parameters import UNNAMED_MODEL_CONSTANTS, Constants

PRIOR = small_prior()
POSITIONS = ["floe_id", "time", "x_m", "y_m"]


@pytest.fixture(scope="module")
def case():
    truth, fixes = twin(PRIOR)
    return truth, fixes, xeddy.assimilate(fixes[POSITIONS], PRIOR)


def test_a_perfect_model_is_calibrated():
    covered, counts = [], []
    for seed in range(6):
        truth, fixes = twin(PRIOR, floes=6, days=40, seed=seed)
        posterior = xeddy.assimilate(fixes.drop(columns="angle_rad"), PRIOR)
        mean, std = posterior.mean(), posterior.std()
        covered += [float((abs(mean[name] - truth[name]) < 1.645 * std[name]).mean()) for name in "uv"]
        method = xeddy.OkuboWeiss(sigma=float(truth.eddy.okubo_weiss().std()))
        own, true = (
            ds.eddy.identify(method).eddy.count().mean("time").values for ds in (posterior.sample(25, seed=0), truth)
        )
        counts.append((own.mean() - true[0]) / own.std())
    assert 0.85 < np.mean(covered) < 0.95
    assert abs(np.mean(counts)) < 3 / np.sqrt(6)


def test_angles_help():
    errors = []
    for truth, fixes in (twin(PRIOR, days=10, seed=seed) for seed in range(4)):
        errors.append([error(xeddy.assimilate(fixes, PRIOR, angles=angles), truth) for angles in (True, False)])
    with_angles, without = np.mean(errors, axis=0)
    assert with_angles < without


def test_the_smoother_beats_the_filter(case):
    truth, _, posterior = case
    assert error(posterior, truth) < error(posterior, truth, estimate="filter") < 0.7
    xr.testing.assert_allclose(posterior.mean().u[-1], posterior.mean(estimate="filter").u[-1])
    np.testing.assert_allclose(posterior.mean(estimate="filter").spread_ratio[0], 1, rtol=1e-5)


def test_samples_match_the_mean_spread_and_expected_okubo_weiss(case):
    posterior, count, shape = case[2], 1500, (48, 48)
    ensemble = posterior.sample(count, seed=0, shape=shape).isel(time=[0, 9]).compute()
    mean, std = (ds.isel(time=[0, 9]) for ds in (posterior.mean(shape), posterior.std(shape)))
    for name in ("u", "v", "psi"):
        assert abs((ensemble[name].mean("member") - mean[name]) / std[name]).max() < 4.5 / np.sqrt(count)
        assert abs(ensemble[name].std("member") / std[name] - 1).max() < 4.5 / np.sqrt(2 * count)
    fields = ensemble.eddy.okubo_weiss()
    sampling_error = fields.std("member") / np.sqrt(count)
    expected = posterior.expected_okubo_weiss(shape).isel(time=[0, 9])
    assert abs((fields.mean("member") - expected) / sampling_error).max() < 5
    assert abs((fields.mean("member") - mean.eddy.okubo_weiss()) / sampling_error).max() > 8


def test_a_mode_is_the_fourier_coefficient_of_the_fields(case):
    posterior = case[2]
    mode, ensemble = posterior.mode(-2, 1, members=30, seed=3), posterior.sample(30, seed=3)
    coefficient = np.fft.fft2(ensemble.psi.values, norm="forward")[..., 1, -2]
    np.testing.assert_allclose(mode.samples, np.stack([coefficient.real, coefficient.imag], axis=-1), atol=1e-3)
    assert float(((mode.samples - mode["mean"]) / mode["std"]).std()) == pytest.approx(1, abs=0.15)


def test_sampling_is_lazy_reproducible_and_survives_storage(case, tmp_path, no_compute, monkeypatch):
    posterior = case[2]
    with no_compute():
        ensemble = posterior.sample(30, seed=5)
        ensemble.eddy.track().eddy.probability()
    posterior.to_zarr(tmp_path / "posterior.zarr")
    stored = xeddy.open_posterior(tmp_path / "posterior.zarr")
    xr.testing.assert_identical(stored.std(), posterior.std())
    monkeypatch.setattr(xeddy.core.blocks, "CELLS_PER_CHUNK", 4 * 32 * 32)
    stored.sample(27, seed=5).to_zarr(tmp_path / "ensemble.zarr")
    written = xr.open_zarr(tmp_path / "ensemble.zarr")
    xr.testing.assert_equal(written.compute(), ensemble.isel(member=slice(27)).compute())
    with no_compute():
        agreed = written.eddy.track().eddy.consensus()
    assert 0 < agreed.spread_ratio.min() < agreed.spread_ratio.max() < 1
    assert "modes" in repr(stored)


def test_wrapping_positions_and_angles_changes_nothing(case):
    fixes = case[1]
    wrapped = fixes.assign(x_m=fixes.x_m % 200e3, y_m=fixes.y_m % 200e3, angle_rad=fixes.angle_rad % (2 * np.pi))
    xr.testing.assert_allclose(
        *(xeddy.assimilate(table, PRIOR, noise=0.002).mean() for table in (wrapped, fixes)), atol=1e-6
    )


def test_floes_may_appear_vanish_and_skip_days_at_any_hour():
    truth, fixes = twin(PRIOR, floes=30, days=15, step="2 hours")
    rng = np.random.default_rng(0)
    day = (fixes.time - fixes.time.min()).dt.days
    born = rng.integers(-4, 12, 30)[fixes.floe_id]
    kept = (day >= born) & (day < born + 7) & (rng.random(len(fixes)) < 0.08) & ~day.isin([6, 7])
    posterior = xeddy.assimilate(fixes[kept], PRIOR)
    daily = posterior.mean().interp(time=truth.time[1:-1])
    spread = posterior.std().interp(time=truth.time[1:-1])
    assert ((daily.u - truth.u) ** 2).mean() < 0.3 * (truth.u**2).mean()
    assert 0.75 < float(((daily.u - truth.u) / spread.u).std()) < 1.25


def test_withheld_floes_are_predicted_with_honest_spread(case):
    others = twin(PRIOR, floes=40)[1][POSITIONS]
    steps = case[2].predict(others)
    assert list(steps.columns) == ["id", "start", "end", "dx", "dy", "predicted_dx", "predicted_dy", "std_dx", "std_dy"]
    np.testing.assert_allclose(steps.dx, others.groupby("floe_id").x_m.diff().dropna())
    assert (steps.dx - steps.predicted_dx).std() < 1.1 * error(case[2], case[0]) * steps.dx.std()
    assert ((steps.dy - steps.predicted_dy) / steps.std_dy).std() == pytest.approx(1, abs=0.2)
    later = case[2].predict(others.assign(time=others.time + pd.Timedelta(days=60)))
    assert later.std_dx.mean() == pytest.approx(PRIOR.speed * DAY / np.sqrt(2), rel=0.2)


def with_a_copy_a_century_later(table):
    return pd.concat([table, table.assign(time=table.time + pd.Timedelta(days=36525), floe_id=table.floe_id + 1000)])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table.drop_duplicates("floe_id"), {}, "no usable step"),
        (lambda table: table, {"position_error": 0}, "position_error must be positive"),
        (lambda table: table, {"noise": -1}, "noise must be positive"),
        (lambda table: table, {"prior": small_prior(70)}, "max_wavenumber"),
        (lambda table: table, {"prior": None, "shortest_wavelength": "1 km"}, "region="),
        (lambda table: table, {"step": "1 min"}, "Lengthen step"),
        (with_a_copy_a_century_later, {}, "start= and end="),
        (lambda table: table, {"slope": 3}, "Drop one"),
        (lambda table: table, {"region": (1e7, 2e7, 0, 1e3)}, "holds no fix"),
        (lambda table: table.assign(x_m=table.x_m / 1e3, y_m=table.y_m / 1e3), {}, "units"),
    ],
)
def test_bad_input_is_refused(case, change, options, message):
    with pytest.raises(InputError, match=message):
        xeddy.assimilate(change(case[1]), **{"prior": PRIOR, **options})


def test_the_given_twin(data):
    prior = xeddy.calibrate(xr.load_dataset(data / "twin/climatology.nc"))
    posterior = xeddy.assimilate(data / "twin/floes.csv", prior)
    spectrum = np.fft.rfft2(xr.load_dataset(data / "twin/truth.nc").psi.values, norm="forward")
    truth = prior.fields(spectrum[:, prior.ky, prior.kx], (128, 128)).assign_coords(time=posterior.time)
    relative, std = error(posterior, truth), posterior.std()
    assert relative <= 0.63
    assert 0.85 < np.sqrt((std.u**2 + std.v**2).mean() / (truth.u**2 + truth.v**2).mean()) / relative < 1.15
    days = {"time": slice(10, 91, 10)}
    method = xeddy.OkuboWeiss(sigma=float(truth.isel(days).eddy.okubo_weiss().std()))
    true, ensemble, mean = (
        ds.isel(days).eddy.identify(method) for ds in (truth, posterior.sample(100, seed=0), posterior.mean())
    )
    scores = xeddy.score(ensemble, true, mean=mean)
    assert abs(scores.bias.sel(forecast="ensemble", quantity="count")) < 0.12 * true.eddy.count().mean()
    assert scores.brier_skill.sel(forecast="ensemble") > 0
    assert scores.brier.sel(forecast="ensemble") <= 0.7 * scores.brier.sel(forecast="mean")


def test_a_store_keeps_its_own_constants(tmp_path, monkeypatch):
    """As if a later xeddy had other constants than the one that wrote the store."""
    fixes, later = twin(PRIOR, floes=6, days=3)[1], Constants(drag=1e-4, least_acceleration=2.0)
    usual = xeddy.assimilate(fixes, PRIOR, noise=0.002)
    with monkeypatch.context() as patch:
        patch.setattr(preparation, "Constants", lambda: later)
        other = xeddy.assimilate(fixes, PRIOR, noise=0.002)
    other.to_zarr(tmp_path / "other.zarr")
    opened = xeddy.open_posterior(tmp_path / "other.zarr")
    assert (opened.attrs["xeddy_model"], opened.attrs["xeddy_model_version"]) == ("floes", 1)
    own, again, changed = (posterior.sample(1, seed=0).u - posterior.mean().u for posterior in (other, opened, usual))
    xr.testing.assert_allclose(own, again)
    assert abs(own - changed).max() > 0.01 * own.std()


def test_new_posteriors_have_the_constants_that_a_format_1_reader_assumes():
    assert Constants() == UNNAMED_MODEL_CONSTANTS, "A posterior with other constants needs a higher format number."


@pytest.mark.parametrize("attrs", [{"xeddy_model": "tomorrow's"}, {"xeddy_model_version": 99}])
def test_a_store_of_an_unknown_model_is_refused(case, tmp_path, attrs):
    case[2].to_zarr(tmp_path / "known.zarr")
    xr.open_zarr(tmp_path / "known.zarr").assign_attrs(attrs).to_zarr(tmp_path / "unknown.zarr")
    with pytest.raises(InputError, match="Upgrade xeddy"):
        xeddy.open_posterior(tmp_path / "unknown.zarr")


def test_a_prediction_does_not_see_the_fix_that_it_predicts(case):
    floe = twin(PRIOR, floes=1, seed=9)[1][POSITIONS].iloc[:6]
    moved = floe.assign(x_m=floe.x_m + np.array([0, 0, 0, 9e3, 9e3, -7e3]))
    one, other = (case[2].predict(own)[["predicted_dx", "predicted_dy", "std_dx"]] for own in (floe, moved))
    np.testing.assert_allclose(one[:3], other[:3], rtol=1e-8)
    assert abs(one - other)[3:].max(axis=None) > 100


def test_no_two_uses_of_a_seed_share_random_numbers(monkeypatch):
    states, make = [], np.random.default_rng

    def recording(*arguments):
        states.append(make(*arguments).bit_generator.state["state"]["state"])
        return make(*arguments)

    monkeypatch.setattr(np.random, "default_rng", recording)
    xeddy.QGOcean(size=8).run("1 day", seed=0)
    xeddy.assimilate(twin(PRIOR, floes=6, days=2, seed=0)[1], PRIOR, noise=0.002).sample(2, seed=0).compute()
    assert len(set(states)) == len(states) > 20

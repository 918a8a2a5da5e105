import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.estimation.oceans import DAY, error, small_prior, twin
from tests.seeds import shifted
from xeddy import InputError
from xeddy.estimation.floes import preparation
from xeddy.estimation.floes.parameters import UNNAMED_MODEL_CONSTANTS, FloeConstants

PRIOR = small_prior()
POSITIONS = ["floe_id", "time", "x_m", "y_m"]


@pytest.fixture(scope="module")
def simulated():
    return twin(PRIOR, floes=18)


@pytest.fixture(scope="module")
def truth(simulated):
    return simulated[0]


@pytest.fixture(scope="module")
def fixes(simulated):
    return simulated[1]


@pytest.fixture(scope="module")
def posterior(fixes):
    return xeddy.assimilate(fixes[POSITIONS], PRIOR)


def test_a_perfect_model_is_calibrated():
    coverages = []
    count_z_scores = []
    for seed in range(6):
        truth, fixes = twin(PRIOR, floes=6, days=40, seed=shifted(seed))
        posterior = xeddy.assimilate(fixes.drop(columns="angle_rad"), PRIOR)
        mean, std = posterior.mean(), posterior.std()
        coverages += [float((abs(mean[name] - truth[name]) < 1.645 * std[name]).mean()) for name in "uv"]
        method = xeddy.OkuboWeiss(sigma=float(truth.eddy.okubo_weiss().std()))
        member_counts = posterior.sample(25, seed=shifted(0)).eddy.identify(method).eddy.count().mean("time").values
        true_count = truth.eddy.identify(method).eddy.count().mean().item()
        count_z_scores.append((member_counts.mean() - true_count) / member_counts.std())
    assert 0.85 < np.mean(coverages) < 0.95
    assert abs(np.mean(count_z_scores)) < 3 / np.sqrt(6)


def test_angles_help():
    errors = []
    for seed in range(4):
        truth, fixes = twin(PRIOR, days=10, seed=shifted(seed))
        errors.append([error(xeddy.assimilate(fixes, PRIOR, angles=angles), truth) for angles in (True, False)])
    with_angles, without = np.mean(errors, axis=0)
    assert with_angles < without


def test_the_smoother_beats_the_filter(truth, posterior):
    # The filter's error is 0.46 to 0.55 over eight seeds.
    assert error(posterior, truth) < error(posterior, truth, estimate="filter") < 0.7
    xr.testing.assert_allclose(posterior.mean().u[-1], posterior.mean(estimate="filter").u[-1])
    np.testing.assert_allclose(posterior.mean(estimate="filter").spread_ratio[0], 1, rtol=1e-5)


def test_samples_match_the_mean_spread_and_expected_okubo_weiss(posterior):
    count = 1500
    shape = (48, 48)
    ensemble = posterior.sample(count, seed=shifted(0), shape=shape).isel(time=[0, 9]).compute()
    mean = posterior.mean(shape).isel(time=[0, 9])
    std = posterior.std(shape).isel(time=[0, 9])
    for name in ("u", "v", "psi"):
        assert abs((ensemble[name].mean("member") - mean[name]) / std[name]).max() < 4.5 / np.sqrt(count)
        assert abs(ensemble[name].std("member") / std[name] - 1).max() < 4.5 / np.sqrt(2 * count)
    fields = ensemble.eddy.okubo_weiss()
    sampling_error = fields.std("member") / np.sqrt(count)
    expected = posterior.expected_okubo_weiss(shape).isel(time=[0, 9])
    assert abs((fields.mean("member") - expected) / sampling_error).max() < 5
    assert abs((fields.mean("member") - mean.eddy.okubo_weiss()) / sampling_error).max() > 8


def test_a_mode_is_the_fourier_coefficient_of_the_fields(posterior):
    mode = posterior.mode(-2, 1, members=30, seed=shifted(3))
    ensemble = posterior.sample(30, seed=shifted(3))
    coefficient = np.fft.fft2(ensemble.psi.values, norm="forward")[..., 1, -2]
    np.testing.assert_allclose(mode.samples, np.stack([coefficient.real, coefficient.imag], axis=-1), atol=1e-3)
    assert float(((mode.samples - mode["mean"]) / mode["std"]).std()) == pytest.approx(1, abs=0.15)


def test_sampling_is_lazy_reproducible_and_survives_storage(posterior, tmp_path, no_compute, monkeypatch):
    with no_compute():
        ensemble = posterior.sample(30, seed=shifted(5))
        ensemble.eddy.track().eddy.probability()
    posterior.to_zarr(tmp_path / "posterior.zarr")
    stored = xeddy.open_posterior(tmp_path / "posterior.zarr")
    xr.testing.assert_identical(stored.std(), posterior.std())
    monkeypatch.setattr(xeddy.core.blocks, "CELLS_PER_CHUNK", 4 * 32 * 32)
    stored.sample(27, seed=shifted(5)).to_zarr(tmp_path / "ensemble.zarr")
    written = xr.open_zarr(tmp_path / "ensemble.zarr")
    xr.testing.assert_equal(written.compute(), ensemble.isel(member=slice(27)).compute())
    with no_compute():
        consensus = written.eddy.track().eddy.consensus()
    assert 0 < consensus.spread_ratio.min() < consensus.spread_ratio.max() < 1
    assert "modes" in repr(stored)


def test_wrapping_positions_and_angles_changes_nothing(fixes):
    wrapped = fixes.assign(x_m=fixes.x_m % 200e3, y_m=fixes.y_m % 200e3, angle_rad=fixes.angle_rad % (2 * np.pi))
    from_wrapped = xeddy.assimilate(wrapped, PRIOR, noise=0.002).mean()
    from_unwrapped = xeddy.assimilate(fixes, PRIOR, noise=0.002).mean()
    xr.testing.assert_allclose(from_wrapped, from_unwrapped, atol=1e-6)


def test_floes_may_appear_vanish_and_skip_days_at_any_hour():
    truth, fixes = twin(PRIOR, floes=60, days=15, step="2 hours")
    rng = np.random.default_rng(shifted(0))
    day = (fixes.time - fixes.time.min()).dt.days
    born = rng.integers(-4, 12, 60)[fixes.floe_id]
    kept = (day >= born) & (day < born + 7) & (rng.random(len(fixes)) < 0.08) & ~day.isin([6, 7])
    posterior = xeddy.assimilate(fixes[kept], PRIOR)
    daily = posterior.mean().interp(time=truth.time[1:-1])
    spread = posterior.std().interp(time=truth.time[1:-1])
    # Over eight seeds, the first ratio is 0.08 to 0.19, and the second 0.86 to 1.01.
    assert ((daily.u - truth.u) ** 2).mean() < 0.3 * (truth.u**2).mean()
    assert 0.75 < float(((daily.u - truth.u) / spread.u).std()) < 1.25


def test_a_prediction_has_each_step_and_the_priors_spread_long_after_the_record(posterior):
    others = twin(PRIOR, floes=10)[1][POSITIONS]
    steps = posterior.predict(others)
    assert list(steps.columns) == ["id", "start", "end", "dx", "dy", "predicted_dx", "predicted_dy", "std_dx", "std_dy"]
    np.testing.assert_allclose(steps.dx, others.groupby("floe_id").x_m.diff().dropna())
    later = posterior.predict(others.assign(time=others.time + pd.Timedelta(days=60)))
    assert later.std_dx.mean() == pytest.approx(PRIOR.speed * DAY / np.sqrt(2), rel=0.2)


def test_withheld_floes_are_predicted_with_honest_spread():
    errors_over_field_errors = []
    errors_over_spreads = []
    for seed in range(5):
        truth, fixes = twin(PRIOR, floes=8, days=8, seed=shifted(seed))
        _, others = twin(PRIOR, floes=40, days=8, seed=shifted(seed))
        posterior = xeddy.assimilate(fixes[POSITIONS], PRIOR)
        steps = posterior.predict(others[POSITIONS])
        relative_error = (steps.dx - steps.predicted_dx).std() / steps.dx.std()
        errors_over_field_errors.append(relative_error / error(posterior, truth))
        errors_over_spreads.append(((steps.dy - steps.predicted_dy) / steps.std_dy).std())
    # Over six seeds, the first mean is 0.93 to 1.08, and the second 0.81 to 0.93. One ocean alone varies by 0.1.
    assert np.mean(errors_over_field_errors) < 1.1
    assert np.mean(errors_over_spreads) == pytest.approx(1, abs=0.2)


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
def test_bad_input_is_refused(fixes, change, options, message):
    with pytest.raises(InputError, match=message):
        xeddy.assimilate(change(fixes), **{"prior": PRIOR, **options})


def test_the_given_twin(data):
    prior = xeddy.calibrate(xr.load_dataset(data / "twin/climatology.nc"))
    posterior = xeddy.assimilate(data / "twin/floes.csv", prior)
    spectrum = np.fft.rfft2(xr.load_dataset(data / "twin/truth.nc").psi.values, norm="forward")
    truth = prior.fields(spectrum[:, prior.ky, prior.kx], (128, 128)).assign_coords(time=posterior.time)
    relative = error(posterior, truth)
    std = posterior.std()
    assert relative <= 0.63
    assert 0.85 < np.sqrt((std.u**2 + std.v**2).mean() / (truth.u**2 + truth.v**2).mean()) / relative < 1.15
    days = {"time": slice(10, 91, 10)}
    method = xeddy.OkuboWeiss(sigma=float(truth.isel(days).eddy.okubo_weiss().std()))
    true, ensemble, mean = (
        ds.isel(days).eddy.identify(method) for ds in (truth, posterior.sample(100, seed=shifted(0)), posterior.mean())
    )
    scores = xeddy.score(ensemble, true, mean=mean)
    assert abs(scores.bias.sel(forecast="ensemble", quantity="count")) < 0.12 * true.eddy.count().mean()
    assert scores.brier_skill.sel(forecast="ensemble") > 0
    assert scores.brier.sel(forecast="ensemble") <= 0.7 * scores.brier.sel(forecast="mean")


def test_a_store_keeps_its_own_constants(tmp_path, monkeypatch):
    """As if a later xeddy had other constants than the one that wrote the store."""
    _, fixes = twin(PRIOR, floes=6, days=3)
    later = FloeConstants(drag=1e-4, least_acceleration=2.0)
    usual = xeddy.assimilate(fixes, PRIOR, noise=0.002)
    with monkeypatch.context() as patch:
        patch.setattr(preparation, "FloeConstants", lambda: later)
        other = xeddy.assimilate(fixes, PRIOR, noise=0.002)
    other.to_zarr(tmp_path / "other.zarr")
    opened = xeddy.open_posterior(tmp_path / "other.zarr")
    assert (opened.attrs["xeddy_model"], opened.attrs["xeddy_model_version"]) == ("floes", 1)

    def fluctuation(posterior):
        return posterior.sample(1, seed=shifted(0)).u - posterior.mean().u

    before_storage = fluctuation(other)
    xr.testing.assert_allclose(before_storage, fluctuation(opened))
    assert abs(before_storage - fluctuation(usual)).max() > 0.01 * before_storage.std()


def test_new_posteriors_have_the_constants_that_a_format_1_reader_assumes():
    assert FloeConstants() == UNNAMED_MODEL_CONSTANTS, "A posterior with other constants needs a higher format number."


@pytest.mark.parametrize("attrs", [{"xeddy_model": "tomorrow's"}, {"xeddy_model_version": 99}])
def test_a_store_of_an_unknown_model_is_refused(posterior, tmp_path, attrs):
    posterior.to_zarr(tmp_path / "known.zarr")
    xr.open_zarr(tmp_path / "known.zarr").assign_attrs(attrs).to_zarr(tmp_path / "unknown.zarr")
    with pytest.raises(InputError, match="Upgrade xeddy"):
        xeddy.open_posterior(tmp_path / "unknown.zarr")


def test_a_prediction_does_not_see_the_fix_that_it_predicts(posterior):
    floe = twin(PRIOR, floes=1, seed=shifted(9))[1][POSITIONS].iloc[:6]
    moved = floe.assign(x_m=floe.x_m + np.array([0, 0, 0, 9e3, 9e3, -7e3]))
    columns = ["predicted_dx", "predicted_dy", "std_dx"]
    one = posterior.predict(floe)[columns]
    other = posterior.predict(moved)[columns]
    np.testing.assert_allclose(one[:3], other[:3], rtol=1e-8)
    assert abs(one - other)[3:].max(axis=None) > 100


def test_no_two_uses_of_a_seed_share_random_numbers(monkeypatch):
    states = []
    default_rng = np.random.default_rng

    def recording(*arguments):
        states.append(default_rng(*arguments).bit_generator.state["state"]["state"])
        return default_rng(*arguments)

    monkeypatch.setattr(np.random, "default_rng", recording)
    seed = shifted(0)
    xeddy.QGOcean(size=8).run("1 day", seed=seed)
    _, fixes = twin(PRIOR, floes=6, days=2, seed=seed)
    xeddy.assimilate(fixes, PRIOR, noise=0.002).sample(2, seed=seed).compute()
    assert len(set(states)) == len(states) > 20

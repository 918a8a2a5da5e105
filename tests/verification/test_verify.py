import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xeddy
from tests import flows
from tests.seeds import shifted
from tests.verification.eddies import catalog_at, day, lattice, moved_north, scattered, tally
from xeddy.verification import schedule, verification
from xeddy.verification.inputs import Forecasts

SCORES = ["pod", "far", "csi", "frequency_bias", "position_error", "brier_skill"]


def of_members(scores, names=SCORES):
    return {name: float(scores[name].sel(source="members")) for name in names}


def drifting(days, km_a_day=20):
    """Return the lattice on these days, as it moves north."""
    return pd.concat([moved_north(lattice(time=day(number)), km_a_day * number) for number in days])


def record(eddies):
    return catalog_at(eddies, lat=(30, 50))


def test_the_scores_are_those_of_the_counts():
    """Of 48 eddies, one member has 30 that are 10 km off and 5 others, and one has 40 that are 20 km off."""
    truth = lattice()
    others = moved_north(truth[:5], 100)
    members = [moved_north(truth[:30], 10), others], [moved_north(truth[:40], 20)]
    forecast = pd.concat([pd.concat(tables).assign(member=number) for number, tables in enumerate(members)])
    scores = xeddy.verify(catalog_at(forecast), catalog_at(truth))
    expected = {
        "pod": 70 / 96,
        "far": 5 / 75,
        "csi": 70 / 101,
        "frequency_bias": 75 / 96,
        "position_error": 1100e3 / 70,
    }
    assert of_members(scores, expected) == pytest.approx(expected)
    assert list(scores.source.values) == ["members", "consensus"]
    assert scores.hits.values.tolist() == [70, 40]
    for name in SCORES:
        assert (scores[f"{name}_q05"] <= scores[name]).all() and (scores[name] <= scores[f"{name}_q95"]).all()


def test_the_truth_scores_one_from_fields_and_from_catalogs(tmp_path):
    truth = xeddy.tutorial.altimetry(days=3, size=40)
    method = xeddy.SSHContour(filter_wavelength=None, min_amplitude="2 cm")
    copies = xr.concat([truth] * 3, "member")
    # With no method given, fields take that of the catalog on the other side.
    for scores in (xeddy.verify(copies, truth.eddy.identify(method)), xeddy.verify(truth, copies, method=method)):
        assert list(scores.source.values) == ["members", "consensus", "mean"]
        for name, perfect in zip(SCORES, [1, 0, 1, 1, 0, 1]):
            np.testing.assert_allclose(scores[name], perfect, atol=1 if name == "position_error" else 1e-9)
    scores.to_netcdf(tmp_path / "scores.nc")
    scores.to_zarr(tmp_path / "scores.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "scores.zarr"), scores)


@pytest.mark.parametrize("edge", [{"lon": (0, 8.7)}, {"has_data": lambda member, time, lon, lat: lon < 8.7}])
def test_a_part_of_the_truth_has_a_perfect_brier_skill(edge):
    """One column of eddies lies 9 km beyond the part's edge or its coast, and so is near places within it."""
    whole = catalog_at(lattice(), step=0.1)
    part = catalog_at(lattice().query("lon < 8.7"), step=0.1, **edge)
    np.testing.assert_allclose(xeddy.verify(part, whole).brier_skill, 1)
    np.testing.assert_allclose(xeddy.verify(whole, part).brier_skill, 1)


def test_each_source_scores_as_its_own_catalog_does_in_match_and_in_score():
    ds = xeddy.tutorial.ensemble(members=5, days=2, size=40, seed=shifted(0))
    truth = ds.isel(member=0).eddy.identify()
    fields = ds.isel(member=slice(1, None))
    members = fields.eddy.identify()
    mean = fields.mean("member", keep_attrs=True).eddy.identify()
    scores = xeddy.verify(fields.chunk(member=3, time=1), truth, radius="12 km")
    for source, eddies in {"members": members, "consensus": members.eddy.consensus("12 km"), "mean": mean}.items():
        own = scores.sel(source=source)
        assert (own.hits, own.misses, own.false_alarms) == tally(xeddy.match(eddies, truth, radius="12 km"))
    by_score = xeddy.score(members, truth, mean=mean, radius="12 km")
    assert scores.brier_skill.sel(source="mean") == pytest.approx(by_score.brier_skill.sel(forecast="mean"))
    np.testing.assert_allclose(
        scores.calibrated_brier_skill.sel(source=["members", "mean"]), by_score.calibrated_brier_skill
    )
    np.testing.assert_allclose(scores.observed_frequency, by_score.observed_frequency)


def test_the_brier_skill_does_not_grow_with_the_members():
    """Members and truth are all random, so the true skill is 0. Two members' plain Brier skill would be -0.5."""
    random = np.random.default_rng(shifted(0))

    def noise(members):
        tables = [scattered(random, 100, member=m, time=day(t)) for m in range(members) for t in range(12)]
        return catalog_at(pd.concat(tables))

    truth = noise(1)
    for members in (2, 10):
        assert of_members(xeddy.verify(noise(members), truth))["brier_skill"] == pytest.approx(0, abs=0.06)


def test_scores_are_split_by_size():
    """Small eddies are all missed. Large ones are found, but are given 15 km, as are 4 false ones."""
    truth = lattice(radius=np.resize([12e3, 60e3], 48))
    found = truth[truth.radius > 50e3].assign(radius=15e3)
    forecast = catalog_at(pd.concat([found, moved_north(found[:4], 100)]))
    scores = xeddy.verify(forecast, truth.assign(time=day(0)), by="radius").sel(source="members")
    assert scores.radius.values.tolist() == [10e3, 15e3, 50e3]
    assert scores.upper_edge.values.tolist() == [15e3, 20e3, 70e3]
    np.testing.assert_allclose(scores.pod, [0, np.nan, 1])
    np.testing.assert_allclose(scores.far, [np.nan, 4 / 28, np.nan])
    with pytest.raises(xeddy.InputError, match="amplitude of each eddy"):
        xeddy.verify(forecast, forecast, by="amplitude")


def test_eddies_of_unknown_size_get_a_warning_if_scores_are_split_by_it():
    forecast = catalog_at(lattice(radius=30e3))
    reference = catalog_at(lattice(radius=np.resize([np.nan, 30e3], 48)))
    with pytest.warns(xeddy.InputWarning, match="50% of the eddies of the reference whose radius is missing"):
        xeddy.verify(forecast, reference, by="radius")


def test_smoothing_removes_the_small_eddies_that_the_reference_lacks():
    large = [(120e3, 200e3, 40e3, flows.SPIN), (280e3, 200e3, 40e3, -flows.SPIN)]
    small = [(x, y, 5e3, 1.5 * flows.SPIN) for x in (60e3, 200e3, 340e3) for y in (50e3, 350e3)]
    model, reference = (flows.plane([vortices]) for vortices in (large + small, large))
    scores = xeddy.verify(model, reference, method=flows.FIXED, smooth="60 km")
    assert scores.false_alarms.sel(source=["members", "smoothed"]).values.tolist() == [6, 0]
    assert (scores.pod == 1).all()


def skill_of(forecast, reference):
    forecasts = Forecasts.of(forecast, {}, prefer_fields=False)
    run = verification.Verification(forecasts, reference, verification.VerifyOptions(), keeps_pairs=False)
    return run.run(lambda _, compute: compute().totals, lambda done, total: None)


# Leads


def test_a_forecast_that_holds_its_first_map_scores_as_persistence(monkeypatch):
    """The eddies move 20 km a day, so they are hit until the second day."""
    monkeypatch.setattr(schedule, "_TIMES_PER_SPAN", 2)
    reference = record(drifting(range(9))).chunk(time=2)
    forecasts = {
        day(start): record(pd.concat([drifting([start]).assign(time=day(start + lead)) for lead in range(5)])).chunk(
            time=2
        )
        for start in (4, 0, 2)
    }
    scores = xeddy.verify(forecasts, reference)
    assert scores.lead.values.tolist() == [0, 1, 2, 3, 4]
    members = scores.sel(source="members", drop=True)
    xr.testing.assert_allclose(members, scores.sel(source="persistence", drop=True))
    assert members.hits.values.tolist() == [144, 144, 144, 0, 0]
    np.testing.assert_allclose(members.position_error, [0, 20e3, 40e3, np.nan, np.nan], atol=1e-3)
    assert (members.brier_skill.diff("lead")[:3] < 0).all()


def test_persistence_is_scored_where_the_forecast_has_data_and_from_the_starts_that_the_reference_has():
    truth = drifting(range(1, 6))
    forecasts = {
        str(day(start).date()): catalog_at(
            truth[truth.time.between(day(start + 1), day(start + 2)) & (truth.lon < 10)], lon=(0, 10), lat=(30, 50)
        )
        for start in (0, 2)
    }
    forecasts["2020-03-01"] = record(drifting([0]).assign(time=day(61)))
    scores = xeddy.verify(forecasts, record(truth))
    assert scores.lead.values.tolist() == [1, 2]
    assert scores.hits.sel(source=["members", "persistence"]).values.tolist() == [[48, 48], [24, 24]]
    assert (scores.misses == 0).all() and scores.attrs["starts"] == 2


@pytest.mark.parametrize("first_day", [0, 1], ids=["a map with no data", "no map"])
def test_a_forecast_is_compared_with_persistence_only_from_the_starts_that_have_it(first_day):
    """The first forecast misses everything, and has no persistence. The second is as good as its persistence."""
    reference = catalog_at(
        drifting(range(1, 5)),
        lat=(30, 50),
        times=day(np.arange(first_day, 5)),
        has_data=lambda member, time, lon, lat: time + first_day > 0,
    )
    forecasts = {day(0): record(moved_north(drifting([1, 2]), 100)), day(2): record(drifting([3, 4]))}
    assert skill_of(forecasts, reference).advantage("members", over="persistence").csi == 0


def test_the_members_are_compared_with_their_mean_only_at_the_starts_that_are_fields(caplog):
    """The first forecast is the truth's fields, and the second is eddies that are all wrong."""
    truth = flows.turbulence(members=1, days=2, size=32, seed=shifted(0))
    eddies = truth.eddy.identify()
    first, second = truth.time.values
    forecasts = {first: truth.isel(time=[0]), second: eddies.assign(polarity=-eddies.polarity).isel(time=[1])}
    assert skill_of(forecasts, eddies).advantage("members", over="mean").csi == 0
    assert "the mean field is scored without those" in caplog.text


def test_a_forecast_is_not_compared_with_persistence_on_the_day_of_its_start():
    """The eddies move 60 km a day, so persistence hits none after the first map. That has the lead 0.5."""
    reference = record(drifting(range(3), km_a_day=60))
    daily_means = reference.assign_coords(time=day(np.arange(3) + 0.5))
    assert skill_of({day(0): daily_means}, reference).advantage("members", over="persistence").csi == 1


def test_nothing_depends_on_chunks_on_the_order_of_members_or_on_being_sent_to_a_worker(monkeypatch):
    random = np.random.default_rng(shifted(0))

    def ensemble(members, **grid):
        tables = [lattice(member=member, time=day(number)) for member in range(members) for number in range(2)]
        return catalog_at(moved_north(pd.concat(tables), random.normal(0, 25, 96 * members)), **grid)

    forecast = ensemble(3, lon=(-2, 22), step=0.4)
    reference = ensemble(5)
    expected = skill_of({day(0): forecast}, reference)
    tally_block = verification.tally_block
    monkeypatch.setattr(verification, "tally_block", lambda *sent: tally_block(*pickle.loads(pickle.dumps(sent))))
    shuffled = skill_of({day(0): forecast.isel(member=[2, 0, 1]).chunk(member=2, time=1)}, reference.chunk(time=1))
    xr.testing.assert_allclose(shuffled.scores(), expected.scores())
    pd.testing.assert_frame_equal(shuffled.totals.outcomes, expected.totals.outcomes)


@pytest.mark.parametrize("kind", ["noleap", "days", "timedelta"])
def test_starts_are_of_the_kind_that_the_times_are(kind):
    times = {
        "noleap": xr.date_range("0005-02-27", periods=5, calendar="noleap", use_cftime=True).values,
        "days": np.arange(5.0),
        "timedelta": pd.to_timedelta(np.arange(5), "D").values,
    }[kind]
    reference = record(drifting(range(5))).assign_coords(
        time=("time", times, {"units": "days"} if kind == "days" else {})
    )
    scores = xeddy.verify({times[1]: reference}, reference)
    assert scores.lead.values.tolist() == [0, 1, 2, 3]
    assert scores.pod.sel(source=["members", "persistence"]).values.tolist() == [[1, 1, 1, 1], [1, 1, 1, 0]]


def test_bad_requests_are_refused():
    eddies = record(drifting(range(3)))
    table = drifting(range(3))
    for forecast, reference, options, cause in [
        ({day(5): eddies}, eddies, {}, "does not follow on"),
        ({day(-365): eddies}, eddies, {}, "does not follow on"),
        ({day(0): eddies, day(400): eddies}, eddies, {}, "does not follow on"),
        ({3: eddies}, eddies, {}, "is a number"),
        ({"control": eddies}, eddies, {}, "as a date"),
        ({}, eddies, {}, "empty"),
        ({day(0): eddies}, record(drifting([7])), {}, "no time in common"),
        (eddies, table.assign(lon=table.lon + 100), {}, "no place in common"),
        (eddies, catalog_at(table.assign(lon=table.lon + 100), lon=(100, 120)), {}, "no place in common"),
        (eddies, {day(0): eddies}, {}, "dict"),
        (table, table, {}, "Both sides are tables"),
        (eddies, eddies, {"smooth": "100 km"}, "eddies already"),
        (eddies, eddies, {"by": "colour"}, "Unknown by"),
        (eddies, eddies, {"radius": "3 days"}, "radius"),
    ]:
        with pytest.raises(xeddy.InputError, match=cause):
            xeddy.verify(forecast, reference, **options)


def test_sides_that_would_differ_in_the_same_ocean_get_a_warning():
    eddies = record(drifting(range(4)))
    with pytest.warns(xeddy.InputWarning, match="All the eddies of the reference are anticyclonic"):
        xeddy.verify(eddies, eddies.eddy.select(polarity="anticyclonic"))
    with pytest.warns(xeddy.InputWarning, match="Use one method"):
        xeddy.verify(eddies.assign_attrs(method="lavd"), eddies.assign_attrs(method="atlas"))
    heights = xeddy.tutorial.altimetry(days=1, size=24)[["adt"]]
    with pytest.warns(xeddy.InputWarning, match="Only the reference is of an anomaly"):
        xeddy.verify(
            heights, heights.rename(adt="sla").drop_attrs().assign(sla=lambda ds: ds.sla.assign_attrs(units="m"))
        )


# An uncertain reference


def half_observed(random, members=20):
    """Return a reference whose members have the lattice west of 10 E, and eddies of their own east of it."""
    west = lattice().query("lon < 10")
    tables = [
        pd.concat([moved_north(west, random.normal(0, 8, 24)), scattered(random, 60, lon=(10, 20))]).assign(
            member=member
        )
        for member in range(members)
    ]
    return catalog_at(pd.concat(tables)), west


def test_a_model_is_not_blamed_where_the_reference_knows_nothing():
    random = np.random.default_rng(shifted(0))
    reference, west = half_observed(random)
    model = catalog_at(pd.concat([west, scattered(random, 60, lon=(10, 20))]))
    scores = xeddy.verify(model, reference)
    # The strip beside the last sure eddies counts as observed, and has a few false alarms.
    assert of_members(scores)["pod"] > 0.95 and of_members(scores)["far"] < 0.25
    assert of_members(scores)["frequency_bias"] == pytest.approx(1, abs=0.25)
    assert of_members(scores)["brier_skill"] > 0.8
    assert 0.35 < scores.scored_share < 0.6 and scores.reference_pod > 0.95
    against_one_member = of_members(xeddy.verify(model, reference.isel(member=0)))
    assert against_one_member["pod"] < 0.55 and against_one_member["far"] > 0.45


def test_it_is_still_blamed_where_the_reference_is_sure():
    reference, west = half_observed(np.random.default_rng(shifted(0)))
    wrong = catalog_at(moved_north(west, 120))
    scores = xeddy.verify(wrong, reference).sel(source="members")
    assert (scores.hits, scores.misses, scores.false_alarms) == tally(xeddy.match(wrong, reference)) == (0, 24, 24)


def test_an_eddy_that_half_the_members_have_counts_neither_way():
    sure = lattice()[1:]
    doubtful = lattice()[:1]
    reference = catalog_at(
        pd.concat([(lattice() if member % 2 else sure).assign(member=member) for member in range(10)])
    )
    for model, bias in [(sure, 47 / 47.5), (pd.concat([sure, doubtful]), 48 / 47.5)]:
        scores = xeddy.verify(catalog_at(model), reference).sel(source="members")
        assert (scores.hits, scores.misses, scores.false_alarms) == (47, 0, 0)
        assert scores.frequency_bias == pytest.approx(bias) and scores.brier_skill == pytest.approx(1)


def test_doubt_is_a_share_of_the_members_that_have_data_at_the_place():
    """Only two of ten members have data west of 5 E, and one of those has the first eddy."""
    tables = [lattice(), lattice()[1:], *[lattice().query("lon > 5")] * 8]
    reference = catalog_at(
        pd.concat([table.assign(member=member) for member, table in enumerate(tables)]),
        has_data=lambda member, time, lon, lat: (member < 2) | (lon > 5),
    )
    assert tally(xeddy.match(catalog_at(lattice()), reference)) == (47, 0, 0)


def test_nothing_counts_where_a_posterior_has_no_observations():
    truth = catalog_at(lattice())
    spread_ratio = (truth.x > 10).broadcast_like(truth.y).astype(float).expand_dims("time").variable
    model = catalog_at(lattice().assign(polarity=lambda table: table.polarity.where(table.lon < 10, -table.polarity)))
    assert tally(xeddy.match(model, truth)) == (24, 24, 24)
    posterior = truth.assign_coords(spread_ratio=spread_ratio)
    assert tally(xeddy.match(model, posterior)) == (24, 0, 0)
    assert xeddy.verify(model, posterior).scored_share == pytest.approx(0.5)


# Intervals


def test_an_interval_rests_only_on_the_patches_that_have_cases_of_its_score():
    """Three hits far apart are three values, however many patches have only misses."""
    kilometres = np.array([20, 22, 27])
    forecast = catalog_at(moved_north(lattice().iloc[[0, 20, 47]], kilometres))
    scores = xeddy.verify(forecast, catalog_at(lattice())).sel(source="members")
    expected = stats.ttest_1samp(1e3 * kilometres, 0).confidence_interval(0.9)
    np.testing.assert_allclose([scores.position_error_q05, scores.position_error_q95], expected)


def test_days_that_repeat_do_not_narrow_the_interval():
    random = np.random.default_rng(shifted(0))
    found = lattice()[random.random(48) < 0.6]
    widths = []
    for days in (1, 40):
        forecast, truth = (pd.concat([table.assign(time=day(n)) for n in range(days)]) for table in (found, lattice()))
        scores = xeddy.verify(catalog_at(forecast), catalog_at(truth)).sel(source="members")
        widths.append(float(scores.pod_q95 - scores.pod_q05))
    binomial = 2 * 1.645 * np.sqrt(0.6 * 0.4 / 48)
    assert widths[1] == pytest.approx(widths[0]) and 0.6 * binomial < widths[0] < 1.6 * binomial


def test_a_small_sea_has_a_patch_for_each_season():
    eddy = {"time": day(np.array([0, 10, 100, 200])), "lon": 0.5, "lat": 30.5, "polarity": 1}
    one_tile = catalog_at(eddy, lon=(0, 1), lat=(30, 31))
    assert skill_of(one_tile, one_tile).totals.eddies_by_patch["unit"].nunique() == 3


def test_starts_that_fail_everywhere_widen_the_interval():
    """Half of six forecasts find every eddy and half find none, so every place has the same POD of a half."""
    truth = catalog_at(pd.concat([lattice(time=day(7 * number)) for number in range(6)]))
    forecasts = {day(7 * n): catalog_at(moved_north(lattice(time=day(7 * n)), 70 * (n % 2))) for n in range(6)}
    scores = xeddy.verify(forecasts, truth).sel(source="members", lead=0)
    assert scores.pod == 0.5 and scores.pod_q05 < 0.2 and scores.pod_q95 > 0.8

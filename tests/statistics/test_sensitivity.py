import numpy as np
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from statsmodels.stats.anova import anova_lm

import xeddy
from tests import flows
from tests.seeds import shifted
from xeddy.statistics.lifetimes import median_lifetime
from xeddy.statistics.strong_eddies import lifetimes_of_all_and_strong

METHODS = [xeddy.OkuboWeiss(), xeddy.OkuboWeiss(threshold=-0.6)]


@pytest.fixture(scope="module")
def fields():
    return flows.turbulence(members=3, days=10, size=40, seed=shifted(0))


@pytest.fixture(scope="module")
def result(fields):
    return fields.eddy.sensitivity(method=METHODS, max_gap=[0, 2], max_distance="4 km")


def test_each_combination_has_the_answers_of_its_own_tracks(fields, result):
    assert result["count"].dims == ("member", "method", "max_gap")
    own = result.sel({"method": "okubo_weiss(threshold=-0.6)", "max_gap": 2})
    tracks = fields.eddy.track(METHODS[1], max_gap=2, max_distance="4 km")
    table = tracks.eddy.to_dataframe()
    np.testing.assert_allclose(own["count"], table.groupby("member").size() / 10)
    np.testing.assert_allclose(own.radius, table.groupby("member").radius.median())
    curves = tracks.eddy.survival()
    expected = [median_lifetime(curves.isel(member=[member])) for member in range(3)]
    assert list(zip(own.lifetime.values, own.lifetime_censored.values)) == expected


@pytest.mark.parametrize("quantity", ["count", "radius", "lifetime"])
def test_the_shares_are_those_of_an_analysis_of_variance(result, quantity):
    table = result[quantity].to_dataframe("answer").reset_index()
    squares = anova_lm(smf.ols("answer ~ C(member) + C(method) + C(max_gap)", table).fit()).sum_sq
    shares = result.variance_share.sel(quantity=quantity)
    assert list(shares.source.values) == ["member", "method", "max_gap", "interaction"]
    np.testing.assert_allclose(shares, squares / squares.sum(), atol=1e-9)


def test_it_is_lazy_and_finds_the_eddies_once_for_all_ways_to_track(fields, no_compute, tmp_path, monkeypatch):
    find = xeddy.OkuboWeiss.find
    frames = []

    def counting(self, fields, grid, *, outlines):
        frames.append(len(next(iter(fields.values()))))
        return find(self, fields, grid, outlines=outlines)

    monkeypatch.setattr(xeddy.OkuboWeiss, "find", counting)
    with no_compute():
        lazy = fields.chunk(member=1, time=5).eddy.sensitivity(
            linking=["distance", "overlap"], min_overlap=0.3, min_radius=[None, "15 km"]
        )
    lazy.to_zarr(tmp_path / "answers.zarr")
    assert sum(frames) == 3 * 10
    counts = xr.open_zarr(tmp_path / "answers.zarr")["count"]
    assert (counts.sel(min_radius="15 km") < counts.sel(min_radius="default")).all()


def test_an_answer_that_never_changes_has_no_shares(fields):
    shares = fields.isel(member=0).eddy.identify().eddy.sensitivity(max_gap=(0, 1)).variance_share
    assert (shares.sel(quantity=["count", "radius"]) == 0).all()


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"threshold": [-0.2, -0.4]}, "list criteria"),
        ({"max_gap": []}, "different values"),
        ({"max_gap": [1, 1]}, "different values"),
        ({"max_gap": [0, -1]}, "max_gap"),
        ({"max_gap": range(20), "max_distance": range(1000, 21000, 1000)}, "limit is 200"),
    ],
)
def test_bad_choices_are_refused(fields, choices, cause):
    with pytest.raises(xeddy.InputError, match=cause):
        fields.eddy.sensitivity(**choices)


@pytest.mark.parametrize(("name", "unit"), [("amplitude", 0.01), ("vorticity", -1e-5)])
def test_strong_eddies_have_lifetimes_of_their_own(name, unit):
    """One strong eddy lives 6 days, and two weak ones 1 day each."""
    lives = {100: range(1, 8), 200: range(1, 3), 300: range(4, 6)}
    catalog = flows.catalog_of([[[(x, 200, 1) for x, days in lives.items() if day in days] for day in range(10)]])
    catalog[name] = (unit * xr.where(catalog.core_x == 100e3, 3, 1)).assign_attrs(units="m")
    of_all, strong = lifetimes_of_all_and_strong(catalog.eddy.track())
    assert median_lifetime(of_all) == (1, False)
    assert median_lifetime(strong.survival) == (6, False)
    assert name in strong.definition

import numpy as np
import pytest
from scipy import stats

import xeddy
from tests import flows
from tests.seeds import shifted
from xeddy.verification.scoring_rules import crps


def test_crps_of_a_normal_sample_matches_the_closed_form():
    sample = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    z = 0.7
    assert crps(sample, z) == pytest.approx(
        z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5, rel=1e-4
    )


def test_the_truth_scores_perfectly():
    truth = flows.turbulence(members=1, seed=shifted(0)).eddy.track()
    scores = xeddy.score(xeddy.concat([truth, truth], "member"), truth, mean=truth)
    assert (scores.brier.max(), scores.crps.max(), scores.matched.min()) == (0, 0, 1)


def test_an_ensemble_that_the_truth_was_drawn_from_is_reliable():
    tracks = xeddy.tutorial.ensemble(members=41, days=6, size=96, seed=shifted(0)).eddy.track()
    ensemble = tracks.isel(member=slice(1, None))
    truth = tracks.isel(member=0, time=[1, 4])
    others = xeddy.tutorial.ensemble(members=2, days=6, size=96, seed=shifted(1)).eddy.track()
    scores = xeddy.score(ensemble, truth, mean=tracks.isel(member=1), climatology=others)
    assert scores.brier.sel(forecast="ensemble") == pytest.approx(
        ((ensemble.eddy.probability() - truth.eddy.probability()) ** 2).mean()
    )
    # Over six seeds, these two were 0.04 to 0.10, and 0.83 to 0.94.
    assert abs(scores.observed_frequency - scores.forecast_probability).max() < 0.12
    assert 0.8 < scores.coverage.sel(forecast="ensemble", quantity="area") < 0.97
    assert scores.crps.sel(quantity="area").argmin("forecast") == scores.brier.argmin("forecast") == 0
    assert abs(scores.brier_skill.sel(forecast="climatology")) < 0.05


def test_catalogs_that_do_not_match_are_refused():
    tracks = flows.turbulence(seed=shifted(0)).eddy.track()
    for catalog, truth, message in (
        (tracks, tracks, "one member"),
        (tracks.isel(time=[0]), tracks.isel(member=0), "times"),
        (flows.turbulence(size=32, seed=shifted(0)).eddy.track(), tracks.isel(member=0), "different grids"),
    ):
        with pytest.raises(xeddy.InputError, match=message):
            xeddy.score(catalog, truth)


def test_places_with_no_data_are_not_scored():
    ds = flows.turbulence(members=1, days=4, seed=shifted(0))
    catalog = ds.eddy.identify()
    # The southern half will have no data. A core at its edges would reach into the other half, so there is none.
    is_at_an_edge = (abs(catalog.core_y - 195e3) < 20e3) | (abs(catalog.core_y - 200e3) > 185e3)
    catalog["polarity"] = catalog.polarity.where(~is_at_an_edge, 0)
    holed = catalog.eddy.select(region=(0, 4e5, 0, 4e5)).copy(deep=True)
    holed["polarity"][:, 2], holed["water"][:, 2] = 0, 0
    holed["polarity"] = holed.polarity.where(holed.core_y > 195.8e3, 0)
    holed["water"][..., : 24 * 48 // 8] = 0
    for forecast, truth in ((holed, catalog), (catalog, holed)):
        scores = xeddy.score(forecast, truth)
        assert (scores.crps.max(), scores.matched.item()) == (0, 1)
        assert scores.brier < 0.01 * scores.base_rate


def test_one_field_is_also_scored_after_calibration():
    catalog = xeddy.tutorial.ensemble(members=2, days=2, size=96, seed=shifted(0)).eddy.identify()
    scores = xeddy.score(catalog.isel(member=[1]), catalog.isel(member=0))
    true, forecast = (catalog.isel(member=[m]).eddy.probability().values.ravel() for m in (0, 1))
    assert scores.calibrated_brier_skill.item() == pytest.approx(np.corrcoef(true, forecast)[0, 1] ** 2)
    assert scores.calibrated_brier_skill > scores.brier_skill

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import xeddy
from tests.seeds import shifted
from xeddy.estimation.floes import fitting
from xeddy.estimation.floes.newton import Expansion, minimize


@pytest.mark.parametrize("wrong_by", [0.2, 1, 3])
def test_newton_finds_a_minimum_on_a_bound_though_the_curvature_is_wrong(wrong_by):
    mixing = np.array([[3.0, 1, 0], [1, 2, 1], [0, 1, 4]])

    def expand(x):
        rate = 50 * np.exp(mixing @ x / 4)
        return Expansion(
            (rate - 20 * mixing @ x).sum(), mixing @ (rate / 4 - 20), wrong_by * mixing * rate @ mixing / 16
        )

    bounds = np.array([[-5.0, 1, -5], [5, 5, 5]])
    expected = optimize.minimize(lambda x: expand(x)[:2], np.ones(3), jac=True, bounds=bounds.T, tol=1e-12)
    point, cost = minimize(expand, np.full(3, 2.0), *bounds)
    assert point[1] == pytest.approx(1)
    assert expand(point).cost == pytest.approx(expected.fun, abs=0.05)
    assert cost == pytest.approx(expected.fun, abs=0.1)


@pytest.mark.parametrize("smoothness", [1, 2])
def test_the_likelihoods_gradient_is_that_of_its_values(monkeypatch, smoothness):
    class Checked(Exception):
        pass

    def check(expand, start, *_):
        nudges = 1e-4 * np.eye(start.size)
        differences = [(expand(start + nudge).cost - expand(start - nudge).cost) / 2e-4 for nudge in nudges]
        np.testing.assert_allclose(expand(start).gradient, differences, rtol=1e-4, atol=1e-4)
        raise Checked

    rng = np.random.default_rng(shifted(0))
    days = np.arange(6)
    places = rng.uniform(0, 100e3, (2, 8, 1)) + np.cumsum(rng.normal(0, 4e3, (2, 8, 6)), axis=2)
    fixes = pd.DataFrame({"id": np.repeat(range(8), 6), "x_m": places[0].ravel(), "y_m": places[1].ravel()})
    monkeypatch.setattr(fitting, "minimize", check)
    with pytest.raises(Checked):
        xeddy.assimilate(fixes.assign(time_days=np.tile(days, 8) + rng.uniform(0, 0.3, 48)), smoothness=smoothness)

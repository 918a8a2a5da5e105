import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import xeddy
from tests.flows import SIDE, dates
from tests.seeds import shifted
from xeddy.core.grid_coordinates import plane_coordinate

ALPHA = 3e-3 * 1000 / (2 * 920)
EXACT = {"position_error": 0, "angle_error": 0}
K = 2 * np.pi / SIDE


def starting_up(shape):
    """Return an ocean that goes from rest to the stream function `shape` in two days."""
    axis = np.arange(64) * SIDE / 64
    psi = np.array([0, 1])[:, None, None] * shape(axis, axis[:, None])
    return xr.Dataset(
        {"psi": (("time", "y", "x"), psi)},
        {"time": dates(2, "2D")} | {name: plane_coordinate(name, axis, SIDE) for name in "yx"},
    )


def disc(radius, corners=48):
    angle = np.arange(corners) * 2 * np.pi / corners
    return radius * np.column_stack([np.cos(angle), np.sin(angle)])


def relaxed(drag, final):
    """Return the two days' integral of w, where dw/dt = drag |f - w| (f - w) and f grows to `final`."""

    def rates(t, state):
        slip = final * t / 172800 - state[1]
        return state[1], drag * abs(slip) * slip

    return solve_ivp(rates, (0, 172800), [0, 0], rtol=1e-9, atol=1e-14).y[0, -1]


@pytest.mark.parametrize("drag", ["shape", "centre"])
def test_quadratic_drag_and_torque_match_their_equations(drag):
    jet = starting_up(lambda x, y: -0.1 / K * np.sin(K * y) + 0 * x)
    moved = xeddy.Floes([disc(1e3)], [5e3], [0.0]).drift(jet, drag=drag, **EXACT)
    assert moved.x_m.iloc[-1] - 5e3 == pytest.approx(relaxed(ALPHA, 0.1), rel=2e-3)
    cell = starting_up(lambda x, y: -1e-5 / (2 * K**2) * (np.cos(K * x) + np.cos(K * y)))
    turned = xeddy.Floes([disc(4e3) + 777], [0.0], [0.0]).drift(cell, drag=drag, **EXACT)
    assert turned.angle_rad.iloc[-1] == pytest.approx(relaxed(ALPHA * 0.8 * 4e3, 5e-6), rel=5e-3)
    assert abs(turned[["x_m", "y_m"]].values).max() < 1


def test_a_large_floe_feels_the_mean_over_its_shape():
    ripples = starting_up(lambda x, y: -0.1 / (8 * K) * np.sin(8 * K * y) + 0 * x)
    floes = xeddy.Floes([disc(1e3), disc(25e3)], [0.0, 0.0], [0.0, 0.0])
    small, large = floes.drift(ripples, **EXACT).groupby("floe_id").x_m.last()
    assert 0 < large < 0.4 * small


def test_sizes_follow_the_power_law_and_noise_its_level():
    still = starting_up(lambda x, y: 0 * x * y)
    floes = xeddy.Floes.random(3000, seed=shifted(0))
    fixes = floes.drift(still, drag="centre", seed=shifted(0))
    diameter = 2 * np.sqrt(fixes.area_m2 / np.pi)
    assert 5e3 <= diameter.min() < diameter.max() <= 50e3
    # Over 3000 floes the standard error of this share is 0.009, and that of the noise is 0.8%.
    assert (diameter > 10e3).mean() == pytest.approx((1 / 10 - 1 / 50) / (1 / 5 - 1 / 50), abs=0.04)
    assert (fixes.x_m - np.repeat(floes.x, 3)).std() == pytest.approx(250, rel=0.05)

"""The ensemble smoother's stepping, floes and gain, each against an independent calculation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft

import xeddy
from xeddy.estimation.dynamical.floes import Carrying, carry, discs_of
from xeddy.estimation.dynamical.gain import Gain, best_blend, taper_between
from xeddy.estimation.dynamical.ocean import Oceans
from xeddy.experiments.spin_up import starting_point
from xeddy.models.floes import drag_constant

OCEAN, HOUR, CELL = xeddy.QGOcean(), 3600.0, 400e3 / 128


def spectrum(state):
    return fft.rfft2(state.q.values, norm="forward").astype(np.complex64)[None]


def test_members_obey_the_oceans_equations_each_by_itself():
    state = starting_point()[0]
    q = np.concatenate([spectrum(state), spectrum(0.5 * state)])
    for _ in range(3):
        Oceans(OCEAN, HOUR).advance(q, 24)
    for member, start in zip(q, (state, 0.5 * state)):
        expected = OCEAN.run("3 days", restart=start).q.values
        change = (expected - start.q.values).std()
        assert (fft.irfft2(member, norm="forward") - expected).std() < 1e-3 * change


@pytest.mark.parametrize(
    ("drag", "thickness", "metres"), [("centre", 2.0, 10), ("centre", 0.05, 20), ("shape", 2.0, 300)]
)
def test_floes_drift_as_the_explicit_model_says(drag, thickness, metres):
    # Over a wide disc the drag law is an approximation, whose error the smoother allows for as noise.
    state = starting_point()[0]
    floes = xeddy.Floes.random(30, seed=0, thickness=thickness)
    radii = np.geomspace(3e3, 20e3, 30)
    ring = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    floes = replace(floes, shapes=[radius * np.column_stack([np.cos(ring), np.sin(ring)]) for radius in radii])
    run = OCEAN.run("1 day", step="1 hour", restart=state)
    fixes = floes.drift(run, drag=drag, position_error=0, angle_error=0)
    first, last = fixes[["x_m", "y_m", "angle_rad"]].to_numpy().reshape(30, 2, 3).swapaxes(0, 1)

    discs = discs_of(radii * (drag == "shape"), CELL, 5e3)._replace(lever=0.8 * radii)
    carrying = Carrying(discs, np.zeros(30, int), np.zeros((25, 30), complex), drag_constant(thickness), 0, HOUR, CELL)
    own, path = np.pad(first, ((0, 0), (0, 3)))[None], np.empty((1, 25, 30, 3))
    arrays = np.zeros((1, 30, 3)), np.zeros(1, complex), own, np.empty((1, 30, 3)), path
    Oceans(OCEAN, HOUR).advance(spectrum(state), 24, lambda done, velocity: carry(carrying, done, velocity, *arrays))
    error, moved = (np.sqrt(np.mean(values**2, axis=0)) for values in (path[0, -1] - last, last - first))
    assert (moved[:2] > 2000).all()
    assert error[:2].max() < metres
    assert error[2] < 0.15 * moved[2]


def test_with_many_members_the_update_is_gaussian_conditioning():
    rng, members = np.random.default_rng(0), 40_000
    root, design = rng.standard_normal((5, 5)), rng.standard_normal((3, 5))
    covariance, error_cov, observed = root @ root.T, np.diag([0.5, 1, 2]), np.array([1, -2, 0.5])
    values = rng.standard_normal((members, 5)) @ root.T
    predicted = values @ design.T
    misfits = observed + rng.standard_normal((members, 3)) @ np.sqrt(error_cov) - predicted
    updated = values + Gain(predicted, misfits, np.ones((3, 3)), error_cov, 8).increments(values, [np.ones((3, 5))])[0]
    gain = covariance @ design.T @ np.linalg.inv(design @ covariance @ design.T + error_cov)
    np.testing.assert_allclose(updated.mean(axis=0), gain @ observed, atol=0.04)
    np.testing.assert_allclose(np.cov(updated.T), covariance - gain @ design @ covariance, atol=0.06)


def test_a_members_gain_is_that_of_the_members_outside_its_fold():
    rng = np.random.default_rng(1)
    values, predicted, misfits = 5 + rng.standard_normal((12, 4)), *rng.standard_normal((2, 12, 3))
    near, taper = taper_between(rng.uniform(0, 1, (3, 2)), 0.3, 1.0), rng.uniform(0, 1, (3, 4))
    increments = Gain(predicted, misfits, near, np.eye(3), 4).increments(values, [taper])[0]
    others = np.cov(np.hstack([predicted, values])[3:].T)
    expected = misfits[:3] @ np.linalg.solve(near * others[:3, :3] + np.eye(3), taper * others[:3, 3:])
    np.testing.assert_allclose(increments[:3], expected)


def test_the_taper_wraps_and_is_a_correlation():
    places = np.random.default_rng(2).uniform(0, 1, (60, 2))
    taper = taper_between(places, 0.4, 1.0)
    np.testing.assert_allclose(taper, taper_between(places + np.arange(60)[:, None], 0.4, 1.0))
    np.testing.assert_allclose(np.diag(taper), 1)
    assert np.linalg.eigvalsh(taper).min() > -1e-6


def test_the_blend_keeps_what_shrinks_the_spread_and_drops_noise():
    anomalies, noise = np.random.default_rng(3).standard_normal((2, 4000, 2, 6), np.float32).view(np.complex64)
    rings = np.array([[0, 0, 0], [1, 1, 1]])
    # The first change is twice too large in one ring. In the other it is half noise, which the second can undo.
    changes = np.array([np.where(rings, noise - anomalies, -2 * anomalies), noise])
    np.testing.assert_allclose(best_blend(anomalies, changes, rings), -anomalies, atol=0.01)
    assert abs(best_blend(anomalies, noise[None], rings)).mean() < 0.03

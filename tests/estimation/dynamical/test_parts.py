"""The ensemble smoother's stepping, floes and gain, each against an independent calculation."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import xeddy
from tests.seeds import shifted
from xeddy.estimation.dynamical.drag import DragConditions, DriftingFloes, disc_quadrature, drag_floes
from xeddy.estimation.dynamical.gain import EnsembleGain, best_blend
from xeddy.estimation.dynamical.localization import localization_between
from xeddy.experiments.spin_up import starting_point
from xeddy.models.floes import drag_constant
from xeddy.models.qg import operators_of
from xeddy.models.qg_stepper import QGStepper

OCEAN = xeddy.QGOcean()
HOUR = 3600.0
CELL = 400e3 / 128
STEPPER = QGStepper.for_ensemble(operators_of(OCEAN), HOUR)


def test_members_obey_the_oceans_equations_each_by_itself():
    state, _ = starting_point()
    starts = (state, 0.5 * state)
    q = STEPPER.to_spectra(np.array([start.q.values for start in starts]))
    for _ in range(3):
        STEPPER.advance(q, 24)
    for member, start in zip(STEPPER.to_grid(q), starts):
        expected = OCEAN.run("3 days", restart=start).q.values
        change = (expected - start.q.values).std()
        assert (member - expected).std() < 1e-3 * change


@pytest.mark.parametrize(
    ("drag", "thickness", "metres"), [("centre", 2.0, 10), ("centre", 0.05, 20), ("shape", 2.0, 300)]
)
def test_floes_drift_as_the_explicit_model_says(drag, thickness, metres):
    # Over a wide disc the drag law is an approximation, whose error the smoother allows for as noise.
    state, _ = starting_point()
    floes = xeddy.Floes.random(30, seed=shifted(0), thickness=thickness)
    radii = np.geomspace(3e3, 20e3, 30)
    ring = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    floes = replace(floes, shapes=[radius * np.column_stack([np.cos(ring), np.sin(ring)]) for radius in radii])
    run = OCEAN.run("1 day", step="1 hour", restart=state)
    fixes = floes.drift(run, drag=drag, position_error=0, angle_error=0)
    first, last = fixes[["x_m", "y_m", "angle_rad"]].to_numpy().reshape(30, 2, 3).swapaxes(0, 1)

    known_radii = radii if drag == "shape" else np.zeros(30)
    conditions = DragConditions(
        discs=disc_quadrature(known_radii, CELL, 5e3)._replace(lever=0.8 * radii),
        launch_time_step=np.zeros(30, int),
        wind=np.zeros((25, 30), complex),
        alpha=drag_constant(thickness),
        wind_slip=0.0,
        time_step=HOUR,
        cell=CELL,
    )
    drifting = DriftingFloes(
        state=np.pad(first, ((0, 0), (0, 3)))[None],
        extra_rates=np.zeros((1, 30, 3)),
        wind_factor=np.zeros(1, complex),
        last_water=np.empty((1, 30, 3)),
        poses=np.empty((1, 25, 30, 3)),
    )
    STEPPER.advance(STEPPER.to_spectra(state.q.values[None]), 24, on_velocity=partial(drag_floes, conditions, drifting))
    error = np.sqrt(np.mean((drifting.poses[0, -1] - last) ** 2, axis=0))
    moved = np.sqrt(np.mean((last - first) ** 2, axis=0))
    # Over four seeds the errors are at most 5, 14 and 224 m in the three cases, and 12% of the turning.
    assert (moved[:2] > 2000).all()
    assert error[:2].max() < metres
    assert error[2] < 0.15 * moved[2]


def test_with_many_members_the_update_is_gaussian_conditioning():
    members = 400_000
    rng = np.random.default_rng(shifted(0))
    root = rng.standard_normal((5, 5))
    design = rng.standard_normal((3, 5))
    covariance = root @ root.T
    error_cov = np.diag([0.5, 1, 2])
    observed = np.array([1, -2, 0.5])
    values = rng.standard_normal((members, 5)) @ root.T
    predicted = values @ design.T
    innovations = observed + rng.standard_normal((members, 3)) @ np.sqrt(error_cov) - predicted
    ensemble_gain = EnsembleGain(predicted, innovations, np.ones((3, 3)), error_cov, folds=8)
    updated = values + ensemble_gain.increments(values, [np.ones((3, 5))])[0]
    gain = covariance @ design.T @ np.linalg.inv(design @ covariance @ design.T + error_cov)
    np.testing.assert_allclose(updated.mean(axis=0), gain @ observed, atol=0.04)
    np.testing.assert_allclose(np.cov(updated.T), covariance - gain @ design @ covariance, atol=0.06)


def test_a_members_gain_is_that_of_the_members_outside_its_fold():
    rng = np.random.default_rng(shifted(1))
    values = 5 + rng.standard_normal((12, 4))
    predicted, innovations = rng.standard_normal((2, 12, 3))
    between_observations = localization_between(rng.uniform(0, 1, (3, 2)), 0.3, 1.0)
    to_values = rng.uniform(0, 1, (3, 4))
    gain = EnsembleGain(predicted, innovations, between_observations, np.eye(3), folds=4)
    increments = gain.increments(values, [to_values])[0]
    others = np.cov(np.hstack([predicted, values])[3:].T)
    innovation_cov = between_observations * others[:3, :3] + np.eye(3)
    expected = innovations[:3] @ np.linalg.solve(innovation_cov, to_values * others[:3, 3:])
    np.testing.assert_allclose(increments[:3], expected)


def test_the_localization_wraps_and_is_a_correlation():
    places = np.random.default_rng(shifted(2)).uniform(0, 1, (60, 2))
    localization = localization_between(places, 0.4, 1.0)
    np.testing.assert_allclose(localization, localization_between(places + np.arange(60)[:, None], 0.4, 1.0))
    np.testing.assert_allclose(np.diag(localization), 1)
    assert np.linalg.eigvalsh(localization).min() > -1e-6


def test_the_blend_keeps_what_shrinks_the_spread_and_drops_noise():
    anomalies, noise = (
        np.random.default_rng(shifted(3)).standard_normal((2, 40_000, 2, 6), np.float32).view(np.complex64)
    )
    rings = np.array([[0, 0, 0], [1, 1, 1]])
    # The first candidate is twice too large in one ring. In the other it is half noise, which the second can undo.
    candidates = np.array([np.where(rings, noise - anomalies, -2 * anomalies), noise])
    np.testing.assert_allclose(best_blend(anomalies, candidates, rings), -anomalies, atol=0.01)
    assert abs(best_blend(anomalies, noise[None], rings)).mean() < 0.03

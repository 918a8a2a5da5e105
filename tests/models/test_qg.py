import numpy as np
import pytest
import xarray as xr

import xeddy
from tests.seeds import shifted
from xeddy.experiments.spin_up import starting_point

DAY = 86400.0
# Each layer's coupling to the other, in the default ocean.
UPPER = 1 / (1.8 * 5700**2)
LOWER = 0.8 / (1.8 * 5700**2)


def state(q):
    return xr.Dataset({"q": (("layer", "y", "x"), q)})


def inversion(k_squared):
    """Return the (..., 2, 2) matrices that take both layers' q to their psi."""
    ones = np.ones_like(k_squared)
    psi_to_q = np.array([[-k_squared - UPPER, UPPER * ones], [LOWER * ones, -k_squared - LOWER]])
    return np.linalg.inv(np.moveaxis(psi_to_q, (0, 1), (-2, -1)))


def test_an_unstable_mode_grows_and_moves_as_linear_theory_says():
    k = 2 * np.pi * 6 / 400e3
    mean = np.array([2580, 1032]) / DAY
    gradient = (mean[0] - mean[1]) * np.array([UPPER, -LOWER])
    to_psi = inversion(np.array(k**2))
    rates, shapes = np.linalg.eig(-1j * k * np.diag(mean) + np.diag(-1j * k * gradient + [0, k**2 / DAY]) @ to_psi)
    fastest = np.argmax(rates.real)
    q = 1e-12 * (shapes[:, fastest, None, None] * np.exp(1j * k * np.arange(32) * 12.5e3) * np.ones((32, 1))).real
    psi = xeddy.QGOcean(size=32).run("20 days", restart=state(q)).psi
    amplitude = np.fft.rfft(psi[:, 0].values)[:, 6]
    assert rates[fastest].real > 0
    assert np.log(amplitude[1:] / amplitude[:-1]).mean() / DAY == pytest.approx(rates[fastest], rel=1e-4)


def test_inviscid_energy_is_conserved():
    ocean = xeddy.QGOcean(
        size=32, upper_velocity=0, lower_velocity=0, bottom_drag=0, dissipation=False, time_step="15 min"
    )
    waves = 2 * np.pi * np.fft.fftfreq(32, 12.5e3)

    def energy(run):
        q = np.moveaxis(np.fft.fft2(run.q.values), 0, -1).reshape(-1, 2)[1:]
        psi = (inversion((waves[:, None] ** 2 + waves**2).ravel()[1:]) @ q[..., None])[..., 0]
        return -((psi.conj() * q).real @ [0.8, 1]).sum()

    first = ocean.run(0, restart=state(2e-5 * np.random.default_rng(shifted(0)).standard_normal((2, 32, 32))))
    last = ocean.run("60 days", restart=first)
    # Over four seeds the correlation is under 0.1, and the energy changes by up to 2.4e-5.
    assert xr.corr(first.q, last.q) < 0.5
    assert energy(last) == pytest.approx(energy(first), rel=1e-4)


def test_a_restart_continues_exactly():
    ocean = xeddy.QGOcean(size=32)
    whole = ocean.run("6 days", seed=shifted(1))
    first = ocean.run("2 days", seed=shifted(1))
    xr.testing.assert_allclose(ocean.run("4 days", restart=first).psi, whole.psi[2:], atol=1e-5)


def test_the_saturated_speed_is_the_reference_figure():
    # The start is stored, and 60 days are too few for round-off to grow into another ocean.
    flow = xeddy.QGOcean().run("60 days", step="10 days", restart=starting_point()[0]).eddy.standardize()
    assert float(np.sqrt((flow.u**2 + flow.v**2).mean())) * 86.4 == pytest.approx(4.9, rel=0.1)


def test_a_blow_up_is_reported():
    with pytest.raises(xeddy.InputError, match="time_step"):
        xeddy.QGOcean(time_step="1 day").run("40 days", restart=starting_point()[0])

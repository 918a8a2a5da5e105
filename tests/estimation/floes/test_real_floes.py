"""Assimilation with no prior, on the Earth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest

import xeddy
from tests import flows
from tests.estimation.oceans import DAY, small_prior, twin
from tests.seeds import shifted
from xeddy.estimation.validation import one_day_steps, skill

COARSE = {"shortest_wavelength": "55 km"}
# This fits only one order of the modes, which halves the time.
QUICK = COARSE | {"smoothness": 1}


def drifted(lon, lat, *, wind=0.0, current=0j, floes=40, days=8, start=None):
    """Return daily fixes around a steady cyclone at (lon, lat), in a wind that is uniform on the map and changes daily.

    Positions and velocities on the map are complex, x + i y. The floes move at 2% of the wind, 0.4 rad to its right.
    They start at the positions `start`, or at random.
    """
    rng = np.random.default_rng(shifted(0))
    project = pyproj.Proj(proj="stere", lon_0=lon, lat_0=lat, ellps="WGS84")
    position = rng.uniform(-70e3, 70e3, floes) + 1j * rng.uniform(-70e3, 70e3, floes)
    if start is not None:
        position = np.array(start)
    gusts = rng.standard_normal(days + 1) + 1j * rng.standard_normal(days + 1)
    daily_wind = wind * (gusts - gusts.mean())

    def wind_at(hour):
        return np.interp(hour / 24, np.arange(days + 1), daily_wind)

    tables = []
    for hour in range(24 * days + 1):
        if hour % 24 == 0:
            seen = position + 250 * (rng.standard_normal(floes) + 1j * rng.standard_normal(floes))
            lons, lats = project(seen.real, seen.imag, inverse=True)
            local_wind = wind_at(hour) * np.exp(-1j * np.radians(project.get_factors(lons, lats).meridian_convergence))
            time = pd.Timestamp("2020-05-01 12:00") + pd.Timedelta(hours=hour)
            table = pd.DataFrame({"id": range(floes), "time": time, "lon": lons, "lat": lats})
            tables.append(table.assign(u_wind=local_wind.real, v_wind=local_wind.imag))
        angular_velocity = np.sign(lat) * flows.SPIN / 2 * np.exp(-(abs(position) ** 2) / (2 * 25e3**2))
        uniform_velocity = current + 0.02 * np.exp(-0.4j) * wind_at(hour + 0.5)
        position = position * np.exp(3600j * angular_velocity) + 3600 * uniform_velocity
    return pd.concat(tables)


def strongest(posterior):
    """Return the strongest eddy of the posterior's mean, half-way through its times."""
    mean = posterior.mean().isel(time=posterior.time.size // 2)
    return mean.eddy.identify().eddy.to_dataframe().sort_values("okubo_weiss").iloc[0]


@pytest.mark.parametrize("place", [(179.9, 75), (-30, -66), (0, 89.9)])
def test_a_cyclone_keeps_its_place_and_polarity(place):
    posterior = xeddy.assimilate(drifted(*place).drop(columns=["u_wind", "v_wind"]), thickness=0, **QUICK)
    eddy = strongest(posterior)
    assert eddy.polarity == 1
    assert flows.separation(eddy.core_lon, eddy.core_lat, *place) < 5e3
    assert abs(eddy.vorticity) == pytest.approx(flows.SPIN, rel=0.3)
    mean = posterior.mean()
    assert pyproj.CRS.from_cf(mean.crs.attrs).is_projected
    assert "modulo" not in mean.x.attrs


@pytest.mark.parametrize("uses_wind", [True, False])
def test_strong_wind_and_a_mean_flow_are_not_read_as_eddies(uses_wind):
    fixes = drifted(10, 86, wind=8.0, current=0.03j, floes=50)
    posterior = xeddy.assimilate(fixes, thickness="1 cm", wind=uses_wind, **QUICK)
    mean = posterior.mean().isel(time=4)
    eddy = strongest(posterior)
    assert eddy.polarity == 1
    assert flows.separation(eddy.core_lon, eddy.core_lat, 10, 86) < 6e3
    near = flows.separation(mean.lon.values, mean.lat.values, 10, 86) < 50e3
    true = flows.plane_velocity(mean.x.values, mean.y.values[:, None], [(eddy.core_x, eddy.core_y, 25e3, flows.SPIN)])
    rms_error = np.sqrt(np.mean((np.array([mean.u, mean.v]) - true)[:, near] ** 2))
    rms_true = np.sqrt(np.mean(np.array(true)[:, near] ** 2))
    assert rms_error < 0.3 * rms_true
    if uses_wind:
        assert posterior.attrs["wind_factor"] == pytest.approx(0.02, rel=0.05)
        assert posterior.attrs["turning_angle"] == pytest.approx(np.degrees(-0.4), abs=3)
        assert float(posterior.mean_flow().v.mean()) == pytest.approx(0.03, abs=0.012)


def test_any_part_of_the_prior_can_be_fixed(caplog):
    posterior = xeddy.assimilate(
        drifted(0, 80, floes=15), speed="3 km/day", time_scale="6 days", noise="1 km/day", **COARSE
    )
    assert posterior.prior.speed == pytest.approx(3e3 / DAY)
    np.testing.assert_allclose(posterior.prior.damping, 1 / (6 * DAY))
    assert posterior.attrs["noise"] == pytest.approx(1e3 / DAY)
    assert "length_scale" in caplog.text


def test_mismatched_fixes_and_landfast_floes_are_screened_and_reported():
    fixes = drifted(0, 80, current=0.05).reset_index(drop=True)
    fixes.loc[(fixes.id == 3) & (fixes.time == "2020-05-04 12:00"), "lat"] += 0.5
    fixes.loc[fixes.id == 5, ["lon", "lat"]] = 1.0, 80.3
    understood = xeddy.assimilate(fixes, **QUICK).attrs["understood"]
    assert "1 mismatched fixes, 0 implausible steps, and 8 steps of 1 landfast floes" in understood


def test_too_few_floes_give_a_wide_posterior_and_a_warning():
    with pytest.warns(xeddy.InputWarning, match="Too few floes"):
        posterior = xeddy.assimilate(drifted(0, 80, floes=2, days=3, start=[-60e3 - 30e3j, 30e3 + 60e3j]), **COARSE)
    assert posterior.spread_ratio().mean() > 0.8  # 0.92 to 0.93 over eight seeds


def test_the_command_runs_through_to_probabilities(command, tmp_path):
    drifted(0, 80, wind=5, floes=20, days=5).to_csv(tmp_path / "floes.csv")
    options = "--output", tmp_path, "--members", 4, "--seed", shifted(0), "--shortest-wavelength", "70 km"
    code, printed = command("assimilate", tmp_path / "floes.csv", *options, "--cross-validate")
    assert code == 0
    assert "of the wind" in printed
    assert "90% intervals cover" in printed
    assert len(pd.read_csv(tmp_path / "cross_validation.csv")) == 100
    assert xeddy.open_posterior(tmp_path / "posterior.zarr").attrs["floes"] == 20
    assert command("assimilate", tmp_path / "floes.csv", *options)[0] == 2
    code, printed = command("identify", tmp_path / "ensemble.zarr", "--output", tmp_path)
    assert code == 0
    assert "In water with no observations nearby" in printed
    assert "atlases" not in printed
    assert {"core_lon", "spread_ratio"} <= set(pd.read_csv(tmp_path / "eddies.csv"))


def test_real_floes_are_predicted_better_than_with_the_eddies_switched_off(data):
    options = {"folds": 3, "region": (400e3, 600e3, 1550e3, 1750e3), "end": 33}
    path = data / "floes-beaufort/library.csv"
    steps = one_day_steps(xeddy.cross_validate(path, **options))
    without = one_day_steps(xeddy.cross_validate(path, **options, speed="1 m/day", **QUICK))
    assert skill(steps)["error"] < 0.95 * skill(without)["error"]
    assert skill(steps)["error"] < 0.8 * np.hypot(steps.dx.std(), steps.dy.std())
    assert 0.85 < skill(steps)["coverage"] < 0.95


def test_hourly_buoys(data):
    with pytest.warns(xeddy.InputWarning, match="Too few"):
        posterior = xeddy.assimilate(data / "drifters/2019*.csv", end="2020-05-20", **COARSE)
    assert 0.01 < posterior.attrs["wind_factor"] < 0.03
    assert -45 < posterior.attrs["turning_angle"] < -5


def test_a_fitted_time_scale_of_days_gets_a_warning():
    prior = small_prior(3)
    fleeting = replace(
        prior, damping=np.full(24, 1 / DAY), noise=np.sqrt(2 / DAY * prior.variance), forcing=0 * prior.forcing
    )
    fixes = twin(fleeting, floes=30, days=12)[1].drop(columns="angle_rad")
    with pytest.warns(xeddy.InputWarning, match="time scale is only"):
        xeddy.assimilate(fixes, **COARSE)

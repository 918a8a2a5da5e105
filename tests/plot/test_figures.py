import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import xeddy
from tests import flows
from tests.estimation.oceans import small_prior, twin
from tests.io.grids.test_native_grids import Mesh, along_grid


@pytest.fixture(autouse=True)
def drawn_and_closed():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.fixture(scope="module")
def ensemble():
    return xeddy.tutorial.altimetry(days=4, size=48).eddy.perturb(members=4, seed=0).compute()


def test_each_figure_shows_the_numbers_of_its_call(ensemble):
    tracks, day = ensemble.eddy.track(), {"time": "2020-06-03"}
    mesh = tracks.eddy.plot.probability(**day)
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), tracks.eddy.probability().sel(day))
    assert f"base rate {float(tracks.eddy.probability().base_rate.sel(day)):.2f}" in mesh.axes.get_title()
    mesh = ensemble.eddy.plot.field("ssh", member=2, **day)
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), ensemble.ssh.sel(day | {"member": 2}))
    assert mesh.colorbar.ax.get_ylabel() == "sea surface height (m)"
    assert (
        sum(len(lines.get_segments()) for lines in ensemble.eddy.plot.outlines(**day))
        == tracks.eddy.count().sel(day).sum()
    )
    shown = np.concatenate([points.get_array() for points in tracks.eddy.plot.consensus(**day)])
    np.testing.assert_array_equal(
        np.sort(shown), np.sort(tracks.eddy.consensus().sel(day).eddy.to_dataframe().probability)
    )
    assert sum(len(lines.get_segments()) for lines in tracks.eddy.plot.tracks(member=1)) == tracks.track[1].max() + 1
    np.testing.assert_array_equal(tracks.eddy.plot.counts()[0].get_ydata(), tracks.eddy.count().mean("member"))
    bars = tracks.eddy.plot.distribution("radius", lon=12, lat=-40, radius="150 km", **day)
    assert sum(bar.get_height() * bar.get_width() for bar in bars) == pytest.approx(1)
    curve = tracks.eddy.plot.survival()[0].get_ydata()
    np.testing.assert_array_equal(curve, tracks.eddy.survival().mean("member")[: len(curve)])
    scores = xeddy.score(tracks, tracks.isel(member=0))
    np.testing.assert_array_equal(scores.eddy.plot()[0].get_ydata(), scores.observed_frequency)


@pytest.mark.parametrize(
    ("ds", "projection"),
    [
        (flows.lonlat(np.arange(170, 190, 0.5), np.arange(30, 45, 0.5), [(180, 38, 200e3)]), "Mercator"),
        (flows.lonlat(np.arange(0, 360, 3.0), np.arange(-88.5, 90, 3.0), [(1, 38, 900e3)]), "PlateCarree"),
        (flows.lonlat(np.arange(0, 360, 3.0), np.arange(-85, -60, 1.0), [(1, -70, 400e3)]), "SouthPolarStereo"),
        (along_grid(Mesh(0, 90)), "NorthPolarStereo"),
    ],
)
def test_the_projection_fits_the_grid(ds, projection):
    mesh = ds.eddy.plot()
    assert type(mesh.axes.projection).__name__ == projection
    assert not np.ma.is_masked(mesh.get_array()[2:-2])


def test_given_axes_are_used(ensemble):
    ax = pyplot.subplots()[1]
    assert ensemble.eddy.plot.field(ax=ax, add_colorbar=False).axes is ax
    assert ax.get_xlim() == pytest.approx((10 - 1 / 16, 16 - 1 / 16))


def test_model_calendars():
    ds = flows.turbulence().assign_coords(time=xr.date_range("0001-01-01", periods=3, calendar="noleap"))
    assert "0001-01-01" in ds.eddy.identify().eddy.plot.counts()[0].axes.get_xlabel()


def test_unobserved_water_is_greyed_out():
    prior = small_prior(5, (800e3, 800e3))
    with pytest.warns(xeddy.InputWarning):
        posterior = xeddy.assimilate(twin(prior, floes=3, days=4)[1], prior)
    shown = posterior.mean().eddy.plot.spread(posterior.fixes).get_array()
    np.testing.assert_allclose(shown, posterior.spread_ratio().median("time"))
    assert shown.max() > 0.9
    assert "unobserved" in posterior.sample(2, seed=0).eddy.identify().eddy.plot().axes.get_title()


def test_follow_census_and_composite_draw_their_own_numbers():
    from matplotlib.figure import Figure

    ds = xeddy.tutorial.altimetry(days=5)
    tracks = ds.eddy.perturb(members=3, seed=0).eddy.track("ssh_contour").compute()
    one = tracks.eddy.follow(eddy_id=0)
    axes = tracks.eddy.plot.follow(eddy_id=0, figure=Figure())
    assert len(axes["paths"].lines) == 3
    np.testing.assert_array_equal(axes["probability"].lines[0].get_ydata(), one.probability)
    np.testing.assert_allclose(axes["radius"].lines[0].get_ydata(), one.radius.median("member") / 1e3, rtol=1e-6)

    mesh = tracks.eddy.plot.census("births", ax=Figure().add_subplot())
    np.testing.assert_allclose(mesh.get_array().filled(np.nan), tracks.eddy.census().births.mean("member"))
    low, high = (own.get_array()[20, 20] for own in tracks.eddy.plot.composite(ds.adt, ax=Figure().add_subplot()))
    assert low < 0 < high

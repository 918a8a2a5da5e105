"""`ds.eddy.plot`."""

import gc
import weakref

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

import xeddy
from tests import flows
from tests.estimation.oceans import small_prior, twin
from tests.io.grids.test_native_grids import Mesh, along_grid
from tests.seeds import shifted

DAY = "2020-06-03"


@pytest.fixture(autouse=True)
def drawn_and_closed():
    """Draw every figure that a test made, since matplotlib reports many faults only then."""
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.fixture(scope="module")
def ensemble():
    heights = xeddy.tutorial.altimetry(days=4, size=48, seed=shifted(0))
    return heights.eddy.perturb(members=4, seed=shifted(0)).compute()


@pytest.fixture(scope="module")
def tracks(ensemble):
    return ensemble.eddy.track()


def line_count(collections):
    return sum(len(collection.get_segments()) for collection in collections)


def test_each_map_shows_the_numbers_of_its_call(ensemble, tracks):
    mesh = tracks.eddy.plot.probability(time=DAY)
    probability = tracks.eddy.probability().sel(time=DAY)
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), probability)
    assert f"base rate {float(probability.base_rate):.2f}" in mesh.axes.get_title()

    counts = tracks.eddy.count().sel(time=DAY)
    mesh = ensemble.eddy.plot.field("ssh", member=2, time=DAY)
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), ensemble.ssh.sel(member=2, time=DAY))
    assert mesh.colorbar.ax.get_ylabel() == "sea surface height (m)"
    assert mesh.axes.get_title() == f"{DAY}: {int(counts.sel(member=2))} cores"

    assert line_count(ensemble.eddy.plot.outlines(time=DAY)) == counts.sum() > 0
    assert line_count(tracks.eddy.plot.tracks(member=1)) == tracks.track[1].max() + 1 > 0

    consensus = tracks.eddy.consensus().sel(time=DAY).eddy.to_dataframe()
    for points, polarity in zip(tracks.eddy.plot.consensus(time=DAY), (1, -1), strict=True):
        expected = consensus.probability[consensus.polarity == polarity]
        assert len(expected) > 0
        np.testing.assert_array_equal(np.sort(points.get_array()), np.sort(expected))


def test_each_chart_shows_the_numbers_of_its_call(tracks):
    np.testing.assert_array_equal(tracks.eddy.plot.counts()[0].get_ydata(), tracks.eddy.count().mean("member"))

    place = {"lon": 12, "lat": -40, "radius": "150 km", "time": DAY}
    bars = tracks.eddy.plot.distribution("radius", **place)
    assert sum(bar.get_height() * bar.get_width() for bar in bars) == pytest.approx(1)
    # Any density sums to 1, so the bars must also span the members' radii in km.
    radii = tracks.eddy.occurrence(**place).radius / 1e3
    assert bars[0].get_x() == pytest.approx(float(radii.min()), rel=1e-5)
    assert bars[-1].get_x() + bars[-1].get_width() == pytest.approx(float(radii.max()), rel=1e-5)

    curve = tracks.eddy.plot.survival()[0].get_ydata()
    assert len(curve) >= 2
    np.testing.assert_array_equal(curve, tracks.eddy.survival().mean("member")[: len(curve)])

    scores = xeddy.score(tracks, tracks.isel(member=0))
    (curve,) = scores.eddy.plot()
    np.testing.assert_array_equal(curve.get_xdata(), scores.forecast_probability)
    np.testing.assert_array_equal(curve.get_ydata(), scores.observed_frequency)


@pytest.mark.parametrize("method", [xeddy.OkuboWeiss(sigma="pooled"), xeddy.LAVD(duration="2 days")], ids=type)
def test_one_frame_has_the_eddies_that_the_whole_ensemble_gives_it(method):
    ds = xeddy.tutorial.ensemble(members=2, days=4, size=32, seed=shifted(0))
    # A pooled threshold then differs from that of the frame alone.
    ds["psi"][0] *= 3
    expected = int(ds.eddy.identify(method).eddy.count()[1, 1])
    mesh = ds.eddy.plot.field(method=method, member=1, time="2020-06-02", ax=Figure().add_subplot())
    assert expected > 0
    assert mesh.axes.get_title() == f"2020-06-02: {expected} cores"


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


def test_a_second_map_keeps_the_users_limits_and_the_axes_can_be_freed(tracks):
    ax = Figure().add_subplot()
    tracks.eddy.plot.probability(ax=ax)
    ax.set_xlim(11, 12)
    tracks.eddy.plot.tracks(ax=ax)
    assert ax.get_xlim() == (11, 12)

    reference = weakref.ref(ax)
    del ax
    gc.collect()
    assert reference() is None


def test_model_calendars():
    ds = flows.turbulence(seed=shifted(0)).assign_coords(time=xr.date_range("0001-01-01", periods=3, calendar="noleap"))
    assert "0001-01-01" in ds.eddy.identify().eddy.plot.counts()[0].axes.get_xlabel()


def test_unobserved_water_is_greyed_out():
    prior = small_prior(5, (800e3, 800e3))
    _, fixes = twin(prior, floes=3, days=4, seed=shifted(0))
    with pytest.warns(xeddy.InputWarning):
        posterior = xeddy.assimilate(fixes, prior)
    shown = posterior.mean().eddy.plot.spread(posterior.fixes).get_array()
    np.testing.assert_allclose(shown, posterior.spread_ratio().median("time"))
    assert shown.max() > 0.9

    catalog = posterior.sample(2, seed=shifted(0)).eddy.identify()
    ax = catalog.eddy.plot().axes
    assert "unobserved" in ax.get_title()
    top_layer = max(ax.collections, key=lambda artist: artist.zorder)
    np.testing.assert_array_equal(~np.ma.getmaskarray(top_layer.get_array()), catalog.spread_ratio[0] > 0.9)


def test_follow_census_and_composite_show_the_numbers_of_their_calls():
    ds = xeddy.tutorial.altimetry(days=5, seed=shifted(0))
    tracks = ds.eddy.perturb(members=3, seed=shifted(0)).eddy.track("ssh_contour").compute()
    eddy = tracks.eddy.follow(eddy_id=0)
    axes = tracks.eddy.plot.follow(eddy_id=0, figure=Figure())
    assert len(axes["paths"].lines) == 3
    np.testing.assert_array_equal(axes["probability"].lines[0].get_ydata(), eddy.probability)
    np.testing.assert_allclose(axes["radius"].lines[0].get_ydata(), eddy.radius.median("member") / 1e3, rtol=1e-6)

    mesh = tracks.eddy.plot.census("births", ax=Figure().add_subplot())
    np.testing.assert_allclose(mesh.get_array().filled(np.nan), tracks.eddy.census().births.mean("member"))
    assert mesh.get_array().max() > 0

    cyclones, anticyclones = tracks.eddy.plot.composite(ds.adt, ax=Figure().add_subplot())
    assert cyclones.get_array()[20, 20] < 0 < anticyclones.get_array()[20, 20]

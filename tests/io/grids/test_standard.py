"""`standardize` recognizes the fields, members, times, levels and units of a Dataset, or says what to give."""

import numpy as np
import pytest
import xarray as xr

import xeddy
from tests import flows
from tests.seeds import shifted
from xeddy import InputError


@pytest.fixture
def ds():
    return flows.lonlat(np.arange(10, 30, 0.5), np.arange(30, 45, 0.5), [(20, 38, 200e3), (20.1, 38, 200e3)])


def test_the_standard_form_is_a_fixed_point(ds):
    ensemble = ds.eddy.standardize()
    assert ensemble.u.dims == ("member", "time", "y", "x")
    np.testing.assert_array_equal(ensemble.u[0], ds.uo)
    np.testing.assert_array_equal(ensemble.lon, ds.lon)
    xr.testing.assert_identical(ensemble.eddy.standardize(), ensemble)


@pytest.mark.parametrize("dim", ["member", "member_id", "number", "realization", "ensemble", "ens", "ensemble_member"])
def test_member_dims_by_name(ds, dim):
    assert ds.expand_dims({dim: 3}, axis=2).eddy.standardize().sizes["member"] == 3


def test_an_unknown_dim_is_a_member_only_when_something_says_so(ds):
    runs = ds.expand_dims(run=["a", "b"])
    with pytest.raises(InputError, match='member="run"'):
        runs.eddy.standardize()
    assert list(runs.eddy.standardize(member="run").member.values) == ["a", "b"]
    runs["run"].attrs["standard_name"] = "realization"
    assert runs.eddy.standardize().sizes["member"] == 2


def test_valid_time_is_the_time_of_a_forecast(ds):
    forecast = ds.rename(time="step").assign_coords(
        step=[0, 24], valid_time=("step", ds.time.values), time=ds.time.values[0]
    )
    np.testing.assert_array_equal(forecast.eddy.standardize().time, ds.time)


@pytest.mark.usefixtures("arithmetic_keeps_attributes")
def test_two_candidates_are_refused_by_name(ds):
    both = ds.rename(uo="u_model", vo="v_model").assign(u_radar=2 * ds.uo, v_radar=2 * ds.vo)
    with pytest.raises(InputError, match=r"'u_model' and 'u_radar'.*u=\"u_model\""):
        both.eddy.standardize()
    chosen = both.eddy.standardize(u="u_radar", v="v_radar")
    np.testing.assert_array_equal(chosen.eddy.vorticity()[0], 2 * ds.eddy.vorticity())


def test_absolute_fields_are_preferred_and_that_is_said(caplog):
    ds = xeddy.tutorial.altimetry(days=1, size=16, seed=shifted(0))
    anomaly = (-ds.adt).assign_attrs(standard_name="sea_surface_height_above_sea_level")
    both = ds.assign(sla=anomaly, ugosa=ds.err.assign_attrs(units="m/s"), vgosa=ds.err.assign_attrs(units="m/s"))
    np.testing.assert_array_equal(both.eddy.standardize().u, ds.eddy.standardize().u)
    assert "absolute" in caplog.text
    np.testing.assert_array_equal(both.eddy.standardize(ssh="sla").u, -ds.eddy.standardize().u)


def test_wind_is_not_taken_for_the_current(ds):
    wind = ds.rename(uo="u", vo="v")
    wind["u"].attrs["standard_name"] = "eastward_wind"
    wind["v"].attrs["standard_name"] = "northward_wind"
    with pytest.raises(InputError, match="no velocities"):
        wind.eddy.standardize()


@pytest.mark.usefixtures("arithmetic_keeps_attributes")
def test_levels(ds, caplog):
    depth = xr.DataArray([5000.0, 1000.0, 50.0], dims="z_t", attrs={"units": "centimeters"})
    deep = (ds * xr.DataArray([3, 2, 1], {"z_t": depth}, "z_t")).assign_coords(z_t=depth)
    for options, factor in (({}, 1), ({"depth": "12 m"}, 2), ({"level": 0}, 3)):
        np.testing.assert_array_equal(deep.eddy.standardize(**options).u[0], factor * ds.uo)
    assert "nearest the surface" in caplog.text
    with pytest.raises(InputError, match="below the last level"):
        deep.eddy.standardize(depth="2 km")
    with pytest.raises(InputError, match="no levels"):
        ds.eddy.standardize(depth=100)
    terrain = ds * xr.DataArray([3, 2, 1], dims="s_rho")
    np.testing.assert_array_equal(terrain.eddy.standardize().u[0], ds.uo)
    with pytest.raises(InputError, match="level="):
        terrain.eddy.standardize(depth=10)


@pytest.mark.parametrize("attrs", [{}, {"units": "furlongs"}])
def test_missing_or_unknown_units_are_refused_before_computing(ds, attrs, no_compute):
    bare = ds.assign(uo=ds.uo.drop_attrs().assign_attrs(attrs), vo=ds.vo.drop_attrs().assign_attrs(attrs)).chunk()
    bare = bare.assign_coords(ds.coords)
    with no_compute(), pytest.raises(InputError, match=r"'uo'.*units="):
        bare.eddy.identify()
    for units in ("cm/s", {"u": "cm/s"}, {"uo": "cm/s", "vo": "cm/s"}):
        np.testing.assert_allclose(bare.eddy.standardize(units=units).v[0], ds.vo / 100)


def test_plane_coordinates_need_units():
    ds = flows.plane([[]], 8)
    with pytest.raises(InputError, match="units="):
        ds.assign_coords(x=ds.x.values).eddy.standardize()
    with pytest.raises(InputError, match="no coordinate"):
        ds.drop_vars("x").eddy.standardize()


def test_height_on_a_plane_needs_a_latitude():
    ds = flows.plane([[]], 32)
    low = xr.Dataset({"ssh": (-0.1 * np.exp(-((ds.x - 2e5) ** 2 + (ds.y - 2e5) ** 2) / 5e9)).assign_attrs(units="m")})
    with pytest.raises(InputError, match="latitude="):
        low.eddy.identify()
    for latitude in (45, -45):
        eddies = low.eddy.standardize(latitude=latitude).eddy.identify().eddy.to_dataframe()
        assert list(eddies.polarity) == [1]
        assert list(np.sign(eddies.vorticity)) == [np.sign(latitude)]


def test_repeated_times_are_refused(ds):
    with pytest.raises(InputError, match="repeats '2020-01-01'"):
        ds.isel(time=[0, 1, 0]).eddy.standardize()


def test_a_part_of_a_periodic_domain_is_not_periodic():
    ds = flows.turbulence(seed=shifted(0))
    part = ds.isel(x=slice(30)).eddy.standardize()
    assert "modulo" not in part.x.attrs
    assert part.y.attrs["modulo"] == flows.SIDE
    assert flows.plane([[]], 8).eddy.standardize(periodic="x").x.attrs["modulo"] == pytest.approx(flows.SIDE)


def test_a_repeated_end_column_is_dropped():
    lat = np.arange(30, 50.0)
    closed, repeated = (flows.lonlat(np.arange(0, stop, 1.0), lat, [(0.2, 40, 400e3)]) for stop in (360, 361))
    flows.assert_same_eddies(repeated.eddy.identify(), closed.eddy.identify())
    vorticity = repeated.eddy.vorticity()
    np.testing.assert_array_equal(vorticity[..., -1], vorticity[..., 0])


def test_a_region_across_the_seam_and_a_span_of_time():
    ds = flows.lonlat(np.arange(0, 360, 0.5), np.arange(20, 60, 0.5), [(359, 40, 200e3)] * 4)
    part = ds.eddy.standardize(region=(-10, 10, 32, 48), start="2020-01-02", end="2020-01-03")
    assert part.u.shape == (1, 2, 33, 41)
    assert (part.lon[0], part.lon[-1]) == (350, 10)
    flows.assert_same_eddies(part.eddy.identify(flows.FIXED), ds.isel(time=[1, 2]).eddy.identify(flows.FIXED))
    for options in ({"region": (0, 10, -20, -10)}, {"start": "2030-01-01"}):
        with pytest.raises(InputError, match=next(iter(options))):
            ds.eddy.standardize(**options)


def test_undecoded_input_is_unpacked(ds, tmp_path):
    packing = {"dtype": "int32", "scale_factor": 1e-8, "_FillValue": -2147483647}
    ds.where(ds.lon < 27).to_netcdf(tmp_path / "packed.nc", encoding={"uo": packing, "vo": packing})
    raw = xr.load_dataset(tmp_path / "packed.nc", decode_cf=False)
    xr.testing.assert_allclose(raw.eddy.standardize(), ds.where(ds.lon < 27).eddy.standardize(), atol=1e-8)


def test_an_unstructured_mesh_is_refused():
    place = {"lon": ("node", np.arange(9.0), flows.LON), "lat": ("node", np.arange(9.0), flows.LAT)}
    mesh = xr.Dataset({name: (("time", "node"), np.ones((2, 9)), flows.SPEED) for name in "uv"}, place)
    with pytest.raises(InputError, match="unstructured"):
        mesh.eddy.standardize()

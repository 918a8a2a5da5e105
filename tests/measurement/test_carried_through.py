"""What is measured in the eddies reaches the consensus, the histories, the tables, the figures and a run's folder."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.seeds import shifted
from xeddy import InputError

pytestmark = pytest.mark.xdist_group("carried")

RADIUS = "20 km"
ADDED = ["bottom", "top", "tilt", "volume", "drift_u", "nonlinearity", "warmth_mean", "warmth_anomaly"]


@pytest.fixture(scope="module")
def ocean():
    return xeddy.tutorial.water_column(members=4, days=3, seed=shifted(0)).isel(depth=slice(0, None, 3))


def measured(ocean, **selection):
    eddies = ocean.sel(depth=150).eddy.boundaries("ssh_contour", vertices=16).eddy.track().eddy.select(**selection)
    warmth = ocean.thetao.sel(depth=150).rename("warmth")
    return eddies.eddy.motion().eddy.vertical_structure(ocean).eddy.measure(ocean.thetao).eddy.measure(warmth)


@pytest.fixture(scope="module")
def eddies(ocean):
    return measured(ocean)


def of_anticyclone(ds):
    """Return the members' values of the one anticyclone."""
    return ds.where(ds.polarity == -1).max("slot")


def test_the_consensus_has_the_members_quantiles(eddies):
    names = [*ADDED, "age", "thetao_anomaly", "profile_radius"]
    members = of_anticyclone(eddies[[*names, "polarity"]])
    agreed = of_anticyclone(eddies.eddy.consensus(RADIUS).drop_dims("vertex"))
    assert agreed.core_depth == 150
    for name in names:
        for suffix, level in (("_q05", 0.05), ("", 0.5), ("_q95", 0.95)):
            ranked = members[name].to_series().groupby([dim for dim in members[name].dims if dim != "member"])
            np.testing.assert_allclose(agreed[name + suffix].values.ravel(), ranked.quantile(level), rtol=1e-5)


def test_histories_and_follow(eddies):
    members = of_anticyclone(eddies[[*ADDED, "thetao_mean", "polarity"]])
    history = eddies.eddy.histories(RADIUS).query("polarity == -1").iloc[0]
    for name in ADDED:
        assert history[f"{name}_q95"] == pytest.approx(float(members[name].mean("time").quantile(0.95)), rel=1e-5)
    assert (history.core_depth, history.bottom_censored_share) == (150, 0)
    followed = eddies.eddy.follow(eddy_id=history.eddy_id, radius=RADIUS)
    xr.testing.assert_allclose(followed.thetao_mean, members.thetao_mean)
    assert eddies.eddy.distribution("bottom").sum() == eddies.bottom.count()


def test_a_selected_region_is_measured_as_the_whole_is(ocean, eddies):
    """The region's border runs between the members' cores."""
    west = float(of_anticyclone(eddies[["core_lon", "polarity"]]).core_lon.isel(time=1).median())
    region = (west, -18, 33, 37)
    before, after = measured(ocean, region=region), eddies.eddy.select(region=region)
    assert 0 < (before.polarity == -1).sum() < (eddies.polarity == -1).sum()
    xr.testing.assert_allclose(before, after)
    xr.testing.assert_allclose(before.eddy.consensus(RADIUS), after.eddy.consensus(RADIUS))


def test_profiles_are_stored_filtered_and_joined(eddies, tmp_path):
    eddies.to_netcdf(tmp_path / "eddies.nc")
    with xr.open_dataset(tmp_path / "eddies.nc") as stored:
        joined = xeddy.concat([stored.isel(time=[0]), stored.isel(time=[1, 2])], "time")
    xr.testing.assert_allclose(joined, eddies)
    deep = eddies.where(eddies.bottom > 500).eddy.to_dataframe()
    assert set(deep.polarity) == {-1}
    with pytest.raises(InputError, match="other depths"):
        xeddy.concat([eddies.isel(time=[0]), eddies.isel(time=[1], depth=slice(3))], "time")


def test_a_field_at_other_depths_than_the_profiles_is_refused(ocean, eddies):
    with pytest.raises(InputError, match="profiles at 7 depths"):
        eddies.eddy.measure(ocean.u.isel(depth=slice(3)))


def test_a_composite_keeps_depth(ocean, eddies):
    composite = eddies.eddy.composite(ocean.thetao, size=5)
    assert composite["mean"].dims == ("member", "polarity", "depth", "y", "x")
    xr.testing.assert_allclose(
        composite.sel(depth=300, drop=True), eddies.eddy.composite(ocean.thetao.sel(depth=300), size=5)
    )


def test_a_section_shows_each_members_own_core(ocean, eddies):
    eddy_id = eddies.eddy.histories(RADIUS).query("polarity == -1").eddy_id.item()
    axes = eddies.eddy.plot.section(ocean.thetao, eddy_id=eddy_id, radius=RADIUS, time="2020-06-02", size=5)
    at_cores = of_anticyclone(eddies[["thetao_core", "polarity"]]).thetao_core.isel(time=1)
    mean, spread = (axes[f"anticyclonic {kind}"].collections[0].get_array()[:, 2] for kind in ("mean", "spread"))
    np.testing.assert_allclose(mean, at_cores.mean("member"), rtol=1e-5)
    np.testing.assert_allclose(spread, at_cores.std("member", ddof=1), atol=1e-4)
    assert axes["anticyclonic mean"].get_title().startswith("eddies at 150 m, anticyclonic: 2020-06-02")

    of_composite = eddies.eddy.composite(ocean.thetao, size=5).eddy.plot.section(direction="north")
    assert len(of_composite) == 4
    assert eddies.eddy.plot.counts()[0].axes.get_title() == "eddies at 150 m"
    with pytest.raises(InputError, match="several depths"):
        eddies.eddy.plot.section(ocean.thetao.sel(depth=0))
    plt.close("all")


def interrupt(*_):
    raise KeyboardInterrupt


def test_a_run_that_resumes_and_is_appended_to_has_the_same_columns(ocean, command, tmp_path, monkeypatch):
    out = tmp_path / "out"
    for name, days in (("early", [0, 1]), ("late", [2])):
        ocean.isel(time=days).drop_attrs(deep=False).to_netcdf(tmp_path / f"{name}.nc")
    job = (
        "identify",
        tmp_path / "early.nc",
        "--depth",
        150,
        "--radius",
        RADIUS,
        "--measure",
        "thetao",
        "--vertical",
        "-o",
        out,
    )
    with monkeypatch.context() as patch:
        patch.setattr("xeddy.runs.identify.write_products", interrupt)
        assert command(*job)[0] != 0
    with monkeypatch.context() as patch:
        # All was measured before the interruption.
        patch.setattr("xeddy.measurement.vertical.cores_of_level", None)
        assert command(*job, "--resume")[0] == 0
    code, printed = command("identify", tmp_path / "late.nc", "--measure", "u", "-o", out, "--append")
    assert (code, "'measure'" in printed) == (2, True)
    assert command("identify", tmp_path / "late.nc", "-o", out, "--append")[0] == 0

    level = ocean.sel(depth=150)
    expected = level.eddy.track().eddy.measure(level.thetao).eddy.vertical_structure(ocean)
    catalog = xr.open_zarr(out / "catalog.zarr")
    pd.testing.assert_frame_equal(catalog.eddy.to_dataframe(), expected.eddy.to_dataframe())
    xr.testing.assert_equal(catalog.profile_radius, expected.profile_radius.isel(slot=slice(catalog.sizes["slot"])))
    for name, table in (
        ("eddies", expected.eddy.consensus(RADIUS).eddy.to_dataframe()),
        ("histories", expected.eddy.histories(RADIUS)),
    ):
        names = ["core_depth", "bottom_q05", "thetao_anomaly_q95"]
        np.testing.assert_allclose(pd.read_csv(out / f"{name}.csv")[names], table[names], rtol=1e-5)
    assert "The bottom (m): its median" in (out / "report.html").read_text()


def test_a_run_refuses_what_it_cannot_measure(ocean, tmp_path):
    for ds, options, reason in [
        (ocean, {"measure": "salt"}, "Choose from.*'thetao'"),
        (ocean, {"measure": ocean.thetao}, "names variables"),
        (ocean, {"depth": "all"}, "vertical=True"),
        (ocean.sel(depth=0), {"vertical": True}, "several known depths"),
    ]:
        with pytest.raises(InputError, match=reason):
            xeddy.run(ds, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()

"""Datasets of trajectories are read in each of CF's layouts, and in GNOME's."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.io.tables.samples import SAMPLE_TABLE, assert_holds_sample, times_to_the_minute


def test_cf_layouts(tmp_path):
    contiguous = xeddy.open_trajectories(SAMPLE_TABLE)
    indexed = contiguous.drop_vars("rowsize").assign(index=("obs", [0, 0, 1, 1], {"instance_dimension": "trajectory"}))
    padded = {name: (("trajectory", "obs"), contiguous[name].values.reshape(2, 2)) for name in ("lon", "lat", "time")}
    padded = xr.Dataset(padded, {"trajectory": contiguous.id.values}).pad(obs=(0, 1))
    shared_times = SAMPLE_TABLE.set_index(["time", "floe_id"]).to_xarray()
    for number, ds in enumerate((contiguous, indexed.isel(obs=[3, 0, 2, 1]), padded, padded.transpose(), shared_times)):
        ds.to_netcdf(tmp_path / f"{number}.nc")
        for source in (ds, tmp_path / f"{number}.nc"):
            assert_holds_sample(xeddy.open_trajectories(source))
    contiguous.to_zarr(tmp_path / "floes.zarr")
    assert_holds_sample(xeddy.open_trajectories(tmp_path / "floes.zarr"))


def ragged(unwritten=0, **variables):
    """Return two trajectories of five fixes along `obs`, followed by room for `unwritten` more."""

    def padded(values):
        return np.r_[values, [np.nan] * unwritten]

    days = np.tile(np.arange(5.0), 2)
    return xr.Dataset(
        {
            "time": ("obs", padded(days), {"units": "days since 2020-01-01"}),
            "lon": ("obs", padded(10 + days / 10)),
            "lat": ("obs", padded(np.repeat([70.0, 71], 5))),
            **variables,
        }
    )


@pytest.mark.parametrize(
    "ds",
    [
        ragged(3, index=("obs", [0] * 5 + [1] * 5 + [np.nan] * 3, {"instance_dimension": "trajectory"})),
        ragged(rowSize=("trajectory", [5, 5, np.nan], {"sample_dimension": "obs"})),
        xr.Dataset(
            {
                "particle_count": ("time", [2] * 5),
                "id": ("data", np.tile([1, 2], 5)),
                "longitude": ("data", np.repeat(10 + np.arange(5) / 10, 2)),
                "latitude": ("data", np.tile([70.0, 71], 5)),
            },
            {"time": pd.date_range("2020-01-01", periods=5)},
        ),
    ],
)
def test_unwritten_space_and_particles_listed_by_time(ds):
    fixes = xeddy.open_trajectories(ds)
    assert fixes.rowsize.values.tolist() == [5, 5]
    assert fixes.lat.values.tolist() == [70] * 5 + [71] * 5
    assert times_to_the_minute(fixes)[-1] == "2020-01-05T00:00"

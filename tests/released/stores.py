"""Writes small stores from generated data, and the values that the same release reads from them.

Run it once for each release, from a checkout of that release:

    python -m tests.released.stores tests/released/stores_0.1.0.zip

An archive is never written again. `stores_0.1.0.zip` is from commit 75cec0a, in format 1.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xeddy

SHAPE = (8, 9)


def write_stores(folder):
    ensemble = xeddy.tutorial.altimetry(days=3, size=32).eddy.perturb(members=3, length_scale="50 km", seed=0).compute()
    ensemble.to_zarr(folder / "ensemble.zarr")
    catalog = ensemble.eddy.boundaries("ssh_contour", max_eddies=30, vertices=12).eddy.track(linking="overlap")
    catalog.to_zarr(folder / "catalog.zarr")
    catalog.eddy.consensus().to_zarr(folder / "consensus.zarr")

    prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=3)
    prior.to_zarr(folder / "prior.zarr")
    fixes = xeddy.Floes.random(12, seed=1).drift(prior.simulate("5 days", step="3 hours", seed=2), seed=3)
    xeddy.assimilate(fixes, prior).to_zarr(folder / "posterior.zarr")

    # Drifters have no inertia. These come and go, at any hour, and have day numbers for dates.
    often = xeddy.Floes.random(12, seed=4).drift(
        prior.simulate("5 days", step="3 hours", seed=5), step="3 hours", seed=6
    )
    often = often.assign(time=(often.time - often.time.min()) / pd.Timedelta(days=1)).sample(frac=0.15, random_state=0)
    drifters = often[["floe_id", "time", "x_m", "y_m"]]
    xeddy.assimilate(drifters, prior, thickness=0, step="1 day").to_zarr(folder / "drifters.zarr")

    windy = xeddy.tutorial.floes(count=25, days=5).sample(frac=0.75, random_state=0)
    xeddy.assimilate(windy, shortest_wavelength="110 km").to_zarr(folder / "fitted_posterior.zarr")


def arrays_of(prefix, data):
    """A Dataset's or a table's variables, as arrays that need no pickle."""
    names = data.columns if isinstance(data, pd.DataFrame) else data.variables
    arrays = {f"{prefix}.{name}": np.asarray(data[name]) for name in names}
    return {name: values.astype(str) if values.dtype == object else values for name, values in arrays.items()}


def read_ensemble(path):
    ensemble = xeddy.open_ensemble(path)
    return arrays_of("fields", ensemble) | arrays_of(
        "eddies", ensemble.eddy.identify("ssh_contour").eddy.to_dataframe()
    )


def read_catalog(path):
    catalog = xr.open_zarr(path)
    outlines = [feature["geometry"]["coordinates"][0] for feature in catalog.eddy.to_geojson()["features"]]
    agreed = catalog.eddy.consensus().eddy.to_dataframe()[["time", "core_lon", "core_lat", "probability", "radius"]]
    return (
        arrays_of("table", catalog.eddy.to_dataframe())
        | arrays_of("count", catalog.eddy.count().to_dataset())
        | arrays_of("probability", catalog.eddy.probability().to_dataset())
        | arrays_of("consensus", agreed)
        | {"outlines": np.concatenate(outlines)}
    )


def read_consensus(path):
    consensus = xr.open_zarr(path)
    return arrays_of("table", consensus.eddy.to_dataframe()) | arrays_of("count", consensus.eddy.count().to_dataset())


def read_prior(path):
    prior = xeddy.open_prior(path)
    names = ("kx", "ky", "rate", "mean", "variance", "speed", "unresolved_speed", "origin")
    fields = prior.fields(np.sqrt(prior.variance)[None], SHAPE)
    return {name: np.asarray(getattr(prior, name)) for name in names} | arrays_of("fields", fields)


def read_posterior(path):
    posterior = xeddy.open_posterior(path)
    parameters = {name: value for name, value in posterior.attrs.items() if not name.startswith("xeddy_")}
    return (
        {f"attrs.{name}": np.asarray(value) for name, value in parameters.items()}
        | {f"prior.{name}": values for name, values in read_prior(path).items()}
        | arrays_of("fixes", posterior.fixes)
        | arrays_of("mean", posterior.mean(SHAPE))
        | arrays_of("filter", posterior.mean(SHAPE, estimate="filter"))
        | arrays_of("std", posterior.std(SHAPE))
        | arrays_of("okubo_weiss", posterior.expected_okubo_weiss(SHAPE).to_dataset())
        | arrays_of("mean_flow", posterior.mean_flow(SHAPE))
        | arrays_of("mode", posterior.mode(1, -2, members=2, seed=1))
        | arrays_of("sample", posterior.sample(3, seed=0, shape=SHAPE))
    )


READERS = {
    "ensemble": read_ensemble,
    "catalog": read_catalog,
    "consensus": read_consensus,
    "prior": read_prior,
    "posterior": read_posterior,
    "drifters": read_posterior,
    "fitted_posterior": read_posterior,
}


def main(archive):
    if archive.exists():
        raise SystemExit(f"{archive} is a record of a release. Name a new file.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_stores(folder)
        for store, read in READERS.items():
            np.savez(folder / f"{store}.npz", **read(folder / f"{store}.zarr"))
        shutil.make_archive(str(archive.with_suffix("")), "zip", folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

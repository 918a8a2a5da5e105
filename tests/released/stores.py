"""Writes small stores from generated data, and the values that the same release reads from them.

Run it once for each release, from a checkout of that release:

    python -m tests.released.stores tests/released/stores_0.1.0.zip

An archive is never written again. `stores_0.1.0.zip` is from commit 75cec0a, in format 1. `stores_0.2.0.zip` is from
commit f11d04e, whose format 2 adds second-order modes, maps of sea level and the QG smoother's members.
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


def write_stores_of_format_2(folder):
    tracks = xeddy.tutorial.along_track(days=4)
    xeddy.map_sea_level(tracks, region=(-29, -26, 33, 36), resolution=0.25, mask=False).to_zarr(
        folder / "sea_level_posterior.zarr"
    )

    ocean = xeddy.QGOcean(size=24, side="100 km", time_step="90 minutes")
    noise = xr.Dataset({"q": (("layer", "y", "x"), 1e-5 * np.random.default_rng(0).standard_normal((2, 24, 24)))})
    free_run = ocean.run("500 days", restart=ocean.run("1500 days", step="100 days", restart=noise))
    prior = xeddy.calibrate(free_run, max_wavenumber=3, smoothness=2)
    prior.to_zarr(folder / "second_order_prior.zarr")
    currents = ocean.run("4 days", step="3 hours", restart=free_run)
    fixes = xeddy.Floes.random(10, side="100 km", largest="10 km", seed=1).drift(currents, seed=2)
    xeddy.assimilate(fixes, prior).to_zarr(folder / "second_order_posterior.zarr")
    xeddy.assimilate(fixes, prior, dynamics=ocean, members=12, seed=3).to_zarr(folder / "qg_posterior.zarr")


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
    if prior.smoothness == 2:
        names += ("drive_rate", "noise")
    fields = prior.fields(np.sqrt(prior.variance)[None], SHAPE)
    return {name: np.asarray(getattr(prior, name)) for name in names} | arrays_of("fields", fields)


def parameters_of(posterior):
    return {
        f"attrs.{name}": np.asarray(value) for name, value in posterior.attrs.items() if not name.startswith("xeddy_")
    }


def read_posterior(path):
    posterior = xeddy.open_posterior(path)
    return (
        parameters_of(posterior)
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


def read_sea_level_posterior(path):
    posterior = xeddy.open_posterior(path)
    return (
        parameters_of(posterior)
        | arrays_of("covariance", posterior.covariance)
        | arrays_of("fixes", posterior.fixes)
        | arrays_of("mean", posterior.mean())
        | arrays_of("std", posterior.std())
        | arrays_of("sample", posterior.sample(3, seed=0))
    )


READERS = {
    "ensemble": read_ensemble,
    "catalog": read_catalog,
    "consensus": read_consensus,
    "prior": read_prior,
    "posterior": read_posterior,
    "drifters": read_posterior,
    "fitted_posterior": read_posterior,
    "second_order_prior": read_prior,
    "second_order_posterior": read_posterior,
    "qg_posterior": read_posterior,
    "sea_level_posterior": read_sea_level_posterior,
}


def main(archive):
    if archive.exists():
        raise SystemExit(f"{archive} is a record of a release. Name a new file.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_stores(folder)
        write_stores_of_format_2(folder)
        for store, read in READERS.items():
            np.savez(folder / f"{store}.npz", **read(folder / f"{store}.zarr"))
        shutil.make_archive(str(archive.with_suffix("")), "zip", folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

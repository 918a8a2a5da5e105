"""What `measure` and `vertical_structure` cost beside the detection, and what real files give."""

import tempfile
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import xeddy
from benchmarks.measure import Result, real_data, times_in_turns, turbulence
from benchmarks.processes import run_python

MEMBERS, DAYS = 2, 8
CELLS = 384
FEW_LEVELS, MANY_LEVELS = 5, 50
DEEPEST = 2000.0

STORE_STRUCTURE = """
import sys, xeddy
ocean = xeddy.open_ensemble(sys.argv[1], depth="all")
ocean.sel(depth=0).eddy.track().eddy.vertical_structure(ocean).to_zarr(sys.argv[2], mode="w", consolidated=False)
"""


def write_column(path: Path, levels: int) -> Path:
    """Turbulence that weakens and turns into another flow with depth, with a chunk for each level of each member."""
    upper, lower = (turbulence(MEMBERS, DAYS, CELLS, seed) for seed in (0, 1))
    for level, depth in enumerate(np.linspace(0, DEEPEST, levels)):
        mixed = np.float32(np.exp(-depth / 600)) * upper + np.float32(0.05) * lower
        for name in ("u", "v"):
            mixed[name].attrs = upper[name].attrs
        mixed = mixed.expand_dims(depth=[depth], axis=2).chunk(member=1)
        mixed["depth"].attrs = {"units": "m", "positive": "down"}
        mixed.to_zarr(path, append_dim="depth" if level else None, consolidated=False)
    return path


def cost_of_measuring() -> list[Result]:
    """Both sides start from fields in memory, so no reading is in either."""
    heights = xeddy.open_ensemble(next(real_data().glob("global-2019/nrt_*.nc")))
    ensemble = heights.eddy.perturb("1 cm", members=8, seed=0).compute()
    results = []
    for method in ("okubo_weiss", "ssh_contour"):
        for shapes, find in (("circles", ensemble.eddy.identify), ("outlines", ensemble.eddy.boundaries)):
            eddies = find(method, max_eddies=30_000)
            measuring, detection = times_in_turns(
                lambda: eddies.eddy.measure(ensemble.ssh),  # noqa: B023
                lambda: find(method, max_eddies=30_000),  # noqa: B023
                turns=3,
            )
            name = f"measure over the detection, {method}, {shapes}"
            results.append(Result(name, measuring / detection, "<= 1", f"{measuring:.2f} s for 8 global frames"))
    return results


def cost_of_vertical_structure(folder: Path) -> list[Result]:
    stores = [write_column(folder / f"{levels}.zarr", levels) for levels in (FEW_LEVELS, MANY_LEVELS)]
    ocean = xeddy.open_ensemble(stores[1], depth="all")
    eddies = ocean.sel(depth=0).eddy.identify().compute()

    def detect_on_every_level() -> None:
        # Only the counts are kept, so that the baseline pays nothing for holding fifty catalogs.
        dask.compute([ocean.sel(depth=depth).eddy.identify().eddy.count() for depth in ocean.depth])

    following, detection = times_in_turns(
        lambda: eddies.eddy.vertical_structure(ocean).compute(), detect_on_every_level, turns=3
    )
    few, many = (run_python("-c", STORE_STRUCTURE, store, folder / "eddies.zarr").peak for store in stores)
    return [
        Result("vertical_structure over detecting on every level", following / detection, "<= 1", f"{following:.1f} s"),
        Result("its peak memory, 50 levels over 5", many / few, "<= 1.5", f"{many:.2f} GB and {few:.2f} GB"),
    ]


def on_real_files() -> list[Result]:
    results = []
    for folder in ("nemo", "roms"):
        ocean = xeddy.open_ensemble(real_data() / folder, depth="all").compute()
        table = ocean.isel(depth=0).eddy.identify().eddy.vertical_structure(ocean).eddy.to_dataframe()
        detail = f"of {len(table)} eddies, {table.bottom_censored.mean():.0%} meet the seabed"
        results.append(Result(f"{folder}: median bottom, m", table.bottom.median(), "", detail))

    (height,), (temperature,) = (real_data().glob(f"black-sea/{name}*.nc") for name in ("dt_", "2016"))
    eddies = xeddy.open_ensemble(height).eddy.boundaries("ssh_contour")
    table = eddies.eddy.measure(xr.open_dataset(temperature).analysed_sst).eddy.to_dataframe()
    for polarity, name in ((1, "cyclones"), (-1, "anticyclones")):
        anomaly = table.analysed_sst_anomaly[table.polarity == polarity]
        detail = f"standard error {anomaly.sem():.2f}, of {len(anomaly)}"
        results.append(Result(f"Black Sea: mean anomaly of temperature in {name}, K", anomaly.mean(), "", detail))

    eddies = xeddy.open_ensemble(real_data() / "med-2018").eddy.perturb("err", members=20, seed=0)
    eddies = eddies.eddy.boundaries("ssh_contour", max_eddies=400).eddy.track().compute()
    fixes = eddies.eddy.colocate(real_data() / "drifters-med-2018" / "gdp.csv").dropna(subset="p_cyclone")
    inside = fixes[np.maximum(fixes.p_cyclone, fixes.p_anticyclone) > 0.5]
    detail = f"of {len(fixes)} fixes, in {inside.eddy_id.nunique()} eddies"
    return [*results, Result("Mediterranean drifters: share inside an eddy", len(inside) / len(fixes), "", detail)]


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        return [*cost_of_vertical_structure(Path(folder)), *cost_of_measuring(), *on_real_files()]

"""`SSHContour` against py-eddy-tracker's atlases, and against py-eddy-tracker itself."""

import os
import subprocess
import tempfile
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

import xeddy
from benchmarks.measure import Result, Skipped, best_time, real_data
from xeddy.core.earth import earth_centred

GLOBAL_DAY = "global-2019/nrt_global_allsat_phy_l4_20190223_20190226.nc"
STRONG = 0.02


def nearest(eddies: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """For each eddy the nearest of `others` at its time and of its polarity, with the `distance`."""
    others_by_frame = dict(list(others.groupby(["time", "polarity"])))
    parts = []
    for key, wanted in eddies.groupby(["time", "polarity"]):
        candidates = others_by_frame[key]
        tree = KDTree(earth_centred(candidates.core_lon.values, candidates.core_lat.values))
        distance, index = tree.query(earth_centred(wanted.core_lon.values, wanted.core_lat.values))
        parts.append(candidates.iloc[index].assign(distance=distance).set_axis(wanted.index))
    return pd.concat(parts).loc[eddies.index]


def agreement(ours: pd.DataFrame, atlas: pd.DataFrame) -> dict[str, float]:
    """The shares of strong eddies that have a partner within the atlas's speed radius, and the partners' ratios."""
    strong = atlas[atlas.amplitude >= STRONG]
    partners, back = nearest(strong, ours), nearest(ours[ours.amplitude >= STRONG], atlas)
    matched = partners.distance <= strong.speed_radius
    names = [name for name in ("amplitude", "radius", "speed_radius", "mean_speed") if name in atlas]
    everything = nearest(ours, atlas)
    return {
        "found": matched.mean(),
        "confirmed": (back.distance <= back.speed_radius).mean(),
        "confirmed, of any amplitude": (everything.distance <= everything.speed_radius).mean(),
        **{name: (partners[name] / strong[name])[matched].median() for name in names},
    }


def global_day(data: Path) -> dict[str, float]:
    ours = xeddy.open_ensemble(data / GLOBAL_DAY).eddy.identify("ssh_contour").eddy.to_dataframe()
    return agreement(ours, xeddy.open_atlas(data / "global-2019/*yclonic*.nc").eddy.to_dataframe())


def mediterranean(data: Path) -> tuple[dict[str, float], str]:
    atlas = pd.read_csv(data / "med-2005/atlas.csv", parse_dates=["time"])
    atlas = atlas.rename(columns=lambda name: name.removesuffix("_m")).rename(
        columns={"longitude": "core_lon", "latitude": "core_lat"}
    )
    atlas["polarity"] = np.where(atlas.polarity == "cyclonic", 1, -1)
    catalog = xeddy.open_ensemble(data / "med-2005/*.nc").eddy.boundaries("ssh_contour", max_eddies=400).compute()
    tables = {"atlas": atlas, "by distance": catalog.eddy.track().eddy.to_dataframe()}
    tables["by overlap, max_gap=3"] = catalog.eddy.track(linking="overlap", max_gap=3).eddy.to_dataframe()
    lifetimes = []
    for name, table in tables.items():
        spans = table.groupby(["polarity", "track"]).time.agg(lambda time: (time.max() - time.min()).days)
        lasting = spans[spans >= 10]
        lifetimes.append(
            f"{name}: {len(spans)} tracks, {len(lasting)} of 10+ days (median {lasting.median():.0f}), "
            f"{(spans >= 30).sum()} of 30+"
        )
    return agreement(tables["by distance"], atlas), "; ".join(lifetimes)


def run_peer(job: str, path: Path | str) -> str:
    """The last line that a job of `py_eddy_tracker_peer` prints."""
    if "XEDDY_PEER_PYTHON" not in os.environ:
        raise Skipped("XEDDY_PEER_PYTHON is unset")
    command = [os.environ["XEDDY_PEER_PYTHON"], Path(__file__).with_name("py_eddy_tracker_peer.py"), job, path]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    done = subprocess.run(command, env=os.environ | threads, check=True, capture_output=True, text=True)
    return done.stdout.strip().rpartition("\n")[2]


def against_py_eddy_tracker(data: Path) -> list[Result]:
    theirs = float(run_peer("time", data / GLOBAL_DAY))
    ds = xr.load_dataset(data / GLOBAL_DAY)[["adt"]]
    with dask.config.set(scheduler="synchronous"):
        ours = best_time(lambda: ds.eddy.boundaries("ssh_contour"))
    tracks = xeddy.open_ensemble(data / "med-2018").eddy.track("ssh_contour", linking="overlap", max_gap=1).compute()
    with tempfile.TemporaryDirectory() as folder:
        tracks.eddy.to_atlas(folder)
        run_peer("load", folder)
        loaded = pd.read_csv(Path(folder, "loaded.csv"), parse_dates=["time"]).query("not interpolated")
    table = tracks.eddy.to_dataframe()
    partners = nearest(table, loaded)
    same = (partners.distance < 50) & (abs(partners.radius - table.radius) <= 25.1) & (len(loaded) == len(table))
    return [
        Result(
            "SSHContour, speed over py-eddy-tracker", theirs / ours, ">= 30", f"{ours:.2f} s against {theirs:.0f} s"
        ),
        Result("exported eddies that py-eddy-tracker reads rightly", same.mean(), "1", f"of {len(table)}"),
    ]


def run() -> list[Result]:
    data = real_data()
    mediterranean_shares, lifetimes = mediterranean(data)
    results = [Result("med-2005 lifetimes", np.nan, "", lifetimes)]
    for name, shares in (("global-2019", global_day(data)), ("med-2005", mediterranean_shares)):
        detail = ", ".join(f"{key} {value:.3f}" for key, value in list(shares.items())[1:])
        results.append(Result(f"{name}, share of the atlas's strong eddies found", shares["found"], ">= 0.9", detail))
    try:
        return results + against_py_eddy_tracker(data)
    except Skipped as reason:
        return [*results, Result("SSHContour, speed over py-eddy-tracker", np.nan, ">= 30", f"skipped: {reason}")]

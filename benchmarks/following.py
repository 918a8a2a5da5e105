"""Histories against an atlas, currents against heights, and what colocating and appending cost."""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xeddy
from benchmarks.measure import Result, best_time, one_time, real_data
from xeddy.cli import main
from xeddy.core.earth import earth_centred

MEMBERS, ERROR, POINTS = 20, "1 cm", 1_000_000
SHORTEST_TRACK, LEAST_AMPLITUDE = 30, 0.02


def nearest_within(wanted: pd.DataFrame, found: pd.DataFrame, reach: pd.Series) -> pd.Series:
    """For each wanted core, the row of the nearest one found at its time and of its polarity, or -1."""
    rows = pd.Series(-1, wanted.index)
    for (time, polarity), cores in wanted.groupby(["time", "polarity"]):
        candidates = found[(found["time"] == time) & (found["polarity"] == polarity)]
        points = earth_centred(cores["core_lon"].to_numpy(), cores["core_lat"].to_numpy())
        others = earth_centred(candidates["core_lon"].to_numpy(), candidates["core_lat"].to_numpy())
        distance = np.linalg.norm(points[:, None] - others, axis=-1)
        is_near = distance.min(axis=1) <= reach[cores.index]
        rows[cores.index] = np.where(is_near, candidates.index[distance.argmin(axis=1)], -1)
    return rows


def atlas_tracks_found(tracks: xr.Dataset) -> tuple[float, int]:
    """The share of the atlas's long tracks that have one eddy_id within their speed radius on most of their days."""
    atlas = pd.read_csv(real_data() / "med-2005" / "atlas.csv", parse_dates=["time"])
    atlas = atlas.rename(columns={"longitude": "core_lon", "latitude": "core_lat"})
    atlas["polarity"] = np.where(atlas["polarity"] == "cyclonic", 1, -1)
    atlas = atlas[atlas.groupby(["polarity", "track"])["time"].transform("size") >= SHORTEST_TRACK]
    agreed = tracks.eddy.consensus().eddy.to_dataframe()
    atlas["eddy_id"] = agreed["eddy_id"].reindex(nearest_within(atlas, agreed, atlas["speed_radius_m"])).to_numpy()
    shares = atlas.groupby(["polarity", "track"])["eddy_id"].agg(lambda ids: ids.value_counts().max() / len(ids))
    return float((shares > 0.5).mean()), len(shares)


def on_med_2005() -> list[Result]:
    ds, results = xeddy.open_ensemble(real_data() / "med-2005" / "*.nc"), []
    ds.isel(time=[0]).eddy.perturb(ERROR, members=2, seed=0).eddy.track("ssh_contour").compute()
    for error, seed in (("2 cm", 0), (ERROR, 2), (ERROR, 1), (ERROR, 0)):
        fields, found = ds.eddy.perturb(error, members=MEMBERS, seed=seed)[["ssh"]].compute(), []
        detection = one_time(lambda: found.append(fields.eddy.identify("ssh_contour", max_eddies=400)))  # noqa: B023
        tracks = found[0].eddy.track()
        share, count = atlas_tracks_found(tracks)
        results.append(
            Result(f"atlas's long tracks under one id, error {error}, seed {seed}", share, ">= 0.8", f"of {count}")
        )
    rng = np.random.default_rng(0)
    row, column = (
        index[rng.integers(index.size, size=POINTS)] for index in np.nonzero(np.isfinite(ds.ssh[0, 0].values))
    )
    points = pd.DataFrame(
        {"time": rng.choice(ds.time.values, POINTS), "lon": ds.lon.values[column], "lat": ds.lat.values[row]}
    )
    seconds = best_time(lambda: tracks.eddy.colocate(points), repeats=1)
    return [*results, Result("a million points, over the detection", seconds / detection, "<= 1", f"{seconds:.1f} s")]


def on_med_2018() -> Result:
    ds = xeddy.open_ensemble(real_data() / "med-2018")
    heights = xeddy.open_ensemble(real_data() / "med-2018", ssh="adt").eddy.identify("ssh_contour").eddy.to_dataframe()
    heights = heights[heights["amplitude"] >= LEAST_AMPLITUDE]
    currents = ds[["u", "v"]].eddy.identify("ssh_contour").eddy.to_dataframe()
    rows = nearest_within(heights, currents, heights["radius"] / 2)
    ratio = np.median(currents["amplitude"][rows[rows >= 0]].to_numpy() / heights["amplitude"][rows >= 0].to_numpy())
    detail = f"of {len(heights)}; the amplitudes' median ratio is {ratio:.2f}"
    return Result("height eddies of 2 cm that the currents give", float((rows >= 0).mean()), ">= 0.9", detail)


def appending() -> list[Result]:
    def identify(folder: Path, *options: str) -> None:
        files = real_data() / "med-2005" / "*.nc"
        usual = ["--perturb", ERROR, "--members", str(MEMBERS), "--method", "ssh_contour"]
        with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
            main(["identify", str(files), *usual, "-o", str(folder), *options])

    with tempfile.TemporaryDirectory() as temporary:
        short, long, whole = (Path(temporary, name) for name in ("short", "long", "whole"))
        identify(short, "--start", "2005-06-21", "--end", "2005-06-29")
        identify(long, "--end", "2005-06-29")
        afresh = one_time(lambda: identify(whole))
        few = one_time(lambda: identify(short, "--start", "2005-06-30", "--append"))
        many = one_time(lambda: identify(long, "--start", "2005-06-30", "--append"))
        stores, tables = ("catalog.zarr", "probability.zarr"), ("eddies.csv", "histories.csv")
        is_equal = all(xr.open_zarr(long / name).equals(xr.open_zarr(whole / name)) for name in stores)
        is_equal &= all((long / name).read_text() == (whole / name).read_text() for name in tables)
    return [
        Result("90 days and one more equal 91 at once", float(is_equal), "1", ""),
        Result("appending a day to 90, over to 9", many / few, "", f"{many:.1f} s and {few:.1f} s"),
        Result("appending a day to 90, over running all 91", many / afresh, "", f"{afresh:.0f} s"),
    ]


def run() -> list[Result]:
    return [*on_med_2005(), on_med_2018(), *appending()]

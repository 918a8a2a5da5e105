"""Withheld real floes, and the floes' own rotation as a check on the vorticity."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

import xeddy
from benchmarks.interpolation import withheld_error
from benchmarks.measure import Result, real_data
from xeddy.estimation.validation import one_day_steps, skill

FRAM = {"region": ("600 km", "1000 km", "-1250 km", "-850 km"), "start": "2020-04-05", "end": "2020-05-05"}
BEAUFORT = {"region": ("300 km", "700 km", "1450 km", "1850 km")}
CASES = {"floes-fram/floe_tracker_interp_2020.csv": FRAM, "floes-beaufort/library.csv": BEAUFORT}
# Eddies too weak to matter. The drift, the mean flow, the wind and the noise are fitted as before.
NO_EDDIES = {"speed": "1 m/day", "shortest_wavelength": "150 km"}


def rotation() -> Result:
    path = real_data() / "floes-fram/ift_interp_floe_trajectories_2020.csv"
    mean = xeddy.assimilate(path, **FRAM).mean()
    floes = pd.read_csv(path, parse_dates=["datetime"]).dropna(subset="zeta")
    x, y = pyproj.Proj(pyproj.CRS.from_cf(mean.crs.attrs))(floes.longitude, floes.latitude)
    at = {name: xr.DataArray(np.asarray(values)) for name, values in (("x", x), ("y", y), ("time", floes.datetime))}
    spin = pd.Series(mean.eddy.vorticity().interp(at).values * 86400 / 2, floes.index)
    seen = mean.spread_ratio.interp(at).values < 0.7
    detail = (
        f"{spin.notna().sum()} fixes; rank correlation {spin.corr(floes.zeta, 'spearman'):.2f}; "
        f"{spin[seen].corr(floes.zeta):.2f} for the {seen.sum()} where the spread ratio is under 0.7"
    )
    return Result("floes' rotation and half the vorticity, correlation", spin.corr(floes.zeta), "", detail)


def run() -> list[Result]:
    results = []
    for name, selection in CASES.items():
        path = real_data() / name
        for label, options in (("xeddy", {}), ("xeddy with its eddies switched off", NO_EDDIES)):
            found = skill(one_day_steps(xeddy.cross_validate(path, **selection, **options)))
            detail = (
                f"{found['steps']} steps of {found['displacement'] / 1e3:.1f} km; "
                f"90% intervals cover {found['coverage']:.1%}"
            )
            results.append(Result(f"{name}, one-day error in km of {label}", found["error"] / 1e3, "", detail))
        baseline = withheld_error(path, selection) / 1e3
        results.append(Result(f"{name}, one-day error in km of tuned optimal interpolation", baseline, "", ""))
    return [*results, rotation()]

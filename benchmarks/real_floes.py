"""Withheld real floes, and the floes' own rotation as a check on the vorticity."""

import pandas as pd
import pyproj
import xarray as xr

import xeddy
from benchmarks.interpolation import withheld_error
from benchmarks.measure import Result, real_data
from xeddy.core.units import DAY
from xeddy.estimation.validation import one_day_steps, skill

FRAM = {"region": ("600 km", "1000 km", "-1250 km", "-850 km"), "start": "2020-04-05", "end": "2020-05-05"}
BEAUFORT = {"region": ("300 km", "700 km", "1450 km", "1850 km")}
CASES = {"floes-fram/floe_tracker_interp_2020.csv": FRAM, "floes-beaufort/library.csv": BEAUFORT}
# These options make the eddies too weak to matter. The drift, the mean flow, the wind and the noise are still fitted.
NO_EDDIES = {"speed": "1 m/day", "shortest_wavelength": "150 km"}


def rotation() -> Result:
    """Return the correlation of the floes' measured spin with half the vorticity estimated from their positions."""
    path = real_data() / "floes-fram/ift_interp_floe_trajectories_2020.csv"
    mean = xeddy.assimilate(path, **FRAM).mean()
    floes = pd.read_csv(path, parse_dates=["datetime"]).dropna(subset="zeta")
    x, y = pyproj.Proj(pyproj.CRS.from_cf(mean.crs.attrs))(floes.longitude.to_numpy(), floes.latitude.to_numpy())
    at_fixes = {"x": xr.DataArray(x), "y": xr.DataArray(y), "time": xr.DataArray(floes.datetime.to_numpy())}
    spin = pd.Series(mean.eddy.vorticity().interp(at_fixes).values * DAY / 2, floes.index)
    is_well_observed = mean.spread_ratio.interp(at_fixes).values < 0.7
    detail = (
        f"{spin.notna().sum()} fixes; rank correlation {spin.corr(floes.zeta, 'spearman'):.2f}; "
        f"{spin[is_well_observed].corr(floes.zeta):.2f} for the {is_well_observed.sum()} "
        "where the spread ratio is under 0.7"
    )
    return Result("floes' rotation and half the vorticity, correlation", spin.corr(floes.zeta), "", detail)


def run() -> list[Result]:
    """Predict withheld floes with xeddy, with xeddy without eddies, and with optimal interpolation."""
    results = []
    for name, selection in CASES.items():
        path = real_data() / name
        for label, options in (("xeddy", {}), ("xeddy with its eddies switched off", NO_EDDIES)):
            scores = skill(one_day_steps(xeddy.cross_validate(path, **selection, **options)))
            detail = (
                f"{scores['steps']} steps of {scores['displacement'] / 1e3:.1f} km; "
                f"90% intervals cover {scores['coverage']:.1%}"
            )
            results.append(Result(f"{name}, one-day error in km of {label}", scores["error"] / 1e3, "", detail))
        baseline = withheld_error(path, selection) / 1e3
        results.append(Result(f"{name}, one-day error in km of tuned optimal interpolation", baseline, "", ""))
    return [*results, rotation()]

"""FTLE of the double gyre, against NumbaCS."""

import dask
import numba
import numpy as np
import xarray as xr

import xeddy  # noqa: F401  (adds the accessor)
from benchmarks.measure import Result, Skipped, times_in_turns

DURATION = 10.0


def run() -> list[Result]:
    try:
        from numbacs.diagnostics import ftle_grid_2D
        from numbacs.flows import get_flow_2D, get_interp_arrays_2D
        from numbacs.integration import flowmap_grid_2D
    except ImportError as error:
        raise Skipped("numbacs is not installed") from error

    t, y, x = np.linspace(0, DURATION, 101), np.linspace(0, 1, 101), np.linspace(0, 2, 201)
    swing, across = 0.25 * np.sin(np.pi * t / 5)[:, None, None], np.pi * y[:, None]
    f = np.pi * (swing * x**2 + (1 - 2 * swing) * x)
    u, v = (
        -0.1 * np.pi * np.sin(f) * np.cos(across),
        0.1 * np.pi * np.cos(f) * np.sin(across) * (2 * swing * (x - 1) + 1),
    )
    ds = xr.Dataset(
        {name: (("time", "y", "x"), field, {"units": "m/s"}) for name, field in zip("uv", (u, v))},
        {
            name: (name, values, {"units": unit})
            for name, values, unit in (("time", t, "s"), ("y", y, "m"), ("x", x, "m"))
        },
    )
    # The compiled flow holds only the addresses of these arrays, so they must stay referenced.
    splines = get_interp_arrays_2D(t, x, y, *(np.ascontiguousarray(field.swapaxes(1, 2)) for field in (u, v)))
    flow = get_flow_2D(*splines)

    def theirs() -> np.ndarray:
        return ftle_grid_2D(flowmap_grid_2D(flow, 0.0, DURATION, x, y, np.array([1.0])), DURATION, x[1], y[1]).T

    def ours() -> np.ndarray:
        return ds.eddy.ftle(DURATION)[0].values

    numba.set_num_threads(1)
    with dask.config.set(scheduler="synchronous"):
        seconds = times_in_turns(ours, theirs, turns=9)
    ftle = np.maximum(ours(), 0)[2:-2, 2:-2]
    peer = theirs()[2:-2, 2:-2]
    difference = np.nanmean(abs(ftle - peer)) / peer.mean()
    return [
        Result(
            "double-gyre FTLE, mean difference from NumbaCS over its mean",
            difference,
            "small",
            f"{np.isfinite(ftle).mean():.1%} of points",
        ),
        Result(
            "double-gyre FTLE, speed over NumbaCS on the same grid",
            seconds[1] / seconds[0],
            "> 1",
            f"{seconds[0]:.2f} s against {seconds[1]:.2f} s",
        ),
    ]

"""`identify` against the usual recipe, and `track` against just reading."""

import tempfile

import dask
import numpy as np
import xarray as xr
from scipy import ndimage

import xeddy
from benchmarks.measure import Result, best_time, times_in_turns, turbulence
from xeddy.core import blocks
from xeddy.io.exchange.writing import write_zarr


def usual_recipe(u: np.ndarray, v: np.ndarray, step: float) -> object:
    (uy, ux), (vy, vx) = np.gradient(u, step), np.gradient(v, step)
    okubo_weiss = (ux - vy) ** 2 + (vx + uy) ** 2 - (vx - uy) ** 2
    level = 0.2 * okubo_weiss.std()
    is_inside = okubo_weiss < -level
    cores = np.nonzero(is_inside & (okubo_weiss == ndimage.minimum_filter(okubo_weiss, 3, mode="wrap")))
    labels = ndimage.label(is_inside)[0]
    return cores, np.bincount(labels.ravel())[labels[cores]] * step**2


def identify() -> Result:
    ds = turbulence(10, 100)
    frames = list(zip(ds.u.values[0], ds.v.values[0]))
    usual = best_time(lambda: [usual_recipe(u, v, float(ds.x[1])) for u, v in frames]) / len(frames)
    with dask.config.set(scheduler="synchronous"):
        ours = best_time(ds.eddy.identify) / 1000
    detail = f"{ours * 1e3:.3f} ms against {usual * 1e3:.2f} ms a frame"
    return Result("identify, speed over NumPy and scipy.ndimage", usual / ours, "", detail)


def computed_and_dropped(ds: xr.Dataset) -> None:
    """Compute every chunk of every variable, and gather none."""
    arrays = [variable.data for variable in ds.variables.values() if variable.chunks]
    dask.compute(
        *(
            a.map_blocks(lambda block: np.zeros((1,) * block.ndim), chunks=(1,) * a.ndim, meta=blocks.meta_like(a))
            for a in arrays
        )
    )


def track() -> list[Result]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        write_zarr(turbulence(100, 100).chunk(member=1), folder, mode="w")
        for manner, finish in (("streamed", computed_and_dropped), ("into memory", xr.Dataset.compute)):
            reading, tracking = times_in_turns(
                lambda finish=finish: finish(xr.open_zarr(folder)),
                lambda finish=finish: finish(xeddy.open_ensemble(folder).eddy.track()),
            )
            detail = f"{tracking:.2f} s against {reading:.2f} s"
            results.append(
                Result(f"track from Zarr, time over reading (both {manner})", tracking / reading, "<= 1.8", detail)
            )
    return results


def run() -> list[Result]:
    return [identify(), *track()]

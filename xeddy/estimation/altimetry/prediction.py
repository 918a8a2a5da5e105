"""What a map says that a satellite would have measured."""

from functools import partial

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, times
from xeddy.errors import InputError
from xeddy.estimation.altimetry import kriging, terms
from xeddy.estimation.altimetry.model import SeaLevelModel
from xeddy.estimation.altimetry.tiles import Tile

_POINTS_PER_TASK = 5000


def predict_heights(model: SeaLevelModel, table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """`table` has a `height` of that `kind`. The map lasts from half a step before its times to one after them."""
    area = model.area
    if kind != model.kind and area.mdt is None:
        raise InputError(
            f"The map is of '{model.kind}' and these tracks hold '{kind}'. Give the same kind, or map with mdt=."
        )
    lon, lat = (np.nan_to_num(table[name].to_numpy()) for name in ("lon", "lat"))
    seconds = times.in_seconds(xr.Variable("obs", table["time"].to_numpy()))
    row, column, is_mapped = area.cells_of(lon, lat)
    step = (seconds - area.seconds[0]) / area.step
    inside = np.flatnonzero(
        is_mapped & table[["lon", "lat"]].notna().all(axis=1).to_numpy() & (step >= -0.5) & (step < area.seconds.size)
    )
    step = np.minimum(np.rint(step[inside]), area.seconds.size - 1).astype(int)

    mean, variance = np.full((2, len(table)), np.nan)
    if inside.size:
        cells = row[inside], column[inside]
        mean[inside], variance[inside] = _blend_tiles(model, lon[inside], lat[inside], seconds[inside], cells, step)
        weights = terms.region_weights(model, lon[inside], lat[inside])
        variance[inside] += terms.local_std(model, weights, "pass_error", "pass_bias", "noise") ** 2
    usual_noise = np.sqrt(np.mean(np.square(list(model.white_noise.values()))))
    variance += table["satellite"].map(model.white_noise).to_numpy(float, na_value=usual_noise) ** 2
    mean += model.offset + (area.mdt_at(lon, lat) if kind == "adt" and area.mdt is not None else 0)
    return table.rename(columns={"height": "observed"}).assign(predicted=mean, std=np.sqrt(variance))


def _blend_tiles(
    model: SeaLevelModel,
    lon: np.ndarray,
    lat: np.ndarray,
    seconds: np.ndarray,
    cells: tuple[np.ndarray, np.ndarray],
    step: np.ndarray,
) -> np.ndarray:
    """(2, point): mean and variance, with the weights that the tiles have at each point's cell and step."""
    area, shared, tasks, shares = model.area, blocks.share(model), [], []
    for patch in model.patches:
        on_map, (rows, columns, weights) = np.zeros(area.grid.shape, np.float32), patch.cells(area)
        on_map[rows, columns] = weights / model.patch_weight[rows, columns]
        near = np.flatnonzero(on_map[cells])
        for window in model.windows:
            in_time, (steps, weights) = np.zeros(area.seconds.size), window.reach(area.seconds.size)
            in_time[steps] = weights / model.window_weight[steps]
            within = near[in_time[step[near]] > 0]
            for start in range(0, within.size, _POINTS_PER_TASK):
                own = within[start : start + _POINTS_PER_TASK]
                task = partial(
                    kriging.predict_points, tile=Tile(patch, window), lon=lon[own], lat=lat[own], seconds=seconds[own]
                )
                tasks.append(dask.delayed(task)(shared))
                shares.append((own, on_map[cells[0][own], cells[1][own]] * in_time[step[own]]))
    result = np.zeros((2, lon.size))
    for (own, share), values in zip(shares, dask.compute(*tasks)):
        result[:, own] += share * values
    return result

"""Predicts the heights that a satellite would have measured, with their uncertainty, from a fitted map."""

from functools import partial

import dask
import numpy as np
import pandas as pd

from xeddy.core import blocks
from xeddy.errors import InputError
from xeddy.estimation.altimetry import components, kriging
from xeddy.estimation.altimetry.kriging import KrigingTargets
from xeddy.estimation.altimetry.model import SeaLevelModel
from xeddy.estimation.altimetry.observations import seconds_of
from xeddy.estimation.altimetry.tiles import Tile

_POINTS_PER_TASK = 5000


def predict_heights(model: SeaLevelModel, table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Return `table` with its "height" renamed "observed", and with the columns "predicted" and "std" in metres.

    `kind` says whether the heights are "sla" (an anomaly) or "adt" (above the geoid). The standard deviation is that of
    one measurement, so it holds the satellite's errors too. A row gets NaN if it is off the map's water, more than half
    a step before the map's first time, or a step or more after its last.
    """
    area = model.area
    if kind != model.kind and area.mdt is None:
        raise InputError(
            f"The map is of '{model.kind}' and these tracks hold '{kind}'. Give the same kind, or map with mdt=."
        )
    has_place = table[["lon", "lat"]].notna().all(axis=1).to_numpy()
    lon = np.nan_to_num(table["lon"].to_numpy())
    lat = np.nan_to_num(table["lat"].to_numpy())
    seconds = seconds_of(table)
    fractional_step = (seconds - area.seconds[0]) / area.step
    is_during_map = (fractional_step >= -0.5) & (fractional_step < area.seconds.size)
    inside = np.flatnonzero(has_place & is_during_map & area.is_on_water(lon, lat))

    mean = np.full(len(table), np.nan)
    variance = np.full(len(table), np.nan)
    if inside.size:
        points = KrigingTargets(lon[inside], lat[inside], seconds[inside])
        nearest_step = np.minimum(np.rint(fractional_step[inside]), area.seconds.size - 1).astype(int)
        mean[inside], variance[inside] = _krige_points(model, points, nearest_step)
        weights = components.region_weights(model, points.lon, points.lat)
        variance[inside] += components.local_std(model, weights, "pass_error", "pass_bias", "noise") ** 2

    # A satellite that the map has not seen gets the root mean square of the others' noise.
    usual_noise = np.sqrt(np.mean(np.square(list(model.white_noise.values()))))
    variance += table["satellite"].map(model.white_noise).to_numpy(float, na_value=usual_noise) ** 2
    if kind == "adt" and area.mdt is not None:
        mean += model.offset + area.mdt_at(lon, lat)
    else:
        mean += model.offset
    return table.rename(columns={"height": "observed"}).assign(predicted=mean, std=np.sqrt(variance))


def _krige_points(model: SeaLevelModel, points: KrigingTargets, nearest_step: np.ndarray) -> np.ndarray:
    """Return the posterior mean and variance of the anomaly at scattered points, as (2, point).

    Each point is kriged in every tile (see `tiles`) that covers it. The results are blended with the shares that those
    tiles have in the map, at the point's nearest cell of water and at the map's time with the index `nearest_step`.
    """
    area = model.area
    shared_model = blocks.as_graph_node(model)
    nearest_cell = area.nearest_water_cell(points.lon, points.lat)
    tasks = []
    points_and_shares = []
    for patch in model.patches:
        rows, columns, shares = model.patch_shares(patch)
        share_by_cell = np.zeros(area.grid.shape, np.float32)
        share_by_cell[rows, columns] = shares
        space_share = share_by_cell[nearest_cell]
        in_patch = np.flatnonzero(space_share)
        for window in model.windows:
            steps, shares = model.window_shares(window)
            share_by_step = np.zeros(area.seconds.size)
            share_by_step[steps] = shares
            in_tile = in_patch[share_by_step[nearest_step[in_patch]] > 0]
            for start in range(0, in_tile.size, _POINTS_PER_TASK):
                batch = in_tile[start : start + _POINTS_PER_TASK]
                targets = KrigingTargets(points.lon[batch], points.lat[batch], points.seconds[batch])
                task = partial(kriging.predict_points, tile=Tile(patch, window), points=targets)
                tasks.append(dask.delayed(task)(shared_model))
                points_and_shares.append((batch, space_share[batch] * share_by_step[nearest_step[batch]]))

    blended = np.zeros((2, points.lon.size))
    for (batch, shares), mean_and_variance in zip(points_and_shares, dask.compute(*tasks)):
        blended[:, batch] += shares * mean_and_variance
    return blended

"""Converts the outlines of eddies to GeoJSON (RFC 7946)."""

import json
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from shapely import affinity, geometry

from xeddy.core import times
from xeddy.errors import InputError

# Five decimals of a degree are about a metre.
_COORDINATE_DECIMALS = 5


def feature_collection(catalog: xr.Dataset, table: pd.DataFrame) -> dict[str, Any]:
    """Return a GeoJSON FeatureCollection with a feature for each eddy of a computed `catalog`.

    `table` is the catalog's `to_dataframe()`. Each of its rows becomes the properties of one feature.
    """
    if "boundary_lon" not in catalog:
        raise InputError("GeoJSON needs outlines in longitude and latitude. Call it on ds.eddy.boundaries() of a map.")
    # This puts the eddies in the order of the table's rows.
    catalog = catalog.transpose("member", "time", "slot", ..., missing_dims="ignore")
    # An unused slot has the polarity 0.
    is_eddy = abs(catalog["polarity"].values) == 1
    lon = catalog["boundary_lon"].values[is_eddy]
    lat = catalog["boundary_lat"].values[is_eddy]
    outlines = np.stack([lon, lat], axis=-1).astype(float)
    if "time" in table and len(table):
        # JSON has no dates, so each time becomes text.
        time = xr.Variable("time", table["time"].to_numpy())
        table = table.assign(time=times.labels(time))
    # The way through pandas' JSON turns NaN into null, and NumPy's numbers into Python's.
    records = json.loads(table.to_json(orient="records", double_precision=15))
    features = [
        {"type": "Feature", "geometry": _outline_geometry(outline), "properties": properties}
        for outline, properties in zip(outlines, records)
    ]
    return {"type": "FeatureCollection", "features": features}


def _outline_geometry(outline: np.ndarray) -> dict[str, Any] | None:
    """Return a (vertex, 2) outline of longitudes and latitudes as a GeoJSON geometry, or None if it has a NaN.

    As the standard asks, the result runs anticlockwise, lies within -180 to 180 degrees, and is cut in two where it
    crosses the date line.
    """
    if not np.isfinite(outline).all():
        return None
    outline = _close_over_pole(outline)
    polygon = shapely.make_valid(shapely.Polygon(outline.round(_COORDINATE_DECIMALS)))
    world = shapely.box(-180, -90, 180, 90)
    pieces = []
    # An outline's longitudes are continuous, so they may lie one or more whole turns away from the world's.
    turns_of_vertices = np.floor((outline[:, 0] + 180) / 360)
    for turns in np.unique(turns_of_vertices):
        within_world = affinity.translate(polygon, xoff=-360 * turns).intersection(world)
        for piece in shapely.get_parts(within_world):
            if isinstance(piece, shapely.Polygon) and piece.area > 0:
                pieces.append(geometry.polygon.orient(piece))
    return geometry.mapping(pieces[0] if len(pieces) == 1 else shapely.MultiPolygon(pieces))


def _close_over_pole(outline: np.ndarray) -> np.ndarray:
    """Add two vertices at the pole to an outline that circles it, whose two ends are a full turn of longitude apart."""
    first_lon, first_lat = outline[0]
    last_lon = outline[-1, 0]
    if abs(last_lon - first_lon) <= 180:
        return outline
    pole_lat = np.copysign(90, first_lat)
    return np.vstack([outline, [last_lon, pole_lat], [first_lon, pole_lat]])

"""Outlines as GeoJSON (RFC 7946)."""

import json
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from shapely import affinity, geometry

from xeddy.core import times
from xeddy.errors import InputError


def feature_collection(catalog: xr.Dataset, table: pd.DataFrame) -> dict[str, Any]:
    """A feature for each eddy of a computed `catalog`, whose table gives the properties."""
    if "boundary_lon" not in catalog:
        raise InputError("GeoJSON needs outlines in longitude and latitude. Call it on ds.eddy.boundaries() of a map.")
    catalog = catalog.transpose("member", "time", "slot", ..., missing_dims="ignore")
    filled = abs(catalog["polarity"].values) == 1
    rings = np.stack([catalog[f"boundary_{axis}"].values[filled] for axis in ("lon", "lat")], axis=-1).astype(float)
    if "time" in table and len(table):
        table = table.assign(time=times.labels(xr.Variable("row", table["time"].to_numpy())))
    features = [
        {"type": "Feature", "geometry": _geometry(ring), "properties": properties}
        for ring, properties in zip(rings, json.loads(table.to_json(orient="records", double_precision=15)))
    ]
    return {"type": "FeatureCollection", "features": features}


def _geometry(ring: np.ndarray) -> dict[str, Any] | None:
    """Anticlockwise, within -180 to 180 degrees, and cut in two where it crosses that line."""
    if not np.isfinite(ring).all():
        return None
    if abs(ring[-1, 0] - ring[0, 0]) > 180:
        pole = np.copysign(90, ring[0, 1])
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    whole, world = shapely.make_valid(shapely.Polygon(ring.round(5))), shapely.box(-180, -90, 180, 90)
    turns = np.unique(np.floor((ring[:, 0] + 180) / 360))
    pieces = [part for turn in turns for part in shapely.get_parts(affinity.translate(whole, -360 * turn) & world)]
    polygons = [geometry.polygon.orient(piece) for piece in pieces if isinstance(piece, shapely.Polygon) and piece.area]
    return geometry.mapping(polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons))

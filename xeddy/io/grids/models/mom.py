"""MOM6, a C-grid, and MOM5, a B-grid. Their 1-D axes in degrees are only nominal where the grid is tripolar."""

import numpy as np

from xeddy.errors import InputError
from xeddy.io.grids.models.model import (
    CellSideNames,
    DimNames,
    FieldNames,
    GridNames,
    LonLatAxes,
    OceanModel,
    VelocityNames,
)

_X_DIMS = ("xh", "xq", "xt_ocean", "xu_ocean")
_TRIPOLAR_NORTH_OF = 65.0
# A grid is taken to be global if it spans this many degrees of longitude and reaches this latitude.
_GLOBAL_WIDTH = 350
_GLOBAL_NORTHERN_EDGE = 85


def refuse_nominal_axes(axes: LonLatAxes) -> None:
    """Refuse MOM's 1-D axes if they reach so far north that they are not the true places of the cells."""
    if axes.northern_edge <= _TRIPOLAR_NORTH_OF:
        return
    is_called_nominal = "nominal" in str(axes.lon_attrs.get("long_name", "")).lower()
    has_true_coordinates = any("geolon" in name for name in axes.flow_coordinates)
    has_moms_name = str(axes.lon_name).lower() in _X_DIMS
    is_global = np.ptp(axes.lon) > _GLOBAL_WIDTH and axes.lat.max() > _GLOBAL_NORTHERN_EDGE
    if is_called_nominal or has_true_coordinates or (has_moms_name and is_global):
        raise InputError(
            f"'{axes.lon_name}' is only nominal north of {_TRIPOLAR_NORTH_OF:g}N, where MOM's grid is tripolar. "
            "Give the static file with geolon and geolat as grid=, or a region= south of that. If the grid is regular "
            f'there, say lon="{axes.lon_name}".'
        )


MOM = OceanModel(
    name="MOM",
    fields=FieldNames(
        velocities=(VelocityNames("ssu", "ssv", rank=1), VelocityNames("usurf", "vsurf", rank=1)), heights=("eta_t",)
    ),
    dims=DimNames(
        x=_X_DIMS,
        y=("yh", "yq", "yt_ocean", "yu_ocean"),
        level=("zl", "st_ocean"),
        shifts={"xq": 0.5, "yq": 0.5, "xu_ocean": 0.5, "yu_ocean": 0.5},
    ),
    grid=GridNames(
        longitudes=("geolon",),
        latitudes=("geolat",),
        centres=("geolon", "geolat", "geolon_t", "geolat_t"),
        corners=("geolon_c", "geolat_c"),
        cell_sides=(CellSideNames("dxt", "dyt"),),
        water_masks=("wet", "kmu", "kmt"),
    ),
    check_lon_lat_axes=refuse_nominal_axes,
)

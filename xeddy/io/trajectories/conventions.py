"""The names that floe and drifter products give to their columns, and the variables that xeddy makes of them.

A role is what a column is used for, such as "lon". A fix is one observed position with its time.
"""

from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS
from xeddy.io.tables.columns import FALLBACK_TIME_NAMES, POSITION_NAMES, PREFERRED_TIME_NAMES, Vocabulary

# The International Arctic Buoy Programme's column for the day of the year on which a position was taken.
POSITION_DAY_NAME = "pos_doy"
# The Argo programme's "Julian day", which counts from 1950.
ARGO_TIME_NAME = "juld"

# For each role, the first name that a table has is used. Case, spaces and a unit after the name do not matter.
COLUMN_NAMES = {
    "id": (
        "floe_id",
        "floeid",
        "floe",
        "buoy_id",
        "buoyid",
        "buoy",
        "drifter_id",
        "drifter",
        "trajectory_id",
        "trajectory",
        "traj",
        "track_id",
        "track",
        "id",
        "platform_id",
        "platform_code",
        "platform_number",
        "platform",
        "wmo",
        "imei",
        "d_number",
        "drifter_number",
        "buoy_number",
        "serial_number",
        "spotter_id",
        "device_id",
        "tag_id",
        "name",
    ),
    "time": (*PREFERRED_TIME_NAMES, POSITION_DAY_NAME, *FALLBACK_TIME_NAMES, ARGO_TIME_NAME),
    **POSITION_NAMES,
    "angle": ("angle", "orientation", "rotation_angle", "theta"),
    "area": ("area", "floe_area"),
    "u_wind": ("u_wind", "wind_u", "uwind", "u10", "eastward_wind", "iwinde_0layer"),
    "v_wind": ("v_wind", "wind_v", "vwind", "v10", "northward_wind", "iwindn_0layer"),
}

# The Global Drifter Program's "buoydata" files have no header. A line has an id, a month, a day with three decimals,
# a year and nine more numbers.
_BUOYDATA_LINE = r"\s*\d+\s+\d\d?\s+\d\d?\.\d{3}\s+(19|20)\d\d(\s+\S+){9}\s*"
_BUOYDATA_HEADINGS = (
    "id",
    "month",
    "day",
    "year",
    "lat",
    "lon",
    "temperature",
    "ve",
    "vn",
    "speed",
    "lat_variance",
    "lon_variance",
    "temperature_variance",
)

VOCABULARY = Vocabulary(
    COLUMN_NAMES,
    # Neither has a safe default unit: the Ice Floe Tracker's plain `area` counts pixels.
    roles_needing_units=("angle", "area"),
    headerless_layouts={_BUOYDATA_LINE: _BUOYDATA_HEADINGS},
)

# The numeric variables that a fix may have, with their CF attributes. Each is converted to the units given here.
VARIABLE_ATTRS = {
    "lon": LON_ATTRS,
    "lat": LAT_ATTRS,
    "x": {"standard_name": "projection_x_coordinate", "units": "m"},
    "y": {"standard_name": "projection_y_coordinate", "units": "m"},
    "angle": {"long_name": "orientation, anticlockwise", "units": "radian"},
    "area": {"long_name": "area of the floe", "units": "m2"},
    "u_wind": {"standard_name": "eastward_wind", "units": "m s-1"},
    "v_wind": {"standard_name": "northward_wind", "units": "m s-1"},
}

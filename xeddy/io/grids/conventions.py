"""The names by which gridded input is recognized. To support another product, add its names here.

Names are compared in lower case.
"""

import re
from typing import NamedTuple


def words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


class Rule(NamedTuple):
    """One way to recognize a variable: by its CF `standard_name`, or else by its own name."""

    standard_names: tuple[str, ...] = ()
    names: tuple[str, ...] = ()


def _velocity_standard_names(compass: str, axis: str, point: str) -> tuple[str, ...]:
    return (
        f"{compass}_sea_water_velocity",
        f"surface_{compass}_sea_water_velocity",
        f"baroclinic_{compass}_sea_water_velocity",
        f"geostrophic_{compass}_sea_water_velocity",
        f"surface_geostrophic_{compass}_sea_water_velocity",
        f"sea_water_{axis}_velocity",
        f"{axis}_sea_water_velocity",
        f"surface_sea_water_{axis}_velocity",
        f"surface_geostrophic_sea_water_{axis}_velocity",
        f"sea_water_{axis}_velocity_at_{point}_location",
    )


# For each field the first rule that matches wins, and two matches of one rule are refused.
FIELDS: dict[str, tuple[Rule, ...]] = {
    "u": (
        Rule(standard_names=_velocity_standard_names("eastward", "x", "u")),
        Rule(
            names=words(
                "u uo ugos ugeo uvel vozocrtx vozocrte water_u ucur u_velocity eastward_velocity "
                "eastward_eulerian_current_velocity eastward_geostrophic_current_velocity"
            )
        ),
        Rule(names=words("u_eastward evel uos ssu usurf sozocrtx")),
        Rule(words("sea_water_surface_x_velocity"), words("u_sur")),
        Rule(words("sea_water_surface_eastward_velocity"), words("u_sur_eastward")),
        Rule(names=words("ubar")),
    ),
    "v": (
        Rule(standard_names=_velocity_standard_names("northward", "y", "v")),
        Rule(
            names=words(
                "v vo vgos vgeo vvel vomecrty vomecrtn water_v vcur v_velocity northward_velocity "
                "northward_eulerian_current_velocity northward_geostrophic_current_velocity"
            )
        ),
        Rule(names=words("v_northward nvel vos ssv vsurf somecrty")),
        Rule(words("sea_water_surface_y_velocity"), words("v_sur")),
        Rule(words("sea_water_surface_northward_velocity"), words("v_sur_northward")),
        Rule(names=words("vbar")),
    ),
    "ssh": (
        Rule(
            standard_names=words(
                "sea_surface_height_above_geoid sea_surface_height sea_surface_elevation "
                "sea_surface_height_above_geopotential_datum"
            )
        ),
        Rule(names=words("ssh adt zos sossheig zeta etan eta eta_t surf_el sea_level")),
    ),
    "psi": (
        Rule(standard_names=words("ocean_horizontal_streamfunction")),
        Rule(names=words("psi streamfunction stream_function")),
    ),
}

# Used only where there is no absolute field at all.
ANOMALIES: dict[str, tuple[Rule, ...]] = {
    "u": (
        Rule(standard_names=("surface_geostrophic_eastward_sea_water_velocity_assuming_sea_level_for_geoid",)),
        Rule(names=("ugosa",)),
    ),
    "v": (
        Rule(standard_names=("surface_geostrophic_northward_sea_water_velocity_assuming_sea_level_for_geoid",)),
        Rule(names=("vgosa",)),
    ),
    "ssh": (
        Rule(standard_names=words("sea_surface_height_above_sea_level sea_surface_height_above_mean_sea_level")),
        Rule(names=words("sla ssha")),
    ),
    "psi": (),
}

# A standard name with one of these words rules a variable out, whatever it is called.
OTHER_QUANTITIES = re.compile("wind|sea_ice|vorticity|stress|standard_error|status_flag|ellipsoid")
# Cell methods that make a variable a statistic of the field, and not the field.
STATISTIC = re.compile(r"time\s*:\s*(min|max|var|std|standard_dev|sum|range|rms|root_mean)")
DEPTH_MEANS = words("ubar")

EAST_NORTH = re.compile(r"(?<![a-z])(east|zonal|ugos|vozocrte|water_u$|evel$)")
ALONG_GRID = re.compile(
    r"(^|[_ ])x[_ -](sea|velocity|component)|grid-x|u-momentum|^(u|uvel|ubar|u_sur|vozocrtx|sozocrtx)$"
)

# Dims

MEMBER_DIMS = words("member member_id number realization ensemble ens ensemble_member")
TIME_DIMS = words("time valid_time time_counter ocean_time t date")
LEVEL_DIM = re.compile(r"depth.*|lev|level|layer|z[cfl]?|k|z_.*|zmd\d+|st_ocean|nav_lev|olevel|s_rho|sigma")
BOTTOM_UP_DIMS = words("s_rho s_w")
X_DIM = re.compile(r"x|x_.*|x[cfghqtu]|xp1|xi_.*|x[tu]_ocean|i|i_g|ni|nx|n?lon.*|rlon|easting")
Y_DIM = re.compile(r"y|y_.*|y[cfghqtuv]|yp1|eta_.*|y[tu]_ocean|j|j_g|nj|ny|n?lat.*|rlat|northing")
MESH_DIM = re.compile(r"nodes?|n_?node|nod2|elem|nele|ncells|n.*_(node|face)s?")

# Members that are variables, such as uo_glor, and members that are files, such as opa0/.
MEMBER_SUFFIX = re.compile(r"glor|oras|cglo|foam|(m|e|mem|member|ens)_?\d+")
MEMBER_IN_PATH = re.compile(r"(?<![a-z0-9])(opa\d+|(?:member|mem|ens)[_-]?\d+|r\d+i\d+p\d+(?:f\d+)?)(?![a-z0-9])")

# Coordinates

LONGITUDE = Rule(("longitude",), words("lon longitude long nav_lon glamt lon_rho geolon tlong tlon ulong ulon"))
LATITUDE = Rule(("latitude",), words("lat latitude nav_lat gphit lat_rho geolat tlat ulat"))
EAST_UNITS = re.compile(r"degrees?[_ ]?e(ast)?")
NORTH_UNITS = re.compile(r"degrees?[_ ]?n(orth)?")
# MOM's 1-D axes are only nominal beyond this latitude, where its grid may turn bipolar.
NOMINAL_DIMS, NOMINAL_BEYOND = words("xh xq xt_ocean xu_ocean"), 65.0
PLANE_X, PLANE_Y = words("x x_rho xc"), words("y y_rho yc")

# Where a model has coordinates for several kinds of point, those of each kind.
CENTRE_COORDINATES = words("glamt gphit lon_rho lat_rho xc yc geolon geolat geolon_t geolat_t tlong tlon tlat lon lat")
CORNER_COORDINATES = words("ulong ulon ulat geolon_c geolat_c")

# The place of a staggered dim's first point, in cells from the first centre, where no coordinate tells.
STAGGERED_DIMS = {"xi_u": 0.5, "eta_v": 0.5, "xq": 0.5, "yq": 0.5, "xu_ocean": 0.5, "yu_ocean": 0.5}
STAGGERED_DIMS |= dict.fromkeys(words("i_g j_g xg yg xp1 yp1"), -0.5)
# NEMO puts u and v on the same dims, half a cell east and north of the centres.
NEMO_MARKS = words("depthu vozocrtx glamt")


class CellSides(NamedTuple):
    """A model's names for the sides of its cells, and the units it means where it states none."""

    dx: str
    dy: str
    units: str = "m"
    reciprocal: bool = False
    at_corners: bool = False


CELL_SIDES = (
    CellSides("cell_dx", "cell_dy"),
    CellSides("e1t", "e2t"),
    CellSides("pm", "pn", "m-1", reciprocal=True),
    CellSides("dxf", "dyf"),
    CellSides("dxu", "dyu", "cm", at_corners=True),
    CellSides("dxt", "dyt"),
)

# Names come before standard names here: CROCO calls its water mask "land_binary_mask".
WATER_MASKS = words("mask_rho tmask maskc hfacc wet kmu kmt sea_mask ocean_mask water_mask")
LAND_MASKS = words("land_mask landmask land lsm")
# These change in time, and are applied beside the fixed mask.
DRYING_MASKS = words("wetdry_mask_rho wetdry_mask wet_dry_mask rmask_wet")
PLAIN_MASKS = words("mask")

# Where files that are not CF state their map projection.
PROJECTION_ATTRIBUTE = re.compile(r"proj4?(_?(string|text|params))?|epsg(_code)?|crs")

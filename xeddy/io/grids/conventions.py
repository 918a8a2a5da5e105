"""The names by which gridded input is recognized.

Each table holds the names that are in general use, and those of every model in `models/`. Add the names of a data
product here, and those of an ocean model there. Names are compared in lower case.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from xeddy.io.grids.models import MODELS
from xeddy.io.grids.models.model import CellSideNames, OceanModel, VelocityNames

Entry = TypeVar("Entry")


def words(text: str) -> tuple[str, ...]:
    """Split a list of names that is written with spaces between them."""
    return tuple(text.split())


def _of_models(entries_of: Callable[[OceanModel], Iterable[Entry]]) -> tuple[Entry, ...]:
    """Gather one kind of entry from all models, in their order and without repeats."""
    return tuple(dict.fromkeys(entry for model in MODELS for entry in entries_of(model)))


def _pattern(general: str, patterns_of: Callable[[OceanModel], Iterable[str]]) -> str:
    """Return a regular expression that matches whatever `general` or one of the models' patterns does."""
    return "|".join([general, *_of_models(patterns_of)])


# A standard name with one of these words rules a variable out, whatever the variable is called.
OTHER_QUANTITIES = re.compile("wind|sea_ice|vorticity|stress|standard_error|status_flag|ellipsoid")


class NameRule(NamedTuple):
    """One way to recognize a variable: by its CF `standard_name`, or else by its own name."""

    standard_names: tuple[str, ...] = ()
    names: tuple[str, ...] = ()

    def fits(self, name: Hashable, attrs: Mapping[Any, Any]) -> bool:
        """Say whether the rule recognizes a variable with this name and these attributes."""
        standard_name = str(attrs.get("standard_name", "")).strip().lower()
        # Some products name a variable by its standard name, in place of giving it that attribute.
        if (standard_name or str(name).lower()) in self.standard_names:
            return True
        return str(name).lower() in self.names and not OTHER_QUANTITIES.search(standard_name)


# Fields

_VELOCITIES = (
    VelocityNames("u", "v"),
    VelocityNames("uo", "vo"),
    VelocityNames("ugos", "vgos"),
    VelocityNames("ugeo", "vgeo"),
    VelocityNames("ucur", "vcur"),
    VelocityNames("u_velocity", "v_velocity"),
    VelocityNames("eastward_velocity", "northward_velocity"),
    VelocityNames("eastward_eulerian_current_velocity", "northward_eulerian_current_velocity"),
    VelocityNames("eastward_geostrophic_current_velocity", "northward_geostrophic_current_velocity"),
    VelocityNames("uos", "vos", rank=1),
    *_of_models(lambda model: model.fields.velocities),
)


def _velocity_rules(component: str, compass: str, axis: str) -> tuple[NameRule, ...]:
    """Return the rules for the component "u" or "v": first CF's standard names, and then a rule for each rank.

    Names of a lower rank are preferred. `compass` is "eastward" or "northward", and `axis` is "x" or "y".
    """
    cf_names = (
        f"{compass}_sea_water_velocity",
        f"surface_{compass}_sea_water_velocity",
        f"baroclinic_{compass}_sea_water_velocity",
        f"geostrophic_{compass}_sea_water_velocity",
        f"surface_geostrophic_{compass}_sea_water_velocity",
        f"sea_water_{axis}_velocity",
        f"{axis}_sea_water_velocity",
        f"surface_sea_water_{axis}_velocity",
        f"surface_geostrophic_sea_water_{axis}_velocity",
        f"sea_water_{axis}_velocity_at_{component}_location",
    )
    rules = [NameRule(standard_names=cf_names)]
    place_in_pair = ("u", "v").index(component)
    for rank in sorted({pair.rank for pair in _VELOCITIES}):
        pairs = [pair for pair in _VELOCITIES if pair.rank == rank]
        standard_names = tuple(pair.standard_names[place_in_pair] for pair in pairs if pair.standard_names)
        rules.append(NameRule(standard_names, tuple(getattr(pair, component) for pair in pairs)))
    return tuple(rules)


HEIGHTS = words("ssh adt zos sea_level") + _of_models(lambda model: model.fields.heights)

# For each field the first rule that matches any variable wins, and two matches of that rule are refused.
FIELDS: dict[str, tuple[NameRule, ...]] = {
    "u": _velocity_rules("u", "eastward", "x"),
    "v": _velocity_rules("v", "northward", "y"),
    "ssh": (
        NameRule(
            standard_names=words(
                "sea_surface_height_above_geoid sea_surface_height sea_surface_elevation "
                "sea_surface_height_above_geopotential_datum"
            )
        ),
        NameRule(names=HEIGHTS),
    ),
    "psi": (
        NameRule(standard_names=("ocean_horizontal_streamfunction",)),
        NameRule(names=words("psi streamfunction stream_function")),
    ),
}

# Anomalies serve as the flow only where there is no absolute field at all.
ANOMALIES: dict[str, tuple[NameRule, ...]] = {
    "u": (
        NameRule(standard_names=("surface_geostrophic_eastward_sea_water_velocity_assuming_sea_level_for_geoid",)),
        NameRule(names=("ugosa",)),
    ),
    "v": (
        NameRule(standard_names=("surface_geostrophic_northward_sea_water_velocity_assuming_sea_level_for_geoid",)),
        NameRule(names=("vgosa",)),
    ),
    "ssh": (
        NameRule(standard_names=words("sea_surface_height_above_sea_level sea_surface_height_above_mean_sea_level")),
        NameRule(names=words("sla ssha")),
    ),
    "psi": (),
}

# These cell methods make a variable a statistic of a field, and not the field.
STATISTIC = re.compile(r"time\s*:\s*(min|max|var|std|standard_dev|sum|range|rms|root_mean)")
DEPTH_MEANS = tuple(pair.u for pair in _VELOCITIES if pair.is_depth_mean)

# These are searched for in u's name, long name and standard name, to tell whether u points east or along the x axis.
_EAST_WORDS = _pattern("east|zonal|ugos", lambda model: model.fields.east_north)
EAST_NORTH = re.compile(f"(?<![a-z])({_EAST_WORDS})")
ALONG_GRID = re.compile(
    _pattern(r"(^|[_ ])x[_ -](sea|velocity|component)|grid-x|^u$", lambda model: model.fields.along_grid)
)

# Dims

MEMBER_DIMS = words("member member_id number realization ensemble ens ensemble_member")
TIME_DIMS = words("time valid_time t date") + _of_models(lambda model: model.dims.time)
LEVEL_DIM = re.compile(_pattern(r"depth.*|lev|level|layer|z[cf]?|k|z_.*|sigma", lambda model: model.dims.level))
X_DIM = re.compile(_pattern(r"x|x_.*|x[cftu]|i|ni|nx|n?lon.*|rlon|easting", lambda model: model.dims.x))
Y_DIM = re.compile(_pattern(r"y|y_.*|y[cftuv]|j|nj|ny|n?lat.*|rlat|northing", lambda model: model.dims.y))
MESH_DIM = re.compile(r"nodes?|n_?node|nod2|elem|nele|ncells|n.*_(node|face)s?")

# `DimNames` in models/model.py explains these.
BOTTOM_UP_DIMS = _of_models(lambda model: model.dims.bottom_up)
DIM_SHIFTS = dict(_of_models(lambda model: model.dims.shifts.items()))
CENTRE_PLANES = tuple(model.dims.centre_plane for model in MODELS if model.dims.centre_plane)
GRID_ONLY_DIM = re.compile("|".join(_of_models(lambda model: model.dims.grid_only)))
OUTPUT_ONLY_DIMS = _of_models(lambda model: model.dims.output_only)

# A member may be named by the ending of a variable, as in uo_glor, or in a path, as in opa0/.
MEMBER_SUFFIX = re.compile(r"glor|oras|cglo|foam|(m|e|mem|member|ens)_?\d+")
MEMBER_IN_PATH = re.compile(r"(?<![a-z0-9])(opa\d+|(?:member|mem|ens)[_-]?\d+|r\d+i\d+p\d+(?:f\d+)?)(?![a-z0-9])")

# Archives of forecasts

FORECAST_START = NameRule(
    ("forecast_reference_time",),
    words("first_day_datetime init init_time initial_time initialization_time reftime reference_time start_date"),
)
FORECAST_LEAD = NameRule(
    ("forecast_period",),
    words("lead_day_index lead_day lead_days lead lead_time leadtime forecast_hour step prediction_timedelta"),
)
# A lead with no units has those that its name holds.
LEAD_UNIT_IN_NAME = re.compile("day|hour")
# MET Norway writes the member straight after the cycle, as in barents_sfc_20240512T18Zm23.nc.
MEMBER_AFTER_CYCLE = r"T\d\dZ(m\d+)"

# Coordinates

LONGITUDE = NameRule(("longitude",), words("lon longitude long") + _of_models(lambda model: model.grid.longitudes))
LATITUDE = NameRule(("latitude",), words("lat latitude") + _of_models(lambda model: model.grid.latitudes))
EAST_UNITS = re.compile(r"degrees?[_ ]?e(ast)?")
NORTH_UNITS = re.compile(r"degrees?[_ ]?n(orth)?")
# Files that are not CF state their map projection in an attribute with such a name.
PROJECTION_ATTRIBUTE = re.compile(r"proj4?(_?(string|text|params))?|epsg(_code)?|crs")

# `GridNames` in models/model.py explains these.
CENTRE_COORDINATES = _of_models(lambda model: model.grid.centres) + words("lon lat")
CORNER_COORDINATES = _of_models(lambda model: model.grid.corners)
COORDINATES_OF_ANY_POINT = _of_models(lambda model: model.grid.of_any_point)
PLACEHOLDERS = _of_models(lambda model: model.grid.placeholders)
PLANE_COORDINATES = {
    "x": _of_models(lambda model: model.grid.plane_x),
    "y": _of_models(lambda model: model.grid.plane_y),
}
CELL_SIDES = (CellSideNames("cell_dx", "cell_dy"), *_of_models(lambda model: model.grid.cell_sides))

# Masks

WATER_MASKS = _of_models(lambda model: model.grid.water_masks) + words("sea_mask ocean_mask water_mask")
LAND_MASKS = words("land_mask landmask land lsm")
ALL_MASKS = (*WATER_MASKS, *LAND_MASKS, "mask")
# These change in time, and are applied beside the fixed mask.
SEABEDS = _of_models(lambda model: model.grid.seabeds)
DRYING_MASKS = words("wetdry_mask wet_dry_mask") + _of_models(lambda model: model.grid.drying_masks)

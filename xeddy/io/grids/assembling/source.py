"""Records which variables and which level an ensemble was read from."""

import xarray as xr

from xeddy.core import units
from xeddy.core.source import ATTRIBUTE, Field, Level, MemberGroup, Source, source_of
from xeddy.errors import warn
from xeddy.io.grids import conventions
from xeddy.io.grids.records import FieldsAndAxes


def read_source(ds: xr.Dataset, fields: FieldsAndAxes, level: Level | None) -> Source:
    """Return the source of the flow in `ds`. `level` is None if the input states none.

    An ensemble that xeddy made keeps what it records, since its variables go by their roles and it has no levels left.
    """
    earlier = source_of(ds.attrs) if "xeddy_format" in ds.attrs else Source()
    height = Field()
    if "ssh" in fields.names:
        height = earlier.height if fields.names["ssh"] == "ssh" and earlier.height.role else _field(ds, fields, "ssh")
    groups = earlier.groups or (MemberGroup(),)
    if fields.primary_role == "ssh":
        return Source(height, height, level or Level(is_below_surface=False), groups=groups)

    is_read_again = fields.primary_name == fields.primary_role and earlier.currents.role is not None
    currents = earlier.currents if is_read_again else _field(ds, fields, fields.primary_role)
    if level is None and earlier.level != Level():
        return Source(currents, height, earlier.level, earlier.height_is_above, groups)
    if level is None and is_read_again and ATTRIBUTE in ds.attrs:
        # Only a water column records no level.
        warn(
            "These currents are from a water column and have lost their depth, so they are taken for those of the "
            "surface. Select a level without drop=True, or state one, as in ds.assign_coords(depth=500)."
        )
    level = level or Level(is_below_surface=False)
    height_has_levels = "ssh" in fields.axes and fields.axes["ssh"].level is not None
    return Source(currents, height, level, bool(level.is_below_surface) and not height_has_levels, groups)


def _field(ds: xr.Dataset, fields: FieldsAndAxes, role: str) -> Field:
    """Describe the variable that has a role."""
    name = fields.names[role]
    variable = ds.variables[name]
    is_anomaly = None
    if any(rule.fits(name, variable.attrs) for rule in conventions.ANOMALIES[role]):
        is_anomaly = True
    elif name != role and any(rule.fits(name, variable.attrs) for rule in conventions.FIELDS[role]):
        # A name such as "ssh" is also what xeddy calls an anomaly once it is read, so it tells nothing.
        is_anomaly = False
    passed_over = [
        str(other_name)
        for other_name, other in ds.data_vars.variables.items()
        if other_name not in fields.names.values()
        and other.dims == variable.dims
        and units.stated_units(other.attrs) == units.stated_units(variable.attrs)
    ]
    return Field(str(name), role, is_anomaly, tuple(sorted(passed_over)))

"""POP: a B-grid, with both velocity components at the cells' corners and lengths in centimetres."""

from xeddy.io.grids.models.model import CellSideNames, FieldNames, GridNames, OceanModel, VelocityNames

POP = OceanModel(
    name="POP",
    fields=FieldNames(velocities=(VelocityNames("uvel", "vvel"),), along_grid=("^uvel$",)),
    grid=GridNames(
        longitudes=("tlong", "tlon", "ulong", "ulon"),
        latitudes=("tlat", "ulat"),
        centres=("tlong", "tlon", "tlat"),
        corners=("ulong", "ulon", "ulat"),
        cell_sides=(CellSideNames("dxu", "dyu", units="cm", at_corners=True),),
        # These count the wet levels of each column.
        water_masks=("kmu", "kmt"),
    ),
)

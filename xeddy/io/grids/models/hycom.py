"""HYCOM, whose published output is interpolated to longitude and latitude, so that only its names are its own."""

from xeddy.io.grids.models.model import FieldNames, OceanModel, VelocityNames

HYCOM = OceanModel(
    name="HYCOM",
    fields=FieldNames(
        velocities=(VelocityNames("water_u", "water_v"),), heights=("surf_el",), east_north=("water_u$",)
    ),
)

"""NEMO: a C-grid with u and v on the same dims, half a cell east and north of the centres, in files of their own."""

from xeddy.io.grids.models.model import (
    CellSideNames,
    DimNames,
    FieldNames,
    GridNames,
    HiddenStaggering,
    OceanModel,
    VelocityNames,
)

NEMO = OceanModel(
    name="NEMO",
    fields=FieldNames(
        velocities=(
            VelocityNames("vozocrtx", "vomecrty"),
            VelocityNames("vozocrte", "vomecrtn"),
            VelocityNames("sozocrtx", "somecrty", rank=1),
        ),
        heights=("sossheig",),
        east_north=("vozocrte",),
        along_grid=("^vozocrtx$", "^sozocrtx$"),
    ),
    dims=DimNames(level=("nav_lev", "olevel"), time=("time_counter",)),
    grid=GridNames(
        longitudes=("nav_lon", "glamt"),
        latitudes=("nav_lat", "gphit"),
        centres=("glamt", "gphit"),
        of_any_point=("nav_lon", "nav_lat"),
        # NEMO leaves these where it skipped a processor that held only land.
        placeholders=(0.0, -1.0),
        cell_sides=(CellSideNames("e1t", "e2t"),),
        water_masks=("tmask",),
    ),
    hidden_staggering=HiddenStaggering(marks=("depthu", "vozocrtx", "glamt"), u_shift=(0.0, 0.5), v_shift=(0.5, 0.0)),
)

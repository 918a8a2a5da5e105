"""ROMS and CROCO: a C-grid whose centres are the "rho" points, with terrain-following levels counted from the bed."""

from xeddy.io.grids.models.model import CellSideNames, DimNames, FieldNames, GridNames, OceanModel, VelocityNames

ROMS = OceanModel(
    name="ROMS",
    fields=FieldNames(
        velocities=(
            VelocityNames("u_eastward", "v_northward", rank=1),
            VelocityNames(
                "u_sur",
                "v_sur",
                rank=2,
                standard_names=("sea_water_surface_x_velocity", "sea_water_surface_y_velocity"),
            ),
            VelocityNames(
                "u_sur_eastward",
                "v_sur_northward",
                rank=3,
                standard_names=("sea_water_surface_eastward_velocity", "sea_water_surface_northward_velocity"),
            ),
            VelocityNames("ubar", "vbar", rank=4, is_depth_mean=True),
        ),
        heights=("zeta",),
        along_grid=("u-momentum", "^ubar$", "^u_sur$"),
    ),
    dims=DimNames(
        x=("xi_.*",),
        y=("eta_.*",),
        level=("s_rho",),
        time=("ocean_time",),
        bottom_up=("s_rho", "s_w"),
        shifts={"xi_u": 0.5, "eta_u": 0.0, "xi_v": 0.0, "eta_v": 0.5},
        centre_plane=("eta_rho", "xi_rho"),
        grid_only=(".*_rho.*",),
        output_only=("ocean_time",),
    ),
    grid=GridNames(
        longitudes=("lon_rho",),
        latitudes=("lat_rho",),
        centres=("lon_rho", "lat_rho"),
        plane_x=("x_rho",),
        plane_y=("y_rho",),
        cell_sides=(CellSideNames("pm", "pn", units="m-1", reciprocal=True),),
        # CROCO gives this the standard name "land_binary_mask", though it is 1 on water.
        water_masks=("mask_rho",),
        drying_masks=("wetdry_mask_rho", "rmask_wet"),
        seabeds=("h",),
    ),
)

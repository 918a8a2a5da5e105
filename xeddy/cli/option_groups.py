"""The commands' options, in groups. Each has the name that it has in Python, with its type and its line of help.

A default stands in brackets. It is applied by the function that takes the option, and not here.
"""

from typing import Any

Group = dict[str, tuple[Any, str]]

# Reading the input

SELECTION: Group = {
    "region": (tuple[str, str, str, str], "The region to use: in degrees, or in lengths on a plane or map."),
    "start": (str, "The first time to use."),
    "end": (str, "The last time to use."),
}

GRIDDED: Group = {
    "u": (str, "The variable with the velocity along x."),
    "v": (str, "The variable with the velocity along y."),
    "ssh": (str, "The variable with the sea surface height."),
    "psi": (str, "The variable with the stream function."),
    "x": (str, "The x coordinate."),
    "y": (str, "The y coordinate."),
    "lon": (str, "The longitude coordinate."),
    "lat": (str, "The latitude coordinate."),
    "time": (str, "The time coordinate."),
    "time_origin": (str, "The date from which a time axis with no epoch counts."),
    "member": (str, "The member dim, or the endings of member variables, as glor,oras."),
    "member_pattern": (str, "A regular expression whose group names the member in each path."),
    "depth": (str, "Take the level nearest to this depth, or interpolate terrain-following levels to it."),
    "level": (int, "Take the level with this index."),
    "periodic": (str, "The axes that wrap around: x, y, xy or none."),
    "mask": (str, "The land mask, or none to take every number as water."),
    "units": (list[str], "The flow's units, or NAME=UNITS. It can be repeated."),
    "grid": (str, "The model's grid file."),
    "latitude": (float, "The latitude of a plane."),
    "vectors": (str, "grid or geographic: where velocities on a turned grid point."),
}

FORECASTS: Group = {
    "start_pattern": (str, "A regular expression whose group holds the start of the forecast in each path."),
    "lagged": (bool, "Join the starts of one day that run different members."),
}

REFERENCE: Group = {
    f"reference_{name}": (GRIDDED[name][0], f"As --{name.replace('_', '-')}, for the reference.")
    for name in ("u", "v", "ssh", "time_origin", "member", "depth", "mask", "units", "grid")
}

TRAJECTORIES: Group = {
    **{
        role: (str, f"The column for {role}.")
        for role in ("id", "time", "lon", "lat", "x", "y", "angle", "area", "u_wind", "v_wind")
    },
    "units": (list[str], "The units of x and y, or ROLE=UNITS. It can be repeated."),
    "time_origin": (str, "The date from which numeric times count."),
    "dayfirst": (bool, "Whether 01/02/2020 is in February."),
    "timezone": (str, "The zone of times that state none (UTC)."),
    "decimal": (str, "The decimal mark."),
    "encoding": (str, "The text encoding."),
}

POINTS: Group = {
    name: option for name, option in TRAJECTORIES.items() if name not in ("id", "angle", "area", "u_wind", "v_wind")
}

ALONG_TRACK: Group = {
    "sla": (str, "The variable with the sea level anomaly."),
    "adt": (str, "The variable with the height above the geoid."),
    **{role: (str, f"The variable for {role}.") for role in ("time", "lon", "lat")},
    "satellite": (str, "The variable that names the satellite, or a name for all of the input."),
    "flag": (str, "A variable that is zero where a value is good, or none."),
    "units": (list[str], "The units of the height, or NAME=UNITS. It can be repeated."),
    "screen": (bool, "Leave out wild values."),
    **{name: TRAJECTORIES[name] for name in ("time_origin", "dayfirst", "timezone", "decimal", "encoding")},
}

# Computing

CLUSTER: Group = {
    "scheduler": (str, "The address of a running dask scheduler."),
    "workers": (int, "Start a local cluster of this many processes."),
    "memory_limit": (str, "The memory of each of those workers, as 4GB."),
}


# Finding eddies

CRITERION: Group = {
    "threshold": (float, "okubo_weiss: the level in units of sigma (-0.2)."),
    "sigma": (str, "okubo_weiss: snapshot (the default), pooled, or a number in s^-2."),
    "min_radius": (str, "okubo_weiss: leave out smaller eddies."),
    "split": (bool, "okubo_weiss: give each core its own part of a shared outline."),
    "filter_wavelength": (str, "ssh_contour: longer waves are removed first (700 km), or none."),
    "min_amplitude": (str, "ssh_contour (5 mm) and lavd (0.3 radians): the least amplitude."),
    "max_shape_error": (float, "ssh_contour: the greatest departure from a circle (0.55)."),
    "min_cells": (int, "ssh_contour (5) and lavd (9): the least size."),
    "max_radius": (str, "ssh_contour: the greatest size (400 km)."),
    "reach": (int, "vector_geometry: how many cells out the speed must grow (3)."),
    "window": (int, "vector_geometry: how many cells out the core must be slowest (2)."),
    "duration": (str, "lavd: how long the water must stay together (10 days)."),
    "max_deficiency": (float, "lavd: how far from convex the boundary may be (0.02)."),
}
PERTURBATION: Group = {
    "perturb": (str, "Draw members from this error of height or velocity: a variable, or a value such as '2 cm'."),
    "members": (int, "How many members to draw (50)."),
    "length_scale": (str, "The distance over which errors decorrelate (derived from the map)."),
    "time_scale": (str, "The time over which errors decorrelate (7 days)."),
}
TRACKING: Group = {
    "linking": (str, "distance (the default), or overlap, which also finds splits and merges."),
    "min_overlap": (float, "The least share of their union that linked outlines have in common (0.05)."),
    "max_distance": (str, "How far a core may move per day (10 km, or 40 km by overlap)."),
    "max_gap": (int, "How many steps in a row an eddy may go unseen (0)."),
}
AGREEMENT: Group = {
    "radius": (str, "How near cores must lie to agree (the larger of 10 km and 1.5 cells)."),
    "min_probability": (float, "The least probability of an eddy in eddies.csv (0.5)."),
}


# Estimating the ocean from observations

ESTIMATION: Group = {
    "prior": (str, "A stored prior. Without one, a prior is fitted to the floes."),
    "position_error": (str, "The standard deviation of each coordinate of a fix (250 m)."),
    "angle_error": (str, "The standard deviation of a floe's angle (2 degrees)."),
    "thickness": (str, "The thickness of the ice (2 m). Give 0 for drifters."),
    "angles": (bool, "Use angles where they exist."),
    "wind": (bool, "Use wind where it exists."),
    "screen": (bool, "Leave out mismatched fixes and landfast floes."),
    "step": (str, "The time between estimates (1 day)."),
    "shortest_wavelength": (str, "The shortest wave of a fitted prior (30 km, or more for a large region)."),
    "noise": (str, "Fix the rms of the current that the modes leave out, as '1 km/day'."),
    "speed": (str, "Fix the prior's rms speed."),
    "length_scale": (str, "Fix the prior's length scale."),
    "slope": (float, "Fix the prior's spectral slope."),
    "time_scale": (str, "Fix the prior's decorrelation time."),
    "smoothness": (int, "Fix the order of the prior's modes, 1 or 2 (the likelier)."),
}

OCEAN: Group = {
    "size": (int, "Cells along each side (128)."),
    "side": (str, "The side of the periodic square (400 km)."),
    "deformation_radius": (str, "The first baroclinic deformation radius (5.7 km)."),
    "depth_ratio": (float, "The upper layer's depth over the lower one's (0.8)."),
    "upper_velocity": (str, "The upper layer's mean flow (2.58 km/day)."),
    "lower_velocity": (str, "The lower layer's mean flow (1.032 km/day)."),
    "bottom_drag": (str, "The rate of the bottom drag (1 day-1)."),
    "time_step": (str, "The model's time step. Shorten it if a member blows up (1 hour)."),
}

MAPPING: Group = {
    "region": (tuple[str, str, str, str], "The region to map, in degrees (all of the data)."),
    "start": (str, "The map's first time."),
    "end": (str, "The map's last time."),
    "step": (str, "The time between maps (1 day)."),
    "resolution": (str, "The size of a cell: in degrees (0.125), or a length such as '10 km'."),
    "mdt": (str, "A file with the mean dynamic topography. Without one, the map is of the anomaly."),
    "mask": (str, "A file with a mask of the water, or none for no land."),
}
COVARIANCE: Group = {
    "eddy_std": (str, "The eddies' standard deviation, as '5 cm'."),
    "length_scale": (str, "The eddies' length scale."),
    "time_scale": (str, "The eddies' time scale."),
    "roughness": (float, "1 for a Matern 5/2, and near 0 for a Gaussian."),
    "large_std": (str, "The large scales' standard deviation."),
    "large_length_scale": (str, "The large scales' length scale."),
    "large_time_scale": (str, "The large scales' time scale."),
    "pass_error": (str, "The standard deviation of each pass's correlated error."),
    "pass_length_scale": (str, "The length scale of that error along the pass."),
    "pass_bias": (str, "The standard deviation of each pass's bias."),
    "noise": (str, "The white noise of an average of about 20 km, beyond what neighbouring points show."),
}


# What --help calls the value of each option that is text. The value of any other is a NAME.
VALUE_NAMES = {
    **dict.fromkeys(
        ["depth", "thickness", "side", "radius", "min_radius", "max_radius", "deformation_radius"], "LENGTH"
    ),
    **dict.fromkeys(["filter_wavelength", "shortest_wavelength", "max_distance", "position_error"], "LENGTH"),
    **dict.fromkeys(["length_scale", "large_length_scale", "pass_length_scale"], "LENGTH"),
    **dict.fromkeys(["eddy_std", "large_std", "pass_error", "pass_bias"], "LENGTH"),
    **dict.fromkeys(["duration", "time_scale", "large_time_scale", "step", "time_step"], "DURATION"),
    **dict.fromkeys(["start", "end", "time_origin"], "DATE"),
    **dict.fromkeys(["speed", "upper_velocity", "lower_velocity"], "SPEED"),
    **dict.fromkeys(["min_amplitude", "noise", "sigma", "resolution"], "QUANTITY"),
    **dict.fromkeys(["bottom_drag", "angle_error", "memory_limit"], "QUANTITY"),
    **dict.fromkeys(["grid", "prior", "mdt"], "FILE"),
    "perturb": "ERROR",
    "units": "UNITS",
    **dict.fromkeys(["member_pattern", "start_pattern"], "PATTERN"),
    "scheduler": "ADDRESS",
    "periodic": "AXES",
    "decimal": "MARK",
    "region": "W E S N",
}

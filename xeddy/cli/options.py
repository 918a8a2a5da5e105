"""Groups of options that several commands share. Each has the name that it has in Python."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

Group = dict[str, tuple[Any, str]]  # each option's type and help
Options = dict[str, Any]

Output = Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="The folder to write into.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", metavar="", help="Replace this command's earlier output there.")
]
Resume = Annotated[bool, typer.Option("--resume", metavar="", help="Continue an interrupted run.")]
Seed = Annotated[int, typer.Option(metavar="INTEGER", help="The seed of the random draws.")]

SELECTION: Group = {
    "region": (tuple[str, str, str, str], "In degrees, or in lengths on a plane or map."),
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
    "depth": (str, "Take the level nearest to this depth."),
    "level": (int, "Take the level with this index."),
    "periodic": (str, "The axes that wrap around: x, y, xy or none."),
    "mask": (str, "The land mask, or none to take every number as water."),
    "units": (list[str], "The flow's units, or NAME=UNITS. It can be repeated."),
    "grid": (str, "The model's grid file."),
    "latitude": (float, "The latitude of a plane."),
    "vectors": (str, "grid or geographic: where velocities on a turned grid point."),
}

TRAJECTORIES: Group = {
    **{
        role: (str, f"The column for {role}.")
        for role in ("id", "time", "lon", "lat", "x", "y", "angle", "area", "u_wind", "v_wind")
    },
    "units": (list[str], "Those of x and y, or ROLE=UNITS. It can be repeated."),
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
    "units": (list[str], "Those of the height, or NAME=UNITS. It can be repeated."),
    "screen": (bool, "Leave out wild values."),
    **{name: TRAJECTORIES[name] for name in ("time_origin", "dayfirst", "timezone", "decimal", "encoding")},
}

CLUSTER: Group = {
    "scheduler": (str, "The address of a running dask scheduler."),
    "workers": (int, "Start a local cluster of this many processes."),
    "memory_limit": (str, "The memory of each of those workers, as 4GB."),
}


# What --help calls each option's value. Any other text is a NAME.
_METAVARS = {
    "LENGTH": "depth min_radius max_radius filter_wavelength length_scale max_distance radius position_error thickness "
    "shortest_wavelength side deformation_radius eddy_std large_std large_length_scale pass_error pass_length_scale "
    "pass_bias",
    "DURATION": "duration time_scale large_time_scale step time_step",
    "DATE": "start end time_origin",
    "SPEED": "speed upper_velocity lower_velocity",
    "QUANTITY": "min_amplitude noise sigma resolution bottom_drag angle_error memory_limit",
    "ERROR": "perturb",
    "FILE": "grid prior mdt",
    "UNITS": "units",
    "PATTERN": "member_pattern",
    "ADDRESS": "scheduler",
    "AXES": "periodic",
    "MARK": "decimal",
    "W E S N": "region",
}


def _metavar(name: str, kind: object) -> str | None:
    usual = {str: "NAME", int: "INTEGER", float: "NUMBER", bool: ""}.get(kind)  # type: ignore[call-overload]
    return next((metavar for metavar, names in _METAVARS.items() if name in names.split()), usual)


class path(str):
    """An argument as it was typed, since it may be a URL or a glob. --help shows this name as its type."""


def with_groups(**groups: tuple[str, Group]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add groups of options to a command, each under its title. The command gets each as a dict of those given."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def collecting(**given: Any) -> None:
            collected = {
                argument: {name: value for name in group if (value := given.pop(name)) is not None}
                for argument, (_, group) in groups.items()
            }
            command(**given, **collected)

        keyword = inspect.Parameter.KEYWORD_ONLY
        own = [p.replace(kind=keyword) for p in inspect.signature(command).parameters.values() if p.name not in groups]
        added = [
            inspect.Parameter(
                name,
                keyword,
                default=None,
                annotation=Annotated[
                    kind | None, typer.Option(help=text, metavar=_metavar(name, kind), rich_help_panel=title)
                ],
            )
            for title, group in groups.values()
            for name, (kind, text) in group.items()
        ]
        collecting.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        collecting.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
        return collecting

    return decorate


def as_overrides(given: Options, unnamed_units: str = "u") -> Options:
    """Options as they were typed, in the types that the readers take."""
    overrides = dict(given)
    for name in ("periodic", "mask", "flag"):
        if given.get(name, "").lower() in ("none", "false"):
            overrides[name] = False
    if given.get("periodic", "").lower() == "true":
        overrides["periodic"] = True
    if "," in given.get("member", ""):
        overrides["member"] = given["member"].split(",")
    if units := overrides.pop("units", None):
        named = dict(item.split("=", 1) if "=" in item else (unnamed_units, item) for item in units)
        overrides["units"] = units[0] if len(units) == 1 and "=" not in units[0] else named
    return overrides

"""The commands and their options. Each imports its work when it runs, so that --help is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from xeddy.cli.options import (
    ALONG_TRACK,
    CLUSTER,
    GRIDDED,
    POINTS,
    SELECTION,
    TRAJECTORIES,
    Group,
    Options,
    Output,
    Overwrite,
    Resume,
    Seed,
    as_overrides,
    path,
    with_groups,
)
from xeddy.errors import InputError, one_of
from xeddy.version import __version__

if TYPE_CHECKING:
    from xeddy.models.qg import QGOcean

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Inputs = Annotated[
    list[path], typer.Argument(metavar="FILES", parser=path, help="NetCDF files, Zarr stores, folders, globs or URLs.")
]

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


ESTIMATION: Group = {
    "prior": (str, "A stored prior. Without one, a prior is fitted to the floes."),
    "position_error": (str, "The standard deviation of each coordinate of a fix (250 m)."),
    "angle_error": (str, "Likewise for an angle (2 degrees)."),
    "thickness": (str, "Of the ice (2 m). Give 0 for drifters."),
    "angles": (bool, "Use angles where they exist."),
    "wind": (bool, "Use wind where it exists."),
    "screen": (bool, "Leave out mismatched fixes and landfast floes."),
    "step": (str, "The time between estimates (1 day)."),
    "shortest_wavelength": (str, "Of a fitted prior (30 km, or more for a large region)."),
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
    "deformation_radius": (str, "The first baroclinic one (5.7 km)."),
    "depth_ratio": (float, "The upper layer's depth over the lower one's (0.8)."),
    "upper_velocity": (str, "The upper layer's mean flow (2.58 km/day)."),
    "lower_velocity": (str, "The lower layer's mean flow (1.032 km/day)."),
    "bottom_drag": (str, "Its rate (1 day-1)."),
    "time_step": (str, "Shorten it if a member blows up (1 hour)."),
}
Dynamics = Annotated[str | None, typer.Option(metavar="NAME", help="qg runs an ensemble smoother with QG dynamics.")]

MAPPING: Group = {
    "region": (tuple[str, str, str, str], "In degrees (all of the tracks)."),
    "start": (str, "The map's first time."),
    "end": (str, "The map's last time."),
    "step": (str, "The time between maps (1 day)."),
    "resolution": (str, "In degrees (0.125), or a length such as '10 km'."),
    "mdt": (str, "A file with the mean dynamic topography. Without one, the map is of the anomaly."),
    "mask": (str, "A file with a mask of the water, or none for no land."),
}
COVARIANCE: Group = {
    "eddy_std": (str, "The eddies' standard deviation, as '5 cm'."),
    "length_scale": (str, "The eddies' length scale."),
    "time_scale": (str, "The eddies' time scale."),
    "roughness": (float, "1 for a Matern 5/2, and near 0 for a Gaussian."),
    "large_std": (str, "The large scales' standard deviation."),
    "large_length_scale": (str, "Their length scale."),
    "large_time_scale": (str, "Their time scale."),
    "pass_error": (str, "The standard deviation of each pass's correlated error."),
    "pass_length_scale": (str, "Its length scale."),
    "pass_bias": (str, "The standard deviation of each pass's bias."),
    "noise": (str, "The white noise of an average of about 20 km, beyond what neighbouring points show."),
}


def _ocean_from(dynamics: str | None, parameters: Options) -> "QGOcean | None":
    """Return the ocean that --dynamics and its options describe, or None for the linear smoother."""
    from xeddy.models.qg import QGOcean

    if dynamics is not None:
        one_of(dynamics, "--dynamics", ["qg"])
        return QGOcean(**parameters)
    if parameters:
        option = next(iter(parameters)).replace("_", "-")
        raise InputError(f"--{option} describes the ocean of --dynamics qg. Add that, or drop it.")
    return None


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _xeddy(
    version: Annotated[
        bool, typer.Option("--version", metavar="", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find ocean eddies, and say how sure you are."""


@app.command()
@with_groups(overrides=("Input", SELECTION | GRIDDED))
def inspect(inputs: Inputs, overrides: Options) -> None:
    """Print what xeddy understands of gridded input."""
    from xeddy.io.grids.description import describe
    from xeddy.io.grids.ensembles import open_ensemble

    print("\n".join(describe(open_ensemble(inputs, **as_overrides(overrides)))))


@app.command()
@with_groups(
    perturbation=("One field and its error", PERTURBATION),
    parameters=("Criterion", CRITERION),
    tracking=("Tracks and probabilities", TRACKING),
    agreement=("Tracks and probabilities", AGREEMENT),
    overrides=("Input", SELECTION | GRIDDED),
    cluster=("Cluster", CLUSTER),
)
def identify(
    context: typer.Context,
    inputs: Inputs,
    perturbation: Options,
    parameters: Options,
    tracking: Options,
    agreement: Options,
    overrides: Options,
    cluster: Options,
    output: Output = Path("xeddy-output"),
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="okubo_weiss (the default), ssh_contour, vector_geometry or lavd."),
    ] = None,
    max_eddies: Annotated[
        int | None, typer.Option(metavar="INTEGER", help="Stop if a frame has more eddies than this.")
    ] = None,
    outlines: Annotated[bool, typer.Option("--outlines", metavar="", help="Keep the outlines in the catalog.")] = False,
    seed: Annotated[int | None, typer.Option(metavar="INTEGER", help="The seed of the random draws (0).")] = None,
    append: Annotated[
        bool,
        typer.Option(
            "--append", metavar="", help="Add later times to the output, with its settings, and continue its tracks."
        ),
    ] = False,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Find and track eddies. Writes catalog.zarr, probability.zarr, eddies.csv, histories.csv and report.html."""
    from xeddy.runs.cluster import ClusterOptions
    from xeddy.runs.identify import identify_into
    from xeddy.runs.identify_options import IdentifyOptions
    from xeddy.runs.run_input import RunInput

    grouped = as_overrides(overrides) | perturbation | parameters | tracking | agreement
    given = IdentifyOptions.from_keywords(method=method, seed=seed, max_eddies=max_eddies, outlines=outlines, **grouped)
    identify_into(
        output,
        RunInput(inputs, given),
        given,
        append=append,
        resume=resume,
        overwrite=overwrite,
        cluster=ClusterOptions(**cluster),
        command=context.obj,
    )


@app.command()
@with_groups(columns=("The points", POINTS))
def colocate(
    catalog: Annotated[
        path,
        typer.Argument(
            metavar="CATALOG", parser=path, help="The output folder of identify, or a catalog's file or store."
        ),
    ],
    points: Annotated[
        list[path], typer.Argument(metavar="POINTS", parser=path, help="Tables or trajectories, with times and places.")
    ],
    columns: Options,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The table to write.")] = Path(
        "colocated.csv"
    ),
    tolerance: Annotated[
        str | None, typer.Option(metavar="DURATION", help="How far off the nearest frame may be (half a step).")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Say whether each profile, station or fix lies in an eddy. Writes the points' table with four more columns."""
    from xeddy.cli.colocate import colocate_files

    colocate_files(
        catalog,
        points,
        as_overrides(columns, unnamed_units="x") | {"tolerance": tolerance},
        output,
        overwrite=overwrite,
    )


@app.command()
@with_groups(
    options=("Estimation", SELECTION | ESTIMATION),
    ocean=("The ocean of --dynamics qg", OCEAN),
    columns=("Input", TRAJECTORIES),
)
def assimilate(
    floes: Annotated[
        list[path],
        typer.Argument(
            metavar="FILES", parser=path, help="Trajectories: CSV, TSV, NetCDF or Zarr files, folders or globs."
        ),
    ],
    options: Options,
    ocean: Options,
    columns: Options,
    output: Output = Path("xeddy-output"),
    dynamics: Dynamics = None,
    members: Annotated[
        int | None,
        typer.Option(metavar="INTEGER", help="How many members to draw (50), or with --dynamics to run (200)."),
    ] = None,
    shape: Annotated[tuple[int, int] | None, typer.Option(metavar="NY NX", help="The ensemble's grid.")] = None,
    seed: Seed = 0,
    cross_validate: Annotated[
        bool, typer.Option("--cross-validate", metavar="", help="Also predict withheld floes.")
    ] = False,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Estimate the ocean from floes or drifters. Writes posterior.zarr, ensemble.zarr and spread.png."""
    from xeddy.runs.assimilation import AssimilationRequest, assimilate_into

    request = AssimilationRequest(
        reading=as_overrides(columns, unnamed_units="x"),
        options=options,
        dynamics=_ocean_from(dynamics, ocean),
        members=members,
        seed=seed,
        shape=shape,
        cross_validate=cross_validate,
    )
    assimilate_into(output, floes, request, overwrite=overwrite, resume=resume)


@app.command("map")
@with_groups(
    options=("Map", MAPPING),
    covariance=("Covariance: each is fitted unless it is given", COVARIANCE),
    columns=("Input", ALONG_TRACK),
    cluster=("Cluster", CLUSTER),
)
def map_tracks(
    tracks: Annotated[
        list[path],
        typer.Argument(
            metavar="FILES", parser=path, help="Along-track sea level: NetCDF or CSV files, folders or globs."
        ),
    ],
    options: Options,
    covariance: Options,
    columns: Options,
    cluster: Options,
    output: Output = Path("xeddy-output"),
    members: Annotated[int, typer.Option(metavar="INTEGER", help="How many members to draw.")] = 50,
    seed: Seed = 0,
    cross_validate: Annotated[
        bool, typer.Option("--cross-validate", metavar="", help="Also predict withheld satellites.")
    ] = False,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Map sea level from satellite tracks. Writes posterior.zarr, ensemble.zarr and spread.png."""
    from xeddy.runs.cluster import ClusterOptions
    from xeddy.runs.mapping import MappingRequest, map_into

    request = MappingRequest(
        reading=as_overrides(columns, unnamed_units="height"),
        options=as_overrides(options | covariance),
        members=members,
        seed=seed,
        cross_validate=cross_validate,
    )
    map_into(output, tracks, request, overwrite=overwrite, resume=resume, cluster=ClusterOptions(**cluster))


@app.command()
def demo(
    context: typer.Context,
    output: Output = Path("demo"),
    floes: Annotated[int, typer.Option(metavar="INTEGER", help="How many floes are observed.")] = 40,
    members: Annotated[int, typer.Option(metavar="INTEGER", help="How many members to draw.")] = 100,
    days: Annotated[int, typer.Option(metavar="INTEGER", help="How long the floes are followed.")] = 100,
    truth: Annotated[str, typer.Option(metavar="NAME", help="qg, or stochastic for the perfect-model twin.")] = "qg",
    smoothness: Annotated[
        int, typer.Option(metavar="INTEGER", help="The order of the prior's modes. The paper's is 1.")
    ] = 2,
    dynamics: Dynamics = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Run the ice-floe experiment, from a simulated ocean to scored eddies. It needs no download."""
    from xeddy.cli.demo import run_demo

    run_demo(
        output,
        truth,
        _ocean_from(dynamics, {}),
        context.obj,
        overwrite=overwrite,
        floes=floes,
        members=members,
        days=days,
        seed=seed,
        smoothness=smoothness,
    )

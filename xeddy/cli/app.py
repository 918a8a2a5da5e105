"""The commands. Each imports its work when it runs, so that --help is quick."""

from typing import TYPE_CHECKING, Annotated

import typer

from xeddy.cli import option_groups as groups
from xeddy.cli.options import Options, Output, Overwrite, Resume, Seed, as_overrides, path, with_groups
from xeddy.cli.references import CommandWithReferences
from xeddy.errors import InputError, one_of
from xeddy.io.paths import local_path
from xeddy.version import __version__

if TYPE_CHECKING:
    from xeddy.models.qg import QGOcean

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Inputs = Annotated[
    list[path], typer.Argument(metavar="FILES", parser=path, help="NetCDF files, Zarr stores, folders, globs or URLs.")
]

Dynamics = Annotated[str | None, typer.Option(metavar="NAME", help="qg runs an ensemble smoother with QG dynamics.")]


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
@with_groups(overrides=("Input", groups.SELECTION | groups.GRIDDED))
def inspect(inputs: Inputs, overrides: Options) -> None:
    """Print what xeddy understands of gridded input."""
    from xeddy.io.grids.description import describe
    from xeddy.io.grids.ensembles import open_ensemble

    print("\n".join(describe(open_ensemble(inputs, **as_overrides(overrides)))))


@app.command()
@with_groups(
    perturbation=("One field and its error", groups.PERTURBATION),
    parameters=("Criterion", groups.CRITERION),
    tracking=("Tracks and probabilities", groups.TRACKING),
    agreement=("Tracks and probabilities", groups.AGREEMENT),
    overrides=("Input", groups.SELECTION | groups.GRIDDED),
    cluster=("Cluster", groups.CLUSTER),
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
    output: Output = "xeddy-output",
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="okubo_weiss (the default), ssh_contour, vector_geometry or lavd."),
    ] = None,
    max_eddies: Annotated[
        int | None, typer.Option(metavar="INTEGER", help="Stop if a frame has more eddies than this.")
    ] = None,
    outlines: Annotated[bool, typer.Option("--outlines", metavar="", help="Keep the outlines in the catalog.")] = False,
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="VARIABLE", help="Give this variable's value in each eddy. It can be repeated."),
    ] = None,
    vertical: Annotated[
        bool, typer.Option("--vertical", metavar="", help="Follow each eddy through all levels, to its top and bottom.")
    ] = False,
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
    given = IdentifyOptions.from_keywords(
        method=method,
        seed=seed,
        max_eddies=max_eddies,
        outlines=outlines,
        measure=measure,
        vertical=vertical,
        **grouped,
    )
    identify_into(
        local_path(output),
        RunInput(inputs, given),
        given,
        append=append,
        resume=resume,
        overwrite=overwrite,
        cluster=ClusterOptions(**cluster),
        command=context.obj,
    )


@app.command()
@with_groups(columns=("The points", groups.POINTS))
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
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE", help="The table to write.")] = (
        "colocated.csv"
    ),
    tolerance: Annotated[
        str | None, typer.Option(metavar="DURATION", help="How far off the nearest frame may be (half a step).")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Say whether each profile, station or fix lies in an eddy, and in which. Writes their table with more columns."""
    from xeddy.cli.colocate import colocate_files

    colocate_files(
        catalog,
        points,
        as_overrides(columns, unnamed_units="x") | {"tolerance": tolerance},
        local_path(output),
        overwrite=overwrite,
    )


@app.command(cls=CommandWithReferences)
@with_groups(
    parameters=("Criterion", groups.CRITERION),
    overrides=("The forecasts; --region cuts the reference too", groups.SELECTION | groups.GRIDDED | groups.FORECASTS),
    reference_overrides=("The reference", groups.REFERENCE),
    cluster=("Cluster", groups.CLUSTER),
)
def verify(
    context: typer.Context,
    forecasts: Annotated[
        list[path],
        typer.Argument(
            metavar="FORECAST", parser=path, help="An archive of forecasts, a model's fields, or their catalog."
        ),
    ],
    reference: Annotated[
        list[path],
        typer.Option(
            metavar="FILES",
            parser=path,
            help="Fields, a catalog, an atlas, a table or the output of map: every path up to the next option.",
        ),
    ],
    parameters: Options,
    overrides: Options,
    reference_overrides: Options,
    cluster: Options,
    output: Output = "xeddy-output",
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The criterion, as in identify (that of a catalog, or else okubo_weiss)."),
    ] = None,
    radius: Annotated[str, typer.Option(metavar="LENGTH", help="How near the cores of a hit must lie.")] = "50 km",
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Split the scores by radius or amplitude.")] = None,
    smooth: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Also score the forecast without waves shorter than this.")
    ] = None,
    pairs: Annotated[bool, typer.Option(metavar="", help="Write pairs.csv, with every eddy of every member.")] = True,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Score a model's or a forecast's eddies against a reference. Writes scores.csv, pairs.csv and report.html."""
    from xeddy.detection.methods import named_criterion
    from xeddy.runs.cluster import ClusterOptions
    from xeddy.runs.verifying import VerifyRequest, verify_into
    from xeddy.verification.verification import VerifyOptions

    if parameters and method is None:
        # The criterion would otherwise depend on the other side, which these options may not suit.
        raise InputError(
            f"--{next(iter(parameters)).replace('_', '-')} needs --method, to say which criterion it sets."
        )
    criterion = named_criterion(method, **parameters) if method and parameters else method
    of_reference = {name.removeprefix("reference_"): value for name, value in reference_overrides.items()}
    of_reference |= {name: overrides[name] for name in ("region",) if name in overrides}
    options = VerifyOptions(criterion, radius, by, smooth)
    request = VerifyRequest(forecasts, reference, options, as_overrides(overrides), as_overrides(of_reference))
    verify_into(
        local_path(output),
        request,
        keeps_pairs=pairs,
        overwrite=overwrite,
        resume=resume,
        cluster=ClusterOptions(**cluster),
        command=context.obj,
    )


@app.command()
@with_groups(
    options=("Estimation", groups.SELECTION | groups.ESTIMATION),
    ocean=("The ocean of --dynamics qg", groups.OCEAN),
    columns=("Input", groups.TRAJECTORIES),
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
    output: Output = "xeddy-output",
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
    assimilate_into(local_path(output), floes, request, overwrite=overwrite, resume=resume)


@app.command("map")
@with_groups(
    options=("Map", groups.MAPPING),
    covariance=("Covariance: each is fitted unless it is given", groups.COVARIANCE),
    columns=("Input", groups.ALONG_TRACK),
    cluster=("Cluster", groups.CLUSTER),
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
    output: Output = "xeddy-output",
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
    map_into(local_path(output), tracks, request, overwrite=overwrite, resume=resume, cluster=ClusterOptions(**cluster))


@app.command()
def demo(
    context: typer.Context,
    output: Output = "demo",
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
    from xeddy.runs.demo import run_demo

    run_demo(
        local_path(output),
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

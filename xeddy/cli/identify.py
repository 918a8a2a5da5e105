"""`xeddy identify`: an ensemble to a catalog, a probability map and a table."""

import contextlib
import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from xeddy.cli import checkpoints, products
from xeddy.cli.cluster import computing
from xeddy.cli.earlier import Earlier
from xeddy.cli.identify_settings import Settings, check_appendable
from xeddy.cli.options import Options
from xeddy.cli.output import OutputFolder, is_complete, name_run
from xeddy.cli.products import PRODUCTS
from xeddy.core import times
from xeddy.detection import identification
from xeddy.detection.criteria.okubo_weiss import OkuboWeiss, pooled_sigma
from xeddy.detection.criterion import Criterion
from xeddy.errors import InputError, InputWarning, whole_number
from xeddy.io import files
from xeddy.io.grids.description import describe
from xeddy.io.grids.ensembles import open_ensemble
from xeddy.plot.report_maps import Scene
from xeddy.statistics.consensus import consensus
from xeddy.tracking.joining import concat
from xeddy.tracking.tracks import track, without_tracks


def identify_files(
    inputs: Sequence[str],
    settings: Settings,
    output: Path,
    *,
    overwrite: bool,
    resume: bool,
    append: bool,
    cluster: Options,
    command: str,
) -> None:
    if append and overwrite:
        raise InputError("--append adds to the earlier output, and --overwrite replaces it. Drop one.")
    paths, grid = files.expand(inputs), settings.overrides.get("grid")
    sources = [*paths, *files.expand(grid)] if grid else paths
    name = name_run(sources, settings, append)
    if resume and is_complete(output, PRODUCTS, name):
        print(f"The run in '{output}' is already complete.")
        return
    folder = OutputFolder(output, PRODUCTS, overwrite=overwrite or append, inputs=sources, run=name, resume=resume)
    with contextlib.ExitStack() as stack:
        # The earlier output is read under the folder's lock, so that no other run changes it meanwhile.
        earlier = Earlier(stack.enter_context(folder).path) if append else None
        settings = settings if earlier is None else settings.after(Settings(**earlier.options))
        opened = open_ensemble(paths, **settings.overrides)
        ensemble = settings.members_of(opened).assign_attrs(run=name)
        print("\n".join(describe(ensemble)), flush=True)
        if settings.method is None and "ssh" in ensemble and not append:
            print("Using Okubo-Weiss, the default. On height data, --method ssh_contour is what eddy atlases use.")
        _check_options(ensemble, settings)
        if earlier is None:
            stack.enter_context(folder)
        else:
            check_appendable(earlier, opened, settings)
        _run(ensemble, settings, earlier, folder, stack.enter_context(computing(**cluster)), command)


def _check_options(ensemble: xr.Dataset, settings: Settings) -> None:
    """Build every lazy result on a little of the input, so that a bad option fails before the long part."""
    times.in_seconds(ensemble["time"])
    sample = identification.identify(
        ensemble.isel(member=[0]),
        settings.criterion(ensemble),
        max_eddies=settings.max_eddies,
        vertices=settings.vertices,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        consensus(track(sample, **settings.tracking), **settings.agreement)


def _run(
    ensemble: xr.Dataset, settings: Settings, earlier: Earlier | None, folder: OutputFolder, threads: int, command: str
) -> None:
    criterion = settings.criterion(ensemble)
    slots = None if settings.max_eddies is None else whole_number(settings.max_eddies, "max_eddies", minimum=1)
    scene = Scene(ensemble, _with_sigma_known(criterion, ensemble, folder))
    rows = identification.eddy_rows(*scene, slots, settings.vertices)
    rows, slots = checkpoints.compute_and_save(rows, folder.checkpoints, threads, settings.vertices or 0)
    print("Tracking", flush=True)
    catalog = identification.as_catalog(rows, ensemble, criterion, slots, settings.vertices)
    if earlier is not None:
        catalog = concat([without_tracks(earlier.catalog), catalog], "time").assign_attrs(run=ensemble.attrs["run"])
    run = products.Run(scene, command, settings.agreement, dataclasses.asdict(settings), earlier)
    products.write(track(catalog, **settings.tracking), run, folder)


def _with_sigma_known(criterion: Criterion, ensemble: xr.Dataset, folder: OutputFolder) -> Criterion:
    """A pooled sigma as a number, so that neither a batch nor a resumed run computes it again."""
    if not isinstance(criterion, OkuboWeiss) or criterion.sigma != "pooled":
        return criterion
    record = folder.checkpoints / "sigma"
    if not record.exists() or not record.read_text().endswith("\n"):
        print("Reading the input a first time, for the pooled sigma", flush=True)
        record.write_text(f"{max(float(pooled_sigma(ensemble)), 1e-300)!r}\n")
    return dataclasses.replace(criterion, sigma=float(record.read_text()))

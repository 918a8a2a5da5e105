"""`xeddy identify`: an ensemble to a catalog, a probability map and a table."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from xeddy.cli import checkpoints, products
from xeddy.cli.cluster import computing
from xeddy.cli.options import Options
from xeddy.cli.output import OutputFolder, is_complete, name_run
from xeddy.cli.products import PRODUCTS
from xeddy.core import times
from xeddy.detection import identification
from xeddy.detection.criteria.okubo_weiss import OkuboWeiss, pooled_sigma
from xeddy.detection.criterion import Criterion
from xeddy.detection.methods import as_criterion, named_criterion
from xeddy.errors import InputError, InputWarning, whole_number
from xeddy.estimation.altimetry.perturbation import perturb
from xeddy.io import files
from xeddy.io.grids.description import describe
from xeddy.io.grids.ensembles import open_ensemble
from xeddy.statistics.consensus import consensus
from xeddy.tracking.tracks import track


@dataclasses.dataclass(frozen=True)
class Settings:
    """What to do with an ensemble."""

    method: str | None = None
    parameters: Options = dataclasses.field(default_factory=dict)
    max_eddies: int | None = None
    outlines: bool = False
    tracking: Options = dataclasses.field(default_factory=dict)
    agreement: Options = dataclasses.field(default_factory=dict)

    def criterion(self, ensemble: xr.Dataset) -> Criterion:
        return as_criterion(named_criterion(self.method or "okubo_weiss", **self.parameters), ensemble)

    @property
    def vertices(self) -> int | None:
        return identification.VERTICES if self.outlines or self.tracking.get("linking") == "overlap" else None


def identify_files(
    inputs: Sequence[str],
    overrides: Options,
    perturbation: Options,
    seed: int,
    settings: Settings,
    output: Path,
    *,
    overwrite: bool,
    resume: bool,
    cluster: Options,
) -> None:
    paths = files.expand(inputs)
    sources = [*paths, *files.expand(overrides["grid"])] if "grid" in overrides else paths
    run = name_run(sources, overrides, perturbation, seed, settings)
    if resume and is_complete(output, PRODUCTS, run):
        print(f"The run in '{output}' is already complete.")
        return
    folder = OutputFolder(output, PRODUCTS, overwrite=overwrite, inputs=sources, run=run, resume=resume)
    ensemble = _perturb_if_asked(open_ensemble(paths, **overrides), perturbation, seed)
    ensemble.attrs["run"] = run
    print("\n".join(describe(ensemble)), flush=True)
    if settings.method is None and "ssh" in ensemble:
        print("Using Okubo-Weiss, the default. On height data, --method ssh_contour is what eddy atlases use.")
    _check_options(ensemble, settings)
    with folder, computing(**cluster) as threads:
        _run(ensemble, settings, folder, threads)


def _perturb_if_asked(ensemble: xr.Dataset, options: Options, seed: int) -> xr.Dataset:
    options = dict(options)
    error = options.pop("perturb", None)
    if error is None and options:
        flag = next(iter(options)).replace("_", "-")
        raise InputError(
            f"--{flag} applies to drawn members. Add --perturb with the height's error, as in --perturb err."
        )
    return ensemble if error is None else perturb(ensemble, error=error, seed=seed, may_read=True, **options)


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


def _run(ensemble: xr.Dataset, settings: Settings, folder: OutputFolder, threads: int) -> None:
    criterion = settings.criterion(ensemble)
    slots = None if settings.max_eddies is None else whole_number(settings.max_eddies, "max_eddies", minimum=1)
    rows = identification.eddy_rows(ensemble, _with_sigma_known(criterion, ensemble, folder), slots, settings.vertices)
    rows, slots = checkpoints.compute_and_save(rows, folder.checkpoints, threads)
    print("Tracking", flush=True)
    catalog = identification.as_catalog(rows, ensemble, criterion, slots, settings.vertices)
    products.write(track(catalog, **settings.tracking), settings.agreement, folder)


def _with_sigma_known(criterion: Criterion, ensemble: xr.Dataset, folder: OutputFolder) -> Criterion:
    """A pooled sigma as a number, so that neither a batch nor a resumed run computes it again."""
    if not isinstance(criterion, OkuboWeiss) or criterion.sigma != "pooled":
        return criterion
    record = folder.checkpoints / "sigma"
    if not record.exists() or not record.read_text().endswith("\n"):
        print("Reading the input a first time, for the pooled sigma", flush=True)
        record.write_text(f"{max(float(pooled_sigma(ensemble)), 1e-300)!r}\n")
    return dataclasses.replace(criterion, sigma=float(record.read_text()))

"""`xeddy assimilate`: trajectories to a posterior and an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr
from dask.base import tokenize

from xeddy.cli import products
from xeddy.cli.options import Options
from xeddy.cli.output import OutputFolder, is_complete, name_run
from xeddy.core.provenance import resolve_seed
from xeddy.errors import MOST_MEMBERS, InputError, one_of, whole_number
from xeddy.estimation import validation
from xeddy.estimation.assimilation import assimilate
from xeddy.estimation.dynamical.setup import USUAL_MEMBERS
from xeddy.estimation.priors.fourier import Shape
from xeddy.estimation.priors.prior import field_coordinates, open_prior
from xeddy.io import files
from xeddy.io.exchange.writing import write_csv, write_zarr
from xeddy.io.trajectories.reader import SUFFIXES, open_trajectories
from xeddy.models.qg import QGOcean

_DRAWN_MEMBERS = 50


@dataclass(frozen=True)
class Request:
    columns: Options  # of `open_trajectories`
    options: Options  # of `assimilate`
    dynamics: QGOcean | None
    members: int | None
    seed: int
    shape: Shape
    cross_validate: bool


def ocean_from(dynamics: str | None, parameters: Options) -> QGOcean | None:
    if dynamics is None:
        if parameters:
            option = next(iter(parameters)).replace("_", "-")
            raise InputError(f"--{option} describes the ocean of --dynamics qg. Add that, or drop it.")
        return None
    one_of(dynamics, "--dynamics", ["qg"])
    return QGOcean(**parameters)


def assimilate_files(inputs: Sequence[str], request: Request, output: Path, *, overwrite: bool, resume: bool) -> None:
    paths, options = files.expand(inputs, SUFFIXES), dict(request.options)
    usual = _DRAWN_MEMBERS if request.dynamics is None else USUAL_MEMBERS
    members = whole_number(
        usual if request.members is None else request.members, "members", minimum=1, maximum=MOST_MEMBERS
    )
    resolve_seed(request.seed)
    if "prior" in options:
        options["prior"] = open_prior(options["prior"])
    if request.dynamics is not None:
        options |= {"dynamics": request.dynamics, "members": members, "seed": request.seed}
    run = name_run(paths, request, tokenize(options["prior"].to_dataset()) if "prior" in options else None)
    if resume and is_complete(
        output, ["ensemble.zarr", *products.OF_ESTIMATION[: 4 if request.cross_validate else 3]], run
    ):
        print(f"The run in '{output}' is already complete.")
        return
    with OutputFolder(
        output, products.OF_ESTIMATION, overwrite=overwrite, inputs=paths, run=run, resume=resume
    ) as folder:
        trajectories = open_trajectories(paths, **request.columns)
        print(
            f"Read {trajectories.sizes['obs']} fixes of {trajectories.sizes['trajectory']} floes. Fitting", flush=True
        )
        if "prior" in options:
            # A bad shape should not come to light only after a long run.
            field_coordinates(options["prior"], request.shape)
        posterior = assimilate(trajectories, checkpoint=folder.checkpoints if request.dynamics else None, **options)
        print(posterior, flush=True)
        posterior.to_zarr(folder.staged("posterior.zarr"))

        products.write_spread(posterior.mean(request.shape), posterior.fixes, folder)
        ensemble = posterior.sample(members, seed=request.seed, shape=request.shape).assign_attrs(run=run)
        folder.check_room(ensemble.nbytes, "Lower --members or --shape.")
        print(f"Writing {members} members ({ensemble.nbytes / 1e9:.2g} GB)", flush=True)
        write_zarr(ensemble, folder.staged("ensemble.zarr"))
        del posterior, ensemble
        if request.cross_validate:
            _cross_validate(trajectories, options, folder)


def _cross_validate(trajectories: xr.Dataset, options: Options, folder: OutputFolder) -> None:
    steps = validation.cross_validate(trajectories, **options)
    write_csv(steps, folder.staged("cross_validation.csv"))
    daily = validation.one_day_steps(steps)
    for kind, own in {"all steps": steps, "one-day steps": daily if len(daily) < len(steps) else daily[:0]}.items():
        if len(own):
            print(f"Withheld floes, each step from its start, {kind}: {_describe_skill(own)}")


def _describe_skill(steps: pd.DataFrame) -> str:
    skill = validation.skill(steps)
    return (
        f"rms error {skill['error'] / 1e3:.2f} km in {skill['steps']} displacements of "
        f"{skill['displacement'] / 1e3:.2f} km; "
        f"90% intervals cover {skill['coverage']:.1%}"
    )

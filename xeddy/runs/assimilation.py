"""The run of `xeddy assimilate`: from trajectories to a posterior and an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from dask.base import tokenize

from xeddy.core.provenance import resolve_seed
from xeddy.errors import MOST_MEMBERS, run_log, whole_number
from xeddy.estimation import validation
from xeddy.estimation.assimilation import assimilate
from xeddy.estimation.dynamical.setup import DEFAULT_MEMBERS
from xeddy.estimation.priors.fourier import Shape
from xeddy.estimation.priors.prior import field_coordinates, open_prior
from xeddy.io import files
from xeddy.io.checkpoints import name_run
from xeddy.io.exchange.writing import write_csv, write_zarr
from xeddy.io.trajectories.reader import SUFFIXES, open_trajectories
from xeddy.models.qg import QGOcean
from xeddy.runs.output_folder import OutputFolder, is_complete
from xeddy.runs.posterior_products import (
    CROSS_VALIDATION,
    ENSEMBLE,
    POSTERIOR,
    POSTERIOR_PRODUCTS,
    products_to_write,
    write_spread,
)

_USUAL_DRAWN_MEMBERS = 50


@dataclass(frozen=True)
class AssimilationRequest:
    """All that an estimate is made with, beside its files."""

    reading: dict[str, Any]  # the options of `open_trajectories`
    options: dict[str, Any]  # the options of `assimilate`, with the prior as its path
    dynamics: QGOcean | None
    members: int | None
    seed: int
    shape: Shape
    cross_validate: bool

    @property
    def member_count(self) -> int:
        """The number of members to write, checked and with its default filled in."""
        if self.members is None:
            return _USUAL_DRAWN_MEMBERS if self.dynamics is None else DEFAULT_MEMBERS
        return whole_number(self.members, "members", minimum=1, maximum=MOST_MEMBERS)


def assimilate_into(
    output: Path, inputs: Sequence[str], request: AssimilationRequest, *, overwrite: bool, resume: bool
) -> None:
    """Fill the folder `output` with the ocean that is estimated from the trajectories in the files `inputs`."""
    paths = files.expand(inputs, SUFFIXES)
    options = _options_of_assimilate(request)
    prior_token = tokenize(options["prior"].to_dataset()) if "prior" in options else None
    run_name = name_run([files.fingerprint(path) for path in paths], request, prior_token)
    if resume and is_complete(output, products_to_write(cross_validate=request.cross_validate), run_name):
        return
    folder = OutputFolder(
        output, POSTERIOR_PRODUCTS, overwrite=overwrite, inputs=paths, run_name=run_name, resume=resume
    )
    with folder:
        trajectories = open_trajectories(paths, **request.reading)
        run_log.info(f"Read {trajectories.sizes['obs']} fixes of {trajectories.sizes['trajectory']} floes. Fitting")
        _write_estimate(trajectories, request, options, run_name, folder)
        if request.cross_validate:
            _cross_validate(trajectories, options, folder)


def _options_of_assimilate(request: AssimilationRequest) -> dict[str, Any]:
    """Return the keywords for `assimilate`. What only the end of a long run would use is checked here too."""
    members = request.member_count
    resolve_seed(request.seed)
    options = dict(request.options)
    if "prior" in options:
        options["prior"] = open_prior(options["prior"])
        field_coordinates(options["prior"], request.shape)
    if request.dynamics is not None:
        options |= {"dynamics": request.dynamics, "members": members, "seed": request.seed}
    return options


def _write_estimate(
    trajectories: xr.Dataset, request: AssimilationRequest, options: dict[str, Any], run_name: str, folder: OutputFolder
) -> None:
    """Write the posterior, the map of its spread, and its members."""
    checkpoint = None if request.dynamics is None else folder.checkpoints.subfolder("smoother").folder
    posterior = assimilate(trajectories, checkpoint=checkpoint, **options)
    run_log.info(posterior)
    posterior.to_zarr(folder.staged(POSTERIOR))
    write_spread(posterior.mean(request.shape), posterior.fixes, folder)

    ensemble = posterior.sample(request.member_count, seed=request.seed, shape=request.shape)
    folder.check_room(ensemble.nbytes, "Lower --members or --shape.")
    run_log.info(f"Writing {request.member_count} members ({ensemble.nbytes / 1e9:.2g} GB)")
    write_zarr(ensemble.assign_attrs(run=run_name), folder.staged(ENSEMBLE))


def _cross_validate(trajectories: xr.Dataset, options: dict[str, Any], folder: OutputFolder) -> None:
    """Predict each floe from the others, write the predictions, and say how good they are."""
    steps = validation.withhold_floes(trajectories, options, checkpoints=folder.checkpoints.subfolder("folds"))
    write_csv(steps, folder.staged(CROSS_VALIDATION))
    if len(steps):
        _describe_skill("all steps", steps)
    daily = validation.one_day_steps(steps)
    if 0 < len(daily) < len(steps):
        _describe_skill("one-day steps", daily)


def _describe_skill(kind: str, steps: pd.DataFrame) -> None:
    skill = validation.skill(steps)
    run_log.info(
        f"Withheld floes, each step from its start, {kind}: rms error {skill['error'] / 1e3:.2f} km in "
        f"{skill['steps']} displacements of {skill['displacement'] / 1e3:.2f} km; "
        f"90% intervals cover {skill['coverage']:.1%}"
    )

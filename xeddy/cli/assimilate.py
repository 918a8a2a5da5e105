"""`xeddy assimilate`: trajectories to a posterior and an ensemble."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from xeddy.cli import products
from xeddy.cli.options import Options
from xeddy.cli.output import OutputFolder
from xeddy.core.provenance import resolve_seed
from xeddy.errors import whole_number
from xeddy.estimation import validation
from xeddy.estimation.assimilation import assimilate
from xeddy.estimation.priors.prior import open_prior
from xeddy.io import files
from xeddy.io.exchange.writing import write_csv, write_zarr
from xeddy.io.trajectories.reader import SUFFIXES, open_trajectories


def assimilate_files(
    inputs: Sequence[str],
    columns: Options,
    options: Options,
    sampling: Options,
    output: Path,
    *,
    overwrite: bool,
    cross_validate: bool,
) -> None:
    paths = files.expand(inputs, SUFFIXES)
    whole_number(sampling["members"], "members", minimum=1)
    resolve_seed(sampling["seed"])
    with OutputFolder(output, products.OF_ESTIMATION, overwrite=overwrite, inputs=paths) as folder:
        trajectories = open_trajectories(paths, **columns)
        print(
            f"Read {trajectories.sizes['obs']} fixes of {trajectories.sizes['trajectory']} floes. Fitting", flush=True
        )
        if "prior" in options:
            options = options | {"prior": open_prior(options["prior"])}
        posterior = assimilate(trajectories, **options)
        print(posterior, flush=True)
        posterior.to_zarr(folder.staged("posterior.zarr"))

        products.write_spread(posterior.mean(sampling["shape"]), posterior.fixes, folder)
        ensemble = posterior.sample(**sampling)
        folder.check_room(ensemble.nbytes, "Lower --members or --shape.")
        print(f"Writing {sampling['members']} members ({ensemble.nbytes / 1e9:.2g} GB)", flush=True)
        write_zarr(ensemble, folder.staged("ensemble.zarr"))

        if cross_validate:
            del posterior, ensemble
            steps = validation.cross_validate(trajectories, **options)
            write_csv(steps, folder.staged("cross_validation.csv"))
            daily = validation.one_day_steps(steps)
            for kind, own in {
                "all steps": steps,
                "one-day steps": daily if len(daily) < len(steps) else daily[:0],
            }.items():
                if len(own):
                    print(f"Withheld floes, each step from its start, {kind}: {_describe_skill(own)}")


def _describe_skill(steps: pd.DataFrame) -> str:
    skill = validation.skill(steps)
    return (
        f"rms error {skill['error'] / 1e3:.2f} km in {skill['steps']} displacements of "
        f"{skill['displacement'] / 1e3:.2f} km; "
        f"90% intervals cover {skill['coverage']:.1%}"
    )

"""`xeddy assimilate`: trajectories to a posterior and an ensemble."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from xeddy.cli.options import Options
from xeddy.cli.output import OutputFolder
from xeddy.core.grid import Grid
from xeddy.core.provenance import resolve_seed
from xeddy.errors import InputError, whole_number
from xeddy.estimation import validation
from xeddy.estimation.assimilation import assimilate
from xeddy.estimation.priors.prior import open_prior
from xeddy.io import files
from xeddy.io.exchange.writing import write_csv, write_zarr
from xeddy.io.trajectories.reader import SUFFIXES, open_trajectories
from xeddy.plot.canvas import new_axes, projection_for
from xeddy.plot.methods import PlotMethods
from xeddy.plot.report import as_png

PRODUCTS = ("posterior.zarr", "ensemble.zarr", "spread.png", "cross_validation.csv")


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
    with OutputFolder(output, PRODUCTS, overwrite=overwrite, inputs=paths) as folder:
        trajectories = open_trajectories(paths, **columns)
        print(
            f"Read {trajectories.sizes['obs']} fixes of {trajectories.sizes['trajectory']} floes. Fitting", flush=True
        )
        if "prior" in options:
            options = options | {"prior": open_prior(options["prior"])}
        posterior = assimilate(trajectories, **options)
        print(posterior, flush=True)
        posterior.to_zarr(folder.staged("posterior.zarr"))

        mean, figure = posterior.mean(sampling["shape"]), Figure((8, 7))
        PlotMethods(mean).spread(posterior.fixes, ax=new_axes(figure, projection_for(Grid.from_dataset(mean))))
        folder.staged("spread.png").write_bytes(as_png(figure))
        ensemble = posterior.sample(**sampling)
        if ensemble.nbytes > shutil.disk_usage(folder.path).free:
            raise InputError(
                f"The ensemble takes {ensemble.nbytes / 1e9:.1f} GB, more than is free. Lower --members or --shape."
            )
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

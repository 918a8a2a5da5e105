"""`xeddy demo`: the ice-floe experiment."""

import json
import math
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from xeddy.cli import products
from xeddy.cli.assimilate import ocean_from
from xeddy.cli.output import OutputFolder
from xeddy.core import progress
from xeddy.core.threads import one_blas_thread
from xeddy.experiments.figures import FIGURES
from xeddy.experiments.results import Experiment, summary
from xeddy.experiments.story import chapters
from xeddy.io.exchange.writing import write_csv
from xeddy.io.grids.standard import read
from xeddy.plot.report import Story, as_png
from xeddy.plot.report_maps import Scene
from xeddy.statistics.counts import count

PRODUCTS = ("floes.csv", "posterior.zarr", "figures", "results.json", *products.PRODUCTS)


def run_demo(output: Path, truth: str, dynamics: str | None, command: str, *, overwrite: bool, **sizes: int) -> None:
    ocean = ocean_from(dynamics, {})
    with OutputFolder(output, PRODUCTS, overwrite=overwrite) as folder, one_blas_thread():
        print("Simulating the oceans and their floes", flush=True)
        experiment = Experiment.simulate(truth, dynamics=ocean, **sizes)
        print(
            f"Assimilating, and tracking eddies in {sizes['members']} members; and again with a perfect model, with "
            "angles and with other numbers of floes",
            flush=True,
        )
        numbers, twin = experiment.numbers(), experiment.main
        catalog = twin.catalogs["catalog"]
        write_csv(twin.fixes, folder.staged("floes.csv"))
        twin.posterior.to_zarr(folder.staged("posterior.zarr"))
        folder.staged("results.json").write_text(json.dumps(_without_nan(numbers), indent=1))

        trimmed = catalog.isel(slot=slice(max(1, int(count(catalog).max())))).chunk(member=10)
        scene = Scene(read(twin.ensemble).ensemble, twin.criterion)
        tell = partial(_tell_story, experiment, numbers, folder.staged("figures"))
        products.write(trimmed, products.Run(scene, command, {}, tell_story=tell), folder)


def _tell_story(experiment: Experiment, numbers: dict[str, Any], figures: Path) -> Story:
    def save(name: str, figure: Figure) -> bytes:
        png = as_png(figure)
        (figures / f"{name}.png").write_bytes(png)
        return png

    figures.mkdir()
    drawings = progress.show(FIGURES.items(), "Drawing")
    appendix = {caption: save(draw.__name__, draw(experiment)) for draw, caption in drawings}
    told = {text: save(name, figure) for name, text, figure in chapters(experiment, numbers)}
    return Story(summary(numbers), told, appendix)


def _without_nan(value: object) -> object:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

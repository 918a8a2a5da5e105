"""`xeddy demo`: the ice-floe experiment."""

import json
import math
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from xeddy.core import progress
from xeddy.core.threads import one_blas_thread
from xeddy.errors import run_log
from xeddy.experiments.figures import FIGURES
from xeddy.experiments.results import Experiment, summary
from xeddy.experiments.story import chapters
from xeddy.io.exchange.writing import write_csv
from xeddy.io.grids.standard import read
from xeddy.models.qg import QGOcean
from xeddy.plot.report.pictures import DetectionInput
from xeddy.plot.report.render import DemoStory, as_png
from xeddy.runs import products
from xeddy.runs.output_folder import OutputFolder
from xeddy.statistics.counts import count

PRODUCTS = ("floes.csv", "posterior.zarr", "figures", "results.json", *products.PRODUCTS)


def run_demo(output: Path, truth: str, ocean: QGOcean | None, command: str, *, overwrite: bool, **sizes: int) -> None:
    """Run the experiment, and fill the folder `output`. With an `ocean`, the smoother runs its dynamics."""
    with OutputFolder(output, PRODUCTS, overwrite=overwrite) as folder, one_blas_thread():
        run_log.info("Simulating the oceans and their floes")
        experiment = Experiment.simulate(truth, dynamics=ocean, **sizes)
        run_log.info(
            f"Assimilating, and tracking eddies in {sizes['members']} members; and again with a perfect model, with "
            "angles and with other numbers of floes"
        )
        numbers = experiment.numbers()
        twin = experiment.main
        catalog = twin.catalogs["catalog"]
        write_csv(twin.fixes, folder.staged("floes.csv"))
        twin.posterior.to_zarr(folder.staged("posterior.zarr"))
        folder.staged("results.json").write_text(json.dumps(_without_nan(numbers), indent=1))

        slots_in_use = max(1, int(count(catalog).max()))
        trimmed = catalog.isel(slot=slice(slots_in_use)).chunk(member=10)
        detection_input = DetectionInput(read(twin.ensemble).ensemble, twin.criterion)
        tell = partial(_tell_story, experiment, numbers, folder.staged("figures"))
        products.write_products(
            trimmed, products.Origin(detection_input, command, agreement={}, tell_story=tell), folder
        )


def _tell_story(experiment: Experiment, numbers: dict[str, Any], figures: Path) -> DemoStory:
    """Draw the experiment's figures into the folder `figures`, and return them with their text for the report."""

    def save(name: str, figure: Figure) -> bytes:
        png = as_png(figure)
        (figures / f"{name}.png").write_bytes(png)
        return png

    figures.mkdir()
    drawings = progress.show(FIGURES.items(), "Drawing")
    appendix = {caption: save(draw.__name__, draw(experiment)) for draw, caption in drawings}
    told = {text: save(name, figure) for name, text, figure in chapters(experiment, numbers)}
    return DemoStory(summary(numbers), told, appendix)


def _without_nan(value: object) -> object:
    """Return nested numbers with None in place of NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

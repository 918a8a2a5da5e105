"""What the runs that estimate an ocean from observations have in common: their products, and the map of the spread."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from xeddy.core.grid import Grid
from xeddy.plot.canvas import new_axes, projection_for
from xeddy.plot.methods import PlotMethods
from xeddy.plot.report.render import as_png
from xeddy.runs.output_folder import OutputFolder

POSTERIOR = "posterior.zarr"
ENSEMBLE = "ensemble.zarr"
SPREAD = "spread.png"
CROSS_VALIDATION = "cross_validation.csv"
POSTERIOR_PRODUCTS = (POSTERIOR, ENSEMBLE, SPREAD, CROSS_VALIDATION)


def products_to_write(*, cross_validate: bool) -> list[str]:
    """Return the products that make such a run complete. The first has the run's name among its attributes."""
    products = [ENSEMBLE, POSTERIOR, SPREAD]
    if cross_validate:
        products.append(CROSS_VALIDATION)
    return products


def write_spread(fields: xr.Dataset, fixes: pd.DataFrame, folder: OutputFolder) -> None:
    """Draw how far the observations have narrowed the prior's spread, under the paths along which they were made."""
    figure = Figure((8, 7))
    PlotMethods(fields).spread(fixes, ax=new_axes(figure, projection_for(Grid.from_dataset(fields))))
    folder.staged(SPREAD).write_bytes(as_png(figure))

"""What every run writes of a tracked catalog: itself, its probability map, its likely eddies and a report."""

from collections.abc import Hashable, Mapping, Sequence

import dask
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from xeddy.cli import checkpoints
from xeddy.cli.options import Options
from xeddy.cli.output import OutputFolder
from xeddy.core import blocks, progress, provenance, times
from xeddy.core.grid import Grid
from xeddy.io.exchange.writing import write_csv, write_zarr
from xeddy.io.grids.description import describe
from xeddy.plot.canvas import new_axes, projection_for
from xeddy.plot.methods import PlotMethods
from xeddy.plot.report import as_png, render_report
from xeddy.statistics.consensus import consensus
from xeddy.statistics.lifetimes import survival
from xeddy.statistics.probability import probability
from xeddy.statistics.summary import Agreement, summarize
from xeddy.statistics.table import to_dataframe

OF_ESTIMATION = ("posterior.zarr", "ensemble.zarr", "spread.png", "cross_validation.csv")
PRODUCTS = ("catalog.zarr", "probability.zarr", "eddies.csv", "report.html")


def write(
    catalog: xr.Dataset,
    agreement: Options,
    folder: OutputFolder,
    *,
    findings: Sequence[str] = (),
    figures: Mapping[str, bytes] | None = None,
) -> None:
    """`agreement` holds the options of `consensus`. `findings` and `figures` are added to the report."""
    write_zarr(catalog, folder.staged("catalog.zarr"))
    catalog = xr.open_zarr(folder.staged("catalog.zarr"))
    agreed, curves = _write_statistics(catalog, agreement, folder), survival(catalog).compute()
    chance = xr.open_zarr(folder.staged("probability.zarr"))["probability"]
    lines = [*findings, *summarize(catalog, chance, agreed, curves)]
    page = render_report(catalog, chance, curves, agreed.min_probability, lines, describe(catalog), figures)
    folder.staged("report.html").write_text(page, "utf-8")
    print("\n".join(lines))


def _write_statistics(catalog: xr.Dataset, agreement: Options, folder: OutputFolder) -> Agreement:
    """Write the map and the table, a span of time after another."""
    steps = min(catalog.sizes["time"], blocks.frames_per_chunk(catalog.sizes["y"] * catalog.sizes["x"]))

    def chance_in(part: xr.Dataset) -> xr.Dataset:
        chance = probability(part, radius=agreement.get("radius")).astype("float32")
        ds = chance.to_dataset().assign_attrs(provenance.attributes(catalog.attrs, radius=chance.attrs["radius"]))
        return ds.chunk(time=steps)

    store, rows, significant = folder.staged("probability.zarr"), 0, 0
    write_zarr(chance_in(catalog).assign_coords(_grid_in_memory(catalog)), store, compute=False)
    length = steps * max(1, checkpoints.MOST_BLOCKS_AT_ONCE // catalog.sizes["member"])
    for start in progress.show(range(0, catalog.sizes["time"], length), "Probabilities", always=True):
        span = slice(start, min(start + length, catalog.sizes["time"]))
        chance = chance_in(catalog.isel(time=span))
        chance = chance.drop_vars([name for name in chance.coords if name not in ("base_rate", "spread_ratio")])
        dask.compute(write_zarr(chance, store, region={"time": span}, compute=False))
        table = to_dataframe(consensus(catalog.isel(time=span), **agreement))
        names = dict(zip(catalog["time"].to_index(), times.labels(catalog["time"])))
        if catalog["time"].dtype.kind in "MO":
            table["time"] = table["time"].map(names)
        write_csv(table, folder.staged("eddies.csv"), append=start > 0)
        rows, significant = rows + len(table), significant + int(table["significant"].sum())
    return Agreement(agreement.get("min_probability", 0.5), rows, significant)


def _grid_in_memory(catalog: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The grid's coordinates in memory, so that they are written with the empty store."""
    return {
        name: xr.Variable(coord.dims, coord.values, coord.attrs)
        for name, coord in catalog.coords.items()
        if {*coord.dims} <= {"y", "x"} and name not in ("y", "x")
    }


def write_spread(fields: xr.Dataset, fixes: pd.DataFrame, folder: OutputFolder) -> None:
    """spread.png: where a posterior is observed, under the tracks that observed it."""
    figure = Figure((8, 7))
    PlotMethods(fields).spread(fixes, ax=new_axes(figure, projection_for(Grid.from_dataset(fields))))
    folder.staged("spread.png").write_bytes(as_png(figure))

"""What every run writes of a tracked catalog: itself, its probability map, its likely eddies and a report."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from xeddy.cli import checkpoints
from xeddy.cli.earlier import Earlier, Keeper, with_grid_in_memory
from xeddy.cli.options import Options
from xeddy.cli.output import OutputFolder
from xeddy.core import blocks, cf, progress, provenance, times
from xeddy.core.grid import Grid
from xeddy.io.exchange.writing import write_csv, write_zarr
from xeddy.plot.canvas import new_axes, projection_for
from xeddy.plot.methods import PlotMethods
from xeddy.plot.report import Contents, Story, as_png, render_report
from xeddy.plot.report_eddies import Shown, choose_shown
from xeddy.plot.report_maps import Painter, Scene, find_for_maps, steps_shown
from xeddy.statistics.consensus import Plan
from xeddy.statistics.histories import Span, in_order_of_id, summarize_spans, walk
from xeddy.statistics.lifetimes import survival_of_whole_tracks
from xeddy.statistics.probability import probability
from xeddy.statistics.summary import Agreement, summarize
from xeddy.tracking.tracks import EVENT_COLUMNS, TRACK_COLUMNS

OF_ESTIMATION = ("posterior.zarr", "ensemble.zarr", "spread.png", "cross_validation.csv")
PRODUCTS = ("catalog.zarr", "probability.zarr", "eddies.csv", "histories.csv", "report.html")


class Run(NamedTuple):
    """How a catalog came about."""

    scene: Scene
    command: str
    agreement: Options  # of `consensus`
    options: Options | None = None  # what `--append` will need
    earlier: Earlier | None = None
    tell_story: Callable[[], Story] = Story


class _Tables(NamedTuple):
    """What the summary and the report need of them."""

    agreement: Agreement
    eddy_count: int
    shown: Shown


def write(catalog: xr.Dataset, run: Run, folder: OutputFolder) -> None:
    """`catalog` is tracked, and has the times of `run.earlier` too."""
    earlier, steps = run.earlier, steps_shown(catalog.sizes["time"])
    first_new = earlier.times if earlier else 0
    new = [step for step in steps if step >= first_new]
    # Storing and tabulating keep only one core busy.
    with ThreadPoolExecutor(1) as beside:
        story = beside.submit(run.tell_story)
        for_maps = beside.submit(find_for_maps, run.scene, [step - first_new for step in new])
        catalog, keeper = _write_catalog(catalog, earlier, folder.staged("catalog.zarr"))
        plan = Plan.of(catalog, **run.agreement)
        chance = _write_probability(catalog, plan.reach, earlier, folder.staged("probability.zarr"))
        tables = _write_tables(plan, earlier, keeper, folder, steps)
        curves = survival_of_whole_tracks(catalog).compute()
    lines = summarize(catalog, chance, tables.agreement, curves)

    painter = Painter(plan.grid)
    maps = {step: picture for step, picture in (earlier.maps if earlier else {}).items() if step in steps}
    maps |= zip(new, painter.eddies(for_maps.result()))
    commands = [*(earlier.commands if earlier else ()), run.command]
    keeper.finish(run.options, commands, maps)
    agreement = {"radius": plan.reach, "min_probability": plan.min_probability}
    contents = Contents(
        catalog, tables.shown, tables.eddy_count, curves, agreement, maps, lines, commands, story.result()
    )
    folder.staged("report.html").write_text(render_report(contents, painter), "utf-8")
    print("\n".join([*story.result().findings, *lines]))


def _write_catalog(catalog: xr.Dataset, earlier: Earlier | None, store: Path) -> tuple[xr.Dataset, Keeper]:
    if earlier is None:
        write_zarr(catalog, store)
    else:
        earlier.write_catalog(catalog, store, changed=[*TRACK_COLUMNS, *EVENT_COLUMNS])
    return xr.open_zarr(store), Keeper(store)


def _write_probability(catalog: xr.Dataset, radius: float, earlier: Earlier | None, store: Path) -> xr.DataArray:
    """A span of time after another."""
    count = catalog.sizes["time"]
    steps = min(count, blocks.frames_per_chunk(catalog.sizes["y"] * catalog.sizes["x"]))
    if earlier is not None:
        steps = xr.open_zarr(earlier.folder / "probability.zarr")["probability"].encoding["chunks"][0]

    def chance_in(part: xr.Dataset) -> xr.Dataset:
        ds = probability(part, radius=radius).astype("float32").to_dataset()
        return cf.described(
            ds.assign_attrs(provenance.attributes(catalog.attrs, radius=radius)).chunk(time=steps).drop_encoding()
        )

    whole = with_grid_in_memory(chance_in(catalog))
    write_zarr(whole, store, compute=False)
    names = [name for name in ("probability", "base_rate", "spread_ratio") if name in whole.variables]
    done = earlier.reuse("probability.zarr", store, names) if earlier else 0
    length = steps * max(1, checkpoints.MOST_BLOCKS_AT_ONCE // catalog.sizes["member"])
    for start in progress.show(range(done, count, length), "Probabilities", always=True):
        span = slice(start, min(start + length, count))
        chance = chance_in(catalog.isel(time=span))
        chance = chance.drop_vars([name for name in chance.coords if name not in names])
        dask.compute(write_zarr(chance, store, region={"time": span}, compute=False))
    return xr.open_zarr(store)["probability"]


def _write_tables(
    plan: Plan, earlier: Earlier | None, keeper: Keeper, folder: OutputFolder, mapped_steps: Sequence[int]
) -> _Tables:
    """eddies.csv and histories.csv."""
    time = plan.blocked["time"]
    labels = np.array(times.labels(time)) if time.dtype.kind in "MO" else time.values

    def written_spans() -> Iterator[Span]:
        for span in walk(plan, earlier.times, earlier.agreed) if earlier else walk(plan):
            keeper.add_agreed(span.agreed, span.first)
            dated = span.table.assign(step=labels[span.table["step"]]).rename(columns={"step": "time"})
            write_csv(dated, folder.staged("eddies.csv"), append=span.first > 0)
            yield span

    parts, shown, rows, significant = [], None, 0, 0
    for ended in summarize_spans(plan, written_spans()):
        parts.append(ended.histories)
        shown = choose_shown([ended] if shown is None else [shown, ended], mapped_steps)
        rows, significant = rows + len(ended.table), significant + int(ended.table["significant"].sum())
    histories = in_order_of_id(parts)
    dates = {name: labels[time.to_index().get_indexer(histories[name])] for name in ("first_time", "last_time")}
    write_csv(histories.assign(**dates), folder.staged("histories.csv"))
    assert shown is not None
    return _Tables(Agreement(plan.min_probability, rows, significant), len(histories), shown)


def write_spread(fields: xr.Dataset, fixes: pd.DataFrame, folder: OutputFolder) -> None:
    """spread.png: where a posterior is observed, under the tracks that observed it."""
    figure = Figure((8, 7))
    PlotMethods(fields).spread(fixes, ax=new_axes(figure, projection_for(Grid.from_dataset(fields))))
    folder.staged("spread.png").write_bytes(as_png(figure))

"""What a run writes of a tracked catalog: the catalog itself, its probability map, its tables and its report."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from xeddy.core import blocks, cf, progress, provenance, times
from xeddy.errors import run_log
from xeddy.io.exchange.writing import write_csv, write_zarr
from xeddy.plot.report.eddies import ConsensusTables, tabulate_consensus
from xeddy.plot.report.pictures import DetectionInput, MapPainter, compute_map_contents, steps_with_maps
from xeddy.plot.report.render import DemoStory, ReportContents, render_report
from xeddy.runs.append import CATALOG, PROBABILITY, EarlierOutput, with_grid_in_memory
from xeddy.runs.append_record import AppendRecordWriter
from xeddy.runs.batches import MOST_TASKS_AT_ONCE
from xeddy.runs.output_folder import OutputFolder
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.consensus_spans import ConsensusSpan, compute_in_spans
from xeddy.statistics.probability import probability
from xeddy.statistics.strong_eddies import lifetimes_of_all_and_strong
from xeddy.statistics.summary import describe_catalog
from xeddy.tracking.tracks import EVENT_COLUMNS, TRACK_COLUMNS

PRODUCTS = (CATALOG, PROBABILITY, "eddies.csv", "histories.csv", "report.html")


class Origin(NamedTuple):
    """How a catalog came about."""

    detection_input: DetectionInput  # the fields of the times that are new, and the criterion
    command: str
    agreement: Mapping[str, Any]  # the options of `consensus`
    stored_options: Mapping[str, Any] | None = None  # what a later append needs
    earlier: EarlierOutput | None = None  # what this run appends to
    tell_story: Callable[[], DemoStory] = DemoStory  # what the demo adds to the report


def write_products(catalog: xr.Dataset, origin: Origin, folder: OutputFolder) -> None:
    """Write every product of a tracked catalog. On an append, the catalog has the earlier times too."""
    earlier = origin.earlier
    first_new_step = earlier.step_count if earlier else 0
    mapped_steps = steps_with_maps(catalog.sizes["time"])
    new_mapped_steps = [step for step in mapped_steps if step >= first_new_step]

    # Storing and tabulating keep only one core busy, so the report's pictures are prepared meanwhile.
    with ThreadPoolExecutor(1) as background:
        story = background.submit(origin.tell_story)
        for_maps = background.submit(
            compute_map_contents, origin.detection_input, [step - first_new_step for step in new_mapped_steps]
        )
        catalog = _write_catalog(catalog, earlier, folder.staged(CATALOG))
        record = AppendRecordWriter(folder.staged(CATALOG))
        plan = ConsensusPlan.from_arguments(catalog, **origin.agreement)
        probability_map = _write_probability(catalog, plan.radius, earlier, folder.staged(PROBABILITY))
        tables = _write_tables(plan, earlier, record, folder, mapped_steps)
        curves, strong = lifetimes_of_all_and_strong(catalog)
    summary = describe_catalog(catalog, probability_map, tables.agreement, curves, strong)

    painter = MapPainter(plan.grid)
    maps: dict[int, bytes] = {}
    commands = [origin.command]
    if earlier is not None:
        maps = {step: picture for step, picture in earlier.record.maps().items() if step in mapped_steps}
        commands = [*earlier.record.commands, origin.command]
    maps.update(zip(new_mapped_steps, painter.eddy_maps(for_maps.result())))
    record.finish(origin.stored_options, commands, maps)

    contents = ReportContents(
        catalog=catalog,
        reported_eddies=tables.reported_eddies,
        eddy_count=len(tables.histories),
        survival=curves,
        strong_eddies=strong,
        consensus_options={"radius": plan.radius, "min_probability": plan.min_probability},
        maps=maps,
        summary=summary,
        commands=commands,
        story=story.result(),
    )
    folder.staged("report.html").write_text(render_report(contents, painter), "utf-8")
    run_log.info("\n".join([*contents.story.findings, *summary]))


def _write_catalog(catalog: xr.Dataset, earlier: EarlierOutput | None, store: Path) -> xr.Dataset:
    """Store the catalog, and return it as it is read from there."""
    if earlier is None:
        write_zarr(catalog, store)
    else:
        earlier.write_longer_catalog(catalog, store, changed=[*TRACK_COLUMNS, *EVENT_COLUMNS])
    return xr.open_zarr(store)


def _write_probability(catalog: xr.Dataset, radius: float, earlier: EarlierOutput | None, store: Path) -> xr.DataArray:
    """Store the probability map, a batch of times after another, and return it as it is read from there."""
    step_count = catalog.sizes["time"]
    if earlier is None:
        steps_per_chunk = min(step_count, blocks.frames_per_chunk(catalog.sizes["y"] * catalog.sizes["x"]))
    else:
        steps_per_chunk = earlier.probability_steps_per_chunk()

    def as_stored(eddies: xr.Dataset) -> xr.Dataset:
        ds = probability(eddies, radius=radius).astype("float32").to_dataset()
        ds = ds.assign_attrs(provenance.attributes(catalog.attrs, radius=radius))
        return cf.with_cf_metadata(ds.chunk(time=steps_per_chunk).drop_encoding())

    # The store is laid out empty, and then filled.
    whole = with_grid_in_memory(as_stored(catalog))
    write_zarr(whole, store, compute=False)
    to_fill = [name for name in ("probability", "base_rate", "spread_ratio") if name in whole.variables]
    reused_steps = earlier.reuse_chunks(PROBABILITY, store, to_fill) if earlier else 0
    steps_per_batch = steps_per_chunk * max(1, MOST_TASKS_AT_ONCE // catalog.sizes["member"])
    for start in progress.show(range(reused_steps, step_count, steps_per_batch), "Probabilities", always=True):
        steps = slice(start, min(start + steps_per_batch, step_count))
        batch = as_stored(catalog.isel(time=steps))
        batch = batch.drop_vars([name for name in batch.coords if name not in to_fill])
        dask.compute(write_zarr(batch, store, region={"time": steps}, compute=False))
    return xr.open_zarr(store)["probability"]


def _write_tables(
    plan: ConsensusPlan,
    earlier: EarlierOutput | None,
    record: AppendRecordWriter,
    folder: OutputFolder,
    mapped_steps: Sequence[int],
) -> ConsensusTables:
    """Write eddies.csv and histories.csv, and add the agreed eddies to the record for appending."""
    time = plan.catalog["time"]
    is_dated = time.dtype.kind in "MO"
    labels = np.array(times.labels(time)) if is_dated else time.values

    def spans_as_they_are_written() -> Iterator[ConsensusSpan]:
        spans = compute_in_spans(plan, earlier.step_count, earlier.record.agreed) if earlier else compute_in_spans(plan)
        for span in spans:
            record.add_agreed(span.agreed, span.first_step)
            dated = span.table.assign(step=labels[span.table["step"]]).rename(columns={"step": "time"})
            write_csv(dated, folder.staged("eddies.csv"), append=span.first_step > 0)
            yield span

    tables = tabulate_consensus(plan, spans_as_they_are_written(), mapped_steps)
    index = time.to_index()
    dates = {name: labels[index.get_indexer(tables.histories[name])] for name in ("first_time", "last_time")}
    write_csv(tables.histories.assign(**dates), folder.staged("histories.csv"))
    return tables

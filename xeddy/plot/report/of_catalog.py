"""`catalog.eddy.to_report`: the report of a catalog that the user holds.

The report that `xeddy.run` writes finds the outlines again in the fields. This one draws only what is in the catalog,
which may be a selection, and whose fields may be missing or on another grid. The field that is drawn under the eddies
of a map is its background.
"""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core import blocks, time_matching, times
from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, compact_rows, gather_rows
from xeddy.core.surroundings import whole_catalog
from xeddy.detection.criteria.ssh_contour import SSHContour
from xeddy.detection.criterion import Criterion
from xeddy.detection.methods import as_criterion
from xeddy.errors import InputError, quote_names
from xeddy.io.exchange.writing import atomic_write, checked_output_path, write_zarr
from xeddy.io.grids.standard import read
from xeddy.io.paths import local_path
from xeddy.plot.maps import water_mask
from xeddy.plot.report.backgrounds import for_display, mean_background
from xeddy.plot.report.eddies import tabulate_consensus
from xeddy.plot.report.pictures import (
    OUTLINE_VERTICES,
    DetectionInput,
    MapContents,
    MapPainter,
    members_shown,
    steps_with_maps,
)
from xeddy.plot.report.render import ReportContents, render_report
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.consensus_spans import compute_in_spans
from xeddy.statistics.inputs import chunked_with_grid
from xeddy.statistics.probability import probability
from xeddy.statistics.strong_eddies import lifetimes_of_all_and_strong
from xeddy.statistics.summary import describe_catalog
from xeddy.tracking.tracks import track


def write_report(
    catalog: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    fields: xr.Dataset | None,
    title: str | None,
    overwrite: bool,
    **consensus_options: Any,
) -> None:
    """Write the report of a catalog to `path`, with `fields` drawn under the eddies if they are given."""
    target = _checked_path(path, overwrite=overwrite)
    is_lazy = blocks.is_lazy(catalog)
    catalog, grid = chunked_with_grid(catalog)
    _check_catalog(catalog, grid)
    is_tracked = "track" in catalog
    if not is_tracked:
        catalog = track(catalog)
    mapped_steps = steps_with_maps(catalog.sizes["time"])
    # Bad options, and fields that do not fit, are refused before the long part.
    plan = ConsensusPlan.from_arguments(catalog, **consensus_options)
    detection_input = None if fields is None else _background_input(fields, catalog.isel(time=mapped_steps), grid)

    target.parent.mkdir(parents=True, exist_ok=True)
    # The page has many statistics, and each would find and track the eddies again unless they are stored first.
    # The store lies beside the page, where a cluster's workers can reach it.
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".xeddy-") as scratch_folder:
        if is_lazy or not is_tracked:
            catalog = _stored(catalog, Path(scratch_folder, "catalog.zarr"))
        catalog = schema.chunk_catalog(catalog)
        page = _render(catalog, replace(plan, catalog=whole_catalog(catalog)), mapped_steps, detection_input, title)
    with atomic_write(target) as file:
        file.write(page.encode("utf-8"))


def _check_catalog(catalog: xr.Dataset, grid: Grid) -> None:
    """Raise an InputError if the catalog lacks a variable or a coordinate that the report needs."""
    missing = [name for name in ("radius", *schema.position_columns(grid)) if name not in catalog]
    if missing:
        raise InputError(
            f"The report needs {quote_names(missing)}, which the catalog lacks. Keep that when you select."
        )
    for dim in ("member", "time"):
        if dim not in catalog.coords:
            raise InputError(f"The catalog has no {dim} labels. Select from it without drop=True.")


def _checked_path(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Return the path with "~" expanded, once it is known to name a local HTML file that may be written."""
    target = local_path(path, "The report")
    if target.is_dir() or target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is one HTML file, so '{path}' will not do. Give a name that ends in .html.")
    return checked_output_path(target, overwrite=overwrite)


def _stored(catalog: xr.Dataset, store: Path) -> xr.Dataset:
    """Compute the catalog's lazy variables into `store`, and return the catalog with them read from there."""
    lazy = {name: variable for name, variable in catalog.variables.items() if variable.chunks is not None}
    # Zarr needs chunks of one size, which a selection or a join may not have left.
    even_chunks = {dim: max(sizes) for dim, sizes in catalog["polarity"].chunksizes.items()}
    write_zarr(xr.Dataset(lazy).drop_encoding().drop_attrs().chunk(even_chunks), store)
    stored = xr.open_zarr(store)
    result = catalog.copy()
    for name in lazy:
        result[name] = catalog.variables[name].copy(data=stored[name].data)
    return result


def _render(
    catalog: xr.Dataset,
    plan: ConsensusPlan,
    mapped_steps: Sequence[int],
    detection_input: DetectionInput | None,
    title: str | None,
) -> str:
    """Return the page of a tracked catalog, with a map at each of these indices along time."""
    grid = Grid.from_dataset(catalog)
    # The consensus is computed a span of time after another, which keeps memory level.
    tables = tabulate_consensus(plan, compute_in_spans(plan), mapped_steps)
    curves, strong = lifetimes_of_all_and_strong(catalog)
    map_contents = _map_contents(catalog.isel(time=mapped_steps), grid, detection_input)
    painter = MapPainter(grid)
    contents = ReportContents(
        catalog=catalog,
        reported_eddies=tables.reported_eddies,
        eddy_count=len(tables.histories),
        survival=curves,
        strong_eddies=strong,
        consensus_options={"radius": plan.radius, "min_probability": plan.min_probability},
        maps=dict(zip(mapped_steps, painter.eddy_maps(map_contents))),
        summary=describe_catalog(catalog, probability(catalog, radius=plan.radius), tables.agreement, curves, strong),
        commands=[],  # What made the catalog is not known.
        title=title,
        shapes=map_contents.shapes,
        stands_alone=True,  # No CSV files lie beside this page.
    )
    return render_report(contents, painter)


def _map_contents(catalog: xr.Dataset, grid: Grid, detection_input: DetectionInput | None) -> MapContents:
    """Gather what the maps show at each time of `catalog`: the background, and the eddies of its first members."""
    steps = range(catalog.sizes["time"])
    if detection_input is None:
        backgrounds = [_blank_water(catalog.isel(time=step), grid) for step in steps]
    else:
        backgrounds = _backgrounds(detection_input, grid)
    if "spread_ratio" in catalog.coords:
        ratios = catalog["spread_ratio"].values
        backgrounds = [
            field.assign_coords(spread_ratio=(field.dims, ratio)) for field, ratio in zip(backgrounds, ratios)
        ]

    first_members = schema.chunk_catalog(catalog.isel(member=slice(members_shown(grid, len(steps)))))
    outline_names = [f"boundary_{name}" for name in grid.position_names]
    if all(name in first_members for name in outline_names):
        return MapContents(backgrounds, gather_rows(compact_rows(first_members, outline_names)), steps)
    cores = gather_rows(compact_rows(first_members, ["radius", *schema.position_columns(grid)]))
    return MapContents(backgrounds, _with_circles(cores, grid), steps, shapes="circles")


def _backgrounds(detection_input: DetectionInput, grid: Grid) -> list[xr.DataArray]:
    """Return the (y, x) field to draw under the eddies at each time of the input, on the catalog's `grid`."""
    fields_grid = Grid.from_dataset(detection_input.ensemble)
    member_count = members_shown(fields_grid, detection_input.ensemble.sizes["time"])
    mean = mean_background(
        detection_input.ensemble.isel(member=slice(member_count)), detection_input.criterion
    ).compute()
    return [_regridded(for_display(frame, detection_input.criterion, fields_grid), fields_grid, grid) for frame in mean]


def _blank_water(frame: xr.Dataset, grid: Grid) -> xr.DataArray:
    """Return a (y, x) field that is 0 where any member has data, and NaN elsewhere."""
    water = water_mask(frame, grid)
    values = np.zeros(grid.shape) if water is None else np.where(water, 0.0, np.nan)
    return xr.DataArray(values, dims=("y", "x"))


def _with_circles(cores: Rows, grid: Grid) -> Rows:
    """Give each eddy the circle of its radius as an outline."""
    row, column = grid.indices(cores.positions)
    cell = grid.cells_of(row, column)
    cell_widths, cell_heights = grid.cell_sides
    dx = np.broadcast_to(cell_widths, grid.shape)[cell]
    dy = np.broadcast_to(cell_heights, grid.shape)[cell]
    angle = np.linspace(0, 2 * np.pi, OUTLINE_VERTICES + 1)
    rows = row[:, None] + np.outer(cores.columns["radius"] / dy, np.sin(angle))
    columns = column[:, None] + np.outer(cores.columns["radius"] / dx, np.cos(angle))
    circles = grid.positions(rows.ravel(), columns.ravel())
    outlines = {f"boundary_{name}": values.reshape(rows.shape) for name, values in circles.items()}
    return cores._replace(columns=cores.columns | outlines)


def _background_input(fields: xr.Dataset, catalog: xr.Dataset, grid: Grid) -> DetectionInput:
    """Return the fields at the catalog's times, with the criterion that decides which field is drawn."""
    if not isinstance(fields, xr.Dataset):
        raise InputError(f"fields must be the Dataset that the eddies were found in, but is {type(fields).__name__}.")
    ensemble = read(fields).ensemble
    index_in_fields = time_matching.match_steps(ensemble["time"], catalog["time"])
    is_missing = index_in_fields == time_matching.NO_STEP
    if is_missing.any():
        raise InputError(
            f"The fields ({times.describe_span(ensemble['time'])}) lack some of the catalog's times, such as "
            f"{times.labels(catalog['time'][is_missing])[0]}. Give fields for all of them, "
            "or select the catalog."
        )
    fields_grid = Grid.from_dataset(ensemble)
    if fields_grid.on_sphere != grid.on_sphere or not _overlaps(fields_grid, grid):
        raise InputError("The fields lie elsewhere than the catalog's grid. Give those that the eddies were found in.")
    return DetectionInput(ensemble.isel(time=index_in_fields), _criterion_to_draw(catalog, ensemble))


def _criterion_to_draw(catalog: xr.Dataset, ensemble: xr.Dataset) -> Criterion:
    """Return a criterion that looks at the same field as the catalog's did: the filtered height, or the vorticity."""
    method = catalog.attrs.get("method")
    if method == SSHContour.name:
        return as_criterion(SSHContour(filter_wavelength=catalog.attrs.get("filter_wavelength")), ensemble)
    if method == "atlas":
        # `open_atlas` gives its catalogs this method. Atlases are made from height.
        return as_criterion(SSHContour.name, ensemble)
    return as_criterion("okubo_weiss", ensemble)


def _overlaps(source: Grid, target: Grid) -> bool:
    """Say whether any cell of `target` lies on `source`."""
    _, _, is_covered = _cells_under(source, target)
    return bool(is_covered.any())


def _cells_under(source: Grid, target: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the row and the column of `source` under each cell of `target`, and whether there is one."""
    # A map projection's own x and y say nothing of another grid.
    names = ("lon", "lat") if target.on_sphere else ("x", "y")
    centres = {name: np.broadcast_to(target.centres[name], target.shape).ravel() for name in names}
    is_known = np.all([np.isfinite(values) for values in centres.values()], axis=0)
    row, column = source.indices({name: np.nan_to_num(values) for name, values in centres.items()})
    is_covered = is_known & source.contains(row, column)
    cell_row, cell_column = source.cells_of(row, column)
    return cell_row, cell_column, is_covered


def _regridded(field: xr.DataArray, source: Grid, target: Grid) -> xr.DataArray:
    """Return a (y, x) field on the `target` grid, from the nearest cell. It is NaN where the field does not reach."""
    row, column, is_covered = _cells_under(source, target)
    values = np.where(is_covered, field.values[row, column], np.nan)
    return xr.DataArray(values.reshape(target.shape), dims=("y", "x"), attrs=field.attrs)

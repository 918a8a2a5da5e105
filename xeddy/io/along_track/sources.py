"""Turns files, Datasets and DataFrames of along-track data into tables with a row for each observation."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import pandas as pd
import xarray as xr

from xeddy.errors import InputError, quote_names
from xeddy.io import files
from xeddy.io.along_track import conventions, datasets, groups, long_form
from xeddy.io.along_track.conventions import VOCABULARY
from xeddy.io.along_track.product import AlongTrackOptions, AlongTrackTable
from xeddy.io.notes import Notes
from xeddy.io.tables.columns import split_heading
from xeddy.io.tables.table import TableOptions, table_from_dataframe
from xeddy.io.tables.text import read_text_table

# Anything that `open_along_track` accepts.
AlongTrackInput: TypeAlias = files.Paths | pd.DataFrame | xr.Dataset

# A folder stands for the files in it whose names end in one of these.
SUFFIXES = (".nc", ".nc4", ".zarr", ".csv", ".tsv", ".txt", ".dat", ".csv.gz")
MOST_OBSERVATIONS = 20_000_000


def check_observation_count(count: int, source: str) -> None:
    """Refuse more than `MOST_OBSERVATIONS` observations. `source` names the input that took them past the limit."""
    if count > MOST_OBSERVATIONS:
        raise InputError(
            f"'{source}' takes the input past {MOST_OBSERVATIONS:,} observations, which is the limit. "
            "Give fewer files, or select less of them with region=, start= and end=."
        )


def read_tables(
    source: AlongTrackInput, options: AlongTrackOptions, notes: Notes, is_needed: Callable[[AlongTrackTable], bool]
) -> Iterator[AlongTrackTable]:
    """Yield the tables of `source` one by one, but for the blocks of Datasets that `is_needed` turns down."""
    if isinstance(source, xr.Dataset):
        name = str(source.encoding.get("source", "the Dataset"))
        tables = datasets.read_blocks(source, name, options, notes, is_needed)
    elif isinstance(source, pd.DataFrame):
        tables = iter([AlongTrackTable(table_from_dataframe(source))])
    else:
        tables = _read_files(files.expand(source, SUFFIXES), options, notes, is_needed)
    for table in tables:
        yield from long_form.in_wide_form(table, options, notes)


def holds_sea_level(source: AlongTrackInput) -> bool:
    """Say whether an input holds along-track sea level, rather than floes. Of several files, the first decides."""
    if isinstance(source, xr.Dataset):
        if "trajectory" in source.dims or datasets.is_grid(source, {}):
            return False
        has_product_height = any(str(name).lower() in conventions.PRODUCT_HEIGHTS for name in source.data_vars)
        return has_product_height or conventions.is_along_track(source)
    if isinstance(source, pd.DataFrame):
        variables = long_form.variables_of(AlongTrackTable(table_from_dataframe(source)))
        headings = source.columns if variables is None else variables.unique()
        height_names = {*conventions.ANOMALIES, *conventions.ABSOLUTE_HEIGHTS, *conventions.PRODUCT_HEIGHTS}
        return any(split_heading(heading).name in height_names for heading in headings)
    path = files.expand(source, SUFFIXES)[0]
    try:
        if not files.is_self_describing(path):
            return holds_sea_level(read_text_table(path, VOCABULARY, TableOptions()).rows)
        with groups.open_tracks(path, AlongTrackOptions()) as parts:
            return holds_sea_level(parts[0])
    except InputError:
        return False


def _read_files(
    paths: list[str], options: AlongTrackOptions, notes: Notes, is_needed: Callable[[AlongTrackTable], bool]
) -> Iterator[AlongTrackTable]:
    """Yield the tables of each file. Grids are skipped with a note, as a mean topography often lies beside tracks."""
    grid_paths = []
    for path in paths:
        if not files.is_self_describing(path):
            yield AlongTrackTable(read_text_table(path, VOCABULARY, options))
            continue
        with groups.open_tracks(path, options) as parts:
            if datasets.is_grid(parts[0], options.named_columns):
                grid_paths.append(path)
                continue
            for ds in parts:
                yield from datasets.read_blocks(ds, path, options, notes, is_needed)
    if len(grid_paths) == len(paths):
        raise datasets.grid_error(grid_paths[0])
    if grid_paths:
        notes.tell(
            f"Left out {quote_names(grid_paths, 3)}, which is a grid. A mean topography is given as mdt= (--mdt)."
        )

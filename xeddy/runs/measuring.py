"""The options `measure` and `vertical` of a run, which add to each block's eddies before that block is saved."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows
from xeddy.core.source import source_of
from xeddy.errors import InputError, quote_names
from xeddy.io.grids.standard import read_field
from xeddy.measurement import additions
from xeddy.measurement.additions import Addition, Eddies
from xeddy.measurement.values import values_in_eddies
from xeddy.measurement.vertical import columns_of_eddies

Measurement = Callable[[Eddies], Addition]


class MeasuredRows(NamedTuple):
    """A run's eddies with the columns of its measurements, and what those columns are."""

    rows: da.Array
    additions: list[Addition]


def of_variables(names: Sequence[str], ensemble: xr.Dataset, fields: xr.Dataset) -> list[Measurement]:
    """Return a measurement of each named variable, on the level of the eddies.

    The flow is taken from the members of `ensemble`, and any other variable from the `fields` that those came from.
    """
    source = source_of(ensemble.attrs)
    # Models write zeros, or worse, on land.
    has_data = fields[source_of(fields.attrs).currents.role or "u"].notnull()
    variables = {str(name): field.where(has_data).assign_attrs(field.attrs) for name, field in fields.data_vars.items()}
    variables |= {role: ensemble[role] for role in ("u", "v", "ssh", "psi") if role in ensemble}
    if source.height.name is not None and "ssh" in variables:
        variables.setdefault(source.height.name, variables["ssh"])
    if unknown := [name for name in names if name not in variables]:
        raise InputError(
            f"There is no variable {quote_names(unknown)} to measure on the cells and times of the flow. Choose from "
            f"{quote_names(variables)}. In Python, catalog.eddy.measure takes a field on any grid."
        )
    return [functools.partial(values_in_eddies, name=name, field=read_field(variables[name])) for name in names]


def of_water_column(column: xr.Dataset) -> Measurement:
    """Return the measurement of the eddies' vertical structure in a standard ensemble that has depths."""
    return functools.partial(columns_of_eddies, column=column)


def measure_rows(rows: da.Array, ensemble: xr.Dataset, measurements: Sequence[Measurement]) -> MeasuredRows:
    """Add the measurements to the lazy result of `eddy_rows`, which has the dims (member, time, y, x)."""
    if not measurements:
        return MeasuredRows(rows, [])
    as_stored = da.blockwise(_as_in_catalog, "mt", rows, "mtyx", meta=np.empty((0, 0), object))
    eddies = Eddies(as_stored, ensemble, Grid.from_dataset(ensemble))
    added = [measurement(eddies) for measurement in measurements]
    arguments = [item for addition in added for item in (addition.rows, "mt")]
    merged = da.blockwise(_with_columns_of, "mtyx", rows, "mtyx", *arguments, meta=blocks.meta_like(rows))
    return MeasuredRows(merged, added)


def measured_catalog(catalog: xr.Dataset, measurements: Sequence[Measurement]) -> xr.Dataset:
    """Return a lazy catalog with the measurements' variables, by which a run checks them before the long part."""
    for measurement in measurements:
        catalog = additions.measured(catalog, Grid.from_dataset(catalog), measurement)
    return catalog


def add_saved(catalog: xr.Dataset, saved_rows: da.Array, added: Sequence[Addition]) -> xr.Dataset:
    """Return the catalog with the measurements' variables, as they were saved with its eddies."""
    for addition in added:
        catalog = additions.add_to(catalog, addition._replace(rows=saved_rows))
    return catalog


def _as_in_catalog(nested: list[list[Rows]]) -> Rows:
    """Round the radii as a catalog does, so that a run measures exactly what the catalog's own methods would."""
    rows: Rows = blocks.only_block(nested)
    return rows._replace(columns=rows.columns | {"radius": rows.columns["radius"].astype(np.float32)})


def _with_columns_of(rows: Rows, *others: Rows) -> Rows:
    return rows._replace(columns={name: values for each in (rows, *others) for name, values in each.columns.items()})

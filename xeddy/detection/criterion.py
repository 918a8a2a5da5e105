"""The protocol that every eddy criterion follows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from xeddy.core.catalog import Column
from xeddy.core.grid import Grid


class Outlines(NamedTuple):
    """Eddy k's polygon is `vertices[starts[k]:stops[k]]`, as fractional (row, column) indices.

    A polygon runs on past a periodic edge, and does not repeat its first vertex.
    """

    starts: np.ndarray
    stops: np.ndarray
    vertices: np.ndarray


@dataclass(frozen=True)
class Eddies:
    """What a criterion found in a stack of frames, one array element per eddy, ordered by `frame`.

    `row` and `column` are the core's fractional indices. `values` holds `polarity`, `area`, `closed`,
    `cores`, `vorticity` and the criterion's own `variables`. `frame_values` holds its `frame_variables`.
    `cells` lists the (eddy, row, column) of eddies that wrap a periodic domain and so have no polygon.
    """

    frame: np.ndarray
    row: np.ndarray
    column: np.ndarray
    values: Mapping[str, np.ndarray]
    frame_values: Mapping[str, np.ndarray] = field(default_factory=dict)
    outlines: Mapping[str, Outlines] = field(default_factory=dict)
    cells: np.ndarray = field(default_factory=lambda: np.empty((0, 3), np.int64))


def keep_eddies(eddies: Eddies, is_kept: np.ndarray) -> Eddies:
    cells = eddies.cells[is_kept[eddies.cells[:, 0]]]
    cells[:, 0] = (np.cumsum(is_kept) - 1)[cells[:, 0]]
    return Eddies(
        eddies.frame[is_kept],
        eddies.row[is_kept],
        eddies.column[is_kept],
        {name: values[is_kept] for name, values in eddies.values.items()},
        eddies.frame_values,
        {
            name: Outlines(own.starts[is_kept], own.stops[is_kept], own.vertices)
            for name, own in eddies.outlines.items()
        },
        cells,
    )


@runtime_checkable
class Criterion(Protocol):
    """An eddy criterion. Make it a frozen dataclass, and its fields are recorded in the catalog."""

    @property
    def name(self) -> str:
        """Recorded as the catalog's `method`."""

    @property
    def variables(self) -> Mapping[str, Column]:
        """Its own values for each eddy."""

    @property
    def frame_variables(self) -> Mapping[str, Column]:
        """Its values for each frame. Those named `rejected_*` count the candidates that a rule turned down."""

    @property
    def outlines(self) -> tuple[str, ...]:
        """The names of its outlines. The first is "boundary"."""

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """The lazy fields that `find` needs. The first is (member, time, y, x), and NaN where there is no data."""

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        """The eddies in (frame, y, x) arrays. A field with no y and x comes as (frame, 1, 1)."""


@runtime_checkable
class Adaptable(Protocol):
    """A criterion with defaults that depend on the data."""

    def adapted(self, ensemble: xr.Dataset) -> Criterion:
        """The criterion with those filled in. Calling it again changes nothing."""


def rejections(**rules: str) -> dict[str, Column]:
    """The `frame_variables` that count rejected candidates, from each rule's name and description."""
    return {f"rejected_{name}": Column(description, "1", np.int32, 0) for name, description in rules.items()}

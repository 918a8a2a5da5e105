"""The catalog's schema, and the moves between its padded form and compact rows."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xeddy.core import blocks, catalog_checks, provenance
from xeddy.core.grid import Grid
from xeddy.core.kinds import holds_eddies
from xeddy.core.water import all_water
from xeddy.errors import InputError

DIMS = ("member", "time", "slot")
WATER_DIMS = ("member", "time", "water_byte")
CELLS_PER_SLOT = 16
POLARITIES = {"cyclonic": 1, "anticyclonic": -1}
POLARITY_FLAGS = {"flag_values": np.array([-1, 0, 1], np.int8), "flag_meanings": "anticyclonic none cyclonic"}


class Column(NamedTuple):
    """One variable of a catalog. `fill` is what an empty slot holds."""

    long_name: str
    units: str | None = None
    dtype: DTypeLike = np.float32
    fill: float = np.nan

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name} | ({"units": self.units} if self.units else {})


WATER = Column("the cells that hold data, eight to a byte", None, np.uint8)

POSITION_UNITS = {"x": "m", "y": "m", "lon": "degrees_east", "lat": "degrees_north"}

COLUMNS = {
    "eddy_id": Column("names one eddy of a consensus through time, -1 if empty", None, np.int32, -1),
    "core_x": Column("x of the core", "m", np.float64),
    "core_y": Column("y of the core", "m", np.float64),
    "core_lon": Column("longitude of the core", "degrees_east", np.float64),
    "core_lat": Column("latitude of the core", "degrees_north", np.float64),
    "polarity": Column("+1 cyclonic, -1 anticyclonic, 0 empty", None, np.int8, 0),
    "area": Column("area inside the boundary", "m2"),
    "radius": Column("radius of the circle with that area", "m"),
    "closed": Column("neither land nor the domain's edge cuts the boundary", None, bool, False),
    "cores": Column("cores that share the boundary", "1", np.int32, 0),
    "vorticity": Column("relative vorticity at the core", "s-1"),
    "track": Column("track id within the member, -1 if empty", None, np.int32, -1),
    # "day", because xarray may decode a variable in "days" into a timedelta.
    "lifetime": Column("the track's last time minus its first", "day"),
    "age": Column("this time minus the track's first", "day"),
    "split_from": Column("the track that this one split off, or -1", None, np.int32, -1),
    "merged_into": Column("the track that this one merges into, or -1", None, np.int32, -1),
    "splits": Column("another track splits off this one at some time", None, bool, False),
    "merges": Column("this track merges with another at some time", None, bool, False),
    "censored": Column("the lifetime is a lower bound", None, bool, False),
    "start_censored": Column("the track may have begun earlier, unseen", None, bool, False),
    "end_censored": Column("the track may have gone on, unseen", None, bool, False),
}
# Those of a consensus alone.
CONSENSUS_COLUMNS = {
    "probability": Column("share of the members with data there that have this eddy", "1", np.float64),
    "chance": Column("share that would have such a core there if members had nothing in common", "1"),
    "significant": Column("the agreement is beyond chance", None, bool, False),
    "members": Column("members that have this eddy", "1", np.int32, 0),
    "position_spread": Column("rms distance of the members' cores from their mean", "m"),
}
_WHOLE_COLUMNS = {
    name: column for name, column in (COLUMNS | CONSENSUS_COLUMNS).items() if np.dtype(column.dtype).kind in "bi"
}


def column_of(variable: xr.DataArray) -> Column:
    """The schema of a variable that a catalog already has."""
    kind = variable.dtype.kind
    fill = np.nan if kind == "f" else COLUMNS[str(variable.name)].fill if variable.name in COLUMNS else 0
    return Column(variable.attrs.get("long_name", variable.name), variable.attrs.get("units"), variable.dtype, fill)


class Rows(NamedTuple):
    """The eddies of one (member, time) block, with no padding, ordered by frame and slot.

    `frame` counts through the block's members and times in C order. `frame_values` holds
    (member, time, ...) arrays.
    """

    shape: tuple[int, int]
    frame: np.ndarray
    slot: np.ndarray
    columns: dict[str, np.ndarray]
    frame_values: dict[str, np.ndarray]

    @property
    def positions(self) -> dict[str, np.ndarray]:
        return positions_in(self.columns)

    def water(self, shape: tuple[int, int]) -> np.ndarray:
        """(member, time, byte). A catalog that does not record its water has data everywhere."""
        if "water" in self.frame_values:
            return self.frame_values["water"]
        return np.tile(all_water(shape), (*self.shape, 1))

    def of_member(self, member: int) -> "Rows":
        times = self.shape[1]
        own = slice(*np.searchsorted(self.frame, [member * times, (member + 1) * times]))
        columns = {name: values[own] for name, values in self.columns.items()}
        frame_values = {name: values[member : member + 1] for name, values in self.frame_values.items()}
        return Rows((1, times), self.frame[own] - member * times, self.slot[own], columns, frame_values)


def positions_in(columns: Mapping[Any, Any]) -> dict[str, Any]:
    """The cores' coordinates, under the names that `Grid` uses."""
    return {name: columns[f"core_{name}"] for name in POSITION_UNITS if f"core_{name}" in columns}


def position_columns(grid: Grid) -> list[str]:
    return [f"core_{name}" for name in grid.position_names]


def usual_slots(grid: Grid) -> int:
    """More than any criterion finds in a frame of ocean."""
    return max(64, math.ceil(grid.x.size * grid.y.size / CELLS_PER_SLOT))


def slots_in_order(frame: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... within each run of the sorted `frame`."""
    counts = np.bincount(frame)
    return np.arange(frame.size) - np.repeat(np.cumsum(counts) - counts, counts)


def polarity_sign(polarity: int | str | None) -> int | None:
    """+1 or -1 for a polarity option, and None for both."""
    sign = POLARITIES.get(polarity) if isinstance(polarity, str) else polarity
    if polarity is not None and sign not in (1, -1):
        raise InputError(f'polarity must be "cyclonic" (+1), "anticyclonic" (-1) or None, but is {polarity!r}.')
    return None if sign is None else int(sign)


def eddy_variables(catalog: xr.Dataset) -> list[str]:
    """The variables with one value per eddy."""
    return in_usual_order(
        str(name)
        for name, variable in catalog.data_vars.items()
        if "slot" in variable.dims and set(variable.dims) <= set(DIMS) and name != catalog_checks.CRITERION
    )


def outline_variables(catalog: xr.Dataset) -> list[str]:
    return sorted(str(name) for name, variable in catalog.data_vars.items() if "vertex" in variable.dims)


def in_usual_order(names: Iterable[str]) -> list[str]:
    """An order that storage does not change. A quantile follows its median."""
    order = [*COLUMNS]
    order[order.index("area") : order.index("area")] = CONSENSUS_COLUMNS
    places = {name: place for place, name in enumerate(order)}
    return sorted(names, key=lambda name: (places.get(name.partition("_q")[0], len(order)), name))


def spread_ratio_of(ds: xr.Dataset, steps: tuple[int, ...]) -> dict[Hashable, xr.Variable]:
    """The (time, y, x) coordinate that results of a posterior carry, if `ds` has it, in chunks of `steps`."""
    if "spread_ratio" not in ds.coords:
        return {}
    ratio = ds["spread_ratio"].variable.set_dims(("time", "y", "x"))
    return {"spread_ratio": xr.Variable(ratio.dims, ratio.data, ratio.attrs).chunk({"time": steps, "y": -1, "x": -1})}


def chunk_catalog(catalog: xr.Dataset, *, cells_per_frame: int | None = None) -> xr.Dataset:
    """`catalog` with member and time dims, all chunked alike and whole along the other dims.

    `cells_per_frame` is the size of what the caller makes of each frame, where that is a field.
    """
    if not (holds_eddies(catalog) and "slot" in catalog.dims and "polarity" in catalog.data_vars):
        raise InputError(
            "This needs a catalog of eddies, and the Dataset has no 'polarity' along 'slot'. "
            "Make one first, as in ds.eddy.identify() or ds.eddy.track()."
        )
    provenance.check_format(catalog.attrs)
    catalog_checks.check_edits(catalog)
    shape = [catalog.sizes.get(dim, 1) for dim in DIMS[:2]]
    cells = max(cells_per_frame or 1, 4 * catalog.sizes["slot"])
    own = catalog["polarity"].variable.chunksizes
    if own:
        chunks = blocks.sensible_sizes([max(own.get(dim, (1,))) for dim in DIMS[:2]], shape, cells)
    else:
        chunks = blocks.chunk_sizes(shape, cells)

    def rechunk(name: Hashable) -> xr.Variable:
        variable = catalog.variables[name]
        dims = ("member", "time", *(dim for dim in variable.dims if dim not in DIMS[:2]))
        data = blocks.broadcast_frames(blocks.chunk_variable(variable, dims, chunks), shape, chunks)
        return xr.Variable(dims, data, variable.attrs)

    coords: dict[Hashable, xr.Variable] = {name: catalog.variables[name].copy(deep=False) for name in catalog.coords}
    for variable in coords.values():
        variable.encoding = {}
    for dim in DIMS[:2]:
        if dim not in catalog.dims and dim in coords:
            coords[dim] = coords[dim].set_dims([dim])
    if "water" in coords:
        # Where xarray filled in a frame, it is NaN, which means that the frame has no data.
        water = rechunk("water")
        coords["water"] = water if water.dtype == np.uint8 else water.fillna(0).astype(np.uint8)
    variables = {name: rechunk(name) for name in catalog.data_vars}
    if variables["polarity"].dtype.kind == "f":
        signs = variables["polarity"].data.map_blocks(_whole_polarity, meta=np.empty((0, 0, 0), np.int8))
        variables["polarity"] = variables["polarity"].copy(data=signs)
    for name, variable in variables.items():
        column = _WHOLE_COLUMNS.get(str(name))
        if column is not None and variable.dtype.kind in "fO":
            data = variable.data.map_blocks(_refill, column, meta=np.empty((0,) * variable.ndim, column.dtype))
            variables[name] = variable.copy(data=data)
    coords |= spread_ratio_of(catalog, variables["polarity"].chunksizes["time"])
    return xr.Dataset(variables, coords, catalog.attrs)


def _refill(values: np.ndarray, column: Column) -> np.ndarray:
    """After `where`, flags and ids have become floats or objects."""
    return np.nan_to_num(values.astype(float), nan=column.fill).astype(column.dtype)


def _whole_polarity(polarity: np.ndarray) -> np.ndarray:
    """After `where`, an empty slot holds NaN."""
    polarity = np.nan_to_num(polarity)
    if not np.isin(polarity, (-1, 0, 1)).all():
        raise InputError(
            "This catalog has been averaged or interpolated, which mixes unrelated eddies. Average a statistic "
            'instead, as in catalog.eddy.count().mean("member"), or use catalog.eddy.consensus().'
        )
    return polarity.astype(np.int8)


def with_dims_of(result: blocks.Data, catalog: xr.Dataset) -> blocks.Data:
    """`result` without the member or time dim that the caller had selected away."""
    return result.squeeze([dim for dim in DIMS[:2] if dim in result.dims and dim not in catalog.dims])


def water_of(catalog: xr.Dataset, grid: Grid) -> da.Array:
    """The (member, time, byte) water of a `chunk_catalog` catalog, as in `Rows.water`."""
    if "water" in catalog.coords:
        return catalog["water"].data
    frames, everywhere = catalog["polarity"].data, all_water(grid.shape)
    return da.broadcast_to(everywhere, (*frames.shape[:2], everywhere.size), (*frames.chunks[:2], everywhere.shape))


def resize_slots(catalog: xr.Dataset, slots: int) -> xr.Dataset:
    """The catalog with empty slots added, up to `slots`."""
    extra = {"slot": (0, slots - catalog.sizes["slot"])}
    padded = {
        name: variable.variable.pad(extra, constant_values=column_of(variable).fill)
        for name, variable in catalog.data_vars.items()
        if "slot" in variable.dims
    }
    return catalog.drop_dims("slot").assign(padded) if extra["slot"][1] else catalog


def compact(catalog: xr.Dataset, names: Sequence[str], *, polarity: int | None = None, water: bool = False) -> da.Array:
    """One `Rows` per block of a `chunk_catalog` catalog, with the columns `names` and polarity.

    Each has the frame value "valid" and, on request, "water": the cells that had data.
    """
    missing = [name for name in names if name not in catalog.data_vars]
    if missing:
        raise InputError(f"The catalog lacks the variable '{missing[0]}'. Keep it when you select or drop.")
    names = ["polarity", *(name for name in names if name != "polarity")]
    arguments = [item for name in names for item in (catalog[name].data, "mtsv"[: catalog[name].ndim])]
    arguments += [catalog["water"].data, "mtb"] if "water" in catalog.coords else [None, None]
    return da.blockwise(
        _compact_block,
        "mt",
        *arguments,
        meta=np.empty((0, 0), object),
        names=tuple(names),
        sign=polarity,
        keep_water=water,
    )


def _compact_block(*nested: blocks.Nested, names: Sequence[str], sign: int | None, keep_water: bool) -> Rows:
    *arrays, water = (blocks.only_block(item) for item in nested)
    polarity = arrays[0]
    filled = np.flatnonzero(polarity if sign is None else polarity == sign)
    frame, slot = np.divmod(filled, max(polarity.shape[2], 1))
    columns = {name: array.reshape(-1, *array.shape[3:])[filled] for name, array in zip(names, arrays)}
    columns["polarity"] = columns["polarity"].astype(np.int8)
    shape = polarity.shape[:2]
    frame_values = {"valid": np.ones(shape, bool) if water is None else water.any(axis=2)}
    if keep_water and water is not None:
        frame_values["water"] = water
    return Rows(shape, frame, slot, columns, frame_values)


def join_members(parts: Sequence[Rows]) -> Rows:
    """The blocks of one span of time as one `Rows`."""
    times = parts[0].shape[1]
    firsts = np.cumsum([0, *(part.shape[0] for part in parts)])
    return Rows(
        (int(firsts[-1]), times),
        np.concatenate([part.frame + first * times for part, first in zip(parts, firsts)]),
        np.concatenate([part.slot for part in parts]),
        {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns},
        {name: np.concatenate([part.frame_values[name] for part in parts]) for name in parts[0].frame_values},
    )


def join_blocks(parts: Sequence[Sequence[Rows]]) -> Rows:
    """A (member, time) lattice of blocks as one `Rows`."""
    spans = [join_members(column) for column in zip(*parts)]
    firsts = np.cumsum([0, *(span.shape[1] for span in spans)])
    frame = np.concatenate(
        [
            span.frame // span.shape[1] * firsts[-1] + span.frame % span.shape[1] + first
            for span, first in zip(spans, firsts)
        ]
    )
    order = np.argsort(frame, kind="stable")
    return Rows(
        (spans[0].shape[0], int(firsts[-1])),
        frame[order],
        np.concatenate([span.slot for span in spans])[order],
        {name: np.concatenate([span.columns[name] for span in spans])[order] for name in spans[0].columns},
        {name: np.concatenate([span.frame_values[name] for span in spans], 1) for name in spans[0].frame_values},
    )


def gather(rows: da.Array) -> Rows:
    """Compute the `Rows` of all blocks, as one."""
    return join_blocks(dask.compute(rows.to_delayed().tolist())[0])


def pad_column(rows: da.Array, name: str, column: Column, slots: int, *, vertices: int | None = None) -> xr.Variable:
    """The (member, time, slot) variable of one column of the `Rows` in each block."""
    new_axes = {"s": slots} | ({} if vertices is None else {"v": vertices})
    index = "mt" + "".join(new_axes)
    data = da.blockwise(
        _pad_block,
        index,
        rows,
        "mtyx"[: rows.ndim],
        new_axes=new_axes,
        meta=np.empty((0,) * len(index), column.dtype),
        token=name,
        variable=name,
        slots=slots,
        fill=np.array(column.fill, column.dtype),
    )
    return xr.Variable((*DIMS, "vertex")[: len(index)], data, column.attrs)


def _pad_block(nested: Rows | list[list[Rows]], *, variable: str, slots: int, fill: np.ndarray) -> np.ndarray:
    rows: Rows = blocks.only_block(nested)
    values = rows.columns[variable]
    result = np.full((rows.shape[0] * rows.shape[1] * slots, *values.shape[1:]), fill)
    result[rows.frame * slots + rows.slot] = values
    return result.reshape(*rows.shape, slots, *values.shape[1:])


def frame_variable(rows: da.Array, name: str, column: Column, extra: Mapping[str, int] | None = None) -> xr.Variable:
    """The (member, time) variable of one frame value of the `Rows` in each block, with any `extra` dim."""
    new_axes = dict(zip("e", (extra or {}).values()))
    index = "mt" + "".join(new_axes)
    meta = np.empty((0,) * len(index), column.dtype)
    data = da.blockwise(
        _frame_value, index, rows, "mtyx"[: rows.ndim], new_axes=new_axes, meta=meta, token=name, variable=name
    )
    return xr.Variable((*DIMS[:2], *(extra or {})), data, column.attrs)


def _frame_value(nested: Rows | list[list[Rows]], *, variable: str) -> np.ndarray:
    return blocks.only_block(nested).frame_values[variable]

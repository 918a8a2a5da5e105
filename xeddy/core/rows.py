"""The compact form of a catalog, in which computations hold its eddies, and the conversions to and from it.

A catalog gives each frame (one member at one time) the same number of slots for eddies, and most are empty (see
`xeddy.core.catalog`). `Rows` is a table with a row for each eddy of one block, which is one dask chunk of members and
times (see `xeddy.core.blocks`). A lazy computation goes

    catalog --chunk_catalog--> --compact_rows--> dask array with one Rows for each block --pad_column--> new variable
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks
from xeddy.core.catalog import _FRAME_DIMS, DIMS, Column, positions_in
from xeddy.core.water import all_water
from xeddy.errors import InputError

# The letters by which `da.blockwise` knows a catalog's dims. That of the water's bytes is "b".
_LETTERS: dict[Hashable, str] = {"member": "m", "time": "t", "slot": "s", "vertex": "v", "depth": "d"}


class Rows(NamedTuple):
    """The eddies of one block as a table, with a row for each eddy and no empty slots.

    The rows are ordered by frame, and within a frame by slot.
    """

    shape: tuple[int, int]  # the block's numbers of members and of times
    frame: np.ndarray  # (row,): each eddy's frame within the block, numbered as member * times + time
    slot: np.ndarray  # (row,): each eddy's slot in the padded catalog
    columns: dict[str, np.ndarray]  # (row, ...): the variables that have a value for each eddy
    frame_values: dict[str, np.ndarray]  # (member, time, ...): the variables that have a value for each frame

    @property
    def positions(self) -> dict[str, np.ndarray]:
        """The coordinates of the eddies' cores, under the names that `Grid` uses."""
        return positions_in(self.columns)

    def water(self, shape: tuple[int, int]) -> np.ndarray:
        """Return the packed (member, time, byte) flags of the cells that hold data, on a grid of `shape`.

        A catalog that does not record its water has data everywhere.
        """
        if "water" in self.frame_values:
            return self.frame_values["water"]
        return np.tile(all_water(shape), (*self.shape, 1))

    def of_member(self, member: int) -> "Rows":
        """Return the rows of one member, given by its index within the block, as a block of their own."""
        times = self.shape[1]
        first_frame = member * times
        start, stop = np.searchsorted(self.frame, [first_frame, first_frame + times])
        columns = {name: values[start:stop] for name, values in self.columns.items()}
        frame_values = {name: values[member : member + 1] for name, values in self.frame_values.items()}
        return Rows((1, times), self.frame[start:stop] - first_frame, self.slot[start:stop], columns, frame_values)


def slots_in_order(frame: np.ndarray) -> np.ndarray:
    """Number the eddies 0, 1, 2, ... within each frame, given the sorted `frame` of each eddy."""
    counts = np.bincount(frame)
    first_rows = np.cumsum(counts) - counts
    return np.arange(frame.size) - np.repeat(first_rows, counts)


def compact_rows(
    catalog: xr.Dataset, names: Sequence[str], *, polarity: int | None = None, water: bool = False
) -> da.Array:
    """Turn a result of `chunk_catalog` into a (member, time) dask array whose chunks are `Rows`, one for each block.

    The rows have the columns `names` and "polarity". Given a `polarity` of +1 or -1, only those eddies are kept. The
    frame value "valid" says whether a frame had any data. With `water`, the frame value "water" says which cells had.
    """
    missing = [name for name in names if name not in catalog.data_vars]
    if missing:
        raise InputError(f"The catalog lacks the variable '{missing[0]}'. Keep it when you select or drop.")
    names = ["polarity", *(name for name in names if name != "polarity")]
    arguments: list[object] = []
    for name in names:
        arguments += [catalog[name].data, "".join(_LETTERS[dim] for dim in catalog[name].dims)]
    if "water" in catalog.coords:
        arguments += [catalog["water"].data, "mtb"]
    else:
        arguments += [None, None]
    meta = np.empty((0, 0), object)
    return da.blockwise(
        _compact_block, "mt", *arguments, meta=meta, names=tuple(names), sign=polarity, keep_water=water
    )


def _compact_block(*nested: blocks.Nested, names: Sequence[str], sign: int | None, keep_water: bool) -> Rows:
    """Return the `Rows` of one block. `nested` has that block of each variable in `names`, then its water or None."""
    *arrays, water = [blocks.only_block(block) for block in nested]
    polarity = arrays[0]
    members, times, slots = polarity.shape
    filled = np.flatnonzero(polarity if sign is None else polarity == sign)
    frame, slot = np.divmod(filled, max(slots, 1))
    columns = {name: array.reshape(-1, *array.shape[3:])[filled] for name, array in zip(names, arrays)}
    columns["polarity"] = columns["polarity"].astype(np.int8)
    if water is None:
        frame_values = {"valid": np.ones((members, times), bool)}
    else:
        frame_values = {"valid": water.any(axis=2)}
        if keep_water:
            frame_values["water"] = water
    return Rows((members, times), frame, slot, columns, frame_values)


def join_members(member_blocks: Sequence[Rows]) -> Rows:
    """Join blocks that hold successive members at the same times into one `Rows`."""
    first = member_blocks[0]
    times = first.shape[1]
    first_members = np.cumsum([0, *(rows.shape[0] for rows in member_blocks)])
    return Rows(
        shape=(int(first_members[-1]), times),
        frame=np.concatenate([rows.frame + member * times for rows, member in zip(member_blocks, first_members)]),
        slot=np.concatenate([rows.slot for rows in member_blocks]),
        columns={name: np.concatenate([rows.columns[name] for rows in member_blocks]) for name in first.columns},
        frame_values={
            name: np.concatenate([rows.frame_values[name] for rows in member_blocks]) for name in first.frame_values
        },
    )


def join_blocks(all_blocks: Sequence[Sequence[Rows]]) -> Rows:
    """Join blocks into one `Rows`. `all_blocks[m][t]` is the m-th block along member and the t-th along time."""
    periods = [join_members(same_times) for same_times in zip(*all_blocks)]
    first_times = np.cumsum([0, *(rows.shape[1] for rows in periods)])
    all_times = first_times[-1]
    renumbered = []
    for rows, first_time in zip(periods, first_times):
        member, time = np.divmod(rows.frame, rows.shape[1])
        renumbered.append(member * all_times + time + first_time)
    frame = np.concatenate(renumbered)
    order = np.argsort(frame, kind="stable")
    first = periods[0]
    return Rows(
        shape=(first.shape[0], int(all_times)),
        frame=frame[order],
        slot=np.concatenate([rows.slot for rows in periods])[order],
        columns={name: np.concatenate([rows.columns[name] for rows in periods])[order] for name in first.columns},
        frame_values={
            name: np.concatenate([rows.frame_values[name] for rows in periods], axis=1) for name in first.frame_values
        },
    )


def gather_rows(rows: da.Array) -> Rows:
    """Compute a dask array of `Rows`, such as `compact_rows` gives, and join all of its blocks into one."""
    (all_blocks,) = dask.compute(rows.to_delayed().tolist())
    return join_blocks(all_blocks)


def pad_column(
    rows: da.Array, name: str, column: Column, slots: int, extra: Mapping[Hashable, int] | None = None
) -> xr.Variable:
    """Return the column `name` of a dask array of `Rows` as a lazy (member, time, slot) variable of a catalog.

    An outline has the dim "vertex" too, and a profile has "depth". `extra` gives that dim's name and size.
    """
    dims: list[Hashable] = list(DIMS)
    new_axes = {"s": slots}
    if extra:
        (extra_dim,) = extra
        dims.append(extra_dim)
        new_axes["e"] = extra[extra_dim]
    data = da.blockwise(
        _pad_block,
        "mt" + "".join(new_axes),
        rows,
        blocks.axis_letters(rows),
        new_axes=new_axes,
        meta=np.empty((0,) * len(dims), column.dtype),
        token=name,
        variable=name,
        slots=slots,
        fill=np.array(column.fill, column.dtype),
    )
    return xr.Variable(dims, data, column.attrs)


def _pad_block(nested: Rows | list[list[Rows]], *, variable: str, slots: int, fill: np.ndarray) -> np.ndarray:
    """Spread one column of a block's `Rows` over (member, time, slot, ...), with `fill` in the empty slots."""
    rows: Rows = blocks.only_block(nested)
    members, times = rows.shape
    values = rows.columns[variable]
    shape_per_eddy = values.shape[1:]
    padded = np.full((members * times * slots, *shape_per_eddy), fill)
    padded[rows.frame * slots + rows.slot] = values
    return padded.reshape(members, times, slots, *shape_per_eddy)


def frame_variable(rows: da.Array, name: str, column: Column, extra: Mapping[str, int] | None = None) -> xr.Variable:
    """Return the frame value `name` of a dask array of `Rows` as a lazy (member, time) variable of a catalog.

    If the value has one more dim, `extra` gives that dim's name and size.
    """
    dims = list(_FRAME_DIMS)
    new_axes = {}
    if extra:
        (extra_dim,) = extra
        dims.append(extra_dim)
        new_axes["e"] = extra[extra_dim]
    data = da.blockwise(
        _frame_value,
        "mt" + "".join(new_axes),
        rows,
        blocks.axis_letters(rows),
        new_axes=new_axes,
        meta=np.empty((0,) * len(dims), column.dtype),
        token=name,
        variable=name,
    )
    return xr.Variable(dims, data, column.attrs)


def _frame_value(nested: Rows | list[list[Rows]], *, variable: str) -> np.ndarray:
    return blocks.only_block(nested).frame_values[variable]

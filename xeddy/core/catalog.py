"""The layout of a catalog of eddies.

A **catalog** is a Dataset on the dims (member, time, slot). A frame, which is one member at one time, holds a varying
number of eddies, and an array cannot be ragged. So every frame has the same number of **slots**, each of which holds
one eddy or is empty. An empty slot has the polarity 0. A slot's number says nothing of which eddy is in it: the same
eddy may be in another slot at the next time, or in the next member. Each variable, such as `radius`, is described by a
`Column`. An eddy's **core** is the point that stands for its centre.

Most slots are empty, so computations use the compact form of `xeddy.core.rows`.

The coordinate **water** records which cells of each frame held data, as opposed to land, ice or a gap. It tells a place
with no eddy from a place where none could have been seen. `xeddy.core.water` packs it, eight cells to a byte.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xeddy.core import blocks, catalog_checks, intervals, provenance
from xeddy.core.grid import Grid
from xeddy.core.grid_coordinates import load_coordinate
from xeddy.core.kinds import holds_eddies
from xeddy.core.water import all_water
from xeddy.errors import InputError

DIMS = ("member", "time", "slot")
WATER_DIMS = ("member", "time", "water_byte")
_FRAME_DIMS = ("member", "time")

POLARITIES = {"cyclonic": 1, "anticyclonic": -1}
POLARITY_FLAGS = {"flag_values": np.array([-1, 0, 1], np.int8), "flag_meanings": "anticyclonic none cyclonic"}

# By default a catalog has one slot for so many cells of its grid.
_GRID_CELLS_PER_SLOT = 16
_FEWEST_SLOTS = 64
# When blocks are sized, a slot with its many variables counts as so many cells of a field.
_COST_OF_SLOT_IN_CELLS = 4


class Column(NamedTuple):
    """Describe one variable of a catalog of eddies.

    A criterion of your own lists a `Column` for each variable that it adds to the catalog.

    Parameters
    ----------
    long_name : str
        What the variable is, in words. It becomes the attribute `long_name`.
    units : str, optional
        The variable's units, as the CF conventions spell them, such as ``"m s-1"``. Flags and ids have none.
    dtype : data-type, default numpy.float32
        The type in which the variable is stored.
    fill : float, default NaN
        The value in a slot that holds no eddy. An integer or boolean `dtype` cannot hold NaN, and needs another.

    See Also
    --------
    Criterion : The protocol of a criterion, whose `variables` are columns.
    Eddies : The eddies that a criterion finds, with the values of those variables.

    Examples
    --------
    >>> import numpy as np
    >>> import xeddy
    >>> xeddy.Column("greatest speed inside the boundary", "m s-1").attrs
    {'long_name': 'greatest speed inside the boundary', 'units': 'm s-1'}

    A count is an integer, so it says what an empty slot holds.

    >>> xeddy.Column("closed contours around the core", "1", np.int32, fill=0).fill
    0
    """

    long_name: str
    units: str | None = None
    dtype: DTypeLike = np.float32
    fill: float = np.nan

    @property
    def attrs(self) -> dict[str, str]:
        """The variable's attributes: `long_name`, and `units` if it has any."""
        attrs = {"long_name": self.long_name}
        if self.units:
            attrs["units"] = self.units
        return attrs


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
# Only a consensus, the eddies on which the members agree, has these variables.
CONSENSUS_COLUMNS = {
    "probability": Column("share of the members with data there that have this eddy", "1", np.float64),
    "chance": Column("share that would have such a core there if members had nothing in common", "1"),
    "significant": Column("the agreement is beyond chance", None, bool, False),
    "members": Column("members that have this eddy", "1", np.int32, 0),
    "position_spread": Column("rms distance of the members' cores from their mean", "m"),
}
# The built-in criteria add these. `Dataset.where` gives the last two a value for each eddy.
OF_CRITERIA = (
    *("okubo_weiss", "amplitude", "shape_error", "speed_radius", "mean_speed", "lavd", "value"),
    *("sigma", "divergent_share"),
)
# `vertical_structure` adds these.
VERTICAL_COLUMNS = {
    "top": Column("depth of the eddy's first level", "m"),
    "bottom": Column("depth of the eddy's last level", "m"),
    "bottom_censored": Column("the seabed or the data ended before the eddy did", None, bool, False),
    "strongest_depth": Column("depth at which the core's vorticity is greatest", "m"),
    "tilt": Column("horizontal distance between the top and bottom cores", "m"),
    "volume": Column("volume in which rotation exceeds strain", "m3"),
}
_FLAG_AND_INTEGER_COLUMNS = {
    name: column
    for name, column in (COLUMNS | CONSENSUS_COLUMNS | VERTICAL_COLUMNS).items()
    if np.dtype(column.dtype).kind in "bi"
}


def column_of(variable: xr.DataArray) -> Column:
    """Return the `Column` that describes a variable which a catalog already has."""
    if variable.dtype.kind == "f":
        fill = np.nan
    elif variable.name in COLUMNS:
        fill = COLUMNS[str(variable.name)].fill
    else:
        fill = 0
    return Column(variable.attrs.get("long_name", variable.name), variable.attrs.get("units"), variable.dtype, fill)


def positions_in(columns: Mapping[Any, Any]) -> dict[str, Any]:
    """Pick the cores' coordinates from a catalog or its columns, under `Grid`'s names: "lon" for "core_lon"."""
    return {name: columns[f"core_{name}"] for name in POSITION_UNITS if f"core_{name}" in columns}


def position_columns(grid: Grid) -> list[str]:
    """Return the names of the variables that say where a core is on this grid, such as "core_lon" and "core_lat"."""
    return [f"core_{name}" for name in grid.position_names]


def default_slots(grid: Grid) -> int:
    """Return the default number of slots, which is more than the eddies that any criterion finds in real ocean."""
    return max(_FEWEST_SLOTS, math.ceil(grid.x.size * grid.y.size / _GRID_CELLS_PER_SLOT))


def polarity_sign(polarity: int | str | None) -> int | None:
    """Read the option `polarity` as +1 for cyclones, -1 for anticyclones, or None for both."""
    if polarity is None:
        return None
    sign = POLARITIES.get(polarity, 0) if isinstance(polarity, str) else polarity
    if sign not in (1, -1):
        raise InputError(f'polarity must be "cyclonic" (+1), "anticyclonic" (-1) or None, but is {polarity!r}.')
    return int(sign)


def eddy_variables(catalog: xr.Dataset) -> list[str]:
    """Return the names of the variables that have one value for each eddy, in the order of `in_table_order`."""
    return in_table_order(
        str(name)
        for name, variable in catalog.data_vars.items()
        if "slot" in variable.dims and set(variable.dims) <= set(DIMS) and name != catalog_checks.CRITERION
    )


def outline_variables(catalog: xr.Dataset) -> list[str]:
    """Return the sorted names of the variables that hold the vertices of the eddies' boundaries."""
    return sorted(str(name) for name, variable in catalog.data_vars.items() if "vertex" in variable.dims)


def profile_variables(catalog: xr.Dataset) -> list[str]:
    """Return the sorted names of the variables that have a value for each eddy at each depth."""
    return sorted(str(name) for name, variable in catalog.data_vars.items() if {"slot", "depth"} <= set(variable.dims))


def extra_dim(variable: xr.DataArray) -> dict[Hashable, int]:
    """Return the size of the dim that an outline or a profile has beside `DIMS`, in a dict that is else empty."""
    return {dim: size for dim, size in variable.sizes.items() if dim not in DIMS}


def added_variables(catalog: xr.Dataset) -> list[str]:
    """Return those of `eddy_variables` that were added after the eddies were found and tracked, as `measure` adds."""
    basic = {*COLUMNS, *CONSENSUS_COLUMNS, *OF_CRITERIA}
    return [name for name in eddy_variables(catalog) if name not in basic and not name.startswith("rejected_")]


def in_table_order(names: Iterable[str]) -> list[str]:
    """Sort the names of variables as tables list them, whatever order a store gave them.

    The order is that of `COLUMNS`, with a consensus's variables before "area", and other names last. A quantile, such
    as "radius_q05", follows its variable.
    """
    order = list(COLUMNS)
    area = order.index("area")
    order = [*order[:area], *CONSENSUS_COLUMNS, *order[area:]]
    ranks = {name: rank for rank, name in enumerate(order)}

    def sort_key(name: str) -> tuple[int, str, str]:
        without_quantile = name.removesuffix("_q05").removesuffix("_q95")
        return ranks.get(without_quantile, len(order)), without_quantile, name

    return sorted(names, key=sort_key)


def spread_ratio_of(ds: xr.Dataset, steps: tuple[int, ...], *, prefix: str = "") -> dict[Hashable, xr.Variable]:
    """Return a dict that holds the (time, y, x) coordinate `spread_ratio`, in time chunks of the lengths `steps`.

    Only results that come from a posterior carry that coordinate. For others the dict is empty. The `prefix` goes
    before its name and before y and x, as in the surroundings of a selected region.
    """
    name = f"{prefix}spread_ratio"
    if name not in ds.coords:
        return {}
    ratio = ds[name].variable.set_dims(("time", f"{prefix}y", f"{prefix}x"))
    without_encoding = xr.Variable(ratio.dims, ratio.data, ratio.attrs)
    return {name: without_encoding.chunk(dict.fromkeys(ratio.dims, -1) | {"time": steps})}


def chunk_catalog(catalog: xr.Dataset, *, cells_per_frame: int | None = None) -> xr.Dataset:
    """Check a user's catalog, and return it in the form that computations start from.

    Every variable is then a dask array whose first dims are member and time. All are in the same blocks, and whole
    along their other dims. Flags and ids have their proper dtypes, even after `where`. If the caller makes a field of
    each frame, `cells_per_frame` is that field's size, so that the blocks can be small enough.
    """
    if not (holds_eddies(catalog) and "slot" in catalog.dims and "polarity" in catalog.data_vars):
        raise InputError(
            "This needs a catalog of eddies, and the Dataset has no 'polarity' along 'slot'. "
            "Make one first, as in ds.eddy.identify() or ds.eddy.track()."
        )
    provenance.check_format(catalog.attrs)
    catalog_checks.check_edits(catalog)
    catalog = catalog_checks.without_stale_surroundings(catalog)
    shape = [catalog.sizes.get(dim, 1) for dim in _FRAME_DIMS]
    sizes = _choose_block_sizes(catalog, shape, cells_per_frame or 1)

    variables = {
        name: _restore_dtype(str(name), _in_blocks(catalog.variables[name], shape, sizes)) for name in catalog.data_vars
    }
    coords = _plain_coordinates(catalog)
    for name, coordinate in coords.items():
        if name in ("water", f"{catalog_checks.WHOLE}water"):
            water = _in_blocks(coordinate, shape, sizes)
            # A frame that xarray filled in is NaN, which means that it has no data.
            coords[name] = water if water.dtype == np.uint8 else water.fillna(0).astype(np.uint8)
        elif catalog_checks.OUTSIDE_SLOT in coordinate.dims:
            own_name = str(name).removeprefix(catalog_checks.OUTSIDE)
            coords[name] = _restore_dtype(own_name, _in_blocks(coordinate, shape, sizes))
    for prefix in ("", catalog_checks.WHOLE):
        coords |= spread_ratio_of(catalog, variables["polarity"].chunksizes["time"], prefix=prefix)
    return xr.Dataset(variables, coords, catalog.attrs)


def _choose_block_sizes(catalog: xr.Dataset, shape: Sequence[int], cells_per_frame: int) -> tuple[int, int]:
    """Return the members and times per block. A lazy catalog keeps its chunks if they are sensible."""
    cells = max(cells_per_frame, _COST_OF_SLOT_IN_CELLS * catalog.sizes["slot"])
    chunks = catalog["polarity"].variable.chunksizes
    if not chunks:
        return blocks.chunk_sizes(shape, cells)
    return blocks.adjust_chunk_sizes([max(chunks.get(dim, (1,))) for dim in _FRAME_DIMS], shape, cells)


def _in_blocks(variable: xr.Variable, shape: Sequence[int], sizes: tuple[int, int]) -> xr.Variable:
    """Return `variable` on (member, time, ...), with `shape` members and times in blocks of `sizes`."""
    others = [dim for dim in variable.dims if dim not in _FRAME_DIMS]
    # A user may have transposed an outline or a profile.
    dims = (*_FRAME_DIMS, *sorted(others, key=lambda dim: dim not in ("slot", catalog_checks.OUTSIDE_SLOT)))
    data = blocks.broadcast_frames(blocks.chunk_variable(variable, dims, sizes), shape, sizes)
    return xr.Variable(dims, data, variable.attrs)


def _plain_coordinates(catalog: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """Return the catalog's coordinates with no encoding, and with a scalar member or time made into a dim."""
    coords = {name: catalog.variables[name].copy(deep=False) for name in catalog.coords}
    for coordinate in coords.values():
        coordinate.encoding = {}
    for dim in _FRAME_DIMS:
        if dim in coords and dim not in catalog.dims:
            coords[dim] = coords[dim].set_dims([dim])
    for name in (intervals.START, intervals.END):
        if name in coords:
            coords[name] = load_coordinate(coords[name]).set_dims({"time": catalog.sizes.get("time", 1)})
    return coords


def _restore_dtype(name: str, variable: xr.Variable) -> xr.Variable:
    """Give a flag or an id its dtype back. `where` turns those into floats or objects, with NaN in empty slots."""
    column = _FLAG_AND_INTEGER_COLUMNS.get(name)
    if column is None or variable.dtype.kind not in "fO":
        return variable
    meta = np.empty((0,) * variable.ndim, column.dtype)
    if name == "polarity" and variable.dtype.kind == "f":
        return variable.copy(data=variable.data.map_blocks(_restore_polarity, meta=meta))
    return variable.copy(data=variable.data.map_blocks(_fill_empty_slots, column, meta=meta))


def _fill_empty_slots(values: np.ndarray, column: Column) -> np.ndarray:
    """Return `values` in the column's dtype, with its fill value in place of NaN."""
    return np.nan_to_num(values.astype(float), nan=column.fill).astype(column.dtype)


def _restore_polarity(polarity: np.ndarray) -> np.ndarray:
    """Return polarities as integers, with 0 in place of NaN. Fractions, which come from averaging, are refused."""
    polarity = np.nan_to_num(polarity)
    if not np.isin(polarity, (-1, 0, 1)).all():
        raise InputError(
            "This catalog has been averaged or interpolated, which mixes unrelated eddies. Average a statistic "
            'instead, as in catalog.eddy.count().mean("member"), or use catalog.eddy.consensus().'
        )
    return polarity.astype(np.int8)


def with_dims_of(result: blocks.Data, catalog: xr.Dataset) -> blocks.Data:
    """Drop from `result` the member or time dim that `chunk_catalog` added, because the user's `catalog` lacks it."""
    return result.squeeze([dim for dim in _FRAME_DIMS if dim in result.dims and dim not in catalog.dims])


def water_of(catalog: xr.Dataset, grid: Grid) -> da.Array:
    """Return the packed (member, time, byte) flags of the cells that hold data, for a result of `chunk_catalog`.

    A catalog that does not record its water has data everywhere.
    """
    if "water" in catalog.coords:
        return catalog["water"].data
    polarity = catalog["polarity"].data
    everywhere = all_water(grid.shape)
    shape = (*polarity.shape[:2], everywhere.size)
    chunks = (*polarity.chunks[:2], everywhere.shape)
    return da.broadcast_to(everywhere, shape, chunks)


def resize_slots(catalog: xr.Dataset, slots: int) -> xr.Dataset:
    """Return the catalog with empty slots added, so that it has `slots` of them."""
    added = slots - catalog.sizes["slot"]
    if added == 0:
        return catalog
    padded = {
        name: variable.variable.pad({"slot": (0, added)}, constant_values=column_of(variable).fill)
        for name, variable in catalog.data_vars.items()
        if "slot" in variable.dims
    }
    return catalog.drop_dims("slot").assign(padded)

"""The one place where gridded input is interpreted."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, cf, flow, provenance, units
from xeddy.core.grid import GRID_COORDINATES, SPREAD_RATIO_ATTRS, Grid
from xeddy.core.kinds import Kind, holds_eddies
from xeddy.errors import InputError, listing
from xeddy.io import missing
from xeddy.io.grids import axes as axis_rules
from xeddy.io.grids import conventions, land
from xeddy.io.grids.assembly import Assembler, Source, as_indexer
from xeddy.io.grids.axes import Axes
from xeddy.io.grids.coordinates import is_latitude, is_longitude, own_coordinates
from xeddy.io.grids.fields import Fields, find_fields, join_member_variables
from xeddy.io.grids.geometry import Axis, Geometry, find_geometry
from xeddy.io.grids.grid_file import with_grid_file
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.staggering import Centres, find_centres
from xeddy.io.grids.tidying import tidy
from xeddy.io.notes import Notes

_KEPT_ATTRIBUTES = ("standard_name", "long_name", "flag_values", "flag_meanings")


@dataclass(frozen=True, eq=False)
class Reading:
    """A lazy standard ensemble, and the way back to the dims and order of the Dataset that it came from."""

    ensemble: xr.Dataset
    original: xr.Dataset
    dims: dict[str, Hashable | None]
    order: tuple[Hashable, ...]
    times: np.ndarray
    geometry: Geometry

    def restore(self, field: xr.DataArray) -> xr.DataArray:
        """A (member, time, y, x) field on the caller's own dims and coordinates."""
        back: dict[str, Any] = {"time": as_indexer(np.argsort(self.times))}
        for name, axis in (("y", self.geometry.y), ("x", self.geometry.x)):
            back[name] = as_indexer(_standard_indices(axis, self.original.sizes[self.dims[name]]))
        back |= {name: 0 for name, dim in self.dims.items() if dim is None}
        variable = field.variable.isel(back)
        dims = [self.dims[str(name)] for name in variable.dims]
        variable = xr.Variable(dims, variable.data, {k: v for k, v in field.attrs.items() if k != "grid_mapping"})
        variable = variable.transpose(*(dim for dim in self.order if dim in dims))
        for own in self.original.data_vars.variables.values():
            if own.chunks is not None and {*dims} <= {*own.dims}:
                variable = variable.chunk({self.dims[axis]: own.chunksizes[self.dims[axis]] for axis in "yx"})
                break
        coords = {name: coord.variable for name, coord in self.original.coords.items() if {*coord.dims} <= {*dims}}
        return xr.DataArray(variable, coords, name=field.name)

    def restore_frames(self, values: xr.Variable) -> xr.Variable:
        """Likewise for one number in each (member, time) frame."""
        back: dict[str, Any] = {"time": as_indexer(np.argsort(self.times))}
        values = values.isel(back | {name: 0 for name in ("member", "time") if self.dims[name] is None})
        return xr.Variable([self.dims[str(name)] for name in values.dims], values.data, values.attrs)


def _standard_indices(axis: Axis, size: int) -> np.ndarray:
    inverse = np.full(size, -1)
    inverse[axis.source] = np.arange(axis.source.size)
    # What was dropped is a halo, which repeats the cell one period away.
    for halo in np.flatnonzero(inverse < 0):
        inverse[halo] = inverse[halo + axis.source.size if halo < size // 2 else halo - axis.source.size]
    return inverse


def read(ds: xr.Dataset, **overrides: Any) -> Reading:
    """`interpret` for a Dataset that the user holds."""
    if holds_eddies(ds):
        raise InputError("This needs fields, and the Dataset is a catalog. Call it on the ensemble instead.")
    return interpret(ds, Overrides(**overrides))


def read_field(field: xr.DataArray, *, keep_time: bool = False) -> xr.DataArray:
    """Any gridded quantity on the standard dims and grid, without the member or time dim if it has none.

    A field with one scalar time holds at all times, unless `keep_time`.
    """
    if not isinstance(field, xr.DataArray):
        raise InputError(f"The field must be a DataArray, as in ds.sst, but is {type(field).__name__}.")
    if keep_time and "time" in field.coords and not field["time"].ndim:
        field = field.expand_dims("time")
    reading = read(field.to_dataset(name="psi"), psi="psi", units={"psi": "m2 s-1"}, mask=False)
    standard = reading.ensemble["psi"].drop_attrs(deep=False).assign_attrs(field.attrs)
    lacking = [
        dim for dim in ("member", "time") if reading.dims[dim] is None or (standard.sizes[dim] == 1 and dim == "member")
    ]
    return standard.isel(dict.fromkeys(lacking, 0), drop=True)


def interpret(ds: xr.Dataset, overrides: Overrides, notes: Notes | None = None) -> Reading:
    """Recognize the fields, axes and grid of `ds`. No field is read."""
    notes = Notes() if notes is None else notes
    provenance.check_format(ds.attrs)
    ds = original = join_member_variables(tidy(ds), overrides, notes)
    if isinstance(overrides.mask, xr.DataArray):
        ds, overrides = _with_mask(ds, overrides.mask), replace(overrides, mask="given water mask")
    fields = find_fields(ds, overrides, notes)
    # The coordinates that the overrides name may still be in the grid file.
    naming = overrides if overrides.grid is None else replace(overrides, x=None, y=None, lon=None, lat=None)
    axes = {role: axis_rules.find_axes(ds, name, naming) for role, name in fields.names.items()}
    if overrides.grid is not None:
        ds = with_grid_file(ds, axes, overrides, notes)
    _check_shared_axes(ds, fields, axes)
    centres = find_centres(ds, fields, axes, overrides, notes)
    geometry = find_geometry(ds, fields.primary, centres, overrides, notes)

    primary = axes[fields.source]
    own_dims = ds.variables[fields.primary].dims
    time = axis_rules.time_values(ds, axis_rules.time_name(ds, own_dims, overrides), overrides)
    times = axis_rules.choose_times(time, overrides, notes)
    members = axis_rules.member_labels(ds, axis_rules.member_name(ds, own_dims, overrides))
    coords = {"member": xr.Variable("member", members), "time": time[times], **geometry.coords}

    reader = _Reader(ds, fields, axes, centres, overrides, notes)
    assembler = Assembler(geometry, times, members.size, reader.source(fields.primary, primary))
    variables = reader.flow_variables(assembler, Grid.from_dataset(xr.Dataset(coords=coords)))
    variables |= reader.other_variables(assembler)

    if "spread_ratio" in ds.coords and "spread_ratio" not in variables:
        ratio = assembler.other(reader.source("spread_ratio", axis_rules.find_axes(ds, "spread_ratio", overrides)))
        ratio = ratio if "time" in ratio.dims else ratio.set_dims(("time", *ratio.dims))
        coords["spread_ratio"] = xr.Variable(ratio.dims, ratio.data, SPREAD_RATIO_ATTRS)

    inherited = ds.attrs if "xeddy_format" in ds.attrs else {}
    understood = "\n".join(dict.fromkeys([*inherited.get("understood", "").splitlines(), *notes]))
    keeps_zeros = True if overrides.mask is False else None
    attrs = provenance.attributes(inherited, Kind.ENSEMBLE, understood=understood, zeros_are_water=keeps_zeros)
    dims = {"member": primary.member, "time": primary.time, "y": centres.plane[0], "x": centres.plane[1]}
    order = tuple({primary.y: dims["y"], primary.x: dims["x"]}.get(dim, dim) for dim in own_dims)
    return Reading(cf.described(xr.Dataset(variables, coords, attrs)), original, dims, order, times, geometry)


def _with_mask(ds: xr.Dataset, mask: xr.DataArray) -> xr.Dataset:
    try:
        mask = xr.align(ds, mask, join="exact")[1]
    except ValueError as error:
        raise InputError("mask= is on other coordinates than the data. Put it on the same ones.") from error
    return ds.assign({"given water mask": xr.Variable(mask.dims, mask.data)})


def _check_shared_axes(ds: xr.Dataset, fields: Fields, axes: dict[str, Axes]) -> None:
    primary = axes[fields.source]
    for role, own in axes.items():
        for dim, expected in ((own.member, primary.member), (own.time, primary.time)):
            if dim != expected and (dim is not None or role == "v"):
                raise InputError(
                    f"'{fields.names[role]}' has the dims {ds[fields.names[role]].dims} and '{fields.primary}' "
                    f"has {ds[fields.primary].dims}. Give them the same member and time dims."
                )


@dataclass
class _Reader:
    """Builds the ensemble's variables from what was recognized."""

    ds: xr.Dataset
    fields: Fields
    axes: dict[str, Axes]
    centres: Centres
    overrides: Overrides
    notes: Notes

    def __post_init__(self) -> None:
        self.mask = land.find_mask(self.ds, self.centres.plane, self.overrides, self.notes)
        self.level_dim = self.axes[self.fields.source].level
        self.level = None
        if self.level_dim is not None:
            self.level = axis_rules.choose_level(self.ds, self.level_dim, self.overrides, self.notes)
        elif self.overrides.level or units.metres(self.overrides.depth or 0, "depth", sign="any"):
            raise InputError(f"'{self.fields.primary}' has no levels to choose from. Drop depth= or level=.")

    def source(self, name: Hashable, axes: Axes, **options: Any) -> Source:
        level = self.level
        if axes.level is not None and self.ds.sizes[axes.level] != self.ds.sizes.get(self.level_dim):
            level = axis_rules.choose_level(self.ds, axes.level, self.overrides, Notes(quiet=True))
        return Source(self.ds.variables[name], axes, level, **options)

    def _field(self, role: str) -> Source:
        name, target = self.fields.names[role], flow.FIELD_ATTRIBUTES[role]["units"]
        is_flow = role in ("u", "v", self.fields.source)
        scale = self.overrides.scale(name, self.ds.variables[name], role, target, is_flow=is_flow)
        if scale != 1:
            self.notes.append(f"'{name}' was multiplied by {scale:g} to give {target}.")
        return self.source(name, self.axes[role], shift=self.centres.shifts[role], scale=scale)

    def flow_variables(self, assembler: Assembler, grid: Grid) -> dict[Hashable, xr.Variable]:
        mask = None
        keeps_zeros = self.overrides.mask is False or bool(self.ds.attrs.get("zeros_are_water"))
        options: dict[str, Any] = {"zeros_may_be_land": not keeps_zeros}
        if self.mask is not None:
            mask = self.source(self.mask[0], axis_rules.find_axes(self.ds, self.mask[0], self.overrides))
            options["marks_water"] = self.mask[1]
        arrays: dict[str, Any] = {
            role: self._without_flagged(
                assembler.flow([self._field(role)], mask, role=role, **options), [role], assembler
            )[0]
            for role in ("ssh", "psi")
            if role in self.fields.names
        }
        if self.fields.source == "u":
            u, v = self._field("u"), self._field("v")
            if grid.lon is not None and grid.lon.ndim == 2 and self._is_east_north(grid, assembler.geometry.reverses_v):
                options["east_north_on"] = grid
            elif assembler.geometry.reverses_v:
                v = replace(v, scale=-v.scale)
            arrays["u"], arrays["v"] = self._without_flagged(
                assembler.flow([u, v], mask, role="u", **options), ["u", "v"], assembler
            )
        else:
            geostrophic = self.fields.source == "ssh"
            arrays["u"], arrays["v"] = flow.velocity(arrays[self.fields.source], grid, geostrophic=geostrophic)
        mapping = {"grid_mapping": "crs"} if "crs" in assembler.geometry.coords else {}
        return {
            role: xr.Variable(blocks.DIMS, arrays[role], attrs | mapping)
            for role, attrs in flow.FIELD_ATTRIBUTES.items()
            if role in arrays
        }

    def _without_flagged(self, fields: list[da.Array], roles: list[str], assembler: Assembler) -> list[da.Array]:
        """With NaN where their quality flags fail, and where the ground has dried."""
        ds, names = self.ds, [self.fields.names[role] for role in roles]
        rules = {
            flag: missing.bad_flags(ds.variables[flag]) for name in names for flag in missing.quality_flags(ds, name)
        }
        rules |= {str(name): [(-1, 0)] for name in ds.variables if str(name).lower() in conventions.DRYING_MASKS}
        rules = {name: bad for name, bad in rules.items() if set(self.centres.plane) <= set(ds.variables[name].dims)}
        if self.overrides.mask is False or not rules:
            return fields
        self.notes.tell(
            f"Cells of {listing(names)} are left out where {listing(rules)} mark them. mask=False keeps them."
        )
        for name, bad in rules.items():
            flags = assembler.other(self.source(name, axis_rules.find_axes(ds, name, self.overrides)))
            is_bad = flags.set_dims(blocks.DIMS).data.map_blocks(missing.is_flagged, bad, meta=np.empty((0,) * 4, bool))
            fields = [da.where(is_bad, field.dtype.type(np.nan), field) for field in fields]
        return fields

    def _is_east_north(self, grid: Grid, mirrored: bool) -> bool:
        """Whether the velocities on a curvilinear grid are east and north, rather than along its axes."""
        answer = None if self.overrides.vectors is None else self.overrides.vectors == "geographic"
        if answer is None and (self.centres.staggered or self.centres.at_corners):
            answer = False
        answer = self._stated_east_north() if answer is None else answer
        if answer is None and np.nanmin(grid.bearing[0]) > np.cos(np.radians(2)):
            answer = True
        # On a mirrored grid, the model's v and the direction in which rows are now numbered may disagree.
        if answer is None or (mirrored and not answer and self.overrides.vectors is None):
            raise InputError(
                f"The grid is {'mirrored' if mirrored else 'turned from east'}, and nothing says clearly whether "
                f"'{self.fields.primary}' points east or to the next cell. Say vectors=\"geographic\" or "
                + ('vectors="grid", or undo the reversal of an axis.' if mirrored else 'vectors="grid".')
            )
        if "xeddy_format" not in self.ds.attrs:
            turned = "east and north, and were turned onto the grid" if answer else "along the grid's axes"
            self.notes.append(f"The velocities point {turned}.")
        return bool(answer)

    def _stated_east_north(self) -> bool | None:
        """By the standard name, or else by the long name and the name, unless those two disagree."""
        name, attrs = self.fields.primary, self.ds.variables[self.fields.primary].attrs
        by_standard, by_long, by_name = (
            True if conventions.EAST_NORTH.search(text) else False if conventions.ALONG_GRID.search(text) else None
            for text in (str(own).lower() for own in (attrs.get("standard_name"), attrs.get("long_name"), name))
        )
        if by_standard is not None or by_long is None:
            return by_name if by_standard is None else by_standard
        return by_long if by_name in (None, by_long) or name.lower() == "u" else None

    def other_variables(self, assembler: Assembler) -> dict[Hashable, xr.Variable]:
        """What else lies on the cell centres, such as an error estimate or a temperature."""
        ds, primary = self.ds, self.axes[self.fields.source]
        used = {*self.fields.names.values(), *flow.FIELD_ATTRIBUTES, *GRID_COORDINATES, self.mask and self.mask[0]}
        elsewhere = [
            set(own_coordinates(ds.variables[name]))
            for role, name in self.fields.names.items()
            if any(self.centres.shifts[role]) and own_coordinates(ds.variables[name])
        ]
        others = {}
        for name, variable in ds.data_vars.variables.items():
            if name in used or variable.dtype.kind not in "fiub" or not {*self.centres.plane} <= {*variable.dims}:
                continue
            listed = set(own_coordinates(variable))
            if (
                is_longitude(name, variable)
                or is_latitude(name, variable)
                or any(listed and listed <= names for names in elsewhere)
            ):
                continue
            try:
                axes = axis_rules.find_axes(ds, name, self.overrides)
                source = self.source(name, axes)
            except InputError:
                continue
            if axes.member in (None, primary.member) and axes.time in (None, primary.time):
                others[name] = assembler.other(source, may_have_fills="xeddy_format" not in ds.attrs)
                stated = self.overrides.units_for(name) or units.declared(variable.attrs)
                others[name].attrs = {key: variable.attrs[key] for key in _KEPT_ATTRIBUTES if key in variable.attrs}
                others[name].attrs |= {"units": stated} if stated else {}
        return others

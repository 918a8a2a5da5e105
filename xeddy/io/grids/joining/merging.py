"""Merges the variables of all members, and the coordinates of all files, into one unread Dataset.

A *piece* is one file, as `pieces.py` prepares it. A variable is *static* if it has no member or time dim.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core.intervals import time_coordinates
from xeddy.errors import InputError, quote_names
from xeddy.io.grids.coordinates import AliasName, listed_coordinates
from xeddy.io.grids.joining.member_files import MemberFiles, member_coordinate
from xeddy.io.grids.joining.pieces import FRAME_DIMS, FilePiece, joined_time_axis
from xeddy.io.grids.joining.same_grid import are_same_points, check_same_grid, coordinates_of
from xeddy.io.grids.joining.series import TimeSeries, check_has_times_of, join_in_time
from xeddy.io.grids.stack import stack_lazily
from xeddy.io.notes import Notes


def merge_members(
    members: list[MemberFiles], flow_names: set[Hashable], attrs: Mapping[Any, Any], notes: Notes
) -> xr.Dataset:
    """Return the files of all members as one Dataset on (member, time, ...), with the attributes `attrs`.

    Every member must have the variables in `flow_names` at every time, on one grid. Any other variable that falls short
    of this is left out, with a note.
    """
    all_names = {name for member in members for piece in member.pieces for name in piece.fields}
    flow_first = sorted(all_names & flow_names, key=str) + sorted(all_names - flow_names, key=str)
    variables = {}
    static = _StaticVariables()
    # The longest series of the first variable sets the times that all others must have.
    reference: TimeSeries | None = None
    for name in flow_first:
        try:
            series_of_members = [join_in_time(name, member) for member in members]
            if reference is None:
                reference = max(series_of_members, key=lambda series: series.time.size)
            for series in series_of_members:
                check_has_times_of(series, reference)
                check_has_times_of(reference, series)
            check_same_grid(name, [piece for series in series_of_members for piece in series.pieces])
        except InputError as error:
            if name in flow_names or not flow_names:
                raise
            notes.append(f"Left out '{name}'. {error}")
            continue
        by_member = [series.variable for series in series_of_members]
        variable = stack_lazily(by_member, "member") if len(members) > 1 else by_member[0]
        variables[name] = static.attach(name, variable, series_of_members[0].pieces[0])
    if reference is None:
        raise InputError("The files hold no gridded variables. Check the paths.")

    coords = dict(static.variables)
    if reference.pieces[0].time is not None:
        coords |= time_coordinates(joined_time_axis(reference.time, reference.pieces))
    if len(members) > 1 or members[0].file_labels:
        coords["member"] = xr.Variable("member", member_coordinate(members))
    if len(members) > 1:
        notes.append(f"The members are in separate files: {quote_names(member.title for member in members)}.")
    coords = {name: variable for name, variable in coords.items() if name not in variables}
    return xr.Dataset(variables, attrs=attrs).assign_coords(coords)


class _StaticVariables:
    """Gathers what the files hold beside their fields, such as coordinates and masks.

    Two files may give one name to different points, as the U and V files of a C-grid do. The later file's coordinate or
    dim then gets an `AliasName`, so that both are kept.
    """

    def __init__(self) -> None:
        self.variables: dict[Hashable, xr.Variable] = {}
        self._aliases_by_path: dict[str, dict[Hashable, Hashable]] = {}

    def attach(self, name: Hashable, field: xr.Variable, piece: FilePiece) -> xr.Variable:
        """Gather the static variables of a field's first file, and return the field with their aliases.

        The aliases replace the field's dims, and the names in its encoding `coordinates`.
        """
        if piece.path not in self._aliases_by_path:
            self._aliases_by_path[piece.path] = self._gather(name, piece)
        aliases = self._aliases_by_path[piece.path]
        field = _with_dims_renamed(field, aliases)
        coordinates: list[Hashable] = [*listed_coordinates(field)] or [*coordinates_of(name, piece)]
        field.encoding["coordinates"] = " ".join(str(aliases.get(key, key)) for key in coordinates)
        return field

    def _gather(self, field_name: Hashable, piece: FilePiece) -> dict[Hashable, Hashable]:
        """Add the static variables of one file, and return the aliases that its coordinates and dims were given."""
        coordinates = coordinates_of(field_name, piece)
        blank = {key for key, coordinate in coordinates.items() if _is_blank(coordinate)}
        clashes = [
            key
            for key, coordinate in coordinates.items()
            if key in self.variables.keys() - blank and not are_same_points(key, self.variables[key], coordinate)
        ]
        known_sizes = {dim: size for variable in self.variables.values() for dim, size in variable.sizes.items()}
        clashes += [dim for dim, size in piece.ds.sizes.items() if known_sizes.get(dim, size) != size]
        aliases: dict[Hashable, Hashable] = {key: AliasName.of(key, field_name) for key in clashes}
        for key, variable in piece.ds.variables.items():
            if key not in piece.fields and key not in blank and FRAME_DIMS.isdisjoint(variable.dims):
                self.variables.setdefault(aliases.get(key, key), _with_dims_renamed(variable, aliases))
        return aliases


def _is_blank(coordinate: xr.Variable) -> bool:
    """Say whether a 2-D coordinate has no value at all, as in the stores of GloEns that leave the grid to another."""
    if coordinate.ndim != 2 or coordinate.dtype.kind != "f" or not coordinate.size:
        return False
    # The middle row nearly always settles it, and spares reading the rest.
    return bool(np.isnan(coordinate[coordinate.shape[0] // 2].values).all() and np.isnan(coordinate.values).all())


def _with_dims_renamed(variable: xr.Variable, new_names: Mapping[Hashable, Hashable]) -> xr.Variable:
    """Return an unread copy of a variable, with new names for those of its dims that have one."""
    renamed = variable.to_base_variable()
    renamed.dims = tuple(new_names.get(dim, dim) for dim in variable.dims)
    return renamed

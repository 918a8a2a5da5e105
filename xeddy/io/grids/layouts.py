"""Joins files that are split by member, time and variable into one unread Dataset."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from xeddy.core import times, units
from xeddy.errors import InputError, listing
from xeddy.io.files import natural_order
from xeddy.io.grids import axes, conventions
from xeddy.io.grids.assembly import as_indexer
from xeddy.io.grids.coordinates import is_latitude, is_longitude, own_coordinates
from xeddy.io.grids.fields import flow_names
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.stack import stack_lazily
from xeddy.io.notes import Notes


@dataclass
class Part:
    """One file, with its member and time dims under the standard names."""

    path: str
    ds: xr.Dataset
    time: xr.Variable | None
    members: tuple[Hashable, ...] | None
    fields: tuple[Hashable, ...]
    label: str = ""

    @property
    def contents(self) -> set[tuple[Hashable, ...]]:
        steps = [None] if self.time is None else self.time.values.tolist()
        return {(name, step, self.members) for name in self.fields for step in steps}


def as_part(path: str, ds: xr.Dataset, overrides: Overrides) -> Part:
    gridded = [variable for variable in ds.data_vars.variables.values() if variable.ndim >= 2]
    if not gridded:
        raise InputError(f"'{path}' holds no gridded variable. Leave it out.")
    dims = max(gridded, key=lambda variable: (variable.ndim, variable.size)).dims
    clock, member = axes.time_name(ds, dims, overrides), axes.member_name(ds, dims, overrides)
    time = None if clock is None else axes.time_values(ds, clock, overrides)
    labelled = member is not None and member in ds.variables
    members = tuple(axes.member_labels(ds, member).tolist()) if labelled else None
    renames = {ds[name].dims[0]: new for name, new in ((clock, "time"), (member, "member")) if name and ds[name].ndim}
    labels = [
        name
        for name, variable in ds.variables.items()
        if name in (clock, member, "time", "member") or (variable.ndim < 2 and {*variable.dims} & {*renames})
    ]
    ds = ds.drop_vars(labels).rename_dims({old: new for old, new in renames.items() if old != new})
    fields = tuple(
        name
        for name, variable in ds.data_vars.variables.items()
        if len({*variable.dims} - {"member", "time"}) >= 2
        and ("time" in variable.dims or "time" not in ds.dims)
        and not (is_longitude(name, variable) or is_latitude(name, variable))
    )
    return Part(path, ds, time, members, fields)


def join_parts(parts: Sequence[Part], member_pattern: str | None, overrides: Overrides, notes: Notes) -> xr.Dataset:
    """The parts as one Dataset on (member, time, ...), once their grids and coverage are seen to agree."""
    if len({part.time is None for part in parts}) > 1:
        timeless = next(part.path for part in parts if part.time is None)
        raise InputError(f"'{timeless}' has no time, unlike other files. If it is the grid file, give it as grid=.")
    _label_members(parts, member_pattern)
    by_member: dict[tuple[str, tuple[Hashable, ...] | None], list[Part]] = defaultdict(list)
    for part in sorted(parts, key=lambda part: natural_order(f"{part.label} {part.members}")):
        by_member[part.label, part.members].append(part)
    titles = [label or ", ".join(map(str, members or ())) for label, members in by_member]
    needed = _flow_names(parts, overrides)

    variables, coordinates, reference = {}, _Coordinates(), None
    for name in sorted(
        {name for part in parts for name in part.fields}, key=lambda name: (name not in needed, str(name))
    ):
        holders = [[part for part in group if name in part.fields] for group in by_member.values()]
        try:
            series = [_join_in_time(name, group, title) for group, title in zip(holders, titles)]
            reference = reference or max(
                ((name, title, time) for title, (_, time) in zip(titles, series)), key=lambda item: item[2].size
            )
            for title, (_, time) in zip(titles, series):
                _check_coverage((name, title, time), reference)
            _check_same_grid(name, [part for group in holders for part in group])
        except InputError as error:
            if name in needed or not needed:
                raise
            notes.append(f"Left out '{name}'. {error}")
            continue
        pieces = [variable for variable, _ in series]
        variables[name] = stack_lazily(pieces, "member") if len(pieces) > 1 else pieces[0]
        coordinates.add(name, variables[name], holders[0][0])

    if reference is None:
        raise InputError("The files hold no gridded variables. Check the paths.")
    coords = dict(coordinates.variables)
    if parts[0].time is not None:
        coords["time"] = reference[2]
    if len(by_member) > 1 or parts[0].members:
        coords["member"] = xr.Variable("member", _member_labels(by_member))
    if len(by_member) > 1:
        notes.append(f"The members are in separate files: {listing(titles)}.")
    coords = {name: variable for name, variable in coords.items() if name not in variables}
    return xr.Dataset(variables, attrs=parts[0].ds.attrs).assign_coords(coords)


def _flow_names(parts: Sequence[Part], overrides: Overrides) -> set[Hashable]:
    """The variables that every member must have at every time. Others are left out where they have gaps."""
    return {name for ds in {part.fields: part.ds for part in parts}.values() for name in flow_names(ds, overrides)}


def _member_labels(by_member: dict[tuple[str, tuple[Hashable, ...] | None], list[Part]]) -> np.ndarray:
    labels: list[Hashable] = []
    for (label, members), group in by_member.items():
        inner = members or range(group[0].ds.sizes.get("member", 1))
        labels += [member if not label else label if len(inner) == 1 else f"{label}/{member}" for member in inner]
    if len(set(labels)) < len(labels):
        raise InputError(
            f"The files group the members {listing(dict.fromkeys(labels))} in different ways. Split them alike."
        )
    return np.array(labels, object if any(isinstance(label, str) for label in labels) else None)


def _label_members(parts: Sequence[Part], pattern: str | None) -> None:
    """Give each part the piece of its path that names its member, where there is one."""
    if pattern is not None:
        try:
            expression = re.compile(pattern)
        except re.error as error:
            raise InputError(f"member_pattern={pattern!r} is not a regular expression ({error}).") from error
        for part in parts:
            match = expression.search(part.path)
            if match is None:
                raise InputError(f"member_pattern={pattern!r} is not found in '{part.path}'. Adjust it.")
            part.label = match[1] if expression.groups else match[0]
        return
    if len({part.members for part in parts}) > 1 and not _hold_a_field_twice(parts):
        return
    usual = [conventions.MEMBER_IN_PATH.findall(part.path.lower()) for part in parts]
    labels = [found[-1] for found in usual] if all(usual) else []
    if len(set(labels)) < 2 and parts[0].time is not None and _hold_a_field_twice(parts):
        labels = _unexplained_words(parts)
    if len(set(labels)) > 1:
        for part, label in zip(parts, labels):
            part.label = label


def _hold_a_field_twice(parts: Sequence[Part]) -> bool:
    """Whether the files hold some flow variable twice at one time."""
    flow = _flow_names(parts, Overrides())
    contents = [item for part in parts for item in part.contents if item[0] in flow or not flow]
    return len(set(contents)) < len(contents)


def _unexplained_words(parts: Sequence[Part]) -> list[str]:
    """The words of each path that differ between files with the same variables and first time."""
    words = [re.split(r"[^A-Za-z0-9]+", part.path) for part in parts]
    if len({len(path) for path in words}) > 1:
        folders = [Path(part.path).parent.name for part in parts]
        return folders if len(set(folders)) > 1 else [Path(part.path).stem for part in parts]
    seen: dict[tuple[Hashable, ...], set[str]] = defaultdict(set)
    for part, path in zip(parts, words):
        assert part.time is not None
        for position, word in enumerate(path):
            seen[position, part.fields, part.time.values.min()].add(word)
    varying = sorted({key[0] for key, found in seen.items() if len(found) > 1})  # type: ignore[type-var]
    return ["_".join(path[position] for position in varying) for path in words]  # type: ignore[call-overload]


def _member_phrase(title: str) -> str:
    return f" of member '{title}'" if title else ""


def _join_in_time(name: Hashable, group: Sequence[Part], title: str) -> tuple[xr.Variable, xr.Variable]:
    """One member's variable through all its files, in order of time, and those times."""
    if not group:
        raise InputError(f"No file holds '{name}'{_member_phrase(title)}. Add it, or leave that member out.")
    if group[0].time is None:
        if len(group) > 1:
            raise InputError(
                f"'{group[0].path}' and '{group[1].path}' both hold '{name}' and have no time. Open them one by "
                'one, or, if they are members, say what names each in its path, as in member_pattern=r"\\d+".'
            )
        return group[0].ds.variables[name], xr.Variable("time", [0])
    clocks = [part.time for part in group if part.time is not None]
    if len({(clock.dtype.kind, str(clock.attrs), getattr(clock.values[0], "calendar", "")) for clock in clocks}) > 1:
        raise InputError(f"The files of '{name}' use different calendars or time units. Convert them to one.")
    _check_same_kind(name, group)
    steps = np.concatenate([clock.values for clock in clocks])
    owners = np.repeat(np.arange(len(group)), [clock.size for clock in clocks])
    order = np.argsort(steps, kind="stable")
    time = xr.Variable("time", steps[order], clocks[0].attrs)
    repeated = np.flatnonzero(time.values[1:] == time.values[:-1])
    if repeated.size:
        first, second = (group[owners[order[repeated[0] + side]]].path for side in (0, 1))
        raise InputError(
            f"The time {times.labels(time[repeated[0]])[0]} is repeated: '{first}' and '{second}' both hold "
            f"'{name}' then. Leave one out, or, if they are members, say what names each in its path, "
            'as in member_pattern=r"run(\\d+)".'
        )
    _check_same_shape(name, group)
    by_start = np.argsort([clock.values.min() for clock in clocks], kind="stable")
    variable = stack_lazily([group[index].ds.variables[name] for index in by_start], "time")
    order = np.argsort(np.concatenate([clocks[index].values for index in by_start]))
    return variable.isel(time=as_indexer(order)), time


def _check_coverage(own: tuple[Hashable, str, xr.Variable], reference: tuple[Hashable, str, xr.Variable]) -> None:
    for (name, title, time), (other, other_title, other_time) in ((own, reference), (reference, own)):
        if time.dtype.kind != other_time.dtype.kind:
            raise InputError(f"'{name}'{_member_phrase(title)} is on another calendar. Convert the files to one.")
        absent = other_time[~np.isin(other_time.values, time.values)]
        if absent.size:
            raise InputError(
                f"'{name}'{_member_phrase(title)} lacks {absent.size} of the times that '{other}'"
                f"{_member_phrase(other_title)} has ({times.span(absent)}). Add the missing file, remove any "
                "repeated one, or choose the span that they share with start= and end=."
            )


def _check_same_kind(name: Hashable, group: Sequence[Part]) -> None:
    methods = [
        re.search(r"time\s*:\s*(\w+)", str(part.ds[name].attrs.get("cell_methods")), re.IGNORECASE) for part in group
    ]
    kinds = {method[1]: part.path for method, part in zip(methods, group) if method}
    # Files that state no method are snapshots if their times alternate with the others'. Else they only lack the label.
    stated = sorted(
        (time, bool(method))
        for method, part in zip(methods, group)
        if part.time is not None
        for time in part.time.values
    )
    if np.count_nonzero(np.diff([is_stated for _, is_stated in stated])) > max(2, len(stated) // 2):
        kinds.setdefault("point", group[methods.index(None)].path)
    if len(kinds) > 1:
        which = ", and ".join(
            f"{'snapshots' if kind == 'point' else f'{kind}s over time'} in '{path}'" for kind, path in kinds.items()
        )
        raise InputError(f"'{name}' holds {which}. They are not one record, so give the files of one kind.")


def _check_same_shape(name: Hashable, group: Sequence[Part]) -> None:
    def sizes(part: Part) -> dict[Hashable, int]:
        return {dim: size for dim, size in part.ds.variables[name].sizes.items() if dim not in ("member", "time")}

    for part in group[1:]:
        if sizes(part) != sizes(group[0]):
            raise InputError(_different_grids(group[0], part, f"'{name}' has {sizes(group[0])} and {sizes(part)}"))


def _different_grids(first: Part, second: Part, detail: str) -> str:
    return f"'{first.path}' and '{second.path}' are on different grids: {detail}. Regrid them, or open them apart."


def _check_same_grid(name: Hashable, group: Sequence[Part]) -> None:
    _check_same_shape(name, group)
    first = group[0]
    placing = _placing_coordinates(first, name)
    for part in group[1:]:
        stated = [units.declared(holder.ds.variables[name].attrs) for holder in (first, part)]
        if stated[0] != stated[1] and (None in stated or units.factor(str(stated[1]), str(stated[0])) != 1):
            raise InputError(
                f"'{name}' is in '{stated[0]}' in '{first.path}' and in '{stated[1]}' in '{part.path}'. "
                "Convert the files to the same units."
            )
        for key, variable in placing.items():
            if key not in part.ds.variables or not _same_place(variable, part.ds.variables[key]):
                raise InputError(_different_grids(first, part, f"their '{key}' differs"))


def _placing_coordinates(part: Part, name: Hashable) -> dict[Hashable, xr.Variable]:
    dims = {*part.ds.variables[name].dims} - {"member", "time"}
    return {
        key: variable
        for key, variable in part.ds.variables.items()
        if variable.ndim and {*variable.dims} <= dims and variable.dtype.kind in "fiu"
        if key in dims or is_longitude(key, variable) or is_latitude(key, variable)
    }


def _same_place(a: xr.Variable, b: xr.Variable) -> bool:
    if dict(a.sizes) != dict(b.sizes):
        return False
    # Reading every file's 2-D coordinates whole would cost as much as reading a field from each.
    sample = {dim: slice(None, None, max(1, size // 4)) for dim, size in a.sizes.items() if a.ndim > 1}
    first, second = a.isel(sample).values, b.isel(sample).transpose(*a.dims).values
    # Single precision rounds one axis in several ways.
    allowed = 0.005 * abs(np.diff(first)).min() if a.ndim == 1 and a.size > 1 else 1e-4
    return bool(np.allclose(first, second, rtol=3e-7, atol=np.nan_to_num(allowed), equal_nan=True))


class _Coordinates:
    """The static variables of all files. Where two files give one name to different points, both are kept."""

    def __init__(self) -> None:
        self.variables: dict[Hashable, xr.Variable] = {}
        self.renamed: dict[str, dict[Hashable, Hashable]] = {}

    def add(self, name: Hashable, variable: xr.Variable, part: Part) -> None:
        if part.path not in self.renamed:
            self.renamed[part.path] = self._merge(name, part)
        renamed = self.renamed[part.path]
        variable.dims = tuple(renamed.get(dim, dim) for dim in variable.dims)
        listed = own_coordinates(variable) or [*map(str, _placing_coordinates(part, name))]
        variable.encoding["coordinates"] = " ".join(str(renamed.get(key, key)) for key in listed)

    def _merge(self, name: Hashable, part: Part) -> dict[Hashable, Hashable]:
        placing = _placing_coordinates(part, name)
        renamed: dict[Hashable, Hashable] = {
            key: f"{key}@{name}"
            for key, variable in placing.items()
            if key in self.variables and not _same_place(self.variables[key], variable)
        }
        sizes = {dim: size for known in self.variables.values() for dim, size in known.sizes.items()}
        renamed |= {dim: f"{dim}@{name}" for dim, size in part.ds.sizes.items() if sizes.get(dim, size) != size}
        for key, variable in part.ds.variables.items():
            if key not in part.fields and not {"member", "time"} & {*variable.dims}:
                variable = variable.to_base_variable()
                variable.dims = tuple(renamed.get(dim, dim) for dim in variable.dims)
                self.variables.setdefault(renamed.get(key, key), variable)
        return renamed

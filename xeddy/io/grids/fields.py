"""Which variables hold the flow."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.core.flow import FIELD_ATTRIBUTES
from xeddy.errors import InputError, listing
from xeddy.io.grids import conventions
from xeddy.io.grids.conventions import Rule
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.stack import stack_lazily
from xeddy.io.notes import Notes

DESCRIPTIONS = {
    "u": "eastward velocity",
    "v": "northward velocity",
    "ssh": "sea surface height",
    "psi": "stream function",
}


class Fields(NamedTuple):
    """The variable for each role found, and the role that the velocities come from."""

    names: dict[str, str]
    source: str

    @property
    def primary(self) -> str:
        return self.names[self.source]


def find_fields(ds: xr.Dataset, overrides: Overrides, notes: Notes) -> Fields:
    """Velocities, else a stream function, else height; and any height or stream function beside them."""
    given = {role: name for role in DESCRIPTIONS if (name := getattr(overrides, role)) is not None}
    for role, name in given.items():
        if name not in ds.data_vars:
            raise InputError(f'There is no variable for {role}="{name}". Choose from {listing(ds.data_vars)}.')
    if not given and "xeddy_format" in ds.attrs and {"u", "v"} <= set(ds.data_vars):
        usable = [role for role in DESCRIPTIONS if role in ds and _is_convertible(ds, role, role, overrides)]
        return Fields({role: role for role in ("u", "v", *usable)}, "u")

    for table in (conventions.FIELDS, conventions.ANOMALIES):
        found = {role: [given[role]] if role in given else matches(ds, table[role]) for role in DESCRIPTIONS}
        source = _source_role(found, given)
        if source:
            break
    else:
        raise InputError(_nothing_found_message(ds))

    names = {role: _only_candidate(found[role], role) for role in (("u", "v") if source == "u" else (source,))}
    for role in ("ssh", "psi"):
        beside = found[role] or matches(ds, conventions.ANOMALIES[role])
        if role in given or (len(beside) == 1 and _is_convertible(ds, beside[0], role, overrides)):
            names.setdefault(role, beside[0])
    _describe(ds, Fields(names, source), notes, chosen=not given and table is conventions.FIELDS)
    return Fields(names, source)


def matches(ds: xr.Dataset, rules: Sequence[Rule]) -> list[str]:
    """The gridded variables that the first matching rule picks."""
    for rule in rules:
        found = [
            str(name)
            for name, variable in ds.data_vars.variables.items()
            if variable.ndim and fits(name, variable.attrs, rule)
        ]
        if found:
            plain = [
                name for name in found if not conventions.STATISTIC.search(str(ds[name].attrs.get("cell_methods")))
            ] or found
            # zos is the height, whatever is derived from it and named after it.
            stems = [name for name in plain if all(other.startswith(name) for other in plain)]
            return stems if stems and stems[0].lower() in conventions.FIELDS["ssh"][-1].names else plain
    return []


def flow_names(ds: xr.Dataset, overrides: Overrides) -> set[Hashable]:
    """The variables of `ds` that could hold the flow."""
    given = {getattr(overrides, role) for role in DESCRIPTIONS} - {None}
    if given:
        return given & set(ds.data_vars)
    tables = (conventions.FIELDS, conventions.ANOMALIES)
    found: set[Hashable] = {name for table in tables for rules in table.values() for name in matches(ds, rules)}
    return found


def fits(name: Hashable, attrs: Mapping[Any, Any], rule: Rule) -> bool:
    standard_name = str(attrs.get("standard_name", "")).strip().lower()
    if standard_name in rule.standard_names:
        return True
    return str(name).lower() in rule.names and not conventions.OTHER_QUANTITIES.search(standard_name)


def _source_role(found: Mapping[str, list[str]], given: Mapping[str, str]) -> str | None:
    for role in ("u", "v", "psi", "ssh"):
        if role in given:
            return "u" if role == "v" else role
    if found["u"] and found["v"]:
        return "u"
    return next((role for role in ("psi", "ssh") if found[role]), "u" if found["u"] or found["v"] else None)


def _only_candidate(candidates: list[str], role: str) -> str:
    if not candidates:
        raise InputError(
            f"Found one velocity component but no {DESCRIPTIONS[role]}. Add the file that holds it, "
            f'or name it, as in {role}="{role}o".'
        )
    if len(candidates) > 1:
        raise InputError(
            f"Found {len(candidates)} candidates for the {DESCRIPTIONS[role]}, {listing(candidates)}. "
            f'Choose one, as in {role}="{candidates[0]}".'
        )
    return candidates[0]


def _is_convertible(ds: xr.Dataset, name: str, role: str, overrides: Overrides) -> bool:
    stated = overrides.units_for(name, role) or units.declared(ds[name].attrs)
    return stated is not None and units.factor(stated, FIELD_ATTRIBUTES[role]["units"]) is not None


def _nothing_found_message(ds: xr.Dataset) -> str:
    if any("ellipsoid" in str(variable.attrs.get("standard_name")) for variable in ds.data_vars.values()):
        return (
            "The only height here is above the ellipsoid, and so includes the geoid, whose slope drives no current. "
            "Subtract a geoid or a mean sea surface, and name the result with ssh=."
        )
    return (
        f"Found no velocities, stream function or sea surface height among {listing(ds.data_vars)}. "
        'Name them, as in u="uo", v="vo", or psi="psi", or ssh="adt".'
    )


def _describe(ds: xr.Dataset, fields: Fields, notes: Notes, *, chosen: bool) -> None:
    names = fields.names
    notes.append(
        {
            "u": f"Velocities are '{names.get('u')}' and '{names.get('v')}'.",
            "psi": f"Velocities are derived from the stream function '{names.get('psi')}'.",
            "ssh": f"Velocities are geostrophic, from the height '{names.get('ssh')}'.",
        }[fields.source]
    )
    if chosen and fields.primary.lower() in conventions.DEPTH_MEANS:
        notes.tell("These velocities are means over depth, since no others were found.")
    if "ssh" in names and fields.source != "ssh":
        notes.append(f"Height is '{names['ssh']}'.")
    anomalies = [name for rules in conventions.ANOMALIES.values() for name in matches(ds, rules)]
    unused = [name for name in anomalies if name not in names.values()]
    if chosen and unused:
        absolute = [name for name in names.values() if name not in anomalies]
        notes.tell(f"Using the absolute fields ({listing(absolute)}), not the anomalies ({listing(unused)}).")


def join_member_variables(ds: xr.Dataset, overrides: Overrides, notes: Notes) -> xr.Dataset:
    """Variables such as uo_glor and uo_oras as one variable along a new member dim."""
    listed = None if overrides.member is None or isinstance(overrides.member, str) else list(overrides.member)
    if any(getattr(overrides, role) in ds.data_vars for role in DESCRIPTIONS) and not listed:
        return ds
    stems = {name for rules in conventions.FIELDS.values() for rule in rules for name in rule.names}
    groups: dict[str, dict[str, str]] = {}
    for name in map(str, ds.data_vars):
        for stem, suffix in ((name[:at], name[at + 1 :]) for at, letter in enumerate(name) if letter == "_"):
            if suffix in listed if listed else conventions.MEMBER_SUFFIX.fullmatch(suffix.lower()):
                groups.setdefault(stem, {})[suffix] = name
    flow = [stem for stem in groups if listed or stem.lower() in stems]
    if not flow and not listed:
        return ds
    members = listed or sorted({suffix for stem in flow for suffix in groups[stem]})
    absent = [f"{stem}_{suffix}" for stem in flow or ["u"] for suffix in members if suffix not in groups.get(stem, ())]
    if absent:
        raise InputError(
            f"The members are variables, but {listing(absent)} cannot be found. Add what is missing, "
            'or list the members to use, as in member=["glor", "oras"].'
        )
    joined = {}
    for stem, by_suffix in groups.items():
        if set(members) <= set(by_suffix):
            pieces = [ds.variables[by_suffix[suffix]] for suffix in members]
            if len({(units.declared(piece.attrs), frozenset(piece.dims)) for piece in pieces}) > 1:
                raise InputError(f"{listing(by_suffix.values())} differ in units or dims. Make them agree.")
            joined[stem] = stack_lazily(pieces, "member")
    notes.append(f"The members are the variables that end in {listing(members)}.")
    spent = [name for name in ds.data_vars if str(name).rpartition("_")[0] in joined]
    spent += [name for stem in joined for name in groups[stem].values()]
    return ds.drop_vars(set(spent)).assign(joined).assign_coords(member=np.array(members, object))

"""Joins members that are separate variables, such as uo_glor and uo_oras, along a new member dim."""

from collections import defaultdict

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.errors import InputError, quote_names
from xeddy.io.grids import conventions
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.stack import stack_lazily
from xeddy.io.notes import Notes

_FLOW_NAMES = {name for rules in conventions.FIELDS.values() for rule in rules for name in rule.names}


def join_member_variables(ds: xr.Dataset, overrides: Overrides, notes: Notes) -> xr.Dataset:
    """Replace each set of variables called "<stem>_<member>" by one called "<stem>". Without any, return `ds`."""
    listed = overrides.member_suffixes
    if not listed and any(name in ds.data_vars for name in overrides.named_fields.values()):
        return ds
    names_by_stem = _split_names(ds, listed)
    # A required stem must exist for every member. Any other stem is joined only if every member has it.
    required_stems = [stem for stem in names_by_stem if listed or stem.lower() in _FLOW_NAMES]
    if not required_stems and not listed:
        return ds
    members = listed or sorted({member for stem in required_stems for member in names_by_stem[stem]})
    absent = [
        f"{stem}_{member}"
        for stem in required_stems or ["u"]
        for member in members
        if member not in names_by_stem.get(stem, ())
    ]
    if absent:
        raise InputError(
            f"The members are variables, but {quote_names(absent)} cannot be found. Add what is missing, "
            'or list the members to use, as in member=["glor", "oras"].'
        )
    joined = {stem: _stack(ds, names, members) for stem, names in names_by_stem.items() if set(members) <= set(names)}
    notes.append(f"The members are the variables that end in {quote_names(members)}.")
    replaced = {name for stem in joined for name in names_by_stem[stem].values()}
    # Summaries of the members, such as uo_mean, go too.
    replaced |= {str(name) for name in ds.data_vars if str(name).rpartition("_")[0] in joined}
    return ds.drop_vars(replaced).assign(joined).assign_coords(member=np.array(members, object))


def _split_names(ds: xr.Dataset, listed: list[str]) -> dict[str, dict[str, str]]:
    """Return the variables' names by stem and member. A member is one of `listed`, or else any usual ending."""
    names_by_stem: dict[str, dict[str, str]] = defaultdict(dict)
    for name in map(str, ds.data_vars):
        words = name.split("_")
        for cut in range(1, len(words)):
            suffix = "_".join(words[cut:])
            is_member = suffix in listed if listed else conventions.MEMBER_SUFFIX.fullmatch(suffix.lower())
            if is_member:
                names_by_stem["_".join(words[:cut])][suffix] = name
    return dict(names_by_stem)


def _stack(ds: xr.Dataset, name_of_member: dict[str, str], members: list[str]) -> xr.Variable:
    """Join the variable of each of `members` along the dim "member", if they agree in units and dims."""
    variables = [ds.variables[name_of_member[member]] for member in members]
    if len({(units.stated_units(variable.attrs), frozenset(variable.dims)) for variable in variables}) > 1:
        raise InputError(f"{quote_names(name_of_member.values())} differ in units or dims. Make them agree.")
    return stack_lazily(variables, "member")

"""Finds the variables of a Dataset whose names say that they could hold the flow.

The flow is the velocities, or else the stream function or the height from which they are derived.
"""

from collections.abc import Hashable, Sequence

import xarray as xr

from xeddy.io.grids import conventions
from xeddy.io.grids.conventions import NameRule
from xeddy.io.grids.overrides import Overrides


def flow_candidates(ds: xr.Dataset, overrides: Overrides) -> set[Hashable]:
    """Return the names of all variables that could hold the flow. If the user named any, only those count."""
    if overrides.named_fields:
        return {name for name in overrides.named_fields.values() if name in ds.data_vars}
    rules_of_each_field = [*conventions.FIELDS.values(), *conventions.ANOMALIES.values()]
    return {name for rules in rules_of_each_field for name in matching_variables(ds, rules)}


def matching_variables(ds: xr.Dataset, rules: Sequence[NameRule]) -> list[str]:
    """Return the names of the variables that fit the first of `rules` that any variable fits."""
    variables = {str(name): variable for name, variable in ds.data_vars.variables.items() if variable.dims}
    for rule in rules:
        matches = {name: variable for name, variable in variables.items() if rule.fits(name, variable.attrs)}
        if matches:
            return _without_derived(matches)
    return []


def _without_derived(matches: dict[str, xr.Variable]) -> list[str]:
    """Return the names of `matches`, leaving out what is derived from the field, such as its maximum or its square.

    If every match is a statistic over time, none is left out for that reason.
    """
    plain = [
        name
        for name, variable in matches.items()
        if not conventions.STATISTIC.search(str(variable.attrs.get("cell_methods")))
    ]
    names = plain or list(matches)
    # zos is the height, whatever else is named after it, such as zossq.
    for name in names:
        if name.lower() in conventions.HEIGHTS and all(other.startswith(name) for other in names):
            return [name]
    return names

"""Stage 3, fields and axes: chooses the variables that hold the flow, and says what each of their dims means.

`grids/__init__.py` defines flow and role. The *primary* role is the one that the velocities come from. A height or a
stream function *beside* the flow is kept in the ensemble, but gives no velocities.
"""

from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from xeddy.core import units
from xeddy.core.flow import FIELD_ATTRIBUTES
from xeddy.errors import InputError, quote_names
from xeddy.io.grids import conventions
from xeddy.io.grids.candidates import matching_variables
from xeddy.io.grids.dims import AxisHints, find_axes
from xeddy.io.grids.overrides import FLOW_ROLES, Overrides
from xeddy.io.grids.records import FieldsAndAxes, JoinedDataset
from xeddy.io.notes import Notes

_ROLE_IN_WORDS = {
    "u": "eastward velocity",
    "v": "northward velocity",
    "ssh": "sea surface height",
    "psi": "stream function",
}


class _ChosenFields(NamedTuple):
    """The variable for each role that the input has, and the role that the velocities come from."""

    names: dict[str, str]
    primary_role: str


def find_fields_and_axes(joined: JoinedDataset, overrides: Overrides, notes: Notes) -> FieldsAndAxes:
    """Find the flow: velocities, else a stream function, else height; and any height or stream function beside it."""
    ds = joined.ds
    is_standard = "xeddy_format" in ds.attrs and "u" in ds.data_vars and "v" in ds.data_vars
    if is_standard and not overrides.named_fields:
        names, primary_role = _standard_fields(ds, overrides)
    else:
        names, primary_role = _choose_fields(ds, overrides, notes)

    options = {"x": overrides.x, "y": overrides.y, "lon": overrides.lon, "lat": overrides.lat}
    horizontal = {option: name for option, name in options.items() if isinstance(name, str)}
    has_levels = overrides.level is not None
    hints = AxisHints(joined.member_name, joined.time_name, horizontal, has_levels)
    # The coordinates that the user names may be in the grid file, which can be attached only once the axes are known.
    flow_hints = hints if joined.grid_file is None else AxisHints(hints.member, hints.time, {}, has_levels)
    axes = {role: find_axes(ds, name, flow_hints) for role, name in names.items()}
    fields = FieldsAndAxes(names, axes, primary_role, hints)
    _check_shared_axes(ds, fields)
    return fields


def _standard_fields(ds: xr.Dataset, overrides: Overrides) -> _ChosenFields:
    """Return the fields of an ensemble that xeddy made, in which each is named after its role."""
    beside = [role for role in ("ssh", "psi") if role in ds and _has_usable_units(ds, role, role, overrides)]
    return _ChosenFields({role: role for role in ("u", "v", *beside)}, "u")


def _choose_fields(ds: xr.Dataset, overrides: Overrides, notes: Notes) -> _ChosenFields:
    """Choose the variable for each role: the one that the user named, else an absolute field, else an anomaly."""
    named = overrides.named_fields
    for role, name in named.items():
        if name not in ds.data_vars:
            raise InputError(f'There is no variable for {role}="{name}". Choose from {quote_names(ds.data_vars)}.')
    anomalies = {role: matching_variables(ds, conventions.ANOMALIES[role]) for role in FLOW_ROLES}
    absolute = {
        role: [named[role]] if role in named else matching_variables(ds, conventions.FIELDS[role])
        for role in FLOW_ROLES
    }
    has_absolute = any(absolute.values())
    candidates = absolute if has_absolute else anomalies
    if not any(candidates.values()):
        raise InputError(_nothing_found_message(ds))

    primary_role = _primary_role(candidates, named)
    required_roles = ["u", "v"] if primary_role == "u" else [primary_role]
    names = {role: _only_candidate(candidates[role], role) for role in required_roles}
    for role in ("ssh", "psi"):
        beside = candidates[role] or anomalies[role]
        if role in named or (len(beside) == 1 and _has_usable_units(ds, beside[0], role, overrides)):
            names.setdefault(role, beside[0])

    chosen = _ChosenFields(names, primary_role)
    is_our_choice = has_absolute and not named
    _note_fields(chosen, notes, is_our_choice=is_our_choice)
    if is_our_choice:
        _note_unused_anomalies(chosen, [name for matches in anomalies.values() for name in matches], notes)
    return chosen


def _primary_role(candidates: Mapping[str, list[str]], named: Mapping[str, str]) -> str:
    """Return the role that the velocities will come from: "u", "psi" or "ssh". What the user named comes first."""
    if "u" in named or "v" in named:
        return "u"
    if named:
        return "psi" if "psi" in named else "ssh"
    if candidates["u"] and candidates["v"]:
        return "u"
    if candidates["psi"]:
        return "psi"
    if candidates["ssh"]:
        return "ssh"
    # There is one velocity component, and the lack of the other will be reported.
    return "u"


def _only_candidate(candidates: list[str], role: str) -> str:
    """Return the one candidate for a role, and refuse none or several."""
    if not candidates:
        raise InputError(
            f"Found one velocity component but no {_ROLE_IN_WORDS[role]}. Add the file that holds it, "
            f'or name it, as in {role}="{role}o".'
        )
    if len(candidates) > 1:
        raise InputError(
            f"Found {len(candidates)} candidates for the {_ROLE_IN_WORDS[role]}, {quote_names(candidates)}. "
            f'Choose one, as in {role}="{candidates[0]}".'
        )
    return candidates[0]


def _has_usable_units(ds: xr.Dataset, name: str, role: str, overrides: Overrides) -> bool:
    """Say whether a variable has units that convert to those of its role."""
    stated = overrides.units_for(name, role) or units.stated_units(ds.variables[name].attrs)
    return stated is not None and units.factor(stated, FIELD_ATTRIBUTES[role]["units"]) is not None


def _nothing_found_message(ds: xr.Dataset) -> str:
    """Return the error message for a Dataset in which no variable could hold the flow."""
    if any("ellipsoid" in str(variable.attrs.get("standard_name")) for variable in ds.data_vars.values()):
        return (
            "The only height here is above the ellipsoid, and so includes the geoid, whose slope drives no current. "
            "Subtract a geoid or a mean sea surface, and name the result with ssh=."
        )
    return (
        f"Found no velocities, stream function or sea surface height among {quote_names(ds.data_vars)}. "
        'Name them, as in u="uo", v="vo", or psi="psi", or ssh="adt".'
    )


def _note_fields(chosen: _ChosenFields, notes: Notes, *, is_our_choice: bool) -> None:
    """Note where the velocities and the height come from. Depth means get a warning unless the user chose them."""
    names = chosen.names
    if chosen.primary_role == "u":
        notes.append(f"Velocities are '{names['u']}' and '{names['v']}'.")
    elif chosen.primary_role == "psi":
        notes.append(f"Velocities are derived from the stream function '{names['psi']}'.")
    else:
        notes.append(f"Velocities are geostrophic, from the height '{names['ssh']}'.")
    if is_our_choice and names[chosen.primary_role].lower() in conventions.DEPTH_MEANS:
        notes.tell("These velocities are means over depth, since no others were found.")
    if "ssh" in names and chosen.primary_role != "ssh":
        notes.append(f"Height is '{names['ssh']}'.")


def _note_unused_anomalies(chosen: _ChosenFields, anomalies: list[str], notes: Notes) -> None:
    """Tell the user if some of the variables named in `anomalies` were passed over for absolute fields."""
    unused = [name for name in anomalies if name not in chosen.names.values()]
    if unused:
        absolute = [name for name in chosen.names.values() if name not in anomalies]
        notes.tell(f"Using the absolute fields ({quote_names(absolute)}), not the anomalies ({quote_names(unused)}).")


def _check_shared_axes(ds: xr.Dataset, fields: FieldsAndAxes) -> None:
    """Refuse fields whose member or time dim differs from the flow's. A height or stream function may lack either."""
    primary = fields.primary_axes
    for role, axes in fields.axes.items():
        for dim, expected in ((axes.member, primary.member), (axes.time, primary.time)):
            may_lack_dim = dim is None and role != "v"
            if dim != expected and not may_lack_dim:
                name = fields.names[role]
                raise InputError(
                    f"'{name}' has the dims {ds[name].dims} and '{fields.primary_name}' "
                    f"has {ds[fields.primary_name].dims}. Give them the same member and time dims."
                )

"""The record of what an ensemble or a catalog is of: the variables that were read, their level, and the draw.

The reader makes the record, `perturb` adds its draw, and every later result inherits it as JSON in the attribute
`xeddy_source`. An entry that is None is unknown. The rest of a catalog's source is kept where it is used: the criterion
in the attributes, and the grid and the units of time in the coordinates. `tracking/compatibility.py` compares it all.
"""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from xeddy.core import kinds

ATTRIBUTE = "xeddy_source"

# Currents down to this depth, in metres, count as those of the surface where no shallower level is known of.
SURFACE_LAYER = 10.0


class Field(NamedTuple):
    """A variable of the input. Velocities go by their first component."""

    name: str | None = None
    role: str | None = None  # "u" for velocities, "ssh" or "psi"
    is_anomaly: bool | None = None
    passed_over: tuple[str, ...] = ()  # the input's other variables in the same units


class Level(NamedTuple):
    """The level of the currents. Input that has no levels is of the surface."""

    is_below_surface: bool | None = None
    depth: float | None = None  # in metres, positive down
    coordinate: float | None = None  # the vertical coordinate's value, where that is no depth
    number: int | None = None  # the index along the input's dim of levels

    def __str__(self) -> str:
        if self.depth is not None:
            return f"{self.depth:.4g} m"
        if self.number is not None:
            return f"level {self.number}"
        return "the surface" if self.coordinate is None else f"the level at {self.coordinate:.4g}"


class Draw(NamedTuple):
    """The options with which `perturb` drew members. Samples of a posterior have only the seed."""

    error: str | float | None
    seed: int
    time_scale: float | None = None  # in seconds
    length_scale: float | None = None  # in metres, or None if each map gave its own


class MemberGroup(NamedTuple):
    """Consecutive members that came about in one way. Only catalogs that were joined along members have several."""

    draw: Draw | None = None  # None for members that were read, and not drawn
    labels: tuple[Any, ...] | None = None  # those that the members had before they were joined with others


class Source(NamedTuple):
    """What an ensemble, or a result that was computed from it, is of."""

    currents: Field = Field()  # what the velocities are, or were derived from
    height: Field = Field()
    level: Level = Level()
    height_is_above: bool = False  # whether `ssh` is the sea surface, and the currents are those of a deeper level
    groups: tuple[MemberGroup, ...] | None = None

    @property
    def draw(self) -> Draw | None:
        """The draw of `perturb` that all members come from, if there is one."""
        draw = self.groups[0].draw if self.groups is not None and len(self.groups) == 1 else None
        return None if draw is None or draw.error is None else draw

    def as_attribute(self) -> dict[str, str]:
        """Return the record as the one attribute that holds it."""
        return {ATTRIBUTE: json.dumps(_with_named_entries(self), default=lambda number: number.item())}


def source_of(attrs: Mapping[Any, Any]) -> Source:
    """Return the record in the attributes of an ensemble or a catalog."""
    if ATTRIBUTE not in attrs:
        return _migrated_from_notes(attrs)
    stored = json.loads(attrs[ATTRIBUTE])
    groups = None
    if stored["groups"] is not None:
        groups = tuple(
            _record(MemberGroup, group | {"draw": group["draw"] and _record(Draw, group["draw"])})
            for group in stored["groups"]
        )
    return Source(
        currents=_record(Field, stored["currents"]),
        height=_record(Field, stored["height"]),
        level=_record(Level, stored["level"]),
        height_is_above=stored["height_is_above"],
        groups=groups,
    )


def _with_named_entries(value: Any) -> Any:
    """Turn nested records into dicts, since JSON would keep them as lists with no names."""
    if hasattr(value, "_asdict"):
        return {name: _with_named_entries(entry) for name, entry in value._asdict().items()}
    return [_with_named_entries(item) for item in value] if isinstance(value, tuple) else value


def _record(kind: Any, stored: Mapping[str, Any]) -> Any:
    """Return a record of the class `kind` from its stored entries. Any that a later release added are passed over."""
    known = {name: entry for name, entry in stored.items() if name in kind._fields}
    return kind(**{name: tuple(entry) if isinstance(entry, list) else entry for name, entry in known.items()})


# The migration of stores that have no record. These are the sentences that they hold in the attribute `understood`.

_NOTED_CURRENTS = {
    "u": r"Velocities are '(.*?)' and",
    "psi": r"Velocities are derived from the stream function '(.*?)'",
    "ssh": r"Velocities are geostrophic, from the height '(.*?)'",
}
_NOTED_HEIGHT = r"(?:Height is|from the height) '(.*?)'"
_NOTED_LEVEL = r"Using (the level nearest the surface: )?level (\d+) of '.*?'(?:, at (\S+) m)?\."
_NOTED_DRAW_OF_HEIGHT = "members around the height"
_NOTED_DERIVED_LENGTH = "a length that each map gives"
_IS_ANOMALY = {"adt": False, "zos": False, "ugos": False, "sla": True, "ssha": True, "ugosa": True}


def _migrated_from_notes(attrs: Mapping[Any, Any]) -> Source:
    """Return as much of the record as `understood` and the other attributes tell."""
    notes = str(attrs.get("understood", ""))
    noted_currents = [_noted_field(pattern, role, notes) for role, pattern in _NOTED_CURRENTS.items()]
    currents = next((field for field in noted_currents if field.name), Field())
    height = _noted_field(_NOTED_HEIGHT, "ssh", notes)
    if _NOTED_DRAW_OF_HEIGHT in notes:
        currents = height

    level = Level()
    if note := re.search(_NOTED_LEVEL, notes):
        is_top, number, metres = note.groups()
        level = Level(False if is_top else None, number=int(number))
        if metres:
            level = level._replace(is_below_surface=not is_top and float(metres) > SURFACE_LAYER, depth=float(metres))
    elif currents.role == "ssh":
        level = Level(is_below_surface=False)

    groups = (MemberGroup(),) if notes else None
    if all(name in attrs for name in Draw._fields):
        length_scale = None if _NOTED_DERIVED_LENGTH in notes else attrs["length_scale"]
        groups = (MemberGroup(Draw(attrs["error"], int(attrs["seed"]), float(attrs["time_scale"]), length_scale)),)
    elif "seed" in attrs and "members" in attrs and attrs.get(kinds.ATTRIBUTE) != kinds.Kind.CONSENSUS:
        # These two are how a posterior's samples state their draw. Any consensus states its members.
        groups = (MemberGroup(Draw(None, int(attrs["seed"]))),)
    return Source(currents, height, level, bool(level.is_below_surface) and currents.role != "ssh", groups)


def _noted_field(pattern: str, role: str, notes: str) -> Field:
    """Return the variable that a sentence of `notes` names, or an unknown one if there is no such sentence."""
    note = re.search(pattern, notes)
    if note is None:
        return Field()
    return Field(note[1], role, _IS_ANOMALY.get(note[1].lower()))

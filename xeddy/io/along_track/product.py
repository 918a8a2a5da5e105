"""One input's table with its attributes, and the user's options for reading it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from xeddy.errors import InputError, quote_names
from xeddy.io.along_track.conventions import SATELLITE_COLUMNS
from xeddy.io.tables.columns import split_heading
from xeddy.io.tables.table import Table, TableOptions


@dataclass(frozen=True)
class AlongTrackOptions(TableOptions):
    """The options of any table, and the arguments of `open_along_track` that choose the height, satellite and flag."""

    sla: str | None = None
    adt: str | None = None
    satellite: str | None = None
    flag: str | bool | None = None

    def __post_init__(self) -> None:
        if self.sla is not None and self.adt is not None:
            raise InputError("sla= and adt= both name a height. Give one of them.")
        super().__post_init__()

    @property
    def height(self) -> str | None:
        """The height that the user named, of either kind."""
        return self.adt if self.sla is None else self.sla


@dataclass
class AlongTrackTable:
    """The table of one input, with the global and the per-variable attributes that a Dataset or its file had."""

    table: Table
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    variable_attrs: Mapping[Hashable, Mapping[Any, Any]] = field(default_factory=dict)

    @cached_property
    def names(self) -> dict[Hashable, str]:
        """Each column's name in lower case and without its unit, by heading."""
        return {heading: split_heading(heading).name for heading in self.table.rows.columns}

    def find_column(self, chosen: str) -> Hashable | None:
        """Return the heading that `find_heading` gives for `chosen`, or None."""
        return find_heading(self.names, chosen)

    def find_satellite_column(self, chosen: str | None) -> Hashable | None:
        """Return the heading that the user's `satellite=` names, or without one the first of a usual name, or None."""
        for wanted in SATELLITE_COLUMNS if chosen is None else (chosen,):
            if (heading := self.find_column(wanted)) is not None:
                return heading
        return None

    def require_column(self, keyword: str, chosen: str) -> Hashable:
        """Return the heading that the user chose with the argument `keyword`, and refuse a table that lacks it."""
        heading = self.find_column(chosen)
        if heading is None:
            raise InputError(
                f"'{self.table.source}' has nothing for {keyword}=\"{chosen}\". It has {quote_names(self.names, 30)}."
            )
        return heading


def find_heading(names: Mapping[Hashable, str], chosen: str) -> Hashable | None:
    """Return the heading that equals `chosen`, or else the first with that name before its unit, or else None.

    `names` holds each column's name by heading. `chosen` may begin with its NetCDF group, as "data_01/ku/ssha" does.
    """
    for wanted in (chosen, chosen.rpartition("/")[2]):
        if wanted in names:
            return wanted
        for heading, name in names.items():
            if name == wanted.strip().lower():
                return heading
    return None

"""A table whose cells are not yet interpreted, the user's options for interpreting them, and the limit on its size."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from xeddy.core.times import Date
from xeddy.errors import InputError, one_of

MOST_ROWS = 5_000_000


@dataclass
class Table:
    """The rows of one file, Dataset or DataFrame, under the headings that they have there.

    Attributes
    ----------
    source
        The path, or a phrase such as "the DataFrame", by which messages name the table.
    rows
        The cells, as text or as numbers. The rows of a text file are indexed by their line numbers.
    units
        The units of columns, by heading, where a NetCDF attribute or a row of units states them.
    roles
        The heading of the column for each role ("time", "lon", ...) that the source's metadata have already settled.
    is_text
        Whether the table is from a text file.
    has_semicolons
        Whether semicolons delimit the cells, which suggests that commas mark decimals.
    dropped
        The number of rows that have been left out, by reason.
    """

    source: str
    rows: pd.DataFrame
    units: dict[Hashable, str] = field(default_factory=dict)
    roles: dict[str, Hashable] = field(default_factory=dict)
    is_text: bool = False
    has_semicolons: bool = False
    dropped: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class TableOptions:
    """What the user has said about how to read a table. None leaves the matter to be told from the table itself.

    Attributes
    ----------
    named_columns
        The heading that the user chose for each role, as {"lon": "Easting"} for `lon="Easting"`.
    units
        The units that the user stated, by role or by heading.
    time_origin
        The date from which numeric times count.
    dayfirst
        Whether the day comes before the month in a date such as 01/02/2020.
    timezone
        The zone of times that state none.
    decimal
        The decimal mark, "." or ",".
    encoding
        The encoding of text files.
    """

    named_columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[Any, str] = field(default_factory=dict)
    time_origin: Date | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of(self.decimal, "decimal", (".", ","))

    def first_stated_units(self, *keys: Hashable) -> str | None:
        """Return the units that the user stated under the first of `keys` that has any, or None."""
        for key in keys:
            if key in self.units:
                return self.units[key]
        return None


def table_from_dataframe(frame: pd.DataFrame) -> Table:
    """Return the user's DataFrame as a table, with the named levels of its index turned into columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    return Table("the DataFrame", frame.reset_index(drop=True))


def check_row_count(count: int, source: str) -> None:
    """Refuse an input that has more than `MOST_ROWS` rows. `source` names the table that took it past the limit."""
    if count > MOST_ROWS:
        raise InputError(
            f"'{source}' takes the input past {MOST_ROWS:,} rows, which is the limit. Give fewer files, "
            "or cut the table to the region and season that you need."
        )

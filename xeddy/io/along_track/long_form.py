"""Reads tables in *long form*, which have a row for each variable of each point.

Copernicus Marine's toolbox writes these, with the columns `variable`, `platform_id`, `time`, `longitude`, `latitude`,
`value` and `value_qc`, among others.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import replace

import pandas as pd

from xeddy.errors import InputError, quote_names
from xeddy.io.along_track import conventions, flags
from xeddy.io.along_track.product import AlongTrackOptions, AlongTrackTable, find_heading
from xeddy.io.notes import Notes
from xeddy.io.tables import numerals
from xeddy.io.tables.columns import find_candidates, split_heading
from xeddy.io.tables.table import Table

_VARIABLE_COLUMNS = ("variable", "parameter")
_VALUE_COLUMN = "value"


def variables_of(product: AlongTrackTable) -> pd.Series | None:
    """Return the variable that each row holds, or None if the table is not in long form."""
    columns = [heading for heading, name in product.names.items() if name in _VARIABLE_COLUMNS]
    if not columns or product.find_column(_VALUE_COLUMN) is None or conventions.candidate_heights(product.names, {}):
        return None
    return numerals.trim(product.table.rows[columns[0]])


def in_wide_form(product: AlongTrackTable, options: AlongTrackOptions, notes: Notes) -> Iterator[AlongTrackTable]:
    """Yield the table itself if it has a row for each point, and otherwise such a table for each of its satellites.

    These hold the rows of the height, with their index kept. The satellites' products need not have the same variables.
    """
    variables = variables_of(product)
    if variables is None:
        yield product
        return
    rows = product.table.rows
    satellite_column = product.find_satellite_column(options.satellite) or product.find_satellite_column(None)
    satellites = pd.Series("", rows.index) if satellite_column is None else numerals.trim(rows[satellite_column])
    # A total or a remark below the table names neither a satellite nor a height.
    is_remark = (satellites == "") & (satellites != "").any()
    if _holds_a_height(variables[is_remark], options):
        is_remark[:] = False
    rows = rows[~is_remark]
    dropped = product.table.dropped + Counter({"no satellite and no height": int(is_remark.sum())})
    for _, satellite_rows in rows.groupby(satellites, sort=False):
        part = replace(product, table=replace(product.table, rows=satellite_rows, dropped=dropped))
        yield replace(part, table=_widen(part, variables[satellite_rows.index], options, notes))
        # The file's unreadable lines are counted once.
        dropped = Counter()


def _holds_a_height(variables: pd.Series, options: AlongTrackOptions) -> bool:
    """Say whether any of these variables is a known height, or the one that the user named."""
    names = _names_of(variables)
    has_chosen = options.height is not None and find_heading(names, options.height) is not None
    return has_chosen or bool(conventions.candidate_heights(names, {}))


def _names_of(variables: pd.Series) -> dict[Hashable, str]:
    """Return the name of each variable, in lower case and without its unit, by the text that the table has for it."""
    return {variable: split_heading(variable).name for variable in variables.unique()}


def _widen(product: AlongTrackTable, variables: pd.Series, options: AlongTrackOptions, notes: Notes) -> Table:
    """Return one satellite's rows of the height, with a column for each flag or correction that has rows of its own."""
    table = product.table
    value_column = product.require_column("sla", _VALUE_COLUMN)
    names = _names_of(variables)
    names_value_column = options.height is not None and product.find_column(options.height) == value_column
    height = _choose_variable(names, options, table.source, names_value_column=names_value_column)
    notes.append(f"The table has a row for each variable of a point, and those of '{height}' were read.")
    heading = value_column if names_value_column else height
    rows = table.rows[variables == height].rename(columns={value_column: heading})

    roles = find_candidates(table.rows.columns, conventions.VOCABULARY, options.named_columns)
    point = [*roles["time"], *roles["lon"], *roles["lat"]]
    chosen_flag = find_heading(names, options.flag) if isinstance(options.flag, str) else None
    used_names = (*flags.usual_flags(names[height]), conventions.CROSSOVER_CORRECTION)
    for variable, name in names.items():
        if point and (name in used_names or variable == chosen_flag):
            values = table.rows[variables == variable].drop_duplicates(point).set_index(point)[value_column]
            rows = rows.join(values.rename(variable), on=point)

    unit = table.units.get(value_column) or split_heading(value_column).unit
    return replace(table, rows=rows, units=table.units | ({heading: unit} if unit else {}))


def _choose_variable(
    names: dict[Hashable, str], options: AlongTrackOptions, source: str, *, names_value_column: bool
) -> Hashable:
    """Return the variable that is the height. `names` holds the name of each variable that the table has.

    A user who names the column of values has not said which variable is meant, unless there is only one.
    """
    if options.height is not None and not names_value_column:
        chosen = find_heading(names, options.height)
        candidates = [] if chosen is None else [chosen]
    elif names_value_column and len(names) == 1:
        candidates = list(names)
    else:
        candidates = conventions.candidate_heights(names, {})
        if names_value_column:
            other_kind = "adt" if options.sla is not None else "sla"
            candidates = [one for one in candidates if conventions.kind_of_height(names[one], None, ()) != other_kind]
    if len(candidates) != 1:
        example = next(iter(candidates or conventions.candidate_heights(names, {})), "...")
        raise InputError(
            f"'{source}' has a row for each of the variables {quote_names(names, 30)}, and none is clearly the height. "
            f'Name it, as in sla="{example}" for an anomaly, or with adt= for a height above the geoid.'
        )
    return candidates[0]

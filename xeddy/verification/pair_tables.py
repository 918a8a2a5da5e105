"""Lays pairs of eddies out as the table that `match` returns and `xeddy verify` writes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from xeddy.core import catalog as schema
from xeddy.core import depths
from xeddy.core.rows import Rows
from xeddy.io.exchange.eddy_table import TABLE_ROW
from xeddy.verification.eddy_sets import EddySet
from xeddy.verification.pairing import NO_EDDY, OUTCOMES, Pairs

PREFIX = "reference_"
# The columns of a pair, before they have their labels: `member` and `time` are indices, and `outcome` is a number.
PairColumns = dict[str, np.ndarray]

_OF_THE_PAIR = ("member", "time", "polarity", "outcome", "distance")


def pair_columns(pairs: Pairs, forecast: Rows, reference: Rows, step: int) -> PairColumns:
    """Return the pairs of the forecast's `step` with the variables of both eddies, which are NaN where one lacks."""
    columns = {
        "member": pairs.member,
        "time": np.full(pairs.member.size, step),
        "polarity": pairs.values(forecast.columns["polarity"], reference.columns["polarity"]),
        "outcome": pairs.outcome,
        "distance": pairs.distance,
    }
    for prefix, rows, row in (("", forecast, pairs.forecast), (PREFIX, reference, pairs.reference)):
        for name in schema.in_table_order(set(rows.columns) - set(_OF_THE_PAIR)):
            # NO_EDDY is the index of the last value.
            columns[prefix + name] = _with_missing_value_last(rows.columns[name])[row]
    return columns


def _with_missing_value_last(values: np.ndarray) -> np.ndarray:
    """Append NaN to some values, or NaT to times. Whole numbers and flags become real numbers to hold it."""
    if values.dtype.kind in "Mm":
        return np.append(values, np.array("NaT", values.dtype))
    if values.dtype.kind in "biu":
        values = values.astype(float)
    elif values.dtype.kind != "f":
        values = values.astype(object)
    return np.append(values, np.array(np.nan, values.dtype))


def pair_table(parts: Sequence[PairColumns], forecast: EddySet, reference: EddySet) -> pd.DataFrame:
    """Join the columns of several times into one table with labels, in order of member and time."""
    member = np.concatenate([part["member"] for part in parts])
    order = np.argsort(member, kind="stable")
    columns = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    has_eddy = {"": columns["outcome"] != OUTCOMES.index("miss")}
    has_eddy[PREFIX] = columns["outcome"] != OUTCOMES.index("false_alarm")

    table = {name: columns.pop(name) for name in _OF_THE_PAIR}
    table["outcome"] = np.array(OUTCOMES, object)[table["outcome"]]
    for dim in ("member", "time"):
        table[dim] = forecast.catalog[dim].values[table[dim]]
    if "time" not in forecast.labels:
        del table["time"]
    for prefix, side in (("", forecast), (PREFIX, reference)):
        own = {name: values for name, values in columns.items() if name.startswith(PREFIX) == bool(prefix)}
        own = {name.removeprefix(prefix): values for name, values in own.items()}
        table |= {prefix + name: values for name, values in _variables(own, side, has_eddy[prefix]).items()}
    return pd.DataFrame(table)


def _variables(columns: PairColumns, side: EddySet, has_eddy: np.ndarray) -> PairColumns:
    """Return one side's columns with its flags as flags, its level, and the other columns of a user's table."""
    variables = dict(columns)
    for name in columns:
        if name in side.catalog and side.catalog[name].dtype == bool:
            variables[name] = pd.arrays.BooleanArray(columns[name] == 1, ~has_eddy)
    variables |= {name: np.where(has_eddy, value, np.nan) for name, value in depths.as_column(side.catalog).items()}
    row = variables.pop(TABLE_ROW, None)
    if side.table is not None and row is not None:
        of_user = side.table.reindex(np.nan_to_num(row, nan=NO_EDDY).astype(int))
        for heading, values in of_user.items():
            if heading not in _OF_THE_PAIR:
                variables.setdefault(str(heading), values.array)
    return variables

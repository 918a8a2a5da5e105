"""Drops the fixes that cannot be used, counts them by reason, and tidies the ids of the rest.

A fix is one observed position with its time. `fixes` is a DataFrame from `standardize_columns`, with a row for each.
"""

from collections import Counter

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.io.tables.table import Table
from xeddy.io.trajectories.conventions import VARIABLE_ATTRS

# What a spreadsheet's summary row has in place of an id.
_SUMMARY_LABELS = ("total", "sum", "mean", "average")
# Two fixes of one floe at one time agree if each coordinate differs by no more than this.
_SAME_PLACE_DEGREES = 1e-3
_SAME_PLACE_METRES = 100
# If more than this share of the fixes conflict with another, the id or the time was read from the wrong column.
_LARGEST_CONFLICTING_SHARE = 0.3


def drop_unusable_fixes(fixes: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Return the fixes that have an id, a time and a position, and count the others in `table.dropped`.

    `table` is the one that the fixes were read from. It is refused if no fix is left.
    """
    first, second = _position_columns(fixes)
    id_index, distinct_ids = pd.factorize(fixes["id"].to_numpy())
    is_summary_label = np.array([label.lower() in _SUMMARY_LABELS for label in distinct_ids], bool)
    faults = {
        "no id": (distinct_ids == "")[id_index],
        "a total in place of an id": is_summary_label[id_index],
        "no readable time": pd.isna(fixes["time"].to_numpy()),
        "no valid position": np.isnan(fixes[first].to_numpy()) | np.isnan(fixes[second].to_numpy()),
    }
    is_unusable = np.zeros(len(fixes), bool)
    for reason, has_fault in faults.items():
        # A row is counted once, under its first fault.
        table.dropped[reason] += int((has_fault & ~is_unusable).sum())
        is_unusable |= has_fault
    if is_unusable.all():
        raise _no_usable_row_error(table)
    return fixes[~is_unusable]


def tidy_ids(ids: pd.Series) -> np.ndarray:
    """Return text ids without the ".0" that spreadsheets add, and as integers if all of them are plain integers."""
    id_index, distinct_ids = pd.factorize(ids)
    labels = pd.Series(distinct_ids, dtype=str)
    # An accent may be part of its letter or a character of its own.
    labels = labels.str.normalize("NFC").str.replace(r"^(-?\d+)[.,]0*$", r"\1", regex=True)
    # An integer would lose a leading zero, and an int64 may not hold more than 18 digits.
    if labels.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").all():
        return labels.astype(np.int64).to_numpy()[id_index]
    return labels.to_numpy(object)[id_index]


def sort_and_drop_repeats(fixes: pd.DataFrame, dropped: Counter[str]) -> pd.DataFrame:
    """Return the fixes in order of id and time, with one for each id and time, and count the others in `dropped`.

    Where repeats disagree on the place, none of them can be trusted, so all are dropped.
    """
    # Sorting by the values too makes the choice among repeats independent of the order of the rows.
    variables = [name for name in VARIABLE_ATTRS if name in fixes]
    fixes = fixes.sort_values(["id", "time", *variables], ignore_index=True)
    is_repeat = fixes.duplicated(["id", "time"])
    if not is_repeat.any():
        return fixes

    simultaneous_positions = fixes.groupby((~is_repeat).cumsum())[_position_columns(fixes)]
    disagreement = (simultaneous_positions.transform("max") - simultaneous_positions.transform("min")).max(axis=1)
    tolerance = _SAME_PLACE_DEGREES if "lon" in fixes else _SAME_PLACE_METRES
    is_conflicting = disagreement > tolerance
    if is_conflicting.mean() > _LARGEST_CONFLICTING_SHARE:
        raise InputError(
            f"{is_conflicting.sum()} of {len(fixes)} rows put one floe in two places at once. Name the column that "
            'tells floes apart, as in id="...", or the one with the whole time, as in time="...".'
        )
    dropped["another place at the same time"] += int(is_conflicting.sum())
    dropped["a repeated id and time"] += int((is_repeat & ~is_conflicting).sum())
    return fixes[~is_repeat & ~is_conflicting]


def describe_dropped(dropped: Counter[str]) -> str:
    """Return counts of dropped rows as a phrase, such as "2 with no id; 1 with no readable time"."""
    return "; ".join(f"{count} with {reason}" for reason, count in dropped.items() if count)


def _position_columns(fixes: pd.DataFrame) -> list[str]:
    return ["lon", "lat"] if "lon" in fixes else ["x", "y"]


def _no_usable_row_error(table: Table) -> InputError:
    """Return the error for a table none of whose rows can be used, with the commonest reason and a sample row."""
    if len(table.rows):
        reason, _ = table.dropped.most_common(1)[0]
        example = f" Its first is {table.rows.iloc[0].to_dict()}."
    else:
        reason = "no rows"
        example = ""
    return InputError(f"'{table.source}' has no usable row ({reason}).{example} Name the columns, or mend the file.")

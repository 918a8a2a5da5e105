"""The report's table, which has a row for each eddy and can be sorted by any column."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xeddy.plot.canvas import POLARITY_NAMES
from xeddy.plot.report.eddies import AmplitudeUnit
from xeddy.plot.report.inside import Quantity


class TableCell(NamedTuple):
    """The text of one cell, and the number by which its column is sorted."""

    text: str
    sort_key: float


class EddyTable(NamedTuple):
    """The table as the page's template writes it."""

    headings: list[str]
    rows: list[tuple[int, list[TableCell]]]  # each eddy's id, and its cells


def eddy_table(
    histories: pd.DataFrame,
    time_labels: Mapping[Any, str],
    amplitude_unit: AmplitudeUnit,
    measured: Mapping[str, Quantity],
    *,
    is_ensemble: bool,
) -> EddyTable:
    """Format rows of `ds.eddy.histories` for the page.

    `time_labels` maps each time of the record, in order, to its text, and `measured` lists the added variables to
    show. Unless `is_ensemble`, the columns that say how well the members agree are left out.
    """
    step_of_time = {time: step for step, time in enumerate(time_labels)}
    columns = {
        "eddy": _number_cells(histories["eddy_id"], ".0f"),
        "polarity": [TableCell(POLARITY_NAMES[polarity], polarity) for polarity in histories["polarity"]],
        "first seen": [TableCell(time_labels[time], step_of_time[time]) for time in histories["first_time"]],
        "seen for (days)": _number_cells(histories["duration"], ".4g"),
    }
    if is_ensemble:
        columns["probability"] = _number_cells(histories["mean_probability"], ".2f")
        columns["significant"] = _number_cells(histories["significant_share"], ".0%")
    columns["radius (km)"] = _range_cells(histories, "radius", 1e-3, ".0f")
    if "amplitude" in histories:
        number_format = ".1f" if amplitude_unit.name == "cm" else ".3g"
        heading = f"amplitude ({amplitude_unit.name})"
        columns[heading] = _range_cells(histories, "amplitude", amplitude_unit.factor, number_format)
    columns["lifetime (days)"] = _as_lower_bounds(
        _range_cells(histories, "lifetime", 1, ".0f"), histories["censored_share"]
    )
    for name, quantity in measured.items():
        cells = _range_cells(histories, name, quantity.factor, quantity.number_format)
        censored_share = histories.get(f"{name}_censored_share")
        columns[quantity.heading] = cells if censored_share is None else _as_lower_bounds(cells, censored_share)
    columns["path (km)"] = _number_cells(histories["distance"] / 1e3, ".0f")
    if "first_lon" in histories:
        columns["first longitude"] = _number_cells(histories["first_lon"], ".2f")
        columns["first latitude"] = _number_cells(histories["first_lat"], ".2f")
    else:
        columns["first x (km)"] = _number_cells(histories["first_x"] / 1e3, ".0f")
        columns["first y (km)"] = _number_cells(histories["first_y"] / 1e3, ".0f")

    rows = [(int(eddy_id), cells) for eddy_id, *cells in zip(histories["eddy_id"], *columns.values())]
    return EddyTable(list(columns), rows)


def with_range(text: str, low: str, high: str) -> str:
    """Return `text` with the range from `low` to `high` in brackets after it, unless those two are the same."""
    return text if low == high else f"{text} ({low}\N{EN DASH}{high})"


def _number_cells(values: pd.Series, number_format: str) -> list[TableCell]:
    """Return a cell for each value, which is empty for NaN."""
    return [
        TableCell(f"{value:{number_format}}", value) if np.isfinite(value) else TableCell("", 0) for value in values
    ]


def _range_cells(histories: pd.DataFrame, name: str, factor: float, number_format: str) -> list[TableCell]:
    """Return cells with the members' median and 5-95% range of the column `name`, multiplied by `factor`."""
    medians = _number_cells(histories[name] * factor, number_format)
    lows = _number_cells(histories[f"{name}_q05"] * factor, number_format)
    highs = _number_cells(histories[f"{name}_q95"] * factor, number_format)
    return [
        TableCell(with_range(median.text, low.text, high.text), median.sort_key)
        for median, low, high in zip(medians, lows, highs)
    ]


def _as_lower_bounds(cells: list[TableCell], censored_share: pd.Series) -> list[TableCell]:
    """Return the cells with a "≥" before those that are only lower bounds in most members."""
    return [cell._replace(text=f"≥ {cell.text}") if share > 0.5 else cell for cell, share in zip(cells, censored_share)]

"""Chooses which eddies of a consensus the report shows, and turns them into data for the page's script.

Two kinds of table appear here. `histories` has one row for each eddy, as `ds.eddy.histories` gives it. `table` has
one row for each eddy at each of its times, with the index of that time in the column `step`.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xeddy.core.catalog import positions_in
from xeddy.plot.report.pictures import MapPainter
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.consensus_spans import ConsensusSpan
from xeddy.statistics.histories import histories_in_batches, join_histories
from xeddy.statistics.summary import ConsensusTotals

# These bound the page's size, whatever the record's length.
MAX_LISTED_EDDIES = 1000
_MAX_MARKS_PER_MAP = 1500
_MAX_POINTS_IN_ALL_SERIES = 50_000
_MAX_POINTS_PER_SERIES = 200

# The page lists the eddies that rank highest by the first of these columns, which counts the times at which an eddy was
# seen. The others break ties.
_RANKING = ("times", "significant_share", "mean_probability", "amplitude", "radius")


class ReportedEddies(NamedTuple):
    """The part of a consensus that the page shows."""

    histories: pd.DataFrame  # of the eddies that were seen longest, with the longest first
    table: pd.DataFrame  # those eddies at all their times, and every eddy at the times that have a map


class ConsensusTables(NamedTuple):
    """What the CSV files, the summary and the report need of a whole consensus."""

    histories: pd.DataFrame  # of every eddy, in order of id
    reported_eddies: ReportedEddies
    agreement: ConsensusTotals


class AmplitudeUnit(NamedTuple):
    """The unit in which the page gives amplitudes."""

    name: str
    factor: float  # from the catalog's unit to this one


def amplitude_display_unit(catalog: xr.Dataset) -> AmplitudeUnit:
    """Return centimetres for amplitudes that are heights, and otherwise the catalog's own unit."""
    unit = catalog["amplitude"].attrs.get("units") if "amplitude" in catalog else None
    if unit == "m":
        return AmplitudeUnit("cm", 100.0)
    return AmplitudeUnit(unit or "1", 1.0)


def tabulate_consensus(
    plan: ConsensusPlan, spans: Iterable[ConsensusSpan], mapped_steps: Sequence[int]
) -> ConsensusTables:
    """Go through a consensus in order of time, and keep each eddy's history and the rows that the page shows.

    `spans` are the consensus's consecutive stretches of time. All other rows are dropped on the way, so a long record
    need not fit in memory.
    """
    histories = []
    shown = None
    rows = 0
    significant_rows = 0
    for ended in histories_in_batches(plan, spans):
        histories.append(ended.histories)
        shown = choose_reported_eddies([ended] if shown is None else [shown, ended], mapped_steps)
        rows += len(ended.table)
        significant_rows += int(ended.table["significant"].sum())
    assert shown is not None
    return ConsensusTables(
        join_histories(histories), shown, ConsensusTotals(plan.min_probability, rows, significant_rows)
    )


def choose_reported_eddies(
    candidates: Sequence[tuple[pd.DataFrame, pd.DataFrame]], mapped_steps: Sequence[int]
) -> ReportedEddies:
    """Choose the `MAX_LISTED_EDDIES` that were seen longest, and keep their rows and all rows at `mapped_steps`.

    `candidates` are (histories, table) pairs of different eddies. An earlier result may be one of them.
    """
    histories = pd.concat([histories for histories, _ in candidates])
    table = pd.concat([table for _, table in candidates])
    ranking = [name for name in _RANKING if name in histories]
    longest = histories.sort_values("eddy_id").sort_values(ranking, ascending=False).head(MAX_LISTED_EDDIES)
    is_needed = table["eddy_id"].isin(longest["eddy_id"]) | table["step"].isin(mapped_steps)
    return ReportedEddies(longest, table[is_needed].sort_index())


def map_marks(table: pd.DataFrame, step: int, painter: MapPainter) -> dict[str, Any]:
    """Return the marks for the map of one time step, and how many eddies and significant eddies that step has.

    A mark is (id, x, y, polarity, significant, probability), with x and y in pixels. Of more eddies than
    `_MAX_MARKS_PER_MAP`, the significant ones are marked first, then the more probable, and then the larger.
    """
    eddies = table[table["step"] == step]
    marked = eddies.sort_values(["significant", "probability", "radius"], ascending=False).head(_MAX_MARKS_PER_MAP)
    x, y = painter.pixels_of(positions_in(marked))
    marks = zip(
        _as_integers(marked["eddy_id"]),
        _as_integers(x),
        _as_integers(y),
        _as_integers(marked["polarity"]),
        _as_integers(marked["significant"]),
        _as_short_floats(marked["probability"]),
    )
    return {"step": step, "marks": list(marks), "eddies": len(eddies), "significant": int(eddies["significant"].sum())}


def time_series(
    table: pd.DataFrame, eddy_ids: pd.Series, painter: MapPainter, amplitude_unit: AmplitudeUnit
) -> dict[int, dict[str, Any]]:
    """Return, by id, each of these eddies' polarity, and lists of its step, place, probability and sizes through time.

    Places are in pixels, radii in km and lifetimes in days. Long series are thinned evenly, and keep both their ends.
    """
    table = table[table["eddy_id"].isin(eddy_ids)]
    steps = table["step"].to_numpy()
    x, y = painter.pixels_of(positions_in(table))
    columns = {"x": x.round(1), "y": y.round(1), "probability": table["probability"].to_numpy()}
    for name, factor in {"radius": 1e-3, "amplitude": amplitude_unit.factor, "lifetime": 1}.items():
        if name in table:
            for column in (name, f"{name}_q05", f"{name}_q95"):
                columns[column] = table[column].to_numpy() * factor

    kept_share = min(1.0, _MAX_POINTS_IN_ALL_SERIES / max(len(table), 1))
    series = {}
    for eddy_id, rows in table.groupby("eddy_id").indices.items():
        point_count = min(rows.size, max(2, round(kept_share * rows.size)), _MAX_POINTS_PER_SERIES)
        kept = rows[np.linspace(0, rows.size - 1, point_count).round().astype(int)]
        series[int(eddy_id)] = {
            "step": _as_integers(steps[kept]),
            **{name: _as_short_floats(values[kept]) for name, values in columns.items()},
            "polarity": int(table["polarity"].iloc[kept[0]]),
        }
    return series


def _as_integers(values: ArrayLike) -> list[int]:
    """Round values to whole numbers. NaN, which JSON cannot hold, becomes 0."""
    return np.rint(np.nan_to_num(np.asarray(values, float))).astype(int).tolist()


def _as_short_floats(values: ArrayLike) -> list[float]:
    """Round values to four significant digits. NaN, which JSON cannot hold, becomes 0."""
    return [float(f"{value:.4g}") for value in np.nan_to_num(np.asarray(values, float))]

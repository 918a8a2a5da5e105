"""A table with one row for each eddy of a consensus, which summarizes its whole life."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import depths, units
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.consensus_spans import ConsensusSpan, compute_in_spans
from xeddy.statistics.member_tracks import count_column, main_tracks, merge_member_tracks
from xeddy.statistics.over_members import lifetime_statistics, quantiles

# Each time that this many more rows of `ConsensusSpan.member_tracks` have gathered, the eddies that have ended are
# summarized and forgotten.
MEMBER_TRACKS_PER_BATCH = 2_000_000


class EndedEddies(NamedTuple):
    """Some eddies of a consensus whose lives are over."""

    histories: pd.DataFrame  # a row for each eddy
    table: pd.DataFrame  # all their rows of `ConsensusSpan.table`, indexed by their place in the whole record


def histories(catalog: xr.Dataset, *, radius: units.Length | None = None, min_probability: float = 0.5) -> pd.DataFrame:
    """Return a table with a row for each `eddy_id` of the tracked catalog's consensus, in order of id."""
    plan = ConsensusPlan.from_arguments(catalog, radius, min_probability)
    return join_histories([ended.histories for ended in histories_in_batches(plan, compute_in_spans(plan))])


def join_histories(batches: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the histories of several batches of eddies into one table, sorted by `eddy_id`."""
    return pd.concat(batches).sort_values("eddy_id", ignore_index=True)


def histories_in_batches(plan: ConsensusPlan, spans: Iterable[ConsensusSpan]) -> Iterator[EndedEddies]:
    """Go through the consecutive `spans` of a consensus, and yield its eddies in batches.

    Each eddy comes once, soon after its end, so that memory grows with the living eddies and not with the record.
    """
    tables = []
    member_tracks = []
    new_track_count = 0
    for span in spans:
        tables.append(span.table)
        member_tracks.append(span.member_tracks)
        new_track_count += len(span.member_tracks)
        if new_track_count < MEMBER_TRACKS_PER_BATCH:
            continue
        table = pd.concat(tables)
        tracks = merge_member_tracks(member_tracks)
        row_has_ended = ~table["eddy_id"].isin(span.open_ids)
        track_has_ended = ~tracks["eddy_id"].isin(span.open_ids)
        if row_has_ended.any():
            yield _summarize_eddies(plan, table[row_has_ended], tracks[track_has_ended])
        tables = [table[~row_has_ended]]
        member_tracks = [tracks[~track_has_ended]]
        new_track_count = 0
    yield _summarize_eddies(plan, pd.concat(tables), merge_member_tracks(member_tracks))


def _summarize_eddies(plan: ConsensusPlan, table: pd.DataFrame, member_tracks: pd.DataFrame) -> EndedEddies:
    """Make the histories of some eddies, from all their rows of `table` and of `ConsensusSpan.member_tracks`."""
    columns = _path_columns(plan, table.sort_values(["eddy_id", "step"], ignore_index=True))
    columns |= _member_columns(plan, columns["eddy_id"], member_tracks)
    return EndedEddies(pd.DataFrame(columns | depths.as_column(plan.catalog)), table)


def _path_columns(plan: ConsensusPlan, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return when and where each eddy was, and how probable, from its rows sorted by `eddy_id` and `step`."""
    first_rows = table.drop_duplicates("eddy_id")
    last_rows = table.drop_duplicates("eddy_id", keep="last")
    columns = {name: first_rows[name].to_numpy() for name in ("eddy_id", "polarity")}
    for end, rows in (("first", first_rows), ("last", last_rows)):
        columns[f"{end}_time"] = plan.catalog["time"].values[rows["step"]]
        for axis, values in schema.positions_in(rows).items():
            columns[f"{end}_{axis}"] = values.to_numpy()

    eddy = np.searchsorted(columns["eddy_id"], table["eddy_id"])
    points = plan.grid.points(schema.positions_in(table))
    is_same_eddy = eddy[1:] == eddy[:-1]
    moves = np.where(is_same_eddy, plan.grid.distance(points[:-1], points[1:]), 0.0)
    by_eddy = table.groupby("eddy_id")
    return columns | {
        "duration": plan.days[last_rows["step"]] - plan.days[first_rows["step"]],
        "times": by_eddy.size().to_numpy(),
        "distance": np.bincount(eddy[1:], moves, len(first_rows)).astype(float),
        "mean_probability": by_eddy["probability"].mean().to_numpy(),
        "significant_share": by_eddy["significant"].mean().to_numpy(),
    }


def _member_columns(plan: ConsensusPlan, ids: np.ndarray, member_tracks: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return quantiles over the members for each of the sorted `ids`.

    A member's lifetime is that of its main track, which is the one that is part of the eddy most often. Its other
    values are its means over the times at which it has the eddy. A flag becomes the share of cores that have it.
    """

    def by_member(values: pd.Series) -> np.ndarray:
        """Lay values that are indexed by (eddy_id, member) out as (eddy, member), with NaN for the rest."""
        eddy = np.searchsorted(ids, values.index.get_level_values("eddy_id"))
        array = np.full((ids.size, plan.catalog.sizes["member"]), np.nan)
        array[eddy, values.index.get_level_values("member")] = values
        return array

    main = main_tracks(member_tracks).set_index(["eddy_id", "member"])
    columns = lifetime_statistics({name: by_member(main[name]) for name in ("lifetime", "censored") if name in main})
    totals = member_tracks.groupby(["eddy_id", "member"]).sum()
    for name in plan.averaged_variables:
        sums = by_member(totals[name])
        counts = by_member(totals[count_column(name)])
        if plan.catalog[name].dtype == bool:
            columns[f"{name}_share"] = np.nansum(sums, axis=1) / np.nansum(counts, axis=1)
        else:
            columns |= quantiles(name, sums / np.where(counts > 0, counts, np.nan))
    return {name: columns[name] for name in schema.in_table_order(columns)}

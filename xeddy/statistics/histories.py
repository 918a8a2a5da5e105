"""One row for each eddy of a consensus, over its whole life."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import progress, units
from xeddy.core.catalog import Rows
from xeddy.core.steps import steps_of
from xeddy.statistics.agreement import of_members
from xeddy.statistics.consensus import Plan, lifetime_columns
from xeddy.statistics.identities import Memory
from xeddy.statistics.lifetimes import require_tracks
from xeddy.statistics.over_members import quantiles

_SIZES = ("radius", "amplitude")
# These bound a span's memory, and its graph.
_MOST_SLOTS, _MOST_BLOCKS = 10**7, 2000
# Eddies that have ended are summarized, and forgotten, each time that this many more carriers have gathered.
_CARRIERS_AT_ONCE = 2_000_000


class Span(NamedTuple):
    """Some consecutive times of a consensus."""

    agreed: Rows  # as `agree` gives them, which no later time changes
    first: int
    table: pd.DataFrame  # a row for each eddy, with its `step` in the record
    carriers: pd.DataFrame  # for each `eddy_id`, `member` and `track`: its `times` in that eddy, and its values
    living: np.ndarray  # the ids that later times may still give


class Ended(NamedTuple):
    """Some eddies whose lives are over."""

    histories: pd.DataFrame
    table: pd.DataFrame  # all their rows of `Span.table`, indexed by their place in the whole record


def walk(plan: Plan, known_times: int = 0, known: Callable[[slice], Rows] | None = None) -> Iterator[Span]:
    """The tracked consensus, a span after another. `known` gives `Span.agreed` for any of the first `known_times`."""
    require_tracks(plan.blocked, "Histories need")
    blocked = plan.blocked.drop_vars(schema.outline_variables(plan.blocked))
    memory, days, frames = Memory.empty(), steps_of(blocked, warn=False).days, blocked["polarity"].data
    steps = frames.chunksize[1]
    fitting = min(_MOST_SLOTS // (steps * frames.shape[0] * frames.shape[2]), _MOST_BLOCKS // frames.numblocks[0])
    bounds = sorted({*range(0, days.size, steps * max(fitting, 2)), known_times, days.size})
    count = 0
    for span in progress.show(list(map(slice, bounds, bounds[1:])), "Agreeing on eddies"):
        part = replace(plan, blocked=blocked.isel(time=span))
        agreed = known(span) if known and span.start < known_times else schema.gather(part.agreed_rows())
        names = [*part.from_tracks, *(name for name in _SIZES if name in blocked)]
        members = of_members(agreed, schema.gather(schema.compact(part.blocked, names)), names)
        ids, memory = plan.namer.name(agreed, members["track"], days[span], memory)
        values, columns = agreed.columns | lifetime_columns(members) | {"eddy_id": ids}, part.columns
        table = {name: values[name].astype(columns[name].dtype) for name in schema.in_usual_order(columns)}
        rows = pd.DataFrame({"step": span.start + agreed.frame} | table, index=pd.RangeIndex(count, count + ids.size))
        count += ids.size
        yield Span(agreed, span.start, rows, _carriers(ids, members), memory.last_seen.id)


def _carriers(ids: np.ndarray, members: dict[str, np.ndarray]) -> pd.DataFrame:
    eddy, member = np.nonzero(~np.isnan(members["track"]))
    cores = {name: values[eddy, member] for name, values in members.items()}
    return _sum_by_track(pd.DataFrame({"eddy_id": ids[eddy], "member": member, "times": 1} | cores))


def _sum_by_track(carriers: pd.DataFrame) -> pd.DataFrame:
    keys = ["eddy_id", "member", "track"]
    rules = {name: "sum" if name in ("times", *_SIZES) else "first" for name in carriers if name not in keys}
    return carriers.groupby(keys, as_index=False).agg(rules)


def main_tracks(carriers: pd.DataFrame) -> pd.DataFrame:
    """For each eddy and member, the track that is part of it at the most times. Of equals it is the earliest."""
    return carriers.sort_values(["times", "track"], ascending=[False, True]).drop_duplicates(["eddy_id", "member"])


def histories(catalog: xr.Dataset, *, radius: units.Length | None = None, min_probability: float = 0.5) -> pd.DataFrame:
    plan = Plan.of(catalog, radius, min_probability)
    return in_order_of_id([ended.histories for ended in summarize_spans(plan, walk(plan))])


def in_order_of_id(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts).sort_values("eddy_id", ignore_index=True)


def summarize_spans(plan: Plan, spans: Iterable[Span]) -> Iterator[Ended]:
    """Each eddy once, soon after its end, so that memory follows the living eddies and not the record."""
    tables, carriers, gathered = [], [], 0
    for span in spans:
        tables.append(span.table)
        carriers.append(span.carriers)
        gathered += len(span.carriers)
        if gathered >= _CARRIERS_AT_ONCE:
            table, summed = pd.concat(tables), _sum_by_track(pd.concat(carriers))
            rows_live, carriers_live = (own["eddy_id"].isin(span.living) for own in (table, summed))
            if not rows_live.all():
                yield Ended(_summarize(plan, table[~rows_live], summed[~carriers_live]), table[~rows_live])
            tables, carriers, gathered = [table[rows_live]], [summed[carriers_live]], 0
    table = pd.concat(tables)
    yield Ended(_summarize(plan, table, _sum_by_track(pd.concat(carriers))), table)


def _summarize(plan: Plan, table: pd.DataFrame, carriers: pd.DataFrame) -> pd.DataFrame:
    """From all the rows of some eddies, and their summed carriers."""
    table = table.sort_values(["eddy_id", "step"], ignore_index=True)
    (ids, eddy), eddies = np.unique(table["eddy_id"], return_inverse=True), table.groupby("eddy_id")
    ends = {"first": table.drop_duplicates("eddy_id"), "last": table.drop_duplicates("eddy_id", keep="last")}
    columns = {name: ends["first"][name].to_numpy() for name in ("eddy_id", "polarity")}
    for end, rows in ends.items():
        columns[f"{end}_time"] = plan.blocked["time"].values[rows["step"]]
        columns |= {f"{end}_{axis}": values.to_numpy() for axis, values in schema.positions_in(rows).items()}
    points, count = plan.grid.points(schema.positions_in(table)), len(ends["first"])
    moves = plan.grid.distance(points[:-1], points[1:]) * (eddy[1:] == eddy[:-1])
    columns |= {
        "duration": plan.days[ends["last"]["step"]] - plan.days[ends["first"]["step"]],
        "times": eddies.size().to_numpy(),
        "distance": np.bincount(eddy[1:], moves, count).astype(float),
        "mean_probability": eddies["probability"].mean().to_numpy(),
        "significant_share": eddies["significant"].mean().to_numpy(),
    }

    def by_member(values: pd.Series) -> np.ndarray:
        spread = np.full((count, plan.blocked.sizes["member"]), np.nan)
        spread[np.searchsorted(ids, values.index.get_level_values(0)), values.index.get_level_values(1)] = values
        return spread

    main, totals = main_tracks(carriers).set_index(["eddy_id", "member"]), carriers.groupby(["eddy_id", "member"]).sum()
    over_members = lifetime_columns({name: by_member(main[name]) for name in plan.from_tracks})
    for name in (name for name in _SIZES if name in totals):
        over_members |= quantiles(name, by_member(totals[name] / totals["times"]))
    return pd.DataFrame(columns | {name: over_members[name] for name in schema.in_usual_order(over_members)})

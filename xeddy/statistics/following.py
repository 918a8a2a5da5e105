"""One eddy through time, in every member."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, provenance, times, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import Column, Rows
from xeddy.core.grid import grid_coordinates
from xeddy.core.kinds import Kind
from xeddy.errors import InputError, whole_number
from xeddy.statistics.consensus import Plan
from xeddy.statistics.counts import count
from xeddy.statistics.histories import main_tracks
from xeddy.statistics.lifetimes import REUSED_IDS, has_reused_ids, require_tracks
from xeddy.statistics.occurrence import occurrence
from xeddy.statistics.probability import member_blocks
from xeddy.tracking.links import NO_TRACK

_FOUND = Column("the member has the eddy at this time", None, bool, False)
_PROBABILITY = {"long_name": "share of the members in which the eddy exists", "units": "1"}


def follow(
    catalog: xr.Dataset,
    *,
    eddy_id: int | None = None,
    radius: units.Length | None = None,
    min_probability: float = 0.5,
    **place: Any,
) -> xr.Dataset:
    """`place` holds the options of `occurrence`."""
    blocked, _ = member_blocks(catalog)
    require_tracks(blocked, "Following an eddy needs")
    place = {name: value for name, value in place.items() if value is not None}
    if eddy_id is None:
        chosen, counts, attrs = _by_place(blocked, radius, place)
    elif place:
        raise InputError(f"eddy_id names the eddy already. Drop it, or drop {next(iter(place))}=.")
    else:
        chosen, counts, attrs = _by_id(Plan.of(catalog, radius, min_probability), eddy_id)

    outlines = schema.outline_variables(blocked)
    names = [*schema.eddy_variables(blocked), *outlines]
    cores = schema.compact(blocked, names)
    rows = da.blockwise(
        _of_tracks, "mt", cores, "mt", chosen.rechunk(cores.chunks[:1]), "m", meta=blocks.meta_like(cores)
    )
    variables: dict[str, xr.Variable] = {}
    for name in names:
        column = schema.column_of(blocked[name])
        # Flags and ids become numbers, so that they too can be NaN.
        column = column._replace(dtype=np.result_type(column.dtype, np.float32), fill=np.nan)
        vertices = blocked.sizes["vertex"] if name in outlines else None
        variables[name] = schema.pad_column(rows, name, column, 1, vertices=vertices).isel(slot=0)
    variables["found"] = schema.pad_column(rows, "found", _FOUND, 1).isel(slot=0)

    found = schema.pad_column(rows, "found", _FOUND._replace(dtype=np.uint8), 1).data[..., 0]
    observers = (counts[:, None] & da.isfinite(count(blocked).data) | (found > 0)).sum(axis=0)
    share = found.sum(axis=0) / da.where(observers > 0, observers, np.nan)
    variables = {
        "probability": xr.Variable("time", share, _PROBABILITY),
        **_birth_and_death(rows, blocked["time"]),
        **variables,
    }
    coords = grid_coordinates(blocked) | {dim: blocked[dim].variable for dim in ("member", "time")}
    attrs = provenance.attributes(blocked.attrs | attrs, Kind.FOLLOWED)
    return schema.with_dims_of(xr.Dataset(variables, coords, attrs), catalog)


def _by_place(
    blocked: xr.Dataset, radius: units.Length | None, place: dict[str, Any]
) -> tuple[da.Array, da.Array, dict[Any, Any]]:
    """Each member's track, whether the member counts, and attributes."""
    if "time" not in place and blocked.sizes["time"] > 1:
        raise InputError(
            "Say which eddy to follow: by its place and time=, as in follow(lon=5, lat=38, time='2020-06-05'), or by "
            "the eddy_id= that consensus() and histories() give."
        )
    there = occurrence(blocked, radius=radius, **place)
    there = there.isel(time=0, missing_dims="ignore")
    return there["track"].data, there["has_data"].data, there.attrs | {"at_time": times.labels(there["time"])[0]}


def _by_id(plan: Plan, eddy_id: int) -> tuple[da.Array, da.Array, dict[Any, Any]]:
    # It may be one element of a table or a consensus, and a float after `where`.
    given = np.asarray(eddy_id).item() if np.size(eddy_id) == 1 else eddy_id
    given = int(given) if isinstance(given, float) and given.is_integer() else given
    eddy_id, members = whole_number(given, "eddy_id", minimum=0), plan.blocked.sizes["member"]
    bare = Plan(
        plan.blocked.drop_vars(schema.outline_variables(plan.blocked)), plan.grid, plan.reach, plan.min_probability
    )
    named = bare.with_ids(bare.with_lifetimes(bare.agreed_rows()))
    own = da.blockwise(_tracks_in, "nt", named, "nt", meta=blocks.meta_like(named), eddy_id=eddy_id)
    chosen = da.blockwise(_main_tracks, "m", own, "nt", new_axes={"m": members}, meta=np.empty(0, int), eddy_id=eddy_id)
    attrs = {"eddy_id": eddy_id, "radius": plan.reach, "min_probability": plan.min_probability}
    return chosen, da.ones(members, dtype=bool), attrs


def _tracks_in(rows: Rows, *, eddy_id: int) -> np.ndarray:
    return rows.columns["member_track"][rows.columns["eddy_id"] == eddy_id]


def _main_tracks(nested: list[list[np.ndarray]], *, eddy_id: int) -> np.ndarray:
    tracks = np.concatenate(nested[0])
    if not len(tracks):
        raise InputError(
            f"No eddy has eddy_id={eddy_id}. Take one from histories() or consensus() of this catalog, and give the "
            "same radius and min_probability."
        )
    time, member = np.nonzero(~np.isnan(tracks))
    cores = pd.DataFrame({"eddy_id": eddy_id, "member": member, "track": tracks[time, member]})
    main, chosen = main_tracks(cores.value_counts().reset_index(name="times")), np.full(tracks.shape[1], NO_TRACK)
    chosen[main["member"]] = main["track"]
    return chosen


def _of_tracks(rows: Rows, chosen: np.ndarray) -> Rows:
    kept = np.flatnonzero(rows.columns["track"] == chosen[rows.frame // rows.shape[1]])
    columns = {name: values[kept] for name, values in rows.columns.items()} | {"found": np.ones(kept.size, bool)}
    return Rows(rows.shape, rows.frame[kept], np.zeros_like(kept), columns, {})


def _birth_and_death(rows: da.Array, time: xr.DataArray) -> dict[str, xr.Variable]:
    """On the time axis's own scale. A model calendar has no missing date, and so gets days."""
    seconds = times.in_seconds(time)
    ends = da.blockwise(_ends, "me", rows, "mt", new_axes={"e": 2}, meta=np.empty((0, 0)), seconds=seconds - seconds[0])
    remark, attrs = "", {}
    if time.dtype.kind in "Mm":
        ends = ends.map_blocks(_as_times, time.values[0], meta=np.empty((0, 0), f"{time.dtype.kind}8[ns]"))
    elif time.dtype.kind == "O":
        ends, attrs, remark = ends / units.DAY, {"units": "day"}, f", in days from {times.labels(time[:1])[0]}"
    else:
        per_second = np.ptp(time.values) / np.ptp(seconds) if time.size > 1 else 0.0
        ends, attrs = time.values[0] + ends * per_second, {key: time.attrs[key] for key in {"units"} & set(time.attrs)}
    return {
        name: xr.Variable("member", ends[:, index], {"long_name": f"the track's {word} time{remark}"} | attrs)
        for index, (name, word) in enumerate((("birth", "first"), ("death", "last")))
    }


def _ends(parts: list[Rows], *, seconds: np.ndarray) -> np.ndarray:
    """(member, 2), in seconds. A track keeps its age where the catalog was cut to a part of it."""
    rows = schema.join_blocks([parts])
    member, time = np.divmod(rows.frame, rows.shape[1])
    cores = pd.DataFrame(
        {"member": member, "at": seconds[time]} | {name: rows.columns[name] for name in ("track", "age", "lifetime")}
    )
    cores = cores.sort_values(["member", "at"])
    if has_reused_ids(cores):
        raise InputError(REUSED_IDS)
    first, last, ends = (
        cores.groupby("member").first(),
        cores.groupby("member").last(),
        np.full((rows.shape[0], 2), np.nan),
    )
    ends[first.index, 0] = first["at"] - np.rint(first["age"].astype(float) * units.DAY)
    ends[last.index, 1] = last["at"] + np.rint((last["lifetime"] - last["age"]).astype(float) * units.DAY)
    return ends


def _as_times(seconds: np.ndarray, first: np.datetime64 | np.timedelta64) -> np.ndarray:
    return first + pd.to_timedelta(seconds.ravel(), "s").to_numpy("timedelta64[ns]").reshape(seconds.shape)

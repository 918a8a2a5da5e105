"""Follows one eddy through time, in every member."""

from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, provenance, times, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import Column
from xeddy.core.grid_coordinates import grid_coordinates
from xeddy.core.kinds import Kind
from xeddy.core.rows import Rows, compact_rows, join_blocks, pad_column
from xeddy.errors import InputError, whole_number
from xeddy.statistics.consensus_graph import ConsensusBlock, build_consensus_graph
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.counts import count
from xeddy.statistics.inputs import chunked_with_grid, require_tracks
from xeddy.statistics.member_tracks import main_tracks, tally_member_tracks
from xeddy.statistics.occurrence import occurrence
from xeddy.statistics.per_track import refuse_reused_ids
from xeddy.tracking.cores import NO_TRACK

_FOUND = Column("the member has the eddy at this time", None, bool, False)
_PROBABILITY_ATTRS = {"long_name": "share of the members in which the eddy exists", "units": "1"}


class _ChosenTracks(NamedTuple):
    """The track that stands for the followed eddy in each member."""

    track: da.Array  # (member,): its id, or NO_TRACK
    had_data: da.Array  # (member,): whether the member had data where the eddy was chosen, and so counts
    attrs: dict[Any, Any]  # how the eddy was chosen


def follow(
    catalog: xr.Dataset,
    *,
    eddy_id: int | None = None,
    radius: units.Length | None = None,
    min_probability: float = 0.5,
    **place: Any,
) -> xr.Dataset:
    """Return one eddy's track in each member, lazily on (member, time), with NaN where a member lacks it.

    The eddy is chosen by its `eddy_id` in the consensus, or else by `place`, which holds the options of `occurrence`.
    The result also has its `probability` at each time, and each member's `birth` and `death`.
    """
    chunked, _ = chunked_with_grid(catalog)
    require_tracks(chunked, "following an eddy")
    place = {name: value for name, value in place.items() if value is not None}
    if eddy_id is None:
        chosen = _choose_by_place(chunked, radius, place)
    elif place:
        raise InputError(f"eddy_id names the eddy already. Drop it, or drop {next(iter(place))}=.")
    else:
        chosen = _choose_by_id(ConsensusPlan.from_arguments(catalog, radius, min_probability), eddy_id)

    outlines = schema.outline_variables(chunked)
    names = [*schema.eddy_variables(chunked), *outlines]
    cores = compact_rows(chunked, names)
    track = chosen.track.rechunk((cores.chunks[0],))
    rows = da.blockwise(_cores_of_tracks, "mt", cores, "mt", track, "m", meta=blocks.meta_like(cores))

    variables = {"probability": _share_with_eddy(rows, chosen.had_data, chunked)}
    variables |= _birth_and_death(rows, chunked["time"])
    for name in names:
        column = schema.column_of(chunked[name])
        # Flags and ids become real numbers, so that they too can be NaN.
        column = column._replace(dtype=np.result_type(column.dtype, np.float32), fill=np.nan)
        vertices = chunked.sizes["vertex"] if name in outlines else None
        variables[name] = pad_column(rows, name, column, slots=1, vertices=vertices).isel(slot=0)
    variables["found"] = pad_column(rows, "found", _FOUND, slots=1).isel(slot=0)

    coords = grid_coordinates(chunked) | {dim: chunked[dim].variable for dim in ("member", "time")}
    attrs = provenance.attributes(chunked.attrs | chosen.attrs, Kind.FOLLOWED)
    return schema.with_dims_of(xr.Dataset(variables, coords, attrs), catalog)


def _choose_by_place(chunked: xr.Dataset, radius: units.Length | None, place: dict[str, Any]) -> _ChosenTracks:
    """Choose, in each member, the track of the nearest core within `radius` of a place at one time."""
    if "time" not in place and chunked.sizes["time"] > 1:
        raise InputError(
            "Say which eddy to follow: by its place and time=, as in follow(lon=5, lat=38, time='2020-06-05'), or by "
            "the eddy_id= that consensus() and histories() give."
        )
    nearest = occurrence(chunked, radius=radius, **place).isel(time=0, missing_dims="ignore")
    attrs = nearest.attrs | {"at_time": times.labels(nearest["time"])[0]}
    return _ChosenTracks(nearest["track"].data, nearest["has_data"].data, attrs)


def _choose_by_id(plan: ConsensusPlan, eddy_id: Any) -> _ChosenTracks:
    """Choose, in each member, the track that is most often part of the consensus's eddy with that id."""
    eddy_id = _checked_id(eddy_id)
    members = plan.catalog.sizes["member"]
    consensus_blocks = build_consensus_graph(plan.without_outlines()).with_ids
    meta = blocks.meta_like(consensus_blocks)
    per_block = da.blockwise(_tracks_in_eddy, "nt", consensus_blocks, "nt", meta=meta, eddy_id=eddy_id)
    track = da.blockwise(
        _main_track_of_each_member,
        "m",
        per_block,
        "nt",
        new_axes={"m": members},
        meta=np.empty(0, int),
        eddy_id=eddy_id,
    )
    attrs = {"eddy_id": eddy_id, "radius": plan.radius, "min_probability": plan.min_probability}
    return _ChosenTracks(track, da.ones(members, dtype=bool), attrs)


def _checked_id(eddy_id: Any) -> int:
    """Return the user's id as an int. It may be one element of a table or a consensus, and a float after `where`."""
    if np.size(eddy_id) == 1:
        eddy_id = np.asarray(eddy_id).item()
    if isinstance(eddy_id, float) and eddy_id.is_integer():
        eddy_id = int(eddy_id)
    return whole_number(eddy_id, "eddy_id", minimum=0)


def _tracks_in_eddy(block: ConsensusBlock, *, eddy_id: int) -> np.ndarray:
    """Return the (time, member) ids of the tracks that make up one eddy, at the block's times that have it."""
    return block.member_values["track"][block.track_columns["eddy_id"] == eddy_id]


def _main_track_of_each_member(per_block: list[list[np.ndarray]], *, eddy_id: int) -> np.ndarray:
    """Return each member's main track, or NO_TRACK, from what `_tracks_in_eddy` gives for the (1, time) blocks."""
    tracks = np.concatenate(per_block[0])
    time_count, member_count = tracks.shape
    if time_count == 0:
        raise InputError(
            f"No eddy has eddy_id={eddy_id}. Take one from histories() or consensus() of this catalog, and give the "
            "same radius and min_probability."
        )
    main = main_tracks(tally_member_tracks(np.full(time_count, eddy_id), {"track": tracks}))
    chosen = np.full(member_count, NO_TRACK)
    chosen[main["member"]] = main["track"]
    return chosen


def _cores_of_tracks(rows: Rows, track_of_member: np.ndarray) -> Rows:
    """Keep the block's cores that belong to each member's chosen track, move them to slot 0, and add `found`."""
    member = rows.frame // rows.shape[1]
    kept = np.flatnonzero(rows.columns["track"] == track_of_member[member])
    columns = {name: values[kept] for name, values in rows.columns.items()}
    columns["found"] = np.ones(kept.size, bool)
    return Rows(rows.shape, rows.frame[kept], np.zeros_like(kept), columns, {})


def _share_with_eddy(rows: da.Array, had_data: da.Array, chunked: xr.Dataset) -> xr.Variable:
    """Return the share of the members that have the eddy at each time.

    A member counts if it has the eddy, or if it `had_data` where the eddy was chosen and has any data at that time.
    """
    # Its dtype makes this a different dask array from the variable `found`, which dask could otherwise fuse away.
    found = pad_column(rows, "found", _FOUND._replace(dtype=np.uint8), slots=1).data[..., 0]
    frame_has_data = da.isfinite(count(chunked).data)
    members_that_count = ((had_data[:, None] & frame_has_data) | (found > 0)).sum(axis=0)
    share = found.sum(axis=0) / da.where(members_that_count > 0, members_that_count, np.nan)
    return xr.Variable("time", share, _PROBABILITY_ATTRS)


def _birth_and_death(rows: da.Array, time: xr.DataArray) -> dict[str, xr.Variable]:
    """Return each member's `birth` and `death`, as values of the same kind as `time`.

    A model calendar has no value for a missing date, so on such a calendar both are in days from the first time.
    """
    seconds = times.in_seconds(time)
    ends = da.blockwise(
        _ends_in_seconds, "me", rows, "mt", new_axes={"e": 2}, meta=np.empty((0, 0)), seconds=seconds - seconds[0]
    )
    remark = ""
    attrs = {}
    if time.dtype.kind in "Mm":
        ends = ends.map_blocks(_add_seconds, time.values[0], meta=np.empty((0, 0), f"{time.dtype.kind}8[ns]"))
    elif time.dtype.kind == "O":
        ends = ends / units.DAY
        attrs["units"] = "day"
        remark = f", in days from {times.labels(time[:1])[0]}"
    else:
        time_units_per_second = np.ptp(time.values) / np.ptp(seconds) if time.size > 1 else 0.0
        ends = time.values[0] + ends * time_units_per_second
        if "units" in time.attrs:
            attrs["units"] = time.attrs["units"]
    return {
        "birth": xr.Variable("member", ends[:, 0], {"long_name": f"the track's first time{remark}"} | attrs),
        "death": xr.Variable("member", ends[:, 1], {"long_name": f"the track's last time{remark}"} | attrs),
    }


def _ends_in_seconds(blocks_in_time: list[Rows], *, seconds: np.ndarray) -> np.ndarray:
    """Return the (member, 2) first and last time of each member's one track, or NaN, on the scale of `seconds`.

    They are worked out from the age and the lifetime, so they stay right if the catalog holds only part of a track.
    """
    rows = join_blocks([blocks_in_time])
    member, step = np.divmod(rows.frame, rows.shape[1])
    columns = {name: rows.columns[name] for name in ("track", "age", "lifetime")}
    cores = pd.DataFrame({"member": member, "seconds": seconds[step], **columns}).sort_values(["member", "seconds"])
    refuse_reused_ids(cores)

    first = cores.groupby("member").first()
    last = cores.groupby("member").last()
    days_left = last["lifetime"] - last["age"]
    ends = np.full((rows.shape[0], 2), np.nan)
    ends[first.index, 0] = first["seconds"] - np.rint(first["age"].astype(float) * units.DAY)
    ends[last.index, 1] = last["seconds"] + np.rint(days_left.astype(float) * units.DAY)
    return ends


def _add_seconds(seconds: np.ndarray, origin: np.datetime64 | np.timedelta64) -> np.ndarray:
    """Return the times that lie `seconds` after `origin`, with NaT for NaN."""
    return origin + pd.to_timedelta(seconds.ravel(), "s").to_numpy("timedelta64[ns]").reshape(seconds.shape)

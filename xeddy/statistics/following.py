"""Follows one eddy through time, in every member. `followed_cores.py` says which cores are the eddy at each time."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, depths, provenance, times, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import Column
from xeddy.core.grid_coordinates import grid_coordinates
from xeddy.core.kinds import Kind
from xeddy.core.rows import Rows, compact_rows, join_blocks, pad_column
from xeddy.errors import InputError, whole_number
from xeddy.statistics.consensus_plan import ConsensusPlan
from xeddy.statistics.followed_cores import EddyGroups, groups_at_place, groups_of_id
from xeddy.statistics.inputs import member_indices, require_tracks
from xeddy.statistics.occurrence import checked_place, nearest_step
from xeddy.statistics.per_track import refuse_reused_ids
from xeddy.statistics.places import HOW_TO_KEEP_SURROUNDINGS, LOST_SURROUNDINGS

_FOUND = Column("the member has the eddy at this time", None, bool, False)
_PROBABILITY_ATTRS = {"long_name": "share of the members in which the eddy exists", "units": "1"}


def follow(
    catalog: xr.Dataset,
    *,
    eddy_id: int | None = None,
    radius: units.Length | None = None,
    min_probability: float = 0.5,
    **place: Any,
) -> xr.Dataset:
    """Return one eddy's cores in each member, lazily on (member, time), with NaN where a member lacks it.

    The eddy is chosen by its `eddy_id` in the consensus, or else by `place`, which holds the options of `occurrence`.
    The result also has its `probability` at each time, and each member's `birth` and `death`.
    """
    plan = ConsensusPlan.from_arguments(catalog, radius, min_probability)
    chunked = plan.catalog
    require_tracks(chunked, "following an eddy")
    if plan.grid.has_lost_surroundings:
        raise InputError(f"{LOST_SURROUNDINGS} An eddy that left it would seem to die. {HOW_TO_KEEP_SURROUNDINGS}")
    place = {name: value for name, value in place.items() if value is not None}
    if eddy_id is None:
        groups, choice = _choose_by_place(plan, **place)
    elif place:
        raise InputError(f"eddy_id names the eddy already. Drop it, or drop {next(iter(place))}=.")
    else:
        choice = {"eddy_id": _checked_id(eddy_id)}
        groups = groups_of_id(plan, choice["eddy_id"])

    names = [*schema.eddy_variables(chunked), *schema.outline_variables(chunked), *schema.profile_variables(chunked)]
    cores = compact_rows(chunked, names)
    meta = blocks.meta_like(cores)
    rows = da.blockwise(_cores_in_groups, "mt", cores, "mt", groups, "t", member_indices(chunked), "m", meta=meta)

    probability = groups.map_blocks(_probability_of, meta=np.empty(0))
    variables = {"probability": xr.Variable("time", probability, _PROBABILITY_ATTRS)}
    variables |= _birth_and_death(rows, chunked["time"])
    for name in names:
        column = schema.column_of(chunked[name])
        # Flags and ids become real numbers, so that they too can be NaN.
        column = column._replace(dtype=np.result_type(column.dtype, np.float32), fill=np.nan)
        variables[name] = pad_column(rows, name, column, slots=1, extra=schema.extra_dim(chunked[name])).isel(slot=0)
    variables["found"] = pad_column(rows, "found", _FOUND, slots=1).isel(slot=0)

    coords = grid_coordinates(chunked) | {dim: chunked[dim].variable for dim in ("member", "time")}
    coords |= depths.coordinates_of(chunked)
    choice |= {"radius": plan.radius, "min_probability": plan.min_probability}
    attrs = provenance.attributes(chunked.attrs | choice, Kind.FOLLOWED)
    return schema.with_dims_of(xr.Dataset(variables, coords, attrs), catalog)


def _choose_by_place(
    plan: ConsensusPlan,
    *,
    x: units.Length | None = None,
    y: units.Length | None = None,
    lon: float | None = None,
    lat: float | None = None,
    time: times.Moment | None = None,
    polarity: int | str | None = None,
) -> tuple[da.Array, dict[str, Any]]:
    """Return the lazy `EddyGroups` of the eddy at the user's place and time, and attributes that record the choice."""
    if time is None and plan.catalog.sizes["time"] > 1:
        raise InputError(
            "Say which eddy to follow: by its place and time=, as in follow(lon=5, lat=38, time='2020-06-05'), or by "
            "the eddy_id= that consensus() and histories() give."
        )
    step = 0 if time is None else nearest_step(plan.catalog, time)
    sign = schema.polarity_sign(polarity)
    place = checked_place(plan.grid, {"x": x, "y": y, "lon": lon, "lat": lat})
    position = {axis: float(values[0]) for axis, values in place.items()}
    at_time = times.labels(plan.catalog["time"].isel(time=step))[0]
    attrs = provenance.attributes(polarity=sign, at_time=at_time, **position)
    return groups_at_place(plan, place, step, sign), attrs


def _checked_id(eddy_id: Any) -> int:
    """Return the user's id as an int. It may be one element of a table or a consensus, and a float after `where`."""
    if np.size(eddy_id) == 1:
        eddy_id = np.asarray(eddy_id).item()
    if isinstance(eddy_id, float) and eddy_id.is_integer():
        eddy_id = int(eddy_id)
    return whole_number(eddy_id, "eddy_id", minimum=0)


def _cores_in_groups(rows: Rows, groups: EddyGroups, members: np.ndarray) -> Rows:
    """Keep the block's cores that are the eddy, move them to slot 0, and add `found`. `members` are its indices."""
    member, step = np.divmod(rows.frame, rows.shape[1])
    kept = np.flatnonzero(rows.slot == groups.slot[step, members[member]])
    columns = {name: values[kept] for name, values in rows.columns.items()}
    columns["found"] = np.ones(kept.size, bool)
    return Rows(rows.shape, rows.frame[kept], np.zeros_like(kept), columns, {})


def _probability_of(groups: EddyGroups) -> np.ndarray:
    return groups.probability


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
        "birth": xr.Variable(
            "member", ends[:, 0], {"long_name": f"the member's first time with the eddy{remark}"} | attrs
        ),
        "death": xr.Variable(
            "member", ends[:, 1], {"long_name": f"the member's last time with the eddy{remark}"} | attrs
        ),
    }


def _ends_in_seconds(blocks_in_time: list[Rows], *, seconds: np.ndarray) -> np.ndarray:
    """Return the (member, 2) first and last time at which each member has the eddy, or NaN, on the scale of `seconds`.

    The catalog may be a selection of times. So a member that has the eddy at its first or last time gets the birth or
    death of that track, from its age and lifetime.
    """
    rows = join_blocks([blocks_in_time])
    member, step = np.divmod(rows.frame, rows.shape[1])
    columns = {name: rows.columns[name] for name in ("track", "age", "lifetime")}
    cores = pd.DataFrame({"member": member, "seconds": seconds[step], **columns}).sort_values(["member", "seconds"])
    refuse_reused_ids(cores)

    first = cores.groupby("member").first()
    last = cores.groupby("member").last()
    days_before = first["age"].where(first["seconds"] == seconds.min(), 0)
    days_left = (last["lifetime"] - last["age"]).where(last["seconds"] == seconds.max(), 0)
    ends = np.full((rows.shape[0], 2), np.nan)
    ends[first.index, 0] = first["seconds"] - np.rint(days_before.astype(float) * units.DAY)
    ends[last.index, 1] = last["seconds"] + np.rint(days_left.astype(float) * units.DAY)
    return ends


def _add_seconds(seconds: np.ndarray, origin: np.datetime64 | np.timedelta64) -> np.ndarray:
    """Return the times that lie `seconds` after `origin`, with NaT for NaN."""
    return origin + pd.to_timedelta(seconds.ravel(), "s").to_numpy("timedelta64[ns]").reshape(seconds.shape)

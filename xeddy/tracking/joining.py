"""Joins catalogs along members or along time."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from xeddy.core import blocks, catalog_checks, cf, times
from xeddy.core import catalog as schema
from xeddy.core.grid import grid_coordinates
from xeddy.core.kinds import Kind, kind_of
from xeddy.errors import InputError, listing, logger, one_of
from xeddy.tracking.rules import Rules
from xeddy.tracking.tracks import track

_DISPENSABLE = (catalog_checks.CRITERION, "start_censored", "end_censored", "rejected_small")


def concat(catalogs: Iterable[xr.Dataset], dim: str) -> xr.Dataset:
    """Catalogs joined along "member" or "time", whatever their numbers of slots.

    They must share their grid, their criterion and the other dim. Along time they may come in any order, and
    tracks are linked anew, across the joins too. Members whose labels clash are numbered from 0.

    Examples
    --------
    >>> import xeddy
    >>> ds = xeddy.tutorial.ensemble(members=2, days=10)
    >>> halves = [ds.isel(time=days).eddy.track() for days in (slice(5), slice(5, 10))]
    >>> float(xeddy.concat(halves, "time").lifetime.max())
    9.0
    """
    one_of(dim, "dim", ("member", "time"))
    given = [catalogs] if isinstance(catalogs, xr.Dataset) else list(catalogs)
    if not given:
        raise InputError("There is no catalog to join. Give a list of them.")
    parts = [schema.chunk_catalog(catalog) for catalog in given]
    if dim == "member" and any(kind_of(part) == Kind.CONSENSUS for part in parts):
        raise InputError("A consensus has no members to join. Join the catalogs, and then take their consensus.")
    # Catalogs of an earlier release lack these.
    lacking = [name for name in _DISPENSABLE if not all(name in part for part in parts)]
    parts = [part.drop_vars(lacking, errors="ignore") for part in parts]
    for part in parts[1:]:
        check_joinable(parts[0], part, dim)
    parts = _in_order_of_time(parts) if dim == "time" else _with_distinct_members(parts)
    slots = max(part.sizes["slot"] for part in parts)
    joined = xr.concat(
        [schema.resize_slots(part, slots) for part in parts],
        dim,
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="override",
    )
    if "members" in joined.attrs and dim == "member":
        joined.attrs["members"] = joined.sizes["member"]
    joined = catalog_checks.record_sizes(joined)
    if dim == "time" and "track" in joined:
        joined = track(joined, **{name: joined.attrs[name] for name in Rules._fields if name in joined.attrs})
    shared = _other_dim(dim)
    if not any(shared in catalog.dims for catalog in given):
        joined = joined.squeeze(shared)
    return joined if any(map(blocks.is_lazy, given)) else joined.compute()


def _other_dim(dim: str) -> str:
    return "time" if dim == "member" else "member"


def check_joinable(first: xr.Dataset, other: xr.Dataset, dim: str) -> None:
    """Refuse two catalogs that do not make one along `dim`."""
    grids = [
        xr.Dataset(coords=grid_coordinates(catalog)).drop_vars("crs", errors="ignore") for catalog in (first, other)
    ]
    if not grids[0].equals(grids[1]):
        raise InputError("The catalogs are on different grids. Identify the eddies on one grid and region.")
    shared = _other_dim(dim)
    if not np.array_equal(first[shared].values, other[shared].values):
        raise InputError(f"The catalogs differ along {shared}. Select the values that they share, in one order.")
    checksums = catalog_checks.criterion_checksums(first) | catalog_checks.criterion_checksums(other)
    settings = ["method", *Rules._fields, "radius", "min_probability"]
    differing = [name for name in settings if first.attrs.get(name) != other.attrs.get(name)]
    if differing or len(checksums) > 1:
        what = listing(differing) if differing else "the criterion's parameters"
        raise InputError(f"The catalogs were made with other settings ({what}). Make them alike.")
    unshared = sorted(map(str, set(first.data_vars) ^ set(other.data_vars)))
    if unshared or first.sizes.get("vertex") != other.sizes.get("vertex"):
        what = f"only some have {listing(unshared)}" if unshared else "their outlines have other numbers of vertices"
        raise InputError(f"The catalogs hold different things: {what}. Drop those variables, or make them alike.")


def _in_order_of_time(parts: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    if len({part["time"].dtype.kind for part in parts}) > 1:
        raise InputError("The catalogs have different kinds of time. Convert them to one calendar.")
    parts = sorted(parts, key=lambda part: part["time"].values.min())
    for earlier, later in zip(parts, parts[1:]):
        if earlier["time"].values.max() >= later["time"].values.min():
            raise InputError(
                f"The catalogs of {times.span(earlier['time'])} and of {times.span(later['time'])} overlap. "
                "Leave the shared times out of one."
            )
    return parts


def _with_distinct_members(parts: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    labels = [label for part in parts for label in part["member"].values.tolist()]
    if len(set(labels)) == len(labels):
        return list(parts)
    logger.warning("The catalogs' member labels clash, so the members were numbered from 0.")
    firsts = np.cumsum([0, *(part.sizes["member"] for part in parts)])
    numbered = (part.assign_coords(member=np.arange(*ends)) for part, *ends in zip(parts, firsts, firsts[1:]))
    return list(map(cf.described, numbered))

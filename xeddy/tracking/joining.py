"""Joins catalogs along members or along time."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from xeddy.core import blocks, catalog_checks, cf, times
from xeddy.core import catalog as schema
from xeddy.core.grid_coordinates import grid_coordinates
from xeddy.core.kinds import Kind, kind_of
from xeddy.errors import InputError, logger, one_of, quote_names
from xeddy.tracking.options import TrackingOptions
from xeddy.tracking.tracks import track

# Catalogs of an earlier release lack these variables. They are dropped unless every catalog has them.
_OPTIONAL_VARIABLES = (catalog_checks.CRITERION, "start_censored", "end_censored", "rejected_small")
# Catalogs can be joined only if they agree on these attributes.
_SETTINGS = ("method", *TrackingOptions._fields, "radius", "min_probability")
_OTHER_DIM = {"member": "time", "time": "member"}


def concat(catalogs: Iterable[xr.Dataset], dim: str) -> xr.Dataset:
    """Join catalogs of eddies along members or along time.

    Unlike `xarray.concat`, this takes catalogs with different numbers of slots, and links the tracks across a join in
    time. The result is then the same as if the whole record had been tracked at once.

    Parameters
    ----------
    catalogs : iterable of xarray.Dataset
        Catalogs from `ds.eddy.identify`, `ds.eddy.boundaries` or `ds.eddy.track`. They must have the same grid,
        criterion, options of tracking and variables, and the same values along the dim that is not joined.
    dim : {"member", "time"}
        The dim to join along. Along time, the catalogs may come in any order but must not overlap. Along members they
        keep their order, and if any labels clash, all members are numbered from 0.

    Returns
    -------
    xarray.Dataset
        One catalog on (member, time, slot), with the variables and units of the inputs and as many slots as the
        largest has. Tracked catalogs that are joined in time are tracked again, which changes `track`, `age`,
        `lifetime` and the flags of censoring. The result is lazy if any input is.

    Raises
    ------
    InputError
        If there is no catalog, if the catalogs do not fit together as described above, or if consensus catalogs are
        joined along members.

    See Also
    --------
    xarray.Dataset.eddy.track : Link the eddies of one catalog into tracks.
    xarray.Dataset.eddy.select : Take a part of a catalog.

    Examples
    --------
    In five days no track can be more than four days long. Once two such catalogs are joined, tracks run through both.

    >>> import xeddy
    >>> ds = xeddy.tutorial.ensemble(members=2, days=10)
    >>> early = ds.isel(time=slice(0, 5)).eddy.track()
    >>> late = ds.isel(time=slice(5, 10)).eddy.track()
    >>> float(early.lifetime.max())
    4.0
    >>> float(xeddy.concat([early, late], "time").lifetime.max())
    9.0
    """
    one_of(dim, "dim", ("member", "time"))
    catalogs = [catalogs] if isinstance(catalogs, xr.Dataset) else list(catalogs)
    pieces = _joinable_pieces(catalogs, dim)
    slots = max(piece.sizes["slot"] for piece in pieces)
    joined = xr.concat(
        [schema.resize_slots(piece, slots) for piece in pieces],
        dim,
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="override",
    )
    if dim == "member" and "members" in joined.attrs:
        joined.attrs["members"] = joined.sizes["member"]
    joined = catalog_checks.record_sizes(joined)
    if dim == "time" and "track" in joined:
        options = {name: joined.attrs[name] for name in TrackingOptions._fields if name in joined.attrs}
        joined = track(joined, **options)

    other_dim = _OTHER_DIM[dim]
    if not any(other_dim in catalog.dims for catalog in catalogs):
        joined = joined.squeeze(other_dim)
    if any(blocks.is_lazy(catalog) for catalog in catalogs):
        return joined
    return joined.compute()


def check_joinable(first: xr.Dataset, other: xr.Dataset, dim: str) -> None:
    """Raise an InputError unless two catalogs can be joined along `dim`."""
    if not _grid_of(first).equals(_grid_of(other)):
        raise InputError("The catalogs are on different grids. Identify the eddies on one grid and region.")

    other_dim = _OTHER_DIM[dim]
    if not np.array_equal(first[other_dim].values, other[other_dim].values):
        raise InputError(f"The catalogs differ along {other_dim}. Select the values that they share, in one order.")

    checksums = catalog_checks.criterion_checksums(first) | catalog_checks.criterion_checksums(other)
    differing = [name for name in _SETTINGS if first.attrs.get(name) != other.attrs.get(name)]
    if differing or len(checksums) > 1:
        what = quote_names(differing) if differing else "the criterion's parameters"
        raise InputError(f"The catalogs were made with other settings ({what}). Make them alike.")

    unshared = sorted(map(str, set(first.data_vars) ^ set(other.data_vars)))
    if unshared or first.sizes.get("vertex") != other.sizes.get("vertex"):
        what = (
            f"only some have {quote_names(unshared)}" if unshared else "their outlines have other numbers of vertices"
        )
        raise InputError(f"The catalogs hold different things: {what}. Drop those variables, or make them alike.")


def _joinable_pieces(catalogs: Sequence[xr.Dataset], dim: str) -> list[xr.Dataset]:
    """Check the catalogs, and return them chunked, with the same variables, and in the order of joining."""
    if not catalogs:
        raise InputError("There is no catalog to join. Give a list of them.")
    pieces = [schema.chunk_catalog(catalog) for catalog in catalogs]
    if dim == "member" and any(kind_of(piece) == Kind.CONSENSUS for piece in pieces):
        raise InputError("A consensus has no members to join. Join the catalogs, and then take their consensus.")
    not_in_all = [name for name in _OPTIONAL_VARIABLES if not all(name in piece for piece in pieces)]
    pieces = [piece.drop_vars(not_in_all, errors="ignore") for piece in pieces]
    for piece in pieces[1:]:
        check_joinable(pieces[0], piece, dim)
    return _in_order_of_time(pieces) if dim == "time" else _with_distinct_members(pieces)


def _grid_of(catalog: xr.Dataset) -> xr.Dataset:
    """Return the coordinates that place a catalog's cells, as a Dataset that can be compared."""
    return xr.Dataset(coords=grid_coordinates(catalog)).drop_vars("crs", errors="ignore")


def _in_order_of_time(catalogs: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Return the catalogs sorted by time, and refuse them if their times overlap or are of different kinds."""
    if len({catalog["time"].dtype.kind for catalog in catalogs}) > 1:
        raise InputError("The catalogs have different kinds of time. Convert them to one calendar.")
    catalogs = sorted(catalogs, key=lambda catalog: catalog["time"].values.min())
    for earlier, later in zip(catalogs, catalogs[1:]):
        if earlier["time"].values.max() >= later["time"].values.min():
            raise InputError(
                f"The catalogs of {times.describe_span(earlier['time'])} and of {times.describe_span(later['time'])} "
                "overlap. Leave the shared times out of one."
            )
    return catalogs


def _with_distinct_members(catalogs: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Return the catalogs as they are, or with all members numbered from 0 if any label occurs twice."""
    labels = [label for catalog in catalogs for label in catalog["member"].values.tolist()]
    if len(set(labels)) == len(labels):
        return list(catalogs)
    logger.warning("The catalogs' member labels clash, so the members were numbered from 0.")
    renumbered = []
    first = 0
    for catalog in catalogs:
        stop = first + catalog.sizes["member"]
        renumbered.append(cf.with_cf_metadata(catalog.assign_coords(member=np.arange(first, stop))))
        first = stop
    return renumbered

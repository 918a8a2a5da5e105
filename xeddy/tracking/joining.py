"""Joins catalogs along members or along time."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from xeddy.core import alignment, blocks, catalog_checks, cf, intervals, source, surroundings, times
from xeddy.core import catalog as schema
from xeddy.core.kinds import Kind, kind_of
from xeddy.errors import InputError, logger, one_of
from xeddy.tracking.compatibility import OTHER_DIM, check_joinable, check_same_source, converted_like, joined_attributes
from xeddy.tracking.options import TrackingOptions
from xeddy.tracking.tracks import track

# Catalogs of an earlier release lack these variables. They are dropped unless every catalog has them.
_OPTIONAL_VARIABLES = (catalog_checks.CRITERION, "start_censored", "end_censored", "rejected_small")


def concat(catalogs: Iterable[xr.Dataset], dim: str) -> xr.Dataset:
    """Join catalogs of eddies along members or along time.

    Unlike `xarray.concat`, this takes catalogs with different numbers of slots, and links the tracks across a join in
    time. The result is then the same as if the whole record had been tracked at once.

    Parameters
    ----------
    catalogs : iterable of xarray.Dataset
        Catalogs from `ds.eddy.identify`, `ds.eddy.boundaries` or `ds.eddy.track`. They must be of the same variable,
        level, grid, criterion and options of tracking, and have the same values along the dim that is not joined.
        Rounding, the convention of longitude and the units of time may differ, and become those of the first catalog.
        Members from `ds.eddy.perturb` must have the same error and scales. Along time they need the same seed, and
        along members they should have another seed or other labels.
    dim : {"member", "time"}
        The dim to join along. Along time, the catalogs may come in any order but must not overlap. Along members they
        keep their order, and if any labels clash, all members are numbered from 0.

    Returns
    -------
    xarray.Dataset
        One catalog on (member, time, slot), with the variables and units of the inputs and as many slots as the
        largest has. Tracked catalogs that are joined in time are tracked again, which changes `track`, `age`,
        `lifetime` and the flags of censoring. Consensuses keep their eddies apart, so an eddy that lives through a
        join gets another `eddy_id` there. The result is lazy if any input is.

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
    pieces = surroundings.ready_to_join(_joinable_pieces(catalogs, dim))
    attrs = joined_attributes(pieces, dim)
    pieces = _with_distinct_eddy_ids(pieces) if dim == "time" else _with_distinct_members(pieces)
    pieces = intervals.ready_to_join(pieces) if dim == "time" else pieces
    slots = max(piece.sizes["slot"] for piece in pieces)
    joined = xr.concat(
        [schema.resize_slots(piece, slots) for piece in pieces],
        dim,
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="override",
    )
    joined.attrs = attrs
    if dim == "member" and "members" in joined.attrs:
        joined.attrs["members"] = joined.sizes["member"]
    joined = catalog_checks.record_sizes(joined)
    if dim == "time" and "track" in joined:
        options = {name: joined.attrs[name] for name in TrackingOptions._fields if name in joined.attrs}
        if "max_distance" in options:
            # A bare number would get a warning on a coarse grid, as if kilometres were meant.
            options["max_distance"] = f"{options['max_distance']} m"
        joined = track(joined, **options)

    other_dim = OTHER_DIM[dim]
    if not any(other_dim in catalog.dims for catalog in catalogs):
        joined = joined.squeeze(other_dim)
    if any(blocks.is_lazy(catalog) for catalog in catalogs):
        return joined
    return joined.compute()


def _joinable_pieces(catalogs: Sequence[xr.Dataset], dim: str) -> list[xr.Dataset]:
    """Check the catalogs, and return them chunked, with the same variables, and in the order of joining."""
    if not catalogs:
        raise InputError("There is no catalog to join. Give a list of them.")
    pieces = [schema.chunk_catalog(catalog) for catalog in catalogs]
    if dim == "member" and any(kind_of(piece) == Kind.CONSENSUS for piece in pieces):
        raise InputError("A consensus has no members to join. Join the catalogs, and then take their consensus.")
    not_in_all = [name for name in _OPTIONAL_VARIABLES if not all(name in piece for piece in pieces)]
    pieces = [piece.drop_vars(not_in_all, errors="ignore") for piece in pieces]
    time_axes = alignment.in_time_units_of_first([piece["time"].variable for piece in pieces])
    pieces = [piece.assign_coords(time=time) for piece, time in zip(pieces, time_axes)]
    pieces[1:] = [converted_like(pieces[0], piece) for piece in pieces[1:]]
    for piece in pieces[1:]:
        check_joinable(pieces[0], piece, dim)
    # The first may not know its source, and the later ones may repeat each other's members.
    of_each_source = {(piece.attrs.get(source.ATTRIBUTE), piece.attrs.get("understood")): piece for piece in pieces[1:]}
    for piece, other in itertools.combinations(pieces[1:] if dim == "member" else of_each_source.values(), 2):
        check_same_source(piece, other, dim)
    return _in_order_of_time(pieces) if dim == "time" else pieces


def _in_order_of_time(catalogs: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Return the catalogs sorted by time, and refuse them if their times overlap."""
    catalogs = sorted(catalogs, key=lambda catalog: catalog["time"].values.min())
    for earlier, later in zip(catalogs, catalogs[1:]):
        if earlier["time"].values.max() >= later["time"].values.min():
            raise InputError(
                f"The catalogs of {times.describe_span(earlier['time'])} and of {times.describe_span(later['time'])} "
                "overlap. Leave the shared times out of one."
            )
    return catalogs


def _with_distinct_eddy_ids(catalogs: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Number the eddies of each consensus on from those of the earlier ones, lazily. Each counts its own from 0."""
    if "eddy_id" not in catalogs[0] or len(catalogs) == 1:
        return list(catalogs)
    logger.warning(
        "An eddy that lives through a join of consensuses gets another eddy_id there. To keep one id, join the "
        "catalogs and then take their consensus."
    )
    renumbered = []
    first_free = xr.Variable((), 0)
    for catalog in catalogs:
        ids = catalog["eddy_id"].variable
        shifted = (ids + first_free).where(ids >= 0, ids).astype(ids.dtype)
        renumbered.append(catalog.assign(eddy_id=ids.copy(data=shifted.data)))
        first_free = first_free + ids.max() + 1
    return renumbered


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

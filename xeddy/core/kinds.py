"""Tells what kind of Dataset something is: an ensemble, a catalog, a consensus and so on. No other module decides."""

from enum import StrEnum

import xarray as xr

from xeddy.errors import InputError

ATTRIBUTE = "xeddy_kind"


class Kind(StrEnum):
    """The kinds of Dataset that xeddy makes, as the attribute `xeddy_kind` names them."""

    ENSEMBLE = "ensemble"  # gridded fields, whether or not they have the standard names and dims yet
    CATALOG = "catalog"  # the eddies of each member at each time
    CONSENSUS = "consensus"  # the eddies on which the members agree
    OCCURRENCE = "occurrence"  # each member's eddy at one place
    FOLLOWED = "followed"  # one eddy through time
    SCORES = "scores"  # the skill of a catalog against a truth
    PRIOR = "prior"  # the statistics of an ocean before it is observed
    POSTERIOR = "posterior"  # a model that is fitted to observations, from which members are drawn


def kind_of(ds: xr.Dataset) -> Kind:
    """Return the kind that the attributes of `ds` state, or else the one that its variables suggest."""
    stated = ds.attrs.get(ATTRIBUTE)
    # Version 0.1.0 labels only priors and posteriors. Any other label on its results is copied from their input.
    is_copied = ds.attrs.get("xeddy_version") == "0.1.0" and stated not in (Kind.PRIOR, Kind.POSTERIOR)
    if stated is None or is_copied:
        return _guess_kind(ds)
    try:
        return Kind(stated)
    except ValueError as error:
        raise InputError(f"This is of the kind '{stated}', which this xeddy does not know. Upgrade xeddy.") from error


def holds_eddies(ds: xr.Dataset) -> bool:
    """Say whether `ds` lists eddies along the dim "slot", as a catalog and a consensus do."""
    return kind_of(ds) in (Kind.CATALOG, Kind.CONSENSUS)


def _guess_kind(ds: xr.Dataset) -> Kind:
    """Recognize a Dataset that states no kind by the variables that only one kind has."""
    if "slot" in ds.dims and "polarity" in ds.data_vars:
        return Kind.CONSENSUS if "position_spread" in ds.data_vars else Kind.CATALOG
    if "found" in ds.data_vars and "polarity" in ds.data_vars:
        return Kind.OCCURRENCE
    if "brier" in ds.data_vars:
        return Kind.SCORES
    return Kind.ENSEMBLE

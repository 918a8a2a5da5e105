"""What kind of Dataset something is. This is the one place that decides."""

from enum import StrEnum

import xarray as xr

from xeddy.errors import InputError

ATTRIBUTE = "xeddy_kind"


class Kind(StrEnum):
    ENSEMBLE = "ensemble"  # fields, whether or not they are standard yet
    CATALOG = "catalog"
    CONSENSUS = "consensus"
    OCCURRENCE = "occurrence"
    FOLLOWED = "followed"  # one eddy through time
    SCORES = "scores"
    PRIOR = "prior"
    POSTERIOR = "posterior"


def kind_of(ds: xr.Dataset) -> Kind:
    """The kind that `ds` states, or else the one that its variables suggest."""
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
    """Whether `ds` has an eddy to a slot."""
    return kind_of(ds) in (Kind.CATALOG, Kind.CONSENSUS)


def _guess_kind(ds: xr.Dataset) -> Kind:
    if "slot" in ds.dims and "polarity" in ds.data_vars:
        return Kind.CONSENSUS if "position_spread" in ds.data_vars else Kind.CATALOG
    if "found" in ds.data_vars and "polarity" in ds.data_vars:
        return Kind.OCCURRENCE
    return Kind.SCORES if "brier" in ds.data_vars else Kind.ENSEMBLE

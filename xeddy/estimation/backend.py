"""What a `Posterior` asks of the method behind it, and how a store says which method that is.

A *backend* holds the result of one method of estimation, and makes fields, members and predictions from it. A store
names the method as its *model*.
"""

import json
from collections.abc import Hashable, Mapping
from typing import Any, Protocol, runtime_checkable

import pandas as pd
import xarray as xr

from xeddy.core.grid_coordinates import UNOBSERVED_SPREAD_RATIO
from xeddy.estimation.priors.fourier import Shape
from xeddy.estimation.priors.prior import Prior

# A store that names no model is of this one.
UNNAMED_MODEL = "floes"
# The (ny, nx) of a grid that is fine enough for a summary of the spread.
SUMMARY_SHAPE = (16, 16)

_NAME_ATTRIBUTE = "xeddy_model"
_VERSION_ATTRIBUTE = "xeddy_model_version"
_CONSTANTS_ATTRIBUTE = "xeddy_model_constants"
# A store needs these attributes in order to be read again, but they say nothing to users.
_HIDDEN_ATTRIBUTES = ("xeddy_kind", _CONSTANTS_ATTRIBUTE, "domain", "floe_model")


class Backend(Protocol):
    """What every backend has. `Posterior` checks the arguments first, and documents each result in full."""

    @property
    def name(self) -> str:
        """The name of the model, as stores hold it."""

    @property
    def estimates(self) -> tuple[str, ...]:
        """The values that the argument `estimate` may have."""

    @property
    def fixes(self) -> pd.DataFrame:
        """The times and places of the observations that were used."""

    def describe(self) -> tuple[str, list[str]]:
        """Return the title of the posterior's printed form, and further lines for it."""

    def mean(self, shape: Shape, estimate: str) -> xr.Dataset:
        """Return the (time, y, x) mean of each field."""

    def std(self, shape: Shape, estimate: str) -> xr.Dataset:
        """Return the (time, y, x) standard deviation of each field, with the attributes of the field itself."""

    def spread_ratio(self, shape: Shape) -> xr.DataArray:
        """Return the (time, y, x) standard deviation of the velocity, over the prior's."""

    def sample(self, members: int, seed: int, shape: Shape) -> xr.Dataset:
        """Return a lazy (member, time, y, x) ensemble."""

    def predict(self, observations: Any) -> pd.DataFrame:
        """Return predictions of other observations, which are in any form that this method's reader takes."""


@runtime_checkable
class FloeEstimate(Protocol):
    """What a backend has besides, if it estimates Fourier modes from floes."""

    @property
    def prior(self) -> Prior:
        """The prior of the modes."""

    def expected_okubo_weiss(self, shape: Shape) -> xr.DataArray:
        """Return the (time, y, x) posterior mean of the Okubo-Weiss parameter."""

    def mean_flow(self, shape: Shape) -> xr.Dataset:
        """Return the (y, x) steady large-scale velocity, which the other fields leave out."""

    def mode(self, kx: int, ky: int, members: int, seed: int | None, estimate: str) -> xr.Dataset:
        """Return the history of one mode's amplitude."""


def model_attributes(name: str, version: int, constants: Mapping[str, object]) -> dict[str, str | int]:
    """Return the attributes that a store needs in order to give the same results under any later xeddy."""
    return {_NAME_ATTRIBUTE: name, _VERSION_ATTRIBUTE: version, _CONSTANTS_ATTRIBUTE: json.dumps(constants)}


def stored_model(stored: xr.Dataset) -> tuple[str, int]:
    """Return the name and the version of a stored posterior's model. A store that states no version has version 1."""
    return str(stored.attrs.get(_NAME_ATTRIBUTE, UNNAMED_MODEL)), int(stored.attrs.get(_VERSION_ATTRIBUTE, 1))


def stored_constants(stored: xr.Dataset) -> dict[str, Any] | None:
    """Return the constants that a stored posterior was made with, or None if the store names no model."""
    return json.loads(stored.attrs[_CONSTANTS_ATTRIBUTE]) if _NAME_ATTRIBUTE in stored.attrs else None


def public_attributes(stored: xr.Dataset) -> dict[Hashable, Any]:
    """Return the attributes of a stored posterior that users see, and that its results inherit."""
    return {name: value for name, value in stored.attrs.items() if name not in _HIDDEN_ATTRIBUTES}


def describe_spread(ratio: xr.DataArray) -> str:
    """Return a line that gives the mean of a (time, y, x) spread ratio, and how much of the region is unobserved."""
    share_unobserved = (ratio > UNOBSERVED_SPREAD_RATIO).sum(["y", "x"]) / ratio.notnull().sum(["y", "x"])
    return (
        f"spread over the prior's: {float(ratio.mean()):.2f} on average; on a typical day "
        f"{float(share_unobserved.median()):.0%} of the region is unobserved"
    )

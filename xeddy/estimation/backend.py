"""What a `Posterior` asks of the method behind it, and how a store says which method that is."""

import json
from collections.abc import Hashable, Mapping
from typing import Any, Protocol, runtime_checkable

import pandas as pd
import xarray as xr

from xeddy.core.grid import UNOBSERVED
from xeddy.estimation.priors.fourier import Shape
from xeddy.estimation.priors.prior import Prior

# Stores that name no model are of this one.
UNNAMED_MODEL = "floes"

_NAME, _VERSION, _CONSTANTS = "xeddy_model", "xeddy_model_version", "xeddy_model_constants"
_PRIVATE = ("xeddy_kind", _CONSTANTS, "domain", "floe_model")


class Backend(Protocol):
    """Every posterior's method. `Posterior` checks the arguments, and describes what each call returns."""

    @property
    def name(self) -> str:
        """Of the model, as stores hold it."""

    @property
    def estimates(self) -> tuple[str, ...]:
        """The values that `estimate` may have."""

    @property
    def fixes(self) -> pd.DataFrame: ...

    def describe(self) -> tuple[str, list[str]]:
        """A title, and further lines for people."""

    def mean(self, shape: Shape, estimate: str) -> xr.Dataset: ...

    def std(self, shape: Shape, estimate: str) -> xr.Dataset: ...

    def spread_ratio(self, shape: Shape) -> xr.DataArray: ...

    def sample(self, members: int, seed: int, shape: Shape) -> xr.Dataset: ...

    def predict(self, observations: Any) -> pd.DataFrame:
        """`observations` is whatever this method's reader takes."""


@runtime_checkable
class FloeEstimate(Protocol):
    """What a backend also has where it estimates Fourier modes from floes."""

    @property
    def prior(self) -> Prior: ...

    def expected_okubo_weiss(self, shape: Shape) -> xr.DataArray: ...

    def mean_flow(self, shape: Shape) -> xr.Dataset: ...

    def mode(self, kx: int, ky: int, members: int, seed: int | None, estimate: str) -> xr.Dataset: ...


def model_attributes(name: str, version: int, constants: Mapping[str, object]) -> dict[str, str | int]:
    """What a store needs to give the same results under any later xeddy."""
    return {_NAME: name, _VERSION: version, _CONSTANTS: json.dumps(constants)}


def stored_model(stored: xr.Dataset) -> tuple[str, int]:
    """The name and version of a store's model."""
    return str(stored.attrs.get(_NAME, UNNAMED_MODEL)), int(stored.attrs.get(_VERSION, 1))


def stored_constants(stored: xr.Dataset) -> dict[str, Any] | None:
    """None for a store that names no model."""
    return json.loads(stored.attrs[_CONSTANTS]) if _NAME in stored.attrs else None


def public_attributes(stored: xr.Dataset) -> dict[Hashable, Any]:
    """Those that users see, and that results inherit."""
    return {name: value for name, value in stored.attrs.items() if name not in _PRIVATE}


def describe_spread(ratio: xr.DataArray) -> str:
    """How much of a (time, y, x) spread ratio is observed."""
    unobserved = (ratio > UNOBSERVED).sum(["y", "x"]) / ratio.notnull().sum(["y", "x"])
    return (
        f"spread over the prior's: {float(ratio.mean()):.2f} on average; on a typical day the prior alone speaks in "
        f"{float(unobserved.median()):.0%} of the region"
    )

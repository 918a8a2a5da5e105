"""What users hold of an estimate. It checks their arguments, and forwards to a backend."""

import os
from collections.abc import Hashable
from typing import Any

import pandas as pd
import xarray as xr

from xeddy.core import provenance, times
from xeddy.core.kinds import Kind
from xeddy.errors import MOST_MEMBERS, InputError, listing, one_of, whole_number
from xeddy.estimation.altimetry.backend import SeaLevelBackend
from xeddy.estimation.backend import Backend, FloeEstimate, public_attributes, stored_model
from xeddy.estimation.dynamical.backend import DynamicalBackend
from xeddy.estimation.floes.backend import FloeBackend
from xeddy.estimation.priors.fourier import Shape
from xeddy.estimation.priors.prior import Prior
from xeddy.io.exchange.writing import store
from xeddy.io.files import open_stored
from xeddy.io.trajectories.reader import Trajectories

BACKENDS: dict[str, type[FloeBackend | DynamicalBackend | SeaLevelBackend]] = {
    backend.name: backend for backend in (FloeBackend, DynamicalBackend, SeaLevelBackend)
}


class Posterior:
    """The distribution of the flow, given observations. `xeddy.assimilate` and `xeddy.map_sea_level` make one.

    Fields are `u` and `v`, with `psi` from floes and `ssh` from satellite tracks, and come with the coordinate
    `spread_ratio`. From floes they are on a grid of `shape=(ny, nx)`, by default about eight cells to the shortest
    wavelength, and `estimate="filter"` gives what only the fixes up to each time say. A map has its own grid.
    """

    def __init__(self, stored: xr.Dataset, model: Backend) -> None:
        self._stored, self._backend = stored, model

    def __repr__(self) -> str:
        title, details = self._backend.describe()
        lines = [f"{self.time.size} times, {times.span(self.time)}", *details, *self.attrs["understood"].splitlines()]
        return "\n  ".join([f"<xeddy.Posterior: {title}>", *lines])

    @property
    def time(self) -> xr.DataArray:
        """The times of the estimates."""
        return self._stored["time"]

    @property
    def attrs(self) -> dict[Hashable, Any]:
        """The parameters that made it, in SI, and in `understood` the same for people."""
        return public_attributes(self._stored)

    def mean(self, shape: Shape = None, *, estimate: str = "smoother") -> xr.Dataset:
        """The mean fields, as (time, y, x). It is smoother than any real flow, and has fewer eddies."""
        one_of(estimate, "estimate", self._backend.estimates)
        return self._backend.mean(shape, estimate)

    def std(self, shape: Shape = None, *, estimate: str = "smoother") -> xr.Dataset:
        """The fields' standard deviations, as (time, y, x)."""
        one_of(estimate, "estimate", self._backend.estimates)
        ds = self._backend.std(shape, estimate)
        for variable in ds.data_vars.values():
            variable.attrs.pop("standard_name", None)
            variable.attrs["long_name"] = f"standard deviation of the {variable.attrs['long_name']}"
        return ds

    def spread_ratio(self, shape: Shape = None) -> xr.DataArray:
        """(time, y, x): the velocity's spread over the prior's. Near 1 the observations say nothing."""
        return self._backend.spread_ratio(shape)

    def sample(self, members: int = 100, *, seed: int | None = None, shape: Shape = None) -> xr.Dataset:
        """A lazy (member, time, y, x) ensemble of whole histories.

        A posterior with `dynamics` is its members. It gives the first ones whatever the seed, and no more than it has.
        """
        return self._backend.sample(
            whole_number(members, "members", minimum=1, maximum=MOST_MEMBERS), provenance.resolve_seed(seed), shape
        )

    def predict(self, trajectories: Trajectories) -> pd.DataFrame:
        """What the posterior says of floes, or of satellite tracks, that it has not seen.

        It is a reconstruction and not a forecast: the posterior knows later observations too.

        For floes a row is a step, predicted from where it starts. The columns are `id`, `start`, `end`, and in metres
        along the posterior's x and y: the observed `dx` and `dy`, `predicted_dx`, `predicted_dy`, and the standard
        deviations of their errors, `std_dx`, `std_dy`. With `dynamics`, a step that leaves the record gets NaN.

        For tracks a row is an observation, in order. The columns are `time`, `lon`, `lat`, `satellite`, and in metres
        `observed`, `predicted` and the error's `std`, with the instrument's noise. Those two are NaN off the map.
        A DataFrame keeps every row, and needs no height.
        """
        return self._backend.predict(trajectories)

    def to_zarr(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Store the posterior, for `xeddy.open_posterior`."""
        store(self._stored, path, overwrite=overwrite)

    @property
    def fixes(self) -> pd.DataFrame:
        """Where it was observed: `track` (an unbroken run of a floe or satellite), `time`, `x` and `y`."""
        return self._backend.fixes

    @property
    def covariance(self) -> pd.DataFrame:
        """Of a map of sea level: a row for each region, with its centre and its parameters in SI."""
        if not isinstance(self._backend, SeaLevelBackend):
            raise InputError("Only a map of sea level has a covariance by region. See this posterior's prior instead.")
        return self._backend.covariance

    # What only an estimate from floes has

    def _floe_estimate(self, wanted: str) -> FloeEstimate:
        if not isinstance(self._backend, FloeEstimate):
            raise InputError(
                f"A posterior of the model '{self._backend.name}' has no {wanted}. Use its mean, std or sample."
            )
        return self._backend

    @property
    def prior(self) -> Prior:
        """The prior that was given or fitted."""
        return self._floe_estimate("prior").prior

    def expected_okubo_weiss(self, shape: Shape = None) -> xr.DataArray:
        """E[OW] = OW(mean) + 4 E[psi'_xy^2 - psi'_xx psi'_yy] in s^-2, exactly, as (time, y, x)."""
        return self._floe_estimate("expected_okubo_weiss").expected_okubo_weiss(shape)

    def mean_flow(self, shape: Shape = None) -> xr.Dataset:
        """The steady large-scale `u` and `v` that is estimated beside the eddies and left out of them, as (y, x)."""
        return self._floe_estimate("mean_flow").mean_flow(shape)

    def mode(
        self, kx: int, ky: int, *, members: int = 0, seed: int | None = None, estimate: str = "smoother"
    ) -> xr.Dataset:
        """The amplitude of the stream function's wave exp(i k.x): `mean` and `std` as (time, part), and `samples`.

        `part` is "real" or "imag". The samples are those of `sample` with the same seed.
        """
        one_of(estimate, "estimate", self._backend.estimates)
        return self._floe_estimate("mode").mode(
            kx, ky, whole_number(members, "members", minimum=0, maximum=MOST_MEMBERS), seed, estimate
        )


def open_posterior(path: str | os.PathLike[str]) -> Posterior:
    """Open what `Posterior.to_zarr` stored."""
    stored = open_stored(str(path), (Kind.POSTERIOR,))
    name, version = stored_model(stored)
    if name not in BACKENDS or version > BACKENDS[name].version:
        known = [f"{backend.name} {backend.version}" for backend in BACKENDS.values()]
        raise InputError(
            f"'{path}' is a posterior of the model '{name} {version}', and this xeddy has {listing(known)}. "
            "Upgrade xeddy."
        )
    return Posterior(stored, BACKENDS[name].from_dataset(stored))

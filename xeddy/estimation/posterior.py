"""The `Posterior` that users hold. It checks their arguments, and forwards each call to the backend of its method."""

import os
from collections.abc import Hashable
from typing import Any

import pandas as pd
import xarray as xr

from xeddy.core import provenance, times
from xeddy.core.kinds import Kind
from xeddy.errors import MOST_MEMBERS, InputError, one_of, quote_names, whole_number
from xeddy.estimation.altimetry.backend import SeaLevelBackend
from xeddy.estimation.backend import Backend, FloeEstimate, public_attributes, stored_model
from xeddy.estimation.dynamical.backend import DynamicalBackend
from xeddy.estimation.floes.backend import FloeBackend
from xeddy.estimation.priors.fourier import Shape
from xeddy.estimation.priors.prior import Prior
from xeddy.io.exchange.writing import write_new_store
from xeddy.io.files import open_stored
from xeddy.io.trajectories.reader import TrajectoryInput

# Each backend, by the name of its model in a store.
BACKENDS: dict[str, type[FloeBackend | DynamicalBackend | SeaLevelBackend]] = {
    backend.name: backend for backend in (FloeBackend, DynamicalBackend, SeaLevelBackend)
}


class Posterior:
    """Hold the distribution of the flow, given some observations.

    Get one from `xeddy.assimilate`, `xeddy.map_sea_level` or `xeddy.open_posterior`. There are three kinds:

    - *From floes*, by `assimilate`. It is Gaussian, and gives any number of members. Its fields are the velocities `u`
      and `v` in m/s and the stream function `psi` in m2/s, on a grid of any `shape`. `u` and `v` are along the grid's x
      and y.
    - *From floes with QG dynamics*, by `assimilate` with `dynamics`. It has the same fields, and is a fixed set of
      members. Its statistics are those of the members.
    - *A map of sea level*, by `map_sea_level`. It is Gaussian, and gives any number of members. Its fields are `ssh` in
      metres and the geostrophic `u` and `v` in m/s, on the map's own grid. They are lazy.

    Fields that change in time come with the coordinate `spread_ratio`, which says how much the observations told.

    Parameters
    ----------
    stored : xarray.Dataset
        The estimate, in the form that `to_zarr` writes. The functions above supply it.
    model : object
        What computes the results of this kind of posterior. The functions above supply it.

    See Also
    --------
    assimilate : Estimate the flow under ice floes or drifters.
    map_sea_level : Estimate sea level from along-track altimetry.

    Examples
    --------
    An ensemble from the posterior is the input for finding eddies.

    >>> import xeddy
    >>> floes = xeddy.tutorial.floes(count=20, days=6)
    >>> posterior = xeddy.assimilate(floes, shortest_wavelength="80 km", smoothness=1)
    >>> ensemble = posterior.sample(members=10, seed=0, shape=(32, 32))
    >>> list(ensemble.data_vars), dict(ensemble.u.sizes)
    (['u', 'v', 'psi'], {'member': 10, 'time': 7, 'y': 32, 'x': 32})
    """

    def __init__(self, stored: xr.Dataset, model: Backend) -> None:
        self._stored = stored
        self._backend = model

    def __repr__(self) -> str:
        title, details = self._backend.describe()
        lines = [
            f"{self.time.size} times, {times.describe_span(self.time)}",
            *details,
            *self.attrs["understood"].splitlines(),
        ]
        return "\n  ".join([f"<xeddy.Posterior: {title}>", *lines])

    @property
    def time(self) -> xr.DataArray:
        """The times of the estimates. They are dates, or day numbers if the trajectories had no dates."""
        return self._stored["time"]

    @property
    def attrs(self) -> dict[Hashable, Any]:
        """The given and fitted parameters that made the posterior, in SI.

        `understood` says the same in sentences. For floes that the wind moves, `wind_factor` is their speed over the
        wind's, and `turning_angle` is how far they move to its left, in degrees.
        """
        return public_attributes(self._stored)

    def mean(self, shape: Shape = None, *, estimate: str = "smoother") -> xr.Dataset:
        """Compute the mean fields, which are the best single estimate.

        The mean is smoother than any real flow, and has fewer eddies. To find eddies, use `sample`.

        Parameters
        ----------
        shape : (int, int), optional
            For floes, the grid's (ny, nx). The default has about eight cells to the shortest wavelength. A map of sea
            level has its own grid, and takes none.
        estimate : {"smoother", "filter"}, default "smoother"
            "smoother" uses all the observations. For floes, "filter" uses only those up to each time.

        Returns
        -------
        xarray.Dataset
            `u` and `v` in m/s on (time, y, x), with `psi` in m2/s for floes, or `ssh` in metres for a map of sea level.
            For floes they leave out the `mean_flow`. For a map they are lazy.

        See Also
        --------
        Posterior.std : The uncertainty of these fields.
        Posterior.sample : Realistic fields around this mean.

        Examples
        --------
        Twenty floes in a simulated ocean tell most of its flow.

        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> truth = prior.simulate("6 days", seed=0)
        >>> fixes = xeddy.Floes.random(20, seed=0).drift(truth, seed=0)
        >>> posterior = xeddy.assimilate(fixes, prior, noise="0.1 km/day")
        >>> error = posterior.mean().u - truth.u
        >>> round(float(error.std() / truth.u.std()), 1)
        0.3
        """
        one_of(estimate, "estimate", self._backend.estimates)
        return self._backend.mean(shape, estimate)

    def std(self, shape: Shape = None, *, estimate: str = "smoother") -> xr.Dataset:
        """Compute the standard deviation of each field.

        It has no sampling error, except with QG dynamics, where it is that of the members.

        Parameters
        ----------
        shape : (int, int), optional
            For floes, the grid's (ny, nx). The default has about eight cells to the shortest wavelength. A map of sea
            level has its own grid, and takes none.
        estimate : {"smoother", "filter"}, default "smoother"
            "smoother" uses all the observations. For floes, "filter" uses only those up to each time.

        Returns
        -------
        xarray.Dataset
            The standard deviations of the fields of `mean`, with the same names and units, on (time, y, x). For a map
            of sea level they are lazy.

        See Also
        --------
        Posterior.spread_ratio : The velocity's standard deviation as a share of the prior's.

        Examples
        --------
        In a simulated ocean, the 90% intervals hold the truth about nine times in ten.

        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> truth = prior.simulate("6 days", seed=0)
        >>> fixes = xeddy.Floes.random(20, seed=0).drift(truth, seed=0)
        >>> posterior = xeddy.assimilate(fixes, prior, noise="0.1 km/day")
        >>> is_covered = abs(posterior.mean().u - truth.u) < 1.645 * posterior.std().u
        >>> round(float(is_covered.mean()), 1)
        0.9
        """
        one_of(estimate, "estimate", self._backend.estimates)
        ds = self._backend.std(shape, estimate)
        for variable in ds.data_vars.values():
            variable.attrs.pop("standard_name", None)
            variable.attrs["long_name"] = f"standard deviation of the {variable.attrs['long_name']}"
        return ds

    def spread_ratio(self, shape: Shape = None) -> xr.DataArray:
        """Compute the velocity's standard deviation as a share of the prior's.

        Near 0 the flow is well observed. Above 0.9 the observations say almost nothing, and the eddies are the prior's.

        Parameters
        ----------
        shape : (int, int), optional
            For floes, the grid's (ny, nx). The default has about eight cells to the shortest wavelength. A map of sea
            level has its own grid, and takes none.

        Returns
        -------
        xarray.DataArray
            The ratio on (time, y, x), which has no unit. For a map of sea level it is lazy and approximate, and is a
            little high.

        See Also
        --------
        Posterior.fixes : Where the observations are.

        Examples
        --------
        The flow is well known among the floes, and hardly at all far from them.

        >>> import xeddy
        >>> floes = xeddy.tutorial.floes(count=20, days=6)
        >>> posterior = xeddy.assimilate(floes, shortest_wavelength="80 km", smoothness=1)
        >>> ratio = posterior.spread_ratio()
        >>> round(float(ratio.min()), 1), round(float(ratio.max()), 1)
        (0.2, 0.9)
        """
        return self._backend.spread_ratio(shape)

    def sample(self, members: int = 100, *, seed: int | None = None, shape: Shape = None) -> xr.Dataset:
        """Draw an ensemble of whole histories of the flow, each of which fits the observations.

        A posterior with QG dynamics draws nothing new. It gives its first members, whatever the seed.

        Parameters
        ----------
        members : int, default 100
            How many histories to give, up to 10,000. With QG dynamics, no more than the posterior has.
        seed : int, optional
            The seed of the random numbers. With one seed, a member is the same however many are drawn. By default a
            fresh one is drawn. The attribute `seed` records it.
        shape : (int, int), optional
            For floes, the grid's (ny, nx). The default has about eight cells to the shortest wavelength. A map of sea
            level has its own grid, and takes none.

        Returns
        -------
        xarray.Dataset
            A lazy ensemble of the fields of `mean`, in float32, on (member, time, y, x).

        Raises
        ------
        InputError
            If a posterior with QG dynamics has fewer members than `members`.

        See Also
        --------
        Posterior.mean : The mean of all possible members.

        Examples
        --------
        The members scatter as `std` says.

        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> truth = prior.simulate("6 days", seed=0)
        >>> fixes = xeddy.Floes.random(20, seed=0).drift(truth, seed=0)
        >>> posterior = xeddy.assimilate(fixes, prior, noise="0.1 km/day")
        >>> ensemble = posterior.sample(members=100, seed=0)
        >>> round(float((ensemble.u.std("member") / posterior.std().u).mean()), 1)
        1.0
        """
        members = whole_number(members, "members", minimum=1, maximum=MOST_MEMBERS)
        return self._backend.sample(members, provenance.resolve_seed(seed), shape)

    def predict(self, trajectories: TrajectoryInput) -> pd.DataFrame:
        """Predict observations that the posterior has not seen: other floes, or other along-track sea level.

        It is a reconstruction and not a forecast, since the posterior knows later observations too.

        Parameters
        ----------
        trajectories : xarray.Dataset, pandas.DataFrame or path
            For floes, what `open_trajectories` returns or reads. For a map of sea level, what `open_along_track`
            returns or reads. A DataFrame of along-track points keeps every row, and needs no height.

        Returns
        -------
        pandas.DataFrame
            For floes, a row for each displacement between two measured positions, predicted from where it starts.
            The columns are `id`, `start` and `end`, and then in metres along the posterior's x and y: the observed
            `dx` and `dy`, `predicted_dx` and `predicted_dy`, and the standard deviations of their errors, `std_dx` and
            `std_dy`. With QG dynamics, a displacement that leaves the posterior's times gets NaN.

            For a map of sea level, a row for each observation, in order. The columns are `time`, `lon`, `lat` and
            `satellite`, and then in metres: `observed`, `predicted`, and the error's `std`, which includes the
            instrument's noise. `predicted` and `std` are NaN off the map.

        See Also
        --------
        cross_validate : Withhold each part of the observations in turn, and predict it.

        Examples
        --------
        The errors for other floes in the same simulated ocean are about a third of their daily displacements.

        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> truth = prior.simulate("6 days", seed=0)
        >>> fixes = xeddy.Floes.random(20, seed=0).drift(truth, seed=0)
        >>> posterior = xeddy.assimilate(fixes, prior, noise="0.1 km/day")
        >>> steps = posterior.predict(xeddy.Floes.random(20, seed=1).drift(truth, seed=1))
        >>> round(float((steps.predicted_dx - steps.dx).std() / steps.dx.std()), 1)
        0.3
        """
        return self._backend.predict(trajectories)

    def to_zarr(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the posterior to a Zarr store.

        The store holds what is needed to give every result again, and no gridded ensemble.

        Parameters
        ----------
        path : str or path-like
            The store to make.
        overwrite : bool, default False
            Whether to replace a Zarr store at `path`. Nothing else is ever replaced.

        Raises
        ------
        InputError
            If something that may not be replaced is at `path`.

        See Also
        --------
        open_posterior : Open the store.

        Examples
        --------
        >>> import tempfile
        >>> import xeddy
        >>> floes = xeddy.tutorial.floes(count=20, days=6)
        >>> posterior = xeddy.assimilate(floes, shortest_wavelength="80 km", smoothness=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     posterior.to_zarr(f"{folder}/posterior.zarr")
        ...     xeddy.open_posterior(f"{folder}/posterior.zarr").mean().equals(posterior.mean())
        True
        """
        write_new_store(self._stored, path, overwrite=overwrite)

    @property
    def fixes(self) -> pd.DataFrame:
        """A table of the observations that were used, with their `time`, `x`, `y` and `track`.

        `track` numbers each unbroken run of one floe or satellite. For floes, `x` and `y` are in metres on the
        posterior's plane. For a map of sea level they are in degrees, `lon` and `lat` are there too, and a row is an
        average along a pass.
        """
        return self._backend.fixes

    @property
    def covariance(self) -> pd.DataFrame:
        """A table of the covariance that a map of sea level used, with a row for each region.

        The columns are the `lon` and `lat` of the region's centre, and in SI the parameters that `map_sea_level`
        takes, such as `eddy_std` and `length_scale`. A posterior from floes has a `prior` instead, and raises
        `InputError`.
        """
        if not isinstance(self._backend, SeaLevelBackend):
            raise InputError("Only a map of sea level has a covariance by region. See this posterior's prior instead.")
        return self._backend.covariance

    def _floe_estimate(self, wanted: str) -> FloeEstimate:
        """Return the backend if it is an estimate from floes, and otherwise refuse the method named `wanted`."""
        if not isinstance(self._backend, FloeEstimate):
            raise InputError(
                f"A posterior of the model '{self._backend.name}' has no {wanted}. Use its mean, std or sample."
            )
        return self._backend

    @property
    def prior(self) -> Prior:
        """The `Prior` that `assimilate` was given, or that it fitted.

        A map of sea level has a `covariance` instead, and raises `InputError`.
        """
        return self._floe_estimate("prior").prior

    def expected_okubo_weiss(self, shape: Shape = None) -> xr.DataArray:
        """Compute the mean of the Okubo-Weiss parameter over the posterior of floes, without drawing members.

        With psi' the stream function less its mean, it is exactly::

            E[OW] = OW(mean) + 4 E[psi'_xy^2 - psi'_xx psi'_yy]

        With QG dynamics, the mean is over the posterior's members.

        Parameters
        ----------
        shape : (int, int), optional
            The grid's (ny, nx). The default has about eight cells to the shortest wavelength.

        Returns
        -------
        xarray.DataArray
            The expected Okubo-Weiss parameter in 1/s2, on (time, y, x). It is negative where rotation beats strain.

        Raises
        ------
        InputError
            If the posterior is a map of sea level.

        See Also
        --------
        Posterior.sample : Members, whose own eddies show the uncertainty.

        Examples
        --------
        It stays close to the parameter of the mean field, so it shows little of the uncertainty.

        >>> import xarray as xr
        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> truth = prior.simulate("6 days", seed=0)
        >>> fixes = xeddy.Floes.random(20, seed=0).drift(truth, seed=0)
        >>> posterior = xeddy.assimilate(fixes, prior, noise="0.1 km/day")
        >>> round(float(xr.corr(posterior.expected_okubo_weiss(), posterior.mean().eddy.okubo_weiss())), 1)
        1.0
        """
        return self._floe_estimate("expected_okubo_weiss").expected_okubo_weiss(shape)

    def mean_flow(self, shape: Shape = None) -> xr.Dataset:
        """Compute the steady large-scale flow that is estimated from floes beside the eddies.

        The fields of `mean` and `sample` leave it out. It is uniform if `assimilate` was given a prior, as it always
        is with QG dynamics.

        Parameters
        ----------
        shape : (int, int), optional
            The grid's (ny, nx). The default has about eight cells to the shortest wavelength.

        Returns
        -------
        xarray.Dataset
            The posterior mean of its `u` and `v`, in m/s, on (y, x).

        Raises
        ------
        InputError
            If the posterior is a map of sea level.

        See Also
        --------
        Posterior.mean : The rest of the current.

        Examples
        --------
        A uniform current of 2 cm/s is added to the floes' motion here, and is found again.

        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> fixes = xeddy.Floes.random(20, seed=0).drift(prior.simulate("6 days", seed=0), seed=0)
        >>> fixes["x_m"] += 0.02 * (fixes.time - fixes.time.min()).dt.total_seconds()
        >>> posterior = xeddy.assimilate(fixes, prior, noise="0.1 km/day")
        >>> round(float(posterior.mean_flow().u.mean()), 2)
        0.02
        """
        return self._floe_estimate("mean_flow").mean_flow(shape)

    def mode(
        self, kx: int, ky: int, *, members: int = 0, seed: int | None = None, estimate: str = "smoother"
    ) -> xr.Dataset:
        """Give the history of one Fourier mode of a posterior of floes.

        This is the complex amplitude of the stream function's wave exp(i k.x).

        Parameters
        ----------
        kx, ky : int
            The number of waves across the prior's box, along x and along y. Either may be negative.
        members : int, default 0
            How many members to give too. They are those of `sample` with the same seed, whatever `estimate` is.
        seed : int, optional
            The seed of those members. With QG dynamics it changes nothing.
        estimate : {"smoother", "filter"}, default "smoother"
            "smoother" uses all the observations for the mean and the standard deviation, and "filter" only those up to
            each time.

        Returns
        -------
        xarray.Dataset
            `mean` and `std` on (time, part), and with `members` also `samples` on (member, time, part). All are in
            m2/s, and `part` is "real" or "imag".

        Raises
        ------
        InputError
            If the prior has no such mode, or if the posterior is a map of sea level.

        See Also
        --------
        Prior : The modes and their equations.

        Examples
        --------
        At the first time the filter knows only the prior, and the smoother has under half of its spread.

        >>> import xeddy
        >>> prior = xeddy.calibrate(xeddy.tutorial.ensemble(members=2, days=60, size=32), max_wavenumber=4)
        >>> truth = prior.simulate("6 days", seed=0)
        >>> fixes = xeddy.Floes.random(20, seed=0).drift(truth, seed=0)
        >>> posterior = xeddy.assimilate(fixes, prior, noise="0.1 km/day")
        >>> smoothed = posterior.mode(2, 1)["std"].isel(time=0)
        >>> filtered = posterior.mode(2, 1, estimate="filter")["std"].isel(time=0)
        >>> bool((smoothed < filtered / 2).all())
        True
        """
        one_of(estimate, "estimate", self._backend.estimates)
        backend = self._floe_estimate("mode")
        members = whole_number(members, "members", minimum=0, maximum=MOST_MEMBERS)
        return backend.mode(kx, ky, members, seed, estimate)


def open_posterior(path: str | os.PathLike[str]) -> Posterior:
    """Open a stored posterior of any kind.

    Parameters
    ----------
    path : str or path-like
        A store that `Posterior.to_zarr` wrote, such as the `posterior.zarr` of `xeddy assimilate` or `xeddy map`.

    Returns
    -------
    Posterior
        The posterior. With the same seed, it gives the same members as the one that was stored.

    Raises
    ------
    InputError
        If the store holds something else, or needs a later xeddy.

    See Also
    --------
    open_prior : Open only the prior of a posterior of floes.

    Examples
    --------
    >>> import tempfile
    >>> import xeddy
    >>> posterior = xeddy.map_sea_level(xeddy.tutorial.along_track(days=6), resolution=0.5, mask=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     posterior.to_zarr(f"{folder}/posterior.zarr")
    ...     xeddy.open_posterior(f"{folder}/posterior.zarr").covariance.equals(posterior.covariance)
    True
    """
    stored = open_stored(str(path), (Kind.POSTERIOR,))
    name, version = stored_model(stored)
    if name not in BACKENDS or version > BACKENDS[name].version:
        known = [f"{backend.name} {backend.version}" for backend in BACKENDS.values()]
        raise InputError(
            f"'{path}' is a posterior of the model '{name} {version}', and this xeddy has {quote_names(known)}. "
            "Upgrade xeddy."
        )
    return Posterior(stored, BACKENDS[name].from_dataset(stored))

"""Makes fields from a stored posterior of the prior's modes, whether the linear smoother or the QG smoother made it.

The argument `estimate` is "smoother", which has used all the floes' positions (their fixes), or "filter", which has
used only those up to each time. `shape` is the (ny, nx) of the result's grid, or None for one that resolves the modes.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, cf, provenance
from xeddy.core.grid_coordinates import SPREAD_RATIO_ATTRS
from xeddy.core.kinds import Kind
from xeddy.core.units import DAY
from xeddy.errors import InputError
from xeddy.estimation.backend import public_attributes
from xeddy.estimation.floes.smoothing import ESTIMATES
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.fourier import SECOND_MOMENTS, Shape
from xeddy.estimation.priors.prior import (
    FIELDS,
    Prior,
    as_complex,
    as_real_and_imag,
    field_coordinates,
    field_from_amplitudes,
    field_variable,
    highest_wavenumbers,
)

_FIELD_DIMS = ("time", "y", "x")


class _ModesOnGrid(NamedTuple):
    """A prior's modes and the grid on which their fields are wanted. Dask's tasks share one copy of it."""

    prior: Prior
    x: np.ndarray
    y: np.ndarray


class ModeFields(ABC):
    """The base of the backends that estimate a prior's Fourier modes. `Posterior` documents the public methods.

    `stored` has the fixes and, for each estimate, the modes' `amplitude_mean` and `amplitude_std`. It also has
    `moment_spectrum`, the Fourier coefficients of the fields that `_second_moment` returns. A subclass supplies the
    members, and builds its results with `result_grid`, `ensemble_from` and `as_dataset`.
    """

    estimates = ESTIMATES

    def __init__(self, stored: xr.Dataset, prior: Prior) -> None:
        self.stored = stored
        self.prior = prior

    @abstractmethod
    def mode_samples(self, index: int, members: int, seed: int | None) -> tuple[np.ndarray, int]:
        """Return the (member, time) complex amplitudes of the mode at `index`, and the seed that gave them."""

    @property
    def fixes(self) -> pd.DataFrame:
        """The `track`, `time`, `x` and `y` of each fix that was used."""
        stored = self.stored
        first_time = stored["time"].values[0]
        seconds = stored["fix_t"].values
        has_dates = stored["time"].dtype.kind == "M"
        elapsed = pd.to_timedelta(seconds, "s") if has_dates else seconds / DAY
        return pd.DataFrame(
            {
                "track": stored["fix_track"].values,
                "time": first_time + elapsed,
                "x": stored["fix_x"].values,
                "y": stored["fix_y"].values,
            }
        )

    def mean(self, shape: Shape, estimate: str) -> xr.Dataset:
        """Return the fields of the mean amplitudes."""
        coords, x, y = self.result_grid(shape, estimate)
        amplitudes = self._mean_amplitudes(estimate)
        fields = {name: field_from_amplitudes(self.prior, amplitudes, name, x, y) for name in FIELDS}
        return self.as_dataset(fields, coords, estimate=estimate)

    def std(self, shape: Shape, estimate: str) -> xr.Dataset:
        """Return the fields' standard deviations, from the stored spectra of their variances."""
        coords, x, y = self.result_grid(shape, estimate)
        fields = {name: np.sqrt(np.maximum(self._second_moment(name, x, y, estimate), 0)) for name in FIELDS}
        return self.as_dataset(fields, coords, estimate=estimate)

    def spread_ratio(self, shape: Shape) -> xr.DataArray:
        """Return the smoother's standard deviation of the velocity, over the prior's."""
        coords, _, _ = self.result_grid(shape)
        ratio = coords.pop("spread_ratio")
        return xr.DataArray(ratio, coords, name="spread_ratio")

    def expected_okubo_weiss(self, shape: Shape) -> xr.DataArray:
        """Return the Okubo-Weiss parameter of the mean stream function, plus what the fluctuations add on average."""
        coords, x, y = self.result_grid(shape)
        factors = fourier.derivative_factors(self.prior.kx, self.prior.ky, self.prior.domain.lengths)
        # These factors take psi to its derivatives, since v = dpsi/dx and u = -dpsi/dy.
        d_dx = factors["v"]
        d_dy = -factors["u"]
        amplitudes = self._mean_amplitudes()
        psi_xx = field_from_amplitudes(self.prior, amplitudes * d_dx**2, "psi", x, y)
        psi_xy = field_from_amplitudes(self.prior, amplitudes * (d_dx * d_dy), "psi", x, y)
        psi_yy = field_from_amplitudes(self.prior, amplitudes * d_dy**2, "psi", x, y)
        expected = 4 * (psi_xy**2 - psi_xx * psi_yy) + self._second_moment("okubo_weiss", x, y)
        attrs = provenance.attributes(long_name="expected Okubo-Weiss parameter", units="s-2")
        return xr.DataArray(expected, coords, _FIELD_DIMS, "expected_okubo_weiss", attrs)

    def mode(self, kx: int, ky: int, members: int, seed: int | None, estimate: str) -> xr.Dataset:
        """Return the history of one mode's amplitude: its `mean` and `std`, and `samples` if `members` is above 0."""
        index, is_conjugate = self._find_mode(kx, ky)
        sign_of_part = np.array([1, -1 if is_conjugate else 1])
        stored_mode = self.stored.isel(estimate=ESTIMATES.index(estimate), mode=index)
        attrs = {"units": "m2 s-1"}
        variables = {
            "mean": xr.Variable(("time", "part"), stored_mode["amplitude_mean"].values * sign_of_part, attrs),
            "std": xr.Variable(("time", "part"), stored_mode["amplitude_std"].values, attrs),
        }
        if members > 0:
            samples, seed = self.mode_samples(index, members, seed)
            variables["samples"] = xr.Variable(
                ("member", "time", "part"), as_real_and_imag(samples) * sign_of_part, attrs
            )
        coords = {"time": self.stored["time"].variable, "part": np.array(["real", "imag"], object)}
        return xr.Dataset(variables, coords, provenance.attributes(kx=kx, ky=ky, seed=seed, estimate=estimate))

    def _find_mode(self, kx: int, ky: int) -> tuple[int, bool]:
        """Return the index of the mode (`kx`, `ky`), and whether the prior holds its conjugate (-kx, -ky) there."""
        for sign in (1, -1):
            matches = np.flatnonzero((self.prior.kx == sign * kx) & (self.prior.ky == sign * ky))
            if matches.size:
                return int(matches[0]), sign < 0
        raise InputError(
            f"There is no mode ({kx}, {ky}). Choose one other than (0, 0) within {highest_wavenumbers(self.prior)}."
        )

    def _mean_amplitudes(self, estimate: str = "smoother") -> np.ndarray:
        """Return the (time, mode) complex means of the amplitudes."""
        return as_complex(self.stored["amplitude_mean"].values[ESTIMATES.index(estimate)])

    def _second_moment(self, name: str, x: np.ndarray, y: np.ndarray, estimate: str = "smoother") -> np.ndarray:
        """Return a (time, y, x) field of what the fluctuations about the mean contribute.

        For "u", "v" or "psi" that is the variance. For "okubo_weiss" it is what they add to that parameter's mean.
        """
        spectra = self.stored["moment_spectrum"].variable
        spectrum = spectra.isel(estimate=ESTIMATES.index(estimate), moment=SECOND_MOMENTS.index(name)).values
        return fourier.synthesize(as_complex(spectrum), self.prior.domain.lengths, x, y)

    def result_grid(
        self, shape: Shape, estimate: str = "smoother"
    ) -> tuple[dict[str, xr.Variable], np.ndarray, np.ndarray]:
        """Return the coordinates of a result, the values of its x, and the values of its y.

        The coordinates include `spread_ratio`, which is computed here: the velocity's spread over the prior's.
        """
        coords = field_coordinates(self.prior, shape)
        x, y = coords["x"].values, coords["y"].values
        variance = self._second_moment("u", x, y, estimate) + self._second_moment("v", x, y, estimate)
        ratio = np.sqrt(np.maximum(variance, 0)) / self.prior.speed
        spread_ratio = xr.Variable(_FIELD_DIMS, ratio.astype(np.float32), SPREAD_RATIO_ATTRS)
        return {"time": self.stored["time"].variable, **coords, "spread_ratio": spread_ratio}, x, y

    def ensemble_from(self, amplitudes: da.Array, coords: Mapping[str, xr.Variable], seed: int) -> xr.Dataset:
        """Return the lazy (member, time, y, x) fields of the members' amplitudes.

        `amplitudes` declares the shape and the chunks of the fields, but each of its blocks is (member, time, mode).
        That lets dask take the fields' shape from it, while only the far smaller amplitudes pass between tasks.
        """
        modes_on_grid = blocks.as_graph_node(_ModesOnGrid(self.prior, coords["x"].values, coords["y"].values))
        fields = {}
        for name in FIELDS:
            per_block = blocks.apply_per_block(_field_block, [amplitudes], modes_on_grid, name)
            fields[name] = blocks.field_from_results(per_block, index=0, dtype=np.float32)
        members = len(amplitudes)
        coords = {"member": xr.Variable("member", np.arange(members)), **coords}
        return self.as_dataset(fields, coords, members=members, seed=seed)

    def as_dataset(
        self, fields: Mapping[str, np.ndarray | da.Array], coords: Mapping[str, xr.Variable], **parameters: object
    ) -> xr.Dataset:
        """Return the fields as a Dataset that has the posterior's attributes, and `parameters` as further ones."""
        variables = {name: field_variable(self.prior, name, values) for name, values in fields.items()}
        attrs = provenance.attributes(public_attributes(self.stored), Kind.ENSEMBLE, **parameters)
        return cf.with_cf_metadata(xr.Dataset(variables, coords, attrs))


def _field_block(amplitudes: np.ndarray, modes: _ModesOnGrid, name: str) -> tuple[np.ndarray]:
    """Return the (member, time, y, x) field `name` of one block of amplitudes, as a tuple of one."""
    return (field_from_amplitudes(modes.prior, amplitudes, name, modes.x, modes.y, np.float32),)

"""Fields from a stored estimate of the prior's modes, whichever smoother made it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, cf, provenance
from xeddy.core.grid import SPREAD_RATIO_ATTRS
from xeddy.core.kinds import Kind
from xeddy.core.units import DAY
from xeddy.errors import InputError
from xeddy.estimation.backend import public_attributes
from xeddy.estimation.floes.smoothing import ESTIMATES
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.fourier import SECOND_MOMENTS, Shape
from xeddy.estimation.priors.prior import (
    Prior,
    as_complex,
    as_parts,
    field_coordinates,
    field_from_amplitudes,
    highest_wavenumbers,
)

FIELDS = ("u", "v", "psi")

_MAP = ("time", "y", "x")


class _Canvas(NamedTuple):
    """What turns amplitudes into fields."""

    prior: Prior
    x: np.ndarray
    y: np.ndarray


class ModeFields(ABC):
    """`stored` has `amplitude_mean`, `amplitude_std`, `moment_spectrum` and the fixes. `Posterior` has the docs."""

    estimates = ESTIMATES

    def __init__(self, stored: xr.Dataset, prior: Prior) -> None:
        self._stored, self.prior = stored, prior

    @abstractmethod
    def _mode_samples(self, index: int, members: int, seed: int | None) -> tuple[np.ndarray, int]:
        """One mode's (member, time) amplitudes, and the seed that gave them."""

    @property
    def fixes(self) -> pd.DataFrame:
        fixes = {name: self._stored[f"fix_{name}"].values for name in ("track", "t", "x", "y")}
        clock = self._stored["time"].values
        elapsed = pd.to_timedelta(fixes["t"], "s") if clock.dtype.kind == "M" else fixes["t"] / DAY
        return pd.DataFrame({"track": fixes["track"], "time": clock[0] + elapsed, "x": fixes["x"], "y": fixes["y"]})

    def mean(self, shape: Shape, estimate: str) -> xr.Dataset:
        coords, x, y = self._grid(shape, estimate)
        fields = {name: field_from_amplitudes(self.prior, self._amplitudes(estimate), name, x, y) for name in FIELDS}
        return self._dataset(fields, coords, estimate=estimate)

    def std(self, shape: Shape, estimate: str) -> xr.Dataset:
        coords, x, y = self._grid(shape, estimate)
        fields = {name: np.sqrt(np.maximum(self._moment(name, x, y, estimate), 0)) for name in FIELDS}
        return self._dataset(fields, coords, estimate=estimate)

    def spread_ratio(self, shape: Shape) -> xr.DataArray:
        coords = self._grid(shape)[0]
        return xr.DataArray(coords.pop("spread_ratio"), coords, name="spread_ratio")

    def expected_okubo_weiss(self, shape: Shape) -> xr.DataArray:
        coords, x, y = self._grid(shape)
        factors = fourier.derivative_factors(self.prior.kx, self.prior.ky, self.prior.domain.lengths)
        ddx, ddy = factors["v"], -factors["u"]
        xx, xy, yy = (
            field_from_amplitudes(self.prior, self._amplitudes() * twice, "psi", x, y)
            for twice in (ddx**2, ddx * ddy, ddy**2)
        )
        expected = 4 * (xy**2 - xx * yy) + self._moment("okubo_weiss", x, y)
        attrs = provenance.attributes(long_name="expected Okubo-Weiss parameter", units="s-2")
        return xr.DataArray(expected, coords, _MAP, "expected_okubo_weiss", attrs)

    def mode(self, kx: int, ky: int, members: int, seed: int | None, estimate: str) -> xr.Dataset:
        index, is_conjugate = self._find_mode(kx, ky)
        signs = np.array([1, -1 if is_conjugate else 1])
        own, attrs = self._stored.isel(estimate=ESTIMATES.index(estimate), mode=index), {"units": "m2 s-1"}
        variables = {
            "mean": xr.Variable(("time", "part"), own["amplitude_mean"].values * signs, attrs),
            "std": xr.Variable(("time", "part"), own["amplitude_std"].values, attrs),
        }
        if members > 0:
            drawn, seed = self._mode_samples(index, members, seed)
            variables["samples"] = xr.Variable(("member", "time", "part"), as_parts(drawn) * signs, attrs)
        coords = {"time": self._stored["time"].variable, "part": np.array(["real", "imag"], object)}
        return xr.Dataset(variables, coords, provenance.attributes(kx=kx, ky=ky, seed=seed, estimate=estimate))

    def _find_mode(self, kx: int, ky: int) -> tuple[int, bool]:
        """Its index, and whether it is the conjugate of the mode that is stored there."""
        for sign in (1, -1):
            matches = np.flatnonzero((self.prior.kx == sign * kx) & (self.prior.ky == sign * ky))
            if matches.size:
                return int(matches[0]), sign < 0
        raise InputError(
            f"There is no mode ({kx}, {ky}). Choose one other than (0, 0) within {highest_wavenumbers(self.prior)}."
        )

    def _amplitudes(self, estimate: str = "smoother") -> np.ndarray:
        return as_complex(self._stored["amplitude_mean"].values[ESTIMATES.index(estimate)])

    def _moment(self, name: str, x: np.ndarray, y: np.ndarray, estimate: str = "smoother") -> np.ndarray:
        spectra = self._stored["moment_spectrum"].variable
        spectrum = spectra.isel(estimate=ESTIMATES.index(estimate), moment=SECOND_MOMENTS.index(name)).values
        return fourier.synthesize(as_complex(spectrum), self.prior.domain.lengths, x, y)

    def _grid(self, shape: Shape, estimate: str = "smoother") -> tuple[dict[str, xr.Variable], np.ndarray, np.ndarray]:
        """A result's coordinates, `spread_ratio` among them, and its x and y."""
        coords = field_coordinates(self.prior, shape)
        x, y = coords["x"].values, coords["y"].values
        variance = np.maximum(self._moment("u", x, y, estimate) + self._moment("v", x, y, estimate), 0)
        ratio = xr.Variable(_MAP, (np.sqrt(variance) / self.prior.speed).astype(np.float32), SPREAD_RATIO_ATTRS)
        return {"time": self._stored["time"].variable, **coords, "spread_ratio": ratio}, x, y

    def _ensemble(self, amplitudes: da.Array, coords: Mapping[str, xr.Variable], seed: int) -> xr.Dataset:
        """`amplitudes` has the shape and chunks of the fields, but each of its blocks is (member, time, mode)."""
        canvas, members = blocks.share(_Canvas(self.prior, coords["x"].values, coords["y"].values)), len(amplitudes)
        fields = {
            field: blocks.field_from(blocks.apply_per_block(_field_block, [amplitudes], canvas, field), 0, np.float32)
            for field in FIELDS
        }
        coords = {"member": xr.Variable("member", np.arange(members)), **coords}
        return self._dataset(fields, coords, members=members, seed=seed)

    def _dataset(
        self, fields: Mapping[str, np.ndarray | da.Array], coords: Mapping[str, xr.Variable], **parameters: object
    ) -> xr.Dataset:
        variables: dict[Hashable, xr.Variable] = {
            name: xr.Variable(blocks.DIMS[-data.ndim :], data, self.prior.domain.field_attributes(name))
            for name, data in fields.items()
        }
        attrs = provenance.attributes(public_attributes(self._stored), Kind.ENSEMBLE, **parameters)
        return cf.described(xr.Dataset(variables, coords, attrs))


def _field_block(amplitudes: np.ndarray, canvas: _Canvas, name: str) -> tuple[np.ndarray]:
    return (field_from_amplitudes(canvas.prior, amplitudes, name, canvas.x, canvas.y, np.float32),)

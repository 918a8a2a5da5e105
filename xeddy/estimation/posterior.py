"""What the floes say of the ocean."""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, progress, provenance, times
from xeddy.core.grid import SPREAD_RATIO_ATTRS
from xeddy.errors import InputError, one_of, whole_number
from xeddy.estimation.floes import forcing
from xeddy.estimation.floes.model import MEMBERS_PER_BATCH, FloeModel
from xeddy.estimation.gaussian.smoother import smooth_covariances, smooth_means
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.fourier import SECOND_MOMENTS, Shape
from xeddy.estimation.priors.prior import Prior, as_complex, as_parts
from xeddy.io.exchange.writing import store
from xeddy.io.files import open_stored
from xeddy.io.trajectories.reader import Trajectories, as_frame, open_trajectories

ESTIMATES = ("smoother", "filter")

_FIELDS = ("u", "v", "psi")
_MAP = ("time", "y", "x")


class _Canvas(NamedTuple):
    prior: Prior
    mean: np.ndarray
    x: np.ndarray
    y: np.ndarray


class Posterior:
    """The distribution of the current, given the floes. `xeddy.assimilate` makes one.

    Fields are on a grid of `shape=(ny, nx)`, by default about eight cells to the shortest wavelength, and
    come with the coordinate `spread_ratio`. `estimate="filter"` gives what only the fixes up to each time say.
    """

    def __init__(self, stored: xr.Dataset, model: FloeModel) -> None:
        self._stored, self._model = stored, model

    @property
    def prior(self) -> Prior:
        return self._model.system.prior

    @property
    def time(self) -> xr.DataArray:
        """The times of the estimates."""
        return self._stored["time"]

    @property
    def attrs(self) -> dict[Any, Any]:
        """The parameters that made it, in SI, and in `understood` the same for people."""
        hidden = ("xeddy_kind", "domain", "floe_model")
        return {name: value for name, value in self._stored.attrs.items() if name not in hidden}

    @property
    def fixes(self) -> pd.DataFrame:
        """The fixes that were used: `track` (an unbroken run of one floe), `time`, and `x` and `y` on the grid."""
        fixes, clock = self._model.system.fixes, self.time.values
        elapsed = pd.to_timedelta(fixes["t"], "s") if clock.dtype.kind == "M" else fixes["t"] / 86400
        return pd.DataFrame({"track": fixes["track"], "time": clock[0] + elapsed, "x": fixes["x"], "y": fixes["y"]})

    def __repr__(self) -> str:
        lines = [
            f"{self.time.size} times, {times.span(self.time)}",
            f"spread over the prior's: {float(self.spread_ratio((16, 16)).mean()):.2f} on average",
            *self.attrs["understood"].splitlines(),
        ]
        return "\n  ".join([f"<xeddy.Posterior: {self.prior.kx.size} modes, {self.attrs['floes']} floes>", *lines])

    def _index(self, estimate: str) -> int:
        one_of(estimate, "estimate", ESTIMATES)
        return ESTIMATES.index(estimate)

    def _amplitudes(self, estimate: str = "smoother") -> np.ndarray:
        return as_complex(self._stored["amplitude_mean"].values[self._index(estimate)])

    def _moment(self, name: str, x: np.ndarray, y: np.ndarray, estimate: str = "smoother") -> np.ndarray:
        spectrum = self._stored["moment_spectrum"].values[:, self._index(estimate), :, :, SECOND_MOMENTS.index(name)]
        return fourier.synthesized(as_complex(spectrum), self.prior.domain.lengths, x, y)

    def _grid(self, shape: Shape, estimate: str = "smoother") -> tuple[dict[str, xr.Variable], np.ndarray, np.ndarray]:
        coords = self.prior._coordinates(shape)
        x, y = coords["x"].values, coords["y"].values
        variance = np.maximum(self._moment("u", x, y, estimate) + self._moment("v", x, y, estimate), 0)
        ratio = xr.Variable(_MAP, (np.sqrt(variance) / self.prior.speed).astype(np.float32), SPREAD_RATIO_ATTRS)
        return {"time": self.time.variable, **coords, "spread_ratio": ratio}, x, y

    def _dataset(self, fields: Iterable[Any], coords: dict[str, Any], **parameters: Any) -> xr.Dataset:
        variables = {
            name: (blocks.DIMS[-data.ndim :], data, self.prior.domain.field_attributes(name))
            for name, data in zip(_FIELDS, fields)
        }
        return xr.Dataset(variables, coords, provenance.attributes(self.attrs, **parameters))

    def mean(self, shape: Shape = None, *, estimate: str = "smoother") -> xr.Dataset:
        """The mean `u`, `v` and `psi`, as (time, y, x). It is smoother than any real flow, and has fewer eddies."""
        coords, x, y = self._grid(shape, estimate)
        fields = (self.prior._field(self._amplitudes(estimate), name, x, y) for name in _FIELDS)
        return self._dataset(fields, coords, estimate=estimate)

    def std(self, shape: Shape = None, *, estimate: str = "smoother") -> xr.Dataset:
        """The standard deviations of `u`, `v` and `psi`, as (time, y, x)."""
        coords, x, y = self._grid(shape, estimate)
        fields = (np.sqrt(np.maximum(self._moment(name, x, y, estimate), 0)) for name in _FIELDS)
        ds = self._dataset(fields, coords, estimate=estimate)
        for variable in ds.data_vars.values():
            variable.attrs.pop("standard_name", None)
            variable.attrs["long_name"] = f"standard deviation of the {variable.attrs['long_name']}"
        return ds

    def spread_ratio(self, shape: Shape = None) -> xr.DataArray:
        """(time, y, x): the velocity's spread over the prior's. Near 1 the floes say nothing."""
        coords = self._grid(shape)[0]
        return xr.DataArray(coords.pop("spread_ratio"), coords, name="spread_ratio")

    def expected_okubo_weiss(self, shape: Shape = None) -> xr.DataArray:
        """E[OW] = OW(mean) + 4 E[psi'_xy^2 - psi'_xx psi'_yy] in s^-2, exactly, as (time, y, x)."""
        coords, x, y = self._grid(shape)
        factors = fourier.derivative_factors(self.prior.kx, self.prior.ky, self.prior.domain.lengths)
        ddx, ddy = factors["v"], -factors["u"]
        xx, xy, yy = (
            self.prior._field(self._amplitudes() * twice, "psi", x, y) for twice in (ddx**2, ddx * ddy, ddy**2)
        )
        expected = 4 * (xy**2 - xx * yy) + self._moment("okubo_weiss", x, y)
        attrs = provenance.attributes(long_name="expected Okubo-Weiss parameter", units="s-2")
        return xr.DataArray(expected, coords, _MAP, "expected_okubo_weiss", attrs)

    def mean_flow(self, shape: Shape = None) -> xr.Dataset:
        """The steady large-scale `u` and `v` that is estimated beside the eddies and left out of them, as (y, x)."""
        coords = self.prior._coordinates(shape)
        modes = forcing.mean_modes(self.prior.domain, self._model.system.parameters)
        along_x, along_y = (np.exp(1j * np.outer(coords[axis].values, k)) for axis, k in zip("xy", modes.wavenumbers))
        amplitudes = as_complex(self._stored["mean_flow_amplitude"].values)
        return self._dataset((((along_y * amplitudes * along) @ along_x.T).real for along in modes.along), coords)

    def mode(
        self, kx: int, ky: int, *, members: int = 0, seed: int | None = None, estimate: str = "smoother"
    ) -> xr.Dataset:
        """The amplitude of the stream function's wave exp(i k.x): `mean` and `std` as (time, part), and `samples`.

        `part` is "real" or "imag". The samples are those of `sample` with the same seed.
        """
        matches = [np.flatnonzero((self.prior.kx == sign * kx) & (self.prior.ky == sign * ky)) for sign in (1, -1)]
        if not any(match.size for match in matches):
            raise InputError(f"There is no mode ({kx}, {ky}). Choose one other than (0, 0) within {self.prior._reach}.")
        index, signs = np.concatenate(matches)[0], np.array([1, 1 if matches[0].size else -1])
        own, attrs = self._stored.isel(estimate=self._index(estimate), mode=index), {"units": "m2 s-1"}
        variables = {
            "mean": (("time", "part"), own["amplitude_mean"].values * signs, attrs),
            "std": (("time", "part"), own["amplitude_std"].values, attrs),
        }
        if whole_number(members, "members", minimum=0):
            seed = provenance.resolve_seed(seed)
            batches = range(-(-members // MEMBERS_PER_BATCH))
            drawn = np.concatenate([self._model.fluctuations(seed, batch)[..., index] for batch in batches])[:members]
            variables["samples"] = (
                ("member", "time", "part"),
                as_parts(drawn + self._amplitudes()[:, index]) * signs,
                attrs,
            )  # type: ignore[assignment]
        coords = {"time": self.time.variable, "part": np.array(["real", "imag"], object)}
        return xr.Dataset(variables, coords, provenance.attributes(kx=kx, ky=ky, seed=seed, estimate=estimate))

    def sample(self, members: int = 100, *, seed: int | None = None, shape: Shape = None) -> xr.Dataset:
        """A lazy (member, time, y, x) ensemble of whole histories of `u`, `v` and `psi`."""
        members, seed = whole_number(members, "members", minimum=1), provenance.resolve_seed(seed)
        coords, x, y = self._grid(shape)
        full = (members, self.time.size, y.size, x.size)
        per_chunk, steps = blocks.chunk_sizes(full[:2], x.size * y.size)
        per_chunk = max(size for size in range(1, per_chunk + 1) if MEMBERS_PER_BATCH % size == 0)
        chunks = da.core.normalize_chunks((per_chunk, steps, -1, -1), full)
        model, canvas = blocks.shared(self._model), blocks.shared(_Canvas(self.prior, self._amplitudes(), x, y))
        draws, name = f"draw-{tokenize(model, seed)}", f"sample-{tokenize(model, canvas, seed, chunks)}"
        graph: dict[Any, Any] = {
            (draws, batch): (FloeModel.fluctuations, model.key, seed, batch)
            for batch in range(-(-members // MEMBERS_PER_BATCH))
        }
        for m, t in np.ndindex(len(chunks[0]), len(chunks[1])):
            batch, first = divmod(m * per_chunk, MEMBERS_PER_BATCH)
            spans = slice(first, first + chunks[0][m]), slice(t * steps, (t + 1) * steps)
            graph[name, m, t, 0, 0] = (_amplitude_block, (draws, batch), canvas.key, *spans)
        layers = HighLevelGraph.from_collections(name, graph, dependencies=[model, canvas])
        amplitudes = da.Array(layers, name, chunks, meta=np.empty((0,) * 4, object))
        fields = (
            blocks.field_from(blocks.per_block(_field_block, [amplitudes], canvas, field), 0, np.float32)
            for field in _FIELDS
        )
        return self._dataset(fields, {"member": np.arange(members), **coords}, members=members, seed=seed)

    def predict(self, trajectories: Trajectories) -> pd.DataFrame:
        """Each step of floes that the posterior has not seen, from the flow and wind along its path.

        The columns are `id`, `start`, `end`, and in metres along the posterior's x and y: the observed `dx`
        and `dy`, `predicted_dx`, `predicted_dy`, and the standard deviations of their errors, `std_dx`, `std_dy`.
        """
        return self._model.predict(as_frame(open_trajectories(trajectories)))

    def to_zarr(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Store the posterior, for `xeddy.open_posterior`."""
        store(self._stored, path, overwrite=overwrite)


def smoothed(model: FloeModel) -> Posterior:
    """Run the filter and the smoother."""
    system, chain = model.system, model.chain(for_smoothing=True)
    prior, size = system.prior, 2 * system.prior.kx.size
    states = (smooth_means(chain), chain.means)
    means = np.array([[state[: 2 * system.modes.size] for state in own] for own in states]).view(complex)
    means += system.modes.mean
    spreads = np.empty((*means.shape[:2], size))
    spectra: list[Any] = [None] * means.shape[1]
    backward = smooth_covariances(chain, lambda _: slice(size))
    for _, (number, *covariances) in zip(progress.shown(spectra, "Smoothing"), backward, strict=True):
        covariances.reverse()
        spreads[:, number] = [np.sqrt(np.maximum(np.diag(covariance), 0)) for covariance in covariances]
        spectra[number] = [
            fourier.second_moment_spectra(np.ascontiguousarray(covariance), prior.kx, prior.ky, prior.domain.lengths)
            for covariance in covariances
        ]
    steady = forcing.mean_modes(prior.domain, system.parameters).size
    per_mode = ("estimate", "time", "mode", "part")
    stored = model.to_dataset().assign(
        amplitude_mean=(per_mode, as_parts(means[..., : prior.kx.size]), {"units": "m2 s-1"}),
        amplitude_std=(per_mode, spreads.reshape(*means.shape[:2], -1, 2), {"units": "m2 s-1"}),
        moment_spectrum=(("time", "estimate", "moment_ky", "moment_kx", "moment", "part"), as_parts(np.array(spectra))),
        mean_flow_amplitude=(("mean_flow_mode", "part"), as_parts(means[0, 0, prior.kx.size :][:steady])),
    )
    wind, notes = means[0, 0, -1], list(model.notes)
    if system.parameters.wind:
        stored.attrs |= {"wind_factor": float(abs(wind)), "turning_angle": float(np.degrees(np.angle(wind)))}
        side = "left" if wind.imag > 0 else "right"
        notes.append(
            f"Floes move at {abs(wind):.2%} of the wind, {abs(np.degrees(np.angle(wind))):.0f} degrees to its {side}."
        )
    finite = {name: value for name, value in vars(system.parameters).items() if np.isfinite(value)}
    stored.attrs = provenance.attributes(
        stored.attrs, xeddy_kind="posterior", understood="\n".join(notes), floes=system.fixes["id"].nunique(), **finite
    )
    return Posterior(stored, model)


def _amplitude_block(fluctuations: np.ndarray, canvas: _Canvas, members: slice, steps: slice) -> np.ndarray:
    return fluctuations[members, steps] + canvas.mean[steps]


def _field_block(amplitudes: np.ndarray, canvas: _Canvas, name: str) -> tuple[np.ndarray]:
    return (canvas.prior._field(amplitudes, name, canvas.x, canvas.y, np.float32),)


def open_posterior(path: str | os.PathLike[str]) -> Posterior:
    """Open what `Posterior.to_zarr` stored."""
    stored = open_stored(str(path), ("posterior",))
    return Posterior(stored, FloeModel.from_dataset(stored))

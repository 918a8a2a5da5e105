"""The posterior of the floe model: fields from the smoother's amplitudes."""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple, Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, provenance
from xeddy.core.grid import SPREAD_RATIO_ATTRS
from xeddy.core.kinds import Kind
from xeddy.core.units import DAY
from xeddy.errors import InputError
from xeddy.estimation.backend import describe_spread, public_attributes
from xeddy.estimation.floes import model as floe_model
from xeddy.estimation.floes.model import MEMBERS_PER_BATCH, FloeModel
from xeddy.estimation.floes.prediction import predict_legs
from xeddy.estimation.floes.smoothing import ESTIMATES
from xeddy.estimation.priors import fourier
from xeddy.estimation.priors.fourier import SECOND_MOMENTS, Shape
from xeddy.estimation.priors.prior import Prior, as_complex, as_parts
from xeddy.io.trajectories.reader import Trajectories, as_frame, open_trajectories

_FIELDS = ("u", "v", "psi")
_MAP = ("time", "y", "x")


class _Canvas(NamedTuple):
    """What turns a member's fluctuations into its fields."""

    prior: Prior
    mean: np.ndarray  # (time, mode)
    x: np.ndarray
    y: np.ndarray


class FloeBackend:
    """`stored` is what `smoothing.smooth` made of `model`. `Posterior` describes the methods."""

    name, version, estimates = floe_model.NAME, floe_model.VERSION, ESTIMATES

    def __init__(self, stored: xr.Dataset, model: FloeModel) -> None:
        self._stored, self._model = stored, model

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        return cls(stored, FloeModel.from_dataset(stored))

    @property
    def prior(self) -> Prior:
        return self._model.system.prior

    @property
    def fixes(self) -> pd.DataFrame:
        fixes, clock = self._model.system.fixes, self._stored["time"].values
        elapsed = pd.to_timedelta(fixes["t"], "s") if clock.dtype.kind == "M" else fixes["t"] / DAY
        return pd.DataFrame({"track": fixes["track"], "time": clock[0] + elapsed, "x": fixes["x"], "y": fixes["y"]})

    def describe(self) -> tuple[str, list[str]]:
        ratio = self.spread_ratio((16, 16))
        title = f"{self.prior.kx.size} modes, {self._stored.attrs['floes']} floes"
        return title, [describe_spread(ratio)]

    def mean(self, shape: Shape, estimate: str) -> xr.Dataset:
        coords, x, y = self._grid(shape, estimate)
        fields = {name: self.prior._field(self._amplitudes(estimate), name, x, y) for name in _FIELDS}
        return self._dataset(fields, coords, estimate=estimate)

    def std(self, shape: Shape, estimate: str) -> xr.Dataset:
        coords, x, y = self._grid(shape, estimate)
        fields = {name: np.sqrt(np.maximum(self._moment(name, x, y, estimate), 0)) for name in _FIELDS}
        return self._dataset(fields, coords, estimate=estimate)

    def spread_ratio(self, shape: Shape) -> xr.DataArray:
        coords = self._grid(shape)[0]
        return xr.DataArray(coords.pop("spread_ratio"), coords, name="spread_ratio")

    def expected_okubo_weiss(self, shape: Shape) -> xr.DataArray:
        coords, x, y = self._grid(shape)
        factors = fourier.derivative_factors(self.prior.kx, self.prior.ky, self.prior.domain.lengths)
        ddx, ddy = factors["v"], -factors["u"]
        xx, xy, yy = (
            self.prior._field(self._amplitudes() * twice, "psi", x, y) for twice in (ddx**2, ddx * ddy, ddy**2)
        )
        expected = 4 * (xy**2 - xx * yy) + self._moment("okubo_weiss", x, y)
        attrs = provenance.attributes(long_name="expected Okubo-Weiss parameter", units="s-2")
        return xr.DataArray(expected, coords, _MAP, "expected_okubo_weiss", attrs)

    def mean_flow(self, shape: Shape) -> xr.Dataset:
        coords, modes = self.prior._coordinates(shape), self._model.system.basis.mean_flow
        along_x, along_y = (np.exp(1j * np.outer(coords[axis].values, k)) for axis, k in zip("xy", modes.wavenumbers))
        amplitudes = as_complex(self._stored["mean_flow_amplitude"].values)
        fields = {
            name: ((along_y * amplitudes * direction) @ along_x.T).real
            for name, direction in zip("uv", modes.direction)
        }
        return self._dataset(fields, coords)

    def mode(self, kx: int, ky: int, members: int, seed: int | None, estimate: str) -> xr.Dataset:
        index, is_conjugate = self._find_mode(kx, ky)
        signs = np.array([1, -1 if is_conjugate else 1])
        own, attrs = self._stored.isel(estimate=ESTIMATES.index(estimate), mode=index), {"units": "m2 s-1"}
        variables = {
            "mean": xr.Variable(("time", "part"), own["amplitude_mean"].values * signs, attrs),
            "std": xr.Variable(("time", "part"), own["amplitude_std"].values, attrs),
        }
        if members > 0:
            seed = provenance.resolve_seed(seed)
            batches = range(math.ceil(members / MEMBERS_PER_BATCH))
            drawn = np.concatenate([self._model.draw_fluctuations(seed, batch)[..., index] for batch in batches])
            samples = as_parts(drawn[:members] + self._amplitudes()[:, index]) * signs
            variables["samples"] = xr.Variable(("member", "time", "part"), samples, attrs)
        coords = {"time": self._stored["time"].variable, "part": np.array(["real", "imag"], object)}
        return xr.Dataset(variables, coords, provenance.attributes(kx=kx, ky=ky, seed=seed, estimate=estimate))

    def sample(self, members: int, seed: int, shape: Shape) -> xr.Dataset:
        coords, x, y = self._grid(shape)
        full = (members, self._stored.sizes["time"], y.size, x.size)
        per_chunk, steps = blocks.chunk_sizes(full[:2], x.size * y.size)
        per_chunk = max(size for size in range(1, per_chunk + 1) if MEMBERS_PER_BATCH % size == 0)
        chunks = da.core.normalize_chunks((per_chunk, steps, -1, -1), full)
        model, canvas = blocks.share(self._model), blocks.share(_Canvas(self.prior, self._amplitudes(), x, y))
        draws, name = f"draw-{tokenize(model, seed)}", f"sample-{tokenize(model, canvas, seed, chunks)}"
        graph: blocks.Graph = {
            (draws, batch): (FloeModel.draw_fluctuations, model.key, seed, batch)
            for batch in range(math.ceil(members / MEMBERS_PER_BATCH))
        }
        for m, t in np.ndindex(len(chunks[0]), len(chunks[1])):
            batch, first = divmod(m * per_chunk, MEMBERS_PER_BATCH)
            spans = slice(first, first + chunks[0][m]), slice(t * steps, (t + 1) * steps)
            graph[name, m, t, 0, 0] = (_amplitude_block, (draws, batch), canvas.key, *spans)
        layers = HighLevelGraph.from_collections(name, graph, dependencies=[model, canvas])
        amplitudes = da.Array(layers, name, chunks, meta=np.empty((0,) * 4, object))
        fields = {
            field: blocks.field_from(blocks.apply_per_block(_field_block, [amplitudes], canvas, field), 0, np.float32)
            for field in _FIELDS
        }
        coords = {"member": xr.Variable("member", np.arange(members)), **coords}
        return self._dataset(fields, coords, members=members, seed=seed)

    def predict(self, observations: Trajectories) -> pd.DataFrame:
        return predict_legs(self._model, as_frame(open_trajectories(observations)))

    def _find_mode(self, kx: int, ky: int) -> tuple[int, bool]:
        """Its index, and whether it is the conjugate of the mode that is stored there."""
        for sign in (1, -1):
            matches = np.flatnonzero((self.prior.kx == sign * kx) & (self.prior.ky == sign * ky))
            if matches.size:
                return int(matches[0]), sign < 0
        raise InputError(f"There is no mode ({kx}, {ky}). Choose one other than (0, 0) within {self.prior._reach}.")

    def _amplitudes(self, estimate: str = "smoother") -> np.ndarray:
        return as_complex(self._stored["amplitude_mean"].values[ESTIMATES.index(estimate)])

    def _moment(self, name: str, x: np.ndarray, y: np.ndarray, estimate: str = "smoother") -> np.ndarray:
        spectra = self._stored["moment_spectrum"].variable
        spectrum = spectra.isel(estimate=ESTIMATES.index(estimate), moment=SECOND_MOMENTS.index(name)).values
        return fourier.synthesize(as_complex(spectrum), self.prior.domain.lengths, x, y)

    def _grid(self, shape: Shape, estimate: str = "smoother") -> tuple[dict[str, xr.Variable], np.ndarray, np.ndarray]:
        """A result's coordinates, `spread_ratio` among them, and its x and y."""
        coords = self.prior._coordinates(shape)
        x, y = coords["x"].values, coords["y"].values
        variance = np.maximum(self._moment("u", x, y, estimate) + self._moment("v", x, y, estimate), 0)
        ratio = xr.Variable(_MAP, (np.sqrt(variance) / self.prior.speed).astype(np.float32), SPREAD_RATIO_ATTRS)
        return {"time": self._stored["time"].variable, **coords, "spread_ratio": ratio}, x, y

    def _dataset(
        self, fields: Mapping[str, np.ndarray | da.Array], coords: Mapping[str, xr.Variable], **parameters: object
    ) -> xr.Dataset:
        variables: dict[Hashable, xr.Variable] = {
            name: xr.Variable(blocks.DIMS[-data.ndim :], data, self.prior.domain.field_attributes(name))
            for name, data in fields.items()
        }
        return xr.Dataset(
            variables, coords, provenance.attributes(public_attributes(self._stored), Kind.ENSEMBLE, **parameters)
        )


def _amplitude_block(fluctuations: np.ndarray, canvas: _Canvas, members: slice, steps: slice) -> np.ndarray:
    return fluctuations[members, steps] + canvas.mean[steps]


def _field_block(amplitudes: np.ndarray, canvas: _Canvas, name: str) -> tuple[np.ndarray]:
    return (canvas.prior._field(amplitudes, name, canvas.x, canvas.y, np.float32),)

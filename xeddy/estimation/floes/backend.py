"""The posterior of the floe model: fields from the smoother's amplitudes."""

import math
from typing import Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, provenance
from xeddy.estimation.backend import describe_spread
from xeddy.estimation.floes import model as floe_model
from xeddy.estimation.floes.fields import ModeFields
from xeddy.estimation.floes.model import MEMBERS_PER_BATCH, FloeModel
from xeddy.estimation.floes.prediction import predict_legs
from xeddy.estimation.priors.fourier import Shape
from xeddy.estimation.priors.prior import as_complex, field_coordinates
from xeddy.io.trajectories.reader import Trajectories, as_frame, open_trajectories


class FloeBackend(ModeFields):
    """`stored` is what `smoothing.smooth` made of `model`. `Posterior` describes the methods."""

    name, version = floe_model.NAME, floe_model.VERSION

    def __init__(self, stored: xr.Dataset, model: FloeModel) -> None:
        super().__init__(stored, model.system.prior)
        self._model = model

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        return cls(stored, FloeModel.from_dataset(stored))

    def describe(self) -> tuple[str, list[str]]:
        ratio = self.spread_ratio((16, 16))
        title = f"{self.prior.kx.size} modes, {self._stored.attrs['floes']} floes"
        return title, [describe_spread(ratio)]

    def mean_flow(self, shape: Shape) -> xr.Dataset:
        coords, modes = field_coordinates(self.prior, shape), self._model.system.basis.mean_flow
        along_x, along_y = (np.exp(1j * np.outer(coords[axis].values, k)) for axis, k in zip("xy", modes.wavenumbers))
        amplitudes = as_complex(self._stored["mean_flow_amplitude"].values)
        fields = {
            name: ((along_y * amplitudes * direction) @ along_x.T).real
            for name, direction in zip("uv", modes.direction)
        }
        return self._dataset(fields, coords)

    def _mode_samples(self, index: int, members: int, seed: int | None) -> tuple[np.ndarray, int]:
        seed = provenance.resolve_seed(seed)
        batches = range(math.ceil(members / MEMBERS_PER_BATCH))
        drawn = np.concatenate([self._model.draw_fluctuations(seed, batch)[..., index] for batch in batches])
        return drawn[:members] + self._amplitudes()[:, index], seed

    def sample(self, members: int, seed: int, shape: Shape) -> xr.Dataset:
        coords, x, y = self._grid(shape)
        full = (members, self._stored.sizes["time"], y.size, x.size)
        per_chunk, steps = blocks.chunk_sizes(full[:2], x.size * y.size)
        per_chunk = max(size for size in range(1, per_chunk + 1) if MEMBERS_PER_BATCH % size == 0)
        chunks = da.core.normalize_chunks((per_chunk, steps, -1, -1), full)
        model, mean = blocks.share(self._model), blocks.share(self._amplitudes())
        draws, name = f"draw-{tokenize(model, seed)}", f"sample-{tokenize(model, mean, seed, chunks)}"
        graph: blocks.Graph = {
            (draws, batch): (FloeModel.draw_fluctuations, model.key, seed, batch)
            for batch in range(math.ceil(members / MEMBERS_PER_BATCH))
        }
        for m, t in np.ndindex(len(chunks[0]), len(chunks[1])):
            batch, first = divmod(m * per_chunk, MEMBERS_PER_BATCH)
            spans = slice(first, first + chunks[0][m]), slice(t * steps, (t + 1) * steps)
            graph[name, m, t, 0, 0] = (_amplitude_block, (draws, batch), mean.key, *spans)
        layers = HighLevelGraph.from_collections(name, graph, dependencies=[model, mean])
        amplitudes = da.Array(layers, name, chunks, meta=np.empty((0,) * 4, object))
        return self._ensemble(amplitudes, coords, seed)

    def predict(self, observations: Trajectories) -> pd.DataFrame:
        return predict_legs(self._model, as_frame(open_trajectories(observations)))


def _amplitude_block(fluctuations: np.ndarray, mean: np.ndarray, members: slice, steps: slice) -> np.ndarray:
    return fluctuations[members, steps] + mean[steps]

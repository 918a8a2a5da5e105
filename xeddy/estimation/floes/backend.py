"""The backend of a posterior from the linear smoother. It draws members when they are asked for."""

import math
from typing import Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, provenance
from xeddy.estimation.backend import SUMMARY_SHAPE, describe_spread
from xeddy.estimation.floes import model as floe_model
from xeddy.estimation.floes.fields import ModeFields
from xeddy.estimation.floes.model import MEMBERS_PER_BATCH, FloeModel
from xeddy.estimation.floes.prediction import predict_legs
from xeddy.estimation.priors.fourier import Shape
from xeddy.estimation.priors.prior import as_complex, field_coordinates
from xeddy.io.trajectories.reader import TrajectoryInput, as_frame, open_trajectories


class FloeBackend(ModeFields):
    """What a `Posterior` from the linear smoother forwards to. `Posterior` documents the public methods.

    `stored` is what `smoothing.smooth` made of `model`.
    """

    name = floe_model.NAME
    version = floe_model.VERSION

    def __init__(self, stored: xr.Dataset, model: FloeModel) -> None:
        super().__init__(stored, model.system.prior)
        self._model = model

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        """Return the backend of a stored posterior. Its filter runs again only when members or predictions need it."""
        return cls(stored, FloeModel.from_dataset(stored))

    def describe(self) -> tuple[str, list[str]]:
        """Return the title of the posterior's printed form, and a line on its spread."""
        title = f"{self.prior.kx.size} modes, {self.stored.attrs['floes']} floes"
        return title, [describe_spread(self.spread_ratio(SUMMARY_SHAPE))]

    def mean_flow(self, shape: Shape) -> xr.Dataset:
        """Return the (y, x) velocity of the steady large-scale modes."""
        coords = field_coordinates(self.prior, shape)
        modes = self._model.system.basis.mean_flow
        waves_x = np.exp(1j * np.outer(coords["x"].values, modes.wavenumbers[0]))
        waves_y = np.exp(1j * np.outer(coords["y"].values, modes.wavenumbers[1]))
        amplitudes = as_complex(self.stored["mean_flow_amplitude"].values)
        fields = {
            name: ((waves_y * amplitudes * direction) @ waves_x.T).real
            for name, direction in zip("uv", modes.direction)
        }
        return self.as_dataset(fields, coords)

    def mode_samples(self, index: int, members: int, seed: int | None) -> tuple[np.ndarray, int]:
        """Draw the (member, time) complex amplitudes of the mode at `index`, and return them with the seed used."""
        seed = provenance.resolve_seed(seed)
        batches = [self._model.draw_fluctuations(seed, batch)[..., index] for batch in _batches_for(members)]
        return np.concatenate(batches)[:members] + self._mean_amplitudes()[:, index], seed

    def sample(self, members: int, seed: int, shape: Shape) -> xr.Dataset:
        """Return a lazy ensemble of whole histories, drawn from the posterior."""
        coords, x, y = self.result_grid(shape)
        ensemble_shape = (members, self.stored.sizes["time"], y.size, x.size)
        return self.ensemble_from(self._lazy_amplitudes(ensemble_shape, seed), coords, seed)

    def _lazy_amplitudes(self, ensemble_shape: tuple[int, int, int, int], seed: int) -> da.Array:
        """Return the members' amplitudes as `ensemble_from` takes them, for fields of the shape (member, time, y, x).

        One task draws each batch of members, and one task cuts each block out of its batch.
        """
        members, times, ny, nx = ensemble_shape
        most_members, times_per_chunk = blocks.chunk_sizes((members, times), ny * nx)
        # No chunk may span two batches.
        members_per_chunk = max(size for size in range(1, most_members + 1) if MEMBERS_PER_BATCH % size == 0)
        chunks = da.core.normalize_chunks((members_per_chunk, times_per_chunk, -1, -1), ensemble_shape)

        model = blocks.as_graph_node(self._model)
        mean = blocks.as_graph_node(self._mean_amplitudes())
        draw_name = f"draw-{tokenize(model, seed)}"
        block_name = f"sample-{tokenize(model, mean, seed, chunks)}"
        graph: blocks.Graph = {}
        for batch in _batches_for(members):
            graph[draw_name, batch] = (FloeModel.draw_fluctuations, model.key, seed, batch)
        for member_chunk, member_count in enumerate(chunks[0]):
            batch, first_in_batch = divmod(member_chunk * members_per_chunk, MEMBERS_PER_BATCH)
            in_batch = slice(first_in_batch, first_in_batch + member_count)
            for time_chunk in range(len(chunks[1])):
                in_time = slice(time_chunk * times_per_chunk, (time_chunk + 1) * times_per_chunk)
                task = (_amplitude_block, (draw_name, batch), mean.key, in_batch, in_time)
                graph[block_name, member_chunk, time_chunk, 0, 0] = task
        layers = HighLevelGraph.from_collections(block_name, graph, dependencies=[model, mean])
        return da.Array(layers, block_name, chunks, meta=np.empty((0, 0, 0, 0), object))

    def predict(self, observations: TrajectoryInput) -> pd.DataFrame:
        """Return the observed and the predicted displacement from each fix of some other floes to the next."""
        return predict_legs(self._model, as_frame(open_trajectories(observations)))


def _batches_for(members: int) -> range:
    """Return the numbers of the batches that hold the first so many members."""
    return range(math.ceil(members / MEMBERS_PER_BATCH))


def _amplitude_block(fluctuations: np.ndarray, mean: np.ndarray, members: slice, times: slice) -> np.ndarray:
    """Return some members and times of a batch's (member, time, mode) fluctuations, with the mean added."""
    return fluctuations[members, times] + mean[times]

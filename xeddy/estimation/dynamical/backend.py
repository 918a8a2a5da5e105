"""The posterior of the ensemble smoother, which makes fields from the amplitudes of its members' modes."""

from typing import Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from xeddy.core import blocks
from xeddy.errors import InputError
from xeddy.estimation.backend import describe_spread
from xeddy.estimation.dynamical.output import MODEL_NAME, MODEL_VERSION
from xeddy.estimation.dynamical.prediction import predict_with_members
from xeddy.estimation.floes.fields import ModeFields
from xeddy.estimation.priors.fourier import Shape
from xeddy.estimation.priors.prior import Prior, as_complex, field_coordinates
from xeddy.io.trajectories.reader import TrajectoryInput, as_frame, open_trajectories

# A coarse grid is enough for the average spread that `describe` reports.
_SUMMARY_SHAPE = (16, 16)


class DynamicalBackend(ModeFields):
    """What a `Posterior` forwards to when the ensemble smoother made it. `Posterior` documents the methods in full."""

    name = MODEL_NAME
    version = MODEL_VERSION

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        """Return the backend of a posterior in the stored form that `smoother.smooth` returns."""
        return cls(stored, Prior.from_dataset(stored))

    def describe(self) -> tuple[str, list[str]]:
        """Return a title and further lines that summarize the posterior for people."""
        attrs = self.stored.attrs
        title = f"{attrs['members']} members with QG dynamics, {self.prior.kx.size} modes, {attrs['floes']} floes"
        return title, [describe_spread(self.spread_ratio(_SUMMARY_SHAPE))]

    def sample(self, members: int, seed: int, shape: Shape) -> xr.Dataset:
        """Return the lazy fields of the first members. The smoother's seed made them, so `seed` changes nothing."""
        coords, x, y = self.result_grid(shape)
        amplitudes = as_complex(self._first_members(members))
        return self.ensemble_from(_amplitude_blocks(amplitudes, (y.size, x.size)), coords, self.stored.attrs["seed"])

    def mean_flow(self, shape: Shape) -> xr.Dataset:
        """Return the estimate of the steady flow, which is uniform, as fields of u and v."""
        coords = field_coordinates(self.prior, shape)
        grid_shape = (coords["y"].size, coords["x"].size)
        u, v = self.stored["mean_flow"].values.mean(axis=0)
        return self.as_dataset({"u": np.full(grid_shape, u), "v": np.full(grid_shape, v)}, coords)

    def predict(self, observations: TrajectoryInput) -> pd.DataFrame:
        """Return the predicted displacements of other floes, beside their observed ones."""
        return predict_with_members(self.stored, as_frame(open_trajectories(observations)))

    def mode_samples(self, index: int, members: int, seed: int | None) -> tuple[np.ndarray, int]:
        """Return one mode's (member, time) amplitudes in the first members, and the seed that made them."""
        return as_complex(self._first_members(members)[:, :, index]), self.stored.attrs["seed"]

    def _first_members(self, members: int) -> np.ndarray:
        """Return the (member, time, mode, part) amplitudes of so many members, if the posterior has that many."""
        available = self.stored.sizes["member"]
        if members > available:
            raise InputError(
                f"This posterior is its {available} members, so it cannot give {members}. Ask for members={available} "
                f"or fewer, or run assimilate with members={members}."
            )
        return self.stored["amplitude"].values[:, :members].swapaxes(0, 1)


def _amplitude_blocks(amplitudes: np.ndarray, grid_shape: tuple[int, int]) -> da.Array:
    """Return (member, time, mode) amplitudes as the dask array from which `ModeFields` makes an ensemble.

    The array has the shape and chunks of the (member, time, y, x) fields, but each block holds only its amplitudes.
    """
    members, times, _ = amplitudes.shape
    members_per_chunk, times_per_chunk = blocks.chunk_sizes((members, times), grid_shape[0] * grid_shape[1])
    chunks = da.core.normalize_chunks((members_per_chunk, times_per_chunk, -1, -1), (members, times, *grid_shape))
    name = f"members-{tokenize(amplitudes, chunks)}"
    block_indices = np.ndindex(*(len(sizes) for sizes in chunks))
    graph = {}
    for index, (member_slice, time_slice, _, _) in zip(block_indices, da.core.slices_from_chunks(chunks)):
        graph[(name, *index)] = np.ascontiguousarray(amplitudes[member_slice, time_slice])
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0, 0), object))

"""The posterior of the ensemble smoother: fields from its members' amplitudes."""

from typing import Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from xeddy.core import blocks
from xeddy.errors import InputError
from xeddy.estimation.backend import describe_spread
from xeddy.estimation.dynamical import smoother
from xeddy.estimation.dynamical.prediction import predict_with_members
from xeddy.estimation.floes.fields import ModeFields
from xeddy.estimation.priors.fourier import Shape
from xeddy.estimation.priors.prior import Prior, as_complex, field_coordinates
from xeddy.io.trajectories.reader import Trajectories, as_frame, open_trajectories


class DynamicalBackend(ModeFields):
    """`stored` is what `smoother.smooth` returns. `Posterior` describes the methods."""

    name, version = smoother.NAME, smoother.VERSION

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        return cls(stored, Prior.from_dataset(stored))

    def describe(self) -> tuple[str, list[str]]:
        attrs = self._stored.attrs
        title = f"{attrs['members']} members with QG dynamics, {self.prior.kx.size} modes, {attrs['floes']} floes"
        return title, [describe_spread(self.spread_ratio((16, 16)))]

    def sample(self, members: int, seed: int, shape: Shape) -> xr.Dataset:
        """The first members. The smoother's seed made them, so `seed` changes nothing."""
        coords, amplitudes = self._grid(shape)[0], as_complex(self._members(members))
        per_chunk = blocks.chunk_sizes(amplitudes.shape[:2], coords["x"].size * coords["y"].size)
        chunks = da.core.normalize_chunks(
            (*per_chunk, -1, -1), (*amplitudes.shape[:2], coords["y"].size, coords["x"].size)
        )
        name = f"members-{tokenize(amplitudes, chunks)}"
        graph = {
            (name, *index): np.ascontiguousarray(amplitudes[spans[:2]])
            for index, spans in zip(np.ndindex(*map(len, chunks)), da.core.slices_from_chunks(chunks))
        }
        return self._ensemble(
            da.Array(graph, name, chunks, meta=np.empty((0,) * 4, object)), coords, self._stored.attrs["seed"]
        )

    def mean_flow(self, shape: Shape) -> xr.Dataset:
        coords, velocity = field_coordinates(self.prior, shape), self._stored["mean_flow"].values.mean(axis=0)
        fields = {name: np.full((coords["y"].size, coords["x"].size), part) for name, part in zip("uv", velocity)}
        return self._dataset(fields, coords)

    def predict(self, observations: Trajectories) -> pd.DataFrame:
        return predict_with_members(self._stored, as_frame(open_trajectories(observations)))

    def _mode_samples(self, index: int, members: int, seed: int | None) -> tuple[np.ndarray, int]:
        return as_complex(self._members(members)[:, :, index]), self._stored.attrs["seed"]

    def _members(self, members: int) -> np.ndarray:
        """(member, time, mode, part)"""
        held = self._stored.sizes["member"]
        if members > held:
            raise InputError(
                f"This posterior is its {held} members, so it cannot give {members}. Ask for members={held} or fewer, "
                f"or run assimilate with members={members}."
            )
        return self._stored["amplitude"].values[:, :members].swapaxes(0, 1)

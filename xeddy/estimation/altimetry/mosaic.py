"""A lazy field on the whole map, blended from tiles that are each a dask task."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed, delayed
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks
from xeddy.estimation.altimetry.kriging import MEMBERS_PER_SOLVE
from xeddy.estimation.altimetry.model import SeaLevelModel
from xeddy.estimation.altimetry.tiles import Tile
from xeddy.io.checkpoints import Checkpoints

# The members that share a tile's task are as many as keep one window of the whole map under this many values.
_VALUES_PER_BATCH = 2**27


class Piece(NamedTuple):
    """One task's work: some members in one tile."""

    first_member: int
    window: int
    patch: int

    @property
    def name(self) -> str:
        """The name of this piece's checkpoint."""
        return f"{self.first_member}-{self.window}-{self.patch}"


@dataclass(frozen=True, eq=False)
class Mosaic:
    """`function(model, tile)` gives (1, time, cell). Given `members`, it also takes a range of them as `members=`.

    With `checkpoints`, the pieces are read from there, once each one's `saving_task` has run.
    """

    model: SeaLevelModel
    function: Callable[..., np.ndarray]
    members: int | None = None
    checkpoints: Checkpoints | None = None

    @cached_property
    def _batch(self) -> int:
        area = self.model.area
        values = int(area.water.sum()) * max(stop - start + 2 * margin for start, stop, margin in self.model.windows)
        return MEMBERS_PER_SOLVE * int(np.clip(_VALUES_PER_BATCH // (values * MEMBERS_PER_SOLVE), 1, 10))

    @property
    def pieces(self) -> list[Piece]:
        firsts = range(0, self.members or 1, self._batch)
        tiles = list(np.ndindex(len(self.model.windows), len(self.model.patches)))
        return [Piece(first, *tile) for first in firsts for tile in tiles]

    def _task(self, piece: Piece) -> Callable[[SeaLevelModel], np.ndarray]:
        function = partial(self.function, tile=Tile(self.model.patches[piece.patch], self.model.windows[piece.window]))
        if self.members is None:
            return function
        return partial(function, members=range(piece.first_member, min(piece.first_member + self._batch, self.members)))

    def kept_in(self, checkpoints: Checkpoints) -> Self:
        """Return the same mosaic, with its pieces saved in `checkpoints` and read from there."""
        return replace(self, checkpoints=checkpoints)

    def unsaved_pieces(self) -> list[Piece]:
        """Return the pieces that the checkpoints still lack."""
        assert self.checkpoints is not None
        saved = self.checkpoints.names()
        return [piece for piece in self.pieces if piece.name not in saved]

    def saving_task(self, piece: Piece) -> Delayed:
        """Return a dask task that computes one piece and saves it."""
        assert self.checkpoints is not None
        values = delayed(self._task(piece))(blocks.share(self.model))
        return delayed(self.checkpoints.save_array)(piece.name, values)

    def blend(self, sizes: tuple[int, int]) -> da.Array:
        """(member, time, y, x), in chunks of `sizes` members and times."""
        model, shared, batch = self.model, blocks.share(self.model), self._batch
        steps, members = model.area.seconds.size, self.members or 1
        chunks = da.core.normalize_chunks((*sizes, -1, -1), (members, steps, *model.area.grid.shape))
        tiles = f"krige-{tokenize(model, self.function, self.members, self.checkpoints)}"
        name = f"blend-{tokenize(tiles, sizes)}"
        graph: dict[Any, Any] = {}
        if self.checkpoints is None:
            graph = {(tiles, *piece): (self._task(piece), shared.key) for piece in self.pieces}
        for m, t in np.ndindex(len(chunks[0]), len(chunks[1])):
            own_members, own_steps = (range(i * size, i * size + own[i]) for i, size, own in zip((m, t), sizes, chunks))
            pieces = [
                Piece(first, number, patch)
                for first in range(own_members.start // batch * batch, own_members.stop, batch)
                for number, (start, stop, margin) in enumerate(model.windows)
                if start - margin < own_steps.stop and stop + margin > own_steps.start
                for patch in range(len(model.patches))
            ]
            computed = [(tiles, *piece) for piece in pieces] if self.checkpoints is None else self.checkpoints
            graph[name, m, t, 0, 0] = (
                partial(_blend, pieces=pieces, members=own_members, steps=own_steps),
                shared.key,
                computed,
            )
        layers = HighLevelGraph.from_collections(name, graph, dependencies=[shared])
        return da.Array(layers, name, chunks, meta=np.empty((0,) * 4, np.float32))


def _blend(
    model: SeaLevelModel, computed: list[np.ndarray] | Checkpoints, *, pieces: list[Piece], members: range, steps: range
) -> np.ndarray:
    area = model.area
    total = np.zeros((len(members), len(steps), *area.grid.shape), np.float32)
    for number, piece in enumerate(pieces):
        values = computed.load_array(piece.name) if isinstance(computed, Checkpoints) else computed[number]
        own_steps, in_time = model.windows[piece.window].reach(area.seconds.size)
        rows, columns, in_space = model.patches[piece.patch].cells(area)
        to_members, from_members = _overlap(members, piece.first_member, len(values))
        to_steps, from_steps = _overlap(steps, own_steps[0], own_steps.size)
        weights = np.outer(
            (in_time / model.window_weight[own_steps])[from_steps], in_space / model.patch_weight[rows, columns]
        )
        total[to_members, to_steps, rows, columns] += values[from_members, from_steps] * weights.astype(np.float32)
    total[..., ~area.water] = np.nan
    return total


def _overlap(wanted: range, first: int, count: int) -> tuple[slice, slice]:
    """What `wanted` shares with `count` indices from `first`, as a slice of each."""
    start, stop = max(wanted.start, first), min(wanted.stop, first + count)
    return slice(start - wanted.start, stop - wanted.start), slice(start - first, stop - first)

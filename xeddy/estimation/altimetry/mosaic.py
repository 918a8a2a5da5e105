"""Blends the tiles of a map, each of which is a dask task, into one lazy field.

A tile is a patch of cells during a window of times, and overlaps its neighbours in its margins (see `tiles`).
"""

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

# The members of a batch share one task for each tile, and so one factorization of its covariance. A batch has as many
# members as keep one window of the whole map under this many values.
_VALUES_PER_BATCH = 2**27
_MOST_SOLVES_PER_BATCH = 10


class MosaicPiece(NamedTuple):
    """The work of one task: one batch of members in one tile."""

    first_member: int
    window: int  # the index in `SeaLevelModel.windows`
    patch: int  # the index in `SeaLevelModel.patches`

    @property
    def name(self) -> str:
        """The name of this piece's checkpoint."""
        return f"{self.first_member}-{self.window}-{self.patch}"


@dataclass(frozen=True, eq=False)
class Mosaic:
    """A field on the whole map, defined by a function that computes it in one tile.

    `function(model, tile)` returns (1, time, cell), as those in `kriging` do. If the field has `members`, the function
    also takes a range of them as `members=`, and returns (member, time, cell).

    With `checkpoints`, the pieces are read from there, once each one's `saving_task` has run.
    """

    model: SeaLevelModel
    function: Callable[..., np.ndarray]
    members: int | None = None
    checkpoints: Checkpoints | None = None

    @cached_property
    def _members_per_batch(self) -> int:
        longest_window = max(window.length + 2 * window.margin for window in self.model.windows)
        values_per_member = int(self.model.area.water.sum()) * longest_window
        solves = _VALUES_PER_BATCH // (values_per_member * MEMBERS_PER_SOLVE)
        return MEMBERS_PER_SOLVE * int(np.clip(solves, 1, _MOST_SOLVES_PER_BATCH))

    @property
    def pieces(self) -> list[MosaicPiece]:
        """All the pieces of the field."""
        return self._pieces_for(range(self.members or 1), range(self.model.area.seconds.size))

    def _pieces_for(self, members: range, steps: range) -> list[MosaicPiece]:
        """Return the pieces that have a share in these members at these times."""
        batch = self._members_per_batch
        start_of_first_batch = members.start // batch * batch
        windows = [
            index
            for index, window in enumerate(self.model.windows)
            if window.start - window.margin < steps.stop and window.stop + window.margin > steps.start
        ]
        return [
            MosaicPiece(first_member, window, patch)
            for first_member in range(start_of_first_batch, members.stop, batch)
            for window in windows
            for patch in range(len(self.model.patches))
        ]

    def _task(self, piece: MosaicPiece) -> Callable[[SeaLevelModel], np.ndarray]:
        """Return the function that computes one piece, given the model."""
        tile = Tile(self.model.patches[piece.patch], self.model.windows[piece.window])
        if self.members is None:
            return partial(self.function, tile=tile)
        stop = min(piece.first_member + self._members_per_batch, self.members)
        return partial(self.function, tile=tile, members=range(piece.first_member, stop))

    def kept_in(self, checkpoints: Checkpoints) -> Self:
        """Return the same mosaic, with its pieces saved in `checkpoints` and read from there."""
        return replace(self, checkpoints=checkpoints)

    def unsaved_pieces(self) -> list[MosaicPiece]:
        """Return the pieces that the checkpoints still lack."""
        assert self.checkpoints is not None
        saved = self.checkpoints.names()
        return [piece for piece in self.pieces if piece.name not in saved]

    def saving_task(self, piece: MosaicPiece) -> Delayed:
        """Return a dask task that computes one piece and saves it."""
        assert self.checkpoints is not None
        values = delayed(self._task(piece))(blocks.as_graph_node(self.model))
        return delayed(self.checkpoints.save_array)(piece.name, values)

    def blend(self, sizes: tuple[int, int]) -> da.Array:
        """Return the field as a lazy (member, time, y, x) array, in chunks of `sizes` members and times."""
        area = self.model.area
        shared_model = blocks.as_graph_node(self.model)
        shape = (self.members or 1, area.seconds.size, *area.grid.shape)
        chunks = da.core.normalize_chunks((*sizes, -1, -1), shape)
        kriging_name = f"krige-{tokenize(self.model, self.function, self.members, self.checkpoints)}"
        name = f"blend-{tokenize(kriging_name, sizes)}"

        graph: dict[Any, Any] = {}
        if self.checkpoints is None:
            for piece in self.pieces:
                graph[(kriging_name, *piece)] = (self._task(piece), shared_model.key)
        for member_chunk, members in enumerate(_ranges_of(chunks[0])):
            for time_chunk, steps in enumerate(_ranges_of(chunks[1])):
                pieces = self._pieces_for(members, steps)
                source = [(kriging_name, *piece) for piece in pieces] if self.checkpoints is None else self.checkpoints
                task = partial(_blend_block, pieces=pieces, members=members, steps=steps)
                graph[name, member_chunk, time_chunk, 0, 0] = (task, shared_model.key, source)
        layers = HighLevelGraph.from_collections(name, graph, dependencies=[shared_model])
        return da.Array(layers, name, chunks, meta=np.empty((0, 0, 0, 0), np.float32))


def _ranges_of(chunk_lengths: tuple[int, ...]) -> list[range]:
    """Return the indices that each chunk of an axis holds."""
    stops = np.cumsum(chunk_lengths).tolist()
    return [range(stop - length, stop) for stop, length in zip(stops, chunk_lengths)]


def _blend_block(
    model: SeaLevelModel,
    source: list[np.ndarray] | Checkpoints,
    *,
    pieces: list[MosaicPiece],
    members: range,
    steps: range,
) -> np.ndarray:
    """Return the (member, time, y, x) field for these members and times, with NaN off the water.

    `source` has the values of each of the `pieces`, either as a list in their order or saved under their names.
    """
    area = model.area
    total = np.zeros((len(members), len(steps), *area.grid.shape), np.float32)
    for index, piece in enumerate(pieces):
        values = source.load_array(piece.name) if isinstance(source, Checkpoints) else source[index]
        window_steps, time_shares = model.window_shares(model.windows[piece.window])
        rows, columns, space_shares = model.patch_shares(model.patches[piece.patch])
        block_members, piece_members = _overlap(members, piece.first_member, len(values))
        block_steps, piece_steps = _overlap(steps, window_steps[0], window_steps.size)
        shares = np.outer(time_shares[piece_steps], space_shares).astype(np.float32)
        total[block_members, block_steps, rows, columns] += values[piece_members, piece_steps] * shares
    total[..., ~area.water] = np.nan
    return total


def _overlap(wanted: range, first: int, count: int) -> tuple[slice, slice]:
    """Return what `wanted` has in common with the `count` indices from `first` on, as a slice into each of the two."""
    start = max(wanted.start, first)
    stop = min(wanted.stop, first + count)
    return slice(start - wanted.start, stop - wanted.start), slice(start - first, stop - first)

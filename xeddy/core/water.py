"""Packs and reads a catalog's coordinate `water`, which flags the cells of each frame that hold data.

A frame is one member at one time. Land, ice and gaps hold no data. A frame's (y, x) flags are flattened and packed
eight to a byte, with the first cell in the highest bit, as `np.packbits` does. A cell's flat index is
row * columns + column.
"""

import math

import numpy as np

from xeddy.kernels.compiled import inline_kernel


def byte_count(shape: tuple[int, int]) -> int:
    """Return the number of bytes that hold the flags of one frame of `shape`."""
    return math.ceil(shape[0] * shape[1] / 8)


def pack_water(frames: np.ndarray) -> np.ndarray:
    """Return the packed (member, time, byte) flags of a (member, time, y, x) field that is NaN where it has no data."""
    # One frame is packed at a time, so that its unpacked flags stay in the processor's cache. Only NaN differs from
    # itself, and the comparison takes one pass where `~np.isnan` takes two.
    packed = [np.packbits(frame == frame) for member in frames for frame in member]
    return np.reshape(packed, (*frames.shape[:2], -1))


def unpack_water(packed: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Turn packed (..., byte) flags into boolean (..., y, x) flags, for frames of `shape`."""
    flags = np.unpackbits(packed, axis=-1, count=shape[0] * shape[1]).view(bool)
    return flags.reshape(*packed.shape[:-1], *shape)


def all_water(shape: tuple[int, int]) -> np.ndarray:
    """Return the packed (byte,) flags of a frame that has data in every cell."""
    return np.packbits(np.ones(shape, bool))


def has_data_at(packed: np.ndarray, cell: np.ndarray | int) -> np.ndarray:
    """Read from packed (..., byte) flags the boolean (..., cell) flags of the cells with these flat indices."""
    bit = 7 - cell % 8
    return (packed[..., cell // 8] >> bit) & 1 == 1


@inline_kernel
def has_data(packed: np.ndarray, frame: int, cell: int) -> bool:
    """Say, inside a kernel, whether the cell with this flat index holds data in one frame of (frame, byte) flags."""
    # These are `cell // 8` and `cell % 8`, without the cost of allowing for a negative number.
    byte = cell >> 3
    bit = 7 - (cell & 7)
    return (packed[frame, byte] >> bit) & 1 == 1


def count_members_with_data(packed: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Count the members that have data in each cell, as (..., y, x), from packed (member, ..., byte) flags."""
    if (packed == packed[0]).all():
        return unpack_water(packed[0], shape) * np.uint32(len(packed))
    counts = np.zeros((*packed.shape[1:-1], *shape), np.uint32)
    for member in packed:
        counts += unpack_water(member, shape)
    return counts

"""Which cells of each frame hold data. A catalog keeps that, eight cells to a byte, as its coordinate `water`."""

import math

import numpy as np

from xeddy.kernels.compiled import inline_kernel


def byte_count(shape: tuple[int, int]) -> int:
    return math.ceil(shape[0] * shape[1] / 8)


def pack_water(frames: np.ndarray) -> np.ndarray:
    """(member, time, byte), from (member, time, y, x) frames with NaN where there is no data."""
    # A frame at a time, so that the unpacked flags stay in cache.
    packed = [np.packbits(frame == frame) for member in frames for frame in member]
    return np.reshape(packed, (*frames.shape[:2], -1))


def unpack_water(packed: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """(..., y, x) flags from (..., byte)."""
    return np.unpackbits(packed, axis=-1, count=shape[0] * shape[1]).view(bool).reshape(*packed.shape[:-1], *shape)


def all_water(shape: tuple[int, int]) -> np.ndarray:
    """(byte,): a frame with data in every cell."""
    return np.packbits(np.ones(shape, bool))


def has_data_at(packed: np.ndarray, cell: np.ndarray | int) -> np.ndarray:
    """(..., cell) flags from (..., byte), for cells by their flat index."""
    return (packed[..., cell // 8] >> (7 - cell % 8)) & 1 == 1


@inline_kernel
def has_data(packed: np.ndarray, frame: int, cell: int) -> bool:
    """`has_data_at` for kernels, in one frame of (frame, byte)."""
    return (packed[frame, cell >> 3] >> (7 - (cell & 7))) & 1 == 1


def count_members_with_data(packed: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """(..., y, x) from (member, ..., byte)."""
    if (packed == packed[0]).all():
        return unpack_water(packed[0], shape) * np.uint32(len(packed))
    total = np.zeros((*packed.shape[1:-1], *shape), np.uint32)
    for member in packed:
        total += unpack_water(member, shape)
    return total

"""The weights that turn white noise at fixed knots into a smooth random field.

A **knot** is a fixed place on the globe, or a fixed time, that holds one independent random number. A field's value is
a weighted sum over the knots nearby. Weights of exp(-(r / scale)^2), scaled to a sum of squares of 1, give the field
the correlation exp(-(r / scale)^2 / 2).

Each knot has a number that is the same in every tile, so tiles that overlap draw the same field. Land between a place
and a knot weakens the knot's weight. That parts the two sides of a peninsula, and the covariance stays valid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xeddy.core.earth import EARTH_RADIUS
from xeddy.estimation.altimetry.covariance import MappingConstants
from xeddy.kernels.compiled import inline_kernel, kernel

# The number of a knot in space is its row times this, plus its column.
_ROW_STRIDE = 2**24
# Land is looked for at so many places on the way to a knot.
_LAND_SAMPLES = 6
# Larger exponents would lead to denormal numbers, which are slow.
_LARGEST_EXPONENT = 50


class LandShare(NamedTuple):
    """The smoothed share of land in each cell of a regular grid of longitude and latitude. Angles are in radians."""

    share: np.ndarray  # (y, x), from 0 to 1
    west: float  # the longitude of the first cell's centre
    south: float  # the latitude of the first cell's centre
    dlon: float
    dlat: float
    wraps: bool  # whether the grid goes round the globe


NO_LAND = LandShare(np.zeros((0, 0), np.float32), west=0.0, south=0.0, dlon=1.0, dlat=1.0, wraps=False)


def space_weights(
    lon: np.ndarray, lat: np.ndarray, scale: float, land: LandShare, constants: MappingConstants
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the (place, knot) weights of a field of unit variance, and the numbers of the knots that they use.

    `lon` and `lat` are in degrees, and the correlation's `scale` is in metres.
    """
    starts, knot_numbers, weights = _space_weights(
        np.radians(lon),
        np.radians(lat),
        scale / EARTH_RADIUS,
        constants.knot_spacing,
        constants.knot_reach,
        land,
        constants.land_depth,
    )
    used_knots, columns = np.unique(knot_numbers, return_inverse=True)
    return sparse.csr_array((weights, columns, starts), shape=(lon.size, used_knots.size)), used_knots


@kernel
def _space_weights(
    lon: np.ndarray, lat: np.ndarray, scale: float, spacing: float, reach: float, land: LandShare, land_depth: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the knots within reach of each place, and their weights.

    The knots lie in rows, evenly along evenly spaced parallels. `lon`, `lat` and `scale` are in radians, while
    `spacing`, `reach` and `land_depth` are in scales. The result is `starts`, the knots' numbers and their weights.
    Place i has the entries from `starts[i]` up to `starts[i + 1]`.
    """
    rows = int(np.ceil(np.pi / (spacing * scale)))
    row_step = np.pi / rows
    furthest = reach * scale
    most_knots_per_place = (2 * int(reach / spacing) + 4) ** 2
    starts = np.zeros(lon.size + 1, np.int64)
    knot_numbers = np.empty(lon.size * most_knots_per_place, np.int64)
    weights = np.empty(lon.size * most_knots_per_place, np.float32)
    count = 0
    for place in range(lon.size):
        sum_of_squares = 0.0
        from_south_pole = lat[place] + np.pi / 2
        first_row = max(0, int((from_south_pole - furthest) / row_step))
        stop_row = min(rows, int((from_south_pole + furthest) / row_step) + 1)
        for row in range(first_row, stop_row):
            north = (row + 0.5) * row_step - from_south_pole
            knots_in_row = int(np.ceil(2 * np.pi * np.cos(lat[place] + north) / (spacing * scale)))
            # By the haversine formula, a chord's square is `meridional + zonal_factor * sin(east / 2)^2`.
            meridional = 4 * np.sin(north / 2) ** 2
            zonal_factor = 4 * np.cos(lat[place]) * np.cos(lat[place] + north)
            if meridional >= furthest**2:
                continue

            # The reach spans `half_width` of longitude to each side, which near a pole is the whole row.
            zonal_limit = furthest**2 - meridional
            half_width = 2 * np.arcsin(np.sqrt(zonal_limit / zonal_factor)) if zonal_limit < zonal_factor else np.pi
            column_step = 2 * np.pi / knots_in_row
            first_column = int(np.ceil((lon[place] - half_width) / column_step))
            stop_column = min(int(np.floor((lon[place] + half_width) / column_step)) + 1, first_column + knots_in_row)
            for column in range(first_column, stop_column):
                east = column * column_step - lon[place]
                squared_scales = (meridional + zonal_factor * np.sin(east / 2) ** 2) / scale**2
                # The weight is lowered to end at 0 at the reach, where a step would show in the velocity.
                weight = max(np.exp(-squared_scales) - np.exp(-(reach**2)), 0.0)
                if land.share.size:
                    land_crossed = np.sqrt(squared_scales) * _land_on_the_way(land, lon[place], lat[place], east, north)
                    if land_crossed:
                        weight *= np.exp(-land_crossed / land_depth)
                knot_numbers[count] = row * _ROW_STRIDE + column % knots_in_row
                weights[count] = weight
                sum_of_squares += weight**2
                count += 1
        weights[starts[place] : count] /= np.sqrt(sum_of_squares)
        starts[place + 1] = count
    return starts, knot_numbers[:count], weights[:count]


@inline_kernel
def _land_on_the_way(land: LandShare, lon: float, lat: float, east: float, north: float) -> float:
    """Return the mean share of land between a place and another that lies `east` and `north` of it, in radians.

    The share is interpolated bilinearly. Beyond the grid there is no land.
    """
    ny, nx = land.share.shape
    middle_lon = land.west + land.dlon * (nx - 1) / 2
    # This is the place's fractional column, once its longitude is moved to within half a turn of the grid's middle.
    first_x = ((lon - middle_lon + np.pi) % (2 * np.pi) - np.pi) / land.dlon + (nx - 1) / 2
    last_column = nx if land.wraps else nx - 1
    total = 0.0
    for sample in range(_LAND_SAMPLES):
        share_of_way = (sample + 0.5) / _LAND_SAMPLES
        x = first_x + share_of_way * east / land.dlon
        y = (lat + share_of_way * north - land.south) / land.dlat
        if land.wraps:
            x = x % nx
        if 0 <= y < ny - 1 and 0 <= x < last_column:
            j = int(y)
            i = int(x)
            next_i = i + 1 if i + 1 < nx else 0
            below = land.share[j, i] + (x - i) * (land.share[j, next_i] - land.share[j, i])
            above = land.share[j + 1, i] + (x - i) * (land.share[j + 1, next_i] - land.share[j + 1, i])
            total += below + (y - j) * (above - below)
    return total / _LAND_SAMPLES


def time_weights(
    seconds: np.ndarray, scales: Sequence[float], shares: Sequence[float], constants: MappingConstants
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (time, knot) weights of a series of unit variance, and the numbers of the knots that they use.

    The series's correlation is a sum of Gaussians, with these `scales` in seconds and these `shares` of the variance.
    Each Gaussian has knots of its own.
    """
    reach_in_knots = constants.knot_reach / constants.knot_spacing
    weight_at_reach = np.float32(np.exp(-(constants.knot_reach**2)))
    all_weights = []
    all_numbers = []
    for gaussian, (scale, share) in enumerate(zip(scales, shares)):
        time_in_knots = seconds / (constants.knot_spacing * scale)
        knots = np.arange(np.ceil(time_in_knots.min() - reach_in_knots), time_in_knots.max() + reach_in_knots)
        squared_scales = ((time_in_knots[:, None] - knots) * constants.knot_spacing).astype(np.float32) ** 2
        weights = np.maximum(np.exp(-np.minimum(squared_scales, _LARGEST_EXPONENT)) - weight_at_reach, 0)
        all_weights.append(weights * (share**0.5 / np.linalg.norm(weights, axis=1, keepdims=True)))
        # The Gaussians' knots are numbered in turn, so that no two knots get the same number and so the same noise.
        all_numbers.append(knots.astype(np.int64) * len(scales) + gaussian)
    return np.hstack(all_weights), np.concatenate(all_numbers)

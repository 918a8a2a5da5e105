"""Smooth random fields as white noise at fixed knots, weighted by nearness in space and in time.

Weights of exp(-(r / scale)^2), scaled to a sum of squares of 1, give the correlation exp(-(r / scale)^2 / 2). A knot
has a number that is the same in every tile, so tiles that overlap draw the same field. Land between a place and a
knot weakens the knot's weight, which parts the two sides of a peninsula, and the covariance stays valid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xeddy.core.grid import EARTH_RADIUS
from xeddy.estimation.altimetry.covariance import Constants
from xeddy.kernels.compiled import inline_kernel, kernel, summing_kernel
from xeddy.kernels.keyed_noise import fill_normal, subkey

_ROW_STRIDE = 2**24  # between the numbers of knots in neighbouring rows


class Land(NamedTuple):
    """The smoothed share of land in each cell of a regular grid. Angles are in radians."""

    share: np.ndarray
    west: float  # the first cell's centre
    south: float
    dlon: float
    dlat: float
    wraps: bool


NO_LAND = Land(np.zeros((0, 0), np.float32), 0.0, 0.0, 1.0, 1.0, False)


def space_weights(
    lon: np.ndarray, lat: np.ndarray, scale: float, land: Land, constants: Constants
) -> tuple[sparse.csr_array, np.ndarray]:
    """(place, knot), and the knots' numbers. Knots lie evenly along evenly spaced parallels."""
    spacing, reach = constants.knot_spacing, constants.knot_reach
    starts, numbers, weights = _space_weights(
        np.radians(lon), np.radians(lat), scale / EARTH_RADIUS, spacing, reach, land, constants.land_depth
    )
    used, columns = np.unique(numbers, return_inverse=True)
    return sparse.csr_array((weights, columns, starts), shape=(lon.size, used.size)), used


@kernel
def _space_weights(
    lon: np.ndarray, lat: np.ndarray, scale: float, spacing: float, reach: float, land: Land, land_depth: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = int(np.ceil(np.pi / (spacing * scale)))
    row_step, furthest = np.pi / rows, reach * scale
    most = (2 * int(reach / spacing) + 4) ** 2
    starts, numbers, weights = (
        np.zeros(lon.size + 1, np.int64),
        np.empty(lon.size * most, np.int64),
        np.empty(lon.size * most, np.float32),
    )
    count = 0
    for place in range(lon.size):
        squares, from_pole = 0.0, lat[place] + np.pi / 2
        for row in range(
            max(0, int((from_pole - furthest) / row_step)), min(rows, int((from_pole + furthest) / row_step) + 1)
        ):
            north = (row + 0.5) * row_step - from_pole
            knots = int(np.ceil(2 * np.pi * np.cos(lat[place] + north) / (spacing * scale)))
            # The chord's square is these two parts: one along the meridian, and one along the parallel.
            along_meridian, parallel = 4 * np.sin(north / 2) ** 2, 4 * np.cos(lat[place]) * np.cos(lat[place] + north)
            if along_meridian >= furthest**2:
                continue
            step, left = 2 * np.pi / knots, furthest**2 - along_meridian
            half_width = 2 * np.arcsin(np.sqrt(left / parallel)) if left < parallel else np.pi
            first = int(np.ceil((lon[place] - half_width) / step))
            for column in range(first, min(int(np.floor((lon[place] + half_width) / step)) + 1, first + knots)):
                east = column * step - lon[place]
                squared = (along_meridian + parallel * np.sin(east / 2) ** 2) / scale**2
                # The taper takes the weight to 0 at the reach, where a step would show in the velocity.
                weight = max(np.exp(-squared) - np.exp(-(reach**2)), 0.0)
                if land.share.size:
                    crossed = np.sqrt(squared) * _land_along(land, lon[place], lat[place], east, north)
                    weight *= np.exp(-crossed / land_depth) if crossed else 1.0
                numbers[count], weights[count] = row * _ROW_STRIDE + column % knots, weight
                squares, count = squares + weight**2, count + 1
        weights[starts[place] : count] /= np.sqrt(squares)
        starts[place + 1] = count
    return starts, numbers[:count], weights[:count]


@inline_kernel
def _land_along(land: Land, lon: float, lat: float, east: float, north: float) -> float:
    """The mean share of land on the way from a place. Beyond the grid there is none."""
    ny, nx = land.share.shape
    middle = land.west + land.dlon * (nx - 1) / 2
    start = ((lon - middle + np.pi) % (2 * np.pi) - np.pi) / land.dlon + (nx - 1) / 2
    total, samples = 0.0, 6
    for sample in range(samples):
        way = (sample + 0.5) / samples
        x, y = start + way * east / land.dlon, (lat + way * north - land.south) / land.dlat
        x = x % nx if land.wraps else x
        if 0 <= y < ny - 1 and 0 <= x < (nx if land.wraps else nx - 1):
            j, i = int(y), int(x)
            following = i + 1 if i + 1 < nx else 0
            below = land.share[j, i] + (x - i) * (land.share[j, following] - land.share[j, i])
            above = land.share[j + 1, i] + (x - i) * (land.share[j + 1, following] - land.share[j + 1, i])
            total += below + (y - j) * (above - below)
    return total / samples


def time_weights(
    seconds: np.ndarray, scales: Sequence[float], shares: Sequence[float], constants: Constants
) -> tuple[np.ndarray, np.ndarray]:
    """(time, knot) for a correlation that is a sum of Gaussians, and the knots' numbers."""
    weights, numbers = [], []
    for part, (scale, share) in enumerate(zip(scales, shares)):
        place, reach = seconds / (constants.knot_spacing * scale), constants.knot_reach / constants.knot_spacing
        knots = np.arange(np.ceil(place.min() - reach), place.max() + reach)
        squared = ((place[:, None] - knots) * constants.knot_spacing).astype(np.float32) ** 2
        own = np.maximum(np.exp(-np.minimum(squared, 50)) - np.float32(np.exp(-(constants.knot_reach**2))), 0)
        weights.append(own * (share**0.5 / np.linalg.norm(own, axis=1, keepdims=True)))
        numbers.append(knots.astype(np.int64) * len(scales) + part)
    return np.hstack(weights), np.concatenate(numbers)


class Term(NamedTuple):
    """One independent field at some places and times. `space` includes its standard deviation."""

    name: tuple[int, ...]  # sets its noise apart from that of other terms
    space: sparse.csr_array
    space_knots: np.ndarray
    time: np.ndarray
    time_knots: np.ndarray

    def take(self, places: slice, times: slice) -> "Term":
        return self._replace(space=self.space[places], time=self.time[times])


def noise_key(seed: int, name: tuple[int, ...]) -> np.uint64:
    return np.random.SeedSequence(seed, spawn_key=name).generate_state(1, np.uint64)[0]


def prior_variance(terms: Sequence[Term]) -> np.ndarray:
    """(place,): that of the terms' sum. Their weights in time have a sum of squares of 1."""
    return np.sum([term.space.power(2).sum(axis=1) for term in terms], axis=0)


def space_covariance(a: sparse.csr_array, b: sparse.csr_array) -> np.ndarray:
    """Between the places of two sets of weights on the same knots."""
    shared = np.flatnonzero(np.bincount(a.indices, minlength=a.shape[1]) * np.bincount(b.indices, minlength=a.shape[1]))
    # With many knots, few pairs of places share one.
    if shared.size > 1500:
        return (a @ b.T).toarray()
    dense = b[:, shared].toarray()
    return (a[:, shared] if shared.size > 300 else a[:, shared].toarray()) @ dense.T


def add_covariance(term: Term, out: np.ndarray) -> None:
    """Add that of the term's points to the upper triangle of `out`. Point i has place i and time i."""
    used = np.flatnonzero(np.bincount(term.space.indices, minlength=term.space.shape[1]))
    if used.size > 4000:
        out += space_covariance(term.space, term.space) * (term.time @ term.time.T)
        return
    space = term.space[:, used]
    by_knot = space.T.toarray(order="C")
    _add_covariance(space.indptr, space.indices, space.data, by_knot, np.ascontiguousarray(term.time.T), out)


@summing_kernel
def _add_covariance(
    starts: np.ndarray,
    columns: np.ndarray,
    space: np.ndarray,
    by_knot: np.ndarray,
    by_moment: np.ndarray,
    out: np.ndarray,
) -> None:
    # Points are in order of time, so those that share a moment with one end soon after it.
    ends = np.zeros(len(by_moment), np.int64)
    for moment in range(len(by_moment)):
        for latest in np.flatnonzero(by_moment[moment]):
            ends[moment] = latest + 1
    all_space, all_time = np.empty(len(out), np.float32), np.empty(len(out), np.float32)
    for point in range(len(out)):
        moments = np.flatnonzero(by_moment[:, point])
        stop = ends[moments].max()
        in_space, in_time, row = all_space[point:stop], all_time[point:stop], out[point, point:stop]
        in_space[:], in_time[:] = 0, 0
        for own in moments:
            _add_multiple(by_moment[own, point], by_moment[own, point : ends[own]], in_time)
        for entry in range(starts[point], starts[point + 1]):
            _add_multiple(space[entry], by_knot[columns[entry], point:stop], in_space)
        for other in range(row.size):
            row[other] += in_space[other] * in_time[other]


@inline_kernel
def _add_multiple(factor: float, values: np.ndarray, out: np.ndarray) -> None:
    for index in range(values.size):
        out[index] += factor * values[index]


def add_draws(term: Term, seed: int, first_member: int, out: np.ndarray) -> None:
    """Add the field to `out`, which is (point, member). Point i has the term's place i and time i."""
    weights = term.space.indptr, term.space.indices, term.space.data
    _add_draws(*weights, term.space_knots, term.time, term.time_knots, noise_key(seed, term.name), first_member, out)


@kernel
def _add_draws(
    starts: np.ndarray,
    columns: np.ndarray,
    space: np.ndarray,
    space_knots: np.ndarray,
    time: np.ndarray,
    time_knots: np.ndarray,
    key: np.uint64,
    first_member: int,
    out: np.ndarray,
) -> None:
    noise = np.empty((space_knots.size, out.shape[1]), np.float32)
    for moment in range(time_knots.size):
        moment_key, is_drawn = subkey(key, time_knots[moment]), np.zeros(space_knots.size, np.bool_)
        for point in np.flatnonzero(time[:, moment]):
            for entry in range(starts[point], starts[point + 1]):
                knot, weight = columns[entry], time[point, moment] * space[entry]
                if not is_drawn[knot]:
                    fill_normal(subkey(moment_key, space_knots[knot]), first_member, noise[knot])
                    is_drawn[knot] = True
                for member in range(out.shape[1]):
                    out[point, member] += weight * noise[knot, member]


def add_field(
    observed: Term, mapped: Term, weights: np.ndarray, seed: int | None, first_member: int, out: np.ndarray
) -> None:
    """Add to `out`, which is (time, place, member), the covariance with the observations times their `weights`.

    With a seed, add the field's own draw too.
    """
    _add_field(
        (observed.space.indptr, observed.space.indices, observed.space.data),
        observed.time,
        (mapped.space.indptr, mapped.space.indices, mapped.space.data),
        mapped.time,
        weights,
        mapped.space_knots,
        mapped.time_knots,
        None if seed is None else noise_key(seed, mapped.name),
        first_member,
        out,
    )


@kernel
def _add_field(
    observed: tuple[np.ndarray, np.ndarray, np.ndarray],
    observed_time: np.ndarray,
    mapped: tuple[np.ndarray, np.ndarray, np.ndarray],
    mapped_time: np.ndarray,
    weights: np.ndarray,
    space_knots: np.ndarray,
    time_knots: np.ndarray,
    key: np.uint64 | None,
    first_member: int,
    out: np.ndarray,
) -> None:
    members = out.shape[2]
    is_needed = np.zeros(space_knots.size, np.bool_)
    is_needed[mapped[1]] = True
    # Double precision, since the weights are large and cancel.
    at_knots, at_place = np.empty((space_knots.size, members)), np.empty(members)
    for moment in range(time_knots.size):
        times = np.flatnonzero(mapped_time[:, moment])
        if times.size == 0:
            continue
        at_knots[:] = 0
        if key is not None:
            for knot in np.flatnonzero(is_needed):
                fill_normal(subkey(subkey(key, time_knots[moment]), space_knots[knot]), first_member, at_knots[knot])
        starts, columns, space = observed
        for point in np.flatnonzero(observed_time[:, moment]):
            for entry in range(starts[point], starts[point + 1]):
                knot, weight = columns[entry], np.float64(observed_time[point, moment]) * space[entry]
                if is_needed[knot]:
                    for member in range(members):
                        at_knots[knot, member] += weight * weights[point, member]
        starts, columns, space = mapped
        for place in range(out.shape[1]):
            at_place[:] = 0
            for entry in range(starts[place], starts[place + 1]):
                knot, weight = columns[entry], np.float64(space[entry])
                for member in range(members):
                    at_place[member] += weight * at_knots[knot, member]
            for step in times:
                weight = np.float64(mapped_time[step, moment])
                for member in range(members):
                    out[step, place, member] += weight * at_place[member]

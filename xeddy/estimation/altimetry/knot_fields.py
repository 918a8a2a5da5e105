"""Random fields that are weighted sums of white noise at knots: their covariances, and draws of them.

A field has one independent random number for each pair of a knot in space and a knot in time (see `knot_weights`).
Covariances and draws are computed from the same weights, so that they agree exactly.

Kernels take the sparse weights in space as the three arrays of SciPy's CSR format. Place i has the entries from
`starts[i]` up to `starts[i + 1]`, and each entry has a knot's index in `columns` and its weight in `values`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xeddy.kernels.compiled import inline_kernel, kernel, summing_kernel
from xeddy.kernels.keyed_noise import fill_normal, subkey

# With many knots, few pairs of places share one, and sparse products are quicker than dense ones. These are the most
# knots for which a product makes both of its factors dense, or one of them, or goes through `_add_covariance`.
_MOST_KNOTS_BOTH_DENSE = 300
_MOST_KNOTS_ONE_DENSE = 1500
_MOST_KNOTS_IN_KERNEL = 4000

CsrArrays = tuple[np.ndarray, np.ndarray, np.ndarray]


class KnotField(NamedTuple):
    """The weights that give one random field at some places and at some times.

    On a map, the field is wanted at every place at every time. For scattered points, such as observations, point i has
    place i and time i.
    """

    noise_id: tuple[int, ...]  # makes this field's random numbers independent of every other field's
    space: sparse.csr_array  # (place, space knot) weights, which include the field's standard deviation
    space_knots: np.ndarray  # the numbers of the knots in space
    time: np.ndarray  # (time, time knot) weights, whose squares sum to 1 at each time
    time_knots: np.ndarray  # the numbers of the knots in time

    def take(self, rows: slice) -> "KnotField":
        """Return the same field at only these of its places and these of its times, with all of its knots."""
        return self._replace(space=self.space[rows], time=self.time[rows])


def noise_key(seed: int, noise_id: tuple[int, ...]) -> np.uint64:
    """Return the key from which `xeddy.kernels.keyed_noise` makes all the random numbers of one field."""
    return np.random.SeedSequence(seed, spawn_key=noise_id).generate_state(1, np.uint64)[0]


def _csr_arrays(weights: sparse.csr_array) -> CsrArrays:
    return weights.indptr, weights.indices, weights.data


def _uses_knot(weights: sparse.csr_array) -> np.ndarray:
    """Flag the knots that have a weight at any place."""
    return np.bincount(weights.indices, minlength=weights.shape[1]) > 0


def prior_variance(fields: Sequence[KnotField]) -> np.ndarray:
    """Return the (place,) variance of the sum of independent fields. It is the same at all times."""
    return np.sum([field.space.power(2).sum(axis=1) for field in fields], axis=0)


def space_covariance(first: sparse.csr_array, second: sparse.csr_array) -> np.ndarray:
    """Return the dense product `first @ second.T` of two sets of weights on the same knots.

    That is the covariance, at one time, between the places of the first set and those of the second.
    """
    shared = np.flatnonzero(_uses_knot(first) & _uses_knot(second))
    if shared.size > _MOST_KNOTS_ONE_DENSE:
        return (first @ second.T).toarray()
    dense_second = second[:, shared].toarray()
    if shared.size > _MOST_KNOTS_BOTH_DENSE:
        return first[:, shared] @ dense_second.T
    return first[:, shared].toarray() @ dense_second.T


def point_covariance(first: KnotField, second: KnotField) -> np.ndarray:
    """Return the covariance of one field between two sets of scattered points, as (first point, second point)."""
    return space_covariance(first.space, second.space) * (first.time @ second.time.T)


def add_covariance(field: KnotField, out: np.ndarray) -> None:
    """Add the field's covariance among its scattered points to the upper triangle of the (point, point) `out`.

    The lower triangle may or may not be added to.
    """
    used = np.flatnonzero(_uses_knot(field.space))
    if used.size > _MOST_KNOTS_IN_KERNEL:
        out += point_covariance(field, field)
        return
    space = field.space[:, used]
    _add_covariance(*_csr_arrays(space), space.T.toarray(order="C"), np.ascontiguousarray(field.time.T), out)


@summing_kernel
def _add_covariance(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    by_space_knot: np.ndarray,
    by_time_knot: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to the upper triangle of `out` the product of the points' covariance in space and their correlation in time.

    The weights in space come twice: in CSR format, and as the dense (space knot, point) array `by_space_knot`. The
    weights in time are the (time knot, point) array `by_time_knot`.
    """
    # The points are in order of time, so those that share a time knot with a point end soon after it.
    stops = np.zeros(len(by_time_knot), np.int64)
    for time_knot in range(len(by_time_knot)):
        for latest_point in np.flatnonzero(by_time_knot[time_knot]):
            stops[time_knot] = latest_point + 1

    space_buffer = np.empty(len(out), np.float32)
    time_buffer = np.empty(len(out), np.float32)
    for point in range(len(out)):
        nearby_knots = np.flatnonzero(by_time_knot[:, point])
        stop = stops[nearby_knots].max()
        in_space = space_buffer[point:stop]
        in_time = time_buffer[point:stop]
        in_space[:] = 0
        in_time[:] = 0
        for knot in nearby_knots:
            _add_multiple(by_time_knot[knot, point], by_time_knot[knot, point : stops[knot]], in_time)
        for entry in range(starts[point], starts[point + 1]):
            _add_multiple(values[entry], by_space_knot[columns[entry], point:stop], in_space)
        row = out[point, point:stop]
        for other in range(row.size):
            row[other] += in_space[other] * in_time[other]


@inline_kernel
def _add_multiple(factor: float, values: np.ndarray, out: np.ndarray) -> None:
    """Add `factor` times `values` to the start of `out`."""
    for index in range(values.size):
        out[index] += factor * values[index]


def add_draws_at_points(field: KnotField, seed: int, first_member: int, out: np.ndarray) -> None:
    """Add draws of the field at its scattered points to the (point, member) `out`, from the member `first_member`."""
    key = noise_key(seed, field.noise_id)
    _add_draws(*_csr_arrays(field.space), field.space_knots, field.time, field.time_knots, key, first_member, out)


@kernel
def _add_draws(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    space_knots: np.ndarray,
    time_weights: np.ndarray,
    time_knots: np.ndarray,
    key: np.uint64,
    first_member: int,
    out: np.ndarray,
) -> None:
    """Do the work of `add_draws_at_points`, one time knot after another. A knot's noise is drawn when first needed."""
    members = out.shape[1]
    noise = np.empty((space_knots.size, members), np.float32)
    for time_knot in range(time_knots.size):
        time_key = subkey(key, time_knots[time_knot])
        is_drawn = np.zeros(space_knots.size, np.bool_)
        for point in np.flatnonzero(time_weights[:, time_knot]):
            for entry in range(starts[point], starts[point + 1]):
                knot = columns[entry]
                weight = time_weights[point, time_knot] * values[entry]
                if not is_drawn[knot]:
                    fill_normal(subkey(time_key, space_knots[knot]), first_member, noise[knot])
                    is_drawn[knot] = True
                for member in range(members):
                    out[point, member] += weight * noise[knot, member]


def add_kriged_field(
    observed: KnotField,
    mapped: KnotField,
    kriging_weights: np.ndarray,
    seed: int | None,
    first_member: int,
    out: np.ndarray,
) -> None:
    """Add one field's share of a kriged map to `out`, which is (time, place, member).

    `observed` is the field at the observations, and `mapped` is the same field on the map. The share is the covariance
    between the two, times the (observation, member) `kriging_weights`. With a seed, a draw of the field is added too,
    for the members from `first_member` on.
    """
    _add_kriged_field(
        _csr_arrays(observed.space),
        observed.time,
        _csr_arrays(mapped.space),
        mapped.time,
        kriging_weights,
        mapped.space_knots,
        mapped.time_knots,
        None if seed is None else noise_key(seed, mapped.noise_id),
        first_member,
        out,
    )


@kernel
def _add_kriged_field(
    observed_space: CsrArrays,
    observed_time: np.ndarray,
    mapped_space: CsrArrays,
    mapped_time: np.ndarray,
    kriging_weights: np.ndarray,
    space_knots: np.ndarray,
    time_knots: np.ndarray,
    key: np.uint64 | None,
    first_member: int,
    out: np.ndarray,
) -> None:
    """Do the work of `add_kriged_field`, one time knot after another, without forming any covariance matrix."""
    observed_starts, observed_columns, observed_values = observed_space
    mapped_starts, mapped_columns, mapped_values = mapped_space
    _, places, members = out.shape
    reaches_map = np.zeros(space_knots.size, np.bool_)
    reaches_map[mapped_columns] = True
    # These sums are in double precision, since the kriging weights are large and cancel.
    at_knots = np.empty((space_knots.size, members))
    at_place = np.empty(members)

    for time_knot in range(time_knots.size):
        steps = np.flatnonzero(mapped_time[:, time_knot])
        if steps.size == 0:
            continue

        # Each knot starts with its own noise, if a draw is wanted.
        at_knots[:] = 0
        if key is not None:
            time_key = subkey(key, time_knots[time_knot])
            for knot in np.flatnonzero(reaches_map):
                fill_normal(subkey(time_key, space_knots[knot]), first_member, at_knots[knot])

        # The observations' kriging weights are spread onto the knots.
        for point in np.flatnonzero(observed_time[:, time_knot]):
            for entry in range(observed_starts[point], observed_starts[point + 1]):
                knot = observed_columns[entry]
                weight = np.float64(observed_time[point, time_knot]) * observed_values[entry]
                if reaches_map[knot]:
                    for member in range(members):
                        at_knots[knot, member] += weight * kriging_weights[point, member]

        # The knots' values are spread onto the map's places and times.
        for place in range(places):
            at_place[:] = 0
            for entry in range(mapped_starts[place], mapped_starts[place + 1]):
                knot = mapped_columns[entry]
                weight = np.float64(mapped_values[entry])
                for member in range(members):
                    at_place[member] += weight * at_knots[knot, member]
            for step in steps:
                weight = np.float64(mapped_time[step, time_knot])
                for member in range(members):
                    out[step, place, member] += weight * at_place[member]

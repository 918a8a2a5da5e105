"""How a floe follows the current, along one component:

    dw/dt = rate (current - w),        d(position)/dt = w + direct

w is the floe's own velocity, and `direct` is what moves it at once: the mean flow, the drift and the wind. Over a
piece of duration h the rate, the current and `direct` are constant, so with g = 1 - exp(-rate h) the solution is exact:

    w_end = w + g (current - w),        displacement = h (current + direct) + (g / rate) (w - current)

Angle and spin obey the same, with half the vorticity as the current.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from xeddy.estimation.floes.parameters import Constants
from xeddy.estimation.floes.paths import Pieces
from xeddy.kernels.arrays import grow
from xeddy.kernels.compiled import kernel

# Inertia is followed back in time until its weight has fallen to this.
_FORGOTTEN = 1e-9


class Response(NamedTuple):
    """Displacements or velocities, as weighted sums of what acts on a floe."""

    lagged: sparse.csr_array  # (quantity, piece): the weight of the current in each piece
    direct: sparse.csr_array  # (quantity, piece): of what moves the floe at once
    on_velocity: np.ndarray  # (quantity,): of w before the earliest piece; at a track's start, of w less the current


def add_inertia(
    pieces: Pieces, thickness: float, lever: np.ndarray | float, usual_acceleration: float, constants: Constants
) -> Pieces:
    """The pieces with the `drag_rate` and `slip` of the linear drag that stands in for dw/dt = alpha |slip| slip.

        rate = ((alpha A)^2 + (alpha wind_slip |wind| / lever)^4)^(1/4),        slip = A / rate

    A is the acceleration, with a floor. With no wind the rate is sqrt(alpha A). `slip` is the part that comes from
    accelerating, and only sizes the error of a new floe's first velocity.
    alpha = drag lever / thickness, where `lever` turns the slip into a speed: 1 for a velocity, a length for a spin.
    """
    known = pieces.acceleration[np.isfinite(pieces.acceleration)]
    usual = np.median(known) if known.size and np.median(known) > 0 else usual_acceleration
    acceleration = np.hypot(np.nan_to_num(pieces.acceleration, nan=usual), constants.least_acceleration * usual)
    alpha = constants.drag * lever / thickness
    wind_slip = constants.wind_slip * abs(pieces.wind) / lever
    rate = alpha * np.sqrt(np.hypot(acceleration / alpha, wind_slip**2))
    return pieces._replace(drag_rate=rate, slip=acceleration / rate)


def displacement_response(pieces: Pieces, earliest: np.ndarray, first: np.ndarray, last: np.ndarray) -> Response:
    """Displacements over the pieces `first` to `last`. Inertia is followed back through the piece `earliest`."""
    return _response(pieces, earliest, first, last, on_final_velocity=0.0)


def velocity_response(pieces: Pieces, earliest: np.ndarray, last: np.ndarray) -> Response:
    """w at the end of the piece `last`, from the start of the piece `earliest`."""
    return _response(pieces, earliest, last + 1, last, on_final_velocity=1.0)


def unresolved_sum_cov(weights: sparse.csr_array, floe: np.ndarray, time: np.ndarray, memory: float) -> np.ndarray:
    """(sum, sum): W C W^T, for sums W of the unresolved current at each `floe` and `time`.

    Each floe has a current of its own, of unit variance, so C = exp(-|lag| / memory) within a floe and 0 between two.
    """
    belongs = sparse.csr_array((np.ones(floe.size), (np.arange(floe.size), floe)), (floe.size, floe.max(initial=0) + 1))
    pairs = (belongs @ belongs.T).tocoo()
    pairs.data = np.exp(-abs(time[pairs.row] - time[pairs.col]) / memory)
    return (weights @ pairs.tocsr() @ weights.T).toarray()


def _response(
    pieces: Pieces, earliest: np.ndarray, first: np.ndarray, last: np.ndarray, *, on_final_velocity: float
) -> Response:
    """Of the displacement over the pieces `first` to `last`, plus `on_final_velocity` times w after them."""
    entries, on_velocity = _weigh_pieces(
        pieces.duration, pieces.drag_rate, pieces.begins_track, earliest, first, last, on_final_velocity
    )
    quantity, piece, lagged, direct = entries.T
    places, shape = (quantity.astype(int), piece.astype(int)), (last.size, pieces.track.size)
    return Response(sparse.csr_array((lagged, places), shape), sparse.csr_array((direct, places), shape), on_velocity)


@kernel
def _weigh_pieces(
    duration: np.ndarray,
    rate: np.ndarray,
    begins_track: np.ndarray,
    earliest: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    on_final_velocity: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (quantity, piece, lagged, direct), and `on_velocity`, by substituting backward from the last piece."""
    entries, count, on_first_velocity = np.empty((0, 4)), 0, np.zeros(last.size)
    for quantity in range(last.size):
        on_velocity = on_final_velocity
        for piece in range(last[quantity], earliest[quantity] - 1, -1):
            gained = -np.expm1(-rate[piece] * duration[piece])
            is_travelled = piece >= first[quantity]
            direct = duration[piece] if is_travelled else 0.0
            coasting = gained / rate[piece] if is_travelled else 0.0
            lagged = direct - coasting + gained * on_velocity
            on_velocity = coasting + (1 - gained) * on_velocity
            if begins_track[piece]:
                # There w is the current plus a slip, and `on_velocity` is left as the weight of that slip.
                lagged += on_velocity
            entries = grow(entries, count + 1)
            entries[count] = float(quantity), float(piece), lagged, direct
            count += 1
            if not is_travelled and on_velocity < _FORGOTTEN * (on_final_velocity or duration[piece]):
                on_velocity = 0.0
                break
        on_first_velocity[quantity] = on_velocity
    return entries[:count], on_first_velocity

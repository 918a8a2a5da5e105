"""How a floe follows the current. Along one component, with the drag made linear:

    dw/dt = rate (current - w),        d(position)/dt = w + direct

w is the floe's own velocity, and `direct` is what moves it with no lag: the mean flow, the drift and the wind. Over a
piece of duration h the rate, the current and `direct` are constant, so with g = 1 - exp(-rate h) the solution is exact:

    w_end = w + g (current - w),        displacement = h (current + direct) + (g / rate) (w - current)

The floe's angle and spin obey the same equations, with half the vorticity as the current. `__init__.py`
defines a piece, a track and the unresolved current.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from xeddy.estimation.floes.parameters import FloeConstants
from xeddy.estimation.floes.paths import Pieces
from xeddy.kernels.arrays import grow
from xeddy.kernels.compiled import kernel

# Inertia is followed back in time until the relative weight of the floe's velocity has fallen to this.
_FORGOTTEN = 1e-9


class DragResponse(NamedTuple):
    """Some quantities of floes, which are displacements or velocities, as weighted sums of what acts on the floes.

    quantity = lagged @ current + direct @ (what moves the floe with no lag) + on_velocity * (the first w)

    The first w is the floe's velocity before the earliest piece. At the start of a track it is the slip instead, which
    is w less the current.
    """

    lagged: sparse.csr_array  # (quantity, piece)
    direct: sparse.csr_array  # (quantity, piece)
    on_velocity: np.ndarray  # (quantity,)


def add_inertia(
    pieces: Pieces, thickness: float, lever: np.ndarray | float, usual_acceleration: float, constants: FloeConstants
) -> Pieces:
    """Return the pieces with the `drag_rate` and `slip` of a linear drag that stands in for dw/dt = alpha |slip| slip.

        rate = ((alpha A)^2 + (alpha wind_slip |wind| / lever)^4)^(1/4),        slip = A / rate

    Here alpha = drag lever / thickness, where `lever` turns the slip into a speed: it is 1 for a velocity, and a length
    for a spin. A is the observed acceleration, with a floor. Where it is unknown it is the median of the others, or
    else `usual_acceleration`. With no wind the rate is sqrt(alpha A), which is alpha |slip| at the slip that gives the
    acceleration A. The result's `slip` leaves out what the wind keeps up, and only sizes the error of a new floe's
    first velocity.
    """
    known = pieces.acceleration[np.isfinite(pieces.acceleration)]
    typical = np.median(known) if known.size and np.median(known) > 0 else usual_acceleration
    acceleration = np.hypot(np.nan_to_num(pieces.acceleration, nan=typical), constants.least_acceleration * typical)
    alpha = constants.drag * lever / thickness
    wind_slip = constants.wind_slip * abs(pieces.wind) / lever
    rate = alpha * np.sqrt(np.hypot(acceleration / alpha, wind_slip**2))
    return pieces._replace(drag_rate=rate, slip=acceleration / rate)


def displacement_response(pieces: Pieces, earliest: np.ndarray, first: np.ndarray, last: np.ndarray) -> DragResponse:
    """Return the weights of the displacements from the start of each piece `first` to the end of the piece `last`.

    The floe's inertia is followed back to the start of the piece `earliest`.
    """
    return _response(pieces, earliest, first, last, on_final_velocity=0.0)


def velocity_response(pieces: Pieces, earliest: np.ndarray, last: np.ndarray) -> DragResponse:
    """Return the weights of the floe's velocity at the end of each piece `last`, back to the piece `earliest`."""
    # With the first piece after the last, no displacement is added.
    return _response(pieces, earliest, last + 1, last, on_final_velocity=1.0)


def unresolved_sum_cov(weights: sparse.csr_array, floe: np.ndarray, time: np.ndarray, memory: float) -> np.ndarray:
    """Return the (sum, sum) covariance W C W^T of weighted sums of an unresolved current of unit variance.

    W is the (sum, sample) `weights`, and each sample is the current at one `floe` and `time`. Each floe has a current
    of its own, so C is exp(-|lag| / memory) between two samples of one floe, and 0 between two floes.
    """
    samples = np.arange(floe.size)
    membership = sparse.csr_array((np.ones(floe.size), (samples, floe)), (floe.size, floe.max(initial=0) + 1))
    # This has an entry for each pair of samples of one floe.
    correlation = (membership @ membership.T).tocoo()
    correlation.data = np.exp(-abs(time[correlation.row] - time[correlation.col]) / memory)
    return (weights @ correlation.tocsr() @ weights.T).toarray()


def _response(
    pieces: Pieces, earliest: np.ndarray, first: np.ndarray, last: np.ndarray, *, on_final_velocity: float
) -> DragResponse:
    """Return the weights of the displacement over the pieces `first` to `last`, plus `on_final_velocity` times w."""
    entries, on_velocity = _weigh_pieces(
        pieces.duration, pieces.drag_rate, pieces.begins_track, earliest, first, last, on_final_velocity
    )
    quantity, piece, lagged, direct = entries.T
    indices = quantity.astype(int), piece.astype(int)
    shape = last.size, pieces.track.size
    return DragResponse(
        lagged=sparse.csr_array((lagged, indices), shape),
        direct=sparse.csr_array((direct, indices), shape),
        on_velocity=on_velocity,
    )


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
    """Return the entries of a `DragResponse` as rows of (quantity, piece, lagged, direct), and its `on_velocity`.

    It substitutes the exact solution of each piece into the quantity, backward from the last piece.
    """
    entries = np.empty((0, 4))
    count = 0
    on_first_velocity = np.zeros(last.size)
    for quantity in range(last.size):
        # This is always the weight of w at the start of the pieces that have been substituted so far.
        on_velocity = on_final_velocity
        for piece in range(last[quantity], earliest[quantity] - 1, -1):
            share_gained = -np.expm1(-rate[piece] * duration[piece])
            adds_displacement = piece >= first[quantity]
            direct = duration[piece] if adds_displacement else 0.0
            coasting = share_gained / rate[piece] if adds_displacement else 0.0
            lagged = direct - coasting + share_gained * on_velocity
            on_velocity = coasting + (1 - share_gained) * on_velocity
            if begins_track[piece]:
                # There w is the current plus a slip, and `on_velocity` is left as the weight of that slip.
                lagged += on_velocity
            entries = grow(entries, count + 1)
            entries[count] = float(quantity), float(piece), lagged, direct
            count += 1
            # The weight of w is a pure number in a velocity, and a time in a displacement.
            full_weight = on_final_velocity if on_final_velocity != 0 else duration[piece]
            if not adds_displacement and on_velocity < _FORGOTTEN * full_weight:
                on_velocity = 0.0
                break
        on_first_velocity[quantity] = on_velocity
    return entries[:count], on_first_velocity

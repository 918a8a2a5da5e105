"""What the floes do in one step of the chain, along one component (x, y or the angle).

The *motion* m lists positions (at every observed fix, and at the step's end), then velocities and then unresolved
currents (at the step's end). Along known paths it is linear in the modes' amplitudes a and the floes' state f at the
step's start:

    m = mode_transition a + floe_transition f + intercept + noise

The noise has three independent sources: the modes' own during the step (`mode_noise_cov`, `cross_cov`), the
unresolved current (`unresolved_cov`), and the unknown start of a new floe (`birth_cov`).

f holds the positions, the velocities (unless floes have no inertia) and the unresolved currents of the floes that
are carried over from the step before. A position is measured from the track's first fix.

The positions and velocities are the *driven* rows, on which the modes act. x, y and the angle share the modes' noise,
so the functions from `impulse_response` on take the driven rows of all components at once, here called *all driven*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from xeddy.estimation.floes import basis, drag
from xeddy.estimation.floes.basis import Modes
from xeddy.estimation.floes.paths import Clock, Pieces, starts_run
from xeddy.estimation.priors.evolution import Pairs


@dataclass(frozen=True, eq=False)
class Motion:
    """The rows of m in one step, and how each depends on what acts along the step's `pieces`.

    The floes of the step are numbered in order. `memory` is that of the unresolved current, in seconds.
    """

    pieces: Pieces
    has_inertia: bool
    memory: float

    # The floes

    @cached_property
    def first_piece(self) -> np.ndarray:
        """(floe,)"""
        return np.flatnonzero(starts_run(self.pieces.track))

    @cached_property
    def floe_of_piece(self) -> np.ndarray:
        """(piece,)"""
        return np.cumsum(starts_run(self.pieces.track)) - 1

    @property
    def is_new(self) -> np.ndarray:
        """(floe,): whether its track begins in this step, so that it has no part in f."""
        return self.pieces.begins_track[self.first_piece]

    @cached_property
    def is_carried_on(self) -> np.ndarray:
        """(piece,): whether it is the step's last piece of a floe that goes on into the next step."""
        return np.roll(starts_run(self.pieces.track), -1) & ~self.pieces.ends_track

    # The rows, each named by the piece at whose end it holds

    @cached_property
    def position_at(self) -> np.ndarray:
        """(position row,)"""
        return np.flatnonzero(self.pieces.ends_leg | self.is_carried_on)

    @cached_property
    def velocity_at(self) -> np.ndarray:
        """(velocity row,)"""
        return self.unresolved_at if self.has_inertia else np.empty(0, int)

    @cached_property
    def unresolved_at(self) -> np.ndarray:
        """(unresolved row,)"""
        return np.flatnonzero(self.is_carried_on)

    @cached_property
    def floe_of_row(self) -> np.ndarray:
        return self.floe_of_piece[np.concatenate([self.position_at, self.velocity_at, self.unresolved_at])]

    @property
    def size(self) -> int:
        return self.floe_of_row.size

    @property
    def driven_size(self) -> int:
        """The number of leading rows that the modes act on: the positions and the velocities."""
        return self.position_at.size + self.velocity_at.size

    # The rows' weights

    @cached_property
    def response(self) -> drag.Response:
        """(driven row, piece), for one component."""
        earliest = self.first_piece[self.floe_of_piece]
        parts = (
            drag.displacement_response(
                self.pieces, earliest[self.position_at], earliest[self.position_at], self.position_at
            ),
            drag.velocity_response(self.pieces, earliest[self.velocity_at], self.velocity_at),
        )
        return drag.Response(
            lagged=sparse.vstack([part.lagged for part in parts], "csr"),
            direct=sparse.vstack([part.direct for part in parts], "csr"),
            on_velocity=np.concatenate([part.on_velocity for part in parts]),
        )

    @cached_property
    def on_position(self) -> np.ndarray:
        """(row, floe): the weight of each floe's position at its start in this step."""
        return self._by_floe(np.ones(self.position_at.size))

    @cached_property
    def on_velocity(self) -> np.ndarray:
        """(row, floe): the weight of its velocity then, or of its slip if it is new."""
        return self._by_floe(self.response.on_velocity)

    @cached_property
    def on_unresolved(self) -> np.ndarray:
        """(row, floe): the weight of its unresolved current then, which decays as exp(-elapsed / memory)."""
        weights, floe, time = self.unresolved_sums
        elapsed = time - self.pieces.start[self.first_piece][floe]
        return self._by_floe(weights @ np.exp(-elapsed / self.memory))

    @cached_property
    def unresolved_sums(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """(row, sample) weights of the unresolved current, and the floe and the time of each sample of it.

        It is sampled in the middle of each piece, where it drags the floe, and at the step's end.
        """
        at_end = self.unresolved_at
        weights = sparse.block_diag([self.response.lagged, sparse.eye_array(at_end.size)], "csr")
        floe = np.concatenate([self.floe_of_piece, self.floe_of_piece[at_end]])
        return weights, floe, np.concatenate([self.pieces.middle, self.pieces.end[at_end]])

    def _by_floe(self, weights: np.ndarray) -> np.ndarray:
        """The weights of the leading rows, each in the column of its own floe."""
        matrix = np.zeros((self.size, self.first_piece.size))
        matrix[np.arange(weights.size), self.floe_of_row[: weights.size]] = weights
        return matrix

    def select(self, rows: np.ndarray) -> sparse.csr_array:
        """The matrix that picks `rows` out of m."""
        return sparse.csr_array((np.ones(rows.size), (np.arange(rows.size), rows)), (rows.size, self.size))


def state_selection(motion: Motion) -> sparse.csr_array:
    """(next f, row): S in f' = S m. It picks each carried floe's position, velocity and unresolved current."""
    positions = np.flatnonzero(motion.is_carried_on[motion.position_at])
    return motion.select(np.concatenate([positions, np.arange(motion.position_at.size, motion.size)]))


def floe_transition(motion: Motion) -> np.ndarray:
    """(row, f): how m depends on the floes' state at the step's start."""
    if motion.has_inertia:
        parts = [motion.on_position, motion.on_velocity, motion.on_unresolved]
    else:
        parts = [motion.on_position, motion.on_unresolved]
    return np.concatenate([part[:, ~motion.is_new] for part in parts], axis=1)


def birth_cov(motion: Motion, error: float) -> np.ndarray:
    """(row, row): what comes from not knowing how a new floe started.

    Its first fix is off by `error`, and its first velocity by its slip, shared among the components. A withheld
    floe's fixes are not observations, so they have no error here.
    """
    pieces, first = motion.pieces, motion.first_piece
    components = pieces.value.shape[1]
    from_fix = motion.on_position[:, motion.is_new & ~pieces.withheld[first]] * error
    from_slip = (motion.on_velocity * pieces.slip[first] / np.sqrt(components))[:, motion.is_new]
    return from_fix @ from_fix.T + from_slip @ from_slip.T


def unresolved_cov(motion: Motion) -> np.ndarray:
    """(row, row): what an unresolved current of unit variance adds: W C W^T - K K^T.

    W C W^T is its whole effect. K is the part that f already holds, for the floes that are not new.
    """
    known = motion.on_unresolved[:, ~motion.is_new]
    return drag.unresolved_sum_cov(*motion.unresolved_sums, motion.memory) - known @ known.T


def mode_weights(motion: Motion, waves: np.ndarray, direction: np.ndarray, eddies: int, clock: Clock) -> np.ndarray:
    """(substep, component * driven row, mode): G, where m = Re(sum over the substeps j of G[j] @ a(middle of j)) + ...

    `waves` (piece, mode) times `direction` (component, mode) is what a floe feels of each mode. The first `eddies`
    modes act through the drag, and the others at once. The rows of each component follow those of the one before.
    """
    rows, modes = motion.driven_size, waves.shape[1]
    weights = np.empty((clock.substeps * rows, modes), complex)
    for response, group in ((motion.response.lagged, slice(eddies)), (motion.response.direct, slice(eddies, None))):
        entries = response.tocoo()
        substep = motion.pieces.substep[entries.col] % clock.substeps
        by_substep = sparse.csr_array(
            (entries.data, (substep * rows + entries.row, entries.col)), (len(weights), len(waves))
        )
        weights[:, group] = by_substep @ waves[:, group]
    per_component = weights.reshape(clock.substeps, 1, rows, modes) * direction[:, None]
    return per_component.reshape(clock.substeps, -1, modes)


def intercept(weights: np.ndarray, modes: Modes) -> np.ndarray:
    """(all driven,): what the modes' prior means do, Re(sum over j of G[j] @ mean)."""
    return (weights.sum(axis=0) @ modes.mean).real


def impulse_response(weights: np.ndarray, modes: Modes, clock: Clock) -> np.ndarray:
    """(substep, all driven, complex state): H[j] = G[j] + H[j + 1] T(substep), with T the modes' transition.

    It is the whole effect on m of a change to the modes' state in the middle of substep j, which then decays.
    """
    impulse = np.pad(weights, ((0, 0), (0, 0), (0, modes.drive_rate.size)))
    transition = modes.evolution.transition(clock.substep)
    for j in reversed(range(clock.substeps - 1)):
        impulse[j] += transition.after(impulse[j + 1])
    return impulse


def mode_transition(impulse: np.ndarray, modes: Modes, clock: Clock) -> np.ndarray:
    """(all driven, state): how m depends on the modes' state at the step's start, H[0] T(substep / 2)."""
    return basis.real_rows(modes.evolution.transition(clock.substep / 2).after(impulse[0]))


def mode_noise_cov(impulse: np.ndarray, modes: Modes, clock: Clock) -> np.ndarray:
    """(all driven, all driven): what the modes' noise adds to m, the sum over j of Re(H[j] Q[j] H[j]*) / 2."""
    covariance = np.zeros((impulse.shape[1],) * 2)
    for response, noise in zip(impulse, _arriving_noise(modes, clock)):
        scaled = noise.root().after(response).view(float)
        covariance += scaled @ scaled.T
    return covariance / 2


def cross_cov(impulse: np.ndarray, modes: Modes, clock: Clock) -> np.ndarray:
    """(all driven, state): the covariance of that noise in m with the same noise in the modes' next state.

    It is the sum over j of H[j] Q[j] T(t[j])* / 2, where t[j] runs from the middle of j to the step's end.
    """
    total = np.zeros_like(impulse[0])
    for j, noise in enumerate(_arriving_noise(modes, clock)):
        to_end = modes.evolution.transition(clock.step - (j + 0.5) * clock.substep)
        total += to_end.adjoint.after(noise.after(impulse[j]))
    return basis.real_rows(total / 2)


def _arriving_noise(modes: Modes, clock: Clock) -> list[Pairs]:
    """Q[j], the covariance of the noise between the middles of substeps j - 1 and j. The first has half a substep."""
    half, whole = (modes.evolution.noise_cov(seconds) for seconds in (clock.substep / 2, clock.substep))
    return [half, *[whole] * (clock.substeps - 1)]

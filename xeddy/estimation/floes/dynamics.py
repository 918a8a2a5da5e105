"""What the floes do in one step of the filter, along one component, which is x, y or the angle.

The *motion* m is a vector. It lists the floes' positions (at every observed fix, and at the step's end), then their
velocities and then their unresolved currents (both at the step's end). Along known paths it is linear in the modes'
state a and the floes' state f at the step's start:

    m = mode_transition a + floe_transition f + intercept + noise

The noise has three independent sources: the modes' own noise during the step (`mode_noise_cov`, `cross_cov`), the
unresolved current (`unresolved_cov`), and the unknown start of a new floe (`birth_cov`).

f holds the positions, the velocities (unless floes have no inertia) and the unresolved currents of the floes that
are carried over from the step before. A position is measured from the track's first fix.

The positions and velocities are the *driven* rows of m, on which the modes act. x, y and the angle share the modes'
noise, so the functions from `intercept` on take the driven rows of all components at once. In shapes these are called
*all driven*, `row` counts the rows of m, and `state` counts the real numbers of a.

`__init__.py` defines a fix, a track, a step, a piece, the slip and the unresolved current.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xeddy.estimation.floes import basis, drag
from xeddy.estimation.floes.basis import Modes
from xeddy.estimation.floes.paths import Clock, Pieces, ends_run, starts_run
from xeddy.estimation.priors.evolution import ModeMatrix


class UnresolvedSamples(NamedTuple):
    """The floes and times at which the unresolved current enters the motion of a step, and its weights there."""

    weights: sparse.csr_array  # (row, sample)
    floe: np.ndarray  # (sample,)
    time: np.ndarray  # (sample,): in seconds


@dataclass(frozen=True, eq=False)
class Motion:
    """The rows of the motion m in one step, and how each depends on what acts along the step's `pieces`.

    The floes of the step are numbered in the order of their pieces.
    """

    pieces: Pieces
    has_inertia: bool
    noise_time: float  # the decorrelation time of the unresolved current, in seconds

    # The floes

    @cached_property
    def first_piece(self) -> np.ndarray:
        """The index of each floe's first piece in this step."""
        return np.flatnonzero(starts_run(self.pieces.track))

    @cached_property
    def floe_of_piece(self) -> np.ndarray:
        """The number of the floe that each piece belongs to."""
        return np.cumsum(starts_run(self.pieces.track)) - 1

    @property
    def is_new(self) -> np.ndarray:
        """For each floe, whether its track begins in this step, so that it is not in the floes' state f."""
        return self.pieces.begins_track[self.first_piece]

    @cached_property
    def is_carried_on(self) -> np.ndarray:
        """For each piece, whether it is the step's last piece of a floe that goes on into the next step."""
        return ends_run(self.pieces.track) & ~self.pieces.ends_track

    # The rows of m

    @cached_property
    def position_pieces(self) -> np.ndarray:
        """For each position in m, the piece at whose end it holds."""
        return np.flatnonzero(self.pieces.ends_leg | self.is_carried_on)

    @cached_property
    def velocity_pieces(self) -> np.ndarray:
        """For each velocity in m, the piece at whose end it holds. Floes with no inertia have none."""
        return self.unresolved_pieces if self.has_inertia else np.empty(0, int)

    @cached_property
    def unresolved_pieces(self) -> np.ndarray:
        """For each unresolved current in m, the piece at whose end it holds."""
        return np.flatnonzero(self.is_carried_on)

    @cached_property
    def floe_of_row(self) -> np.ndarray:
        """The number of the floe that each row of m belongs to."""
        return self.floe_of_piece[np.concatenate([self.position_pieces, self.velocity_pieces, self.unresolved_pieces])]

    @property
    def size(self) -> int:
        """The number of rows of m."""
        return self.floe_of_row.size

    @property
    def driven_size(self) -> int:
        """The number of leading rows that the modes act on: the positions and the velocities."""
        return self.position_pieces.size + self.velocity_pieces.size

    # The rows' weights

    @cached_property
    def response(self) -> drag.DragResponse:
        """The (driven row, piece) weights of what acts on the floes from their start in this step."""
        first_of_floe = self.first_piece[self.floe_of_piece]
        start = first_of_floe[self.position_pieces]
        positions = drag.displacement_response(self.pieces, earliest=start, first=start, last=self.position_pieces)
        velocities = drag.velocity_response(self.pieces, first_of_floe[self.velocity_pieces], self.velocity_pieces)
        return drag.DragResponse(
            lagged=sparse.vstack([positions.lagged, velocities.lagged], "csr"),
            direct=sparse.vstack([positions.direct, velocities.direct], "csr"),
            on_velocity=np.concatenate([positions.on_velocity, velocities.on_velocity]),
        )

    @cached_property
    def on_position(self) -> np.ndarray:
        """The (row, floe) weights of each floe's position at its start in this step."""
        return self._by_floe(np.ones(self.position_pieces.size))

    @cached_property
    def on_velocity(self) -> np.ndarray:
        """The (row, floe) weights of each floe's velocity at its start in this step, or of its slip if it is new."""
        return self._by_floe(self.response.on_velocity)

    @cached_property
    def on_unresolved(self) -> np.ndarray:
        """The (row, floe) weights of each floe's unresolved current at its start in this step, which then decays."""
        samples = self.unresolved_samples
        elapsed = samples.time - self.pieces.start[self.first_piece][samples.floe]
        return self._by_floe(samples.weights @ np.exp(-elapsed / self.noise_time))

    @cached_property
    def unresolved_samples(self) -> UnresolvedSamples:
        """Where the unresolved current enters m: in each piece's middle, as a drag, and as itself at the step's end."""
        at_end = self.unresolved_pieces
        return UnresolvedSamples(
            weights=sparse.block_diag([self.response.lagged, sparse.eye_array(at_end.size)], "csr"),
            floe=np.concatenate([self.floe_of_piece, self.floe_of_piece[at_end]]),
            time=np.concatenate([self.pieces.middle, self.pieces.end[at_end]]),
        )

    def _by_floe(self, weights: np.ndarray) -> np.ndarray:
        """Return the (row, floe) matrix that has the weight of each leading row in the column of that row's floe."""
        matrix = np.zeros((self.size, self.first_piece.size))
        matrix[np.arange(weights.size), self.floe_of_row[: weights.size]] = weights
        return matrix

    def select(self, rows: np.ndarray) -> sparse.csr_array:
        """Return the matrix that picks `rows` out of m."""
        return sparse.csr_array((np.ones(rows.size), (np.arange(rows.size), rows)), (rows.size, self.size))


def state_selection(motion: Motion) -> sparse.csr_array:
    """Return the matrix that picks the floes' next state f' out of the motion m.

    It picks the position, velocity and unresolved current of each floe that goes on into the next step.
    """
    positions = np.flatnonzero(motion.is_carried_on[motion.position_pieces])
    velocities_and_currents = np.arange(motion.position_pieces.size, motion.size)
    return motion.select(np.concatenate([positions, velocities_and_currents]))


def floe_transition(motion: Motion) -> np.ndarray:
    """Return the (row, f) matrix of how the motion depends on the floes' state at the step's start."""
    if motion.has_inertia:
        weights = [motion.on_position, motion.on_velocity, motion.on_unresolved]
    else:
        weights = [motion.on_position, motion.on_unresolved]
    return np.concatenate([by_floe[:, ~motion.is_new] for by_floe in weights], axis=1)


def birth_cov(motion: Motion, error: float) -> np.ndarray:
    """Return the (row, row) covariance that the motion gains from not knowing how each new floe started.

    A floe's first fix is off by `error`, and its first velocity by its slip, which is shared among the components. A
    withheld floe's fixes are not observations, so they have no error here.
    """
    pieces = motion.pieces
    components = pieces.observed_change.shape[1]
    from_fix = motion.on_position[:, motion.is_new & ~pieces.withheld[motion.first_piece]] * error
    from_slip = (motion.on_velocity * pieces.slip[motion.first_piece] / np.sqrt(components))[:, motion.is_new]
    return from_fix @ from_fix.T + from_slip @ from_slip.T


def unresolved_cov(motion: Motion) -> np.ndarray:
    """Return the (row, row) covariance that the motion gains from an unresolved current of unit variance.

    It is the current's whole effect, less the part that follows from the floes' state at the step's start.
    """
    samples = motion.unresolved_samples
    whole_effect = drag.unresolved_sum_cov(samples.weights, samples.floe, samples.time, motion.noise_time)
    from_state = motion.on_unresolved[:, ~motion.is_new]
    return whole_effect - from_state @ from_state.T


def mode_weights(motion: Motion, waves: np.ndarray, direction: np.ndarray, eddy_count: int, clock: Clock) -> np.ndarray:
    """Return the weights G with which the modes' amplitudes in each substep move the floes.

    G is (substep, component * driven row, mode), with all the rows of one component before those of the next. The
    modes add Re(G[j] @ amplitudes in the middle of substep j) to the motion, for each j.

    `waves` (piece, mode) times `direction` (component, mode) is what a floe feels of each mode. The first `eddy_count`
    modes act through the drag, and the others with no lag.
    """
    rows = motion.driven_size
    piece_count, mode_count = waves.shape
    weights = np.empty((clock.substeps * rows, mode_count), complex)
    eddies = slice(eddy_count)
    other_modes = slice(eddy_count, None)
    for response, group in ((motion.response.lagged, eddies), (motion.response.direct, other_modes)):
        # Each piece's weight moves to a copy of its row for the substep that the piece lies in.
        entries = response.tocoo()
        substep = motion.pieces.substep[entries.col] % clock.substeps
        by_substep = sparse.csr_array(
            (entries.data, (substep * rows + entries.row, entries.col)), (len(weights), piece_count)
        )
        weights[:, group] = by_substep @ waves[:, group]
    per_component = weights.reshape(clock.substeps, 1, rows, mode_count) * direction[:, None]
    return per_component.reshape(clock.substeps, -1, mode_count)


def intercept(weights: np.ndarray, modes: Modes) -> np.ndarray:
    """Return the (all driven,) motion that the modes' prior means cause, from the `mode_weights`."""
    return (weights.sum(axis=0) @ modes.mean).real


def impulse_response(weights: np.ndarray, modes: Modes, clock: Clock) -> np.ndarray:
    """Return H[j], the whole effect on the motion of a change to the modes' state in the middle of each substep j.

    H is (substep, all driven, complex state). The change acts in substep j and, as it decays, in the later ones. So
    with G the `mode_weights` and T the modes' transition over a substep, H[j] = G[j] + H[j + 1] T.
    """
    # A drive moves no floe by itself.
    impulse = np.pad(weights, ((0, 0), (0, 0), (0, modes.drive_rate.size)))
    transition = modes.evolution.transition(clock.substep)
    for j in reversed(range(clock.substeps - 1)):
        impulse[j] += transition.multiply_rows(impulse[j + 1])
    return impulse


def mode_transition(impulse: np.ndarray, modes: Modes, clock: Clock) -> np.ndarray:
    """Return the (all driven, state) matrix of how the motion depends on the modes' state at the step's start.

    It is the first substep's `impulse_response`, times the modes' transition over half a substep.
    """
    return basis.real_rows(modes.evolution.transition(clock.substep / 2).multiply_rows(impulse[0]))


def mode_noise_cov(impulse: np.ndarray, modes: Modes, clock: Clock) -> np.ndarray:
    """Return the (all driven, all driven) covariance that the motion gains from the modes' noise during the step.

    It is the sum over substeps j of Re(H[j] Q[j] H[j]*) / 2, with H the `impulse_response` and Q `_noise_by_substep`.
    The half is there because only the real part of a complex noise moves a floe.
    """
    rows = impulse.shape[1]
    covariance = np.zeros((rows, rows))
    for response, noise in zip(impulse, _noise_by_substep(modes, clock)):
        on_white_noise = noise.root().multiply_rows(response).view(float)
        covariance += on_white_noise @ on_white_noise.T
    return covariance / 2


def cross_cov(impulse: np.ndarray, modes: Modes, clock: Clock) -> np.ndarray:
    """Return the (all driven, state) covariance of the modes' noise in the motion with that in their next state.

    It is the sum over substeps j of H[j] Q[j] T[j]* / 2. H is the `impulse_response`, Q is `_noise_by_substep`, and
    T[j] is the modes' transition from the middle of substep j to the step's end.
    """
    total = np.zeros_like(impulse[0])
    for j, noise in enumerate(_noise_by_substep(modes, clock)):
        to_end = modes.evolution.transition(clock.step - (j + 0.5) * clock.substep)
        total += to_end.adjoint.multiply_rows(noise.multiply_rows(impulse[j]))
    return basis.real_rows(total / 2)


def _noise_by_substep(modes: Modes, clock: Clock) -> list[ModeMatrix]:
    """Return, for each substep, the covariance of the modes' noise from the middle of the one before to its middle.

    The first substep has only the noise since the step's start, which is half a substep.
    """
    first = modes.evolution.noise_cov(clock.substep / 2)
    later = modes.evolution.noise_cov(clock.substep)
    return [first] + [later] * (clock.substeps - 1)

"""Joins the modes, the floes' dynamics and the observations into the steps of a linear Gaussian state-space model.

The state is [a; f; p]: the modes' amplitudes, the state of the floes that are carried on, and the legs that withheld
floes have just completed. With m the motion of `dynamics` and y the observed fixes, a step is

    a' = transition a + noise                                          (`basis`)
    m  = mode_transition a + floe_transition f + intercept + noise     (`dynamics`)
    [f'; p'; y] = selection m + [0; 0; error]                          (`observations`)

where selection = [state_selection; withheld_design; design]. In the terms of `gaussian/step.py`, a is the free part of
the state, and [f'; p'; y] are the coupled rows. Each of m, f, p and y has the rows of the first coordinate, then those
of the second, then those of the angle. `__init__.py` defines a fix, a leg, a piece and the other terms.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from xeddy.errors import InputError
from xeddy.estimation.floes import basis, drag, dynamics, observations, paths
from xeddy.estimation.floes.basis import Basis
from xeddy.estimation.floes.dynamics import Motion
from xeddy.estimation.floes.observations import Angles, Observable, Positions
from xeddy.estimation.floes.parameters import FloeConstants, FloeParameters
from xeddy.estimation.floes.paths import Clock, Legs, Pieces
from xeddy.estimation.gaussian.block_diagonal import BlockDiagonal
from xeddy.estimation.gaussian.filter import BYTES_PER_NUMBER, KEPT_COVARIANCE_BYTES, Filter
from xeddy.estimation.gaussian.step import Step
from xeddy.estimation.priors.prior import Prior

MOST_STATE_SIZE = 8000
MOST_BYTES = 8 * 2**30

# The motion of one step, for the positions and for the angles if there are any.
Motions = dict[Observable, Motion]


class FloeStep(NamedTuple):
    """A step without the unresolved current's noise, so that this noise can be fitted with no new integration."""

    step: Step
    # For "noise", and for "spin_noise" if there are angles: what `coupled_cov` gains when that parameter is 1.
    unit_noise_covs: dict[str, sparse.coo_array]
    withheld_rows: np.ndarray  # (2, withheld leg): where the x and y of p' stand in the next state
    withheld_tracks: np.ndarray  # (withheld leg,)

    def with_noise(self, parameters: FloeParameters) -> Step:
        """Return the complete step, with an unresolved current of the size that `parameters` gives."""
        covariance = self.step.coupled_cov.copy()
        for name, unit_cov in self.unit_noise_covs.items():
            covariance[unit_cov.row, unit_cov.col] += getattr(parameters, name) ** 2 * unit_cov.data
        return self.step._replace(coupled_cov=covariance)


@dataclass(frozen=True)
class Coupling:
    """How a step's coupled rows depend on the state: the matrix `[driven_selection @ on_modes, 0] + on_floes`.

    It is kept in factors, because many rows share a row of the dense `on_modes`.
    """

    driven_selection: sparse.csr_array  # (coupled row, driven row of m)
    on_modes: np.ndarray  # (driven row of m, the modes' state)
    on_floes: sparse.csr_array  # (coupled row, the whole state)
    is_transposed: bool = False

    @property
    def T(self) -> "Coupling":
        """The transpose."""
        return replace(self, is_transposed=not self.is_transposed)

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        mode_rows = slice(self.on_modes.shape[1])
        if not self.is_transposed:
            return self.driven_selection @ (self.on_modes @ other[mode_rows]) + self.on_floes @ other
        product = self.on_floes.T @ other
        product[mode_rows] += self.on_modes.T @ (self.driven_selection.T @ other)
        return product


@dataclass(frozen=True, eq=False)
class FloeSystem:
    """Everything that defines the state-space model of a set of tracks. It builds the steps and runs the filter.

    `fixes` is sorted by `track` and by `t`, the seconds since the first state. It has `x`, `y`, `wind_x`, `wind_y`,
    `radius` and `angle` in SI on the prior's plane, and `withheld`.
    """

    prior: Prior
    parameters: FloeParameters
    constants: FloeConstants
    fixes: pd.DataFrame
    clock: Clock

    def with_parameters(self, **changes: float) -> Self:
        """Return a copy in which the named fields of `parameters` have other values."""
        return replace(self, parameters=replace(self.parameters, **changes))  # type: ignore[arg-type]

    @cached_property
    def basis(self) -> Basis:
        """The modes of the eddies, the mean flow, the drift and the wind."""
        return Basis.build(self.prior, self.parameters, self.constants)

    @property
    def has_angles(self) -> bool:
        """Whether any fix has an angle."""
        return bool(self.fixes["angle"].notna().any())

    @property
    def has_inertia(self) -> bool:
        """Whether the floes lag behind the current. Drifters, which have no thickness, do not."""
        return self.parameters.thickness > 0

    @property
    def positions(self) -> Positions:
        """How the fixes' positions depend on the flow."""
        return Positions(self.parameters.position_error, self.constants.usual_acceleration)

    @property
    def angles(self) -> Angles:
        """How the fixes' angles depend on the flow."""
        constants = self.constants
        return Angles(self.parameters.angle_error, constants.usual_angular_acceleration, constants.usual_radius)

    @cached_property
    def pieces(self) -> dict[Observable, Pieces]:
        """The tracks cut into pieces: once between the positions, and once between the angles if there are any."""
        observables: list[Observable] = [self.positions]
        if self.has_angles:
            observables.append(self.angles)
        return {observable: self._cut_into_pieces(observable) for observable in observables}

    @property
    def position_pieces(self) -> Pieces:
        """The tracks cut into pieces between their observed positions."""
        return self.pieces[self.positions]

    @cached_property
    def legs(self) -> Legs:
        """The floes' ways from each observed position to the next."""
        return paths.find_legs(self.position_pieces)

    def _cut_into_pieces(self, observable: Observable) -> Pieces:
        """Return the pieces between the fixes of `observable`, with their drag."""
        pieces = paths.cut_into_pieces(self.fixes, observable.columns, self.clock, self.constants)
        if not self.has_inertia:
            return pieces
        return drag.add_inertia(
            pieces, self.parameters.thickness, observable.lever(pieces), observable.usual_acceleration, self.constants
        )

    def run_filter(
        self,
        steps: Sequence[FloeStep] | None = None,
        *,
        keep_covariances: bool = False,
        wanted_rows: int | None = None,
        progress: Callable[[Sequence[Step]], Iterable[Step]] = iter,
    ) -> Filter:
        """Run the Kalman filter from the modes' equilibrium, with this system's size of the unresolved current.

        `steps` are built if they are not given. The other arguments are those of `Filter`.
        """
        complete_steps = [step.with_noise(self.parameters) for step in steps or self.build_steps()]
        initial_cov = basis.initial_cov(self.basis.modes)
        return Filter(
            np.zeros(len(initial_cov)),
            initial_cov,
            complete_steps,
            keep_covariances=keep_covariances,
            wanted_rows=wanted_rows,
            progress=progress,
        )

    def build_steps(self, progress: Callable[[range], Iterable[int]] = iter) -> list[FloeStep]:
        """Return the matrices of every step. `progress` wraps the loop over the steps' numbers."""
        pieces_by_step = {observable: self._group_by_step(pieces) for observable, pieces in self.pieces.items()}
        steps = []
        state_size = self.basis.modes.state_size
        for number in progress(range(self.clock.steps)):
            motions = {}
            for observable, pieces in self.pieces.items():
                pieces_of_step = pieces.take(pieces_by_step[observable][number])
                motions[observable] = Motion(pieces_of_step, self.has_inertia, self.parameters.noise_time)
            steps.append(self._build_step(motions, state_size))
            state_size = steps[-1].step.next_size
        return steps

    def _group_by_step(self, pieces: Pieces) -> list[np.ndarray]:
        """Return, for each step, the indices of the pieces that lie in it."""
        step = pieces.substep // self.clock.substeps
        order = np.argsort(step, kind="stable")
        return np.split(order, np.searchsorted(step[order], np.arange(1, self.clock.steps)))

    @cached_property
    def _transition(self) -> sparse.csr_array:
        """The modes' transition over one step, which all steps share."""
        return basis.transition(self.basis.modes, self.clock.step)

    @cached_property
    def _state_cov(self) -> BlockDiagonal:
        """The covariance of the modes' noise over one step, which all steps share."""
        return basis.state_cov(self.basis.modes, self.clock.step)

    def _build_step(self, motions: Motions, state_size: int) -> FloeStep:
        """Return the step that starts from a state of `state_size` numbers. With S the selection:

        coupling    = S [mode_transition, floe_transition, 0]
        coupled_cov = S (mode_noise_cov + birth_cov + noise^2 unresolved_cov) S^T, plus obs_cov on the rows of y
        cross_cov   = S dynamics.cross_cov
        """
        modes = self.basis.modes
        clock = self.clock
        free_size = modes.state_size

        # What each of the coupled rows [f'; p'; y] takes from m.
        carried = _for_components(motions, lambda _, motion: dynamics.state_selection(motion))
        withheld = _for_components(motions, lambda _, motion: observations.withheld_design(motion))
        design = _for_components(motions, lambda _, motion: observations.design(motion))
        selection = sparse.vstack([carried, withheld, design], "csr")
        is_driven = np.concatenate([np.arange(motion.size) < motion.driven_size for _, motion in _components(motions)])
        driven_selection = selection[:, is_driven]

        # How they depend on the state: on a through the dense weights, and on f, whose columns follow those of a.
        weights = self._mode_weights(motions)
        impulse = dynamics.impulse_response(weights, modes, clock)
        floe_transition = _for_components(motions, lambda _, motion: dynamics.floe_transition(motion))
        entries = (selection @ floe_transition).tocoo()
        on_floes = sparse.csr_array(
            (entries.data, (entries.row, free_size + entries.col)), (selection.shape[0], state_size)
        )

        # Their noise, apart from the unresolved current's.
        birth_cov = _for_components(motions, lambda observable, motion: dynamics.birth_cov(motion, observable.error))
        obs_cov = _for_components(motions, lambda observable, motion: observations.obs_cov(motion, observable.error))
        observed_rows = slice(carried.shape[0] + withheld.shape[0], None)
        coupled_cov = driven_selection @ (driven_selection @ dynamics.mode_noise_cov(impulse, modes, clock)).T
        coupled_cov += (selection @ birth_cov @ selection.T).toarray()
        coupled_cov[observed_rows, observed_rows] += obs_cov.toarray()

        step = Step(
            transition=self._transition,
            state_cov=self._state_cov,
            coupling=Coupling(driven_selection, dynamics.mode_transition(impulse, modes, clock), on_floes),
            cross_cov=driven_selection @ dynamics.cross_cov(impulse, modes, clock),
            coupled_cov=coupled_cov,
            intercept=np.concatenate([np.zeros(free_size), driven_selection @ dynamics.intercept(weights, modes)]),
            observed=np.concatenate([observations.observed_values(motion).T.ravel() for motion in motions.values()]),
        )
        return FloeStep(
            step,
            unit_noise_covs=_unit_noise_covs(motions, selection),
            withheld_rows=free_size + carried.shape[0] + np.arange(withheld.shape[0]).reshape(2, -1),
            withheld_tracks=observations.withheld_tracks(motions[self.positions]),
        )

    def _mode_weights(self, motions: Motions) -> np.ndarray:
        """Return `dynamics.mode_weights` for the driven rows of all components, as (substep, row, mode)."""
        weights = []
        for observable, motion in motions.items():
            waves = observations.felt_waves(observable, self.basis, motion.pieces)
            direction = observable.direction(self.basis)
            weights.append(dynamics.mode_weights(motion, waves, direction, self.basis.eddies.size, self.clock))
        return np.concatenate(weights, axis=1)

    def check_size(self) -> None:
        """Refuse, before any large array is made, a system whose filter and smoother would not fit in memory."""
        free = self.basis.modes.state_size
        coupled = self._coupled_rows_by_step()
        largest_state = free + coupled.max()
        needed = _bytes_needed(free, coupled)
        if largest_state > MOST_STATE_SIZE or needed > MOST_BYTES:
            raise InputError(
                f"This needs a state of {largest_state:.0f} numbers ({free} for the flow, the rest for floes alive at "
                f"once) and {needed / 2**30:.1f} GB for {self.clock.steps} steps. The limits are {MOST_STATE_SIZE} and "
                f"{MOST_BYTES // 2**30} GB. Use fewer fixes with region=, or start= and end=, or use fewer modes: "
                "a longer shortest_wavelength=, a prior with a lower max_wavenumber, or smoothness=1."
            )

    def _coupled_rows_by_step(self) -> np.ndarray:
        """Return about how many coupled rows each step has, without building the steps."""
        steps = self.clock.steps
        # A floe has a position and an unresolved current along each component, and with inertia a velocity too.
        rows_per_floe = 3 if self.has_inertia else 2
        rows = np.zeros(steps)
        for observable, pieces in self.pieces.items():
            step = pieces.substep // self.clock.substeps
            is_carried_on = paths.ends_run(step) & ~pieces.ends_track
            carried_floes = np.bincount(step[is_carried_on], minlength=steps)
            fixes = np.bincount(step[pieces.ends_leg], minlength=steps)
            rows += len(observable.columns) * (rows_per_floe * carried_floes + fixes)
        return rows


def _bytes_needed(free: int, coupled: np.ndarray) -> float:
    """Estimate the memory that the filter and smoother take, for `free` rows and each step's `coupled` rows."""
    size = free + coupled
    largest_matrix = BYTES_PER_NUMBER * size.max() ** 2
    # The filter keeps all its covariances, or else sqrt(steps) checkpoints and as many between two of them.
    all_covariances = BYTES_PER_NUMBER * (size**2).sum()
    checkpointed = max(KEPT_COVARIANCE_BYTES, 2 * np.sqrt(size.size) * largest_matrix)
    # Each step keeps about 2.5 matrices of (coupled, size) and 2 of (coupled, coupled).
    steps_and_gains = BYTES_PER_NUMBER * (coupled * (2.5 * size + 2 * coupled)).sum()
    temporaries = 6 * largest_matrix
    return min(all_covariances, checkpointed) + steps_and_gains + temporaries


def _components(motions: Motions) -> list[tuple[Observable, Motion]]:
    """Return an (observable, motion) pair for each of x, y and the angle. x and y share theirs."""
    return [(observable, motion) for observable, motion in motions.items() for _ in observable.columns]


def _for_components(
    motions: Motions, matrix_of: Callable[[Observable, Motion], np.ndarray | sparse.csr_array]
) -> sparse.csr_array:
    """Return the block-diagonal matrix that has `matrix_of(observable, motion)` for each of x, y and the angle."""
    blocks = []
    for observable, motion in motions.items():
        block = sparse.coo_array(matrix_of(observable, motion))
        blocks += [block] * len(observable.columns)
    return sparse.block_diag(blocks, "csr")


def _unit_noise_covs(motions: Motions, selection: sparse.csr_array) -> dict[str, sparse.coo_array]:
    """Return, by the name of each observable's noise, what the coupled rows' covariance gains when that noise is 1."""
    covariances = {}
    first_row = 0
    for observable, motion in motions.items():
        unresolved_cov = _for_components({observable: motion}, lambda _, motion: dynamics.unresolved_cov(motion))
        stop_row = first_row + unresolved_cov.shape[0]
        from_observable = selection[:, first_row:stop_row]
        covariances[observable.noise_name] = (from_observable @ unresolved_cov @ from_observable.T).tocoo()
        first_row = stop_row
    return covariances

"""Joins the basis, the floes' dynamics and the observations into steps of a Gaussian chain.

The state is [a; f; p]: the modes' amplitudes, the state of the floes that are carried on, and the legs that withheld
floes have just completed. With m the motion of `dynamics`, a step is

    a' = transition a + noise                                          (`basis`)
    m  = mode_transition a + floe_transition f + intercept + noise     (`dynamics`)
    [f'; p'; y] = selection m + [0; 0; error]                          (`observations`)

where selection = [state_selection; withheld_design; design]. Each of m, f, p and y has the rows of the first
coordinate, then those of the second, then those of the angle.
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
from xeddy.estimation.floes.parameters import Constants, Parameters
from xeddy.estimation.floes.paths import Clock, Pieces
from xeddy.estimation.gaussian.block_diagonal import BlockDiagonal
from xeddy.estimation.gaussian.filter import KEPT_COVARIANCE_BYTES, Filter
from xeddy.estimation.gaussian.step import Step
from xeddy.estimation.priors.prior import Prior

MOST_STATES = 8000
MOST_BYTES = 8 * 2**30


class FloeStep(NamedTuple):
    """A step without the unresolved current's noise, so that its size can be fitted with no new integration."""

    step: Step
    unit_noises: dict[str, sparse.coo_array]  # what `coupled_cov` gains, for a size of 1 of each named parameter
    withheld_rows: np.ndarray  # (2, withheld fix): where x and y of p' stand in the next state
    withheld_tracks: np.ndarray

    def with_noise(self, parameters: Parameters) -> Step:
        covariance = self.step.coupled_cov.copy()
        for name, unit in self.unit_noises.items():
            covariance[unit.row, unit.col] += getattr(parameters, name) ** 2 * unit.data
        return self.step._replace(coupled_cov=covariance)


@dataclass(frozen=True)
class Coupling:
    """The matrix `[driven_selection @ on_modes, 0] + on_floes`, whose dense part many rows share."""

    driven_selection: sparse.csr_array  # (coupled row, all driven)
    on_modes: np.ndarray  # (all driven, the modes' state)
    on_floes: sparse.csr_array  # (coupled row, state)
    is_transposed: bool = False

    @property
    def T(self) -> "Coupling":
        return replace(self, is_transposed=not self.is_transposed)

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        amplitudes = slice(self.on_modes.shape[1])
        if not self.is_transposed:
            return self.driven_selection @ (self.on_modes @ other[amplitudes]) + self.on_floes @ other
        result = self.on_floes.T @ other
        result[amplitudes] += self.on_modes.T @ (self.driven_selection.T @ other)
        return result


@dataclass(frozen=True, eq=False)
class FloeSystem:
    """`fixes` is as `paths.cut_into_pieces` takes it."""

    prior: Prior
    parameters: Parameters
    constants: Constants
    fixes: pd.DataFrame
    clock: Clock

    def with_parameters(self, **changes: float) -> Self:
        return replace(self, parameters=replace(self.parameters, **changes))  # type: ignore[arg-type]

    @cached_property
    def basis(self) -> Basis:
        return Basis.build(self.prior, self.parameters, self.constants)

    @property
    def has_angles(self) -> bool:
        return bool(self.fixes["angle"].notna().any())

    @property
    def has_inertia(self) -> bool:
        return self.parameters.thickness > 0

    @property
    def positions(self) -> Positions:
        return Positions(self.parameters.position_error, self.constants.usual_acceleration)

    @property
    def angles(self) -> Angles:
        constants = self.constants
        return Angles(self.parameters.angle_error, constants.usual_angular_acceleration, constants.usual_radius)

    @cached_property
    def pieces(self) -> dict[Observable, Pieces]:
        """The paths between the fixes of each thing that is observed."""
        observables: list[Observable] = [self.positions, self.angles] if self.has_angles else [self.positions]
        return {observable: self._cut(observable) for observable in observables}

    def _cut(self, observable: Observable) -> Pieces:
        pieces = paths.cut_into_pieces(self.fixes, observable.columns, self.clock, self.constants)
        if not self.has_inertia:
            return pieces
        lever, usual = observable.lever(pieces), observable.usual_acceleration
        return drag.add_inertia(pieces, self.parameters.thickness, lever, usual, self.constants)

    def run_filter(
        self,
        steps: Sequence[FloeStep] | None = None,
        *,
        keep_covariances: bool = False,
        wanted_rows: int | None = None,
        progress: Callable[[Sequence[Step]], Iterable[Step]] = iter,
    ) -> Filter:
        """The filter over `steps`, by default this system's own, with this system's size of the unresolved current."""
        complete = [step.with_noise(self.parameters) for step in steps or self.build_steps()]
        start = basis.initial_cov(self.basis.modes)
        return Filter(
            np.zeros(len(start)),
            start,
            complete,
            keep_covariances=keep_covariances,
            wanted_rows=wanted_rows,
            progress=progress,
        )

    def build_steps(self, progress: Callable[[range], Iterable[int]] = iter) -> list[FloeStep]:
        by_step = {observable: self._group_by_step(pieces) for observable, pieces in self.pieces.items()}
        steps, state_size = [], self.basis.modes.state_size
        for number in progress(range(self.clock.steps)):
            motions = {
                observable: Motion(
                    pieces.take(by_step[observable][number]), self.has_inertia, self.parameters.noise_time
                )
                for observable, pieces in self.pieces.items()
            }
            steps.append(self._build_step(motions, state_size))
            state_size = steps[-1].step.next_size
        return steps

    def _group_by_step(self, pieces: Pieces) -> list[np.ndarray]:
        step = pieces.substep // self.clock.substeps
        order = np.argsort(step, kind="stable")
        return np.split(order, np.searchsorted(step[order], np.arange(1, self.clock.steps)))

    @cached_property
    def _mode_step(self) -> tuple[sparse.csr_array, BlockDiagonal]:
        return basis.transition(self.basis.modes, self.clock.step), basis.state_cov(self.basis.modes, self.clock.step)

    def _build_step(self, motions: dict[Observable, Motion], state_size: int) -> FloeStep:
        """The `Step` whose coupled rows are [f'; p'; y]. With S the selection:

        coupling    = S [mode_transition, floe_transition, 0]
        coupled_cov = S (mode_noise_cov + birth_cov + noise^2 unresolved_cov) S^T, plus obs_cov on the rows of y
        cross_cov   = S dynamics.cross_cov
        """
        modes, clock, free_size = self.basis.modes, self.clock, self.basis.modes.state_size
        transition, state_cov = self._mode_step

        # What each of the chain's coupled rows [f'; p'; y] takes from m.
        carried = _for_components({own: dynamics.state_selection(motion) for own, motion in motions.items()})
        withheld = _for_components({own: observations.withheld_design(motion) for own, motion in motions.items()})
        design = _for_components({own: observations.design(motion) for own, motion in motions.items()})
        selection = sparse.vstack([carried, withheld, design], "csr")
        observable_of_row = np.concatenate([[own] * motion.size for own, motion in _components(motions)])
        is_driven = np.concatenate([np.arange(motion.size) < motion.driven_size for _, motion in _components(motions)])
        driven_selection = selection[:, is_driven]

        # How they depend on the state: on a through the dense weights, and on f, which follows a.
        weights = np.concatenate([self._mode_weights(own, motion) for own, motion in motions.items()], axis=1)
        impulse = dynamics.impulse_response(weights, modes, clock)
        floe_transition = _for_components({own: dynamics.floe_transition(motion) for own, motion in motions.items()})
        on_floes = (selection @ floe_transition).tocoo()
        on_floes = sparse.csr_array(
            (on_floes.data, (on_floes.row, free_size + on_floes.col)), (selection.shape[0], state_size)
        )

        # Their noise.
        birth_cov = _for_components({own: dynamics.birth_cov(motion, own.error) for own, motion in motions.items()})
        obs_cov = _for_components({own: observations.obs_cov(motion, own.error) for own, motion in motions.items()})
        observed_rows = slice(carried.shape[0] + withheld.shape[0], None)
        coupled_cov = driven_selection @ (driven_selection @ dynamics.mode_noise_cov(impulse, modes, clock)).T
        coupled_cov += (selection @ birth_cov @ selection.T).toarray()
        coupled_cov[observed_rows, observed_rows] += obs_cov.toarray()
        unit_noises = {}
        for own, motion in motions.items():
            own_selection = selection[:, observable_of_row == own]
            unresolved_cov = _for_components({own: dynamics.unresolved_cov(motion)})
            unit_noises[own.noise_name] = (own_selection @ unresolved_cov @ own_selection.T).tocoo()

        step = Step(
            transition=transition,
            state_cov=state_cov,
            coupling=Coupling(driven_selection, dynamics.mode_transition(impulse, modes, clock), on_floes),
            cross_cov=driven_selection @ dynamics.cross_cov(impulse, modes, clock),
            coupled_cov=coupled_cov,
            intercept=np.concatenate([np.zeros(free_size), driven_selection @ dynamics.intercept(weights, modes)]),
            observed=np.concatenate([observations.observed_values(motion).T.ravel() for motion in motions.values()]),
        )
        withheld_rows = free_size + carried.shape[0] + np.arange(withheld.shape[0]).reshape(2, -1)
        return FloeStep(step, unit_noises, withheld_rows, observations.withheld_tracks(motions[self.positions]))

    def _mode_weights(self, observable: Observable, motion: Motion) -> np.ndarray:
        waves = observations.felt_waves(observable, self.basis, motion.pieces)
        return dynamics.mode_weights(
            motion, waves, observable.direction(self.basis), self.basis.eddies.size, self.clock
        )

    def check_size(self) -> None:
        """Refuse, before any large array is made, a job that would not fit in memory."""
        free = self.basis.modes.state_size
        coupled = np.zeros(self.clock.steps)
        for observable, pieces in self.pieces.items():
            step = pieces.substep // self.clock.substeps
            is_carried_on = np.roll(paths.starts_run(step), -1) & ~pieces.ends_track
            carried, fixes = (
                np.bincount(step[rows], minlength=coupled.size) for rows in (is_carried_on, pieces.ends_leg)
            )
            states_per_floe = 3 if self.has_inertia else 2
            coupled += len(observable.columns) * (states_per_floe * carried + fixes)
        size = free + coupled
        # The filter keeps all its covariances, or else sqrt(steps) checkpoints and as many between two of them.
        covariances = min(8 * (size**2).sum(), max(KEPT_COVARIANCE_BYTES, 16 * np.sqrt(size.size) * size.max() ** 2))
        # Each step keeps about 2.5 matrices of (coupled, size) and 2 of (coupled, coupled), of 8 bytes a number.
        steps_and_gains = 8 * (coupled * (2.5 * size + 2 * coupled)).sum()
        scratch = 6 * 8 * size.max() ** 2
        needed = covariances + steps_and_gains + scratch
        if size.max() > MOST_STATES or needed > MOST_BYTES:
            raise InputError(
                f"This needs a state of {size.max():.0f} numbers ({free} for the flow, the rest for floes alive at "
                f"once) and {needed / 2**30:.1f} GB for {size.size} steps. The limits are {MOST_STATES} and "
                f"{MOST_BYTES // 2**30} GB. Narrow the job with region=, or start= and end=, or use fewer modes: "
                "a longer shortest_wavelength=, a prior with a lower max_wavenumber, or smoothness=1."
            )


def _components(motions: dict[Observable, Motion]) -> list[tuple[Observable, Motion]]:
    """One item for each of x, y and the angle."""
    return [(observable, motion) for observable, motion in motions.items() for _ in observable.columns]


def _for_components(matrices: dict[Observable, np.ndarray | sparse.csr_array]) -> sparse.csr_array:
    """Each observable's matrix once for each of its components, along the diagonal."""
    blocks = {observable: sparse.coo_array(matrix) for observable, matrix in matrices.items()}
    return sparse.block_diag([block for observable, block in blocks.items() for _ in observable.columns], "csr")

"""The floe-ocean system as steps of a Gaussian chain.

The state holds the modes' amplitudes (less their prior means), then the position, velocity and unresolved
current of the floes alive at that time (and the same three for their angles), then the
displacements just completed by withheld floes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from xeddy.errors import InputError
from xeddy.estimation.floes import forcing, paths
from xeddy.estimation.floes.forcing import Modes, Parameters
from xeddy.estimation.floes.paths import Clock, Pieces
from xeddy.estimation.gaussian.block_diagonal import BlockDiagonal
from xeddy.estimation.gaussian.filter import KEPT_COVARIANCE_BYTES, Filter
from xeddy.estimation.gaussian.step import Step
from xeddy.estimation.priors.prior import Prior

MOST_STATES = 8000
MOST_BYTES = 8 * 2**30

# What a row gives, in the order in which they stand in a step.
_POSITION, _VELOCITY, _UNRESOLVED, _WITHHELD, _OBSERVED = range(5)


class _Rows(NamedTuple):
    """One channel's rows in one interval, each component of a vector in turn."""

    kind: np.ndarray
    fix: np.ndarray
    value: np.ndarray
    # (substep, distinct row, mode): the weight of each amplitude in the middle of each substep. Many rows
    # have none, or the same as another, so `repeats` (row, distinct row) says which has which.
    on_substeps: np.ndarray
    repeats: Any
    on_floes: np.ndarray  # on the channel's own part of the previous state
    fixed_noise: np.ndarray
    unit_noise: np.ndarray  # for a `noise` of 1


@dataclass(frozen=True)
class _Coupling:
    """The matrix `repeats @ on_modes + on_floes`, where `on_modes` is dense and spans only the leading columns."""

    repeats: Any
    on_modes: np.ndarray
    on_floes: Any
    transposed: bool = False

    @property
    def T(self) -> "_Coupling":
        return replace(self, transposed=not self.transposed)

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        free = self.on_modes.shape[1]
        if not self.transposed:
            return self.repeats @ (self.on_modes @ other[:free]) + self.on_floes @ other
        result = self.on_floes.T @ other
        result[:free] += self.on_modes.T @ (self.repeats.T @ other)
        return result


class Interval(NamedTuple):
    """A step without the noise whose size is to be fitted, and that noise for each channel at unit size."""

    step: Step
    unit_noises: list[tuple[np.ndarray, np.ndarray]]  # rows, covariance
    withheld: tuple[np.ndarray, np.ndarray]  # the (x, y) places in the next state, and the fixes that they end at

    def with_noise(self, parameters: Parameters) -> Step:
        covariance = self.step.coupled_cov.copy()
        for (rows, unit), size in zip(self.unit_noises, (parameters.noise, parameters.spin_noise)):
            covariance[np.ix_(rows, rows)] += size**2 * unit
        return self.step._replace(coupled_cov=covariance)


@dataclass(frozen=True, eq=False)
class FloeSystem:
    """`fixes` is as `paths.cut` takes it."""

    prior: Prior
    parameters: Parameters
    fixes: pd.DataFrame
    clock: Clock

    @cached_property
    def modes(self) -> Modes:
        return forcing.all_modes(self.prior, self.parameters)

    @cached_property
    def channels(self) -> list[Pieces]:
        positions = paths.cut(self.fixes, self.clock, self.parameters.thickness, "position")
        if not self.fixes["angle"].notna().any():
            return [positions]
        return [positions, paths.cut(self.fixes, self.clock, self.parameters.thickness, "angle")]

    def check_size(self) -> None:
        """Refuse, before any large array is made, a job that would not fit in memory."""
        free = 2 * self.modes.size
        floes = np.zeros(self.clock.intervals)
        for pieces in self.channels:
            interval = pieces.node // self.clock.substeps
            carried = (np.diff(interval, append=-1) != 0) & ~pieces.last
            rows = len(self._floe_states) * carried + (pieces.fix >= 0)
            floes += pieces.value.shape[1] * np.bincount(interval, rows, floes.size)
        size = free + floes
        kept = min(8 * (size**2).sum(), max(KEPT_COVARIANCE_BYTES, 16 * np.sqrt(size.size) * size.max() ** 2))
        needed = kept + 8 * (floes * (2.5 * size + 2 * floes)).sum() + 48 * size.max() ** 2
        if size.max() > MOST_STATES or needed > MOST_BYTES:
            raise InputError(
                f"This needs a state of {size.max():.0f} numbers ({free} for the flow, the rest for floes alive at "
                f"once) and {needed / 2**30:.1f} GB for {size.size} steps. The limits are {MOST_STATES} and "
                f"{MOST_BYTES // 2**30} GB. Narrow the job with region=, or start= and end=, or use fewer modes: "
                "a longer shortest_wavelength=, or a prior with a lower max_wavenumber."
            )

    def intervals(self, progress: Callable[[Any], Any] = iter) -> list[Interval]:
        orders = [np.argsort(pieces.node // self.clock.substeps, kind="stable") for pieces in self.channels]
        edges = np.arange(1, self.clock.intervals) * self.clock.substeps
        groups = [
            np.split(order, np.searchsorted(pieces.node[order] // self.clock.substeps, edges // self.clock.substeps))
            for pieces, order in zip(self.channels, orders)
        ]
        intervals: list[Interval] = []
        places = [np.empty(0, int) for _ in groups]
        size = 2 * self.modes.size
        for number in progress(range(self.clock.intervals)):
            rows = [
                self._rows(channel, pieces.taken(group[number]))
                for channel, (pieces, group) in enumerate(zip(self.channels, groups))
            ]
            interval, places = self._interval(rows, places, size)
            intervals.append(interval)
            size = interval.step.next_size
        return intervals

    def chain(self, intervals: list[Interval] | None = None, **options: Any) -> Filter:
        """The filter, run over `intervals` (by default all) with this system's noise."""
        steps = [interval.with_noise(self.parameters) for interval in intervals or self.intervals()]
        variance = np.repeat(self.modes.variance / 2, 2)
        return Filter(np.zeros(variance.size), np.diag(variance), steps, **options)

    def with_parameters(self, **changes: Any) -> "FloeSystem":
        return replace(self, parameters=replace(self.parameters, **changes))

    def _rows(self, channel: int, pieces: Pieces) -> _Rows:
        opens = np.diff(pieces.track, prepend=-1) != 0
        track, born = np.cumsum(opens) - 1, pieces.first[opens]
        kind, high, lagged, direct, on_start = self._weights(pieces, opens)

        # What the modes leave out acts on each floe as a current of its own, with a short memory.
        memory, own = self.parameters.noise_time, track[high[kind == _UNRESOLVED]]
        middle = pieces.start + pieces.duration / 2
        owners = np.concatenate([track, own])
        times = np.concatenate([middle, (pieces.start + pieces.duration)[high[kind == _UNRESOLVED]]])
        on_unresolved = sparse.hstack([lagged, sparse.eye_array(kind.size).tocsc()[:, kind == _UNRESOLVED]]).tocsr()
        on_start[2] = on_unresolved @ np.exp((pieces.start[opens][owners] - times) / memory)
        by_track = np.zeros((3, kind.size, born.size))
        by_track[:, np.arange(kind.size), track[high]] = on_start
        known = by_track[2][:, ~born]
        unit_noise = paths.unresolved_covariance(on_unresolved, owners, times, memory) - known @ known.T

        components = pieces.value.shape[1]
        error = (self.parameters.position_error, self.parameters.angle_error)[channel]
        spreads = error * (born & ~pieces.withheld[opens]), pieces.slip[opens] * born / np.sqrt(components)
        birth = np.concatenate([by_track[0] * spreads[0], by_track[1] * spreads[1]], axis=1)
        fixed_noise = birth @ birth.T + np.diag(error**2 * (kind == _OBSERVED))
        on_floes = np.concatenate([by_track[state][:, ~born] for state in self._floe_states], axis=1)
        # A position at a fix is both carried on and observed.
        moving = np.flatnonzero(np.diff(lagged.indptr))
        _, first, same = np.unique(
            2 * high[moving] + (kind[moving] == _VELOCITY), return_index=True, return_inverse=True
        )
        distinct = moving[first]
        repeats = sparse.csr_array((np.ones(moving.size), (moving, same)), (kind.size, distinct.size))
        return _Rows(
            np.tile(kind, components),
            np.tile(pieces.fix[high], components),
            pieces.value[high].T.ravel(),
            self._on_substeps(channel, pieces, lagged[distinct], direct[distinct]),
            sparse.block_diag([repeats] * components, "csr"),
            *(np.kron(np.eye(components), matrix) for matrix in (on_floes, fixed_noise, unit_noise)),
        )

    @property
    def _floe_states(self) -> tuple[int, ...]:
        return (_POSITION, _VELOCITY, _UNRESOLVED) if self.parameters.thickness else (_POSITION, _UNRESOLVED)

    def _weights(self, pieces: Pieces, opens: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any, Any, np.ndarray]:
        """Each row's kind and last piece, and its weights on the pieces and on its floe's previous state."""
        index, at_fix = np.arange(opens.size), pieces.fix >= 0
        carried = index[np.roll(opens, -1) & ~pieces.last]
        ends = dict.fromkeys(self._floe_states, carried)
        ends |= {_WITHHELD: index[at_fix & pieces.withheld], _OBSERVED: index[at_fix & ~pieces.withheld]}
        high, kind = np.concatenate(list(ends.values())), np.repeat(list(ends), [end.size for end in ends.values()])
        earliest = np.maximum.accumulate(index * opens)[high]
        # A withheld floe's position counts from its latest fix.
        restart = np.maximum.accumulate(np.append(0, (index + 1) * (at_fix & pieces.withheld)))
        since = restart[high + (kind != _WITHHELD)]
        low = np.where(kind == _VELOCITY, high + 1, np.maximum(earliest, since))
        empty = (kind == _UNRESOLVED) | ((kind == _POSITION) & (low > high))
        lagged, direct, initial = paths.response(pieces, np.where(empty, high + 1, earliest), low, high)
        on_position = (kind != _VELOCITY) & ~empty & (since <= earliest)
        return kind, high, lagged, direct, np.array([on_position, initial * ~empty, 0 * initial])

    def _on_substeps(self, channel: int, pieces: Pieces, lagged: Any, direct: Any) -> np.ndarray:
        modes, eddies, substeps = self.modes, self.prior.kx.size, self.clock.substeps
        waves = forcing.waves_at(pieces, modes.wavenumbers, self.prior.domain, eddies, spin=channel == 1)
        waves[:, -1] = pieces.wind
        count = lagged.shape[0]
        scalar = np.empty((substeps * count, modes.size), complex)
        for weights, part in ((lagged.tocoo(), slice(eddies)), (direct.tocoo(), slice(eddies, None))):
            row = pieces.node[weights.col] % substeps * count + weights.row
            scalar[:, part] = (
                sparse.csr_array((weights.data, (row, weights.col)), (len(scalar), len(waves))) @ waves[:, part]
            )
        along = modes.along
        if channel == 1:
            # Half the vorticity, which is the Laplacian of the stream function.
            along = -(modes.wavenumbers**2).sum(axis=0, keepdims=True) * (np.arange(modes.size) < eddies)
        return (scalar.reshape(substeps, 1, count, modes.size) * along[:, None]).reshape(substeps, -1, modes.size)

    def _interval(
        self, channels: list[_Rows], places: list[np.ndarray], size: int
    ) -> tuple[Interval, list[np.ndarray]]:
        """The step, and where each channel's floes stand in the state after it."""
        modes, substep, free = self.modes, self.clock.substep, 2 * self.modes.size
        kind = np.concatenate([rows.kind for rows in channels])
        order = np.argsort(np.maximum(kind, _UNRESOLVED), kind="stable")
        own_rows = np.split(np.argsort(order), np.cumsum([rows.kind.size for rows in channels])[:-1])

        weights = np.concatenate([rows.on_substeps for rows in channels], axis=1)
        repeats = sparse.block_diag([rows.repeats for rows in channels], "csr")[order]
        offset = np.concatenate([np.zeros(free), repeats @ (weights.sum(axis=0) @ modes.mean).real])
        # Going backward, `weights[j]` becomes the response to the noise that arrives just before substep j.
        decay = np.exp(modes.rate * substep)
        covariance, cross = np.zeros((weights.shape[1],) * 2), np.zeros(weights.shape[1:], complex)
        for j in reversed(range(self.clock.substeps)):
            if j + 1 < self.clock.substeps:
                weights[j] += weights[j + 1] * decay
            variance = -np.expm1(2 * modes.rate.real * substep * (1 if j else 0.5)) * modes.variance / 2
            scaled = (weights[j] * np.sqrt(variance)).view(float)
            covariance += scaled @ scaled.T
            cross += weights[j] * (variance * np.exp(modes.rate.conj() * substep * (self.clock.substeps - j - 0.5)))

        on_floes = np.zeros((kind.size, size))
        for rows, own, place in zip(channels, own_rows, places):
            on_floes[np.ix_(own, place)] = rows.on_floes
        on_modes = forcing.as_real(weights[0] * np.exp(modes.rate * substep / 2))
        coupled = _Coupling(repeats, on_modes, sparse.csr_array(on_floes))
        covariance = repeats @ (repeats @ covariance).T
        covariance += linalg.block_diag(*(rows.fixed_noise for rows in channels if rows.kind.size), np.empty((0, 0)))[
            np.ix_(order, order)
        ]
        observed = np.concatenate([rows.value for rows in channels])[order][kind[order] == _OBSERVED]
        step = Step(*self._free_part, coupled, repeats @ forcing.as_real(cross), covariance, offset, observed)

        is_withheld = channels[0].kind == _WITHHELD
        withheld = (
            (free + own_rows[0][is_withheld]).reshape(2, -1),
            channels[0].fix[is_withheld][: is_withheld.sum() // 2],
        )
        interval = Interval(step, [(own, rows.unit_noise) for rows, own in zip(channels, own_rows)], withheld)
        return interval, [free + own[rows.kind <= _UNRESOLVED] for rows, own in zip(channels, own_rows)]

    @cached_property
    def _free_part(self) -> tuple[Any, BlockDiagonal]:
        """The exact transition of the amplitudes' real and imaginary parts, and the variance of its noise."""
        decay = np.exp(self.modes.rate * self.clock.step)
        turns = np.moveaxis(np.array([[decay.real, -decay.imag], [decay.imag, decay.real]]), -1, 0)
        variance = -np.expm1(2 * self.modes.rate.real * self.clock.step) * self.modes.variance / 2
        matrix = sparse.bsr_array((turns, np.arange(len(turns)), np.arange(len(turns) + 1))).tocsr()
        return matrix, BlockDiagonal(np.repeat(variance, 2)[:, None, None])

"""Floe tracks cut into short pieces, along which the flow is sampled and drag is constant.

A floe's velocity w relaxes to the current u that it feels, dw/dt = rate (u - w), and its spin relaxes in
the same way to half the vorticity. Given the path, both are linear in the ocean.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import CubicSpline

from xeddy.kernels.compiled import kernel
from xeddy.kernels.neighbors import grown
from xeddy.models.floes import drag_constant

# For tracks of two fixes when no longer track tells better: 2 km/day per day, and 0.03 rad/day per day.
USUAL_ACCELERATION = {"position": 3e-7, "angle": 4e-12}
USUAL_RADIUS = 5e3
# The slip that wind keeps up, as a share of its speed. It makes the drag, and so the response, faster.
WIND_SLIP = 0.015


class Clock(NamedTuple):
    """States are estimated at 0, `step`, 2 `step`, ... seconds. The flow is sampled `substeps` times between."""

    step: float
    intervals: int
    substeps: int = 6

    @property
    def substep(self) -> float:
        return self.step / self.substeps


class Pieces(NamedTuple):
    """One array element per piece, in order of track and time."""

    track: np.ndarray
    node: np.ndarray  # the substep that it lies in
    start: np.ndarray
    duration: np.ndarray
    x: np.ndarray
    y: np.ndarray
    wind: np.ndarray  # along x plus i times along y
    radius: np.ndarray  # 0 where unknown
    rate: np.ndarray
    slip: np.ndarray  # the typical difference between w and u
    first: np.ndarray  # of its track
    last: np.ndarray
    fix: np.ndarray  # the label of the fix at its end, or -1
    value: np.ndarray  # (piece, component): that fix minus the track's first
    withheld: np.ndarray

    def taken(self, index: np.ndarray) -> "Pieces":
        return Pieces(*(values[index] for values in self))


def thinned(fixes: pd.DataFrame, step: float) -> np.ndarray:
    """Which fixes to observe: each track's ends, and the one nearest each state, at least half a step apart."""
    time, track = fixes["t"].to_numpy(), fixes["track"].to_numpy()
    nearest = np.rint(time / step)
    order = np.lexsort((abs(time - nearest * step), nearest, track))
    candidate = np.zeros(time.size, bool)
    candidate[order] = (np.diff(track[order], prepend=-1) != 0) | (np.diff(nearest[order], prepend=np.nan) != 0)
    return _spaced(time, track, candidate, 0.499 * step)


@kernel
def _spaced(time: np.ndarray, track: np.ndarray, candidate: np.ndarray, least: float) -> np.ndarray:
    kept = np.zeros(time.size, np.bool_)
    first = previous = 0
    for fix in range(time.size):
        if fix == 0 or track[fix] != track[fix - 1]:
            kept[fix], first, previous = True, fix, fix
        elif fix == time.size - 1 or track[fix] != track[fix + 1]:
            kept[previous] = previous == first or time[fix] - time[previous] >= least
            kept[fix] = True
        elif candidate[fix] and time[fix] - time[previous] >= least:
            kept[fix], previous = True, fix
    return kept


def cut(fixes: pd.DataFrame, clock: Clock, thickness: float, channel: str) -> Pieces:
    """The pieces of the "position" or "angle" channel.

    `fixes` is sorted by `track` and `t`, and has `x`, `y`, `wind_x`, `wind_y`, `radius`, `angle` and `withheld`.
    Every fix of a withheld track ends a piece; other tracks are thinned.
    """
    columns = ["x", "y"] if channel == "position" else ["angle"]
    fixes = fixes.dropna(subset=columns)
    fixes = fixes[fixes.groupby("track")["t"].transform("size") > 1]
    shaping = thinned(fixes, clock.step)
    used = fixes[shaping | fixes["withheld"].to_numpy()]
    time, track = used["t"].to_numpy(), used["track"].to_numpy()
    steps = np.flatnonzero(track[1:] == track[:-1])

    low = np.floor(time[steps] / clock.substep + 1e-6).astype(int)
    counts = np.maximum(np.ceil(time[steps + 1] / clock.substep - 1e-6).astype(int) - low, 1)
    before, within = np.repeat(steps, counts), np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    node, at_fix = np.repeat(low, counts) + within, within == np.repeat(counts, counts) - 1
    start = np.where(within == 0, time[before], node * clock.substep)
    end = np.where(at_fix, time[before + 1], (node + 1) * clock.substep)
    first = np.diff(track[before], prepend=-1) != 0

    along, acceleration = _along_tracks(fixes, shaping, columns, (start + end) / 2, np.flatnonzero(first))
    known = acceleration[np.isfinite(acceleration)]
    usual = np.median(known) if known.size and np.median(known) > 0 else USUAL_ACCELERATION[channel]
    # A floe whose acceleration passes through zero does not stop feeling the current.
    acceleration = np.hypot(np.nan_to_num(acceleration, nan=usual), usual / 4)
    radius = np.nan_to_num(used.groupby("track")["radius"].transform("median").to_numpy()[before])
    wind = along[:, 2] + 1j * along[:, 3]
    rate, slip = np.full(node.size, np.inf), np.zeros(node.size)
    if thickness:
        lever = 0.8 * np.where(radius > 0, radius, USUAL_RADIUS) if channel == "angle" else 1.0
        drag = drag_constant(thickness) * lever
        rate = drag * np.sqrt(np.hypot(acceleration / drag, (WIND_SLIP * abs(wind) / lever) ** 2))
        slip = acceleration / rate
    values = (used[columns] - used.groupby("track")[columns].transform("first")).to_numpy()
    fix = np.where(at_fix, used.index.to_numpy()[before + 1], -1)
    last, withheld = np.append(first[1:], True)[: first.size], used["withheld"].to_numpy()[before]
    node = np.minimum(node, clock.intervals * clock.substeps - 1)
    x, y = along[:, :2].T
    return Pieces(
        track[before],
        node,
        start,
        end - start,
        x,
        y,
        wind,
        radius,
        rate,
        slip,
        first,
        last,
        fix,
        values[before + 1],
        withheld,
    )


def _along_tracks(
    fixes: pd.DataFrame, shaping: np.ndarray, columns: list[str], times: np.ndarray, firsts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Position and wind at `times`, and the size of the second derivative of `columns` where it can be told."""
    table = fixes[["x", "y", "wind_x", "wind_y", *columns]].to_numpy()
    time = fixes["t"].to_numpy()
    bounds = np.flatnonzero(np.diff(fixes["track"].to_numpy(), prepend=-1, append=-1))
    along, acceleration = np.empty((times.size, 4)), np.full(times.size, np.nan)
    for low, high, begin, stop in zip(bounds, bounds[1:], firsts, [*firsts[1:], times.size]):
        wanted, knots = times[begin:stop], low + np.flatnonzero(shaping[low:high])
        for column in range(4):
            along[begin:stop, column] = np.interp(wanted, time[low:high], table[low:high, column])
        if knots.size > 2:
            spline = CubicSpline(time[knots], table[knots])
            acceleration[begin:stop] = np.linalg.norm(spline(wanted, 2)[:, 4:], axis=1)
            # Straight lines between dense fixes beat a curve through a few of them.
            if high - low < 4 * knots.size:
                along[begin:stop, :2] = spline(wanted)[:, :2]
    return along, acceleration


class Response(NamedTuple):
    """Sums along tracks as (sum, piece) weights, and each sum's weight on w at the start of its earliest piece."""

    lagged: sparse.csr_array  # on the current, which a floe follows with a lag
    direct: sparse.csr_array  # on what moves it at once
    initial: np.ndarray


def response(pieces: Pieces, earliest: np.ndarray, low: np.ndarray, high: np.ndarray) -> Response:
    """For each row, the displacement over the pieces `low` to `high`; or, where `low > high`, w after `high`.

    Inertia is followed back to the piece `earliest`. A track's first piece starts with w = u.
    """
    entries, initial = _weights(pieces.duration, pieces.rate, pieces.first, earliest, low, high)
    row, piece = entries[:, :2].T.astype(int)
    shape = low.size, pieces.node.size
    lagged, direct = (sparse.csr_array((entries[:, column], (row, piece)), shape) for column in (2, 3))
    return Response(lagged, direct, initial)


def unresolved_covariance(weights: sparse.csr_array, track: np.ndarray, time: np.ndarray, memory: float) -> np.ndarray:
    """Of weighted sums of a process of unit variance that each track has to itself."""
    owns = sparse.csr_array(
        (np.ones(track.size), (np.arange(track.size), track)), (track.size, track.max(initial=0) + 1)
    )
    pairs = (owns @ owns.T).tocoo()
    pairs.data = np.exp(-abs(time[pairs.row] - time[pairs.col]) / memory)
    return (weights @ pairs.tocsr() @ weights.T).toarray()


@kernel
def _weights(
    duration: np.ndarray, rate: np.ndarray, first: np.ndarray, earliest: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    entries, count, initial = np.empty((0, 4)), 0, np.zeros(low.size)
    for row in range(low.size):
        on_velocity = 1.0 if low[row] > high[row] else 0.0
        for piece in range(high[row], earliest[row] - 1, -1):
            gained = -np.expm1(-rate[piece] * duration[piece])
            moving = piece >= low[row]
            coasting = gained / rate[piece] if moving else 0.0
            direct = duration[piece] if moving else 0.0
            lagged = direct - coasting + gained * on_velocity
            on_velocity = coasting + (1 - gained) * on_velocity
            entries = grown(entries, count + 1)
            entries[count] = float(row), float(piece), lagged + (on_velocity if first[piece] else 0.0), direct
            count += 1
            if not moving and on_velocity < 1e-9 * (duration[piece] if low[row] <= high[row] else 1.0):
                on_velocity = 0.0
                break
        initial[row] = on_velocity
    return entries[:count], initial

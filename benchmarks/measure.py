"""What every benchmark shares: timing, the result's shape, and turbulent test fields."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core.grid_coordinates import plane_coordinate

SIDE = 400e3


class Result(NamedTuple):
    name: str
    value: float
    target: str
    detail: str


def mean_and_spread(runs: Sequence[Mapping[str, float]]) -> list[Result]:
    """A result for each measure that every run took."""
    table = pd.DataFrame(runs)
    return [
        Result(name, values.mean(), "", f"standard deviation {values.std():.2g} over {len(table)} runs")
        for name, values in table.items()
    ]


class Skipped(Exception):
    """A benchmark lacks something that it needs."""


def real_data() -> Path:
    if "XEDDY_TEST_DATA" not in os.environ:
        raise Skipped("XEDDY_TEST_DATA is unset")
    return Path(os.environ["XEDDY_TEST_DATA"]).resolve()


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of some runs, after one that compiles and warms the caches."""
    work()
    return min(one_time(work) for _ in range(repeats))


def times_in_turns(*works: Callable[[], object], turns: int = 5) -> list[float]:
    """The median time of each. Taking turns, they share the machine's slow spells."""
    seconds = [[one_time(work) for work in works] for _ in range(1 + turns)]
    return np.median(seconds[1:], axis=0).tolist()


def one_time(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def turbulence(members: int, days: int, size: int = 128, seed: int = 0) -> xr.Dataset:
    """Periodic flows with the ice-floe experiment's density of eddies: about 150 in 128 x 128 cells."""
    rng = np.random.default_rng(seed)
    ky, kx = np.fft.fftfreq(size, 1 / size)[:, None], np.fft.rfftfreq(size, 1 / size)
    cutoff = 11 * size / 128
    amplitude = (np.maximum(abs(ky), kx) <= cutoff) / (1 + (np.hypot(ky, kx) / cutoff * 2) ** 2) ** 1.5
    u, v = np.empty((2, members, days, size, size), np.float32)
    for member in range(members):
        psi = amplitude * (rng.standard_normal(amplitude.shape) + 1j * rng.standard_normal(amplitude.shape))
        psi = psi * np.exp(1j * rng.normal(0, 0.1, amplitude.shape) * np.arange(days)[:, None, None])
        u[member], v[member] = np.fft.irfft2(-1j * ky * psi), np.fft.irfft2(1j * kx * psi)
    scale = np.float32(0.04 / u[0].std())
    axis = np.arange(size) * SIDE / 128
    return xr.Dataset(
        {name: (("member", "time", "y", "x"), scale * field, {"units": "m s-1"}) for name, field in zip("uv", (u, v))},
        {"time": xr.date_range("2020-01-01", periods=days)}
        | {name: plane_coordinate(name, axis, size * SIDE / 128) for name in "yx"},
    )

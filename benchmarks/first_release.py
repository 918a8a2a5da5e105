"""Whole commands beside the first release's, in turns, each with a compile cache that starts empty."""

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.measure import Result, real_data
from benchmarks.processes import FIRST_RELEASE, ROOT, Cost, export_release, run_python, run_xeddy
from benchmarks.real_floes import FRAM

TURNS = 3

# The first release has only the first order, and no option for it.
_ASSIMILATE = """
import time, xeddy
started = time.perf_counter()
xeddy.assimilate({path!r}, **{options!r}).mean().compute()
print(time.perf_counter() - started)
"""


class Version(NamedTuple):
    source: Path
    cache: Path

    @property
    def is_current(self) -> bool:
        return self.source == ROOT

    def command(self, *arguments: object) -> Cost:
        return run_xeddy(*arguments, source=self.source, variables={"NUMBA_CACHE_DIR": str(self.cache)})

    def script(self, text: str) -> Cost:
        return run_python("-c", text, source=self.source, variables={"NUMBA_CACHE_DIR": str(self.cache)})


def compared(name: str, target: str, ours: float, theirs: float) -> Result:
    return Result(f"{name}, over the first release's", ours / theirs, target, f"{ours:.1f} s against {theirs:.1f} s")


def identifying(versions: list[Version]) -> list[Result]:
    arguments = "identify", real_data() / "med-2018", "--method", "ssh_contour", "--perturb", "err"
    first, *later = ([version.command(*arguments).seconds for version in versions] for _ in range(1 + TURNS))
    warm = [median(seconds) for seconds in zip(*later)]
    return [
        compared("identify med-2018, time of compiling", "<= 0.4", *(a - b for a, b in zip(first, warm))),
        compared("identify med-2018, time of later runs", "<= 0.6", *warm),
    ]


def assimilating(versions: list[Version]) -> Result:
    def seconds(version: Version) -> float:
        path = str(real_data() / "floes-fram/floe_tracker_interp_2020.csv")
        options = FRAM | ({"smoothness": 1} if version.is_current else {})
        return float(version.script(_ASSIMILATE.format(path=path, options=options)).lines[-1][1])

    turns = [[seconds(version) for version in versions] for _ in range(1 + TURNS)][1:]
    return compared("assimilate a month of Fram Strait, first order, time", "<= 0.5", *map(median, zip(*turns)))


@contextlib.contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def demo(versions: list[Version]) -> list[Result]:
    def seconds(version: Version) -> float:
        return version.command("demo", *(("--smoothness", 1) if version.is_current else ())).seconds

    fresh = [version._replace(cache=version.cache / "demo") for version in versions]
    with busy_core():
        first = [seconds(version) for version in fresh]
    later = [seconds(version) for version in fresh]
    return [
        compared("demo, time of a first run beside a busy process", "<= 0.6", *first),
        compared("demo, time of later runs", "<= 0.6", *later),
    ]


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        versions = [
            Version(ROOT, folder / "ours"),
            Version(export_release(FIRST_RELEASE, folder / "first"), folder / "theirs"),
        ]
        return [*identifying(versions), assimilating(versions), *demo(versions)]

"""Whole commands, each in a process of its own, and a release to run beside them."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import Skipped

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "75cec0a"
LAST_RELEASE = "f11d04e"

# A process starts with its parent's peak memory, so a small one stands between.
_LAUNCHER = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(code)
"""


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    peak: float  # GB
    lines: list[tuple[float, str]]  # what it printed, and after how many seconds

    def time_of(self, start: str) -> float:
        """Return when the last line that begins with `start` was printed."""
        return max(seconds for seconds, line in self.lines if line.startswith(start))


def run_python(*arguments: object, source: Path = ROOT, variables: Mapping[str, str] = {}) -> Cost:
    """`source` is the folder that holds the package."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-u", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(source)} | dict(variables)
    started = time.perf_counter()
    with subprocess.Popen(
        command, cwd=source, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        lines = [(time.perf_counter() - started, line.rstrip()) for line in process.stdout or ()]
    if process.returncode:
        raise RuntimeError("\n".join([f"{arguments} failed:", *(line for _, line in lines[-20:])]))
    processor_seconds, peak = map(float, lines[-1][1].split())
    return Cost(lines[-1][0], processor_seconds, peak / 1e9, lines[:-1])


def run_xeddy(*arguments: object, source: Path = ROOT, variables: Mapping[str, str] = {}) -> Cost:
    """A command whose output is thrown away."""
    with tempfile.TemporaryDirectory() as output:
        return run_python("-m", "xeddy", *arguments, "--output", output, source=source, variables=variables)


def export_release(commit: str, folder: Path) -> Path:
    """Copy the package as it was at that commit into a new folder."""
    archive = subprocess.run(["git", "archive", commit, "xeddy"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise Skipped(f"this copy lacks the commit {commit}")
    folder.mkdir()
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    return folder

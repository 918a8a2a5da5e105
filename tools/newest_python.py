"""Prints the path of the newest Python that is on the PATH or that pyenv has installed, for `make test-newest`."""

import os
import subprocess
import sys
from pathlib import Path


def version_of(python: Path) -> tuple[int, ...]:
    """Return an interpreter's version, or nothing if it does not run, as one of pyenv's inactive shims does not."""
    answer = subprocess.run([python, "-c", "import sys; print(*sys.version_info[:3])"], capture_output=True, text=True)
    return tuple(int(number) for number in answer.stdout.split())


if __name__ == "__main__":
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    pythons = [python for folder in folders for python in folder.glob("python3.[0-9][0-9]")]
    print(max([Path(sys.executable), *pythons], key=version_of))

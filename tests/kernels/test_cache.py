"""The compile cache, tried on a copy of the package that holds two small kernels."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xeddy
from xeddy.kernels import neighbors

CALLER = """from xeddy.kernels.callee import factor
from xeddy.kernels.compiled import kernel

@kernel
def scaled(value):
    return factor() * value
"""
CALLEE = """from xeddy.kernels.compiled import leaf_kernel

@leaf_kernel
def factor():
    return {}
"""


@pytest.fixture
def package(tmp_path):
    """The folder of a small xeddy, in which one kernel calls a kernel of another file."""
    folder = tmp_path / "install/xeddy"
    (folder / "kernels").mkdir(parents=True)
    (folder / "compat").mkdir()
    for name in ("kernels/cache.py", "kernels/compiled.py", "compat/numba_internals.py"):
        shutil.copy(Path(xeddy.__file__).parent / name, folder / name)
    (folder / "__init__.py").touch()
    (folder / "kernels/caller.py").write_text(CALLER)
    (folder / "kernels/callee.py").write_text(CALLEE.format(2))
    return folder


def run(package, **environment):
    """Call the kernel in a new process. Return its result, and whether that process compiled it."""
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", "from xeddy.kernels.caller import scaled; print(scaled(10))"],
        cwd=package.parent,
        env=inherited | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "differs from the versions" not in done.stderr
    return int(done.stdout), "Compiling" in done.stderr


def test_a_changed_kernel_leaves_no_stale_caller(package):
    assert [run(package), run(package)] == [(20, True), (20, False)]
    (package / "kernels/callee.py").write_text(CALLEE.format(3))
    assert run(package) == (30, True)
    assert len(list(package.rglob("*.nbc"))) == 1


@pytest.mark.parametrize("has_home", [True, False])
def test_an_install_that_cannot_be_written_has_a_cache_elsewhere(package, tmp_path, has_home):
    # A file in the folder's place stops even root.
    (package / "__pycache__").touch()
    places = {"XDG_CACHE_HOME": tmp_path / "home" if has_home else package / "__pycache__", "TMPDIR": tmp_path}
    assert [run(package, **places), run(package, **places)] == [(20, True), (20, False)]
    assert (tmp_path / "home").exists() == has_home


def test_a_damaged_file_is_compiled_again(package):
    run(package)
    (stored,) = package.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    assert run(package) == (20, True)


def test_a_worker_gets_the_kernel_that_has_the_cache():
    assert pickle.loads(pickle.dumps(neighbors.pairs_within)) is neighbors.pairs_within

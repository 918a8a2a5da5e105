"""The examples run, and the manual builds."""

import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import xeddy

ROOT = Path(__file__).parents[1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_draws_and_warns_of_nothing(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]


@pytest.mark.parametrize(
    "page", ["README.md", "docs/index.md", "docs/criteria.md", "docs/statistics.md", "docs/tracks.md"]
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"xeddy": xeddy}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        exec(code, names)
    assert names["eddies"].eddy.count().min() > 0


def test_the_manual_builds_without_warnings_and_lists_every_public_name(tmp_path):
    built = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr
    assert not [name for name in xeddy.__all__ if name not in (tmp_path / "api/index.html").read_text()]

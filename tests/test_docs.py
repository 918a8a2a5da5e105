"""The examples run, and the manual builds."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

import xeddy
from xeddy.accessor import EddyAccessor
from xeddy.plot.methods import PlotMethods

ROOT = Path(__file__).parents[1]


NOTEBOOKS = sorted(ROOT.glob("examples/*.ipynb"))
# This one starts a cluster, so it gets a process of its own. Starting Jupyter for each would double their time.
IN_JUPYTER = ROOT / "examples/dask_cluster.ipynb"


@pytest.mark.filterwarnings("ignore")
def test_a_notebook_runs_in_jupyter_draws_and_warns_of_nothing(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    notebook = nbclient.execute(nbformat.read(IN_JUPYTER, 4), cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]


@pytest.mark.parametrize("path", [path for path in NOTEBOOKS if path != IN_JUPYTER], ids=lambda path: path.stem)
def test_a_notebook_runs_draws_and_warns_of_nothing(path, tmp_path, monkeypatch):
    """Any warning is an error in this suite. As in Jupyter, each cell's figures are drawn and closed after it."""
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    names = {}
    figure_count = 0
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
        for number in plt.get_fignums():
            plt.figure(number).canvas.draw()
            figure_count += 1
        plt.close("all")
    assert figure_count > 0


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


# The one block of scaling.md starts a SLURM cluster.
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if page.name != "scaling.md"]


@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=lambda page: page.name)
def test_the_code_on_a_page_runs_and_finds_eddies(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"xeddy": xeddy}
    for code in python_blocks(page):
        exec(code, names)
    plt.close("all")
    assert names["eddies"].eddy.count().min() > 0


def test_the_manual_builds_without_warnings_and_has_an_entry_for_every_public_name(tmp_path):
    built = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr
    headings = set(re.findall(r'<h\d id="([\w.]+)"', (tmp_path / "api/index.html").read_text("utf-8")))
    expected = {f"xeddy.{name}" for name in xeddy.__all__ if name != "__version__"}
    for path, methods in [
        ("xeddy.accessor.EddyAccessor", EddyAccessor),
        ("xeddy.plot.methods.PlotMethods", PlotMethods),
    ]:
        expected |= {f"{path}.{name}" for name in vars(methods) if not name.startswith("_")}
    assert expected - headings == set()


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*.md")), ids=lambda page: page.name)
def test_every_source_file_that_a_page_names_exists(page):
    sources = [path.as_posix() for folder in ("xeddy", "tests", "benchmarks") for path in (ROOT / folder).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", page.read_text("utf-8"))
    assert [name for name in named if not any(source.endswith(f"/{name}") for source in sources)] == []

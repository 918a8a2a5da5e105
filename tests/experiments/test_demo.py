import dataclasses
import json

import xarray as xr

import xeddy
from tests.seeds import shifted
from xeddy.experiments.figures import FIGURES
from xeddy.experiments.results import Experiment
from xeddy.experiments.twin import Twin
from xeddy.runs.demo import PRODUCTS


def test_a_short_demo_gives_every_result(command, tmp_path):
    sizes = ("--days", 8, "--members", 10, "--floes", 25)
    code, printed = command("demo", "--output", tmp_path, *sizes, "--truth", "stochastic", "--seed", shifted(0))
    assert code == 0
    assert "Brier" in printed
    assert {path.name for path in tmp_path.iterdir()} == set(PRODUCTS)
    assert len(list(tmp_path.glob("figures/*.png"))) == len(FIGURES) + 4
    numbers = json.loads((tmp_path / "results.json").read_text())
    counts = numbers["estimate"]["count"]
    assert counts["mean"] < 0.7 * counts["truth"]
    assert abs(counts["ensemble"] / counts["truth"] - 1) < 0.15
    assert xr.open_zarr(tmp_path / "catalog.zarr").eddy.count().mean() == counts["ensemble"]
    assert len(numbers["cases"]) == 3
    assert numbers["counts_by_floes"]["mean"][0] < 0.5 * numbers["counts_by_floes"]["mean"][-1]


def test_counts_by_floes_keep_the_linear_smoother_beside_one_with_dynamics():
    twin = Twin.simulate("stochastic", floes=1, members=2, days=3, seed=shifted(0))
    twin = dataclasses.replace(twin, dynamics=xeddy.QGOcean())
    counts = Experiment(twin, twin, twin).counts_by_floes()
    assert counts["floes"] == [1, 2, 4]
    assert max(counts["mean"]) < 0.7 * min(min(members) for members in counts["members"])

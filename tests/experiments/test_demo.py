import json

import xarray as xr

from xeddy.cli.demo import PRODUCTS
from xeddy.experiments.figures import FIGURES


def test_a_short_demo_gives_every_result(command, tmp_path):
    code, printed = command(
        "demo", "--output", tmp_path, "--days", 8, "--members", 10, "--floes", 25, "--truth", "stochastic"
    )
    assert (code, "Brier" in printed) == (0, True)
    assert {path.name for path in tmp_path.iterdir()} == set(PRODUCTS)
    assert len(list(tmp_path.glob("figures/*.png"))) == len(FIGURES) + 4
    numbers = json.loads((tmp_path / "results.json").read_text())
    counts = numbers["estimate"]["count"]
    assert counts["mean"] < 0.7 * counts["truth"]
    assert abs(counts["ensemble"] / counts["truth"] - 1) < 0.15
    assert xr.open_zarr(tmp_path / "catalog.zarr").eddy.count().mean() == counts["ensemble"]
    assert len(numbers["cases"]) == 3
    assert numbers["counts_by_floes"]["mean"][0] < 0.5 * numbers["counts_by_floes"]["mean"][-1]

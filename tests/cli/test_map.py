"""`xeddy map`."""

import dask
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.seeds import shifted
from xeddy.estimation import validation
from xeddy.io.checkpoints import Checkpoints


@pytest.fixture(scope="module")
def arguments(tmp_path_factory):
    path = tmp_path_factory.mktemp("tracks") / "tracks.csv"
    table = xeddy.tutorial.along_track(days=6, seed=shifted(0)).to_dataframe()
    table.replace({"satellite": {"j3": "=1+1"}}).to_csv(path, index=False)
    return "map", path, "--region", -30, -24, 32, 38, "--resolution", 0.25, "--mask", "none", "--members", 3


def test_it_writes_what_python_gives_and_identify_reads_it(arguments, command, tmp_path):
    code, printed = command(*arguments, "--cross-validate", "-o", tmp_path)
    assert code == 0 and "Fitted covariance" in printed and "Withholding s3a" in printed
    drawn = xeddy.open_posterior(tmp_path / "posterior.zarr").sample(3, seed=0)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "ensemble.zarr"), drawn)
    assert set(pd.read_csv(tmp_path / "cross_validation.csv").satellite) == {"'=1+1", "s3a", "s3b"}
    assert (tmp_path / "spread.png").stat().st_size > 10_000
    assert command(*arguments, "-o", tmp_path)[0] == 2
    assert command("identify", tmp_path / "ensemble.zarr", "--method", "ssh_contour", "-o", tmp_path)[0] == 0
    assert "spread_ratio" in pd.read_csv(tmp_path / "eddies.csv")


def test_an_interrupted_run_resumes_on_workers_with_the_same_result(arguments, command, tmp_path, monkeypatch):
    assert command(*arguments, "-o", tmp_path / "whole")[0] == 0
    save = Checkpoints.save_array
    saved = []

    def save_one_only(checkpoints, name, values):
        if saved:
            raise KeyboardInterrupt
        saved.append(name)
        save(checkpoints, name, values)

    with monkeypatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(Checkpoints, "save_array", save_one_only)
        assert command(*arguments, "-o", tmp_path / "out")[0] != 0
    assert not (tmp_path / "out/ensemble.zarr").exists()
    assert command(*arguments, "--seed", 1, "--resume", "-o", tmp_path / "out")[0] == 2
    code, printed = command(*arguments, "--resume", "--workers", 1, "-o", tmp_path / "out")
    assert code == 0 and "Resuming: 1 of 2 tiles" in printed
    xr.testing.assert_equal(*(xr.open_zarr(tmp_path / name / "ensemble.zarr") for name in ("whole", "out")))
    assert "already complete" in command(*arguments, "--resume", "-o", tmp_path / "out")[1]


def test_cross_validation_resumes_with_the_satellites_that_are_left(arguments, command, tmp_path, monkeypatch):
    predict = validation.predict_heights
    withheld = []

    def killed_in_the_third(model, heights, kind):
        withheld.append(heights["satellite"].iloc[0])
        if len(withheld) == 3:
            raise KeyboardInterrupt
        return predict(model, heights, kind)

    # A given covariance spares most of the fitting.
    arguments = *arguments, "--length-scale", "60 km", "--time-scale", "15 days", "--cross-validate"
    assert command(*arguments, "-o", tmp_path / "whole")[0] == 0
    monkeypatch.setattr(validation, "predict_heights", killed_in_the_third)
    assert command(*arguments, "-o", tmp_path / "out")[0] != 0
    code, printed = command(*arguments, "--resume", "-o", tmp_path / "out")
    assert code == 0 and "Resuming: 2 of 3 folds" in printed
    assert withheld == ["=1+1", "s3a", "s3b", "s3b"]
    resumed, whole = (tmp_path / name / "cross_validation.csv" for name in ("out", "whole"))
    assert resumed.read_text() == whole.read_text()

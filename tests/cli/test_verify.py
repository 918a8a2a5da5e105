import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from tests.seeds import shifted
from tests.verification.eddies import catalog_at, day, lattice
from xeddy.runs import products
from xeddy.verification.verification import Verification

OPTIONS = ("--method", "ssh_contour", "--radius", "40 km")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Daily maps, and three forecasts of three members that hold their first map, with an error that grows."""
    folder = tmp_path_factory.mktemp("verify")
    truth = xeddy.tutorial.altimetry(days=7, size=32, seed=shifted(0))[["adt"]]
    (folder / "maps").mkdir()
    (folder / "runs").mkdir()
    for step in range(7):
        truth.isel(time=[step]).to_netcdf(folder / "maps" / f"day{step}.nc")
    for start in (0, 2, 4):
        fields = truth.isel(time=slice(start, start + 3))
        errors = fields.eddy.perturb("3 cm", members=3, seed=start).ssh.values - fields.adt.values
        heights = fields.adt.values + errors * np.arange(3)[:, None, None]
        run = fields.assign(adt=(("member", *fields.adt.dims), heights, fields.adt.attrs))
        run.to_netcdf(folder / "runs" / f"=<b>run_R{fields.time.dt.strftime('%Y%m%d').values[0]}.nc")
    return folder


@pytest.fixture(scope="module")
def in_python(archive):
    forecasts = xeddy.open_forecasts(archive / "runs")
    return xeddy.verify(forecasts, xeddy.open_ensemble(archive / "maps"), method="ssh_contour", radius="40 km")


def assert_has_the_scores(output, expected):
    table = pd.read_csv(output / "scores.csv").set_index(["source", "lead"]).to_xarray()
    for name in table:
        np.testing.assert_allclose(table[name].sel(source=expected.source), expected[name], rtol=1e-6, atol=1e-6)
    pairs = pd.read_csv(output / "pairs.csv")
    assert pairs.start.nunique() == 3
    counts = pd.crosstab(pairs.outcome, pairs.lead)
    for outcome, name in [("hit", "hits"), ("miss", "misses"), ("false_alarm", "false_alarms")]:
        assert counts.loc[outcome].tolist() == expected[name].sel(source="members").values.tolist()


def test_the_command_writes_what_python_gives(archive, in_python, command, tmp_path):
    """The shell has spread out the files of both sides."""
    runs, maps = (sorted((archive / name).iterdir()) for name in ("runs", "maps"))
    code, printed = command("verify", *runs, "--reference", *maps, *OPTIONS, "-o", tmp_path)
    assert code == 0, printed
    assert_has_the_scores(tmp_path, in_python)
    assert (in_python.csi.sel(source="members").diff("lead") < 0).all()

    page = (tmp_path / "report.html").read_text("utf-8")
    for figure in ("The performance diagram", "The reliability curve", "POD by size", "Skill by lead", "The map of"):
        assert f'<img alt="{figure}' in page
    assert "their mean field: the calibrated Brier skill differs" in page and "their mean field" in printed
    assert "<b>" not in page and "&lt;b&gt;" in page

    code, printed = command("verify", *runs, "--reference", *maps, "-o", tmp_path)
    assert code == 2 and "--overwrite" in printed


def test_an_interrupted_run_resumes(archive, in_python, tmp_path, monkeypatch, blank_charts):
    score_span = Verification._score_span
    scored = []

    def score_two_spans(self, forecast, span):
        scored.append(forecast.start)
        if len(scored) == 3:
            raise KeyboardInterrupt
        return score_span(self, forecast, span)

    monkeypatch.setattr(Verification, "_score_span", score_two_spans)
    arguments = {"method": "ssh_contour", "radius": "40 km", "output": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        xeddy.verify(archive / "runs", archive / "maps", **arguments)
    assert not (tmp_path / "scores.csv").exists()
    xr.testing.assert_allclose(xeddy.verify(archive / "runs", archive / "maps", **arguments, resume=True), in_python)
    assert scored[3:] == [scored[2]]
    assert_has_the_scores(tmp_path, in_python)


def test_a_reference_of_another_year_is_refused_and_leaves_nothing(archive, command, tmp_path):
    (tmp_path / "table.csv").write_text("time,lon,lat,polarity\n1999-01-01,14,-38,1\n")
    code, printed = command("verify", archive / "runs", "--reference", tmp_path / "table.csv", "-o", tmp_path / "out")
    assert code == 2 and "no time in common" in printed
    assert not (tmp_path / "out").exists()


def test_pairs_keep_their_columns_when_the_forecasts_have_different_variables(tmp_path, monkeypatch):
    monkeypatch.setattr("xeddy.plot.report.verification.render_verification", lambda *_: "")
    first, second = lattice(time=day(0), radius=3e4), lattice(time=day(1), amplitude=0.1, radius=4e4)
    forecasts = {day(0): catalog_at(first), day(1): catalog_at(second)}
    xeddy.verify(forecasts, catalog_at(pd.concat([first, second])), output=tmp_path)
    pairs = pd.read_csv(tmp_path / "pairs.csv")
    np.testing.assert_allclose(pairs.groupby("time")[["radius", "amplitude"]].mean(), [[3e4, np.nan], [4e4, 0.1]])


def test_the_report_of_identify_is_not_replaced(archive, command, tmp_path):
    for product in products.PRODUCTS:
        (tmp_path / product).write_text("of identify")
    code, printed = command("verify", archive / "runs", "--reference", archive / "maps", "-o", tmp_path, "--overwrite")
    assert code == 2 and "output of xeddy identify" in printed
    assert (tmp_path / "report.html").read_text() == "of identify"


def test_an_option_of_a_criterion_needs_its_method(archive, command, tmp_path):
    arguments = ("--reference", archive / "maps", "--min-amplitude", "2 cm", "-o", tmp_path)
    code, printed = command("verify", archive / "runs", *arguments)
    assert code == 2 and "--min-amplitude needs --method" in printed

"""A size that is surely a slip is refused by name, before any work."""

import pytest

import xeddy
from xeddy import InputError

HUGE = 100_000_000


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    xeddy.tutorial.ensemble(members=1, days=2).to_netcdf(folder / "flow.nc")
    rows = [f"{floe},2020-04-{day:02},{floe / 9 + day / 50},78.{floe}" for floe in range(6) for day in range(1, 9)]
    (folder / "floes.csv").write_text("\n".join(["id,time,lon,lat", *rows]))
    return folder


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (["identify", "flow.nc", "--perturb", "0.01", "--members", HUGE], "members"),
        (["identify", "flow.nc", "--max-eddies", HUGE], "max-eddies"),
        (["identify", "flow.nc", "--workers", HUGE], "workers"),
        (["assimilate", "floes.csv", "--members", HUGE], "members"),
        (["assimilate", "floes.csv", "--step", "1 minute"], "step"),
        (["map", "floes.csv", "--members", HUGE], "members"),
        (["demo", "--members", HUGE], "members"),
        (["demo", "--floes", HUGE], "floes"),
        (["demo", "--days", HUGE], "days"),
    ],
)
def test_options(command, inputs, tmp_path, monkeypatch, no_compute, arguments, name):
    monkeypatch.chdir(inputs)
    with no_compute():
        code, printed = command(*arguments, "-o", tmp_path / "out")
    assert code == 2
    assert not (tmp_path / "out").exists()
    assert name in printed.replace("_", "-")
    assert "limit" in printed


@pytest.mark.parametrize(
    "call",
    [
        lambda ds: ds.eddy.boundaries(vertices=HUGE),
        lambda ds: ds.eddy.identify().eddy.composite(ds.psi, size=HUGE),
        lambda ds: xeddy.VectorGeometry(reach=HUGE),
        lambda ds: xeddy.QGOcean(size=HUGE),
        lambda ds: xeddy.QGOcean().run(f"{HUGE} days"),
    ],
)
def test_arguments(call, no_compute):
    ds = xeddy.tutorial.ensemble(members=1, days=2).chunk()
    with no_compute(), pytest.raises(InputError, match="limit"):
        call(ds)

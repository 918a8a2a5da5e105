"""A path means what it means in a shell: `~` is the home folder, and a wildcard passes over hidden files."""

from pathlib import Path

import pytest

import xeddy
from xeddy import InputError
from xeddy.cli import main
from xeddy.io import files


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("USERPROFILE", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "home"


@pytest.fixture(scope="module")
def catalog():
    return xeddy.tutorial.altimetry(days=1, size=24).eddy.boundaries().compute()


@pytest.mark.parametrize("writer", ["to_csv", "to_geojson", "to_atlas"])
def test_writers_take_the_home_folder_and_refuse_what_is_there(catalog, home, writer):
    write = getattr(catalog.eddy, writer)
    write("~/eddies")
    assert (home / "eddies").exists()
    with pytest.raises(InputError, match="already"):
        write("~/eddies")
    with pytest.raises(InputError, match="on this machine, but is 'memory://eddies'"):
        write("memory://ann:secret@eddies")
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("output", "message"), [("~/out", "already holds"), ("memory://out", "on this machine")])
def test_a_command_reads_its_output_as_python_does(home, capsys, output, message):
    (home / "out" / "catalog.zarr").mkdir(parents=True)
    (home / "a.nc").touch()
    with pytest.raises(SystemExit):
        main(["identify", "~/a.nc", f"--output={output}"])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("pattern", "found"),
    [("*.nc", ["a.nc"]), ("**/*.nc", ["a.nc", "b.nc"]), ("", ["a.nc", "b.nc"]), ("._*.nc", ["._a.nc"])],
)
def test_hidden_files_are_found_only_when_asked_for(tmp_path, pattern, found):
    folder = tmp_path / ".data"
    for name in ("a.nc", "._a.nc", "~$a.nc", "deeper/b.nc", ".trash/c.nc"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    assert [Path(path).name for path in files.expand(folder / pattern)] == found


def test_an_atlas_does_not_take_the_place_of_a_file(catalog, home):
    (home / "eddies.nc").write_text("mine")
    with pytest.raises(InputError, match="is a file"):
        catalog.eddy.to_atlas("~/eddies.nc", overwrite=True)
    assert (home / "eddies.nc").read_text() == "mine"

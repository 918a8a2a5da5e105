"""An output folder holds all the old products or all the new, whatever the machine does."""

import errno
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import xeddy
from xeddy import InputError
from xeddy.io.exchange.writing import write_new_store
from xeddy.runs.output_folder import OutputFolder

PRODUCTS = ("a.csv", "b.csv", "c.csv")


def write(output, text, **options):
    """Write `text` as every product, and return the checkpoints that the run found."""
    with OutputFolder(output, PRODUCTS, overwrite=True, run_name=text, **options) as folder:
        found = folder.checkpoints.names()
        folder.checkpoints.save_array("work", np.ones(1))
        for product in PRODUCTS:
            folder.staged(product).write_text(text)
    return found


def refuse_to_rename(patch, name):
    rename = Path.rename

    def refusing(source, target):
        if source.name == name:
            raise PermissionError(errno.EACCES, "In use", str(source))
        return rename(source, target)

    patch.setattr(Path, "rename", refusing)


@pytest.mark.parametrize("held", [*PRODUCTS, "b.csv.part"])
def test_a_product_that_is_open_elsewhere_costs_neither_the_old_output_nor_the_work(tmp_path, monkeypatch, held):
    write(tmp_path, "old")
    with monkeypatch.context() as patch:
        refuse_to_rename(patch, held)
        with pytest.raises(InputError, match=f"{held}.*open in another program.*--resume"):
            write(tmp_path, "new")
    assert [(tmp_path / product).read_text() for product in PRODUCTS] == ["old"] * 3
    with pytest.raises(InputError, match="already holds"):
        OutputFolder(tmp_path, PRODUCTS, overwrite=False, resume=True)
    assert write(tmp_path, "new", resume=True) == {"work"}
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"] * 3


def test_a_store_that_cannot_be_replaced_stays(tmp_path, monkeypatch):
    write_new_store(xr.Dataset({"a": 1}), tmp_path / "store", overwrite=False)
    refuse_to_rename(monkeypatch, "new")
    with pytest.raises(PermissionError):
        write_new_store(xr.Dataset({"a": 2}), tmp_path / "store", overwrite=True)
    assert xr.open_zarr(tmp_path / "store")["a"] == 1


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_with_no_locks_is_written_to(tmp_path, monkeypatch, caplog, number):
    def flock(*_):
        raise OSError(number, "No locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    write(tmp_path, "new")
    assert (tmp_path / "a.csv").read_text() == "new"
    assert "no locks" in caplog.text


def test_the_configuration_of_zarr_changes_no_output(tmp_path):
    days = xeddy.tutorial.altimetry(days=2, size=24)
    settings = {"default_zarr_format": 2, "array.order": "F", "array.write_empty_chunks": True}
    with zarr.config.set(settings):
        xeddy.run(days.isel(time=[0]), tmp_path)
        catalog = xeddy.run(days.isel(time=[1]), tmp_path, append=True).compute()
    assert not [*tmp_path.rglob(".zgroup"), *tmp_path.rglob(".zarray")]
    radii = days.eddy.track()["radius"].values
    np.testing.assert_allclose(np.nansum(catalog["radius"], axis=-1), np.nansum(radii, axis=-1), rtol=1e-6)

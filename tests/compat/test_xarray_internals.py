"""`unchunk` works with this release of xarray, and the reader gives the same values when it cannot."""

import runpy

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from xarray.core import indexing

from tests import flows
from xeddy.compat import xarray_internals
from xeddy.compat.xarray_internals import unchunk
from xeddy.core import blocks

SIZE = 16


@pytest.fixture
def ds():
    """Twelve days of a vortex that moves."""
    return flows.plane([[(150e3 + 10e3 * day, 200e3, 50e3, flows.SPIN)] for day in range(12)], SIZE)


@pytest.fixture
def in_one_chunk(ds, tmp_path):
    """The same, opened from a file with one dask chunk for each variable."""
    ds.to_netcdf(tmp_path / "flow.nc")
    with xr.open_dataset(tmp_path / "flow.nc", chunks=-1) as opened:
        yield opened


def with_source(opened, source_of):
    """Return `opened` with `source_of(variable)` in each variable's graph, where `unchunk` looks for the file."""
    changed = opened.copy()
    for name, variable in opened.data_vars.items():
        data = da.from_array(variable.values, chunks=-1)
        graph = {**data.dask, f"original-{data.name}": source_of(variable)}
        changed[name] = variable.copy(data=da.Array(graph, data.name, data.chunks, data.dtype))
    return changed


def rename_the_key(opened):
    return opened.map(lambda field: field.copy(data=da.from_array(field.values, chunks=-1, inline_array=True)))


def remove_the_attribute(opened):
    return with_source(opened, lambda _: object.__new__(indexing.ImplicitToExplicitIndexingAdapter))


def keep_another_array(opened):
    return with_source(opened, lambda variable: indexing.ImplicitToExplicitIndexingAdapter(variable.values[:1]))


def test_a_variable_goes_back_to_its_file(ds, in_one_chunk, no_compute):
    with no_compute():
        unchunked = unchunk(in_one_chunk.u.variable)
        assert unchunked.chunks is None
        xr.testing.assert_identical(unchunked, ds.u.variable)


def test_a_variable_that_was_computed_from_the_file_stays_as_it_is(in_one_chunk):
    doubled = 2 * in_one_chunk.u.variable
    assert unchunk(doubled) is doubled


def assert_is_read_in_small_blocks(opened, expected, monkeypatch):
    monkeypatch.setattr(blocks, "CELLS_PER_CHUNK", 2 * SIZE * SIZE)
    ensemble = opened.eddy.standardize()
    assert ensemble.u.data.chunksize == (1, 2, SIZE, SIZE)
    np.testing.assert_array_equal(ensemble.u[0], expected.u)


@pytest.mark.parametrize("change", [rename_the_key, remove_the_attribute, keep_another_array])
def test_the_reader_rechunks_as_usual_once_the_graph_changes(ds, in_one_chunk, monkeypatch, change):
    changed = change(in_one_chunk)
    variable = changed.u.variable
    assert unchunk(variable) is variable
    assert_is_read_in_small_blocks(changed, ds, monkeypatch)


def test_the_module_imports_once_the_private_class_is_gone(ds, in_one_chunk, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(indexing, "ImplicitToExplicitIndexingAdapter")
        fallback = runpy.run_path(xarray_internals.__file__)["unchunk"]
    variable = in_one_chunk.u.variable
    assert fallback(variable) is variable
    monkeypatch.setattr("xeddy.io.grids.assembling.frames.unchunk", fallback)
    assert_is_read_in_small_blocks(in_one_chunk, ds, monkeypatch)

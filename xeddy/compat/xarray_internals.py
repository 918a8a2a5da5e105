"""Takes a variable that xarray opened in dask chunks back to its file, for which xarray has no public way."""

import xarray as xr
from xarray.core import indexing

# xarray wraps a file's array in this private class before it hands the array to dask.
_ADAPTER_CLASS = getattr(indexing, "ImplicitToExplicitIndexingAdapter", None)


def unchunk(variable: xr.Variable) -> xr.Variable:
    """Return a dask-backed variable as an unread variable on its file, so that it can be cut into other chunks.

    Rechunking would read each old chunk whole, and one chunk may be the entire file. The result is `variable` itself if
    anything was computed from it since it was opened, or if xarray or dask keeps the file's array in another way than
    is expected here. It is then rechunked as usual, which gives the same values and takes more memory.
    """
    if _ADAPTER_CLASS is None:
        return variable
    try:
        # `dask.array.from_array` keeps the array that it cuts under this key, either bare or in a node with a `value`.
        node = variable.data.dask.get(f"original-{variable.data.name}")
        adapter = getattr(node, "value", node)
        if not isinstance(adapter, _ADAPTER_CLASS):
            return variable
        unchunked = xr.Variable(variable.dims, adapter.array, variable.attrs, variable.encoding)
    except (AttributeError, TypeError, ValueError):
        return variable
    is_same_array = unchunked.shape == variable.shape and unchunked.dtype == variable.dtype
    return unchunked if is_same_array else variable

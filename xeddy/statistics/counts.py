"""The number of eddies in each frame."""

import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import provenance


def count(catalog: xr.Dataset, *, polarity: int | str | None = None) -> xr.DataArray:
    """Return the lazy (member, time) number of cores, which is NaN where a member has no data at that time."""
    sign = schema.polarity_sign(polarity)
    chunked = schema.chunk_catalog(catalog)
    is_counted = abs(chunked["polarity"]) == 1 if sign is None else chunked["polarity"] == sign
    total = is_counted.sum("slot").astype(float)
    if "water" in chunked.coords:
        has_data = chunked["water"].data.any(axis=-1)
        total = total.copy(data=np.where(has_data, total.data, np.nan))
    total.attrs = provenance.attributes(long_name="number of eddies", units="1", polarity=sign)
    return schema.with_dims_of(total.rename("count"), catalog)

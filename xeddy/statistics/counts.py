"""How many eddies there are."""

import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import provenance


def count(catalog: xr.Dataset, *, polarity: int | str | None = None) -> xr.DataArray:
    """Cores in each member at each time, and NaN where that member has no data."""
    sign = schema.polarity_sign(polarity)
    blocked = schema.chunk_catalog(catalog)
    signs = blocked["polarity"]
    total = (abs(signs) == 1 if sign is None else signs == sign).sum("slot").astype(float)
    if "water" in blocked.coords:
        total = total.copy(data=np.where(blocked["water"].data.any(axis=-1), total.data, np.nan))
    total.attrs = provenance.attributes(long_name="number of eddies", units="1", polarity=sign)
    return schema.with_dims_of(total.rename("count"), catalog)

"""Lets tracking start from fields as well as from a catalog."""

import xarray as xr

from xeddy.core.kinds import holds_eddies
from xeddy.detection.identification import VERTICES, identify
from xeddy.detection.methods import Method
from xeddy.errors import InputError
from xeddy.io.grids.standard import read


def catalog_to_track(ds: xr.Dataset, method: Method | None, *, max_eddies: int | None, linking: str) -> xr.Dataset:
    """Return `ds` if it is a catalog, and otherwise the lazy catalog of the eddies that `method` finds in its fields.

    The default method is Okubo-Weiss. A new catalog has outlines if `linking` needs them.
    """
    if holds_eddies(ds):
        if method is not None or max_eddies is not None:
            raise InputError("This is a catalog already, so method= and max_eddies= cannot apply. Drop them.")
        return ds
    vertices = VERTICES if linking == "overlap" else None
    return identify(read(ds).ensemble, method or "okubo_weiss", max_eddies=max_eddies, vertices=vertices)

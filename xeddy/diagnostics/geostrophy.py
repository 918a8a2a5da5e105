"""Geostrophic velocity from sea surface height."""

import xarray as xr

from xeddy.core import blocks, flow, provenance
from xeddy.core.grid import Grid


def geostrophic_velocity(ensemble: xr.Dataset) -> xr.Dataset:
    """Return the lazy u = -(g / f) d(ssh)/dy and v = (g / f) d(ssh)/dx, in m/s, of a standard ensemble with `ssh`."""
    u, v = flow.velocity(flow.height_of(ensemble).data, Grid.from_dataset(ensemble), geostrophic=True)
    variables = {"u": (blocks.DIMS, u, flow.FIELD_ATTRIBUTES["u"]), "v": (blocks.DIMS, v, flow.FIELD_ATTRIBUTES["v"])}
    return xr.Dataset(variables, ensemble["ssh"].coords, provenance.attributes())

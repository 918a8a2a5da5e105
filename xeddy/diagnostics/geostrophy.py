"""Geostrophic velocity from sea surface height."""

import xarray as xr

from xeddy.core import blocks, flow, provenance
from xeddy.core.grid import Grid


def geostrophic_velocity(ensemble: xr.Dataset) -> xr.Dataset:
    """u = -(g / f) d(ssh)/dy and v = (g / f) d(ssh)/dx of a standard ensemble that has `ssh`."""
    components = flow.velocity(flow.height_of(ensemble).data, Grid.from_dataset(ensemble), geostrophic=True)
    variables = {name: (blocks.DIMS, data, flow.FIELD_ATTRIBUTES[name]) for name, data in zip("uv", components)}
    return xr.Dataset(variables, ensemble["ssh"].coords, provenance.attributes())

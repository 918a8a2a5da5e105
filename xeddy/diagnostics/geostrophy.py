"""Geostrophic velocity from sea surface height."""

import xarray as xr

from xeddy.core import blocks, flow, provenance
from xeddy.core.grid import Grid
from xeddy.diagnostics.stream_function import stream_function
from xeddy.errors import logger


def geostrophic_velocity(ensemble: xr.Dataset) -> xr.Dataset:
    """Return the lazy u = -(g / f) d(ssh)/dy and v = (g / f) d(ssh)/dx, in m/s, of a standard ensemble with `ssh`.

    Below the surface, the equivalent height of that level's currents takes the place of `ssh`.
    """
    if "ssh" in ensemble and not flow.has_height(ensemble):
        logger.warning("This level lies below the sea surface, so the equivalent height of its currents is used.")
        height = stream_function(ensemble, as_height=True)
    else:
        height = flow.height_of(ensemble)
    u, v = flow.velocity(height.data, Grid.from_dataset(ensemble), geostrophic=True)
    variables = {"u": (blocks.DIMS, u, flow.FIELD_ATTRIBUTES["u"]), "v": (blocks.DIMS, v, flow.FIELD_ATTRIBUTES["v"])}
    return xr.Dataset(variables, ensemble["ssh"].coords, provenance.attributes())

"""Finds the eddies of the sides that are given as fields, all by one criterion."""

import contextlib
import inspect

import xarray as xr

from xeddy.core import blocks, flow, provenance, units
from xeddy.core.grid import Grid
from xeddy.core.scale_checks import length_on_grid
from xeddy.detection.criteria.okubo_weiss import OkuboWeiss, with_sigma_computed
from xeddy.detection.criteria.ssh_contour import SSHContour
from xeddy.detection.identification import identify
from xeddy.detection.methods import CRITERIA, Method, as_criterion
from xeddy.diagnostics.smoothing import low_pass
from xeddy.errors import InputError, logger, warn
from xeddy.io.exchange.eddy_table import EddyTable
from xeddy.verification.eddy_sets import EddySet
from xeddy.verification.opening import Opened, are_fields


def choose_method(method: Method | None, forecast: Opened, reference: Opened) -> Method:
    """Return the user's `method`. Without one, it is that of the side whose eddies were found already, if any."""
    found = [side for side in (forecast, reference) if not are_fields(side)]
    if len(found) == 2 and method is not None:
        name = method if isinstance(method, str) else getattr(method, "name", None)
        if name not in [side.attrs.get("method") for side in found if isinstance(side, xr.Dataset)]:
            warn("Both sides are eddies already, so method= changes nothing. Give fields to use another criterion.")
    if method is not None or not found:
        return method or OkuboWeiss.name
    if len(found) == 2:
        # A later forecast may still be given as fields, and its eddies must be of the same kind as the first's.
        with contextlib.suppress(InputError):
            return _recorded_criterion(forecast.catalog if isinstance(forecast, EddyTable) else forecast, None)
        return OkuboWeiss.name
    fields = forecast if are_fields(forecast) else reference
    assert isinstance(fields, xr.Dataset)
    catalog = found[0].catalog if isinstance(found[0], EddyTable) else found[0]
    if catalog.attrs.get("method") not in (None, "atlas"):
        return _recorded_criterion(catalog, fields)
    name = SSHContour.name if "amplitude" in catalog else OkuboWeiss.name
    logger.warning(f"Finding the fields' eddies by {name}. If the other side's are of another kind, give method=.")
    return name


def _recorded_criterion(catalog: xr.Dataset, fields: xr.Dataset | None) -> Method:
    """Return the criterion that made a catalog, from its attributes, for use on other `fields`."""
    name = catalog.attrs.get("method")
    refusal = f"The eddies of one side are of the method '{name}', which cannot be rebuilt. Give it as method=."
    if name not in CRITERIA:
        raise InputError(refusal)
    # A parameter that was None is not recorded, and a store may give a number back in one of NumPy's types.
    recorded = provenance.storable(catalog.attrs)
    parameters = {parameter: recorded.get(parameter) for parameter in inspect.signature(CRITERIA[name]).parameters}
    if fields is not None and parameters.get("variable") in ("ssh", "equivalent_height"):
        parameters["variable"] = "ssh" if flow.has_height(fields) else "equivalent_height"
    try:
        return CRITERIA[name](**parameters)
    except InputError as error:
        raise InputError(refusal) from error


def eddy_set(side: Opened, method: Method, title: str) -> EddySet:
    """Return the eddies of a side. Those of fields are found lazily."""
    if isinstance(side, xr.Dataset) and are_fields(side):
        # A pooled sigma would otherwise be computed again for each part of the record.
        side = identify(side, with_sigma_computed(as_criterion(method, side), side))
    return EddySet.of(side, title)


def mean_field(ensemble: xr.Dataset) -> xr.Dataset:
    """Return the mean of a standard ensemble's flow over its members, as an ensemble of one."""
    fields = ensemble[[name for name in flow.FIELD_ATTRIBUTES if name in ensemble]]
    mean = fields.mean("member", keep_attrs=True).expand_dims(member=[0])
    return mean.assign_coords({name: values for name, values in fields.coords.items() if "member" not in values.dims})


def smoothed(ensemble: xr.Dataset, wavelength: units.Length) -> xr.Dataset:
    """Return a standard ensemble's flow without its short waves. One of `wavelength` keeps half its amplitude."""
    grid = Grid.from_dataset(ensemble)
    metres = length_on_grid(wavelength, "smooth", grid)
    fields = ensemble[[name for name in flow.FIELD_ATTRIBUTES if name in ensemble]]
    for name, field in list(fields.items()):
        results = blocks.apply_per_block(low_pass, [field.data], blocks.as_graph_node(grid), metres)
        fields[name] = field.copy(data=blocks.field_from_results(results, 0, field.dtype))
    return fields

"""Reads the option `error` of `perturb`: the name of a variable, or one value for everywhere."""

from typing import NamedTuple

import xarray as xr

from xeddy.core import flow, units
from xeddy.errors import InputError, quote_names

DEFAULT_NAME = "err"
# Products that have no "err" call their error by one of these names.
_OTHER_NAMES = ("err_sla", "err_adt", "sla_err", "adt_err", "SLA_ERR", "ssh_err", "err_ssh")


class StatedError(NamedTuple):
    """The standard deviation of a map's error."""

    option: units.Length  # the variable's name or the value, as the result records it
    std: xr.Variable  # a field, or a scalar, in the input's units
    to_si: float  # the factor that takes `std` to m or to m/s
    of_currents: bool  # whether it is the error of u and v, and not of the height


def read_stated_error(ensemble: xr.Dataset, error: units.Length) -> StatedError:
    """Return the error that the option names or gives. Its units tell whether it is of the height or the currents."""
    if not isinstance(error, str):
        return _uniform_error(ensemble, error)
    if error == DEFAULT_NAME and error not in ensemble:
        error = next((name for name in _OTHER_NAMES if name in ensemble), error)
    starts_with_number = error.lstrip("-. ")[:1].isdigit()
    if starts_with_number and error not in ensemble:
        return _uniform_error(ensemble, error)
    return _error_variable(ensemble, error)


def _uniform_error(ensemble: xr.Dataset, error: units.Length) -> StatedError:
    """Read a value such as "2 cm" or "5 cm/s". A bare number is an error of the height, if the ensemble has one."""
    has_height = flow.has_height(ensemble)
    is_bare = units.is_bare(error)
    is_speed = not has_height if is_bare else units.converts(error, "m s-1")
    if is_speed:
        speed = units.quantity(error, "m s-1", "error", example="5 cm/s", sign="non-negative")
        # An error of 1 m/s or more was probably meant to be in cm/s.
        if is_bare and speed >= 1:
            units.warn_of_bare_number(speed, "error", "m/s", "cm/s")
        return StatedError(error, xr.Variable((), speed), to_si=1.0, of_currents=True)
    if "ssh" not in ensemble and units.converts(error, "m"):
        raise InputError(
            f'error="{error}" is that of a sea surface height, and only currents were found. Give their error, as '
            'in error="5 cm/s", or name the height with ssh=.'
        )
    height = units.amplitude(error, "m", "error")
    return StatedError(error, xr.Variable((), height), to_si=1.0, of_currents=False)


def _error_variable(ensemble: xr.Dataset, name: str) -> StatedError:
    """Read the variable `name`, which must have the units of a height or of a speed."""
    if name not in ensemble.data_vars:
        others = [other for other in ensemble.data_vars if other not in flow.FIELD_ATTRIBUTES]
        raise InputError(
            f'There is no variable for error="{name}"; beside the flow there is {quote_names(others)}. Name the '
            'error of the sea surface height or the velocity, or give one for everywhere, as in error="2 cm" or '
            'error="5 cm/s".'
        )
    variable = ensemble[name].variable
    stated_units = units.stated_units(variable.attrs)
    if stated_units:
        to_metres = units.factor(stated_units, "m")
        if to_metres:
            return StatedError(name, variable, to_metres, of_currents=False)
        to_metres_per_second = units.factor(stated_units, "m s-1")
        if to_metres_per_second:
            return StatedError(name, variable, to_metres_per_second, of_currents=True)
    problem = f"the units '{stated_units}'" if stated_units else "no units"
    raise InputError(
        f"'{name}' has {problem}, and must be a standard deviation of height or of velocity. "
        f'State its units, as in ds.eddy.standardize(units={{"{name}": "m"}}).'
    )

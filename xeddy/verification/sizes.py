"""The classes of size by which scores are split. They are the same for any record, so that sums can be added up."""

from typing import NamedTuple, Self

import numpy as np

from xeddy.errors import InputError, one_of
from xeddy.verification.eddy_sets import EddySet

# The variables that may hold each size, best first. Some atlases give no radius but that of the greatest speed.
_VARIABLES = {"radius": ("radius", "speed_radius"), "amplitude": ("amplitude",)}
SIZES = [name for names in _VARIABLES.values() for name in names]
UNKNOWN_SIZE = -1

# Classes begin at these multiples of each power of ten.
_STEPS = {"radius": (1, 1.5, 2, 3, 5, 7), "amplitude": (1, 2, 5)}
_POWERS = np.arange(-4, 8)
# Sizes are stored in single precision, in which 0.02 is a little less.
_ROUNDING = 1 + 1e-6


class SizeClasses(NamedTuple):
    """A size, and the variable that holds it on each side."""

    name: str  # "radius" or "amplitude"
    of_forecast: str
    of_reference: str
    units: str

    @classmethod
    def of(cls, by: str | None, forecast: EddySet, reference: EddySet) -> Self | None:
        """Return the classes that the option `by` asks for. Without it, they are of the radius, if both have it."""
        if by is None:
            have_radii = all(_variables_with("radius", side) for side in (forecast, reference))
            return cls.of("radius", forecast, reference) if have_radii else None
        one_of(by, "by", _VARIABLES)
        for side in (forecast, reference):
            if not _variables_with(by, side):
                advice = 'method="ssh_contour" gives it' if side.table is None else f"Add the column '{by}', in metres"
                raise InputError(f'by="{by}" needs the {by} of each eddy, which {side.title} lacks. {advice}.')
        of_forecast = _variables_with(by, forecast)
        of_reference = _variables_with(by, reference)
        of_both = [name for name in of_forecast if name in of_reference]
        names = (of_both[0], of_both[0]) if of_both else (of_forecast[0], of_reference[0])
        units = [side.catalog[name].attrs.get("units", "m") for side, name in zip((forecast, reference), names)]
        if units[0] != units[1]:
            raise InputError(f"The {by} is in {units[0]} on one side and in {units[1]} on the other. Drop by=.")
        return cls(by, *names, units[0])

    @property
    def edges(self) -> np.ndarray:
        """The lower edge of every class, and then infinity."""
        inner = [float(f"{step}e{power}") for power in _POWERS for step in _STEPS[self.name]]
        return np.array([0, *inner, np.inf])

    def of_values(self, values: np.ndarray) -> np.ndarray:
        """Return the class of each size, or `UNKNOWN_SIZE`. Some tables give an amplitude a sign."""
        classes = np.searchsorted(self.edges, abs(values.astype(float)) * _ROUNDING, side="right") - 1
        return np.where(np.isfinite(values), classes, UNKNOWN_SIZE)


def _variables_with(size: str, eddies: EddySet) -> list[str]:
    return [name for name in _VARIABLES[size] if name in eddies.catalog]

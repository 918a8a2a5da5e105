"""The options of `assimilate`, checked and in SI."""

from collections.abc import Sequence
from dataclasses import dataclass

from xeddy.core import units
from xeddy.core.times import Moment
from xeddy.core.units import Duration, Length
from xeddy.errors import InputError
from xeddy.estimation.floes.parameters import Parameters
from xeddy.estimation.priors.prior import Prior

# What can be fixed instead of fitted: its units, and an example.
_FIXABLE = {
    "noise": ("m s-1", "1 km/day"),
    "speed": ("m s-1", "5 km/day"),
    "length_scale": ("m", "15 km"),
    "slope": ("1", "3"),
    "time_scale": ("s", "10 days"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `assimilate`."""

    prior: Prior | None = None
    position_error: Length = "250 m"
    angle_error: float | str = "2 degrees"
    thickness: Length = "2 m"
    angles: bool = True
    wind: bool | None = None
    screen: bool = True
    region: Sequence[Length] | None = None
    start: Moment | None = None
    end: Moment | None = None
    step: Duration | None = None
    shortest_wavelength: Length | None = None
    noise: float | str | None = None
    speed: float | str | None = None
    length_scale: Length | None = None
    slope: float | None = None
    time_scale: Duration | None = None

    def fixed_values(self) -> dict[str, float]:
        """What the user gave of the numbers that are otherwise fitted."""
        given = {name: value for name in _FIXABLE if (value := getattr(self, name)) is not None}
        if self.prior is not None and not isinstance(self.prior, Prior):
            raise InputError("prior must be a Prior, from xeddy.calibrate or xeddy.open_prior, or None to fit one.")
        if self.prior is not None and (set(given) - {"noise"} or self.shortest_wavelength is not None):
            name = next(iter(set(given) - {"noise"}), "shortest_wavelength")
            raise InputError(f"{name} shapes a fitted prior, and prior= gives one already. Drop one of them.")
        return {
            name: units.quantity(value, _FIXABLE[name][0], name, example=_FIXABLE[name][1])
            for name, value in given.items()
        }

    def parameters(self, has_wind: bool) -> Parameters:
        thickness = units.metres(self.thickness, "thickness", sign="non-negative")
        if self.wind and not has_wind:
            raise InputError("wind=True, but the trajectories have no wind. Name its columns with u_wind= and v_wind=.")
        return Parameters(
            position_error=units.metres(self.position_error, "position_error"),
            angle_error=units.quantity(self.angle_error, "radian", "angle_error", example="2 degrees"),
            thickness=thickness,
            wind=has_wind and (thickness > 0 if self.wind is None else self.wind),
        )

"""The options of `assimilate`, checked and in SI."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from xeddy.core import units
from xeddy.core.times import Moment
from xeddy.core.units import Duration, Length
from xeddy.errors import InputError
from xeddy.estimation.floes.parameters import Parameters
from xeddy.estimation.priors.prior import Prior, check_smoothness


class _Fixable(NamedTuple):
    """A number that can be given instead of fitted. A bare one outside `lowest` to `highest` was hardly meant in SI."""

    si: str
    usual_unit: str
    example: float
    lowest: float = 0.0
    highest: float = inf


_FIXABLE = {
    "noise": _Fixable("m s-1", "km/day", 1, highest=0.5),
    "speed": _Fixable("m s-1", "km/day", 5, highest=1.5),
    "length_scale": _Fixable("m", "km", 15, lowest=500),
    "slope": _Fixable("1", "", 3),
    "time_scale": _Fixable("s", "days", 10, lowest=1000),
}


@dataclass(frozen=True, kw_only=True)
class AssimilationSettings:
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
    smoothness: int | None = None

    def fixed_values(self) -> dict[str, float]:
        """What the user gave of the numbers that are otherwise fitted."""
        given = {name: value for name in _FIXABLE if (value := getattr(self, name)) is not None}
        if self.prior is not None and not isinstance(self.prior, Prior):
            raise InputError("prior must be a Prior, from xeddy.calibrate or xeddy.open_prior, or None to fit one.")
        if self.prior is not None and (set(given) - {"noise"} or self.shortest_wavelength is not None):
            name = next(iter(set(given) - {"noise"}), "shortest_wavelength")
            raise InputError(f"{name} shapes a fitted prior, and prior= gives one already. Drop one of them.")
        if self.smoothness is not None:
            check_smoothness(self.smoothness)
            if self.prior is not None and self.prior.smoothness != self.smoothness:
                raise InputError(
                    f"The prior has smoothness {self.prior.smoothness}. Drop smoothness={self.smoothness}, "
                    "or give it to xeddy.calibrate."
                )
        fixed = {}
        for name, value in given.items():
            si, usual_unit, example, lowest, highest = _FIXABLE[name]
            fixed[name] = units.quantity(value, si, name, example=f"{example} {usual_unit}".strip())
            if units.is_bare(value) and not lowest <= fixed[name] <= highest:
                units.doubt_bare(fixed[name], name, si, usual_unit)
        return fixed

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

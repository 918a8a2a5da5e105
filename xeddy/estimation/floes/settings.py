"""The options of `assimilate`, with their checks and their conversion to SI."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from xeddy.core import units
from xeddy.core.times import Moment
from xeddy.core.units import Duration, Length
from xeddy.errors import InputError
from xeddy.estimation.floes.parameters import FloeParameters
from xeddy.estimation.priors.prior import Prior, check_smoothness


class _FixableOption(NamedTuple):
    """An option that fixes a number which is otherwise fitted.

    A value with no unit that lies outside `lowest` to `highest` was hardly meant in SI, and gets a warning.
    """

    si_unit: str
    usual_unit: str
    example: float  # in the usual unit
    lowest: float = 0.0
    highest: float = inf


_FIXABLE_OPTIONS = {
    "noise": _FixableOption("m s-1", "km/day", 1, highest=0.5),
    "speed": _FixableOption("m s-1", "km/day", 5, highest=1.5),
    "length_scale": _FixableOption("m", "km", 15, lowest=500),
    "slope": _FixableOption("1", "", 3),
    "time_scale": _FixableOption("s", "days", 10, lowest=1000),
}


@dataclass(frozen=True, kw_only=True)
class AssimilationSettings:
    """The options of `assimilate` as the user gave them. That function's docstring describes each one."""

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
        """Return, in SI, the numbers that the user gave and that are otherwise fitted. Refuse options that clash."""
        fixed_names = [name for name in _FIXABLE_OPTIONS if getattr(self, name) is not None]
        self._check_prior_options(fixed_names)
        return {name: _fixed_value_in_si(name, getattr(self, name)) for name in fixed_names}

    def _check_prior_options(self, fixed_names: Collection[str]) -> None:
        """Refuse a `prior` or a `smoothness` that is not valid, and options that would reshape a given prior."""
        if self.prior is not None:
            if not isinstance(self.prior, Prior):
                raise InputError("prior must be a Prior, from xeddy.calibrate or xeddy.open_prior, or None to fit one.")
            clashing = [name for name in fixed_names if name != "noise"]
            if self.shortest_wavelength is not None:
                clashing.append("shortest_wavelength")
            if clashing:
                raise InputError(
                    f"{clashing[0]} shapes a fitted prior, and prior= gives one already. Drop one of them."
                )
        if self.smoothness is not None:
            check_smoothness(self.smoothness)
            if self.prior is not None and self.prior.smoothness != self.smoothness:
                raise InputError(
                    f"The prior has smoothness {self.prior.smoothness}. Drop smoothness={self.smoothness}, "
                    "or give it to xeddy.calibrate."
                )

    def parameters(self, has_wind: bool) -> FloeParameters:
        """Return the model's parameters with nothing fitted yet. `has_wind` says whether the trajectories have wind."""
        thickness = units.metres(self.thickness, "thickness", sign="non-negative")
        if self.wind and not has_wind:
            raise InputError("wind=True, but the trajectories have no wind. Name its columns with u_wind= and v_wind=.")
        # By default the wind moves ice, but not drifters.
        wants_wind = thickness > 0 if self.wind is None else self.wind
        return FloeParameters(
            position_error=units.metres(self.position_error, "position_error"),
            angle_error=units.quantity(self.angle_error, "radian", "angle_error", example="2 degrees"),
            thickness=thickness,
            wind=has_wind and wants_wind,
        )


def _fixed_value_in_si(name: str, value: float | str) -> float:
    """Return the user's value of the option `name` in SI, and warn if it was probably meant in another unit."""
    option = _FIXABLE_OPTIONS[name]
    in_si = units.quantity(value, option.si_unit, name, example=f"{option.example} {option.usual_unit}".strip())
    if units.is_bare(value) and not option.lowest <= in_si <= option.highest:
        units.warn_of_bare_number(in_si, name, option.si_unit, option.usual_unit)
    return in_si

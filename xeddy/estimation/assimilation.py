"""From trajectories to a posterior."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xeddy.core import units
from xeddy.core.grid import UNOBSERVED
from xeddy.core.units import DAY, Duration, Length
from xeddy.errors import InputError, InputWarning
from xeddy.estimation.floes import fitting, paths, placement, screening
from xeddy.estimation.floes.forcing import Parameters
from xeddy.estimation.floes.model import FloeModel, seconds_since
from xeddy.estimation.floes.noise_level import with_fitted_noise
from xeddy.estimation.floes.paths import Clock
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.posterior import Posterior, smoothed
from xeddy.estimation.priors.prior import Prior
from xeddy.estimation.priors.spectrum import Spectrum, parametric_prior, wavenumbers
from xeddy.io.notes import Notes
from xeddy.io.trajectories.reader import Trajectories, as_frame, open_trajectories

MOST_STEPS = 5000
FEW_FLOES = 5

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
    start: Any = None
    end: Any = None
    step: Duration | None = None
    shortest_wavelength: Length | None = None
    noise: float | str | None = None
    speed: float | str | None = None
    length_scale: Length | None = None
    slope: float | None = None
    time_scale: Duration | None = None

    def fixed(self) -> dict[str, float]:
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


def assimilate(trajectories: Trajectories, prior: Prior | None = None, **options: Any) -> Posterior:
    """Estimate the ocean under floes or drifters, with its uncertainty (Covington et al., arXiv:2405.12342).

    A floe is dragged by the current, with inertia, and is also moved by the wind, by a steady large-scale flow
    and by a quickly varying large-scale drift. The result holds the current alone.

    Parameters
    ----------
    trajectories
        What `open_trajectories` returns, or anything that it reads with no overrides.
    prior
        From `calibrate`. With None, one is fitted to the trajectories by marginal likelihood.
    position_error : length, default "250 m"
        The standard deviation of each coordinate of a fix.
    angle_error : float or str, default "2 degrees"
        Likewise for a floe's angle.
    thickness : length, default "2 m"
        Of the ice. Give 0 for drifters, which have no inertia, no wind and no landfast screening.
    angles, wind, screen : bool
        Whether to use angles and wind where they exist, and to leave out mismatched fixes and landfast floes.
    region : (west, east, south, north)
        Use the fixes in it: in degrees, or in lengths along the input's own x and y.
    start, end
        Use the fixes between these times.
    step : duration
        The time between estimates: one day, unless the record is only days long. About one fix of each
        floe is used in each step.
    shortest_wavelength : length
        Of a fitted prior: 30 km, or longer where the region is large.
    noise : speed
        What the modes leave out, as the rms of each component. It is fitted unless it is given.
    speed, length_scale, slope, time_scale
        The fitted prior's rms speed, the inverse wavenumber of its spectral peak, its spectral slope and its
        decorrelation time. Each is fitted unless it is given.

    Examples
    --------
    >>> import xeddy
    >>> posterior = xeddy.assimilate(xeddy.tutorial.floes(count=20, days=6), shortest_wavelength="80 km")
    >>> posterior.sample(members=3, seed=0, shape=(32, 32)).u.shape
    (3, 7, 32, 32)
    """
    settings = Settings(prior=prior, **options)
    posterior = smoothed(fitted_model(*chosen_fixes(trajectories, settings), settings))
    floes, ratios = posterior.attrs["floes"], posterior.spread_ratio((16, 16)).values
    ratio = ratios.mean()
    if floes < FEW_FLOES or np.quantile(ratios, 0.02) > UNOBSERVED:
        warnings.warn(
            f"Too few floes ({floes}) to pin the flow down: the posterior keeps {ratio:.0%} of the prior's spread, so "
            "most eddies come from the prior. See spread_ratio; add floes, or choose a smaller region=.",
            InputWarning,
            stacklevel=2,
        )
    return posterior


def chosen_fixes(trajectories: Trajectories, settings: Settings) -> tuple[pd.DataFrame, Notes]:
    """The fixes in the chosen region and span, and what was understood of the input."""
    trajectories, notes = open_trajectories(trajectories), Notes()
    notes.extend(trajectories.attrs.get("understood", "").splitlines())
    return placement.selected(as_frame(trajectories), settings.region, settings.start, settings.end), notes


def fitted_model(table: pd.DataFrame, notes: Notes, settings: Settings) -> FloeModel:
    """Everything up to the filter: placement, screening and the fit."""
    fixed, prior = settings.fixed(), settings.prior
    crs = placement.local_projection(table) if prior is None else prior.domain.crs
    fixes = placement.on_plane(table, crs, prior.domain.lengths if prior and prior.domain.periodic else None)
    parameters = settings.parameters(bool(fixes["wind_x"].notna().any()))
    fixes["t"] = seconds_since(fixes["time"], fixes["time"].min())
    step = _step(fixes, settings.step)
    _check_motion(fixes)
    if settings.screen:
        fixes = screening.screened(fixes, step, parameters.position_error, notes, on_ice=parameters.thickness > 0)
    else:
        fixes = screening.as_tracks(fixes, step)
    if fixes.empty:
        raise InputError(
            "No usable step is left: each floe is seen once, after too long a gap, or was screened out. "
            "Widen region=, start= and end=, or pass screen=False."
        )
    fixes = fixes.assign(withheld=False, angle=fixes["angle"] if settings.angles else np.nan)
    fixes = placement.with_wind_filled(fixes if parameters.wind else fixes.assign(wind_x=0.0, wind_y=0.0))
    fixes, clock, epoch = _on_clock(fixes, step)

    if prior is None:
        system = _with_fitted_prior(fixes, clock, crs, parameters, fixed, settings, notes)
    else:
        if not prior.domain.in_box(fixes["x"].to_numpy(), fixes["y"].to_numpy()).any():
            raise InputError("No fix lies in the prior's region. Give no prior, and one is fitted here.")
        system = FloeSystem(prior, parameters, fixes, clock)
        system.check_size()
    if prior is not None or len(system.channels) > 1:
        known = (
            fixed
            if prior
            else {
                name: getattr(system.parameters, name) for name in ("noise", "noise_time", "drift_speed", "mean_speed")
            }
        )
        system = with_fitted_noise(system, known)
    notes.tell(f"Motion that the modes leave out: {system.parameters.noise * 86.4:.3g} km/day (noise).")
    return FloeModel(system, epoch, tuple(notes))


def _with_fitted_prior(
    fixes: pd.DataFrame,
    clock: Clock,
    crs: dict[str, Any] | None,
    parameters: Parameters,
    fixed: dict[str, float],
    settings: Settings,
    notes: Notes,
) -> FloeSystem:
    corners = None
    if settings.region is not None and crs is None:
        corners = np.reshape([units.metres(bound, "region", sign="any") for bound in settings.region], (2, 2)).T
    domain = placement.domain_around(fixes, crs, corners)
    wavelength = settings.shortest_wavelength
    kx, ky = wavenumbers(domain, None if wavelength is None else units.metres(wavelength, "shortest_wavelength"))
    unfitted = FloeSystem(parametric_prior(domain, kx, ky, Spectrum(1, 1, 1, 1)), parameters, fixes, clock)
    unfitted.with_parameters(drift_length=1.0, mean_length=1.0).check_size()
    spectrum, parameters = fitting.fit(unfitted.channels[0], domain, kx, ky, parameters, fixed)
    notes.tell(
        f"Prior, down to a wavelength of {domain.lengths[0] / kx.max() / 1e3:.3g} km: speed "
        f"{spectrum.speed * 86.4:.3g} "
        f"km/day, length_scale {spectrum.length_scale / 1e3:.3g} km, slope {spectrum.slope:.2g}, time_scale "
        f"{spectrum.time_scale / DAY:.3g} days" + (f" ({', '.join(fixed)} given)." if fixed else ".")
    )
    notes.tell(
        f"Not eddies: a common drift of {parameters.drift_speed * 86.4:.3g} km/day over "
        f"{parameters.drift_length / 1e3:.0f} "
        f"km and {parameters.drift_time / DAY:.2g} days, and a mean flow of {parameters.mean_speed * 86.4:.3g} km/day."
    )
    return FloeSystem(parametric_prior(domain, kx, ky, spectrum), parameters, fixes, clock)


def _step(fixes: pd.DataFrame, asked: Duration | None) -> float:
    if asked is not None:
        return units.seconds(asked, "step")
    usual, span = fixes.groupby("id")["t"].diff().median(), fixes["t"].max()
    return next((hours * 3600.0 for hours in (1, 3, 6, 12) if 3600 * hours >= max(usual * 0.9, span / 8)), DAY)


def _check_motion(fixes: pd.DataFrame) -> None:
    change = fixes.groupby("id")[["x", "y", "t"]].diff().dropna()
    if change.empty:
        raise InputError(
            "There is no usable step: no floe is seen twice. Check the column of ids, or widen region=, "
            "start= and end=."
        )
    speeds = np.hypot(change["x"], change["y"]) / change["t"]
    if speeds.quantile(0.9) < 1e-3 or speeds.median() > screening.FASTEST:
        raise InputError(
            f"The floes move at about {speeds.median():.2g} m/s, which no drifting floe does. Check the units of the "
            'positions and times, as in open_trajectories(..., units={"x": "km", "time": "days"}).'
        )


def _on_clock(fixes: pd.DataFrame, step: float) -> tuple[pd.DataFrame, Clock, Any]:
    """Times counted from the first state, with states at the time of day that most fixes have."""
    observed = fixes["t"].to_numpy()[paths.thinned(fixes, step)]
    centre = np.angle(np.exp(2j * np.pi * observed / step).sum()) * step / (2 * np.pi)
    away = abs((observed - centre + step / 2) % step - step / 2)
    phase = observed[np.argsort(away, kind="stable")[0]]
    if np.mean(abs((observed - phase + step / 2) % step - step / 2) < 1) < 0.3:
        first = fixes["time"].iloc[0]
        past_hour = (first.value / 1e9 if isinstance(first, pd.Timestamp) else first * DAY) - fixes["t"].iloc[0]
        phase = np.round((centre + past_hour) / 3600) * 3600 - past_hour
    begin = phase + step * np.floor((fixes["t"].min() - phase) / step + 1e-6)
    intervals = max(1, int(np.ceil((fixes["t"].max() - begin) / step - 1e-6)))
    if intervals > MOST_STEPS:
        raise InputError(
            f"The record spans {intervals} steps of {step / DAY:g} days, and the limit is {MOST_STEPS}. "
            "Narrow it with start= and end=, or choose a longer step=."
        )
    first, offset = fixes["time"].iloc[0], begin - fixes["t"].iloc[0]
    epoch = (
        (first + pd.Timedelta(seconds=offset)).round("ms") if isinstance(first, pd.Timestamp) else first + offset / DAY
    )
    return fixes.assign(t=np.maximum(fixes["t"] - begin, 0)), Clock(step, intervals), epoch

"""From trajectories to a fitted model: everything before the filter."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from xeddy.core import units
from xeddy.core.units import DAY, Duration
from xeddy.errors import InputError
from xeddy.estimation.floes import paths, placement, screening
from xeddy.estimation.floes.fitting import fit_priors
from xeddy.estimation.floes.model import Epoch, FloeModel, seconds_since
from xeddy.estimation.floes.noise_level import fit_noise
from xeddy.estimation.floes.parameters import Constants, Parameters
from xeddy.estimation.floes.paths import Clock
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.priors.fourier import GridMapping
from xeddy.estimation.priors.prior import Prior
from xeddy.estimation.priors.spectrum import Spectrum, parametric_prior, wavenumbers
from xeddy.io.notes import Notes
from xeddy.io.trajectories.reader import Trajectories, as_frame, open_trajectories

MOST_STEPS = 5000

_KM_PER_DAY = DAY / 1e3  # in one m/s
_ANY_SPECTRUM = Spectrum(speed=1, length_scale=1, slope=1, time_scale=1)


def read_fixes(trajectories: Trajectories, settings: AssimilationSettings, notes: Notes) -> pd.DataFrame:
    """The fixes in the chosen region and span. `notes` gets what was understood of the input."""
    trajectories = open_trajectories(trajectories)
    notes.extend(trajectories.attrs.get("understood", "").splitlines())
    return placement.select_fixes(as_frame(trajectories), settings.region, settings.start, settings.end)


class Placed(NamedTuple):
    """Screened tracks on the plane, with `t` in seconds from the first state, whose time is `epoch`."""

    fixes: pd.DataFrame
    clock: Clock
    epoch: Epoch
    crs: GridMapping | None
    parameters: Parameters  # with nothing fitted yet


def place_fixes(table: pd.DataFrame, settings: AssimilationSettings, constants: Constants, notes: Notes) -> Placed:
    prior = settings.prior
    crs = placement.local_projection(table) if prior is None else prior.domain.crs
    fixes = placement.place_on_plane(table, crs, prior.domain.lengths if prior and prior.domain.periodic else None)
    parameters = settings.parameters(has_wind=bool(fixes["wind_x"].notna().any()))
    fixes["t"] = seconds_since(fixes["time"], fixes["time"].min())
    step = _choose_step(fixes, settings.step)
    fixes = _clean_tracks(fixes, step, parameters, settings, notes)
    return Placed(*_put_on_clock(fixes, step, constants), crs, parameters)


def fit_model(table: pd.DataFrame, settings: AssimilationSettings, notes: Notes) -> FloeModel:
    """Place and screen the fixes, and fit what `settings` leaves open."""
    fixed, prior, constants = settings.fixed_values(), settings.prior, Constants()
    fixes, clock, epoch, crs, parameters = place_fixes(table, settings, constants, notes)
    if prior is None:
        unfitted = FloeSystem(_unfitted_prior(fixes, crs, settings), parameters, constants, fixes, clock)
        # A time scale that is given is that of first-order modes, 1 / damping, unless the order is given too.
        smoothness = settings.smoothness or (1 if "time_scale" in fixed else None)
        system = _fit_without_prior(unfitted, fixed, smoothness, notes)
    else:
        if not prior.domain.is_near_region(fixes["x"].to_numpy(), fixes["y"].to_numpy()).any():
            raise InputError("No fix lies in the prior's region. Give no prior, and one is fitted here.")
        system = FloeSystem(prior, parameters, constants, fixes, clock)
        system.check_size()
        system = fit_noise(system, fixed)
    notes.tell(f"Motion that the modes leave out: {system.parameters.noise * _KM_PER_DAY:.3g} km/day (noise).")
    return FloeModel(system, epoch, tuple(notes))


def _clean_tracks(
    fixes: pd.DataFrame, step: float, parameters: Parameters, settings: AssimilationSettings, notes: Notes
) -> pd.DataFrame:
    """The fixes as screened, unbroken tracks, with only the angles and the wind that are to be used."""
    _check_motion(fixes)
    if settings.screen:
        fixes = screening.screen(fixes, step, parameters.position_error, notes, on_ice=parameters.thickness > 0)
    else:
        fixes = screening.split_into_tracks(fixes, step)
    if fixes.empty:
        raise InputError(
            "No usable step is left: each floe is seen once, after too long a gap, or was screened out. "
            "Widen region=, start= and end=, or pass screen=False."
        )
    fixes = fixes.assign(withheld=False, angle=fixes["angle"] if settings.angles else np.nan)
    return placement.fill_wind(fixes if parameters.wind else fixes.assign(wind_x=0.0, wind_y=0.0))


def _unfitted_prior(fixes: pd.DataFrame, crs: GridMapping | None, settings: AssimilationSettings) -> Prior:
    """A prior with the right domain and wavenumbers, and an arbitrary spectrum."""
    corners = None
    if settings.region is not None and crs is None:
        corners = np.reshape([units.metres(bound, "region", sign="any") for bound in settings.region], (2, 2)).T
    domain = placement.domain_around(fixes, crs, corners)
    wavelength = settings.shortest_wavelength
    kx, ky = wavenumbers(domain, None if wavelength is None else units.metres(wavelength, "shortest_wavelength"))
    return parametric_prior(domain, kx, ky, _ANY_SPECTRUM)


def _orders_to_fit(unfitted: FloeSystem, smoothness: int | None, notes: Notes) -> list[int]:
    def check_size(order: int) -> None:
        prior = parametric_prior(unfitted.prior.domain, unfitted.prior.kx, unfitted.prior.ky, _ANY_SPECTRUM, order)
        # Any finite length gives the drift and the mean flow all the modes that they will have.
        replace(unfitted, prior=prior).with_parameters(drift_length=1.0, mean_length=1.0).check_size()

    check_size(smoothness or 1)
    if smoothness is not None:
        return [smoothness]
    try:
        check_size(2)
    except InputError:
        notes.tell("The modes are of first order (smoothness=1), since those of second order would not fit in memory.")
        return [1]
    return [1, 2]


def _fit_without_prior(
    unfitted: FloeSystem, fixed: dict[str, float], smoothness: int | None, notes: Notes
) -> FloeSystem:
    fits = sorted(fit_priors(unfitted, fixed, _orders_to_fit(unfitted, smoothness, notes)), key=lambda fit: fit.cost)
    spectrum, system, cost = fits[0]
    prior, parameters = system.prior, system.parameters
    if len(fits) > 1:
        notes.tell(
            f"Modes of {'first' if prior.smoothness == 1 else 'second'} order (smoothness={prior.smoothness}) are the "
            f"likelier, by {fits[1].cost - cost:.1f} in log likelihood."
        )
    given = f" ({', '.join(fixed)} given)" if fixed else ""
    notes.tell(
        f"Prior, down to a wavelength of {prior.domain.lengths[0] / prior.kx.max() / 1e3:.3g} km: "
        f"speed {spectrum.speed * _KM_PER_DAY:.3g} km/day, length_scale {spectrum.length_scale / 1e3:.3g} km, "
        f"slope {spectrum.slope:.2g}, time_scale {spectrum.time_scale / DAY:.3g} days{given}."
    )
    notes.tell(
        f"Not eddies: a common drift of {parameters.drift_speed * _KM_PER_DAY:.3g} km/day over "
        f"{parameters.drift_length / 1e3:.0f} km and {parameters.drift_time / DAY:.2g} days, "
        f"and a mean flow of {parameters.mean_speed * _KM_PER_DAY:.3g} km/day."
    )
    if not system.has_angles:
        return system
    # The fit above sees positions only, which leaves the noise of the angles.
    fitted = {name: getattr(parameters, name) for name in ("noise", "noise_time", "drift_speed", "mean_speed")}
    return fit_noise(system, fitted)


def _choose_step(fixes: pd.DataFrame, asked: Duration | None) -> float:
    usual, span = fixes.groupby("id")["t"].diff().median(), fixes["t"].max()
    if asked is not None:
        step = units.seconds(asked, "step")
        if usual > screening.LONGEST_USUAL_INTERVAL * step:
            raise InputError(
                f"step={asked} is far shorter than the usual {usual / 3600:.3g} hours between a floe's fixes, and the "
                f"limit is {screening.LONGEST_USUAL_INTERVAL:g} steps between them. Lengthen step, or leave it out."
            )
        return step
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


def _put_on_clock(fixes: pd.DataFrame, step: float, constants: Constants) -> tuple[pd.DataFrame, Clock, Epoch]:
    """The fixes with `t` counted from the first state, the clock, and the time of that state."""
    phase = _usual_phase(fixes, step, constants)
    begin = phase + step * np.floor((fixes["t"].min() - phase) / step + 1e-6)
    steps = max(1, int(np.ceil((fixes["t"].max() - begin) / step - 1e-6)))
    if steps > MOST_STEPS:
        raise InputError(
            f"The record spans {steps} steps of {step / DAY:g} days, and the limit is {MOST_STEPS}. "
            "Narrow it with start= and end=, or choose a longer step=."
        )
    first, offset = fixes["time"].iloc[0], begin - fixes["t"].iloc[0]
    epoch = (
        (first + pd.Timedelta(seconds=offset)).round("ms") if isinstance(first, pd.Timestamp) else first + offset / DAY
    )
    return fixes.assign(t=np.maximum(fixes["t"] - begin, 0)), Clock(step, steps), epoch


def _usual_phase(fixes: pd.DataFrame, step: float, constants: Constants) -> float:
    """A `t` for the states: that which many fixes share within their step, or else the whole hour nearest to most."""
    observed = fixes["t"].to_numpy()[paths.is_observed(fixes, step, constants)]

    def distance_from(phase: float) -> np.ndarray:
        return abs((observed - phase + step / 2) % step - step / 2)

    centre = np.angle(np.exp(2j * np.pi * observed / step).sum()) * step / (2 * np.pi)
    nearest = observed[np.argmin(distance_from(centre))]
    if np.mean(distance_from(nearest) < 1) >= 0.3:
        return nearest
    first = fixes["time"].iloc[0]
    clock_at_zero = (first.value / 1e9 if isinstance(first, pd.Timestamp) else first * DAY) - fixes["t"].iloc[0]
    return np.round((centre + clock_at_zero) / 3600) * 3600 - clock_at_zero

"""Leads from trajectories to a fitted model, through everything that comes before the filter.

`__init__.py` defines a fix, a track, a state and a step.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import units
from xeddy.core.scale_checks import warn_if_larger_than_domain, warn_of_unobserved_times
from xeddy.core.units import DAY
from xeddy.errors import InputError
from xeddy.estimation.floes import placement, screening, timing
from xeddy.estimation.floes.fitting import PriorFit, fit_priors
from xeddy.estimation.floes.model import Epoch, FloeModel, seconds_since
from xeddy.estimation.floes.noise_level import fit_noise
from xeddy.estimation.floes.parameters import FloeConstants, FloeParameters
from xeddy.estimation.floes.paths import Clock
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.priors.fourier import GridMapping
from xeddy.estimation.priors.prior import TO_KM_PER_DAY, Prior
from xeddy.estimation.priors.spectrum import Spectrum, choose_wavenumbers, parametric_prior
from xeddy.io.notes import Notes
from xeddy.io.trajectories.reader import TrajectoryInput, as_frame, open_trajectories

# If nine in ten of the floes' speeds are below this many m/s, the units of the input must be wrong.
_SLOWEST_DRIFT = 1e-3
# This stands in where only a prior's modes matter, and not their variances.
_PLACEHOLDER_SPECTRUM = Spectrum(speed=1, length_scale=1, slope=1, time_scale=1)


def read_fixes(trajectories: TrajectoryInput, settings: AssimilationSettings, notes: Notes) -> pd.DataFrame:
    """Return the table of the fixes in the chosen region and period. `notes` gets what was understood of the input."""
    trajectories = open_trajectories(trajectories)
    notes.extend(trajectories.attrs.get("understood", "").splitlines())
    return placement.select_fixes(as_frame(trajectories), settings.region, settings.start, settings.end)


class PlacedTracks(NamedTuple):
    """Tracks that are ready for a smoother: screened, on the plane, and timed from the first state."""

    fixes: pd.DataFrame  # as `FloeSystem` takes them
    clock: Clock
    epoch: Epoch  # the time of the first state
    crs: GridMapping | None  # the map that the plane is, if the place on Earth is known
    parameters: FloeParameters  # with nothing fitted yet


def place_fixes(
    table: pd.DataFrame, settings: AssimilationSettings, constants: FloeConstants, notes: Notes
) -> PlacedTracks:
    """Put the fixes of `read_fixes` on the plane, screen them, and choose the times of the states."""
    if settings.prior is None:
        crs = placement.local_projection(table)
        periods = None
    else:
        crs = settings.prior.domain.crs
        periods = settings.prior.domain.periods
    fixes = placement.place_on_plane(table, crs, periods)
    parameters = settings.parameters(has_wind=bool(fixes["wind_x"].notna().any()))
    fixes["t"] = seconds_since(fixes["time"], fixes["time"].min())
    step = timing.choose_step(fixes, settings.step)
    _check_speeds(fixes)
    fixes = _clean_tracks(fixes, step, parameters, settings, notes)
    fixes, clock, epoch = timing.put_on_clock(fixes, step, constants)
    _warn_of_unobserved_states(fixes, clock, epoch)
    return PlacedTracks(fixes, clock, epoch, crs, parameters)


def _warn_of_unobserved_states(fixes: pd.DataFrame, clock: Clock, epoch: Epoch) -> None:
    """Warn of the states that lie in a long hole of the record. The first and the last always have a fix nearby."""
    seconds = np.arange(1, clock.steps) * clock.step
    if isinstance(epoch, pd.Timestamp):
        time = xr.Variable("time", epoch + pd.to_timedelta(seconds, "s"))
    else:
        time = xr.Variable("time", epoch + seconds / DAY, {"units": "days"})
    warn_of_unobserved_times(time, seconds, fixes["t"].to_numpy())


def _check_speeds(fixes: pd.DataFrame) -> None:
    """Refuse fixes that give no displacement, or whose speeds show that their units are wrong."""
    change = fixes.groupby("id")[["x", "y", "t"]].diff().dropna()
    if change.empty:
        raise InputError(
            "There is no usable step: no floe is seen twice. Check the column of ids, or widen region=, "
            "start= and end=."
        )
    speeds = np.hypot(change["x"], change["y"]) / change["t"]
    if speeds.quantile(0.9) < _SLOWEST_DRIFT or speeds.median() > screening.FASTEST:
        raise InputError(
            f"The floes move at about {speeds.median():.2g} m/s, which no drifting floe does. Check the units of the "
            'positions and times, as in open_trajectories(..., units={"x": "km", "time": "days"}).'
        )


def _clean_tracks(
    fixes: pd.DataFrame, step: float, parameters: FloeParameters, settings: AssimilationSettings, notes: Notes
) -> pd.DataFrame:
    """Return the fixes as screened, unbroken tracks. Unused angles are set to NaN, and unused wind to 0."""
    if settings.screen:
        fixes = screening.screen(fixes, step, parameters.position_error, notes, on_ice=parameters.thickness > 0)
    else:
        fixes = screening.split_into_tracks(fixes, step)
    if fixes.empty:
        raise InputError(
            "No usable step is left: each floe is seen once, after too long a gap, or was screened out. "
            "Widen region=, start= and end=, or pass screen=False."
        )
    fixes = fixes.assign(withheld=False)
    if not settings.angles:
        fixes = fixes.assign(angle=np.nan)
    if not parameters.wind:
        fixes = fixes.assign(wind_x=0.0, wind_y=0.0)
    return placement.fill_wind(fixes)


def fit_model(table: pd.DataFrame, settings: AssimilationSettings, notes: Notes) -> FloeModel:
    """Return the model of the fixes of `read_fixes`, with everything fitted that `settings` leaves open."""
    fixed = settings.fixed_values()
    constants = FloeConstants()
    placed = place_fixes(table, settings, constants, notes)
    prior = _unfitted_prior(placed, settings) if settings.prior is None else settings.prior
    if "length_scale" in fixed:
        warn_if_larger_than_domain(fixed["length_scale"], "length_scale", prior.domain.longer_side)
    unfitted = FloeSystem(prior, placed.parameters, constants, placed.fixes, placed.clock)
    if settings.prior is None:
        system = _fit_prior_and_noise(unfitted, fixed, settings.smoothness, notes)
    else:
        system = _fit_noise_only(unfitted, fixed)
    notes.tell(f"Motion that the modes leave out: {system.parameters.noise * TO_KM_PER_DAY:.3g} km/day (noise).")
    return FloeModel(system, placed.epoch, tuple(notes))


def _fit_noise_only(unfitted: FloeSystem, fixed: dict[str, float]) -> FloeSystem:
    """Check that the user's prior suits the fixes, and return the system with the noise beside that prior fitted."""
    fixes = unfitted.fixes
    if not unfitted.prior.domain.is_near_region(fixes["x"].to_numpy(), fixes["y"].to_numpy()).any():
        raise InputError("No fix lies in the prior's region. Give no prior, and one is fitted here.")
    unfitted.check_size()
    return fit_noise(unfitted, fixed)


def _unfitted_prior(placed: PlacedTracks, settings: AssimilationSettings) -> Prior:
    """Return a prior with the right domain and wavenumbers for the fixes, and an arbitrary spectrum."""
    if settings.region is not None and placed.crs is None:
        # The region is a rectangle on the plane itself, so the results cover all of it.
        west, east, south, north = placement.region_in_metres(settings.region)
        points = np.array([[west, south], [east, north]])
    else:
        points = placed.fixes[["x", "y"]].to_numpy()
    domain = placement.domain_around(points, placed.crs)
    wavelength = None
    if settings.shortest_wavelength is not None:
        wavelength = units.metres(settings.shortest_wavelength, "shortest_wavelength")
        warn_if_larger_than_domain(wavelength, "shortest_wavelength", domain.longer_side)
    kx, ky = choose_wavenumbers(domain, wavelength)
    return parametric_prior(domain, kx, ky, _PLACEHOLDER_SPECTRUM)


def _fit_prior_and_noise(
    unfitted: FloeSystem, fixed: dict[str, float], smoothness: int | None, notes: Notes
) -> FloeSystem:
    """Return the system with a fitted prior, drift, mean flow and noise. With no `smoothness`, that is chosen too."""
    if smoothness is None and "time_scale" in fixed:
        # A time scale that is given is that of first-order modes, 1 / damping, unless the order is given too.
        smoothness = 1
    fits = fit_priors(unfitted, fixed, _orders_to_fit(unfitted, smoothness, notes))
    fits.sort(key=lambda fit: fit.cost)
    _describe_fits(fits, fixed, notes)
    system = fits[0].system
    if not system.has_angles:
        return system
    # That fit sees only positions, which leaves the noise of the angles to be fitted.
    fitted = {name: getattr(system.parameters, name) for name in ("noise", "noise_time", "drift_speed", "mean_speed")}
    return fit_noise(system, fitted)


def _orders_to_fit(unfitted: FloeSystem, smoothness: int | None, notes: Notes) -> list[int]:
    """Return the orders of the modes to try: `smoothness` if it is given, and otherwise all that fit in memory."""
    if smoothness is not None:
        _check_fitted_size(unfitted, smoothness)
        return [smoothness]
    _check_fitted_size(unfitted, 1)
    try:
        _check_fitted_size(unfitted, 2)
    except InputError:
        notes.tell("The modes are of first order (smoothness=1), since those of second order would not fit in memory.")
        return [1]
    return [1, 2]


def _check_fitted_size(unfitted: FloeSystem, smoothness: int) -> None:
    """Refuse a system that would not fit in memory once it has a fitted prior of that smoothness."""
    prior = unfitted.prior
    prior = parametric_prior(prior.domain, prior.kx, prior.ky, _PLACEHOLDER_SPECTRUM, smoothness)
    # Any finite length gives the drift and the mean flow all the modes that they will have.
    replace(unfitted, prior=prior).with_parameters(drift_length=1.0, mean_length=1.0).check_size()


def _describe_fits(fits: list[PriorFit], fixed: dict[str, float], notes: Notes) -> None:
    """Tell `notes` the numbers of the best fit, which is the first, and by how much it beat any second one."""
    best = fits[0]
    spectrum = best.spectrum
    prior = best.system.prior
    parameters = best.system.parameters
    if len(fits) > 1:
        notes.tell(
            f"Modes of {'first' if prior.smoothness == 1 else 'second'} order (smoothness={prior.smoothness}) are the "
            f"likelier, by {fits[1].cost - best.cost:.1f} in log likelihood."
        )
    remark = f" ({', '.join(fixed)} given)" if fixed else ""
    notes.tell(
        f"Prior, down to a wavelength of {prior.domain.lengths[0] / prior.kx.max() / 1e3:.3g} km: "
        f"speed {spectrum.speed * TO_KM_PER_DAY:.3g} km/day, length_scale {spectrum.length_scale / 1e3:.3g} km, "
        f"slope {spectrum.slope:.2g}, time_scale {spectrum.time_scale / DAY:.3g} days{remark}."
    )
    notes.tell(
        f"Not eddies: a common drift of {parameters.drift_speed * TO_KM_PER_DAY:.3g} km/day over "
        f"{parameters.drift_length / 1e3:.0f} km and {parameters.drift_time / DAY:.2g} days, "
        f"and a mean flow of {parameters.mean_speed * TO_KM_PER_DAY:.3g} km/day."
    )

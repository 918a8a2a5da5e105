"""Measures whether the probabilities of eddies from along-track data come true.

A simulated QG ocean is sampled along real satellites' passes and mapped, so that the truth is known. The members that
`perturb` draws around the mean map are also compared with exact draws from the posterior.
"""

import numpy as np
import xarray as xr
from scipy import ndimage

import xeddy
from benchmarks.mapping import mediterranean
from benchmarks.measure import Result, mean_and_spread
from xeddy.core.earth import EARTH_RADIUS
from xeddy.experiments.spin_up import starting_point

SEEDS = range(1, 4)
MEMBERS = 50
RADIUS = 25e3  # Cores within so many metres count as the same eddy.
MAP = {"region": (0, 20, 30, 45), "start": "2021-01-20", "end": "2021-03-11", "step": "5 days"}
# The QG ocean's Arctic eddies are enlarged to the Mediterranean's size and height.
STRETCH = 3.0
HEIGHT = 0.045  # the standard deviation of sea level, in metres
WHITE_NOISE = 0.02
PASS_BIAS = 0.01
FIRST_DAY = np.datetime64("2021-01-01")
BINS = np.linspace(0, 1, 6)


def height_at(psi: xr.DataArray, lon: np.ndarray, lat: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return the true sea level, in metres, with the periodic stream function `psi` laid over the Mediterranean."""
    cell = STRETCH * float(psi.x[1] - psi.x[0])
    x, y = EARTH_RADIUS * np.radians([(lon - 10) * np.cos(np.radians(lat)), lat])
    place = np.broadcast_arrays((time - FIRST_DAY) / np.timedelta64(1, "D"), y / cell, x / cell)
    return HEIGHT / float(psi.std()) * ndimage.map_coordinates(psi.values, place, mode="grid-wrap")


def observe(psi: xr.DataArray, tracks: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Return `tracks` with the heights that the satellites would have measured of the simulated ocean."""
    passes = np.cumsum(abs(np.diff(tracks.time.values, prepend=FIRST_DAY)) > np.timedelta64(5, "m"))
    noise = rng.normal(0, WHITE_NOISE, passes.size) + rng.normal(0, PASS_BIAS, passes.max() + 1)[passes]
    true_height = height_at(psi, tracks.lon.values, tracks.lat.values, tracks.time.values)
    return tracks.assign(sla=tracks.sla.copy(data=true_height + noise))


def eddies_of(fields: xr.Dataset) -> xr.Dataset:
    """Return the catalog of the closed contours in the height of `fields`."""
    return fields[["ssh"]].drop_vars("spread_ratio", errors="ignore").eddy.identify("ssh_contour").compute()


def reliability(members: xr.Dataset, truth: xr.Dataset) -> dict[str, float]:
    """Return, for each bin of probability, the mean probability and how often the event came true.

    The event is that a core of a given polarity lies within `RADIUS` of a cell of water.
    """
    forecast, happened = (
        np.ravel([catalog.eddy.probability(radius=RADIUS, polarity=sign) for sign in (1, -1)])
        for catalog in (members, truth)
    )
    figures = {}
    for low, high in zip(BINS, BINS[1:]):
        within = (forecast >= low) & ((forecast < high) | (high == 1))
        figures[f"probability {low:.1f} to {high:.1f}, mean"] = forecast[within].mean()
        figures[f"probability {low:.1f} to {high:.1f}, came true"] = happened[within].mean()
    return figures


def perturbed_against_exact(mean: xr.Dataset, exact: xr.Dataset, label: str, **scales: str) -> dict[str, float]:
    """Compare the eddies of members from `perturb` with those in `exact`, the catalog of the posterior's own members.

    `mean` is the posterior's mean, with its standard deviation as `err`.
    """
    perturbed = eddies_of(mean.eddy.perturb(members=MEMBERS, seed=0, **scales))
    sure = perturbed.eddy.consensus(radius=RADIUS, min_probability=0.8).eddy.to_dataframe()
    shares = []
    for eddy in sure.itertuples():
        frame = exact.sel(time=eddy.time)
        east = (frame.core_lon.values - eddy.core_lon) * np.cos(np.radians(eddy.core_lat))
        away = EARTH_RADIUS * np.radians(np.hypot(east, frame.core_lat.values - eddy.core_lat))
        shares.append(((away <= RADIUS) & (frame.polarity.values == eddy.polarity)).any(axis=1).mean())
    return {
        f"{label}, sure eddies' mean probability": sure.probability.mean(),
        f"{label}, their share in exact draws": np.mean(shares),
        f"{label}, count over that of exact draws": float(perturbed.eddy.count().mean() / exact.eddy.count().mean()),
    }


def map_and_draw(tracks: xr.Dataset, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    """Map `tracks`, and return the mean height with its error `err`, and the catalog of the members' eddies."""
    posterior = xeddy.map_sea_level(tracks, **MAP)
    mean = posterior.mean()[["ssh"]].assign(err=posterior.std().ssh).drop_vars("spread_ratio").compute()
    return mean, eddies_of(posterior.sample(MEMBERS, seed=seed))


def twin(tracks: xr.Dataset, seed: int) -> dict[str, float]:
    """Simulate one ocean, observe and map it, and return the figures that compare the map with that truth."""
    rng = np.random.default_rng(seed)
    state = starting_point()[0]
    # Chaos turns this nudge into a different ocean for each seed.
    spun_up = xeddy.QGOcean().run(
        "300 days", step="100 days", restart=state * (1 + 0.1 * rng.standard_normal(state.q.shape))
    )
    psi = xeddy.QGOcean().run("92 days", restart=spun_up).psi.squeeze()
    mean, members = map_and_draw(observe(psi, tracks, rng), seed)
    true_height = height_at(psi, *np.meshgrid(mean.lon, mean.lat), mean.time.values[:, None, None])
    truth = eddies_of(mean.assign(ssh=mean.ssh.copy(data=true_height).where(mean.ssh.notnull())))
    true_count = float(truth.eddy.count().mean())
    return {
        "twin, true eddies a day": true_count,
        "twin, members' count over the truth's": float(members.eddy.count().mean()) / true_count,
        "twin, mean map's count over the truth's": float(eddies_of(mean).eddy.count().mean()) / true_count,
        "twin, 90% intervals of height cover": float(
            (abs(mean.ssh - true_height) <= 1.645 * mean.err).sum() / mean.ssh.count()
        ),
        **{f"twin, {name}": value for name, value in reliability(members, truth).items()},
        **perturbed_against_exact(mean, members, "twin, perturb"),
    }


def run() -> list[Result]:
    """Return the figures of the simulated oceans, and those of `perturb` on maps of the real heights."""
    tracks = mediterranean()
    results = mean_and_spread([twin(tracks, seed) for seed in SEEDS])
    for label, used in (
        ("four real satellites", tracks),
        ("two real satellites", tracks.isel(obs=tracks.satellite.isin(["j3", "s3a"]).values)),
    ):
        mean, members = map_and_draw(used, 0)
        figures = perturbed_against_exact(mean, members, f"{label}, perturb")
        figures |= perturbed_against_exact(mean, members, f"{label}, perturb with 50 km", length_scale="50 km")
        results += [Result(name, value, "", "") for name, value in figures.items()]
    return results

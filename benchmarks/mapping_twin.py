"""Whether probabilities from satellite tracks come true: in a QG ocean sampled along real tracks, and for `perturb`."""

import numpy as np
import xarray as xr
from scipy import ndimage

import xeddy
from benchmarks.mapping import mediterranean
from benchmarks.measure import Result, mean_and_spread
from xeddy.core.grid import EARTH_RADIUS
from xeddy.experiments.spin_up import starting_point

SEEDS, MEMBERS, RADIUS = range(1, 4), 50, "25 km"
MAP = {"region": (0, 20, 30, 45), "start": "2021-01-20", "end": "2021-03-11", "step": "5 days"}
# The QG ocean's Arctic eddies are enlarged to the Mediterranean's size and height.
STRETCH, HEIGHT = 3.0, 0.045
WHITE_NOISE, PASS_BIAS, FIRST_DAY = 0.02, 0.01, np.datetime64("2021-01-01")
BINS = np.linspace(0, 1, 6)


def height_at(psi: xr.DataArray, lon: np.ndarray, lat: np.ndarray, time: np.ndarray) -> np.ndarray:
    cell = STRETCH * float(psi.x[1] - psi.x[0])
    x, y = EARTH_RADIUS * np.radians([(lon - 10) * np.cos(np.radians(lat)), lat])
    place = np.broadcast_arrays((time - FIRST_DAY) / np.timedelta64(1, "D"), y / cell, x / cell)
    return HEIGHT / float(psi.std()) * ndimage.map_coordinates(psi.values, place, mode="grid-wrap")


def observe(psi: xr.DataArray, tracks: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    passes = np.cumsum(abs(np.diff(tracks.time.values, prepend=FIRST_DAY)) > np.timedelta64(5, "m"))
    noise = rng.normal(0, WHITE_NOISE, passes.size) + rng.normal(0, PASS_BIAS, passes.max() + 1)[passes]
    return tracks.assign(
        sla=tracks.sla.copy(data=height_at(psi, tracks.lon.values, tracks.lat.values, tracks.time.values) + noise)
    )


def eddies_of(fields: xr.Dataset) -> xr.Dataset:
    return fields[["ssh"]].drop_vars("spread_ratio", errors="ignore").eddy.identify("ssh_contour").compute()


def reliability(members: xr.Dataset, truth: xr.Dataset) -> dict[str, float]:
    """Of "a core of this polarity lies within the radius", over all cells of water."""
    forecast, happened = (
        np.ravel([catalog.eddy.probability(radius=RADIUS, polarity=sign) for sign in (1, -1)])
        for catalog in (members, truth)
    )
    found = {}
    for low, high in zip(BINS, BINS[1:]):
        within = (forecast >= low) & ((forecast < high) | (high == 1))
        found[f"probability {low:.1f} to {high:.1f}, mean"] = forecast[within].mean()
        found[f"probability {low:.1f} to {high:.1f}, came true"] = happened[within].mean()
    return found


def perturbed_against_exact(mean: xr.Dataset, exact: xr.Dataset, label: str, **scales: str) -> dict[str, float]:
    """`mean` has the error `err`, and `exact` is the catalog of the posterior's own members."""
    perturbed = eddies_of(mean.eddy.perturb(members=MEMBERS, seed=0, **scales))
    sure = perturbed.eddy.consensus(radius=RADIUS, min_probability=0.8).eddy.to_dataframe()
    shares = []
    for eddy in sure.itertuples():
        frame = exact.sel(time=eddy.time)
        east = (frame.core_lon.values - eddy.core_lon) * np.cos(np.radians(eddy.core_lat))
        away = EARTH_RADIUS * np.radians(np.hypot(east, frame.core_lat.values - eddy.core_lat))
        shares.append(((away <= 25e3) & (frame.polarity.values == eddy.polarity)).any(axis=1).mean())
    return {
        f"{label}, sure eddies' mean probability": sure.probability.mean(),
        f"{label}, their share in exact draws": np.mean(shares),
        f"{label}, count over that of exact draws": float(perturbed.eddy.count().mean() / exact.eddy.count().mean()),
    }


def map_and_draw(tracks: xr.Dataset, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    """The mean with its error, and the members' catalog."""
    posterior = xeddy.map_sea_level(tracks, **MAP)
    mean = posterior.mean()[["ssh"]].assign(err=posterior.std().ssh).drop_vars("spread_ratio").compute()
    return mean, eddies_of(posterior.sample(MEMBERS, seed=seed))


def twin(tracks: xr.Dataset, seed: int) -> dict[str, float]:
    rng, state = np.random.default_rng(seed), starting_point()[0]
    # Chaos turns this nudge into a different ocean for each seed.
    lead = xeddy.QGOcean().run(
        "300 days", step="100 days", restart=state * (1 + 0.1 * rng.standard_normal(state.q.shape))
    )
    psi = xeddy.QGOcean().run("92 days", restart=lead).psi.squeeze()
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
    tracks = mediterranean()
    results = mean_and_spread([twin(tracks, seed) for seed in SEEDS])
    for label, used in (
        ("four real satellites", tracks),
        ("two real satellites", tracks.isel(obs=tracks.satellite.isin(["j3", "s3a"]).values)),
    ):
        mean, members = map_and_draw(used, 0)
        found = perturbed_against_exact(mean, members, f"{label}, perturb")
        found |= perturbed_against_exact(mean, members, f"{label}, perturb with 50 km", length_scale="50 km")
        results += [Result(name, value, "", "") for name, value in found.items()]
    return results

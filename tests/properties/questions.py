"""Every public statistic, as a function from a scene to a table. A new statistic must be added here."""

import numpy as np
import pandas as pd
import xarray as xr

import xeddy
from tests.properties.seas import ROWS, STEADY_EDDY


def table_of(result, drop=()):
    """Return a result as a table with a row for each element, and with `lon` and `lat` in place of `x` and `y`."""
    ds = result.to_dataset(name="value") if isinstance(result, xr.DataArray) else result
    ds = ds.compute().reset_coords()
    if "lon" in ds:
        drop = [*drop, "x", "y"]
    return ds.to_dataframe().reset_index().drop(columns=drop, errors="ignore")


def _without(ds, *dims):
    return ds.drop_dims(dims, errors="ignore")


def _steady_eddy(scene):
    lon, lat = scene.place(*STEADY_EDDY)
    return {"lon": float(lon), "lat": float(lat)}


def _radius(scene):
    """Two cells, in metres."""
    return 2 * scene.sea.cell * 100e3


def stations(scene):
    """Return a table of points all over the sea, its land and its edges, at each of its times."""
    random = np.random.default_rng(scene.sea.seed)
    count = 40 * len(scene.sea.times)
    lon, lat = scene.place(random.uniform(-1, ROWS, count), random.uniform(-1, 32, count))
    return pd.DataFrame({"time": np.resize(scene.sea.times, count), "lon": lon, "lat": lat})


def _follow(scene):
    """The steady eddy is followed twice: from its place, and by the id that the consensus gives it."""
    eddies = scene.eddies
    place = _steady_eddy(scene)
    agreed = eddies.eddy.consensus(_radius(scene)).eddy.to_dataframe()
    east = (agreed.core_lon - place["lon"] + 180) % 360 - 180
    nearest = agreed.loc[np.hypot(east, agreed.core_lat - place["lat"]).idxmin()]
    followed = [
        eddies.eddy.follow(**place, time=scene.sea.times[1], radius=_radius(scene)),
        eddies.eddy.follow(eddy_id=nearest.eddy_id, radius=_radius(scene)),
    ]
    tables = [table_of(_without(one, "x", "y", "vertex")).assign(case=case) for case, one in enumerate(followed)]
    return pd.concat(tables, ignore_index=True)


def _composite(scene):
    table = table_of(scene.eddies.eddy.composite(scene.ocean.ssh, size=5, extent=1.5))
    return table.rename(columns={"x": "east", "y": "north"})


def _score(scene):
    scores = xeddy.score(scene.eddies, _first_member(scene), radius=_radius(scene))
    tables = [table_of(_without(scores, "bin")), table_of(_without(scores, "forecast", "quantity"))]
    return pd.concat(tables, ignore_index=True).drop(columns=["forecast", "quantity"]).rename_axis("case").reset_index()


def _first_member(scene):
    """Return the eddies of the sea's own first member, wherever that stands in the scene."""
    return scene.eddies.isel(member=scene.member_order.index(0) if scene.member_order else 0)


def _match(scene):
    pairs = xeddy.match(scene.eddies, _first_member(scene), radius=_radius(scene))
    # A miss is placed at the reference's core.
    for name in ("core_lon", "core_lat"):
        pairs[name] = pairs[name].fillna(pairs[f"reference_{name}"])
    pairs["is_hit"] = pairs.outcome == "hit"
    return pairs[["member", "time", "polarity", "core_lon", "core_lat", "is_hit", "distance", "reference_radius"]]


def _verify(scene):
    """The members are their own uncertain reference. Intervals are left out, since their tiles move with the grid."""
    scores = xeddy.verify(scene.eddies, scene.eddies, radius=_radius(scene))
    table = scores[["pod", "far", "frequency_bias", "position_error", "brier_skill", "hits"]].to_dataframe()
    return table.reset_index(drop=True).rename_axis("case").reset_index()


def _sensitivity(scene):
    answers = scene.eddies.eddy.sensitivity(max_gap=[0, 2], max_distance=scene.sea.cell * 60e3)
    return table_of(_without(answers, "quantity", "source")).rename(columns={"max_gap": "case"})


def _currents(scene):
    """Return the scene's currents as a standard ensemble, so that every result has the same dims."""
    return scene.ocean.eddy.standardize()[["u", "v"]]


def _measure(scene):
    measured = scene.eddies.eddy.measure(scene.ocean.ssh).eddy.to_dataframe()
    return measured.filter(regex="^(member|time|polarity|core_|ssh_)")


def _motion(scene):
    moving = scene.eddies.eddy.motion("3 days", ocean=scene.ocean).eddy.to_dataframe()
    # The nonlinearity of a slow eddy would magnify the rounding of its places.
    moving["linearity"] = 1 / moving.nonlinearity
    return moving.filter(regex="^(member|time|polarity|core_|drift_|linearity)")


def _vertical_structure(scene):
    """The currents fade with depth, and the deepest level has those of the next time."""
    currents = _currents(scene)
    levels = [currents, 0.6 * currents, 0.08 * currents.roll(time=-1) + 0.04 * currents]
    depth = xr.DataArray([0.0, 100, 300], dims="depth", attrs={"units": "m"})
    column = xr.concat(levels, depth, combine_attrs="override")
    columns = scene.eddies.eddy.vertical_structure(column).eddy.to_dataframe()
    return columns.filter(regex="^(member|time|polarity|core_|top|bottom|tilt|volume)")


OF_CATALOGS = {
    "measure": _measure,
    "motion": _motion,
    "vertical_structure": _vertical_structure,
    "to_dataframe": lambda scene: scene.eddies.eddy.to_dataframe(),
    "count": lambda scene: table_of(scene.eddies.eddy.count()),
    "probability": lambda scene: table_of(scene.eddies.eddy.probability(_radius(scene))),
    "occupancy": lambda scene: table_of(scene.eddies.eddy.occupancy()),
    "occurrence": lambda scene: table_of(scene.eddies.eddy.occurrence(**_steady_eddy(scene), radius=_radius(scene))),
    "consensus": lambda scene: scene.eddies.eddy.consensus(_radius(scene)).eddy.to_dataframe(),
    "follow": _follow,
    "census": lambda scene: table_of(scene.eddies.eddy.census()),
    "distribution": lambda scene: table_of(scene.eddies.eddy.distribution("lifetime", bins=[0, 1, 2, 4])),
    "survival": lambda scene: table_of(scene.eddies.eddy.survival()),
    "composite": _composite,
    "histories": lambda scene: scene.eddies.eddy.histories(_radius(scene)),
    "colocate": lambda scene: scene.eddies.eddy.colocate(stations(scene)),
    "events": lambda scene: scene.eddies.eddy.events() if scene.sea.linking == "overlap" else pd.DataFrame(),
    "score": _score,
    "match": _match,
    "verify": _verify,
    "sensitivity": _sensitivity,
}

OF_FIELDS = {
    "okubo_weiss": lambda scene: table_of(_currents(scene).eddy.okubo_weiss()),
    "vorticity": lambda scene: table_of(_currents(scene).eddy.vorticity().to_dataset(name="vorticity")),
    "strain": lambda scene: table_of(_currents(scene).eddy.strain()),
    "geostrophic_velocity": lambda scene: table_of(scene.ocean.eddy.geostrophic_velocity()),
    "stream_function": lambda scene: table_of(_currents(scene).eddy.stream_function().to_dataset(name="psi")),
    "ftle": lambda scene: table_of(_currents(scene).eddy.ftle("1 day")),
    "lagrangian_descriptor": lambda scene: table_of(_currents(scene).eddy.lagrangian_descriptor("1 day")),
    "lavd": lambda scene: table_of(_currents(scene).eddy.lavd("1 day")),
    "mask": lambda scene: table_of(scene.ocean.eddy.mask(scene.sea.method)),
}

# The public functions and methods that have no question above, with the reason.
NO_QUESTION = {
    "every scene is made through it": ["standardize", "identify", "boundaries", "track", "select", "concat"],
    "it draws random members, or makes the model to draw them from": [
        "perturb",
        "assimilate",
        "map_sea_level",
        "calibrate",
        "cross_validate",
    ],
    "it reads files": [
        "open_along_track",
        "open_atlas",
        "open_ensemble",
        "open_forecasts",
        "open_posterior",
        "open_prior",
        "open_trajectories",
    ],
    "it writes or draws what the statistics give": ["plot", "run", "to_atlas", "to_csv", "to_geojson", "to_report"],
}

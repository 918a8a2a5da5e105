"""Catalogs whose eddies are placed by hand or at random, for the tests of `match` and `verify`."""

import numpy as np
import pandas as pd
import xarray as xr

from tests import flows
from xeddy.core.water import pack_water

FIRST_DAY = pd.Timestamp("2020-01-01")


def day(number):
    return FIRST_DAY + pd.to_timedelta(number, unit="D")


def catalog_at(eddies, *, lon=(0, 20), lat=(30, 45), step=0.5, members=None, times=None, has_data=None):
    """Return the catalog of a table with `lon`, `lat` and `polarity`, and perhaps `member`, `time` and sizes.

    `has_data(member, time, lon, lat)` takes indices and degrees that broadcast, and says where there is water.
    """
    eddies = pd.DataFrame({"member": 0, "time": FIRST_DAY, **pd.DataFrame(eddies)})
    members = np.arange(members or eddies.member.max() + 1)
    times = pd.DatetimeIndex(np.unique(eddies.time) if times is None else times)
    slot = eddies.groupby(["member", "time"]).cumcount().to_numpy()
    shape = (members.size, times.size, slot.max(initial=0) + 1)
    variables = {}
    for name in eddies.columns.drop(["member", "time"]):
        values = np.zeros(shape, np.int8) if name == "polarity" else np.full(shape, np.nan)
        values[eddies.member.to_numpy(int), times.get_indexer(eddies.time), slot] = eddies[name]
        variables[f"core_{name}" if name in ("lon", "lat") else name] = (("member", "time", "slot"), values)
    x = np.arange(lon[0] + step / 2, lon[1], step)
    y = np.arange(lat[0] + step / 2, lat[1], step)
    coords = {"member": members, "time": times, "x": ("x", x, flows.LON), "y": ("y", y, flows.LAT)}
    coords |= {"lon": ("x", x), "lat": ("y", y)}
    if has_data is not None:
        is_water = has_data(*np.ix_(members, np.arange(times.size), y, x)[:2], x, y[:, None])
        field = np.where(np.broadcast_to(is_water, (*shape[:2], y.size, x.size)), 0.0, np.nan)
        coords["water"] = (("member", "time", "water_byte"), pack_water(field))
    return xr.Dataset(variables, coords)


def scattered(random, count, *, lon=(0, 20), lat=(30, 45), **columns):
    """Return a table of eddies at random places."""
    places = {"lon": random.uniform(*lon, count), "lat": random.uniform(*lat, count)}
    return pd.DataFrame({**places, "polarity": random.choice([-1, 1], count), **columns})


def lattice(**columns):
    """Return 48 eddies that are over 150 km apart, so that each can be paired with only itself."""
    lon, lat = (values.ravel() for values in np.meshgrid(np.arange(1.3, 20, 2.5), np.arange(31.3, 45, 2.5)))
    return pd.DataFrame({"lon": lon, "lat": lat, "polarity": np.resize([1, -1, -1], lon.size), **columns})


def moved_north(eddies, km):
    return eddies.assign(lat=eddies.lat + np.degrees(km * 1e3 / flows.EARTH))


def tally(pairs):
    """Return the numbers of hits, misses and false alarms."""
    return tuple(int((pairs.outcome == outcome).sum()) for outcome in ("hit", "miss", "false_alarm"))

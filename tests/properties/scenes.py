"""One sea, seen in several ways that must all give the same answers."""

import dataclasses
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

import xeddy
from tests import flows
from tests.properties.seas import Sea, ocean_of


@dataclass(frozen=True)
class Scene:
    """A sea's fields and its tracked eddies, with what was done to the sea's places and members on the way."""

    sea: Sea
    ocean: xr.Dataset
    eddies: xr.Dataset
    shift: float = 0  # the degrees by which the sea was moved east
    hemisphere: int = 1  # -1 if it was mirrored in the equator
    member_order: tuple | None = None  # the sea's member at each position

    def place(self, row, column):
        """Return the longitude and latitude at which a row and column of the sea lie in this scene."""
        lon, lat = self.sea.place(row, column)
        return (lon + self.shift) % 360, self.hemisphere * lat


def outlines_in(ocean, sea):
    return ocean.eddy.boundaries(sea.method, vertices=16, max_eddies=40)


def tracks_in(catalog, sea):
    # The eddies move a part of a cell each day, however large the cells are.
    return catalog.eddy.track(linking=sea.linking, max_gap=sea.max_gap, max_distance=sea.cell * 60e3)


def eddies_in(ocean, sea):
    return tracks_in(outlines_in(ocean, sea), sea)


def plain(sea):
    ocean = ocean_of(sea)
    return Scene(sea, ocean, eddies_in(ocean, sea))


def _of_other_ocean(scene, ocean, **how):
    return Scene(scene.sea, ocean, eddies_in(ocean, scene.sea), **how)


def members_reordered(scene):
    """The labels stay 0, 1, 2 and so on, so that sorting by them cannot hide a dependence on the order."""
    order = np.roll(np.arange(scene.sea.members)[::-1], 1)
    ocean = scene.ocean.isel(member=order).assign_coords(member=scene.ocean.member)
    return _of_other_ocean(scene, ocean, member_order=tuple(order))


def chunked(scene):
    ocean = scene.ocean.chunk(member=2, time=3, lon=17)
    eddies = eddies_in(ocean, scene.sea).compute().chunk(member=2, time=3)
    return Scene(scene.sea, ocean, eddies)


def shifted_in_longitude(scene):
    """A small sea is moved onto another seam or off it, and a ring is turned so that its seam lies elsewhere."""
    sea = scene.sea
    if sea.is_ring:
        columns = -16  # a whole number of the census's bins
        return _of_other_ocean(scene, scene.ocean.roll(lon=columns), shift=columns * sea.cell)
    shift = 180
    lon = sea.longitudes_as_written(scene.ocean.lon.values + shift)
    return _of_other_ocean(scene, scene.ocean.assign_coords(lon=("lon", lon, flows.LON)), shift=shift)


def mirrored(scene):
    """The same heights in the other hemisphere: every eddy keeps its polarity, and turns the other way."""
    ocean = scene.ocean.assign_coords(lat=("lat", -scene.ocean.lat.values, flows.LAT))
    return _of_other_ocean(scene, ocean, hemisphere=-1)


def stored(scene):
    """The catalog goes through Zarr and then through NetCDF, with plain xarray."""
    with tempfile.TemporaryDirectory() as folder:
        scene.eddies.to_zarr(Path(folder, "eddies.zarr"))
        xr.open_zarr(Path(folder, "eddies.zarr")).compute().to_netcdf(Path(folder, "eddies.nc"))
        return dataclasses.replace(scene, eddies=xr.load_dataset(Path(folder, "eddies.nc")))


def joined_in_time(scene):
    """The later part is given first. The cut falls just before the hole, where the sea has one."""
    parts = [eddies_in(scene.ocean.isel(time=steps), scene.sea) for steps in (slice(3, None), slice(3))]
    return dataclasses.replace(scene, eddies=xeddy.concat(parts, "time"))


def joined_in_members(scene):
    parts = [eddies_in(scene.ocean.isel(member=members), scene.sea) for members in (slice(1), slice(1, None))]
    return dataclasses.replace(scene, eddies=xeddy.concat(parts, "member"))


def selected_afterwards(scene):
    """Eddies are found in an ensemble with one more member and one more day, which are then left out again."""
    sea = scene.sea
    other = ocean_of(dataclasses.replace(sea, seed=sea.seed + 1, members=sea.members + 1))
    next_day = other.isel(time=[-1]).assign_coords(time=other.time[-1:] + np.timedelta64(1, "D"))
    more_members = xr.concat([scene.ocean, other.isel(member=[-1])], "member")
    larger = xr.concat([more_members, next_day], "time")
    catalog = outlines_in(larger, sea).eddy.select(end=sea.times[-1])
    return dataclasses.replace(scene, eddies=tracks_in(catalog, sea).isel(member=slice(-1)))


CHANGES_OF_FIELDS = [members_reordered, chunked, shifted_in_longitude, mirrored]
CHANGES_OF_CATALOGS = [stored, joined_in_time, joined_in_members, selected_afterwards]

"""The backend of a posterior of sea level, which gives the model's fields as lazy Datasets.

A field is kriged in overlapping tiles, each of which is a patch of cells during a window of times (see `tiles`). A
`Mosaic` is all the tiles of one field.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any, Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, flow, provenance
from xeddy.core.earth import lon_lat
from xeddy.core.grid_coordinates import SPREAD_RATIO_ATTRS
from xeddy.core.kinds import Kind
from xeddy.errors import InputError
from xeddy.estimation.altimetry import kriging
from xeddy.estimation.altimetry.covariance import UNITS
from xeddy.estimation.altimetry.model import NAME, VERSION, SeaLevelModel
from xeddy.estimation.altimetry.mosaic import Mosaic
from xeddy.estimation.altimetry.observations import SHORTEST_AVERAGE
from xeddy.estimation.altimetry.prediction import predict_heights
from xeddy.estimation.backend import public_attributes
from xeddy.estimation.priors.fourier import Shape
from xeddy.io.along_track.reader import as_frame, open_along_track, read_every_row
from xeddy.io.along_track.sources import AlongTrackInput

# In `fixes`, a pass is broken where its averages are more than so many times their usual distance apart.
_GAP_IN_AVERAGES = 3


class SeaLevelBackend:
    """What a `Posterior` from `map_sea_level` forwards to. It follows the protocol `Backend`.

    A map has a grid of its own and only one estimate, so methods refuse a `shape` and ignore `estimate`.
    """

    name = NAME
    version = VERSION
    estimates = ("smoother",)

    def __init__(self, stored: xr.Dataset) -> None:
        self._stored = stored
        self.model = SeaLevelModel.from_dataset(stored)

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        """Return the backend of a stored posterior."""
        return cls(stored)

    def describe(self) -> tuple[str, list[str]]:
        """Return a title for the posterior, and a line on the size of its map."""
        model = self.model
        mapped = "sea level anomaly" if model.is_anomaly else "sea level"
        ny, nx = model.area.grid.shape
        title = f"{mapped} from {len(model.white_noise)} satellite(s)"
        return title, [f"{ny} x {nx} cells, in {len(model.patches) * len(model.windows)} tiles"]

    @property
    def covariance(self) -> pd.DataFrame:
        """A table with a row for each region: the lon and lat of its centre, and its parameters in SI."""
        lon, lat = lon_lat(self.model.regions.centres)
        parameters = pd.DataFrame(self.model.regions.covariances, columns=list(UNITS))
        return pd.concat([pd.DataFrame({"lon": lon, "lat": lat}), parameters], axis=1).rename_axis("region")

    @property
    def fixes(self) -> pd.DataFrame:
        """A table of the averaged observations' times and places, in which `track` numbers the unbroken lines."""
        observations = self.model.observations
        grid = self.model.area.grid
        positions = {"lon": observations.lon, "lat": observations.lat}
        # The map's x is a longitude that runs on across the date line.
        x = grid.positions(*grid.indices(positions))["lon"]
        time = pd.to_datetime(observations.seconds, unit="s")
        fixes = pd.DataFrame({"time": time, "x": x, "y": observations.lat, **grid.wrapped(positions)})

        # A pass is broken where it crosses land or loses its data.
        order = np.argsort(observations.passes, kind="stable")
        spacing = np.linalg.norm(np.diff(observations.points[order], axis=0), axis=1)
        follows_gap = spacing > _GAP_IN_AVERAGES * max(SHORTEST_AVERAGE, grid.cell_size)
        starts_pass = np.diff(observations.passes[order]) != 0
        track = np.append(0, np.cumsum(follows_gap | starts_pass))
        return fixes.iloc[order].assign(track=track).reset_index(drop=True)

    def mean(self, shape: Shape, estimate: str) -> xr.Dataset:
        """Return the lazy posterior mean of u, v and ssh, on (time, y, x)."""
        _refuse_shape(shape)
        anomaly = Mosaic(self.model, kriging.mean_anomaly).blend(self._single_member_sizes())
        fields = {name: field[0] for name, field in self._height_and_velocity(anomaly).items()}
        return self._as_dataset(fields, self.ratio_mosaic)

    def std(self, shape: Shape, estimate: str) -> xr.Dataset:
        """Return the lazy posterior standard deviation of u, v and ssh, on (time, y, x)."""
        _refuse_shape(shape)
        grid = self.model.area.grid
        # The spread is NaN wherever the members have no velocity. Those are the cells where a flat sea has none either.
        flat_sea = np.where(self.model.area.water, 0.0, np.nan)
        flat_u, _ = flow.block_velocity(flat_sea[None, None], grid, geostrophic=True)
        g_over_f = np.where(np.isfinite(flat_u[0, 0]), abs(flow.geostrophic_factor(grid)), np.nan)
        dx, dy = grid.cell_sides
        fields = {
            "u": self._stencil_std(kriging.NORTHWARD_CHANGE) * (g_over_f / dy).astype(np.float32),
            "v": self._stencil_std(kriging.EASTWARD_CHANGE) * (g_over_f / dx).astype(np.float32),
            "ssh": self._stencil_std(kriging.HEIGHT),
        }
        return self._as_dataset(fields, self.ratio_mosaic)

    def _stencil_std(self, stencil: kriging.HeightStencil) -> da.Array:
        """Return the (time, y, x) posterior standard deviation of the height, or of its change over a cell."""
        variance = Mosaic(self.model, partial(kriging.stencil_variance, stencil=stencil))
        return da.sqrt(variance.blend(self._single_member_sizes())[0])

    def spread_ratio(self, shape: Shape) -> xr.DataArray:
        """Return the lazy (time, y, x) posterior spread of the velocity over its prior spread."""
        _refuse_shape(shape)
        coords = self._coords(self.ratio_mosaic)
        ratio = coords.pop("spread_ratio")
        return xr.DataArray(ratio, coords, name="spread_ratio")

    def sample(self, members: int, seed: int, shape: Shape) -> xr.Dataset:
        """Return a lazy ensemble of draws from the posterior."""
        _refuse_shape(shape)
        return self.ensemble(self.member_mosaic(members, seed), self.ratio_mosaic, seed)

    def predict(self, observations: AlongTrackInput) -> pd.DataFrame:
        """Predict along-track heights; see `predict_heights`. A DataFrame keeps all its rows, usable or not."""
        if isinstance(observations, pd.DataFrame):
            table, kind = read_every_row(observations, self.model.kind)
        else:
            table, kind = as_frame(open_along_track(observations))
        return predict_heights(self.model, table, kind)

    # The next three are the steps of `sample`. A run that keeps its tiles on disk takes them one by one.

    def member_mosaic(self, members: int, seed: int) -> Mosaic:
        """Return the mosaic of the members' sea level anomalies."""
        return Mosaic(self.model, partial(kriging.draw_anomalies, seed=seed), members)

    @property
    def ratio_mosaic(self) -> Mosaic:
        """The mosaic of the spread ratio."""
        return Mosaic(self.model, kriging.spread_ratio)

    def ensemble(self, members: Mosaic, ratio: Mosaic, seed: int) -> xr.Dataset:
        """Blend the mosaics of the members and of the spread ratio into a lazy ensemble that records its `seed`."""
        count = members.members or 1
        times_per_chunk = self._times_per_chunk()
        most_members = min(count, blocks.frames_per_chunk(self.model.area.water.size) // times_per_chunk)
        # A divisor of the members in one solve keeps every chunk within one batch of the mosaic.
        members_per_chunk = max(size for size in range(1, most_members + 1) if kriging.MEMBERS_PER_SOLVE % size == 0)
        anomaly = members.blend((members_per_chunk, times_per_chunk))
        ensemble = self._as_dataset(self._height_and_velocity(anomaly), ratio, members=count, seed=seed)
        return ensemble.assign_coords(member=np.arange(count))

    def _times_per_chunk(self) -> int:
        """Return the length of a chunk in time. It is at most a window's, so that a chunk needs few windows at once."""
        longest_window = max(window.length for window in self.model.windows)
        return min(longest_window, blocks.frames_per_chunk(self.model.area.water.size))

    def _single_member_sizes(self) -> tuple[int, int]:
        """Return the members and the times per chunk of a field that has no members."""
        return 1, self._times_per_chunk()

    def _height_and_velocity(self, anomaly: da.Array) -> dict[str, da.Array]:
        """Add the mean level to a (member, time, y, x) anomaly, and return that ssh with its geostrophic u and v."""
        area = self.model.area
        mean_level = self.model.offset if area.mdt is None else self.model.offset + area.mdt
        ssh = anomaly + np.float32(mean_level)
        u, v = flow.velocity(ssh, area.grid, geostrophic=True)
        return {"u": u, "v": v, "ssh": blocks.with_new_name(ssh)}

    def _coords(self, ratio: Mosaic) -> dict[Hashable, xr.Variable]:
        """Return the coordinates of the map, with the lazy `spread_ratio` that every result carries."""
        blended = ratio.blend(self._single_member_sizes())[0]
        spread_ratio = xr.Variable(("time", "y", "x"), blended, SPREAD_RATIO_ATTRS)
        return {**self.model.area.ds.coords.variables, "spread_ratio": spread_ratio}

    def _as_dataset(self, fields: dict[str, da.Array], ratio: Mosaic, **parameters: Any) -> xr.Dataset:
        """Return u, v and ssh, with or without members, as a Dataset whose attributes record the `parameters`."""
        variables = {}
        for name, field in fields.items():
            dims = blocks.DIMS if field.ndim == len(blocks.DIMS) else ("time", "y", "x")
            field_attrs = dict(flow.FIELD_ATTRIBUTES[name])
            if name == "ssh" and self.model.is_anomaly:
                field_attrs["long_name"] = "sea level anomaly"
            variables[name] = (dims, field, field_attrs)
        attrs = provenance.attributes(public_attributes(self._stored), Kind.ENSEMBLE, **parameters)
        return xr.Dataset(variables, self._coords(ratio), attrs)


def _refuse_shape(shape: Shape) -> None:
    if shape is not None:
        raise InputError("A map of sea level has its own grid. Drop shape=, and give resolution= to map_sea_level.")

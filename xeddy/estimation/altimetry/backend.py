"""The backend of a posterior of sea level: its fields, as lazy Datasets."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, flow, provenance
from xeddy.core.grid import SPREAD_RATIO_ATTRS, lon_lat
from xeddy.core.kinds import Kind
from xeddy.errors import InputError
from xeddy.estimation.altimetry import kriging, model
from xeddy.estimation.altimetry.covariance import UNITS
from xeddy.estimation.altimetry.model import SeaLevelModel
from xeddy.estimation.altimetry.mosaic import Mosaic
from xeddy.estimation.altimetry.observations import SHORTEST_AVERAGE
from xeddy.estimation.altimetry.prediction import predict_heights
from xeddy.estimation.backend import public_attributes
from xeddy.estimation.priors.fourier import Shape
from xeddy.io.along_track.reader import as_frame, every_row, open_along_track
from xeddy.io.along_track.sources import Tracks


class SeaLevelBackend:
    name, version = model.NAME, model.VERSION
    estimates = ("smoother",)

    def __init__(self, stored: xr.Dataset) -> None:
        self._stored, self.model = stored, SeaLevelModel.from_dataset(stored)

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        return cls(stored)

    def describe(self) -> tuple[str, list[str]]:
        own = self.model
        title = "sea level anomaly" if own.is_anomaly else "sea level"
        ny, nx = own.area.grid.shape
        return f"{title} from {len(own.white_noise)} satellite(s)", [
            f"{ny} x {nx} cells, in {len(own.patches) * len(own.windows)} tiles"
        ]

    @property
    def covariance(self) -> pd.DataFrame:
        lon, lat = lon_lat(self.model.regions.centres)
        table = pd.DataFrame(self.model.regions.covariances, columns=list(UNITS))
        return pd.concat([pd.DataFrame({"lon": lon, "lat": lat}), table], axis=1).rename_axis("region")

    @property
    def fixes(self) -> pd.DataFrame:
        seen, grid = self.model.observations, self.model.area.grid
        place = {"lon": seen.lon, "lat": seen.lat}
        x = grid.positions(*grid.indices(place))["lon"]
        time = pd.to_datetime(seen.seconds, unit="s")
        fixes = pd.DataFrame({"time": time, "x": x, "y": seen.lat, **grid.wrapped(place)})
        # A pass is broken where it crosses land or loses its data.
        order = np.argsort(seen.passes, kind="stable")
        is_broken = np.linalg.norm(np.diff(seen.points[order], axis=0), axis=1) > 3 * max(
            SHORTEST_AVERAGE, grid.cell_size
        )
        track = np.append(0, np.cumsum(is_broken | (np.diff(seen.passes[order]) != 0)))
        return fixes.iloc[order].assign(track=track).reset_index(drop=True)

    def mean(self, shape: Shape, estimate: str) -> xr.Dataset:
        _refuse_shape(shape)
        anomaly = Mosaic(self.model, kriging.mean_anomaly).blend(self._sizes())
        return self._dataset({name: field[0] for name, field in self._flow(anomaly).items()}, self.ratio_mosaic)

    def std(self, shape: Shape, estimate: str) -> xr.Dataset:
        _refuse_shape(shape)
        height, north, east = (
            da.sqrt(Mosaic(self.model, partial(kriging.variances, stencil=stencil)).blend(self._sizes())[0])
            for stencil in (kriging.HEIGHT, kriging.NORTHWARD, kriging.EASTWARD)
        )
        grid = self.model.area.grid
        has_velocity = np.isfinite(
            flow.block_velocity(np.where(self.model.area.water, 0.0, np.nan)[None, None], grid, True)[0][0, 0]
        )
        factor = np.where(has_velocity, abs(flow.geostrophic_factor(grid)), np.nan)
        per_dx, per_dy = ((factor / side).astype(np.float32) for side in grid.cell_sides)
        return self._dataset({"u": north * per_dy, "v": east * per_dx, "ssh": height}, self.ratio_mosaic)

    def spread_ratio(self, shape: Shape) -> xr.DataArray:
        _refuse_shape(shape)
        coords = self._coords(self.ratio_mosaic)
        return xr.DataArray(coords.pop("spread_ratio"), coords, name="spread_ratio")

    def sample(self, members: int, seed: int, shape: Shape) -> xr.Dataset:
        _refuse_shape(shape)
        return self.ensemble(self.member_mosaic(members, seed), self.ratio_mosaic, seed)

    def predict(self, observations: Tracks) -> pd.DataFrame:
        if isinstance(observations, pd.DataFrame):
            return predict_heights(self.model, *every_row(observations, self.model.kind))
        return predict_heights(self.model, *as_frame(open_along_track(observations)))

    # The parts of `sample`, for a command that keeps its tiles on disk

    def member_mosaic(self, members: int, seed: int) -> Mosaic:
        return Mosaic(self.model, partial(kriging.draw_anomalies, seed=seed), members)

    @property
    def ratio_mosaic(self) -> Mosaic:
        return Mosaic(self.model, kriging.spread_ratio)

    def ensemble(self, members: Mosaic, ratio: Mosaic, seed: int) -> xr.Dataset:
        count, steps = members.members or 1, self._sizes()[1]
        together = min(count, blocks.frames_per_chunk(self.model.area.water.size) // steps)
        together = max(size for size in range(1, together + 1) if kriging.MEMBERS_PER_SOLVE % size == 0)
        ds = self._dataset(self._flow(members.blend((together, steps))), ratio, members=count, seed=seed)
        return ds.assign_coords(member=np.arange(count))

    def _sizes(self) -> tuple[int, int]:
        """A chunk is at most about a window long, so that it needs few windows at once."""
        window = max(stop - start for start, stop, _ in self.model.windows)
        return 1, min(window, blocks.frames_per_chunk(self.model.area.water.size))

    def _flow(self, anomaly: da.Array) -> dict[str, da.Array]:
        area = self.model.area
        level = np.float32(self.model.offset) if area.mdt is None else (self.model.offset + area.mdt).astype(np.float32)
        ssh = anomaly + level
        u, v = flow.velocity(ssh, area.grid, geostrophic=True)
        return {"u": u, "v": v, "ssh": blocks.as_result(ssh)}

    def _coords(self, ratio: Mosaic) -> dict[Hashable, xr.Variable]:
        spread = xr.Variable(blocks.DIMS[1:], ratio.blend(self._sizes())[0], SPREAD_RATIO_ATTRS)
        return {**self.model.area.ds.coords.variables, "spread_ratio": spread}

    def _dataset(self, fields: dict[str, da.Array], ratio: Mosaic, **parameters: Any) -> xr.Dataset:
        attrs = {name: dict(flow.FIELD_ATTRIBUTES[name]) for name in fields}
        if self.model.is_anomaly:
            attrs["ssh"]["long_name"] = "sea level anomaly"
        variables = {name: (blocks.DIMS[-data.ndim :], data, attrs[name]) for name, data in fields.items()}
        return xr.Dataset(
            variables,
            self._coords(ratio),
            provenance.attributes(public_attributes(self._stored), Kind.ENSEMBLE, **parameters),
        )


def _refuse_shape(shape: Shape) -> None:
    if shape is not None:
        raise InputError("A map of sea level has its own grid. Drop shape=, and give resolution= to map_sea_level.")

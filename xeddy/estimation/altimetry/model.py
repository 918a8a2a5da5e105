"""A fitted map of sea level: everything that its fields are computed from, and the Dataset that stores it.

The map is cut into overlapping patches of cells and windows of times. A tile is one patch during one window; see
`tiles`.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from dask.base import tokenize

from xeddy.core.earth import earth_centred, lon_lat
from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS
from xeddy.core.sharing import SentWithoutCaches
from xeddy.estimation.altimetry.area import MapArea
from xeddy.estimation.altimetry.covariance import UNITS, Covariance, MappingConstants
from xeddy.estimation.altimetry.observations import AveragedHeights
from xeddy.estimation.altimetry.regions import RegionalCovariances
from xeddy.estimation.altimetry.tiles import FadingRange, Patch
from xeddy.estimation.backend import model_attributes, stored_constants

# A store names its model by these two.
NAME = "sea_level"
VERSION = 1


@dataclass(frozen=True, eq=False)
class SeaLevelModel(SentWithoutCaches):
    """The observations, their fitted covariance, and the tiles of the map. It holds no mapped field."""

    area: MapArea
    observations: AveragedHeights
    kind: str  # what the satellites' heights are: "sla" (an anomaly) or "adt" (above the geoid)
    offset: float  # the mean height, in metres, which was subtracted from the observations
    white_noise: Mapping[str, float]  # the standard deviation of one measurement's noise, by satellite
    regions: RegionalCovariances
    patches: list[Patch]
    windows: list[FadingRange]
    constants: MappingConstants

    def __dask_tokenize__(self) -> str:
        return self._token

    @cached_property
    def _token(self) -> str:
        """A hash of the stored form, by which dask knows two equal models for the same."""
        return tokenize(self.to_dataset({}))

    @property
    def is_anomaly(self) -> bool:
        """Whether the map lacks the mean dynamic topography."""
        return self.kind == "sla" and self.area.mdt is None

    def patch_shares(self, patch: Patch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the row and the column of each of a patch's cells, and the patch's share in the map's value there.

        In every cell of water, the shares of all patches sum to 1.
        """
        rows, columns, weights = patch.cells(self.area)
        return rows, columns, weights / self._total_patch_weight[rows, columns]

    def window_shares(self, window: FadingRange) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of a window's times, margins included, and the window's share in the map's value at each.

        At every time, the shares of all windows sum to 1.
        """
        steps, weights = window.indices_and_weights(self.area.seconds.size)
        return steps, weights / self._total_window_weight[steps]

    @cached_property
    def _total_patch_weight(self) -> np.ndarray:
        """The (y, x) sum of all patches' weights."""
        total = np.zeros(self.area.grid.shape)
        for patch in self.patches:
            rows, columns, weights = patch.cells(self.area)
            total[rows, columns] += weights
        return total

    @cached_property
    def _total_window_weight(self) -> np.ndarray:
        """The (time,) sum of all windows' weights."""
        total = np.zeros(self.area.seconds.size)
        for window in self.windows:
            steps, weights = window.indices_and_weights(total.size)
            total[steps] += weights
        return total

    def to_dataset(self, attrs: Mapping[str, Any]) -> xr.Dataset:
        """Return the model as the Dataset that a posterior stores, with `attrs` beside the model's own attributes."""
        variables: dict[str, Any] = {
            f"obs_{name}": ("obs", values) for name, values in self.observations._asdict().items()
        }
        lon, lat = lon_lat(self.regions.centres)
        variables |= {"region_lon": ("region", lon, LON_ATTRS), "region_lat": ("region", lat, LAT_ATTRS)}
        for name, values in zip(Covariance._fields, np.transpose(self.regions.covariances)):
            variables[name] = ("region", values, {"units": UNITS[name]})
        patch_ranges = [(patch.rows, patch.columns) for patch in self.patches]
        patch_scales = [(patch.length_scale, patch.time_scale) for patch in self.patches]
        variables |= {
            "white_noise": ("satellite", list(self.white_noise.values()), {"units": "m"}),
            "satellite": ("satellite", np.array(list(self.white_noise), object)),
            "patch_spans": (("patch", "axis", "bound"), np.array(patch_ranges)),
            "patch_scales": (("patch", "scale"), np.array(patch_scales)),
            "window_spans": (("window", "bound"), np.array(self.windows)),
        }
        scalars = {"observed": self.kind, "offset": self.offset, "step": self.area.step}
        all_attrs = {**attrs, **scalars, **model_attributes(NAME, VERSION, asdict(self.constants))}
        return self.area.ds.assign(variables).assign_attrs(all_attrs)

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        """Rebuild the model from the Dataset that `to_dataset` made."""
        satellites = [str(name) for name in stored["satellite"].values]
        return cls(
            area=_read_area(stored),
            observations=AveragedHeights(*(stored[f"obs_{name}"].values for name in AveragedHeights._fields)),
            kind=stored.attrs["observed"],
            offset=float(stored.attrs["offset"]),
            white_noise=dict(zip(satellites, stored["white_noise"].values.tolist())),
            regions=_read_regions(stored),
            patches=_read_patches(stored),
            windows=[FadingRange(*bounds) for bounds in stored["window_spans"].values.tolist()],
            constants=_read_constants(stored),
        )


def _read_area(stored: xr.Dataset) -> MapArea:
    names = [name for name in ("water", "land", "mdt") if name in stored]
    ds = stored[names].assign_coords(time=stored["time"]).drop_attrs(deep=False)
    return MapArea(ds, float(stored.attrs["step"]))


def _read_regions(stored: xr.Dataset) -> RegionalCovariances:
    centres = earth_centred(stored["region_lon"].values, stored["region_lat"].values)
    parameters_by_region = np.transpose([stored[name].values for name in Covariance._fields]).tolist()
    return RegionalCovariances(centres, [Covariance(*parameters) for parameters in parameters_by_region])


def _read_patches(stored: xr.Dataset) -> list[Patch]:
    ranges = stored["patch_spans"].values.tolist()
    scales = stored["patch_scales"].values.tolist()
    return [
        Patch(FadingRange(*rows), FadingRange(*columns), length_scale, time_scale)
        for (rows, columns), (length_scale, time_scale) in zip(ranges, scales)
    ]


def _read_constants(stored: xr.Dataset) -> MappingConstants:
    """Return the constants with which a store was made. JSON has turned their tuples into lists."""
    constants: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in (stored_constants(stored) or {}).items()
    }
    return MappingConstants(**constants)

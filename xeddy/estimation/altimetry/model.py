"""A fitted map of sea level: all that its fields are computed from, and its stored form."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from dask.base import tokenize

from xeddy.core.grid import LAT_ATTRS, LON_ATTRS, earth_centred, lon_lat
from xeddy.core.sharing import SentWithoutCaches
from xeddy.estimation.altimetry import covariance
from xeddy.estimation.altimetry.area import Area
from xeddy.estimation.altimetry.covariance import Constants, Covariance
from xeddy.estimation.altimetry.fitting import Regions
from xeddy.estimation.altimetry.observations import Observations
from xeddy.estimation.altimetry.tiles import Patch, Span
from xeddy.estimation.backend import model_attributes, stored_constants

NAME, VERSION = "sea_level", 1


@dataclass(frozen=True, eq=False)
class SeaLevelModel(SentWithoutCaches):
    area: Area
    observations: Observations
    kind: str  # of the observations: "sla" or "adt"
    offset: float  # the mean that was taken from them
    white_noise: Mapping[str, float]  # of one point of each satellite
    regions: Regions
    patches: list[Patch]
    windows: list[Span]
    constants: Constants

    def __dask_tokenize__(self) -> str:
        return self._token

    @cached_property
    def _token(self) -> str:
        return tokenize(self.to_dataset({}))

    @property
    def is_anomaly(self) -> bool:
        return self.kind == "sla" and self.area.mdt is None

    @cached_property
    def patch_weight(self) -> np.ndarray:
        """(y, x): the sum of the patches' weights, and NaN on land."""
        total = np.where(self.area.water, 0.0, np.nan)
        for patch in self.patches:
            rows, columns, weights = patch.cells(self.area)
            total[rows, columns] += weights
        return total

    @cached_property
    def window_weight(self) -> np.ndarray:
        total = np.zeros(self.area.seconds.size)
        for window in self.windows:
            steps, weights = window.reach(total.size)
            total[steps] += weights
        return total

    def to_dataset(self, attrs: Mapping[str, Any]) -> xr.Dataset:
        lon, lat = lon_lat(self.regions.centres)
        variables: dict[str, Any] = {f"obs_{name}": ("obs", own) for name, own in self.observations._asdict().items()}
        variables |= {"region_lon": ("region", lon, LON_ATTRS), "region_lat": ("region", lat, LAT_ATTRS)}
        for name, values in zip(Covariance._fields, np.transpose(self.regions.covariances)):
            variables[name] = ("region", values, {"units": covariance.UNITS[name]})
        variables |= {
            "white_noise": ("satellite", list(self.white_noise.values()), {"units": "m"}),
            "satellite": ("satellite", np.array(list(self.white_noise), object)),
            "patch_spans": (("patch", "axis", "bound"), np.array([patch[:2] for patch in self.patches])),
            "patch_scales": (("patch", "scale"), np.array([patch[2:] for patch in self.patches])),
            "window_spans": (("window", "bound"), np.array(self.windows)),
        }
        own = {"observed": self.kind, "offset": self.offset, "step": self.area.step}
        return self.area.ds.assign(variables).assign_attrs(
            {**attrs, **own, **model_attributes(NAME, VERSION, asdict(self.constants))}
        )

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        on_map = [name for name in ("water", "land", "mdt") if name in stored]
        constants = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in (stored_constants(stored) or {}).items()
        }
        parameters = np.transpose([stored[name].values for name in Covariance._fields]).tolist()
        spans, scales = stored["patch_spans"].values.tolist(), stored["patch_scales"].values.tolist()
        return cls(
            Area(stored[on_map].assign_coords(time=stored["time"]).drop_attrs(deep=False), float(stored.attrs["step"])),
            Observations(*(stored[f"obs_{name}"].values for name in Observations._fields)),
            stored.attrs["observed"],
            float(stored.attrs["offset"]),
            dict(zip(map(str, stored["satellite"].values), stored["white_noise"].values.tolist())),
            Regions(
                earth_centred(stored["region_lon"].values, stored["region_lat"].values),
                [Covariance(*values) for values in parameters],
            ),
            [Patch(Span(*rows), Span(*columns), *own) for (rows, columns), own in zip(spans, scales)],
            [Span(*span) for span in stored["window_spans"].values.tolist()],
            Constants(**constants),  # type: ignore[arg-type]
        )

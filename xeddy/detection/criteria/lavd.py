"""The criterion of rotationally coherent vortices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from xeddy.core import times, units
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.detection import extrema
from xeddy.detection.criterion import Eddies, rejections
from xeddy.diagnostics.gradients import gradient_field
from xeddy.diagnostics.lagrangian import lagrangian_field
from xeddy.errors import whole_number

_USUAL_DURATION = 10 * units.DAY


@dataclass(frozen=True)
class LAVD:
    """An eddy is the outermost convex contour around a maximum of LAVD (Haller et al. 2016).

    LAVD is the integral of |vorticity - its spatial mean| along the trajectory that starts at each point.
    Times with less than `duration` of record after them have no data.

    Parameters
    ----------
    duration
        How long the water must stay together: 10 days, or half the record if that is shorter.
    max_deficiency
        The area that the boundary's convex hull may add to it, as a share.
    min_amplitude
        The least excess of LAVD at the core over the boundary's, in radians.
    min_cells
        The least size.

    Examples
    --------
    >>> import xeddy
    >>> eddies = xeddy.tutorial.ensemble(members=1, days=6).eddy.identify(xeddy.LAVD("4 days"))
    >>> eddies.eddy.count().notnull().values[0].tolist()
    [True, True, False, False, False, False]
    """

    duration: units.Duration | None = None
    max_deficiency: float = 0.02
    min_amplitude: float = 0.3
    min_cells: int = 9

    name: ClassVar[str] = "lavd"
    outlines: ClassVar[tuple[str, ...]] = ("boundary",)
    variables: ClassVar[Mapping[str, Column]] = {"lavd": Column("LAVD at the core", "radian")}
    frame_variables: ClassVar[Mapping[str, Column]] = rejections(**extrema.RULES)

    def __post_init__(self) -> None:
        units.seconds(_USUAL_DURATION if self.duration is None else self.duration, "duration")
        self._limits()

    def _limits(self) -> extrema.Limits:
        return extrema.Limits(
            units.quantity(self.min_amplitude, "radian", "min_amplitude", example="0.3"),
            whole_number(self.min_cells, "min_cells", minimum=1),
            np.inf,
            units.quantity(self.max_deficiency, "1", "max_deficiency", example="0.02"),
            convex=True,
        )

    def adapted(self, ensemble: xr.Dataset) -> Self:
        usual = min(_USUAL_DURATION, float(np.ptp(times.in_seconds(ensemble["time"]))) / 2 or np.inf)
        return replace(self, duration=usual if self.duration is None else units.seconds(self.duration, "duration"))

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        lavd = lagrangian_field(ensemble, "lavd", self.duration or _USUAL_DURATION)
        return {"lavd": lavd, "vorticity": gradient_field(ensemble, "vorticity")}

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        parts, rejected = [], []
        for number, (lavd, vorticity) in enumerate(zip(fields["lavd"], fields["vorticity"])):
            table, vertices, counts = extrema.scan_minima(
                -lavd.astype(float), None, self._limits(), grid.metric, grid.periodic
            )
            values = extrema.vorticity_and_polarity(vorticity, table, grid) | {
                "lavd": extrema.at_cores(lavd, table, grid)
            }
            parts.append(extrema.Found(number, table, vertices, values))
            rejected.append(counts)
        return extrema.gather_eddies(parts, dict(zip(self.frame_variables, np.transpose(rejected))), self.outlines)

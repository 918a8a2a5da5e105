"""The records that the stages of the reader hand to each other, in the order in which they are made.

No record holds the values of a field. Those are read only when the ensemble is computed. `grids/__init__.py` defines
flow, role, shift and plane.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xeddy.io.grids.coordinates import LonLat, Plane
from xeddy.io.grids.dims import AxisHints, VariableAxes
from xeddy.io.grids.geometry import Geometry
from xeddy.io.grids.models.model import Shift

# Stage 1: files


@dataclass(frozen=True, eq=False)
class FileParts:
    """Files that are open already, or the parts of them that are wanted, such as one start of an archive."""

    datasets: dict[str, xr.Dataset]  # by path
    label: str = ""  # tells these parts from other parts of the same files


@dataclass(frozen=True, eq=False)
class OpenedFile:
    """One open file, or the joined tiles that a parallel model wrote, unpacked and with NaN for invalid values."""

    path: str
    ds: xr.Dataset
    flow_candidates: set[Hashable]  # the names of its variables that could hold the flow


@dataclass(frozen=True, eq=False)
class OpenedInput:
    """The files that are on the flow's grid. A Dataset that the user holds counts as one file with no path."""

    files: list[OpenedFile]
    grid_file: xr.Dataset | None  # the model's grid, from `grid=` or from among the files
    fingerprint: str | None  # a hash that changes when the input does, or None where it would be slow to compute


# Stage 2: the joined Dataset


@dataclass(frozen=True, eq=False)
class JoinedDataset:
    """All members, times and variables of the input, in one Dataset."""

    ds: xr.Dataset
    grid_file: xr.Dataset | None
    # The user's `member=` and `time=`, if they are names in `ds`. Joining files gives those dims the standard names.
    member_name: str | None
    time_name: str | None
    # A hash of the files and the options, which goes into the names of dask arrays. It is None without a fingerprint.
    token: str | None


# Stage 3: fields and axes


@dataclass(frozen=True, eq=False)
class FieldsAndAxes:
    """Which variables hold the flow, and what their dims mean. The keys are the roles "u", "v", "ssh" and "psi"."""

    names: dict[str, str]
    axes: dict[str, VariableAxes]
    primary_role: str  # what the velocities come from: "u" if the input has them, else "psi" or "ssh"
    hints: AxisHints  # what the user said about the axes, which holds for every other variable too

    @property
    def primary_name(self) -> str:
        """The name of the variable that the velocities come from."""
        return self.names[self.primary_role]

    @property
    def primary_axes(self) -> VariableAxes:
        """The axes of the variable that the velocities come from, which set the ensemble's members and times."""
        return self.axes[self.primary_role]


# Stage 4: geometry and land


@dataclass(frozen=True, eq=False)
class CellCentres:
    """The points of the input on which results are given. On a B-grid these are the velocity points."""

    plane: Plane
    lon_lat: LonLat | None
    shifts: dict[str, Shift]  # how far the field of each role lies from these points
    at_corners: bool  # whether these points are the corners of the model's cells, as on a B-grid

    @property
    def is_staggered(self) -> bool:
        """Whether either velocity component lies off the centres."""
        return any(any(shift) for role, shift in self.shifts.items() if role in ("u", "v"))


@dataclass(frozen=True, eq=False)
class LandMask:
    """A variable that tells land from water."""

    name: Hashable
    axes: VariableAxes
    is_nonzero_on_water: bool


@dataclass(frozen=True, eq=False)
class QualityFlag:
    """A variable that marks the cells of a field that failed a check, or that have dried, at each time."""

    name: str
    axes: VariableAxes
    bad_values: list[tuple[int, int]]  # pairs of a bit mask and a value, as `missing.is_flagged` takes them


@dataclass(frozen=True, eq=False)
class GeometryAndLand:
    """Where the cells lie, which of them are land, and what else is known on them."""

    ds: xr.Dataset  # the joined Dataset, with the variables of the grid file and any array given as `mask=`
    added_names: set[Hashable]  # the names of those added variables
    centres: CellCentres
    geometry: Geometry
    mask: LandMask | None
    flags: dict[str, list[QualityFlag]]  # by role, with the flags of both velocity components under "u"
    zeros_may_be_land: bool  # whether patches of exact zeros count as land where there is no mask
    companions: dict[Hashable, VariableAxes]  # other variables on the centres, such as an error or a temperature
    companion_shifts: dict[Hashable, Shift]  # of those that lie off the centres, as a B-grid's temperature does
    spread_ratio_axes: VariableAxes | None  # those of the coordinate `spread_ratio`, which a posterior's samples have

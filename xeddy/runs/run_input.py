"""The input of a run, which is either files or a Dataset that the user holds."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from dask.base import tokenize

from xeddy.core import depths
from xeddy.core.source import source_of
from xeddy.errors import InputError, warn
from xeddy.io import files, fingerprints
from xeddy.io.grids.dims import scalar_levels
from xeddy.io.grids.ensembles import open_ensemble
from xeddy.io.grids.overrides import ALL_DEPTHS
from xeddy.runs import measuring
from xeddy.runs.identify_options import IdentifyOptions
from xeddy.runs.measuring import Measurement
from xeddy.tracking.compatibility import converted_like


class OpenedRun(NamedTuple):
    """What a run works on."""

    ensemble: xr.Dataset  # lazy, and on one level
    options: IdentifyOptions  # those with which the same ensemble could be made from plain files
    measurements: list[Measurement]


class RunInput:
    """The fields in which a run finds eddies. `given` are the options that came with them."""

    def __init__(
        self, fields: files.Paths | xr.Dataset, given: IdentifyOptions, storage_options: Mapping[str, Any] | None = None
    ) -> None:
        if isinstance(fields, xr.DataArray):
            raise InputError("A run takes a Dataset or the paths of files. Give the Dataset that this array is from.")
        self._given = given
        self._storage_options = storage_options
        self._fields: xr.Dataset | list[str]
        if isinstance(fields, xr.Dataset):
            self._fields = fields
            # The file of a Dataset that is in memory may be gone.
            self.paths = [path for path in fingerprints.sources_of(fields) if "://" not in path and Path(path).exists()]
        else:
            self._fields = files.expand(fields, storage_options=storage_options)
            self.paths = list(self._fields)
        grid_file = given.overrides.get("grid")
        if isinstance(grid_file, str | os.PathLike):
            self.paths += files.expand(files.grid_file_url(grid_file, self.paths, storage_options))

    def fingerprints(self) -> list[str]:
        """Return texts that change whenever the input does."""
        texts = [files.fingerprint(path) for path in self.paths]
        if isinstance(self._fields, xr.Dataset):
            texts.append(fingerprints.of_dataset(self._fields) or tokenize(self._fields))
        return texts

    def open(self, options: IdentifyOptions, earlier: xr.Dataset | None = None) -> OpenedRun:
        """Open the lazy ensemble, and whatever is to be measured in its eddies.

        On an append, `options` also hold those of the earlier run. They are not applied again to input that xeddy has
        already read, or to members that it has already drawn. The ensemble takes the grid and the units of time of
        the `earlier` catalog before any are drawn, since the noise goes by the cells' indices.
        """
        overrides = options.overrides
        if isinstance(self._fields, xr.Dataset) and "understood" in self._fields.attrs:
            # Its variables have their standard names by now. It may still be uncut, or be a water column.
            inherited = ("region", "depth", "level") if depths.DIM in self._fields.dims else ("region",)
            overrides = {name: value for name, value in overrides.items() if name in inherited} | self._given.overrides
        elif isinstance(self._fields, xr.Dataset) and scalar_levels(self._fields):
            # The user has selected the level, and the append compares it with the earlier one.
            overrides = {name: value for name, value in overrides.items() if name not in ("depth", "level")}
            overrides |= self._given.overrides
        fields = open_ensemble(self._fields, storage_options=self._storage_options, **overrides)
        if depths.DIM in fields.dims:
            raise InputError(
                "Eddies are found on one level, so give one depth. To follow them through all the others, add "
                "--vertical (in Python, vertical=True)."
            )
        if earlier is not None:
            fields = converted_like(earlier, fields)
        ensemble, options = self._with_members(fields, options)

        measurements = measuring.of_variables(options.measure or [], ensemble, fields)
        if options.vertical:
            measurements.append(measuring.of_water_column(self._open_column(overrides)))
        return OpenedRun(ensemble, options, measurements)

    def _open_column(self, overrides: Mapping[str, Any]) -> xr.Dataset:
        """Open all the levels of the input."""
        overrides = {name: value for name, value in overrides.items() if name not in ("depth", "level")}
        try:
            column = open_ensemble(self._fields, storage_options=self._storage_options, depth=ALL_DEPTHS, **overrides)
        except InputError as error:
            cause = str(error).partition(". ")[0]
            raise InputError(f"--vertical needs currents at several known depths. {cause}.") from error
        if column.sizes[depths.DIM] < 2:
            raise InputError(
                "--vertical needs currents at several depths, and the input has one. Give files with more."
            )
        return column

    def _with_members(self, fields: xr.Dataset, options: IdentifyOptions) -> tuple[xr.Dataset, IdentifyOptions]:
        """Draw the members, unless the fields are drawn already. In that case the options come to say how."""
        draw = source_of(fields.attrs).draw
        if draw is None or self._given.perturbation:
            return options.draw_members(fields), options
        if self._given.seed not in (None, draw.seed):
            warn(f"The members were drawn already, with seed {draw.seed}, so seed={self._given.seed} changes nothing.")
        members = fields.attrs.get("members", fields.sizes["member"])
        perturbation = {"perturb": draw.error, "members": members, "time_scale": draw.time_scale}
        if draw.length_scale is not None:
            perturbation["length_scale"] = draw.length_scale
        return fields, replace(options, perturbation=perturbation, seed=draw.seed)

"""The input of a run, which is either files or a Dataset that the user holds."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from dask.base import tokenize

from xeddy.core.source import source_of
from xeddy.errors import InputError, warn
from xeddy.io import files, fingerprints
from xeddy.io.grids.dims import scalar_levels
from xeddy.io.grids.ensembles import open_ensemble
from xeddy.runs.identify_options import IdentifyOptions
from xeddy.tracking.compatibility import converted_like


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

    def open(self, options: IdentifyOptions, earlier: xr.Dataset | None = None) -> tuple[xr.Dataset, IdentifyOptions]:
        """Return the lazy ensemble, and the options with which the same could be made from plain files.

        On an append, `options` also hold those of the earlier run. They are not applied again to input that xeddy has
        already read, or to members that it has already drawn. The ensemble takes the grid and the units of time of
        the `earlier` catalog before any are drawn, since the noise goes by the cells' indices.
        """
        overrides = options.overrides
        if isinstance(self._fields, xr.Dataset) and "understood" in self._fields.attrs:
            # Its variables have their standard names by now, and its level is chosen. It may still be uncut.
            overrides = {name: value for name, value in overrides.items() if name == "region"} | self._given.overrides
        elif isinstance(self._fields, xr.Dataset) and scalar_levels(self._fields):
            # The user has selected the level, and the append compares it with the earlier one.
            overrides = {name: value for name, value in overrides.items() if name not in ("depth", "level")}
            overrides |= self._given.overrides
        fields = open_ensemble(self._fields, storage_options=self._storage_options, **overrides)
        if earlier is not None:
            fields = converted_like(earlier, fields)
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

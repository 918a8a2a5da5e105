"""The input of a run, which is either files or a Dataset that the user holds."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from dask.base import tokenize

from xeddy.errors import InputError, warn
from xeddy.estimation.perturbation.members import parameters_of_draw
from xeddy.io import files, fingerprints
from xeddy.io.grids.ensembles import open_ensemble
from xeddy.runs.identify_options import IdentifyOptions


class RunInput:
    """The fields in which a run finds eddies. `given` are the options that came with them."""

    def __init__(
        self, fields: files.Paths | xr.Dataset, given: IdentifyOptions, storage_options: Mapping[str, Any] | None = None
    ) -> None:
        if isinstance(fields, xr.DataArray):
            raise InputError("A run takes a Dataset or the paths of files. Give the Dataset that this array is from.")
        self._given = given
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
            self.paths += files.expand(grid_file)

    def fingerprints(self) -> list[str]:
        """Return texts that change whenever the input does."""
        texts = [files.fingerprint(path) for path in self.paths]
        if isinstance(self._fields, xr.Dataset):
            texts.append(fingerprints.of_dataset(self._fields) or tokenize(self._fields))
        return texts

    def open(self, options: IdentifyOptions) -> tuple[xr.Dataset, IdentifyOptions]:
        """Return the lazy ensemble, and the options with which the same could be made from plain files.

        On an append, `options` also hold those of the earlier run. They are not applied again to input that xeddy has
        already read, or to members that it has already drawn.
        """
        overrides = options.overrides
        if isinstance(self._fields, xr.Dataset) and "understood" in self._fields.attrs:
            # Its variables have their standard names by now, and its level is chosen. It may still be uncut.
            overrides = {name: value for name, value in overrides.items() if name == "region"} | self._given.overrides
        fields = open_ensemble(self._fields, **overrides)
        draw = parameters_of_draw(fields.attrs)
        if not draw or self._given.perturbation:
            return options.draw_members(fields), options
        seed = int(draw.pop("seed"))
        if self._given.seed not in (None, seed):
            warn(f"The members were drawn already, with the seed {seed}, so seed={self._given.seed} changes nothing.")
        draw["perturb"] = draw.pop("error")
        return fields, replace(options, perturbation=draw, seed=seed)

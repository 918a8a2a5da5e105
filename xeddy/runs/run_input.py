"""The input of a run, which is either files or a Dataset that the user holds."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from dask.base import tokenize

from xeddy.errors import InputError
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
            self.paths = _local_files_behind(fields)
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
        is_read_already = isinstance(self._fields, xr.Dataset) and "xeddy_format" in self._fields.attrs
        overrides = self._given.overrides if is_read_already else options.overrides
        fields = open_ensemble(self._fields, **overrides)
        draw = parameters_of_draw(fields.attrs)
        if draw and fields.sizes["member"] > 1 and not self._given.perturbation:
            seed = draw.pop("seed")
            draw["perturb"] = draw.pop("error")
            return fields, replace(options, perturbation=draw, seed=int(seed))
        return options.draw_members(fields), options


def _local_files_behind(ds: xr.Dataset) -> list[str]:
    """Return the files on this machine from which xarray says that it opened the Dataset."""
    encodings = [ds.encoding, *(variable.encoding for variable in ds.variables.values())]
    sources = {str(encoding["source"]) for encoding in encodings if "source" in encoding}
    # The file of a Dataset that is in memory may be gone.
    return sorted(source for source in sources if "://" not in source and Path(source).exists())

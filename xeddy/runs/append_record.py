"""What a run keeps so that later times can be appended to its output.

That is its options, its commands, the maps of its report, and the eddies on which its members agreed. They lie in a
group of their own inside catalog.zarr, which xarray passes over.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from xeddy.core.rows import Rows, slots_in_order
from xeddy.errors import InputError
from xeddy.io.exchange.writing import ZARR_FORMAT
from xeddy.statistics.chance import CHANCE_COLUMNS

_GROUP = "for_appending"
_VERSION = 1
# This numbers the rule behind `chance` and `significant`. A record of release 0.2.0 states none.
_CHANCE_RULE = 2
_ROWS_PER_CHUNK = 2**15


class AppendRecordWriter:
    """Writes the record into a new catalog's store."""

    def __init__(self, store: Path) -> None:
        self._group = zarr.open_group(store / _GROUP, mode="w", zarr_format=ZARR_FORMAT)
        self._agreed: dict[str, zarr.Array] = {}

    def add_agreed(self, agreed: Rows, first_step: int) -> None:
        """Add the agreed eddies of the times that begin at `first_step`. Calls must come in order of time."""
        for name, values in {"step": first_step + agreed.frame, **agreed.columns}.items():
            if name not in self._agreed:
                per_eddy = values.shape[1:]
                self._agreed[name] = self._group.create_array(
                    f"agreed/{name}", shape=(0, *per_eddy), chunks=(_ROWS_PER_CHUNK, *per_eddy), dtype=values.dtype
                )
            if len(values):
                self._agreed[name].append(values)

    def finish(self, options: Mapping[str, Any] | None, commands: Sequence[str], maps: Mapping[int, bytes]) -> None:
        """Write the rest. `maps` holds each picture by its time step. With no `options`, nothing can be appended."""
        self._group.create_array("maps", data=np.frombuffer(b"".join(maps.values()), np.uint8))
        sizes = [[step, len(picture)] for step, picture in maps.items()]
        self._group.attrs.update(version=_VERSION, options=json.dumps(options), commands=list(commands), maps=sizes)
        self._group.attrs["chance_rule"] = _CHANCE_RULE


class AppendRecord:
    """Reads the record of an earlier run from its catalog's store."""

    def __init__(self, store: Path) -> None:
        self._path = store / _GROUP
        attrs: dict[str, Any] = dict(zarr.open_group(self._path, mode="r").attrs) if self._path.is_dir() else {}
        if attrs.get("version") != _VERSION or json.loads(attrs["options"]) is None:
            raise InputError(
                f"'{store.parent}' was not written by `xeddy identify` or xeddy.run in a form that this release can "
                "append to, so its settings are unknown. Run once on all the times, with --overwrite. Catalogs can "
                "also be joined by xeddy.concat."
            )
        self.options: dict[str, Any] = json.loads(attrs["options"])
        self.commands: list[str] = attrs["commands"]
        self._map_sizes: dict[int, int] = dict(attrs["maps"])
        self._agreed = dict(zarr.open_group(self._path / "agreed", mode="r").arrays())
        self._step_of_eddy = np.asarray(self._agreed.pop("step")[:])
        if attrs.get("chance_rule") != _CHANCE_RULE:
            # The consensus works these out again, so that one table never mixes two rules.
            self._agreed = {name: array for name, array in self._agreed.items() if name not in CHANCE_COLUMNS}

    def agreed(self, steps: slice) -> Rows:
        """Return the eddies on which the members agreed at those time steps."""
        first, stop = np.searchsorted(self._step_of_eddy, [steps.start, steps.stop]).tolist()
        frame = self._step_of_eddy[first:stop] - steps.start
        columns = {name: np.asarray(array[first:stop]) for name, array in self._agreed.items()}
        return Rows((1, steps.stop - steps.start), frame, slots_in_order(frame), columns, {})

    def maps(self) -> dict[int, bytes]:
        """Return the pictures of the earlier report, by their time steps."""
        joined = np.asarray(zarr.open_array(self._path / "maps", mode="r")[:])
        pictures = np.split(joined, np.cumsum(list(self._map_sizes.values())))
        return {step: picture.tobytes() for step, picture in zip(self._map_sizes, pictures)}


def options_of_consensus(store: Path) -> dict[str, Any]:
    """Return the `radius` and `min_probability` that were given to the run that wrote a catalog, if a run did."""
    if not (store / _GROUP).is_dir():
        return {}
    options = json.loads(str(zarr.open_group(store / _GROUP, mode="r").attrs.get("options", "null")))
    return dict((options or {}).get("agreement", {}))

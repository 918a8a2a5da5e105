"""A base class for the large constants, such as a grid or a fitted model, that dask sends to its workers."""

from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True, eq=False)
class SentWithoutCaches:
    """A dataclass that is pickled without its cached properties.

    The caches are far larger than the fields, so each worker rebuilds them for itself.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

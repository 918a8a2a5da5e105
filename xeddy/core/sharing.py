"""Large constants that dask sends to its workers."""

from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True, eq=False)
class SentWithoutCaches:
    """Only the fields are pickled. Cached properties are far larger than those, so each worker makes its own."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

"""Reads the flags with which a product rejects its own heights."""

from collections.abc import Hashable, Mapping

import numpy as np

from xeddy.errors import quote_names, warn
from xeddy.io.along_track import conventions
from xeddy.io.along_track.product import AlongTrackTable
from xeddy.io.notes import Notes
from xeddy.io.tables import numerals


def usual_flags(height_name: str) -> tuple[str, ...]:
    """Return the names of all the flags that apply to a height, if its table has them."""
    own_flags = (f"{height_name}_qual", f"{height_name}_flag", f"qual_{height_name}")
    return (*conventions.QUALITY_FLAGS, *own_flags, *conventions.BAD_FLAG_VALUES, *_calibration_flags(height_name))


def read_flags(
    product: AlongTrackTable, height_column: Hashable, chosen: str | bool | None, decimal: str, notes: Notes
) -> np.ndarray:
    """Return, for each row, whether any quality flag rejects its height. `chosen` is the user's `flag=`."""
    table = product.table
    height_name = product.names[height_column]
    if chosen is False:
        flag_names: tuple[str, ...] = ()
    elif isinstance(chosen, str):
        # No flag of the height itself tells where the calibration failed.
        flag_names = _calibration_flags(height_name)
    else:
        flag_names = usual_flags(height_name)
    flag_columns = [heading for heading, name in product.names.items() if name in flag_names]
    if isinstance(chosen, str):
        flag_columns.insert(0, product.require_column("flag", chosen))

    is_flagged = np.zeros(len(table.rows), bool)
    for column in flag_columns:
        values = numerals.read_numbers(table.rows[column], decimal)
        bad_values = conventions.BAD_FLAG_VALUES.get(product.names[column])
        if bad_values:
            is_flagged |= np.isin(values, bad_values)
            notes.append(f"Values are bad where '{column}' is {' or '.join(map(str, bad_values))}.")
        else:
            good_values = _good_flag_values(product.variable_attrs.get(column, {}))
            is_flagged |= ~np.isin(values, good_values)
            notes.append(f"Values are good where '{column}' is {' or '.join(f'{value:g}' for value in good_values)}.")
    if is_flagged.size > 1 and is_flagged.all():
        warn(f"{quote_names(flag_columns)} marks every value of '{table.source}' as bad. To ignore it, say flag=False.")
    return is_flagged


def _calibration_flags(height_name: str) -> tuple[str, ...]:
    """Return the name of the crossover calibration's flag if the height needs that calibration, and else nothing."""
    return (conventions.CROSSOVER_FLAG,) if height_name in conventions.UNCALIBRATED_HEIGHTS else ()


def _good_flag_values(flag_attrs: Mapping[str, object]) -> list[float]:
    """Return the values that a flag's CF attributes call good or valid, or else just zero."""
    values = np.atleast_1d(np.asarray(flag_attrs.get("flag_values", [])))
    meanings = str(flag_attrs.get("flag_meanings", "")).lower().split()
    good_values = [value for value, meaning in zip(values, meanings) if meaning.startswith(("good", "valid"))]
    if not good_values or values.dtype.kind not in "fiu":
        return [0.0]
    return [float(value) for value in good_values]

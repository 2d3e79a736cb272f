"""Tables whose columns have types: Parquet, .npy, data frames, mappings and arrays."""

import datetime
import io
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from dnorta.core.arrays import Array
from dnorta.errors import InputError
from dnorta.readers.cells import Cell, text_of
from dnorta.readers.frames import as_pandas
from dnorta.readers.grid import Grid, filled

_RAGGED = "the rows are not lists of one length. Give each row one value per column."


@dataclass(frozen=True)
class Field:
    """A column as its source types it."""

    name: str
    values: Array
    is_index: bool = False
    is_categorical: bool = False
    order: tuple[str, ...] | None = None

    @property
    def is_truth(self) -> bool:
        """Whether it holds True and False, and not text that spells them."""
        if self.values.dtype != object:
            return self.values.dtype.kind == "b"
        kinds = set(map(type, self.values)) - {type(None)}
        return bool(kinds) and kinds <= {bool, np.bool_}

    def cells(self) -> list[Cell]:
        values = self.values
        if values.dtype.kind == "M":  # tolist would give nanoseconds as integers
            values = values.astype("datetime64[us]")
        return list(map(cell_of, values.tolist()))


def cell_of(value: object) -> Cell:
    """A Python value as the cell that a spreadsheet would hold."""
    if isinstance(value, str):
        return value.strip()
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, Real | Decimal) and not isinstance(value, np.timedelta64):
        return _number_cell(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(value)


def _number_cell(value: Real | Decimal) -> Cell:
    try:
        number = float(value)
    except (OverflowError, ValueError):
        return str(value)
    return "" if math.isnan(number) else number


def grid_of(fields: list[Field]) -> Grid:
    """The fields as cells below a header, which is row 0."""
    header = [field.name for field in fields]
    rows = [header, *zip(*(field.cells() for field in fields), strict=True)]
    kept = [i for i, row in enumerate(rows) if filled(row)]
    return Grid([rows[i] for i in kept], kept)


def read_npy(data: bytes) -> Array:
    try:
        array: Array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # the header is parsed as Python, which fails in many ways
        raise InputError(
            "the array is damaged, or holds Python objects, which are not safe to load. "
            "Save it again as an array of numbers."
        ) from error
    return array


def categorical(field: Field, labels: list[object], *, ordered: bool) -> Field:
    order = tuple(map(_name, labels)) if ordered else None
    return replace(field, is_categorical=True, order=order)


def fields_of(data: object) -> list[Field]:
    """The columns of a data frame, a mapping of names to values, or an array."""
    frame = as_pandas(data)
    if frame is not None:
        return _frame_fields(frame)
    if isinstance(data, Mapping):
        return _same_length([_field(_name(name), values) for name, values in data.items()])
    array = _array(data)
    if array.dtype.names:
        return [_field(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise InputError(
            "the data is not a table. Give a data frame, a mapping of names to values, "
            "or an array with a row per observation and a column per variable."
        )
    if array.ndim == 1 and len(array) and isinstance(array[0], list | tuple | Mapping | np.ndarray):
        raise InputError(_RAGGED)
    columns = array.T if array.ndim == 2 else [array]
    return [_field(f"x{j}", values) for j, values in enumerate(columns, 1)]


def _frame_fields(frame: Any) -> list[Field]:
    fields = [_field(_name(name), values) for name, values in frame.items()]
    if isinstance(frame.index, sys.modules["pandas"].RangeIndex):
        return fields
    index = _field(_name(frame.index.name), frame.index.to_flat_index())
    return [replace(index, is_index=True), *fields]


def _field(name: str, values: Any) -> Field:
    if getattr(values, "ndim", 1) == 1 and not _is_pandas(values):  # another library's series
        series = as_pandas(values)
        values = values if series is None or series.shape[1] != 1 else series.iloc[:, 0]
    array = _array(values)
    if array.ndim != 1:
        raise InputError(f"the column {name!r} is not a flat list. Give one value per row.")
    pandas = sys.modules.get("pandas")
    if array.dtype == object and pandas:
        array = np.where(pandas.isna(array), np.array(None), array)
    field, dtype = Field(name, array), getattr(values, "dtype", None)
    if dtype is not None and hasattr(dtype, "categories"):
        return categorical(field, list(dtype.categories), ordered=dtype.ordered)
    return field


def _is_pandas(values: object) -> bool:
    return type(values).__module__.partition(".")[0] == "pandas"


def _array(values: Any) -> Array:
    if isinstance(values, np.ma.MaskedArray) and not values.dtype.names:
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data)
    try:
        # Left to choose, NumPy would turn the numbers of a mixed list into text.
        return np.asarray(values, dtype=None if hasattr(values, "__array__") else object)
    except ValueError:
        raise InputError(_RAGGED) from None


def _same_length(fields: list[Field]) -> list[Field]:
    for field in fields[1:]:
        if len(field.values) != len(fields[0].values):
            raise InputError(
                f"the column {fields[0].name!r} has {len(fields[0].values)} values, but "
                f"{field.name!r} has {len(field.values)}. Fill the shorter with NaN or None."
            )
    return fields


def _name(label: object) -> str:
    return text_of(cell_of(label))

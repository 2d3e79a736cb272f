"""The bulky parts of a learned workflow, as tables beside it."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dnorta.learning.variables import Variable
from dnorta.learning.workflow_text import as_written, cut
from dnorta.workflow.toml_values import to_toml

#: A workflow of more variables is too long to read, so they and their target go into tables.
_MOST_INLINE = 100
#: A spreadsheet would run or change other text, so a table that has any is written as Parquet.
_PLAIN_TEXT = re.compile(r"[^\s=+\-@][^\x00-\x1f]*")


class SideFile(NamedTuple):
    name: str
    contents: bytes


def side_files(
    workflow: Path, source: str, variables: Sequence[Variable], dependence: Mapping[str, Any]
) -> dict[str, SideFile]:
    """By the key whose value each holds. A small workflow has none."""
    if len(variables) <= _MOST_INLINE and "loadings" not in dependence:
        return {}
    names = [variable.name for variable in variables]
    stem = workflow.stem
    files = {"variables": _table(f"{stem}-variables", _variable_columns(variables, source))}
    if "loadings" in dependence:
        factors = enumerate(cut(dependence["loadings"]).T + 0.0, 1)
        columns = {"name": names, **{f"factor{n}": column.tolist() for n, column in factors}}
        files["loadings"] = _table(f"{stem}-loadings", columns)
    else:
        matrix = io.BytesIO()
        np.save(matrix, cut(dependence["correlation"]))
        files["correlation"] = SideFile(f"{stem}-correlation.npy", matrix.getvalue())
    return files


def _variable_columns(variables: Sequence[Variable], source: str) -> dict[str, list[Any]]:
    records = [{"name": v.name, **as_written(v, source)} for v in variables]
    keys = dict.fromkeys(key for record in records for key in record)

    def cell(value: Any) -> Any:
        return to_toml(value) if isinstance(value, list | np.ndarray) else value

    return {key: [cell(record.get(key)) for record in records] for key in keys}


def _table(stem: str, columns: Mapping[str, list[Any]]) -> SideFile:
    texts = (cell for cells in columns.values() for cell in cells if isinstance(cell, str))
    if all(map(_PLAIN_TEXT.fullmatch, texts)):
        text = io.StringIO()
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        csv.writer(text, lineterminator="\n").writerows(rows)
        encoding = "utf-8" if text.getvalue().isascii() else "utf-8-sig"  # which Excel needs
        return SideFile(f"{stem}.csv", text.getvalue().encode(encoding))

    import pyarrow.parquet

    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(dict(columns)), file)
    return SideFile(f"{stem}.parquet", file.getvalue())

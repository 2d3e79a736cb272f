"""Replaces each path in a request by what the file holds."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dnorta import registry
from dnorta.errors import InputError, about, warn
from dnorta.inputs.tables import read_column, read_matrix, read_records
from dnorta.model.targets import Labelled
from dnorta.names import match
from dnorta.store.location import as_text


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


@dataclass(frozen=True)
class Folder:
    """What paths are relative to."""

    path: Path = Path()
    #: Every file found so far.
    found: set[Path] = field(default_factory=set)

    def locate(self, written: Any) -> Path:
        """A file's path, even if written on Windows, which ignores letter case."""
        path = self.path / Path(as_text(written)).expanduser()
        if isinstance(written, str) and not os.path.lexists(path):
            path = self.path
            for part in Path(written.replace("\\", "/")).parts:
                if os.path.isdir(path) and not os.path.lexists(path / part):  # noqa: PTH112
                    entries = sorted(entry.name for entry in path.iterdir())
                    part = part if (found := match(part, entries)) is None else entries[found]
                path /= part
        self.found.add(path.resolve())
        return path


def read_variables(variables: Any, folder: Folder) -> Any:
    """The variables, with their table and any data files read."""
    if _is_path(variables):
        table = folder.locate(variables)
        variables, folder = _from_table(table), Folder(table.parent, folder.found)
    if isinstance(variables, list | tuple):
        variables = {f"x{number}": item for number, item in enumerate(variables, 1)}
    if not isinstance(variables, Mapping):
        return variables
    read = {}
    for name, marginal in variables.items():
        with about(name):
            read[name] = read_marginal(marginal, folder, name)
    return read


def _from_table(path: Path) -> dict[str, Any]:
    records, variables = read_records(path), dict[str, Any]()
    families = registry.current().offers["family"].values()
    known = {p.name.casefold() for offer in families for p in offer.item.parameters}
    known |= {"name", "family", "column", "truncate", "extra_zeros"}
    # A column of words that no family takes is a remark. One of numbers is a misspelt parameter.
    remarks = {key for record in records for key in record} - known
    remarks -= {k for record in records for k, v in record.items() if not isinstance(v, str)}
    with about(path):
        for number, record in enumerate(records, 1):
            if "name" not in record:
                raise InputError(f"variable {number} has no name. Fill in its name column.")
            if (name := str(record.pop("name"))) in variables:
                raise InputError(f"{name!r} has two rows. Give each variable its own name.")
            if record.get("data") == "NA":  # as R writes an empty cell
                del record["data"]
            if "data" not in record and record.get("column") == "NA":
                del record["column"]
            variables[name] = {key: v for key, v in record.items() if key not in remarks}
    if remarks:
        warn(f"{path}: no family takes the column {sorted(remarks)[0]!r}, so it is left unused.")
    return variables


def read_marginal(marginal: Any, folder: Folder, name: str | None = None) -> Any:
    """A marginal's keys in their proper letter case, with `data` and `column` read."""
    if not isinstance(marginal, Mapping):
        return marginal
    keys = in_known_case(marginal, ["family", "truncate", "extra_zeros", "data", "column"])
    if isinstance(keys.get("family"), str):
        family = registry.current().find("family", keys["family"]).item
        keys = in_known_case(keys, [parameter.name for parameter in family.parameters])
    if _is_path(keys.get("data")):
        keys["data"] = _observations(folder.locate(keys["data"]), keys.pop("column", None), name)
    for key, value in keys.items():
        if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
            keys[key] = [read_marginal(item, folder) for item in value]
    return keys


def in_known_case(given: Mapping[Any, Any], known: list[str]) -> dict[Any, Any]:
    """With each key spelt as the known one that it matches."""
    spelt = {}
    for key, value in given.items():
        found = match(key, known) if isinstance(key, str) else None
        proper = key if found is None else known[found]
        if proper in spelt:
            raise InputError(f"{proper} is given twice, in different letter case. Keep one.")
        spelt[proper] = value
    return spelt


def _observations(path: Path, column: Any, name: str | None) -> Any:
    if column is not None and not isinstance(column, str):
        raise InputError(f"column must be a name in quotes, not {column!r}.")
    try:
        found = read_column(path, column)
    except InputError as error:
        if column is not None or name is None:
            raise
        try:  # of several columns, the one named like the variable
            found = read_column(path, name)
        except InputError:
            raise error from None
    if found.kind == "date":
        raise InputError(f"{path}: {found.name!r} holds dates. Choose a column of numbers.")
    values = found.values[found.present]
    if not values.size:
        raise InputError(f"{path}: {found.name!r} is empty. Choose another column.")
    if found.kind == "number" and np.isinf(values).any():
        raise InputError(f"{path}: {found.name!r} holds an infinite value. Remove it.")
    return values


def read_dependence(dependence: Mapping[str, Any], folder: Folder) -> dict[str, Any]:
    """The keys of [dependence], with the tables of its matrices read."""

    def matrix(given: Any) -> Any:
        if not _is_path(given):
            return given
        path = folder.locate(given)
        return Labelled(str(path), *read_matrix(path))

    read = dict(dependence)
    if "correlation" in read:
        read["correlation"] = matrix(read["correlation"])
    if isinstance(lags := read.get("autocorrelation"), list | tuple):
        read["autocorrelation"] = [matrix(lag) for lag in lags]
    return read

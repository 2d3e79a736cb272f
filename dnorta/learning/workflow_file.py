"""Writes the workflow file that imitates a table."""

import os
import tempfile
import tomllib
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from dnorta.errors import InputError, MissWarning
from dnorta.learning.imitation import Observed, closest_model, observe
from dnorta.learning.side_files import side_files
from dnorta.learning.workflow_text import draft
from dnorta.model.record import FittedModel
from dnorta.store.location import Location


class Learned(NamedTuple):
    #: The workflow's path.
    output: str
    model: FittedModel
    #: Each choice that was made for the user, as a sentence.
    notes: list[str]


def write_workflow(
    data: str, output: str | None, overwrite: bool, client: Any, **settings: Any
) -> Learned:
    """Learn from the table at `data`. The settings are those of `observe`."""
    path = Path(output or f"{Path(data).stem}.toml")
    _check_destination(path, Path(data), overwrite)
    observed = observe(data, **settings)
    source = Path(os.path.relpath(Path(data).resolve(), path.resolve().parent)).as_posix()
    beside = side_files(path, source, observed.variables, observed.dependence)
    contents = {path.with_name(file.name): file.contents for file in beside.values()}
    for file in contents:
        _check_free(file, Path(data), overwrite)

    model = _model_as_written(observed, Path(data), path, client)
    keys = {**observed.dependence, "tolerance": model.resolved.dependence["tolerance"]}
    names = {key: file.name for key, file in beside.items()}
    text = draft(source, observed.variables, keys, observed.notes, model.miss, names)
    with Location(path).errors("write"):
        path.parent.mkdir(parents=True, exist_ok=True)
        for file, content in contents.items():
            file.write_bytes(content)
        path.write_text(text, encoding="utf-8")
    return Learned(str(path), model, observed.notes)


def _model_as_written(observed: Observed, data: Path, path: Path, client: Any) -> FittedModel:
    """The files' numbers are rounded, so the tolerance must come from a fit of those."""
    source = data.resolve().as_posix()
    beside = side_files(path, source, observed.variables, observed.dependence)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", MissWarning)
        names = {key: Path(folder, file.name).as_posix() for key, file in beside.items()}
        for key, file in beside.items():
            Path(names[key]).write_bytes(file.contents)
        keys = {**observed.dependence, "tolerance": 1}
        written = tomllib.loads(draft(source, observed.variables, keys, [], 0, names))
        return closest_model(written["variables"], written["dependence"], client)


def _check_destination(path: Path, data: Path, overwrite: bool) -> None:
    with Location(path).errors("write"):
        if path.suffix.lower() != ".toml" or path.resolve() == data.resolve() or path.is_dir():
            raise InputError(f"{path} cannot be the workflow. Give a name such as model.toml.")
    _check_free(path, data, overwrite)


def _check_free(path: Path, data: Path, overwrite: bool) -> None:
    with Location(path).errors("write"):
        if path.resolve() == data.resolve() or path.is_dir():
            raise InputError(f"{path} is in the way. Give the workflow another name.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")

"""Writes the workflow file that imitates a table."""

import os
import tomllib
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from dnorta.errors import InputError, MissWarning
from dnorta.learning.imitation import closest_model, observe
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

    def text(tolerance: float, miss: float) -> str:
        keys = {**observed.dependence, "tolerance": tolerance}
        return draft(source, observed.variables, keys, observed.notes, miss)

    # The file's numbers are rounded, so the tolerance must come from a fit of those.
    written = tomllib.loads(text(1, 0))
    for marginal in written["variables"].values():
        if "data" in marginal:
            marginal["data"] = Path(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MissWarning)
        model = closest_model(written["variables"], written["dependence"], client)
    with Location(path).errors("write"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text(model.resolved.dependence["tolerance"], model.miss), encoding="utf-8")
    return Learned(str(path), model, observed.notes)


def _check_destination(path: Path, data: Path, overwrite: bool) -> None:
    with Location(path).errors("write"):
        if path.suffix.lower() != ".toml" or path.resolve() == data.resolve() or path.is_dir():
            raise InputError(f"{path} cannot be the workflow. Give a name such as model.toml.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")

"""Learns a model, or a workflow file, that imitates a table of observations."""

import math
import os
import tomllib
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dnorta.core.parameters import Parameter
from dnorta.core.threads import one_blas_thread, quietly
from dnorta.errors import InputError, MissWarning, warn
from dnorta.fitting.pipeline import fit_request
from dnorta.fitting.tolerance import enough_for
from dnorta.learning import correlations, workflow_text
from dnorta.learning.series_notes import time_order
from dnorta.learning.variables import Variable, variables_of
from dnorta.model.record import Model
from dnorta.readers import columns_of, read_columns
from dnorta.store.location import Location
from dnorta.workflow.input_files import Folder, read_variables
from dnorta.workflow.request import DEPENDENCE, request_from

_MEASURE = Parameter("measure", kind="choice", choices=("pearson", "spearman", "kendall"))


@dataclass(frozen=True)
class Observed:
    variables: list[Variable]
    dependence: dict[str, Any]
    #: Each choice that was made for the user, as a sentence.
    notes: list[str]


def _observe(data: Any, measure: str, parametric: bool, series: bool, lags: int | None) -> Observed:
    parametric = Parameter("parametric", kind="flag").check(parametric)
    series = Parameter("series", kind="flag").check(series)
    if lags is not None and not series:
        raise InputError("Lags belong to a series. Add --series (in Python, series=True).")
    measure = _MEASURE.check(measure)
    columns = read_columns(Path(data)) if isinstance(data, str | os.PathLike) else columns_of(data)
    notes: list[str] = []
    with one_blas_thread, quietly:
        variables = variables_of(columns, parametric, notes)
        names = [variable.name for variable in variables]
        values = np.column_stack([variable.values for variable in variables])
        if series:
            notes += time_order(columns)
            keys = correlations.of_series(names, values, measure, lags, notes)
        else:
            keys = correlations.of_rows(names, values, measure, notes)
    return Observed(variables, {"measure": measure, **keys}, notes)


def _closest(marginals: Any, keys: dict[str, Any], client: Any) -> tuple[Model, float]:
    """The closest model, and a tolerance that admits it on any machine."""
    request = request_from(marginals, {**keys, "tolerance": math.inf})
    model = fit_request(request, client)
    needed = max(enough_for(1.05 * model.miss + 1e-6), DEPENDENCE["tolerance"])
    return replace(model, workflow=replace(request, tolerance=needed).workflow), needed


def learn(
    table: Any,
    *,
    measure: str = "pearson",
    parametric: bool = False,
    series: bool = False,
    lags: int | None = None,
    client: Any = None,
) -> Model:
    """The closest model to a data frame, an array or the table at a path.

    Marginals are empirical, or with `parametric` the best family by AIC. With `series` the rows
    are in time order, and autocorrelations are learned too. A warning lists the choices made, such
    as the columns left out. Empirical marginals repeat real values: this is no anonymisation.

    >>> model = learn({"x": [1.5, 2.5, 2.0, 4.0], "y": [2, 1, 2, 5]})
    >>> model.target.round(2).tolist()
    [[1.0, 0.8], [0.8, 1.0]]
    """
    observed = _observe(table, measure, parametric, series, lags)
    if observed.notes:
        warn(" ".join(observed.notes))
    return _closest({v.name: v.marginal for v in observed.variables}, observed.dependence, client)[
        0
    ]


def learn_workflow(
    data: str, output: str | None, overwrite: bool, client: Any, **settings: Any
) -> tuple[str, Model, float, list[str]]:
    """Write the workflow. Returns its path, its model, its tolerance and the choices made."""
    path = Path(output or f"{Path(data).stem}.toml")
    with Location(path).errors("write"):
        if (
            path.suffix.lower() != ".toml"
            or path.resolve() == Path(data).resolve()
            or path.is_dir()
        ):
            raise InputError(f"{path} cannot be the workflow. Give a name such as model.toml.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")
    observed = _observe(data, **settings)
    source = Path(os.path.relpath(Path(data).resolve(), path.resolve().parent)).as_posix()

    def text(tolerance: float, miss: float) -> str:
        keys = {**observed.dependence, "tolerance": tolerance}
        return workflow_text.draft(source, observed.variables, keys, observed.notes, miss)

    # The file's numbers are rounded, so the tolerance must come from a fit of those.
    written = tomllib.loads(text(1, 0))
    for marginal in written["variables"].values():
        marginal |= {"data": Path(data)} if "data" in marginal else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MissWarning)
        marginals = read_variables(written["variables"], Folder())
        model, tolerance = _closest(marginals, written["dependence"], client)
    with Location(path).errors("write"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text(tolerance, model.miss), encoding="utf-8")
    return str(path), model, tolerance, observed.notes

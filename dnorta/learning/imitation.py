"""What a table shows, and the closest model to that."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dnorta.core import limits
from dnorta.core.parameters import Parameter
from dnorta.core.threads import one_blas_thread, quietly
from dnorta.errors import InputError
from dnorta.fitting.pipeline import fit_request
from dnorta.fitting.tolerance import enough_for
from dnorta.learning import correlations
from dnorta.learning.series_notes import time_order
from dnorta.learning.variables import Variable, variables_of
from dnorta.model.record import FittedModel
from dnorta.readers import columns_of, read_columns
from dnorta.workflow.dependence import DEFAULTS
from dnorta.workflow.request import request_from

_MEASURE = Parameter("measure", kind="choice", choices=("pearson", "spearman", "kendall"))
#: A repair may end a little elsewhere on another machine, so a tolerance leaves this much room.
_ROOM = 1.05


@dataclass(frozen=True)
class Observed:
    """A table's marginals and correlations, as a request would state them."""

    variables: list[Variable]
    dependence: dict[str, Any]
    #: Each choice that was made for the user, as a sentence.
    notes: list[str]


def observe(data: Any, measure: str, parametric: bool, series: bool, lags: int | None) -> Observed:
    """Read a frame, an array or a path, and measure it."""
    parametric = Parameter("parametric", kind="flag").check(parametric)
    series = Parameter("series", kind="flag").check(series)
    if lags is not None and not series:
        raise InputError("Lags belong to a series. Add --series (in Python, series=True).")
    measure = _MEASURE.check(measure)
    columns = read_columns(Path(data)) if isinstance(data, str | os.PathLike) else columns_of(data)
    limits.check(len(columns), limits.VARIABLES, "columns", "Keep fewer.")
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


def closest_model(marginals: Any, keys: Mapping[str, Any], client: Any) -> FittedModel:
    """The closest model, with a tolerance that admits it on any machine."""
    request = request_from(marginals, {**keys, "tolerance": math.inf})
    model = fit_request(request, client)
    tolerance = max(enough_for(_ROOM * model.miss + 1e-6), DEFAULTS["tolerance"])
    dependence = {**model.resolved.dependence, "tolerance": tolerance}
    return replace(model, resolved=replace(model.resolved, dependence=dependence))

"""The public functions that take paths, frames and SciPy's objects as well as plain values."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dnorta.core.arrays import Floats
from dnorta.errors import InputError
from dnorta.fitting.bounds import bounds_of
from dnorta.fitting.pipeline import fit_request
from dnorta.marginals.marginal import Marginal, as_marginal
from dnorta.matching.matrices.nearest import nearest_valid
from dnorta.model.record import Model
from dnorta.workflow.input_files import (
    Folder,
    read_dependence,
    read_labelled,
    read_marginal,
    read_variables,
)
from dnorta.workflow.request import request_from
from dnorta.workflow.targets import nearly_valid_from


def marginal(family: Any, **parameters: Any) -> Marginal:
    """A marginal, from a family's name and its parameters, or from a SciPy distribution.

    `truncate=(low, high)` keeps only the values from low to high. `extra_zeros` is the chance of a
    0 in place of a draw. The parameters describe the distribution before either.

    >>> marginal("gamma", mean=8, sd=4, extra_zeros=0.3).describe()
    {'family': 'gamma', 'mean': 8.0, 'sd': 4.0, 'extra_zeros': 0.3}
    """
    return as_marginal(read_marginal({"family": family, **parameters}, Folder()))


def fit(
    marginals: Any,
    correlation: Any = None,
    *,
    pairs: Any = None,
    method: str = "norta",
    measure: str = "pearson",
    tolerance: float = 0.01,
    unlisted: str = "zero",
    autocorrelation: Any = None,
    path_length: int | None = None,
    options: Mapping[str, Any] | None = None,
    client: Any = None,
    **unknown: Any,
) -> Model:
    """The model with these marginals that comes closest to the target correlation.

    `marginals` maps names to marginals, or lists them (x1, x2, ...). `correlation` is one number
    for every pair, a matrix, a labelled data frame or the path of a table. The keywords are the
    keys of a workflow's [dependence].

    A miss within `tolerance` gives a `MissWarning`, and a greater one an `InfeasibleError`.

    >>> model = fit([marginal("lognormal", sigma=0.8)] * 2, correlation=0.7)
    >>> round(float(model.base[0, 1]), 6)
    0.761043
    """
    if isinstance(marginals, str | os.PathLike) and Path(marginals).suffix == ".toml":
        raise InputError(f"{marginals} is a workflow. dnorta.run fits it, and gives its model too.")
    dependence = {
        "correlation": correlation,
        "pairs": pairs,
        "method": method,
        "measure": measure,
        "tolerance": tolerance,
        "unlisted": unlisted,
        "autocorrelation": autocorrelation,
        "path_length": path_length,
        "options": options,
        **unknown,
    }
    here = Folder()
    request = request_from(read_variables(marginals, here), read_dependence(dependence, here))
    return fit_request(request, client)


def bounds(
    marginals: Any, measure: str = "pearson", *, client: Any = None
) -> tuple[Floats, Floats]:
    """The least and the greatest correlation that each pair of marginals allows.

    Both are (k, k) arrays with 1 on the diagonal.

    >>> low, high = bounds([marginal("exponential", mean=1)] * 2)
    >>> round(float(low[0, 1]), 6)  # 1 - π² / 6
    -0.644934
    """
    return bounds_of(read_variables(marginals, Folder()), measure, client)


def nearest_correlation(matrix: Any) -> Floats:
    """The valid correlation matrix nearest to a square matrix, in the Frobenius norm.

    One filled triangle is enough.

    >>> nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]]).round(4)
    array([[1.    , 0.7607, 0.1573],
           [0.7607, 1.    , 0.7607],
           [0.1573, 0.7607, 1.    ]])
    """
    return nearest_valid(nearly_valid_from(read_labelled(matrix, Folder(), "matrix")))

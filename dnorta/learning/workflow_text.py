"""The text of a learned workflow."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dnorta.core.accuracy import EXACT
from dnorta.core.arrays import Floats
from dnorta.learning.variables import Variable
from dnorta.workflow.toml_values import key_to_toml, to_toml

_MOST_AS_PAIRS = 10  # variables; more are written as a matrix
_DECIMALS = 6


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(printable, 100, initial_indent="# ", subsequent_indent="#   ")


def draft(
    source: str,
    variables: Sequence[Variable],
    dependence: Mapping[str, Any],
    notes: Sequence[str],
    miss: float,
    files: Mapping[str, str],
) -> str:
    """`files` names the file beside the workflow for each key whose value is kept in one."""
    lines = _comment(f"Imitates {source}. Run it with `dnorta run`.")
    if any(variable.marginal["family"] == "empirical" for variable in variables):
        lines += _comment("Empirical marginals repeat the real values: this is no anonymisation.")
    lines += [line for note in notes for line in _comment(note)]
    lines += ["", f"rows = {len(variables[0].values):_}  # as many as the data has", "seed = 1"]
    if "variables" in files:
        lines.append(f"variables = {to_toml(files['variables'])}")
    else:
        lines += ["", "[variables]"]
        lines += [f"{key_to_toml(v.name)} = {to_toml(as_written(v, source))}" for v in variables]
    names = [variable.name for variable in variables]
    lines += ["", "[dependence]", *_dependence(names, dependence, miss, files)]
    return "\n".join(lines) + "\n"


def as_written(variable: Variable, source: str) -> dict[str, Any]:
    marginal = variable.marginal
    if marginal["family"] == "empirical":
        return {"family": "empirical", "data": source, "column": variable.name}
    if marginal["family"] == "discrete":
        return marginal | {"probabilities": marginal["probabilities"].round(10)}
    return {key: _rounded(key, value) for key, value in marginal.items()}


def _rounded(key: str, value: Any) -> Any:
    """A parameter to the digits worth writing. A constant's value keeps them all."""
    if not isinstance(value, float) or key == "value":
        return value
    # A location's last digits may be all that there is to its spread.
    digits = 12 if key in ("low", "high", "mean", "loc", "median") else 6
    return float(f"{value:.{digits}g}")


def _dependence(
    names: list[str], keys: Mapping[str, Any], miss: float, files: Mapping[str, str]
) -> Iterator[str]:
    for key in ("method", "measure", "unlisted"):
        if key in keys:
            yield f"{key} = {to_toml(keys[key])}"
    tolerance = f"tolerance = {to_toml(keys['tolerance'])}"
    if miss > EXACT:
        tolerance += f"  # the closest model misses the observed correlations by {miss:.2g}"
    yield tolerance
    if "loadings" in files:
        yield f"loadings = {to_toml(files['loadings'])}"
    elif "correlation" in files:
        yield f"correlation = {to_toml(files['correlation'])}"
    elif len(names) > _MOST_AS_PAIRS:
        yield "correlation = [  # in the order of the variables"
        yield from _rows(keys["correlation"], indent=2)
        yield "]"
    elif len(names) > 1:
        yield "pairs = ["
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
            value = keys["correlation"][i, j]
            if not np.isnan(value):
                yield f"  {to_toml([names[i], names[j], cut(value)])},"
        yield "]"
    lags = keys.get("autocorrelation")
    if lags is not None and lags.ndim == 1:
        yield f"autocorrelation = {to_toml(cut(lags))}  # from lag 1"
    elif lags is not None:
        yield "autocorrelation = [  # entry [i][j] at lag h is corr(X_i(t), X_j(t - h))"
        for lag, matrix in enumerate(lags, 1):
            yield from [f"  [  # lag {lag}", *_rows(matrix, indent=4), "  ],"]
        yield "]"


def cut(values: Floats) -> Floats:
    """Rounded towards 0, so that a correlation on its bound stays within it."""
    return np.asarray(np.trunc(np.round(values * 10**_DECIMALS, 6)) / 10**_DECIMALS)


def _rows(matrix: Floats, indent: int) -> list[str]:
    cells = [", ".join(f"{value:z9.{_DECIMALS}f}" for value in row) for row in cut(matrix)]
    return [f"{' ' * indent}[{row}]," for row in cells]

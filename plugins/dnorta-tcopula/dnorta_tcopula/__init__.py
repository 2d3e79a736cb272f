"""A Student-t copula: a plugin for dnorta.

Its base is correlated normals, all divided by one random scale, so that extremes come together.
"""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtr

import dnorta
from dnorta_tcopula.curves import curve_of

ACCURACY = 1e-4


class TCopula(dnorta.Method):
    name = "t-copula"
    summary = "A Student-t base, whose extremes come together."
    measures = ("pearson", "spearman", "kendall")
    options = (
        dnorta.Parameter(
            "df", "Degrees of freedom: the fewer, the more joint extremes.", default=4.0, at_least=1
        ),
    )

    def fit(self, problem: dnorta.Problem) -> dnorta.Fit:
        k, df = len(problem.names), problem.options["df"]
        pairs = [(i, j) for i in range(k) for j in range(i + 1, k)]
        # Equal marginals share one table, so equal pairs share one task.
        tables = [(problem.marginals[i], problem.marginals[j]) for i, j in pairs]
        distinct = list(dict.fromkeys(tables))
        task = functools.partial(curve_of, measure=problem.measure, df=df)
        curves = dict(zip(distinct, problem.map(task, distinct, "Matching t pairs"), strict=True))

        base, achieved, errors = np.eye(k), np.eye(k), [0.0]
        for (i, j), key in zip(pairs, tables, strict=True):
            base[i, j] = base[j, i] = curves[key].solve(problem.target[i, j])
        base = dnorta.nearest_correlation(base)
        for (i, j), key in zip(pairs, tables, strict=True):
            achieved[i, j] = achieved[j, i] = curves[key].correlation(base[i, j])
            errors.append(curves[key].error(base[i, j]))
        if max(errors) > ACCURACY:
            i, j = pairs[int(np.argmax(errors)) - 1]
            warnings.warn(
                f"The t-copula's correlation of {problem.names[i]} and {problem.names[j]} is good "
                f"to about {max(errors):.0e} only.",
                dnorta.AccuracyWarning,
                stacklevel=1,
            )

        values, vectors = np.linalg.eigh(base)
        return dnorta.Fit(
            {"factor": vectors * np.sqrt(values.clip(0)), "df": np.array(df)},
            achieved,
            base=base,
            uncertainty=max(errors),
            reach="No t base has the correlations that these marginals need.",
        )

    def sample(
        self,
        arrays: Mapping[str, NDArray[Any]],
        marginals: dnorta.Marginals,
        stream: dnorta.Stream,
        rows: int,
    ) -> NDArray[np.float64]:
        df = float(arrays["df"])
        t = arrays["factor"] @ stream.normal((len(marginals), rows))
        t /= np.sqrt(stream.generator.chisquare(df, rows) / df)
        # By way of the smaller tail, whose probability keeps its digits.
        return marginals.from_normal(np.copysign(ndtri(stdtr(df, -np.abs(t))), t).T)


@dnorta.hookimpl
def dnorta_methods() -> list[dnorta.Method]:
    return [TCopula()]

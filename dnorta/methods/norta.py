"""NORTA, "normal to anything" (Cario and Nelson 1997)."""

from collections.abc import Mapping

import numpy as np

from dnorta.core import limits, vectors
from dnorta.core.arrays import Array, Floats
from dnorta.core.parameters import Parameter
from dnorta.marginals.lookup import Marginals, Unmixed
from dnorta.matching.matrices.closest_base import DenseBase, LowRankBase, closest_base
from dnorta.matching.pairs.measures import MEASURES
from dnorta.methods import normals
from dnorta.methods.interface import Fit, Method, Problem, SurveyedFit, tiled_target
from dnorta.streams import Stream, sobol

#: With more terms in a normal, BLAS is quicker than the sampler's own loop.
_MOST_FUSED = 128


class Norta(Method):
    name = "norta"
    summary = "Correlated normals, each turned into its marginal (Cario and Nelson 1997)."
    measures = MEASURES
    weighted = True
    wide = True
    conditional = True
    options = (
        Parameter(
            "sampling",
            "Sobol points are evenly spread, so a mean over few rows is steadier.",
            kind="choice",
            choices=("random", "sobol"),
            default="random",
        ),
    )

    def fit(self, problem: Problem) -> Fit:
        evenly = {"sobol": np.array(True)} if problem.options["sampling"] == "sobol" else {}
        if evenly:
            _check_dimensions(len(problem.names))
        base = closest_base(problem.matcher, tiled_target(problem), problem.listed, problem.weights)
        uncertainty, reach = problem.matcher.uncertainty, _reach(problem, base)
        if isinstance(base, DenseBase):
            arrays = {"factor": base.factor, "twins": normals.twins_of(base.matrix), **evenly}
            return Fit(
                arrays, base.achieved, base=base.matrix, uncertainty=uncertainty, reach=reach
            )
        if evenly:
            _check_dimensions(sum(base.loadings.shape))
        return SurveyedFit(
            normals.arrays_of_loadings(base.loadings) | evenly,
            loadings=base.loadings,
            survey=base.survey,
            uncertainty=uncertainty,
            reach=reach,
        )

    def _unmixed(self, arrays: Mapping[str, Array], stream: Stream, rows: int) -> Unmixed | None:
        if type(self).sample is not Norta.sample or not vectors.has_fma():
            return None
        weights = arrays["loadings" if "loadings" in arrays else "factor"]
        if weights.shape[1] > _MOST_FUSED:
            return None
        draw = _draw_from(stream, arrays)
        shared = draw((weights.shape[1], rows))
        if "loadings" in arrays:
            return Unmixed(weights, shared, arrays["own_noise"], draw((len(weights), rows)))
        if arrays["twins"].size:
            weights = normals.copy_twins(weights.copy(), arrays["twins"])
        return Unmixed(weights, shared)

    def sample(
        self, arrays: Mapping[str, Array], marginals: Marginals, stream: Stream, rows: int
    ) -> Floats:
        draw = _draw_from(stream, arrays)
        if "loadings" in arrays:
            z = normals.from_factors(arrays["loadings"], arrays["own_noise"], draw, rows)
        else:
            z = normals.correlated(arrays["factor"], draw, rows)
        return marginals.from_normal(normals.copy_twins(z, arrays["twins"]).T)


def _reach(problem: Problem, base: DenseBase | LowRankBase) -> str:
    """Why the target may have been missed, and what else might meet it."""
    if isinstance(base, LowRankBase) and not base.dense_failed:
        reach = "At this width, only bases of a few factors were tried."
        if len(problem.names) <= limits.DENSE_VARIABLES:
            reach += (
                " The matrix of these loadings, given as correlation, is matched pair by pair: "
                "that takes more memory, and may be exact."
            )
        return reach
    reach = "No normals have the correlations that these marginals need."
    if problem.measure in ("pearson", "spearman"):
        reach += ' The method "reorder" meets some such targets.'
    return reach


def _draw_from(stream: Stream, arrays: Mapping[str, Array]) -> normals.Draw:
    return stream.sobol_normal if "sobol" in arrays else stream.normal


def _check_dimensions(count: int) -> None:
    what = "dimensions of Sobol points, one for each variable and factor,"
    limits.check(count, sobol.DIMENSIONS, what, 'Use sampling = "random".')

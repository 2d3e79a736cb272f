"""NORTA, "normal to anything" (Cario and Nelson 1997)."""

from collections.abc import Mapping

from dnorta.core.arrays import Array, Floats
from dnorta.marginals.lookup import Marginals
from dnorta.matching.matrices.closest_base import DenseBase, closest_base
from dnorta.matching.pairs.measures import MEASURES
from dnorta.methods import normals
from dnorta.methods.interface import Fit, Method, Problem, SurveyedFit, tiled_target
from dnorta.streams import Stream


class Norta(Method):
    name = "norta"
    summary = "Correlated normals, each turned into its marginal (Cario and Nelson 1997)."
    measures = MEASURES
    weighted = True
    wide = True

    def fit(self, problem: Problem) -> Fit:
        base = closest_base(problem.matcher, tiled_target(problem), problem.listed, problem.weights)
        uncertainty = problem.matcher.uncertainty
        reach = "No normals have the correlations that these marginals need."
        if problem.measure in ("pearson", "spearman"):
            reach += ' The method "reorder" meets some such targets.'
        if isinstance(base, DenseBase):
            arrays = {"factor": base.factor, "twins": normals.twins_of(base.matrix)}
            return Fit(
                arrays, base.achieved, base=base.matrix, uncertainty=uncertainty, reach=reach
            )
        return SurveyedFit(
            normals.arrays_of_loadings(base.loadings),
            loadings=base.loadings,
            survey=base.survey,
            uncertainty=uncertainty,
            reach=reach,
        )

    def sample(
        self, arrays: Mapping[str, Array], marginals: Marginals, stream: Stream, rows: int
    ) -> Floats:
        if "loadings" in arrays:
            z = normals.from_factors(arrays["loadings"], arrays["own_noise"], stream, rows)
        else:
            z = normals.correlated(arrays["factor"], stream, rows)
        return marginals.from_normal(normals.copy_twins(z, arrays["twins"]).T)

"""NORTA, "normal to anything" (Cario and Nelson 1997)."""

from collections.abc import Mapping

from dnorta.core.arrays import Array, Floats
from dnorta.marginals.lookup import Marginals
from dnorta.matching.matrices.repair import closest_base
from dnorta.matching.pairs.measures import MEASURES
from dnorta.methods import normals
from dnorta.methods.interface import Fit, Method, Problem
from dnorta.streams import Stream


class Norta(Method):
    name = "norta"
    summary = "Correlated normals, each turned into its marginal (Cario and Nelson 1997)."
    measures = MEASURES

    def fit(self, problem: Problem) -> Fit:
        base = closest_base(problem.matcher, problem.target, problem.listed)
        reach = "No normals have the correlations that these marginals need."
        if problem.measure in ("pearson", "spearman"):
            reach += ' The method "reorder" meets some such targets.'
        return Fit(
            {"factor": base.factor, "twins": normals.twins_of(base.matrix)},
            base.achieved,
            base=base.matrix,
            uncertainty=problem.matcher.uncertainty,
            reach=reach,
        )

    def sample(
        self, arrays: Mapping[str, Array], marginals: Marginals, stream: Stream, rows: int
    ) -> Floats:
        z = normals.correlated(arrays["factor"], stream, rows)
        return marginals.from_normal(normals.copy_twins(z, arrays["twins"]).T)

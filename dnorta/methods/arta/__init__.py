"""ARTA, "autoregressive to anything" (Cario and Nelson 1996), for one series or several."""

from collections.abc import Mapping

from dnorta.core.arrays import Array, Floats
from dnorta.marginals.lookup import Marginals
from dnorta.matching.pairs.measures import MEASURES
from dnorta.methods.arta import long_memory, seasonal, stationary
from dnorta.methods.arta.long_memory import Filtering
from dnorta.methods.arta.recursion import Recursion
from dnorta.methods.interface import Fit, Method, Problem
from dnorta.streams import Stream


class Arta(Method):
    name = "arta"
    summary = "Time series from a normal autoregression (Cario and Nelson 1996)."
    measures = MEASURES
    series = True
    seasonal = True
    long_memory = True

    def fit(self, problem: Problem) -> Fit:
        if problem.seasons:
            return seasonal.fit(problem)
        return stationary.fit(problem) if problem.curves is None else long_memory.fit(problem)

    def sample(
        self, arrays: Mapping[str, Array], marginals: Marginals, stream: Stream, rows: int
    ) -> Floats:
        normals = Filtering if "filter_lengths" in arrays else Recursion
        return marginals.from_normal(normals(arrays, rows).block(stream).T)

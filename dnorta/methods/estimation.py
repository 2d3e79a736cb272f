"""The correlation of a method that has no formula for it, measured over many blocks."""

import functools
from collections.abc import Mapping

import numpy as np

from dnorta import streams
from dnorta.core.arrays import Array, Floats
from dnorta.matching.pairs.measures import standard_scores
from dnorta.methods.interface import Fit, Method, Problem
from dnorta.methods.sampling.blocks import MethodSampler

#: Fits draw from this seed's far blocks, which no run reaches.
SEED, FIRST_BLOCK = 0, 2**63
_PARTS = 16
#: Standard errors in the uncertainty.
_COVERAGE = 4


def _covariance(sampler: MethodSampler, measure: str, blocks: int, part: int) -> Floats:
    """The covariance of the scores over one part, about their true means."""
    size = blocks * sampler.block_rows
    x = sampler.rows(SEED, FIRST_BLOCK * sampler.block_rows + part * size, size)
    pairs = zip(sampler.marginals, x.T, strict=True)
    scores = np.array([standard_scores(table, measure)(column) for table, column in pairs])
    return np.asarray(scores @ scores.T / size)


def _correlation(covariance: Floats) -> Floats:
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    matrix: Floats = covariance / np.outer(scale, scale)
    np.fill_diagonal(matrix, 1)
    return matrix


def estimated_fit(
    method: Method, problem: Problem, arrays: Mapping[str, Array], rows: int, reach: str
) -> Fit:
    """A fit that achieves what about that many rows show, with its uncertainty by the jackknife."""
    block_rows = problem.options["block_rows"]
    no_gaps = np.zeros(len(problem.names))
    sampler = MethodSampler(method, arrays, problem.marginals, no_gaps, block_rows, streams.VERSION)
    blocks = max(rows // _PARTS // block_rows, 1)
    task = functools.partial(_covariance, sampler, problem.measure, blocks)
    parts = list(problem.map(task, range(_PARTS), "Measuring the model"))
    total = np.sum(parts, axis=0)
    spread = np.std([_correlation(total - part) for part in parts], axis=0)
    return Fit(
        arrays,
        _correlation(total),
        uncertainty=_COVERAGE * float(spread.max()) * (_PARTS - 1) ** 0.5,
        estimated=True,
        block_rows=block_rows,
        reach=reach,
    )

"""A stationary series with few lags, by its recursion."""

import numpy as np

from dnorta.matching.series.autoregression import Autoregression, closest_lags
from dnorta.methods import normals
from dnorta.methods.arta.recursion import ONE_PATH, arrays_of_step, rows_to_forget
from dnorta.methods.interface import Fit, Problem
from dnorta.methods.sampling.blocks import default_block_rows


def fit(problem: Problem) -> Fit:
    assert problem.autocorrelation is not None
    target = np.concatenate([problem.target[None], problem.autocorrelation])
    base, achieved = closest_lags(problem.matcher, target, problem.listed)
    process = Autoregression.of(base)
    block_rows = max(default_block_rows(len(problem.names)), len(base))
    memory = rows_to_forget(process.companion)
    arrays = {
        **arrays_of_step(process),
        "block_step": np.linalg.matrix_power(process.companion, min(block_rows, memory)),
        "memory": np.array(memory),
        "path_length": np.array(problem.path_length or ONE_PATH),
        "twins": normals.twins_of(base[0]),
    }
    return Fit(
        arrays,
        achieved[0],
        base=base[0],
        achieved_autocorrelation=achieved[1:],
        base_autocorrelation=base[1:],
        uncertainty=problem.matcher.uncertainty,
        block_rows=block_rows,
        reach="No stationary autoregression with noise in it has the base that they need.",
    )

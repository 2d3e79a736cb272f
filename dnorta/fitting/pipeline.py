"""From a request to a Model: tabulate, let the method fit, judge the result."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from dnorta import streams
from dnorta.core.accuracy import EXACT
from dnorta.core.arrays import Bools, Floats, Ints
from dnorta.core.threads import one_blas_thread
from dnorta.engine import Engine
from dnorta.errors import AccuracyWarning, InputError, warn
from dnorta.fitting.constants import varying_in, with_constants
from dnorta.fitting.fit_checks import checked
from dnorta.fitting.tabulation import tabulate_all
from dnorta.fitting.tolerance import judge
from dnorta.fitting.uncertainty import uncertainty_of
from dnorta.marginals.lookup import Marginals
from dnorta.matching.matrices.completion import complete
from dnorta.matching.pairs.matcher import Matcher
from dnorta.methods.interface import Fit, Problem
from dnorta.methods.sampler import default_block_rows
from dnorta.model.pairs import pair_name
from dnorta.model.record import Model
from dnorta.workflow.request import Request


def fit_request(request: Request, client: Any = None) -> Model:
    engine = Engine(client, request.plugins)
    names = list(request.variables)
    with one_blas_thread:
        marginals = tabulate_all(request.variables, request.measure, engine)
        varying = varying_in(marginals)
        problem = _problem(request, marginals, varying, engine)
        if varying.size:
            fit = checked(request.method.name, problem, request.method.fit(_guarded(problem)))
            miss = judge(problem, fit, request.zeros_unlisted)
        else:
            fit = Fit({}, problem.target, achieved_autocorrelation=problem.autocorrelation)
            miss = 0.0
    if problem.matcher.uncertainty > EXACT:
        warn(
            f"A correlation is good to about {problem.matcher.uncertainty:.0e} only, because it is "
            "so near its bound and its marginals have so many different values.",
            AccuracyWarning,
        )
    uncertainty = uncertainty_of(names, marginals, request.measure, fit)

    def whole(matrix: Floats | None) -> Any:
        return None if matrix is None else with_constants(matrix, varying, len(names))

    target = problem.target
    if problem.listed is not None:
        target = np.where(problem.listed, target, fit.achieved)
    return Model(
        names=names,
        marginals=marginals,
        target=whole(target),
        achieved=whole(fit.achieved),
        base=whole(fit.base),
        target_autocorrelation=whole(problem.autocorrelation),
        achieved_autocorrelation=whole(fit.achieved_autocorrelation),
        base_autocorrelation=whole(fit.base_autocorrelation),
        miss=miss,
        uncertainty=uncertainty,
        estimated=fit.estimated,
        block_rows=fit.block_rows or default_block_rows(varying.size),
        workflow=request.workflow,
        plugins=request.plugins,
        arrays=fit.arrays,
        implementation=request.method,
        stream_version=streams.VERSION,
    )


def _problem(request: Request, marginals: Marginals, varying: Ints, engine: Engine) -> Problem:
    names, target, lags = list(request.variables), request.target, request.autocorrelation
    if varying.size < len(names):
        names, marginals = [names[i] for i in varying], marginals.select(varying)
        target = target[np.ix_(varying, varying)]
        lags = None if lags is None else np.ascontiguousarray(lags[:, varying[:, None], varying])
    if lags is not None and np.isnan(lags).any():
        lag, i, j = np.argwhere(np.isnan(lags))[0]
        pair = pair_name(names[i], names[j], lag + 1)
        raise InputError(f"The autocorrelation has no number for {pair}. Fill it in.")
    listed: Bools | None = None
    if (gaps := np.isnan(target)).any():
        if not request.free:
            i, j = np.argwhere(gaps)[0]
            raise InputError(
                f"The correlation has no number for {names[i]} and {names[j]}. "
                'Fill it in, or set unlisted = "free" to have it chosen.'
            )
        listed = ~gaps
        target = complete(target, listed)
    return Problem(
        names=names,
        marginals=marginals,
        measure=request.measure,
        target=target,
        listed=listed,
        autocorrelation=lags,
        path_length=request.path_length,
        tolerance=request.tolerance,
        options=request.options,
        map=engine.map,
        matcher=Matcher(marginals, request.measure, engine.map),
    )


def _guarded(problem: Problem) -> Problem:
    """The method's own view, through which it cannot change what the user asked for."""

    def read_only(array: Any) -> Any:
        return None if array is None else np.broadcast_to(array, array.shape)

    return replace(
        problem,
        names=tuple(problem.names),
        target=read_only(problem.target),
        listed=read_only(problem.listed),
        autocorrelation=read_only(problem.autocorrelation),
        options=copy.deepcopy(problem.options),
    )

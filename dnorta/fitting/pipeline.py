"""From a request to a fitted model: tabulate, let the method fit, judge the result."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from dnorta import streams
from dnorta.core.arrays import Bools, Floats, Ints
from dnorta.core.threads import one_blas_thread
from dnorta.engine import Engine
from dnorta.errors import InputError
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
from dnorta.model.record import FittedModel
from dnorta.workflow.request import Request


def fit_request(request: Request, client: Any = None) -> FittedModel:
    """The closest model that the request's method can build, if that is close enough."""
    engine = Engine(client, request.plugins)
    names, method = list(request.variables), request.implementation
    with one_blas_thread:
        marginals = tabulate_all(request.variables, request.dependence.measure, engine)
        varying = varying_in(marginals)
        problem = _problem(request, marginals, varying, engine)
        if varying.size:
            fit = checked(method.name, problem, method.fit(_guarded(problem)))
            miss = judge(problem, fit, request.zeros_unlisted)
        else:
            fit = Fit({}, problem.target, achieved_autocorrelation=problem.autocorrelation)
            miss = 0.0
    uncertainty = uncertainty_of(names, marginals, problem, fit)

    def whole(matrix: Floats | None) -> Any:
        return None if matrix is None else with_constants(matrix, varying, len(names))

    target = problem.target
    if problem.listed is not None:
        target = np.where(problem.listed, target, fit.achieved)
    return FittedModel(
        names=names,
        marginals=marginals.described_as(request.resolved.variables),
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
        resolved=request.resolved,
        plugins=request.plugins,
        arrays=fit.arrays,
        implementation=method,
        stream_version=streams.VERSION,
    )


def _problem(request: Request, marginals: Marginals, varying: Ints, engine: Engine) -> Problem:
    """What the method is given: the request without its constants, and with its gaps filled."""
    keys = request.dependence
    names, target, lags = list(request.variables), keys.correlation, keys.autocorrelation
    if varying.size < len(names):
        names, marginals = [names[i] for i in varying], marginals.select(varying)
        target = target[np.ix_(varying, varying)]
        lags = None if lags is None else np.ascontiguousarray(lags[:, varying[:, None], varying])
    if lags is not None and np.isnan(lags).any():
        lag, i, j = np.argwhere(np.isnan(lags))[0]
        pair = pair_name(names[i], names[j], lag + 1)
        raise InputError(f"The autocorrelation has no number for {pair}. Fill it in.")
    listed: Bools | None = None
    gaps = np.isnan(target)
    if gaps.any():
        if keys.unlisted != "free":
            i, j = np.argwhere(gaps)[0]
            raise InputError(
                f"The correlation has no number for {names[i]} and {names[j]}. "
                'Fill it in, or set unlisted = "free" to have it chosen.'
            )
        listed = ~gaps
        target = complete(target, listed)
    return Problem(
        names=names,
        marginals=Marginals(marginals, names),
        measure=keys.measure,
        target=target,
        listed=listed,
        autocorrelation=lags,
        path_length=keys.path_length,
        tolerance=keys.tolerance,
        options=keys.options,
        map=engine.map,
        matcher=Matcher(marginals, keys.measure, engine.map),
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

"""From a request to a fitted model: tabulate, let the method fit, judge the result."""

import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np

from dnorta import streams
from dnorta.core.accuracy import EXACT
from dnorta.core.arrays import Bools, Floats, Ints, read_only
from dnorta.core.threads import one_blas_thread
from dnorta.engine import Engine
from dnorta.errors import InputError
from dnorta.fitting.constants import with_constants
from dnorta.fitting.fit_checks import checked
from dnorta.fitting.misses import surveyed
from dnorta.fitting.tabulation import tabulate_all
from dnorta.fitting.tolerance import judge
from dnorta.fitting.uncertainty import uncertainty_of
from dnorta.marginals.lookup import Marginals
from dnorta.matching.matrices.completion import complete
from dnorta.matching.pairs.matcher import Matcher
from dnorta.matching.tiled import Dense, LowRank
from dnorta.methods.interface import Fit, Problem, SurveyedFit, tiled_target
from dnorta.methods.sampler import block_rows_for_loadings, default_block_rows
from dnorta.model.matrices import DenseMatrices, LowRankMatrices
from dnorta.model.pairs import pair_name
from dnorta.model.record import FittedModel
from dnorta.workflow.request import Request


def fit_request(request: Request, client: Any = None) -> FittedModel:
    """The closest model that the request's method can build, if that is close enough."""
    engine = Engine(client, request.plugins)
    names, method = list(request.variables), request.implementation
    with one_blas_thread:
        marginals = tabulate_all(request.variables, request.dependence.measure, engine)
        varying = marginals.varying()
        problem = _problem(request, marginals, varying, engine)
        if varying.size:
            fit = surveyed(problem, checked(method.name, problem, method.fit(_guarded(problem))))
            miss = judge(problem, fit, request.zeros_unlisted)
        else:
            fit = Fit({}, problem.target, achieved_autocorrelation=problem.autocorrelation)
            miss = 0.0
    uncertainty = uncertainty_of(names, marginals, problem, fit)

    def whole(lags: Floats | None) -> Floats | None:
        return None if lags is None else with_constants(lags, varying, len(names))

    rows_for = default_block_rows if fit.loadings is None else block_rows_for_loadings
    return FittedModel(
        names=names,
        marginals=marginals.described_as(request.resolved.variables),
        matrices=_matrices(request, problem, fit, varying),
        normal_base=fit.normal_base or problem.measure != "base",
        target_autocorrelation=whole(problem.autocorrelation),
        achieved_autocorrelation=whole(fit.achieved_autocorrelation),
        base_autocorrelation=whole(fit.base_autocorrelation),
        miss=miss,
        uncertainty=uncertainty,
        estimated=fit.estimated,
        block_rows=fit.block_rows or rows_for(varying.size),
        resolved=request.resolved,
        plugins=request.plugins,
        arrays=fit.arrays,
        implementation=method,
        stream_version=streams.VERSION,
    )


def _matrices(
    request: Request, problem: Problem, fit: Fit, varying: Ints
) -> DenseMatrices | LowRankMatrices:
    """Those of all the variables, with the constants put back."""
    k = len(request.variables)
    if isinstance(fit, SurveyedFit):
        loadings = np.zeros((k, fit.loadings.shape[1]))
        loadings[varying] = fit.loadings
        worst = varying[fit.survey.pairs[fit.survey.misses > EXACT]]
        return LowRankMatrices(request.target, loadings, worst, fit.survey.squares)
    assert fit.achieved is not None
    target = tiled_target(problem).dense()
    if problem.listed is not None:
        target = np.where(problem.listed, target, fit.achieved)
    return DenseMatrices(
        with_constants(target, varying, k),
        with_constants(fit.achieved, varying, k),
        None if fit.base is None else with_constants(fit.base, varying, k),
    )


def _problem(request: Request, marginals: Marginals, varying: Ints, engine: Engine) -> Problem:
    """What the method is given: the request without its constants, and with its gaps filled."""
    keys = request.dependence
    names, target, lags = list(request.variables), request.target, keys.autocorrelation
    weights = keys.weights
    if varying.size < len(names):
        names, marginals = [names[i] for i in varying], marginals.select(varying)
        target = target.among(varying)
        lags = None if lags is None else np.ascontiguousarray(lags[:, varying[:, None], varying])
        weights = None if weights is None else weights[np.ix_(varying, varying)]
    if lags is not None and np.isnan(lags).any():
        lag, i, j = np.argwhere(np.isnan(lags))[0]
        pair = pair_name(names[i], names[j], lag + 1)
        raise InputError(f"The autocorrelation has no number for {pair}. Fill it in.")
    listed: Bools | None = None
    if target.has_gaps():
        listed = ~np.isnan(target.dense())
        if keys.unlisted != "free":
            _refuse_gaps(names, ~listed if weights is None else ~listed & (weights > 0))
        target = Dense(complete(target.dense(), listed))
    return Problem(
        names=names,
        marginals=Marginals(marginals, names),
        measure=keys.measure,
        target=cast("Floats", target),  # it becomes an array when it is read
        listed=listed,
        autocorrelation=lags,
        path_length=keys.path_length,
        tolerance=keys.tolerance,
        options=keys.options,
        map=engine.map,
        matcher=Matcher(marginals, keys.measure, engine.map),
        loadings=target.loadings if isinstance(target, LowRank) else None,
        weights=weights,
    )


def _refuse_gaps(names: list[str], gaps: Bools) -> None:
    if gaps.any():
        i, j = np.argwhere(gaps)[0]
        raise InputError(
            f"The correlation has no number for {names[i]} and {names[j]}. "
            'Fill it in, or set unlisted = "free" to have it chosen.'
        )


def _guarded(problem: Problem) -> Problem:
    """The method's own view, through which it cannot change what the user asked for."""

    keys = "listed", "autocorrelation", "loadings", "weights"
    given = {key: getattr(problem, key) for key in keys}
    arrays: dict[str, Any] = {key: read_only(a) for key, a in given.items() if a is not None}
    return replace(
        problem,
        names=tuple(problem.names),
        target=cast("Floats", tiled_target(problem)),
        options=copy.deepcopy(problem.options),
        **arrays,
    )

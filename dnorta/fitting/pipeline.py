"""From a request to a fitted model: tabulate, let the method fit, judge the result."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from dnorta import streams
from dnorta.core import progress
from dnorta.core.accuracy import EXACT
from dnorta.core.arrays import Bools, Floats, Ints, read_only
from dnorta.core.threads import one_blas_thread
from dnorta.engine import Engine
from dnorta.errors import InputError, messages_about
from dnorta.fitting.constants import with_constants
from dnorta.fitting.fit_checks import checked
from dnorta.fitting.misses import surveyed
from dnorta.fitting.tabulation import check_measure, tabulate_all
from dnorta.fitting.tolerance import judge
from dnorta.fitting.uncertainty import uncertainty_of
from dnorta.marginals.lookup import Marginals
from dnorta.matching.matrices.completion import complete
from dnorta.matching.pairs.matcher import Matcher
from dnorta.matching.tiled import Dense, LowRank
from dnorta.methods.interface import Fit, Method, Problem, SurveyedFit, tiled_target
from dnorta.methods.sampling.blocks import block_rows_for_loadings, default_block_rows
from dnorta.model.columns import OutputColumn
from dnorta.model.matrices import DenseMatrices, LowRankMatrices
from dnorta.model.pairs import pair_name
from dnorta.model.pooled import pooled_model
from dnorta.model.record import FittedModel
from dnorta.workflow.request import Group, Request

#: Groups of up to this many variables are a task each. A wider one has many tasks of its own.
_SIDE_BY_SIDE = 256


def fit_request(request: Request, client: Any = None) -> FittedModel:
    """The closest model that the request's method can build, if that is close enough."""
    engine = Engine(client, request.plugins)
    with one_blas_thread:
        if request.groups:
            return pooled_model(_fit_groups(request.groups, engine), request.resolved)
        marginals = tabulate_all(request.variables, request.dependence.measure, engine)
        problem = _problem(request, marginals, engine)
        return _judged(request, marginals, problem, _attempt(request.implementation, problem))


def _fit_groups(groups: Sequence[Group], engine: Engine) -> dict[str, FittedModel]:
    """All their marginals are tabulated together, so that they can share tables."""
    k = len(groups[0].request.variables)
    variables = {f"Group {g.name}: {v}": m for g in groups for v, m in g.request.variables.items()}
    tables = tabulate_all(variables, "base", engine)
    marginals = [tables.select(range(k * number, k * number + k)) for number in range(len(groups))]

    def problems(engine: Engine) -> Iterator[tuple[str, Method, Problem]]:
        for (name, _, request), own in zip(groups, marginals, strict=True):
            with messages_about(f"Group {name}"):
                check_measure(
                    dict(zip(request.variables, own, strict=True)), request.dependence.measure
                )
                problem = _problem(request, own, engine)
            yield name, request.implementation, problem

    if k <= _SIDE_BY_SIDE:
        tasks = problems(engine.within_a_task())
        attempts = list(engine.map(_attempt_group, tasks, "Fitting groups", len(groups)))
    else:
        attempts = list(map(_attempt_group, problems(engine)))

    models = {}
    for group, own, attempt in zip(groups, marginals, attempts, strict=True):
        with messages_about(f"Group {group.name}"), progress.hidden():
            model = _judged(group.request, own, _problem(group.request, own, engine), attempt)
        whole_blocks = attempt.fit.block_rows is not None
        models[group.name] = replace(model, share=group.share, whole_blocks=whole_blocks)
    return models


class _Attempt(NamedTuple):
    fit: Fit
    #: The largest error of the pairs that were matched for it.
    matching_error: float


def _attempt_group(task: tuple[str, Method, Problem]) -> _Attempt:
    with messages_about(f"Group {task[0]}"):
        return _attempt(*task[1:])


def _attempt(method: Method, problem: Problem) -> _Attempt:
    if not problem.names:
        return _Attempt(
            Fit({}, problem.target, achieved_autocorrelation=problem.autocorrelation), 0
        )
    fit = surveyed(problem, checked(method.name, problem, method.fit(_guarded(problem))))
    return _Attempt(fit, problem.matcher.uncertainty)


def _judged(
    request: Request, marginals: Marginals, problem: Problem, attempt: _Attempt
) -> FittedModel:
    names, varying, fit = list(request.variables), marginals.varying(), attempt.fit
    miss = judge(problem, fit, request.zeros_unlisted) if varying.size else 0.0
    uncertainty = uncertainty_of(names, marginals, problem.measure, fit, attempt.matching_error)

    def whole(lags: Floats | None) -> Floats | None:
        return None if lags is None else with_constants(lags, varying, len(names))

    rows_for = default_block_rows if fit.loadings is None else block_rows_for_loadings
    return FittedModel(
        names=names,
        marginals=marginals.described_as(request.resolved.variables),
        columns=_columns(request, marginals),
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
        implementation=request.implementation,
        stream_version=streams.VERSION,
    )


def _columns(request: Request, marginals: Marginals) -> list[OutputColumn]:
    unnamed = {table: OutputColumn.of_table(table) for table in marginals.distinct()[0]}
    return [
        replace(unnamed[table], name=name, ordered=marginal.ordered, missing=marginal.missing)
        for (name, marginal), table in zip(request.variables.items(), marginals, strict=True)
    ]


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


def _problem(request: Request, marginals: Marginals, engine: Engine) -> Problem:
    """What the method is given: the request without its constants, and with its gaps filled."""
    keys, varying = request.dependence, marginals.varying()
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

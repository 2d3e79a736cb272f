"""From a request to a Model: tabulate, let the method fit, judge the result."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from dnorta import streams
from dnorta.core.arrays import Bools, Floats, Ints
from dnorta.core.phrases import listing
from dnorta.core.threads import one_blas_thread
from dnorta.engine import Engine
from dnorta.errors import AccuracyWarning, InputError, warn
from dnorta.fitting.fit_checks import checked
from dnorta.fitting.tabulation import tabulate_all
from dnorta.fitting.tolerance import EXACT, judge, pair_name
from dnorta.marginals.lookup import Marginals
from dnorta.matching.matrices.completion import complete
from dnorta.matching.pairs.matcher import Matcher
from dnorta.matching.pairs.measures import MEASURE
from dnorta.methods.interface import Fit, Problem
from dnorta.methods.sampler import default_block_rows
from dnorta.model.record import Model
from dnorta.workflow.request import Request, plugins_of, variables_from

#: The promised precision of a sampled value, relative to |x - median| + interquartile range.
_VALUE_PRECISION = 1e-9


def fit_request(request: Request, client: Any = None) -> Model:
    engine = Engine(client, request.plugins)
    names = list(request.variables)
    with one_blas_thread:
        marginals = tabulate_all(request.variables, request.measure, engine)
        varying = _varying(marginals)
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
    uncertainty = _uncertainty(names, marginals, request.measure, fit)

    def whole(matrix: Floats | None) -> Any:
        return None if matrix is None else _with_constants(matrix, varying, len(names))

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


def bounds_of(marginals: Any, measure: str, client: Any) -> tuple[Floats, Floats]:
    """The least and the greatest correlation of each pair."""
    variables, measure = variables_from(marginals), MEASURE.check(measure)
    engine = Engine(client, plugins_of(variables.values()))
    tables = tabulate_all(variables, measure, engine)
    varying = _varying(tables)
    low, high = Matcher(tables.select(varying), measure, engine.map).all_bounds()
    return _with_constants(low, varying, len(tables)), _with_constants(high, varying, len(tables))


def _varying(marginals: Marginals) -> Ints:
    return np.flatnonzero([not table.is_constant for table in marginals])


def _with_constants(matrix: Floats, varying: Ints, k: int) -> Floats:
    if varying.size == k:
        return matrix
    whole = np.eye(k) if matrix.ndim == 2 else np.zeros((len(matrix), k, k))
    whole[..., varying[:, None], varying] = matrix
    return whole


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


def _uncertainty(names: list[str], marginals: Marginals, measure: str, fit: Fit) -> float:
    """How far the true correlations may lie from `achieved`. It warns where that is too far."""
    errors = {name: table.error for name, table in zip(names, marginals, strict=True)}
    if rough := [name for name, error in errors.items() if error > _VALUE_PRECISION]:
        warn(
            f"The values of {listing(rough)} are good to about {max(errors.values()):.0e} of their "
            "spread only, because the family's own functions are no more precise.",
            AccuracyWarning,
        )
    doubts = {
        name: float(np.dot(table.tail_doubts, table.moments.beyond)) * (measure == "pearson")
        for name, table in zip(names, marginals, strict=True)
    }
    if heavy := [name for name, doubt in doubts.items() if doubt > EXACT]:
        short = any(marginals[names.index(name)].tail_doubts[1] == 1 for name in heavy)
        warn(
            f"The correlations of {listing(heavy)} are good to about {max(doubts.values()):.0e} "
            "only, because that share of the variance lies further out than the family's quantile "
            "function goes. A rank measure would be exact."
            + " So would an upper_quantile in the family."
            * short,
            AccuracyWarning,
        )
    return max(fit.uncertainty, *errors.values(), *doubts.values())

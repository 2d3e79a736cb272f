"""Makes a fitted model conditional, or says at once why its rows could not be drawn."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dnorta.core import limits
from dnorta.core.arrays import Floats, Ints
from dnorta.core.phrases import listing
from dnorta.core.threads import one_blas_thread, quietly
from dnorta.errors import InputError, RunError
from dnorta.marginals.lookup import Marginals
from dnorta.matching.tiled import Dense, LowRank, Tiled
from dnorta.methods.conditioning.cases import Bounds, Cases, cases_of
from dnorta.methods.conditioning.sampler import Conditional, ConditionalSampler
from dnorta.methods.conditioning.windows import windows_of
from dnorta.methods.sampling.groups import rounded_up
from dnorta.model.columns import chances_of_gaps
from dnorta.model.conditions import in_words, intervals_of
from dnorta.model.record import FittedModel, labels_in, parts_of
from dnorta.streams import Stream
from dnorta.workflow.conditions import check_methods, conditions_from

#: A trial proposes so many rows, and must keep this share.
_PROPOSALS, _LEAST_KEPT = 2**14, 1e-3
#: It then makes so many rows, or fewer if they hold so many values.
_TRIAL_ROWS, _TRIAL_VALUES = 1024, 2**22
#: Values end 9 sd out. If a trial's normals stay within these, about one row in a million at most
#: goes further. A variable with a condition has a steeper tail than the others.
_FURTHEST, _FURTHEST_GIVEN = 7.5, 8.25


def with_conditions(model: FittedModel, stated: Any) -> FittedModel:
    """The model whose rows meet these conditions, and any that it has already."""
    check_methods(model.sampler.methods)
    added = conditions_from(stated, model.names, labels_in(model))
    if twice := set(added) & set(model.resolved.given):
        raise InputError(
            f"The model has a condition on {listing(sorted(twice))} already. Give the new one to "
            "the model that has none."
        )
    return conditional_on(model, {**model.resolved.given, **added})


def conditional_on(model: FittedModel, given: Mapping[str, Any]) -> FittedModel:
    """The same for checked conditions, in place of any that it has."""
    if not given:
        return model
    intervals = intervals_of(given, model.columns)
    bounds = bounds_of(intervals, {})
    ranges = np.array([[runs.min(), runs.max()] for runs in intervals.values()])
    with one_blas_thread, quietly:
        conditional = Conditional(cases_in(model, bounds), bounds.columns, ranges)
        model = replace(
            model, resolved=replace(model.resolved, given=given), conditional=conditional
        )
        return replace(model, conditional=replace(conditional, chance=_tried(model, bounds)))


def bounds_of(intervals: Mapping[int, Floats], cells: Mapping[int, Floats]) -> Bounds:
    """The cases of each row of cells, or of one request if there are none. Both are by column.

    A case takes one interval of each condition. A cell that has a value must lie in it.
    """
    count = math.prod(map(len, intervals.values()))
    what = "combinations of separate runs of labels"
    limits.check(count, limits.CASES, what, "Choose labels that are neighbours, or fewer.")
    combinations = np.array(list(itertools.product(*intervals.values()))).reshape(count, -1, 2)
    columns = np.array([*intervals, *(c for c in cells if c not in intervals)], np.int64)
    rows = max(map(len, cells.values()), default=1)
    low, high = np.full((2, rows, count, columns.size), np.nan)
    low[..., : len(intervals)], high[..., : len(intervals)] = combinations.transpose(2, 0, 1)
    for j, column in enumerate(columns.tolist()):
        if column in cells:
            low[..., j] = np.fmax(low[..., j], cells[column][:, None])
            high[..., j] = np.fmin(high[..., j], cells[column][:, None])
    is_open = ~(low > high).any(axis=2)
    return Bounds(columns, low[is_open], high[is_open], np.nonzero(is_open)[0])


def cases_in(model: FittedModel, bounds: Bounds) -> list[Cases]:
    """Of each group, or else of the model."""
    return [
        cases_of(
            bounds,
            part.marginals,
            chances_of_gaps(part.columns),
            _base_of(part),
            part.share if model.groups else 1.0,
        )
        for part in parts_of(model)
    ]


def _base_of(model: FittedModel) -> Tiled:
    if model.loadings is not None:
        return LowRank(model.loadings)
    if model.base is None and model.marginals.varying().size:
        raise RunError(
            f"The method {model.method} is conditional, so it must give its base. Tell its author."
        )
    return Dense(np.eye(len(model.names)) if model.base is None else model.base)


def why_impossible(model: FittedModel, bounds: Bounds) -> str:
    """For the cases of one request, as a sentence."""
    for j, column in enumerate(bounds.columns.tolist()):
        low, high = bounds.low[:, j], bounds.high[:, j]
        tables = [p.marginals[column] for p in parts_of(model) if p.columns[column].missing < 1]
        if np.isnan(low).any() or any(windows_of(t, low, high).is_possible.any() for t in tables):
            continue
        cause = f"{model.names[column]} never has such a value"
        if not tables or model.columns[column].labels:
            return f"{cause}."
        near = np.concatenate(
            [t.from_normal(t.to_normal(low[0]) + np.array([-1e-9, 0])) for t in tables]
        )
        nearest = near[np.abs(near - low[0]).argmin()]
        return f"{cause}: the nearest that can be drawn is {nearest:.10g}."
    if model.groups:
        return "No group has these values together."
    return "The base ties these variables so that they never have these values together."


def furthest_out(marginals: Marginals, z: Floats) -> Floats:
    """|z| for the variables that vary, or 0 on a side where a table has ended in an atom."""
    depths = np.abs(z)
    varying = marginals.varying()
    for row in np.flatnonzero((depths > _FURTHEST).any(axis=1)):
        edges = marginals[varying[row]].edges
        last = np.where(z[row] > 0, edges[-2], -edges[1])
        depths[row, last < _FURTHEST] = 0
    return depths


def _tried(model: FittedModel, bounds: Bounds) -> float:
    """The chance of the conditions, once a trial has shown that their rows can be drawn."""
    sampler, conditional = model.sampler, model.conditional
    assert isinstance(sampler, ConditionalSampler)
    assert conditional
    words = in_words(model.resolved.given, model.columns)
    if not sampler.lottery.is_possible[0]:
        raise InputError(
            f"No row has {words}: the chance is 0. {why_impossible(model, bounds)} "
            "Change the conditions."
        )
    kept, log_chance = sampler.lottery.trial(_PROPOSALS, Stream(0))
    chance = min(math.exp(log_chance), 1.0)
    size = f": their chance is about {chance:.2g}" if chance else ": their chance is all but 0"

    def refuse(cause: str) -> InputError:
        how_rare = size if chance < 1 else ""  # single values have no chance
        return InputError(
            f"Rows with {words} are too rare to draw{how_rare}. {cause} Widen the conditions."
        )

    def watch(number: int, rows: Ints, z: Floats) -> None:
        cases, marginals = conditional.parts[number], parts_of(model)[number].marginals
        allowed = np.full(len(z), _FURTHEST)
        allowed[cases.variables] = _FURTHEST_GIVEN
        allowed[cases.variables[: cases.fixed.shape[1]]] = np.inf
        too_far = furthest_out(marginals, z).max(axis=1) > allowed
        if too_far.any():
            name = model.names[marginals.varying()[too_far.argmax()]]
            raise refuse(f"They take {name} near 9 sd on the normal scale, where its values end.")

    if not kept >= _LEAST_KEPT:
        raise refuse("The base all but ties these variables to one another.")
    if model.resolved.sampling == "sobol" and not sampler.needs_no_lottery:
        raise InputError(
            "Sobol points stay evenly spread under one range, label or count, and any values of "
            f'continuous variables, but not under {words}. Use sampling = "random".'
        )
    rows = rounded_up(min(_TRIAL_ROWS, _TRIAL_VALUES // len(model.names)))
    sampler.rows_by_lottery(Stream(0), rows, watch)
    return chance

"""What a table shows, and the closest model to that."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dnorta.core import limits
from dnorta.core.arrays import Floats
from dnorta.core.phrases import listing
from dnorta.core.resolved import ResolvedWorkflow
from dnorta.core.threads import one_blas_thread, quietly
from dnorta.errors import InputError, errors_about
from dnorta.fitting.pipeline import fit_request
from dnorta.fitting.tolerance import enough_for
from dnorta.learning import conditions, correlations, grouping
from dnorta.learning.choices import Choices
from dnorta.learning.selection import selected
from dnorta.learning.series_notes import time_order
from dnorta.learning.variables import Variable, marginal_of, variable_of
from dnorta.model.record import FittedModel
from dnorta.readers import Column
from dnorta.readers.observations import entries_of
from dnorta.workflow.dependence import DEFAULTS
from dnorta.workflow.request import request_from

#: A repair may end a little elsewhere on another machine, so a tolerance leaves this much room.
_ROOM = 1.05
_MOST_NOTES = 40
#: A group of fewer rows has few values to choose from, and correlations that single rows shape.
_SMALL_GROUP = 50


@dataclass(frozen=True)
class ObservedGroup:
    name: str
    share: float
    #: Which of the table's rows it has.
    where: dict[str, Any]
    marginals: dict[str, dict[str, Any]]
    #: The variables that have no value in it.
    absent: set[str]
    dependence: dict[str, Any]


@dataclass(frozen=True)
class Observed:
    """A table's marginals and correlations, as a request would state them."""

    choices: Choices
    variables: list[Variable]
    marginals: dict[str, dict[str, Any]]
    dependence: dict[str, Any]
    groups: list[ObservedGroup]
    #: Each choice that was made for the user, as a sentence.
    notes: list[str]


def observe(data: Any, choices: Choices) -> Observed:
    """Read a frame, an array or a path, and measure it."""
    notes: list[str] = []
    with errors_about(data) if isinstance(data, str | os.PathLike) else nullcontext():
        entries = entries_of(data, choices.na)
        limits.check(len(entries.in_order), limits.VARIABLES, "columns", "Keep fewer.")
        variables = [variable_of(c, choices, notes) for c in selected(entries, choices, notes)]
    if not variables:
        raise InputError(" ".join(["No column is left to learn from.", *_cut_short(notes)]))
    names = [variable.name for variable in variables]
    by = None if choices.by is None else [names.index(entries.named(n).name) for n in choices.by]

    with one_blas_thread, quietly:
        parts = grouping.parts_of_table(variables, by, choices)
        # Where there are groups, the gaps are theirs.
        overall = replace(choices, missing=False) if len(parts) > 1 else choices
        marginals = {v.name: marginal_of(v, v.values, overall) for v in variables}
        values = np.array([variable.values for variable in variables]).T
        keys: dict[str, Any] = {}
        groups = _groups(parts, variables, values, choices) if len(parts) > 1 else []
        notes = _cut_short(
            notes + _on_families([g.marginals for g in groups] or [marginals], choices)
        )
        if groups:
            notes += _on_groups(parts, variables)
        elif choices.series:
            notes += time_order(
                [e.outcome for e in entries.in_order if isinstance(e.outcome, Column)]
            )
            keys = correlations.of_series(names, values, choices.measure, choices.lags, notes)
        else:
            keys = correlations.of_rows(names, values, choices.measure, notes)
    return Observed(
        choices, variables, marginals, {"measure": choices.measure, **keys}, groups, notes
    )


def _groups(
    parts: list[grouping.Part], variables: list[Variable], values: Floats, choices: Choices
) -> list[ObservedGroup]:
    names, groups = [variable.name for variable in variables], []
    for name, part in zip(conditions.names_of(parts, variables), parts, strict=True):
        own = values.T.take(part.rows, axis=1).T  # which keeps each column in one piece
        columns = list(zip(variables, own.T, strict=True))
        groups.append(
            ObservedGroup(
                name,
                share=len(own) / len(values),
                where=conditions.where_of(part, variables),
                marginals={v.name: marginal_of(v, column, choices) for v, column in columns},
                absent={v.name for v, column in columns if np.isnan(column).all()},
                dependence=correlations.of_rows(
                    names, own, choices.measure, [], grouping.MOST_VARIABLES
                ),
            )
        )
    return groups


def _on_families(marginals: list[dict[str, dict[str, Any]]], choices: Choices) -> list[str]:
    empirical = (name for own in marginals for name, m in own.items() if m["family"] == "empirical")
    some = " in some groups" if len(marginals) > 1 else ""
    notes = [
        f"No family fits {name!r}{some}, so it stays empirical."
        for name in dict.fromkeys(empirical)
    ]
    return notes if choices.parametric else []


def _on_groups(parts: list[grouping.Part], variables: list[Variable]) -> list[str]:
    defining = dict.fromkeys(repr(variables[i].name) for part in parts for i in part.conditions)
    notes = [
        f"The rows fall into {len(parts):,} groups by {listing(defining)}, each with a model of "
        "its own. --by chooses others, and --no-groups none."
    ]
    small = sorted(part.rows.size for part in parts if part.rows.size < _SMALL_GROUP)
    if small:
        notes.append(
            f"With under {_SMALL_GROUP} rows in {len(small):,} of the groups, and {small[0]} in "
            "the smallest, the output comes close to the real rows."
        )
    return notes


def _cut_short(notes: list[str]) -> list[str]:
    """If they are too many to read: the first, with those on columns left out before the rest."""
    if len(notes) <= _MOST_NOTES:
        return notes
    left_out = sum(note.startswith("Left out") for note in notes)
    first = sorted(notes, key=lambda note: not note.startswith("Left out"))[: _MOST_NOTES // 2]
    more = len(notes) - len(first)
    return [
        *first,
        f"There are {more:,} more such notes. In all, {left_out:,} columns are left out.",
    ]


def model_of(observed: Observed, client: Any) -> FittedModel:
    groups = [
        {"name": g.name, "share": g.share, "variables": g.marginals, "dependence": g.dependence}
        for g in observed.groups
    ]
    return closest_model(observed.marginals, observed.dependence, groups or None, client)


def closest_model(
    marginals: Any, keys: Mapping[str, Any], groups: Sequence[Any] | None, client: Any
) -> FittedModel:
    """The closest model, with a tolerance that admits it on any machine."""
    request = request_from(marginals, {**keys, "tolerance": math.inf}, groups=groups)
    model = fit_request(request, client)
    return _with_tolerance(model, max(enough_for(_ROOM * model.miss + 1e-6), DEFAULTS["tolerance"]))


def _with_tolerance(model: FittedModel, tolerance: float) -> FittedModel:
    groups = {name: _with_tolerance(group, tolerance) for name, group in model.groups.items()}
    own = ResolvedWorkflow(
        model.resolved.variables, {**model.resolved.dependence, "tolerance": tolerance}
    )
    changes = {name: (group.share, group.resolved) for name, group in groups.items()}
    return replace(model, resolved=own.with_groups(changes), groups=groups)

"""The pairs of a model, at every lag: their names, and which of them matter most."""

from typing import NamedTuple

import numpy as np

from dnorta.core.accuracy import EXACT
from dnorta.core.arrays import Floats, Ints
from dnorta.model.record import FittedModel, count_pairs, part_of


def pair_name(a: str, b: str, lag: int) -> str:
    if not lag:
        return f"{a} and {b}"
    return f"{a} at lag {lag}" if a == b else f"{a} and {b} at lag {lag}"


def all_lags(now: Floats, earlier: Floats | None) -> Floats:
    """The matrices of lag 0 and on, as one array."""
    return now[None] if earlier is None else np.concatenate([now[None], earlier])


def largest(scores: Floats, count: int) -> Ints:
    """The (lag, i, j) of the highest scores, highest first. At lag 0 only i < j counts."""
    found = []
    for lag, matrix in enumerate(scores):
        for i, row in enumerate(matrix):
            start = 0 if lag else i + 1
            best = np.arange(start, row.size)
            if best.size > count:
                best = start + np.sort(np.argpartition(-row[start:], count)[:count])
            found.append(np.column_stack([np.full_like(best, lag), np.full_like(best, i), best]))
    places = np.concatenate(found)
    return places[np.argsort(-scores[tuple(places.T)], kind="stable")[:count]]


#: The most pairs that a summary lists.
SHOWN = 12


class Pair(NamedTuple):
    i: int
    j: int
    lag: int
    name: str
    target: float
    achieved: float
    base: float | None


def telling_pairs(model: FittedModel, count: int = SHOWN) -> list[Pair]:
    """All pairs in order, or if they are many those that `which_pairs` names."""
    variables = model.matrices.telling_variables()
    part = part_of(model, variables)
    target, achieved, base = at_all_lags(part)
    scores = achieved - target if model.miss > EXACT else target.copy()
    places = largest(np.abs(scores, out=scores), count).tolist()
    pairs = [
        Pair(
            int(variables[i]),
            int(variables[j]),
            lag,
            pair_name(part.names[i], part.names[j], lag),
            float(target[lag, i, j]),
            float(achieved[lag, i, j]),
            None if base is None or lag >= len(base) else float(base[lag, i, j]),
        )
        for lag, i, j in places
    ]
    pairs += _along_curves(model, count)
    if count_pairs(model) <= count:
        return sorted(pairs, key=lambda pair: (pair.lag, pair.i, pair.j))
    is_missed = model.miss > EXACT
    pairs.sort(key=lambda p: -abs(p.achieved - p.target if is_missed else p.target))
    return pairs[:count]


def _along_curves(model: FittedModel, count: int) -> list[Pair]:
    lags = model.lags
    if lags is None or not lags.are_curves:
        return []
    scores = np.abs(lags.achieved - lags.target if model.miss > EXACT else lags.target)
    best = np.argsort(-scores.ravel(), kind="stable")[: min(count, lags.count)]  # NaN comes last
    return [
        Pair(
            i,
            i,
            h + 1,
            pair_name(model.names[i], model.names[i], h + 1),
            float(lags.target[h, i]),
            float(lags.achieved[h, i]),
            None if lags.base is None else float(lags.base[h, i]),
        )
        for h, i in np.column_stack(np.unravel_index(best, scores.shape)).tolist()
    ]


def which_pairs(model: FittedModel) -> str:
    """How `telling_pairs` chooses, as the end of a sentence."""
    if model.miss > EXACT:
        return "missed most"
    searched = model.matrices.telling_variables().size
    if searched < len(model.names):
        return f"with the strongest targets, among the {searched} variables that load the most"
    return "with the strongest targets"


def at_all_lags(model: FittedModel) -> tuple[Floats, Floats, Floats | None]:
    """The target, the achieved and the base correlations, from lag 0. Curves are left out."""
    lags = model.lags
    if lags is None or lags.are_curves:
        return (
            model.target[None],
            model.achieved[None],
            None if model.base is None else model.base[None],
        )
    base = None if model.base is None else all_lags(model.base, lags.base)
    return all_lags(model.target, lags.target), all_lags(model.achieved, lags.achieved), base

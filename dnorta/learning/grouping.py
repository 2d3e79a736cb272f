"""Splits a table into groups: by the columns that the user names, or where one model would lose.

Flags that exclude one another are parted first. Then a group is split on the label, flag or gap
whose links with the other columns one model would lose most of, until there are enough groups. Once
there are groups, a number with few values serves as a label too.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnorta.core import limits
from dnorta.core.arrays import Floats, Ints
from dnorta.learning import links
from dnorta.learning.choices import Choices
from dnorta.learning.variables import Variable

#: More groups would each be small, and slow to fit. A parametric one fits many families.
_MOST_GROUPS, _MOST_PARAMETRIC = 40, 8
#: Parting exclusive flags stops here. What is left is told as a loss.
_MOST_PARTED = 200
#: A group has at least so many rows, or this share of a small table.
_LEAST_ROWS, _LEAST_SHARE = 20, 0.1
#: A wider table has few rows for a matrix in each group, so it is grouped only when asked.
MOST_VARIABLES = 100
_FEW_VALUES = 6
#: Links are measured on at most this many of a group's rows.
_MEASURED = 20_000
#: In nats a row: as much as a correlation of 0.1 carries.
_WORTH_KEEPING = 0.005

#: The value of a gap among a variable's conditions, and that of any number that is there.
GAP, THERE = -math.inf, math.inf


@dataclass(frozen=True, eq=False)
class Part:
    """Some of the table's rows."""

    rows: Ints
    #: For each variable that defines it, by position: the values or codes that its rows have.
    conditions: Mapping[int, Sequence[float]]

    def split(self, variable: int, keys: Floats, cuts: Sequence[Sequence[float]]) -> list["Part"]:
        """`keys` has a value for each of the table's rows, and `cuts` those of each new part."""
        own = keys[self.rows]
        return [
            Part(self.rows[np.isin(own, cut)], {**self.conditions, variable: cut}) for cut in cuts
        ]


def parts_of_table(
    variables: Sequence[Variable], by: list[int] | None, choices: Choices
) -> list[Part]:
    """`by` has the positions of the variables that make the groups, if the user named any."""
    whole = Part(np.arange(variables[0].values.size), {})
    if by is not None:
        return _by_columns(whole, variables, by)
    if not 1 < len(variables) <= MOST_VARIABLES:
        return [whole]
    parts = _with_flags_parted([whole], variables)
    is_plain = not any(v.labels or (choices.missing and v.has_gaps) for v in variables)
    if is_plain and len(parts) == 1:
        return parts
    most = _MOST_PARAMETRIC if choices.parametric else _MOST_GROUPS
    parts = _Splitter(variables, choices.missing).split_while_worthwhile(parts, most)
    return sorted(parts, key=lambda part: [(i, min(cut)) for i, cut in part.conditions.items()])


def _keys(variable: Variable) -> Floats:
    return np.where(np.isnan(variable.values), GAP, variable.values)


def _by_columns(whole: Part, variables: Sequence[Variable], by: list[int]) -> list[Part]:
    parts = [whole]
    for i in by:
        keys = _keys(variables[i])
        levels = [np.unique(keys[part.rows]) for part in parts]
        way_out = f"Leave {variables[i].name!r} out of --by, or make bands of it."
        limits.check(sum(map(len, levels)), limits.VARIATIONS, "groups", way_out)
        cuts = (own[:, None].tolist() for own in levels)
        parts = [
            new for part, cut in zip(parts, cuts, strict=True) for new in part.split(i, keys, cut)
        ]
    return parts


class _Offer(NamedTuple):
    """The best split of a part."""

    #: In nats, over all its rows.
    gain: float
    variable: int
    keys: Floats


class _Key(NamedTuple):
    """What a variable can split rows by."""

    values: Floats
    #: The same from 0, with any gap first.
    codes: Ints
    has_gaps: bool
    #: For each code: a rare level's mean matters as much as a common one's.
    weights: Floats

    @classmethod
    def of(cls, values: Floats) -> "_Key":
        levels = np.unique(values)
        codes = np.searchsorted(levels, values)
        counts = np.maximum(np.bincount(codes), _LEAST_ROWS)
        return cls(values, codes, levels[0] == GAP, counts.mean() / counts)


class _Splitter:
    def __init__(self, variables: Sequence[Variable], missing: bool) -> None:
        self._variables, self._missing = variables, missing
        self._least = max(min(_LEAST_ROWS, int(_LEAST_SHARE * variables[0].values.size)), 2)
        self._units = [np.nanstd(variable.values[:_MEASURED]) or 1.0 for variable in variables]

    @functools.cached_property
    def _labels(self) -> dict[int, _Key]:
        """The labels, flags and gaps."""
        keys = {}
        for i, variable in enumerate(self._variables):
            if variable.levels:
                keys[i] = _Key.of(_keys(variable))
            elif self._missing and variable.has_gaps:
                keys[i] = _Key.of(np.where(np.isnan(variable.values), GAP, THERE))
        return keys

    @functools.cached_property
    def _with_numbers(self) -> dict[int, _Key]:
        """Those, and the numbers with few values."""
        few = (i for i, v in enumerate(self._variables) if v.has_at_most(_FEW_VALUES))
        return self._labels | {i: _Key.of(_keys(self._variables[i])) for i in few}

    def split_while_worthwhile(self, parts: list[Part], most: int) -> list[Part]:
        offers = {part: self._offer(part) for part in parts}
        while len(offers) < most:
            part = max(offers, key=lambda part: offers[part].gain)
            gain, variable, keys = offers[part]
            if not gain:
                break
            cuts = self._cuts(keys[part.rows], most - len(offers) + 1)
            del offers[part]
            offers |= {new: self._offer(new) for new in part.split(variable, keys, cuts)}
        return list(offers)

    def _cuts(self, keys: Floats, most: int) -> list[list[float]]:
        """Each level alone, but the rare ones together, and any past the most that there may be."""
        levels, counts = np.unique(keys, return_counts=True)
        by_size = np.argsort(-counts, kind="stable")
        alone = by_size[counts[by_size] >= self._least]
        alone = alone[: most if alone.size == levels.size <= most else most - 1]
        rest = np.delete(levels, alone).tolist()
        return [*levels[alone, None].tolist(), *([rest] if rest else [])]

    def _offer(self, part: Part) -> _Offer:
        rows = part.rows
        if rows.size > _MEASURED:
            rows = np.random.default_rng(0).choice(rows, _MEASURED, replace=False)
        keys = self._with_numbers if part.conditions else self._labels
        keys = {i: key for i, key in keys.items() if self._can_split(key.codes[rows])}
        values = [variable.values[rows] for variable in self._variables] if keys else []
        codes = [
            np.nan_to_num(own, nan=-1).astype(np.int64) if variable.labels else links.fifths(own)
            for variable, own in zip(self._variables, values, strict=False)
        ]
        best = _Offer(0.0, 0, np.empty(0))
        for i, key in keys.items():
            others = (j for j in range(len(values)) if j != i)
            lost = [each for j in others for each in self._lost(key, rows, j, values[j], codes[j])]
            gain = part.rows.size * sum(lost)
            if max(lost) > _WORTH_KEEPING and gain > best.gain:
                best = _Offer(gain, i, key.values)
        return best

    def _can_split(self, codes: Ints) -> bool:
        most = np.bincount(codes).max()
        return bool(self._least <= most <= codes.size - self._least)

    def _lost(self, key: _Key, rows: Ints, j: int, values: Floats, codes: Ints) -> Iterator[float]:
        """Of a key's link with variable j: with its values, its group means and its gaps."""
        split, there = key.codes[rows], codes >= 0
        # Gaps fall by pure chance, so one model keeps none of their links.
        in_copula = not (self._missing and key.has_gaps and not split.all())
        yield links.lost_information(split[there], codes[there], in_copula)
        if not self._variables[j].labels:
            scores = values[there] / self._units[j]
            yield links.lost_means(split[there], scores, key.weights, in_copula)
        if self._missing and not there.all():
            yield links.lost_information(split, there.astype(np.int64), in_copula=False)


def _with_flags_parted(parts: list[Part], variables: Sequence[Variable]) -> list[Part]:
    """Split until no part has two flags set in it that the table never sets together."""
    flags = [
        i for i, variable in enumerate(variables) if variable.levels and len(variable.levels) == 2
    ]
    if len(flags) < 2:
        return parts
    is_set = np.column_stack([variables[i].values == 1 for i in flags]).astype(np.float32)
    totals = is_set.sum(axis=0, dtype=np.float64)
    # Two flags that chance would not once bring together do not exclude one another.
    exclusive = (is_set.T @ is_set == 0) & (np.outer(totals, totals) >= len(is_set) / 2)
    done, waiting = list[Part](), list(parts)
    while waiting and len(done) + len(waiting) < _MOST_PARTED:
        part = waiting.pop()
        counts = is_set[part.rows].sum(axis=0)
        at_odds = (exclusive & np.outer(counts > 0, counts > 0)).any(axis=1)
        if not at_odds.any():
            done.append(part)
            continue
        i = flags[int(np.argmax(counts * at_odds))]
        keys = _keys(variables[i])
        waiting += part.split(i, keys, [[1.0], sorted(set(np.unique(keys[part.rows])) - {1})])
    return done + waiting

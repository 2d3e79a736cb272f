"""What a learned model loses of its table, found by comparing a sample of it with the rows."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dnorta.core.arrays import Array, Floats, Ints
from dnorta.core.threads import one_blas_thread, quietly
from dnorta.learning.conditions import in_words
from dnorta.learning.grouping import GAP, THERE
from dnorta.learning.imitation import Observed
from dnorta.learning.series_losses import losses_of_series
from dnorta.learning.variables import Variable
from dnorta.model.record import FittedModel

#: The rows that are drawn. A mean over a hundredth of them is then good to 0.05 sd.
_ROWS, _MOST_VALUES = 50_000, 10**7
#: Of a wider table, the labels and flags come first, and then the other columns in order.
_MOST_COLUMNS = 60
#: A label with more levels is compared by none of them.
_MOST_LEVELS = 200
#: A group mean is lost if it is off by so many sd, and by so many of its standard errors.
_NOTABLE_MEAN, _SURE = 0.25, 3.0
#: What the table never has is lost if the model would put it in so many of the table's rows. It
#: must be in this share of the output too, for an order between two columns.
_NOTABLE_ROWS, _NOTABLE_SHARE = 3.0, 0.005
_NAMED = 3  # of each kind


class _Pair(NamedTuple):
    """One variable, in the table and in the sample."""

    variable: Variable
    real: Floats
    made: Floats


class _Levels(NamedTuple):
    """A label, a flag or a gap as codes from 0, with -1 where it says nothing."""

    variable: Variable
    keys: list[float]
    real: Ints
    made: Ints


def losses_of(model: FittedModel, observed: Observed) -> list[str]:
    """The worst of each kind, a sentence each."""
    variables, choices = observed.variables, observed.choices
    with quietly:
        in_time = losses_of_series(model, variables, observed.year) if choices.series else []
    return _of_rows(model, variables, choices.missing) + in_time


def _of_rows(model: FittedModel, variables: Sequence[Variable], missing: bool) -> list[str]:
    places = sorted(range(len(variables)), key=lambda i: not variables[i].levels)[:_MOST_COLUMNS]
    sample = model.sampler.rows(0, 0, min(_ROWS, max(_MOST_VALUES // len(variables), 500)))
    pairs = [
        _Pair(variables[i], variables[i].values, _own_codes(model, variables[i], i, sample))
        for i in sorted(places)
    ]
    levels = [found for pair in pairs if (found := _levels_of(pair, missing))]
    numbers = [pair for pair in pairs if not pair.variable.labels]

    losses = []
    with one_blas_thread, quietly:
        for of_a_kind in _means(levels, numbers), _combinations(levels), _orders(numbers):
            worst = sorted(of_a_kind, reverse=True)
            losses += [sentence for _, sentence in worst[:_NAMED]]
            if len(worst) > _NAMED:
                losses[-1] += f" There are {len(worst) - _NAMED:,} more like it."
    return losses


def _own_codes(model: FittedModel, variable: Variable, i: int, sample: Floats) -> Floats:
    """A model of groups may lack a label that no row has, and so have other codes."""
    values, labels = sample[:, i].copy(), model.columns[i].labels
    if labels and variable.labels:
        there = ~np.isnan(values)
        codes = {label: code for code, label in enumerate(variable.labels)}
        values[there] = np.array([codes[label] for label in labels])[values[there].astype(int)]
    return values


def _levels_of(pair: _Pair, missing: bool) -> _Levels | None:
    variable, with_gaps = pair.variable, missing and pair.variable.has_gaps
    if variable.levels and len(variable.levels) <= _MOST_LEVELS:
        count = len(variable.levels)
        real, made = (
            np.nan_to_num(x, nan=count if with_gaps else -1).astype(np.int64) for x in pair[1:]
        )
        return _Levels(variable, [*range(count), *[GAP] * with_gaps], real, made)
    if with_gaps:
        return _Levels(variable, [THERE, GAP], *(np.isnan(x).astype(np.int64) for x in pair[1:]))
    return None


def _means(levels: list[_Levels], numbers: list[_Pair]) -> Iterator[tuple[float, str]]:
    """For each label with each number, the level whose mean is furthest off."""
    for label, number in itertools.product(levels, numbers):
        if label.variable is number.variable:
            continue
        # Of a long table, evenly spread rows tell whether all are worth a look.
        step = number.real.size // (2 * _ROWS) + 1
        found = _worst_mean(label, number, step)
        if found and step > 1:
            found = _worst_mean(label, number, 1)
        if found:
            yield found


def _worst_mean(label: _Levels, number: _Pair, step: int) -> tuple[float, str] | None:
    values = number.real[::step]
    centre, sd = np.nanmean(values), np.nanstd(values)

    def by_level(codes: Ints, values: Floats) -> tuple[Array, Array, Array]:
        """The count, the mean and the variance of the standard scores."""
        bins, scores = np.where(np.isnan(values), 0, codes + 1), (values - centre) / sd
        weights = None, scores, scores**2
        rows, sums, squares = (np.bincount(bins, w, len(label.keys) + 1)[1:] for w in weights)
        return rows, sums / rows, np.maximum(squares / rows - (sums / rows) ** 2, 0)

    real_rows, real, spread = by_level(label.real[::step], values)
    made_rows, made, made_spread = by_level(label.made, number.made)
    error, off = np.sqrt(spread / (real_rows - 1) + made_spread / made_rows), np.abs(made - real)
    off = np.where((real_rows > 2) & (off > _SURE * error), off, 0)
    level = int(off.argmax())
    if off[level] <= _NOTABLE_MEAN:
        return None
    return off[level], (
        f"With {in_words(label.variable, [label.keys[level]])}, the mean of "
        f"{number.variable.name} is {centre + sd * real[level]:.4g} in the table and "
        f"{centre + sd * made[level]:.4g} in the model: {off[level]:.2g} sd off."
    )


def _combinations(levels: list[_Levels]) -> Iterator[tuple[float, str]]:
    """For each two labels, the commonest combination that the table never has."""

    def counts(a: Ints, b: Ints, shape: tuple[int, int]) -> Ints:
        cells = np.bincount(
            (a + 1) * (shape[1] + 1) + b + 1, minlength=(shape[0] + 1) * (shape[1] + 1)
        )
        return cells.reshape(shape[0] + 1, -1)[1:, 1:]

    for a, b in itertools.combinations(levels, 2):
        shape = len(a.keys), len(b.keys)
        real, made = counts(a.real, b.real, shape), counts(a.made, b.made, shape)
        shares = np.where(real == 0, made / max(made.sum(), 1), 0)
        i, j = np.unravel_index(shares.argmax(), shape)
        if shares[i, j] * real.sum() >= _NOTABLE_ROWS:
            yield (
                shares[i, j],
                (
                    f"No row of the table has {in_words(a.variable, [a.keys[i]])} and "
                    f"{in_words(b.variable, [b.keys[j]])}, but {shares[i, j]:.1%} of the "
                    "model's do."
                ),
            )


def _orders(numbers: list[_Pair]) -> Iterator[tuple[float, str]]:
    """One column that is never above another in the table."""
    for low, high in itertools.permutations([n for n in numbers if not n.variable.levels], 2):
        if (low.real[:1000] > high.real[:1000]).any() or (low.real > high.real).any():
            continue
        share = float(np.mean(low.made > high.made))
        compared = np.count_nonzero(low.real <= high.real)
        if share >= _NOTABLE_SHARE and share * compared >= _NOTABLE_ROWS:
            yield (
                share,
                (
                    f"{low.variable.name} is never above {high.variable.name} in the table, but "
                    f"is in {share:.1%} of the model's rows."
                ),
            )

"""What a learned series loses of its record: the spread of yearly totals, and dry spells."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dnorta.core.arrays import Bools, Floats, Ints
from dnorta.learning.variables import Variable
from dnorta.model.record import FittedModel

_ROWS, _MOST_VALUES = 200_000, 10**7
#: A figure is lost if the model's differs by this share, and by so many of the record's errors.
_NOTABLE, _SURE = 0.1, 2.0
#: A record with fewer years or spells says too little.
_LEAST = 8
#: The spells that are compared: the longest, which droughts are made of.
_LONGEST = 0.1
_NAMED = 3  # of each kind


def losses_of_series(
    model: FittedModel, variables: Sequence[Variable], year: int | None
) -> list[str]:
    """`year` is the rows that are added up, if the record has a period or dates."""
    sample = model.sampler.rows(
        0, 0, max(min(_ROWS, _MOST_VALUES // len(variables)), 20 * (year or 0))
    )
    pairs = [(v, made) for v, made in zip(variables, sample.T, strict=True) if not v.labels]
    totals = (found for v, made in pairs if year for found in _totals(v, made, year))
    spells = (found for v, made in pairs for found in _dry_spells(v, made))
    return [text for kind in (totals, spells) for _, text in sorted(kind, reverse=True)[:_NAMED]]


def _totals(variable: Variable, made: Floats, year: int) -> Iterator[tuple[float, str]]:
    def totals(values: Floats) -> Floats:
        """Of the years that have most of their values, as if they had all."""
        years = values[: values.size // year * year].reshape(-1, year)
        return np.asarray(year * np.nanmean(years[np.isnan(years).mean(axis=1) < 0.5], axis=1))

    real, ours = totals(variable.values), totals(made)
    if min(real.size, ours.size) < _LEAST or not real.std():
        return
    change = ours.std() / real.std(ddof=1) - 1
    if abs(change) > max(_NOTABLE, _SURE / math.sqrt(2 * real.size)):
        yield (
            abs(change),
            (
                f"The totals of {variable.name} over {year:,} rows have an sd of "
                f"{real.std(ddof=1):.4g} in the record, and {ours.std():.4g} in the model "
                f"({change:+.0%})."
            ),
        )


def _dry_spells(variable: Variable, made: Floats) -> Iterator[tuple[float, str]]:
    """For a series whose least value is 0."""
    if np.nanmin(variable.values) != 0:
        return
    real, ours = _runs(variable.values == 0), _runs(made == 0)
    if min(real.size, ours.size) < _LEAST:
        return
    for share, which in (1.0, "Its dry spells"), (_LONGEST, "The longest tenth of its dry spells"):
        theirs, own = (runs[-math.ceil(share * runs.size) :] for runs in (real, ours))
        change = own.mean() / theirs.mean() - 1
        error = real.std() / math.sqrt(theirs.size) / theirs.mean()
        if theirs.size >= _LEAST and abs(change) > max(_NOTABLE, _SURE * error):
            yield (
                abs(change),
                (
                    f"{variable.name} is often 0. {which} last {theirs.mean():.3g} rows on average "
                    f"in the record, and {own.mean():.3g} in the model."
                ),
            )
            return


def _runs(is_dry: Bools) -> Ints:
    """The length of each, rising."""
    edges = np.flatnonzero(np.diff(is_dry, prepend=False, append=False))
    return np.sort(edges[1::2] - edges[::2])

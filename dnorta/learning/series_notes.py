"""What a stationary model will not reproduce of a record, in a sentence each."""

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.errors import InputError
from dnorta.readers import Column
from dnorta.readers.dates import times_of

#: A trend or a cycle is named when it holds this share of the variance.
_NOTABLE = 0.1
#: A step this many times the usual one is a hole. Months differ by less.
_HOLE = 1.5
#: The share of steps that may go back.
_CLOCK_CHANGES = 0.001


def time_order(column: Column | None, by_date: bool) -> list[str]:
    """Notes on dates that fall, repeat or leave holes. Seasons `by_date` need them in order."""
    if column is None or np.isnat(times := times_of(column)).any():
        return []
    steps = np.diff(times).astype(np.int64)
    dates = f"The dates in {column.name!r}" if column.name else "The dates"
    # Where clocks go back, an hour comes twice.
    if by_date and np.mean(steps < 0) > _CLOCK_CHANGES:
        raise InputError(f"{dates} do not rise. Sort the rows from the earliest to the latest.")
    if (steps < 0).any():
        return [f"{dates} do not rise, but the rows are taken as they come."]
    uneven = np.count_nonzero((steps == 0) | (steps > _HOLE * np.median(steps)))
    if not uneven:
        return []
    return [f"{dates} repeat or skip in {uneven:,} places, but the rows are taken as even steps."]


def trend_and_cycle(name: str, x: Floats) -> list[str]:
    """Notes on a trend and on a cycle that stand out from the series' own wandering."""
    rows, notes = x.size, []
    time = np.linspace(-1, 1, rows)
    detrended = x - time * (time @ x) / (time @ time)
    if not x.any():
        return []
    share = 1 - (detrended @ detrended) / (x @ x)
    persistence = np.clip(
        detrended[1:] @ detrended[:-1] / (detrended @ detrended + 1e-300), 0, 0.999
    )
    independent_rows = rows * (1 - persistence) / (1 + persistence)
    if share > _NOTABLE / 2 and share * independent_rows > 12 * (1 - share):
        notes.append(
            f"{name!r} has a trend ({share:.0%} of its variance), which the model will "
            "not reproduce."
        )
    power = np.abs(np.fft.rfft(detrended)) ** 2
    if power.size > 12:
        # A peak against its neighbours, since a persistent series is strong at all low frequencies.
        peak = 4 + int(power[4:].argmax())
        width = min(max(peak // 2, 3), 40)
        background = np.median(power[max(peak - width, 1) : peak + width + 1])
        share = power[peak - 1 : peak + 2].sum() / power.sum()
        if share > _NOTABLE / 2 and power[peak] > 25 * background:
            notes.append(
                f"{name!r} has a season or cycle of about {rows / peak:.3g} rows ({share:.0%} of "
                f"its variance), which this model will not reproduce. "
                + _way_to_keep(rows / peak, rows / peak**2)
            )
    return notes


def _way_to_keep(period: float, doubt: float) -> str:
    """The record's length settles a period only to within `doubt`."""
    usual = min((4, 7, 12, 24, 52, 168), key=lambda rows: abs(rows - period))
    if abs(period - 365.25) < max(doubt, 3):
        return "If the rows are days with their dates, --period month keeps it."
    rows = usual if abs(usual - period) < doubt else round(period)
    return f"If it is a season, --period {rows} keeps it."

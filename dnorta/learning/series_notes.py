"""What a stationary model will not reproduce of a record, in a sentence each."""

from collections.abc import Sequence

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.readers import Column

#: A trend or a cycle is named when it holds this share of the variance.
_NOTABLE = 0.1


def time_order(columns: Sequence[Column]) -> list[str]:
    """A note if the dates run backwards or are shuffled, as far as their text shows."""
    for column in columns:
        if column.kind != "date":
            continue
        dates = [str(date) for date in column.values[column.present]]
        year_comes_first = all(date[:4].isdigit() and date[4:5] == "-" for date in dates)
        if year_comes_first and dates != sorted(dates):
            return [
                f"The dates in {column.name!r} do not rise, but the rows are taken as they come."
            ]
    return []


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

"""The seasons of a series: which one a row is in, and which ones the rows before it are in."""

import functools
from dataclasses import dataclass

import numpy as np

from dnorta.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Calendar:
    """Row 0 is the first of season 0. A row's phase is its place within the period."""

    #: The rows of each season.
    lengths: tuple[int, ...]

    @property
    def period(self) -> int:
        return sum(self.lengths)

    @property
    def shares(self) -> Floats:
        return np.asarray(np.divide(self.lengths, self.period))

    @functools.cached_property
    def _by_phase(self) -> Ints:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def seasons_of(self, start: int, count: int) -> Ints:
        return self._by_phase[(start % self.period + np.arange(count)) % self.period]

    def windows(self, lags: int) -> tuple[Ints, Ints]:
        """Each run of seasons that the rows t, t - 1, ..., t - lags can have, and each phase's."""
        phases = np.arange(self.period)
        into_season = phases - np.repeat(np.cumsum(self.lengths) - self.lengths, self.lengths)
        is_new = into_season <= lags  # a later row looks back on its own season only
        earlier = phases[is_new, None] - np.arange(lags + 1)
        return self._by_phase[earlier % self.period], np.cumsum(is_new) - 1

    def usually_before(self, season: int, lag: int) -> int:
        """The season that most of this one's rows have so many rows earlier."""
        first = sum(self.lengths[:season])
        return int(np.bincount(self.seasons_of(first - lag, self.lengths[season])).argmax())

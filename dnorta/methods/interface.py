"""What a method is given, and what it gives back."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from dnorta.core.arrays import Array, Bools, Floats
from dnorta.core.parameters import Parameter, check_declared
from dnorta.core.phrases import check_keys
from dnorta.errors import InputError
from dnorta.marginals.lookup import Marginals
from dnorta.matching.pairs.matcher import FanOut, Matcher
from dnorta.matching.pairs.measures import MEASURES
from dnorta.streams import Stream


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked request. Constant variables are left out: the engine puts them back.

    So there may be only one variable. The arrays are read-only.
    """

    names: Sequence[str]
    marginals: Marginals
    measure: str
    #: Symmetric, with a unit diagonal. Pairs left free are filled in.
    target: Floats
    #: Which entries of the target the user gave, if any were left free. Only those count.
    listed: Bools | None
    #: For a series: shape (p, k, k), where [h - 1, i, j] is corr(Xᵢ(t), Xⱼ(t - h)).
    autocorrelation: Floats | None
    #: For a series: the rows in each independent path, or None for one long path.
    path_length: int | None
    tolerance: float
    #: The method's own options, checked and with their defaults.
    options: Mapping[str, Any]
    #: `map(function, items, label)` runs each call as a task and yields the results in order.
    map: FanOut
    #: The map between the correlation of normals and that of the output, for every pair.
    matcher: Matcher

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest correlation that each pair's marginals allow."""
        return self.matcher.all_bounds()


@dataclass(frozen=True, eq=False)
class Fit:
    """The closest model that a method can build. The engine judges whether it is close enough."""

    #: All that `sample` needs, as arrays of numbers named by identifiers. They are stored.
    arrays: Mapping[str, Array]
    #: The correlation that the samples really have.
    achieved: Floats
    _: KW_ONLY
    base: Floats | None = None
    achieved_autocorrelation: Floats | None = None
    base_autocorrelation: Floats | None = None
    #: How far the true correlations may lie from `achieved`.
    uncertainty: float = 0.0
    #: Whether `achieved` was measured on a sample, and not computed.
    estimated: bool = False
    #: The rows in a block, where the method depends on it.
    block_rows: int | None = None
    #: A sentence on what limits the method, shown when it misses a target that may exist.
    reach: str = ""


class Method(abc.ABC):
    """A way to generate rows. It keeps no state: all that a fit finds goes into its arrays."""

    kind: ClassVar = "method"

    #: As users write it.
    name: str
    summary: str = ""
    #: Of "pearson", "spearman", "kendall" and "base". The others are refused.
    measures: Sequence[str] = ("pearson",)
    options: Sequence[Parameter] = ()
    #: Whether it takes `autocorrelation` and `path_length`.
    series: bool = False

    def _check_declarations(self) -> None:
        check_declared(self.options, f"The options of {self.name}")
        if isinstance(self.measures, str) or not self.measures:
            raise InputError(f'The measures of {self.name} must be a list, such as ["pearson"].')
        check_keys(self.measures, MEASURES, "a measure")

    @abc.abstractmethod
    def fit(self, problem: Problem) -> Fit:
        """Turn the marginals and the target into arrays."""

    @abc.abstractmethod
    def sample(
        self, arrays: Mapping[str, Array], marginals: Marginals, stream: Stream, rows: int
    ) -> Floats:
        """One whole block, of shape (rows, k), with no randomness but the stream's."""

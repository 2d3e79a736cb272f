"""All that a user asks of a model, checked and resolved, before any work is done."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dnorta.core import limits, registry
from dnorta.core.arrays import Floats
from dnorta.core.names import in_known_case, made_up
from dnorta.core.parameters import Parameter, resolve, without_none
from dnorta.core.phrases import check_keys, listing
from dnorta.errors import InputError, errors_about
from dnorta.marginals.marginal import Marginal, as_marginal, describe
from dnorta.matching.pairs.measures import MEASURE
from dnorta.methods.interface import Method
from dnorta.workflow.targets import lags_from, target_from

#: The keys of [dependence], with their defaults.
DEPENDENCE: dict[str, Any] = {
    "method": "norta",
    "measure": "pearson",
    "tolerance": 0.01,
    "correlation": None,
    "pairs": None,
    "unlisted": "zero",
    "autocorrelation": None,
    "path_length": None,
    "options": None,
}
TOLERANCE = Parameter("tolerance", at_least=0, infinite=True)
_UNLISTED = Parameter("unlisted", kind="choice", choices=("zero", "free"))
_PATH_LENGTH = Parameter("path_length", kind="integer", at_least=1, at_most=limits.ROWS)


@dataclass(frozen=True, eq=False)
class Request:
    variables: Mapping[str, Marginal]
    method: Method
    measure: str
    tolerance: float
    #: NaN where a pair is left free, or where a matrix has a gap.
    target: Floats
    free: bool
    #: Whether the pairs that were not listed became 0.
    zeros_unlisted: bool
    autocorrelation: Floats | None
    path_length: int | None
    options: Mapping[str, Any]

    @functools.cached_property
    def workflow(self) -> dict[str, Any]:
        """The request in JSON's terms, with long arrays as hashes: what a store is known by."""
        dependence = {
            "method": self.method.name,
            "measure": self.measure,
            "tolerance": self.tolerance,
            "correlation": self.target,
            "unlisted": "free" if self.free else "zero",
            "autocorrelation": self.autocorrelation,
            "path_length": self.path_length,
            "options": without_none(self.options),
        }
        given = without_none(dependence)
        return dict(describe({"variables": dict(self.variables), "dependence": given}))

    @property
    def plugins(self) -> dict[str, str]:
        return plugins_of(self.variables.values(), self.method)


def plugins_of(marginals: Iterable[Marginal], method: Method | None = None) -> dict[str, str]:
    """The version of each installed plugin that these use."""
    found = registry.current()
    families = {family for marginal in marginals for family in marginal.families}
    offers = [found.offers["family"].get(family) for family in sorted(families)]
    offers += [found.offers["method"].get(method.name)] if method else []
    return {o.package: o.version for o in offers if o and o.version and o.package != "dnorta"}


def variables_from(marginals: Any) -> dict[str, Marginal]:
    """Named marginals, from a mapping, a list (x1, x2, ...) or a single marginal."""
    if not isinstance(marginals, Mapping):
        several = isinstance(marginals, Iterable) and not isinstance(marginals, str)
        items = list(marginals) if several else [marginals]
        marginals = dict(zip(made_up(len(items)), items, strict=True))
    if not marginals:
        raise InputError("There are no variables. Give at least one.")
    limits.check(len(marginals), limits.VARIABLES, "variables", "Model independent groups apart.")
    variables, seen = {}, dict[int, Marginal]()
    for name, given in marginals.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A variable's name must be some text, not {name!r}.")
        with errors_about(name):
            variables[name] = seen[id(given)] = seen.get(id(given)) or as_marginal(given)
    return variables


def request_from(marginals: Any, dependence: Mapping[str, Any]) -> Request:
    """Check the marginals and the keys of [dependence]."""
    keys = DEPENDENCE | without_none(dependence)
    method: Method = registry.current().find("method", keys["method"]).item
    for option in method.options:
        if option.name in dependence and option.name not in DEPENDENCE:
            raise InputError(
                f"{option.name} is an option. Give it as options = {{ {option.name} = ... }}."
            )
    check_keys(dependence, DEPENDENCE, "a key of [dependence]")
    variables = variables_from(marginals)
    names, named = list(variables), isinstance(marginals, Mapping)
    measure = MEASURE.check(keys["measure"])
    if measure not in method.measures:
        raise InputError(
            f"The method {method.name} takes the measure {listing(method.measures, 'or')}, not "
            f'{measure}. Change the measure, or use method = "norta".'
        )
    if not isinstance(options := keys["options"] or {}, Mapping):
        raise InputError(f"options must be a table such as {{ name = value }}, not {options!r}.")
    options = in_known_case(options, [option.name for option in method.options])

    free = _UNLISTED.check(keys["unlisted"]) == "free"
    target = target_from(names, keys["correlation"], keys["pairs"], named)
    if zeros_unlisted := keys["correlation"] is None and not free:
        np.nan_to_num(target, copy=False)
    lags, path_length = _series(names, named, method, keys["autocorrelation"], keys["path_length"])
    return Request(
        variables,
        method,
        measure,
        TOLERANCE.check(keys["tolerance"]),
        target,
        free,
        zeros_unlisted,
        lags,
        path_length,
        resolve(method.options, options, f"an option of {method.name}"),
    )


def _series(
    names: list[str], named: bool, method: Method, autocorrelation: Any, path_length: Any
) -> tuple[Floats | None, int | None]:
    if not method.series:
        if autocorrelation is not None or path_length is not None:
            raise InputError(
                f"The method {method.name} takes no autocorrelation or path_length. "
                'For a time series, set method = "arta".'
            )
        return None, None
    if autocorrelation is None:
        raise InputError(f"The method {method.name} needs autocorrelation, such as [0.7, 0.4].")
    lags = lags_from(names, autocorrelation, named)
    limits.check(len(lags) * len(names), limits.SERIES_STATE, "variables × lags", "Use fewer lags.")
    return lags, None if path_length is None else _PATH_LENGTH.check(path_length)

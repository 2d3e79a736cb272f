"""All that a user asks of a model, checked and resolved, before any work is done."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dnorta.core import limits, registry
from dnorta.core.arrays import Floats, digest_of_bands
from dnorta.core.names import in_known_case
from dnorta.core.parameters import Parameter, resolve, without_none
from dnorta.core.phrases import listing
from dnorta.core.resolved import ResolvedWorkflow
from dnorta.errors import InputError, errors_about
from dnorta.marginals.marginal import LONGEST_LISTED, Marginal, describe
from dnorta.matching.tiled import Dense, LowRank, Tiled, Uniform, loadings_of
from dnorta.methods.interface import Method
from dnorta.workflow.dependence import DEFAULTS, TARGET_KEYS, Dependence
from dnorta.workflow.input_files import Folder
from dnorta.workflow.labels import with_shared_labels
from dnorta.workflow.loadings import loadings_from
from dnorta.workflow.targets import lags_from, target_from, weights_from
from dnorta.workflow.variables import by_name, variables_from
from dnorta.workflow.variations import Theme, Variation, variations_of

_SHARE = Parameter("share", above=0, at_most=1)
#: Shares may add up to 1 this roughly, as thirds that are written 0.333333 do.
_SHARES_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Request:
    """What `fitting` turns into a model."""

    variables: Mapping[str, Marginal]
    implementation: Method
    #: The keys, resolved: the method has its proper name and its options their defaults, and
    #: loadings and weights are arrays. `correlation` and `pairs` have given way to `target`.
    dependence: Dependence
    #: However it was stated, with NaN for a pair that has no number.
    target: Tiled
    #: Whether a target of 0 may stand for a pair that the user did not list.
    zeros_unlisted: bool
    #: If there are any, the rows are theirs, and the rest is only what they vary.
    groups: Sequence["Group"] = ()

    @functools.cached_property
    def resolved(self) -> ResolvedWorkflow:
        """The request in JSON's terms."""
        keys = vars(self.dependence) | {"options": without_none(self.dependence.options)}
        if self.dependence.loadings is None:
            keys["correlation"] = _described(self.target)
        once = {marginal: marginal.describe() for marginal in set(self.variables.values())}
        variables = {name: dict(once[marginal]) for name, marginal in self.variables.items()}
        own = ResolvedWorkflow(variables, describe(without_none(keys)))
        return own.with_groups({g.name: (g.share, g.request.resolved) for g in self.groups})

    @property
    def plugins(self) -> dict[str, str]:
        if self.groups:
            return {p: v for group in self.groups for p, v in group.request.plugins.items()}
        return plugins_of(self.variables.values(), self.implementation)

    @property
    def methods(self) -> list[Method]:
        """That of each group, or else its own."""
        return [group.request.implementation for group in self.groups] or [self.implementation]

    def labels_of(self, name: str) -> tuple[str, ...] | None:
        """Those of the variable's column."""
        requests = [group.request for group in self.groups] or [self]
        labels = requests[0].variables[name].distribution.labels
        return None if labels is None else tuple(labels)


class Group(NamedTuple):
    name: str
    share: float
    request: Request


def _described(target: Tiled) -> Any:
    """As its dense matrix is described, so that a store is known by its target in any form."""
    k = len(target)
    if k * k <= LONGEST_LISTED:
        return target.dense()
    if k <= limits.DENSE_VARIABLES:
        bands = (band for _, band in target.bands())
        return {"shape": [k, k], "sha256": digest_of_bands((k, k), bands)}
    # So wide a target is one number, or else lists no pair that is not 0.
    return target.value if isinstance(target, Uniform) else 0.0


def plugins_of(marginals: Iterable[Marginal], method: Method | None = None) -> dict[str, str]:
    """The version of each installed plugin that these use."""
    known = registry.current().offers
    families = {family for marginal in set(marginals) for family in marginal.families}
    offers = [known["family"].get(family) for family in sorted(families)]
    if method:
        offers.append(known["method"].get(method.name))
    installed = [offer for offer in offers if offer and offer.version]
    return {offer.package: offer.version for offer in installed if offer.package != "dnorta"}


def request_from(
    marginals: Any, keys: Mapping[str, Any], folder: Folder | None = None, groups: Any = None
) -> Request:
    """Check the marginals, the keys of [dependence] and any groups. Paths are in the folder."""
    folder = folder or Folder()
    stated, named = by_name(marginals, folder)
    variables, _ = variables_from(stated, folder)
    request = _of_one_group(variables, named, keys, folder)
    if groups is None:
        return request
    variations = variations_of(Theme(stated, variables, keys), groups, "group", _SHARE, folder)
    return replace(request, groups=_groups(variables, variations, named, folder))


def _groups(
    stated: Mapping[str, Marginal], variations: list[Variation], named: bool, folder: Folder
) -> list[Group]:
    total = sum(variation.size for variation in variations)
    if abs(total - 1) > _SHARES_ROUNDING:
        raise InputError(f"The groups' shares add up to {total:.7g}. They must add up to 1.")
    shared = {}
    for name, marginal in stated.items():
        with errors_about(name):
            shared[name] = with_shared_labels(
                marginal, {v.name: v.variables[name] for v in variations}
            )

    groups = []
    for name, share, _, keys in variations:
        with errors_about(f"Group {name}"):
            request = _of_one_group({v: shared[v][name] for v in stated}, named, keys, folder)
            if request.implementation.series:
                raise InputError(
                    f"a row's group is drawn by chance, but {request.implementation.name} makes a "
                    "series. Remove the groups, or use a method of independent rows."
                )
        groups.append(Group(name, share / total, request))
    return groups


def _of_one_group(
    variables: Mapping[str, Marginal], named: bool, keys: Mapping[str, Any], folder: Folder
) -> Request:
    method = _method(keys)
    stated = Dependence.from_keys(keys, folder)
    if stated.measure not in method.measures:
        raise InputError(
            f"The method {method.name} takes the measure {listing(method.measures, 'or')}, not "
            f'{stated.measure}. Change the measure, or use method = "norta".'
        )
    names = list(variables)
    zeros_unlisted = stated.correlation is None and stated.loadings is None
    zeros_unlisted &= stated.unlisted == "zero"
    target = _target(names, named, stated, unlisted=0.0 if zeros_unlisted else np.nan)
    weights = _weights(names, named, method, stated)
    if weights is not None and not weights.all():
        target = Dense(np.where(weights > 0, target.dense(), np.nan))
    if not method.wide or loadings_of(target) is None:
        limits.check_dense(len(names))
    dependence = replace(
        stated,
        method=method.name,
        correlation=None,
        pairs=None,
        loadings=target.loadings if isinstance(target, LowRank) else None,
        weights=weights,
        autocorrelation=_lags(names, named, method, stated),
        options=_options(method, stated.options or {}),
    )
    return Request(variables, method, dependence, target, zeros_unlisted)


def _target(names: list[str], named: bool, stated: Dependence, unlisted: float) -> Tiled:
    forms = [key for key in TARGET_KEYS if getattr(stated, key) is not None]
    if len(forms) > 1:
        raise InputError(f"Both {forms[0]} and {forms[1]} are given. Keep one of them.")
    if stated.loadings is not None:
        return LowRank(loadings_from(names, stated.loadings, named))
    return target_from(names, stated.correlation, stated.pairs, named, unlisted)


def _weights(names: list[str], named: bool, method: Method, stated: Dependence) -> Floats | None:
    if stated.weights is None:
        return None
    if not method.weighted:
        raise InputError(
            f'The method {method.name} takes no weights. Remove them, or use method = "norta".'
        )
    if stated.loadings is not None:
        raise InputError("weights go with correlation or pairs, not with loadings. Remove one.")
    return weights_from(names, stated.weights, named)


def _method(keys: Mapping[str, Any]) -> Method:
    name = without_none(keys).get("method", DEFAULTS["method"])
    method: Method = registry.current().find("method", name).item
    for option in method.options:
        if option.name in keys and option.name not in DEFAULTS:
            raise InputError(
                f"{option.name} is an option. Give it as options = {{ {option.name} = ... }}."
            )
    return method


def _options(method: Method, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"options must be a table such as {{ name = value }}, not {given!r}.")
    given = in_known_case(given, [option.name for option in method.options])
    return resolve(method.options, given, f"an option of {method.name}")


def _lags(names: list[str], named: bool, method: Method, stated: Dependence) -> Floats | None:
    if not method.series:
        if stated.autocorrelation is not None or stated.path_length is not None:
            raise InputError(
                f"The method {method.name} takes no autocorrelation or path_length. "
                'For a time series, set method = "arta".'
            )
        return None
    if stated.autocorrelation is None:
        raise InputError(f"The method {method.name} needs autocorrelation, such as [0.7, 0.4].")
    lags = lags_from(names, stated.autocorrelation, named)
    limits.check(len(lags) * len(names), limits.SERIES_STATE, "variables × lags", "Use fewer lags.")
    return lags

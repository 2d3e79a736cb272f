"""Whether a store is this run's own, and if not, what differs."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dnorta.core import registry
from dnorta.core.parameters import Parameter, without_none
from dnorta.core.phrases import listing
from dnorta.errors import InputError
from dnorta.marginals.marginal import describe
from dnorta.workflow.request import DEPENDENCE


def check_same(store: object, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Refuse a store of another workflow, row count or seed."""
    differences = list(_differences("", stored, wanted))
    if not differences and list(stored["variables"]) != list(wanted["variables"]):
        differences.append("the order of the variables differs")
    if differences:
        raise InputError(
            f"{store} was made by another run: {listing(differences, most=4)}.\n"
            "Choose another output with -o, or replace it with --overwrite."
        )


def _differences(key: str, stored: Any, wanted: Any) -> Iterator[str]:
    if stored == wanted:
        return
    if any(isinstance(side, Mapping) and "sha256" in side for side in (stored, wanted)):
        yield f"{key} has other contents"
    elif isinstance(stored, Mapping) and isinstance(wanted, Mapping):
        for name in {**stored, **wanted}:
            inner = f"{key}.{name}" if key else name
            yield from _differences(inner, stored.get(name), wanted.get(name))
    elif stored is None or wanted is None:
        yield f"{key} is {'not' if stored is None else 'only'} in the store"
    else:
        yield f"{key} is {reprlib.repr(stored)} there and {reprlib.repr(wanted)} here"


def with_defaults(workflow: Mapping[str, Any]) -> dict[str, Any]:
    """A resolved workflow, with today's default for each key that did not exist when it was made.

    A new key, option or parameter has a default that does what was done without it. So a store
    that lacks it is the store of a request that leaves it out.
    """
    stated = workflow["dependence"]
    dependence = without_none(DEPENDENCE) | dict(stated)
    if offer := registry.current().offers["method"].get(stated["method"]):
        dependence["options"] = _defaults(offer.item.options) | stated["options"]
    families = registry.current().offers["family"]

    def completed(marginal: Any) -> Any:
        if isinstance(marginal, list):
            return [completed(item) for item in marginal]
        if not isinstance(marginal, Mapping) or marginal.get("family") not in families:
            return marginal
        family = families[marginal["family"]].item
        form = family.form_for({p.name for p in family.parameters} & set(marginal))
        return _defaults(form[1] if form else []) | {k: completed(v) for k, v in marginal.items()}

    variables = {name: completed(marginal) for name, marginal in workflow["variables"].items()}
    return {**workflow, "variables": variables, "dependence": dependence}


def _defaults(declared: Iterable[Parameter]) -> dict[str, Any]:
    return {p.name: describe(p.check(p.default)) for p in declared if p.default is not None}

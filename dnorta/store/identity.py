"""Whether a store is this run's own, and if not, what differs."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

from dnorta.core.phrases import listing
from dnorta.errors import InputError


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

"""Whether a store is this run's own, and if not, what differs."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

from dnorta.errors import InputError, listing
from dnorta.store.layout import Header


def check_same(store: object, header: Header, workflow: Any, rows: int, seed: int | None) -> None:
    """Refuse a store of another workflow, row count or seed. With no seed, any seed will do."""
    stored = {**header["workflow"], "rows": header["rows"], "seed": int(header["seed"])}
    wanted = {**workflow, "rows": rows, "seed": stored["seed"] if seed is None else seed}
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

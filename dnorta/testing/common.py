"""What both checks need."""

import contextlib
from collections.abc import Iterator
from typing import Any

import dask

from dnorta.core import registry
from dnorta.errors import DnortaError


def require(condition: object, fault: str) -> None:
    if not condition:
        raise AssertionError(fault)


def look_up(kind: registry.Kind, given: Any) -> Any:
    """A family or method, given as itself or by its installed name."""
    return registry.current().find(kind, given).item if isinstance(given, str) else given


@contextlib.contextmanager
def offered(item: Any, case: str = "") -> Iterator[None]:
    """Make it known by its name for a while, and run its tasks in this thread."""
    with registry.using(registry.current().offering(item)), dask.config.set(scheduler="sync"):
        try:
            yield
        except (DnortaError, AssertionError) as error:
            raise AssertionError(f"{item.name}{case}: {error}") from error

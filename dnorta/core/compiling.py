"""How inner loops are compiled: on first use, without the GIL, and once per installation."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

# No fastmath, not even fused multiply-adds. With them, the last bits of a loop's result depend on
# where its arrays lie in memory.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function with numba, which caches beside the source or else in the user's cache."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    except RuntimeError:  # neither place is writable
        compiled = numba.njit(**_OPTIONS)(function)  # type: ignore[call-overload]
    return cast("Callable[P, R]", compiled)

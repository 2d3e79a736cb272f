"""How inner loops are compiled: on first use, without the GIL, and once per installation."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

# Fusing a multiply with an add is the only liberty: sums keep their order, and so their bits.
_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function with numba, which caches beside the source or else in the user's cache."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    except RuntimeError:  # neither place is writable
        compiled = numba.njit(**_OPTIONS)(function)  # type: ignore[call-overload]
    return cast("Callable[P, R]", compiled)

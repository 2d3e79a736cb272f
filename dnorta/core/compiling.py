"""How inner loops are compiled: on first use, without the GIL, and once per installation."""

import pickle
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

# No fastmath: a compiler that may fuse multiply-adds makes a loop's last bits depend on where its
# arrays lie in memory. `vectors.fma` asks for one outright, and so always rounds alike.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def inner_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """For a kernel's short steps, which make no array: a call then counts no references."""
    return kernel(function, _nrt=False)


def kernel(function: Callable[P, R], **options: bool) -> Callable[P, R]:
    """Compile a function with numba, which caches beside the source or else in the user's cache."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS, **options)(function)  # type: ignore[call-overload]
        _forgive_damage(getattr(compiled, "_cache", None))
    except RuntimeError:  # neither place is writable
        compiled = numba.njit(**_OPTIONS, **options)(function)  # type: ignore[call-overload]
    return cast("Callable[P, R]", compiled)


def _forgive_damage(cache: Any) -> None:
    """A full disk or a killed process can leave a cache's file cut short. Then compile again."""
    load = getattr(cache, "load_overload", None)
    if load is None:
        return

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except (EOFError, pickle.UnpicklingError):
            cache.flush()
            return None

    cache.load_overload = load_or_forget

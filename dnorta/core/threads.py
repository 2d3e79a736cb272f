"""Settings of the whole process, held for as long as any thread needs them."""

import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class _Shared:
    """A context that the first thread to arrive enters, and the last one to go leaves."""

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._stack = ExitStack()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._context())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def _ignoring_numerical_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.filterwarnings("ignore", module=r"scipy\.")
        yield


#: BLAS rounds differently on different numbers of threads, so all arithmetic runs inside this.
one_blas_thread = _Shared(lambda: _thread_pools().limit(limits=1, user_api="blas"))

#: Families overflow and complain far out in their tails, where we check the values ourselves.
quietly = _Shared(_ignoring_numerical_warnings)

"""Long steps say how far they are; whoever runs them decides how that is shown."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeAlias

Advance: TypeAlias = Callable[[], None]
Display: TypeAlias = Callable[[str, int], AbstractContextManager[Advance]]


@contextmanager
def _silent(label: str, total: int) -> Iterator[Advance]:
    yield lambda: None


_display: ContextVar[Display] = ContextVar("display", default=_silent)


def track(label: str, total: int) -> AbstractContextManager[Advance]:
    """Follow a step of `total` parts. Call the function that it gives after each part."""
    return _display.get()(label, total)


@contextmanager
def shown_by(display: Display) -> Iterator[None]:
    """Hand every step inside the context to `display`."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def hidden() -> AbstractContextManager[None]:
    """Show none of the steps inside the context: they are parts of a step that is shown."""
    return shown_by(_silent)

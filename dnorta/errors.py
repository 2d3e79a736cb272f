"""The errors and warnings that dnorta raises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class DnortaError(Exception):
    """The base of every error that dnorta raises on purpose."""


class InputError(DnortaError, ValueError):
    """A workflow, table, parameter or output that cannot be used as given."""


class InfeasibleError(DnortaError, ValueError):
    """A target that the closest model misses by more than the tolerance."""


class RunError(DnortaError):
    """Work that could not be finished: a lost cluster, a full disk, a damaged store."""


class DnortaWarning(UserWarning):
    """The base of every warning that dnorta gives."""


class MissWarning(DnortaWarning):
    """The model misses its target, by no more than the tolerance."""


class AccuracyWarning(DnortaWarning):
    """A marginal or a correlation is known less precisely than dnorta promises."""


class PluginWarning(DnortaWarning):
    """A plugin, or a part of one, was left out."""


def warn(message: str, category: type[DnortaWarning] = DnortaWarning) -> None:
    """Give a warning at the line of the user's own code that led to it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "dnorta":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def errors_about(subject: object) -> Iterator[None]:
    """Say which variable or file an input error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error.__cause__

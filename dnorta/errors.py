"""The errors and warnings that dnorta raises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_subject = ContextVar("subject", default="")


class DnortaError(Exception):
    """The base of every error that dnorta raises on purpose.

    Examples
    --------
    >>> import dnorta
    >>> issubclass(dnorta.InputError, dnorta.DnortaError)
    True
    """


class InputError(DnortaError, ValueError):
    """A workflow, table, parameter or output that cannot be used as given.

    Examples
    --------
    >>> import dnorta
    >>> dnorta.marginal("bernoulli", p=2)
    Traceback (most recent call last):
    dnorta.errors.InputError: p must be a number at least 0 and at most 1, not 2.
    """


class InfeasibleError(DnortaError, ValueError):
    """A target that the closest model misses by more than the tolerance.

    Examples
    --------
    >>> import dnorta
    >>> dnorta.fit([dnorta.marginal("exponential", mean=1)] * 2, -0.9)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    dnorta.errors.InfeasibleError: x1 and x2 cannot have a Pearson correlation of -0.90.
    These marginals allow -0.64 to 1.00. Change the target, or set tolerance = ...
    """


class RunError(DnortaError):
    """Work that could not be finished: a lost cluster, a full disk, a damaged store.

    Examples
    --------
    >>> import dnorta
    >>> dnorta.fit([dnorta.marginal("normal")]).to_zarr("x.zarr", 10**15)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    dnorta.errors.RunError: x.zarr needs at least 7.11 PiB, and its disk has ...
    """


class DnortaWarning(UserWarning):
    """The base of every warning that dnorta gives.

    Examples
    --------
    >>> import warnings, dnorta
    >>> warnings.simplefilter("ignore", dnorta.DnortaWarning)
    """


class MissWarning(DnortaWarning):
    """The model misses its target, by no more than the tolerance.

    Examples
    --------
    >>> import warnings, dnorta
    >>> warnings.simplefilter("ignore", dnorta.MissWarning)
    """


class AccuracyWarning(DnortaWarning):
    """A marginal or a correlation is known less precisely than dnorta promises.

    Examples
    --------
    >>> import warnings, dnorta
    >>> warnings.simplefilter("error", dnorta.AccuracyWarning)
    """


class PluginWarning(DnortaWarning):
    """A plugin, or a part of one, was left out.

    Examples
    --------
    >>> import warnings, dnorta
    >>> warnings.simplefilter("error", dnorta.PluginWarning)
    """


def warn(message: str, category: type[DnortaWarning] = DnortaWarning) -> None:
    """Give a warning at the line of the user's own code that led to it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "dnorta":
        frame, level = frame.f_back, level + 1
    warnings.warn(_subject.get() + message, category, stacklevel=level)


@contextmanager
def errors_about(subject: object) -> Iterator[None]:
    """Say which variable or file an input error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error.__cause__


@contextmanager
def messages_about(subject: object) -> Iterator[None]:
    """Say which group every error and warning is about."""
    token = _subject.set(f"{subject}: ")
    try:
        yield
    except DnortaError as error:
        raise type(error)(f"{subject}: {error}") from error.__cause__
    finally:
        _subject.reset(token)

"""Paths as users give them: text, a path object or a URL."""

import os
import re
import reprlib
from typing import TypeAlias

from dnorta.errors import InputError

#: The path of a file or a store. That of a store may be a URL.
PathLike: TypeAlias = str | os.PathLike[str]

_URL = re.compile(r"(?:\w+::)*[a-zA-Z][\w+.-]+://")


def as_text(path: object) -> str:
    """A path as text, or an error for anything else."""
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{reprlib.repr(path)} is not a path. Give the name of a file or a store.")
    return text


def is_url(path: object) -> bool:
    return isinstance(path, str) and bool(_URL.match(path))

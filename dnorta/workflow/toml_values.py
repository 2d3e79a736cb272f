"""Values as TOML writes them, each on one line."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np


def to_toml(value: Any) -> str:
    """
    >>> to_toml({"family": "discrete", "values": ['a "b"', 2.0, 0.5], "odd key": True})
    '{ family = "discrete", values = ["a \\\\"b\\\\"", 2, 0.5], "odd key" = true }'
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping) and not value:
        return "{}"
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key_to_toml(k)} = {to_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(to_toml, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def key_to_toml(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else to_toml(key)

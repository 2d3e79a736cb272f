"""Reads a workflow file."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dnorta.core.limits import checked_rows
from dnorta.core.names import in_known_case
from dnorta.core.paths import is_url
from dnorta.core.phrases import check_keys
from dnorta.errors import InputError, errors_about
from dnorta.readers.text import read_text
from dnorta.streams.seeds import given_seed
from dnorta.workflow.dependence import DEFAULTS
from dnorta.workflow.input_files import Folder
from dnorta.workflow.request import Request, request_from

_KEYS = ["rows", "seed", "output", "variables", "dependence"]
_TABLES = (".csv", ".tsv", ".xlsx", ".parquet", ".npy")
# In double quotes TOML reads the \t of "data\table.csv" as a tab, and refuses the \d of "C:\data".
_PATH = re.compile(
    r'(?i)(\b(?:output|variables|data|loadings|weights|(?:auto)?correlation)\s*=\s*)"((?:[^"\n\\]|\\[^"\n])*\.\w{2,7})"'
)
_YAML_LINE = re.compile(r"---$|%YAML|[\w-]+:(\s|$)")
_LONE_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")


@dataclass(frozen=True)
class Workflow:
    """A workflow file: its request, and what it says of the output."""

    request: Request
    rows: int | None
    seed: int | None
    output: str
    #: The files that it reads.
    inputs: set[Path]


def read_workflow(path: "str | os.PathLike[str]") -> Workflow:
    path = Path(path)
    if path.suffix.lower() in _TABLES:
        raise InputError(f"{path} is a table, not a workflow. `dnorta learn {path}` writes one.")
    text = read_text(path)
    with errors_about(path):
        keys = in_known_case(_parse(text), _KEYS)
        for key in keys:
            if key in DEFAULTS:
                raise InputError(f"{key} belongs under [dependence]. Move it there.")
        check_keys(keys, _KEYS, "a key of a workflow")
        dependence = _dependence(keys.get("dependence", {}))
        if not isinstance(keys.get("variables"), Mapping | str):
            raise InputError(
                'it needs a [variables] table with lines such as x = { family = "normal" }, '
                'or variables = "variables.csv".'
            )
        rows = None if "rows" not in keys else checked_rows(keys["rows"])
        seed = given_seed(keys.get("seed"))
        output = _output(keys.get("output", f"{path.stem}.zarr"))
    folder = Folder(path.parent)
    request = request_from(keys["variables"], dependence, folder)
    return Workflow(request, rows, seed, output, folder.found)


def _parse(text: str) -> dict[str, Any]:
    text = _PATH.sub(_with_backslashes_doubled, text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if "\xa0" in text:  # as pasted from a web page or a document
            return _parse(text.replace("\xa0", " "))
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        _refuse_other_languages(text, line)
        advice = "Text needs straight quotes, and a decimal needs a point with a digit before it."
        shown = f"\n    {line[:200]}" if line else ""
        raise InputError(f"it is not valid TOML. {error}:{shown}\n{advice}") from None
    except RecursionError:
        raise InputError("its brackets are nested too deeply. Flatten them.") from None


def _with_backslashes_doubled(found: re.Match[str]) -> str:
    key, path = found.groups()
    escaped = _LONE_BACKSLASH.sub(r"\\\\", path)
    return f'{key}"{escaped}"'


def _refuse_other_languages(text: str, first_bad_line: str) -> None:
    if text.lstrip().startswith("{"):
        language = "JSON"
    elif _YAML_LINE.match(first_bad_line):
        language = "YAML"
    else:
        return
    raise InputError(
        f"it is written as {language}, but a workflow must be TOML. Write lines such as "
        'rows = 1000, and under [variables] such as x = { family = "normal" }.'
    )


def _dependence(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError("dependence must be a table. Begin it with the line [dependence].")
    keys = in_known_case(given, list(DEFAULTS))
    for key in keys:
        if key in _KEYS:
            raise InputError(f"{key} must come before the first [table]. Move it to the top.")
    return keys


def _output(given: Any) -> str:
    if not isinstance(given, str):
        raise InputError(f'output must be a path in quotes, such as "out.zarr", not {given!r}.')
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]", given):
        raise InputError(f"output is the Windows path {given}. Give another with -o.")
    return given if is_url(given) else given.replace("\\", "/")

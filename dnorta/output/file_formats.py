"""The file formats that rows are exported in. To add one, write its opener and list it below."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any, NamedTuple

from dnorta.core.phrases import listing
from dnorta.errors import warn
from dnorta.store.header import Header

#: For each variable, what a store knows of it: `name`, `labels`, `integer` and `boolean`.
Variables = Sequence[Mapping[str, Any]]

#: A spreadsheet runs text that begins with one of these.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class FileFormat(NamedTuple):
    #: Given the file, Arrow's schema, the variables and the store's header, it returns a writer
    #: with `write_table`, to be used as a context manager.
    open: Callable[[IO[bytes], Any, Variables, Header], Any]
    #: Whether labels are written as text, and not as codes with a dictionary.
    plain_labels: bool = False
    #: The variables as they are to be written.
    prepare: Callable[[Variables], Variables] = list


def _open_parquet(file: IO[bytes], schema: Any, variables: Variables, header: Header) -> Any:
    import pyarrow.parquet

    provenance = {"dnorta": json.dumps(header.as_json())}
    return pyarrow.parquet.ParquetWriter(file, schema.with_metadata(provenance))


def _open_csv(file: IO[bytes], schema: Any, variables: Variables, header: Header) -> Any:
    import pyarrow.csv

    if not json.dumps(variables, ensure_ascii=False).isascii():
        file.write("\ufeff".encode())  # without it, Excel assumes a code page
    return pyarrow.csv.CSVWriter(file, schema)


def _defused(variables: Variables) -> Variables:
    """Put an apostrophe before any name or label that a spreadsheet would run as a formula."""
    changed = []

    def safe(text: str) -> str:
        if not (text.startswith(_FORMULA) or text.lstrip().startswith(_FORMULA)):
            return text
        changed.append(repr(text))
        return f"'{text}"

    defused = [
        {**v, "name": safe(v["name"]), "labels": v["labels"] and list(map(safe, v["labels"]))}
        for v in variables
    ]
    if changed:
        texts = listing(dict.fromkeys(changed), most=4)
        warn(
            f"In the CSV file an apostrophe precedes {texts}, which a "
            "spreadsheet would take for a formula. Parquet keeps all text as it is."
        )
    return defused


#: By the suffix of the file's name.
FORMATS = {
    ".parquet": FileFormat(_open_parquet),
    ".csv": FileFormat(_open_csv, plain_labels=True, prepare=_defused),
}

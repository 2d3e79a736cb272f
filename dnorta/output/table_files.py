"""A store as a Parquet or CSV file, a chunk at a time, with integers and labels restored."""

import contextlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from dnorta.core import progress
from dnorta.core.arrays import Floats
from dnorta.core.paths import as_text
from dnorta.core.phrases import listing
from dnorta.errors import InputError, warn
from dnorta.store.layout import Store
from dnorta.store.location import Location

SUFFIXES = (".parquet", ".csv")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def is_table_file(path: "str | os.PathLike[str]") -> bool:
    return as_text(path).lower().endswith(SUFFIXES)


def check_destination(file: "str | os.PathLike[str]", overwrite: bool) -> Location:
    """Refuse a file that cannot be written, or must not be."""
    location = Location(file)
    if not is_table_file(file):
        raise InputError(f"{location} must end in {listing(SUFFIXES, 'or')}.")
    with location.errors("write"):
        if location.folder and location.folder.is_dir():
            raise InputError(f"{location} is a folder. Choose another name.")
        exists = (
            location.folder.exists()
            if location.folder
            else _filesystem(location)[0].exists(location.address)
        )
    if exists and not overwrite:
        raise InputError(f"{location} exists. Choose another name, or replace it with --overwrite.")
    return location


def export(
    store: "str | os.PathLike[str]", file: "str | os.PathLike[str]", *, overwrite: bool = False
) -> None:
    """Write a finished store as a .parquet or .csv file, which appears whole or not at all."""
    import pyarrow.csv
    import pyarrow.parquet

    source = Store(store)
    header, chunks = source.require()
    destination = check_destination(file, overwrite)
    if not header["complete"] or chunks.missing().any():
        raise InputError(f"{source} is not finished. Finish it with `dnorta run {source}`.")
    variables = source.read_model(prefixes=())[0]["variables"]
    as_csv = destination.name.lower().endswith(".csv")
    variables = _defused(variables) if as_csv else variables
    schema = _table(np.empty((0, len(variables))), variables, as_csv).schema

    with destination.errors("write"), _whole(destination) as sink:
        if as_csv:
            if not json.dumps(variables, ensure_ascii=False).isascii():
                sink.write("\ufeff".encode())  # without it, Excel assumes a code page
            writer = pyarrow.csv.CSVWriter(sink, schema)
        else:
            schema = schema.with_metadata({"dnorta": json.dumps(header)})
            writer = pyarrow.parquet.ParquetWriter(sink, schema)
        with writer, progress.track("Exporting", chunks.count) as advance:
            for index in range(chunks.count):
                writer.write_table(_table(chunks.read(index), variables, as_csv))
                advance()


def _table(values: Floats, variables: Sequence[Mapping[str, Any]], plain_labels: bool) -> Any:
    import pyarrow as pa

    columns = []
    for column, variable in zip(values.T, variables, strict=True):
        if variable["labels"]:
            codes, labels = pa.array(column.astype(np.int32)), pa.array(variable["labels"])
            coded = pa.DictionaryArray.from_arrays(codes, labels, ordered=True)
            columns.append(labels.take(codes) if plain_labels else coded)
        elif variable.get("boolean"):
            columns.append(pa.array(column.astype(bool)))
        else:
            columns.append(pa.array(column.astype(np.int64 if variable["integer"] else np.float64)))
    return pa.table(columns, names=[variable["name"] for variable in variables])


def _defused(variables: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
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


def _filesystem(location: Location) -> Any:
    import fsspec

    location.open()  # names a missing extra
    return fsspec.core.url_to_fs(location.address, use_listings_cache=False)


@contextlib.contextmanager
def _whole(location: Location) -> Iterator[IO[bytes]]:
    """A file that takes its name only once it is written."""
    if location.folder is None:
        filesystem, path = _filesystem(location)
        with filesystem.transaction, filesystem.open(path, "wb") as sink:
            yield sink
        return
    location.folder.parent.mkdir(parents=True, exist_ok=True)
    partial = Path(f"{location.folder}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as sink:
            yield sink
        partial.replace(location.folder)
    finally:
        partial.unlink(missing_ok=True)

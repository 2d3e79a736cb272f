"""A store as a Parquet or CSV file, a chunk at a time, with integers and labels restored."""

import contextlib
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from dnorta.core import limits, progress
from dnorta.core.arrays import Floats
from dnorta.core.paths import PathLike, as_text
from dnorta.core.phrases import listing
from dnorta.errors import InputError
from dnorta.model.columns import OutputColumn
from dnorta.output.file_formats import FORMATS, Columns
from dnorta.store.layout import Store
from dnorta.store.location import Location
from dnorta.store.model_arrays import columns_from


def is_table_file(path: PathLike) -> bool:
    return as_text(path).lower().endswith(tuple(FORMATS))


def check_destination(file: PathLike, overwrite: bool) -> Location:
    """Refuse a file that cannot be written, or must not be."""
    location = Location(file)
    if not is_table_file(file):
        raise InputError(f"{location} must end in {listing(FORMATS, 'or')}.")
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


def check_width(variables: int) -> None:
    limits.check(variables, limits.FILE_COLUMNS, "columns in one file", "Write a .zarr store.")


def write_table_file(store: PathLike, file: PathLike, overwrite: bool) -> None:
    """Write a finished store as a file, which appears whole or not at all."""
    source = Store(store)
    header, chunks = source.require()
    destination = check_destination(file, overwrite)
    check_width(len(header.workflow.variables))
    if not header.complete or chunks.missing().any():
        raise InputError(f"{source} is not finished. Finish it with `dnorta run {source}`.")
    kind = next(FORMATS[suffix] for suffix in FORMATS if as_text(file).lower().endswith(suffix))
    columns = kind.prepare(columns_from(source.read_model(prefixes=()).facts))
    schema = _table(np.empty((0, len(columns))), columns, kind.plain_labels).schema

    with (
        destination.errors("write"),
        _whole(destination) as sink,
        kind.open(sink, schema, columns, header) as writer,
        progress.track("Exporting", chunks.count) as advance,
    ):
        for index in range(chunks.count):
            writer.write_table(_table(chunks.read(index), columns, kind.plain_labels))
            advance()


def _table(values: Floats, columns: Columns, plain_labels: bool) -> Any:
    import pyarrow as pa

    def typed(column: OutputColumn, values: Floats) -> Any:
        gaps = np.isnan(values) if column.missing else None
        values = values if gaps is None else np.where(gaps, 0, values)
        if not column.labels:
            kind = bool if column.boolean else np.int64 if column.integer else np.float64
            return pa.array(values.astype(kind), mask=gaps)
        codes, labels = pa.array(values.astype(np.int32), mask=gaps), pa.array(column.labels)
        if plain_labels:
            return labels.take(codes)
        return pa.DictionaryArray.from_arrays(codes, labels, ordered=column.ordered)

    arrays = [typed(column, own) for column, own in zip(columns, values.T, strict=True)]
    return pa.table(arrays, names=[column.name for column in columns])


def _filesystem(location: Location) -> Any:
    import fsspec

    location.open()  # names a missing extra
    # A file system of its own, since threads that share one also share its transaction.
    filesystem, path = fsspec.core.url_to_fs(
        location.address, skip_instance_cache=True, **location.options
    )
    location.limit_retries(filesystem)
    return filesystem, path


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

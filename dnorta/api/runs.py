"""Runs a workflow file, or makes a store's data again."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from dnorta.core.paths import as_text, is_url
from dnorta.errors import InputError
from dnorta.fitting.pipeline import fit_request
from dnorta.model.record import ROWS, Model
from dnorta.output.replay import check_replay
from dnorta.output.table_files import check_destination, export, is_table_file
from dnorta.output.zarr_store import Run, write
from dnorta.store.layout import Store
from dnorta.store.location import Location
from dnorta.store.model_arrays import load
from dnorta.workflow.request import Request
from dnorta.workflow.toml_file import read_workflow


def is_store(path: "str | os.PathLike[str]") -> bool:
    """Whether a path is meant as a store, and not as a workflow file."""
    text = as_text(path)
    return is_url(text) or os.path.isdir(text) or text.endswith(".zarr")  # noqa: PTH112


def run(
    workflow: "str | os.PathLike[str]",
    output: "str | os.PathLike[str] | None" = None,
    *,
    rows: int | None = None,
    seed: int | None = None,
    chunk_rows: int | None = None,
    overwrite: bool = False,
    mend: bool = False,
    client: Any = None,
) -> Run:
    """Fit a workflow file, sample it and write the output. The arguments override its keys.

    Run again, it finishes an unfinished store and leaves a finished one alone. Given a store in
    place of a workflow, it makes that data again at `output`. With `mend`, it reads every chunk
    and rewrites those that are damaged. An output that ends in .parquet or .csv is such a file.
    """
    with running(workflow, output, rows, seed, chunk_rows, overwrite, mend, client) as (result, _):
        return result


@contextlib.contextmanager
def running(
    workflow: "str | os.PathLike[str]",
    output: "str | os.PathLike[str] | None",
    rows: int | None,
    seed: int | None,
    chunk_rows: int | None,
    overwrite: bool,
    mend: bool,
    client: Any,
) -> Iterator[tuple[Run, Store]]:
    """Do a run, and lend its store, which for a Parquet or CSV output is then removed."""
    source: Request | Model
    if is_store(workflow):
        header, chunks = Store(workflow).require_header(), Store(workflow).chunks()
        source, output = load(workflow), workflow if output is None else output
        if chunks and (overwrite or Location(output) != Location(workflow)):
            check_replay(header, chunks, source)
        defaults: tuple[int | None, int | None] = header["rows"], int(header["seed"])
    else:
        read = read_workflow(workflow)
        source, output = read.request, read.output if output is None else output
        defaults = read.rows, read.seed
        if Location(output).folder in read.inputs:
            raise InputError(f"{output} is an input of {workflow}. Choose another output.")
    rows, seed = (a if a is not None else b for a, b in zip((rows, seed), defaults, strict=True))
    if rows is None:
        raise InputError(f"{workflow}: rows is missing. Add a line such as rows = 1000 at the top.")

    as_file = is_table_file(output)
    if as_file:
        check_destination(output, overwrite)
    store = Store(f"{os.fspath(output)}.unfinished.zarr" if as_file else output)
    result = write(
        source,
        str(store),
        rows,
        seed,
        chunk_rows=chunk_rows,
        overwrite=overwrite,
        mend=mend,
        client=client,
    )
    if as_file:
        export(str(store), output, overwrite=overwrite)
    yield replace(result, output=os.fspath(output)), store
    if as_file:
        store.remove()


def fitted(workflow: str, rows: int | None, client: Any) -> tuple[Model, int | None]:
    """The model of a workflow file or of a store, and its rows."""
    rows = None if rows is None else ROWS.check(rows)
    if is_store(workflow):
        return load(workflow), Store(workflow).require_header()["rows"] if rows is None else rows
    read = read_workflow(workflow)
    return fit_request(read.request, client), read.rows if rows is None else rows

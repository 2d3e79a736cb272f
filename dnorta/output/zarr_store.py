"""Writes a store: a new one, or the missing chunks of an unfinished one."""

import contextlib
import functools
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dnorta import streams
from dnorta.core import registry
from dnorta.core.arrays import Bools, Floats
from dnorta.core.redaction import redact
from dnorta.engine import Engine, environment
from dnorta.engine.sizing import chunk_rows_for
from dnorta.errors import DnortaError, InputError, RunError, warn
from dnorta.fitting.pipeline import fit_request
from dnorta.methods.interface import Method
from dnorta.methods.sampler import Sampler
from dnorta.model.record import ROWS, Model
from dnorta.output.disk_space import check_space, compresses
from dnorta.output.replay import check_replay
from dnorta.output.task_sampler import for_tasks, stored_sampler
from dnorta.store.chunks import ROOT, Chunks, DamagedChunk
from dnorta.store.identity import check_same, with_defaults
from dnorta.store.layout import Header, Store
from dnorta.store.model_arrays import load, to_record
from dnorta.workflow.request import Request, plugins_of

_RECORDED = ("zarr", "dask", "distributed", "pluggy")  # beside those that change the numbers
#: Whoever names an output so expects a file of that format.
_FILE_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".md", ".html", ".htm", ".xml", ".pdf"),
    *(".json", ".jsonl", ".ndjson", ".toml", ".yaml", ".yml", ".xlsx", ".xlsm", ".xls", ".ods"),
    *(".parquet", ".pq", ".feather", ".arrow", ".ipc", ".orc", ".avro", ".db", ".sqlite", ".sql"),
    *(".sqlite3", ".duckdb", ".npy", ".npz", ".nc", ".nc4", ".h5", ".hdf", ".hdf5", ".mat", ".bin"),
    *(".pkl", ".pickle", ".rds", ".rda", ".rdata", ".dta", ".sav", ".sas7bdat", ".xpt", ".arff"),
    *(".gz", ".bz2", ".xz", ".zst", ".zip", ".tar", ".7z"),
)


@dataclass(frozen=True)
class Run:
    """What a run made. It serves as the output's path."""

    output: str
    model: Model
    rows: int
    seed: int
    chunks: int
    #: How many of the chunks this run wrote. The others were there already.
    written: int
    #: For a method that aims at each block: the worst miss among the blocks that this run wrote.
    block_miss: float | None = None

    def __fspath__(self) -> str:
        return self.output


def write(
    source: Request | Model,
    path: "str | os.PathLike[str]",
    rows: int,
    seed: int | None,
    *,
    chunk_rows: int | None = None,
    overwrite: bool = False,
    mend: bool = False,
    client: Any = None,
) -> Run:
    """Fit if need be, lay the store out if need be, and write the chunks that it lacks."""
    store, engine = Store(path), Engine(client, source.plugins)
    rows, seed = ROWS.check(rows), None if seed is None else streams.resolve_seed(seed)
    _refuse_file_names(store)
    if chunk_rows is not None:  # refuse a bad size before the fit
        chunk_rows_for(rows, len(source.workflow["variables"]), 1, 0, chunk_rows)
    header = store.header()
    if header and not overwrite:
        seed = int(header["seed"]) if seed is None else seed
        stored = with_defaults(header["workflow"]) | {"rows": header["rows"]}
        wanted = with_defaults(source.workflow) | {"rows": rows}
        check_same(store, stored | {"seed": int(header["seed"])}, wanted | {"seed": seed})
        if chunks := store.chunks():
            return _resume(store, header, chunks, source, mend, engine)

    seed = streams.resolve_seed(seed)
    model = source if isinstance(source, Model) else fit_request(source, client)
    block_rows = model.sampler.block_rows  # fails here, before any write, if the method is missing
    size = chunk_rows_for(rows, len(model.names), block_rows, engine.memory_per_thread, chunk_rows)
    check_space(store, model, rows, replacing=header)
    with _alone_in(store, header):
        chunks = _create(store, model, rows, seed, size, replacing=header)
        return _fill(store, chunks, np.ones(chunks.count, bool), model, seed, engine)


def _refuse_file_names(store: Store) -> None:
    """A store that an earlier release made under such a name stays usable."""
    if not str(store).lower().rstrip("/").endswith(_FILE_SUFFIXES):
        return
    with store.location.errors("read"):
        if store.location.read(ROOT) is not None:
            return
    raise InputError(
        f"{store} is named like a file, but a store is a folder. End it in .zarr. "
        "`dnorta run` and `dnorta export` also write .parquet and .csv."
    )


def _check_labels(store: Store, stored: Model, source: Request | Model) -> None:
    """A workflow holds only a hash of an object's values, which says nothing of its labels."""
    for i, (name, description) in enumerate(source.workflow["variables"].items()):
        if "sha256" not in description:
            continue
        table = source.marginals[i] if isinstance(source, Model) else source.variables[name].table()
        if table.labels != stored.marginals[i].labels:
            raise InputError(
                f"{store} was made by another run: {name} has other labels there.\n"
                "Choose another output with -o, or replace it with --overwrite."
            )


def _resume(
    store: Store,
    header: Header,
    chunks: Chunks,
    source: Request | Model,
    mend: bool,
    engine: Engine,
) -> Run:
    # Never fit again: another machine's fit may differ in its last digits.
    method = source.method if isinstance(source, Request) else source.implementation
    model, seed = replace(load(str(store)), implementation=method), int(header["seed"])
    _check_labels(store, model, source)
    missing = chunks.missing()
    if mend:
        check = functools.partial(_is_damaged, chunks)
        missing = np.fromiter(engine.map(check, range(chunks.count), "Checking chunks"), bool)
    if header["complete"] and not missing.any():
        return Run(str(store), model, chunks.rows, seed, chunks.count, written=0)
    check_replay(header, chunks, model)
    check_space(store, model, min(int(missing.sum()) * chunks.chunk_rows, chunks.rows))
    with _alone_in(store, header):
        store.mark(complete=False, **(_versions(model) if missing.all() else {}))
        return _fill(store, chunks, missing, model, seed, engine)


@contextlib.contextmanager
def _alone_in(store: Store, seen: Header | None) -> Iterator[None]:
    """Lock a store that is still as we saw it. A failure inside says how to resume."""
    try:
        with store.location.locked():
            if (store.header() or {}).get("run") != (seen or {}).get("run"):
                raise InputError(f"Another run has just begun {store}. Choose another output.")
            yield
    except RunError as error:
        advice = "Any chunks written are kept: run again to resume, without --overwrite."
        raise RunError(f"{error}\n{advice}") from error.__cause__


def _versions(model: Model) -> Header:
    """Those that make the rows. A family's plugin keeps the version that made its table."""
    plugins = {**model.plugins, **plugins_of([], model.sampler.method)}
    return {"versions": environment.versions(_RECORDED), "plugins": plugins}


def _create(
    store: Store, model: Model, rows: int, seed: int, chunk_rows: int, replacing: Header | None
) -> Chunks:
    record = to_record(model)
    header = {
        "format": model.format_version,
        "rows": rows,
        "seed": seed if seed < 2**53 else str(seed),  # JSON's readers round larger numbers
        "stream": model.stream_version,
        "workflow": model.workflow,
        **_versions(model),
    }
    if replacing and store.holds_model(record):  # which may be the only copy of it
        return store.restart(header, chunk_rows, compresses(model))
    if replacing:
        _sample(model.sampler, np.empty((1, len(model.names))), seed, 0)  # a fault shows here
        store.clear()
    return store.create(header, record, chunk_rows, compresses(model))


def _fill(
    store: Store, chunks: Chunks, missing: Bools, model: Model, seed: int, engine: Engine
) -> Run:
    """Write the missing chunks, and mark the store complete."""
    task = functools.partial(_write_chunk, chunks, seed, for_tasks(model, engine))
    count, worst = int(missing.sum()), None
    indices = (index for index in range(chunks.count) if missing[index])
    for miss in engine.map(task, indices, "Writing chunks", count):
        worst = worst if miss is None else max(miss, worst or 0.0)
    if store.chunks() != chunks or chunks.missing().any():
        raise RunError(f"{store} was changed by something else during the run.")
    with store.location.errors("write"):
        store.location.tidy()
    store.mark(complete=True)
    _warn_of_blocks(model, chunks.rows, worst)
    return Run(str(store), model, chunks.rows, seed, chunks.count, count, worst)


def _is_damaged(chunks: Chunks, index: int) -> bool:
    try:
        chunks.read(index)
    except DamagedChunk:
        return True
    return False


def _write_chunk(chunks: Chunks, seed: int, how: Sampler | Method, index: int) -> float | None:
    sampler = stored_sampler(chunks, how)
    return chunks.write(index, lambda out: _sample(sampler, out, seed, chunks.span(index).start))


def _sample(sampler: Sampler, out: Floats, seed: int, start: int) -> float | None:
    """Name the method in its own errors, so that none is taken for the disk's or the network's."""
    try:
        return sampler.fill(out, seed, start)
    except (DnortaError, MemoryError):
        raise
    except Exception as error:
        cause = redact(registry.cause_of(error))
        raise RunError(
            f"The method {sampler.method.name} failed: {cause} Tell its author."
        ) from error


def _warn_of_blocks(model: Model, rows: int, block_miss: float | None) -> None:
    if block_miss is not None and (rest := rows % model.block_rows):
        warn(
            f"The last block is cut short, at {rest:,} of {model.block_rows:,} rows, so "
            "their own correlation is not exact. Make rows a multiple of the option block_rows."
        )

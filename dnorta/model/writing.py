"""Writes a store: a new one, or the missing chunks of an unfinished one."""

import contextlib
import functools
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.utils import format_bytes

from dnorta import streams
from dnorta.arrays import Bools
from dnorta.engine import Engine, environment
from dnorta.engine.chunks import chunk_rows_for
from dnorta.errors import InputError, RunError, listing, warn
from dnorta.methods.interface import Method
from dnorta.methods.sampler import Sampler
from dnorta.model.fitting import fit_request
from dnorta.model.model import ROWS, Model
from dnorta.model.request import Request
from dnorta.model.saving import load, stored_sampler, to_record
from dnorta.store.chunks import Chunks, DamagedChunk
from dnorta.store.identity import check_same
from dnorta.store.layout import Header, Store

_RECORDED = ("zarr", "dask", "distributed", "pluggy")  # beside those that change the numbers
_LEAST_COMPRESSED = 0.02  # of the raw size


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
    if chunk_rows is not None:  # refuse a bad size before the fit
        chunk_rows_for(rows, len(source.workflow["variables"]), 1, 0, chunk_rows)
    header, chunks = store.header(), None
    if header and not overwrite:
        check_same(store, header, source.workflow, rows, seed)
        seed, chunks = int(header["seed"]), store.chunks()
    seed = streams.resolve_seed(seed)

    if chunks:  # never fit again: another machine's fit may differ in its last digits
        model = load(store.location.address)
        known = source.method if isinstance(source, Request) else source.implementation
        model = replace(model, implementation=known)
        missing = chunks.missing()
        if header and header["complete"] and not missing.any() and not mend:
            return Run(str(store), model, rows, seed, chunks.count, written=0)
        check_versions(store, header or {}, model)
    else:
        model = source if isinstance(source, Model) else fit_request(source, client)
    sampler = model.sampler

    if not chunks:
        memory = engine.memory_per_thread
        chunk_rows = chunk_rows_for(rows, len(model.names), model.block_rows, memory, chunk_rows)
        _check_space(store, model, rows, replacing=header)
    with store.location.errors("write"), store.location.locked(), _resumable():
        if (store.header() or {}).get("run") != (header or {}).get("run"):
            raise InputError(f"Another run has just begun {store}. Choose another output.")
        if chunks:
            missing = chunks.missing()
            _check_space(store, model, min(int(missing.sum()) * chunks.chunk_rows, rows))
        else:
            chunks = _create(store, model, rows, seed, chunk_rows or 1, replacing=header)
            missing = np.ones(chunks.count, bool)
        local = engine.client is None
        task = functools.partial(_write_chunk, chunks, seed, sampler if local else sampler.method)
        written, block_miss = _fill(store, chunks, missing, mend, task, engine)
    _warn_of_blocks(model, rows, block_miss)
    return Run(str(store), model, rows, seed, chunks.count, written, block_miss)


@contextlib.contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except RunError as error:
        raise RunError(
            f"{error}\nThe chunks written so far are kept: run again to resume."
        ) from None


def check_versions(store: Store, header: Header, model: Model) -> None:
    """Warn where this installation may not give a store's own bits."""
    ours = environment.versions(model.plugins)
    theirs = {**header["versions"], **header["plugins"]}
    if changed := [f"{p} {theirs[p]} (now {v})" for p, v in ours.items() if theirs.get(p, v) != v]:
        warn(
            f"{store} was made with {listing(changed)}. Rows made now may differ from its own in "
            "their last digits. For the same bits, install those versions."
        )


def _compresses(model: Model) -> bool:
    """Continuous values shrink by a tenth at most, which is not worth the time."""
    return 2 * sum(table.is_discrete for table in model.marginals) >= len(model.names)


def _check_space(store: Store, model: Model, rows: int, replacing: Header | None = None) -> None:
    continuous = sum(not table.is_discrete for table in model.marginals) / len(model.names)
    share = max(0.8 * continuous, _LEAST_COMPRESSED) if _compresses(model) else 1
    needed = int(8 * rows * len(model.names) * share)
    with store.location.errors("write"):
        free = store.location.free_bytes()
        if needed > free and replacing:
            free += store.location.used_bytes()
    if needed > free:
        raise RunError(
            f"{store} needs at least {format_bytes(needed)}, and its disk has "
            f"{format_bytes(int(free))} free. Free some space or ask for fewer rows, and run again."
        )


def _create(
    store: Store, model: Model, rows: int, seed: int, chunk_rows: int, replacing: Header | None
) -> Chunks:
    record = to_record(model)
    header = {
        "rows": rows,
        "seed": seed if seed < 2**53 else str(seed),  # JSON's readers round larger numbers
        "stream": streams.VERSION,
        "workflow": model.workflow,
        "versions": environment.versions(_RECORDED),
        "plugins": {**model.plugins},
    }
    if replacing:
        store.clear()
    return store.create(header, model.names, chunk_rows, record, _compresses(model))


def _fill(
    store: Store, chunks: Chunks, missing: Bools, mend: bool, task: Any, engine: Engine
) -> tuple[int, float | None]:
    """Write the missing chunks. Returns how many, and the worst block's miss."""
    if mend:
        check = functools.partial(_is_damaged, chunks)
        missing = np.fromiter(engine.map(check, range(chunks.count), "Checking chunks"), bool)
    store.mark(complete=False)
    count, worst = int(missing.sum()), None
    indices = (index for index in range(chunks.count) if missing[index])
    for miss in engine.map(task, indices, "Writing chunks", count):
        worst = worst if miss is None else max(miss, worst or 0.0)
    if store.chunks() != chunks or chunks.missing().any():
        raise RunError(f"{store} was changed by something else during the run.")
    store.location.tidy()
    store.mark(complete=True)
    return count, worst


def _is_damaged(chunks: Chunks, index: int) -> bool:
    try:
        chunks.read(index)
    except DamagedChunk:
        return True
    return False


def _write_chunk(chunks: Chunks, seed: int, how: Sampler | Method, index: int) -> float | None:
    sampler = stored_sampler(chunks, how)
    return chunks.write(index, lambda out: sampler.fill(out, seed, chunks.span(index).start))


def _warn_of_blocks(model: Model, rows: int, block_miss: float | None) -> None:
    if block_miss is not None and (rest := rows % model.block_rows):
        warn(
            f"The last block is cut short, at {rest:,} of {model.block_rows:,} rows, so "
            "their own correlation is not exact. Make rows a multiple of the option block_rows."
        )

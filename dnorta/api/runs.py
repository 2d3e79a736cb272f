"""Running a workflow file, making a store's data again, and exporting it."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from dnorta.api.model import Run, public_run
from dnorta.api.types import Client
from dnorta.core.limits import checked_rows
from dnorta.core.paths import PathLike, as_text, is_url
from dnorta.engine import Engine
from dnorta.errors import InputError
from dnorta.fitting.pipeline import fit_request
from dnorta.model.record import FittedModel, labels_in, methods_of
from dnorta.output.replay import check_replay
from dnorta.output.table_files import (
    check_destination,
    check_width,
    is_table_file,
    write_table_file,
)
from dnorta.output.zarr_store import StoreWriter
from dnorta.store.layout import Store
from dnorta.store.location import Location
from dnorta.store.model_arrays import load_model
from dnorta.streams.seeds import Seed, given_seed
from dnorta.workflow.request import Request
from dnorta.workflow.toml_file import read_workflow


def run(
    workflow: PathLike,
    output: PathLike | None = None,
    *,
    rows: int | None = None,
    seed: Seed | None = None,
    chunk_rows: int | None = None,
    overwrite: bool = False,
    mend: bool = False,
    client: Client | None = None,
    rng: Seed | None = None,
) -> Run:
    """Fit a workflow file, sample it and write the output, as ``dnorta run`` does.

    Run again, it finishes an unfinished store and leaves a finished one alone.

    Parameters
    ----------
    workflow : str or os.PathLike
        A TOML file. Given a store in its place, the run makes that store's data again.
    output : str or os.PathLike, optional
        A store's folder or URL, or a .parquet or .csv file. By default the workflow's `output`,
        or the given store itself.
    rows : int, optional
        In place of the workflow's.
    seed : int, numpy.random.Generator or numpy.random.SeedSequence, optional
        In place of the workflow's. If neither has one, it is drawn and stored.
    chunk_rows : int, optional
        The rows in a chunk. It never changes the values. A resumed store keeps its own.
    overwrite : bool, default False
        Whether to replace a store or a file that is there. Any other folder is refused.
    mend : bool, default False
        Whether to read every chunk, and write again those that are damaged.
    client : distributed.Client, optional
        Where the tasks run. By default on an active client, or else on Dask's threads.
    rng : int, numpy.random.Generator or numpy.random.SeedSequence, optional
        Another name for `seed`, as in SciPy.

    Returns
    -------
    Run
        What was written, with the model and the seed.

    Raises
    ------
    InputError
        If the workflow cannot be used, or the output holds something else.
    InfeasibleError
        If the closest model misses by more than the workflow's tolerance.
    RunError
        If the disk or the cluster fails. The chunks written so far are kept.

    Examples
    --------
    >>> import pathlib, dnorta
    >>> _ = pathlib.Path("dice.toml").write_text('''
    ... rows = 600
    ... variables.die = { family = "discrete-uniform", low = 1, high = 6 }
    ... ''')
    >>> dnorta.run("dice.toml", seed=1).output
    'dice.zarr'
    """
    seed = given_seed(seed, rng)
    with run_and_store(workflow, output, rows, seed, chunk_rows, overwrite, mend, client) as made:
        return made[0]


def export(store: PathLike, file: PathLike, *, overwrite: bool = False) -> None:
    """Write a finished store as one file, with integers, truth values and labels restored.

    It takes a chunk at a time, and the file appears whole or not at all.

    Parameters
    ----------
    store : str or os.PathLike
        The store's folder or URL.
    file : str or os.PathLike
        A path or URL that ends in .parquet or .csv.
    overwrite : bool, default False
        Whether to replace a file that is there.

    Raises
    ------
    InputError
        If the store is not finished, or the file exists or has another suffix.
    RunError
        If a chunk is damaged, or the file cannot be written.

    Examples
    --------
    >>> import dnorta
    >>> model = dnorta.fit({"claims": dnorta.marginal("poisson", mean=3)})
    >>> dnorta.export(model.to_zarr("claims.zarr", 1000, seed=1), "claims.parquet")
    >>> import pandas
    >>> pandas.read_parquet("claims.parquet").shape
    (1000, 1)
    """
    write_table_file(store, file, overwrite)


class _Order(NamedTuple):
    """What a workflow file or a store asks for, before the caller's own arguments."""

    source: Request | FittedModel
    output: PathLike
    rows: int | None
    seed: int | None


@contextlib.contextmanager
def run_and_store(
    workflow: PathLike,
    output: PathLike | None,
    rows: int | None,
    seed: int | None,
    chunk_rows: int | None,
    overwrite: bool,
    mend: bool,
    client: Client | None,
) -> Iterator[tuple[Run, Store]]:
    """Do a run, and lend its store. That of a Parquet or CSV output is removed afterwards."""
    if _is_store(workflow):
        order = _order_of_store(workflow, output, overwrite)
    else:
        order = _order_of_file(workflow, output)
    rows = order.rows if rows is None else rows
    if rows is None:
        raise InputError(f"{workflow}: rows is missing. Add a line such as rows = 1000 at the top.")

    path, source = order.output, order.source
    as_file = is_table_file(path)
    if as_file:
        check_destination(path, overwrite)
        check_width(len(source.resolved.variables))
        path = f"{os.fspath(path)}.unfinished.zarr"
    writer = StoreWriter(
        path,
        source.resolved,
        rows,
        order.seed if seed is None else given_seed(seed),
        chunk_rows=chunk_rows,
        overwrite=overwrite,
        engine=Engine(client, source.plugins),
    )
    if isinstance(source, Request) and writer.resumes:
        written = writer.resume(source.methods, source.labels_of, mend)
    elif isinstance(source, Request):
        written = writer.begin(fit_request(source, client))
    elif writer.resumes:
        written = writer.resume(methods_of(source), labels_in(source), mend)
    else:
        written = writer.begin(source)

    if as_file:
        write_table_file(path, order.output, overwrite)
    yield public_run(replace(written, output=os.fspath(order.output))), Store(path)
    if as_file:
        Store(path).remove()


def model_and_rows(
    workflow: PathLike, rows: int | None, client: Client | None
) -> tuple[FittedModel, int | None]:
    """The model of a workflow file or of a store, and its rows unless others are given."""
    rows = None if rows is None else checked_rows(rows)
    stated: int | None
    if _is_store(workflow):
        model, stated = load_model(workflow), Store(workflow).require_header().rows
    else:
        file = read_workflow(workflow)
        model, stated = fit_request(file.request, client), file.rows
    return model, stated if rows is None else rows


def _is_store(path: PathLike) -> bool:
    """Whether a path is meant as a store, and not as a workflow file."""
    text = as_text(path)
    return is_url(text) or os.path.isdir(text) or text.endswith(".zarr")  # noqa: PTH112


def _order_of_store(path: PathLike, output: PathLike | None, overwrite: bool) -> _Order:
    store, model = Store(path), load_model(path)
    header, chunks = store.require_header(), store.chunks()
    output = path if output is None else output
    if chunks and (overwrite or Location(output) != store.location):
        check_replay(header, chunks, model)
    return _Order(model, output, header.rows, header.seed)


def _order_of_file(path: PathLike, output: PathLike | None) -> _Order:
    file = read_workflow(path)
    output = file.output if output is None else output
    if Location(output).folder in file.inputs:
        raise InputError(f"{output} is an input of {path}. Choose another output.")
    return _Order(file.request, output, file.rows, file.seed)

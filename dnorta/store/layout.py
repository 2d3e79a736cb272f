"""The store: a Zarr group with the samples, their names, and the model that made them.

docs/store.md describes the format, and docs/reliability.md the order of the writes.
"""

import contextlib
import json
import math
import os
import uuid
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from dnorta.arrays import Array, digest
from dnorta.errors import InputError, RunError
from dnorta.store.chunks import ROOT, SAMPLES, Chunks, codecs, deny_completeness
from dnorta.store.location import Location

FORMAT = 1

_MODEL_CHUNK_VALUES = 2**22

Header = dict[str, Any]


class Store:
    def __init__(self, path: "str | os.PathLike[str] | Location") -> None:
        self.location = path if isinstance(path, Location) else Location(path)

    def __str__(self) -> str:
        return str(self.location)

    def header(self) -> Header | None:
        """`attrs["dnorta"]`, or None where nothing is. Anything else there is an error."""
        with self.location.errors("read"):
            root = self.location.read(ROOT)
            if root is None and self.location.is_vacant():
                return None
        try:
            header: Header = json.loads(root or b"")["attributes"]["dnorta"]
            newer = header["format"] > FORMAT
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self} exists and is not a dnorta store. dnorta leaves it alone: "
                "choose another path."
            ) from None
        if newer:
            raise InputError(
                f"{self} has store format {header['format']}, and this dnorta reads formats up to "
                f"{FORMAT}. Upgrade dnorta."
            )
        return header

    def chunks(self) -> Chunks | None:
        """The samples, or None if the store was never laid out in full."""
        with self.location.errors("read"):
            found = self.location.read(SAMPLES)
        if found is None:
            return None
        try:
            array = json.loads(found)
            chunk_rows = array["chunk_grid"]["configuration"]["chunk_shape"][0]
            compressed = any(codec["name"] == "blosc" for codec in array["codecs"])
            (rows, variables), run = array["shape"], array["attributes"]["run"]
            return Chunks(self.location, rows, variables, chunk_rows, compressed, run)
        except (ValueError, KeyError, TypeError):
            raise self._damaged(SAMPLES) from None

    def require(self) -> tuple[Header, Chunks]:
        """The header and the samples of a store that must exist."""
        with self.location.errors("read"):
            if self.location.read(ROOT) is None and not self.location.is_vacant():
                raise InputError(f"{self} is not a store. Give the .zarr that `dnorta run` wrote.")
        if (header := self.header()) is None:
            raise InputError(f"There is no store at {self}. Check the path.")
        if (chunks := self.chunks()) is None:
            raise InputError(f"{self} was stopped before it held a model. Run its workflow again.")
        return header, chunks

    def _damaged(self, part: str) -> RunError:
        return RunError(
            f"{part} in {self} is damaged. Restore it from a copy, or make the store again from "
            "its workflow with --overwrite and the same --seed."
        )

    def create(
        self,
        header: Header,
        names: Sequence[str],
        chunk_rows: int,
        model: tuple[Mapping[str, Any], Mapping[str, Array]],
        compress: bool,
    ) -> Chunks:
        """Lay out a store with no chunks. The header comes first, and `samples` last."""
        run = uuid.uuid4().hex
        attributes = {"dnorta": {"format": FORMAT, "complete": False, "run": run, **header}}
        root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        if not self.location.claim(ROOT, json.dumps(root, allow_nan=False).encode()):
            raise InputError(f"Another run has just begun {self}. Choose another output.")
        group = zarr.open_group(self.location.open(writing=True), mode="r+")

        facts, arrays = model
        hashes = {name: digest(array) for name, array in arrays.items()}
        saved = group.create_group("model", attributes={**facts, "sha256": hashes})
        for name, array in arrays.items():
            _save(saved, name, array)
        variable = group.create_array(
            "variable",
            shape=(len(names),),
            dtype=str,
            compressors=[Crc32cCodec()],
            dimension_names=["variable"],
        )
        variable[:] = np.array(names, dtype=object)
        group.create_array(
            "samples",
            shape=(header["rows"], len(names)),
            chunks=(chunk_rows, len(names)),
            dtype="float64",
            fill_value=np.nan,
            compressors=codecs(compress),
            dimension_names=["row", "variable"],
            attributes={"run": run},
        )
        self.mark(complete=False)
        return Chunks(self.location, header["rows"], len(names), chunk_rows, compress, run)

    def mark(self, **changes: Any) -> None:
        """Change the header. The consolidated metadata beside it is brought up to date first."""
        store = self.location.open(writing=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata|Object at")
            group = zarr.open_group(store, mode="r+")
            if group.metadata.consolidated_metadata is None:
                group = zarr.consolidate_metadata(store)
            header: Any = group.attrs["dnorta"]
            if any(header.get(key) != value for key, value in changes.items()):
                group.attrs["dnorta"] = {**header, **changes}

    def clear(self) -> None:
        """Remove all that dnorta wrote. Killed at any point, it leaves a store that says so."""
        deny_completeness(self.location)
        for key in SAMPLES, "samples/", "variable/", "model/", ROOT:
            self.location.delete(key)

    def remove(self) -> None:
        """Clear the store, and remove its folder unless something else is in it."""
        with self.location.errors("remove"):
            self.clear()
        if self.location.folder:
            with contextlib.suppress(OSError):
                self.location.folder.rmdir()

    def read_model(self, prefixes: tuple[str, ...] = ("",)) -> tuple[Any, dict[str, Array]]:
        """The model's facts, and those of its arrays whose names begin with a prefix."""
        with self.location.errors("read"):
            try:
                group: Any = zarr.open_group(self.location.open(), path="model", mode="r")
                facts = dict(group.attrs)
                hashes = {n: h for n, h in facts["sha256"].items() if n.startswith(prefixes)}
                arrays = {name: np.asarray(group[name][...]) for name in hashes}
            except (ValueError, KeyError, RuntimeError, FileNotFoundError):
                raise self._damaged("The model") from None
        for name, array in arrays.items():
            if digest(array) != hashes[name]:
                raise self._damaged(f"model/{name}")
        return facts, arrays


def _save(group: Any, name: str, array: Array) -> None:
    rest = [max(size, 1) for size in array.shape[1:]]
    first = [max(min(size, _MODEL_CHUNK_VALUES // math.prod(rest)), 1) for size in array.shape[:1]]
    saved = group.create_array(
        name,
        shape=array.shape,
        chunks=(*first, *rest),
        dtype=array.dtype,
        compressors=codecs(compress=True),
        dimension_names=[f"{name}_{axis}" for axis in range(array.ndim)],
        config={"write_empty_chunks": True},
    )
    if array.size:
        saved[...] = array

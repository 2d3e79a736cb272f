"""The store: a Zarr group with the samples, their names, and the model that made them.

docs/store.md describes the format, and docs/reliability.md the order of the writes.
"""

import contextlib
import json
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from dnorta.core.arrays import Array, digest
from dnorta.errors import InputError, RunError
from dnorta.store.chunks import ROOT, SAMPLES, Chunks, codecs, deny_completeness
from dnorta.store.header import FORMAT, Header
from dnorta.store.location import Location

_MODEL = "model/zarr.json"
_MODEL_CHUNK_VALUES = 2**22


class StoredModel(NamedTuple):
    """A model as a store holds it."""

    #: In JSON's terms.
    facts: Mapping[str, Any]
    arrays: Mapping[str, Array]


class Store:
    """A place that holds a store, or is to hold one."""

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
            stored = _attributes(root).get("dnorta") or self._copy_of_header()
            if stored["format"] > FORMAT:
                raise InputError(
                    f"{self} has store format {stored['format']}, and this dnorta reads formats "
                    f"up to {FORMAT}. Upgrade dnorta."
                )
            return Header.from_json(stored)
        except InputError:  # which is a ValueError too
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self} exists and is not a dnorta store. dnorta leaves it alone: "
                "choose another path."
            ) from None

    def _copy_of_header(self) -> dict[str, Any]:
        """xarray replaces the root's attributes when it appends, so the model keeps them too."""
        with self.location.errors("read"):
            facts = _attributes(self.location.read(_MODEL))
        if "header" not in facts and {"tables", "sha256"} <= set(facts):
            raise InputError(
                f"{self} has lost its header, as happens when xarray appends to a store of dnorta "
                "0.1.0. Its samples and its model's arrays are whole, and dnorta leaves them "
                "alone. Run its workflow with another output."
            )
        chunks = self.chunks() if "header" in facts else None
        return {**facts["header"], "complete": chunks is not None and not chunks.missing().any()}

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

    def require_header(self) -> Header:
        """The header of a store that must exist."""
        with self.location.errors("read"):
            if self.location.read(ROOT) is None and not self.location.is_vacant():
                raise InputError(f"{self} is not a store. Give the .zarr that `dnorta run` wrote.")
        header = self.header()
        if header is None:
            raise InputError(f"There is no store at {self}. Check the path.")
        if self.chunks() is None and not self.holds_model():
            raise InputError(f"{self} was stopped before it held a model. Run its workflow again.")
        return header

    def require(self) -> tuple[Header, Chunks]:
        """The header and the samples of a store that must exist."""
        header, chunks = self.require_header(), self.chunks()
        if chunks is None:
            raise InputError(f"{self} was stopped before it had rows. Run `dnorta run {self}`.")
        return header, chunks

    def holds_model(self, model: StoredModel | None = None) -> bool:
        """Whether it holds a whole model; if one is given, that very model."""
        try:
            facts = dict(self.read_model(prefixes=()).facts)
            facts.pop("header", None)
            if model and facts != json.loads(json.dumps(_facts(model))):
                return False
            self.read_model()
        except RunError:
            return False
        return True

    def _damaged(self, part: str) -> RunError:
        return RunError(
            f"{part} in {self} is damaged. Restore it from a copy, or make the store again from "
            "its workflow with --overwrite and the same --seed."
        )

    def create(self, header: Header, model: StoredModel, chunk_rows: int, compress: bool) -> Chunks:
        """Lay out a store with no chunks. The header comes first, and `samples` last."""
        root = {"zarr_format": 3, "node_type": "group", "attributes": {"dnorta": header.as_json()}}
        with self.location.errors("write"):
            if not self.location.claim(ROOT, json.dumps(root, allow_nan=False).encode()):
                raise InputError(f"Another run has just begun {self}. Choose another output.")
            group = zarr.open_group(self.location.open(writing=True), mode="r+")
            facts = {**_facts(model), "header": header.as_json()}
            saved = group.create_group("model", attributes=facts)
            for name, array in model.arrays.items():
                _save(saved, name, array)
            return self._lay_out_samples(header, chunk_rows, compress)

    def restart(self, header: Header, chunk_rows: int, compress: bool) -> Chunks:
        """Begin the samples anew beside the model, which is whole at every step."""
        with self.location.errors("write"):
            deny_completeness(self.location)
            for key in SAMPLES, "samples/", "variable/":
                self.location.delete(key)
            self._write_header(header)
            return self._lay_out_samples(header, chunk_rows, compress)

    def _lay_out_samples(self, header: Header, chunk_rows: int, compress: bool) -> Chunks:
        names = list(header.workflow.variables)
        group = zarr.open_group(self.location.open(writing=True), mode="r+", use_consolidated=False)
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
            shape=(header.rows, len(names)),
            chunks=(chunk_rows, len(names)),
            dtype="float64",
            fill_value=np.nan,
            compressors=codecs(compress),
            dimension_names=["row", "variable"],
            attributes={"run": header.run},
        )
        self.mark(complete=False)
        return Chunks(self.location, header.rows, len(names), chunk_rows, compress, header.run)

    def mark(self, **changes: Any) -> None:
        """Change the header, and consolidate the metadata beside it if that is out of date."""
        with self.location.errors("write"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata|Object at")
            if not self._write_header(replace(self.require_header(), **changes)):
                zarr.consolidate_metadata(self.location.open(writing=True))

    def _write_header(self, header: Header) -> bool:
        """Write it in both its places. Returns whether the consolidated metadata still holds."""
        root, model = (json.loads(self.location.read(key) or b"") for key in (ROOT, _MODEL))
        # The copy is never marked complete: where it is needed, the chunks themselves say that.
        copy = replace(header, complete=False).as_json()
        if model["attributes"].get("header") != copy:
            model["attributes"]["header"] = copy
            self.location.write(_MODEL, json.dumps(model).encode())
            root["consolidated_metadata"] = None
        root.setdefault("attributes", {})["dnorta"] = header.as_json()
        self.location.write(ROOT, json.dumps(root).encode())
        return bool(root.get("consolidated_metadata"))

    def clear(self) -> None:
        """Remove all that dnorta wrote. Killed at any point, it leaves a store that says so."""
        with self.location.errors("remove"):
            deny_completeness(self.location)
            for key in SAMPLES, "samples/", "variable/", "model/", ROOT:
                self.location.delete(key)

    def remove(self) -> None:
        """Clear the store, and remove its folder unless something else is in it."""
        self.clear()
        if self.location.folder:
            with contextlib.suppress(OSError):
                self.location.folder.rmdir()

    def read_model(self, prefixes: tuple[str, ...] = ("",)) -> StoredModel:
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
        return StoredModel(facts, arrays)


def _attributes(node: bytes | None) -> Any:
    return json.loads(node or b"{}").get("attributes", {})


def _facts(model: StoredModel) -> dict[str, Any]:
    facts, arrays = model
    return {**facts, "sha256": {name: digest(array) for name, array in arrays.items()}}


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

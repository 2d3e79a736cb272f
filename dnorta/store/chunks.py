"""The chunks of the `samples` array: which are there, and reading or writing one whole."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import google_crc32c
import numcodecs
import numpy as np
from zarr.codecs import BloscCodec, Crc32cCodec

from dnorta.core import scratch
from dnorta.core.arrays import Bools, Floats
from dnorta.errors import RunError
from dnorta.store.location import Location

R = TypeVar("R")

ROOT = "zarr.json"
SAMPLES = "samples/zarr.json"
_LEVEL = 5  # of compression
_CHUNK = re.compile(r"samples/c/(\d+)/0")


class DamagedChunk(RunError):
    """A chunk is missing, or fails its checksum."""


@dataclass(frozen=True)
class Chunks:
    """The `samples` array of one run."""

    location: Location
    rows: int
    variables: int
    chunk_rows: int
    compressed: bool
    #: The mark of the run that laid the store out.
    run: str

    @property
    def count(self) -> int:
        return math.ceil(self.rows / self.chunk_rows)

    def span(self, index: int) -> range:
        return range(index * self.chunk_rows, min((index + 1) * self.chunk_rows, self.rows))

    def missing(self) -> Bools:
        """Which chunks are absent, from one listing."""
        absent = np.ones(self.count, bool)

        def tick(key: str) -> None:
            found = _CHUNK.fullmatch(key)
            if found and int(found[1]) < absent.size:
                absent[int(found[1])] = False

        with self.location.errors("list"):
            self.location.visit("samples/c/", tick)
        return absent

    def _metadata(self) -> bytes | None:
        """The array's metadata, if it is still this run's."""
        found = self.location.read(SAMPLES)
        return found if found and self.run.encode() in found else None

    def _gone(self) -> RunError:
        return RunError(
            f"This run's store is not at {self.location.address}. Either another run has replaced "
            "it, or a worker cannot see that path: all need the same file system."
        )

    def require(self) -> bytes:
        """The array's metadata, or an error if the store is no longer this run's."""
        with self.location.errors("read"):
            metadata = self._metadata()
            if metadata is None:
                raise self._gone()
        return metadata

    def read(self, index: int) -> Floats:
        """One chunk, read-only, or a `DamagedChunk` error."""
        self.require()
        with self.location.errors("read"):
            stored = self.location.read(_key(index))
        if stored is None:  # Zarr would give NaN, as it does for a gap
            raise self._fault(index, "missing")
        encoded = np.frombuffer(stored, np.uint8)[:-4]
        if stored[-4:] != google_crc32c.value(encoded).to_bytes(4, "little"):
            raise self._fault(index, "damaged")
        try:
            decoded = numcodecs.Blosc().decode(encoded) if self.compressed else encoded
            values = np.frombuffer(decoded, "<f8").reshape(self.chunk_rows, self.variables)
        except (ValueError, RuntimeError):
            raise self._fault(index, "damaged") from None
        return values[: len(self.span(index))]

    def _fault(self, index: int, state: str) -> DamagedChunk:
        span = self.span(index)
        return DamagedChunk(
            f"Chunk {index} (rows {span.start:,} to {span.stop - 1:,}) of {self.location} is "
            f"{state}. Mend it with `dnorta run {self.location} --mend`."
        )

    def write(self, index: int, fill: Callable[[Floats], R]) -> R:
        """Write the chunk that `fill` makes, and take it back if another run took the store.

        It is encoded here, as `codecs` declares, since Zarr's own pipeline would copy it twice.
        """
        room = scratch.empty(self.chunk_rows * self.variables + 1)  # and for the checksum
        values, rows = room[:-1].reshape(-1, self.variables), len(self.span(index))
        values[rows:] = np.nan
        result = fill(values[:rows])
        encoded = room.astype("<f8", copy=False).view(np.uint8)[:-4]
        if self.compressed:
            packed = numcodecs.Blosc("lz4", _LEVEL).encode(encoded[:-4].view("<f8"))
            encoded = np.append(np.frombuffer(packed, np.uint8), np.empty(4, np.uint8))
        encoded[-4:].view("<u4")[0] = google_crc32c.value(encoded[:-4])

        self.require()
        key = _key(index)
        with self.location.errors("write"):
            self.location.write(key, encoded.data)
            if self._metadata() is None:
                self.location.delete(key)
                deny_completeness(self.location)
                raise self._gone()
        return result


def _key(index: int) -> str:
    return f"samples/c/{index}/0"


def codecs(compress: bool) -> list[Any]:
    if compress:
        return [BloscCodec(cname="lz4", clevel=_LEVEL, shuffle="shuffle"), Crc32cCodec()]
    return [Crc32cCodec()]


def deny_completeness(location: Location) -> None:
    """Make the header say that chunks are missing, whatever state the rest is in."""
    root = json.loads(location.read(ROOT) or b"{}")
    header = root.get("attributes", {}).get("dnorta", {})
    if header.get("complete"):
        header["complete"] = False
        location.write(ROOT, json.dumps(root).encode())

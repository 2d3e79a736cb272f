"""The chunks of a Zarr store's `samples` array."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
from zarr.codecs import BloscCodec, Crc32cCodec

from dnorta.core import scratch
from dnorta.core.arrays import Floats
from dnorta.store.chunks import Chunks, R
from dnorta.store.location import Location

ROOT = "zarr.json"
SAMPLES = "samples/zarr.json"
_LEVEL = 5  # of compression
_CHECKSUM = 4  # bytes


@dataclass(frozen=True)
class ZarrChunks(Chunks):
    """They are encoded here, as `codecs` declares, since Zarr's own pipeline would copy twice."""

    MARKED = SAMPLES
    FOLDER = "samples/c/"
    KEYS = re.compile(r"samples/c/(\d+)/0")

    compressed: bool

    def _key(self, index: int) -> str:
        return f"samples/c/{index}/0"

    def _encode(self, rows: int, fill: Callable[[Floats], R]) -> tuple[memoryview, R]:
        room = scratch.empty_of((self.chunk_rows * self.variables + 1,), self.dtype)
        values = room[:-1].reshape(-1, self.variables)  # the rest is for the checksum
        values[rows:] = np.nan
        result = fill(values[:rows])
        room = room.astype(room.dtype.newbyteorder("<"), copy=False)
        encoded = room.view(np.uint8)[: values.nbytes + _CHECKSUM]
        if self.compressed:
            packed = numcodecs.Blosc("lz4", _LEVEL).encode(room[:-1])
            encoded = np.append(np.frombuffer(packed, np.uint8), np.empty(_CHECKSUM, np.uint8))
        encoded[-_CHECKSUM:].view("<u4")[0] = google_crc32c.value(encoded[:-_CHECKSUM])
        return encoded.data, result

    def _decode(self, stored: bytes, rows: int) -> Floats | None:
        encoded = np.frombuffer(stored, np.uint8)[:-_CHECKSUM]
        if stored[-_CHECKSUM:] != google_crc32c.value(encoded).to_bytes(_CHECKSUM, "little"):
            return None
        try:
            decoded = numcodecs.Blosc().decode(encoded) if self.compressed else encoded
            values = np.frombuffer(decoded, np.dtype(self.dtype).newbyteorder("<"))
            return values.reshape(self.chunk_rows, self.variables)[:rows]
        except (ValueError, RuntimeError):
            return None

    def _deny_completeness(self) -> None:
        deny_completeness(self.location)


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

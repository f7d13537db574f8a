"""An append-only file of finished replicates, which is both their store and their checkpoint.

A record is a head, a JSON layout and the arrays' bytes. It counts only if its checksum holds, so
a file cut short by a kill or a full disk loses its last record and no more. Arrays are stored
with the replicate as their last axis, since quantiles need all replicates of a few times at once.
"""

import json
import math
import struct
import threading
import weakref
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]

_HEAD = struct.Struct("<QQIQ")  # first replicate, stop, bytes of layout, bytes of arrays
_CHECKSUM = struct.Struct("<I")


class Field(NamedTuple):
    """One array of a record: a replicate's shape and type, and how and where it is stored."""

    shape: tuple[int, ...]
    dtype: str
    stored_as: str
    offset: int


@dataclass(frozen=True, slots=True)
class Record:
    journal: "Journal"
    replicates: range
    fields: Mapping[str, Field]
    offset: int

    def read(self, name: str, columns: range | None) -> NDArray[Any]:
        """An array, replicate first; `columns` are indices of its second axis, if it has one."""
        field = self.fields[name]
        shape, start = (*field.shape, len(self.replicates)), self.offset + field.offset
        size = np.dtype(field.stored_as).itemsize
        if columns is not None:
            start += columns.start * math.prod(shape[1:]) * size
            shape = (len(columns), *shape[1:])
        raw = self.journal.read(start, math.prod(shape) * size)
        return np.moveaxis(np.frombuffer(raw, field.stored_as).reshape(shape), -1, 0)


class Journal:
    """Owns an unbuffered binary file for as long as any of its records is in use. Thread-safe.

    `folder` is where the file lies, which a failure to write should name.
    """

    def __init__(self, file: IO[bytes], folder: Path = Path()) -> None:
        self._file, self._folder, self._end = file, folder, 0
        self._lock = threading.Lock()
        self._layouts: dict[bytes, dict[str, Field]] = {}
        weakref.finalize(self, file.close)

    def append(self, replicates: range, arrays: Arrays) -> Record:
        layout, parts = _encode(arrays)
        size = sum(len(part) for part in parts)
        head = _HEAD.pack(replicates.start, replicates.stop, len(layout), size) + layout
        checksum = zlib.crc32(head)
        for part in parts:
            checksum = zlib.crc32(part, checksum)
        with self._lock:
            start = self._file.seek(self._end)
            self._write(head, *parts, _CHECKSUM.pack(checksum))
            self._end = self._file.tell()
        return Record(self, replicates, self._fields(layout), start + len(head))

    def read(self, start: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            raw = self._file.read(size)
            while len(raw) < size and (more := self._file.read(size - len(raw))):
                raw += more
        return raw

    def records(self) -> Iterator[Record]:
        """The sound records of a file that an earlier run wrote."""
        start, end = 0, self._file.seek(0, 2)
        while start + _HEAD.size <= end:
            head = self.read(start, _HEAD.size)
            first, stop, layout_size, size = _HEAD.unpack(head)
            body_start, body_size = start + _HEAD.size, layout_size + size
            start = body_start + body_size + _CHECKSUM.size
            if start > end:
                return
            body = self.read(body_start, body_size)
            checksum = _CHECKSUM.pack(zlib.crc32(body, zlib.crc32(head)))
            if checksum == self.read(body_start + body_size, _CHECKSUM.size):
                fields = self._fields(body[:layout_size])
                yield Record(self, range(first, stop), fields, body_start + layout_size)

    def _write(self, *parts: bytes | memoryview) -> None:
        try:
            for part in parts:
                rest = memoryview(part)
                while rest:
                    rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._folder)) from None

    def _fields(self, layout: bytes) -> dict[str, Field]:
        """Records that are laid out alike share one description."""
        if layout not in self._layouts:
            self._layouts[layout] = {
                name: Field(tuple(shape), *rest) for name, shape, *rest in json.loads(layout)
            }
        return self._layouts[layout]


def _encode(arrays: Arrays) -> tuple[bytes, list[memoryview]]:
    layout, parts, offset = [], [], 0
    for name, values in arrays.items():
        stored = np.moveaxis(values, 0, -1).astype(_narrowest(values), order="C")
        layout.append([name, values.shape[1:], values.dtype.str, stored.dtype.str, offset])
        parts.append(stored.reshape(-1).view(np.uint8).data)
        offset += stored.nbytes
    return json.dumps(layout).encode(), parts


def _narrowest(values: NDArray[Any]) -> np.dtype[Any]:
    """Counts of people mostly fit in far fewer bytes than the type that must hold any of them."""
    if values.dtype.kind in "iu" and values.size and values.min() >= 0:
        return np.min_scalar_type(values.max())
    return values.dtype

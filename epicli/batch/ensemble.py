"""The replicates of a run, gathered in any order and read back as arrays, replicate first."""

import bisect
import shutil
import tempfile
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from epicli.batch.journal import Arrays, Journal, Record
from epicli.errors import InputError

HELD_BYTES = 32 * 2**20  # an ensemble with no checkpoint stays in memory up to this size


class Ensemble(Protocol):
    """`replicates` are those wanted, and `finished` the ranges added so far, from any thread."""

    replicates: range

    @property
    def finished(self) -> list[range]: ...

    def add(self, replicates: range, arrays: Arrays) -> None: ...

    def arrays(self) -> dict[str, Any]: ...


def temporary_ensemble(replicates: range, bytes_each: int) -> Ensemble:
    """An ensemble that leaves nothing behind: in memory, or else in the temporary folder."""
    if len(replicates) * bytes_each <= HELD_BYTES:
        return HeldEnsemble(replicates)
    return nameless_ensemble(replicates, bytes_each, Path(tempfile.gettempdir()))


def nameless_ensemble(replicates: range, bytes_each: int, folder: Path) -> Ensemble:
    """An ensemble in a file with no name, which not even a kill leaves behind."""
    check_space(folder, len(replicates), bytes_each)
    file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115  The journal closes it.
    return StoredEnsemble(replicates, Journal(file, folder))


def check_space(folder: Path, replicates: int, bytes_each: int) -> None:
    """Refuse replicates that could not fit even if every value took a single byte."""
    least, free = replicates * bytes_each / 8, shutil.disk_usage(folder).free
    if least > free:
        raise InputError(
            f"{replicates:,} replicates need at least {least / 1e9:,.1f} GB while they run, and "
            f"{folder} has {free / 1e9:,.1f} GB free. Use fewer replicates, a longer time.step, "
            "fewer engines.stochastic.series, or another disk."
        )


def gaps(ensemble: Ensemble) -> list[range]:
    """The replicates that are still to be simulated."""
    finished = sorted(ensemble.finished, key=lambda part: part.start)
    starts = [ensemble.replicates.start, *(part.stop for part in finished)]
    stops = [*(part.start for part in finished), ensemble.replicates.stop]
    return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]


class HeldEnsemble:
    def __init__(self, replicates: range) -> None:
        self.replicates = replicates
        self.finished: list[range] = []
        self._arrays: dict[str, NDArray[Any]] = {}
        self._lock = threading.Lock()

    def add(self, replicates: range, arrays: Arrays) -> None:
        first = replicates.start - self.replicates.start
        with self._lock:
            self._arrays = self._arrays or {
                name: np.empty((len(self.replicates), *values.shape[1:]), values.dtype)
                for name, values in arrays.items()
            }
        for name, values in arrays.items():
            self._arrays[name][first : first + len(replicates)] = values
        self.finished.append(replicates)

    def arrays(self) -> dict[str, Any]:
        return self._arrays


class StoredEnsemble:
    """`earlier` are records of other runs of the same scenario, which may overlap."""

    def __init__(self, replicates: range, journal: Journal, earlier: Iterable[Record] = ()) -> None:
        self.replicates = replicates
        self._journal = journal
        self._records: list[Record] = []
        reached = replicates.start
        for record in sorted(earlier, key=_start):
            if reached <= record.replicates.start and record.replicates.stop <= replicates.stop:
                self._records.append(record)
                reached = record.replicates.stop

    @property
    def finished(self) -> list[range]:
        return [record.replicates for record in self._records]

    def add(self, replicates: range, arrays: Arrays) -> None:
        self._records.append(self._journal.append(replicates, arrays))

    def arrays(self) -> dict[str, Any]:
        records = sorted(self._records, key=_start)
        return {name: StoredArray(name, records) for name in records[0].fields}


class StoredArray:
    """Stands for an array spread over records: slicing its first two axes reads only that part."""

    def __init__(self, name: str, records: list[Record]) -> None:
        self._name, self._records = name, records
        self._replicates = range(records[0].replicates.start, records[-1].replicates.stop)
        field = records[0].fields[name]
        self.shape = (len(self._replicates), *field.shape)
        self.dtype, self.ndim = np.dtype(field.dtype), len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> Any:
        return self[:].__reduce__()

    def __getitem__(self, index: Any) -> NDArray[Any]:
        items = list(index) if isinstance(index, tuple) else [index]
        spans = [range(size) for size in self.shape[:2]]
        for axis, item in enumerate(items[: len(spans)]):
            if isinstance(item, slice) and item.step in (None, 1):
                spans[axis], items[axis] = spans[axis][item], slice(None)
            elif isinstance(item, int | np.integer):
                start = spans[axis][item]
                spans[axis], items[axis] = range(start, start + 1), 0
            else:
                break
        return self._read(*spans)[tuple(items)]

    def _read(self, rows: range, columns: range | None = None) -> NDArray[Any]:
        wanted = self._replicates[rows.start : rows.stop]
        rest = () if columns is None else (len(columns), *self.shape[2:])
        values = np.empty((len(wanted), *rest), self.dtype)
        first = bisect.bisect_right(self._records, wanted.start, key=_start) - 1
        last = bisect.bisect_left(self._records, wanted.stop, key=_start)
        for record in self._records[first:last]:
            own = record.replicates
            start, stop = max(own.start, wanted.start), min(own.stop, wanted.stop)
            part = record.read(self._name, columns)[start - own.start : stop - own.start]
            values[start - wanted.start : stop - wanted.start] = part
        return values


def _start(record: Record) -> int:
    return record.replicates.start

"""Walking through arrays that may be larger than memory."""

import math
import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

BLOCK_VALUES = 2**19


def rows_holding(shape: tuple[int, ...], values: int) -> int:
    """How many steps of the first axis hold about this many values; at least one."""
    return max(1, values // max(1, math.prod(shape[1:])))


def blocks(values: NDArray[Any], rows: int | None = None) -> Iterator[tuple[int, NDArray[Any]]]:
    """Consecutive slices of the first axis, each with the index at which it starts."""
    rows = rows or rows_holding(values.shape, BLOCK_VALUES)
    for start in range(0, values.shape[0], rows):
        yield start, np.asarray(values[start : start + rows])
        _release(values)


def _release(values: NDArray[Any]) -> None:
    """Drop a mapped file's pages from this process, where they would count as its memory."""
    if not isinstance(values, np.memmap) or values.mode == "c":  # "c" keeps changes in them alone
        return
    mapping: Any = values
    while isinstance(mapping, np.ndarray):
        mapping = mapping.base
    if isinstance(mapping, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)

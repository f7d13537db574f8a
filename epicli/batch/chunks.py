"""Cutting the missing replicates into pieces of work."""

import threading
from collections import deque

from epicli.batch.ensemble import Ensemble, gaps


class Chunks:
    """Hands out ranges that take about `seconds` each and fit in `most_bytes`. Thread-safe.

    How replicates are cut never changes them, since each has a random stream of its own.
    """

    def __init__(
        self, ensemble: Ensemble, bytes_each: int, *, seconds: float, most_bytes: int
    ) -> None:
        self._gaps = deque(gaps(ensemble))
        self.left = sum(map(len, self._gaps))
        self.total = len(ensemble.replicates)
        self.done = self.total - self.left
        self._seconds, self._largest = seconds, max(1, most_bytes // max(1, bytes_each))
        self._size = 1
        self._lock = threading.Lock()

    def take(self, workers: int) -> range | None:
        with self._lock:
            if not self._gaps:
                return None
            # Chunks shrink towards the end, so that the workers finish together.
            share = self.left if workers == 1 else max(1, self.left // (2 * workers))
            gap, size = self._gaps.popleft(), min(self._size, share)
            if gap[size:]:
                self._gaps.appendleft(gap[size:])
            self.left -= len(gap[:size])
            return gap[:size]

    def finish(self, chunk: range, seconds: float) -> None:
        with self._lock:
            self.done += len(chunk)
            affordable = int(len(chunk) * self._seconds / max(seconds, 1e-6))
            # Growth is cautious: a few minor outbreaks say little about the cost of a major one.
            self._size = max(1, min(affordable, 4 * len(chunk), self._largest))

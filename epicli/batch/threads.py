"""Simulating replicates on this machine's threads."""

import queue
import threading
import time
from dataclasses import dataclass

from epicli.batch.chunks import Chunks
from epicli.batch.cores import thread_count, within_memory
from epicli.batch.ensemble import Ensemble
from epicli.batch.simulation import Simulation
from epicli.engines.output import Progress

_CHUNK_SECONDS = 0.2
_CHUNK_BYTES = 4 * 2**20
_TICK = 0.1  # seconds between reports of progress
_PATIENCE = 0.7  # seconds to wait for threads that were told to stop


class _StoppedError(Exception):
    """Ends the chunk that a thread is simulating."""


@dataclass(frozen=True)
class Threads:
    count: int | None = None

    def simulate(self, simulation: Simulation, ensemble: Ensemble, progress: Progress) -> None:
        """Fill the ensemble. The calling thread only watches, so it answers a signal at once."""
        chunks = Chunks(
            ensemble, simulation.bytes_each, seconds=_CHUNK_SECONDS, most_bytes=_CHUNK_BYTES
        )
        count = within_memory(min(thread_count(self.count), chunks.left), simulation.working_bytes)
        stop = threading.Event()
        endings: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

        def poll() -> None:
            if stop.is_set():
                raise _StoppedError

        def work() -> None:
            try:
                while not stop.is_set() and (chunk := chunks.take(count)):
                    start = time.perf_counter()
                    ensemble.add(chunk, simulation.run(chunk, poll))
                    chunks.finish(chunk, time.perf_counter() - start)
            except BaseException as error:
                endings.put(error)
            else:
                endings.put(None)

        # Daemons, since a thread that is compiling cannot be stopped and must not delay the exit.
        threads = [threading.Thread(target=work, daemon=True) for _ in range(count)]
        try:
            for thread in threads:
                thread.start()
            for _ in threads:
                _await_one(endings, chunks, progress)
        finally:
            stop.set()
            deadline = time.monotonic() + _PATIENCE
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join(max(0.0, deadline - time.monotonic()))


def _await_one(
    endings: "queue.SimpleQueue[BaseException | None]", chunks: Chunks, progress: Progress
) -> None:
    while True:
        progress(chunks.done, chunks.total)
        try:
            error = endings.get(timeout=_TICK)
        except queue.Empty:
            continue
        if error:
            raise error
        return

"""The cores and memory that this process may use, and keeping BLAS to one thread."""

import functools
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from epicli.errors import InputError, warn

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
_LITTLE_MEMORY = 1e8  # bytes, not worth looking up a limit for
_MEMORY_SHARE = 0.8  # of the limit, for the threads


def available_cores() -> int:
    """The least of the CPU affinity, the cgroups' quotas and `SLURM_CPUS_PER_TASK`."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [affinity or 1, *_quotas()]
    slurm = os.environ.get("SLURM_CPUS_PER_TASK", "").strip()
    if slurm.isdecimal() and int(slurm) > 0:
        limits.append(int(slurm))
    return min(limits)


def available_memory() -> float:
    """The least of the machine's bytes and the cgroups' limits, by which Slurm enforces --mem."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError):  # a system that does not tell
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)


def within_memory(threads: int, bytes_each: float) -> int:
    """As many of these threads as can work at once; at least one."""
    if threads == 1 or threads * bytes_each < _LITTLE_MEMORY:
        return threads
    fitting = max(1, int(min(threads, _MEMORY_SHARE * available_memory() / bytes_each)))
    if fitting < threads:
        warn(
            f"Using {fitting} of {threads} threads, since each may need {bytes_each / 1e9:.2g} GB. "
            "Give the job more memory to use them all."
        )
    return fitting


def check_threads(threads: int | None) -> None:
    if threads is not None and (not hasattr(threads, "__index__") or threads < 1):
        raise InputError(f"threads must be a whole number of 1 or more, not {threads!r}.")


def thread_count(threads: int | None) -> int:
    """The threads asked for, within the cores that this process is given; all of them if None."""
    check_threads(threads)
    if threads == 1:
        return 1
    cores = available_cores()
    if threads is not None and threads > cores:
        warn(f"{threads} threads were asked for, but this job is given {cores}; using {cores}.")
    return min(threads or cores, cores)


def _quotas() -> Iterator[int]:
    for folder in _cgroup_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):  # no such file, or "max"
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield math.ceil(quota / period)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's cgroup and its ancestors, any of which may hold a limit."""
    try:
        lines = _MEMBERSHIP.read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
            yield from (_CGROUPS / controllers / folder for folder in (own, *own.parents))


class _BlasLimit:
    """One limit shared by every run in the process, lifted when the last of them ends."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._before: list[int] = []

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._runs:
                self._before = [library.num_threads for library in _blas_libraries()]
                for library in _blas_libraries():
                    library.set_num_threads(1)
            self._runs += 1
        try:
            yield
        finally:
            with self._lock:
                self._runs -= 1
                if not self._runs:
                    for library, threads in zip(_blas_libraries(), self._before, strict=True):
                        library.set_num_threads(threads)


# BLAS sums in an order that depends on its thread count, which would change a result's last bits.
single_threaded_blas = _BlasLimit()


@functools.cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, found only once loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers

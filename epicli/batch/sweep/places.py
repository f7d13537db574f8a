"""Where a sweep's points run: in processes on this machine, or on a Dask cluster."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

from epicli.batch import processes
from epicli.batch.cluster import Cluster, Task, cancellable, pack, unpack
from epicli.batch.cores import single_threaded_blas
from epicli.batch.sweep.plan import Point, Variations
from epicli.batch.sweep.point import Report, run_point
from epicli.results.files import drafted
from epicli.results.provenance import current_command
from epicli.scenario import Scenario

_TASK_BYTES = 32 * 2**20  # of replicates, in a point that is sent back whole
_BYTES_A_TIME = 64  # about what a replicate's series hold for one output time and group


@dataclass(frozen=True)
class Job:
    """The points to run. `receive` hears of each as it ends, and `tick` is called meanwhile."""

    points: list[Point]
    variations: Variations
    folder: Path
    receive: Callable[[Point, Report], None]
    tick: Callable[[], None]

    def lose(self, point: Point, cause: str) -> None:
        self.receive(point, Report(f"{cause}."))


def on_processes(job: Job, cores: int) -> None:
    """Processes rather than threads, since much of a short point is spent in Python."""
    # What is loaded here is loaded once, however many workers follow.
    import_module("epicli.results.writing")
    for name in job.variations.base.engines.names:
        import_module(f"epicli.engines.{name}")
    work = partial(_run_here, job.variations, job.folder, current_command.get())
    with single_threaded_blas():
        processes.perform(
            work, job.points, cores, receive=job.receive, lose=job.lose, tick=job.tick
        )


def on_cluster(job: Job, cluster: Cluster) -> None:
    """A point is one task, unless it is large or would leave workers idle: then it is spread."""
    few, spread = len(job.points) < cluster.threads(), []

    def tasks() -> Iterator[Task]:
        for point in job.points:
            scenario = job.variations.scenario(point.values)
            if _simulated_bytes(scenario) > (0 if few else _TASK_BYTES):
                spread.append(point)
                continue
            arguments = pack(scenario), current_command.get()
            yield Task(_run_there, arguments, partial(_keep, job, point), partial(job.lose, point))

    cluster.perform(tasks(), job.tick)
    for point in spread:
        report = run_point(
            job.variations.scenario(point.values),
            job.folder / point.file,
            cluster=cluster,
            watch=lambda label: nullcontext(lambda done, total: job.tick()),
        )
        job.receive(point, report)


def _run_here(
    variations: Variations, folder: Path, command: str | None, point: Point, threads: int
) -> Report:
    current_command.set(command)
    return run_point(variations.scenario(point.values), folder / point.file, threads=threads)


def _run_there(parcel: str, command: str | None) -> tuple[Report, bytes]:
    current_command.set(command)
    scenario = unpack(parcel)
    with cancellable() as check, tempfile.TemporaryDirectory(prefix="epicli-") as folder:
        path = Path(folder) / "point.h5"
        report = run_point(scenario, path, threads=1, watch=lambda label: nullcontext(check))
        return report, b"" if report.error else path.read_bytes()


def _keep(job: Job, point: Point, value: tuple[Report, bytes]) -> None:
    report, content = value
    if not report.error:
        with drafted(job.folder / point.file, force=True) as draft:
            draft.temporary.write_bytes(content)
    job.receive(point, report)


def _simulated_bytes(scenario: Scenario) -> int:
    model, options = scenario.model, scenario.engines.stochastic
    values = len(model.times) * len(model.population.sizes)
    return options.replicates * values * _BYTES_A_TIME if options else 0

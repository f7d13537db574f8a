"""Running the points that a sweep's folder lacks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from epicli.batch.cluster import Cluster
from epicli.batch.cores import thread_count
from epicli.batch.runner import Watch, unwatched
from epicli.batch.seeds import draw_seed
from epicli.batch.shards import Shard
from epicli.batch.sweep import places
from epicli.batch.sweep.folder import SUPERSEDED, TABLE, failure_file, prepare, read_index, state_of
from epicli.batch.sweep.plan import Point, plan
from epicli.batch.sweep.point import Report
from epicli.batch.sweep.table import tabulate
from epicli.errors import warn
from epicli.results.files import write_text
from epicli.scenario import Scenario

_MOST_SHOWN = 10  # warnings; the table has them all


def run_sweep(
    scenario: Scenario,
    folder: Path,
    *,
    threads: int | None = None,
    cluster: Cluster | None = None,
    shard: Shard | None = None,
    force: bool = False,
    watch: Watch = unwatched,
    say: Callable[[str], object] = lambda text: None,
) -> tuple[dict[str, Any], int]:
    """The summary of the whole folder, and how many of this job's points failed."""
    before = read_index(folder)
    seed = draw_seed() if before is None or before.seed is None else before.seed
    with watch("Checking points") as progress:
        index, variations = plan(scenario, seed, shard, progress)
    if set_aside := prepare(folder, index, force=force):
        say(f"Moved to {folder / SUPERSEDED}: {set_aside:,} results of another scenario or seed.")
    ours = shard.points(len(index.files)) if shard else range(len(index.files))
    points = [point for point in index.distinct_points() if point.number in ours]
    states = {} if force else {point.file: state_of(folder / point.file) for point in points}
    done = {file: state for file, state in states.items() if state.status == "done"}
    if done:
        say(f"Done already: {len(done):,} of {len(points):,} points.")
    tally, left = _Tally(folder, say), [point for point in points if point.file not in done]
    if left:  # If this job is killed, no table may call its points done.
        (folder / TABLE).unlink(missing_ok=True)
    try:
        with watch("Sweeping") as progress:
            job = places.Job(
                left, variations, folder, tally.add, lambda: progress(tally.ended, len(left))
            )
            if left and cluster:
                places.on_cluster(job, cluster)
            elif left:
                places.on_processes(job, thread_count(threads))
        summary = tabulate(folder, index, done)
    except BaseException as error:
        error.add_note(f"Finished points are kept in {folder}. Repeat the command to go on.")
        raise
    return {**summary, "reused": len(done)}, tally.failed


@dataclass
class _Tally:
    """Records and reports each point as it ends."""

    folder: Path
    say: Callable[[str], object]
    ended: int = 0
    failed: int = 0
    caveats: set[str] = field(default_factory=set)

    def add(self, point: Point, report: Report) -> None:
        self.ended += 1
        for caveat in report.caveats:
            if caveat not in self.caveats and len(self.caveats) < _MOST_SHOWN:
                self.caveats.add(caveat)
                warn(f"{point}: {caveat}")
        record = failure_file(self.folder / point.file)
        if report.error is None:
            record.unlink(missing_ok=True)
            return
        self.failed += 1
        self.say(f"Failed: {point}: {report.error}")
        write_text(record, report.error.encode(errors="replace").decode() + "\n", force=True)

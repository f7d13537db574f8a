"""Finished replicates kept beside a run's output, so that a stopped run can go on.

A checkpoint is a folder of journals, each named after its run's fingerprint and seed. A process
writes only a journal of its own, so jobs that overlap need no lock and cannot spoil each other.
"""

import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epicli.batch.ensemble import StoredEnsemble, check_space
from epicli.batch.journal import Journal
from epicli.batch.seeds import fingerprint, seeded
from epicli.errors import InputError
from epicli.scenario import Scenario

_JOURNAL = re.compile(r"(?P<run>[0-9a-f]{12})-(?P<seed>\d+)-[0-9a-f]+\.replicates")


class Checkpoint:
    """The checkpoint of one output file. `say` is told what becomes of earlier work."""

    def __init__(
        self, output: Path, *, resume: bool, say: Callable[[str], object] = lambda text: None
    ) -> None:
        self.folder = output.with_name(f"{output.name[:200]}.checkpoint")
        self._resume, self._say = resume, say
        self._ensemble: StoredEnsemble | None = None
        self._own: Path | None = None

    def recall_seed(self, scenario: Scenario) -> Scenario:
        """The scenario with the seed that the stopped run drew, if it names none itself."""
        journals = self._journals() if self._resume else {}
        for match in journals.values():
            candidate = seeded(scenario, int(match["seed"]))
            if fingerprint(candidate.resolved) == match["run"]:
                return candidate
        if journals:
            raise InputError(
                f"Cannot resume: {self.folder} is from another scenario, seed or version of "
                "epicli. Repeat the command that was stopped, or leave out --resume to start anew."
            )
        return scenario

    def open(self, scenario: Scenario, replicates: range, bytes_each: int) -> StoredEnsemble:
        """Start this run's journal, with the replicates of earlier ones if it resumes."""
        assert scenario.engines.stochastic
        run, seed = fingerprint(scenario.resolved), scenario.engines.stochastic.seed
        earlier = [
            record
            for path in (self._journals_of(run) if self._resume else ())
            for record in Journal(path.open("rb", buffering=0)).records()
        ]
        if not self._resume and self._journals_of(run):
            self._say(f"Starting anew. With --resume, the replicates in {self.folder} are used.")
        left = len(replicates) - sum(len(record.replicates) for record in earlier)
        check_space(self.folder.absolute().parent, left, bytes_each)
        self._own = self.folder / f"{run}-{seed}-{uuid.uuid4().hex[:12]}.replicates"
        self._ensemble = StoredEnsemble(replicates, _create(self._own), earlier)
        if self._kept():
            self._say(f"Resuming with {self._kept():,} of {len(replicates):,} replicates done.")
        return self._ensemble

    @contextmanager
    def kept_on_failure(self) -> Iterator[None]:
        """Remove the journals once the block has saved the result; else say how to go on."""
        try:
            yield
        except BaseException as error:
            if self._ensemble and self._kept():
                error.add_note(
                    f"{self._kept():,} of {len(self._ensemble.replicates):,} replicates are kept "
                    f"in {self.folder}. Repeat the command with --resume to go on."
                )
            elif self._own:
                self._remove([self._own])
            raise
        if self._own:
            self._remove(self._journals_of(self._own.name.partition("-")[0]))

    def _kept(self) -> int:
        return sum(map(len, self._ensemble.finished)) if self._ensemble else 0

    def _journals(self) -> dict[Path, re.Match[str]]:
        """The largest first, which is the one worth resuming among several drawn seeds."""
        sizes = {}
        for path in self.folder.glob("*.replicates"):
            with suppress(FileNotFoundError):  # another job has just finished
                sizes[path] = path.stat().st_size
        paths = sorted(filter(sizes.get, sizes), key=sizes.__getitem__, reverse=True)
        return {path: match for path in paths if (match := _JOURNAL.fullmatch(path.name))}

    def _journals_of(self, run: str) -> list[Path]:
        return list(self.folder.glob(f"{run}-*.replicates"))

    def _remove(self, journals: list[Path]) -> None:
        with suppress(OSError):  # the folder stays while another run has a journal there
            for path in journals:
                path.unlink(missing_ok=True)
            self.folder.rmdir()


def _create(path: Path) -> Journal:
    for _ in range(9):  # A job that ends may remove the folder between the two steps.
        with suppress(FileNotFoundError, FileExistsError):
            path.parent.mkdir(exist_ok=True)
            return Journal(path.open("xb+", buffering=0), path.parent)
    raise InputError(f"Cannot use {path.parent} as a checkpoint. Move it, or choose another -o.")

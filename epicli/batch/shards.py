"""One job's part of the work in a job array."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from epicli.batch.seeds import needs_seed
from epicli.errors import InputError
from epicli.scenario import Scenario


@dataclass(frozen=True, order=True)
class Shard:
    index: int
    count: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not match or int(match[2]) == 0:
            raise InputError(
                f"--shard {text} is not of the form I/N. The first of four shards is --shard 0/4."
            )
        index, count = int(match[1]), int(match[2])
        if index >= count:
            raise InputError(
                f"--shard {text} does not exist: shards count from 0, so the last is "
                f"{count - 1}/{count}. In Slurm, use --array=0-{count - 1}."
            )
        return cls(index, count)

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

    def replicates(self, total: int) -> range:
        if self.count > total:
            raise InputError(
                f"{self.count} shards cannot share {total} replicates. "
                "Use fewer shards or more replicates."
            )
        return range(total * self.index // self.count, total * (self.index + 1) // self.count)

    def points(self, total: int) -> range:
        """Dealt in turn, since neighbouring points of a sweep cost about the same."""
        return range(self.index, total, self.count)


def require_seed(scenario: Scenario) -> None:
    if needs_seed(scenario):
        raise InputError(
            "Shards need an explicit seed, or each would draw its own. "
            "Give every shard the same --seed, or set `seed` in the scenario's engine."
        )


def some(items: Sequence[object], most: int = 12) -> str:
    """Names for a message: all of a few, or the first of many."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def difference(found: Any, expected: Any, key: str = "") -> str:
    """In words, the first place where two resolved scenarios differ."""
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        found, expected = dict(enumerate(found)), dict(enumerate(expected))
    if isinstance(found, dict) and isinstance(expected, dict):
        for name in found | expected:
            if found.get(name) != expected.get(name):
                return difference(found.get(name), expected.get(name), f"{key}.{name}")
    if any(isinstance(value, dict | list | None) for value in (found, expected)):
        return f"{key[1:] or 'the scenario'} differs"
    return f"{key[1:]} is {found}, not {expected}"

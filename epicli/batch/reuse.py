"""Recognising work that is finished already, so that a job can simply be submitted again."""

from pathlib import Path

from epicli.batch.seeds import fingerprint, seeded
from epicli.batch.shards import Shard
from epicli.errors import InputError
from epicli.results import Result, open_result
from epicli.scenario import Scenario


def fingerprint_of(result: Result) -> str:
    return fingerprint(result.provenance.scenario, result.provenance.epicli_version)


def readable_result(path: Path) -> Result | None:
    try:
        return open_result(path)
    except InputError:
        return None


def finished_result(path: Path, scenario: Scenario, shard: Shard | None) -> Result | None:
    """The result at the path if it is this run's. A scenario with no seed accepts any."""
    result = readable_result(path)
    if result is None or result.attributes.get("shard") != (shard and str(shard)):
        return None
    expected = fingerprint(seeded(scenario, result.provenance.seed).resolved)
    return result if fingerprint_of(result) == expected else None

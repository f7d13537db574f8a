"""Recognising work that is finished already, so that a job can simply be submitted again."""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from epicli.batch.seeds import fingerprint, seeded
from epicli.batch.shards import Shard
from epicli.errors import InputError
from epicli.results import Result, open_result
from epicli.results.reading import read_attributes
from epicli.scenario import Scenario


class Label(NamedTuple):
    """What a result file says of itself. `summary` is left as JSON, which takes little memory."""

    fingerprint: str
    version: str
    shard: str | None
    summary: str
    warnings: str


def read_label(path: Path) -> Label:
    """Far quicker than opening the result, which matters when there are thousands."""
    root = read_attributes(path)
    version = root["epicli_version"]
    run = fingerprint(json.loads(root.get("scenario", "null")), version)
    return Label(run, version, root.get("shard"), root["summary"], root.get("warnings", ""))


def finished_result(path: Path, scenario: Scenario, shard: Shard | None) -> Result | None:
    """The result at the path if it is this run's. A scenario with no seed accepts any."""
    with suppress(InputError):
        label, result = read_label(path), open_result(path)
        expected = fingerprint(seeded(scenario, result.provenance.seed).resolved)
        if (label.fingerprint, label.shard) == (expected, shard and str(shard)):
            return result
    return None

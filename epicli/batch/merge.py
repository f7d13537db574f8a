"""Joining the shards of a run into exactly the result of the whole run."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from epicli.batch.cores import single_threaded_blas
from epicli.batch.ensemble import Ensemble, nameless_ensemble
from epicli.batch.reuse import read_label
from epicli.batch.runner import Watch, assemble, unwatched
from epicli.batch.shards import Shard, difference, some
from epicli.engines.output import Array, Output
from epicli.errors import InputError
from epicli.results import Result, open_result
from epicli.version import __version__

_BLOCK_BYTES = 8 * 2**20


class _Part(NamedTuple):
    path: Path
    shard: Shard
    run: str


def merge_run(paths: Sequence[Path], scratch: Path, watch: Watch = unwatched) -> Result:
    """The replicates pass, a block at a time, through a nameless file in the folder `scratch`."""
    parts = _complete([_part(path) for path in paths])
    first = open_result(parts[0].path)
    scenario = first.scenario
    assert scenario
    assert scenario.engines.stochastic
    total = scenario.engines.stochastic.replicates
    ensemble = nameless_ensemble(range(total), _bytes_each(first), scratch)
    with watch("Merging") as progress:
        for part in parts:
            _copy(open_result(part.path), part.shard.replicates(total), ensemble)
            progress(part.shard.index + 1, len(parts))
    solved = {name: _loaded(out) for name, out in first.outputs.items() if name != "stochastic"}
    with single_threaded_blas():
        return assemble(scenario, solved, ensemble)


def _part(path: Path) -> _Part:
    label = read_label(path)
    if label.shard is None:
        raise InputError(f"{path} is a whole result, not a shard. Leave it out.")
    if label.version != __version__:
        raise InputError(
            f"{path} was made by epicli {label.version}, and this is {__version__}. "
            "Make and merge all shards with one version."
        )
    return _Part(path, Shard.parse(label.shard), label.fingerprint)


def _complete(parts: list[_Part]) -> list[_Part]:
    """The parts in order, if they are each shard of one run, once."""
    runs: dict[tuple[str, int], list[_Part]] = {}
    for part in parts:
        runs.setdefault((part.run, part.shard.count), []).append(part)
    ours, *others = sorted(runs.values(), key=len, reverse=True)
    problems = [_foreign(theirs, ours[0]) for theirs in others[:10]]
    copies: dict[int, list[Path]] = {}
    for part in ours:
        copies.setdefault(part.shard.index, []).append(part.path)
    count = ours[0].shard.count
    problems += [
        f"Shard {index}/{count} is repeated: {some(same)}. Give it once."
        for index, same in copies.items()
        if len(same) > 1
    ][:10]
    if missing := [Shard(index, count) for index in range(count) if index not in copies]:
        problems.append(f"Missing shards: {some(missing)}. Run them, or add their files.")
    if problems:
        raise InputError("\n  ".join(["These files cannot be merged:", *problems]))
    return sorted(ours, key=lambda part: part.shard)


def _foreign(theirs: list[_Part], ours: _Part) -> str:
    one = theirs[0]
    if one.run == ours.run:
        cause = f"it is cut into {one.shard.count} shards, not {ours.shard.count}"
    else:
        found, expected = (open_result(part.path).provenance.scenario for part in (one, ours))
        cause = difference(found, expected)
    names = some([part.path for part in theirs])
    return f"{names}: from another run than {ours.path} ({cause}). Leave out or redo it."


def _simulated(shard: Result) -> dict[str, Array]:
    return {
        path: array
        for path, array in shard.arrays.items()
        if path.startswith("stochastic/") and array.axes[0] == "replicate"
    }


def _bytes_each(shard: Result) -> int:
    values = [array.values for array in _simulated(shard).values()]
    return sum(math.prod(one.shape[1:]) * one.dtype.itemsize for one in values)


def _copy(shard: Result, replicates: range, ensemble: Ensemble) -> None:
    arrays, step = _simulated(shard), max(1, _BLOCK_BYTES // _bytes_each(shard))
    for start in range(0, len(replicates), step):
        rows = slice(start, start + step)
        ensemble.add(replicates[rows], {path: one.values[rows] for path, one in arrays.items()})


def _loaded(output: Output) -> Output:
    def read(arrays: dict[str, Array]) -> dict[str, Array]:
        return {path: replace(one, values=np.asarray(one.values)) for path, one in arrays.items()}

    return Output(output.summary, read(output.arrays), read(output.coordinates))

"""Joining the folders that a sweep's shards wrote on different disks."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from epicli.batch.runner import Watch, unwatched
from epicli.batch.shards import Shard, difference, some
from epicli.batch.sweep.folder import INDEX, failure_file, prepare, read_index, state_of
from epicli.batch.sweep.plan import Index, Point
from epicli.batch.sweep.table import tabulate
from epicli.errors import InputError
from epicli.results.files import drafted


def merge_sweep(
    sources: Sequence[Path], folder: Path, *, force: bool = False, watch: Watch = unwatched
) -> dict[str, Any]:
    """Copy every point into `folder`, which may be one of the sources, and return the summary."""
    index = _common_index(sources)
    files = _point_files(sources, index, folder)
    is_source = folder.resolve() in [source.resolve() for source in sources]
    if folder.is_dir() and any(folder.iterdir()) and not (force or is_source):
        raise InputError(f"{folder} is not empty. Choose another, or add --force to write there.")
    prepare(folder, replace(index, shards=None), force=force)
    with watch("Merging") as progress:
        for count, path in enumerate(files):
            progress(count, len(files))
            if path.parent.resolve() != folder.resolve():
                with drafted(folder / path.name, force=True) as draft:
                    shutil.copyfile(path, draft.temporary)
    return tabulate(folder, index, {})


def _common_index(sources: Sequence[Path]) -> Index:
    indexes = []
    for source in sources:
        if (index := read_index(source)) is None:
            raise InputError(f"{source} holds no sweep: it has no readable {INDEX}. Leave it out.")
        indexes.append(index)
    ours = max(indexes, key=lambda index: sum(other.files == index.files for other in indexes))
    problems = [
        f"{source}: from another sweep than {sources[indexes.index(ours)]} "
        f"({_difference(index, ours)}). Leave out or redo it."
        for source, index in zip(sources, indexes, strict=True)
        if index.files != ours.files
    ]
    _refuse(problems[:10])
    return ours


def _difference(found: Index, expected: Index) -> str:
    if found.scenario != expected.scenario:
        return difference(found.scenario, expected.scenario)
    return "it drew another seed" if found.seed != expected.seed else "another version made it"


def _point_files(sources: Sequence[Path], index: Index, target: Path) -> list[Path]:
    """Each point's result, or the record of its failure, if just one folder has it."""
    holders: dict[str, list[Path]] = {}
    for source in sources:
        for path in source.iterdir():
            holders.setdefault(path.name, []).append(path)
    files, missing = [], []
    repeated: dict[str, Point] = {}
    for point in index.distinct_points():
        results = [path for path in holders.get(point.file, []) if state_of(path).status == "done"]
        # The target holds second copies if a merge into it was stopped.
        results = [path for path in results if not _inside(path, target)] or results
        if len(results) > 1:
            repeated.setdefault(some([path.parent for path in results]), point)
        if found := results or holders.get(failure_file(Path(point.file)).name):
            files.append(found[0])
        else:
            missing.append(point.number)
    problems = [f"{where}: {point} is repeated. Give it once." for where, point in repeated.items()]
    _refuse(problems[:10] + ([_missing(missing, index.shards)] if missing else []))
    return files


def _inside(path: Path, folder: Path) -> bool:
    return folder.is_dir() and path.parent.samefile(folder)


def _missing(points: list[int], count: int | None) -> str:
    shards = sorted({Shard(point % count, count) for point in points}) if count else []
    named = f", of shards {some(shards)}" if shards else ""
    return f"Missing points: {some(points)}{named}. Run them, or add their folders."


def _refuse(problems: list[str]) -> None:
    if problems:
        raise InputError("\n  ".join(["These folders cannot be merged:", *problems]))

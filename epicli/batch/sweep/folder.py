"""A sweep's folder. Its files are the only record, so any number of shards can share it."""

import json
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

from epicli.batch.reuse import read_label
from epicli.batch.sweep.plan import Index, fingerprint_in
from epicli.errors import InputError
from epicli.results.files import check_output, reason, write_text
from epicli.results.provenance import FORMAT_VERSION

INDEX, TABLE, SUPERSEDED = "sweep.json", "sweep.csv", "superseded"


class State(NamedTuple):
    """A point is done, failed or pending. `message` is its error or its warnings."""

    status: str
    message: str = ""
    summary: str = "{}"


def read_index(folder: Path) -> Index | None:
    """None if the folder has no index that can be read."""
    try:
        content = json.loads((folder / INDEX).read_bytes())
        version = int(content["format_version"])
        index = Index(*(content[field.name] for field in fields(Index)))
        plain_names = all(Path(point.file).name == point.file for point in index.points())
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None
    if version > FORMAT_VERSION:
        raise InputError(f"A newer epicli wrote the sweep in {folder}. Upgrade to use it.")
    return index if plain_names else None


def prepare(folder: Path, index: Index, *, force: bool) -> int:
    """Make the folder this sweep's, and return how many results of another were set aside."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. A sweep writes a folder: give another name.")
    # In this order, since a shard that starts beside this one writes the index first.
    present = [name for name in (TABLE, INDEX) if (folder / name).exists()]
    before = read_index(folder)
    if present and before is None and not force:
        raise InputError(
            f"{folder / present[0]} is not from a sweep that epicli can read. "
            "Choose another folder, or add --force to replace it."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {folder}: {reason(error)}. Choose another.") from None
    check_output(folder / TABLE, force=True)
    if before == index:
        return 0
    if present:
        (folder / TABLE).unlink(missing_ok=True)
    set_aside = _rearrange(folder, before.files if before else [], index.files)
    content = {"format_version": FORMAT_VERSION, **vars(index)}
    write_text(folder / INDEX, json.dumps(content, indent=1) + "\n", force=True)
    return set_aside


def state_of(path: Path) -> State:
    """A result counts only if it is whole, and holds the scenario that its name promises."""
    with suppress(InputError):
        label = read_label(path)
        if label.fingerprint == fingerprint_in(path.name):
            return State("done", label.warnings, label.summary)
    with suppress(OSError):
        return State("failed", failure_file(path).read_text("utf-8", "replace").strip())
    return State("pending")


def failure_file(path: Path) -> Path:
    return path.with_suffix(".error.txt")


def _rearrange(folder: Path, before: list[str], now: list[str]) -> int:
    """Results that this sweep needs take their names; the others move out of its way."""
    wanted = {fingerprint_in(file): folder / file for file in now}
    aside, set_aside = folder / SUPERSEDED, 0
    for path in {*aside.glob("*.h5"), *(folder / file for file in before)}:
        target = wanted.get(fingerprint_in(path.name), aside / path.name)
        if target == path:
            continue
        failure_file(path).unlink(missing_ok=True)
        if path.exists():
            target.parent.mkdir(exist_ok=True)
            with suppress(FileNotFoundError):  # Another shard was quicker.
                path.replace(target)
                set_aside += target.parent == aside
    return set_aside

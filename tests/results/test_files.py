"""Output files are whole or absent, and never replace another unasked."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from epicli.errors import InputError
from epicli.results.files import drafted, safe_stem
from tests.support.command import refused, succeed
from tests.support.results import FORMAT_1

RESULT = FORMAT_1 / "groups.h5"
WRITERS = {
    "a.csv": ("export", RESULT),
    "a.svg": ("plot", RESULT, "--kind", "sizes"),
    "a.yaml": ("example", "sir"),
}


def listing():
    return sorted(os.listdir())  # noqa: PTH208


@pytest.mark.parametrize("name", WRITERS)
def test_only_force_replaces_a_file(name):
    Path(name).write_text("mine")
    assert "--force" in refused(*WRITERS[name], "-o", name)
    assert Path(name).read_text() == "mine"
    succeed(*WRITERS[name], "-o", name, "--force")
    assert len(Path(name).read_text()) > 100
    assert listing() == [name]


@pytest.mark.parametrize("name", WRITERS)
def test_a_place_that_cannot_be_written_is_refused(name, monkeypatch):
    Path(name).mkdir()
    assert "is a folder" in refused(*WRITERS[name], "-o", name, "--force")
    assert "no folder absent" in refused(*WRITERS[name], "-o", f"absent/{name}")

    def deny(path, **options):  # permission bits would not stop a superuser
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    monkeypatch.setattr(Path, "touch", deny)
    assert "permission denied" in refused(*WRITERS[name], "-o", f"{name}/{name}")


def test_export_never_replaces_its_own_input():
    Path("a.h5").write_bytes(RESULT.read_bytes())
    assert "the result itself" in refused("export", "a.h5", "-o", "./a.h5", "--force")


def test_a_failed_write_leaves_the_old_file():
    def fail():
        with drafted("a.txt", force=True) as draft:
            draft.temporary.write_text("half")
            raise KeyboardInterrupt

    Path("a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert (listing(), Path("a.txt").read_text()) == (["a.txt"], "old")


@pytest.mark.parametrize("links", [True, False])
def test_a_name_taken_during_the_work_is_left_to_the_other_job(links, monkeypatch):
    def unsupported(*paths):
        raise OSError(errno.EPERM, "no hard links")

    def write(name, renumber):
        with drafted(name, renumber=renumber) as draft:
            draft.temporary.write_text("ours")
            Path(name).write_text("theirs")

    if not links:
        monkeypatch.setattr(os, "link", unsupported)
    write("a.txt", renumber=True)
    with pytest.raises(InputError, match="already exists"):
        write("b.txt", renumber=False)
    contents = {name: Path(name).read_text() for name in listing()}
    assert contents == {"a.txt": "theirs", "a-2.txt": "ours", "b.txt": "theirs"}


def test_a_full_disk_leaves_no_result():
    script = f"""if True:
        import resource, signal, epicli
        result = epicli.open({str(RESULT)!r})
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        try:
            result.save("a.h5")
        except OSError as error:
            print(error.errno, error.filename)
    """
    ended = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, f"{errno.EFBIG} a.h5\n", "")
    assert listing() == []


@given(st.text("a1é東🦠_./\\ -$*?;&|<>'\"\n\0", max_size=300))
def test_a_name_made_from_any_text_stays_in_the_folder(text):
    stem = safe_stem(text)
    assert 0 < len(stem.encode()) < 200
    assert stem[0] not in ".-"
    assert not set(stem) & set("/\\ $*?;&|<>'\"\n\0")

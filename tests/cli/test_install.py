"""From nothing to a figure in three commands, with epicli installed as users install it."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from epicli.cli.example import examples

ROOT = Path(__file__).parents[2]


def call(*command, cwd):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    ended = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def wheel(project):
    call(sys.executable, "-m", "build", cwd=project)  # by way of the source archive
    return next(project.glob("dist/*.whl"))


def git_url(project):
    call("git", "init", cwd=project)
    call("git", "add", ".", cwd=project)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    call("git", *identity, "commit", "--no-gpg-sign", "-m", "Copy", cwd=project)
    return f"git+{project.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", [wheel, git_url])
def test_three_commands_give_a_figure(source, tmp_path):
    project, environment, empty = (tmp_path / name for name in ("project", "venv", "empty"))
    for name in ("epicli", "scenarios"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, project)
    call(sys.executable, "-m", "venv", environment, cwd=tmp_path)
    call(environment / "bin/pip", "install", "--no-deps", source(project), cwd=tmp_path)
    shutil.rmtree(project)
    # Borrow the libraries. Python reads no .pth file in a borrowed folder, so not our checkout's.
    [packages] = environment.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))

    empty.mkdir()
    command = environment / "bin/epicli"
    where = call(environment / "bin/python", "-c", "import epicli; print(epicli)", cwd=empty)
    assert str(packages) in where
    assert set(examples()) <= set(call(command, "example", cwd=empty).split())
    (empty / "s.yaml").write_text(call(command, "example", "sir", cwd=empty))
    assert "Peak infected" in call(command, "run", "s.yaml", "-o", "s.h5", cwd=empty)
    call(command, "plot", "s.h5", cwd=empty)
    assert sorted(path.name for path in empty.iterdir()) == ["s.h5", "s.png", "s.yaml"]
    assert (empty / "s.png").read_bytes().startswith(b"\x89PNG")

"""What all commands share: help, completion, exit codes, warnings and progress."""

import errno
import os
import signal
import subprocess
import sys

import pytest
import typer

import epicli
from epicli.cli import application, example, progress
from epicli.errors import warn
from tests.support.command import attempt, refused, succeed
from tests.support.results import FORMAT_1

COMMANDS = list(typer.main.get_command(application()).commands)


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


@pytest.fixture
def doing(monkeypatch):
    """How a command ends whose work is the given function."""

    def run(work):
        monkeypatch.setattr(example, "_list", lambda as_json: work())
        return attempt("example")

    return run


def raising(error):
    def work():
        raise error

    return work


def test_version():
    assert succeed("--version").out == f"epicli {epicli.__version__}\n"


def test_with_no_command_the_help_lists_each_in_full():
    text = succeed().out
    assert all(f"\n  {name} " in text for name in COMMANDS)
    assert "...\n" not in text.split("\n", 1)[1]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help_that_fits(name):
    text = succeed(name, "-h").out
    assert text.startswith(f"Usage: epicli {name} ")
    assert max(map(len, text.splitlines())) <= 80


def test_help_loads_no_heavy_library():
    script = "import sys, epicli.cli; epicli.cli.main([]); print(*sys.modules, file=sys.stderr)"
    loaded = set(python("-c", script, check=True).stderr.split())
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "scipy", "matplotlib", "h5py", "pydantic"}


def test_mistyped_commands_and_options_are_bad_input():
    assert "'plot'" in refused("plto")
    assert "--seed" in refused("run", "a.yaml", "--sed", "1")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("epicli exp", ["export"]),
        ("epicli plot a.h5 --ser", ["--series"]),
        ("epicli example sir", ["sir", "sirs"]),
        ("epicli plot a.h5 --series inc", ["incidence"]),
    ],
)
def test_the_shell_completes(typed, offered, monkeypatch):
    monkeypatch.setenv("_EPICLI_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", typed)
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split()) - 1))
    assert succeed().out.split() == offered


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (epicli.InputError("no such [red]key"), 2, "Error: no such [red]key\n"),
        (MemoryError(), 1, "Out of memory"),
        (OSError(errno.ENOSPC, "No space left on device", "a.h5"), 1, "a.h5: no space left"),
        (ZeroDivisionError("by zero"), 1, "EPICLI_DEBUG"),
    ],
)
def test_a_failure_is_a_message_and_an_exit_code(doing, error, code, words):
    ended = doing(raising(error))
    assert (ended.code, ended.out) == (code, "")
    assert words in ended.err
    assert "Traceback" not in ended.err


def test_debugging_lets_the_traceback_through(doing, monkeypatch):
    monkeypatch.setenv("EPICLI_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        doing(raising(ZeroDivisionError()))


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_ends_the_command_and_its_handler_is_put_back(doing, number, code):
    before = signal.getsignal(number)
    ended = doing(lambda: signal.raise_signal(number))
    assert (ended.code, ended.err) == (code, "Interrupted.\n")
    assert signal.getsignal(number) is before


def test_an_interrupted_process_waits_for_no_thread():
    script = """if True:
        import signal, sys, threading
        from epicli.cli import example, main
        def work(as_json):
            threading.Thread(target=threading.Event().wait).start()
            print("so far")
            signal.raise_signal(signal.SIGTERM)
        example._list = work
        sys.exit(main())
    """
    ended = python("-c", script, "example", timeout=120)
    assert (ended.returncode, ended.stdout, ended.stderr) == (143, "so far\n", "Interrupted.\n")


def test_each_warning_is_shown_once(doing):
    ended = doing(lambda: [warn(text) for text in ("few\n cases", "few\n cases", "other")])
    assert (ended.code, ended.err) == (0, "Warning: few cases\nWarning: other\n")


def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "epicli", "export", FORMAT_1 / "groups.h5"]
    ended = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_a_log_gets_a_plain_line_of_progress_now_and_then(monkeypatch, capsys):
    clock = iter([0, 1, 6, 7, 40, 80])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    with progress.progress("Simulating") as update:
        for done in (1, 2, 3, 8, 10):
            update(done, 10)
    assert capsys.readouterr().err == "Simulating: 20% after 6 s\nSimulating: 80% after 40 s\n"


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    clock = iter([0, 1])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress.progress("Simulating") as update:
        update(4, 10)
    shown = capsys.readouterr()
    assert shown.out == ""
    assert "Simulating" in shown.err
    assert "40%" in shown.err

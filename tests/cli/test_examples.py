"""Every shipped scenario runs as it is printed."""

from pathlib import Path

import pytest

import epicli
from epicli.cli.example import examples
from tests.support.command import refused, succeed


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_list_starts_with_sir_and_describes_each():
    listed = succeed("example", "--json").json["examples"]
    assert next(iter(listed)) == "sir"
    for name, path in examples().items():
        resolved = epicli.load(path).resolved
        assert (resolved["name"], resolved["description"]) == (name, listed[name])
        assert path.read_text(encoding="utf-8").startswith("# ")


@pytest.mark.parametrize("name", examples())
def test_an_example_runs_with_no_other_file_and_no_warning(name):
    Path("s.yaml").write_text(succeed("example", name).out, encoding="utf-8")
    ended = succeed("run", "s.yaml", "-o", "s.h5")
    assert "Warning" not in ended.err
    assert max(map(len, ended.out.splitlines())) <= 80
    assert set(epicli.load("s.yaml").engines.names) <= set(epicli.open("s.h5").summary)


@pytest.mark.slow
@pytest.mark.parametrize("name", examples())
def test_an_example_and_its_result_are_drawn(name):
    succeed("plot", examples()[name], "-o", "course.svg")
    succeed("run", examples()[name], "--plot", "result.svg")
    assert "Age of infection (days)" in Path("course.svg").read_text(encoding="utf-8")
    assert name in Path("result.svg").read_text(encoding="utf-8")


def test_names_are_forgiving_and_an_unknown_one_gets_a_hint():
    assert succeed("example", "Fixed_Period.yaml").out == succeed("example", "fixed-period").out
    assert "Did you mean covid?" in refused("example", "covid19")
    assert "no example called ../pyproject" in refused("example", "../pyproject")

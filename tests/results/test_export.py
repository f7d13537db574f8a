"""CSV, read back by Python's own reader."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

import epicli
from epicli.results.export import csv_text, table_names
from tests.support.command import refused, succeed
from tests.support.results import FORMAT_1, made_up


def exported(path, *options):
    return list(csv.DictReader(io.StringIO(succeed("export", path, *options).out), strict=True))


def test_series_read_back_bit_for_bit_under_their_group_and_time():
    result = made_up()
    rows = exported(result.save("a.h5"))
    assert list(rows[0]) == ["engine", "group", "time", "infected"]
    shown = ["'=1+1", "[red]", "$x$", 'Côte, "sud"', "_low"]
    found = {(row["group"], int(row["time"])): float(row["infected"]) for row in rows}
    by_group = result["deterministic/by_group/infected"]
    expected = {(shown[group], day): value for (day, group), value in np.ndenumerate(by_group)}
    expected |= {("", day): value for day, value in enumerate(result["deterministic/infected"])}
    assert found == expected
    assert len(rows) == len(expected)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-2", "@SUM(A1)", " =1", "\t1"])
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(text):
    assert csv_text(text) == f"'{text}"


def test_a_long_table_keeps_its_rows_in_step_across_blocks():
    result = made_up(replicates=3_000)
    rows = exported(result.save("a.h5"), "--table", "replicates")
    found = np.full((3_000, 7), -1)
    for row in rows:
        found[int(row["replicate"]), int(row["time"])] = int(row["infected"])
    np.testing.assert_array_equal(found, result["trial/infected"])


def test_what_did_not_happen_is_an_empty_cell():
    rows = exported(made_up().save("a.h5"), "--table", "outcomes")
    assert [row["extinction_time"] == "" for row in rows] == [False, True, False, True]


@pytest.mark.parametrize(
    ("step", "dates"),
    [(1, ["2020-02-28", "2020-02-29"]), (0.25, ["2020-02-28T00:00:00", "2020-02-28T06:00:00"])],
)
def test_a_start_date_adds_dates(step, dates):
    rows = exported(made_up(start_date="2020-02-28", step=step).save("a.h5"))
    assert [row["date"] for row in rows[:2]] == dates


def test_quantiles_are_rows_named_by_their_level():
    result = epicli.open(FORMAT_1 / "groups.h5")
    name = result["group"][1]
    choices = ["--engine", "Stochastic", "--series", "infected", "--group", name]
    rows = exported(FORMAT_1 / "groups.h5", *choices)
    assert {(row["engine"], row["group"]) for row in rows} == {("stochastic", name)}
    medians = [float(row["infected"]) for row in rows if row["statistic"] == "q0.5"]
    assert medians == list(np.median(result["stochastic/by_group/infected"][..., 1], axis=0))


@pytest.mark.parametrize("path", sorted(FORMAT_1.glob("*.h5")), ids=lambda path: path.stem)
def test_the_tables_together_hold_each_value_once(path):
    result, cells = epicli.open(path), 0
    keys = {"engine", "statistic", "date"} | {name.split("/")[-1] for name in result.coordinates}
    for table in table_names(result)[:-1]:
        rows = exported(path, "--table", table)
        labels = [tuple(text for key, text in row.items() if key in keys) for row in rows]
        assert len(set(labels)) == len(rows)
        cells += sum(text != "" for row in rows for key, text in row.items() if key not in keys)
    assert cells == sum(int((~np.isnan(result[name])).sum()) for name in result.arrays)


def test_the_summary_is_a_row_a_value():
    rows = exported(made_up().save("a.h5"), "--table", "summary", "--engine", "trial")
    found = {row["key"]: row["value"] for row in rows}
    assert found == {
        "seed": "7",
        "nested/missing": "",
        "nested/list/0": "1",
        "nested/list/1": "2.5",
    }


def test_a_file_holds_what_standard_output_would_in_any_locale():
    printed = succeed("export", made_up().save("a.h5"), encoding="ascii").out
    succeed("export", "a.h5", "-o", "a.csv")
    assert Path("a.csv").read_bytes().decode() == printed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--series", "infectd"], "Did you mean infected?"),
        (["--group", "north"], "Choose from: =1+1, [red]"),
        (["--engine", "stochastic"], "Choose from: deterministic"),
        (["--table", "sizes"], "Choose from: series, replicates"),
    ],
)
def test_an_unknown_choice_lists_the_known(options, words):
    assert words in refused("export", made_up().save("a.h5"), *options)

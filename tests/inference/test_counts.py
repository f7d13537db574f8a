"""From rows to counts: sums, windows, running totals, gaps and corrections."""

import pytest

from epicli.errors import EpicliWarning, InputError
from tests.support.counts import counts_in, counts_of, pairs

pytestmark = pytest.mark.filterwarnings("error::epicli.errors.EpicliWarning")

REGIONS = """region,day,cases,deaths
01,1,5,0
02,1,1,0
2A,1,20,1
01,2,7,1
02,2,2,0
2A,2,30,0
01,3,6,0
02,3,4,2
2A,3,10,0
"""
WIDE = "province,country,lat,3/29/20,3/30/20,3/31/20\n,A,1.5,1,3,8\nx,B,2,0,1,1\ny,B,3,2,4,9\n"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {1: 26, 2: 39, 3: 20}),
        ({"where": "Region=2a"}, {1: 20, 2: 30, 3: 10}),
        ({"where": ["region=1", "region=02"]}, {1: 6, 2: 9, 3: 10}),
        ({"where": ["region=01", "day=2"]}, {2: 7}),
        ({"start": 2}, {2: 39, 3: 20}),
        ({"end": 2}, {1: 26, 2: 39}),
    ],
)
def test_rows_are_chosen_and_then_summed(tmp_path, options, expected):
    assert pairs(counts_in(tmp_path, REGIONS, value="cases", **options)) == expected


def test_the_summary_says_what_was_summed(tmp_path):
    summary = counts_in(tmp_path, REGIONS, value="cases").summary()
    assert (summary["rows_summed"], summary["summed_over"], summary["total"]) == (3, ["region"], 85)


def test_running_totals_under_dates_as_columns(tmp_path):
    counts = counts_in(tmp_path, WIDE, where="country=B", cumulative=True)
    assert pairs(counts) == {"2020-03-30": 3, "2020-03-31": 5}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "cases, deaths with --value"),
        ({"value": "case"}, "no column 'case' for --value; did you mean 'cases'"),
        ({"value": "day"}, "holds the times"),
        ({"time": "when"}, "no column 'when' for --time"),
        ({"value": "cases", "where": "region=2B"}, "no row has '2B' in column 'region'"),
        ({"value": "cases", "where": ["region=01", "deaths=2"]}, "no row meets"),
        ({"value": "cases", "start": 4}, "--start 4 is empty: the counts run from 1 to 3"),
        ({"value": "cases", "start": 3, "end": 2}, "start lies after the end"),
        ({"value": "cases", "end": "2020-03-01"}, "must be a number"),
        ({"value": "cases", "period": 7}, "would overlap"),
    ],
)
def test_a_request_in_doubt_names_its_option(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        counts_in(tmp_path, REGIONS, **options)


def test_series_side_by_side_are_not_summed(tmp_path):
    text = "date,2020-03-01,2020-03-02,2020-03-03\ncases,4,9,7\ndeaths,0,1,1\n"
    with pytest.raises(InputError, match="cases, deaths; choose one with --value"):
        counts_in(tmp_path, text)
    assert counts_in(tmp_path, text, value="cases").values.tolist() == [4, 9, 7]


def test_a_flaw_outside_the_window_does_no_harm(tmp_path):
    assert pairs(counts_in(tmp_path, "day,n\n1,4\n2,9\n3,-7\n4,<5\n5,1\n", end=2)) == {1: 4, 2: 9}


@pytest.mark.parametrize("gap", ["", "3,\n", "3,NA\n"])
def test_a_missing_day_is_missing_unless_said_to_be_zero(tmp_path, gap):
    text = f"day,cases\n1,4\n2,9\n{gap}4,7\n5,8\n"
    with pytest.warns(EpicliWarning, match="1 of 5 counts are missing, the first at 3.*--missing"):
        counts = counts_in(tmp_path, text)
    assert (pairs(counts), counts.missing) == ({1: 4, 2: 9, 4: 7, 5: 8}, 1)
    assert pairs(counts_in(tmp_path, text, missing="zero")) == {1: 4, 2: 9, 3: 0, 4: 7, 5: 8}


def test_an_empty_cell_makes_the_sum_of_its_day_unknown(tmp_path):
    counts = counts_in(tmp_path, REGIONS.replace("2A,3,10", "2A,3,"), value="cases")
    assert (pairs(counts), counts.missing) == ({1: 26, 2: 39}, 1)


def test_the_rise_over_a_gap_is_one_longer_count():
    counts = counts_of([10, 14, None, None, 30, 31], cumulative=True)
    assert (pairs(counts), counts.widths.tolist()) == ({2: 4, 5: 16, 6: 1}, [1, 3, 1])


def test_a_running_total_is_still_known_on_a_day_said_to_have_no_cases():
    counts = counts_of([10, 14, None, 30], cumulative=True, missing="zero")
    assert pairs(counts) == {2: 4, 3: 0, 4: 16}


def test_the_first_rise_of_a_window_uses_the_total_before_it():
    assert pairs(counts_of([10, 14, 19, 30], cumulative=True, start=3)) == {3: 5, 4: 11}
    assert pairs(counts_of([10, None, 19, 30], cumulative=True, start=3)) == {4: 11}


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("skip", {2: 4, 4: 9}), ("zero", {2: 4, 3: 0, 4: 9}), ("keep", {2: 4, 3: -2, 4: 9})],
)
def test_negative_corrections_need_a_rule(tmp_path, rule, expected):
    text = "day,total\n1,10\n2,14\n3,12\n4,21\n"
    with pytest.raises(InputError, match=r"falls by 2 at 3.*--negatives skip"):
        counts_in(tmp_path, text, cumulative=True)
    assert pairs(counts_in(tmp_path, text, cumulative=True, negatives=rule)) == expected


def test_only_whole_weeks_are_summed():
    values = [*range(7), *[1] * 6, None, *[2] * 7, 5]
    with pytest.warns(EpicliWarning) as said:
        counts = counts_of(values, weekly=True)
    assert (pairs(counts), counts.missing) == ({7: 21, 21: 14}, 1)
    assert "7 counts fill no whole week" in str(said[-1].message)


def test_uneven_times_need_a_period(tmp_path):
    text = "day,cases\n1,4\n4,9\n8,7\n11,8\n"
    with pytest.raises(InputError, match=r"3 to 4 days apart.*--period"):
        counts_in(tmp_path, text)
    assert pairs(counts_in(tmp_path, text, levels=True)) == {1: 4, 4: 9, 8: 7, 11: 8}


def test_a_total_beside_its_parts_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"counted twice.*--where region=All"):
        counts_in(tmp_path, REGIONS.replace("2A", "All"), value="cases")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex,day,cases\n0,1,9\n1,1,4\n2,1,5\n0,2,7\n1,2,6\n2,2,1\n", "--where sex=0"),
        ("day,cases\n1,4\n1,4\n2,9\n2,1\n", "line 3: repeats line 2"),
        (REGIONS.replace("02,2,2,0\n", ""), "2 has 2 and others up to 3"),
        ("day,cases,seen\n1,0,no\n2,0,no\n3,0,no\n4,5,yes\n", "--where seen=yes"),
        ("day,cases\n" + "".join(f"{n},{n * n}\n" for n in range(12)), "--cumulative"),
        ("day,indicator,cases\n1,ill,9\n1,dead,1\n2,ill,7\n2,dead,0\n", "--where indicator=ill"),
        ("day,cases\n3,4\n6,9\n9,7\n", "taken to cover 3 days"),
    ],
)
def test_a_likely_misreading_is_warned_of(tmp_path, text, message):
    with pytest.warns(EpicliWarning, match=message):
        counts_in(tmp_path, text, value="cases")

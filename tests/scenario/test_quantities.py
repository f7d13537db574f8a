import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epicli.errors import InputError
from epicli.scenario import parse_assignment, parse_value
from epicli.scenario.quantities import count, date, duration, headcount, number, people, rate, share

MARCH_17 = datetime.date(2020, 3, 17)


@pytest.mark.parametrize(
    ("read", "spellings", "value"),
    [
        (number, ["0.001", "1e-3", "1E-03", ".001", "0,001", "1/1000", np.float64(1e-3)], 0.001),
        (number, ["050", "50.", "+50", "5e1", np.int32(50)], 50),
        (number, ["-2,5", "−2.5"], -2.5),
        (count, ["1e6", "1,000,000", "1_000_000", "1 000 000", "1.000.000", "1'000'000"], 1e6),
        (count, ["1 million", "1000k", "1\u202f000\u202f000"], 1e6),
        (count, ["1,500", "1,5k", "1.500,0"], 1500),
        (duration, ["36 hours", "36h", "1.5", "1,5 Days", "2160 min"], 1.5),
        (duration, ["2 weeks", "2w", "14 d"], 14),
        (duration, ["6 months", "0.5 years", "0,5 yr"], 182.625),
        (rate, ["0.25", "1/4", "25%", "1.75 per week", "1.75/week", "7/4 per week"], 0.25),
        (share, ["0.002", "0.2%", "0,2 %", "1/500"], 0.002),
        (date, ["2020-03-17", "2020/3/17", "17/03/2020", "3/17/2020", "17 March 2020"], MARCH_17),
        (date, [MARCH_17, datetime.datetime(2020, 3, 17), "2020-03-17T00:00"], MARCH_17),
    ],
)
def test_spellings_of_one_value(read, spellings, value):
    assert [read(spelling) for spelling in spellings] == [value] * len(spellings)


@pytest.mark.parametrize(
    ("read", "spellings"),
    [
        (number, ["", "nan", "inf", "1e999", "1:30", "0x10", "1 2", "1/0", "2 days", True, None]),
        (number, ["1,500", "1.2.3", "2²", 10**400, float("nan")]),
        (count, ["1.500", "1,00,0", "5%", "2 m"]),
        (duration, ["5 m", "1/2", "5%", "1 year 2 months"]),
        (rate, ["5 days", "1/5 days", "1 per"]),
        (people, ["101%"]),
        (date, ["01/02/2020", "2020-02-30", "2020-03-17 12:00", "soon", 43907]),
    ],
)
def test_what_has_no_single_meaning_is_refused(read, spellings):
    for spelling in spellings:
        with pytest.raises(InputError):
            read(spelling)


@pytest.mark.parametrize(
    ("spelling", "expected"), [("1", 1), ("100%", 400), ("1%", 4), ("0.25", 100), ("250", 250)]
)
def test_people_are_a_count_or_a_share(spelling, expected):
    assert headcount(people(spelling), 400) == expected


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_reads_back_exactly(value):
    assert number(repr(value)) == duration(repr(value)) == count(repr(value)) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2", 2),
        ("1e-3", 0.001),
        ("01", "01"),
        ("NO", "NO"),
        ("false", False),
        ("", None),
        ("'2'", "2"),
        ("[1, 2 weeks]", [1, "2 weeks"]),
        ("{dist: gamma, mean: 5}", {"dist": "gamma", "mean": 5}),
    ],
)
def test_value_on_the_command_line(text, value):
    assert parse_value(text) == value
    assert parse_assignment(f" key = {text}") == ("key", value)

"""Numbers as a reader wants them. Every function takes None, for what does not apply."""

import datetime
import math
import unicodedata

MISSING = "-"


def number(value: float | None, digits: int = 4) -> str:
    """About `digits` significant digits, but never fewer than a whole number has."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "infinite"
    text = f"{value + 0.0:.{digits}g}"
    if isinstance(value, int) or 10 ** (digits - 1) <= abs(float(text)) < 1e12:
        return f"{round(value):,}"
    mantissa, _, exponent = text.partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def people(value: float | None) -> str:
    """Whole people, with decimals only for a few."""
    return "0" if value is not None and abs(value) < 5e-4 else number(value, 3)


def share(value: float | None, digits: int = 3) -> str:
    """A percentage that shows 100% only for the whole."""
    if value is None or math.isnan(value):
        return MISSING
    text = number(100.0 * value, digits)
    return f">99.{'9' * (digits - 2)}%" if text == "100" and value < 1 - 1e-12 else f"{text}%"


def people_among(value: float | None, population: float | None) -> str:
    """People with their share, or how many a head where reinfection makes them more than all."""
    if value is None or not population or value < 1e-5 * population:
        return people(value)
    ratio = value / population
    return f"{people(value)} ({share(ratio) if ratio < 1.005 else f'{number(ratio, 3)} a head'})"


def days(value: float | None) -> str:
    """A duration with its unit: years once days would be hard to read."""
    if value is None or not math.isfinite(value):
        return number(value)
    amount, unit = (value / 365.25, "year") if abs(value) >= 1000 else (value, "day")
    text = number(amount, 3)
    return f"{text} {unit}" if text == "1" else f"{text} {unit}s"


def date(time: float, start_date: datetime.date) -> str:
    """The date on which a time falls, or nothing beyond the calendar."""
    try:
        return (start_date + datetime.timedelta(days=math.floor(time + 1e-9))).isoformat()
    except OverflowError:
        return ""


def day_number(time: float | None) -> str:
    """A time to a tenth of a day, or to three digits within the first days."""
    return number(time, 3) if time is None or not 10 <= time < 1000 else number(round(time, 1))


def day(time: float | None, start_date: datetime.date | None = None) -> str:
    """A point in time: `day 41.3`, or `day 41.3 (2020-04-11)`."""
    if time is None or not math.isfinite(time):
        return MISSING
    dated = date(time, start_date) if start_date else ""
    return f"day {day_number(time)}" + (f" ({dated})" if dated else "")


def printable(text: object) -> str:
    """A user's text on one line, with nothing that a terminal would obey."""
    return "".join(
        letter.encode("unicode_escape").decode()
        if unicodedata.category(letter) in ("Cc", "Cs")
        else letter
        for letter in " ".join(str(text).splitlines())
    )

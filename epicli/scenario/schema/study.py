"""The `sweep` and `fit` sections, which vary other keys. `variations` checks those keys."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

from epicli.errors import InputError
from epicli.model import laws
from epicli.scenario import limits, quantities
from epicli.scenario.problems import Problem, fold, plural
from epicli.scenario.schema import fields
from epicli.scenario.schema.base import Context, Problems, Section, excluded, key, one_of
from epicli.scenario.schema.fields import Kind, as_mapping, bounded, choice, many, part, read_each
from epicli.scenario.schema.files import DecimalMark, FileName
from epicli.scenario.schema.laws import Law, build_law
from epicli.scenario.schema.matrices import Targets

_RANGE_KEYS = {"from", "to", "count"}


def _setting(value: Any, context: Context, depth: int = 0) -> Any:
    """A value for some other key, which will read it, in a form that JSON can hold."""
    if depth > limits.NESTING:
        raise InputError(f"is nested more than {limits.NESTING} levels deep; flatten it")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _setting(item, context, depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_setting(item, context, depth + 1) for item in value]
    if value is None or (isinstance(value, int | float) and abs(value) < 1e300):
        return value
    return quantities.typed(fields.text(value))


def _bound(value: Any, context: Context) -> Any:
    if value is None or isinstance(value, Mapping | list | tuple):
        raise InputError("must be one number, time or date")
    return _setting(value, context)


_BOUND = Kind(_bound, {"type": ["number", "string"]})


class Range(Section):
    """Evenly spaced values, both ends included."""

    hints = {  # noqa: RUF012
        "start": "from",
        "stop": "to",
        "end": "to",
        "step": "give the number of values, as count",
    }

    from_: Annotated[Any, _BOUND] = key("The first value.", alias="from")
    to: Annotated[Any, _BOUND] = key("The last value.")
    count: Annotated[int, bounded(quantities.whole, 1, limits.SWEEP_POINTS, kind="integer")] = key(
        "The number of values."
    )
    spacing: Annotated[str, choice("linear", "log")] = key("Linear or log.", "linear")


def _by_key(kind: Kind, example: str) -> Kind:
    """A mapping from users' own words, such as dotted keys."""

    def read(value: Any, context: Context) -> dict[str, Any]:
        items = [(fields.name(word), item) for word, item in as_mapping(value, example).items()]
        values = read_each(items, lambda _, item: kind.read(item, context))
        return dict(zip((word for word, _ in items), values, strict=True))

    return Kind(read, {"type": "object", "additionalProperties": kind.form})


def _swept(value: Any, context: Context) -> Any:
    if not isinstance(value, Mapping):
        return _VALUES.read(value, context)
    if _RANGE_KEYS.isdisjoint(map(fold, value)):
        raise InputError(
            "must be a list of values, or {from, to, count}; "
            "join nested keys with dots, as in disease.R0: [1.5, 2]"
        )
    return fields.read_section(Range, value, context)


def _bounds(value: Any, context: Context) -> tuple[Any, ...]:
    if isinstance(value, Mapping):
        ends = {fold(word): end for word, end in value.items()}
        value = [ends["low"], ends["high"]] if set(ends) == {"low", "high"} else None
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("must be two bounds under a dotted key, as in disease.R0: [1, 10]")
    return tuple(read_each(enumerate(value), lambda _, end: _bound(end, context)))


_VALUES = many(Kind(_setting, {}), limits.SWEEP_POINTS)
_SWEPT = Kind(_swept, {"anyOf": [Range, {"not": {"type": "object"}}]})
_BOUNDS = Kind(_bounds, {"type": ["array", "object"], "minItems": 2, "maxItems": 2})
Sweep = Annotated[dict[str, Any], _by_key(_SWEPT, "{disease.R0: [1.5, 2, 2.5]}")]


def _where(value: Any, context: Context) -> Any:
    if not isinstance(value, Mapping):
        conditions: dict[str, list[str]] = {}
        for condition in map(fields.text, fields.as_list(value)):
            column, equals, cell = condition.partition("=")
            if not equals:
                raise InputError("must pair columns with values, as in {region: North}")
            conditions.setdefault(column, []).append(cell)
        value = conditions
    return _WHERE.read(value, context)


def _count(value: Any, _: Context) -> float | None:
    return None if value is None else quantities.number(value)


_WHERE = _by_key(many(fields.TEXT, limits.GROUPS), "{region: North}")
_COUNTS = many(Kind(_count, {"type": ["number", "string", "null"]}), limits.OUTPUT_TIMES)


class Data(Section):
    """The counts to fit: a file, or values."""

    file: FileName | None = key("The table's path, relative to the scenario.", None)
    values: Annotated[tuple[float | None, ...], _COUNTS] | None = key(
        "The counts, in place of a file; null where one is missing.", None
    )
    times: Annotated[tuple[str, ...], many(fields.NAME, limits.OUTPUT_TIMES)] | None = key(
        "The days or dates of the values; 1, 2, 3 and so on by default.", None
    )
    time: fields.Name | None = key("The column of dates or days.", None)
    value: fields.Name | None = key("The column of counts.", None)
    where: Annotated[
        dict[str, tuple[str, ...]],
        Kind(_where, {"anyOf": [_WHERE.form, {"type": ["string", "array"]}]}),
    ] = key("Keep the rows whose column holds this value, or one of these.", {})
    cumulative: fields.Flag | None = key("Whether the counts are running totals.", None)
    start: fields.Name | None = key("The first date or day to use.", None)
    end: fields.Name | None = key("The last date or day to use.", None)
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], choice("dmy", "mdy", "ymd")] | None = key(
        "The order of day, month and year, where the file leaves it in doubt.", None
    )
    decimal: DecimalMark | None = key("The decimal mark, where the file leaves it in doubt.", None)
    negatives: Annotated[
        Literal["error", "skip", "zero", "keep"], choice("error", "skip", "zero", "keep")
    ] = key("What to do with a negative count.", "error")
    missing: Annotated[Literal["skip", "zero"], choice("skip", "zero")] = key(
        "What to do with a day that has no count.", "skip"
    )
    period: fields.PositiveDuration | None = key("The time that one count covers.", None)
    dated: Annotated[Literal["start", "end"], choice("start", "end")] | None = key(
        "Whether a count bears the date of its period's start or end.", None
    )
    weekly: fields.Flag = key("Whether to sum daily counts into weeks.", False)

    @classmethod
    def expand(cls, data: Any, context: Context) -> Any:
        return {"file": data} if isinstance(data, str) else data

    @classmethod
    def check_keys(cls, given: Collection[str]) -> Problems:
        yield from one_of(given, ("file", "values"))
        if "file" in given:
            yield from excluded(given, ["times"], "belongs to values; name a file's column as time")

    def check_values(self) -> Problems:
        if self.times and self.values and len(self.times) != len(self.values):
            counts = f"{plural(len(self.times))} for {len(self.values)} values"
            yield Problem(("times",), f"has {counts}; give one each")


class Fit(Section):
    """What to estimate, and from which data."""

    data: Annotated[Data, part(Data, {"type": "string"})] = key(
        "The counts to fit, as {file: NAME}."
    )
    observe: Annotated[str, fields.SERIES_NAME] = key("The series that was counted.", "incidence")
    groups: Targets | None = key("The groups that were counted; all, by default.", None)
    delay: Law | None = key("The time from an event to its report: a value or a law.", None)
    reported: Annotated[float, bounded(quantities.share, 1e-12, 1)] = key(
        "The share of events that is reported.", 1.0
    )
    noise: Annotated[
        Literal["poisson", "negative_binomial", "normal"],
        choice("poisson", "negative_binomial", "normal", gaussian="normal"),
    ] = key("The law of a count around its expected value.", "negative_binomial")
    starts: Annotated[int, bounded(quantities.whole, 1, 100, kind="integer")] = key(
        "The number of starting points of the search.", 4
    )
    free: Annotated[dict[str, tuple[Any, Any]], _by_key(_BOUNDS, "{disease.R0: [1, 10]}")] = key(
        "The dotted keys to estimate, each with its bounds."
    )

    @property
    def delay_law(self) -> laws.Law | None:
        return None if self.delay is None else build_law(self.delay)

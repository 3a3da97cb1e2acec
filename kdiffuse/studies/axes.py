"""The values that a sweep gives to one scenario key."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.scenario.overrides import CASED, get_quantity, parse_value
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.units import parse_quantity

MOST_POINTS = 10_000


class Span(NamedTuple):
    """A range as it was given. Its ends are not yet read as quantities."""

    low: Any
    high: Any
    steps: int | None  # the N of LOW:HIGH:N
    scale: str  # "lin", "log", or empty if none was given


def parse_span(given: Any) -> Span | None:
    """From "LOW:HIGH", which ":N" and ":log" may follow, or from the same parts as a tuple."""
    parts = given.split(":") if isinstance(given, str) else list(np.array(given, object).flat)
    parts = [part.strip() if isinstance(part, str) else part for part in parts]
    more = re.fullmatch(
        r"(?::(\d{1,9}))?(?::(log|lin))?", "".join(f":{p}" for p in parts[2:]), re.I
    )
    if len(parts) < 2 or not more:
        return None
    return Span(parts[0], parts[1], int(more[1]) if more[1] else None, (more[2] or "").lower())


@dataclass(frozen=True)
class Axis:
    key: str
    values: list[Any]  # as they are set; a quantity is a number in its bare unit
    unit: str | None  # None unless the key is a quantity

    @property
    def dim(self) -> str:
        return dimension_name(self.key)

    @property
    def labels(self) -> list[Any]:
        if self.unit is not None:
            return self.values
        return [str(v).lower() if isinstance(v, bool) else str(v) for v in self.values]


def dimension_name(key: str) -> str:
    return key.replace(".", "_")


def combinations(axes: list[Axis]) -> list[dict[str, Any]]:
    """The keys' values at each point of a sweep. The last axis moves fastest."""
    keys = [axis.key for axis in axes]
    points = itertools.product(*(axis.values for axis in axes))
    return [dict(zip(keys, values, strict=True)) for values in points]


def point_label(changes: dict[str, Any]) -> str:
    return ", ".join(
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in changes.items()
    )


def make_axis(base: Scenario, key: str, given: str | Iterable[Any]) -> Axis:
    """`given` is the values, or text: "A,B,C", "LOW:HIGH:N" or "LOW:HIGH:N:log"."""
    table, cased, own_name = re.split(
        rf"(?i)(\.(?:{'|'.join(CASED)})\.|$)", key.strip(), maxsplit=1
    )
    key = (table + cased).lower() + own_name
    if isinstance(given, str):
        if re.fullmatch(r"\s*([-+.\d]|inf\b)[^@,]*:[^,]+", given):  # and not a location
            return _spaced(base, key, given)
        parts = re.findall(r"\s*\[[^\]]*\]|[^,]+", given)
        values = [parse_value(part.strip()) for part in parts if part.strip()]
    else:
        listed = given if isinstance(given, Iterable) else [given]
        values = [value.tolist() if hasattr(value, "tolist") else value for value in listed]
    check_points(len(values))
    if not values:
        raise InputError(f"{key}: there are no values to try. Give some, such as {key}=1,2,3.")
    return _axis(base, key, values)


def read_limits(base: Scenario, key: str, span: Span) -> Axis:
    """The two ends of a range of a quantity."""
    ends = make_axis(base, key, [span.low, span.high])
    if ends.unit is None or not all(map(math.isfinite, ends.values)):
        raise InputError(f"{key}: a range needs a key that is a number, and two finite ends.")
    return ends


def spaced(ends: Axis, count: int, *, log: bool) -> Axis:
    """Values from one end to the other. For a key that is a count, they are whole and unique."""
    low, high = ends.values
    if log and not low * high > 0:
        raise InputError(f"{ends.key}: a log range cannot reach or cross zero.")
    numbers = (np.geomspace if log else np.linspace)(low, high, count).tolist()
    values = [round(n) if isinstance(low, int) else float(f"{n:.10g}") for n in numbers]
    return Axis(ends.key, list(dict.fromkeys(values)), ends.unit)


def check_points(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"--vary: this makes {count:,} points, and the limit is {MOST_POINTS:,}. "
            "Give fewer values, or split the sweep."
        )


def _spaced(base: Scenario, key: str, given: str) -> Axis:
    span = parse_span(given)
    if span is None or span.steps is None:
        raise InputError(
            f"{key}={given}: write a range as LOW:HIGH:N, or LOW:HIGH:N:log, for N values."
        )
    check_points(span.steps)
    if span.steps < 2:
        raise InputError(f"{key}: a range LOW:HIGH:N needs N of at least 2.")
    return spaced(read_limits(base, key, span), span.steps, log=span.scale == "log")


def _axis(base: Scenario, key: str, values: list[Any]) -> Axis:
    quantity = get_quantity(load_scenario(base, {key: values[0]}), key)
    unit = None
    if quantity:
        example, unit = quantity
        try:
            values = [parse_quantity(value, unit) for value in values]
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        if isinstance(example, int):
            values = [int(value) if value.is_integer() else value for value in values]
    axis = Axis(key, values, unit)
    if len(set(axis.labels)) < len(values):
        raise InputError(f"{key}: a value is given twice. Give each one once.")
    return axis

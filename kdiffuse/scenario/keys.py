"""How a scenario key is declared: once, with its unit, default, range and source."""

import math
import os
from functools import cache
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Generic,
    Literal,
    Self,
    TypeAlias,
    TypeVar,
    get_args,
    get_origin,
)

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo

from kdiffuse._util.errors import InputError, choices
from kdiffuse.scenario.units import parse_quantity

REQUIRED: Any = ...
ASSUMED = "assumed"
CALIBRATED = "calibrated"  # the source of a value that was fitted starts with this

if TYPE_CHECKING:
    _Read = TypeVar("_Read", covariant=True)
    _Given = TypeVar("_Given", covariant=True)

    class Key(Generic[_Read, _Given]):
        """Tells a type checker that a key is given in more forms than it is read in."""

        def __get__(self, table: object, kind: object) -> _Read: ...
        def __set__(self, table: object, value: _Given) -> None: ...  # type: ignore[misc]

else:

    class Key:
        def __class_getitem__(cls, forms):
            return forms[0]


Quantity: TypeAlias = Key[float, float | str]  # a number, or text such as "50 Hz"
OptionalQuantity: TypeAlias = Key[float | None, float | str | None]
Names: TypeAlias = Key[list[str], list[str] | str]
OptionalFile: TypeAlias = Key[str | None, str | os.PathLike[str] | None]


def quantity(
    default: float | None, unit: str, meaning: str, source: str = "", **limits: float
) -> Any:
    """A number with a unit ("" for none). It may be infinite only if `le=inf` says so."""
    extra: dict[str, Any] = {"unit": unit, "source": source, "limits": limits}
    return Field(default, description=meaning, json_schema_extra=extra)


def setting(default: object, meaning: str) -> Any:
    """A key that is not a number."""
    return Field(default, description=meaning)


def declared(field: FieldInfo) -> dict[str, Any]:
    """The unit, source and limits of a quantity; empty for a setting."""
    return field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}


def describe_limits(limits: dict[str, float], unit: str) -> str:
    words = {"gt": "above", "ge": "at least", "le": "at most"}
    parts = [f"{words[k]} {bound:g}" for k, bound in limits.items() if math.isfinite(bound)]
    text = f"{' and '.join(parts) or 'finite'} {unit if parts else ''}".strip()
    return text + (", or inf" if limits.get("le") == math.inf else "")


def literal_names(annotation: Any) -> list[str]:
    """The names allowed by a Literal type, or by a list of one."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [name for inner in get_args(annotation) for name in literal_names(inner)]


class UnknownKeyError(ValueError):
    def __init__(self, key: str, allowed: list[str]) -> None:
        super().__init__(f"unknown key. {choices(key, allowed)}")
        self.key = key


class Table(BaseModel):
    """A table of the scenario file. Its values are in the units of bare numbers."""

    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_inf_nan="strings")

    heading: ClassVar[str] = ""  # its name in a file
    # Keys that may be given as a file, a function or a result, which only a scenario can read
    read_later: ClassVar[tuple[str, ...]] = ()

    if not TYPE_CHECKING:  # which is to see each table's own keys as the arguments

        def __init__(self, /, **given):
            later = {key: given[key] for key in self.read_later if given.get(key) is not None}
            plain = {key: _plain(value) for key, value in given.items()}
            self._take(
                plain | {key: self._stand_in(key) for key in later}, self.heading, alone=True
            )
            self.__dict__.update(later)

        def __setattr__(self, key, value):
            if not key.startswith("_"):
                path = f"{self.heading}.{key}".lstrip(".")
                raise InputError(
                    f"{path}: a scenario cannot be changed in place. Make a changed copy with "
                    f'scenario.replace({{"{path}": VALUE}}).'
                )
            super().__setattr__(key, value)

    @classmethod
    def read(cls, data: dict[str, Any], key: str) -> Self:
        """From plain data. `key` is its place in the scenario, which an error begins with."""
        table = cls.__new__(cls)
        table._take(data, key, alone=False)
        return table

    def given(self) -> dict[str, Any]:
        """The keys that were given, and the one that says which kind of table it is."""
        keys = {"model", "kind"} | self.model_fields_set
        return {key: value for key, value in self if key in keys}

    def _stand_in(self, key: str) -> Any:
        return key

    def _needs_its_scenario(self) -> bool:
        """Whether its keys can be held against each other only once the cell's defaults are in."""
        return False

    def _take(self, data: dict[str, Any], key: str, *, alone: bool) -> None:
        try:
            BaseModel.__init__(self, **data)
        except ValidationError as failure:
            problem = failure.errors()[0]
            if not (alone and self.__dict__ and self._needs_its_scenario()):
                raise InputError(_explained(problem, key)) from None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data:
                if key not in cls.model_fields:
                    raise UnknownKeyError(key, list(cls.model_fields))
        return data

    @field_validator("*", mode="before")
    @classmethod
    def _read(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None:
            return None
        details, is_list, names = _form_of(cls, str(info.field_name))
        if details:
            return within(value, details["unit"], details["limits"])
        if isinstance(value, str) and is_list:
            value = [value]
        return _named(value, names) if names else value


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, tuple):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _explained(problem: Any, key: str) -> str:
    cause = problem.get("ctx", {}).get("error")
    inner = [cause.key] if isinstance(cause, UnknownKeyError) else problem["loc"][:1]
    if cause:
        reason = str(cause)
    elif problem["type"] == "missing":
        reason = "this key is required."
    else:
        reason = f"{problem['input']!r} is not allowed. {problem['msg'].replace('Input', 'It')}."
    path = ".".join(str(part) for part in [key, *inner] if part != "")
    return f"{path}: {reason}" if path else reason


@cache
def _form_of(table: type[Table], key: str) -> tuple[Any, bool, list[str]]:
    """What is declared of a quantity, whether the key takes a list, and the names that it takes."""
    field = table.model_fields[key]
    kinds = (field.annotation, *get_args(field.annotation))
    is_list = any(get_origin(kind) is list for kind in kinds)
    return declared(field), is_list, literal_names(field.annotation)


def within(value: object, unit: str, limits: dict[str, float]) -> float:
    number = parse_quantity(value, unit)
    if not (
        number > limits.get("gt", -math.inf)
        and number >= limits.get("ge", -math.inf)
        and number <= limits.get("le", 1e300)
    ):
        shown = f"{number:g} {unit}".strip()
        raise ValueError(f"{shown} is out of range. It must be {describe_limits(limits, unit)}.")
    return number


def _named(value: Any, names: list[str]) -> Any:
    if isinstance(value, list | tuple):
        return [_named(item, names) for item in value]
    for name in names:
        if str(value).strip().lower().replace("-", "_") == name.lower():
            return name
    raise ValueError(f"unknown name '{value}'. {choices(str(value), names)}")

"""Dotted keys, as in `--set stimulus.0.count=40`."""

import re
import tomllib
from typing import Any

from kdiffuse._util.errors import InputError
from kdiffuse.scenario.keys import declared
from kdiffuse.scenario.schema import LISTED_TABLES, Scenario
from kdiffuse.scenario.tissue_tables import cell_of_group

LISTS = ("stimulus", *LISTED_TABLES)
GROUPS = "fiber", "population"  # whose entries may have a cell of their own
# Tables whose keys are the user's own names
CASED = ("set", "select", "variables", "ion_aliases", "channel_scale")
# A key cannot be unset from the command line, so one that is set takes the place of its rivals.
_RIVALS = {
    ("source", "position"): ("where",),
    ("source", "where"): ("position",),
    ("k_electrode", "position"): ("location", "distance"),
    ("k_electrode", "location"): ("position",),
    ("stimulus", "electrode"): ("location",),
    ("stimulus", "location"): ("electrode", "returns"),
    ("population", "positions"): ("density", "count"),
    ("population", "density"): ("positions", "count"),
    ("population", "count"): ("positions", "density"),
    ("electrode", "facing"): ("position", "file"),
    ("electrode", "position"): ("facing", "distance", "file"),
    ("electrode", "file"): ("facing", "distance", "position"),
}
_UNITS_OF_ITEMS = {"size": "µm", "position": "µm", "conductivity": "S/m", "times": "ms"}
_RIVALS_BY_KIND = {
    **{(kind, "width"): ("duration",) for kind in ("step", "voltage_clamp")},
    **{(kind, "duration"): ("width",) for kind in ("step", "voltage_clamp")},
    ("synapse", "times"): ("frequency", "count", "repeats", "period"),
}


def parse_assignment(text: str, flag: str = "--set") -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{flag} {text}: write it as KEY=VALUE, such as stimulus.count=40.")
    return key.strip(), value.strip()


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML where it is TOML, else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    # The shell takes the quotes off the names in a list.
    if listed := re.fullmatch(r"\[(.*)\]", text):
        return [item.strip() for item in listed[1].split(",") if item.strip()]
    if "," in text and re.match(r"[A-Za-z]", text) and " " not in text:
        return text.split(",")
    return text


def set_value(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in a scenario's plain data. The next free index adds a list entry."""
    parts = key.strip().lower().split(".")
    if hasattr(value, "tolist"):  # NumPy numbers and arrays
        value = value.tolist()
    if len(parts) == 1:
        data[parts[0]] = value
        return
    table = _entry(data, parts, key) if parts[0] in LISTS else data.setdefault(parts[0], {})
    if len(parts) > 2 and parts[1] in CASED and isinstance(table, dict):
        own_name = ".".join(key.strip().split(".")[2 - len(parts) :])
        table[parts[1]] = {**(table.get(parts[1]) or {}), own_name: value}
        return
    if parts[0] in GROUPS and parts[1:-1] in (["cell"], ["diameters"]) and isinstance(table, dict):
        table[parts[1]] = inner if isinstance(inner := table.get(parts[1]), dict) else {}
        table, parts = table[parts[1]], parts[1:]
    if len(parts) > 2 and isinstance(table, dict) and all(map(str.isdecimal, parts[2:])):
        value = _with_item(table.get(parts[1]), parts[2:], value, key)
        del parts[2:]
    if len(parts) != 2 or not isinstance(table, dict):
        raise InputError(
            f"{key}: no such key. Keys look like ions.bath_k, stimulus.count or stimulus.0.count."
        )
    kind = str(table.get("kind")).strip().lower().replace("-", "_")
    rivals = _RIVALS.get((parts[0], parts[1])) or _RIVALS_BY_KIND.get((kind, parts[1]), ())
    for rival in rivals if value else ():
        table.pop(rival, None)
    table[parts[1]] = value


def _with_item(items: Any, indices: list[str], value: Any, key: str) -> Any:
    """A copy of a list, or of a list of lists, with one item changed."""
    if not indices:
        return value
    at, items = int(indices[0]), list(items) if isinstance(items, list | tuple) else []
    if at >= len(items):
        raise InputError(
            f"{key}: the scenario lists no such item. Items are numbered from 0. Give the whole "
            "list first, as in tissue.size=[200,200,100]."
        )
    items[at] = _with_item(items[at], indices[1:], value, key)
    return items


def get_quantity(scenario: Scenario, key: str) -> tuple[float, str] | None:
    """The number that a dotted key has in a checked scenario, and its unit; None for a setting."""
    name, *rest = key.strip().lower().split(".")
    table: Any = getattr(scenario, name, None)
    if not rest or table is None:
        return None
    if name in LISTS:
        table = table[int(rest.pop(0)) if rest[0].isdecimal() else 0]
    if len(rest) > 1 and all(map(str.isdecimal, rest[1:])):
        return _item(table, *rest)
    if name in GROUPS and len(rest) > 1:
        is_cell = rest.pop(0) == "cell"
        table = cell_of_group(scenario.cell, table) if is_cell else table.diameters
    if len(rest) > 1:
        value = getattr(table, rest[0]).get(".".join(key.strip().split(".")[1 - len(rest) :]))
        is_number = rest[0] == "variables" and not isinstance(value, str | bool)
        return (value, "") if rest[0] in ("set", "channel_scale") or is_number else None
    field = rest[-1] if rest[-1] in type(table).model_fields else "duration"  # a step's `width`
    details = declared(type(table).model_fields[field])
    if field == "conductivity" and isinstance(table.conductivity, float):  # or else it is a list
        return table.conductivity, "S/m"
    return (getattr(table, field), details["unit"]) if details else None


def _item(table: Any, field: str, *indices: str) -> tuple[float, str] | None:
    value = getattr(table, field)
    for index in indices:
        value = value[int(index)]
    return (value, _UNITS_OF_ITEMS[field]) if field in _UNITS_OF_ITEMS else None


def _entry(data: dict[str, Any], parts: list[str], key: str) -> Any:
    """The list entry that the key addresses. Its index is taken out of `parts`."""
    name = parts[0]
    entries = data.setdefault(name, [])
    if not isinstance(entries, list):
        return None
    if parts[1].isdecimal():
        index = int(parts.pop(1))
    elif len(entries) > 1 and name != "fiber":  # whatever names no group means the first
        raise InputError(
            f"{key}: there are {len(entries)} [[{name}]] entries. Say which, from "
            f"{name}.0.{parts[-1]} to {name}.{len(entries) - 1}.{parts[-1]}."
        )
    else:
        index = 0
    if index > len(entries):
        raise InputError(
            f"{key}: there is no such entry. The indices run from 0, and "
            f"{name}.{len(entries)} adds a new one."
        )
    if index == len(entries):
        entries.append({})
    return entries[index]

"""The table of units, for scenarios and for the titles in users' files.

Each quantity has one dimension, so a unit is looked up among that dimension's few spellings. That
lets "mm", "MS" and "uA" be read whatever their case, which a general unit library cannot do, and it
keeps such a library's import time out of every command.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from kdiffuse.io.text import plain

# For the unit of a bare number: the other units allowed, and their size in it.
UNITS: dict[str, dict[str, float]] = {
    "ms": {"ms": 1, "s": 1e3, "µs": 1e-3, "min": 6e4, "msec": 1, "sec": 1e3},
    "mV": {"mV": 1, "V": 1e3, "µV": 1e-3},
    "nA": {"nA": 1, "pA": 1e-3, "µA": 1e3, "mA": 1e6, "A": 1e9},
    "S/m": {"S/m": 1, "S/cm": 100, "mS/cm": 0.1, "mS/m": 1e-3, "mS/mm": 1},
    "nS": {"nS": 1, "pS": 1e-3, "µS": 1e3},
    "mM": {"mM": 1, "µM": 1e-3, "M": 1e3, "mmol/L": 1, "mol/m3": 1},
    "µm": {"µm": 1, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6},
    "Hz": {"Hz": 1, "kHz": 1e3, "/s": 1, "1/s": 1},
    "mS/cm²": {"mS/cm²": 1, "S/cm²": 1e3, "µS/cm²": 1e-3, "S/m²": 0.1, "pS/µm²": 0.1},
    "S/m²": {"S/m²": 1, "pS/µm²": 1, "mS/cm²": 10, "S/cm²": 1e4, "µS/cm²": 0.01},
    "µm²/µm³": {"µm²/µm³": 1, "/µm": 1, "1/µm": 1, "cm²/cm³": 1e-4, "m²/m³": 1e-6},
    "/mm³": {"/mm³": 1, "1/mm³": 1, "cells/mm³": 1, "mm-3": 1, "/cm³": 1e-3, "/µm³": 1e9},
    "°C": {"°C": 1, "degC": 1, "C": 1},
    "µF/cm²": {"µF/cm²": 1, "F/m²": 100},
    "Ω cm": {"Ω cm": 1, "ohm cm": 1, "Ω m": 100, "ohm m": 100},
    "MΩ": {
        "MΩ": 1,
        "MOhm": 1,
        "GΩ": 1e3,
        "GOhm": 1e3,
        "kΩ": 1e-3,
        "kOhm": 1e-3,
        "Ω": 1e-6,
        "Ohm": 1e-6,
    },
    "mM/s": {"mM/s": 1, "mM/ms": 1e3, "µM/s": 1e-3, "mM/min": 1 / 60},
    "µm/s": {"µm/s": 1, "µm/ms": 1e3, "cm/s": 1e4, "m/s": 1e6},
    "µmol/m²/s": {"µmol/m²/s": 1, "mol/m²/s": 1e6, "mol/cm²/s": 1e10, "pmol/cm²/s": 0.01},
    "": {"%": 0.01},
}
# As a result spells them, for UDUNITS. It reads all the others as they stand.
_STORED = {"": "1", "mM": "mmol/L", "mM/s": "mmol/L/s", "/mm³": "1/mm³"}
_PREFIX = r"(?<![a-z])([mukgnpf]?)"
_WORDS = {
    r"\s+per\s+|_per_|\s*/\s*": "/",
    "microns?": "um",
    "minutes?": "min",
    "micro": "u",
    "milli(?!ohm|ω)": "m",  # mohm is a megohm, as case does not count
    "nano": "n",
    "pico": "p",
    rf"{_PREFIX}(?:(s)ec(?:ond)?|(m)et(?:er|re)|(v)olt|(a)mp(?:ere)?)s?(?![a-z])": r"\1\2\3\4\5",
    "ω|ohms": "ohm",
}


@lru_cache(maxsize=1024)
def spelling(text: str) -> str:
    """In lower case, with the symbol for each unit that is spelt out: "Micrometres" is "um"."""
    text = unicodedata.normalize("NFKC", plain(text).replace("º", "°")).strip().lower()
    for pattern, short in _WORDS.items():
        text = re.sub(pattern, short, text)
    return text


def find_unit(text: str, symbols: Iterable[str]) -> str | None:
    """The one that the text stands for."""
    return next((name for name in symbols if _squeezed(name) == _squeezed(text)), None)


def _squeezed(text: str) -> str:
    return re.sub(r"[\^*·]", "", without_spaces(spelling(text)))


def without_spaces(unit: str) -> str:
    """Two lone letters stay apart, as "m m" need not mean mm."""
    return re.sub(r"\s", "", re.sub(r"\b([a-z])\s+(?=[a-z]\b)", r"\1_", unit))


def described(unit: str | None, long_name: str) -> dict[str, str]:
    """The attributes of a variable of a result."""
    unit = unit or ""
    return {"units": _STORED.get(unit, unit), "long_name": long_name}


def unit_of(variable: Any) -> str:
    """That of a variable of a result, as physiologists write it. Empty if it has none."""
    stored = variable.attrs["units"]
    return next((unit for unit in _STORED if _STORED[unit] == stored), stored)


def sizes(unit: str, per: str = "") -> dict[str, float]:
    """The size of each unit of the same dimension, by its `spelling`. `per` makes them ratios."""
    own = {spelling(name): float(size) for name, size in UNITS[unit].items()}
    if not per:
        return own
    return {f"{a}/{b}": own[a] / size for a in own for b, size in sizes(per).items()}


MILLISECONDS = sizes("ms")


def parse_number(text: str) -> float:
    """One that stands alone, with a decimal point or a decimal comma."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"'{text}' could be {text.replace(',', '')} or {text.replace(',', '.')}. "
            "Write the one you mean."
        )
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"'{text}' is not a number. Leave out thousands separators.") from None

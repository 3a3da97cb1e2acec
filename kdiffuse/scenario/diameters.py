"""The `diameters` of a group of fibers: a normal spread, a list, or a file of measured ones."""

import re
from itertools import dropwhile
from pathlib import Path
from statistics import NormalDist
from typing import Any

from pydantic import model_validator

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse.io.rows import (
    check_widths,
    find_separator,
    is_number,
    numbered_lines,
    parse_numbers,
    refuse_summaries,
    split_cells,
)
from kdiffuse.io.text import read_text
from kdiffuse.io.titles import stated_units
from kdiffuse.io.units import UNITS, find_unit
from kdiffuse.scenario.keys import REQUIRED, OptionalQuantity, Quantity, Table, quantity
from kdiffuse.scenario.units import parse_quantity

MOST_LISTED = 200_000
LARGEST_FILE = 50_000_000  # bytes
WIDEST = 3  # standard deviations, at which a normal spread ends
MOST_CUT = 0.05  # share of a normal spread that the cell's range may cut off unasked
_OTHER_UNIT = re.compile(r"[(\[]|px|pixel")
_COUNT = re.compile(r"count|freq|percent|%|number of|^(fibers|fibres|axons)$")  # of a histogram


class Normal(Table):
    """A normal spread of diameters."""

    heading = "diameters"

    mean: Quantity = quantity(REQUIRED, "µm", "Its mean, before its ends are cut.", gt=0)
    sd: Quantity = quantity(REQUIRED, "µm", "Its standard deviation, likewise.", ge=0)
    min: OptionalQuantity = quantity(None, "µm", "Thinner fibers are left out.", gt=0)
    max: OptionalQuantity = quantity(None, "µm", "Thicker fibers are left out.", gt=0)

    @model_validator(mode="after")
    def _holds_its_mean(self) -> "Normal":
        if not (self.min or 0) <= self.mean <= (self.max or self.mean):
            raise ValueError("the mean must lie between min and max.")
        return self

    def ends(self) -> tuple[float, float]:
        low, high = self.mean - WIDEST * self.sd, self.mean + WIDEST * self.sd
        return max(low, self.min or low), min(high, self.max or high)

    def below(self, diameter: float) -> float:
        """The share of the whole normal that is thinner."""
        return NormalDist(self.mean, self.sd).cdf(diameter)


Diameters = Normal | list[float]


def read_diameters(given: Any) -> Diameters:
    if isinstance(given, dict):
        try:
            return Normal.read(given, "")
        except InputError as error:
            raise ValueError(str(error)) from None
    if not (isinstance(given, list) and given):
        raise ValueError('give { mean = "8 um", sd = "2 um" }, a list, or the name of a file.')
    if len(given) > MOST_LISTED:
        raise ValueError(
            f"there are {len(given):,}, and the limit is {MOST_LISTED:,}. List a sample of them, "
            "and give the number of fibers as `count`."
        )
    return [parse_quantity(diameter, "µm") for diameter in given]


def check_range(diameters: Diameters, low: float, high: float, model: str, key: str) -> None:
    allowed = f"the range of the {model} cell, {low:g} to {high:g} µm"
    if isinstance(diameters, list):
        for number, diameter in enumerate(diameters, start=1):
            if not low <= diameter <= high:
                raise InputError(
                    f"{key}: number {number}, {diameter:g} µm, is outside {allowed}. Check its "
                    "unit, take it out, or give it to a group of another model."
                )
        return
    if not low <= diameters.mean <= high:
        raise InputError(f"{key}.mean: {diameters.mean:g} µm is outside {allowed}.")
    if not diameters.sd:
        return
    first, last = diameters.ends()
    share = diameters.below
    cut = max(0, share(low) - share(first)) + max(0, share(last) - share(high))
    if cut > MOST_CUT:
        raise InputError(
            f"{key}: {cut:.0%} of this spread lies outside {allowed}. Lower sd, or leave those "
            f"fibers out with min = {max(low, first):g} and max = {min(high, last):g}."
        )


def at_shares(diameters: Diameters, shares: list[float], low: float, high: float) -> list[float]:
    """µm, below which each of these shares of the fibers lie."""
    if isinstance(diameters, list):
        ordered = sorted(diameters)
        return [ordered[int(share * len(ordered))] for share in shares]
    if not diameters.sd:
        return [diameters.mean] * len(shares)
    first, last = (diameters.below(min(high, max(low, end))) for end in diameters.ends())
    normal = NormalDist(diameters.mean, diameters.sd)
    drawn = (float(f"{normal.inv_cdf(first + share * (last - first)):.4g}") for share in shares)
    return [min(high, max(low, diameter)) for diameter in drawn]


def diameters_in(path: Path, key: str) -> list[float]:
    """µm, from a table's only column or the one titled diameter, and any column of counts."""
    try:
        return _column_of(path)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _column_of(path: Path) -> list[float]:
    lines = numbered_lines(read_text(path, what="table of diameters", limit=LARGEST_FILE))
    data = [(number, line) for number, line in lines if not line.startswith(("#", "%"))]
    separator = find_separator([line for _, line in data])
    rows = [(number, split_cells(line, separator)) for number, line in data]
    rows = list(dropwhile(lambda row: not any(map(is_number, row[1])), rows))
    if not rows:
        raise InputError(f"{path}: there are no numbers in it. Check that it is the right file.")
    above = [line.lstrip("#% ").lower() for number, line in lines if number < rows[0][0]]
    titles = split_cells(above[-1] if above else "", separator)
    if separator == "," and len(titles) == 1:  # one column, so its commas are within numbers
        rows = [(number, [",".join(cells)]) for number, cells in rows]
    check_widths(rows, len(titles), path)
    refuse_summaries(rows, path, "fiber")
    named = [n for n, title in enumerate(titles) if re.search(r"diam|^d\b", title)]
    named = [n for n in named if re.search("fib|outer", titles[n])] or named
    if len(titles) == 1 and not re.search("radi|area|perim", titles[0]):
        named = [0]
    if len(named) != 1:
        raise InputError(
            f"{path}: {len(named) or 'none'} of its columns are titled diameter. Title one "
            "'diameter (um)', with the diameters of the fibers and any myelin."
        )
    column, sizes = named[0], UNITS["µm"]
    units = filter(None, (find_unit(unit, sizes) for unit, _ in stated_units(titles[column])))
    if not (unit := next(units, None)) and _OTHER_UNIT.search(titles[column]):
        raise InputError(
            f"{path}: the column '{titles[column]}' names no unit of length. Convert the "
            "diameters if need be, and title them 'diameter (um)'."
        )

    def numbers(column: int, what: str) -> Floats:
        return parse_numbers([(n, "".join(row[column:][:1])) for n, row in rows], path, what)

    diameters = sizes[unit or "µm"] * numbers(column, "the diameter")
    if counted := [n for n, title in enumerate(titles) if n != column and _COUNT.search(title)]:
        counts = numbers(counted[0], "the count")
        if (counts < 0).any() or (counts % 1).any() or not 0 < counts.sum() <= MOST_LISTED:
            raise InputError(
                f"{path}: the column '{titles[counted[0]]}' must hold whole numbers of fibers, "
                f"from 1 to {MOST_LISTED:,} in all. Scale it, and give their number as `count`."
            )
        diameters = diameters.repeat(counts.astype(int))
    return diameters.round(9).tolist()

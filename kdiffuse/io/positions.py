"""Reads a table of cells' positions: x, y and z, among any other columns."""

import re
from pathlib import Path

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, counted
from kdiffuse.io.field_header import LENGTH_UNIT, MICROMETRES, stated_unit, unit_in
from kdiffuse.io.rows import (
    Row,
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
from kdiffuse.io.units import spelling

LARGEST_FILE = 20_000_000  # bytes
_COMMENT = re.compile(r'"?\s*(%|#(?!n/?a|\S+[!?])|//)+\s*', re.I)
_WORD = r"(?:pos(?:ition)?|soma|cent(?:er|re|roid)|coord(?:inate)?)"
_AXIS = re.compile(rf"(?:{_WORD}[ _.-]?)*([xyz])(?:[ _.-]?{_WORD})?(?![a-z\d])")
_HEADER = "a header line such as 'x (um), y (um), z (um)'"


def read_positions(path: Path, unit: str | None, key: str) -> Floats:
    """µm, [cell, axis]. `unit` is the one that `key` gives. With none anywhere, it is µm."""
    lines = numbered_lines(read_text(path, what="file of positions", limit=LARGEST_FILE))
    data = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    separator = find_separator([line for _, line in data], may_be_one_column=False)
    rows = [(number, split_cells(line, separator)) for number, line in data]
    first = next((k for k, (_, row) in enumerate(rows) if sum(map(is_number, row)) > 1), None)
    if first is None:
        raise InputError(f"{path}: there are no positions in it. Give x, y and z on each line.")
    titled = [k for k, (_, row) in enumerate(rows[:first]) if _is_header(row)]
    if titled:  # A faulty row is to be reported, and not taken for a title.
        first = titled[-1] + 1
    while first and len(row := rows[first - 1][1]) > 1 and any(map(is_number, row)):
        first -= 1
    rows = rows[first:]
    above = [_COMMENT.sub("", line, count=1) for number, line in lines if number < rows[0][0]]
    titles, columns = _columns(above, separator, rows, path)
    refuse_summaries(rows, path, "cell")
    units = {_unit(titles[column], path) for column in columns} - {""}
    units = (units or {stated_unit(above, f"{LENGTH_UNIT}|units?", MICROMETRES)}) - {""}
    if len(units) > 1:
        raise InputError(f"{path}: its coordinates have several units. Save them all in one.")
    if unit and units - {unit}:
        raise InputError(
            f"{path}: it says that the positions are in {units.pop()}, but {key} is {unit}. "
            "Correct one of them."
        )
    # The three columns together settle what a comma means.
    cells = [(n, "".join(row[column : column + 1])) for n, row in rows for column in columns]
    size = MICROMETRES[units.pop() if units else unit or "um"]
    return np.round(size * parse_numbers(cells, path, "a coordinate").reshape(-1, 3), 9)


def _axes(titles: list[str]) -> list[str]:
    return [found[1] if (found := _AXIS.match(title.lower())) else "" for title in titles]


def _units(cells: list[str]) -> list[str]:
    """Those of a line that has only the columns' units, or else nothing."""
    bare = [spelling(cell.strip("()[]- ")) for cell in cells]
    return bare if sum(unit in MICROMETRES for unit in bare) >= 3 else []


def _is_header(cells: list[str]) -> bool:
    return sum(map(bool, _axes(cells))) > 1 or bool(_units(cells))


def _columns(
    above: list[str], separator: str, rows: list[Row], path: Path
) -> tuple[list[str], list[int]]:
    """The title of each column, with any line of units under it, and those of x, y and z."""
    units: list[str] = []
    for line in reversed(above):
        titles = [cell.lower() for cell in split_cells(line, separator)]
        axes = _axes(titles)
        if bare := _units(titles):
            units = [unit and f" ({unit})" for unit in bare]
        elif _is_header(titles):
            if sorted(filter(None, axes)) != ["x", "y", "z"]:
                raise InputError(
                    f"{path}: it needs one column each for x, y and z, and has "
                    f"{', '.join(filter(None, axes))}. For cells in a plane, add a column of zeros."
                )
            check_widths(rows, len(titles), path)
            units += [""] * len(titles)
            return list(map(str.__add__, titles, units)), [axes.index(axis) for axis in "xyz"]
    for number, row in rows:
        if len(row) != 3:
            raise InputError(
                f"{path}, line {number}: it has {counted(len(row), 'column')}. Keep x, y and z "
                f"alone, or name them in {_HEADER}. With decimal commas, use semicolons."
            )
    return units or [""] * 3, [0, 1, 2]


def _unit(title: str, path: Path) -> str:
    unit = unit_in(title, MICROMETRES) or unit_in(f"x{title}", MICROMETRES)
    if not unit and any(not _AXIS.match(word) for word, _ in stated_units(spelling(title))):
        raise InputError(
            f"{path}: the unit of the column '{title}' is not a length. Convert the positions, "
            f"and give {_HEADER}."
        )
    return unit

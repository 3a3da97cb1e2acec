"""Reads a field solver's table of potentials, as COMSOL, Sim4Life, Ansys or a spreadsheet save it.

Such a table is a block of numbers under any lines of description, which `field_header` reads.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, compress
from pathlib import Path

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, counted
from kdiffuse.io import field_header as header
from kdiffuse.io.field_header import MICROMETRES, POTENTIAL_UNITS, unit_in
from kdiffuse.io.rows import (
    NUMBER,
    Row,
    check_widths,
    find_separator,
    numbered_lines,
    parse_numbers,
    split_cells,
)
from kdiffuse.io.text import read_text

LARGEST_FILE = 100_000_000  # bytes
BLOCK = 1 << 20  # characters
FEWEST_POINTS = 4  # for a cubic spline
_UNSOLVED = re.compile(r"[-+]?(nan|inf)", re.I)
_COMMENT = re.compile(r'"?\s*(%|#(?!n/?a|\S+[!?])|!|//)+\s*', re.I)


def read_potentials(path: Path) -> dict[str, np.ndarray]:
    """`points` [point, axis] and `values` as the file has them, and what it says of them.

    That is `length_unit` and `potential_unit`, which may be empty, and `current` in nA, or NaN.
    A value is NaN where the solver had none, as at a point outside its geometry. `is_in_order`
    tells the table from one in a result of format 3, where a straight path's rows had no order.
    """
    blocks = _blocks(read_text(path, what="file of potentials", limit=LARGEST_FILE))
    lines = next(blocks, [])
    data = [line for _, line in lines if not _COMMENT.match(line)]
    separator = find_separator(data, may_be_one_column=False)
    rows, width = _block_of_numbers(_rows(lines, separator), path)
    marked = [
        (_COMMENT.sub("", line, count=1), True) if _COMMENT.match(line) else (line, False)
        for number, line in lines
        if number < rows[0][0]
    ]
    above, names = [line for line, _ in marked], header.column_titles(marked, separator, width)
    check_widths(rows, len(names), path)
    axes, potential = _columns(names, path)
    has_commas = any("," in cell for _, cells in rows for cell in cells[potential:][:1])
    parts = chain([rows], (_rows(block, separator) for block in blocks))
    table = np.hstack([_numbers(part, len(names), axes, potential, path) for part in parts])
    if (count := int(np.isfinite(table[-1]).sum())) < FEWEST_POINTS:
        raise InputError(
            f"{path}: it has {counted(count, 'potential')}, and a smooth curve needs at least "
            f"{FEWEST_POINTS}. Export more points along the fiber."
        )
    units = {unit_in(names[k], MICROMETRES) for k in axes} - {""}
    if len(units) > 1:
        raise InputError(f"{path}: its coordinates have several units. Export them all in one.")
    potential_unit = unit_in(names[potential], POTENTIAL_UNITS) or header.stated_unit(
        above, header.POTENTIAL_UNIT, POTENTIAL_UNITS
    )
    described = header.stated_unit(above, header.LENGTH_UNIT, MICROMETRES)
    if above and above[0].startswith("Grid Output"):
        # Ansys's field calculator writes SI units, whatever those of the grid, unless it names one.
        named = re.search(r'Unit: "(\w+)"', " ".join(above))
        described = unit_in(f"({named[1]})", MICROMETRES) if named else "m"
        potential_unit = potential_unit or "v" * bool(
            re.search(r'"(voltage|phi)"', above[-1], re.I)
        )
    return {
        "points": table[:-1].T,
        "values": table[-1],
        "length_unit": np.array(units.pop() if units else described),
        "potential_unit": np.array(potential_unit),
        "current": np.array(header.stated_current(above, has_commas)),
        "is_in_order": np.array(True),
    }


def _blocks(text: str) -> Iterator[list[tuple[int, str]]]:
    """The numbered lines, some at a time, as cells take twenty times the memory of their text."""
    start, number = 0, 1
    while start < len(text):
        stop = text.find("\n", start + BLOCK) + 1 or len(text)
        yield [
            (n, line.strip().rstrip(";")) for n, line in numbered_lines(text[start:stop], number)
        ]
        start, number = stop, number + text.count("\n", start, stop)


def _rows(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    return [(n, split_cells(line, separator)) for n, line in lines if not _COMMENT.match(line)]


def _numbers(rows: list[Row], width: int, axes: list[int], potential: int, path: Path) -> Floats:
    """[column, row]: the positions, and then the potential."""
    check_widths(rows, width, path)
    for _, cells in rows:
        cells += [""] * (width - len(cells))

    def column(k: int, chosen: Iterable[Row]) -> Floats:
        return parse_numbers([(n, cells[k]) for n, cells in chosen], path, f"column {k + 1}")

    is_solved = [cells[potential].lower().lstrip("+-") != "nan" for _, cells in rows]
    points, values = [column(k, rows) for k in axes], np.full(len(rows), np.nan)
    values[is_solved] = column(potential, compress(rows, is_solved))
    return np.array([*points, values])


def _numbers_in(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell) or _UNSOLVED.fullmatch(cell)) for cell in cells)


def _block_of_numbers(rows: list[Row], path: Path) -> tuple[list[Row], int]:
    """The rows under the description, and how wide most are."""
    widths = Counter(len(cells) for _, cells in rows[:1000] if _numbers_in(cells) > 1)
    if not widths:
        raise InputError(
            f"{path}: there is no table of positions and potentials in it. It needs a column of "
            "each, with units in a header line such as 'distance (mm), potential (mV/mA)'."
        )
    width = widths.most_common(1)[0][0]
    first = next(k for k, (_, row) in enumerate(rows) if len(row) == width and _numbers_in(row) > 1)
    while first and len(rows[first - 1][1]) == width and _numbers_in(rows[first - 1][1]):
        first -= 1  # a faulty row, which is to be reported and not taken for a title
    return rows[first:], width


def _columns(names: list[str], path: Path) -> tuple[list[int], int]:
    """Those of the position, as one distance or as x, y and z, and that of the potential."""
    found = [k for k, name in enumerate(names) if header.is_potential(name)]
    if len(found) > 1:
        raise InputError(
            f"{path}: it has {len(found)} columns of potentials. Export one file for each "
            "electrode, with the positions and one real potential."
        )
    if not any(names) and len(names) not in (2, 4):
        raise InputError(
            f"{path}: its {len(names)} columns have no titles. Name them in a header line, such as "
            "'x (mm), y (mm), potential (mV/mA)'."
        )
    potential = found[0] if found else len(names) - 1
    if re.search(r"[(\[][mku]?v/[mcu]?m[)\]]", names[potential]):
        raise InputError(f"{path}: '{names[potential]}' is a field. Export the electric potential.")
    if not found and (names[-1].startswith("z") or unit_in(names[-1], MICROMETRES)):
        raise InputError(f"{path}: it has only positions. Export the electric potential with them.")
    others = [k for k in range(len(names)) if k != potential]
    lettered = [k for axis in "xyz" for k in others if re.match(rf"{axis}(?![a-z])", names[k])]
    lengths = [k for k in others if unit_in(names[k], MICROMETRES)]
    axes = lettered if len(lettered) > 1 else lengths or lettered or others
    if len(axes) > 3 or (len(axes) > 1 and axes != lettered and any(names[k] for k in axes)):
        raise InputError(
            f"{path}: its columns of position cannot be told. Keep one for the distance along the "
            "fiber, or name three x, y and z."
        )
    return axes, potential

"""Turns the text of any table into rows of cells, and its cells into numbers.

Rows keep their line numbers, for messages. The body of a long recording goes to pandas, with the
separator and the decimal mark that are found here.
"""

import csv
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, counted
from kdiffuse.io.text import plain

NUMBER = re.compile(r"[-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[-+]?\d+)?", re.I)
_NOT_PLAIN = re.compile(r"[^-+.eE0-9]")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?"),
}
WITH_UNIT = re.compile(rf"({NUMBER.pattern})(ms|msec|s|sec|us|min|[pnum][av](?:/ms)?)", re.I)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median|std?(ev)?|sd)\b", re.I)
_MARKED = re.compile(r'["#(\[]')
_QUOTED = re.compile(r'(?:^|(?<=[,;\t|])) *+"(?:[^"]++|"")*+"(?= *(?:[,;\t|]|$))', re.M)

Row = tuple[int, list[str]]  # line number, cells


def numbered_lines(text: str, first: int = 1) -> list[tuple[int, str]]:
    """Those that hold something. A quoted cell may run over several, which then count as one."""
    text = plain(text)
    if '"' in text:
        text = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\0"), text)
    lines, number = [], first
    for line in text.split("\n"):
        if line.strip(' \t,;"\0') and not line[:5].lower().lstrip('"').startswith("sep="):
            lines.append((number, line.replace("\0", " ").strip(" ")))
        number += 1 + line.count("\0")
    return lines


def find_separator(lines: list[str], *, may_be_one_column: bool = True) -> str:
    """What the last lines with numbers are split by. A space stands for any run of blanks."""
    data = [re.sub(r'"[^"]*"', "0", line) for line in lines[-50:] if re.search(r"\d", line)]
    for separator in "\t;|":
        parted = [split_cells(line, separator) for line in data if separator in line]
        if len(parted) > len(data) / 2 and any(is_number(cell) for row in parted for cell in row):
            return separator
    spaced = [line for line in data if _is_spaced(line)]
    grouped = all(_GROUPED["."].fullmatch(x) or _GROUPED[","].fullmatch(x) for x in spaced)
    return " " if len(spaced) > len(data) / 2 and not (grouped and may_be_one_column) else ","


def _is_spaced(line: str) -> bool:
    """Whether blanks part a number from another cell, and not merely from its unit or a comma."""
    if re.search(r"(?<![\d-]),|,(?!\d)", line) or WITH_UNIT.fullmatch(line):
        return False
    words = line.split()
    return len(words) > 1 and any(NUMBER.fullmatch(word) for word in words)


def split_cells(line: str, separator: str) -> list[str]:
    """Without their quotes, and without the empty ones at the end."""
    line = line.rstrip(";")
    if separator == " " and not _MARKED.search(line):
        return line.split() or [""]
    cells = line.split(separator)
    if separator == " ":
        words = re.findall(r'"[^"]*"|\S+', re.sub(r"\s+(?=[(\[])", "", line.removeprefix("# ")))
        cells = [word.replace('"', "") for word in words]
        if line.startswith("#") and cells and not cells[0].startswith("#"):
            cells[0] = f"#{cells[0]}"
    elif '"' in line:
        with suppress(csv.Error):  # a cell of endless length, which is reported if it is read
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = list(map(str.strip, cells))
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells or [""]


def check_widths(rows: list[Row], width: int, path: Path) -> None:
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, where the table has "
                f"{counted(width, 'column')}. If the numbers have decimal commas, separate "
                "the columns with semicolons, and name them in a header line."
            )


def refuse_summaries(rows: list[Row], path: Path, each: str) -> None:
    """A spreadsheet's total or mean would be read as one more of `each`."""
    for line, label in ((n, cell) for n, row in rows for cell in row if _SUMMARY.match(cell)):
        raise InputError(f"{path}, line {line}: '{label}' is no {each}'s row. Delete that line.")


def is_number(cell: str) -> bool:
    """With or without a unit."""
    return bool(NUMBER.fullmatch(cell) or WITH_UNIT.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str:
    """A comma, if any cell has one that cannot be parting thousands."""
    return "," if any("," in cell and not _GROUPED["."].fullmatch(cell) for cell in cells) else "."


def parse_numbers(cells: list[tuple[int, str]], path: Path | str, place: str) -> Floats:
    """Cells, each with its line, as numbers. Together they settle what a comma means."""
    if not _NOT_PLAIN.search("".join(cell for _, cell in cells)):
        with suppress(ValueError):  # the slower reading below finds the line
            if np.isfinite(numbers := np.array([float(cell) for _, cell in cells])).all():
                return numbers
    mark = decimal_mark(cell for _, cell in cells)
    if mark == "." and not any("." in cell or cell.count(",") > 1 for _, cell in cells):
        for line, cell in cells:
            if "," in cell:
                raise InputError(
                    f"{path}, line {line}: '{cell}' could be {cell.replace(',', '')} or "
                    f"{cell.replace(',', '.')}. Save the file with decimal points and no digit "
                    "grouping."
                )
    if mark == "," and any("." in cell and not _GROUPED[","].fullmatch(cell) for _, cell in cells):
        # Both marks are in use for decimals, so neither parts thousands.
        mark, cells = ".", [(line, cell.replace(",", ".")) for line, cell in cells]
    numbers = np.empty(len(cells))
    for index, (line, cell) in enumerate(cells):
        text = cell
        if _GROUPED[mark].fullmatch(text):
            text = re.sub(rf"[^-\d{mark}]", "", text)
        try:
            number = float(text.replace(mark, ".")) if NUMBER.fullmatch(text) else math.nan
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            fault = f"has '{cell[:40]}', which is not a number" if cell else "is empty"
            raise InputError(f"{path}, line {line}: {place} {fault}. Mend or delete that line.")
        numbers[index] = number
    return numbers

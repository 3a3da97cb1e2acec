"""Spike times and amplitudes from a user's text, CSV or Axon ATF file."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from kdiffuse.arrays import Floats
from kdiffuse.errors import InputError, choices
from kdiffuse.files.tables import Table, parse_numbers, parse_table
from kdiffuse.files.text import plain, read_text

LARGEST_TABLE = 200_000_000  # bytes
MILLISECONDS = {"ms": 1.0, "s": 1e3, "us": 1e-3, "min": 6e4}
_SPELLINGS = {
    "ms": r"ms|msecs?|milliseconds?",
    "s": r"s|secs?|seconds?",
    "us": r"us|usecs?|microseconds?",
    "min": r"min|minutes?",
}


def read_spike_times(path: Path, *, unit: str | None, remedy: str) -> Floats:
    """Sorted times in ms. `remedy` says how to give the unit if the file names none."""
    text = read_text(path, what="spike-time file", limit=LARGEST_TABLE)
    if re.match(r'\s*"?ATF\b', text, re.I):
        heading, times = _waveform_onsets(text, path)
    else:
        table = parse_table(text, path)
        heading, times = _heading(table), _listed_times(table)
    return np.sort(np.round(times * _scale(heading, unit, path, remedy), 9))


def read_amplitude_table(
    path: Path, *, unit: str | None, location: str | None
) -> tuple[Floats, Floats]:
    """Times in ms and their amplitudes, in order of time."""
    table = _at_location(
        parse_table(read_text(path, what="table", limit=LARGEST_TABLE), path), location
    )
    others = [column for column in range(table.width) if column != table.time_column]
    for pattern in "dv.?dt", "ampl", r"(\b|_)amp(\b|_)|peak|height":
        if named := [column for column in table.columns_named(pattern) if column in others]:
            others = named
            break
    if len(others) != 1:
        raise InputError(
            f"{path}: cannot tell which column holds the amplitudes. Give a header line that "
            "names one column 'time (s)' or 'time (ms)', and one 'amplitude'."
        )
    times, amplitudes = table.numbers(table.time_column), table.numbers(others[0])
    times *= _scale(_heading(table), unit, path, "Give --time-unit s or --time-unit ms.")
    order = np.argsort(times, kind="stable")
    return times[order], amplitudes[order]


def _at_location(table: Table, location: str | None) -> Table:
    """The rows of one location, in a table that lists several."""
    for column in table.columns_named("^location$"):
        place = [cells[column] if column < len(cells) else "" for _, cells in table.rows]
        names = list(dict.fromkeys(place))
        if location not in names and (location or len(names) > 1):
            raise InputError(
                f"{table.path}: pick one of its locations with --location. "
                + choices(location or "", names)
            )
        chosen = [row for row, name in zip(table.rows, place, strict=True) if name == location]
        return replace(table, rows=chosen or table.rows)
    return table


def _heading(table: Table) -> str:
    return table.names[table.time_column] if table.names else ""


def _listed_times(table: Table) -> Floats:
    line, cells = table.rows[0]
    if len(table.rows) == 1 and len(table.names) <= 1 and len(cells) > 2:
        return parse_numbers([(line, cell) for cell in cells], table.path, "the list")
    if not table.names and table.width > 1:
        raise InputError(
            f"{table.path}, line {line}: cannot tell whether this is several columns or a decimal "
            "comma. Add a header line that names the column of times, such as 'time (s)'."
        )
    return _at_location(table, None).numbers(table.time_column)


def _scale(heading: str, unit: str | None, path: Path, remedy: str) -> float:
    named = [
        name
        for name, spelling in _SPELLINGS.items()
        if re.search(rf"(?<![a-z'])(?<!time\()({spelling})(?![a-z])|time\(({spelling})\)", heading)
    ]
    if unit and named and unit not in named:
        raise InputError(
            f"{path}: its header says the times are in {named[0]}, but the unit given is {unit}. "
            "Correct one of them."
        )
    if not unit and len(named) != 1:
        raise InputError(
            f"{path}: the unit of its times cannot be told. {remedy} Or name it in a header "
            "line, such as 'time (s)'."
        )
    return MILLISECONDS[unit or named[0]]


def _waveform_onsets(text: str, path: Path) -> tuple[str, Floats]:
    """The title of the time column, and when the waveform rises through half its height."""
    head = re.match(r'\s*.*\n\s*"?(\d+)\D.*\n', text)
    lines = text[head.end() :].split("\n", int(head[1]) + 1) if head else []
    if not head or len(lines) < int(head[1]) + 2:
        raise InputError(f"{path}, line 2: this ATF header is cut short. Export the file again.")
    titles, body = plain(lines[-2]), lines[-1]
    try:
        columns = np.loadtxt(io.StringIO(body), ndmin=2).T if body.strip() else np.empty((0, 0))
    except ValueError:
        columns = np.empty((0, 0))
    if not (columns.size and np.isfinite(columns).all()):  # the slower reader finds the line
        above = text.count("\n", 0, len(text) - len(body)) - 1
        table = parse_table("\n" * above + f"{titles}\n{body}", path)
        columns = np.array([table.numbers(column) for column in range(table.width)])
    heading = re.split(r"[\t,;]", titles.lower())[0]
    if len(columns) == 1:
        return heading, columns[0]
    if len(columns) > 2:
        raise InputError(f"{path}: it has {len(columns) - 1} traces. Export only the one to play.")
    time, wave = columns
    base = np.percentile(wave, 5)
    height = wave.max() - base
    # A pulse must fall to a quarter before the next counts, so noise on an edge is not a pulse.
    decided = np.flatnonzero((wave > base + height / 2) | (wave < base + height / 4))
    high = wave[decided] > base + height / 2
    if not high.any():
        raise InputError(f"{path}: its waveform has no upward pulses. Export the command trace.")
    return heading, time[decided[high & ~np.append(False, high[:-1])]]

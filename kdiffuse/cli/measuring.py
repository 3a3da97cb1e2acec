"""The commands that measure a user's data."""

import textwrap
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kdiffuse._util.errors import InputError, counted
from kdiffuse.analysis.access import plain_number
from kdiffuse.analysis.compound import MEASURED
from kdiffuse.analysis.summary import REFERENCE_SPIKES, relative_to_first
from kdiffuse.cli.common import output_path, print_json, print_written
from kdiffuse.io.csv import csv_text
from kdiffuse.io.outputs import write_text
from kdiffuse.lab.compound import Asked
from kdiffuse.lab.measure import (
    amplitude_title,
    amplitudes_of,
    measure_file,
    measure_files,
    span_of,
)
from kdiffuse.lab.measurement import Choices, Measurement
from kdiffuse.recordings.paired import Method
from kdiffuse.recordings.shapes import MEASURES
from kdiffuse.reporting.figures.style import save_figure
from kdiffuse.reporting.text.nerve import compound_line


def measure_command(options: Namespace) -> None:
    from kdiffuse.reporting.figures.recording import measured_figure, recording_figure

    if options.output and options.output.suffix.lower() != ".csv":
        raise InputError(
            f"-o {options.output}: measure writes a table. Give a name ending in .csv."
        )
    files, choices = options.files, _choices(options)
    name = f"{files[0].stem}{'-and-others' * (len(files) > 1)}-measured.csv"
    path = output_path(options.output, name, files, beside=[".png"])
    picture = path.with_suffix(".png")
    folder, pictures = path.with_name(f"{path.stem}-figures"), [picture]

    asked = Asked(*(getattr(options, field.name) for field in fields(Asked)))

    def draw(source: Path, measured: Measurement | None, table: pd.DataFrame) -> None:
        if len(files) > 1:
            own = folder / f"{files.index(source) + 1}-{source.stem}.png"
            pictures.append(output_path(own, "", files))
        figure = recording_figure(measured, table) if measured else measured_figure(table)
        save_figure(figure, pictures[-1])
        table.attrs.pop("waves", None)

    if len(files) == 1:
        table = measure_file(files[0], choices, draw, asked)
        lines = [*_findings(table), *table.attrs["notes"]]
    else:
        table, lines = measure_files(files, choices, draw, asked), []
        save_figure(measured_figure(table), picture)
        for label, about in table.attrs["files"].items():
            part = table[table["file"] == label].dropna(axis=1, how="all")
            part.attrs = about
            lines += [f"{label}: {' '.join(_findings(part))}", *about["notes"], ""]
    write_text(path, csv_text(table))
    if options.json:
        data: dict[str, Any] = {"pulses" if MEASURED[0] in table else "spikes": len(table)}
        if "failed" in table:
            data["failures"] = int(table["failed"].sum())
        data |= table.attrs | {"table": path, "figure": picture}
        print_json(_finite(data | ({"figures": pictures[1:]} if len(files) > 1 else {})))
    else:
        _print_lines(lines)
        print_written(path, picture, *[folder] * (len(files) > 1))
    if skipped := table.attrs.get("skipped"):
        count = counted(len(skipped), "file")
        raise InputError("\n".join([f"The table lacks {count} of those given.", *skipped.values()]))


def _finite(data: Any) -> Any:
    """JSON has no infinity, which an open end of --between is."""
    if isinstance(data, dict):
        return {name: _finite(value) for name, value in data.items()}
    if isinstance(data, tuple):
        return list(map(_finite, data))
    return plain_number(data)


def fit_decay_command(options: Namespace) -> None:
    from kdiffuse.analysis.decay import fit_decay
    from kdiffuse.reporting.figures.fits import decay_figure

    if faulty := [choice for choice in options.select if "=" not in choice]:
        raise InputError(f"--select {faulty[0]}: write it as COLUMN=VALUE, such as unit=2.")
    select = dict(choice.split("=", 1) for choice in options.select)
    times, amplitudes, what, notes = amplitudes_of(
        options.file, location=options.location, select=select, choices=_choices(options)
    )
    relative = relative_to_first(amplitudes)
    if np.isnan(relative).any():
        raise InputError(
            f"{options.file}: the first five amplitudes average zero, and the rest are taken "
            "relative to them. Start the table at the first real spike."
        )
    path = output_path(options.output, f"{options.file.stem}-decay.png", [options.file])
    fit = fit_decay(times, relative)
    save_figure(decay_figure(fit, options.file.name), path)
    if not options.json:
        _print_lines([*fit.describe(), f"The amplitude fitted: {what}.", *notes])
        print_written(path)
        return
    estimates = {"a0": fit.a0, "delta_a": fit.delta_a, "tau_ms": fit.tau}
    data = {"spikes": times.size, "r_squared": plain_number(fit.r_squared)}
    data |= {"residual_to_noise": plain_number(fit.residual_to_noise)}
    data |= {"describes_data": fit.describes_data}
    for name, (value, *interval) in estimates.items():
        data |= {name: plain_number(value), f"{name}_interval": list(map(plain_number, interval))}
    data |= {"tau_is_fixed": not fit.reason, "reason": fit.reason}
    print_json(data | {"amplitude": what, "notes": notes, "figure": path})


def _choices(options: Namespace) -> Choices:
    def given(kind: Any) -> dict[str, Any]:
        named = {field.name: getattr(options, field.name, None) for field in fields(kind)}
        return {name: value for name, value in named.items() if value is not None}

    chosen: dict[str, Any] = given(Choices) | {"between": span_of(options.between)}
    return Choices(**chosen).with_method(**given(Method))


def _findings(table: pd.DataFrame) -> list[str]:
    if MEASURED[0] in table:
        return [
            compound_line(
                f"the compound potential at '{name}'", *rows.reindex(columns=MEASURED).to_numpy().T
            )
            for name, rows in table.groupby("electrode", sort=False)
        ]
    about = table.attrs
    source = about.get("soma") or about["axon"]
    if table.empty:
        return [f"No spikes in {source}: {about['reason']}."]
    sweeps = f", in {table['sweep'].nunique()} of {about['sweeps']} sweeps" * (about["sweeps"] > 1)
    count = f"{counted(len(table), 'spike')} in {source}{sweeps}."
    lines = [" ".join([count, *_shape(table, "" if "soma" in about else "axon_")])]
    title = amplitude_title(table)
    if title and (amplitudes := table[title].dropna()).size:
        unit = title.split("_")[-1]
        few = max(1, min(REFERENCE_SPIKES, amplitudes.size // 2))
        first, last = amplitudes.head(few), amplitudes.tail(few)
        words = [
            f"The amplitude is {first.mean():.4g} {unit} in the first spikes and "
            f"{last.mean():.4g} {unit} in the last."
        ]
        if "failed" in table:
            limit = f"{about[f'failure_limit_{unit}']:.4g} {unit}"
            failures = f"{table['failed'].sum():,} of them failed in the axon, {about['axon']}"
            words.insert(0, f"{failures}, where {limit} or less counts as a failure.")
            if "latency_ms" in table and table["latency_ms"].notna().any():
                words.append(f"The median latency is {table['latency_ms'].median():.2f} ms.")
            words += _shape(table, "axon_")
        lines.append(" ".join(words).replace(" uV", " µV"))
    return lines


def _shape(table: pd.DataFrame, prefix: str) -> list[str]:
    """The median spike of a potential, and how its width changes along a sweep."""
    columns = [MEASURES[prefix + name].column for name in ("peak", "max_dvdt", "half_width")]
    if not set(columns) <= set(table) or (read := table.dropna(subset=columns)).empty:
        return []
    peak, rate, width = read[columns].median()
    words = [
        f"The median spike{' there' * (bool(prefix) and 'failed' in table)} peaks at {peak:z.1f} "
        f"mV, rises at {rate:.0f} mV/ms and is {width:.2f} ms wide at half height."
    ]
    sweeps = read.groupby("sweep")[columns[2]].agg(["first", "last", "size"]).query("size > 1")
    if len(sweeps):
        changes = 100 * (sweeps["last"] / sweeps["first"] - 1)
        spread = (
            f" of a sweep, on average ({changes.min():+z.0f}% to {changes.max():+z.0f}% in "
            f"{len(sweeps)} sweeps)"
        )
        words.append(
            f"The half-width changes by {changes.mean():+z.0f}% from the first spike to the last"
            f"{spread * (len(sweeps) > 1)}."
        )
    return words


def _print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        print(textwrap.fill(line, 100, break_on_hyphens=False))

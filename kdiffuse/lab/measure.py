"""A recording's spikes as a table, and the measures of any file that holds spikes."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, choices, counted
from kdiffuse.analysis.access import spike_feature
from kdiffuse.analysis.summary import REFERENCE_SPIKES, relative_to_first
from kdiffuse.io import stored
from kdiffuse.io.csv import csv_text
from kdiffuse.io.outputs import check_output, source_files, write_text
from kdiffuse.io.selection import Select, is_measured, one_train
from kdiffuse.io.spike_times import amplitude_column, listed_amplitudes, ordered_times
from kdiffuse.io.tables import Table
from kdiffuse.io.units import MILLISECONDS
from kdiffuse.lab.axonal import NOISY
from kdiffuse.lab.compound import UNASKED, Asked, is_compound, measure_compounds
from kdiffuse.lab.measurement import (
    Choices,
    Measurement,
    Signal,
    failure_limit,
    measure_recording,
)
from kdiffuse.lab.simulated import measure_run, measured_run, stored_patch
from kdiffuse.recordings.opening import open_recording, open_spikes
from kdiffuse.recordings.recording import Recording
from kdiffuse.recordings.screening import within
from kdiffuse.recordings.shapes import MEASURES, measure_titled
from kdiffuse.results.datasets import as_result
from kdiffuse.scenario.units import parse_span

_TIME_UNIT = "Or give --time-unit s or ms."

PathLike = str | os.PathLike[str]
Source = PathLike | xr.Dataset
Look = Callable[[Any, Measurement | None, pd.DataFrame], None]  # None for a compound potential


class Amplitudes(NamedTuple):
    times: Floats  # ms, in order
    values: Floats  # in the source's own unit
    what: str  # the quantity
    notes: tuple[str, ...] = ()


class Measures(NamedTuple):
    times: Floats  # ms, in order
    values: dict[str, Floats]  # by the names of MEASURES and in their units; NaN where unread
    notes: tuple[str, ...] = ()


def measure(
    recording: Source | Sequence[PathLike],
    *,
    soma: str | int | None = None,
    axon: str | int | None = None,
    threshold: float | None = None,
    prominence: float | None = None,
    window: float | None = None,
    delay: float | None = None,
    baseline: tuple[float, float] | None = None,
    failure: float = Choices.failure,
    lowpass: float | None = None,
    sweep: int | None = None,
    time_unit: str | None = None,
    soma_unit: str | None = None,
    axon_unit: str | None = None,
    output: PathLike | None = None,
    between: str | tuple[float | None, float | None] | None = None,
    onset_rate: float | None = None,
    file_sweep: int | None = None,
    keep_artefacts: bool = False,
    compound: bool | str | int | None = None,
    pulses: PathLike | Sequence[float | str] | None = None,
    pulse_width: float | str | None = None,
    cap_window: str | tuple[float, float] | None = None,
) -> pd.DataFrame:
    """Find and measure each spike of a recording, or of a simulated run.

    Args:
        recording: An ABF, NWB, ATF, Igor or CSV file, a list of such files, or a result.
        soma: The soma's channel, by name or by number from 0. "none" is for a recording with no
            soma, whose spikes are then found in the axon's channel.
        axon: The axon's channel, which may be a current or a potential, or "none".
        threshold: The potential that a spike's peak must reach, in mV. By default it is -10, and
            spikes that shrink by degrees still count below it.
        prominence: How far a peak must stand above the troughs on both sides, in mV; 20 by default.
        window: The span in which the axon's most inward current is sought, in ms. By default it is
            1, or more if the latency changes.
        delay: The time from the somatic peak to the middle of that window, in ms. By default it is
            the latency of the first spikes.
        baseline: The span before the axonal peak over which the current is averaged, in ms. By
            default it is (0.5, 1), or earlier for a broad deflection with no soma.
        failure: The share of the first five amplitudes at or below which a spike has failed.
        lowpass: The corner frequency of a Gaussian filter on the axon's channel, in kHz.
        sweep: The only sweep to measure, counted from 0.
        time_unit: "s", "ms", "us" or "min", for a file that names none.
        soma_unit: The unit of the soma's channel, such as "mV". It overrules the file's.
        axon_unit: The same for the axon's channel, such as "pA".
        output: A CSV file to which the table is also written.
        between: The span of time to measure, as (start, end) in ms or as "2s:3.5s".
        onset_rate: The rate of rise that marks a spike's threshold, in mV/ms. By default it is
            10, or more where a stimulus drives the potential faster than that.
        file_sweep: The only sweep to measure, by the number that the file gives it.
        keep_artefacts: Whether to count peaks that look like artefacts as spikes.
        compound: True, or a channel, to measure a nerve's compound action potential in place of
            spikes. By default that is done for a nerve's run, or a channel named CAP or nerve.
        pulses: For that, the onsets in each sweep in ms, a file of them, or the channel that shows
            them. By default they are read from a stimulus channel, or found by their artefacts.
        pulse_width: The length of each pulse in ms, which is left out with its artefact.
        cap_window: From and to, in ms after each onset, between which it is measured.

    Returns:
        A row for each spike, or pulse. `attrs["notes"]` says what was set aside or is in doubt,
        and `attrs["reason"]` says why a table is empty. Several files give one table with a column
        `file`, and `attrs["skipped"]` lists any that could not be measured. `kdiffuse.plot` draws
        the table on its traces.

    Examples:
        >>> import tempfile, numpy as np, kdiffuse
        >>> time = np.arange(0, 40, 0.02)
        >>> soma = -65 + 95 * np.exp(-(((time - 20) / 0.5) ** 2))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = f"{folder}/cell.csv"
        ...     np.savetxt(path, np.c_[time, soma], delimiter=",", header="time (ms),soma (mV)")
        ...     table = kdiffuse.measure(path)
        >>> table[["time_ms", "soma_peak_mV", "baseline_mV"]].round().values.tolist()
        [[20.0, 30.0, -65.0]]
    """
    if time_unit not in (None, *MILLISECONDS):
        raise InputError(f"time_unit is '{time_unit}', and must be s, ms, us or min.")
    choices = Choices(soma, axon, sweep, time_unit, soma_unit, axon_unit, lowpass, failure)
    choices = choices.with_method(
        threshold=threshold,
        prominence=prominence,
        window=window,
        delay=delay,
        baseline=baseline,
        onset_rate=onset_rate,
    )
    choices = replace(
        choices, between=span_of(between), file_sweep=file_sweep, keep_artefacts=keep_artefacts
    )
    asked = Asked(compound, pulses, pulse_width, cap_window)
    if isinstance(recording, xr.Dataset):
        paths, table = source_files(recording), _table_of(recording, choices, None, asked)
    elif isinstance(recording, str | os.PathLike):
        paths = [Path(recording)]
        table = measure_file(paths[0], choices, asked=asked)
    else:
        paths = [Path(str(path)) for path in recording]
        table = measure_files(paths, choices, asked=asked)
    if output is not None:
        check_output(Path(output), paths)
        write_text(Path(output), csv_text(table))
    return table


def span_of(between: object) -> tuple[float, float] | None:
    try:
        return None if between is None else parse_span(between)
    except ValueError as error:
        raise InputError(f"--between {between}: {error}") from None


def _table_of(source: Source, choices: Choices, look: Look | None, asked: Asked) -> pd.DataFrame:
    with _opened(source, choices) as (held, name):
        if is_compound(held, asked, choices):
            measured, table = None, measure_compounds(held, name, asked, choices)
        else:
            table = measurement_table(measured := _spikes_of(held, name, choices))
        if look:
            look(source, measured, table)
    return table


def measure_file(
    path: Path, choices: Choices, look: Look | None = None, asked: Asked = UNASKED
) -> pd.DataFrame:
    """`look` is called while the traces can still be read."""
    table = _table_of(path, choices, look, asked)
    table.attrs["recording"] = str(path.resolve())
    return table


def measure_files(
    paths: list[Path], choices: Choices, look: Look | None = None, asked: Asked = UNASKED
) -> pd.DataFrame:
    """One table. A file that cannot be measured is skipped, so that the rest are not lost."""
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Give at least one recording, and name each of them once.")
    names = Counter(path.name for path in paths)
    tables, skipped = {}, {}
    for path in paths:
        label = path.name if names[path.name] == 1 else str(path)
        try:
            tables[label] = measure_file(path, choices, look, asked)
        except InputError as error:
            skipped[label] = str(error)
    if not tables:
        raise InputError("\n".join(skipped.values()))
    files = {label: table.attrs for label, table in tables.items()}
    joined = pd.concat(
        [table.assign(file=label)[["file", *table]] for label, table in tables.items()],
        ignore_index=True,
    )
    notes = [f"{label}: {note}" for label, about in files.items() for note in about["notes"]]
    notes += [f"{label} has no spikes: {a['reason']}." for label, a in files.items() if a["reason"]]
    notes += [f"{label} was skipped. {error}" for label, error in skipped.items()]
    reason = "no file has any" if joined.empty else ""
    joined.attrs = {"reason": reason, "notes": notes, "files": files, "skipped": skipped}
    return joined


@contextmanager
def measuring(source: Source, choices: Choices) -> Iterator[Measurement]:
    """The measurement, while its traces can still be read."""
    with _opened(source, choices) as (held, name):
        yield _spikes_of(held, name, choices)


def _spikes_of(held: Any, name: str, choices: Choices) -> Measurement:
    if isinstance(held, Recording):
        return measure_recording(held, choices)
    return measure_run(held, name, choices)


@contextmanager
def _opened(source: Source, choices: Choices) -> Iterator[tuple[Any, str]]:
    """A run or a recording, and its name."""
    if isinstance(source, xr.Dataset):
        yield measured_run(as_result(source), "This"), "This run"
    elif _is_result(path := Path(source)):
        with stored.reading(path), as_result(path) as result:
            yield measured_run(result, str(path)), str(path)
    else:
        with open_recording(path, time_unit=choices.time_unit, remedy=_TIME_UNIT) as recording:
            yield recording, str(path)


def measurement_table(measured: Measurement) -> pd.DataFrame:
    values, notes = dict(measured.values), list(measured.notes)
    columns: dict[str, Any] = {"sweep": measured.sweep, "time_ms": np.round(measured.time, 6)}
    attributes: dict[str, Any] = {"reason": measured.reason}
    if measured.soma:
        attributes["soma"] = measured.soma.label
        columns |= {MEASURES[n].column: values.pop(n) for n in ("peak", "max_dvdt", "half_width")}
    if axon := measured.axon:
        attributes["axon"], unit = axon.label, axon.unit.replace("µ", "u")
        amplitude = values.pop("axon_amplitude" if axon.is_membrane else "axon_current")
        columns[f"axon_amplitude_{unit}"] = amplitude
        if measured.soma:
            latency = values.pop("latency")
            limit, doubts = _failure_limit(measured, axon, amplitude, latency)
            failed = (amplitude <= limit) | (np.isfinite(amplitude) & np.isnan(latency))
            columns["latency_ms"] = np.where(failed, np.nan, np.round(latency, 6))
            attributes[f"failure_limit_{unit}"] = limit
            notes += doubts
        columns["relative_amplitude"] = relative_to_first(amplitude)
        if measured.soma:
            columns["failed"] = failed
        if missing := int(np.isnan(amplitude).sum()):
            notes.append(
                f"No amplitude could be read for {counted(missing, 'spike')}, where the axon's "
                "trace has ended, has not begun, or has a gap."
            )
    rate = values.pop("onset_rate", None)
    columns |= {MEASURES[name].column: column for name, column in values.items()}
    if rate is not None:
        columns["onset_rate_mV_per_ms"] = rate
    starts = np.array([measured.sweep_starts.get(n, 0.0) for n in measured.sweep])
    columns["time_in_sweep_ms"] = np.round(measured.time - starts, 6)
    if measured.file_sweeps:
        columns["file_sweep"] = pd.array([measured.file_sweeps[n] for n in measured.sweep], "Int64")
    table = pd.DataFrame(columns)
    table.attrs = attributes | {
        "notes": notes,
        "sweeps": max(1, len(measured.sweep_starts)),
        "set_aside": measured.set_aside.size,
        "not_counted": measured.uncounted.size,
        "choices": asdict(measured.choices),
    }
    return table


def amplitude_title(table: pd.DataFrame) -> str | None:
    """The column of the axon's amplitudes, whose name ends in their unit."""
    return next((title for title in table if title.startswith("axon_amplitude")), None)


def amplitudes_of(path: PathLike, **reading: Any) -> Amplitudes:
    """From a recording, a table or a result. `reading` is as for `measures_of`."""
    spikes = _spikes_in(Path(path), False, **reading)
    if isinstance(spikes, Amplitudes):
        return spikes
    if isinstance(spikes, Table):
        return Amplitudes(*listed_amplitudes(spikes, unit=_time_unit(**reading)))
    column = amplitude_title(spikes) or MEASURES["max_dvdt"].column
    what = {
        "axon_amplitude_mV": "amplitude of the axon's spike (mV)",
        MEASURES["max_dvdt"].column: "somatic rate of rise, as there is no axon channel",
    }.get(column, "axon-attached current")
    read = spikes.dropna(subset=column)
    notes = tuple(spikes.attrs["notes"])
    return Amplitudes(read["time_ms"].to_numpy(), read[column].to_numpy(), what, notes)


def measures_of(path: PathLike, names: Sequence[str] = (), **reading: Any) -> Measures:
    """The named MEASURES of a recording, a table or a result, or else its one amplitude.

    `reading` may give `location` in a result, `time_unit` and `select` for a table, and the
    `choices` by which a recording is measured.
    """
    for name in names:
        if name not in MEASURES:
            raise InputError(f"--measure: there is no measure '{name}'. {choices(name, MEASURES)}")
    spikes = _spikes_in(Path(path), bool(names), **reading)
    if isinstance(spikes, Amplitudes):
        return Measures(spikes.times, {"axon_max_dvdt": spikes.values})
    if isinstance(spikes, Table):
        titles = spikes.names or ["time", "amplitude"][: spikes.width]
        times, order = ordered_times(spikes, _time_unit(**reading))
        timings, notes = [spikes.time_column], ()
        has_gaps = bool(names) or is_measured(spikes)
    else:
        titles, times = [title.lower() for title in spikes], spikes["time_ms"].to_numpy()
        timings, notes = [], tuple(spikes.attrs["notes"])
    held: dict[str, list[tuple[int, float]]] = {}
    for column, title in enumerate(titles):
        if column not in timings and (found := measure_titled(title)):
            held.setdefault(found[0], []).append((column, found[1]))
    if not names:
        if len(known := [column for found in held.values() for column, _ in found]) == 1:
            column = known[0]
        elif isinstance(spikes, Table):
            column = amplitude_column(spikes)
        else:
            column = titles.index((amplitude_title(spikes) or MEASURES["max_dvdt"].column).lower())
        if not (found := measure_titled(titles[column])):
            raise InputError(
                f"{path}: cannot tell what its column '{titles[column]}' measures. Name the "
                "measure and its unit, as in 'amplitude (pA)', 'half-width (ms)' or 'threshold "
                "(mV)'."
            )
        names, held = [found[0]], {found[0]: [(column, found[1])]}
    values = {}
    for name in names:
        # Relative amplitudes stand for a current only where nothing else gives the amplitudes.
        own = [one for one in held.get(name, []) if not titles[one[0]].startswith("relative")]
        if not own and not any(title.startswith("axon_amplitude") for title in titles):
            own = held.get(name, [])
        if len(own) != 1:
            fault = "several columns" if own else "no column"
            if "axon_amplitude" in held:  # the relative amplitudes are then no current's
                held.pop("axon_current", None)
            raise InputError(
                f"{path} has {fault} for the {MEASURES[name].words}. In a table, give one named "
                f"'{MEASURES[name].column}'. Its measures are: {', '.join(held) or 'none'}."
            )
        ((column, size),) = own
        if isinstance(spikes, Table):
            values[name] = size * spikes.numbers(column, gaps=has_gaps)[order]
        else:
            values[name] = size * spikes.iloc[:, column].to_numpy(float)
    return Measures(times, values, notes)


def _time_unit(
    time_unit: str | None = None, choices: Choices | None = None, **_: Any
) -> str | None:
    return choices.time_unit if choices else time_unit


def _spikes_in(
    path: Path,
    needs_shapes: bool,
    *,
    location: str | None = None,
    time_unit: str | None = None,
    select: Select | None = None,
    choices: Choices | None = None,
) -> Table | pd.DataFrame | Amplitudes:
    """One train of a table, the measures of a recording, or a run's rates of rise."""
    select, choices = dict(select or {}), choices or Choices(time_unit=time_unit)
    plain = Choices(time_unit=choices.time_unit, between=choices.between)
    if _is_result(path):
        if select:
            raise InputError(f"--select chooses rows of a table, and {path} is a result.")
        with stored.reading(path), as_result(path) as result:
            run = measured_run(result, str(path))
            if needs_shapes or choices != plain or stored_patch(run, location):
                choices = replace(choices, axon=choices.axon or location, time_unit=None)
                return _with_spikes(measure_run(run, str(path), choices))
            times, rates = (
                spike_feature(run, n, location) for n in ("spike_time", "spike_max_dvdt")
            )
        kept = np.isfinite(rates) & within(times, choices.span)
        return Amplitudes(times[kept], rates[kept], "rate of rise")
    unit = choices.time_unit
    with open_spikes(path, what="table", time_unit=unit, remedy=_TIME_UNIT) as source:
        if not isinstance(source, Table):
            if select:
                raise InputError(f"--select chooses rows of a table, and {path} is a recording.")
            return _with_spikes(measure_recording(source, choices))
    if replace(choices, sweep=None, file_sweep=None) != plain:
        raise InputError(
            f"{path} is a table of spikes, so the flags that say how to measure a recording "
            "would have no effect. Leave them out, or give the recording."
        )
    named = {"sweep": choices.sweep, "file_sweep": choices.file_sweep}
    select |= {column: value for column, value in named.items() if value is not None}
    if location is not None and "location" in source.names:
        select["location"] = location
    table = one_train(source, select, _as_flag)
    if not choices.between:
        return table
    times, order = ordered_times(table, unit)
    if not (rows := [table.rows[row] for row in order[within(times, choices.between)]]):
        raise InputError(
            f"--between holds no row of {path}, whose times run from {times[0]:.10g} to "
            f"{times[-1]:.10g} ms."
        )
    return replace(table, rows=rows)


def _with_spikes(measured: Measurement) -> pd.DataFrame:
    if not measured.time.size:
        notes = " ".join(measured.notes) or "Check --threshold."
        raise InputError(f"{measured.name} has no spikes: {measured.reason}. {notes}")
    return measurement_table(measured)


def _is_result(path: Path) -> bool:
    """NWB is HDF5 as well."""
    return path.suffix.lower() != ".nwb" and stored.is_netcdf(path)


def _as_flag(column: str, value: str) -> str:
    if column == "location" and value != "all":
        return f"--location {value}"
    choice = f"{column}={value}"
    return f"--select {choice if choice.replace('=', '_').isidentifier() else json.dumps(choice)}"


def _failure_limit(
    measured: Measurement, axon: Signal, amplitude: Floats, latency: Floats
) -> tuple[float, list[str]]:
    """The amplitude up to which a spike has failed, and what casts doubt on the amplitudes."""
    first = amplitude[np.isfinite(amplitude)][:REFERENCE_SPIKES]
    reference = float(first.mean()) if first.size else 0.0
    method, noise, notes = measured.choices.method, measured.noise, []
    least = method.prominence if axon.is_membrane else noise.limit if noise else 0.0
    limit = failure_limit(amplitude, measured.choices.failure, least)
    if failures := int((first <= limit).sum()):
        notes.append(
            f"Amplitudes are relative to the first {counted(first.size, 'spike')}, of which "
            f"{failures} failed."
        )
    if noise and NOISY * reference < noise.typical < reference:
        notes.append(
            f"Noise alone reads {noise.typical:.3g} {axon.unit}, against {reference:.3g} for the "
            "first spikes. So amplitudes read high, and small spikes count as failed."
        )
    if not axon.is_membrane and (at_edge := int(method.at_edge(latency[amplitude > limit]).sum())):
        notes.append(
            f"For {counted(at_edge, 'spike')} the current peaks at the very edge of the window. "
            "A spike that comes later still would read small, or as a failure."
        )
    return limit, notes

"""A recording with what was measured marked on it, to be checked by eye."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, counted
from kdiffuse.analysis.compound import MEASURED
from kdiffuse.lab.axonal import around, sample_lags
from kdiffuse.lab.measure import amplitude_title, measurement_table, measuring
from kdiffuse.lab.measurement import Choices, Measurement, Signal
from kdiffuse.recordings.paired import Method
from kdiffuse.recordings.recording import PIECE, Trace
from kdiffuse.recordings.shapes import AFTERPOTENTIAL_DELAY, MEASURES
from kdiffuse.reporting.figures.colours import BLACK, BLUE, GREEN, GREY, PALE, VERMILION
from kdiffuse.reporting.figures.layout import WHOLE, Panel, Sheet, arrange, on_axes
from kdiffuse.reporting.figures.nerve import compound_sheet

BINS = 3000  # along the whole recording; each is drawn from its lowest to its highest sample
CLOSE = 2.5  # ms shown either side of a spike, beyond its window
SIDE_BY_SIDE = "peak_mV", "half_width_ms", "max_dvdt_mV_per_ms"
DOTS: dict[str, Any] = {"marker": ".", "markersize": 3, "linestyle": "", "rasterized": True}


def measured_figure(table: pd.DataFrame, *look: Any) -> Figure:
    """The figure of a table that `measure` returned. A single recording is read again.

    `look` is the panels, the width and the letters, as for `arrange`.
    """
    if MEASURED[0] in table:
        return arrange(compound_sheet(table), *look)
    if "files" in table.attrs:
        return files_figure(table, *look)
    if "recording" not in table.attrs:
        raise InputError("Only the table that kdiffuse.measure gives for a file can be drawn.")
    kept = table.attrs["choices"]
    choices = Choices(**kept | {"method": Method(**kept["method"])})
    with measuring(table.attrs["recording"], choices) as measured:
        return recording_figure(measured, measurement_table(measured), *look)


def files_figure(table: pd.DataFrame, *look: Any) -> Figure:
    """The spikes of several files side by side, each in order of time."""
    names = list(table.attrs["files"])
    titles = [t for t in table if t.startswith("axon_amplitude") or t.endswith(SIDE_BY_SIDE)]
    heading = f"{counted(len(table), 'spike')} in {counted(len(names), 'file')}"
    files = table.groupby("file", sort=False)["time_ms"]
    place = table["file"].map(names.index) + 0.7 * (
        (files.cumcount() + 0.5) / files.transform("size") - 0.5
    )
    step = math.ceil(len(names) / (40 if not any(look[1:2]) else 12))

    def draw(axes: Axes, title: str) -> None:
        axes.plot(place, table[title], color=BLUE, **DOTS)
        words, unit = _about(title)
        axes.set_xticks(range(0, len(names), step), names[::step], rotation=30, ha="right")
        axes.set(title=words, ylabel=unit, xlim=(-0.5, len(names) - 0.5))
        axes.set_xlabel("each file's spikes, in order")

    panels = [Panel(title, on_axes(draw, title), WHOLE, 1.2) for title in titles]
    return arrange(Sheet(heading, panels), *look)


def _about(title: str) -> tuple[str, str]:
    """The words and the unit of a column."""
    for measure in MEASURES.values():
        if measure.column == title:
            return measure.words.capitalize(), measure.unit
    return "Amplitude in the loose patch", "µV"


def recording_figure(measured: Measurement, table: pd.DataFrame, *look: Any) -> Figure:
    sites = {"soma": measured.soma, "axon": measured.axon}
    signals = {site: signal for site, signal in sites.items() if signal and signal.traces}
    examples = _examples(table) if signals else {}
    widths = [title for title in table if title.endswith("half_width_ms")]
    courses = [amplitude_title(table) or MEASURES["max_dvdt"].column, *widths[-1:]] * (
        not table.empty
    )
    title = f"{Path(measured.name).name}: {counted(len(table), 'spike')}"
    if "failed" in table:
        title += f", of which {table['failed'].sum():,} failed in the axon"
    drawn: list[Axes] = []

    traces = [trace for signal in signals.values() for trace in signal.traces.values()]
    ends = [end for trace in traces for end in (trace.start, trace.end)]
    # A brief train in a long recording gets a time axis of its own.
    is_brief = bool(ends) and len(table) > 1 and np.ptp(measured.time) < np.ptp(ends) / 3

    def against_time(axes: Axes, shared: bool = True) -> None:
        if drawn and shared:
            axes.sharex(drawn[0])
        drawn.append(axes)
        axes.set_xlabel("time from the start of the recording (s)")

    def whole(axes: Axes, site: str, signal: Signal) -> None:
        _draw_whole(axes, signal.traces)
        inverted = ", inverted" * signal.is_inverted
        axes.set(title=f"{site.capitalize()}, {signal.label}{inverted}", ylabel=signal.unit)
        if site == next(iter(signals)):
            _draw_found(axes, measured, signal)
        against_time(axes)

    def course(axes: Axes, column: str) -> None:
        _draw_course(axes, table, column)
        against_time(axes, shared=not is_brief)

    def close(room: SubFigure) -> None:
        grid = room.subplots(len(signals), len(examples), sharex=True, sharey="row", squeeze=False)
        for column, (row, name) in zip(grid.T, examples.items(), strict=True):
            column[0].set_title(f"{name}, at {measured.time[row] / 1000:.3f} s")
            for axes, (site, signal) in zip(column, signals.items(), strict=True):
                _draw_spike(axes, measured, site, signal, row)
        middle = (len(examples) - 1) // 2
        grid[-1, middle].set_xlabel(
            f"time from the peak in the {next(iter(signals))} (ms)",
            x=1.05 - len(examples) % 2 * 0.55,
        )
        for axes, (site, signal) in zip(grid[:, 0], signals.items(), strict=True):
            axes.set_ylabel(f"{site} ({signal.unit})")

    panels = [Panel(site, on_axes(whole, site, s), WHOLE, 0.85) for site, s in signals.items()]
    for name, column in zip(("amplitude", "half_width"), courses, strict=False):
        panels.append(Panel(name, on_axes(course, column), WHOLE, 0.85))
    if examples:
        panels.append(Panel("spikes", close, WHOLE, 0.5 + 0.6 * len(signals)))
    return arrange(Sheet(title, panels or [Panel("soma", on_axes(against_time))]), *look)


def _examples(table: pd.DataFrame) -> dict[int, str]:
    """The rows to show closely: the ends, and those that lie nearest to the line of failure."""
    if table.empty:
        return {}
    chosen = {0: "First spike"}
    sizes = table[amplitude_title(table) or "soma_peak_mV"]
    if "failed" in table:
        if (passed := sizes[~table["failed"]].dropna()).size:
            chosen.setdefault(int(passed.idxmin()), "Smallest success")
        if (failed := sizes[table["failed"]]).size:
            chosen.setdefault(int(failed.idxmax()), "Largest failure")
    elif sizes.notna().any():
        chosen.setdefault(int(sizes.idxmin()), "Smallest spike")
    chosen.setdefault(len(table) - 1, "Last spike")
    return chosen


def _draw_whole(axes: Axes, traces: dict[int, Trace]) -> None:
    total = sum(trace.size for trace in traces.values())
    width = min(PIECE, math.ceil(total / BINS))
    times, levels = [], []
    for trace in traces.values():
        for number, piece in enumerate(trace.pieces()):
            starts = np.arange(0, piece.size, width)
            ends = np.minimum.reduceat(piece, starts), np.maximum.reduceat(piece, starts)
            times.append(trace.start + (number * PIECE + starts).repeat(2) * trace.interval)
            levels.append(np.column_stack(ends).ravel())
        times.append(np.array([np.nan]))  # the line breaks between sweeps
        levels.append(np.array([np.nan]))
    axes.plot(np.concatenate(times) / 1000, np.concatenate(levels), color=GREY, linewidth=0.5)


def _draw_found(axes: Axes, measured: Measurement, signal: Signal) -> None:
    """Marks what was counted and what was not, on the channel in which spikes were sought."""
    along_the_top: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
    if signal.is_membrane:
        peaks = measured.values["peak" if measured.soma else "axon_peak"]
        axes.plot(measured.time / 1000, peaks, color=BLUE, label="peak", **DOTS)
        threshold = measured.choices.method.threshold
        axes.axhline(threshold, color=BLACK, linewidth=0.6, linestyle=":", label="detection level")
    for times, marker, colour, label in (
        (measured.time[: 0 if signal.is_membrane else None], ".", BLUE, "spike"),
        (measured.set_aside, "x", VERMILION, "artefact"),
        (measured.uncounted, "v", GREEN, "not counted"),
    ):
        if times.size:
            style: dict[str, Any] = DOTS | along_the_top | {"marker": marker}
            axes.plot(times / 1000, np.full(times.size, 0.99), color=colour, label=label, **style)
    if (gaps := signal.gap_times() / 1000).size:
        spans = [(start, end - start) for start, end in gaps[:BINS]]
        axes.broken_barh(
            spans, (0, 1), transform=along_the_top["transform"], color=PALE, label="gap"
        )


def _draw_course(axes: Axes, table: pd.DataFrame, title: str) -> None:
    time, values = table["time_ms"] / 1000, table[title]
    words, unit = _about(title)
    if "failed" in table and title == amplitude_title(table):
        failed = table["failed"]
        axes.plot(time[~failed], values[~failed], color=BLUE, label="arrived", **DOTS)
        axes.plot(time[failed], values[failed], color=VERMILION, label="failed", **DOTS)
        limit = table.attrs[title.replace("axon_amplitude", "failure_limit")]
        axes.axhline(limit, color=BLACK, linewidth=0.6, linestyle=":", label="limit of failure")
    else:
        axes.plot(time, values, color=BLUE, **DOTS)
    axes.update_datalim([(time.min(), 0)], updatex=False)
    axes.autoscale(axis="y")
    axes.set(title=words, ylabel=unit)


def _draw_spike(axes: Axes, measured: Measurement, site: str, signal: Signal, row: int) -> None:
    if not (trace := signal.traces.get(int(measured.sweep[row]))):
        return
    method, time = measured.choices.method, measured.time[row] - trace.start
    spike = {name: values[row] for name, values in measured.values.items()}
    latency = spike.get("latency", 0.0)
    reach = CLOSE if measured.axon and not measured.axon.is_membrane else AFTERPOTENTIAL_DELAY + 1
    reach = np.nanmax([reach, *(1.2 * spike[name] for name in spike if "half_width" in name)])
    ends = [0, np.nan_to_num(latency), *(method.delay + np.array([-0.5, 0.5]) * method.window)]
    lags = sample_lags(min(ends) - reach, max(ends) + reach, trace.interval)
    shown = around(trace, time, lags)
    axes.plot(lags, shown, color=GREY)
    lag, prefix = (0.0, "") if site == "soma" else (latency, "axon_")
    if signal.is_membrane:
        peak, threshold, baseline = (spike[prefix + n] for n in ("peak", "threshold", "baseline"))
        axes.plot(lag, peak, "o", color=BLUE, markersize=4)
        axes.axhline(baseline, color=GREEN, linewidth=0.8, label="baseline")
        half = (peak + threshold) / 2
        onset, start = (_last_rise(lags, shown, lag, level) for level in (threshold, half))
        axes.plot(onset, threshold, "o", color=VERMILION, markersize=4, label="threshold")
        width = np.array([0, spike[prefix + "half_width"]])
        axes.plot(start + width, [half] * 2, color=BLACK, linewidth=1, label="half-width")
        return
    if measured.soma:
        start = method.delay - method.window / 2
        axes.axvspan(start, start + method.window, color=PALE, label="window searched")
    if np.isfinite(lag):
        peak = around(trace, time, np.array([lag]))[0]
        level = peak + spike["axon_current"]
        before = lag - np.array(method.baseline)
        axes.plot(before, [level] * 2, color=GREEN, linewidth=2.5, label="baseline")
        axes.plot([lag] * 2, [level, peak], "_-", color=BLUE, label="amplitude")


def _last_rise(lags: Floats, v: Floats, before: float, level: float) -> float:
    """When the trace last came up through a level."""
    below = np.flatnonzero((v[:-1] <= level) & (lags[:-1] < before))[-1:]
    return (
        float(np.interp(level, v[below[0] :][:2], lags[below[0] :][:2])) if below.size else np.nan
    )

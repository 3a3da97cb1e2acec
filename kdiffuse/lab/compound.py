"""A recorded compound action potential, pulse by pulse, as a run measures its own."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, counted, listed
from kdiffuse.analysis.compound import (
    COLUMNS,
    MEASURED,
    chosen_waves,
    compound_table,
    table_of_run,
    waves_of_run,
)
from kdiffuse.lab.interference import artefact_tail, drift_and_hum
from kdiffuse.lab.measurement import Choices
from kdiffuse.recordings.compound import BASELINE, LONGEST, Window, measure_compound, windows
from kdiffuse.recordings.onsets import read_onsets
from kdiffuse.recordings.recording import Recording, Trace
from kdiffuse.recordings.screening import SD_PER_MAD, within
from kdiffuse.scenario.units import parse_quantity, parse_span

NERVE_NAME = re.compile(r"(?<![a-z])(e?cap|cmap|snap|compound|nerve)(?![a-z])", re.I)
_PULSE_NAME = re.compile(r"stim|trig|ttl|sync|command|pulse", re.I)
# These limits are assumed.
LONGEST_PULSE = 1.1  # ms, within which the edges of an artefact are those of one pulse
BETWEEN_PHASES = 0.25  # ms, likewise for a channel of the pulses themselves
SHARP = 0.3  # share of the sharpest bend in a sweep that marks the edge of an artefact
LEAST_EDGE = 15  # standard deviations of the noise in such bends
QUIET_SAMPLES = 200  # before a pulse, from which the noise is found
LEAD = 0.1  # ms by which a filtered artefact may begin before its sharpest bend
FINEST = 1e-7  # share of its range that a recording resolves at best
AROUND = 50.0  # ms on either side of a pulse, at the least, in which drift and hum are fitted
MOSTLY_QUIET = 200.0  # ms, of which a wave takes less than half


@dataclass(frozen=True)
class Asked:
    """What the user may say about a compound potential. Times are in ms."""

    compound: bool | str | int | None = None  # its channel, or whether there is one
    pulses: str | os.PathLike[str] | Sequence[float | str] | None = None
    pulse_width: float | str | None = None
    cap_window: str | Window | None = None

    @property
    def is_given(self) -> bool:
        return any(value is not None for value in vars(self).values())

    def window(self) -> Window | None:
        try:
            return None if self.cap_window is None else parse_span(self.cap_window)
        except ValueError as error:
            raise InputError(f"--cap-window {self.cap_window}: {error}") from None

    def width(self) -> float | None:
        try:
            width = None if self.pulse_width is None else parse_quantity(self.pulse_width, "ms")
        except ValueError as error:
            raise InputError(f"--pulse-width: {error}") from None
        if width is not None and not 0 <= width < LONGEST:
            raise InputError(f"--pulse-width is {width:g} ms. Give 0 to {LONGEST:g} ms.")
        return width


UNASKED = Asked()


def is_compound(source: Any, asked: Asked, choices: Choices) -> bool:
    """Unasked, that is a nerve's run, or a recording whose channels are named as a nerve's."""
    if asked.is_given or choices.soma is not None or choices.axon is not None:
        return asked.is_given and asked.compound is not False
    if not isinstance(source, Recording):
        return "cap_area" in source and "recruited_share" in source
    names = [source.channels[number].name for number in _potentials(source)]
    return bool(names) and all(map(NERVE_NAME.search, names))


def measure_compounds(source: Any, name: str, asked: Asked, choices: Choices) -> pd.DataFrame:
    """A run has measured its own, from every time step."""
    if isinstance(source, Recording):
        return _measure_recorded(source, asked, choices)
    if "cap_area" not in source or not source["cap_area"].size:
        raise InputError(
            f"{name} has no compound potential. Give its scenario a pulse and record.electrodes."
        )
    if replace(asked, compound=None).is_given:
        raise InputError(
            f"{name} is a run, which knows its own pulses. Leave out --pulses and --pulse-width, "
            "and give any window as its record.cap_window."
        )
    table, names = table_of_run(source), source["electrode"].values.tolist()
    if not isinstance(asked.compound, bool | None):
        if asked.compound not in names:
            raise InputError(f"--compound: {name} has only the electrodes {listed(names)}.")
        table, source = (
            table[table["electrode"] == asked.compound],
            source.sel(electrode=[asked.compound]),
        )
    table = table[within(table["time_ms"].to_numpy(), choices.span)].reset_index(drop=True)
    table.attrs = {"notes": [], "reason": "", "waves": waves_of_run(source)}
    return table


def _potentials(recording: Recording) -> list[int]:
    among = recording.recorded("potential") or recording.recorded(None)
    return [n for n in among if not _PULSE_NAME.search(recording.channels[n].name)]


def _measure_recorded(recording: Recording, asked: Asked, choices: Choices) -> pd.DataFrame:
    """A row for each pulse, at each channel that holds a potential unless one is named."""
    named = None if isinstance(asked.compound, bool) else asked.compound
    channels = _potentials(recording)
    if named is not None:
        channels = [recording.channel_named(named, "--compound")]
    if not channels:
        raise InputError(
            f"--compound: {recording.name} has no channel in a unit of potential: "
            f"{recording.listed()}. Name the nerve's, and give its unit with --axon-unit."
        )
    rows, pulses, cut = [], _Pulses(recording, asked, choices, channels), 0
    responses = []
    for channel in channels:
        unit = recording.unit_of(channel, choices.axon_unit, "--axon-unit", overrule=True)
        if unit.kind != "potential":
            raise InputError(f"--compound: {recording.channels[channel]} is not a potential.")
        for sweep, trace in recording.traces(channel, choices.sweep, "--sweep").items():
            time, values = trace.start + trace.times(), 1000 * unit.size * trace.values()
            onsets, widths = pulses.in_sweep(sweep, trace)
            spans = [
                windows(onsets, widths, onsets - LEAD, each) for each in (asked.window(), None)
            ]
            for onset, span, whole in zip(onsets, *spans, strict=True):
                if within(np.array(onset), choices.span):
                    responses.append(partial(_response, time, values, onset, whole, span))
                    lag, wave, noise = responses[-1]()
                    found = measure_compound(lag, wave, 0, span - onset, noise)
                    rows.append((sweep, onset, recording.channels[channel].name, *found[:3]))
                    cut += bool(found.is_cut)
    if not rows:
        raise InputError(
            f"{recording.name}: no pulse was found. Give their times in each sweep with --pulses, "
            "as in --pulses 5,25,45, and their length with --pulse-width."
        )
    table = compound_table(pd.DataFrame(rows, columns=COLUMNS))
    notes = [f"The pulses were {pulses.source}."]
    if cut:
        notes.append(f"{counted(cut, 'wave')} had not passed when its window ended.")
    if unseen := int(table[MEASURED[0]].isna().sum()):
        notes.append(f"The trace has a gap, or ends, at {counted(unseen, 'pulse')}.")
    own = table[table["electrode"] == table["electrode"][0]]

    def read(pulse: int, span: float) -> tuple[Floats, Floats]:
        lag, wave, _ = responses[pulse]()
        return lag[part := (lag >= -span / 10) & (lag <= span)], wave[part]

    waves = chosen_waves(own["time_ms"].to_numpy(), own[MEASURED[-1]].to_numpy(), read)
    table.attrs = {"notes": notes, "reason": "", "waves": waves}
    return table


def _response(
    time: Floats, values: Floats, onset: float, whole: Floats, asked: Floats
) -> tuple[Floats, Floats, float]:
    """The ms from a pulse, the µV that the nerve gave, and their noise.

    `whole` is the window from its end to the next pulse, and `asked` the one that is measured.
    """
    around = slice(
        *np.searchsorted(time, [onset - AROUND, max(whole[1], asked[1], onset + AROUND)])
    )
    lag, values = time[around] - onset, values[around]
    wave = values - drift_and_hum(lag, values)
    noise = max(_noise(lag, wave, 0), FINEST * np.nanmax(abs(values), initial=0))
    edges = np.array([onset - BASELINE, onset, *whole, *asked]) - onset - 1e-9
    begun, pulse, first, last, start, stop = np.searchsorted(lag, edges)
    wave -= np.median(wave[begun : max(begun + 1, pulse)])
    wave[first:last] -= artefact_tail(lag[first:last], wave[first:last], noise)
    if (late := wave[start:stop]).size and np.ptp(lag[start:stop]) > MOSTLY_QUIET:
        noise = max(noise, SD_PER_MAD * np.median(abs(late)))  # of a baseline that wanders
    kept = slice(begun, max(last, stop))
    return lag[kept], wave[kept], noise


def _noise(time: Floats, values: Floats, onset: float) -> float:
    """From the samples before the pulse. Their second differences take no note of a wave's tail."""
    stop = int(np.searchsorted(time, onset))
    before = values[max(0, stop - QUIET_SAMPLES) : stop]
    if (before := before[np.isfinite(before)]).size < 5:
        return 0.0
    spread = SD_PER_MAD * np.median(abs(before - np.median(before)))
    # A filter smooths noise, which then shows in the spread alone.
    return float(max(spread, np.std(np.diff(before, 2)[-QUIET_SAMPLES // 4 :]) / math.sqrt(6)))


class _Pulses:
    """From the times that were given, or a channel that shows them, or else their artefacts."""

    def __init__(
        self, recording: Recording, asked: Asked, choices: Choices, own: list[int]
    ) -> None:
        self._recording, self._width, self._times = recording, asked.width(), None
        others = [n for n in range(len(recording.channels)) if n not in own]
        marked = [
            n
            for n in others
            if (each := recording.channels[n]).is_command or _PULSE_NAME.search(each.name)
        ]
        self._channel = marked[0] if marked else None
        given: Any = asked.pulses
        if isinstance(given, str | os.PathLike) and len(str(given)) < 250 and Path(given).is_file():
            self._times = read_onsets(Path(given), key="--pulses", unit=choices.time_unit)
        elif isinstance(given, str) and re.fullmatch(r"[^\d.].*", given):
            self._channel = recording.channel_named(given, "--pulses")
        elif given is not None:
            times = str(given).split(",") if np.ndim(given) == 0 else given
            try:
                self._times = np.unique([parse_quantity(time, "ms") for time in times])
            except ValueError as error:
                raise InputError(f"--pulses: {error}") from None
        self.source = "found by their artefacts. If that is wrong, give --pulses and --pulse-width"
        if self._times is not None:
            self.source = "taken to come at the times given, in each sweep"
        elif self._channel is not None:
            self.source = f"read from the channel {recording.channels[self._channel]}"

    def in_sweep(self, sweep: int, trace: Trace) -> tuple[Floats, Floats]:
        """Their onsets, in ms from the recording's start, and their lengths."""
        if self._times is not None:
            origin = trace.start if len(self._recording.sweeps) > 1 else 0
            onsets = origin + self._times
            onsets = onsets[(onsets >= trace.start) & (onsets < trace.start + trace.times()[-1])]
            return onsets, np.full(onsets.size, 0.1 if self._width is None else self._width)
        if self._channel in (traces := self._recording.sweeps[sweep]):
            trace = traces[self._channel]
            size = abs((level := trace.values()) - np.nanmedian(level))
            is_on, gap = (
                size > max(np.nanmax(size) / 10, LEAST_EDGE * np.nanmedian(size)),
                BETWEEN_PHASES,
            )
        else:
            is_on, gap = _edges(trace.values()), LONGEST_PULSE
        times = trace.start + trace.times()[is_on]
        onsets = times[np.diff(times, prepend=-np.inf) > gap]
        ends = times[np.diff(times, append=np.inf) > gap] + trace.interval
        return onsets, ends - onsets if self._width is None else np.full(onsets.size, self._width)


def _edges(values: Floats) -> np.ndarray:
    """The samples at which a trace jumps. A wave bends by far less than it climbs in a sample."""
    values = np.nan_to_num(values, nan=float(np.nanmedian(values)))
    climb = np.diff(values, prepend=values[0])
    bend = abs(np.diff(climb, prepend=0))
    if bend.max() <= max(abs(climb).max() / 2, LEAST_EDGE * SD_PER_MAD * np.median(bend)):
        return np.zeros(values.size, bool)
    return bend > SHARP * bend.max()

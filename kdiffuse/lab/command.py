"""The current that was injected during a recording, from its protocol or from a channel."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse.lab.measurement import Choices
from kdiffuse.recordings.opening import binary_format, open_recording
from kdiffuse.recordings.recording import Recording, Trace, array_trace, parse_unit

STEP, RAMP, PULSES = 1, 2, 3  # ABF's numbers for these kinds of epoch
FROM_EPOCHS, EPISODIC = 1, 5  # and for this source of a waveform, and this mode of acquisition
LEAD = 64  # an ABF sweep stays at its holding level for one part in so many
SHORTEST_PAUSE = 1.0  # ms between two steps or pulses; a shorter one is noise
_MONITOR_NAME = re.compile(r"stim|command|cmd|inj|mon", re.I)


class Command(NamedTuple):
    times: Floats  # ms, on the recording's clock
    values: Floats  # nA above the holding current, joined by straight lines
    onsets: Floats  # ms: the start of each sweep, and of each depolarizing step or pulse
    holding: float  # nA
    origin: str  # where in the file it was found


def read_command(path: Path, choices: Choices, *, has_axon_current: bool) -> Command:
    """In the chosen sweeps and span. With `has_axon_current`, a lone current is no stimulus."""
    sweep, remedy = choices.sweep, "Or give --time-unit s or ms."
    with open_recording(path, time_unit=choices.time_unit, remedy=remedy) as recording:
        traces = _from_protocol(path, recording) if binary_format(path) == "abf" else {}
        origin = "its protocol"
        if not traces:
            channel = _stimulus_channel(recording, has_axon_current)
            size = recording.unit_of(channel, None, "--stimulus").size
            traces = {n: t.scaled(size) for n, t in recording.traces(channel, None, "").items()}
            origin = f"its channel {recording.channels[channel]}"
        chosen = [trace for number, trace in traces.items() if sweep in (None, number)]
        if not chosen:
            raise InputError(f"--stimulus recorded: {path} holds no stimulus for sweep {sweep}.")
        first = chosen[0].read(0, max(1, chosen[0].size // 100))
        holding = float(np.median(first))
        times, values, onsets = map(
            np.concatenate, zip(*(_of_sweep(trace, holding) for trace in chosen), strict=True)
        )
    if not (np.isfinite(values).all() and (np.diff(times) >= -1e-6).all()):
        raise InputError(
            f"--stimulus recorded: in {path}, the sweeps overlap or the current has gaps. Choose "
            "one whole sweep with --sweep."
        )
    times = np.maximum.accumulate(times)
    start, end = np.clip(choices.span, times[0], times[-1])
    inside, at_ends = (start <= times) & (times <= end), np.interp([start, end], times, values)
    values = np.r_[0, at_ends[0], values[inside], at_ends[1], 0]
    times = np.r_[start, start, times[inside], end, end]
    if not values.any():
        raise InputError(
            f"--stimulus recorded: {path} gave no stimulus, according to {origin}. Leave out "
            "--stimulus, and the spike times will drive the cell."
        )
    return Command(times, values, onsets, holding, origin)


def _of_sweep(trace: Trace, holding: float) -> tuple[Floats, Floats, Floats]:
    """Its corners, with none of the current outside the sweep, and its onsets."""
    times, values = trace.start + trace.times(), trace.values() - holding
    noise = float(np.median(abs(np.diff(values))))
    high = np.flatnonzero(values > max(values.max() / 2, 8 * noise, 1e-9))
    onsets = times[high][np.diff(times[high], prepend=-np.inf) > SHORTEST_PAUSE + trace.interval]
    times, values = np.r_[times[0], times, times[-1]], np.r_[0, values, 0]
    level = np.r_[False, (values[1:-1] == values[:-2]) & (values[1:-1] == values[2:]), False]
    return times[~level], values[~level], np.union1d(times[:1], onsets)


def _stimulus_channel(recording: Recording, has_axon_current: bool) -> int:
    channels, currents = recording.channels, recording.of_kind("current")
    for found in (
        [n for n in currents if channels[n].is_command],
        [n for n in currents if _MONITOR_NAME.search(channels[n].name)],
        [] if has_axon_current else currents,
    ):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"--stimulus recorded: cannot tell what current was injected in {recording.name}, whose "
        f"channels are: {recording.listed()}. It needs a current channel named 'stimulus', or an "
        "ABF 2 protocol of steps, ramps and pulses. Leave out --stimulus, and the spike times "
        "will drive the cell."
    )


def _from_protocol(path: Path, recording: Recording) -> dict[int, Trace]:
    """Each sweep's current in nA. Empty unless one output's epochs give the whole of it."""
    from neo.rawio.axonrawio import parse_axon_soup

    header = parse_axon_soup(str(path))
    protocol = header.get("protocol")
    if not protocol or protocol["nOperationMode"] != EPISODIC:
        return {}
    if (
        protocol["nAlternateDACOutputState"]
        or header["sections"]["UserListSection"]["llNumEntries"]
    ):
        return {}
    outputs = [
        (output, unit.size, list(header["dictEpochInfoPerDAC"].get(number, {}).values()))
        for number, output in enumerate(header["listDACInfo"])
        if output["nWaveformEnable"]
        and (unit := parse_unit(output["DACChUnits"].decode("latin-1").strip("\0 ")))
        and unit.kind == "current"
    ]
    if len(outputs) != 1:
        return {}
    ((output, size, epochs),) = outputs
    kinds = {epoch["nEpochType"] for epoch in epochs} - {0}
    if output["nWaveformSource"] != FROM_EPOCHS or not kinds or kinds - {STEP, RAMP, PULSES}:
        return {}
    traces, holding = {}, output["fDACHoldingLevel"]
    for number, channels in enumerate(recording.sweeps):
        like = next(iter(channels.values()))
        values = _epochs(epochs, number, like.size, holding, bool(output["nInterEpisodeLevel"]))
        traces[number], holding = array_trace(like.start, like.interval, size * values), values[-1]
    return traces


def _epochs(epochs: list[Any], sweep: int, size: int, holding: float, stays: bool) -> Floats:
    """With `stays`, the output keeps the last epoch's level and does not go back to holding."""
    parts, before = [np.full(size // LEAD, holding)], holding
    for epoch in epochs:
        level = epoch["fEpochInitLevel"] + sweep * epoch["fEpochLevelInc"]
        length = min(size, epoch["lEpochInitDuration"] + sweep * epoch["lEpochDurationInc"])
        if not epoch["nEpochType"] or length <= 0:
            continue
        if epoch["nEpochType"] == PULSES:
            phase = np.arange(length) % max(1, epoch["lEpochPulsePeriod"])
            parts.append(np.where(phase < epoch["lEpochPulseWidth"], level, before))
        else:
            parts.append(
                np.linspace(before if epoch["nEpochType"] == RAMP else level, level, length)
            )
            before = level
    return np.concatenate([*parts, np.full(size, before if stays else holding)])[:size]

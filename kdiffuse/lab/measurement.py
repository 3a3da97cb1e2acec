"""Measures a whole recording: chooses its channels, reads each sweep, and says what is doubtful."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.errors import InputError, counted
from kdiffuse.analysis.summary import REFERENCE_SPIKES
from kdiffuse.lab import axonal
from kdiffuse.lab.window import SEARCHED, Sweeps, transient, widened
from kdiffuse.recordings import screening
from kdiffuse.recordings.paired import Method
from kdiffuse.recordings.recording import PIECE, Recording, Trace
from kdiffuse.recordings.screening import (
    ALWAYS,
    COARSEST,
    HIGHEST_REST,
    LARGEST_POTENTIAL,
    ScreenedSpikes,
    Span,
    Traces,
    at_times,
    within,
)
from kdiffuse.recordings.shapes import AXON_SHAPES, ONSET_RATE, REACH, SHAPES, intervals_about

LARGEST_CURRENT = 1e8  # pA; more than the whole of a squid axon's
LATE_START = 60_000.0  # ms; a clock that starts later than this surprises its user
_AXON_NAME = re.compile(r"axon|bleb|bouton|terminal|attached|loose", re.I)
_PATCH_NAME = re.compile(f"{_AXON_NAME.pattern}|patch", re.I)
FOOT = 1.5  # half-widths from the peak of a deflection back to where it has not begun; assumed
AGAINST_NOISE = 3.0  # kHz: the corner of the filter through which a noisy patch is read; assumed
STEP_BLOCK = 5.0  # ms, over which a median shows a step of current and hides a spike
STEP_RESPONSE = 3.0  # mV by which the soma answers a step of its own electrode; assumed


@dataclass(frozen=True)
class Choices:
    """What the user may say about a recording. Channels go by name, or by number from 0."""

    soma: str | int | None = None
    axon: str | int | None = None
    sweep: int | None = None
    time_unit: str | None = None
    soma_unit: str | None = None
    axon_unit: str | None = None
    lowpass: float | None = None  # kHz, for the axon's channel
    failure: float = 0.2  # of the first five amplitudes; assumed, as the paper draws no line
    method: Method = field(default_factory=Method)
    between: Span | None = None
    file_sweep: int | None = None
    keep_artefacts: bool = False
    given: tuple[str, ...] = ()  # the fields of `method` that the user set, and that so stand

    def with_method(self, **settings: Any) -> "Choices":
        """Those that are None are left to the defaults, or to the recording."""
        settings = {name: value for name, value in settings.items() if value is not None}
        return replace(self, method=Method(**settings), given=tuple(settings))

    def __post_init__(self) -> None:
        if self.lowpass is not None and not 0.1 <= self.lowpass <= 1000:
            raise InputError(f"--lowpass is {self.lowpass:g}. Give it in kHz, from 0.1 to 1000.")
        if not 0 <= self.failure < 1:
            raise InputError(f"--failure is {self.failure:g}. Give a fraction from 0 to below 1.")
        if self.sweep is not None and self.file_sweep is not None:
            raise InputError("--sweep and --file-sweep both choose a sweep. Give one of them.")
        if self.without_soma and self.without_axon:
            raise InputError("--soma none and --axon none leave nothing to measure.")

    @property
    def without_soma(self) -> bool:
        return str(self.soma).lower() == "none" and self.soma is not None

    @property
    def without_axon(self) -> bool:
        return str(self.axon).lower() == "none" and self.axon is not None

    @property
    def span(self) -> Span:
        return self.between or ALWAYS


class Signal(NamedTuple):
    """A channel that is ready to measure: evenly sampled, in a known unit, and with no gaps."""

    label: str
    unit: str  # mV across a membrane; pA or µV of a loose patch
    traces: Traces  # a loose patch's spikes go downward here
    gaps: dict[int, Ints]  # by sweep, in samples
    notes: list[str]
    is_inverted: bool = False
    shocks: tuple[float, ...] = ()  # ms: the artefacts that have been cut out of the traces

    @property
    def is_membrane(self) -> bool:
        return self.unit == "mV"

    def gap_times(self) -> Floats:
        """[gap, 2], in ms from the start of the recording."""
        spans = [t.start + t.interval * self.gaps[n] for n, t in self.traces.items()]
        return np.concatenate([np.empty((0, 2)), *spans])


@dataclass(frozen=True)
class Measurement:
    """Its traces can be read only while the recording is open."""

    name: str
    choices: Choices
    sweep: Ints  # of each spike
    time: Floats  # ms from the recording's start to the peak, in the soma if there is one
    values: dict[str, Floats]  # by the names of MEASURES, and "onset_rate"
    soma: Signal | None = None
    axon: Signal | None = None
    sweep_starts: dict[int, float] = field(default_factory=dict)  # ms
    file_sweeps: dict[int, int | None] = field(default_factory=dict)  # if they differ from ours
    set_aside: Floats = field(default_factory=lambda: np.empty(0))  # ms
    uncounted: Floats = field(default_factory=lambda: np.empty(0))  # ms
    noise: axonal.Noise | None = None
    notes: tuple[str, ...] = ()
    reason: str = ""  # why there are no spikes


def measure_recording(recording: Recording, choices: Choices) -> Measurement:
    axon = None
    if choices.axon is not None and not choices.without_axon:
        axon = recording.channel_named(choices.axon, "--axon")
    soma = None if choices.without_soma else _soma_channel(recording, choices, axon)
    if soma is None:
        channel = _lone_axon(recording) if axon is None else axon
        return _spikes_of(recording, channel, "axon", choices)
    if soma == axon:
        raise InputError(
            f"--soma and --axon both name {recording.channels[soma]}. If it is the axon, give "
            "--soma none."
        )
    measured = _spikes_of(recording, soma, "soma", choices)
    if choices.without_axon:
        return measured
    if axon is not None:
        return _with_axon(measured, recording, axon)
    beside = {n for sweep in measured.sweep_starts for n in recording.sweeps[sweep]} - {soma}
    others = [n for n in recording.recorded(None) if n in beside]
    currents = [n for n in recording.recorded("current") if n in beside]
    currents = currents or (others if choices.axon_unit else [])
    potentials = [n for n in recording.recorded("potential") if n in beside]
    likely = [n for n in currents if _is_axon(measured, recording, n)]
    if likely := likely or _named_axon(recording, potentials):
        axon = recording.only(likely, "axonal channel", "--axon")
        guess = (
            f"{recording.channels[axon]} was taken for the axon, as it shows an inward current at "
            "the spikes. If it is the current of the soma's own electrode, give --axon none."
        )
        is_meant = choices.axon_unit or _PATCH_NAME.search(recording.channels[axon].name)
        measured = replace(measured, notes=measured.notes + (guess,) * (not is_meant))
        return _with_axon(measured, recording, axon)
    if currents and not measured.time.size:
        advice = f". For a cell-attached recording, give --soma none --axon {currents[0]}"
        return replace(measured, reason=measured.reason + advice)
    if unused := sorted({*currents, *others, *potentials}):
        note = (
            "Only the soma was measured, as no other channel looks like a recording of an axon "
            f"(channel {recording.listed(unused)}). If one is, name it with --axon"
            + " and --axon-unit" * (unused == others)
            + "."
        )
        return replace(measured, notes=measured.notes + (note,) * bool(measured.time.size))
    return measured


def _named_axon(recording: Recording, among: list[int]) -> list[int]:
    return [n for n in among if _AXON_NAME.search(recording.channels[n].name)]


def _recorded(recording: Recording) -> list[int]:
    return [n for n, channel in enumerate(recording.channels) if not channel.is_command]


def _soma_channel(recording: Recording, choices: Choices, axon: int | None) -> int | None:
    """None for a recording that plainly holds an axon alone."""
    if choices.soma is not None:
        return recording.channel_named(choices.soma, "--soma")
    potentials = [n for n in recording.recorded("potential") if n != axon]
    if potentials:
        unnamed = [n for n in potentials if n not in _named_axon(recording, potentials)]
        return recording.only(unnamed or potentials, "potential channel", "--soma")
    unknown = [n for n in recording.recorded(None) if n != axon]
    others = [n for n in _recorded(recording) if n != axon]
    if choices.soma_unit and others:
        return recording.only(unknown or others, "channel", "--soma")
    if unknown and axon is None:
        raise InputError(
            f"{recording.name} has no channel in a unit of potential: {recording.listed()}. If one "
            "is the soma's potential, give it with --soma and its unit with --soma-unit, or name "
            "the units in a header line such as 'time (s),soma (mV),axon (pA)'. For a recording "
            "with no soma, give --soma none."
        )
    if axon is None and (choices.without_axon or not _named_axon(recording, others)):
        raise InputError(
            f"{recording.name} has no channel of recorded potential: {recording.listed()}. For a "
            "cell-attached or loose-patch recording, give --soma none. If the file's unit is "
            "wrong, give the true one with --soma-unit."
        )
    return None


def _lone_axon(recording: Recording) -> int:
    channels = _recorded(recording) or list(range(len(recording.channels)))
    return recording.only(_named_axon(recording, channels) or channels, "channel", "--axon")


def _chosen_traces(recording: Recording, channel: int, choices: Choices) -> Traces:
    traces = recording.traces(channel, choices.sweep, "--sweep")
    if choices.file_sweep is not None:
        numbers = {n: recording.numbers[n] for n in traces} if recording.numbers else {}
        known = sorted({number for number in numbers.values() if number is not None})
        if choices.file_sweep not in known:
            shown = ", ".join(map(str, known[:30])) + ", ..." * (len(known) > 30)
            raise InputError(
                f"--file-sweep: {recording.name} has no sweep numbered {choices.file_sweep} in "
                f"{recording.channels[channel]}. "
                + (
                    f"It has {shown}."
                    if known
                    else "It does not number its sweeps, so give --sweep."
                )
            )
        traces = {n: trace for n, trace in traces.items() if numbers[n] == choices.file_sweep}
    traces = {n: trace.evenly(recording.name) for n, trace in traces.items()}
    if not choices.between:
        return traces
    start, end = choices.between
    if not (inside := [n for n, t in traces.items() if t.start <= end and t.end >= start]):
        first, last = min(t.start for t in traces.values()), max(t.end for t in traces.values())
        raise InputError(
            f"--between: {recording.name} has no samples of {recording.channels[channel]} from "
            f"{start:.10g} to {end:.10g} ms. Its times run from {first:.10g} to {last:.10g} ms."
        )
    # What lies just outside the span still decides the measures of a spike inside it.
    return {n: traces[n].cropped(start - 2 * REACH, end + 2 * REACH) for n in inside}


def _signal(recording: Recording, channel: int, site: str, choices: Choices) -> Signal:
    given = choices.soma_unit if site == "soma" else choices.axon_unit
    own = recording.channels[channel]
    unit = recording.unit_of(channel, given, f"--{site}-unit", overrule=True)
    if site == "soma" and unit.kind != "potential":
        raise InputError(
            f"--soma needs a potential, and channel '{own.name}' of {recording.name} is in "
            f"{unit.symbol}. Choose another ({recording.listed()}), or give its true unit with "
            "--soma-unit. For a cell-attached recording, give --soma none."
        )
    label, notes = str(own._replace(unit=unit)), []
    if own.unit and own.unit != unit:
        notes.append(
            f"The file says that '{own.name}' is in {own.unit.symbol}. It was read in "
            f"{unit.symbol}, as --{site}-unit says."
        )
    traces = {
        n: t.scaled(unit.size) for n, t in _chosen_traces(recording, channel, choices).items()
    }
    glimpse = np.concatenate([_glimpse(trace) for trace in traces.values()])
    if not (glimpse := glimpse[np.isfinite(glimpse)]).size:
        raise InputError(f"{recording.name}: channel {label} holds no numbers. Choose another.")
    level = float(np.median(glimpse[glimpse != 0])) if glimpse.any() else 0.0
    swing = np.percentile(glimpse, 99.9) - level
    is_membrane = site == "soma" or (
        unit.kind == "potential" and (level < HIGHEST_REST or swing > 40)
    )
    if is_membrane and abs(level) > LARGEST_POTENTIAL:
        raise InputError(
            f"{recording.name}: channel {label} lies at {level:,.0f} mV, which is no cell's "
            f"potential. Give its true unit with --{site}-unit, or choose another channel with "
            f"--{site}. A unit can carry a factor for a wrong gain, as in '0.05 mV'."
        )
    gaps = {n: screening.find_gaps(trace, is_membrane) for n, trace in traces.items()}
    traces = {n: screening.without_gaps(t, gaps[n], bridge=True) for n, t in traces.items()}
    shocks: list[float] = []
    if choices.without_soma and not (is_membrane or choices.keep_artefacts):
        for n, trace in traces.items():
            spans = screening.find_shocks(trace)
            traces[n] = screening.without_gaps(trace, spans, bridge=True)
            shocks += (trace.start + trace.interval * spans[:, 0]).tolist()
    if choices.lowpass and site == "axon":
        traces = {n: axonal.low_passed(trace, choices.lowpass) for n, trace in traces.items()}
    signal = Signal(label, "mV", traces, gaps, notes)
    notes += _gap_notes(signal, choices.span)
    if is_membrane:
        return signal
    # Which way a spike goes depends on the amplifier, unless it is an inward current by the soma's.
    is_inverted = False
    if unit.kind == "potential" or choices.without_soma:
        down, up = screening.deflections(traces)
        is_inverted = bool(up > down * (1 if unit.kind == "potential" else 2))
    if is_inverted:
        notes.append(f"The deflections of {label} go mostly upward, and were measured that way.")
    factor = -1000.0 if is_inverted else 1000.0
    traces = {n: trace.scaled(factor) for n, trace in traces.items()}
    symbol = "pA" if unit.kind == "current" else "µV"
    return Signal(label, symbol, traces, gaps, notes, is_inverted, tuple(shocks))


def _glimpse(trace: Trace) -> Floats:
    """Some samples from the start, the middle and the end."""
    size = min(trace.size, 5000)
    starts = {0, (trace.size - size) // 2, trace.size - size}
    return np.concatenate([trace.read(start, start + size) for start in starts])


def _gap_notes(signal: Signal, span: Span) -> list[str]:
    gaps = signal.gap_times()
    gaps = gaps[(gaps[:, 1] > span[0]) & (gaps[:, 0] < span[1])]
    return [
        f"Set aside in {signal.label}: {counted(len(gaps), 'gap')} of {np.diff(gaps).sum():.6g} ms "
        f"in all, {at_times(gaps[:, 0])}. The samples there are missing, or hold one value. A "
        "spike in a gap is missed, and one beside it lacks some measures."
    ] * bool(len(gaps))


def _membrane_spikes(signal: Signal, choices: Choices, *, is_paired: bool) -> ScreenedSpikes:
    """In the axon of a pair, a spike may arrive much reduced, so its prominence alone decides.

    Its smaller peaks are in the table, as failures.
    """
    method = choices.method
    found = screening.find_spikes(
        signal.traces,
        replace(method, threshold=-LARGEST_POTENTIAL) if is_paired else method,
        span=ALWAYS if is_paired else choices.span,
        keep_artefacts=choices.keep_artefacts,
        follow=not (is_paired or {"threshold", "prominence"} & set(choices.given)),
        tell_uncounted=not is_paired,
    )
    needed, used = found.measures.pop("needed"), found.measures["onset_rate"]
    if driven := int((needed > (method.onset_rate or 0)).sum()):
        raised = used[np.isin(found.sweep, found.sweep[needed > 0])]
        rates = " to ".join(dict.fromkeys(f"{f(raised):.0f}" for f in (np.min, np.max)))
        found.notes.append(
            f"Before {counted(driven, 'spike')} in {signal.label}, the potential was already "
            "rising fast and steadily, as under a strong stimulus. "
            + (
                "Their thresholds therefore read low, and their half-widths high. Give "
                f"--onset-rate {np.ceil(needed.max()):g}, or leave it out."
                if method.onset_rate
                else f"In sweeps with such a spike, every onset was taken at {rates} mV/ms, and "
                f"not at {ONSET_RATE:g}. To use one rate throughout, give --onset-rate."
            )
        )
    # An onset rate is never raised beyond half of a spike's own greatest rate.
    is_capped = (used > ONSET_RATE) & np.isclose(used, found.measures["max_dvdt"] / 2)
    if is_capped.any():
        found.notes.append(
            f"For {counted(int(is_capped.sum()), 'spike')} in {signal.label}, "
            f"{at_times(found.time[is_capped])}, the stimulus raises the potential too fast to be "
            "told from the spike. Their thresholds, heights and half-widths are not reliable."
        )
    if sunken := int((found.measures["threshold"] < found.measures["baseline"] - 10).sum()):
        found.notes.append(
            f"For {counted(sunken, 'spike')} in {signal.label}, the threshold is over 10 mV below "
            "the baseline. Either a pulse's artefact lies on the spike's foot, or the spike "
            "before had not ended. Thresholds, heights and half-widths are then not reliable."
        )
    baselines = found.measures["baseline"][np.isfinite(found.measures["baseline"])]
    if baselines.size and (lowest := baselines.min()) > HIGHEST_REST:
        found.notes.append(
            f"Before every spike, {signal.label} lies at {lowest:z.0f} mV or above, which is high "
            "for a cell. If the recording has an offset, so do the peaks and thresholds."
        )
    return screening.blank_near_gaps(found, signal.gap_times())


def _spikes_of(recording: Recording, channel: int, site: str, choices: Choices) -> Measurement:
    """Of the channel in which spikes are found, which is the soma's if there is one."""
    if site == "axon":
        choices = replace(choices, soma="none")
    signal, method = _signal(recording, channel, site, choices), choices.method
    if signal.is_membrane:
        found = _membrane_spikes(signal, choices, is_paired=False)
        prefix, names = ("", SHAPES) if site == "soma" else ("axon_", AXON_SHAPES)
        values = {prefix + name: found.measures[name] for name in names}
        values["onset_rate"] = found.measures["onset_rate"]
    else:
        found = screening.find_currents(
            signal.traces,
            choices.failure,
            signal.unit,
            span=choices.span,
            keep_artefacts=choices.keep_artefacts,
            shocks=np.array(signal.shocks),
        )
        if "baseline" not in choices.given and (widths := found.measures["width"]).size:
            # The usual span would lie on the foot of a broad deflection.
            scale = float(np.fmax(1, FOOT * np.median(widths) / method.baseline[0]))
            near, far = method.baseline
            method = replace(method, baseline=(scale * near, scale * far))
            choices = replace(choices, method=method)
        at_the_peak = replace(method, delay=0, window=1e-6)
        values = {"axon_current": _read_patch(recording, signal, found, at_the_peak)[0]}
    numbers = {n: recording.numbers[n] for n in signal.traces} if recording.numbers else {}
    if all(number in (None, n) for n, number in numbers.items()):
        numbers = {}
    notes = [
        *signal.notes,
        *found.notes,
        *_sweep_notes(recording, channel, signal, numbers, choices),
    ]
    return Measurement(
        recording.name,
        choices,
        found.sweep,
        found.time,
        values,
        soma=signal if site == "soma" else None,
        axon=signal if site == "axon" else None,
        sweep_starts={n: recording.sweeps[n][channel].start for n in signal.traces},
        file_sweeps=numbers,
        set_aside=found.set_aside,
        uncounted=found.uncounted,
        notes=tuple(notes),
        reason="" if found.time.size else _why_no_spikes(signal, found, site, choices),
    )


def _sweep_notes(
    recording: Recording,
    channel: int,
    signal: Signal,
    numbers: dict[int, int | None],
    choices: Choices,
) -> list[str]:
    notes = []
    originals = [recording.sweeps[n][channel] for n in signal.traces]
    if len(originals) > 1 and not recording.timed:
        notes.append(
            "The file does not say when its sweeps start, or gives starts at which they would "
            "overlap. They were laid end to end, so intervals from one sweep to the next are not "
            "true."
        )
    # A count from 1 misleads only someone who chooses a sweep.
    is_usual = choices.sweep is None and all(own == n + 1 for n, own in numbers.items())
    if numbers and choices.file_sweep is None and not is_usual:
        first, number = next((n, own) for n, own in numbers.items() if own not in (None, n))
        notes.append(
            f"Sweeps are counted from 0 here, so sweep {first} is the file's sweep {number}. The "
            "column file_sweep has the file's numbers, and --file-sweep chooses by them."
        )
    if originals[0].start > LATE_START and choices.span == ALWAYS and choices.sweep is None:
        notes.append(
            f"Times are on the file's own clock, which starts at {originals[0].start / 1000:,.1f} "
            "s. The column time_in_sweep_ms counts from the start of each sweep."
        )
    if steps := [np.diff(t.uneven_times).max() for t in originals if t.uneven_times is not None]:
        notes.append(
            f"The samples are unevenly spaced, up to {max(steps):.3g} ms apart, and were joined by "
            "straight lines."
        )
    elif (interval := max(trace.interval for trace in originals)) > COARSEST:
        notes.append(
            f"The samples are {interval:.3g} ms apart, so peaks and rates of rise read low, "
            "thresholds are rough, and a brief artefact cannot be told from a spike."
        )
    return notes


def _why_no_spikes(signal: Signal, found: ScreenedSpikes, site: str, choices: Choices) -> str:
    if found.set_aside.size:
        return "every peak was set aside as an artefact"
    if not signal.is_membrane:
        return "no brief deflection stands out of the noise"
    method = choices.method
    parts = [trace.cropped(*choices.span) for trace in signal.traces.values()]
    ends = [(piece.min(), piece.max()) for trace in parts for piece in trace.pieces()]
    if not np.isfinite(ends).any():
        return "it has no samples there, outside its gaps"
    low, high = np.nanmin(ends), np.nanmax(ends)
    lack = (
        f"never reaches the threshold of {method.threshold:g} mV"
        if high < method.threshold
        else f"has no peak over {method.threshold:g} mV standing out by {method.prominence:g} mV"
    )
    if max(abs(low), abs(high)) < -HIGHEST_REST:
        lack += f". Check --{site}-unit" + ", or give --soma none for a loose patch" * (
            site == "soma"
        )
    return f"the potential, which lies between {low:.4g} and {high:.4g} mV, {lack}"


def _is_axon(measured: Measurement, recording: Recording, channel: int) -> bool:
    """The soma's own electrode reports a current too: the one that it injects."""
    shared = {
        n: one[channel] for n in measured.sweep_starts if channel in (one := recording.sweeps[n])
    }
    if _named_axon(recording, [channel]) or measured.choices.axon_unit:
        return True
    currents = {n: trace.evenly(recording.name) for n, trace in shared.items()}
    seen = transient(Sweeps(currents, measured.sweep, measured.time))
    if seen is None or not seen.is_dominant or measured.soma is None:
        return False
    return not any(_drives(trace, measured.soma.traces[n]) for n, trace in currents.items())


def _drives(current: Trace, soma: Trace) -> bool:
    """Whether the current has a lasting step, which the soma's potential follows."""
    start = max(current.start, soma.start)
    span = start, min(current.end, soma.end, start + PIECE * soma.interval)
    if (blocks := int((span[1] - span[0]) / STEP_BLOCK)) < 8:
        return False
    parts = (np.array_split(trace.cropped(*span).values(), blocks) for trace in (current, soma))
    levels, potentials = (np.array([np.median(part) for part in each]) for each in parts)
    jumps, answers = levels[2:-1] - levels[:-3], potentials[3:] - potentials[:-3]
    is_step = np.abs(jumps) > 20 * np.median(np.abs(jumps))
    return bool((is_step & (answers * np.sign(jumps) > STEP_RESPONSE)).any())


def _read_patch(
    recording: Recording, signal: Signal, spikes: Measurement | ScreenedSpikes, method: Method
) -> tuple[Floats, Floats, Floats]:
    """Each spike's amplitude and latency, and the amplitudes that are read between spikes."""
    amplitude, latency = np.full((2, spikes.sweep.size), np.nan)
    blanks: list[Floats] = [np.empty(0)]
    for number in set(spikes.sweep.tolist()) & set(signal.traces):
        here = spikes.sweep == number
        trace = screening.without_gaps(signal.traces[number], signal.gaps[number], bridge=False)
        times = spikes.time[here] - trace.start
        both = np.append(times, axonal.blank_times(trace, times, method))
        amplitudes, latencies = axonal.read_axon(trace, both, method)
        amplitude[here], latency[here] = amplitudes[: times.size], latencies[: times.size]
        blanks.append(amplitudes[times.size :])
    if (np.abs(amplitude) > LARGEST_CURRENT).any():
        raise InputError(
            f"{recording.name}: channel {signal.label} has deflections of "
            f"{np.nanmax(np.abs(amplitude)):.2g} {signal.unit}, which no axon gives. Give its true "
            "unit with --axon-unit, or choose another channel with --axon."
        )
    return amplitude, np.where(np.isnan(amplitude), np.nan, latency), np.concatenate(blanks)


def _with_axon(measured: Measurement, recording: Recording, channel: int) -> Measurement:
    signal = _signal(recording, channel, "axon", measured.choices)
    if signal.is_membrane:
        values, notes = _matched_potentials(measured, signal)
        measured = replace(
            measured, values=measured.values | values, notes=(*measured.notes, *notes)
        )
    else:
        measured = _with_current(measured, recording, signal)
    return replace(measured, axon=signal, notes=measured.notes + tuple(signal.notes))


def _with_current(measured: Measurement, recording: Recording, signal: Signal) -> Measurement:
    """The window goes where the axon's spikes are, except as the user has set it."""
    choices, method = measured.choices, measured.choices.method
    sweeps = Sweeps(signal.traces, measured.sweep, measured.time)
    seen = transient(sweeps)
    if seen and "delay" not in choices.given:
        method = replace(method, delay=seen.lag)
    amplitude, latency, blanks = _read_patch(recording, signal, measured, method)
    noise = axonal.noise_of(blanks)
    least = failure_limit(amplitude, choices.failure, noise.limit if noise else 0)
    is_inside = (amplitude > least) & ~method.at_edge(latency)
    if seen and not {"delay", "window"} & set(choices.given):
        wider = widened(sweeps, method, is_inside, least)
        if wider != method:
            method = wider
            amplitude, latency, _ = _read_patch(recording, signal, measured, method)
    elif seen and method.at_edge(np.array(seen.lag)) and is_inside.mean() < 0.5:
        raise InputError(
            f"--delay {method.delay:g}: in {recording.name} the axon's current peaks "
            f"{seen.lag:.2f} ms after the soma, outside that window. Leave --delay out."
        )
    first = failure_limit(amplitude, 1, 0)
    if seen and noise and noise.typical > axonal.NOISY * first and not choices.lowpass:
        amplitude, latency, noise = _read_in_noise(recording, signal, measured, method, noise)
    note = "The axon's channel shows no clear inward current at the spikes. Check --axon."
    return replace(
        measured,
        choices=replace(choices, method=method),
        values=measured.values | {"axon_current": amplitude, "latency": latency},
        noise=noise,
        notes=measured.notes + (note,) * (seen is None and amplitude.size > 0),
    )


def _read_in_noise(
    recording: Recording, signal: Signal, measured: Measurement, method: Method, noise: axonal.Noise
) -> tuple[Floats, Floats, axonal.Noise]:
    """The most inward sample of a noisy trace reads high, so the peaks are read through a filter.

    What the filter takes off the spikes is given back. It is found at the usual latency of each
    spike's neighbours, as its own latency has been chosen by its noise.
    """
    from scipy.ndimage import median_filter

    traces = {n: axonal.low_passed(trace, AGAINST_NOISE) for n, trace in signal.traces.items()}
    filtered = signal._replace(traces=traces)
    amplitude, latency, blanks = _read_patch(recording, filtered, measured, method)
    is_large = amplitude > failure_limit(amplitude, 0.5, 0)
    times = measured.time[is_large] + median_filter(latency[is_large], 15, mode="mirror")
    spikes, lags = np.arange(times.size), np.append(-np.linspace(*method.baseline)[::-1], 0)
    rows = (
        Sweeps(each, measured.sweep[is_large], times).rows(spikes, lags)
        for each in (signal.traces, traces)
    )
    before, after = (np.sum(each[:, :-1].mean(axis=1) - each[:, -1]) for each in rows)
    gain = float(before / after) if 0 < after < before else 1.0
    if left := axonal.noise_of(gain * blanks):
        noise = min(left, noise, key=lambda each: each.limit)
    return gain * amplitude, latency, noise


def failure_limit(amplitude: Floats, share: float, least: float) -> float:
    """The amplitude up to which a spike has failed: a share of the first ones, or else `least`."""
    first = amplitude[np.isfinite(amplitude)][:REFERENCE_SPIKES]
    return max(share * float(first.mean()) if first.size else 0.0, least, 0.0)


def _matched_potentials(measured: Measurement, axon: Signal) -> tuple[dict[str, Floats], list[str]]:
    """Finds the axon's own spikes, and gives each somatic spike the one that goes with it."""
    choices, times = measured.choices, measured.time
    method, found = choices.method, _membrane_spikes(axon, choices, is_paired=True)
    values = {name: np.full(times.size, np.nan) for name in (*AXON_SHAPES, "latency")}
    notes, lag = found.notes, method.delay
    matched = np.zeros(found.time.size, dtype=bool)
    if times.size and found.time.size:
        # The first spike of a train cannot be taken for its neighbour, so it gives the usual lag.
        leading = times[np.diff(times, prepend=-np.inf) > 4 * SEARCHED]
        lags = found.time[_nearest(found.time, leading + lag)] - leading
        if (near := np.abs(lags - lag) < 4 * SEARCHED).any():
            lag = float(np.median(lags[near]))
        partner = _nearest(found.time, times + lag)
        offset = np.abs(found.time[partner] - times - lag)
        paired = _nearest(times + lag, found.time[partner]) == np.arange(times.size)
        paired &= offset <= max(SEARCHED, method.window / 2)
        matched[partner[paired]] = True
        values["latency"][paired] = (found.time[partner] - times)[paired]
        for name in AXON_SHAPES:
            values[name][paired] = found.measures[name][partner[paired]]
        if doubtful := int(
            (paired & (offset > intervals_about(times, times).min(axis=0) / 3)).sum()
        ):
            notes.append(
                f"The latency of {counted(doubtful, 'spike')} differs from the usual {lag:.2f} ms "
                "by over a third of the interval between spikes. They may be paired wrongly."
            )
    for number, bridged in axon.traces.items():
        # What is left of a spike that failed is the highest point near its expected time.
        trace = screening.without_gaps(bridged, axon.gaps[number], bridge=False)
        lags = lag + axonal.sample_lags(-method.window, method.window, trace.interval)
        rows = np.flatnonzero((measured.sweep == number) & np.isnan(values["latency"]))
        near_ = [axonal.around(trace, time - trace.start, lags) for time in times[rows]]
        windows = np.reshape(near_, (rows.size, lags.size))
        read = np.isfinite(windows).all(axis=1)
        rows, tops = rows[read], times[rows[read]] + lags[windows[read].argmax(axis=1)]
        samples = np.round((tops - trace.start) / trace.interval).astype(int)
        left = screening.shapes_at(bridged, samples, intervals_about(times[rows], times), method)
        for name in "peak", "amplitude":
            values[name][rows] = left[name]
    if (lone := found.time[~matched & within(found.time - lag, choices.span)]).size:
        notes.append(
            f"Not in the table: {counted(lone.size, 'spike')} in {axon.label} with none in the "
            f"soma, {at_times(lone)}. To measure every spike of the axon, give --soma none."
        )
    return {n if n == "latency" else f"axon_{n}": v for n, v in values.items()}, notes


def _nearest(ordered: Floats, times: Floats) -> Ints:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, times)

"""Finds a recording's spikes among its artefacts and gaps, and says what was set aside."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse._util.errors import counted, listed
from kdiffuse.recordings.paired import Method
from kdiffuse.recordings.recording import PIECE, Trace
from kdiffuse.recordings.shapes import (
    LONGEST_RISE,
    LOWEST,
    ONSET_RATE,
    REACH,
    SLOPE_SPAN,
    TROUGH_SPAN,
    Upstrokes,
    fall_to,
    intervals_about,
    measure_shapes,
    rates_needed,
    samples_in,
    standing_out,
)

SD_PER_MAD = 1.4826  # for a normal distribution
# All of these limits are assumed. They are meant to lie beyond what any neuron's spike does.
COARSEST = 0.11  # ms between samples that still resolve a spike's rise
BRIEFEST = 0.11  # ms at half height
ABRUPT = 0.9  # of a peak's height, gained from one sample to the next
CLOSEST = 1.0  # ms from one spike to the next
NARROW = 0.5  # ms at half height; a shock's artefact is narrower than this
APART = 2.5  # times; peaks whose widths or sizes leave such a gap are of two kinds
ALIKE = 2.0  # times; a spike that has shrunk is within this of its neighbour's height and width
LATENCIES = 0.3, 10.0  # ms from a shock to the spike that it evokes
LARGEST_POTENTIAL = 250.0  # mV either side of zero that a cell might show
HIGHEST_REST = -20.0  # mV; a potential that lies above this is not from inside a resting cell
SHORTEST_FILL = 2.0, 40  # ms and samples, for which a noisy signal never stands still
WIDEST_CURRENT = 0.8  # ms at half depth, of a spike's current
LONGEST_STEP = 2000.0  # ms, of a test pulse
RATE_STEP = 5.0  # mV/ms, to which a raised onset rate is rounded up
CLEAR_OF_NOISE = 6  # standard deviations
FEWEST_FOR_SHAPE = 5  # spikes in a loose patch, whose common shape is then sought in the noise
LONGEST_CURRENT = 2.0  # ms either side of its peak, within which a spike's current comes back

Traces = dict[int, Trace]  # by sweep
Span = tuple[float, float]  # ms from the start of the recording
ALWAYS = (-np.inf, np.inf)


class ScreenedSpikes(NamedTuple):
    sweep: Ints
    time: Floats  # ms from the start of the recording
    measures: dict[str, Floats]
    set_aside: Floats  # the times of artefacts
    uncounted: Floats  # the times of peaks that may be small spikes
    notes: list[str]
    doubtful: Floats = np.empty(0)  # of those, the ones that are as brief as the spikes


def at_times(times: Floats) -> str:
    """As in "at 50, 70, 90 ms and later"."""
    shown = [f"{time:.1f}".removesuffix(".0") for time in times[:3]]
    return f"at {', '.join(shown)} ms and later" if times.size > 3 else f"at {listed(shown)} ms"


def within(times: Floats, span: Span) -> Bools:
    return (times >= span[0]) & (times <= span[1])


def _padded(trace: Trace, pad: int) -> Iterator[tuple[int, Floats, slice]]:
    """Overlapping pieces: the number of the first sample, the samples, and the part that is new."""
    for start in range(0, trace.size, PIECE):
        first, stop = max(0, start - pad), min(trace.size, start + PIECE)
        yield (
            first,
            trace.read(first, min(trace.size, stop + pad)),
            slice(start - first, stop - first),
        )


def _runs(marks: Bools) -> Ints:
    """[run, 2]: the start and the stop of each run of marks."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def _merged(runs: Ints) -> Ints:
    runs = runs[np.argsort(runs[:, 0])]
    reached = np.maximum.accumulate(runs[:, 1])
    starts = runs[:, 0] > np.append(-1, reached[:-1])[: len(runs)]
    return np.column_stack([runs[starts, 0], reached[np.roll(starts, -1)]])


def find_gaps(trace: Trace, is_membrane: bool) -> Ints:
    """[gap, 2]: the samples that are not numbers, or that hold one value where noise should be."""
    least = max(SHORTEST_FILL[1], samples_in(SHORTEST_FILL[0], trace.interval))
    certain, still = [], []
    free = repeats = turns = 0
    for first, v, _ in _padded(trace, least):
        with np.errstate(invalid="ignore"):
            steps = np.diff(v)
        runs = _runs(steps == 0) + np.array([0, 1])
        runs = runs[runs[:, 1] - runs[:, 0] >= least]
        held = v[runs[:, 0]]
        filled = is_membrane & ((held == 0) | (np.abs(held) > LARGEST_POTENTIAL))
        certain += [first + _runs(~np.isfinite(v)), first + runs[filled]]
        still.append(first + runs)
        skipped = int((runs[:, 1] - runs[:, 0] - 1).sum())
        free += int(np.isfinite(steps).sum()) - skipped
        repeats += int((steps == 0).sum()) - skipped
        turns += int(((steps[1:] > 0) & (steps[:-1] < 0)).sum())
    is_noisy = repeats < free / 2 and turns > free / 10
    return _merged(np.concatenate(certain + still * int(is_noisy)))


def without_gaps(trace: Trace, gaps: Ints, *, bridge: bool) -> Trace:
    """With a straight line across each gap, so that it makes no peak; or else with NaN."""
    if not gaps.size:
        return trace

    def read(first: int, stop: int) -> Floats:
        near = gaps[(gaps[:, 1] > first) & (gaps[:, 0] < stop)]
        v = trace.read(first, stop)
        if not near.size:
            return v
        places = np.arange(first, stop)
        inside = np.searchsorted(near.ravel(), places, "right") % 2 == 1
        known, values = places[~inside], v[~inside]
        for edge in near[0, 0] - 1, near[-1, 1]:  # these may lie beyond the part that was read
            if 0 <= edge < trace.size and not first <= edge < stop:
                at = 0 if edge < first else known.size
                known = np.insert(known, at, edge)
                values = np.insert(values, at, trace.read(edge, edge + 1))
        return np.where(
            inside, np.interp(places, known, values) if bridge and known.size else np.nan, v
        )

    return replace(trace, read=read)


class _Peaks(NamedTuple):
    """Peaks that may be spikes, in order of sweep and time."""

    sweep: Ints
    sample: Ints
    time: Floats
    size: Floats  # the peak of a potential, or the depth of a current
    height: Floats  # above its foot
    width: Floats  # ms at half height
    is_full: Bools  # it stands out by the whole prominence
    is_abrupt: Bools  # it rises in one sample, where a spike would take several
    is_artefact: Bools

    @classmethod
    def joined(cls, parts: list["_Peaks"]) -> "_Peaks":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _either_side(v: Floats, peaks: Ints, span: int) -> Floats:
    """[side, peak, step]: the samples before and after each peak."""
    steps = np.array([-1, 1])[:, None, None] * np.arange(1, span + 1)
    return v.take(peaks[:, None] + steps, mode="clip")


def _outline(v: Floats, peaks: Ints, span: int, least: float = 0) -> tuple[Floats, ...]:
    """Each peak's height, width in samples, and [side, peak] share of the height in one step.

    A side that falls by less than `least` within the span has neither: it is the top of a broad
    spike, and only its noise would be measured.
    """
    feet = _either_side(v, peaks, span).min(axis=2)
    is_broad = v[peaks] - feet < least
    foot = np.where(is_broad, -np.inf, feet).max(axis=0)
    falls = np.array([fall_to((v[peaks] + foot) / 2, v, peaks, sign, span) for sign in (-1, 1)])
    falls[is_broad], signs = np.nan, np.array([[-1], [1]])
    last = peaks + signs * np.nan_to_num(falls).astype(int)  # the last sample above half height
    upper, lower, beyond = (v.take(last + signs * n, mode="clip") for n in (0, 1, 3))
    height = v[peaks] - np.minimum(lower, beyond)
    steps = (upper - lower) / np.where((height > 0) & ~is_broad, height, np.inf)
    return v[peaks] - foot, falls.sum(axis=0), steps


def _potential_peaks(sweep: int, trace: Trace, method: Method) -> Iterator[_Peaks]:
    interval = trace.interval
    reach, rise = samples_in(REACH, interval), samples_in(LONGEST_RISE, interval)
    for first, v, new in _padded(trace, reach + 2):
        lows = np.minimum.reduceat(v, np.arange(0, v.size, rise))
        risen = (v - np.minimum(lows, np.append(lows[0], lows[:-1])).repeat(rise)[: v.size])[new]
        noise = SD_PER_MAD * np.median(np.abs(np.diff(v[: 20 * rise], prepend=v[0])))
        least = max(method.prominence / 2, CLEAR_OF_NOISE * float(noise))
        quick = new.start + np.flatnonzero(risen >= least)
        high = new.start + np.flatnonzero(v[new] >= method.threshold)
        small = standing_out(v, quick, least, 2 * rise)
        # The end of a step makes a peak too, but the potential comes up to it slowly.
        foot = _either_side(v, small, samples_in(2 * CLOSEST, interval) + 1)[0].min(axis=1)
        small = small[(v[small] - foot >= least) | (v[small] >= method.threshold)]
        full = standing_out(v, np.union1d(high, small), method.prominence, reach)
        peaks = np.union1d(small, full[v[full] >= method.threshold])
        height, width, steps = _outline(v, peaks, rise, method.prominence / 2)
        width *= interval
        undershoot = _either_side(v, peaks, samples_in(NARROW, interval))[1].min(axis=1)
        is_artefact = (steps.min(axis=0) > ABRUPT) & (interval < 2.5 * COARSEST)
        is_abrupt = (steps[0] > ABRUPT) & (interval <= COARSEST)
        if interval <= COARSEST:
            is_artefact |= is_abrupt | (width < BRIEFEST)
            is_artefact |= (width < NARROW) & (undershoot < LOWEST)
        times = trace.start + (first + peaks) * interval
        sweeps = np.full(peaks.size, sweep)
        yield _Peaks(
            sweeps,
            first + peaks,
            times,
            v[peaks],
            height,
            width,
            np.isin(peaks, full),
            is_abrupt,
            is_artefact,
        )


def _two_kinds(values: Floats) -> Bools:
    """Which lie below the widest gap among the values; none, unless that gap parts two kinds."""
    ordered = np.sort(values[values > 0])
    ratios = ordered[1:] / ordered[:-1]
    if not ratios.size or ratios.max() < APART:
        return np.zeros(values.size, dtype=bool)
    return values <= ordered[ratios.argmax()]


def _are_shocks(times: Floats, suspect: Bools) -> bool:
    """Whether most of the other peaks closely follow a suspect one, as evoked spikes would."""
    others = times[~suspect]
    if not suspect.any() or others.size < suspect.sum() / 5:
        return False
    since = intervals_about(others, times[suspect])[0]
    return bool((np.abs(since - np.median(np.minimum(since, REACH))) < 1).mean() > 0.5) and bool(
        LATENCIES[0] < np.median(since) < LATENCIES[1]
    )


def _twins(peaks: _Peaks, among: Bools) -> Ints:
    """[pair, 2]: the rows of peaks that are too close together to be two spikes."""
    rows = np.flatnonzero(among)
    close = np.flatnonzero(
        (np.diff(peaks.time[rows]) < CLOSEST) & (np.diff(peaks.sweep[rows]) == 0)
    )
    return np.column_stack([rows[close], rows[close + 1]])


def _artefacts_note(times: Floats) -> list[str]:
    return [
        f"Set aside as artefacts: {counted(times.size, 'peak')}, {at_times(times)}. Such a peak is "
        "too brief or abrupt for a spike, or is the edge of a step, or is the shock that comes "
        "before a spike. To count every peak, give --keep-artefacts."
    ] * bool(times.size)


def _kinds_note(times: Floats, widths: Floats) -> list[str]:
    narrow = _two_kinds(widths)
    if not narrow.any():
        return []
    odd = narrow if narrow.mean() < 0.5 else ~narrow
    return [
        f"The peaks that were counted are of two kinds. The usual one is about "
        f"{np.nanmedian(widths[~odd]):.2g} ms wide, and the other, {at_times(times[odd])}, about "
        f"{np.nanmedian(widths[odd]):.2g} ms. Check in the figure that both kinds are spikes."
    ]


def _shrunken(peaks: _Peaks, is_spike: Bools, is_small: Bools) -> Bools:
    """The small peaks that are like the spike before or after them, which may have shrunk too.

    Spikes shrink by degrees, whereas a response below threshold is far lower or broader.
    """
    found, rows = is_spike.copy(), np.flatnonzero(is_spike | is_small).tolist()
    height, width = peaks.height.tolist(), peaks.width.tolist()
    for order in (rows, rows[::-1]) if is_small.any() else ():
        last = None
        for row in order:
            if last is not None and height[row] > height[last] / ALIKE:
                found[row] |= width[last] / ALIKE < width[row] < width[last] * ALIKE
            last = row if found[row] else last
    return found & is_small


def find_spikes(
    traces: Traces,
    method: Method,
    *,
    span: Span = ALWAYS,
    keep_artefacts: bool = False,
    follow: bool = True,
    tell_uncounted: bool = True,
) -> ScreenedSpikes:
    """The spikes of a membrane potential in mV, evenly sampled and with its gaps bridged.

    With `follow`, spikes still count after they have shrunk below the method's limits.
    """
    peaks = _Peaks.joined([p for n, t in traces.items() for p in _potential_peaks(n, t, method)])
    is_tall = peaks.is_full & (peaks.size >= method.threshold)
    # A ripple on a spike or an artefact is part of it.
    is_alone = intervals_about(peaks.time, np.sort(peaks.time[is_tall])).min(axis=0) > 2 * CLOSEST
    is_small = ~is_tall & ~peaks.is_artefact & is_alone
    if follow:
        is_tall |= _shrunken(peaks, is_tall & ~peaks.is_artefact, is_small)
    counts = is_tall & (~peaks.is_artefact | keep_artefacts)
    if not keep_artefacts:
        rows = np.flatnonzero(counts)
        narrow = _two_kinds(peaks.width[rows]) & (peaks.width[rows] < NARROW)
        counts[rows[narrow]] = not _are_shocks(peaks.time[rows], narrow)
        # A glitch on a spike can part it in two, and the narrower part is then no spike.
        for twins in _twins(peaks, counts):
            counts[twins[peaks.width[twins].argmin()]] = False
    wanted = within(peaks.time, span)
    small = wanted & is_small & ~is_tall
    aside, kept = wanted & is_tall & ~counts, wanted & counts

    parts = []
    for n, trace in traces.items():
        here = peaks.sweep == n
        times = peaks.time[here & kept]
        since = intervals_about(times, peaks.time[here & counts])[0]
        until = intervals_about(times, peaks.time[here & (is_tall | small)])[1]
        parts.append(shapes_at(trace, peaks.sample[here & kept], np.array([since, until]), method))
    measures = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    notes = _artefacts_note(peaks.time[aside]) + _kinds_note(peaks.time[kept], peaks.width[kept])
    notes += _quality_notes(traces, _Peaks._make(column[kept] for column in peaks), method)
    if tell_uncounted and small.any():
        reach = _range(peaks.size[small].min(), peaks.size[small].max())
        notes.append(
            f"Not counted: {counted(int(small.sum()), 'smaller peak')}, "
            f"{at_times(peaks.time[small])}, reaching {reach} mV. Such a peak may be a spikelet, "
            "or a response below threshold. --threshold and --prominence say what counts."
        )
    rises = [
        _rises_without_peak(t, peaks.sample[peaks.sweep == n], method) for n, t in traces.items()
    ]
    lost = (times := np.concatenate(rises))[within(times, span)]
    if tell_uncounted and lost.size:
        notes.append(
            f"Not counted: {counted(lost.size, 'rise')} above the threshold, {at_times(lost)}, "
            "with no peak that stands out. Such a rise is a plateau, a small spike, or a spike "
            "cut short by the edge of a sweep."
        )
    uncounted = np.append(peaks.time[small], lost)
    is_brief = small & peaks.is_full & (peaks.width < ALIKE * peaks.width[kept].max(initial=0))
    either = is_brief | kept
    doubtful = peaks.time[is_brief & (not _are_shocks(peaks.time[either], is_brief[either]))]
    return ScreenedSpikes(
        peaks.sweep[kept], peaks.time[kept], measures, peaks.time[aside], uncounted, notes, doubtful
    )


def _quality_notes(traces: Traces, spikes: _Peaks, method: Method) -> list[str]:
    """Of an amplifier that saturates, suspiciously narrow spikes, and heavy noise."""
    notes, clipped = [], 0
    for row in np.flatnonzero(spikes.size == spikes.size.max(initial=-np.inf)):
        trace, peak = traces[spikes.sweep[row]], spikes.sample[row]
        top = trace.read(max(0, peak - 2), min(trace.size, peak + 3))
        clipped += bool(top.size == 5 and not np.ptp(top[2:]) and top[2] - top[0] > 2)
    if clipped:
        notes.append(
            f"The top is flat at {spikes.size.max():.1f} mV in {counted(clipped, 'spike')}, as "
            "when an amplifier saturates. Peaks and heights then read low, and half-widths high."
        )
    if (narrow := spikes.width < 2 * BRIEFEST).sum() > narrow.size / 2:
        notes.append(
            f"Most of the peaks are under {2 * BRIEFEST:g} ms wide, which few spikes are. Check in "
            "the figure that they are not stimulus artefacts that a filter has rounded."
        )
    if spikes.time.size:
        trace = traces[spikes.sweep[0]]
        v = trace.read(0, min(trace.size, 20_000))
        span = samples_in(SLOPE_SPAN, trace.interval)
        # A second difference leaves out the slope of the signal itself.
        bends = np.diff(v[::span], 2) / (span * trace.interval * np.sqrt(3))
        noise = SD_PER_MAD * np.median(np.abs(bends)) if bends.size else 0
        if noise > (method.onset_rate or ONSET_RATE):
            notes.append(
                f"Noise alone gives rates of rise of about {noise:.0f} mV/ms, so the thresholds "
                "and the greatest rates of rise read high."
            )
    return notes


def _range(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(f"{value:.0f}" for value in (low, high)))


def _rises_without_peak(trace: Trace, peaks: Ints, method: Method) -> Floats:
    """When the potential goes above the threshold and comes back, or ends, with no such peak."""
    above, tops = [], []
    for first, v, _ in _padded(trace, 0):
        above.append(first + _runs(v > method.threshold - method.prominence / 2))
        tops.append(first + _runs(v >= method.threshold)[:, 0])
    spans, crossings = _merged(np.concatenate(above)), np.concatenate(tops)
    crossed, peaked = (np.diff(np.searchsorted(at, spans))[:, 0] > 0 for at in (crossings, peaks))
    starts = spans[crossed & ~peaked & (np.diff(spans)[:, 0] < trace.size), 0]
    return trace.start + starts * trace.interval


def shapes_at(trace: Trace, peaks: Ints, intervals: Floats, method: Method) -> dict[str, Floats]:
    """`measure_shapes` for a sweep of any length, with `rates_needed` as the entry `needed`.

    All of the spikes get the onset rate that any of them needs, so that they stay comparable.
    """

    def pieces() -> Iterator[tuple[Floats, Ints, Bools]]:
        margin = samples_in(REACH, trace.interval) + 2
        for piece in np.unique(peaks // PIECE) if peaks.size else [0]:
            here = peaks // PIECE == piece
            first = max(0, piece * PIECE - margin)
            stop = min(trace.size, peaks[here].max(initial=0) + margin)
            yield trace.read(first, stop), peaks[here] - first, here

    interval, prominence = trace.interval, method.prominence
    needed = np.concatenate(
        [rates_needed(Upstrokes(v, interval, at, prominence)) for v, at, _ in pieces()]
    )
    raised = RATE_STEP * float(np.ceil(needed.max(initial=0) / RATE_STEP))
    parts = [
        measure_shapes(
            Upstrokes(v, interval, at, prominence), intervals[:, here], method.onset_rate, raised
        )
        for v, at, here in pieces()
    ]
    return {name: np.concatenate([p[name] for p in parts]) for name in parts[0]} | {
        "needed": needed
    }


def blank_near_gaps(found: ScreenedSpikes, gaps: Floats) -> ScreenedSpikes:
    """Without the measures that a gap's straight line would falsify. `gaps` is in ms."""
    distance = intervals_about(found.time, np.sort(gaps.ravel())).min(axis=0)
    on_the_spike = ("peak", "max_dvdt", "half_width", "threshold", "height", "onset_rate")
    measures = {
        name: np.where(distance < (2 * CLOSEST if name in on_the_spike else TROUGH_SPAN), np.nan, v)
        for name, v in found.measures.items()
    }
    return found._replace(measures=measures)


def _about_level(v: Floats, interval: float) -> tuple[Floats, float]:
    """A signal less its running median, and the standard deviation of its noise."""
    block = min(v.size, samples_in(5 * LONGEST_CURRENT, interval))
    levels = np.median(v[: v.size // block * block].reshape(-1, block), axis=1)
    rest = v - np.interp(np.arange(v.size), (np.arange(levels.size) + 0.5) * block, levels)
    # A converter's step is the least that noise can be, though most samples may lie on one value.
    steps = np.abs(np.diff(v))
    step = steps[steps > 0].min() if steps.any() else 0
    return rest, max(SD_PER_MAD * float(np.median(np.abs(rest))), step / 2)


def deflections(traces: Traces) -> tuple[float, float]:
    """How far a signal's usual large deflections go downward, and upward."""
    ends = []
    for trace in list(traces.values())[:20]:
        rest, _ = _about_level(trace.read(0, min(trace.size, 4 * PIECE)), trace.interval)
        ends.append(np.sort(rest)[[min(2, rest.size - 1), -min(3, rest.size)]])
    down, up = np.mean(ends, axis=0)
    return -down, up


def _of_like_shape(depth: Floats, clear: Ints, interval: float) -> tuple[Ints, float]:
    """Peaks that have the shape of the clear ones, and the least depth at which one would show.

    This is a matched filter. It weighs the whole of a spike's current, and so finds spikes whose
    deepest sample alone does not stand out of the noise.
    """
    from scipy.signal import oaconvolve

    span, slack = samples_in(CLOSEST, interval), samples_in(BRIEFEST, interval)
    shape = np.median(depth.take(clear[:, None] + np.arange(-span, span + 1), mode="clip"), axis=0)
    shape -= shape.mean()
    sizes = oaconvolve(depth, shape[::-1], "same") * shape[span] / (shape @ shape)
    noise = SD_PER_MAD * float(np.median(np.abs(sizes)))
    # Noise also sways the shape of a few peaks, so one of under half their size is not trusted.
    least = max(CLEAR_OF_NOISE * noise, shape[span] / 2)
    found = standing_out(sizes, np.flatnonzero(sizes > least), least, 2 * span)
    # The filter also answers to the flanks of a clear spike, and of any far larger deflection.
    found = found[
        intervals_about(found.astype(float) - 0.5, clear.astype(float)).min(axis=0) > 2 * span
    ]
    around = np.abs(_either_side(depth, found, 5 * span)).max(axis=(0, 2))
    found = found[around < APART * np.abs(shape).max()]
    near = np.clip(found[:, None] + np.arange(-slack, slack + 1), 0, depth.size - 1)
    return near[np.arange(found.size), depth[near].argmax(axis=1)], least


def _current_peaks(sweep: int, trace: Trace) -> Iterator[tuple[_Peaks, float]]:
    interval = trace.interval
    reach = samples_in(LONGEST_CURRENT, interval)
    for first, current, new in _padded(trace, 10 * reach):
        depth, noise = _about_level(-current, interval)
        least = max(CLEAR_OF_NOISE * noise, 1e-3 * depth.max(), 1e-12)
        peaks = standing_out(-current, new.start + np.flatnonzero(depth[new] > least), least, reach)
        limit = least
        if peaks.size >= FEWEST_FOR_SHAPE and np.median(depth[peaks]) < 2 * least:
            faint, shown = _of_like_shape(depth, peaks, interval)
            faint = faint[depth[faint] > least / 2]
            peaks = np.union1d(peaks, faint[(faint >= new.start) & (faint < new.stop)])
            limit = min(least, shown)
        height, width, steps = _outline(-current, peaks, reach)
        # Noise may make a faint spike jump.
        is_abrupt = (steps[0] > ABRUPT) & (interval <= COARSEST / 2) & (height > 3 * least)
        # At the edge of a step, the current settles at another level than it came from.
        before, after = np.median(_either_side(current, peaks, 3 * reach)[..., reach:], axis=2)
        is_artefact = np.abs(before - after) > np.maximum(depth[peaks] / 2, least)
        sweeps, times = np.full(peaks.size, sweep), trace.start + (first + peaks) * interval
        is_full = np.ones(peaks.size, dtype=bool)
        shape = depth[peaks], height, width * interval
        yield _Peaks(sweeps, first + peaks, times, *shape, is_full, is_abrupt, is_artefact), limit


def find_shocks(trace: Trace) -> Ints:
    """[shock, 2]: the samples of each stimulus artefact in a loose patch, in either direction.

    A shock jumps in one sample, or else is briefer than a spike and has a response after it.
    """
    sides = [[p for p, _ in _current_peaks(0, trace.scaled(sign))] for sign in (1, -1)]
    signs = np.repeat([-1, 1], [sum(part.time.size for part in side) for side in sides])
    peaks = _Peaks.joined(sides[0] + sides[1])
    order = np.argsort(peaks.time)
    peaks, signs = _Peaks._make(column[order] for column in peaks), signs[order]
    is_brief = peaks.is_abrupt | (peaks.width < BRIEFEST)
    # What comes this soon after a brief peak is its own second phase.
    apart = is_brief | (intervals_about(peaks.time, peaks.time[is_brief])[0] > LATENCIES[0])
    is_shock = is_brief if _are_shocks(peaks.time[apart], is_brief[apart]) else peaks.is_abrupt
    reach, spans = samples_in(LONGEST_CURRENT, trace.interval), [np.empty((0, 2), dtype=int)]
    for row in np.flatnonzero(is_shock):
        first = max(0, peaks.sample[row] - reach)
        v = signs[row] * trace.read(first, min(trace.size, peaks.sample[row] + reach))
        peak = peaks.sample[row] - first
        half = v[peak] - peaks.height[row] / 2
        # On each side, it reaches down to where the trace stops falling over a half-width.
        step = samples_in(float(np.nan_to_num(peaks.width[row])), trace.interval)
        before, after = (
            int(np.append((side[:-step] < half) & (side[step:] >= side[:-step]), True).argmax())
            for side in (v[peak::-1], v[peak:])
        )
        spans.append(peaks.sample[row] + np.array([[min(0, 1 - before), max(1, after)]]))
    return _merged(np.concatenate(spans))


def _are_transients(peaks: _Peaks, traces: Traces) -> Bools:
    """The two edges of a voltage step give capacitive currents that mirror each other."""
    mirrored = np.zeros(peaks.time.size, dtype=bool)
    for sweep, trace in traces.items():
        rows = np.flatnonzero(peaks.sweep == sweep)
        for upward, least in _current_peaks(sweep, trace.scaled(-1)) if rows.size else ():
            edges = upward.size > 3 * least
            for time, size in zip(upward.time[edges], upward.size[edges], strict=True):
                apart = np.abs(peaks.time[rows] - time)
                if (peaks.size[rows[apart <= LONGEST_CURRENT]] > size / 10).any():
                    continue  # it is the outward phase of a spike
                near = rows[apart < LONGEST_STEP]
                unlike = np.where(mirrored[near], np.inf, np.abs(np.log(peaks.size[near] / size)))
                if unlike.min(initial=np.inf) < 0.3:
                    mirrored[near[unlike.argmin()]] = True
    return mirrored


def find_currents(
    traces: Traces, smallest: float, unit: str, *, span: Span, keep_artefacts: bool, shocks: Floats
) -> ScreenedSpikes:
    """The spikes of a loose patch, which go downward. `smallest` is a share of the large ones.

    `shocks` are the times of those that have been cut out of the traces.
    """
    parts, limits = zip(*(p for n, t in traces.items() for p in _current_peaks(n, t)), strict=True)
    peaks = _Peaks.joined(list(parts))
    wanted = within(peaks.time, span)
    aside = peaks.is_artefact & (not keep_artefacts)
    if not keep_artefacts:
        aside |= _are_transients(peaks, traces)
    for feature in () if keep_artefacts else (peaks.width, 1 / peaks.size):
        rows = np.flatnonzero(~aside)
        suspect = _two_kinds(feature[rows])
        # A spike's own current ends in a small slow wave, which is no evoked spike.
        if suspect.any() and np.nanmedian(peaks.width[rows[~suspect]]) < WIDEST_CURRENT:
            aside[rows[suspect]] = _are_shocks(peaks.time[rows], suspect)
    sizes = np.sort(peaks.size[wanted & ~aside])[::-1]
    reference = float(np.median(sizes[: max(5, sizes.size // 20)])) if sizes.size else 0.0
    is_alone = intervals_about(peaks.time, np.sort(peaks.time[peaks.size >= smallest * reference]))
    small = wanted & ~aside & (peaks.size < smallest * reference)
    kept = wanted & ~aside & ~small
    # One spike's current may ring, or have two humps, of which the deeper stands for it.
    for twins in _twins(peaks, kept):
        kept[twins[peaks.size[twins].argmin()]] = False
    for before, after in pairwise(np.flatnonzero(kept)):
        is_tail = peaks.width[after] > max(WIDEST_CURRENT, APART * peaks.width[before])
        kept[after] = not (is_tail and peaks.time[after] - peaks.time[before] < 2 * LONGEST_CURRENT)
    small &= is_alone.min(axis=0) > 2 * LONGEST_CURRENT
    aside &= wanted & (peaks.size >= smallest * reference)

    times = peaks.time[kept]
    artefacts = np.sort(np.append(peaks.time[aside], shocks[within(shocks, span)]))
    notes = _artefacts_note(artefacts) + _kinds_note(times, peaks.width[kept])
    if small.any():
        notes.append(
            f"Not counted: {counted(int(small.sum()), 'smaller deflection')}, "
            f"{at_times(peaks.time[small])}, of under {smallest * reference:.3g} {unit}. Such a "
            "deflection may be a spike that has shrunk, a failure or noise. To count them, lower "
            "--failure."
        )
    if kept.any() and peaks.size[kept].min() < 1.5 * np.median(limits):
        notes.append(
            f"The smallest spikes are close to the limit that noise sets, {np.median(limits):.3g} "
            f"{unit}, so others may have been missed. --lowpass helps only if the noise is briefer "
            "than the spikes."
        )
    if kept.any() and (width := np.nanmedian(peaks.width[kept])) > WIDEST_CURRENT:
        notes.append(
            f"The deflections are {width:.2g} ms wide, which is slow for a spike's current. Check "
            "in the figure that they are not synaptic currents."
        )
    steps = np.diff(times)
    usual = np.median(steps) if steps.size > 4 else np.nan
    beats = steps / usual
    skips = (np.abs(beats - np.round(beats)) < 0.1) & (beats > 1.5) & (beats < 10.5)
    if skips.any() and (np.abs(beats - 1) < 0.1).mean() > 0.5:
        notes.append(
            f"The spikes come every {usual:.4g} ms, but that rhythm lacks "
            f"{counted(int((np.round(beats) - 1)[skips].sum()), 'spike')}, "
            f"{at_times(times[:-1][skips] + usual)}. Without a soma, a failure has no row."
        )
    widths = {"width": peaks.width[kept & np.isfinite(peaks.width)]}
    return ScreenedSpikes(peaks.sweep[kept], times, widths, artefacts, peaks.time[small], notes)

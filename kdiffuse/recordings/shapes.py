"""The peaks of a membrane potential, and the standard measures of each spike.

Recordings and simulated runs are both measured here, so that a fit compares like with like.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.io.titles import stated_units
from kdiffuse.io.units import sizes, spelling

# These spans are assumed, unless a source is given.
REACH = 100.0  # ms either side of a peak, within which it must stand out
LONGEST_RISE = 5.0  # ms
SLOPE_SPAN = 0.04  # ms; a slope between closer samples is mostly noise
ONSET_RATE = 10.0  # mV/ms; the usual criterion, and eFEL's default
LOWEST = -100.0  # mV, which is about the K reversal potential; no spike undershoots it
STEEPENING = 1.5  # times the rate at which a stimulus drives the potential
NEIGHBOURHOOD = 20.0  # ms; a spike this near shortens the windows of baseline and trough
AFTERPOTENTIAL_DELAY = 5.0  # ms, as in analysis.afterpotential
TROUGH_SPAN = 10.0  # ms


class Measure(NamedTuple):
    """One thing that is measured on each spike."""

    column: str  # in the table of `measure`
    unit: str
    words: str
    variable: str  # of a run with record.axon_attached


SHAPES = {
    "peak": ("mV", "peak"),
    "max_dvdt": ("mV/ms", "greatest rate of rise"),
    "half_width": ("ms", "half-width"),
    "threshold": ("mV", "threshold"),
    "height": ("mV", "height above threshold"),
    "baseline": ("mV", "baseline"),
    "afterpotential": ("mV", "afterpotential"),
    "trough": ("mV", "trough"),
}
AXON_SHAPES = SHAPES | {"amplitude": ("mV", "amplitude above baseline")}


def _shape_measure(site: str, name: str, unit: str, words: str) -> Measure:
    prefix = f"{site}_" if site == "axon" or name in ("peak", "max_dvdt") else ""
    column = f"{prefix}{name}_{unit.replace('/', '_per_')}"
    return Measure(column, unit, f"{words} in the {site}", f"paired_{site}_{name}")


MEASURES = {
    **{name: _shape_measure("soma", name, *about) for name, about in SHAPES.items()},
    "axon_current": Measure("axon_amplitude_pA", "pA", "axon-attached current", "paired_amplitude"),
    "latency": Measure("latency_ms", "ms", "latency", "paired_latency"),
    **{f"axon_{name}": _shape_measure("axon", name, *about) for name, about in AXON_SHAPES.items()},
}


# What a column's title may call each measure, most particular first, for each kind of unit.
_TITLES = {
    "mV/ms": {"max_dvdt": r"^(?!.*(min|fall|decay|down|repol|onset))"},
    "ms": {"half_width": r"width|fwhm|half.?dur|apd.?50|(?<![a-z])hw", "latency": "latency|delay"},
    "mV": {
        "threshold": "thresh|onset",
        "afterpotential": r"after.?potential",
        "trough": "trough|undershoot",
        "baseline": "baseline|rest",
        "height": "height",
        "amplitude": r"^(?!.*(ahp|adp|dap)).*(ampl|(?<![a-z])amp(?![a-z]))",
        "peak": r"(?<!anti)peak|overshoot",
    },
}
_SIZES = {
    "mV/ms": sizes("mV", per="ms"),
    # A loose patch's potential follows the membrane's current.
    "pA": {unit: 1e3 * size for unit, size in sizes("nA").items()} | {"uv": 1.0},
    "ms": sizes("ms"),
    "mV": sizes("mV"),
}
_ALSO_WORDS = ("amp", "amps", "min")


def measure_titled(title: str) -> tuple[str, float] | None:
    """The measure that a column holds, and the size of its unit in that measure's own.

    The title is in lower case. Its unit decides the kind of measure, and its words which one.
    """
    for known, measure in MEASURES.items():
        if title == measure.column.lower():
            return known, 1.0
    # A rate may be spelt in several words, as in 'max_dvdt_mv_per_ms'.
    parts = stated_units(re.sub(r"\s*/\s*|[\s_]?per[\s_]?(?=m?s)", "/", title))
    stated = [spelling(text) for text, _ in parts if text not in _ALSO_WORDS]
    found = [(unit, own[text]) for text in stated for unit, own in _SIZES.items() if text in own]
    unit, size = found[0] if found else (None, 1.0)
    if unit is None and re.search(r"dv.?dt|rate.of.rise", title):
        unit = "mV/ms"
    elif unit is None and title == "spike_amplitude":
        unit = "mV"
    if unit in (None, "pA"):
        bare = re.fullmatch(r"[^(\[]*([(\[](|%|a\.?u\.?|norm\w*\.?|rel\w*\.?)[)\]])?", title)
        is_size = re.search(r"amp|peak|current|size|^(rel|norm)\w*$", title)
        other = re.search(r"width|fwhm|dur|thresh|base|hold|latency|rise|decay|trough|after", title)
        return ("axon_current", float(size)) if not other and (unit or (bare and is_size)) else None
    name = next(
        (name for name, words in _TITLES[str(unit)].items() if re.search(words, title)), None
    )
    if name is None:
        return None
    # An amplitude or a rate of rise with no site is the axon's, as in the table of `export`.
    in_axon = re.search("axon|bleb|bouton", title) or (
        name in ("amplitude", "max_dvdt") and "soma" not in title
    )
    if name == "amplitude" and not in_axon:
        name = "height"
    return f"axon_{name}" if in_axon and name != "latency" else name, float(size)


def samples_in(span: float, interval: float) -> int:
    return max(1, math.floor(span / interval + 1e-6))


def standing_out(v: Floats, peaks: Ints, prominence: float, reach: int) -> Ints:
    """The peaks from which the trace falls by the prominence, both ways, before it passes them.

    Of equal samples at the top of one spike, the first is its peak. The search widens in steps,
    so that the many ripples of a noisy plateau drop out while they are cheap to test.
    """
    peaks = peaks[(peaks > 0) & (peaks < v.size - 1)]
    peaks = peaks[(v[peaks] > v[peaks - 1]) & (v[peaks] >= v[peaks + 1])]
    fallen = np.zeros((2, peaks.size), dtype=bool)  # before the peak, and after it
    for steps in _widening(reach):
        if fallen.all():
            break
        passed = np.zeros(peaks.size, dtype=bool)
        for side, (sign, beats) in enumerate(((-1, np.greater_equal), (1, np.greater))):
            open_ = np.flatnonzero(~fallen[side])
            top = v[peaks[open_], None]
            near = v.take(peaks[open_, None] + sign * steps, mode="clip")
            fall, rise = first_marked(near <= top - prominence), first_marked(beats(near, top))
            fallen[side, open_] = fall < rise
            passed[open_] |= rise < fall
        peaks, fallen = peaks[~passed], fallen[:, ~passed]
    return peaks[fallen.all(axis=0)]


def intervals_about(times: Floats, others: Floats) -> Floats:
    """[2, time]: how long it is since the last of the others, and until the next."""
    fenced = np.concatenate([[-np.inf], others, [np.inf]])
    before = fenced[np.searchsorted(fenced, times, "left") - 1]
    return np.array([times - before, fenced[np.searchsorted(fenced, times, "right")] - times])


def measure_shapes(
    upstrokes: "Upstrokes", intervals: Floats, onset_rate: float | None, raised: Floats | float
) -> dict[str, Floats]:
    """Each of AXON_SHAPES for these spikes, or NaN where it has none.

    `intervals` is from `intervals_about`, in ms. Without an `onset_rate`, the usual one is used,
    or `raised` if that is more. The further entry `onset_rate` has the one used for each spike.
    """
    v, interval, peaks, prominence = upstrokes.given
    if not peaks.size:
        return {name: np.empty(0) for name in (*AXON_SHAPES, "onset_rate")}
    max_dvdt = upstrokes.max_dvdt
    rate = np.maximum(upstrokes.usual_rate, np.minimum(raised, max_dvdt / 2))
    if onset_rate is not None:
        rate = np.full(peaks.size, onset_rate)
    threshold = np.where(max_dvdt > rate, upstrokes.onset(rate[:, None])[0], np.nan)
    half, reach = (v[peaks] + threshold) / 2, samples_in(REACH, interval)
    width = sum(fall_to(half, v, peaks, sign, reach) for sign in (-1, 1))
    since, until = np.minimum(intervals, NEIGHBOURHOOD)
    since = np.minimum(
        since, 2 * np.maximum((peaks - 1) * interval, LONGEST_RISE)
    )  # near the start

    def at(lags: Floats) -> Floats:
        places = peaks[:, None] + lags / interval
        return np.where((places >= 0) & (places <= v.size - 1), _between(v, places), np.nan)

    # The window ends well before the spike's foot, and before the pulse that may have evoked it.
    baseline = np.median(at(-since[:, None] * np.linspace(0.25, 0.5, 33)), axis=1)
    later = at(np.array([AFTERPOTENTIAL_DELAY]))[:, 0]
    steps = np.arange(samples_in(TROUGH_SPAN, interval) + 1)
    fall = v.take(peaks[:, None] + steps, mode="clip")
    searched = np.minimum(TROUGH_SPAN, 0.75 * until)
    trough = np.where(steps * interval <= searched[:, None] + 1e-9, fall, np.inf).min(axis=1)
    trough[trough < np.minimum(LOWEST, baseline - prominence)] = np.nan  # it is an artefact's
    return {
        "peak": v[peaks],
        "max_dvdt": max_dvdt,
        "half_width": width * interval,
        "threshold": threshold,
        "height": v[peaks] - threshold,
        "baseline": baseline,
        "afterpotential": np.where(until > AFTERPOTENTIAL_DELAY + 1, later - baseline, np.nan),
        "trough": np.where(peaks + searched / interval < v.size, trough, np.nan),
        "amplitude": v[peaks] - baseline,
        "onset_rate": rate,
    }


def rates_needed(upstrokes: "Upstrokes") -> Floats:
    """The onset rate that tells each spike from its stimulus, or 0 if the usual one does.

    A spike's own foot steepens all the time, whereas a stimulus holds the slope nearly steady. So
    this looks for a slope that has held for as long as the spike then takes to peak.
    """
    v, _, peaks, _ = upstrokes.given
    if not peaks.size:
        return np.empty(0)
    slope, half = upstrokes.slope, upstrokes.max_dvdt[:, None] / 2
    hold = first_marked(upstrokes.earlier & (slope < half)) + 1
    held = np.empty_like(slope)
    for length in np.unique(hold):
        held[hold == length] = _least_ahead(slope[hold == length], length + 1)
    usual = upstrokes.usual_rate[:, None]
    plain, _ = upstrokes.onset(usual)
    true, rate = upstrokes.onset(np.clip(STEEPENING * held, usual, half))
    return np.where((true - plain > 0.05 * (v[peaks] - plain)) & (rate > ONSET_RATE), rate, 0)


class Upstrokes:
    """The rise of each spike, in rows that run backwards in time from its peak."""

    def __init__(self, v: Floats, interval: float, peaks: Ints, prominence: float) -> None:
        self.given = v, interval, peaks, prominence
        span = self._span = samples_in(SLOPE_SPAN, interval)
        back = np.arange(samples_in(LONGEST_RISE, interval) + span)
        self._v, self._peaks, self._rows = v, peaks, np.arange(peaks.size)
        rise = v.take(peaks[:, None] - back, mode="clip")
        lowest = np.minimum.accumulate(rise, axis=1)
        earlier_spike = first_marked(rise > lowest + prominence / 2)
        self._foot = lowest[self._rows, earlier_spike - 1]
        self.slope = (rise[:, :-span] - rise[:, span:]) / (span * interval)
        # The lowest third is left out: a pulse's step across the electrode is there.
        floor = np.maximum(self._foot, LOWEST)  # a shock's artefact may go far lower
        third = floor + (v[peaks] - floor) / 3
        upper = (lowest[:, :-span] + lowest[:, span:]) / 2 >= third[:, None]
        steepest = np.where(upper, self.slope, -np.inf).argmax(axis=1)
        self.max_dvdt = self.slope[self._rows, steepest]
        self.usual_rate = np.minimum(ONSET_RATE, self.max_dvdt / 4)
        self.earlier = back[:-span] > steepest[:, None]

    def onset(self, limit: Floats) -> tuple[Floats, Floats]:
        """The potential and the slope where that last came up through a limit, between samples."""
        rows, slope, excess = self._rows, self.slope, self.slope - limit
        below = np.minimum(first_marked(self.earlier & (excess < 0)), slope.shape[1] - 1)
        under, over = excess[rows, below], excess[rows, below - 1]
        share = np.clip(under / np.where(under < over, under - over, -np.inf), 0, 1)
        place = self._peaks - (below - share + self._span / 2)
        potential = np.maximum(self._foot, _between(self._v, place))
        return potential, (1 - share) * slope[rows, below] + share * slope[rows, below - 1]


def _between(v: Floats, places: Floats) -> Floats:
    """The trace between its samples, and its first or last beyond them."""
    before = np.floor(np.nan_to_num(places)).astype(int)
    low, high = (v.take(before + step, mode="clip") for step in (0, 1))
    return np.where(places == before, low, low + (places - before) * (high - low))


def _least_ahead(rows: Floats, length: int) -> Floats:
    """The least of each entry and those that follow it in its row, `length` in all."""
    least, covered = rows.copy(), 1
    while covered < length:  # each round doubles the entries that one stands for
        shift = min(covered, length - covered)
        least[:, :-shift] = np.minimum(least[:, :-shift], least[:, shift:])
        covered += shift
    return least


def fall_to(levels: Floats, v: Floats, peaks: Ints, sign: int, reach: int) -> Floats:
    """In samples, how far from each peak the trace falls through its level."""
    distance = np.full(peaks.size, np.nan)
    open_ = np.flatnonzero(levels <= v[peaks])
    for steps in _widening(reach):
        if not open_.size:
            break
        near = v.take(peaks[open_, None] + sign * steps, mode="clip")
        fall = first_marked(near < levels[open_, None])
        found = fall < steps.size
        done, step = open_[found], steps[fall[found]]
        below, above = v[peaks[done] + sign * step], v[peaks[done] + sign * (step - 1)]
        distance[done] = step - (levels[done] - below) / (above - below)
        open_ = open_[~found]
    return distance


def _widening(reach: int) -> list[Ints]:
    """The steps from 1 to `reach`, in runs that grow fourfold."""
    ends = [0, *(4**power for power in range(1, 16) if 4**power < reach), reach]
    return [np.arange(ends[i] + 1, ends[i + 1] + 1) for i in range(len(ends) - 1)]


def first_marked(marks: Bools) -> Ints:
    """The first marked column of each row, or the number of columns if there is none."""
    return np.where(marks.any(axis=1), marks.argmax(axis=1), marks.shape[1])

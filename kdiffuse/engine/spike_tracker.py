"""Finds and measures spikes in voltage that arrives piece by piece, in constant memory."""

import math
from typing import NamedTuple

import numpy as np

from kdiffuse.arrays import Floats

LEAD = 5.0  # ms before the threshold crossing in which the baseline is the lowest potential
LONGEST = 50.0  # ms after which a spike that has not fallen is a plateau, with no half-width
SMALLEST = 20.0  # mV of amplitude, the prominence asked by Liebergall & Goldberg 2026
CALCIUM_LEAD, CALCIUM_TAIL = 0.2, 1.0  # ms around a spike in which Ca entry is its own
UPSTROKE = 0.2  # share of the amplitude from which max dV/dt is looked for
DEPOLARIZED = -50.0  # mV: staying above it leaves Na channels inactivated


class Spike(NamedTuple):
    site: int
    time: float  # of the rise through threshold
    peak_time: float
    peak: float
    amplitude: float
    half_width: float
    max_dvdt: float
    calcium: float


class SpikeTracker:
    def __init__(self, sites: int, threshold: float, calcium_sites: list[int]) -> None:
        self._threshold = threshold
        self._calcium_row = {site: sites + row for row, site in enumerate(calcium_sites)}
        self._time = np.empty(0)
        self._traces = np.empty((sites + len(calcium_sites), 0))
        self._seen_until = np.full(sites, -np.inf)
        self._last_polarized = np.zeros(sites)
        self.plateau_start = np.full(sites, np.nan)  # of each site's longest depolarization
        self.plateau_duration = np.zeros(sites)

    def feed(self, time: Floats, traces: Floats, *, final: bool) -> list[Spike]:
        """The spikes that are now complete. Rows are the sites' voltages, then Ca entries."""
        sites = len(self._seen_until)
        self._track_plateaus(time, traces[:sites])
        time = self._time = np.concatenate([self._time, time])
        traces = self._traces = np.concatenate([self._traces, traces], axis=1)
        above = traces[:sites] >= self._threshold
        rows, rises = np.nonzero(above[:, 1:] & ~above[:, :-1])
        spikes, keep_from = [], time[-1]
        for n, (site, rise) in enumerate(zip(rows.tolist(), rises.tolist(), strict=True)):
            if time[rise] <= self._seen_until[site]:
                continue
            followed = n + 1 < len(rows) and rows[n + 1] == site
            limit = int(time.searchsorted(time[rise] + LONGEST))
            stop = min(limit, rises[n + 1] + 1 if followed else len(time))
            spike, end = self._measure(site, rise, stop)
            if not (final or followed or limit < len(time) or end + CALCIUM_TAIL < time[-1]):
                keep_from = min(keep_from, time[rise])
                continue
            self._seen_until[site] = time[rise]
            if not spike.amplitude < SMALLEST:
                spikes.append(spike)
        first = max(0, int(np.searchsorted(time, keep_from - LEAD)) - 1)
        self._time, self._traces = time[first:].copy(), traces[:, first:].copy()
        return spikes

    def _measure(self, site: int, rise: int, stop: int) -> tuple[Spike, float]:
        """The spike that crosses threshold after sample `rise`, and when it is over (or inf)."""
        start = int(self._time.searchsorted(self._time[rise] - LEAD))
        start += int(self._traces[site, start : rise + 1].argmin())
        t, v = self._time[start:stop], self._traces[site, start:stop]
        rise -= start
        top = rise + int(v[rise:].argmax())
        onset = _crossing(t, v, rise, self._threshold)
        if top == len(v) - 1 and stop == len(self._time):
            return Spike(site, onset, *[np.nan] * 6), np.inf
        base, peak = v.item(0), v.item(top)
        half = (base + peak) / 2
        up = _crossing(t, v, top - int((v[top::-1] < half).argmax()), half)
        down, fall = (_fall(t, v, top, level) for level in (half, self._threshold))
        end = math.inf if math.isnan(down + fall) else max(down, fall)
        calcium = np.nan
        if site in self._calcium_row and fall + CALCIUM_TAIL <= self._time[-1]:
            window = [onset - CALCIUM_LEAD, min(fall + CALCIUM_TAIL, t[-1])]
            before, after = np.interp(window, self._time, self._traces[self._calcium_row[site]])
            calcium = after - before
        # Lower down, the steepest rise could be the onset of the electrode's current.
        foot = top - int((v[top::-1] < base + UPSTROKE * (peak - base)).argmax())
        t_up, v_up = t[foot : top + 2], v[foot : top + 2]
        slope = _summit((v_up[1:] - v_up[:-1]) / (t_up[1:] - t_up[:-1]))
        return Spike(site, onset, t[top], peak, peak - base, down - up, slope, calcium), end

    def _track_plateaus(self, time: Floats, v: Floats) -> None:
        polarized = np.where(v < DEPOLARIZED, time, self._last_polarized[:, None])
        since = np.maximum.accumulate(polarized, axis=1)
        ends = (time - since).argmax(axis=1)
        starts = since[np.arange(len(ends)), ends]
        longer = time[ends] - starts > self.plateau_duration
        self.plateau_start[longer] = starts[longer]
        self.plateau_duration[longer] = (time[ends] - starts)[longer]
        self._last_polarized = since[:, -1].copy()


def _crossing(t: Floats, v: Floats, index: int, level: float) -> float:
    """When the line from sample `index` to the next passes the level."""
    start, before = t.item(index), v.item(index)
    return start + (t.item(index + 1) - start) * (level - before) / (v.item(index + 1) - before)


def _fall(t: Floats, v: Floats, top: int, level: float) -> float:
    below = int((v[top:] < level).argmax())
    return _crossing(t, v, top + below - 1, level) if below else np.nan


def _summit(samples: Floats) -> float:
    """The top of the parabola through the largest sample and its neighbours.

    The largest sample alone would jitter with the spike's timing within a step.
    """
    index = int(samples.argmax())
    if not 0 < index < len(samples) - 1:
        return float(samples[index])
    before, top, after = samples[index - 1 : index + 2]
    return float(top - (after - before) ** 2 / (8 * (before - 2 * top + after)))

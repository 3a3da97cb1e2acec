"""Where, after each somatic spike, an axon-attached current has its own."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.analysis.summary import REFERENCE_SPIKES
from kdiffuse.lab.axonal import MOST_AVERAGED, around, sample_lags
from kdiffuse.recordings.paired import Method
from kdiffuse.recordings.screening import SD_PER_MAD, Traces

# These limits, in ms, are assumed.
FARTHEST = 20.0  # from the somatic peak to the first spikes in the axon
LEAD = 0.5  # by which the axon's spike may come first; a stimulus's artefact comes earlier
SEARCHED = 5.0  # from there to a spike whose latency has changed
MARGIN = 0.25  # from a spike's peak to the edge of the window


class Transient(NamedTuple):
    """The inward deflection of a current's average about the first somatic spikes."""

    lag: float  # ms
    is_dominant: bool  # it is no mere undershoot of a pulse


class Sweeps(NamedTuple):
    """A current, and the sweep and the time of each somatic spike."""

    traces: Traces
    sweep: Ints
    time: Floats

    def lags(self, first: float, last: float) -> Floats:
        return sample_lags(first, last, min(trace.interval for trace in self.traces.values()))

    def rows(self, spikes: Ints, lags: Floats) -> Floats:
        """[spike, lag]: the current less its median. It is 0 where nothing was recorded."""
        rows = np.zeros((spikes.size, lags.size))
        for row, sweep, time in zip(rows, self.sweep[spikes], self.time[spikes], strict=True):
            if trace := self.traces.get(sweep):
                current = around(trace, time - trace.start, lags)
                if (known := np.isfinite(current)).any():
                    row[known] = current[known] - np.median(current[known])
        return rows

    def half_interval(self, spikes: int | None = None) -> float:
        return float(np.diff(self.time[:spikes]).min(initial=math.inf)) / 2


def transient(sweeps: Sweeps) -> Transient | None:
    """None if no deflection stands out of the noise."""
    if not (sweeps.traces and sweeps.time.size):
        return None
    lags = sweeps.lags(-FARTHEST, FARTHEST)
    rows = sweeps.rows(np.arange(min(sweeps.time.size, MOST_AVERAGED)), lags)
    if not (rows := rows[rows.any(axis=1)]).size:
        return None
    step = lags[1] - lags[0]
    # If the spikes slow down, the average of many is smeared, and the first few show more.
    for some in rows[:REFERENCE_SPIKES], rows:
        mean = some.mean(axis=0)
        inward = _inward(mean, step)
        noise = SD_PER_MAD * np.median(np.abs(rows[0][rows[0] != 0])) / math.sqrt(len(some))
        is_clear = inward > max(8 * noise, inward.max() / 50)
        # In a fast train the neighbouring spikes are in view too, but none before the first.
        is_clear &= _inward(rows[0], step) > inward / 4 if some is not rows else True
        soon = is_clear & (lags >= -LEAD) & (lags <= sweeps.half_interval(len(some)))
        if (among := soon if soon.any() else is_clear).any():
            deep = np.flatnonzero(among & (inward >= 0.7 * inward[among].max()))
            runs = np.split(deep, np.flatnonzero(np.diff(deep) > 1) + 1)
            dip = min((run[mean[run].argmin()] for run in runs), key=lambda dip: abs(lags[dip]))
            return Transient(float(lags[dip]), bool(inward[dip] > 0.2 * np.ptp(mean)))
    return None


def _inward(current: Floats, step: float) -> Floats:
    """A spike's current comes back within a millisecond or two; the edge of a step does not."""
    span = max(1, round(1.5 / step))
    padded = np.pad(current, span, mode="edge")
    sides = np.stack([padded[: -2 * span], padded[2 * span :], np.zeros(current.size)])
    return sides.min(axis=0) - current


def widened(sweeps: Sweeps, method: Method, is_inside: Bools, least: float) -> Method:
    """With a window that also holds the spikes whose latency has moved out of it.

    Such a spike is an inward current of over `least` that the spikes inside the window lack. What
    they all have, such as an artefact, is no spike.
    """
    if is_inside.all() or not is_inside.any():
        return method
    reach = min(SEARCHED, sweeps.half_interval())
    lags = sweeps.lags(method.delay - reach, method.delay + reach)
    usual = np.median(sweeps.rows(np.flatnonzero(is_inside)[:MOST_AVERAGED], lags), axis=0)
    depth = np.minimum(usual, 0) * (abs(lags - method.delay) > method.window / 2)
    depth = depth - sweeps.rows(np.flatnonzero(~is_inside), lags)
    found = lags[depth.argmax(axis=1)][depth.max(axis=1) > least]
    start = min(method.delay - method.window / 2, found.min(initial=math.inf) - MARGIN)
    end = max(method.delay + method.window / 2, found.max(initial=-math.inf) + MARGIN)
    return replace(method, delay=float(start + end) / 2, window=float(end - start))

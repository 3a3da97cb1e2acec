"""An axon-attached current at the times of somatic spikes, and what noise alone would read."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.recordings.paired import REACH, Method, PairedMeter
from kdiffuse.recordings.recording import PIECE, Trace
from kdiffuse.recordings.screening import SD_PER_MAD

MOST_AVERAGED = 50  # spikes
MOST_BLANKS = 2000  # places without a spike at which one sweep's noise is read
FEWEST_BLANKS = 20
NOISE_MARGIN = 5  # standard deviations above what noise reads on average
NOISY = 0.1  # of the first amplitudes; noise that reads more than this adds some 5% to them
GAUSSIAN_WIDTH = 0.1325  # a Gaussian filter's standard deviation times its −3 dB frequency


class Noise(NamedTuple):
    """The method takes a minimum, so it reads an amplitude even where there is no spike."""

    typical: float
    limit: float  # which noise alone hardly ever passes


def read_axon(trace: Trace, times: Floats, method: Method) -> tuple[Floats, Floats]:
    """Amplitudes and latencies for somatic peaks at these ms from the trace's start."""
    meter = PairedMeter(trace.interval, method, 1)
    samples = np.round(times / trace.interval).astype(int)
    margin = math.ceil(2 * REACH / trace.interval) + 2
    amplitude, latency = np.full((2, times.size), np.nan)
    for piece in np.unique(samples[(samples >= 0) & (samples < trace.size)] // PIECE):
        here = samples // PIECE == piece
        first = max(0, samples[here].min() - margin)
        current = trace.read(first, min(trace.size, samples[here].max() + margin))
        found = meter.axonal(current[None], samples[here] - first)
        amplitude[here], latency[here] = (column[:, 0] for column in found)
    return amplitude, latency


def blank_times(trace: Trace, times: Floats, method: Method) -> Floats:
    """Times at which the method's windows hold no spike."""
    span = method.window + method.baseline[1]
    length = trace.size * trace.interval
    # The step is irrational so that the grid cannot keep time with a regular train.
    grid = np.arange(span, length, max(span / 2, length / MOST_BLANKS) * math.sqrt(1.1))
    fenced = np.concatenate([[-np.inf], times, [np.inf]])
    after = np.searchsorted(fenced, grid)
    return grid[np.minimum(grid - fenced[after - 1], fenced[after] - grid) > span]


def noise_of(blanks: Floats) -> Noise | None:
    """From the amplitudes read at blank times. Medians keep stimulus artefacts out of it."""
    blanks = blanks[np.isfinite(blanks)]
    if blanks.size < FEWEST_BLANKS:
        return None
    typical = float(np.median(blanks))
    spread = SD_PER_MAD * float(np.median(np.abs(blanks - typical)))
    return Noise(typical, typical + NOISE_MARGIN * spread)


def sample_lags(first: float, last: float, interval: float) -> Floats:
    """Whole intervals, from one ms to another."""
    return np.arange(round(first / interval), round(last / interval) + 1, dtype=float) * interval


def around(trace: Trace, time: float, lags: Floats) -> Floats:
    """The trace at these ms from a time; NaN beyond its ends."""
    places = (time + lags) / trace.interval
    first, stop = max(0, math.floor(places[0])), min(trace.size, math.ceil(places[-1]) + 1)
    if stop <= first:
        return np.full(lags.size, np.nan)
    return np.interp(places, np.arange(first, stop), trace.read(first, stop), np.nan, np.nan)


def low_passed(trace: Trace, kilohertz: float) -> Trace:
    """Through a Gaussian filter, which neither rings nor delays."""
    from scipy.ndimage import gaussian_filter1d

    sigma = GAUSSIAN_WIDTH / kilohertz / trace.interval
    pad = math.ceil(4 * sigma) + 1

    def read(first: int, stop: int) -> Floats:
        start = max(0, first - pad)
        wider = trace.read(start, min(trace.size, stop + pad))
        return gaussian_filter1d(wider, sigma, mode="nearest")[first - start : stop - start]

    return replace(trace, read=read)

"""Measures the compound action potential that follows one pulse, simulated or recorded."""

import math
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats

# These limits are assumed.
BASELINE = 1.0  # ms before the pulse
AFTER_PULSE = 0.02  # ms that are skipped with it, as its end is not quite sharp
LONGEST = 500.0  # ms from the pulse, in which a C-fiber's spike goes 25 cm
FAINTEST = 0.01  # share of the largest deflection, below which the wave is over
NOISE_MARGIN = 5  # standard deviations that a deflection must pass
UNFINISHED = 0.1  # share of the largest deflection, if it is left at the window's end

Window = tuple[float, float]  # ms from the onset of a pulse


class Compound(NamedTuple):
    """In the trace's unit and in ms. With no response, the latency is NaN."""

    area: float  # of the rectified trace, from the first deflection to the last
    amplitude: float  # from its lowest point to its highest
    latency: float  # from the pulse's onset to the largest deflection
    is_cut: float  # 1 if the window ended before the wave did


NO_RESPONSE, NOT_SEEN = Compound(0, 0, math.nan, 0), Compound(math.nan, math.nan, math.nan, 0)


def windows(onsets: Floats, widths: Floats, every: Floats, asked: Window | None) -> Floats:
    """[pulse, start or stop] in ms: from its end to the next of `every` onset, which are sorted."""
    first, last = asked or (0, LONGEST)
    start = onsets + np.maximum(widths + AFTER_PULSE, first)
    following = np.append(every, np.inf)[np.searchsorted(every, onsets + widths)]
    return np.column_stack([start, np.minimum(following, onsets + last)])


def measure_compound(
    time: Floats, trace: Floats, onset: float, window: Floats, noise: float = 0
) -> Compound:
    """`noise` is the trace's standard deviation at rest. The samples need not be even."""
    begun, first, stop = np.searchsorted(time, [onset - BASELINE, *(window - 1e-9)])
    before = trace[begun : max(begun + 1, np.searchsorted(time, onset - 1e-9))]
    lag, wave = time[first:stop] - onset, trace[first:stop] - np.median(before)
    if wave.size < 3 or not np.isfinite(wave).all():
        return NOT_SEEN
    # What is left of the artefact only shrinks, so the response begins where the trace grows again.
    size = abs(wave)
    growth = size - np.minimum.accumulate(size)
    least = max(FAINTEST * growth.max(), NOISE_MARGIN * noise)
    lasting = np.minimum(growth[:-1], growth[1:])  # a lone sample is noise
    if not (grown := np.flatnonzero(lasting > least)).size:
        return NO_RESPONSE
    quiet = np.flatnonzero(size <= max(FAINTEST * growth.max(), noise))
    start = max([int(size[: grown[0]].argmin()), *quiet[quiet < grown[0]][-1:]])
    end = min([size.size - 1, *quiet[quiet > grown[-1]][:1]])
    lag, wave, size = (each[start : end + 1] for each in (lag, wave, size))
    area, amplitude = float(np.trapezoid(size, lag)), float(np.ptp(wave))
    is_cut = size[-1] > max(UNFINISHED * size.max(), least)
    return Compound(area, amplitude, _peak_time(lag, size), float(is_cut))


def _peak_time(time: Floats, size: Floats) -> float:
    """By the parabola through the three highest samples."""
    top = int(size.argmax())
    if not 0 < top < size.size - 1:
        return float(time[top])
    near = slice(top - 1, top + 2)
    bend, slope, _ = np.polyfit(time[near] - time[top], size[near], 2)
    return float(time[top] - slope / (2 * bend)) if bend < 0 else float(time[top])

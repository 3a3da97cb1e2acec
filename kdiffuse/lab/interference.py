"""Takes off what a rig adds to a compound potential: drift, mains hum and an artefact's tail."""

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.recordings.compound import NOISE_MARGIN

MAINS, HARMONICS = (0.05, 0.06), (1, 2, 3)  # kHz, and the multiples of it that are fitted
# These limits are assumed.
LEAST_FOR_HUM = 40.0  # ms of trace, without which hum cannot be told from a wave
EXPLAINED = 0.7  # a fit counts if it leaves less than this share of the median deviation
REST = 5.0  # ms before a pulse
LEAST_FITTED, MOST_FITTED = 4, 600  # samples
REWEIGHTINGS = 10
EDGE = 0.3  # ms for which a filter may draw out the end of a pulse
MISFIT = 0.01  # share of a tail's height by which it may differ from an exponential


def drift_and_hum(lag: Floats, values: Floats) -> Floats:
    """The line and the hum that most samples follow, at these ms from a pulse. 0 if there is none.

    A broad wave can pass for either, so a fit must also suit the rest before the pulse.
    """
    known = np.flatnonzero(np.isfinite(values))
    best, rest = np.zeros(lag.size), known[(lag[known] > -REST) & (lag[known] < -1e-9)]
    if rest.size < LEAST_FITTED:
        return best
    known = known[:: 1 + known.size // MOST_FITTED]
    left = np.median(abs(values[known] - np.median(values[known])))
    for mains in (0, *MAINS) if np.ptp(lag) >= LEAST_FOR_HUM else (0,):
        sizes = _least_deviations(terms := _terms(lag[known], mains), values[known])
        now = np.median(abs(values[known] - terms @ sizes))
        at_rest = np.std(values[rest] - _terms(lag[rest], mains) @ sizes)
        if now < EXPLAINED * left and EXPLAINED * at_rest <= np.std(values[rest]):
            best, left = _terms(lag, mains) @ sizes, now
    return best


def _terms(lag: Floats, mains: float) -> Floats:
    phases = 2 * np.pi * mains * np.outer(lag, HARMONICS if mains else ())
    return np.column_stack([np.ones(lag.size), lag, np.sin(phases), np.cos(phases)])


def _least_deviations(terms: Floats, values: Floats) -> Floats:
    """Unlike least squares, it takes little note of the waves."""
    weighted = terms.T
    for _ in range(REWEIGHTINGS):
        sizes = np.linalg.lstsq(weighted @ terms, weighted @ values, rcond=None)[0].astype(float)
        off = abs(values - terms @ sizes)
        weighted = terms.T / np.maximum(off, np.median(off) / 10 + 1e-12)
    return sizes


def artefact_tail(time: Floats, wave: Floats, noise: float) -> Floats:
    """Of a wave that starts at a pulse's end: its exponential decay, carried on under the response.

    That is fitted to the first half of the time for which the trace shrinks. It is 0 if none fits.
    """
    tail, least = np.zeros(wave.size), NOISE_MARGIN * noise
    if wave.size < LEAST_FITTED or not np.isfinite(wave).all():
        return tail
    for first in range(int(np.searchsorted(time, time[0] + EDGE))):
        sign = np.sign(wave[first])
        size = sign * wave[first:]
        is_over = (size - np.minimum.accumulate(size) > least) | (size <= least)
        size = size[: int(np.append(is_over, True).argmax()) // 2]
        if size.size < LEAST_FITTED:
            continue
        lag = time[first:] - time[first]
        rate, height = np.polyfit(lag[: size.size], np.log(size), 1, w=size)
        decay = np.exp(height + min(rate, 0) * lag)
        is_exponential = np.std(size - decay[: size.size]) < 1.5 * noise + MISFIT * size[0]
        if is_exponential and decay[0] - decay[size.size - 1] > least:
            tail[:first], tail[first:] = wave[:first], sign * decay
            break
        if first > 1 and (wave[first] - wave[first - 1]) * (wave[1] - wave[0]) < 0:
            break  # the pulse's edge is over
    return tail

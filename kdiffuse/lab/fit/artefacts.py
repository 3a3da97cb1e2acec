"""Which samples of a K electrode's trace are free of stimulus artefacts and glitches."""

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse.analysis.residuals import scatter

# These limits are assumed.
LONGEST_ARTEFACT = 50.0  # ms
LEAD = 2.0  # ms by which a filter may move an artefact ahead of its pulse
LAST_PART = 0.25  # of the samples between two pulses, where an artefact has nearly gone
EVIDENT, GLITCH = 4, 6  # standard errors of an average after the pulses, and of one sample
NEIGHBOURS = 9  # samples, among which a glitch stands out
LEAST_NOISE = 1e-3  # of the trace's range, as a simulated trace has none


def screen_k_trace(times: Floats, values: Floats, pulses: Floats) -> tuple[Bools, Bools]:
    """The samples to keep, and those that may still lie on the tails of artefacts.

    If the trace departs from its course after the pulses, it is read as an experimenter would read
    it: long after a pulse, or just before the next. The run is read at the same times, so to leave
    out too much costs only precision.
    """
    from scipy.ndimage import median_filter

    noise = max(scatter(values), LEAST_NOISE * float(np.ptp(values)))
    starts = np.unique(pulses)
    starts = np.append(-np.inf, starts - min(LEAD, np.diff(starts).min(initial=np.inf) / 10))
    pulse = np.searchsorted(starts, times, "right") - 1
    lag, counts = times - starts[pulse], np.bincount(pulse)
    later = np.cumsum(counts)[pulse] - 1 - np.arange(times.size)  # samples until the next pulse
    is_near = lag < LONGEST_ARTEFACT
    kept = ~is_near | (later < LAST_PART * counts[pulse])
    departure = values - np.interp(times, times[kept], values[kept])
    if not (kept.all() or _is_evident(departure[~kept] / noise, lag[~kept], pulse[~kept])):
        kept, is_near = np.ones_like(kept), np.zeros_like(kept)
    usual = median_filter(values[kept], NEIGHBOURS, mode="nearest")
    kept[kept] = abs(values[kept] - usual) <= GLITCH * noise
    return kept, is_near


def _is_evident(departure: Floats, lag: Floats, pulse: np.ndarray) -> bool:
    """Whether the departures, in units of the noise, have a mean at any lag after the pulses."""
    spans = np.floor(3 * np.log2(1 + lag))  # each is a quarter longer than the last
    for span in np.unique(spans):
        here = spans == span
        error = np.sqrt(1 / here.sum() + 1 / np.unique(pulse[here]).size)
        if abs(departure[here].mean()) > EVIDENT * error:
            return True
    return False

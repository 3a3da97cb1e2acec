"""What stimulation leaves behind at each location, for setting runs beside one another."""

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.analysis.access import Result, location_segments, stimulation_end, values
from kdiffuse.analysis.propagation import find_waves, waves_at
from kdiffuse.results.picking import has_populations

LAST_STRETCH = 100.0  # ms
BRIEF_PULSE = 5.0  # ms
CONTRARY = 1.0  # mV
SETTLING = 100.0  # ms after the last spike, by which its own afterpotential has gone


def aftereffects(result: Result, *, starts_by_script: bool = False) -> dict[str, Floats]:
    """Depolarization, the last evoked spike's peak, and the hyperpolarization that follows."""
    time, v = values(result, "time"), values(result, "v")
    spike_time, peak = values(result, "spike_time"), values(result, "spike_peak")
    baseline = peak - values(result, "spike_amplitude")
    rest = v[0]
    if starts_by_script:  # its first potential is only the script's choice
        rest = values(result, "segment_rest")[location_segments(result)]
    waves, end = None if has_populations(result) else find_waves(result), _moment(result)
    stretch = slice(max(0, _sample(result, end - LAST_STRETCH) - 1), _sample(result, end) + 1)
    # Under a step that hyperpolarizes, a last straggling spike does not stand for the stretch.
    onset, width = values(result, "stimulus_time"), values(result, "stimulus_width")
    covers = (onset <= end - LAST_STRETCH) & (onset + width >= end)
    is_held_down = values(result, "stimulus_amplitude")[covers].sum() < 0
    found = np.full((3, v.shape[1]), np.nan)
    for index in range(v.shape[1]):
        count = int(np.isfinite(spike_time[index]).sum())
        evoked = np.arange(count)  # among many cells, what started a spike is not known
        if waves:
            wave = waves_at(result, waves, values(result, "location_site")[index])
            evoked = np.flatnonzero(np.append(waves.evoked, False)[wave])
        times = spike_time[index, :count]
        late = baseline[index, :count][abs(times - end + LAST_STRETCH / 2) < LAST_STRETCH / 2]
        late = late[np.isfinite(late) & ~is_held_down]
        found[0, index] = np.median(late if late.size else v[stretch, index]) - rest[index]
        if evoked.size:
            found[1, index] = peak[index, evoked[-1]]
        if count and (after := v[time > times[-1] + SETTLING, index]).size:
            found[2, index] = after.min() - rest[index]
    names = ("depolarization", "last_spike_peak", "afterhyperpolarization")
    return dict(zip(names, found, strict=True))


def matching_leak_shift(dynamic: Result, control: Result) -> Floats:
    """The shift at each location that passes the same current as the ion changes do there.

    Each ion's change of reversal acts through its resting conductance, and the pump's extra
    current opposes it. Applied all along the fiber, these shifts give the same depolarization
    while that is too small to open channels. It is NaN where there is no leak to shift, and
    throughout if the potential moved the other way, as it does when the ions also open a channel.
    """
    # The last spike of a train moves the ions faster than samples follow, so it is left out.
    end, onset = _moment(dynamic), values(dynamic, "stimulus_time")
    moment = onset[onset > end - BRIEF_PULSE].min(initial=end)
    sample = int(np.searchsorted(values(dynamic, "time"), moment + 1e-9)) - 1
    reversal, pump = (
        values(dynamic, name)[sample] - values(control, name)[sample]
        for name in ("reversal_potential", "pump_current")
    )
    current = (values(dynamic, "resting_conductance") * reversal).sum(axis=1) - pump
    leak = values(dynamic, "leak_conductance")
    moved = dynamic.get("depolarization", 0) - control.get("depolarization", 0)
    if (moved * np.sign(current) < -CONTRARY).all():
        return np.nan * current
    return current / np.where(leak > 0, leak, np.nan)


def _moment(result: Result) -> float:
    """The end of the stimulation, or of the run if that comes first or there is none."""
    last = float(values(result, "time")[-1])
    return min(stimulation_end(result) or last, last)


def _sample(result: Result, moment: float) -> int:
    time = values(result, "time")
    return min(int(np.searchsorted(time, moment)), time.size - 1)

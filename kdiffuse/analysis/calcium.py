"""Bouton Ca, the Fluo-5F signal and release, from each spike's Ca entry.

One well-mixed bouton, with its buffers at equilibrium.
"""

import math

import numpy as np
import pandas as pd

from kdiffuse._util.arrays import Floats
from kdiffuse.analysis.access import Result, spike_feature
from kdiffuse.analysis.spikes import NO_SPIKES
from kdiffuse.analysis.summary import relative_to_first
from kdiffuse.results.picking import one_run

RESTING_CA = 0.07  # µM; assumed
BINDING_RATIO = 202.0  # basket cell dendrites, as are the next two; Aponte et al. 2008
RISE_PER_SPIKE = 0.039  # µM, with no dye
EXTRUSION = 1.1  # /ms
DYE = 100.0  # µM of Fluo-5F; Liebergall & Goldberg 2026
DYE_KD = 2.3  # µM
RELEASE_POWER = 1.6  # of Ca entry; assumed, shallow as in Bucurenciu et al. 2010
DEPRESSION, RECOVERY = 0.37, 2000.0  # share used by a spike, and ms; Kraushaar & Jonas 2000
SUBSTEPS = 4


def bouton_calcium(result: Result, location: str | None = None) -> pd.DataFrame:
    """Estimate a bouton's Ca signal and transmitter release, spike by spike.

    Args:
        result: One run.
        location: A location named in `record.calcium`. The default is the probe.

    Returns:
        A table with a row for each spike. `entry` is the Ca entry, relative to the first five
        spikes, and `calcium_uM` is the free Ca. `fluo5f` is the rise in the share of the dye that
        is bound. `release` is relative to a first spike, and `release_constant_spike` is what
        vesicle depletion alone would leave.

    Examples:
        >>> release = analysis.bouton_calcium(result, "bouton3")["release"]
        >>> bool(release.iloc[-1] < release.iloc[0])
        True
    """
    result = one_run(result)
    time = spike_feature(result, "spike_time", location)
    entry = spike_feature(result, "spike_calcium", location)
    reason = NO_SPIKES if not time.size else ""
    if np.isnan(entry).any():
        reason = "a spike was cut off, or this location is not in record.calcium"
    time, entry = time[np.isfinite(entry)], relative_to_first(entry[np.isfinite(entry)])
    gaps = np.diff(time, prepend=time[:1])
    free = _free_calcium(gaps, entry)
    table = pd.DataFrame(
        {
            "time_ms": time,
            "entry": entry,
            "calcium_uM": free,
            "fluo5f": free / (free + DYE_KD) - RESTING_CA / (RESTING_CA + DYE_KD),
            "release": _release(gaps, entry**RELEASE_POWER),
            "release_constant_spike": _release(gaps, np.ones_like(entry)),
        }
    )
    table.attrs["reason"] = reason
    return table


def _free_calcium(gaps: Floats, entry: Floats) -> Floats:
    capacity = 1 + BINDING_RATIO
    free, peaks = RESTING_CA, []
    for gap, amount in zip(gaps.tolist(), entry.tolist(), strict=True):
        for _ in range(SUBSTEPS):
            buffering = capacity + DYE * DYE_KD / (free + DYE_KD) ** 2
            left = math.exp(-gap / SUBSTEPS * EXTRUSION / buffering)
            free = RESTING_CA + (free - RESTING_CA) * left
        total = capacity * (free + RISE_PER_SPIKE * amount) + DYE * free / (free + DYE_KD)
        middle = capacity * DYE_KD + DYE - total
        free = (math.sqrt(middle**2 + 4 * capacity * total * DYE_KD) - middle) / (2 * capacity)
        peaks.append(free)
    return np.array(peaks)


def _release(gaps: Floats, drive: Floats) -> Floats:
    ready, released = 1.0, []
    for gap, strength in zip(gaps.tolist(), drive.tolist(), strict=True):
        ready = 1 - (1 - ready) * math.exp(-gap / RECOVERY)
        used = ready * min(1, DEPRESSION * strength)
        released.append(used / DEPRESSION)
        ready -= used
    return np.array(released)

"""Measurements on a result. They need no NEURON, so they work on any stored file.

A `location` left out is the probe: the last bouton of the mossy fiber, or `distal_axon`.
"""

from typing import TYPE_CHECKING

from kdiffuse._util.lazy import lazy_names, typed_imports

if TYPE_CHECKING:
    from kdiffuse.analysis.calcium import bouton_calcium
    from kdiffuse.analysis.decay import fit_decay, predict_decay
    from kdiffuse.analysis.populations import synchrony
    from kdiffuse.analysis.spikes import amplitude_decline, follow_spikes, spike_table
    from kdiffuse.analysis.summary import summarize
    from kdiffuse.analysis.traces import (
        afterpotential,
        afterpotential_time_constant,
        axon_attached_current,
        current_components,
        length_constant,
        rate_of_rise,
        time_constant,
    )

__all__ = [
    "afterpotential",
    "afterpotential_time_constant",
    "amplitude_decline",
    "axon_attached_current",
    "bouton_calcium",
    "current_components",
    "fit_decay",
    "follow_spikes",
    "length_constant",
    "predict_decay",
    "rate_of_rise",
    "spike_table",
    "summarize",
    "synchrony",
    "time_constant",
]

__getattr__ = lazy_names(__name__, typed_imports(__name__, __file__))

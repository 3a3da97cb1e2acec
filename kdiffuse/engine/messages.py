"""What a running simulation reports. Keys are the names of result variables."""

from dataclasses import dataclass

import numpy as np

from kdiffuse.arrays import Floats

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Started:
    neuron_version: str
    values: Arrays  # those with no time axis, and those that stay as they are (given without it)


@dataclass(frozen=True)
class Chunk:
    until: float  # ms
    samples: Arrays  # the next stretch of the variables that change, time first
    spikes: Floats  # one row each, with the columns of Spike
    so_far: Arrays  # extremes and totals of the run up to now

"""The connections by which cells' spikes reach synapses, and a network's drive, as plain arrays."""

from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats, Ints

# The rows of a state that hold the spikes still on their way: each one's source, and its age in ms.
# Its event has yet to reach every connection whose delay is at least that age.
SPIKE_SOURCES, SPIKE_AGES = "#spike_sources", "#spike_ages"


class Connections(NamedTuple):
    """A source fires when its potential has risen above its threshold. By default there are none.

    That potential is a weighted mean of pieces: one segment, or all those around a section's end.
    """

    threshold: Floats = np.zeros(0)  # mV, for each source
    first_piece: Ints = np.zeros(1, int)  # of each source, and the end of the last
    segments: Ints = np.zeros(0, int)  # of each piece
    shares: Floats = np.zeros(0)
    source: Ints = np.zeros(0, int)  # of each connection
    synapse: Ints = np.zeros(0, int)
    weight: Floats = np.zeros(0)  # µS
    delay: Floats = np.zeros(0)  # ms

    @property
    def homes(self) -> Ints:
        """A segment of each source."""
        return self.segments[self.first_piece[:-1]]

    def potentials(self, v: Floats) -> Floats:
        """Of each source, from those of the segments."""
        return np.add.reduceat(self.shares * v[self.segments], self.first_piece[:-1])


class ScriptPulses(NamedTuple):
    """A network's own IClamps. One at a section's end is shared by the segments around it."""

    segments: Ints = np.zeros(0, int)
    start: Floats = np.zeros(0)  # ms
    stop: Floats = np.zeros(0)
    amplitude: Floats = np.zeros(0)  # nA

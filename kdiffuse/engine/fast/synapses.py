"""NEURON's ExpSyn and Exp2Syn in a step: their events, and the spikes that cause them.

Some events are known before the run. The others follow spikes, each of which is a flight while it
has connections left to reach. wiring.py lays all of this out.
"""

from typing import NamedTuple

import numpy as np

from kdiffuse._util.compiled import F1, F2, I1, U1, inlined, inner

RISING, DECAYING = range(2)
NEGLIGIBLE = 1e-30  # µS. Numbers that have decayed to the smallest of all are slow to work with.
# As in NEURON, an event midway between two steps comes at the first if its time is known, and at
# the second if it follows a spike. These ms see to that.
EARLY, LATE = 5e-7, 1e-7
TIME, SOURCE = range(2)  # of a spike
NEXT, STOP = 1, 2  # of a flight, after its time: its connections that are left
NEXT_EVENT, FLYING, SENT = range(3)
NO_SPIKES = np.zeros((0, 2))


class Sources(NamedTuple):
    """As in `Connections`, but only those in these segments."""

    numbers: I1  # among all
    threshold: F1
    first_piece: U1
    segments: U1
    shares: F1
    is_above: I1


class Incoming(NamedTuple):
    """The connections that end in these segments, by their source and then by their delay."""

    first: I1  # of each of all the sources, and the end of the last
    delay: F1  # ms
    targets: I1
    jumps: F2


class Pulses(NamedTuple):
    """A network's IClamps in these segments. No ion carries their current."""

    segments: U1
    start: F1  # ms
    stop: F1
    current: F1  # mA/cm², outward


class Synapses(NamedTuple):
    """A conductance is its decaying part less its rising part, and an event adds to both."""

    segments: U1  # of each piece, of which a synapse has one for each segment that it covers
    owners: I1  # each piece's synapse
    parts: F2  # µS, [synapse, part]
    shares: F2  # S/cm² for each µS, [piece, ion or none]
    offsets: F2  # mV by which each share's reversal lies above its ion's, or above 0
    times: F1  # ms of every known event, in order
    targets: I1
    jumps: F2  # µS, [event, part]
    sources: Sources
    incoming: Incoming
    pulses: Pulses
    counts: I1


class Spikes(NamedTuple):
    earlier: F2 = NO_SPIKES  # of all the sources, [spike, TIME or SOURCE]
    sent: F2 = NO_SPIKES  # room for those of these sources; none if they are to send none
    flights: F2 = NO_SPIKES  # room for both


@inlined
def _potential(sources: Sources, k: int, v: F1) -> float:
    potential = 0.0
    for piece in range(sources.first_piece[k], sources.first_piece[k + 1]):
        potential += sources.shares[piece] * v[sources.segments[piece]]
    return potential


@inner
def _launch(synapses: Synapses, flights: F2, time: float, source: int, since: float) -> None:
    """Towards the connections that the spike reaches after `since`."""
    incoming, counts = synapses.incoming, synapses.counts
    first, stop = incoming.first[source], incoming.first[source + 1]
    while first < stop and time + incoming.delay[first] <= since:
        first += 1
    if first < stop:
        flight = flights[counts[FLYING]]
        flight[TIME], flight[NEXT], flight[STOP] = time, first, stop
        counts[FLYING] += 1


@inner
def take_on_spikes(synapses: Synapses, spikes: Spikes, v: F1, now: float) -> None:
    sources, earlier = synapses.sources, spikes.earlier
    synapses.counts[FLYING] = synapses.counts[SENT] = 0
    for k in range(sources.numbers.size):
        sources.is_above[k] = _potential(sources, k, v) > sources.threshold[k]
    for k in range(len(earlier)):
        source = int(earlier[k, SOURCE])
        _launch(synapses, spikes.flights, earlier[k, TIME], source, now - 2 * EARLY)


@inner
def send_spikes(synapses: Synapses, spikes: Spikes, v: F1, now: float) -> None:
    sources, counts = synapses.sources, synapses.counts
    for k in range(sources.numbers.size):
        is_above = _potential(sources, k, v) > sources.threshold[k]
        if is_above and not sources.is_above[k]:
            spike = spikes.sent[counts[SENT]]
            spike[TIME], spike[SOURCE] = now, sources.numbers[k]
            counts[SENT] += 1
            _launch(synapses, spikes.flights, now, sources.numbers[k], -np.inf)
        sources.is_above[k] = is_above


@inlined
def deliver(synapses: Synapses, flights: F2, until: float) -> None:
    counts, parts, incoming = synapses.counts, synapses.parts, synapses.incoming
    event, left = counts[NEXT_EVENT], 0
    while event < synapses.times.size and synapses.times[event] <= until:
        for part in range(2):
            parts[synapses.targets[event], part] += synapses.jumps[event, part]
        event += 1
    for k in range(counts[FLYING]):
        time, link, stop = flights[k, TIME], np.int64(flights[k, NEXT]), flights[k, STOP]
        while link < stop and time + incoming.delay[link] <= until:
            for part in range(2):
                parts[incoming.targets[link], part] += incoming.jumps[link, part]
            link += 1
        flights[left, TIME], flights[left, NEXT], flights[left, STOP] = time, link, stop
        left += link < stop
    counts[NEXT_EVENT], counts[FLYING] = event, left


@inlined
def conductance(synapses: Synapses, k: int, keep: F2) -> float:
    """µS in this step. Each part then decays to the share `keep` of itself."""
    parts = synapses.parts
    g = parts[k, DECAYING] - parts[k, RISING]
    for part in range(2):
        parts[k, part] *= keep[k, part] * (abs(parts[k, part]) > NEGLIGIBLE)
    return g

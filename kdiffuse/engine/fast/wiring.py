"""All of a model's synapses and connections, laid out for the kernel, and their state."""

from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.compiled import indices
from kdiffuse.engine.fast.membrane import TranslatedMembrane
from kdiffuse.engine.fast.synapses import (
    DECAYING,
    EARLY,
    LATE,
    NO_SPIKES,
    RISING,
    SOURCE,
    TIME,
    Incoming,
    Pulses,
    Sources,
    Synapses,
)
from kdiffuse.model.connections import SPIKE_AGES, SPIKE_SOURCES
from kdiffuse.model.description import Synapse
from kdiffuse.physics.constants import ION_COUNT


class Wiring:
    """In a network, a segment's synapses that are alike add up, so they are merged into one."""

    def __init__(self, membrane: TranslatedMembrane, area: Floats, reversals: Floats) -> None:
        """`area` is each segment's µS for 1 S/cm², and `reversals` [ion, segment] are at rest."""
        given, links = membrane.synapses, membrane.connections
        self._links, self._is_fresh = links, membrane.is_fresh
        self._pulses, self._area = membrane.pulses, area
        kinds: dict[Any, int] = {}
        mergeable = membrane.scripted_synapses * bool(links.source.size)
        like = [
            kinds.setdefault((s.segment, s.name, s.rise, s.decay, s.reversal), number)
            for number, s in enumerate(given[:mergeable])
        ] + list(range(mergeable, len(given)))
        leaders = sorted(set(like), key=lambda number: (given[number].segment, number))
        merged, place = [given[number] for number in leaders], np.zeros(len(given), int)
        place[leaders] = np.arange(len(leaders))
        self._place, self._leads = place[like], np.equal(like, np.arange(len(given)))
        self._states = _state_places(given, membrane.scripted_synapses)
        self._homes = np.array([synapse.segment for synapse in merged], dtype=int)
        self._parts = np.zeros((len(merged), 2))
        self._time_constants, self._gains = _kinetics(merged)

        self._owners = np.repeat(np.arange(len(merged)), [len(s.spread) for s in merged] or 0)
        self._segments = segments = np.array([at for s in merged for at in s.spread], dtype=int)
        density = np.array([part for s in merged for part in s.spread.values()]) / area[segments]
        reversal = np.array([synapse.reversal for synapse in merged], float)[self._owners]
        by_ions = np.reshape([synapse.shares for synapse in merged], (-1, ION_COUNT))[self._owners]
        shift = reversal - (by_ions * reversals.T[segments]).sum(axis=1)
        self._shares = np.column_stack([by_ions, 1 - by_ions.sum(axis=1)]) * density[:, None]
        self._offsets = np.column_stack([*[shift] * ION_COUNT, reversal])

        self._times = np.concatenate([[], *(synapse.times for synapse in given)]) - EARLY
        self._weights = np.concatenate([[], *(synapse.weights for synapse in given)])
        self._targets = np.repeat(self._place, [synapse.times.size for synapse in given] or 0)
        self._longest = links.delay.max(initial=0) + 4 * EARLY
        self._reached = self._place[links.synapse]
        self.spikes, self._now = NO_SPIKES, 0.0  # those still on their way, at that time

    @property
    def is_connected(self) -> bool:
        return bool(self._reached.size)

    def within(self, segments: slice) -> tuple[Synapses, Floats]:
        """The synapses of some whole cells, and the time constant of each one's parts in ms."""
        low, high = np.searchsorted(self._homes, [segments.start, segments.stop])
        pieces = slice(*np.searchsorted(self._owners, [low, high]))
        events = np.flatnonzero((self._targets >= low) & (self._targets < high))
        events = events[np.argsort(self._times[events], kind="stable")]
        return Synapses(
            segments=indices(self._segments[pieces] - segments.start),
            owners=self._owners[pieces] - low,
            parts=self._parts[low:high],
            shares=self._shares[pieces],
            offsets=self._offsets[pieces],
            times=self._times[events],
            targets=self._targets[events] - low,
            jumps=self._weights[events, None] * self._gains[self._targets[events]],
            sources=self._sources_within(segments),
            incoming=self._incoming(low, high),
            pulses=self._pulses_within(segments),
            counts=np.zeros(3, np.int64),
        ), self._time_constants[low:high]

    def _sources_within(self, segments: slice) -> Sources:
        links = self._links
        own = (links.homes >= segments.start) & (links.homes < segments.stop)
        sizes = np.diff(links.first_piece)
        return Sources(
            numbers=np.flatnonzero(own),
            threshold=links.threshold[own],
            first_piece=indices(np.append(0, sizes[own].cumsum())),
            segments=indices(links.segments[own.repeat(sizes)] - segments.start),
            shares=links.shares[own.repeat(sizes)],
            is_above=np.zeros(own.sum(), np.int64),
        )

    def _pulses_within(self, segments: slice) -> Pulses:
        at, start, stop, amplitude = self._pulses
        own = (at >= segments.start) & (at < segments.stop)
        current = -amplitude[own] / self._area[at[own]]
        return Pulses(indices(at[own] - segments.start), start[own], stop[own], current)

    def _incoming(self, low: int, high: int) -> Incoming:
        links, reached = self._links, self._reached
        own = np.flatnonzero((reached >= low) & (reached < high))
        own = own[np.lexsort((links.delay[own], links.source[own]))]
        return Incoming(
            first=np.searchsorted(links.source[own], np.arange(links.threshold.size + 1)),
            delay=links.delay[own] + LATE,
            targets=reached[own] - low,
            jumps=links.weight[own, None] * self._gains[reached[own]],
        )

    def go_on_from(self, time: float, v: Floats) -> None:
        """As in NEURON, a source that starts above its threshold fires at once."""
        self.spikes = self.spikes + np.array([time - self._now, 0])
        if self._is_fresh and self.is_connected and not time:
            above = np.flatnonzero(self._links.potentials(v) > self._links.threshold)
            self.spikes = np.column_stack([np.zeros(above.size), above])
        self._now = time

    def add_spikes(self, sent: list[Floats], now: float) -> None:
        """Before time 0 the cells are left to themselves, and spikes wait where they are."""
        if now > 0 and self.is_connected:
            spikes, self._now = np.concatenate([self.spikes, *sent]), now
            self.spikes = spikes[spikes[:, TIME] >= now - self._longest]

    def read(self) -> dict[str, Floats]:
        """The first of some merged synapses has the conductance of all."""
        state = {
            name: self._parts[self._place[numbers], part] * self._leads[numbers]
            for name, (numbers, part) in self._states.items()
        }
        if self.spikes.size:
            state[SPIKE_AGES] = self._now - self.spikes[:, TIME]
            state[SPIKE_SOURCES] = self.spikes[:, SOURCE].copy()
        return state

    def write(self, state: dict[str, Floats]) -> None:
        for name, (numbers, part) in self._states.items():
            if name in state and state[name].size == numbers.size:
                self._parts[self._place[numbers], part] = 0
                np.add.at(self._parts[:, part], self._place[numbers], state[name])
        ages, sources = (state.get(name, np.zeros(0)) for name in (SPIKE_AGES, SPIKE_SOURCES))
        spikes = np.column_stack([self._now - ages, sources])
        self.spikes = spikes[sources < self._links.threshold.size]


def _kinetics(synapses: list[Synapse]) -> tuple[Floats, Floats]:
    """Each part's time constant, and what it gains from an event of unit weight."""
    rise, decay = np.reshape([(s.rise, s.decay) for s in synapses], (-1, 2)).T
    # Exp2Syn keeps its time constants apart, and makes the peak as high as the weight.
    rise = rise.clip(1e-9 * decay, 0.9999 * decay)
    peak = rise * decay / (decay - rise) * np.log(decay / rise)
    factor = 1 / (np.exp(-peak / decay) - np.exp(-peak / rise))
    at_once = np.array([synapse.name == "ExpSyn" for synapse in synapses], dtype=bool)
    return np.column_stack([rise, decay]), np.where(at_once[:, None], [0, 1], factor[:, None])


def _state_places(given: list[Synapse], scripted: int) -> dict[str, tuple[Ints, int]]:
    """The synapses and the part in each row of the state, by its name on NEURON's engine.

    The first `scripted` synapses are a script's, and the others the scenario's.
    """
    found: dict[tuple[str, str], list[int]] = {}
    for number, synapse in enumerate(given):
        key = ("", synapse.name) if number < scripted else (f"{number - scripted}.", "Exp2Syn")
        found.setdefault(key, []).append(number)
    states = {"ExpSyn": {"g": DECAYING}, "Exp2Syn": {"A": RISING, "B": DECAYING}}
    return {
        f"#{group}{state}_{name}": (np.array(numbers), part)
        for (group, name), numbers in found.items()
        for state, part in states[name].items()
    }

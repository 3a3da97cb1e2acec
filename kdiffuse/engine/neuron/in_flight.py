"""The spikes of a network that are on their way, which a run that goes on from it must deliver."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from neuron import h

from kdiffuse.engine.fast.translate import remembered
from kdiffuse.engine.neuron import synapses
from kdiffuse.engine.neuron.cell import Cable, State
from kdiffuse.engine.neuron.connections import NETCON_EVENTS, cell_driven
from kdiffuse.engine.neuron.loading import mechanism, tree_of
from kdiffuse.engine.process.job import in_fork
from kdiffuse.model.connections import SPIKE_AGES, SPIKE_SOURCES

SLACK = 1e-10  # ms that NEURON adds to the time of a spike
LONG_AGO, JUST_BEFORE = 1e6, 1e-6  # ms: more than any delay, and less than any step
CLOCK = "#clock"  # the row of a state with NEURON's own time, as rounding has left it


def unseen_state(cable: Cable, points: list[Any]) -> list[str]:
    """Words for all that remembers the cells' spikes other than in a STATE."""
    links = cell_driven(cable)
    targets = {synapses.name_of(link.syn()): link.wcnt() for link in links}
    kinds = {name for name, weights in targets.items() if weights > 1}
    kinds |= {name for name in targets if synapses.role_by_name(name) == "spike source"}
    kinds |= {name for name in targets if "net_send" in mechanism(name).source}
    kinds |= {name for name in set(map(synapses.name_of, points)) if remembered(tree_of(name))[1]}
    return [f"the point process {name}" for name in sorted(kinds)]


class InFlight:
    """The sources are numbered as in `read_connections`, so either engine can go on."""

    def __init__(self, cable: Cable, points: list[Any]) -> None:
        own, by_source = set(points), defaultdict(list)
        for link in (link for link in cell_driven(cable) if link.syn() in own):
            by_source[link.preseg().node_index(), link.threshold].append(link)
        self._cable, self._links = cable, list(by_source.values())

    def read(self) -> State:
        sources, ages = np.reshape(in_fork(self._queued), (-1, 2)).T
        spikes = {SPIKE_SOURCES: sources, SPIKE_AGES: ages} if sources.size else {}
        return spikes | {CLOCK: np.array([h.t])}

    def _queued(self) -> list[tuple[int, float]]:
        """NEURON sees that a threshold has been crossed only as it begins the next step."""
        source_of = {link: n for n, links in enumerate(self._links) for link in links}
        now, times, links, found = h.t, h.Vector(), h.List(), set[tuple[int, float]]()
        for _ in range(2):
            h.CVode().event_queue_info(NETCON_EVENTS, times, links)
            for time, link in zip(times, links, strict=True):
                if link in source_of:  # a spike is at the end of a step
                    found.add((source_of[link], round((now - time + link.delay) / h.dt) * h.dt))
            synapses.deliver_until(now + synapses.INSTANT)
        return sorted(found)

    def go_on_from(self, state: State, now: float) -> None:
        """Let all pass that came before, and queue the rest. This disturbs the cells' state."""
        # The fast engine leaves an event at the very end of its run to the next.
        now, passed = (state[CLOCK][0],) * 2 if CLOCK in state else (now, now - JUST_BEFORE)
        # NEURON is to take a source that is above its threshold as having fired.
        self._activate(0)
        self._cable.set("v", state["v"])
        for time in h.t - LONG_AGO, h.t - synapses.INSTANT:
            synapses.deliver_until(time)
        self._cable.set("v", state["v"])
        self._activate(1)
        synapses.deliver_until(passed + 4 * math.ulp(passed))
        h.t = now
        rows = (state.get(name, np.zeros(0)).tolist() for name in (SPIKE_SOURCES, SPIKE_AGES))
        for source, age in zip(*rows, strict=True):
            for link in self._links[int(source)]:
                if link.delay + SLACK >= age:
                    link.event(now + link.delay - age + SLACK)

    def _activate(self, is_active: int) -> None:
        for links in self._links:
            for link in links:
                link.active(is_active)

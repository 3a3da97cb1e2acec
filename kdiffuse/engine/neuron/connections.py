"""Reads out the NetCons that watch a membrane's potential, and a network's IClamps."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
from neuron import h

from kdiffuse.engine.neuron.cell import Cable
from kdiffuse.model.connections import Connections, ScriptPulses

NETCON_EVENTS = 2  # NEURON's number for that kind, in its queue


def cell_driven(cable: Cable) -> list[Any]:
    """The NetCons by which these cells' potentials send events."""
    own, links = set(cable.sections), ((link, link.preseg()) for link in h.List("NetCon"))
    return [
        link
        for link, source in links
        if source is not None and source.sec in own and link.syn() and link.active()
    ]


def mute_spikes(cable: Cable) -> None:
    """For a fork. The cells send no events, but any that the script has queued for them come."""
    h.CVode().event_queue_info(NETCON_EVENTS, h.Vector(), waiting := h.List())
    queued = set(waiting)
    for link in cell_driven(cable):
        link.threshold = np.inf
        link.active(link in queued)


def read_connections(cable: Cable, points: list[Any]) -> Connections:
    """Those that end on one of the points, which are the synapses. NEURON must be initialized."""
    synapse_of, rows = {point: n for n, point in enumerate(points)}, []
    sources: dict[tuple[int, float], int] = {}
    for link in cell_driven(cable):
        if (synapse := synapse_of.get(link.syn())) is not None:
            source = sources.setdefault((link.preseg().node_index(), link.threshold), len(sources))
            rows.append((source, synapse, link.weight[0], link.delay))
    if not rows:
        return Connections()
    around = _segments_at_nodes(cable)
    pieces = [around[node] for node, _ in sources]
    source, synapse, weight, delay = np.array(rows).T
    return Connections(
        threshold=np.array([threshold for _, threshold in sources]),
        first_piece=np.cumsum([0, *map(len, pieces)]),
        segments=np.array([segment for own in pieces for segment in own]),
        shares=np.array([share for own in pieces for share in own.values()]),
        source=source.astype(int),
        synapse=synapse.astype(int),
        weight=weight.copy(),
        delay=delay.copy(),
    )


def read_pulses(cable: Cable, origin: float) -> ScriptPulses:
    """`origin` is NEURON's time at the run's start."""
    own = set(cable.sections)
    passing = (each for each in h.List("IClamp") if each.has_loc() and each.amp and each.dur)
    if not (clamps := [each for each in passing if each.get_segment().sec in own]):
        return ScriptPulses()
    around = _segments_at_nodes(cable)
    rows = [
        (segment, clamp.delay - origin, clamp.delay + clamp.dur - origin, share * clamp.amp)
        for clamp in clamps
        for segment, share in around[clamp.get_segment().node_index()].items()
    ]
    segments, *others = np.array(rows).T
    return ScriptPulses(segments.astype(int), *others)


def _segments_at_nodes(cable: Cable) -> dict[int, dict[int, float]]:
    """For each of NEURON's nodes, its segment or, at a section's end, shares of those around."""
    index = {segment.node_index(): number for number, segment in enumerate(cable.segments)}
    around = defaultdict(dict, {node: {number: 1.0} for node, number in index.items()})
    for section in cable.sections:
        for before, after in pairwise(
            list(section.allseg())[:: -1 if section.orientation() else 1]
        ):
            for end, other in (before, after), (after, before):
                if end.node_index() not in index:
                    around[end.node_index()][index[other.node_index()]] = 1 / after.ri()
    return {
        node: {n: g / sum(own.values()) for n, g in own.items()} for node, own in around.items()
    }

"""A cell's point processes: what each is, the events that reach it, and the ions that it passes."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.neuron.loading import (
    GLOBALS,
    PARAMETERS,
    STATES,
    mechanism,
    mechanism_names,
    overheard,
    parameters_it_keeps,
    variables_of,
)
from kdiffuse.engine.neuron.pointers import Pointers
from kdiffuse.model.introspection import SILENCED, Role

CARRIER = "kd_carrier"
TIMED_EVENT = "a timed event (cvode.event)"
INSTANT = 1e-4  # ms of a step that only delivers events. Implicit solvers fail on a shorter one.
_SHUT = {"IClamp": ("amp", "dur"), "SEClamp": ("dur1", "dur2", "dur3"), "OClamp": ("on", "off")}
_RESISTANCES = {"SEClamp": "rs", "OClamp": "rs", "VClamp": "rstim"}
_ONLY_WATCHING = ("APCount", "PointProcessMark")
UNPLUGGED = 1e30  # MΩ
NO_POTENTIAL = -2  # the place that NEURON gives a NetCon's source, if that is another variable
REVERSAL = re.compile(r"e|e_?rev|v_?rev|e_?syn|rev", re.I)


def name_of(point: Any) -> str:
    return str(point.hname()).partition("[")[0]


def points_in(sections: Iterable[Any]) -> list[Any]:
    """Without kdiffuse's own."""
    found = (p for section in sections for at in section.allseg() for p in at.point_processes())
    return [point for point in dict.fromkeys(found) if not name_of(point).startswith("kd_")]


def role_of(point: Any) -> Role:
    return role_by_name(name_of(point))


@cache
def role_by_name(name: str) -> Role:
    found, kinds = mechanism(name), h.MechanismType(1)
    declared = found.declared
    kinds.select(name)
    if declared.is_electrode or SILENCED in found.source:
        return "electrode"
    if kinds.is_artificial(kinds.selected()):
        return "spike source"
    if not (declared.nonspecific or any(f"i{ion}" in declared.writes for ion in declared.ions)):
        return "no current"
    return "synapse" if kinds.is_netcon_target(kinds.selected()) else "current"


def passing_current(sections: Iterable[Any]) -> list[Any]:
    return [point for point in points_in(sections) if role_of(point) in ("synapse", "current")]


def reversal_of(point: Any) -> float:
    """mV; NaN unless it has one current that no ion carries, and one parameter so named."""
    name = name_of(point)
    own = [getattr(point, v) for v in variables_of(name, PARAMETERS) if REVERSAL.fullmatch(v)]
    for variable in variables_of(name, GLOBALS):
        if REVERSAL.fullmatch(variable.removesuffix(f"_{name}")):
            own.append(getattr(h, variable))
    return own[0] if len(own) == len(mechanism(name).declared.nonspecific) == 1 else math.nan


def kinetics_of(point: Any) -> tuple[float, float]:
    """The rise and decay of NEURON's own exponential synapses in ms, and NaN for any other."""
    if name_of(point) == "ExpSyn":
        return 0, point.tau
    return (point.tau1, point.tau2) if name_of(point) == "Exp2Syn" else (math.nan, math.nan)


def can_act(point: Any) -> bool:
    return role_of(point) != "electrode" and name_of(point) not in _ONLY_WATCHING


def inputs_of(sections: Iterable[Any]) -> list[Any]:
    """The point processes that can act on them, electrodes aside, and every artificial cell."""
    names = (name for name in mechanism_names() if mechanism(name).declared.is_point)
    artificial = [name for name in names if role_by_name(name) == "spike source"]
    found = [point for point in points_in(sections) if can_act(point)]
    return found + [p for name in artificial if not name.startswith("kd_") for p in h.List(name)]


def settings_of(sections: Iterable[Any]) -> dict[str, Pointers]:
    """The parameters of these inputs, and the weight and delay of every connection."""
    references = defaultdict(list)
    for point in inputs_of(sections):
        for variable in parameters_it_keeps(name := name_of(point), PARAMETERS):
            references[f"{variable} of {name}"].append(getattr(point, f"_ref_{variable}"))
    for link in (link for link in h.List("NetCon") if link.syn()):
        references["the weight of a NetCon"].append(link._ref_weight[0])
        references["the delay of a NetCon"].append(link._ref_delay)
    return {name: Pointers.to(each) for name, each in references.items()}


def _clamps(kind: str, sections: Iterable[Any]) -> list[Any]:
    placed = [clamp for clamp in h.List(kind) if clamp.has_loc()]
    own = set(sections) if placed else set()
    return [clamp for clamp in placed if clamp.get_segment().sec in own]


def silence(sections: list[Any]) -> None:
    """NEURON's own electrodes. Those of .mod files were compiled to pass no current."""
    for kind, keys in _SHUT.items():
        for clamp in _clamps(kind, sections):
            for key in keys:
                setattr(clamp, key, 0)
    for clamp in _clamps("VClamp", sections):
        clamp.dur[0] = clamp.dur[1] = clamp.dur[2] = 0
    # A voltage clamp of no duration still holds before time 0, which is when rest is found.
    for kind, key in _RESISTANCES.items():
        for clamp in _clamps(kind, sections):
            setattr(clamp, key, UNPLUGGED)


def has_live_electrode(sections: list[Any]) -> bool:
    resistances = (getattr(c, key) for k, key in _RESISTANCES.items() for c in _clamps(k, sections))
    pulses = (clamp.amp and clamp.dur for clamp in _clamps("IClamp", sections))
    return any(pulses) or any(resistance != UNPLUGGED for resistance in resistances)


def connections() -> list[Any]:
    """The NetCons that end on a membrane."""
    links = ((link, link.syn()) for link in h.List("NetCon"))
    return [link for link, to in links if to and role_of(to) != "spike source" and to.has_loc()]


def untold_connections() -> list[str]:
    """Words for those whose events follow neither from a potential nor from the time alone."""
    found = set()
    for link in (link for link in h.List("NetCon") if link.syn() and link.active()):
        if link.preseg() is not None:
            if role_of(link.syn()) == "spike source":
                found.add(f"an artificial cell ({name_of(link.syn())}) that a cell's spikes drive")
        elif link.pre() is None and link.preloc() == NO_POTENTIAL:
            h.pop_section()
            found.add("a NetCon that watches a variable other than the potential")
    return sorted(found)


def may_run_a_statement(link: Any) -> bool:
    """NEURON does not say, but one with no target, gid or vector to itself has no other use."""
    if link.syn() or not (link.preseg() or link.pre()) or link.srcgid() >= 0:
        return False
    return link.get_recordvec() is None or sum(not each.syn() for each in link.prelist()) > 1


def queued() -> list[str]:
    """NEURON's line for each event that waits in its queue, which starts with the event's kind."""
    with overheard() as said:
        h.CVode().print_event_queue()
    return [line.strip() for line in said[0].splitlines()]


def timed_code() -> list[str]:
    """What waits in NEURON's queue other than spikes: timed statements, and played vectors."""
    lines, kinds = queued(), {"HocEvent": TIMED_EVENT, "VecPlay": "a played vector (Vector.play)"}
    return [words for mark, words in kinds.items() if any(mark in line for line in lines)]


def deliver_until(time: float) -> None:
    """Let every event up to this time happen, in order, while the cell all but stands still."""
    dt, h.dt, h.t = h.dt, INSTANT, time - INSTANT
    h.fadvance()
    h.dt = dt


class EventLog:
    """Diverts every event from its synapse, and so is for a fork of the process."""

    def __init__(self, points: list[Any]) -> None:
        number = {point: index for index, point in enumerate(points)}
        self._events: dict[int, list[tuple[float, float]]] = defaultdict(list)
        self._taps = []
        for link in connections():
            if link.active() and (target := link.syn()) in number:
                weight, relay = link.weight[0], h.kd_relay()
                link.setpost(relay)
                link.weight[0], tap = weight, h.NetCon(relay, None)
                tap.record(partial(self._note, number[target], link))
                self._taps.append((relay, tap))

    def _note(self, index: int, link: Any) -> None:
        """With its weight at that moment, which the script's code may have changed."""
        self._events[index].append((h.t, link.weight[0]))

    def of(self, index: int) -> tuple[Floats, Floats]:
        """The time and weight of each event that has reached one of the points."""
        times, weights = np.array(sorted(self._events[index]), dtype=float).reshape(-1, 2).T
        return times[weights != 0], weights[weights != 0]


def carrier_for(point: Any, segment: Any, shares: Floats, reversals: Floats) -> Any:
    """`reversals` are those of K, Na and Cl in the segment, in the reference bath."""
    carrier, name = h.kd_carrier(segment), name_of(point)
    (current,) = mechanism(name).declared.nonspecific
    carrier._ref_current = getattr(point, f"_ref_{current}")
    carrier._ref_potential = point.get_segment()._ref_v
    carrier.e = reversal_of(point)
    carrier.shift = carrier.e - shares @ reversals
    carrier.share_k, carrier.share_na, carrier.share_cl = shares
    carrier.late = _position(name) > _position(CARRIER)
    return carrier


@cache
def _position(name: str) -> int:
    kinds = h.MechanismType(1)
    kinds.select(name)
    return int(kinds.selected())


def state_references(point: Any) -> dict[str, Any]:
    found = {}
    for variable in variables_of(name_of(point), STATES):
        name, _, index = variable.rstrip("]").partition("[")
        reference = getattr(point, f"_ref_{name}")
        found[f"{variable}_{name_of(point)}"] = reference[int(index)] if index else reference
    return found

"""Short runs of a cell as plain NEURON has it, and as kdiffuse does, for comparing the two."""

import hashlib
import pickle
from typing import Any

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.messages import Chunk, Trial
from kdiffuse.engine.neuron import synapses
from kdiffuse.engine.neuron.balancing import bring_to_rest
from kdiffuse.engine.neuron.cell import BALANCE, CONCENTRATIONS, PUMP, REVERSALS, Cable
from kdiffuse.engine.neuron.inputs import NUDGE
from kdiffuse.engine.neuron.loading import (
    PARAMETERS,
    mechanism,
    mechanism_names,
    overheard,
    variables_of,
)
from kdiffuse.engine.neuron.pointers import Pointers
from kdiffuse.engine.neuron.user_script import ScriptCell
from kdiffuse.engine.process.job import in_fork
from kdiffuse.engine.simulation import Simulation
from kdiffuse.model.description import Electrode, Model
from kdiffuse.physics.constants import AXOPLASM, PERIAXONAL, nernst

# The current doubles at every stair until the cell fires, and the same is done a second time.
STAIR, MOST_STAIRS, ONSETS, DURATION = 0.5, 24, (1.0, 21.0), 40.0  # ms, count, ms, ms
FIRST_SLOPE, FIRED = 10.0, -15.0  # mV/ms that the first stair gives the segment alone, and mV


def in_plain_neuron(model: Model, cell: ScriptCell | None) -> Trial:
    """With no leak, pump or meter of kdiffuse's, and NEURON's own electrode and steps."""
    dt, at = model.numerics.dt, model.electrodes[0].segment
    if cell:
        clamp, cable = _clamp_in(cell.sections, model), Cable(model, cell, plain=True)
    else:
        clamp, cable = _with_a_plain_leak(model)
    h.dt, h.secondorder = dt, 0 if model.numerics.backward else 2
    watched = list(model.recording.locations.values())
    clamp.delay, clamp.dur = -1e9, 1e12
    if cell and cell.code_at_each_step and not cell.populations:
        h.t += NUDGE  # so that its tests of the time, such as t > 10, fall as they do in a run
    h.fcurrent()  # NEURON's solver learns of a new method only so
    v = Pointers.to(cable.segments[i]._ref_v for i in [at, *watched])
    first = 1e-5 * FIRST_SLOPE * cable.segments[at].cm * cable.segments[at].area()
    per_stair, steps = max(1, round(STAIR / dt)), round(model.numerics.duration / dt)
    onsets = [round(onset / dt) for onset in ONSETS]
    trace, current, since = [v.read()], np.zeros(steps), -1
    for step in range(steps):
        since = 0 if step in onsets else since + (since >= 0)
        if trace[-1][0] > FIRED or since >= per_stair * MOST_STAIRS:
            since = -1
        clamp.amp = current[step] = first * 2.0 ** (since // per_stair) * (since >= 0)
        cell.step_until(h.t + 1.25 * dt) if cell else h.fadvance()
        trace.append(v.read())
    edges = np.flatnonzero(np.diff(current, prepend=0, append=0))
    on, times = current[edges[:-1]] > 0, dt * edges.astype(float)
    given = Electrode(at, times[:-1][on], np.diff(times)[on], current[edges[:-1]][on])
    return Trial(given, np.array(trace)[:, 1:], _variables(cable))


def in_kdiffuse(model: Model, cell: ScriptCell | None) -> Trial:
    simulation = Simulation(model, cell)
    chunks = [message for message in simulation.messages() if isinstance(message, Chunk)]
    v = np.concatenate([chunk.samples["v"] for chunk in chunks])
    return Trial(model.electrodes[0], v, _variables(simulation.cable))


def fingerprint(model: Model, cell: ScriptCell) -> str:
    """Of all that a script has made of its cell."""
    cell.start()
    parts: list[Any] = [
        h.celsius,
        h.t,
        [[*link.weight, link.delay] for link in h.List("NetCon")],
    ]
    for section in cell.sections:
        described = section.psection()
        parts += [
            section.L,
            section.Ra,
            section.nseg,
            str(section.parentseg() and section.parentseg().x),
        ]
        parts += [described[name] for name in ("cm", "density_mechs", "ions")]
        parts += [[(segment.v, segment.diam) for segment in section]]
    for name in mechanism_names():
        found = mechanism(name)
        parts += [getattr(h, v) for v in variables_of(name, -1) if "[" not in v]
        if found.declared.is_point and synapses.role_by_name(name) != "electrode":
            placed = [p for p in h.List(name) if not hasattr(p, "has_loc") or p.has_loc()]
            names = [v for v in variables_of(name, PARAMETERS) if "[" not in v]
            parts += [[getattr(point, v) for v in names] for point in placed]
    with overheard() as queue:
        h.CVode().print_event_queue()
    parts += [queue, [list(vector) for vector in h.List("Vector")]]
    return hashlib.sha256(pickle.dumps(repr(parts))).hexdigest()


def _clamp_in(sections: list[Any], model: Model) -> Any:
    """Before the cell is initialized, as adding to it resets each LOCAL of a whole .mod file."""
    mesh, at = model.mesh, model.electrodes[0].segment
    section, count = sections[mesh.section[at]], mesh.counts[mesh.section[at]]
    section.nseg = count
    return h.IClamp(section((mesh.index[at] + 0.5) / count))


def _with_a_plain_leak(model: Model) -> tuple[Any, Cable]:
    """A built-in cell's leak is whatever kdiffuse has solved it to be."""
    rest = in_fork(lambda: bring_to_rest(model, Cable(model, None)))
    cable = Cable(model, None, plain=True)
    for section in cable.sections:
        section.insert("pas")
    g = np.maximum(rest.leak_conductance, 1e-12)
    cable.set("g_pas", g)
    c = model.ions.reference
    drive = rest.v - nernst(c[AXOPLASM], c[PERIAXONAL], model.ions.psi)
    pump = np.where(cable.has.get(model.membrane.own_pump, False), 0, rest.pump)
    current = rest.standing + pump + (rest.leak * drive + rest.transport).sum(axis=0)
    cable.set("e_pas", rest.v - current / g)
    clamp = _clamp_in(cable.sections, model)
    cable.initialize(rest.v)
    cable.set_state(rest.start or rest.state)
    return clamp, cable


def _variables(cable: Cable) -> dict[str, Floats]:
    """Without the ions' variables that no mechanism reads."""
    declared = [mechanism(name).declared for name in cable.has if name not in (BALANCE, PUMP)]
    unread = {*REVERSALS, *CONCENTRATIONS}.difference(*(each.reads for each in declared))
    found = cable.settings(assigned=False) | cable.state()
    return {name: values for name, values in found.items() if name not in unread}

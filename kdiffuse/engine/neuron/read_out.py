"""Translates the mechanisms of a cell that NEURON has built and balanced, with its values."""

from dataclasses import replace
from functools import partial

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.errors import FastEngineRefusal
from kdiffuse.engine.fast.expressions import Value, symbol
from kdiffuse.engine.fast.membrane import (
    NO_ION_AT_REST,
    PUMP_SCALE,
    Inserted,
    OtherIon,
    TranslatedMembrane,
    make_membrane,
    refusal,
)
from kdiffuse.engine.fast.translate import FIRST, UNIT_FUNCTION, translate
from kdiffuse.engine.neuron import synapses
from kdiffuse.engine.neuron.cell import BALANCE, ION_NAMES, Cable
from kdiffuse.engine.neuron.connections import read_connections, read_pulses
from kdiffuse.engine.neuron.loading import mechanism, mechanism_names, tree_of
from kdiffuse.engine.stepping import Rest
from kdiffuse.model.carriers import OWN
from kdiffuse.model.description import Model
from kdiffuse.physics.constants import NANOAMPERES_PER_DENSITY

FOLLOWS_CONCENTRATIONS = 64  # the bit of NEURON's ion_style for a reversal set at every step


def read_out(model: Model, cable: Cable, rest: Rest, origin: float) -> TranslatedMembrane:
    """`origin` is NEURON's time at the run's start."""
    pumps = {pump.mechanism for pump in rest.pumps}
    scales = {name: f"#scale {name}" for name in model.membrane.scaled}
    factors = {name: symbol(row) for name, row in scales.items()}
    factors |= {pump.density: symbol(PUMP_SCALE) for pump in rest.pumps}
    inserted = {}
    for name in _in_neurons_order(cable):
        tree, where = tree_of(name), cable.has[name]
        if mechanism(name).declared.is_electrode:
            raise refusal(name, "is an electrode")
        # Of kd_balance only the leaks are taken, as this engine has a meter of its own.
        found = translate(tree, partial(_read, cable, where), factors, name != BALANCE)
        inserted[name] = Inserted(found, where, name in pumps)
    used = (ion for name in inserted for ion in mechanism(name).declared.ions)
    others = [_other_ion(cable, ion) for ion in dict.fromkeys(used) if ion not in ION_NAMES]
    is_metered = model.dynamic or not model.search  # a search reports no totals
    membrane = make_membrane(
        inserted, others, model.ions.psi, list(rest.state), is_metered=is_metered
    )
    if (
        rest.start
    ):  # Its potential may then be a held or a mean one, at which currents do not cancel.
        area = NANOAMPERES_PER_DENSITY * cable.area
        membrane.values[NO_ION_AT_REST] = cable.circuit().inflow(cable.inside(rest.v)) / area
    scripted = len(cable.synapses) - len(model.synapses)
    membrane.values.update(dict.fromkeys(scales.values(), 1.0))
    return replace(
        membrane,
        synapses=cable.synapses,
        scripted_synapses=scripted,
        connections=read_connections(
            cable, synapses.passing_current(cable.sections) if cable.cell else []
        ),
        pulses=read_pulses(cable, origin),
        is_fresh=not model.last_state,
        scales=list(scales.values()),
    )


def check_what_is_not_translated(cable: Cable) -> None:
    """Before the cell is balanced, which may take minutes."""
    for words in synapses.untold_connections():
        raise FastEngineRefusal(
            f"run.engine: the fast engine cannot run {words}. Leave out --fast, or set run.engine "
            '= "neuron".'
        )
    for name in (channel.name() for channel in h.List("KSChan")):
        is_point = mechanism(name).declared.is_point
        if h.List(name).count() if is_point else any(s.has_membrane(name) for s in cable.sections):
            raise refusal(name, "was made with the Channel Builder (KSChan), and has no .mod file")
    is_network = cable.cell and cable.cell.code.network
    for point in synapses.points_in(cable.sections) if cable.cell else ():
        name = synapses.name_of(point)
        if synapses.can_act(point):
            if np.isnan(synapses.kinetics_of(point)).any():
                raise refusal(name, "is a point process other than ExpSyn and Exp2Syn")
            if point.get_segment().x in (0, 1):
                raise refusal(name, "sits at the very end of a section, and not in a segment")
        elif is_network and name != "IClamp" and synapses.role_of(point) == "electrode":
            raise refusal(name, "is an electrode other than IClamp")


def _in_neurons_order(cable: Cable) -> list[str]:
    """As they were loaded, but each that writes a concentration has moved to the front."""
    names = sorted(cable.has, key=mechanism_names().index)
    pools = [name for name in names if mechanism(name).declared.concentrations]
    return [*reversed(pools), *(name for name in names if name not in pools)]


def _read(cable: Cable, where: Bools, name: str, is_range: bool) -> Value | None:
    if name.startswith(FIRST):
        first = min(np.flatnonzero(where), key=lambda i: cable.segments[i].node_index())
        return float(_along(cable, name.removeprefix(FIRST))[first])
    name = name.replace(OWN, "")
    plain, _, index = name.rstrip("]").partition("[")
    if is_range:
        if not hasattr(cable.segments[where.argmax()], plain):
            return None
        return _spread(_along(cable, name), where)
    if not h.name_declared(plain):
        return None
    value = getattr(h, plain)
    return value() if name.startswith(UNIT_FUNCTION) else value[int(index)] if index else value


def _along(cable: Cable, name: str) -> Floats:
    if name == "diam":
        return np.array([segment.diam for segment in cable.segments])
    return cable.area if name == "area" else cable.get(name)


def _spread(values: Floats, where: Bools) -> Value:
    """One number if they are all the same. Else segments that lack it get another's value."""
    first = float(values[where][0])
    return first if (values[where] == first).all() else np.where(where, values, first)


def _other_ion(cable: Cable, ion: str) -> OtherIon:
    follows = np.zeros(len(cable.segments), dtype=bool)
    for section, run in zip(cable.sections, cable.runs, strict=True):
        style = int(h.ion_style(f"{ion}_ion", sec=section))
        follows[run] = style >= 0 and bool(style & FOLLOWS_CONCENTRATIONS)
    values = {name: cable.get(name) for name in (f"e{ion}", f"{ion}i", f"{ion}o")}
    values_everywhere = {name: _spread(row, ~np.isnan(row)) for name, row in values.items()}
    return OtherIon(ion, h.ion_charge(f"{ion}_ion"), follows, values_everywhere)

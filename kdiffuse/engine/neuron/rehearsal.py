"""Lets a script's code act through the whole run, in a fork, to see what it changes."""

import math

import numpy as np
from neuron import h

from kdiffuse._util.errors import InputError, listed
from kdiffuse.engine.neuron import synapses
from kdiffuse.engine.neuron.cell import CONCENTRATIONS, REVERSALS, Cable, State
from kdiffuse.engine.neuron.introspect import has_field
from kdiffuse.engine.neuron.loading import (
    GLOBALS,
    PARAMETERS,
    parameters_it_keeps,
    with_a_pointer,
)
from kdiffuse.model.description import Model

MOST_LOOKS, FEWEST_LOOKS = 1000, 30  # where it is known to have such code, and where it only may
BEYOND = 10.0  # mV by which the potential is taken past the thresholds
WITHIN_REACH = 100.0  # mV, beyond which a threshold is meant never to be crossed
RIGID = 1e30  # µF/cm², with which the potential stays where it is put


def may_change_something(cable: Cable) -> bool:
    """A NetCon may run a statement, and a Random may be played into a variable."""
    has_objects = h.List("NetCon").count() or h.List("Random").count()
    return bool(cable.live_code or has_objects or with_a_pointer(list(h.allsec())))


def changed_settings(model: Model, cable: Cable, start: float, end: float) -> list[str]:
    """The first of the cell's settings to change. The leak and the ions are kdiffuse's alone.

    Between two looks the cell is made to cross the threshold of every NetCon.
    """
    assert cable.cell
    cell, rest, changed = cable.cell, cable.get("v"), list[str]()
    watching = (link.threshold for link in h.List("NetCon") if link.preseg())
    thresholds = [threshold for threshold in watching if abs(threshold) < WITHIN_REACH]
    cable.initialize(rest)
    cable.set("cm", RIGID)
    points = synapses.settings_of(cable.sections)

    reversals = [name for name in points if synapses.REVERSAL.fullmatch(name.partition(" ")[0])]

    has_layers = any(section.has_membrane("extracellular") for section in cable.sections)
    guards_field = has_layers and not has_field(cell)

    def ours() -> State:
        names = [*REVERSALS, *CONCENTRATIONS, *("g_pas", "e_pas") * cable.has_shut_leak]
        names += [f"e{alias}" for alias, _ in model.code.aliases]
        names += ["e_extracellular"] * guards_field
        found = {name: cable.get(name) for name in names}
        if model.dynamic:  # as the books of the ions rest on these
            found |= {"cm": cable.get("cm"), "diam": cable.get("diam")}
            found |= {n: cable.get(n) for n in ("xg[0]", "xc[0]", "xraxial[0]") if cable.layers}
            found |= {"L": np.array([section.L for section in cable.sections])}
            found |= {"celsius": np.array(h.celsius), **{n: points[n].read() for n in reversals}}
        return found

    def its_own() -> State:
        found = {"cm": cable.get("cm"), "celsius": np.array(h.celsius)}
        for name in (name for name in cable.has if not name.startswith("kd_")):
            found |= {v: cable.get(v) for v in parameters_it_keeps(name, PARAMETERS)}
            found |= {v: np.array(getattr(h, v)) for v in parameters_it_keeps(name, GLOBALS)}
        return found | {name: pointers.read() for name, pointers in points.items()}

    cable.step(h.dt)  # in which an alias takes on its ion's reversal
    ours_before, own_before = ours(), its_own()
    looks = min(MOST_LOOKS, math.ceil(end)) if cable.live_code else FEWEST_LOOKS
    takes_every_step = cell.code_at_each_step or (cell.statements and cell.others.running)
    cell.others.release()
    h.t = start
    for time in np.linspace(start, end, looks + 1)[1:]:
        if thresholds:
            cable.set("v", max(thresholds) + BEYOND)
            cell.step_until(h.t + 1.25 * h.dt)
            cable.set("v", min(*thresholds, rest.min() + BEYOND) - BEYOND)
        if not takes_every_step:  # all events that are due then come within one step
            h.t = max(time, h.t)
        cell.step_until(max(time, h.t) + 1.25 * h.dt)
        faults = _differing(ours_before, ours())
        is_live = not model.code.network and synapses.has_live_electrode(cable.sections)
        if faults := faults + ["an electrode"] * is_live:
            causes = cable.live_code or with_a_pointer(list(h.allsec())) or ["a NetCon or Random"]
            raise InputError(
                f"{model.code.source} changes {listed(faults)} at about {time - start:.0f} ms, by "
                f"{' or '.join(causes)}, and kdiffuse must be in charge of that. Take it out of "
                "the script, and use a [[stimulus]], [[schedule]] or [[source]]."
            )
        if not (changed or cable.live_code):
            changed = _differing(own_before, its_own())
    return changed


def _differing(before: State, now: State) -> list[str]:
    return [name for name in before if not np.array_equal(before[name], now[name], equal_nan=True)]

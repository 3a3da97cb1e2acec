"""Describes the loaded mechanisms and a script's cell as plain data."""

import re
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from neuron import h

from kdiffuse._util.errors import InputError, counted
from kdiffuse.engine.neuron import synapses
from kdiffuse.engine.neuron.loading import (
    felt_by,
    ions_in,
    mechanism,
    mechanism_names,
    mechanisms_in,
    source_of,
    with_a_pointer,
)
from kdiffuse.engine.neuron.network import LASTING, drive_of_network
from kdiffuse.engine.neuron.own_run import NEURONS_TSTOP
from kdiffuse.engine.neuron.parsing import parse
from kdiffuse.engine.neuron.user_script import ScriptCell
from kdiffuse.io.code import SCRIPTS
from kdiffuse.model.carriers import OWN_REVERSAL
from kdiffuse.model.introspection import Introspection, NetworkCell, Point
from kdiffuse.morphology.script_mesh import BARE, Layer, ScriptSection
from kdiffuse.physics.constants import reversal, thermal_voltage

NEURONS_CONCENTRATIONS = {"ki": 54.4, "ko": 2.5, "nai": 10, "nao": 140, "cli": 1, "clo": 1}  # mM
FARTHEST_START = 150.0  # mV


def describe_code(cell: ScriptCell | None) -> Introspection:
    parse(map(source_of, mechanism_names()))  # all at once, which is quicker
    if cell:
        cell.start()
    mechanisms = {name: mechanism(name) for name in mechanism_names()}
    ions = {ion for found in mechanisms.values() for ion in found.declared.ions}
    feels = {
        name: felt_by(name)
        for name, found in mechanisms.items()
        if {"k", "na", "cl"}.intersection(found.declared.ions) and not name.startswith("kd_")
    }
    charges = {ion: h.ion_charge(f"{ion}_ion") for ion in ions}
    if cell is None:
        return Introspection(mechanisms, charges=charges, feels=feels)
    trees = [tree for trees in cell.populations.values() for tree in trees] or [cell.sections]
    number = {section: index for tree in trees for index, section in enumerate(tree)}
    variables = {id(value): name for name, value in cell.names.items()}
    sizes = [(section.L, sum(segment.area() for segment in section)) for section in cell.sections]
    names = [name for tree in trees for name in _names(tree, variables, cell.code.network)]
    name_of, others = dict(zip(cell.sections, names, strict=True)), _others(cell)
    members = _members(cell)
    layers = [
        _layers(section, name, cell) for section, name in zip(cell.sections, names, strict=True)
    ]
    is_placed = all(section.n3d() > 1 for section in cell.sections)
    h.define_shape()  # for the drawing and electrodes alone, as it can change a section's size
    sections = [
        replace(_described(section, name, number, *size), layers=own, ions=_ions(section, cell))
        for section, name, size, own in zip(cell.sections, names, sizes, layers, strict=True)
    ]
    points = [
        Point(
            synapses.name_of(point),
            synapses.role_of(point),
            f"{name_of[point.get_segment().sec]}({point.get_segment().x:.3g})",
            synapses.reversal_of(point),
        )
        for point in synapses.points_in(cell.sections)
    ]
    for name, found in mechanisms.items():
        if found.declared.is_point and synapses.role_by_name(name) == "spike source":
            points += [Point(name, "spike source", "", 0)] * int(h.List(name).count())
    ions |= {ion for section in cell.sections for ion in ions_in(section)}
    return Introspection(
        mechanisms=mechanisms,
        sections=sections,
        points=points,
        celsius=h.celsius,
        potential=_starting_potential(cell.sections),
        dt=cell.dt,
        has_circuit=cell.has_circuit,
        has_code_at_each_step=bool(cell.code_at_each_step),
        is_backward_euler=cell.is_backward_euler,
        charges={ion: h.ion_charge(f"{ion}_ion") for ion in ions},
        others=others,
        notes=cell.notes,
        drive=_notes_on_drive() if members else [],
        feels=feels,
        concentrations=_concentrations(cell, sections),
        inputs=cell.mirror.inputs(cell.code.files),
        is_placed=is_placed,
        duration=h.tstop - h.t if h.t < h.tstop != NEURONS_TSTOP else None,
        has_field=has_field(cell),
        is_adaptive=cell.is_adaptive,
        cells=members,
    )


def _starting_potential(sections: list[Any]) -> float:
    """Some scripts give `v_init` an impossible value, as a sign that they set each potential."""
    if abs(h.v_init) <= FARTHEST_START:
        return float(h.v_init)
    return float(np.median([segment.v for section in sections for segment in section]))


def _members(cell: ScriptCell) -> list[NetworkCell]:
    found, first = [], 0
    watched = (link.preseg() for link in h.List("NetCon") if link.syn())
    places = {at.sec: at.x for at in watched if at is not None}
    for population, trees in cell.populations.items():
        for tree in trees:
            is_placed = any(section.n3d() for section in tree)
            source = next(((n, places[own]) for n, own in enumerate(tree) if own in places), None)
            found.append(
                NetworkCell(population, slice(first, first + len(tree)), is_placed, source)
            )
            first += len(tree)
    return found


def _notes_on_drive() -> list[str]:
    currents, pulses, steady, timed = drive_of_network()

    def words(clamps: list[Any], sources: list[Any]) -> str:
        kinds = {**Counter(map(synapses.name_of, clamps)), "spike source": len(sources)}
        return " and ".join(counted(count, kind) for kind, count in kinds.items() if count)

    background = words(currents, steady)
    notes = [
        "The ions are balanced over what the network does by itself"
        + f" with its background of {background}" * bool(background)
        + ", so only a change from that moves them. For all of its firing to do so, set "
        "cell.balance_at."
    ]
    if stimuli := words(pulses, timed):
        notes.append(
            f"Counted as stimuli, as they start late or end within {LASTING / 1000:g} s: {stimuli}."
        )
    return notes


def point_processes(sections: list[Any]) -> Counter[str]:
    """Those of a script that pass a current, now that its electrodes are off."""
    return Counter(map(synapses.name_of, synapses.passing_current(sections)))


def has_field(cell: ScriptCell) -> bool:
    """Whether the script sets `e_extracellular`, or has code that may do so as it runs."""
    sections = [section for section in cell.sections if section.has_membrane("extracellular")]
    if not sections or "extracellular" in cell.code.remove:
        return False
    is_set = any(segment.e_extracellular for section in sections for segment in section)
    return bool(is_set or cell.live_code or with_a_pointer(cell.sections))


def rxd_species() -> list[Any]:
    """All that have been made so far."""
    module = sys.modules.get("neuron.rxd.species")
    return [species for weak in getattr(module, "_all_species", []) if (species := weak())]


def _others(cell: ScriptCell) -> list[str]:
    found = [f"{words}: kept, and timed from the start" for words in cell.live_code]
    found += [f"{words}: kept" for words in with_a_pointer(cell.sections)]
    found += ["any field that it puts into e_extracellular: kept"] * has_field(cell)
    species = [str(each.name) for each in rxd_species()]
    if ours := sorted({"k", "na", "cl"}.intersection(species)):
        raise InputError(
            f"{cell.code.source} follows {' and '.join(ours)} with rxd, as kdiffuse must. Take "
            "that species out of the script."
        )
    if species:
        found.append(f"rxd species {', '.join(species)}: kept")
    if cell.handlers and not species:  # rxd makes handlers of its own
        found.append(f"{counted(cell.handlers, 'FInitializeHandler')}: run once, with init()")
    if h.t:
        found.append(f"its init() ends at t = {h.t:g} ms, which is time 0 here")
    return found


def _concentrations(cell: ScriptCell, sections: list[ScriptSection]) -> dict[str, list[float]]:
    """NEURON's own value counts only if the script states it, or computes a reversal from it."""
    scripts = [file for file in cell.code.files if file.suffix.lower() in SCRIPTS]
    text = re.sub(rb"(?s:/\*.*?\*/)|(//|#).*", b"", b"\n".join(map(Path.read_bytes, scripts)))
    found = {}
    for name, unset in NEURONS_CONCENTRATIONS.items():
        ion = name[:-1]
        values, inside, outside, e = (
            np.array([value for section in sections for value in section.ions.get(variable, [])])
            for variable in (name, f"{ion}i", f"{ion}o", f"e{ion}")
        )
        nernst = reversal(h.ion_charge(f"{ion}_ion"), inside, outside, thermal_voltage(h.celsius))
        is_set = (values != unset) | (abs(nernst - e) < 1e-3) & (inside != outside)
        stated = re.findall(rf"\b{name}(?:0_{ion}_ion)?\s*=\s*(\d+\.?\d*)".encode(), text)
        default = getattr(h, f"{name}0_{ion}_ion")
        is_meant = default != unset or unset in map(float, stated)
        found[name] = np.where(is_set, values, default if is_meant else np.nan).tolist()
    return found


def _layers(section: Any, name: str, cell: ScriptCell) -> tuple[Layer, ...]:
    layers = []
    for segment in section:
        layer = Layer(segment.area() * section.nseg / section.L)
        if section.has_membrane("extracellular"):
            first, *outer = segment.xg
            if min(outer, default=BARE) < BARE:
                raise InputError(
                    f"{cell.code.source} uses a second layer of `extracellular`: in {name}, its xg "
                    f"is {min(outer):g} S/cm². Ions can lie only under the first. Put the myelin "
                    "there, and leave xg[1] at NEURON's default of 1e9."
                )
            layer = Layer(layer.girth, first, segment.xc[0], segment.xraxial[0])
        layers.append(layer)
    return tuple(layers)


def _ions(section: Any, cell: ScriptCell) -> dict[str, list[float]]:
    """An ion that only `cell.ion_aliases` has brought in reverses where its first current does."""
    names = [v for ion in ions_in(section) for v in (f"e{ion}", f"{ion}i", f"{ion}o")]
    found = {name: [getattr(segment, name) for segment in section] for name in names}
    first = {ion: (name, current) for name, current, ion in reversed(cell.code.carriers)}
    for ion, (name, current) in first.items():
        given = {each for each, _, carrier in cell.code.carriers if carrier == ion}
        users = {each for each in mechanisms_in(section) if ion in mechanism(each).declared.ions}
        if users and users <= given:
            if name in users:
                found[f"e{ion}"] = [getattr(s, f"{OWN_REVERSAL}{current}_{name}") for s in section]
            else:
                del found[f"e{ion}"], found[f"{ion}i"], found[f"{ion}o"]
    return found


def _names(sections: list[Any], variables: dict[int, str], in_network: bool) -> list[str]:
    """Each different, and free of the addresses that NEURON puts into those made in Python."""
    owner = r"^.*\." if in_network else r"^<.*>\."
    names = [
        variables.get(id(section), "section")
        if section.name().startswith("__nrnsec")
        else re.sub(owner, "", section.name())
        for section in sections
    ]
    total, seen = Counter(names), Counter[str]()
    for index, name in enumerate(names):
        if total[name] > 1:
            names[index] = f"{name}[{seen[name]}]"
            seen[name] += 1
    return names


def _described(
    section: Any, name: str, number: dict[Any, int], length: float, area: float
) -> ScriptSection:
    above, points = section.parentseg(), range(section.n3d())
    arc = [section.arc3d(point) for point in points]
    outline = [(section.x3d(point), section.y3d(point), section.z3d(point)) for point in points]
    if section.orientation():  # points run from the end that is connected
        arc, outline = [arc[-1] - position for position in arc[::-1]], outline[::-1]
    return ScriptSection(
        name=name,
        length=length,
        segments=section.nseg,
        parent=-1 if above is None else number[above.sec],
        joins_at=0 if above is None else above.x,
        joins_with=int(section.orientation()),
        arc=tuple(arc),
        outline=tuple((x, y) for x, y, _ in outline),
        points=tuple(outline),
        area=area,
        mechanisms=mechanisms_in(section),
        synapses=tuple(point_processes([section])),
        passes_na=section.has_membrane("na_ion") and any(segment.ina for segment in section),
        ions={},
        axial_resistivity=section.Ra,
    )

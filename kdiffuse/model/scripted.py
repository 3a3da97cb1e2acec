"""Resolves the cell that introspection found in the user's script."""

import json
from collections.abc import Callable

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.errors import InputError, choices, listed
from kdiffuse._util.notes import Note, notes_on_a_file
from kdiffuse.cells.scripted import ScriptedCell
from kdiffuse.model.carriers import OWN_REVERSAL
from kdiffuse.model.introspection import NEURONS_DT, RECHARGED, Introspection
from kdiffuse.model.mechanisms import objection, renamed_ions, undeclared_current, unnamed_currents
from kdiffuse.model.numerics import with_run
from kdiffuse.model.resolved_cell import ResolvedCell, check_segments, landmarks_by_distance
from kdiffuse.model.script_bath import choose_bath, own_reversals
from kdiffuse.model.script_sheath import script_sheath
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import Mesh, segment_count
from kdiffuse.morphology.script_mesh import choose_parts, script_mesh
from kdiffuse.scenario.schema import Scenario

NEURONS_CELSIUS = 6.3
NEURONS_REVERSALS = {"k": -77.0, "na": 50.0}  # mV, for an ion that the cell has nowhere


def resolve_script(scenario: Scenario, cell: ScriptedCell, found: Introspection) -> ResolvedCell:
    sections, run = found.sections, scenario.run
    if run.max_segment_length:
        counts = [segment_count(s.length, run.max_segment_length, run.refinement) for s in sections]
    else:
        counts = [s.segments * run.refinement | (run.refinement > 1) for s in sections]
    check_segments(counts)
    mesh = script_mesh(sections, choose_parts(sections, cell.soma, cell.axon), counts)
    places = Locations(mesh)
    has_soma, has_axon = mesh.of_kind("soma").any(), mesh.is_axon.any()
    landmarks = landmarks_by_distance(places)[not has_soma :] if has_axon else ["soma"]
    if has_soma and has_axon:  # where models have their densest channels
        landmarks.insert(1, mesh.names[places.main_path[0]])
    sheath = script_sheath(cell, sections, mesh) if found.is_double_cable else None
    if sheath:
        landmarks = [_beside_the_myelin(places, sheath.covered, name) for name in landmarks]
    landmarks = list({places.point(name, ""): name for name in landmarks[::-1]}.values())[::-1]
    excitable = _excitable(found, mesh) | bool(scenario.channel)
    probe = _probe(places, [_excitable(found, mesh, "ina"), excitable], landmarks)

    cautions = []
    if cell.temperature is None and found.celsius == NEURONS_CELSIUS:
        cautions.append(
            Note(
                "default_celsius",
                f"{cell.script or cell.call} leaves celsius at NEURON's default of 6.3 °C, from "
                "which RT/F and the concentrations inside were derived. Set cell.temperature to "
                "what the model stands for. That also changes any channel that scales with "
                "celsius.",
            )
        )
    if scenario.electrode and not found.is_placed and np.ptp(mesh.position[1, 1:], axis=1).any():
        cautions.append(
            Note(
                "unplaced_sections",
                "Some sections have no 3-D points, so NEURON's define_shape() chose the angles of "
                "the branches, on which an electrode's effect depends. Place them with pt3dadd.",
            )
        )
    if not has_axon and cell.axon is None:
        cautions.append(
            Note(
                "no_axon",
                "No section has a name like an axon's, so all but the soma count as dendrites. "
                "Name the axon with cell.axon, or set it to [] if there is none.",
            )
        )
    return ResolvedCell(
        places=places,
        landmarks=list(dict.fromkeys([*landmarks, probe])),
        probe=probe,
        temperature=found.celsius,
        reversals=np.stack([_reversals(found, cell, mesh, ion) for ion in ("k", "na", "cl")]),
        potential=found.potential,
        leak_reversal=found.potential,
        mechanisms=[section.mechanisms for section in sections],
        sheath=sheath,
        excitable=excitable if excitable.any() else True,
        notes=[*notes_on_a_file("script", found.notes), *_steps_note(scenario, found)],
        cautions=cautions,
    )


def in_the_scripts_bath(
    scenario: Scenario, introspect: Callable[[], Introspection]
) -> tuple[Scenario, list[Note]]:
    """Refuse a cell that cannot be used, with every reason at once.

    The bath that the script sets or implies takes the place of the default one, and so do the steps
    that it needs.
    """
    cell, ions = scenario.cell, scenario.ions
    if not isinstance(cell, ScriptedCell):
        return scenario, []
    found, changes, notes = introspect(), {}, []
    wanted = _objections(scenario, cell, found)
    for ion in ("k", "na", "cl") * (not wanted or not _writers(found)):
        bath = choose_bath(found, ion, getattr(ions, key := f"reference_{ion}"))
        changes[key] = bath.outside
        notes += bath.notes
        wanted += bath.objections
    if wanted:
        source = f"cell.script: {cell.script}" if cell.script else f"cell.call: {cell.call}"
        lines = "".join(f"\n  - {line}" for line in wanted)
        raise InputError(f"{source} cannot be used as it is.{lines}")
    scenario = scenario.model_copy(update={"ions": ions.model_copy(update=changes)})
    if (found.has_circuit or found.is_double_cable) and scenario.run.method != "backward_euler":
        cause = "a LinearMechanism" if found.has_circuit else "`extracellular`"
        scenario = with_run(scenario, method="backward_euler")
        notes.append(
            Note(
                "circuit_method",
                f"The steps are backward Euler, as NEURON needs them for {cause}.",
            )
        )
    if found.has_code_at_each_step and not scenario.run.dt:
        scenario = with_run(scenario, dt=found.dt or NEURONS_DT)
        notes.append(
            Note("script_dt", "run.dt is the script's own, as it has code that runs at every step.")
        )
    return scenario, notes


def _used(found: Introspection) -> list[str]:
    return sorted({name for each in found.sections for name in (*each.mechanisms, *each.synapses)})


def _writers(found: Introspection) -> list[str]:
    """The mechanisms that compute what kdiffuse must."""
    return [name for name in _used(found) if objection(name, found)]


def _objections(scenario: Scenario, cell: ScriptedCell, found: Introspection) -> list[str]:
    wanted = [reason for name in _used(found) if (reason := objection(name, found))]
    if writers := _writers(found):
        wanted.append(
            f"Set cell.remove = {json.dumps([*cell.remove, *writers])}. Any Ca pool or current of "
            "such a mechanism is kept."
        )
    declared = [found.mechanisms[name].declared for name in _used(found)]
    written = {variable for each in declared for variable in each.writes}
    inert = [f"{current}_{each.name}" for each in declared for current in each.nonspecific]
    inert = [name for name in inert if name != "i_pas"]
    for alias, ion in cell.aliases.items():
        if any(_is_carried(alias, each.name, found) for each in declared):
            continue
        if alias in inert:
            wanted.append(
                f"cell.ion_aliases.{alias}: only a current of a .mod file with a SUFFIX, which "
                "kdiffuse compiles, can be given to an ion. Take this entry out."
            )
        elif f"i{alias}" not in written:
            others = sorted({name for each in declared for name in each.ions} - {"k", "na", "cl"})
            others += inert
            wanted.append(
                f"cell.ion_aliases.{alias}: no channel passes this ion. {choices(alias, others)}"
            )
        elif found.charges[alias] != (-1 if ion == "Cl" else 1):
            wanted.append(f"cell.ion_aliases.{alias}: its valence is not that of {ion}.")
        elif written & {f"e{alias}", f"{alias}i", f"{alias}o"}:
            wanted.append(
                f"cell.ion_aliases.{alias}: a mechanism computes its concentration or reversal. "
                "Name that in cell.remove."
            )
    wanted += [reason for name in _used(found) if (reason := undeclared_current(name, found))]
    if renamed := renamed_ions(_used(found), scenario, found):
        table = ", ".join(f'{ion} = "{like}"' for ion, like in (cell.ion_aliases | renamed).items())
        wanted.append(
            f"The ion {listed(list(renamed))} seems to be {listed(sorted(set(renamed.values())))} "
            f"under another name, and would neither move nor feel it. Set cell.ion_aliases = "
            f'{{ {table} }}, with "other" for an ion that is none of K, Na and Cl.'
        )
    if unnamed := unnamed_currents(_used(found), cell.ion_aliases, found):
        whole = cell.ion_aliases | renamed | unnamed
        table = ", ".join(f'{name} = "{like}"' for name, like in whole.items())
        left = [name for name in inert if name not in whole]
        wanted.append(
            f"As a NONSPECIFIC_CURRENT, {listed(list(unnamed))} would belong to no ion, and "
            f"neither move nor feel {listed(sorted(set(unnamed.values())))}. Set cell.ion_aliases "
            f'= {{ {table} }}, with "other" for one that is none of K, Na and Cl.'
            + (f" {listed(left)} may be named too, or will move no ion." if left else "")
        )
    if not ({"ina", "ik"} & written or scenario.channel or cell.aliases or renamed or unnamed):
        wanted.append(
            "It has no Na or K current, so there is nothing to accumulate. A channel must declare "
            "USEION na or k, and not a NONSPECIFIC_CURRENT. If it has them under other names, give "
            "those in cell.ion_aliases."
            + (f" Its nonspecific currents are {listed(inert)}." if inert else "")
        )
    if found.has_field and any(getattr(each, "electrode", None) for each in scenario.stimulus):
        remedy = 'add "extracellular" to cell.remove'
        if found.has_myelin:
            remedy = "take that out of the script"
        wanted.append(
            "It sets e_extracellular, or has code that may, and a stimulus through an "
            f"[[electrode]] needs that to itself. To use the scenario's, {remedy}."
        )
    if cell.network and found.is_double_cable:
        wanted.append(
            "A network can have neither myelin nor a field made with `extracellular`. Take one "
            'cell with cell.soma or, if there is no myelin, add "extracellular" to cell.remove.'
        )
    if cell.gap_width and not found.has_myelin:
        wanted.append("cell.gap_width: it has no myelin made with `extracellular`. Remove the key.")
    read = {variable for each in declared for variable in each.reads}
    recharged = [name for name in _used(found) if RECHARGED in found.mechanisms[name].source]
    if recharged and "ecl" in read and read & {"cli", "clo"}:
        wanted.append(f"{recharged[0]} gives Cl the VALENCE 1, which turns ecl round. Make it -1.")
    return wanted


def _is_carried(alias: str, name: str, found: Introspection) -> bool:
    """Whether it is a current of this mechanism that has been given to its ion."""
    return f"{OWN_REVERSAL}{alias.removesuffix(f'_{name}')} " in found.mechanisms[name].source


def _reversals(found: Introspection, cell: ScriptedCell, mesh: Mesh, ion: str) -> Floats:
    """Each segment's own. Where a section lacks the ion, it has those of its neighbour."""
    values = np.full(mesh.size, np.nan)
    names = [ion, *(alias for alias, ours in cell.aliases.items() if ours.lower() == ion)]
    by_section = [
        next(filter(None, (own_reversals(found, section, name) for name in names)), [])
        for section in found.sections
    ]
    for segment, (number, index) in enumerate(zip(mesh.section, mesh.index, strict=True)):
        if own := by_section[number]:
            values[segment] = own[int((index + 0.5) / mesh.counts[number] * len(own))]
    known = values[np.isfinite(values)]
    values[0] = known[0] if known.size else NEURONS_REVERSALS.get(ion, found.potential)
    for segment in np.flatnonzero(np.isnan(values)).tolist():
        values[segment] = values[mesh.parent[segment]]
    return values


def _steps_note(scenario: Scenario, found: Introspection) -> list[Note]:
    dt, backward, run = found.dt or NEURONS_DT, found.is_backward_euler, scenario.run
    keys = [f"run.dt = {dt:g}"] * (not np.isclose(dt, run.dt or dt))
    if backward != (run.method == "backward_euler"):
        keys.append(f'run.method = "{"backward_euler" if backward else "crank_nicolson"}"')
    note = Note(
        "script_steps",
        f"For the script's own steps, and so its very spike times, set {listed(keys)}.",
    )
    return [note] if keys and run.start == "script" else []


def _excitable(found: Introspection, mesh: Mesh, current: str = "i") -> Bools:
    """The segments with a gated channel, not for K, whose current has a name that starts so."""
    gated, without_na = set(), set()
    for name, (declared, _, states, *_) in found.mechanisms.items():
        currents = {*declared.writes, *("i" for _ in declared.nonspecific)} - {"ik"}
        if (states or "ina" in currents) and any(c.startswith(current) for c in currents):
            gated.add(name)
            without_na |= {name} if "ina" not in currents else set()
    if not any(section.passes_na for section in found.sections):  # its gates may start shut
        without_na = gated
    can_fire = [(gated if s.passes_na else without_na) & set(s.mechanisms) for s in found.sections]
    return np.array(list(map(bool, can_fire)))[mesh.section]


def _beside_the_myelin(places: Locations, covered: Bools, name: str) -> str:
    """The place itself, or else the bare one nearest to it along the main path, as a node is.

    A sealed end is passed over for its echo, unless there is little else.
    """
    mesh, at = places.mesh, places.point(name, "")
    bare = places.main_path[~covered[places.main_path]]
    if bare.size > 2 and bare[-1] == places.main_path[-1]:
        bare = bare[:-1]
    if not (covered[at] and bare.size):
        return name
    return mesh.names[bare[np.argmin(abs(mesh.distance[bare] - mesh.distance[at]))]]


def _probe(places: Locations, excitable: list[Bools], landmarks: list[str]) -> str:
    """The last landmark, or else the nearest place before it that can fire, by the first test."""
    mesh, last = places.mesh, places.point(landmarks[-1], "")
    labels = {places.point(name, ""): name for name in landmarks}
    for can_fire in excitable:
        for segment in reversed(mesh.path_to(last)):
            if can_fire[segment]:
                return labels.get(segment, mesh.names[segment])
    return landmarks[-1]

"""A script's network as populations: its cells, their places, and the steps that it takes."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, choices, counted, listed
from kdiffuse._util.notes import Note, notes_on_a_file
from kdiffuse.cells.scripted import ScriptedCell
from kdiffuse.model.introspection import NEURONS_DT, Introspection, NetworkCell
from kdiffuse.model.numerics import with_run
from kdiffuse.model.placing import body_radius, centre_of, on_top, scatter
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.model.scripted import resolve_script
from kdiffuse.morphology.locations import matching
from kdiffuse.scenario.population_table import CUBIC_MM, Population
from kdiffuse.scenario.schema import Scenario

EVERY_CELL = Population().name  # the name of an entry that places them all


def with_the_scripts_steps(scenario: Scenario, found: Introspection) -> tuple[Scenario, list[Note]]:
    """Where the scenario gives none. A network may fire quite differently with any others."""
    run = scenario.run
    if run.wash_in or run.start == "settled":
        key = "run.wash_in" if run.wash_in else "run.start"
        raise InputError(
            f"{key}: a network cannot be left alone before time 0, as its drive and its spikes run "
            "on one clock. Take the key out. It starts in the bath of ions.bath_k without it."
        )
    if "run.start" in scenario.attachments and run.dt:
        return scenario, []
    keys: dict[str, Any] = {"dt": run.dt or found.dt or NEURONS_DT}
    if not (run.duration or scenario.stimulus or scenario.source or scenario.schedule):
        keys["duration"] = found.duration
    if run.start in ("auto", "bath"):
        keys["start"] = "script"
    if not scenario.states("run.method") and found.is_backward_euler and not found.is_adaptive:
        keys["method"] = "backward_euler"
    note = Note(
        "adaptive_steps",
        f"The script uses CVode, and is run here in fixed steps of {keys['dt']:g} ms. Use --check "
        "to see whether they are short enough.",
    )
    return with_run(scenario, **keys), [note] * found.is_adaptive


def resolve_network(
    scenario: Scenario, found: Introspection
) -> tuple[Scenario, list[ResolvedCell]]:
    """Each cell by itself, and the scenario with the positions of each population."""
    cell = scenario.cell
    assert isinstance(cell, ScriptedCell)
    for key, patterns in ("soma", [cell.soma] if cell.soma else []), ("axon", cell.axon or []):
        names = list(dict.fromkeys(section.name for section in found.sections))
        for pattern in (each for each in patterns if not matching(each, names)):
            raise InputError(
                f"cell.{key}: no section is named '{pattern}'. {choices(pattern, names)}"
            )
    cells = [_resolved(scenario, cell, found, member) for member in found.cells]
    sizes = Counter(member.population for member in found.cells)
    kinds = listed([f"{size:,} {name}" for name, size in sizes.items()])
    notes = [Note("network", f"The network's populations are {kinds}.")]
    said = found.notes + found.drive * (cell.balance_at is None)
    cells[0] = replace(cells[0], notes=[*notes, *notes_on_a_file("script", said)])
    return _placed(scenario, found.cells, cells), cells


def _resolved(
    scenario: Scenario, cell: ScriptedCell, found: Introspection, member: NetworkCell
) -> ResolvedCell:
    """Its spikes are counted where its connections detect them, or else in its soma."""
    sections = found.sections[member.sections]
    names = [section.name for section in sections]
    own = {
        "soma": cell.soma if cell.soma and matching(cell.soma, names) else None,
        "axon": cell.axon and [each for each in cell.axon if matching(each, names)],
    }
    made = resolve_script(
        scenario, cell.model_copy(update=own), replace(found, sections=sections, notes=[])
    )
    mesh, probe = made.places.mesh, made.landmarks[0]
    if member.source:
        section, x = member.source
        index = min(int(x * mesh.counts[section]), mesh.counts[section] - 1)
        (at,) = np.flatnonzero((mesh.section == section) & (mesh.index == index))
        probe = probe if at == made.places.point(probe, "") else mesh.names[at]
    cautions = [each for each in made.cautions if each.code != "no_axon"]
    notes = [] if found.is_adaptive else made.notes  # no fixed steps are then the script's own
    return replace(made, probe=probe, notes=notes, cautions=cautions)


def _placed(scenario: Scenario, members: list[NetworkCell], cells: list[ResolvedCell]) -> Scenario:
    meshes = [cell.places.mesh for cell in cells]
    radii, kinds = np.array([*map(body_radius, meshes)]), np.array([m.population for m in members])
    # NEURON's define_shape() has put those with no coordinates in a row.
    positions = np.array([centre_of(m) * c.is_placed for m, c in zip(meshes, members, strict=True)])
    names, entries = list(dict.fromkeys(kinds.tolist())), dict[str, Population]()
    waiting, scattered = np.zeros(len(cells), bool), []
    placing = {
        n: each for n, each in enumerate(scenario.population) if not each.cell
    }  # or neuropil
    for index, entry in placing.items():
        own = _named_by(entry, names, f"population.{index}", len(placing))
        entries |= dict.fromkeys(own, entry)
        chosen, key = np.isin(kinds, own), f"population.{index}.{entry.way}"
        if entry.way in ("positions", "count") and entry.size(None) != chosen.sum():
            raise InputError(
                f"{key}: this places {counted(entry.size(None), 'cell')}, and the script builds "
                f"{chosen.sum():,} of {listed(own)}. Give as many, or a density."
            )
        if entry.positions:
            positions[chosen] = entry.positions
        elif entry.way:
            waiting |= chosen
            scattered.append((entry, chosen, key))
    as_built = np.isin(kinds, [name for name in names if not entries.get(name, Population()).way])
    covered, _, _ = on_top(positions[as_built], radii[as_built], allows_chance=True)
    if covered.size:
        raise _unplaced(kinds[as_built][covered].tolist(), is_named=bool(placing))
    positions[waiting] = np.nan
    for entry, chosen, key in scattered:
        sides = _region(scenario.box, entry, radii[chosen], key)
        scatter(entry, sides, np.flatnonzero(chosen), positions, radii, key)
    populations = [
        entries.get(name, Population()).model_copy(
            update={"name": name, "density": None, "count": None}
            | {"positions": positions[kinds == name].tolist()}
        )
        for name in names
    ]
    others = [entry for entry in scenario.population if entry.cell]
    return scenario.model_copy(update={"population": [*populations, *others]})


def _named_by(entry: Population, names: list[str], key: str, entries: int) -> list[str]:
    """The script's populations that an entry places. The only one needs no name to place all."""
    if own := [name for name in names if name.lower() == entry.name.lower()]:
        return own
    if entries == 1 and entry.name == EVERY_CELL:
        return names
    raise InputError(
        f"{key}.name: the script's network has no population '{entry.name}'. "
        f"{choices(entry.name, names)}"
    )


def _unplaced(kinds: list[str], *, is_named: bool) -> InputError:
    named = f'name = "{kinds[0]}" and ' * is_named
    return InputError(
        f"cell.network: the script leaves {counted(len(kinds), 'cell')} of "
        f"{listed(list(dict.fromkeys(kinds)))} on top of each other. To place them, add a "
        f'[[population]] with {named}density = "50000 /mm3", or with positions in a list or a file.'
    )


def _region(box: list[float] | None, entry: Population, radii: Floats, key: str) -> Floats:
    """The sides of a block about the origin that holds the somata: a cube, if the box has room."""
    limits = np.array(box or [np.inf] * 3)
    if not (entry.density or box):
        raise InputError(f"{key}: this scatters the cells through a box. Give tissue.size too.")
    if not entry.density:
        return limits
    left = volume = CUBIC_MM * radii.size / entry.density
    if volume > 1.01 * limits.prod():
        raise InputError(
            f"{key}: the box holds these {radii.size:,} cells only at a density of "
            f"{CUBIC_MM * radii.size / limits.prod():,.0f} /mm3 or more. Raise it, or enlarge "
            "tissue.size."
        )
    sides = np.zeros(3)
    for done, axis in enumerate(np.argsort(limits)):
        sides[axis] = min(limits[axis], left ** (1 / (3 - done)))
        left /= sides[axis]
    return np.minimum(sides + 2 * round(radii.mean()), limits)

"""A model of many cells, each at its own place in the tissue."""

import re
from dataclasses import replace

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse._util.notes import Note
from kdiffuse.cells.scripted import ScriptedCell
from kdiffuse.model.description import Placement, by_identity
from kdiffuse.model.glia import room_for_neurons
from kdiffuse.model.groups import check_mixture
from kdiffuse.model.joining import joined_cells, joined_mesh
from kdiffuse.model.placing import (
    arrange,
    body_radius,
    centre_of,
    check_places,
    is_inside,
    key_of,
    moved,
)
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.scenario.schema import Record, Scenario
from kdiffuse.scenario.tissue_tables import GROUP_PREFIX, Fiber, Tissue

MOST_SEGMENTS = 1_000_000  # of all the cells together
MARGIN = 100.0  # µm at least from any cell to the bath, in a box that is left open; assumed
MOST_TRACED = 8  # populations whose first cell is recorded by default


def in_populations(scenario: Scenario, cells: list[ResolvedCell]) -> ResolvedCell:
    """One mesh of them all, from one for each of `scenario.cells`. Like cells are one object."""
    names, sizes = [each.name for each in scenario.populations], scenario.population_sizes
    meshes, population = [cell.places.mesh for cell in cells], np.repeat(range(len(names)), sizes)
    if (total := sum(mesh.size for mesh in meshes)) > MOST_SEGMENTS:
        raise InputError(
            f"population: the {len(cells):,} cells have {total:,} segments, and the limit is "
            f"{MOST_SEGMENTS:,}. Use fewer or smaller cells, or lengthen run.max_segment_length."
        )
    kinds, radii = by_identity(meshes), np.zeros(len(cells))
    for own, alike in kinds:
        radii[alike] = body_radius(own)
    positions, rotations = arrange(scenario, radii)
    placement = Placement(names, population, positions)
    check_places(scenario, placement, radii)
    check_mixture(scenario, {names[n]: cells[first] for n, first in enumerate(placement.first)})
    labels = placement.labels
    mesh = joined_mesh(meshes, [f"{label}:" for label in labels])
    for own, alike in kinds:
        segments = np.add.outer(mesh.roots[alike], np.arange(own.size))
        mesh.position[..., segments] = moved(own, positions[alike], rotations[alike])
    mesh.drawing[:] = mesh.position[1, :2]
    _check_room(scenario, mesh)
    joined = joined_cells(cells, labels, mesh, "population")
    traced = [
        f"{labels[first]}:{name}"
        for first in placement.first[:MOST_TRACED]
        for name in dict.fromkeys([cells[first].landmarks[0], cells[first].probe])
    ]
    notes = [*joined.notes, *_of_one_cell(scenario, labels)]
    return replace(joined, placement=placement, landmarks=traced, notes=notes)


def in_a_box(scenario: Scenario, resolved: ResolvedCell) -> tuple[Scenario, ResolvedCell]:
    """Populations that have no box get one that holds them. A lone cell goes to the origin."""
    mesh, tissue = resolved.places.mesh, scenario.tissue
    if resolved.placement and tissue and not tissue.size:
        placed = [each.position for each in scenario.source]
        placed += [each.position for each in scenario.k_electrode]
        reach = abs(mesh.position).max(axis=(0, 2)) + mesh.outer_radius.max()
        reach = np.abs([reach, *filter(None, placed)]).max(axis=0) + MARGIN
        size = (100 * np.ceil(2 * reach / 100)).tolist()
        tissue = tissue.model_copy(update={"size": size})
        note = Note("box_chosen", f"The cells lie {tissue.place}. tissue.size sets another.")
        scenario = scenario.model_copy(update={"tissue": tissue})
        return scenario, replace(resolved, notes=[*resolved.notes, note])
    if scenario.box and not (resolved.parts or scenario.is_all_neuropil):
        centred = replace(mesh, position=mesh.position - centre_of(mesh)[:, None])
        return scenario, replace(resolved, places=Locations(centred))
    return scenario, resolved


def _check_room(scenario: Scenario, mesh: Mesh) -> None:
    if not (box := scenario.box):
        return
    volumes = np.pi * mesh.outer_radius**2 * mesh.length * is_inside(box, mesh.position[1].T)
    filled, room = volumes.sum() / np.prod(box), room_for_neurons(scenario)
    if filled > room:
        largest = scenario.populations[int(np.argmax(scenario.population_sizes))]
        raise InputError(
            f"{key_of(scenario, largest)}: more cells than fit. With somata, dendrites and axons "
            f"they would fill {filled:.0%} of the box, and the extracellular space and glia leave "
            f"{room:.0%}. Use fewer, or a larger tissue.size."
        )


def _of_one_cell(scenario: Scenario, labels: list[str]) -> list[Note]:
    """For each stimulus that may have been meant for a whole population."""
    return [
        Note(
            "first_cell_only",
            f"stimulus.{index} goes to one cell only. To give it to every cell of a population, "
            f"set stimulus.{index}.population.",
            f"stimulus.{index}",
        )
        for index, each in enumerate(scenario.stimulus)
        if len(labels) > 1
        and each.location
        and not (each.population or re.match(r"\s*[\w-]+\s*\[[^\]]*\]\s*:", each.location))
    ]


def to_be_tried(scenario: Scenario) -> Scenario:
    """`one_of_each`, less any built-in cells beside a script's, which need no trial."""
    groups = one_of_each(scenario)
    if not isinstance(scenario.cell, ScriptedCell) or groups is scenario:
        return groups
    own = [group for group in groups.fiber if not group.cell][:1]
    channels = [
        each.model_copy(update={"where": [re.sub(f"^{GROUP_PREFIX}", "", n) for n in each.where]})
        for each in groups.channel
    ]
    stimuli = [each for each in groups.stimulus if each.fiber == own[0].name]
    tables = {"fiber": own, "channel": channels, "stimulus": stimuli}
    return groups.model_copy(update=tables | {"region": [], "leak_shift": []})


def one_of_each(scenario: Scenario) -> Scenario:
    """With a group of one lone fiber in place of each population, for trials of the cells.

    Whatever is said of one cell of a population is then said of its group.
    """
    if not scenario.populations or scenario.is_network:
        return scenario

    def in_group(name: str) -> str:
        return re.sub(f"^{GROUP_PREFIX}", r"\1:", name)

    tables: dict[str, object] = {
        name: [
            each.model_copy(update={"where": list(map(in_group, each.where))})
            for each in getattr(scenario, name)
        ]
        for name in ("region", "channel", "leak_shift")
    }
    tables["stimulus"] = [
        each.model_copy(
            update={
                "location": in_group(each.location),
                "fiber": each.population,
                "population": None,
            }
        )
        for each in scenario.stimulus
        if each.location
    ]
    tables["fiber"] = [
        Fiber(name=each.name).model_copy(update={"cell": each.cell})
        for each in scenario.populations
    ]
    tables |= {name: [] for name in ("population", "source", "k_electrode", "electrode")}
    record = Record(spike_threshold=scenario.record.spike_threshold)
    return scenario.model_copy(update=tables | {"tissue": Tissue(), "record": record})

"""Groups of fibers, and the cells that a stimulus or an electrode is meant for."""

import re
from dataclasses import replace

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse._util.notes import Note
from kdiffuse.model.description import Electrode
from kdiffuse.model.joining import GroupLocations, joined_cells, joined_mesh
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.morphology.locations import Locations
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.stimulus_tables import Stimulus
from kdiffuse.scenario.tissue_tables import GROUP_PREFIX, group_number

MOST_SEGMENTS = 200_000  # of all the groups together


def placed(scenario: Scenario, places: Locations, location: str, key: str) -> int:
    """The segment of a K electrode. By default it is in the group listed first."""
    if scenario.fiber and not re.match(GROUP_PREFIX, location):
        location = f"{scenario.fiber[0].name}:{location}"
    return places.point(location, f"{key}.location")


def stimulated(scenario: Scenario, places: Locations, stimulus: Stimulus, key: str) -> list[int]:
    """The segment of a stimulus in each cell that gets it.

    A group of fibers gets it in all of them, and a population only if `population` names it.
    """
    table, other = ("fiber", "population") if scenario.fiber else ("population", "fiber")
    group, location = getattr(stimulus, table), stimulus.location or ""
    if name := getattr(stimulus, other) or (None if places.labels else group):
        table = other if getattr(stimulus, other) else table
        group_number(name, [], f"{key}.{table}", table)
    if not isinstance(places, GroupLocations):
        return [places.point(location, f"{key}.location")]
    return addressed(places, location, group, scenario.fiber[0].name if scenario.fiber else "", key)


def addressed(
    places: GroupLocations, location: str, group: str | None, first_fiber: str, key: str
) -> list[int]:
    """As `stimulated`. `first_fiber` is the name of the first [[fiber]], if there is one."""
    table = "fiber" if first_fiber else "population"
    named, bare = places.split(location, f"{key}.location")
    cells = places.members(group, f"{key}.{table}") if group else []
    if named and cells and not set(named) <= set(cells):
        raise InputError(f"{key}: {table} and location name different cells. Take one of them out.")
    if first_fiber:
        cells = named or cells or places.members(first_fiber, key)
    elif group or "[*]" in location.replace(" ", ""):
        cells = named or cells
    else:
        cells = named[:1] or [0]
    return places.in_each(cells, bare, f"{key}.location")


def clamp_cautions(
    scenario: Scenario, places: Locations, electrodes: list[Electrode]
) -> list[Note]:
    clamped = {places.mesh.cell[e.segment] for e in electrodes if e.conductance and e.onset.size}
    return [
        Note(
            "clamp_in_group",
            f"The currents of the clamp's steps in the group {scenario.groups[group].name} are "
            "only in the trace clamp_current. For a table of them, name that group in "
            "record.fiber.",
            scenario.groups[group].name,
        )
        for group in sorted(clamped - {0})
        if scenario.fiber
    ]


def in_groups(scenario: Scenario, cells: list[ResolvedCell]) -> ResolvedCell:
    """One mesh of them all. They are in the order of `scenario.groups`."""
    groups, first = [fiber.name for fiber in scenario.groups], cells[0]
    if not groups:
        return first
    _check_size(cells)
    check_mixture(scenario, dict(zip(groups, cells, strict=True)))
    notes, cautions, tissue = [], [], scenario.tissue
    if len(groups) > 1:
        notes.append(
            Note(
                "followed_group",
                f"The outcome and spike counts are those of one fiber in the group {groups[0]}, "
                "unless another is named. To follow another group in full, name it in "
                "record.fiber.",
            )
        )
        if (scenario.ions.active_fraction or 1) != 1:
            cautions.append(
                Note(
                    "silent_neighbours",
                    f"ions.active_fraction is {scenario.ions.active_fraction:g}, so every fiber "
                    "has the room of silent neighbours beyond those in [[fiber]]. Set it to 1 if "
                    "the groups are all the fibers that there are.",
                )
            )
        is_counted = any(group.count > 1 for group in scenario.fiber)
        if tissue and not (tissue.bundle_radius or tissue.cell_density or is_counted):
            cautions.append(
                Note(
                    "groups_apart",
                    "Each group of [[fiber]] lies alone in the tissue, so none feels another's K. "
                    "Give tissue.cell_density or tissue.bundle_radius to put them together.",
                )
            )
    probes = [f"{group}:{cell.probe}" for group, cell in zip(groups, cells, strict=True)]
    meshes = [cell.places.mesh for cell in cells]
    mesh = joined_mesh(meshes, ["", *(f"{group}:" for group in groups[1:])])
    spacing = max(np.ptp(own.drawing[1]) + 0.1 * np.ptp(own.drawing[0]) for own in meshes)
    mesh.drawing[1] -= spacing * mesh.cell  # so that they are drawn one below another
    joined = joined_cells(cells, groups, mesh, "fiber")
    return replace(
        joined,
        landmarks=[*first.landmarks, *probes[1:]],
        notes=[*joined.notes, *notes],
        cautions=[*joined.cautions, *cautions],
    )


def _check_size(cells: list[ResolvedCell]) -> None:
    if (total := sum(cell.places.mesh.size for cell in cells)) > MOST_SEGMENTS:
        raise InputError(
            f"fiber: the {len(cells):,} fibers that are simulated have {total:,} segments, and the "
            f"limit is {MOST_SEGMENTS:,}. Lower fiber.distinct, shorten the cells, or lengthen "
            "run.max_segment_length."
        )


def check_mixture(scenario: Scenario, cells: dict[str, ResolvedCell]) -> None:
    """Of a cell from each group or population, by its name."""
    (name, first), *_ = cells.items()
    built = [cell for cell in cells.values() if not cell.mechanisms]
    is_stock = not scenario.channel and all(cell.channels for cell in built)
    kind = "fiber: the groups" if scenario.fiber else "population: the populations"
    for group, cell in cells.items():
        both = f"{kind} {name} and {group}"
        if cell.temperature != first.temperature:
            raise InputError(
                f"{both} lie in one bath, but their cells are at {first.temperature:g} and "
                f"{cell.temperature:g} °C. Give both the same `temperature`."
            )
        own, other = cell.places.mesh, first.places.mesh
        is_alike = np.array_equal(own.parent, other.parent) and np.allclose(
            own.length, other.length
        )
        if not (is_alike or scenario.tissue):
            raise InputError(
                f"{both} differ in their lengths or branches, so they cannot share a thin sheath "
                "segment by segment. Put them in a bundle, with tissue.bundle_radius."
            )
        if not (cell.mechanisms or is_stock or cell.rest_is_given == built[0].rest_is_given):
            raise InputError(
                f"{both} find their rest in different ways, which needs cells that have their own "
                "channels and no [[channel]]. Give both a `resting_potential`."
            )

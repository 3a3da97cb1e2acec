"""The sheaths of myelinated fibers, after any demyelination, and what such fibers cannot do."""

from collections.abc import Sequence

import numpy as np

from kdiffuse._util.arrays import Bools
from kdiffuse._util.errors import InputError
from kdiffuse.cells.cell import Cell
from kdiffuse.cells.myelin_geometry import NODE_LENGTH
from kdiffuse.cells.myelinated import GAP_TORTUOSITY, LONGEST_STEP, Myelinated, only_mrg
from kdiffuse.model.membrane import by_region
from kdiffuse.model.numerics import rounded_down, segment_for_fields
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.model.script_sheath import RESISTIVITY, ScriptSheath, stretches
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import SHEATHED, Mesh, is_in_line, nearest_of
from kdiffuse.physics.constants import NANOAMPERES_PER_DENSITY, SIEMENS_PER_MILLISIEMENS
from kdiffuse.physics.setup import Sheath
from kdiffuse.scenario.schema import Scenario

# µF/cm² of each of a lamella's two membranes, over the fiber's outer area; McIntyre et al. 2002
LAMELLA_CAPACITANCE = 0.1
MEGOHM_MICROMETRES = 1e-2  # of 1 Ω cm
MOST_FOR_FIELD = 30  # segments in a period. The myelin smooths a field that varies over less.
MOST_IN_INTERNODE = 120  # segments, in open tissue, where the work grows with their square


def make_sheath(scenario: Scenario, resolved: ResolvedCell) -> Sheath | None:
    places, own = resolved.places, [cell.sheath for cell in resolved.cells if cell.sheath]
    _check_regions(scenario, places)
    if not (own or any(isinstance(cell, Myelinated) for cell in scenario.cells)):
        return None
    if 0 < len(own) < len(resolved.cells):
        raise InputError(
            "population: a script's cell that uses `extracellular` can lie only among copies of "
            "itself. Take the other populations out."
        )
    sheath = _of_a_script(scenario, places, own) if own else _built_in(scenario, places)
    _check_room(scenario, places.mesh, sheath.covered)
    return sheath


def _of_a_script(scenario: Scenario, places: Locations, cells: list[ScriptSheath]) -> Sheath:
    mesh, ions = places.mesh, scenario.ions
    own = ScriptSheath(*map(np.concatenate, zip(*cells, strict=True)))
    fraction = by_region(scenario, places, "active_fraction", ions.active_fraction or 1)
    depth = by_region(scenario, places, "periaxonal_width", ions.periaxonal_width) / fraction
    interstitium = 2 * np.pi * mesh.radius * depth
    # The thin sheath beside the myelin is pooled with that of the nearest bare part.
    nearest = nearest_of(~own.covered, mesh.parent)
    pooled = np.bincount(nearest, interstitium * mesh.length, mesh.size)
    gap = np.pi * own.width * (own.diameter + own.width)
    return Sheath(
        covered=own.covered,
        conductance=own.conductance,
        capacitance=own.capacitance,
        resistivity=np.full(mesh.size, RESISTIVITY),
        cross_section=own.cross_section,
        interstitium=interstitium,
        volume=np.where(own.covered, gap * mesh.length, pooled),
        kir_share=np.zeros(mesh.size),
        tortuosity=GAP_TORTUOSITY,
        axon_share=own.axon_share,
    )


def _built_in(scenario: Scenario, places: Locations) -> Sheath:
    """Beside a myelinated fiber, any other is a double cable that is bare all along."""
    mesh, cells = places.mesh, scenario.cells
    if not is_in_line(mesh.parent):
        raise InputError(
            "fiber: a branched cell cannot lie beside a myelinated fiber. Take it out."
        )

    def of_cell(key: str, otherwise: float = 0) -> np.ndarray:
        return np.array([getattr(cell, key, otherwise) for cell in cells])[mesh.cell]

    is_node, diameter = mesh.of_kind("node"), 2 * mesh.outer_radius
    lamellae = by_region(scenario, places, "lamellae", of_cell("layers"))
    membranes = 2 * lamellae * mesh.of_kind(*SHEATHED)
    covered = membranes > 0
    width = np.where(
        mesh.of_kind("paranode"),
        by_region(scenario, places, "seal_width", of_cell("seal_width")),
        by_region(scenario, places, "periaxonal_width", scenario.ions.periaxonal_width),
    )
    gap = np.pi * width * (2 * mesh.radius + width) * covered
    passage = gap / np.where(mesh.of_kind("paranode"), of_cell("seal_tightness", 1), 1)
    fiber = np.pi * diameter**2 / 4
    fraction = by_region(scenario, places, "active_fraction", scenario.ions.active_fraction or 1)
    interstitium = of_cell("interstitial_volume", 1) * fiber / fraction

    # The interstitium beside the myelin is pooled with that of the nearest node.
    nodes, at = np.flatnonzero(is_node), mesh.length.cumsum() - mesh.length / 2
    node = mesh.section[nodes[np.searchsorted((at[nodes[1:]] + at[nodes[:-1]]) / 2, at)]]
    beside = np.bincount(node, mesh.length * covered) / np.bincount(node, is_node).clip(1)
    pooled = interstitium * (mesh.length + is_node * beside[node])
    # In the published model the seal runs on to the node's centre.
    seal = np.zeros(beside.size)
    np.maximum.at(seal, node, passage * np.convolve(is_node, [1, 1, 1], "same").astype(bool))
    # Only a node's outer half-segment is in series with it, which in MRG shrinks with the mesh.
    reach = np.where(of_cell("is_mrg"), 1, mesh.length / NODE_LENGTH)
    section = np.where(is_node, seal[node] * reach, passage)
    area = np.pi * diameter * mesh.length
    per_membrane = np.divide(area, membranes, np.zeros(mesh.size), where=covered)
    per_membrane *= SIEMENS_PER_MILLISIEMENS * NANOAMPERES_PER_DENSITY
    return Sheath(
        covered=covered,
        conductance=of_cell("lamella_conductance") * per_membrane,
        capacitance=LAMELLA_CAPACITANCE * per_membrane,
        resistivity=MEGOHM_MICROMETRES * of_cell("axial_resistivity"),
        cross_section=np.where(section > 0, section, interstitium),
        interstitium=interstitium,
        volume=np.where(covered, gap * mesh.length, pooled),
        kir_share=of_cell("myelin_kir_share"),
        tortuosity=GAP_TORTUOSITY if scenario.tissue else scenario.ions.periaxonal_tortuosity,
    )


def segment_under_myelin(
    scenario: Scenario, mesh: Mesh, among: Sequence[Cell] = ()
) -> float | None:
    """µm, if an electrode is so near that it needs shorter segments. MRG keeps its own."""
    cells = [cell for cell in among or scenario.cells if isinstance(cell, Myelinated)]
    if any(cell.is_mrg for cell in cells):
        return None
    shortest = rounded_down(max(cell.geometry.period for cell in cells) / MOST_FOR_FIELD)
    length = max(shortest, segment_for_fields(scenario, mesh))
    return length if length < mesh.length.max() else None


def _check_room(scenario: Scenario, mesh: Mesh, covered: Bools) -> None:
    if scenario.water.axon_permeability or scenario.water.glia_permeability:
        raise InputError(
            "water: a double cable has a gap of fixed width, which is also part of its cable. "
            "Remove this table."
        )
    if scenario.fiber and not scenario.tissue and scenario.ions.mode == "dynamic":
        raise InputError(
            "fiber: groups with a myelinated fiber lie in tissue, and cannot share a thin sheath. "
            "Take out ions.active_fraction and ions.bath_exchange_time, or add [tissue]."
        )
    if not scenario.tissue or scenario.tissue.bundle_radius:
        return
    if (most := max(map(len, stretches(covered, mesh)), default=0)) > MOST_IN_INTERNODE:
        raise InputError(
            f"run.max_segment_length: there are {most} segments from one node to the next, and in "
            f"open tissue the limit is {MOST_IN_INTERNODE}. Make them longer, or put the fibers in "
            "a bundle with tissue.bundle_radius."
        )


def _check_regions(scenario: Scenario, places: Locations) -> None:
    parts = {"lamellae": ("paranode", "juxtaparanode", "internode"), "seal_width": ("paranode",)}
    is_motor = np.array([isinstance(c, Myelinated) and not c.is_mrg for c in scenario.cells])
    for index, region in enumerate(scenario.region):
        for key in "g_na", "g_na_persistent":
            if getattr(region, key) is not None:
                segments = places.area(region.where, f"region.{index}.where")
                if is_motor[places.mesh.cell[segments]].all():
                    raise InputError(f"region.{index}.{key}: {only_mrg('na_permeability')}")
        for key, kinds in parts.items():
            if getattr(region, key) is None:
                continue
            if "node" not in places.mesh.kinds:
                raise InputError(
                    f'region.{index}.{key}: only cell.model = "myelinated" has a sheath that '
                    "a scenario can change. Remove the key."
                )
            segments = places.area(region.where, f"region.{index}.where")
            if not places.mesh.of_kind(*kinds)[segments].any():
                part = "paranode" if key == "seal_width" else "myelin"
                raise InputError(
                    f"region.{index}.{key}: there is no {part} in region.{index}.where. Name "
                    "a stretch such as 'sheath3', which runs from node3 to node4."
                )


def check_double_cable(scenario: Scenario) -> None:
    """Refuse what a cell with a sheath would get wrong."""
    if not any(isinstance(cell, Myelinated) for cell in scenario.cells):
        return
    if (dt := (scenario.run.dt or LONGEST_STEP) / scenario.run.refinement) > LONGEST_STEP * (
        1 + 1e-9
    ):
        raise InputError(
            f"run.dt: a step of {dt:g} ms is too long for the myelinated fiber, whose nodes are "
            f"stepped by backward Euler. Set it to {LONGEST_STEP:g} ms or less."
        )

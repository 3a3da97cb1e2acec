"""The tissue around a cell, as a scenario asks for it: how crowded it is, and where the bath is."""

import math

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.errors import InputError
from kdiffuse.model.glia import room_for_neurons
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.physics.setup import Layers, Surroundings
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.tissue_tables import DEPTH, SLICE_THICKNESS, Tissue

LAYERS = 8  # from the cell to the bath
SPAN = 2.5  # e-folds of distance that so many layers of a slice may cover
FIRST_SHELL = 4.0  # µm, at most, around an active ball
CUBIC_MM = 1e9  # µm³
NO_MIRROR = 1e7  # µm. In a box, the voxels see to the bath.


def with_room_for(scenario: Scenario, mesh: Mesh) -> Scenario:
    """The default slice is scaled up for a cell too thick for it, such as a giant axon."""
    tissue, scale = scenario.tissue, math.ceil(2 * mesh.outer_radius.max() / DEPTH)
    if not tissue or scale == 1:
        return scenario
    if tissue.size or tissue.radius or tissue.depth or tissue.slice_thickness:
        return scenario
    sizes = {"depth": scale * DEPTH, "slice_thickness": scale * SLICE_THICKNESS}
    return scenario.model_copy(update={"tissue": tissue.model_copy(update=sizes)})


def make_surroundings(scenario: Scenario, mesh: Mesh, covered: Bools) -> Surroundings | None:
    """For the whole cell, or in a bundle for its soma and dendrites. `mesh` has every group."""
    tissue = scenario.tissue
    if tissue is None or (tissue.bundle_radius and mesh.is_axon.all()):
        return None
    if not (tissue.bundle_radius or tissue.size):
        _check_room(scenario, tissue, mesh)
    count = LAYERS * scenario.run.refinement
    if tissue.size:
        layers = None
    elif tissue.active_radius:
        layers = _ball(tissue.active_radius, tissue.to_bath, count)
    elif tissue.radius:
        layers = _cylinder(tissue.radius, count)
    else:
        layers = _slice(*tissue.in_slice, count)
    holds = ~mesh.is_axon if tissue.bundle_radius else np.ones(mesh.size, bool)
    is_node = mesh.of_kind("node") | mesh.of_kind("axon") & ~covered & mesh.beside(covered)
    is_node = np.isin(mesh.section, mesh.section[is_node])
    node = np.where(is_node, mesh.size + mesh.section, -1)
    return Surroundings(
        volume_fraction=tissue.volume_fraction,
        density=tissue.cell_density / CUBIC_MM,
        layers=layers,
        mirror=NO_MIRROR if tissue.size else tissue.radius or 2 * tissue.to_bath,
        holds=holds,
        is_open=holds & ~covered,
        body=np.where(mesh.of_kind("soma"), mesh.cell, node),
        centres=mesh.position[1].T,
    )


def cell_size(scenario: Scenario, mesh: Mesh) -> tuple[float, float]:
    """The membrane area and volume of one whole cell, in µm² and µm³, as a mean over the fibers."""
    counts = np.array(scenario.counts)
    length = mesh.length * (counts / counts.sum())[mesh.cell]
    return 2 * np.pi * float(length @ mesh.radius), np.pi * float(length @ mesh.outer_radius**2)


def densest_packing(scenario: Scenario, mesh: Mesh) -> float:
    """The most such cells in 1 mm³, beside the extracellular space and the glia."""
    return room_for_neurons(scenario) * CUBIC_MM / cell_size(scenario, mesh)[1]


def described_space(scenario: Scenario, mesh: Mesh) -> list[str]:
    """What the space outside is, or for a thin sheath what it would mean in real tissue."""
    ions, tissue, room = scenario.ions, scenario.tissue, room_for_neurons(scenario)
    if ions.mode == "fixed" or (
        "node" in mesh.kinds and not tissue
    ):  # its room is a key of its own
        return []
    if tissue and tissue.size:
        cells = "The cells lie" if mesh.cell[-1] or scenario.is_all_neuropil else "The cell lies"
        return [f"{cells} {tissue.place}. Its voxels are at most {tissue.voxel:g} µm wide."]
    area, volume = cell_size(scenario, mesh)
    if tissue is None:
        depth = ions.periaxonal_width / (ions.active_fraction or 1)
        alpha = Tissue().volume_fraction
        density = alpha / (depth * area)
        verdict = "possible" if density * volume <= room else "not possible"
        return [
            f"The cell has a thin sheath. ions.active_fraction = {ions.active_fraction:g} gives it "
            f"{1000 * depth:,.0f} nm of extracellular space. To match that, tissue with a volume "
            f"fraction of {alpha:g} would need {CUBIC_MM * density:,.0f} such cells in each mm³, "
            f"all firing. They would fill {density * volume:.0%} of the volume, where {room:.0%} "
            f"is free. That is {verdict} in real tissue."
        ]
    if tissue.bundle_radius:
        rest = " Each soma and its dendrites lie alone in tissue." * (not mesh.is_axon.all())
        return [f"The axons lie in a bundle of radius {tissue.bundle_radius:g} µm.{rest}"]
    if not tissue.cell_density:
        return [
            f"The cell fires alone, {tissue.place}. To have others fire with it, set "
            f"tissue.cell_density: up to {densest_packing(scenario, mesh):,.0f} fit in each mm³."
        ]
    filled = tissue.cell_density * volume / CUBIC_MM
    return [
        f"The cell is one of {tissue.cell_density:,.10g} in each mm³, {tissue.place}. They fill "
        f"{100 * filled:.2g}% of the volume, where {room:.0%} is free."
    ]


def _check_room(scenario: Scenario, tissue: Tissue, mesh: Mesh) -> None:
    most, room = densest_packing(scenario, mesh), room_for_neurons(scenario)
    if tissue.cell_density > most * (1 + 1e-12):
        raise InputError(
            f"tissue.cell_density: so many cells do not fit. With soma, dendrites and axon, "
            f"{tissue.cell_density:,.10g} in each mm³ would fill "
            f"{room * tissue.cell_density / most:.0%} of the tissue, and the extracellular space "
            f"and glia leave {room:.0%}. Lower it to {math.floor(most):,} or less."
        )
    if tissue.to_bath < 2 * (widest := mesh.outer_radius.max()):
        key = "radius" if tissue.radius else "depth"
        raise InputError(
            f"tissue.{key}: a bath {tissue.to_bath:g} µm away leaves no room around a cell whose "
            f"radius reaches {widest:.4g} µm. Put it at least twice that far away."
        )


def _towards_the_bath(count: int) -> Floats:
    """Edges from 0 to 1, closer together near the bath, where the gradient is steepest."""
    return np.sin(np.linspace(0, np.pi / 2, count + 1))


def _chain(reach: float, nearest: float, count: int) -> Floats:
    """Shares of the way to a surface. Beyond the `nearest` one, layers widen with their distance.

    A change that takes long to come from afar is also smooth.
    """
    span = math.asinh(2 * reach / nearest)
    edges = np.sinh(np.linspace(0, span, 1 + max(count, math.ceil(count * span / SPAN))))
    return np.diff(edges) / edges[-1]


def _slice(depth: float, thickness: float, count: int) -> Layers:
    """The cell's own layer, and a chain of layers from it to each surface."""
    reaches = depth, thickness - depth
    own = min(reaches) / count
    up, down = (_chain(reach, min(reaches), count) * (reach - own / 2) for reach in reaches)
    width, outermost = np.concatenate([[own], up, down]), [up.size, up.size + down.size]
    parent, to_bath = np.arange(width.size - 1), np.zeros(width.size)
    parent[up.size], to_bath[outermost] = 0, 2 / width[outermost]
    return Layers(
        volume=width / thickness,
        is_active=np.ones(width.size, bool),
        parent=parent,
        face=2 / (width[1:] + width[parent]) / thickness,
        to_bath=to_bath / thickness,
        radii=np.zeros(0),
    )


def _cylinder(radius: float, count: int) -> Layers:
    """Like cells fire throughout, and this one lies on the axis."""
    edges = radius * _towards_the_bath(count + 1)
    radii = np.append((edges[1:] + edges[:-1]) / 2, radius)
    faces = 2 * edges[1:] / np.diff(radii) / radius**2
    return _shells(np.diff(edges**2) / radius**2, np.ones(count + 1, bool), faces, radii)


def _ball(active: float, radius: float, count: int) -> Layers:
    """The active ball is one pool, at the radius where a steady source gives its mean."""
    beyond = radius - active
    widths = np.geomspace(min(FIRST_SHELL, active / 10, beyond / count), beyond, count)
    edges = active + np.append(0, widths)
    radii = np.concatenate([[active / 1.2], np.sqrt(edges[1:] * edges[:-1]), [radius]])
    faces = 3 / np.diff(-1 / radii) / active**3
    volume = np.diff((edges / active) ** 3, prepend=0)
    return _shells(volume, np.arange(count + 1) == 0, faces, radii)


def _shells(volume: Floats, is_active: np.ndarray, faces: Floats, radii: Floats) -> Layers:
    """The last of `faces` and `radii` are those of the bath."""
    to_bath = np.append(np.zeros(volume.size - 1), faces[-1])
    return Layers(volume, is_active, np.arange(volume.size - 1), faces[:-1], to_bath, radii)

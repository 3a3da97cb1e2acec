"""The bundle that a scenario asks for, and the K electrodes around its fibers."""

import math
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.errors import InputError
from kdiffuse._util.notes import Note
from kdiffuse.model.description import KElectrode
from kdiffuse.model.glia import room_for_neurons
from kdiffuse.model.groups import placed
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.model.rings import ring_edges
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.physics.setup import Bundle
from kdiffuse.scenario.nerve import node_spacing
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.tissue_tables import RADIUS, Fiber, Tissue

SLICE_LENGTH = 100.0  # µm
END_SLICES = (0, 1, 4, 13, 40)  # µm from a sealed end, where the segments are short too
MOST_POOLS, MOST_WORK = 20_000, 1e8  # the work is the pools times the square of those in a slice


def make_bundle(scenario: Scenario, places: Locations) -> Bundle | None:
    if not ((tissue := scenario.tissue) and tissue.bundle_radius):
        return None
    mesh, refinement = places.mesh, scenario.run.refinement
    for cell in places.cells:
        if (axon := np.flatnonzero(cell.mesh.is_axon)).size != cell.main_path.size:
            forks = np.setdiff1d(axon, cell.main_path)
            shape = f"branches at {cell.mesh.names[forks[0]]}" if axon.size else "is missing"
            raise InputError(
                "tissue.bundle_radius: in a bundle the axon must be one unbranched path, but this "
                f"cell's {shape}. Use tissue.cell_density instead, or give the cell a single axon."
            )
    _check_packing(tissue, scenario, places)
    slice_edges = _slice_edges(scenario, tissue, _borders(scenario, places))
    slice_of = np.where(mesh.is_axon, np.searchsorted(slice_edges, mesh.distance) - 1, -1)
    edges = ring_edges(tissue.bundle_radius, tissue.to_bath, tissue.rings, refinement)
    rings, pools = edges.size, edges.size * (slice_edges.size - 1)
    if pools > MOST_POOLS or pools * rings**2 > MOST_WORK:
        raise InputError(
            f"tissue: the bundle has {pools:,} pools, {rings} of them in a slice. The limit is "
            f"{MOST_POOLS:,} pools, and {MOST_WORK:.0e} for their number times the square of "
            "those in a slice. Lower tissue.rings, or lengthen tissue.slice_length."
        )
    return Bundle(tissue.volume_fraction, np.append(0, edges), slice_edges, slice_of)


def covered_shares(mesh: Mesh, bundle: Bundle | None, segments: Ints) -> Floats:
    """For each of these segments, the share of its pool outside that lies beside any of them.

    A bundle has one pool for a whole slice.
    """
    if bundle is None or not segments.size:
        return np.ones(segments.size)
    starts = (mesh.distance - mesh.length / 2)[segments]
    order = np.argsort(starts)
    # The stretches of two groups may overlap, and then count once.
    ends = np.maximum.accumulate((starts + mesh.length[segments])[order])
    starts = np.maximum(starts[order], np.append(-np.inf, ends[:-1]))
    so_far = np.append(0, np.cumsum(ends - starts)).repeat(2)[1:-1]
    covered = np.diff(np.interp(bundle.slice_edges, np.ravel([starts, ends], "F"), so_far))
    return (covered / np.diff(bundle.slice_edges)).round(9)[bundle.slice_of[segments]]


def bundle_cautions(scenario: Scenario, bundle: Bundle | None) -> list[Note]:
    period, part = max((scenario.period, "bouton"), (node_spacing(scenario), "node"))
    if not (bundle and (given := scenario.tissue and scenario.tissue.slice_length)):
        return []
    if given >= 0.9 * period:
        return []
    return [
        Note(
            "short_slices",
            f"tissue.slice_length is shorter than the {period:g} µm from one {part} to the next. "
            f"The fibers are copies, so all their {part}s line up, and K there comes out too high. "
            "Leave the key out, or use a multiple of that length.",
        )
    ]


def in_a_bundle(scenario: Scenario, places: Locations | None) -> tuple[Scenario, list[Note]]:
    """Counted fibers lie side by side, unless the tissue says how else. Also gives notes.

    Cells that are each one straight fiber need no `places`.
    """
    tissue, counts = scenario.tissue, [group.count for group in scenario.fiber]
    if tissue and tissue.bundle_radius:
        _check_positions(scenario, tissue.bundle_radius)
        return _with_room_made(scenario, places, tissue.bundle_radius)
    if not tissue or max(counts, default=1) == 1 or tissue.cell_density:
        return scenario, []
    is_elsewhere = tissue.active_radius or tissue.depth or tissue.slice_thickness
    cells = places.cells if places else []
    if is_elsewhere or any(own.mesh.is_axon.sum() != own.main_path.size for own in cells):
        raise InputError(
            "tissue.cell_density: this key is required for a group of several fibers that do not "
            "make a bundle, as their axon is not one path or they lie in a slice or a ball. Say "
            "how closely the cells lie, or give ions.active_fraction = 1 to have them share a "
            "thin sheath."
        )
    packed, farthest = _least_radius(scenario, places), max(map(_from_the_axis, scenario.fiber))
    radius = max(0.1, float(f"{1.01 * max(packed, farthest):.3g}"))
    keys = tissue.model_dump(exclude_none=True) | {"bundle_radius": radius}
    keys.setdefault("radius", max(RADIUS, radius + RADIUS / 4))
    words = (
        "fill a bundle that reaches the farthest position"
        if farthest > packed
        else ("are packed as tightly as they fit")
    )
    return scenario.model_copy(update={"tissue": Tissue.read(keys, "tissue")}), [
        Note(
            "packed_bundle",
            f"The {sum(counts):,} fibers {words}, at a tissue.bundle_radius of {radius:g} µm.",
        )
    ]


def _from_the_axis(group: Fiber) -> float:
    return math.hypot(*group.position or ())


def _check_positions(scenario: Scenario, radius: float) -> None:
    for index, group in enumerate(scenario.fiber):
        if (away := _from_the_axis(group)) > radius:
            raise InputError(
                f"fiber.{index}.position: it is {away:g} µm from the axis, and so outside the "
                f"bundle, whose radius is {radius:g} µm. Move it in, or raise tissue.bundle_radius."
            )


def _with_room_made(
    scenario: Scenario, places: Locations | None, radius: float
) -> tuple[Scenario, list[Note]]:
    notes = []
    for index, group in enumerate(scenario.fiber):
        if group.makes_room and (excess := _least_radius(scenario, places) ** 2 - radius**2) > 0:
            is_own = [each.group == group.name for each in scenario.groups]
            share = _shares(scenario, places)[is_own].mean()
            fewest = min(group.count, sum(is_own) + (sum(is_own) > 1))  # so that the same are drawn
            count = max(fewest, group.count - math.ceil(excess / share))
            fibers = list(scenario.fiber)
            fibers[index] = group.model_copy(update={"count": count})
            scenario = scenario.model_copy(update={"fiber": fibers})
            notes.append(
                Note(
                    "room_made",
                    f"The group {group.name} has made room, and its count is {count:,}.",
                    group.name,
                )
            )
    return scenario, notes


def _shares(scenario: Scenario, places: Locations | None) -> Floats:
    """µm² of the square of a bundle's radius that one fiber of each group takes."""
    cells: list[Any] = scenario.cells
    if places is None:
        squares = [cell.diameter**2 / 4 for cell in cells]
    else:
        paths = [(own.mesh, own.main_path) for own in places.cells]
        squares = [np.average(m.outer_radius[at] ** 2, None, m.length[at]) for m, at in paths]
    return np.array(squares) / room_for_neurons(scenario)


def _least_radius(scenario: Scenario, places: Locations | None) -> float:
    """µm, of a bundle that holds all the fibers."""
    return math.sqrt(np.dot(scenario.counts, _shares(scenario, places)))


def _check_packing(tissue: Tissue, scenario: Scenario, places: Locations) -> None:
    room, count = room_for_neurons(scenario), sum(scenario.counts)
    least = _least_radius(scenario, places)
    if tissue.bundle_radius and tissue.bundle_radius < least * (1 - 1e-12):
        most = math.floor(count * (tissue.bundle_radius / least) ** 2)
        raise InputError(
            f"tissue.bundle_radius: the bundle is overfull. Its {count:,} fibers would fill "
            f"{room * (least / tissue.bundle_radius) ** 2:.0%} of it, and the extracellular space "
            f"and glia leave {room:.0%}. It holds at most {most:,}. Lower fiber.count, or raise "
            f"the radius to {1.001 * least:.4g} µm."
        )


def _borders(scenario: Scenario, places: Locations) -> Floats:
    """µm, between the segments of the group with the most membrane, and of others beyond it."""
    axons = []
    for count, own in zip(scenario.counts, places.cells, strict=True):
        mesh, path = own.mesh, own.main_path
        start = mesh.distance[path[0]] - mesh.length[path[0]] / 2
        borders = start + np.append(0, mesh.length[path].cumsum())
        axons.append((-count * mesh.radius[path].mean(), borders.tolist()))
    (_, joined), *others = sorted(axons)
    for _, own_borders in others:
        joined = sorted(
            joined + [x for x in own_borders if not joined[0] <= x <= joined[-1] + 1e-6]
        )
    return np.array(joined)


def _slice_edges(scenario: Scenario, tissue: Tissue, borders: Floats) -> Floats:
    """They lie on borders between segments, so that each slice has its fair share of membrane."""
    spacing, refinement = node_spacing(scenario), scenario.run.refinement
    period = max(scenario.period, spacing)
    length = tissue.slice_length or period or SLICE_LENGTH
    shortest = min(length, period) if period else 0
    length = max(length / refinement, shortest)
    count = max(1, round((borders[-1] - borders[0]) / length))
    wanted = borders[0] + length * np.arange(min(count, 100 * MOST_POOLS))
    if (
        spacing
    ):  # halfway between two nodes, so that no edge has a node now on this side, now on that
        wanted = np.append(borders[0], wanted + spacing / 2)
    if scenario.run.end_segment_length and not period:
        steps = np.arange(len(END_SLICES))
        depths = np.interp(np.arange(0, steps.size, 1 / refinement), steps, END_SLICES)
        wanted = np.concatenate([wanted, borders[0] + depths, borders[-1] - depths])
    nearest = np.searchsorted((borders[1:] + borders[:-1]) / 2, wanted)
    return borders[np.unique([*nearest, borders.size - 1])]


def make_k_electrodes(scenario: Scenario, resolved: ResolvedCell) -> tuple[KElectrode, ...]:
    made, tissue = [], scenario.tissue
    entries = [scenario.entry_of(group) for group in scenario.groups] or [0]
    probe = resolved.cells[entries.index(0)].probe
    for electrode in scenario.k_electrodes:
        key = f"k_electrode.{scenario.k_electrode.index(electrode)}"
        segment = placed(scenario, resolved.places, electrode.location or probe, key)
        if electrode.distance and not tissue:
            raise InputError(
                f"{key}.distance: a thin sheath has no space away from the fiber. Add "
                "[tissue], or set the distance to 0 to read the periaxonal space."
            )
        if tissue and tissue.radius and electrode.distance > tissue.radius:
            raise InputError(
                f"{key}.distance: {electrode.distance:g} µm is outside the tissue, which ends at "
                f"{tissue.radius:g} µm. Move it closer, or raise tissue.radius."
            )
        mesh = resolved.places.mesh
        in_bundle = tissue and tissue.bundle_radius and mesh.is_axon[segment]
        if not in_bundle and 0 < electrode.distance < mesh.outer_radius[segment] * (1 - 1e-9):
            raise InputError(
                f"{key}.distance: {electrode.distance:g} µm from the axis is inside the fiber, "
                f"whose radius there is {mesh.outer_radius[segment]:.4g} µm. Add that radius "
                "to the distance, or give 0 to read at its surface."
            )
        made.append(
            KElectrode(
                electrode.name,
                segment,
                electrode.distance,
                electrode.response_time,
                electrode.position,
            )
        )
    return tuple(made)

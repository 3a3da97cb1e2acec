"""The steps and the mesh that a scenario leaves open, as far as its keys alone decide them.

What the cell's own spike needs is found by simulating one, in engine/pilot.py.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse.cells.myelinated import Myelinated
from kdiffuse.io.last_state import unpack
from kdiffuse.model.description import Electrode, Model, Numerics, Synapse
from kdiffuse.model.extracellular import check_step, fixed_electrodes, position_of
from kdiffuse.model.imported_field import field_distance
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.physics.constants import DIFFUSION, K
from kdiffuse.scenario.nerve import node_spacing
from kdiffuse.scenario.schema import Run, Scenario

# ms. Each divides 1 ms, so that pulses and samples at round times fall on the borders of steps.
STEPS = (
    *(0.05, 0.04, 0.025, 0.02, 0.0125, 0.01),
    *(0.00625, 0.005, 0.004, 0.0025, 0.002, 0.00125, 0.001, 0.0005, 0.00025, 0.0001),
)
# The ion step is of first order, so its error is about its share of the fastest time constant.
ION_STEPS_IN_EXCHANGE = 40
ION_STEPS_IN_READING = 10  # in the time that a K electrode takes to see the K of a spike
ION_STEP_AT_NODES = (
    0.05  # ms, in a bundle. The K at a node must follow the spike, which it shortens.
)
SHORTEST_ION_STEP = 0.001  # ms
USUAL_ION_STEP = 1.0  # ms
ION_STEP_IN_GAP = 0.1  # ms, under myelin, where a spike's K can peak and go within 1 ms
PHASE_MARGIN = 4  # times as many steps in a pulse's phase as the fewest that are accepted
SEGMENTS_IN_DISTANCE = 5  # from a point source to the fiber
END_OFFSET = 0.25  # mV between a cable's end and the middle of the segment there, under a pipette
# A pulse that lifts an axon this far by itself sets the peak under its pipette. With n steps in the
# pulse, that peak errs by about the rise over 6n, as measured on cables with `hh`.
SPIKE_HEIGHT, RISE_PER_STEP, MOST_STEPS_IN_PULSE = 100.0, 7.0, 30  # mV, mV, and a number
SHORT_SLICE, MOST_SHORT_SLICES = 10.0, 200  # µm, and their number
SHORTEST_SEGMENT = 0.1  # µm


def with_run(scenario: Scenario, **keys: Any) -> Scenario:
    return scenario.model_copy(update={"run": scenario.run.model_copy(update=keys)})


def step_within(longest: float, ion_step: float | None = None) -> float:
    """The longest of the usual steps that is no longer, and that divides a given ion step."""
    short = [step for step in STEPS if step <= longest * (1 + 1e-9)] or [STEPS[-1]]
    return next((step for step in short if _divides(step, ion_step or step)), short[0])


def _divides(step: float, span: float) -> bool:
    return math.isclose(span / step, round(span / step))


def with_usual_numerics(scenario: Scenario, scripts_step: float | None) -> Scenario:
    """The cell's usual ones, unless its script or the samples ask for a shorter step."""
    run = scenario.run
    if not run.max_segment_length:
        scenario = with_myelin_segments(
            scenario, lambda cells: max(c.longest_segment() for c in cells)
        )
    own = {group.name for group in scenario.fiber if group.max_segment_length}
    shared = [
        c for c, g in zip_longest(scenario.cells, scenario.groups) if not g or g.group not in own
    ]
    cells = scenario.cells
    sampled = step_within(scenario.record.interval or math.inf)
    return with_run(
        scenario,
        dt=run.dt or min(*(cell.usual_step for cell in cells), scripts_step or math.inf, sampled),
        max_segment_length=run.max_segment_length
        or min((cell.longest_segment() or 0 for cell in shared), default=0)
        or None,
    )


def with_myelin_segments(
    scenario: Scenario, choose: Callable[[list[Myelinated]], float]
) -> Scenario:
    """Each myelinated group that gives no segment length gets its own, by its fibers' cells.

    That of an unmyelinated fiber beside it would cut its internodes far finer than they need.
    """
    myelinated: dict[str, list[Myelinated]] = {}
    for group, cell in zip(scenario.groups, scenario.cells, strict=False):
        if isinstance(cell, Myelinated) and not group.max_segment_length:
            myelinated.setdefault(group.group, []).append(cell)
    groups = [
        group.model_copy(update={"max_segment_length": choose(myelinated[group.name])})
        if group.name in myelinated
        else group
        for group in scenario.fiber
    ]
    return scenario.model_copy(update={"fiber": groups})


def with_steps_for(
    scenario: Scenario, electrodes: list[Electrode], *, is_given: bool, has_own_gap: bool
) -> Scenario:
    """A step that cannot follow a stimulus is shortened, or refused if it is the user's."""
    dt = scenario.run.dt
    assert dt
    for electrode in electrodes:
        while not is_given and dt > STEPS[-1] and not _follows(electrode, PHASE_MARGIN * dt):
            dt = step_within(0.999 * dt)
        check_step(electrode, dt / scenario.run.refinement, f"stimulus.{electrode.stimulus}")
    return with_run(
        scenario, dt=dt, slow_step=scenario.run.slow_step or _ion_step(scenario, dt, has_own_gap)
    )


def _follows(electrode: Electrode, dt: float) -> bool:
    try:
        check_step(electrode, dt, "")
    except InputError:
        return False
    return True


def _ion_step(scenario: Scenario, dt: float, has_own_gap: bool) -> float:
    """ms: whole time steps, that divide 1 ms if they can, and are short beside any exchange."""
    ions = scenario.ions
    times = [ions.bath_exchange_time, ions.neighbour_uptake_time]
    times += [region.bath_exchange_time for region in scenario.region]
    has_nodes = any(isinstance(cell, Myelinated) for cell in scenario.cells)
    usual = ION_STEP_IN_GAP if has_nodes or has_own_gap else USUAL_ION_STEP
    longest = min(usual, min(filter(None, times)) / ION_STEPS_IN_EXCHANGE)
    if has_nodes and scenario.tissue and scenario.tissue.bundle_radius and ions.mode == "dynamic":
        longest = min(longest, ION_STEP_AT_NODES)
    diffusion = DIFFUSION[K] / ions.periaxonal_tortuosity**2
    for each in scenario.k_electrode:  # one at the surface follows the time steps instead
        if each.distance and scenario.tissue and not scenario.tissue.bundle_radius:
            reading = each.response_time + each.distance**2 / diffusion
            longest = min(longest, reading / ION_STEPS_IN_READING)
    spans = [round(count * dt, 9) for count in range(max(1, int(longest / dt + 1e-9)), 0, -1)]
    return max(SHORTEST_ION_STEP, next((span for span in spans if _divides(span, 1)), spans[0]))


def with_slices_for(
    scenario: Scenario, places: Locations, electrodes: list[Electrode], synapses: list[Synapse]
) -> Scenario:
    """A bundle's slices are short if something acts on a part of the axon, other than its end."""
    tissue, mesh = scenario.tissue, places.mesh
    period = scenario.period or node_spacing(scenario)
    if not (tissue and tissue.bundle_radius) or tissue.slice_length or period:
        return scenario
    pipettes = [each for each in electrodes if each.field is None and mesh.is_axon[each.segment]]
    roots = np.flatnonzero(mesh.parent < 0)
    paths = [root + own.main_path for root, own in zip(roots, places.cells, strict=True)]
    reached = [
        np.isin(path, places.area(source.where, f"source.{number}.where"))
        for number, source in enumerate(scenario.source)
        for path in paths
    ]
    is_local = any(not _is_at_end(each.segment, mesh) for each in pipettes)
    is_local |= any(mesh.is_axon[each.segment] for each in synapses)
    is_local |= any(part.any() and not part.all() for part in reached)
    if not is_local or "run.start" in scenario.attachments:
        return scenario
    longest = max(mesh.length[path].sum() for path in paths)
    length = max(SHORT_SLICE, rounded_down(longest / MOST_SHORT_SLICES))
    tissue = tissue.model_copy(update={"slice_length": length})
    return scenario.model_copy(update={"tissue": tissue})


def segment_for_fields(scenario: Scenario, mesh: Mesh) -> float:
    """µm. A point source's field changes over its distance from the fiber."""
    places, nearest = None if scenario.fiber or scenario.populations else Locations(mesh), math.inf
    for number, electrode in enumerate(fixed_electrodes(scenario, places)):
        key = f"electrode.{number}"
        if electrode.file:
            table = unpack(scenario.attachments[f"{key}.file"].content)
            nearest = min(nearest, field_distance(electrode, table, mesh, key))
        elif electrode.distance and not places:  # it faces one of many cells
            nearest = min(nearest, electrode.distance)
        else:
            position = position_of(electrode, places, key)
            reach = np.linalg.norm(mesh.position - position[:, None], axis=1)
            nearest = min(nearest, float(reach.min()))
    return nearest if nearest == math.inf else rounded_down(nearest / SEGMENTS_IN_DISTANCE)


def end_segment_length(model: Model) -> float | None:
    """µm, if a pipette at a sealed end needs a short segment there.

    A segment stands for its middle, and the potential falls by I·r for each µm from the end.
    """
    mesh, resistivity = model.mesh, model.membrane.axial_resistivity
    lengths = []
    for electrode in model.electrodes:
        at = electrode.segment
        if not (resistivity[at] > 0 and _is_pipette_at_end(electrode, mesh)):
            continue
        per_length = _resistance_per_length(model, at)
        current = abs(electrode.amplitude).max()
        if current * per_length * mesh.length[at] / 2 > 2 * END_OFFSET:
            lengths.append(2 * END_OFFSET / (current * per_length))
    return max(SHORTEST_SEGMENT, rounded_down(min(lengths))) if lengths else None


def step_for_pipettes(model: Model) -> float:
    """ms, if a brief and strong pulse into the axon needs more steps than the spike does."""
    mesh, membrane, step = model.mesh, model.membrane, math.inf
    for electrode in model.electrodes:
        at, width = electrode.segment, electrode.width
        if not (membrane.axial_resistivity[at] > 0 and _is_pipette(electrode) and mesh.is_axon[at]):
            continue
        per_length = _resistance_per_length(model, at)
        capacitance = 1e-5 * membrane.capacitance[at] * 2 * np.pi * mesh.radius[at]  # nF/µm
        rise = electrode.amplitude * np.sqrt(per_length * width / (np.pi * capacitance))  # mV
        steps = np.clip(rise / RISE_PER_STEP, 1, MOST_STEPS_IN_PULSE)
        step = (width / steps)[rise > SPIKE_HEIGHT].min(initial=step)
    return step


def _resistance_per_length(model: Model, segment: int) -> float:
    """MΩ/µm."""
    resistivity, radius = model.membrane.axial_resistivity[segment], model.mesh.radius[segment]
    return float(0.01 * resistivity / (np.pi * radius**2))


def eased_at_short_ends(electrodes: list[Electrode], run: Run, mesh: Mesh) -> list[Electrode]:
    """Under Crank–Nicolson a short segment rings after a sharp switch, and not after two halves."""
    if not run.end_segment_length or run.method == "backward_euler":
        return electrodes
    return [replace(each, is_eased=_is_pipette_at_end(each, mesh)) for each in electrodes]


def _is_pipette(electrode: Electrode) -> bool:
    return bool(electrode.field is None and not electrode.conductance and electrode.onset.size)


def _is_pipette_at_end(electrode: Electrode, mesh: Mesh) -> bool:
    return _is_pipette(electrode) and _is_at_end(electrode.segment, mesh)


def _is_at_end(segment: int, mesh: Mesh) -> bool:
    return bool(mesh.is_axon[segment] and (mesh.parent[segment] < 0 or segment not in mesh.parent))


def rounded_down(length: float) -> float:
    """To two digits."""
    decimals = 1 - math.floor(math.log10(length))
    return round(math.floor(length * 10**decimals) / 10**decimals, decimals)


def make_numerics(run: Run, duration: float) -> Numerics:
    assert run.dt and run.slow_step
    backward = run.method == "backward_euler"
    steps = max(1, round(run.slow_step / run.dt))
    quiet_steps = steps if backward else math.ceil(steps / run.quiet_step_factor)
    return Numerics(duration, run.dt / run.refinement, backward, steps, quiet_steps)

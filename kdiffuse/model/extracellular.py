"""The potential that each extracellular electrode sets up outside each segment, for 1 nA.

The tissue is a resistor, so a field has one shape and follows the current at once. By reciprocity,
the same numbers weigh each segment's membrane current in what that electrode records.
"""

import math
import re
from dataclasses import replace

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, choices
from kdiffuse._util.notes import Note
from kdiffuse.cells.cell import BuiltCell
from kdiffuse.io.last_state import unpack
from kdiffuse.model.description import Arrays, Electrode
from kdiffuse.model.imported_field import imported_field
from kdiffuse.model.resolved_cell import resolve_built
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.scenario.nerve import node_spreads
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.stimulus_tables import Current, Extracellular
from kdiffuse.scenario.tissue_tables import GROUP_PREFIX, cell_of_group, group_number

FEEBLE = 200.0  # nA under which a current was probably meant in another unit
FEWEST_STEPS = {"monophasic": 2, "biphasic": 4, "sine": 5}  # in one phase
_NODE_PLACES = (np.arange(16) + 0.5) / 8 - 1  # evenly from −1 to 1
LEAST_KEPT = 0.9  # share of a played trace's size that its means over steps must keep


def make_fields(scenario: Scenario, places: Locations) -> tuple[Arrays, list[Note]]:
    """mV for 1 nA outside each segment, by the electrode's name, and any cautions."""
    fields: Arrays = {}
    cautions: list[Note] = []
    outer = replace(places.mesh, radius=places.mesh.outer_radius)
    for index, electrode in enumerate(fixed_electrodes(scenario, places)):
        key, name = f"electrode.{index}", electrode.name.strip()
        if name.lower() in map(str.lower, fields):
            raise InputError(f"{key}.name: another electrode is called '{name}'. Rename one.")
        if electrode.file:
            table = unpack(scenario.attachments[f"{key}.file"].content)
            fields[name] = imported_field(electrode, table, _along_the_nerve(scenario, places), key)
        else:
            position = position_of(electrode, places, key)
            cautions += _check_clearance(position, outer, electrode, key)
            fields[name] = point_source(position, _conductivity(electrode, places), places.mesh)
    for index, stimulus in enumerate(scenario.stimulus):
        amplitude = getattr(stimulus, "amplitude", 0)
        if getattr(stimulus, "electrode", None) and 0 < abs(amplitude) < FEEBLE:
            cautions.append(
                Note(
                    "feeble_current",
                    f"stimulus.{index}.amplitude is {amplitude:g} nA, which is very little for an "
                    f'extracellular electrode. A bare number is in nA; write "{amplitude:g} mA" or '
                    f'"{amplitude:g} uA" for those.',
                    f"stimulus.{index}",
                )
            )
    return fields, cautions


def fixed_electrodes(scenario: Scenario, places: Locations | None) -> list[Extracellular]:
    """Among groups, one that faces a location gets its position.

    That location is on the group's cell as it is written, and on the nerve's axis, so it does not
    move with the fibers that are drawn. Only a script's cell needs the `places`.
    """
    fixed = list(scenario.electrode)
    for index, electrode in enumerate(fixed):
        if not (scenario.fiber and (facing := electrode.facing)):
            continue
        key, named = f"electrode.{index}", re.match(GROUP_PREFIX, facing)
        names = [group.name for group in scenario.fiber]
        group = scenario.fiber[group_number(named[1], names, f"{key}.facing") if named else 0]
        if isinstance(cell := cell_of_group(scenario.cell, group), BuiltCell):
            own = resolve_built(scenario, cell).places
        else:
            assert places
            own = places.cells[0]
        bare = electrode.model_copy(update={"facing": re.sub(f"^{GROUP_PREFIX}", "", facing)})
        keys = {"facing": None, "distance": None, "position": position_of(bare, own, key).tolist()}
        fixed[index] = electrode.model_copy(update=keys)
    return fixed


def _along_the_nerve(scenario: Scenario, places: Locations) -> Mesh:
    """With distances from the nerve's start, by which a line of potentials is read."""
    mesh, shifts = places.mesh, np.array([group.shift or 0 for group in scenario.groups])
    return replace(mesh, distance=mesh.distance + shifts[mesh.cell]) if shifts.any() else mesh


def field_of(stimulus: Current, fields: Arrays, key: str) -> Floats | None:
    """That of a stimulus's electrode, less those of its returns. None for a pipette."""
    if not stimulus.electrode:
        return None
    own = _named(stimulus.electrode, fields, f"{key}.electrode")
    returns = [_named(name, fields, f"{key}.returns") for name in stimulus.returns]
    if own in returns:
        raise InputError(f"{key}.returns: '{own}' cannot be its own return. Name another.")
    return fields[own] - sum(fields[name] for name in returns) / max(1, len(returns))


def recorded_fields(scenario: Scenario, fields: Arrays, mesh: Mesh) -> Arrays:
    names = [_named(name, fields, "record.electrodes") for name in scenario.record.electrodes]
    return {name: _over_all_nodes(scenario, mesh, fields[name]) for name in names}


def _over_all_nodes(scenario: Scenario, mesh: Mesh, field: Floats) -> Floats:
    """A fiber that stands for several scattered ones is seen with its nodes wherever theirs are.

    An electrode mostly sees the nearest node, so one place for them all would be a poor sample.
    """
    field = field.copy()
    for number, spread in enumerate(node_spreads(scenario)):
        if not spread:
            continue
        from scipy.interpolate import CubicSpline

        x = mesh.distance[own := np.flatnonzero(mesh.cell == number)]
        reach = np.minimum(spread / 2, np.minimum(x - x[0], x[-1] - x))
        field[own] = CubicSpline(x, field[own])(x + np.outer(_NODE_PLACES, reach)).mean(axis=0)
    return field


def _named(name: str, fields: Arrays, key: str) -> str:
    for known in fields:
        if known.lower() == name.strip().lower():
            return known
    hint = choices(name, fields) if fields else f'Add an [[electrode]] with name = "{name}".'
    raise InputError(f"{key}: there is no electrode '{name}'. {hint}")


def check_step(electrode: Electrode, dt: float, key: str) -> None:
    """Each step gets the mean current over it, in which phases that are too short would cancel."""
    if electrode.field is not None and electrode.waveform:
        times, values = electrode.waveform
        charge = np.append(0, (np.diff(times) * (values[1:] + values[:-1]) / 2).cumsum())
        borders = dt * np.unique(np.floor(times / dt)[:, None] + [0, 1])
        kept = abs(np.diff(np.interp(borders, times, charge))).sum()
        if kept < LEAST_KEPT * abs(np.diff(charge)).sum():
            raise InputError(
                f"run.dt: a step of {dt:g} ms is too long for the waveform of {key}, whose phases "
                f"would cancel within a step. Set run.dt to {np.diff(times).mean():.2g} ms or less."
            )
        return
    if electrode.cycle:
        shape, phase = electrode.cycle.shape, electrode.cycle.phase
    elif electrode.field is not None:
        shape, phase = "monophasic", electrode.width.min(initial=math.inf)
    else:
        return
    if dt > (longest := phase / FEWEST_STEPS[shape]) * (1 + 1e-9):
        raise InputError(
            f"run.dt: a step of {dt:g} ms is too long for the waveform of {key}, as a {shape} "
            f"phase of {phase:g} ms needs at least {FEWEST_STEPS[shape]} steps. Set run.dt to "
            f"{longest:.3g} ms or less."
        )


def position_of(electrode: Extracellular, places: Locations | None, key: str) -> Floats:
    """µm. One that faces a location lies square to the fiber there, on the side nearest to +z."""
    if electrode.position:
        return np.array(electrode.position)
    assert places and electrode.facing and electrode.distance is not None
    start, centre, end = places.mesh.position[..., places.point(electrode.facing, f"{key}.facing")]
    along = _unit_vector(end - start)
    side = np.eye(3)[2 if abs(along[2]) < 0.99 else 1]
    return centre + electrode.distance * _unit_vector(side - along * (side @ along))


def _unit_vector(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector) if vector.any() else np.eye(3)[0]


def _conductivity(electrode: Extracellular, places: Locations) -> Floats:
    """The tensor in S/m. "Along" is from the start of the main path straight to its end."""
    values = np.atleast_1d(electrode.conductivity)
    if values.size == 3:
        return np.diag(values)
    ends = places.mesh.position[..., places.main_path[[0, -1]]]
    along = _unit_vector(ends[2, :, 1] - ends[0, :, 0])
    return values[-1] * np.eye(3) + (values[0] - values[-1]) * np.outer(along, along)


def point_source(position: Floats, conductivity: Floats, mesh: Mesh) -> Floats:
    """1/(4π √(σy σz x² + σx σz y² + σx σy z²)) on the tensor's axes; nA/(S/m µm) is mV."""
    offset = mesh.position[1] - position[:, None]
    square = (offset * np.linalg.solve(conductivity, offset)).sum(axis=0)
    return 1 / (4 * np.pi * np.sqrt(np.linalg.det(conductivity) * square))


def _check_clearance(
    position: Floats, mesh: Mesh, electrode: Extracellular, key: str
) -> list[Note]:
    """Refuse a source on or in the membrane, and caution where the segments cannot resolve it."""
    centre = mesh.position[1]
    offset, gaps = position[:, None] - centre, []
    for half in mesh.position[[0, 2]] - centre:
        share = (offset * half).sum(axis=0) / np.maximum((half * half).sum(axis=0), 1e-30)
        gaps.append(np.linalg.norm(offset - share.clip(0, 1) * half, axis=0))
    gap = np.minimum(*gaps)
    if gap[worst := int((gap - mesh.radius).argmin())] <= mesh.radius[worst] * (1 + 1e-9):
        raise InputError(
            f"{key}.{'distance' if electrode.facing else 'position'}: the electrode lies on or "
            f"inside the fiber, {gap[worst]:.3g} µm from the axis of {mesh.names[worst]}, whose "
            f"radius is {mesh.radius[worst]:.3g} µm. Move it farther out."
        )
    reach = np.linalg.norm(offset, axis=0)
    if mesh.length[worst := int((mesh.length / reach).argmax())] <= reach[worst]:
        return []
    return [
        Note(
            "near_electrode",
            f"The electrode '{electrode.name}' is {reach[worst]:.3g} µm from {mesh.names[worst]}, "
            f"which is {mesh.length[worst]:.3g} µm long, so the segments are too long to resolve "
            "its field. Shorten run.max_segment_length, or test it with --check.",
            key,
        )
    ]

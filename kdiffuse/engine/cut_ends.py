"""How much of a field's effect on a fiber comes from the fiber's being cut short.

A field drives current along a fiber. At a sealed end that current must cross the membrane, where in
a longer fiber it would flow on. The passive cable says how much of it is felt.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse.model.description import Electrode, Model
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.physics.constants import NANOAMPERES_PER_DENSITY, NANOFARADS_PER_CAPACITANCE

if TYPE_CHECKING:  # these load compiled loops
    from kdiffuse.engine.circuit import Circuit
    from kdiffuse.engine.stepping import Rest

NORM = 6  # of the depolarization at the sites. It foretold thresholds best, in 200 fibers.


class FieldEffect(NamedTuple):
    """On the passive fiber. Both are 0 for a pipette, and for a cell with no cut end."""

    depolarization: float = 0.0  # mV for 1 nA: about the most, and more if neighbours have as much
    by_ends: float = 0.0  # the most that the ends polarize it, over the most that the rest does


def field_effect(
    model: Model, circuit: "Circuit", rest: "Rest", area: Floats, capacitance: Floats
) -> FieldEffect:
    assert model.search
    electrode, mesh = model.electrodes[model.search.electrode], model.mesh
    sites = np.array(list(model.recording.sites.values()))[model.recording.tracked]
    if electrode.field is None or not (ends := cut_ends(mesh)):
        return FieldEffect()
    phase, conductance = _phase(electrode), rest.conductance.sum(axis=0)
    membrane = area * (
        NANOAMPERES_PER_DENSITY * np.maximum(conductance, rest.leak_conductance)
        + NANOFARADS_PER_CAPACITANCE * capacitance / phase
    )
    membrane = model.ions.through_myelin(membrane, phase)
    inflow, stopped = circuit.inflow(electrode.field), np.zeros(mesh.size)
    # The current is that of the fiber's mean thickness, and not of the node or bouton at its end.
    resistance, fiber = mesh.length / mesh.radius**2, _fiber(mesh)
    usual = resistance[fiber].sum() / mesh.length[fiber].sum()
    for pair in ends:
        stopped[pair[0]] = (
            inflow[pair[0]] * resistance[pair].sum() / mesh.length[pair].sum() / usual
        )
    by_ends, by_rest = (circuit.response(membrane, i)[sites] for i in (stopped, inflow - stopped))
    is_two_way = electrode.cycle and electrode.cycle.shape != "monophasic"
    depolarized = abs(by_rest) if is_two_way else np.sign(electrode.amplitude[0]) * by_rest
    most = max(float(depolarized.max()), 1e-300)
    summed = np.linalg.norm(depolarized.clip(0), NORM)
    return FieldEffect(float(summed), float(abs(by_ends).max()) / most)


def cut_ends(mesh: Mesh) -> list[list[int]]:
    """The last segment of each, and the one beside it.

    The tips of a branching axon on a soma are taken for its terminals, and a dendrite's are real.
    """
    fiber, parent = _fiber(mesh), mesh.parent
    children = np.bincount(parent[parent >= 0], minlength=mesh.size)
    roots = np.flatnonzero(parent < 0)
    tips = np.flatnonzero(fiber & (children == 0) & (parent >= 0))
    if not fiber[roots].all() and tips.size > roots.size:
        return []
    starts = roots[fiber[roots] & (children[roots] == 1)]
    return [[tip, parent[tip]] for tip in tips.tolist()] + [[i, i + 1] for i in starts.tolist()]


def _fiber(mesh: Mesh) -> Bools:
    """The axon. A script's cell that names none is all fiber, unless it branches."""
    is_branched = np.bincount(mesh.parent[mesh.parent >= 0], minlength=1).max() > 1
    return mesh.is_axon if mesh.is_axon.any() or is_branched else np.ones(mesh.size, dtype=bool)


def _phase(electrode: Electrode) -> float:
    """ms for which its current flows one way. For a played trace, that of its largest peak."""
    if electrode.cycle:
        return electrode.cycle.phase
    if not electrode.waveform:
        return float(electrode.width.min())
    times, values = electrode.waveform
    peak = int(abs(values).argmax())
    weak = np.flatnonzero(values / values[peak] < 0.5)
    first, last = weak[weak < peak].max(initial=0), weak[weak > peak].min(initial=times.size - 1)
    return float(times[last] - times[first])

"""The fast engine's loop over time steps, and its cable.

The membrane is the generated code's business (membrane.py). It gives each segment's current and
slope, and takes the potential for which the cable is solved here.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kdiffuse._util.compiled import F1, F2, U1, inlined, inner, kernel
from kdiffuse.engine.fast.synapses import (
    EARLY,
    Pulses,
    Spikes,
    Synapses,
    conductance,
    deliver,
    send_spikes,
    take_on_spikes,
)
from kdiffuse.engine.run_state import IS_QUIET, SOUND, RunState, StepBatch, end_ion_step
from kdiffuse.physics import near_field
from kdiffuse.physics.axolemma import UNFED
from kdiffuse.physics.constants import AXOPLASM, ION_COUNT, NA, PERIAXONAL, K
from kdiffuse.physics.elementary import reversal
from kdiffuse.physics.tree import Tree, eliminate

# The first rows of the membrane's memory, which `membrane.SHARED` names; mV, mA/cm² and S/cm²
V, ACTING, CURRENT, SLOPE, PUMP_SCALE = range(5)
PASSED = 5  # nA, by electrode
CHARGE = 6  # mA ms/cm² in this ion step, for each row of the meter before UNFED
CARRIED, CARRIED_SLOPE = 11, 15  # by each ion, and by none
# For each ion. The last five are as the ion step left them: mV, mM, and the share of each
# concentration that 1 mA ms/cm² takes or adds.
REVERSAL, FIRST_REVERSAL, INSIDE, OUTSIDE, EMPTIES, FILLS = range(19, 37, ION_COUNT)
NEAR_FIELD = 37  # and on: the states of its mechanism


class Cable(NamedTuple):
    """The nodes after the segments are forks, which have no membrane."""

    tree: Tree
    area: F1  # nA for each mA/cm², by segment
    capacity: F1  # nF, by segment
    link: F1  # µS to each node's parent
    axial: F1  # µS to all its neighbours
    diagonal: F1


class Workspace(NamedTuple):
    memory: F2  # [row, node], with padding
    flat: F1  # the same
    currents: int  # the addresses of the two generated functions
    states: int
    watched: U1  # places in `flat`
    scales: U1  # the row for each column of a batch's `channel_scale`
    synapses: Synapses


class Steps(NamedTuple):
    """How to step in ordinary ion steps and in quiet ones, and through which part of a batch."""

    substeps: int
    constants: F1
    keep: F2  # the share of each part of each synapse that is left after a step
    quiet_substeps: int
    quiet_constants: F1
    quiet_keep: F2
    reach: float
    first: int = 0  # of the cable's steps. Only ordinary ion steps may be taken in parts.
    stop: int = 0
    spikes: Spikes = Spikes()


@intrinsic
def _call(_: Any, address: Any, memory: Any, constants: Any, size: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        arrays = zip(signature.args[1:3], given[1:3], strict=True)
        starts = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        arguments = [*starts, *given[3:]]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), arguments)

    return types.void(types.int64, memory, constants, types.int64), emit


@inlined
def _solve(
    cable: Cable, memory: F2, run: RunState, batch: StepBatch, step: int, per_ms: float, dt: float
) -> None:
    """`per_ms` is one over the time to the acting potential."""
    pipettes, drive = run.pipettes, batch.drive[step]
    x, diagonal, area = memory[ACTING], cable.diagonal, cable.area
    v, current, slope = memory[V], memory[CURRENT], memory[SLOPE]
    for i in range(area.size):
        held = per_ms * cable.capacity[i] + area[i] * slope[i]
        diagonal[i], x[i] = held + cable.axial[i], held * v[i] - area[i] * current[i]
    for i in range(area.size, diagonal.size):
        diagonal[i], x[i] = cable.axial[i], 0.0
    for k in range(drive.size):
        diagonal[pipettes.segments[k]] += pipettes.conductance[k]
        x[pipettes.segments[k]] += drive[k] + pipettes.bias[k]
    for k in range(len(run.field_gain)):
        level, gain = batch.field_drive[step, k], run.field_gain[k]
        for i in range(gain.size if level else 0):
            x[i] += level * gain[i]
    eliminate(cable.tree, cable.link, diagonal, x)
    for k in range(drive.size):
        passed = drive[k] + pipettes.bias[k] - pipettes.conductance[k] * x[pipettes.segments[k]]
        memory[PASSED, k] = passed
        pipettes.charge[k] += dt * passed


@inner
def _add_synapses(synapses: Synapses, keep: F2, memory: F2) -> None:
    g = 0.0
    for k in range(synapses.segments.size):
        i = synapses.segments[k]
        if k == 0 or synapses.owners[k] != synapses.owners[k - 1]:
            g = conductance(synapses, synapses.owners[k], keep)
        v, currents, slopes = memory[V, i], 0.0, 0.0
        for carrier in range(ION_COUNT + 1):
            slope = g * synapses.shares[k, carrier]
            if slope:
                e = memory[REVERSAL + carrier, i] if carrier < ION_COUNT else 0.0
                current = slope * (v - e - synapses.offsets[k, carrier])
                memory[CARRIED + carrier, i] += current
                memory[CARRIED_SLOPE + carrier, i] += slope
                currents += current
                slopes += slope
        memory[CURRENT, i] += currents
        memory[SLOPE, i] += slopes


@inner
def _add_pulses(pulses: Pulses, time: float, memory: F2) -> None:
    for k in range(pulses.segments.size):
        if pulses.start[k] <= time < pulses.stop[k]:
            for row in CURRENT, CARRIED + ION_COUNT:
                memory[row, pulses.segments[k]] += pulses.current[k]


@inner
def _take_on_near_field(memory: F2, near: near_field.NearField, k_moves: bool) -> None:
    """There, K outside fills with the mM that the mechanism adds, and not with the charge."""
    for state in range(near_field.STATE_COUNT):
        _scatter(near, near.states[state], memory[NEAR_FIELD + state])
    for i in near.segments:
        memory[FILLS + K, i] = k_moves / memory[OUTSIDE + K, i]
    if near.is_alone:  # as rxd then does not hold Na outside
        for i in range(memory.shape[1]):
            memory[FILLS + NA, i] = 0


@inner
def _scatter(near: near_field.NearField, values: F1, row: F1) -> None:
    if near.is_whole:  # which makes vector code
        for k in range(values.size):
            row[k] = values[k]
    else:
        for k in range(values.size):
            row[near.segments[k]] = values[k]


@inner
def _give_back_near_field(memory: F2, near: near_field.NearField) -> None:
    for state in range(near_field.FAR):
        values, row = near.states[state], memory[NEAR_FIELD + state]
        if near.is_whole:
            for k in range(values.size):
                values[k] = row[k]
        else:
            for k in range(values.size):
                values[k] = row[near.segments[k]]


@kernel
def take_on_ions(memory: F2, run: RunState) -> None:
    """The concentrations that the ion step has left."""
    ions, size = run.ions, run.v.size
    c, filling = ions.axolemma.concentration, ions.axolemma.filling
    for ion in range(ION_COUNT):
        inside, outside, start = c[AXOPLASM, ion], c[PERIAXONAL, ion], memory[FIRST_REVERSAL + ion]
        for i in range(size):
            start[i] = reversal(ion, inside[i], outside[i], ions.psi)
        for side in AXOPLASM, PERIAXONAL:
            moves = run.dynamic and not ions.clamped[side, ion]
            level, rate = (
                memory[INSIDE + ION_COUNT * side + ion],
                memory[EMPTIES + ION_COUNT * side + ion],
            )
            now, filled = c[side, ion], filling[side]
            for i in range(size):
                level[i], rate[i] = now[i], moves * filled[i] / now[i]
    if run.dynamic and ions.near.segments.size:
        _take_on_near_field(memory, ions.near, not ions.clamped[PERIAXONAL, K])


@inner
def _meter(memory: F2, metered: F2) -> None:
    for row in range(UNFED):
        total, charge = metered[row], memory[CHARGE + row]
        for i in range(total.size):
            total[i] += charge[i]
        for i in range(total.size):
            charge[i] = 0


@inlined
def _fill(row: F1, value: float) -> None:
    if row[0] != value:
        for i in range(row.size):
            row[i] = value


@inlined
def _begin_ion_step(space: Workspace, run: RunState, batch: StepBatch, number: int) -> None:
    memory = space.memory
    if run.ions.near.supplies.size:
        near_field.supply(run.ions.near, batch.conditions[number])
    if run.dynamic or number == 0:
        take_on_ions(memory, run)
    _fill(memory[PUMP_SCALE], batch.pump_scale[number])
    for column in range(space.scales.size):
        _fill(memory[space.scales[column]], batch.channel_scale[number, column])


@inlined
def step_through(
    solve: Any, cable: Any, space: Workspace, run: RunState, batch: StepBatch, steps: Steps, log: F2
) -> tuple[int, int, int]:
    """The rows of `log` that were filled, the ion steps completed, and how the last one ended."""
    memory, size, synapses, spikes = space.memory, run.v.size, space.synapses, steps.spikes
    logged, whole, now = (
        0,
        steps.substeps,
        (batch.first + steps.first / steps.substeps) * run.length,
    )
    take_on_spikes(synapses, spikes, memory[V], now)
    for number in range(steps.first // whole, -(-steps.stop // whole)):
        first, stop = max(0, steps.first - number * whole), min(whole, steps.stop - number * whole)
        if not first:
            _begin_ion_step(space, run, batch, number)
        quiet = run.memory[IS_QUIET] and not batch.switching[number]
        count = steps.quiet_substeps if quiet else whole
        constants, dt = steps.quiet_constants if quiet else steps.constants, run.length / count
        for step in range(first, min(stop, count)):
            now = (batch.first + number) * run.length + (step + 1) * dt
            _call(space.currents, space.flat, constants, size)
            if synapses.segments.size:
                deliver(synapses, spikes.flights, now - dt / 2)
                _add_synapses(synapses, steps.quiet_keep if quiet else steps.keep, memory)
            if synapses.pulses.segments.size:
                _add_pulses(synapses.pulses, now - dt / 2, memory)
            solve(cable, memory, run, batch, number * whole + step, steps.reach / dt, dt)
            _call(space.states, space.flat, constants, size)
            if spikes.sent.size:
                send_spikes(synapses, spikes, memory[V], now)
            row = log[logged]
            row[0] = now
            for column in range(space.watched.size):
                row[1 + column] = space.flat[space.watched[column]]
            logged += 1
        if stop == whole:
            _meter(memory, run.ions.axolemma.metered)
            if run.dynamic:
                _give_back_near_field(memory, run.ions.near)
            status = end_ion_step(run, batch, number, memory[V])
            if status != SOUND:
                return logged, number, status
    # Events of the last half step join the state now, as in NEURON, in case the run ends here.
    deliver(synapses, spikes.flights, now - 2 * EARLY)
    return logged, steps.stop // whole, SOUND


@kernel
def advance(
    cable: Cable, space: Workspace, run: RunState, batch: StepBatch, steps: Steps, log: F2
) -> tuple[int, int, int]:
    return step_through(_solve, cable, space, run, batch, steps, log)

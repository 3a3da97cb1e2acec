"""What happens at the end of every ion step, whichever engine has stepped the cable through it."""

import math
from typing import NamedTuple

from kdiffuse._util.compiled import F1, F2, F3, I1, I2, U1, inner, kernel
from kdiffuse.engine.record.k_transients import KTransients, note_reading
from kdiffuse.physics.constants import (
    DIFFUSION,
    GLIA,
    ION_COUNT,
    PERIAXONAL,
    SPACE_COUNT,
    K,
)
from kdiffuse.physics.drift import Drift, find_outer_potential
from kdiffuse.physics.ion_step import (
    IonBudget,
    IonState,
    discount_glial_charge,
    find_excess,
    ion_step,
)
from kdiffuse.physics.near_field import WATER, keep_peaks
from kdiffuse.physics.pools import Faces, Pools

# The cell is quiet, and takes longer steps, while every segment stays within these.
QUIET_POTENTIAL = -55.0  # mV
QUIET_RISE = 3.0  # mV: or this near its rest, if that is higher
QUIET_SLOPE = 1.0  # mV/ms
WILDEST_POTENTIAL = 1000.0  # mV
HOLD_TIME = 100.0  # ms: time constant of the holding current's adjustment
HOLD_PAUSE = 200.0  # ms after a pulse before it is adjusted again
IS_QUIET, SINCE_PULSE = range(2)
SOUND, DIVERGED, EMPTIED = range(3)


class Pipettes(NamedTuple):
    segments: U1
    conductance: F1  # µS
    charge: F1  # pC passed so far, which the engine counts
    booked: F1
    filled: U1  # the segments that take up their ions, once for each pipette that fills them
    filled_by: U1
    amol: F1  # into each of those for each pC, in all the fibers of its group
    injected: F1  # amol in the last ion step
    hold: F1  # mV, or NaN
    bias: F1  # nA of holding current
    gain: F1  # nA an ion step, for each mV from the potential to hold


class KElectrodes(NamedTuple):
    """Each reads a weighted mean of some nodes and the bath. Its potential follows ln K."""

    nodes: I2  # [electrode, neighbour]
    weights: F2  # what they leave short of 1 is the bath's
    response: F1  # share of the way to a new level in one step; 0 if record/surface_k.py moves it
    log_k: F1


class Columns(NamedTuple):
    """Where each variable starts in a row of the ion steps' log, after the time; 0 if it is not."""

    holding_current: int = 0
    budget_residual: int = 0
    budget: int = 0
    water_budget: int = 0
    atp: int = 0
    excess_charge: int = 0
    glial_potential: int = 0
    periaxonal_potential: int = 0
    concentration: int = 0
    relative_volume: int = 0
    axial_flux: int = 0
    electrode_k: int = 0


class Logged(NamedTuple):
    columns: Columns
    nodes: I2  # [space, location]
    links: I2  # likewise, from each node towards the soma; -1 if there is none
    ring_nodes: U1
    frames: F3  # mM in those, [frame, node, ion]
    steps_per_frame: int


class RunState(NamedTuple):
    ions: IonState
    dynamic: bool
    length: float  # ms of an ion step
    v: F1  # at the end of the last one
    memory: F1
    pipettes: Pipettes
    # For 1 nA of each extracellular stimulus: nA into each segment, or mV outside a double cable
    field_gain: F2
    k_electrodes: KElectrodes
    k_transients: KTransients
    highest: F2  # mM, [ion, node]
    swollen: F1  # the change of each node's volume that has been furthest from rest, µm³
    logged: Logged


class StepBatch(NamedTuple):
    """Some ion steps in a row, and what is done to the cell in each."""

    first: int
    drive: F2  # nA, [step, electrode]; none for one that is extracellular
    field_drive: F2  # nA, [step, extracellular stimulus]
    switching: I1  # whether the drive changes, so that the ion step cannot be quiet
    pulsing: I1
    pump_scale: F1
    channel_scale: F2  # [ion step, scaled density]
    conditions: F2
    slot: I1  # the row of `log` for the ion step's end, or -1
    log: F2


@inner
def _log_totals(pools: Pools, budget: IonBudget, columns: Columns, row: F1) -> None:
    processes = len(budget.added)
    for space in range(SPACE_COUNT):
        low, high = pools.first[space], pools.first[space + 1]
        volume, origin_volume = pools.volume[low:high], budget.origin_volume[low:high]
        for ion in range(ION_COUNT):
            amount, origin, place = (
                pools.amount[ion][low:],
                budget.origin[ion][low:],
                SPACE_COUNT * ion + space,
            )
            residual = 0.0
            for i in range(volume.size):
                residual += amount[i] - origin[i] * origin_volume[i]
            for process in range(processes):
                row[columns.budget + place * processes + process] = budget.added[
                    process, space, ion
                ]
                residual -= budget.added[process, space, ion]
            row[columns.budget_residual + place] = residual
        excess, largest, gained = pools.excess[low:high], 0.0, 0.0
        for i in range(volume.size):
            largest = max(largest, abs(excess[i]) / volume[i])
            gained += volume[i] - origin_volume[i]
        row[columns.excess_charge + space], row[columns.water_budget + space] = largest, gained
    row[columns.atp], row[columns.atp + 1] = budget.cycles[0], budget.cycles[1]


@inner
def _log_outbox(outbox: F2, columns: Columns, row: F1) -> None:
    """What is on its way to the voxels of a box is in the space outside."""
    for i in range(outbox.shape[1]):
        for ion in range(ION_COUNT):
            row[columns.budget_residual + SPACE_COUNT * ion + PERIAXONAL] += outbox[ion, i]
        row[columns.water_budget + PERIAXONAL] += outbox[WATER, i]


@inner
def _log_places(
    pools: Pools, faces: Faces, drift: Drift, logged: Logged, per_ms: float, row: F1
) -> None:
    c, columns = pools.concentration, logged.columns
    for k in range(logged.nodes.shape[1]):
        outer = logged.nodes[PERIAXONAL, k] - pools.first[PERIAXONAL]
        row[columns.periaxonal_potential + k] = drift.potential[outer]
        for space in range(SPACE_COUNT):
            node, link = logged.nodes[space, k], logged.links[space, k]
            swelling = pools.volume[node] / pools.resting_volume[node]
            row[columns.relative_volume + SPACE_COUNT * k + space] = swelling
            for ion in range(ION_COUNT):
                place = (ION_COUNT * k + ion) * SPACE_COUNT + space
                row[columns.concentration + place] = c[ion, node]
                if columns.axial_flux:  # amol/ms away from the soma
                    diffused = drifted = 0.0
                    if link >= 0:
                        rise = c[ion, node] - c[ion, faces.b[link]]
                        diffused, drifted = (
                            DIFFUSION[ion] * faces.width[link] * rise,
                            drift.flow[ion, link],
                        )
                    row[columns.axial_flux + 2 * place] = -diffused * per_ms
                    row[columns.axial_flux + 2 * place + 1] = -drifted * per_ms


@kernel
def log_ion_step(run: RunState, time: float, row: F1) -> None:
    ions, logged, columns = run.ions, run.logged, run.logged.columns
    row[0], row[columns.holding_current] = time, 0
    for bias in run.pipettes.bias:
        row[columns.holding_current] += bias
    if run.dynamic:
        find_excess(ions.pools, ions.axolemma, run.v)
        discount_glial_charge(ions.pools, ions.glia)
        find_outer_potential(ions.drift, ions.pools, ions.faces)
        _log_totals(ions.pools, ions.budget, columns, row)
        _log_outbox(ions.near.voxels.outbox, columns, row)
        _log_places(ions.pools, ions.faces, ions.drift, logged, 1 / run.length, row)
        for k in range(logged.nodes.shape[1]):
            beside = logged.nodes[GLIA, k] - ions.pools.first[GLIA]
            row[columns.glial_potential + k] = ions.glia.potential[beside]
        for k in range(run.k_electrodes.log_k.size):
            row[columns.electrode_k + k] = math.exp(run.k_electrodes.log_k[k])


@kernel
def follow_k(electrodes: KElectrodes, k: F1, plumes: F1, bath_k: float, time: float) -> None:
    """At time 0, the electrodes take on the level at once."""
    for number in range(electrodes.log_k.size):
        level = bath_k + (plumes[number] if plumes.size else 0.0)
        for neighbour in range(electrodes.nodes.shape[1]):
            rise = k[electrodes.nodes[number, neighbour]] - bath_k
            level += electrodes.weights[number, neighbour] * rise
        response = electrodes.response[number] if time else 1.0
        electrodes.log_k[number] += response * (math.log(level) - electrodes.log_k[number])


@inner
def _keep_extremes_and_frames(c: F2, highest: F2, logged: Logged, steps: int) -> None:
    for ion in range(ION_COUNT):
        for node in range(c.shape[1]):
            highest[ion, node] = max(highest[ion, node], c[ion, node])
    frame = steps // logged.steps_per_frame  # negative during a wash-in
    if steps == frame * logged.steps_per_frame and 0 <= frame < len(logged.frames):
        for place in range(logged.ring_nodes.size):
            for ion in range(ION_COUNT):
                logged.frames[frame, place, ion] = c[ion, logged.ring_nodes[place]]


@kernel
def end_ion_step(run: RunState, batch: StepBatch, number: int, v: F1) -> int:
    """`number` counts from the start of the batch."""
    pipettes, memory, ions = run.pipettes, run.memory, run.ions
    moving = wild = 0
    for i in range(run.v.size):
        change = abs(v[i] - run.v[i])
        is_high = v[i] >= max(QUIET_POTENTIAL, ions.axolemma.rest[i] + QUIET_RISE)
        moving += (change >= QUIET_SLOPE * run.length) | is_high
        wild += not change < WILDEST_POTENTIAL
    if wild:
        return DIVERGED
    for i in range(run.v.size):
        run.v[i] = v[i]
    memory[IS_QUIET] = not moving
    memory[SINCE_PULSE] = 0 if batch.pulsing[number] else memory[SINCE_PULSE] + run.length
    for i in range(pipettes.filled.size):
        own = pipettes.filled_by[i]
        pipettes.injected[i] = pipettes.amol[i] * (pipettes.charge[own] - pipettes.booked[own])
    for k in range(pipettes.segments.size):
        pipettes.booked[k] = pipettes.charge[k]
        error = pipettes.hold[k] - v[pipettes.segments[k]]
        if abs(error) >= 0 and memory[SINCE_PULSE] > HOLD_PAUSE:
            pipettes.bias[k] += pipettes.gain[k] * error
    time = (batch.first + number + 1) * run.length
    if run.dynamic:
        if not ion_step(ions, run.v, batch.conditions[number], pipettes.filled, pipettes.injected):
            return EMPTIED
        c = ions.pools.concentration
        follow_k(
            run.k_electrodes, c[K], ions.plumes.at_electrodes, ions.bath.concentration[K], time
        )
        for k in range(run.k_electrodes.log_k.size):
            if run.k_electrodes.response[k]:
                note_reading(run.k_transients, k, math.exp(run.k_electrodes.log_k[k]), time)
        for node in range(run.swollen.size):
            change = ions.pools.volume[node] - ions.pools.resting_volume[node]
            run.swollen[node] = (
                change if abs(change) > abs(run.swollen[node]) else run.swollen[node]
            )
        keep_peaks(ions.near, run.highest[K], ions.clamped[PERIAXONAL, K])
        _keep_extremes_and_frames(c, run.highest, run.logged, batch.first + number + 1)
    if batch.slot[number] >= 0:
        log_ion_step(run, time, batch.log[batch.slot[number]])
    return SOUND

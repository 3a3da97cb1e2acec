"""Finds the time step and the segment length that a cell's own spike needs.

One spike is simulated with fixed ions, then again with half the step, and on a mesh three times as
fine. How far it moves gives the error of each. The same is done in a drug that adds
to a channel, and for the currents of a voltage clamp's largest step. The answers are kept.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.cache import Store, digest
from kdiffuse._util.errors import SimulationError
from kdiffuse._util.progress import say
from kdiffuse._util.resources import model_fingerprint
from kdiffuse.cells.myelinated import USUAL_STEP, Myelinated
from kdiffuse.cells.scripted import ScriptedCell
from kdiffuse.engine.messages import LEAST_OWN_RISE, SPIKE_COLUMNS, STEP_CURRENTS, TRANSIENT, Chunk
from kdiffuse.engine.process.pool import carry_out
from kdiffuse.model.build import Plan
from kdiffuse.model.description import Electrode, Model
from kdiffuse.model.numerics import STEPS, rounded_down, step_within, with_run
from kdiffuse.model.populations import one_of_each
from kdiffuse.model.resolved_cell import MOST_SEGMENTS
from kdiffuse.morphology.mesh import Mesh, path_lengths
from kdiffuse.scenario.schema import Change, Record, Scenario
from kdiffuse.scenario.stimulus_tables import VoltageClamp
from kdiffuse.scenario.tissue_tables import Tissue

# What the step may cost, and the mesh as much again. A train's `slowing` is a difference of two
# travel times, and errs about three times as much as they do, so it sets the first limit.
TRAVEL_ERROR, WIDTH_ERROR, PEAK_ERROR = 0.005, 0.01, 0.7  # shares, and mV
CLAMPED_MARGIN = 3  # times those limits under a voltage clamp, where no train travels freely
CURRENT_ERROR = 0.015  # share of each current of a clamp's step
# Shares of the largest of STEP_CURRENTS, against which a smaller one is judged. A tail is small.
SMALL_CURRENTS = np.array([0.2, 0.2, 0.2, 0.01])
LEAST_CURRENT = 0.005  # nA, about an amplifier's noise; assumed
# Past these, the capacitive transient would ask for time steps that no long run could afford.
LEAST_CLAMP_STEP, SHORTEST_CLAMPED_DT = 20.0, 0.004  # mV of depolarization, and ms
CLAMP_SPAN = 5.0  # ms of holding before the pilot's step, and of that step at most
DURATION, ONSET, WIDTH = 15.0, 0.5, 0.5  # ms, of the pilot and of its pulse
DEPOLARIZATIONS = (60, 180, 540)  # mV that the pulses to be tried would give a passive membrane
FURTHER = (1620, 4860, 14580)  # likewise, for a double cable
REACH = 150.0  # µm of a 1 µm cable that such a pulse charges
LEAST_TRAVEL = 0.02  # ms. Over less, the cell fires all at once and has no speed.
FINER = 3  # an odd number, so that the finer mesh has a segment at each centre of the coarser
MOST_ROUNDS = 4
ONE_SLICE = 2e6  # µm, as long as any cell
NEAR_ENOUGH = 1.05  # a step this much too long is taken, as the next can cost 60% more
SPARE = 1.2  # times as long as the first spike lasted, for which a finer run goes on


class Resolution(NamedTuple):
    dt: float  # ms
    segment: float | None  # µm; None for a script's own mesh


class Spike(NamedTuple):
    """At each segment; NaN where it did not come."""

    time: Floats
    peak: Floats
    half_width: Floats
    own_rise: Floats


class Piloted(NamedTuple):
    change: Callable[[Model], float]  # in a finer model, in multiples of what is allowed
    longest: float  # µm, of the segments that took part
    shortest_step: float = STEPS[-1]  # ms


Build = Callable[[Scenario], Plan]
Pilot = Callable[[Model], Piloted | None]
_found = Store[Resolution]("numerics")


def needed_resolution(
    draft: Plan, start: Resolution, build: Build, *, of_step: bool, of_mesh: bool
) -> Resolution:
    """No coarser than `start`, of which only the parts named are refined."""
    is_clamped = any(electrode.conductance for electrode in draft.model.electrodes)
    alone = _alone(draft, backward=draft.model.numerics.backward)
    with_a_spike: Pilot = _with_a_clamped_spike if is_clamped else _with_a_spike
    pilots = [(own, with_a_spike) for own in _following_each_cell(alone)]
    if drug := _strongest_drug(draft.scenario):
        pilots += [(own.model_copy(update={"schedule": [drug]}), pilot) for own, pilot in pilots]
    if step := _largest_clamp_step(one_of_each(draft.scenario)):
        stepped = alone.model_copy(update={"stimulus": [step]})
        duration = math.ceil(step.start + step.duration + 2 * TRANSIENT)
        pilots.append((with_run(stepped, duration=duration), _with_a_clamp_step))
    for scenario, pilot in pilots:
        name = _name(scenario, draft.model, start, of_step, of_mesh, pilot.__name__)
        find = partial(_refined, scenario, start, build, pilot, of_step=of_step, of_mesh=of_mesh)
        with suppress(SimulationError):  # the pilot's pulse is none of the run's, which may hold
            start = _found.remember(name, find)
    return start


def _following_each_cell(scenario: Scenario) -> list[Scenario]:
    """A pilot's spike is in the group that is followed, so each kind of cell takes a turn.

    Of a spread, the thinnest needs the shortest segments. A myelinated fiber has its own.
    """
    kinds: dict[str, Scenario] = {}
    is_named, is_own = scenario.region or scenario.channel, isinstance(scenario.cell, ScriptedCell)
    pairs = zip(scenario.groups, scenario.cells, strict=False)
    thinnest = {
        fiber.group: (fiber.model_copy(update={"name": fiber.group}), cell)
        for fiber, cell in sorted(pairs, key=lambda pair: -getattr(pair[1], "diameter", 0))
    }
    every = [thinnest[group.name][0] for group in scenario.fiber]
    for fiber, cell in thinnest.values():
        if isinstance(cell, Myelinated):
            continue
        record = scenario.record.model_copy(update={"fiber": fiber.name})
        # The other groups have no effect with fixed ions, but a region or a channel may name them.
        own = {
            "record": record,
            "fiber": every if is_named or (cell is not scenario.cell and is_own) else [fiber],
        }
        kinds.setdefault(repr(cell), scenario.model_copy(update=own))
    return list(kinds.values()) if scenario.fiber else [scenario]


def _alone(draft: Plan, *, backward: bool) -> Scenario:
    """The cell in its reference bath, with nothing done to it."""
    scenario = one_of_each(draft.scenario)
    ions = {"mode": "fixed", "bath_k": scenario.ions.reference_k}
    unused = "stimulus", "electrode", "leak_shift", "source", "schedule", "k_electrode"
    alone = scenario.model_copy(
        update={
            "ions": scenario.ions.model_copy(update=ions),
            "pump": scenario.pump.model_copy(update={"scale": 1}),
            "record": Record(spike_threshold=scenario.record.spike_threshold),
            **{name: [] for name in unused},
        }
    )
    if (tissue := alone.tissue) and tissue.bundle_radius:  # whose pools would stand still
        coarse = tissue.model_copy(update={"rings": 1, "slice_length": ONE_SLICE})
        alone = alone.model_copy(update={"tissue": coarse})
    if alone.box and not alone.populations:  # whose voxels would be refined with the mesh
        alone = alone.model_copy(update={"tissue": Tissue(), "population": []})
    alone._attachments = {
        key: file
        for key, file in scenario.attachments.items()
        if key.startswith(("cell", "channel", "population"))
    }
    return with_run(
        alone,
        duration=DURATION,
        engine="neuron",
        start="script" if draft.model.starts_by_script else "rest",
        wash_in=0,
        method="backward_euler" if backward else "crank_nicolson",
        slow_step=1,
        quiet_step_factor=1,
        end_segment_length=None,
        refinement=1,
    )


def _name(scenario: Scenario, model: Model, *asked: object) -> str:
    ions, run = scenario.ions, scenario.run
    return digest(
        (scenario.cells, scenario.channel, scenario.region, scenario.pump.mechanism),
        (scenario.stimulus, scenario.schedule),
        (ions.reference_k, ions.reference_na, ions.reference_cl, ions.cl_leak_fraction),
        (run.start, run.method, run.rate_table_step, scenario.record.spike_threshold),
        [file.digest for file in scenario.attachments.values()],
        (model.code.inputs, asked, model_fingerprint()),
    )


def _refined(
    scenario: Scenario,
    now: Resolution,
    build: Build,
    pilot: Pilot,
    *,
    of_step: bool,
    of_mesh: bool,
) -> Resolution:
    def model_with(dt: float, segment: float | None, refinement: int = 1) -> Model:
        """The refinement is of the mesh alone."""
        keys = {"dt": dt * refinement, "max_segment_length": segment, "refinement": refinement}
        return build(with_run(scenario, **keys)).model

    say("choosing the time step and the mesh")
    order = 1 if scenario.run.method == "backward_euler" else 2
    for _ in range(MOST_ROUNDS):
        model = model_with(*now)
        if not (piloted := pilot(model)):
            break
        step_error = mesh_error = 0.0
        if of_step and now.dt > piloted.shortest_step:
            step_error = piloted.change(model_with(now.dt / 2, now.segment)) / (1 - 0.5**order)
        if of_mesh and FINER * model.mesh.size <= MOST_SEGMENTS:
            mesh_error = piloted.change(model_with(*now, FINER)) / (1 - FINER**-2)
        dt, segment = now
        if step_error > 1:
            needed = dt / min(step_error, 16) ** (1 / order)
            dt = step_within(max(NEAR_ENOUGH * needed, piloted.shortest_step))
        if mesh_error > 1:
            segment = rounded_down(piloted.longest / math.sqrt(min(mesh_error, 16)))
        now = Resolution(dt, segment)
        # Small errors shrink as their order says. Larger ones need another look.
        if max(step_error, mesh_error) < 3 or dt <= piloted.shortest_step:
            break
    return now


def _with_a_spike(model: Model, margin: float = 1) -> Piloted | None:
    if not (fired := _fire(model)):
        return None
    (amplitude, spike), mesh = fired, model.mesh
    over = np.nanmax(spike.time + 2 * np.nan_to_num(spike.half_width, nan=DURATION))
    duration = min(DURATION, math.ceil(SPARE * over))

    def change(finer: Model) -> float:
        shorter = replace(finer, numerics=replace(finer.numerics, duration=duration))
        return _error(spike, _spike(shorter, mesh, amplitude), mesh) / margin

    shortest = USUAL_STEP if model.ions.sheath else STEPS[-1]  # as for the built-in fiber
    return Piloted(change, _longest(mesh, ~np.isnan(spike.time) & mesh.is_axon), shortest)


def _with_a_clamped_spike(model: Model) -> Piloted | None:
    return _with_a_spike(model, CLAMPED_MARGIN)


def _with_a_clamp_step(model: Model) -> Piloted:
    currents = _clamp_currents(model)
    scale = np.maximum(abs(currents), SMALL_CURRENTS * abs(currents).max()).clip(LEAST_CURRENT)

    def change(finer: Model) -> float:
        return float((abs(_clamp_currents(finer) - currents) / scale).max()) / CURRENT_ERROR

    return Piloted(change, _longest(model.mesh, model.mesh.is_axon), SHORTEST_CLAMPED_DT)


def _longest(mesh: Mesh, chosen: Bools) -> float:
    return float(mesh.length[chosen].max() if chosen.any() else mesh.length.max())


def _strongest_drug(scenario: Scenario) -> Change | None:
    """All that add to a channel, at once. A block makes a spike little quicker, if at all."""
    scales: dict[str, float] = {}
    for change in scenario.schedule:
        scales |= {
            name: to for name, to in change.channel_scale.items() if to > scales.get(name, 1)
        }
    return Change(at=0, channel_scale=scales) if scales else None


def _largest_clamp_step(scenario: Scenario) -> VoltageClamp | None:
    """By itself, early and brief."""
    steps = [
        (clamp, clamp.potential + number * clamp.increment)
        for clamp in scenario.stimulus
        if isinstance(clamp, VoltageClamp) and clamp.count
        for number in (0, clamp.count - 1)
    ]
    steps = [step for step in steps if step[1] - step[0].holding >= LEAST_CLAMP_STEP]
    if not steps:
        return None
    clamp, potential = max(steps, key=lambda step: (step[1] - step[0].holding, step[0].duration))
    keys = {"start": CLAMP_SPAN, "duration": min(clamp.duration, CLAMP_SPAN), "count": 1}
    return clamp.model_copy(update=keys | {"potential": potential, "increment": 0})


def _clamp_currents(model: Model) -> Floats:
    """nA, and 0 for one that the step is too short to have."""
    model = replace(model, recording=replace(model.recording, traces=False))
    *_, last = (chunk for chunk in carry_out(model, model.code) if isinstance(chunk, Chunk))
    return np.nan_to_num([last.so_far[name].sum() for name in STEP_CURRENTS])


def _fire(model: Model) -> tuple[float, Spike] | None:
    """The nA that make the cell fire from its first segment, if any do, and the spike."""
    mesh = model.mesh
    step = mesh.length / np.sqrt(2 * mesh.radius)
    distance = step.copy()
    for segment, parent in enumerate(mesh.parent.tolist()):
        distance[segment] += distance[parent] if parent >= 0 else 0
    near = np.exp(-path_lengths(mesh.parent, distance, 0) / REACH)
    bare = 1e-5 * 2 * np.pi * mesh.radius * mesh.length  # nF, at 1 µF/cm²
    nanofarads = WIDTH * model.ions.through_myelin(bare / WIDTH, WIDTH) @ near
    # Under myelin, most of the current goes on to nodes that are out of that reach.
    for depolarization in DEPOLARIZATIONS + FURTHER * bool(model.ions.sheath):
        amplitude = float(depolarization * nanofarads / WIDTH)
        spike = _spike(model, mesh, amplitude)
        if (spike.own_rise > LEAST_OWN_RISE).any():
            return amplitude, spike
    return None


def _spike(model: Model, mesh: Mesh, amplitude: float) -> Spike:
    """The first at the centre of each segment of a mesh, than which the model's may be finer."""
    size, recording = mesh.size, model.recording
    parts = model.mesh.size // size
    centres = range(parts // 2, model.mesh.size, parts)
    everywhere = replace(
        recording,
        sites=dict(zip(mesh.names, centres, strict=True)),
        site_parent=mesh.parent,
        tracked=np.ones(size, dtype=bool),
        traces=False,
    )
    pulse = Electrode(centres[0], *np.array([[ONSET], [WIDTH], [amplitude]]))
    model = replace(model, electrodes=[pulse], recording=everywhere)
    chunks = [chunk for chunk in carry_out(model, model.code) if isinstance(chunk, Chunk)]
    table = np.concatenate([chunk.spikes for chunk in chunks])
    table = table[np.argsort(table[:, SPIKE_COLUMNS.index("time")])]
    segments, first = np.unique(table[:, 0].astype(int), return_index=True)
    found = np.full((len(Spike._fields), size), np.nan)
    found[:, segments] = table[first][:, list(map(SPIKE_COLUMNS.index, Spike._fields))].T
    return Spike(*found)


def _error(coarse: Spike, fine: Spike, mesh: Mesh) -> float:
    """How far the spike moved, in multiples of what is allowed."""
    whole = np.isfinite(coarse.half_width + fine.half_width)
    # Where the pulse lifted the membrane through the threshold, the spike's shape is partly its.
    free = whole & (coarse.time > ONSET + WIDTH)
    shaped = free if free.any() else whole
    if not shaped.any():
        return 0.0
    errors = [
        abs(coarse.peak - fine.peak)[shaped].max() / PEAK_ERROR,
        abs(np.median((coarse.half_width / fine.half_width)[shaped]) - 1) / WIDTH_ERROR,
    ]
    reached = np.flatnonzero(whole & mesh.is_axon)
    if reached.size:
        path = np.intersect1d(mesh.path_to(reached[coarse.time[reached].argmax()]), reached)
        ends = path[[path.size // 3, -1]]
        (slow,), (quick,) = np.diff(coarse.time[ends]), np.diff(fine.time[ends])
        errors += [abs(slow / quick - 1) / TRAVEL_ERROR] if quick > LEAST_TRAVEL else []
    return float(max(errors))

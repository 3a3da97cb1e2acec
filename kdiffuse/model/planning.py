"""Works a scenario out into a model, refusing anything wrong or too large before a run starts."""

import math
from dataclasses import dataclass, replace

from kdiffuse.cells.locations import Locations, tidy
from kdiffuse.cells.mesh import make_mesh, segment_counts
from kdiffuse.errors import InputError
from kdiffuse.model.cell import cell_shape, make_membrane
from kdiffuse.model.description import Electrode, Model, Numerics
from kdiffuse.model.pools import initial_concentrations, make_ion_setup
from kdiffuse.model.recording import make_recording
from kdiffuse.model.stimuli import make_stimuli
from kdiffuse.scenario.schema import Run, Scenario

MOST_SEGMENTS = 50_000
MOST_STEPS = 200_000_000
MOST_SEGMENT_STEPS = 1e11
IDLE_TICK = 10.0  # ms, where a tick only checks that the run has not diverged
AFTERMATH = 2000.0  # ms simulated by default after the last event


@dataclass(frozen=True)
class Plan:
    scenario: Scenario  # with every default filled in
    model: Model
    notes: list[str]  # what the user should know of how the scenario was read


def plan_run(scenario: Scenario) -> Plan:
    sections, notes = cell_shape(scenario)
    longest = scenario.run.max_segment_length
    segments = sum(segment_counts(sections, longest))
    if segments > MOST_SEGMENTS:
        raise InputError(
            f"run.max_segment_length: {longest:g} µm gives {segments:,} segments, and the limit "
            f"is {MOST_SEGMENTS:,}. Make it longer, or the cell smaller."
        )
    places = Locations(make_mesh(sections, longest))
    electrodes, holdings = make_stimuli(scenario, places)
    duration = scenario.run.duration or _default_duration(scenario, electrodes)
    _check_work(duration, scenario.run.dt, segments)
    if late := sum(int((electrode.onset >= duration).sum()) for electrode in electrodes):
        notes = [*notes, f"{late} pulse(s) fall after run.duration and were not given."]
    electrodes = [_until(electrode, duration) for electrode in electrodes]
    recording = make_recording(scenario, places, duration, electrodes)

    asked = scenario.record.locations or []
    ions, record = scenario.ions, scenario.record
    filled = {
        "run": scenario.run.model_copy(update={"duration": duration}),
        "ions": ions.model_copy(update={"bath_k": ions.bath_k or ions.reference_k}),
        "record": record.model_copy(
            update={
                "interval": recording.interval,
                "locations": [tidy(name) for name in asked] or list(recording.locations),
            }
        ),
    }
    scenario = scenario.model_copy(update=filled)
    setup = make_ion_setup(scenario, places)
    model = Model(
        mesh=places.mesh,
        membrane=make_membrane(scenario, places),
        dynamic=ions.mode == "dynamic",
        ions=setup,
        initial=initial_concentrations(scenario, setup),
        electrodes=electrodes,
        holdings=holdings,
        numerics=_numerics(
            scenario.run, duration, ticking=ions.mode == "dynamic" or bool(holdings)
        ),
        recording=recording,
    )
    return Plan(scenario, model, notes)


def _default_duration(scenario: Scenario, electrodes: list[Electrode]) -> float:
    ends = [float((e.onset + e.width).max()) for e in electrodes if e.onset.size]
    ends += [source.start + source.duration for source in scenario.source]
    ends += [change.at + 3 * change.wash_time for change in scenario.schedule]
    return 100.0 * math.ceil((max(ends, default=0) + AFTERMATH) / 100)


def _check_work(duration: float, dt: float, segments: int) -> None:
    steps = duration / dt
    if steps > MOST_STEPS:
        raise InputError(
            f"run.duration: {duration / 1000:g} s at a run.dt of {dt:g} ms is {steps:.3g} steps, "
            f"and the limit is {MOST_STEPS:.3g}. Shorten the run, or lengthen run.dt."
        )
    if steps * segments > MOST_SEGMENT_STEPS:
        raise InputError(
            f"run.duration: {steps:.3g} steps of {segments:,} segments is {steps * segments:.3g} "
            f"segment-steps, and the limit is {MOST_SEGMENT_STEPS:.3g}. Shorten the run, or "
            "lengthen run.dt or run.max_segment_length."
        )


def _until(electrode: Electrode, duration: float) -> Electrode:
    given = electrode.onset < duration
    return replace(
        electrode,
        onset=electrode.onset[given],
        width=electrode.width[given],
        amplitude=electrode.amplitude[given],
    )


def _numerics(run: Run, duration: float, *, ticking: bool) -> Numerics:
    """`ticking` is whether pools or a holding current have to be updated at each tick."""
    backward = run.method == "backward_euler"
    tick = IDLE_TICK if backward and not ticking else run.slow_step
    steps = max(1, round(tick / run.dt))
    quiet_steps = steps if backward else math.ceil(steps / run.quiet_step_factor)
    return Numerics(duration, run.dt, backward, steps, quiet_steps)

"""Works a scenario out into a model, refusing anything wrong or too large before a run starts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from kdiffuse._util.errors import InputError, counted
from kdiffuse._util.notes import Note, notes_on_a_file
from kdiffuse.cells.cell import BuiltCell
from kdiffuse.cells.scripted import ScriptedCell
from kdiffuse.io.last_state import unpack
from kdiffuse.model.bath import ends_before_its_bath, wait_for_bath
from kdiffuse.model.box import parts_beyond, with_voxel_for_cells
from kdiffuse.model.bundle import bundle_cautions, in_a_bundle, make_k_electrodes
from kdiffuse.model.description import (
    AFTERMATH,
    Arrays,
    Electrode,
    Model,
    Synapse,
    by_identity,
    first_stimulus,
)
from kdiffuse.model.drugs import scaled_densities
from kdiffuse.model.earlier_state import matched_by_name
from kdiffuse.model.extracellular import make_fields, recorded_fields
from kdiffuse.model.far_field import described_space, with_room_for
from kdiffuse.model.grid import make_grid_setup
from kdiffuse.model.groups import clamp_cautions, in_groups
from kdiffuse.model.introspection import Code, Introspection
from kdiffuse.model.mechanisms import added_channels, blind_spots, check_pump
from kdiffuse.model.membrane import make_membrane
from kdiffuse.model.myelin import check_double_cable
from kdiffuse.model.nerve import laid_out, resolve_groups
from kdiffuse.model.network import resolve_network, with_the_scripts_steps
from kdiffuse.model.neuropil_alone import resolve_neuropil, without_cable
from kdiffuse.model.numerics import (
    make_numerics,
    with_slices_for,
    with_steps_for,
    with_usual_numerics,
)
from kdiffuse.model.pools import initial_concentrations, make_ion_setup
from kdiffuse.model.populations import in_a_box, in_populations
from kdiffuse.model.recording_plan import make_recording
from kdiffuse.model.resolved_cell import ResolvedCell, resolve_built
from kdiffuse.model.scripted import in_the_scripts_bath, resolve_script
from kdiffuse.model.stimuli import make_electrodes, make_synapses
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.scenario.schema import Scenario

MOST_STEPS = 200_000_000
MOST_SEGMENT_STEPS = 1e11


@dataclass(frozen=True)
class Plan:
    scenario: Scenario  # with every default filled in
    model: Model
    places: Locations
    notes: list[Note]  # what the user should know of how the scenario was read
    cautions: list[Note] = field(default_factory=list)  # reasons to doubt its result
    packing: list[str] = field(default_factory=list)  # what the space is, and how full
    is_point: bool = False  # of a study, so that a check of a like cell will do for it


def build_plan(scenario: Scenario, code: Code, introspect: Callable[[], Introspection]) -> Plan:
    """`introspect` starts NEURON, so it is called only for a scenario that has code of its own."""
    check_double_cable(scenario)
    scenario, bath_notes = in_the_scripts_bath(scenario, introspect)
    is_step_given, entries = bool(scenario.run.dt), scenario.population
    if scenario.is_network:
        scenario, step_notes = with_the_scripts_steps(scenario, introspect())
        bath_notes += step_notes
    scenario = with_usual_numerics(scenario, introspect().dt if code.script else None)
    if scenario.is_network:
        scenario, cells = resolve_network(scenario, introspect())
    else:
        cells = _resolve(scenario, introspect)
    resolved = (
        in_populations(scenario, cells) if scenario.populations else in_groups(scenario, cells)
    )
    scenario, resolved = in_a_box(scenario, resolved)
    scenario = with_voxel_for_cells(scenario, resolved)
    places, ions = resolved.places, scenario.ions
    scenario, bundle_notes = in_a_bundle(scenario, places)
    resolved = replace(resolved, places=(places := laid_out(scenario, places)))
    added = added_channels(scenario, resolved, code, introspect()) if scenario.channel else []
    if scenario.pump.mechanism:
        check_pump(scenario, resolved, added, introspect())
    fields, doubts = make_fields(scenario, places)
    electrodes = make_electrodes(scenario, places, fields)
    synapses = make_synapses(scenario, places, resolved.reversals)
    scenario = with_steps_for(
        scenario,
        electrodes,
        is_given=is_step_given,
        has_own_gap=any(cell.sheath for cell in resolved.cells),
    )
    scenario = with_slices_for(with_room_for(scenario, places.mesh), places, electrodes, synapses)
    run = scenario.run
    duration = run.duration or _default_duration(scenario, electrodes, synapses)
    if scenario.is_network and not run.duration:
        duration = max(duration, introspect().duration or 0)
    assert run.dt
    _check_work(duration + run.wash_in, run.dt / run.refinement, places.mesh.size)
    notes, cautions = [*resolved.notes, *bath_notes, *bundle_notes], list(resolved.cautions)
    notes += parts_beyond(scenario, places.mesh)
    cautions += blind_spots(scenario, introspect(), added) if code.identity else []
    if late := sum(int((synapse.times >= duration).sum()) for synapse in synapses):
        cautions.append(
            Note("late_events", f"run.duration ends before {counted(late, 'synaptic event')}.")
        )
    cautions += [*doubts, *_not_given(electrodes, duration)]
    # A built-in scenario names its patches by distance, and must run on a shorter axon too.
    if beyond := list(filter(places.is_beyond, scenario.record.axon_attached)):
        notes.append(
            Note(
                "beyond_the_axon",
                f"record.axon_attached: left out {', '.join(beyond)}, beyond this axon's end.",
            )
        )
    electrodes = [_until(electrode, duration) for electrode in electrodes]
    recording = make_recording(scenario, resolved, duration, electrodes)
    recording = replace(
        recording,
        electrodes=recorded_fields(scenario, fields, places.mesh),
        compound_window=scenario.record.cap_window,
    )
    if any(electrode.conductance for electrode in electrodes) and run.method != "backward_euler":
        run = run.model_copy(update={"method": "backward_euler"})
        notes.append(
            Note(
                "clamp_method",
                "The steps are backward Euler, as a voltage clamp rings under Crank–Nicolson.",
            )
        )

    asked = [places.label(name) for name in scenario.record.locations or []]
    # A default interval stays unset, as only such samples keep their peaks.
    record = {"locations": asked or list(recording.locations)}
    filled = {
        "run": scenario.run.model_copy(update={"duration": duration}),
        "ions": ions.model_copy(update={"bath_k": ions.bath_k or ions.reference_k}),
        "record": scenario.record.model_copy(update=record),
    }
    scenario = scenario.model_copy(update=filled)
    setup = make_ion_setup(scenario, resolved)
    cautions += bundle_cautions(scenario, setup.bundle) + clamp_cautions(
        scenario, places, electrodes
    )
    if setup.sheath:  # NEURON's Crank–Nicolson is silently wrong with `extracellular`
        run = run.model_copy(update={"method": "backward_euler"})
    if last := _last_state(scenario, places.mesh):
        last = matched_by_name(last, scenario, places)
        notes += notes_on_a_file("start", scenario.attachments["run.start"].options.splitlines())
    if bath_wait := wait_for_bath(scenario, first_stimulus(electrodes, synapses)):
        how = (
            f"from its steady state there or, if it has none, after {bath_wait / 1000:.3g} s in it"
        )
        if scenario.is_network:
            how = "it fills the tissue at time 0, and the cells have yet to answer it"
        notes.append(
            Note("starts_in_bath", f"The run starts in the bath of {ions.bath_k:g} mM K: {how}.")
        )
    if first_stimulus(electrodes, synapses) is None:
        cautions += ends_before_its_bath(scenario, bath_wait)
    if scenario.record.fluxes and setup.surroundings and ions.mode == "dynamic":
        notes.append(
            Note(
                "no_fluxes_outside",
                "record.fluxes: in open tissue only the axoplasm has an axial_flux, as ions "
                "outside spread in all directions. A bundle or a thin sheath has one in every "
                "compartment.",
            )
        )
    membrane = make_membrane(scenario, resolved, added, setup.reference)
    model = Model(
        engine=run.engine,
        code=code,
        mesh=places.mesh,
        membrane=replace(membrane, scaled=scaled_densities(scenario, resolved, added, introspect)),
        dynamic=ions.mode == "dynamic",
        ions=setup,
        initial=initial_concentrations(scenario, setup),
        settles=run.start == "settled",
        bath_wait=bath_wait,
        wash_in=run.wash_in,
        last_state=last,
        elapsed=float(last.get("final_time", last.get("simulated_time", 0))) if last else 0.0,
        electrodes=electrodes,
        numerics=make_numerics(run, duration),
        recording=recording,
        k_electrodes=make_k_electrodes(scenario, resolved),
        synapses=tuple(synapses),
        placement=resolved.placement,
        grid=make_grid_setup(scenario, setup, last),
        starts_by_script=run.start == "script",
        balance_at=getattr(scenario.cell, "balance_at", None),
    )
    if scenario.is_all_neuropil:
        model = without_cable(scenario, model)
    space = described_space(scenario, places.mesh)
    # A network's places stay its script's to give, as its variables may change them.
    scenario = scenario.model_copy(update={"population": entries})
    return Plan(scenario, model, places, notes, cautions, space)


def _resolve(scenario: Scenario, introspect: Callable[[], Introspection]) -> list[ResolvedCell]:
    cells = scenario.cells
    if scenario.run.start == "script" and not isinstance(scenario.cell, ScriptedCell):
        raise InputError('run.start: "script" is for a cell with model = "neuron". Use "rest".')
    if scenario.is_all_neuropil:
        return [resolve_neuropil(scenario)]
    if scenario.fiber and not isinstance(scenario.cell, ScriptedCell):
        return resolve_groups(scenario)
    resolved = {}
    for cell, _ in by_identity(cells):
        if isinstance(cell, ScriptedCell):
            resolved[id(cell)] = resolve_script(scenario, cell, introspect())
        elif isinstance(cell, BuiltCell):
            resolved[id(cell)] = resolve_built(scenario, cell)
    return [resolved[id(cell)] for cell in cells]


def _last_state(scenario: Scenario, mesh: Mesh) -> Arrays | None:
    if "run.start" not in scenario.attachments:
        return None
    state = unpack(scenario.attachments["run.start"].content)
    parent, distance = state["segment_parent"], state["segment_distance"]
    if not (np.array_equal(parent, mesh.parent) and np.allclose(distance, mesh.distance)):
        sizes = f"has {parent.size:,} segments, and this cell {mesh.size:,}"
        cause = sizes if parent.size != mesh.size else "has other lengths or branches"
        checking = " --check refines the mesh, so use it on the first run." * (
            scenario.run.refinement > 1
        )
        raise InputError(
            f"run.start: {scenario.run.start} is of another cell or mesh: it {cause}. Use the same "
            f"[cell] and run.max_segment_length as it did.{checking}"
        )
    return state


def _default_duration(
    scenario: Scenario, electrodes: list[Electrode], synapses: list[Synapse]
) -> float:
    ends = [float((e.onset + e.width).max()) for e in electrodes if e.onset.size]
    ends += [float(synapse.times.max(initial=0)) for synapse in synapses]
    ends += [source.start + source.duration for source in scenario.source]
    ends += [change.at + 3 * change.wash_time for change in scenario.schedule]
    return 100.0 * math.ceil((max(ends, default=0) + AFTERMATH) / 100)


def _check_work(duration: float, dt: float, segments: int) -> None:
    steps = duration / dt
    if steps > MOST_STEPS:
        raise InputError(
            f"run.duration: {duration / 1000:g} s at a run.dt of {dt:g} ms is {steps:.3g} steps, "
            f"and the limit is {MOST_STEPS:.3g}. Shorten the run, or lengthen run.dt. If a "
            "file's spike times start late, choose a span of them with stimulus.between."
        )
    if steps * segments > MOST_SEGMENT_STEPS:
        raise InputError(
            f"run.duration: {steps:.3g} steps of {segments:,} segments is {steps * segments:.3g} "
            f"segment-steps, and the limit is {MOST_SEGMENT_STEPS:.3g}. Shorten the run, or "
            "lengthen run.dt or run.max_segment_length."
        )


def _not_given(electrodes: list[Electrode], duration: float) -> Iterator[Note]:
    if late := sum(int((e.onset >= duration).sum()) for e in electrodes if not e.waveform):
        falls, was = ("falls", "was") if late == 1 else ("fall", "were")
        yield Note(
            "late_pulses",
            f"{counted(late, 'pulse')} {falls} after run.duration and {was} not given.",
        )
    for times, _ in (electrode.waveform for electrode in electrodes if electrode.waveform):
        if times[-1] > duration:
            yield (
                Note(
                    "late_waveform",
                    f"The last {times[-1] - max(duration, times[0]):g} ms of a waveform fall after "
                    "run.duration and were not played.",
                )
            )


def _until(electrode: Electrode, duration: float) -> Electrode:
    given = electrode.onset < duration
    return replace(
        electrode,
        onset=electrode.onset[given],
        width=electrode.width[given],
        amplitude=electrode.amplitude[given],
    )

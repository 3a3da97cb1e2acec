"""Every variable of a result: its dimensions, unit and meaning. docs/dataset.md is made from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kdiffuse.io.attachments import to_text
from kdiffuse.io.stored import FORMAT_VERSION
from kdiffuse.io.units import described
from kdiffuse.recordings.shapes import AXON_SHAPES, SHAPES
from kdiffuse.scenario.named_files import MORPHOLOGY
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.writing import to_toml
from kdiffuse.version import __version__


class Variable(NamedTuple):
    dims: tuple[str, ...]
    units: str
    long_name: str
    dtype: str

    @property
    def attributes(self) -> dict[str, str]:
        return described(self.units, self.long_name)


def _v(dims: str, units: str, long_name: str, dtype: str = "f8") -> Variable:
    return Variable(tuple(dims.split()), units, long_name, dtype)


def _label(dims: str, long_name: str) -> Variable:
    return _v(dims, "1", long_name, "U")


def _count(long_name: str) -> Variable:
    return _v("", "1", long_name, "i4")


NUMBERING = {
    "pulse": _v("pulse", "1", "position of the pulse in order of time, from 0", "i4"),
    "spike": _v("spike", "1", "position of the spike among those at its place, from 0", "i4"),
    "segment": _v("segment", "1", "position of the segment in the cell, from 0", "i4"),
    "paired_spike": _v("paired_spike", "1", "position of the somatic spike, from 0", "i4"),
    "fiber_pulse": _v("fiber_pulse", "1", "position of the pulse among its group's, from 0", "i4"),
    "pool": _v("pool", "1", "position of the pool in its space, from 0", "i4"),
    "site_index": _v("site", "1", "position of the site, by which others point at it", "i4"),
}

COORDINATES = {
    **{name: variable for name, variable in NUMBERING.items() if name in variable.dims},
    "time": _v("time", "ms", "time"),
    "location": _label("location", "recorded location"),
    "distance": _v("location", "µm", "path distance from the soma"),
    "branch_order": _v("location", "1", "axonal branch points passed", "i4"),
    "ion": _label("ion", "ion"),
    "compartment": _label("compartment", "compartment"),
    "gate_name": _label("gate_name", "slow gate"),
    "patch": _label("patch", "location of a loose patch"),
    "electrode": _label("electrode", "extracellular electrode that records"),
    "axis": _label("axis", "x, y or z"),
    "state_name": _label("state_name", "variable of the cell's state"),
    "pool_state_name": _label("pool_state_name", "variable of the tissue's state"),
    "fiber": _label("fiber", "group of fibers"),
    "population": _label("population", "population of cells"),
    "cell": _label("cell", "cell, by its population and its number in that"),
    "cell_population": _label("cell", "population of the cell"),
    "k_electrode": _label("k_electrode", "K-sensitive electrode"),
    "tissue_time": _v("tissue_time", "ms", "time of a map of the tissue"),
    "ring": _v("ring", "µm", "distance of a ring of tissue from the axis"),
    "slice": _v("slice", "µm", "position of a slice of tissue along the axon"),
    **{axis: _v(axis, "µm", f"{axis} of the middle of a voxel") for axis in "xyz"},
    "process": _label("process", "process that moves ions"),
    "consumer": _label("consumer", "cell whose pump uses ATP"),
    "component": _label("component", "component of the membrane current"),
    "transport": _label("transport", "part of the axial flux"),
    "site": _label("site", "point at which spikes are timed"),
    "site_distance": _v("site", "µm", "path distance of the site from the soma"),
    "snapshot": _v("snapshot", "1", "number of the pulse, from 1", "i4"),
    "condition": _label("condition", "control, fixed leak shift or dynamic ions"),
    "scenario": _label("scenario", "name of the scenario"),
    "frozen": _label("frozen", "what was held at rest or turned off"),
    "lag": _v("lag", "ms", "time from the onset of the pulse"),
}

TRACES = {
    "v": _v("time location", "mV", "membrane potential", "f4"),
    "concentration": _v("time location ion compartment", "mM", "concentration"),
    "reversal_potential": _v("time location ion", "mV", "reversal potential", "f4"),
    "pump_current": _v("time location", "µA/cm²", "net outward current of the pump", "f4"),
    "gate": _v("time location gate_name", "1", "open share of the slow gate", "f4"),
    "glial_potential": _v("time location", "mV", "membrane potential of the glia", "f4"),
    "periaxonal_potential": _v("time location", "mV", "periaxonal potential, less its mean", "f4"),
    "excess_charge": _v(
        "time compartment", "mM", "largest charge in any segment beyond its membranes'", "f4"
    ),
    "budget": _v(
        "time ion compartment process", "amol", "amount added so far, over all the fibers"
    ),
    "budget_residual": _v(
        "time ion compartment", "amol", "change in content less the budget", "f4"
    ),
    "water_budget": _v("time compartment", "µm³", "water gained so far, over all the fibers", "f4"),
    "relative_volume": _v("time location compartment", "1", "volume over that at rest", "f4"),
    "atp": _v("time consumer", "amol", "ATP used so far, by all the fibers or all the glia"),
}

OPTIONAL_TRACES = {
    "membrane_current": _v("time location component", "µA/cm²", "outward membrane current", "f4"),
    "axial_flux": _v(
        "time location ion compartment transport",
        "amol/ms",
        "flux into the segment from the side of the soma",
        "f4",
    ),
    "electrode_k": _v("time k_electrode", "mM", "K that the electrode reads"),
    "electrode_potential": _v(
        "time electrode", "µV", "potential that the membrane currents make there", "f4"
    ),
    "holding_current": _v("time", "nA", "current that holds the potential", "f4"),
    "clamp_current": _v("time", "nA", "current that the voltage clamps pass into the cell", "f4"),
}

SPIKES = {
    "spike_time": _v("location spike", "ms", "time of the rise through threshold"),
    "spike_peak_time": _v("location spike", "ms", "time of the peak"),
    "spike_peak": _v("location spike", "mV", "peak potential"),
    "spike_amplitude": _v("location spike", "mV", "peak less the lowest potential 5 ms before"),
    "spike_half_width": _v("location spike", "ms", "width at half amplitude"),
    "spike_max_dvdt": _v("location spike", "mV/ms", "greatest rate of rise"),
    "spike_calcium": _v("location spike", "mV ms", "Ca entry: open share times driving force"),
}

TOTALS = {
    "stimulus_time": _v("pulse", "ms", "onset of the pulse"),
    "stimulus_width": _v("pulse", "ms", "length of the pulse"),
    "stimulus_amplitude": _v("pulse", "nA", "current of the pulse"),
    "stimulus_site": _v("pulse", "1", "index of the stimulated site", "i4"),
    "stimulus_extracellular": _v("pulse", "1", "1 if it went through an electrode outside", "i4"),
    "stimulus_excites": _v("pulse", "1", "1 if it depolarizes enough to start a spike", "i4"),
    "widest_potential": _v("", "mV", "largest size of the potential where a field polarizes most"),
    "clamp_lowest": _v("pulse", "nA", "lowest current of a clamp step, less that before it"),
    "clamp_highest": _v("pulse", "nA", "highest current of a clamp step, likewise"),
    "clamp_last": _v("pulse", "nA", "current at the end of a clamp step, likewise"),
    "clamp_tail": _v("pulse", "nA", "current 0.3 ms after a clamp step, likewise"),
    "pulse_response": _v("snapshot lag location", "mV", "potential after a pulse, in detail", "f4"),
    "volume": _v("location compartment", "µm³", "volume of the recorded segment"),
    "area": _v("location", "µm²", "membrane area of the recorded segment"),
    "leak_conductance": _v("location", "mS/cm²", "total leak conductance"),
    "leak_reversal": _v("location", "mV", "reversal of leaks and pump together, before any shift"),
    "resting_conductance": _v("location ion", "mS/cm²", "open conductance at rest"),
    "resting_concentration": _v("location ion compartment", "mM", "concentration at rest"),
    "resting_pump_current": _v("location", "µA/cm²", "pump current at rest"),
    "resting_atp_rate": _v("", "amol/ms", "ATP used by one fiber at rest"),
    "own_rate": _v(
        "", "Hz", "rate at which the cell fires by itself with fixed ions; 0 if it rests"
    ),
    "own_origin": _v("", "1", "segment where it does so; -1 if it rests"),
    "site_spike_time": _v("site spike", "ms", "time of the rise through threshold at the site"),
    "site_spike_pulse": _v(
        "site spike", "1", "pulse that could start it there; -1 none, -2 a run before, -3 synapses"
    ),
    "site_segment": _v("site", "1", "index of the site's segment", "i4"),
    "site_parent": _v("site", "1", "index of the next tracked site towards the soma, or -1", "i4"),
    "site_tracked": _v("site", "1", "1 if the verdicts rest on it, whatever is recorded", "i4"),
    "site_held": _v("site", "1", "1 if a voltage clamp holds it, so that it has no spikes", "i4"),
    "site_arrival": _v("site", "1", "its position among the places of arrival, or -1", "i4"),
    "site_index": NUMBERING["site_index"],
    "location_site": _v("location", "1", "index of the location's site", "i4"),
    "probe_site": _count("index of the site at which a spike counts as having arrived"),
    "probe_max_dvdt": _v("spike", "mV/ms", "greatest rate of rise of each spike at that site"),
    "spike_rise_time": _v("", "ms", "amplitude over max dV/dt, as the median at the tracked sites"),
    "synaptic_count": _count("synaptic events delivered; only in a run that had any"),
    "synaptic_start": _v("", "ms", "time of the first synaptic event"),
    "synaptic_end": _v("", "ms", "end of the last synaptic conductance"),
    "synaptic_excitation_end": _v("", "ms", "end of the last one that could start a spike"),
    "plateau_start": _v("site", "ms", "start of the longest stay above -50 mV"),
    "plateau_duration": _v("site", "ms", "length of the longest stay above -50 mV"),
    "first_plateau_start": _v("site", "ms", "start of the first such stay of 100 ms or more"),
    "first_plateau_duration": _v("site", "ms", "length of that stay"),
    "peak_concentration": _v("ion compartment", "mM", "highest concentration in any segment"),
    "atp_total": _v("consumer", "amol", "ATP used in the whole run by one fiber, or its glia"),
    "sodium_entry": _v("", "amol", "Na that entered one fiber through channels in the whole run"),
    "atp_above_baseline": _v(
        "", "amol", "ATP that one fiber used from the first pulse on, beyond its rate just before"
    ),
    "sodium_entry_above_baseline": _v("", "amol", "Na that entered it, likewise"),
    "inert_share": _v("", "1", "share of the charge moved beyond rest that no ion carried"),
    "k_at_first_pulse": _v("location", "mM", "periaxonal K at the first pulse"),
    "simulated_time": _v("", "ms", "time simulated"),
}

SEGMENTS = {
    "segment_x": _v("segment", "µm", "position in a flat drawing of the cell"),
    "segment_y": _v("segment", "µm", "position in a flat drawing of the cell"),
    "segment_position": _v("segment axis", "µm", "centre, in the frame of the electrodes"),
    "segment_parent": _v("segment", "1", "index of the next segment towards the soma, or -1", "i4"),
    "segment_kind": _label("segment", "part of the cell, such as soma, axon, bouton or node"),
    "segment_distance": _v("segment", "µm", "path distance from the soma"),
    "segment_area": _v("segment", "µm²", "membrane area"),
    "segment_rest": _v("segment", "mV", "resting potential in the reference bath"),
    "segment_pump": _v("segment", "µA/cm²", "pump current at rest"),
    "segment_transport": _v("segment", "µA/cm²", "steady Na and K transport that rest needs"),
    "segment_peak_k": _v("segment", "mM", "highest periaxonal K"),
    "segment_peak_na": _v("segment", "mM", "highest axoplasmic Na"),
    "segment_k_release": _v("segment", "mM", "K that a spike releases, over the periaxonal volume"),
    "final_time": _v("", "ms", "time of the last state, with that of any runs gone on from"),
    "final_state": _v("state_name segment", "1", "last state, each row in its own unit"),
    "final_pool_state": _v("pool_state_name pool", "1", "last state of the tissue, likewise"),
}

# Only a single run keeps these.
LAST_STATE = ("final_state", "final_time", "state_name", "final_pool_state", "pool_state_name")

# The part of the summary that each K electrode has.
K_SUMMARY = {
    "electrode_k_baseline": _v("k_electrode", "mM", "reading at the onset of the stimulus"),
    "electrode_k_amplitude": _v("k_electrode", "mM", "greatest rise above that baseline"),
    "electrode_k_decay_time": _v(
        "k_electrode", "ms", "time in which what is left of it after the stimulus falls to 1/e"
    ),
    "electrode_k_undershoot": _v(
        "k_electrode", "mM", "lowest reading after the rise, less the baseline; 0 if not below it"
    ),
}

TISSUE = {
    "tissue_concentration": _v(
        "tissue_time ring slice ion", "mM", "concentration outside the cells"
    ),
    "electrode_k_position": _v("k_electrode", "µm", "position of the K electrode along the axon"),
    "electrode_k_distance": _v("k_electrode", "µm", "its distance from the axis"),
    "electrode_k_start": _v("k_electrode", "mM", "first reading of the K electrode"),
    "electrode_k_peak": _v("k_electrode", "mM", "highest reading of the K electrode"),
    "electrode_k_peak_time": _v("k_electrode", "ms", "time of that reading"),
    "electrode_k_trough": _v("k_electrode", "mM", "lowest reading of the K electrode"),
    "electrode_k_trough_time": _v("k_electrode", "ms", "time of that reading"),
    **K_SUMMARY,
    "electrode_k_amplitude_time": _v("k_electrode", "ms", "time of the greatest rise"),
    "ring_inner_radius": _v("ring", "µm", "inner edge of the ring; 0 for the bundle"),
    "ring_outer_radius": _v("ring", "µm", "outer edge of the ring"),
    "slice_length": _v("slice", "µm", "length of the slice"),
}

PAIRED = {
    "paired_time": _v("paired_spike", "ms", "time of the somatic peak"),
    **{
        f"paired_soma_{name}": _v("paired_spike", unit, f"{words} of the somatic spike")
        for name, (unit, words) in SHAPES.items()
    },
    **{
        f"paired_axon_{name}": _v("paired_spike patch", unit, f"{words} of the spike under a patch")
        for name, (unit, words) in AXON_SHAPES.items()
    },
    "paired_amplitude": _v("paired_spike patch", "µA/cm²", "amplitude of the patch's current"),
    "paired_axon_latency": _v("paired_spike patch", "ms", "from the somatic peak to that spike's"),
    "paired_latency": _v("paired_spike patch", "ms", "from the somatic peak to the patch's"),
}

# A run in a box has the first two, and one with a neuropil all of them.
BOX = {
    "grid_concentration": _v(
        "tissue_time x y z ion", "mM", "concentration outside the cells", "f4"
    ),
    "grid_potential": _v("tissue_time x y z", "mV", "potential outside the cells", "f4"),
    "wave_arrival": _v("x y z", "ms", "first rise of the neuropil through -40 mV", "f4"),
    "wave_position": _v("axis", "µm", "middle of the wave's way, where it is measured"),
}
# Only a run with a neuropil has this part of the summary.
WAVE_SUMMARY = {
    "wave_speed": _v("", "mm/min", "speed of spreading depolarization"),
    "wave_peak_k": _v("", "mM", "highest K outside, at the middle of the wave's way"),
    "wave_dc_shift": _v("", "mV", "lowest potential outside, there"),
    "wave_duration": _v("", "ms", "time for which the neuropil there stayed above -40 mV"),
    "depolarized_share": _v("", "1", "share of the neuropil that ever rose through -40 mV"),
}

SUMMARY = {
    "regime": _label(
        "",
        "quiet, afterdischarge, persistent firing, conduction failure, block, pacemaking or "
        "spreading depolarization",
    ),
    "pulse_count": _count("pulses given"),
    "evoked_count": _count("spikes started by a pulse or a synapse"),
    "arrived_count": _count("evoked spikes that reached the probe"),
    "initiation_failures": _count("depolarizing pulses that started no spike"),
    "missed_pulses": _count("those among them that were as strong as a pulse that did"),
    "propagation_failures": _count("evoked or spontaneous spikes that did not reach the probe"),
    "ectopic_count": _count("spikes that no pulse or synapse started, at any time"),
    "spontaneous_count": _count("spikes that a pacemaker fired by itself, where it always does"),
    "spontaneous_rate": _v("", "Hz", "their mean rate"),
    "silent_from": _v("", "ms", "last spike of a pacemaker that stopped firing"),
    "afterdischarge_count": _count("ectopic spikes after the last pulse that could excite"),
    "afterdischarge_rate": _v("", "Hz", "mean rate of the afterdischarge"),
    "afterdischarge_latency": _v("", "ms", "from the end of the last pulse to its first spike"),
    "afterdischarge_duration": _v("", "ms", "from the end of the last pulse to its last spike"),
    "afterdischarge_origin": _label("", "site at which most of its spikes start"),
    "afterdischarge_ended": _count("1 if it stopped by itself well before the run did"),
    "block_site": _label("", "site of the first depolarization block"),
    "block_start": _v("", "ms", "start of that block"),
    "final_amplitude": _v("", "1", "max dV/dt at the probe, last five spikes over first five"),
    "conduction_velocity": _v("", "m/s", "speed of the first spike on its way to the probe"),
    "slowing": _v("", "%", "how much longer the last timed spike took over that stretch"),
    "peak_k_outside": _v("", "mM", "highest periaxonal K in any segment"),
    "peak_na_inside": _v("", "mM", "highest axoplasmic Na in any segment"),
    "electrode_k_rise": _v("", "mM", "greatest rise above its baseline at the first K electrode"),
    "space_change": _v("", "%", "greatest change from rest of the space beside the fiber"),
    "atp_used": _v("", "amol", "ATP used by one fiber and its share of the glia"),
    "atp_per_spike": _v("", "amol", "ATP that the neuron used above its baseline, for each spike"),
    "atp_cost_per_spike": _v("", "amol", "ATP needed to pump out the Na that one spike let in"),
    **WAVE_SUMMARY,
}

FIBER_SUMMARY = {
    f"fiber_{name}": SUMMARY[name]._replace(dims=("fiber",))
    for name in (
        *("regime", "pulse_count", "evoked_count", "arrived_count", "ectopic_count"),
        *("afterdischarge_count", "block_start"),
    )
}
FIBERS = {
    "fiber_count": _v("fiber", "1", "fibers in the group", "i4"),
    "fiber_stimulus_time": _v("fiber fiber_pulse", "ms", "onset of the group's pulse"),
    "site_fiber": _v("site", "1", "index of the group whose spikes it tracks, or -1", "i4"),
    **FIBER_SUMMARY,
}
OF_EACH_FIBER = {
    "fiber_group": _label("fiber", "name of the [[fiber]] entry that it belongs to"),
    "fiber_diameter": _v("fiber", "µm", "its diameter, with any myelin"),
    "fiber_y": _v("fiber", "µm", "its place across the nerve"),
    "fiber_z": _v("fiber", "µm", "its place across the nerve, towards an electrode that faces it"),
    "fiber_recruited": _v("fiber", "1", "1 if a stimulus evoked a spike in it", "i4"),
    "fiber_k_release": _v("fiber", "amol", "K that left one such fiber's channels, beyond rest"),
}
COMPOUND = {
    "cap_area": _v("pulse electrode", "µV ms", "area of the rectified compound action potential"),
    "cap_amplitude": _v("pulse electrode", "µV", "its height, from peak to peak"),
    "cap_latency": _v("pulse electrode", "ms", "from the pulse's onset to its largest deflection"),
}
# A nerve has the first two in its summary, and a run with record.electrodes the rest.
NERVE_SUMMARY = {
    "recruited_share": _v("", "1", "share of the fibers in which a stimulus evoked a spike"),
    "recruited_k_release": _v("", "amol", "K that left all those fibers' channels, beyond rest"),
    "first_cap_area": _v("", "µV ms", "cap_area of the first pulse, at the first electrode"),
    "first_cap_latency": _v("", "ms", "its cap_latency"),
    "cap_change": _v("", "%", "how much larger that area was for the last pulse"),
}
FIBERS |= OF_EACH_FIBER | COMPOUND | NERVE_SUMMARY

# A run with populations has these, and of SUMMARY only what is not of spikes. It has no sites.
POPULATION_SUMMARY = {
    "population_size": _v("population", "1", "cells in the population"),
    "population_spike_count": _v("population", "1", "spikes of all its cells"),
    "population_rate": _v("population", "Hz", "mean rate of its cells over the whole run"),
    "population_active_share": _v("population", "1", "share of its cells that fired"),
    "population_synchrony": _v("population", "1", "coherence of those, in bins of 1 ms"),
    "population_block_share": _v("population", "1", "share that went into depolarization block"),
    "population_peak_k": _v("population", "mM", "highest periaxonal K at any of its cells"),
}
POPULATIONS = {
    **POPULATION_SUMMARY,
    "cell_position": _v("cell axis", "µm", "centre of the soma in the box"),
    "cell_spike_time": _v("cell spike", "ms", "time of the spike at the cell's place of arrival"),
    "cell_rate": _v("cell", "Hz", "mean rate of the cell over the whole run"),
    "cell_block_start": _v("cell", "ms", "start of its first depolarization block"),
    "cell_peak_k": _v("cell", "mM", "highest periaxonal K anywhere on it"),
    "segment_cell": _v("segment", "1", "index of the segment's cell", "i4"),
    "location_segment": _v("location", "1", "index of the location's segment", "i4"),
}

COMPARISON = {
    "depolarization": _v("location", "mV", "potential between the last spikes, minus rest"),
    "afterhyperpolarization": _v("location", "mV", "lowest potential after firing, minus rest"),
    "last_spike_peak": _v("location", "mV", "peak of the last evoked spike"),
    "matching_leak_shift": _v("location", "mV", "leak shift that matches the ion changes"),
    "matching_leak_reversal": _v("location", "mV", "leak reversal that matches the ion changes"),
}

CROWDING = {
    "critical_density": _v("", "/mm³", "least density that changes a lone cell's outcome"),
    "critical_density_below": _v("", "/mm³", "greatest density below it that was run"),
    "critical_regime": _label("", "outcome at the critical density"),
    "lone_regime": _label("", "outcome of a lone cell"),
    "densest_packing": _v("", "/mm³", "most such cells that fit"),
    "critical_share": _v("", "1", "share of the tissue that the critical density fills"),
    "free_share": _v("", "1", "share that the extracellular space and the glia leave"),
}

SWEEP = {
    "status": _label("", "ok, or failed"),
    "failure_reason": _label("", "why the point failed"),
}

VARIABLES = (
    COORDINATES
    | TRACES
    | OPTIONAL_TRACES
    | SPIKES
    | TOTALS
    | SEGMENTS
    | TISSUE
    | BOX
    | PAIRED
    | SUMMARY
    | FIBERS
    | POPULATIONS
    | COMPARISON
    | CROWDING
    | SWEEP
)


def result_attributes(scenario: Scenario, kind: str, neuron_version: str) -> dict[str, Any]:
    """`kind` is "run", "compare", "explain" or "sweep"."""
    attributes = {
        "title": f"kdiffuse {kind}: {scenario.name}",
        "source": f"kdiffuse {__version__} on NEURON {neuron_version}",
        "Conventions": "CF-1.11",
        "history": f"Made by kdiffuse {__version__} from the scenario that this file holds.",
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "name": scenario.name,
        "completion": "complete",
        "kdiffuse_version": __version__,
        "neuron_version": neuron_version,
        "engine": scenario.run.engine,
        "scenario": to_toml(scenario),
    }
    if scenario.builtin:
        attributes["builtin"] = scenario.builtin
    if attached := {key: file for key, file in scenario.attachments.items() if key != MORPHOLOGY}:
        attributes["attachments"] = to_text(attached)
    if scenario.morphology_text:
        attributes["morphology_text"] = scenario.morphology_text
    return attributes


def numbering(variables: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    """Those of layout.NUMBERING that the variables call for and lack. Each counts from 0."""
    sizes: dict[str, int] = {}
    for name in variables.keys() & VARIABLES.keys():
        sizes |= zip(VARIABLES[name].dims[::-1], np.shape(variables[name])[::-1], strict=False)
    return {
        name: np.arange(sizes[variable.dims[0]], dtype=variable.dtype)
        for name, variable in NUMBERING.items()
        if variable.dims[0] in sizes and name not in variables
    }

"""Reasons to doubt a run that finished: its numerics, its bath, its concentrations, its keys."""

from collections.abc import Iterator

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import listed
from kdiffuse._util.notes import Note
from kdiffuse.analysis.access import Result, location_segments, values
from kdiffuse.analysis.clamp import clamped_sites
from kdiffuse.analysis.propagation import find_waves
from kdiffuse.cells.myelinated import Myelinated
from kdiffuse.model.bath import bath_reaches_the_cell
from kdiffuse.model.neuropil import voxel_for_a_wave
from kdiffuse.morphology.mesh import SHEATHED
from kdiffuse.physics.constants import AXOPLASM, CL, NA, K
from kdiffuse.results.picking import has_populations
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.idle_keys import idle_keys

# A spike's rise time is its amplitude over its greatest rate of rise. With fewer steps in it than
# this, both built-in cells conduct about a tenth too slowly, or worse.
FEWEST_STEPS_IN_RISE = 3
LONGEST_STEP_FOR_SPIKES = 0.15  # ms: the same limit for the mossy fiber, used if nothing fired
UNWASHED_SHARE, UNWASHED_K = 0.1, 0.1  # of the change in bath K, and mM; both must be passed
# mM inside a cell, for a bath with 155 mM of Na and K; wide margins around the textbook values.
# A saltier bath raises the upper limits, which lets in marine axons; a fresher lowers the lower.
USUAL_SALT = 155.0
USUAL_INSIDE = {K: (90.0, 200.0), NA: (3.0, 40.0), CL: (2.0, 60.0)}
_DERIVED = {
    K: ("K", "k_inside", "E_K and ions.reference_k"),
    NA: ("Na", "na_inside", "E_Na and ions.reference_na"),
    CL: ("Cl", "", "the resting potential and ions.reference_cl"),
}
LARGE_RELEASE = 0.5  # of the K outside at rest, for one spike
NODAL_RISE = 0.1  # share by which K at a node of MRG may rise before the node is in doubt
HIGHEST_NODAL_K = 9.0  # mM: the same limit for the human motor fiber
COARSE_VOXEL = 2.5  # times the default, beyond which a wave is about 5% too slow
WIDEST_TABLE = 200.0  # mV


def run_cautions(scenario: Scenario, variables: Result) -> list[Note]:
    """One sentence or two for each. It reads no traces, so it is cheap enough for any sweep."""
    by_field = float(variables.get("widest_potential", 0))
    widest = np.fmax.reduce(np.ravel(variables.get("spike_peak", [])), initial=by_field)
    return [
        *_resolution(scenario, variables),
        *beyond_the_tables(float(widest)),
        *unwashed_bath(scenario, variables),
        *_concentrations(scenario, variables),
        *_flooding(scenario, variables),
        *_myelinated(scenario, variables),
        *_coarse_wave(scenario, variables),
        *idle_cautions(idle_keys(scenario)),
    ]


def idle_cautions(idle: dict[str, str]) -> Iterator[Note]:
    """One for each reason."""
    for reason in dict.fromkeys(idle.values()):
        keys = listed([key for key in idle if idle[key] == reason])
        yield Note("idle_keys", f"{keys} had no effect{reason}.", keys)


def _resolution(scenario: Scenario, variables: Result) -> Iterator[Note]:
    """Of a step or a mesh that the user chose."""
    assert scenario.run.dt
    step = scenario.run.dt / scenario.run.refinement
    rise, is_many = float(values(variables, "spike_rise_time")), has_populations(variables)
    if np.isnan(rise):
        unanswered = "stimulus_amplitude" if is_many else "initiation_failures"
        if (values(variables, unanswered) > 0).any() and step > LONGEST_STEP_FOR_SPIKES:
            yield (
                Note(
                    "no_spike_in_coarse_step",
                    f"No spike was recorded, but a time step of {step:g} ms is too coarse to "
                    "resolve one. Shorten run.dt, or test it with --check.",
                )
            )
        return
    if rise < FEWEST_STEPS_IN_RISE * step:
        yield (
            Note(
                "coarse_step",
                f"A time step of {step:g} ms is too coarse to resolve these spikes, which rise "
                f"within {rise / step:.1f} steps, so their timing and the outcome may be "
                f"artefacts. Shorten run.dt until a rise takes {FEWEST_STEPS_IN_RISE} steps or "
                "more, or test it with --check.",
            )
        )
    elif not is_many and (crossing := _time_to_cross_a_segment(variables)) > rise:
        yield (
            Note(
                "long_segments",
                f"The segments are too long to resolve these spikes, which rise in {rise:.2g} ms "
                f"and take {crossing:.2g} ms to cross one, so their speed and the outcome may be "
                "artefacts. Shorten run.max_segment_length, or test it with --check.",
            )
        )


def _coarse_wave(scenario: Scenario, variables: Result) -> Iterator[Note]:
    """Of voxels that the user chose."""
    if not (variables.get("depolarized_share") and scenario.tissue and scenario.tissue.voxel):
        return
    voxel, fine = scenario.tissue.voxel / scenario.run.refinement, voxel_for_a_wave(scenario)
    if voxel > COARSE_VOXEL * fine:
        yield Note(
            "coarse_voxels",
            f"Voxels of {voxel:g} µm are wider than the front of this wave, so it may spread too "
            f"slowly, or stall. Shorten tissue.voxel to {fine:.2g} µm, or test it with --check.",
        )


def _time_to_cross_a_segment(variables: Result) -> float:
    """ms for the first spike, as the median over the length of fiber that it travelled."""
    waves = find_waves(variables)
    if clamped_sites(variables).size or not waves.origin.size:  # a clamp sets the pace near it
        return 0.0
    times, parent = waves.arrival[0], values(variables, "site_parent")
    distance = values(variables, "site_distance")
    gap, delay = distance - distance[parent], abs(times - times[parent])
    passed = (parent >= 0) & (gap > 0) & np.isfinite(delay)
    if not passed.any():
        return 0.0
    crossing = delay[passed] * _longest_segments(variables)[passed] / gap[passed]
    return float(np.quantile(crossing, 0.5, weights=gap[passed], method="inverted_cdf"))


def _longest_segments(variables: Result) -> Floats:
    """µm between neighbouring segments, at most, on the way to each site from the one before."""
    segments = values(variables, "site_segment").tolist()
    above, distance = (values(variables, f"segment_{name}") for name in ("parent", "distance"))
    longest = np.zeros(len(segments))
    for site, parent in enumerate(values(variables, "site_parent").tolist()):
        segment = segments[site]
        while parent >= 0 and segment != segments[parent] and above[segment] >= 0:
            longest[site] = max(longest[site], abs(distance[segment] - distance[above[segment]]))
            segment = above[segment]
    return longest


def beyond_the_tables(widest: float) -> Iterator[Note]:
    if widest > WIDEST_TABLE:
        yield (
            Note(
                "beyond_tables",
                f"The stimulus drove the membrane to ±{widest:.0f} mV. The channels' rates are "
                f"tabulated to ±{WIDEST_TABLE:g} mV at most, and a real membrane breaks down not "
                "far beyond, so the outcome may be an artefact. Lower the amplitude, or move an "
                "extracellular electrode away.",
            )
        )


def unwashed_bath(scenario: Scenario, variables: Result) -> Iterator[Note]:
    """Where the user's own start or schedule gave the bath too little time."""
    ions, run, onsets = scenario.ions, scenario.run, values(variables, "stimulus_time")
    if ions.mode != "dynamic" or not onsets.size or not bath_reaches_the_cell(scenario):
        return
    if "segment_kind" not in variables:  # a result of format 1
        return
    changes = [c.bath_k for c in scenario.schedule if c.bath_k and c.at < onsets.min()]
    if not changes and run.start in ("auto", "bath", "settled") and not run.wash_in:
        return
    *_, before, bath = ions.reference_k, ions.bath_k or ions.reference_k, *changes
    # Under myelin the pump keeps K from ever reaching the bath's.
    is_bare = ~np.isin(values(variables, "segment_kind")[location_segments(variables)], SHEATHED)
    if not is_bare.any():
        return
    # Only a shortfall counts: a source or a blocked pump may well take K beyond the bath's.
    reached = float(np.median(values(variables, "k_at_first_pulse")[is_bare]))
    shortfall = np.sign(bath - before) * (bath - reached)
    if shortfall > max(UNWASHED_SHARE * abs(bath - before), UNWASHED_K):
        remedy = "Start the stimulus later."
        if not changes:
            remedy = "Leave out run.start and run.wash_in, and the run will wait for it."
        yield (
            Note(
                "unwashed_bath",
                f"The bath of {bath:g} mM K had not washed in by the first pulse, at "
                f"{onsets.min():g} ms, when K outside was still {reached:.2f} mM. {remedy}",
            )
        )


def _concentrations(scenario: Scenario, variables: Result) -> Iterator[Note]:
    if _is_a_shape(scenario):
        return
    scale = (scenario.ions.reference_k + scenario.ions.reference_na) / USUAL_SALT
    inside = values(variables, "resting_concentration")[:, :, AXOPLASM]
    for ion, (name, key, origin) in _DERIVED.items():
        low, high = USUAL_INSIDE[ion] * np.array([min(scale, 1), max(scale, 1)])
        odd = inside[(inside[:, ion] < low) | (inside[:, ion] > high), ion]
        if odd.size and getattr(scenario.cell, key, None) is None:
            remedy = "Check those values."
            if hasattr(scenario.cell, key):
                remedy = f"Change those values, or give it as cell.{key}."
            if ion == K:
                remedy += " To change the bath around the same cell, use ions.bath_k."
            yield (
                Note(
                    "odd_concentration",
                    f"{name} inside is {odd[0]:.3g} mM at rest, where cells have {low:.0f} to "
                    f"{high:.0f} mM. It was derived from {origin}. {remedy}",
                    name,
                )
            )


def _flooding(scenario: Scenario, variables: Result) -> Iterator[Note]:
    """A script's densities can stand in for membrane that its geometry does not have."""
    if scenario.ions.mode != "dynamic" or "cell.script" not in scenario.attachments:
        return
    release = np.nan_to_num(values(variables, "segment_k_release"))
    # The K that a raised bath lets out between spikes is counted too, but that floods nothing.
    bath = scenario.ions.bath_k or scenario.ions.reference_k
    release = np.minimum(release, values(variables, "segment_peak_k") - bath)
    if release.max() > LARGE_RELEASE * scenario.ions.reference_k:
        kind, distance = (
            values(variables, f"segment_{n}")[release.argmax()] for n in ("kind", "distance")
        )
        yield (
            Note(
                "large_release",
                f"One spike releases {release.max():.2g} mM of K around the {kind} at "
                f"{distance:.0f} µm, so the outcome depends strongly on the space there. 'kdiffuse "
                "show' names the sections; a [[region]] can widen their periaxonal_width.",
            )
        )


def _myelinated(scenario: Scenario, variables: Result) -> Iterator[Note]:
    if not (nodes := values(variables, "segment_kind") == "node").any():
        return
    rest, peak = scenario.ions.reference_k, values(variables, "segment_peak_k")[nodes].max()
    if not any(isinstance(cell, Myelinated) and cell.is_mrg for cell in scenario.cells):
        if peak > HIGHEST_NODAL_K:
            yield Note(
                "nodal_k",
                f"K outside a node reached {peak:.3g} mM. A steady 10 mM blocks this fiber, "
                f"and above {HIGHEST_NODAL_K:g} mM it has been held against no measurement.",
            )
        return
    why = "The node of McIntyre et al. 2002 is too excitable once E_K moves"
    if is_raised := peak >= (1 + NODAL_RISE) * rest:
        yield (
            Note(
                "nodal_k",
                f"K outside a node reached {peak:.3g} mM, {peak / rest - 1:.0%} above rest. {why}, "
                "so do not rely on this fiber's thresholds or firing in such K.",
            )
        )
    if has_populations(variables):
        return
    regime, may_move = (
        str(values(variables, "regime")),
        scenario.ions.mode == "dynamic" or is_raised,
    )
    doubted = regime if regime != "quiet" else ""
    if not doubted and values(variables, "ectopic_count"):
        doubted = "ectopic firing"
    if (
        nodes[0]
        and doubted
        and (may_move or doubted not in ("conduction failure", "ectopic firing"))
    ):
        yield Note(
            "nodal_outcome",
            f"{why}, so this {doubted} is not a prediction for a real fiber.",
            doubted,
        )


def _is_a_shape(scenario: Scenario) -> bool:
    """Whether the cell has had its channels taken out, to serve as a passive strip of tissue."""
    return all(getattr(scenario.cell, key, None) == 0 for key in ("g_na", "g_k"))

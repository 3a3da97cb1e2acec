"""A methods paragraph for a scenario, and the works that it cites."""

import math
from pathlib import Path
from typing import Any

from kdiffuse._util.errors import counted, current_text, listed
from kdiffuse.cells.cell import BuiltCell, Cell
from kdiffuse.cells.myelinated import Myelinated
from kdiffuse.cells.registry import source_of
from kdiffuse.model.neuropil import neuropil_of
from kdiffuse.model.rings import ring_edges
from kdiffuse.physics.constants import GLIAL_COTRANSPORTERS
from kdiffuse.reporting.text.ensembles import ensemble_methods
from kdiffuse.reporting.text.fits import fit_methods
from kdiffuse.scenario.diameters import Normal
from kdiffuse.scenario.keys import declared
from kdiffuse.scenario.nerve import is_scattered
from kdiffuse.scenario.schema import AddedChannel, Region, Scenario
from kdiffuse.scenario.stimulus_tables import (
    Alternating,
    Current,
    Extracellular,
    Hold,
    Shaped,
    Step,
    Stimulus,
    Synaptic,
    Synthetic,
    Train,
    VoltageClamp,
    Waveform,
)
from kdiffuse.scenario.tissue_tables import Fiber, KElectrode, Tissue, cell_of_group

REFERENCES = {
    "Kamiya 2025": "Kamiya H (2025). Front. Neural Circuits 18:1505204. "
    "doi:10.3389/fncir.2024.1505204",
    "Liebergall & Goldberg 2026": "Liebergall SR, Goldberg EM (2026). eLife, reviewed preprint. "
    "doi:10.7554/eLife.110966.1",
    "Engel & Jonas 2005": "Engel & Jonas (2005) and Wissmann et al. (2003), as in ModelDB 128079.",
    "Fleidervish et al. 1996": "Fleidervish et al. (1996), as in ModelDB 143671.",
    "Somjen, Kager & Wadman 2008": "Somjen, Kager & Wadman (2008), as in ModelDB 113446.",
    "Hodgkin & Huxley 1952": "Hodgkin AL, Huxley AF (1952). J. Physiol. 117:500–544.",
    "Tigerholm et al. 2014": "Tigerholm et al. (2014), with its values as in PyFibers 0.13.",
    "McIntyre et al. 2002": "McIntyre, Richardson & Grill (2002), as in ModelDB 3810.",
    "Bellinger et al. 2008": "Bellinger et al. (2008), as in ModelDB 121253.",
    "Hallermann et al. 2012": "Hallermann et al. (2012), as in ModelDB 144526. doi:10.1038/nn.3132",
    "Mori 2015": "Mori (2015), with the channels of Kager et al. (2000), as in the repository "
    "adajel/supplementary-code-accurate-numerical-simulation.",
    "Wang & Buzsáki 1996": "Wang XJ, Buzsáki G (1996). J. Neurosci. 16:6402–6413.",
    "Halnes et al. 2013": "Halnes et al. (2013), as in ModelDB 151945.",
}


def methods_paragraph(scenario: Scenario, result: Any) -> str:
    attributes, ions = result.attrs, scenario.ions
    sentences = [f"Simulations used {attributes['source']}.", *_cells(scenario, attributes)]
    # A fit or an ensemble chooses its engine, whatever the scenario says.
    estimated = attributes["kind"] in ("fit", "ensemble")
    engine = attributes["engine"] if estimated else scenario.run.engine
    if engine == "fast" and not scenario.is_all_neuropil:
        sentences.append("NEURON built the cell, and kdiffuse's compiled engine stepped it.")
    sentences += _neuropil(scenario)
    sentences += filter(None, map(_demyelination, scenario.region))
    sentences += map(_added_channel, scenario.channel)
    if ions.mode == "dynamic" or attributes["kind"] == "compare":
        sentences += _ions(scenario)
    if ions.mode == "fixed" or attributes["kind"] == "compare":
        shifts = [f"{s.reversal:g} mV at {', '.join(s.where)}" for s in scenario.leak_shift]
        shifted = f", and the leak reversal was shifted to {' and '.join(shifts)}" if shifts else ""
        sentences.append(f"With fixed ions, concentrations were constant{shifted}.")
    sentences += map(_electrode, scenario.electrode)
    sentences += map(_stimulus, scenario.stimulus)
    if recording := scenario.record.electrodes:
        sentences.append(
            f"The potential at {listed(recording)} was summed from the membrane currents, by "
            "reciprocity."
        )
    if attributes["kind"] == "recruit":
        sentences.append(
            "Each fiber was simulated alone, and the least stimulus that sent a spike along it was "
            f"bisected to {100 * attributes['tolerance']:g}%."
        )
    if attributes["kind"] == "excitability":
        sentences.append(
            "Thresholds for a spike at the middle node were bisected to 0.2%, with equal current "
            "into every active node, through the clinical threshold-tracking protocols."
        )
    sentences += _drugs(scenario) + _numerics(scenario)
    if estimated:
        sentences += (ensemble_methods if attributes["kind"] == "ensemble" else fit_methods)(result)
    elif varied := attributes.get("varied"):
        sentences.append(f"These are the base values; {varied.replace(' ', ' and ')} varied.")
    return " ".join(sentences)


def cited(paragraph: str) -> list[str]:
    return [reference for name, reference in REFERENCES.items() if name in paragraph]


def parameter_rows(scenario: Scenario) -> list[tuple[str, str, str]]:
    """Key, value and source of every number in the model."""
    rows = []
    tables: dict[str, Any] = {}
    groups: list[Any] = scenario.fiber or scenario.population
    for index, group in enumerate(groups):
        name = f"{group.heading}.{index}.cell" if group.cell else "cell"
        tables[name] = cell_of_group(scenario.cell, group)
    tables = tables or {"cell": scenario.cell}
    for name in "ions", "pump", "glia", "water", *["tissue"] * bool(scenario.tissue):
        tables[name] = getattr(scenario, name)
    if not (
        scenario.glia.scale or any(getattr(each, "glia_scale", 0) for each in scenario.schedule)
    ):
        del tables["glia"]
    for name, table in tables.items():
        cell, own = (table, "cell") if isinstance(table, Cell) else (scenario.cell, name)
        completed = table.completed() if isinstance(table, BuiltCell) else table
        for key, field in type(table).model_fields.items():
            if declared(field) and (value := getattr(completed, key)) is not None:
                default, source = source_of(cell, own, key, field)
                source = source if getattr(table, key) == default else "the scenario"
                rows.append((f"{name}.{key}", f"{value:g} {declared(field)['unit']}", source))
    return rows


def _cells(scenario: Scenario, attributes: dict[Any, Any]) -> list[str]:
    if scenario.populations:
        return _populations(scenario, attributes)
    groups = [f"{counted(fiber.count, 'fiber')} ({fiber.name})" for fiber in scenario.fiber]
    spreads = [_spread(scenario, fiber) for fiber in scenario.fiber]
    if any(fiber.cell for fiber in scenario.fiber) or any(spreads):
        cells = [cell_of_group(scenario.cell, fiber) for fiber in scenario.fiber]
        each = [f"{g}, each {_cell(c, attributes)}" for g, c in zip(groups, cells, strict=True)]
        return [f"The space outside held {'; and '.join(each)}.", *filter(None, spreads)]
    copies = [f"Copies of it stood for {listed(groups)}, which shared the space outside."]
    return [f"The cell was {_cell(scenario.cell, attributes)}.", *(copies if groups else [])]


def _populations(scenario: Scenario, attributes: dict[Any, Any]) -> list[str]:
    sentences = []
    for each, size in zip(scenario.populations, scenario.population_sizes, strict=True):
        where = "at listed positions" if each.positions else f"at random (seed {each.seed})"
        turned = "" if each.turn == "none" else ", and turned as the scenario gives"
        sentences.append(
            f"The population {each.name} had {counted(size, 'cell')}, placed {where}{turned}; "
            f"each was {_cell(cell_of_group(scenario.cell, each), attributes)}."
        )
    return [
        *sentences,
        "Synchrony was the coherence of Wang & Buzsáki 1996, in bins of 1 ms, as the mean over all "
        "pairs of cells that fired and over ten shifts of the bins.",
    ]


def _spread(scenario: Scenario, group: Fiber) -> str:
    """How a group's fibers differed from its cell, if they did."""
    own = [each for each in scenario.groups if each.group == group.name]
    if group.diameters is None and len(own) == 1:
        return ""
    sizes = [each.cell.diameter for each in own]
    source = "a list"
    if isinstance(spread := group.diameters, Normal):
        source = f"a normal distribution of mean {spread.mean:g} µm and SD {spread.sd:g} µm"
    ways = [f"with diameters of {min(sizes):g} to {max(sizes):g} µm, from {source}"] * bool(spread)
    ways += ["scattered through the bundle"] * is_scattered(scenario, group)
    return (
        f"The group {group.name} was simulated as {counted(len(own), 'distinct fiber')} that "
        f"spanned that length, {' and '.join(ways)} (seed {group.seed})."
    )


def _cell(cell: Cell, attributes: dict[Any, Any]) -> str:
    keys = cell.model_dump()
    if keys.get("temperature") is None:
        keys["temperature"] = attributes.get("temperature")
    shape, channels = cell.described()
    parts = [
        f"the reconstruction {keys['morphology']}" if keys.get("morphology") else shape,
        "" if keys.get("temperature") is None else f"at {keys['temperature']:g} °C",
        channels and f"with {channels}",
    ]
    return ", ".join(filter(None, parts))


def _neuropil(scenario: Scenario) -> list[str]:
    if not (found := neuropil_of(scenario)):
        return []
    return [
        "The neuropil, a neuron with no spikes in every voxel, followed Mori 2015, with "
        f"{found[1]:g} µm² of membrane per µm³."
    ]


def _demyelination(region: Region) -> str:
    changes = [f"the myelin had {region.lamellae} lamellae"] * (region.lamellae is not None)
    if region.seal_width:
        changes.append(f"the paranodal seal was {1000 * region.seal_width:g} nm wide")
    return f"At {listed(region.where)}, {listed(changes)}." if changes else ""


def _added_channel(channel: AddedChannel) -> str:
    name = Path(channel.file).name if channel.file else channel.name
    name = "hh (Hodgkin & Huxley 1952)" if name == "hh" else name
    values = listed([f"{key} = {value:g}" for key, value in channel.set.items()])
    place = "throughout" if channel.where == ["all"] else f"at {listed(channel.where)}"
    return f"The mechanism {name} was inserted {place}{values and f', with {values}'}."


def _numerics(scenario: Scenario) -> list[str]:
    run = scenario.run
    backward = run.method == "backward_euler" or any(map(_is_clamp, scenario.stimulus))
    backward |= isinstance(scenario.cell, Myelinated)
    mesh = "the cell's default segments" + f", each cut in {run.refinement}" * (run.refinement > 1)
    if run.max_segment_length:
        mesh = f"segments of at most {run.max_segment_length / run.refinement:g} µm"
    # Each run of a sweep or an ensemble has its own, unless the scenario gives them.
    steps = "a step chosen for each run" + f" and {mesh}" * bool(run.max_segment_length)
    if run.dt:
        steps = f"a step of {run.dt / run.refinement:g} ms while firing and {mesh}"
    starts = {"rest": [], "settled": ["The run started from the steady state in its conditions."]}
    starts["bath"] = ["The bath had washed in before any stimulus."]
    is_usual_bath = scenario.ions.bath_k in (None, scenario.ions.reference_k)
    starts["auto"] = [] if is_usual_bath else starts["bath"]
    starts["script"] = ["The run started as the script's own initialization left the cell."]
    solved = [
        f"The cable was solved by the {'backward Euler' if backward else 'Crank–Nicolson'} method, "
        f"with {steps}."
    ]
    if scenario.is_all_neuropil:
        solved = []
    if scenario.tissue and scenario.tissue.voxel:
        voxel = scenario.tissue.voxel / run.refinement
        solved.append(f"The box was solved by finite volumes, on voxels of at most {voxel:g} µm.")
    return [
        *solved,
        *starts.get(run.start, [f"The run went on from the end of {Path(run.start).name}."]),
        *[f"The cell was left alone for {run.wash_in / 1000:g} s before time 0."]
        * (run.wash_in > 0),
    ]


def _is_clamp(stimulus: Stimulus) -> bool:
    return isinstance(stimulus, VoltageClamp) or getattr(stimulus, "clamp", "") == "voltage"


def _ions(scenario: Scenario) -> list[str]:
    ions = scenario.ions
    motion = "electrodiffusion" if ions.drift else "diffusion"
    sentences = [
        "With dynamic ions, K, Na and Cl were fed by the membrane currents, moved "
        f"by {motion}, and set the reversal potentials.",
        _space_outside(scenario),
        f"The Na/K-ATPase was the cell's own, at {scenario.pump.scale:g} times its density."
        if scenario.cell.pump or scenario.pump.mechanism
        else "The Na/K-ATPase followed Somjen, Kager & Wadman 2008, at "
        f"{scenario.pump.scale:g} times the density that holds the cell at rest.",
    ]
    if scenario.glia.scale:
        sentences.append(_astrocyte(scenario))
    sentences += _swelling(scenario)
    sentences += [
        f"The K electrode '{e.name}' lay {_place_of(e)}, and followed ln K with a time constant "
        f"of {e.response_time:g} ms."
        for e in scenario.k_electrode
    ]
    if scenario.region or scenario.source or scenario.schedule or ions.clamp:
        sentences.append("Local, timed and clamped values are listed in the scenario.")
    return sentences


def _place_of(electrode: KElectrode) -> str:
    if electrode.position:
        return "at ({:g}, {:g}, {:g}) µm".format(*electrode.position)
    return f"{electrode.distance:g} µm from the axis, beside {electrode.location or 'the far end'}"


def _drugs(scenario: Scenario) -> list[str]:
    return [
        f"From {change.at:g} ms, the channel {name} was scaled to {level:g} of its density"
        + (f", with a time constant of {change.wash_time:g} ms." if change.wash_time else ".")
        for change in scenario.schedule
        for name, level in change.channel_scale.items()
    ]


def _astrocyte(scenario: Scenario) -> str:
    glia = scenario.glia
    return (
        "The astrocyte followed the equations of Halnes et al. 2013. It filled "
        f"{glia.volume_fraction:g} of the tissue, with {glia.surface:g} µm² of membrane per µm³, a "
        f"K conductance of {glia.g_k:g} S/m² of which {glia.leak_share:g} was a leak, and a pump "
        f"of at most {glia.pump_maximum:g} µmol/m²/s at 25 °C, with a Q10 of {glia.q10:g}."
    )


def _space_outside(scenario: Scenario) -> str:
    ions, tissue = scenario.ions, scenario.tissue
    bath = f"a bath of {ions.bath_k or ions.reference_k:g} mM K"
    sheath = f"{1000 * ions.periaxonal_width:g} nm wide"
    if tissue:
        gap = f" The gap under the myelin was {sheath}." * isinstance(scenario.cell, Myelinated)
        return _in_tissue(scenario, tissue, sheath, bath) + gap
    time, active = ions.bath_exchange_time or math.inf, 100 * (ions.active_fraction or 1)
    exchange = f"exchanged with {bath} with a time constant of {time:g} ms"
    exchange = exchange if math.isfinite(time) else "was closed to the bath"
    if isinstance(cell := scenario.cell, Myelinated):
        return (
            f"The gap under the myelin was {sheath}, and {1000 * cell.seal_width:g} nm at the "
            f"paranodes; {cell.myelin_kir_share:.0%} of the sheath's conductance was Kir4.1, and "
            f"the rest a path to the bath. Each node faced {cell.interstitial_volume:g} of the "
            f"fiber's volume, with {active:g}% of neighbouring fibers active, and that space "
            f"{exchange}."
        )
    return (
        f"The periaxonal space was {sheath}, with {active:g}% of neighbouring fibers active, and "
        f"{exchange}."
    )


def _in_tissue(scenario: Scenario, tissue: Tissue, sheath: str, bath: str) -> str:
    medium = (
        f"an extracellular volume fraction of {tissue.volume_fraction:g} and a tortuosity of "
        f"{scenario.ions.periaxonal_tortuosity:g}"
    )
    if tissue.bundle_radius:
        slices = f", in slices of {tissue.slice_length:g} µm" if tissue.slice_length else ""
        edges = ring_edges(
            tissue.bundle_radius, tissue.to_bath, tissue.rings, scenario.run.refinement
        )
        return (
            f"The axons formed a well-mixed bundle of radius {tissue.bundle_radius:g} µm, in "
            f"tissue with {medium}, which reached {bath} at {tissue.radius:g} µm "
            f"({counted(edges.size - 1, 'ring')}{slices}). Any soma and "
            "dendrites lay alone in such tissue."
        )
    if scenario.is_all_neuropil:
        faces = f"Its other faces met {bath}." if tissue.open_sides else "It had no bath."
        return f"The tissue lay {tissue.place}, with {medium}. {faces}"
    if scenario.has_many_cells:
        return (
            f"The cells lay {tissue.place}, in {bath}. K diffused away from a periaxonal space "
            f"{sheath}, into tissue with {medium}."
        )
    company = "No other cell fired."
    if tissue.cell_density:
        company = f"It was one of {tissue.cell_density:,.10g} like cells in each mm³."
    return (
        f"The cell lay {tissue.place}, in {bath}. {company} K diffused away from a periaxonal "
        f"space {sheath}, into tissue with {medium}."
    )


def _swelling(scenario: Scenario) -> list[str]:
    glia, water = scenario.glia, scenario.water
    rates = {key: getattr(glia, key) for key in GLIAL_COTRANSPORTERS}
    sentences = {
        f"The paths within the glia were scaled by {glia.coupling:g}.": glia.coupling != 1,
        **{f"The glia had {k.upper()}, at {rate:g} µmol/m²/s.": rate for k, rate in rates.items()},
        f"The neuron had KCC2, at {scenario.ions.kcc2:g} µmol/m²/s.": scenario.ions.kcc2,
        f"Water followed osmosis, with a permeability of {water.axon_permeability:g} µm/s in the "
        f"neuron and {water.glia_permeability:g} µm/s in the glia.": any(dict(water).values()),
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def _electrode(electrode: Extracellular) -> str:
    named = f"The extracellular electrode {electrode.name}"
    if electrode.file:
        return (
            f"{named} had the potentials in {Path(electrode.file).name}, interpolated by a cubic "
            "spline."
        )
    place = f"{electrode.distance or 0:g} µm from the axis of {electrode.facing}"
    if electrode.position:
        place = f"at ({', '.join(f'{x:g}' for x in electrode.position)}) µm"
    values = electrode.conductivity
    values = values if isinstance(values, list) else [values]
    directions = ["", " along and across the fiber", " in x, y and z"][len(values) - 1]
    medium = f"{listed([f'{value:g}' for value in values])} S/m{directions}"
    return f"{named} was a point source {place}, in a uniform medium of {medium}."


def _size(stimulus: Shaped, width: float, amplitude: float) -> str:
    if stimulus.shape == "monophasic":
        return f"{width:g} ms and {current_text(amplitude)}"
    is_paused = stimulus.shape == "biphasic" and stimulus.interphase > 0
    phases = "rectangular" if stimulus.shape == "biphasic" else "sinusoidal"
    return (
        f"two {phases} phases of {width:g} ms{f', {stimulus.interphase:g} ms apart' * is_paused} "
        f"({current_text(amplitude)} first)"
    )


def _stimulus(stimulus: Stimulus) -> str:
    where = f"At {stimulus.location}{f' of the group {stimulus.fiber}' * bool(stimulus.fiber)},"
    if stimulus.population:
        where = f"At {stimulus.location} of each cell of {stimulus.population},"
    if isinstance(stimulus, Current) and stimulus.electrode:
        returns = f", returning through {listed(stimulus.returns)}" * bool(stimulus.returns)
        where = f"Through {stimulus.electrode}{returns},"
    if isinstance(stimulus, Alternating):
        return (
            f"{where} a {'sine' if stimulus.shape == 'sine' else 'square'} wave of "
            f"{stimulus.frequency:g} Hz, with a first peak of {current_text(stimulus.amplitude)}, "
            f"was given for {stimulus.duration:g} ms."
        )
    if isinstance(stimulus, Hold):
        return f"{where} a slowly adjusted current held {stimulus.potential:g} mV."
    if isinstance(stimulus, VoltageClamp):
        growing = f", changing by {stimulus.increment:g} mV" if stimulus.increment else ""
        return (
            f"{where} a voltage clamp with {stimulus.series_resistance:g} MΩ in series held "
            f"{stimulus.holding:g} mV, and gave {counted(stimulus.count, 'step')} of "
            f"{stimulus.duration:g} ms to {stimulus.potential:g} mV{growing}."
        )
    if isinstance(stimulus, Waveform):
        role = "the command of a voltage clamp" if _is_clamp(stimulus) else "a current"
        scaled = f", multiplied by {stimulus.scale:g}," * (stimulus.scale != 1)
        return f"{where} the trace in {Path(stimulus.file).name}{scaled} was played as {role}."
    if isinstance(stimulus, Step):
        growing = f", growing by {stimulus.increment:g} nA" if stimulus.increment else ""
        size = _size(stimulus, stimulus.duration, stimulus.amplitude)
        return (
            f"{where} current was injected in {counted(stimulus.count, 'step')} of {size}{growing}."
        )
    if isinstance(stimulus, Synaptic):
        train = (
            f"{counted(stimulus.count * stimulus.repeats, 'event')} at {stimulus.frequency:g} Hz"
        )
        if stimulus.poisson:
            train = f"on average {train}, at independent random times (seed {stimulus.seed})"
        events = train if stimulus.times is None else counted(len(stimulus.times), "listed event")
        return (
            f"{where} a synapse with a peak of {stimulus.conductance:g} nS, time constants of "
            f"{stimulus.rise:g} and {stimulus.decay:g} ms and a reversal of {stimulus.reversal:g} "
            f"mV received {events}."
        )
    if isinstance(stimulus, Train):
        timing = f"{stimulus.count} at {stimulus.frequency:g} Hz"
        timing += f", {stimulus.repeats} times" if stimulus.repeats > 1 else ""
    elif isinstance(stimulus, Synthetic):
        timing = f"a synthetic train of {stimulus.duration / 1000:g} s, seed {stimulus.seed}"
    else:
        timing = f"at {counted(len(stimulus.times), 'listed time')}"
    size = _size(stimulus, stimulus.width, stimulus.amplitude)
    return f"{where} pulses of {size} were given ({timing})."

"""What kdiffuse found in a cell and did to it, told before a long run."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kdiffuse._util.errors import counted
from kdiffuse._util.notes import Note
from kdiffuse._util.progress import Progress
from kdiffuse.cells.scripted import ScriptedCell
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.user_code import introspect
from kdiffuse.model.build import Plan
from kdiffuse.model.carriers import usual_carrier
from kdiffuse.model.introspection import Introspection
from kdiffuse.model.populations import to_be_tried
from kdiffuse.model.script_sheath import described_sheath, script_sheath
from kdiffuse.physics.constants import AXOPLASM, IONS
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.writing import to_toml
from kdiffuse.studies.cautions import LARGE_RELEASE
from kdiffuse.studies.execution import run_in_memory

BARE_NUMBERS = "# Bare numbers are in ms, mV, nA, mM, um, Hz, mS/cm2 and degrees C.\n"
TRIAL = 100.0  # ms after the first pulse's onset
MOST_NAMED = 6
_FATES = {
    "electrode": "an electrode, turned off",
    "synapse": "a synapse, kept",
    "current": "kept",
    "spike source": "a source of events, kept",
    "no current": "kept; it passes no current",
}


@dataclass(frozen=True)
class Description:
    """What `kdiffuse show` prints. As text it is the scenario file, and then the other parts."""

    scenario: Scenario  # with the duration, steps and mesh that a run would get
    findings: list[str]  # what is in the cell and around it, and how the scenario was read
    cautions: list[str]

    @property
    def toml(self) -> str:
        return BARE_NUMBERS + to_toml(self.scenario)

    @property
    def remarks(self) -> list[str]:
        return [*self.findings, *(f"Caution: {caution}" for caution in self.cautions)]

    def __str__(self) -> str:
        return "\n".join([self.toml, *self.remarks])


def describe(
    scenario: ScenarioLike, overrides: Overrides = None, *, progress: bool = True
) -> Description:
    """Find what a scenario would run, without running it all.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file, a dict or an earlier result.
        overrides: Keys to change, as for `run`.
        progress: Whether to show a progress bar while a cell of your own is tried.

    Returns:
        A description. Its `scenario` has every key filled in, and its `findings` and `cautions` are
        lists of lines. `print` shows all three.

    Examples:
        >>> kdiffuse.describe("mossy-afterdischarge", {"run.dt": 0.01}).scenario.run.slow_step
        1.0
    """
    plan = plan_run(load_scenario(scenario, overrides))
    is_own = plan.model.code.script or plan.scenario.channel
    tried = plan_run(to_be_tried(plan.scenario)) if is_own and plan.model.placement else plan
    found, doubts = _inspect(tried, progress) if is_own else ([], [])
    findings = [*_populations(plan), *found, *plan.packing, *plan.notes]
    return Description(plan.scenario, findings, [*doubts, *plan.cautions])


def _inspect(plan: Plan, progress: bool) -> tuple[list[str], list[Note]]:
    """Findings and cautions. It runs the start of the first stimulus, with fixed ions."""
    onsets = [electrode.onset[0] for electrode in plan.model.electrodes if electrode.onset.size]
    onsets += [synapse.times[0] for synapse in plan.model.synapses if synapse.times.size]
    trial = {"ions.mode": "fixed", "leak_shift": [], "run.wash_in": 0}
    trial["run.start"] = "script" if plan.model.starts_by_script else "rest"
    trial |= {"run.duration": min(onsets) + TRIAL if onsets else 1, "run.engine": "neuron"}
    tried = plan_run(load_scenario(plan.scenario, trial))
    with Progress(plan.scenario.name, tried.model.numerics.duration, show=progress) as bar:
        outcome = run_in_memory(tried, bar.advance, {})
    run = outcome.variables
    doubts = [line for line in outcome.doubts if line not in tried.cautions]
    lines = [
        *_parts(plan),
        *_myelin(plan),
        *_mechanisms(plan),
        *_rest(plan, run),
        *_spikes(plan, run),
    ]
    checked = "In a trial that made it fire, control and plain NEURON gave the same potentials."
    if plan.model.code.identity and all(doubt.code != "unchecked" for doubt in doubts):
        lines.append(checked)
    return lines, doubts


def _populations(plan: Plan) -> Iterator[str]:
    model, placement = plan.model, plan.model.placement
    for number, name in enumerate(placement.names if placement else []):
        assert placement and model.recording.cell_sites is not None
        cells = np.flatnonzero(placement.population == number)
        spans = (_span(along, "µm") for along in placement.position[cells].T)
        segments = counted(int(np.isin(model.mesh.cell, cells).sum()), "segment")
        site = list(model.recording.sites)[model.recording.cell_sites[cells[0], 1]]
        yield f"Population {name} has {counted(cells.size, 'cell')}, in {segments}."
        yield "  their centres lie at x = {}, y = {} and z = {}".format(*spans)
        yield f"  spikes are counted at {site}, and likewise in its other cells"


def _listed(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _span(values: np.ndarray, unit: str) -> str:
    low, high = f"{values.min():.3g}", f"{values.max():.3g}"
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def _parts(plan: Plan) -> Iterator[str]:
    mesh = plan.model.mesh
    sections, segments = counted(len(mesh.counts), "section"), counted(mesh.size, "segment")
    yield f"The {'network' if plan.model.code.network else 'cell'} has {sections}, in {segments}."
    for kind in dict.fromkeys(["soma", "axon", *mesh.kinds]):
        names = [n for n, own in zip(mesh.section_names, mesh.kinds, strict=True) if own == kind]
        yield f"  taken as {kind}: {_listed(names) or 'none'}"
    if not plan.model.placement:
        yield f"  spikes count as having arrived at {plan.model.recording.probe}"


def _myelin(plan: Plan) -> Iterator[str]:
    cell, found = plan.scenario.cell, introspect(plan.model.code)
    if isinstance(cell, ScriptedCell) and found.has_myelin:
        mesh = plan.places.cells[0].mesh
        yield from described_sheath(cell, script_sheath(cell, found.sections, mesh), mesh)


def _mechanisms(plan: Plan) -> Iterator[str]:
    found = introspect(plan.model.code)
    has = {(name, n) for n, section in enumerate(found.sections) for name in section.mechanisms}
    has |= {(i.mechanism, n) for i in plan.model.membrane.inserts for n in i.sections}
    places = {name: counted(n, "section") for name, n in sorted(Counter(n for n, _ in has).items())}
    aliases = {alias: ion.capitalize() for alias, ion in plan.model.code.aliases}
    inert = []
    yield "Mechanisms:"
    for name, where in places.items():
        declared = found.mechanisms[name].declared
        carriers = [
            aliases.get(ion, ion.capitalize())
            for ion in declared.ions
            if f"i{ion}" in declared.writes
        ]
        others = [ion for ion in carriers if ion not in IONS]
        others += [f"its current {current}" for current in declared.nonspecific]
        if not declared.name or not found.mechanisms[name].source:
            yield f"  {name}, in {where}: made with the Channel Builder, and kept"
            continue
        if name == "pas":
            yield f"  pas, in {where}: the leak, which is split among K, Na and Cl"
            continue
        inert += [f"{name} ({', '.join(others)})"] * bool(others)
        yield f"  {name}, in {where}: {', '.join(dict.fromkeys(carriers + others)) or 'no current'}"
    yield f"Inert currents, which move no K, Na or Cl: {', '.join(inert) or 'none'}."
    yield from _points(plan, found)


def _points(plan: Plan, found: Introspection) -> Iterator[str]:
    groups: dict[tuple[str, str], list[str]] = {}
    for point in found.points:
        is_drive = point.role == "electrode" and plan.model.code.network
        fate = "an electrode, kept" if is_drive else _FATES[point.role]
        if point.role in ("synapse", "current") and not plan.model.code.synapses:
            fate = "a synapse, turned off by cell.synapses"
        elif point.role in ("synapse", "current"):
            declared = found.mechanisms[point.name].declared
            own = [ion.capitalize() for ion in declared.ions if f"i{ion}" in declared.writes]
            if not np.isnan(point.reversal):
                own.append(usual_carrier(point.reversal).replace("cations", "Na and K"))
            fate += f"; its current is booked as {', '.join(own) or 'inert'}"
        groups.setdefault((point.name, fate), []).append(point.place)
    if plan.model.code.script:
        yield "Synapses, electrodes and other point processes:" + " none" * (not groups)
    for (name, fate), places in groups.items():
        where = f" at {_listed(list(dict.fromkeys(places)))}" if places[0] else ""
        yield f"  {len(places):,} {name}{where}: {fate}"
    if found.others:
        yield "Also in the script:"
        yield from (f"  {line}" for line in found.others)


def _rest(plan: Plan, run: Arrays) -> Iterator[str]:
    model, ions, area = plan.model, plan.scenario.ions, run["segment_area"]
    potential = f"{_span(run['segment_rest'], 'mV')}, at {model.membrane.temperature:g} °C"
    if rate := float(run.get("own_rate", 0)):
        yield f"The cell is a pacemaker. Left alone with fixed ions, it fires at {rate:.3g} Hz."
    if model.balance_at is not None:
        yield f"Its ions are balanced with it held at {potential}."
    elif model.code.network:
        yield f"Left alone with fixed ions, its mean potentials are {potential}."
    elif rate:
        yield f"Its ions are balanced over its own cycles, in which its mean is {potential}."
    else:
        yield f"Rest is at {potential}."
    yield "Derived from that and from the reversal potentials:"
    outside = ions.reference_k, ions.reference_na, ions.reference_cl
    for name, inside, bath in zip(IONS, model.ions.reference[AXOPLASM], outside, strict=True):
        yield f"  {name} inside {_span(inside, 'mM')}, in a bath of {bath:g} mM"
    picoamperes = 1e-2 * area  # of 1 µA/cm²
    pump, transport = run["segment_pump"], run["segment_transport"]
    yield f"  a pump of {_span(pump, 'µA/cm²')}, {pump @ picoamperes:.3g} pA in all"
    if (held := transport > 1e-9).any():
        yield (
            f"  a steady transport of {transport @ picoamperes:.3g} pA of Na and K, on the "
            f"{area[held].sum() / area.sum():.0%} of the membrane where leaks and pump cannot "
            "hold them still"
        )


def _spikes(plan: Plan, run: Arrays) -> Iterator[str]:
    mesh, release = plan.model.mesh, run["segment_k_release"]
    if np.isnan(release).all() and not plan.model.electrodes and plan.model.code.network:
        return
    if np.isnan(release).all():
        yield f"No spike came within {TRIAL:g} ms of the first pulse, so K release is not known."
        return
    yield f"With these spikes, inert currents carry {run['inert_share']:.1%} of the charge."
    by_section = np.full(len(mesh.counts), -np.inf)
    np.maximum.at(by_section, mesh.section, release)
    yield "The K that one spike releases into the periaxonal space, before any is cleared:"
    for section in np.argsort(-by_section)[:MOST_NAMED]:
        yield f"  {mesh.section_names[section]}: {by_section[section]:.2g} mM"
    if by_section.max() > LARGE_RELEASE * plan.scenario.ions.reference_k:
        yield (
            f"That is large compared with the {plan.scenario.ions.reference_k:g} mM at rest, so "
            "the cell may go into block or run out of an ion within a few spikes. If that section "
            "has a high channel density to stand in for a larger membrane, widen its "
            "periaxonal_width in a [[region]]."
        ) + " Otherwise, lower ions.active_fraction." * (not plan.scenario.tissue)

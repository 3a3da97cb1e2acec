"""Checks a cell that has code of the user's, on its first use.

Control must be the cell that plain NEURON runs, and the fast engine must run the cell that the
NEURON engine does. Each check is two short runs in which the cell is made to fire. Its outcome is
kept in the cache, under a digest of all that it depends on.
"""

import math
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.cache import Store, digest
from kdiffuse._util.errors import FastEngineRefusal, InputError, KdiffuseError, SimulationError
from kdiffuse._util.notes import Note
from kdiffuse._util.progress import say
from kdiffuse._util.resources import model_fingerprint
from kdiffuse.engine.messages import Chunk, Trial
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.process.pool import carry_out
from kdiffuse.engine.user_code import introspect
from kdiffuse.io.last_state import stored_rows
from kdiffuse.model.build import Plan
from kdiffuse.model.description import Electrode, Model
from kdiffuse.model.populations import to_be_tried
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.scenario.overrides import LISTS
from kdiffuse.scenario.tissue_tables import GROUP_PREFIX

DURATION = 40.0  # ms
MOST_WATCHED = 100  # cells of a network
PLAIN_GAP = 0.1  # mV by which control may differ from plain NEURON
# The engines may differ by so many mV, beyond what a spike gives that comes so many ms apart,
FAST_GAP, FAST_LAG = 0.5, 0.03
# and by these shares of how far the ions have moved, and the gates.
ION_GAP, GATE_GAP = 0.01, 0.05
ADDED_K = 2.0  # mM by which the check of the fast engine raises K outside, beyond what spikes do
# That check gives the cell a wide space. In a flooded one it may fire by itself, and such spikes
# are timed by differences that are far too small to be faults.
ACTIVE_FRACTION = 0.005
# The engines diffuse ions by unlike schemes, which part most at a fork. That is kept out of it.
SLOW_STEP, TORTUOSITY = 0.1, 100  # ms, and of the axoplasm

Outcome = dict[str, Any]
_outcomes = Store[Outcome]("checks")
_lock = threading.Lock()


def verify(plan: Plan) -> list[Note]:
    """Raise if the cell is not as it should be, and return any cautions."""
    if not plan.model.code.identity:
        return []
    plan = replace(plan, scenario=to_be_tried(plan.scenario))
    with _lock:
        plain = _kept("plain", plan, lambda: _against_plain_neuron(plan))
        if "refusal" in plain:
            raise InputError(plain["refusal"])
        if plan.model.mesh.is_scripted.sum() > 1 and not plan.model.code.network:
            copy = _kept("copy", plan, lambda: _against_a_copy(plan, plain["pulses"]))
            if "refusal" in copy:
                raise InputError(copy["refusal"])
        if plan.model.engine == "fast":
            fast = _kept("fast", plan, lambda: _against_neuron_engine(plan, plain["pulses"]))
            if "refusal" in fast:
                raise FastEngineRefusal(fast["refusal"])
    return list(plain["cautions"])


def _kept(kind: str, plan: Plan, check: Callable[[], Outcome]) -> Outcome:
    """A point of a study goes by any passed check of a cell that differs only in its numbers."""
    exact, alike = (_name(kind, plan, numbers=numbers) for numbers in (True, False))
    for name in [exact, alike][: 1 + plan.is_point]:
        if (outcome := _outcomes.get(name)) is not None:
            return outcome
    outcome = check()
    for name in [exact] if "refusal" in outcome else [exact, alike]:
        _outcomes.put(name, outcome)
    return outcome


def _name(kind: str, plan: Plan, *, numbers: bool) -> str:
    def shape(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: shape(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(shape, value))
        return value if numbers or not isinstance(value, int | float) else value != 0

    scenario, code = plan.scenario, plan.model.code
    cells = [c.model_dump(exclude={"script", "mechanisms", "directory"}) for c in scenario.cells]
    cell = cells if any(fiber.cell for fiber in scenario.fiber) else cells[0]
    channels = [channel.model_dump(exclude={"frozen", "file"}) for channel in scenario.channel]
    own = {"pump": scenario.pump.mechanism, "cell": cell, "channels": channels}
    if kind == "fast":
        own |= {"mode": scenario.ions.mode, "method": scenario.run.method}
    return digest(kind, shape(own), code.identity, code.inputs, model_fingerprint())


def _trial(plan: Plan, changes: dict[str, Any]) -> Model:
    """The scenario's cell alone, or its whole network, with one electrode."""
    is_network = plan.scenario.is_network
    scenario = plan.scenario if is_network else plan.scenario.model_copy(update={"tissue": None})
    # Its first segment is the soma's middle, or a fiber's end.
    mesh = plan.places.cells[plan.model.mesh.is_scripted.argmax()].mesh
    pulse = {"start": 1, "count": 1, "location": mesh.names[0]}
    keys: dict[str, Any] = {name: [] for name in LISTS}
    del keys["channel"]
    if is_mixed := any(fiber.cell for fiber in scenario.fiber):  # then one of each, apart
        entries = sorted(scenario.fiber, key=lambda each: each.name != scenario.groups[0].group)
        keys["fiber"] = [fiber.model_dump() | {"count": 1, "diameters": None} for fiber in entries]
        keys["tissue"] = {}
    for n, channel in enumerate(scenario.channel):
        bare = [re.sub(f"^{GROUP_PREFIX}", "", name) for name in channel.where]  # of any group
        keys[f"channel.{n}.where"] = channel.where if is_mixed or is_network else bare
        keys[f"channel.{n}.frozen"] = False
    keys |= {"stimulus": [pulse], "record": {"interval": scenario.run.dt}}
    if is_network:
        whole = plan.model.mesh
        somata = whole.roots[:: math.ceil(whole.roots.size / MOST_WATCHED)]
        keys["record"]["locations"] = [whole.names[root] for root in somata]
        keys["run.method"] = scenario.run.method
        del keys["population"]
    keys |= {
        "run.start": "script" if plan.model.starts_by_script else "rest",
        "run.wash_in": 0,
        "pump.scale": 1,
        "pump.frozen": False,
    }
    keys |= {"run.duration": DURATION, "run.quiet_step_factor": 1, "run.refinement": 1}
    keys |= {"ions.bath_k": scenario.ions.reference_k, "ions.clamp": [], "run.engine": "neuron"}
    return plan_run(load_scenario(scenario, keys | changes)).model


def _against_plain_neuron(plan: Plan) -> Outcome:
    say("checking the cell against plain NEURON")
    start = "script" if plan.model.code.script else "rest"
    model = replace(_trial(plan, {"ions.mode": "fixed", "run.start": start}), is_trial=True)

    def both(duration: float) -> tuple[Trial, Trial]:
        cut = replace(model, numerics=replace(model.numerics, duration=duration))
        (plain,) = carry_out(cut, model.code, task="in_plain_neuron")
        cut = replace(cut, electrodes=[plain.electrode])
        (ours,) = carry_out(cut, model.code, task="in_kdiffuse")
        return plain, ours

    plain, ours = both(DURATION)
    given, size = plain.electrode, min(len(plain.v), len(ours.v))
    pulses = [given.onset.tolist(), given.width.tolist(), given.amplitude.tolist()]
    outcome: Outcome = {"pulses": pulses, "cautions": _idle_variables(model)}
    gap = np.nan_to_num(abs(plain.v[:size] - ours.v[:size]), nan=np.inf)
    if gap.max() <= PLAIN_GAP:
        return outcome
    if noisy := _random_mechanisms(model):
        outcome["cautions"].append(
            Note(
                "unchecked",
                f"{noisy[0]} draws random numbers, so control could not be checked against plain "
                "NEURON, and the runs of a comparison may get different noise.",
            )
        )
        return outcome
    step = int(np.argmax(gap.max(axis=1) > PLAIN_GAP))
    place, time = list(model.recording.locations)[gap[step].argmax()], step * model.numerics.dt
    plain, ours = both(model.numerics.ion_dt * max(1, np.ceil(time / model.numerics.ion_dt)))
    name, at = _furthest_apart(plain.variables, ours.variables)
    if not model.code.script and (reader := _reading_a_total(model, name)):
        outcome["cautions"].append(
            Note(
                "reads_a_total",
                f"{reader}, which here includes kdiffuse's pump and leaks. With a plain leak in "
                f"their place, as in plain NEURON, a trial gave potentials up to {gap.max():.2g} "
                "mV apart.",
            )
        )
        return outcome
    return {
        "refusal": f"{model.code.source or 'channel: the cell'} does not run here as it does in "
        f"plain NEURON, so control would not be your cell. In a trial, the potentials at {place} "
        f"part after {time:g} ms, and by up to {gap.max():.2g} mV. What differs most is {name} in "
        f"{model.mesh.names[at]}: {plain.variables[name][at]:.4g} in NEURON, and "
        f"{ours.variables[name][at]:.4g} here. Look for a mechanism that changes its own settings "
        "each time that it is initialized, or that uses the total Na or K current, which here "
        "includes the pump and leaks."
        + " If it draws its connections at random, give it a fixed seed."
        * model.code.network
    }


def _against_a_copy(plan: Plan, pulses: list[list[float]]) -> Outcome:
    """The script's cell and a copy of it are given the same pulses."""
    say("checking the copies of the cell")
    names = list(_trial(plan, {}).recording.locations)
    changes = {"ions.mode": "fixed", "fiber": [{"name": "own"}, {"name": "copy"}]}
    changes |= {"record.locations": [*names, *(f"copy:{name}" for name in names)]}
    model = _trial(plan, changes)
    segments = model.electrodes[0].segment + np.array([0, model.mesh.size // 2])
    given = [Electrode(int(at), *map(np.array, pulses)) for at in segments]  # type: ignore[arg-type]
    messages = carry_out(replace(model, electrodes=given), model.code)
    v = np.concatenate([each.samples["v"] for each in messages if isinstance(each, Chunk)])
    gap = abs(np.subtract(*np.split(v, 2, axis=1))).max(axis=0)
    if gap.max() <= PLAIN_GAP or _random_mechanisms(model):
        return {}
    return {
        "refusal": f"fiber: a copy of the cell of {model.code.source} does not behave as the cell "
        f"does. In a trial, their potentials at {names[gap.argmax()]} part by {gap.max():.2g} mV. "
        "Look for a handler or a mechanism that acts on sections by name, or use one group."
    }


def _furthest_apart(first: dict[str, Floats], second: dict[str, Floats]) -> tuple[str, int]:
    gaps = {
        name: np.nan_to_num(abs(first[name] - second[name]) / (np.nanmax(abs(first[name])) + 1e-9))
        for name in sorted(first.keys() & second.keys())
        if "#" not in name
    }
    name = max(gaps, key=lambda name: gaps[name].max())
    return name, int(gaps[name].argmax())


def _reading_a_total(model: Model, variable: str) -> str:
    """Words for a variable's mechanism, if it follows the total current of K, Na or Cl."""
    for insert in model.membrane.inserts:
        reads = introspect(model.code).mechanisms[insert.mechanism].declared.reads
        totals = sorted({"ik", "ina", "icl"}.intersection(reads))
        if totals and variable.partition("[")[0].endswith(f"_{insert.mechanism}"):
            return f"{insert.mechanism} reads the total current {totals[0]}"
    return ""


def _random_mechanisms(model: Model) -> list[str]:
    found = introspect(model.code)
    used = {name for section in found.sections for name in (*section.mechanisms, *section.synapses)}
    used |= {insert.mechanism for insert in model.membrane.inserts}
    return [name for name in sorted(used) if found.mechanisms[name].is_random]


def _idle_variables(model: Model) -> list[Note]:
    """A variable is idle if the script makes the very same cell with another value of it."""
    code = model.code

    def cell_with(changes: dict[str, Any]) -> str:
        varied = replace(code, variables=tuple((dict(code.variables) | changes).items()))
        with suppress(KdiffuseError):
            (made,) = carry_out(model, varied, task="fingerprint")
            return str(made)
        return repr(changes)

    others = {
        name: (not value if isinstance(value, bool) else 2 * value or 1)
        for name, value in code.variables
        if not isinstance(value, str)
    }
    usual = cell_with({}) if others else ""
    return [
        Note(
            "idle_variable",
            f"cell.variables.{name} changes nothing in the cell as it starts. It is assigned after "
            "the script has loaded, so it acts only if init(), cell.call or a timed event uses it. "
            "Name a procedure that does with cell.call, or set the parameter in a [[channel]].",
            name,
        )
        for name, other in others.items()
        if cell_with({name: other}) == usual and cell_with({name: 0 * other}) == usual
    ]


def _against_neuron_engine(plan: Plan, pulses: list[list[float]]) -> Outcome:
    say("checking the fast engine in this cell")
    outcome, calmest = _on_both_engines(plan, pulses, DURATION)
    # A trial may end in a spike, where a lag that is allowed moves a quick gate a long way.
    return _on_both_engines(plan, pulses, calmest)[0] if outcome and calmest else outcome


def _on_both_engines(
    plan: Plan, pulses: list[list[float]], duration: float
) -> tuple[Outcome, float | None]:
    """The outcome and, if the potentials agree, the late time at which they move least."""
    source = {"where": "all", "start": 0, "duration": DURATION, "rate": 1000 * ADDED_K / DURATION}
    changes: dict[str, Any] = {"source": [source] * plan.model.dynamic}
    changes |= {} if plan.model.code.network else {"ions.active_fraction": ACTIVE_FRACTION}
    changes["run.slow_step"] = min(plan.model.numerics.ion_dt, SLOW_STEP)
    changes |= {"ions.axoplasm_tortuosity": TORTUOSITY, "run.duration": duration}
    runs = {}
    for engine in "fast", "neuron":  # the fast one first, as it may refuse the cell by itself
        model = _trial(plan, {"run.engine": engine, **changes})
        given = Electrode(model.electrodes[0].segment, *map(np.array, pulses))  # type: ignore[arg-type]
        try:
            messages = list(carry_out(replace(model, electrodes=[given]), model.code))
        except SimulationError as error:
            return _fast_refusal(f"a trial on the {engine} engine failed. {error}"), None
        chunks = [message for message in messages if isinstance(message, Chunk)]
        v = np.concatenate([chunk.samples["v"] for chunk in chunks]).astype(float)
        runs[engine] = v, stored_rows(chunks[-1].so_far)
    (v, state), (fast_v, fast_state) = runs["neuron"], runs["fast"]
    dt, names = model.numerics.dt, model.mesh.names
    slope = np.maximum(*(abs(np.gradient(x, dt, axis=0)) for x in (v, fast_v)))
    allowed, faults = FAST_GAP + FAST_LAG * slope, []
    if not (abs(fast_v - v) <= allowed).all():
        step, column = np.unravel_index(np.argmin(abs(fast_v - v) <= allowed), v.shape)
        faults.append(
            f"the potentials at {list(model.recording.locations)[column]} part after "
            f"{step * dt:g} ms, and by up to {abs(fast_v - v).max():.2g} mV"
        )
    late = 3 * len(v) // 4
    calmest = None if faults else dt * (late + int(slope[late:].max(axis=1).argmin()))
    faults += _states_apart(model, state, fast_state, names)
    return _fast_refusal(f"in a trial, {'; '.join(faults)}.") if faults else {}, calmest


def _states_apart(
    model: Model, state: dict[str, Floats], fast: dict[str, Floats], names: list[str]
) -> list[str]:
    """The gate, and the ion, that the engines leave furthest apart, if that is too far."""
    reference = model.ions.reference
    origins = {"K.periaxonal": reference[1, 0], "Na.axoplasm": reference[0, 1]}
    ions, gates = {}, {}
    for name in state.keys() & fast.keys():
        if state[name].size != len(names) or not np.isfinite(state[name]).any():
            continue
        gap = np.nan_to_num(abs(fast[name] - state[name]))
        if name in origins:
            moved = abs(state[name] - origins[name]).max()
            ions[name] = gap / (ION_GAP * moved + 1e-6)
        elif name not in ("v", "holding_current") and not re.search(
            r"[.#]|^is_|^time_|^glial", name
        ):
            gates[name] = gap / (GATE_GAP * np.nanmax(abs(state[name])) + 1e-6)
    faults = []
    for gaps in gates, ions:
        name = max(sorted(gaps), key=lambda name: gaps[name].max(), default="")
        if name and gaps[name].max() > 1:
            at = int(gaps[name].argmax())
            faults.append(
                f"{name} in {names[at]} ends at {fast[name][at]:.4g}, and on NEURON at "
                f"{state[name][at]:.4g}"
            )
    return faults


def _fast_refusal(fault: str) -> Outcome:
    return {
        "refusal": f"run.engine: the fast engine does not run this cell as NEURON does: {fault} "
        'Leave out --fast, or set run.engine = "neuron".'
    }

"""Whether a run made again, more finely or on the other engine, says the same thing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, SimulationError, listed
from kdiffuse.analysis.access import Result, plain_number
from kdiffuse.analysis.populations import notable_changes
from kdiffuse.analysis.sensitivity import OF_A_POPULATION
from kdiffuse.analysis.summary import regime_words, relative_to_first
from kdiffuse.engine.messages import STEP_CURRENTS, Arrays
from kdiffuse.engine.planning import plan_run
from kdiffuse.model.build import Plan
from kdiffuse.physics.constants import AXOPLASM, NA, PERIAXONAL, K
from kdiffuse.results.layout import SUMMARY
from kdiffuse.results.picking import has_populations
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.batch.runner import PointRunner
from kdiffuse.studies.execution import run_all

# The main numbers: the words for each in a sentence, its unit, and the decimals worth showing.
_NUMBERS = {
    "evoked_count": ("the evoked spikes", "", 0),
    "arrived_count": ("the evoked spikes that arrived", "", 0),
    "ectopic_count": ("the ectopic spikes", "", 0),
    "afterdischarge_count": ("the spikes in the afterdischarge", "", 0),
    "afterdischarge_rate": ("the rate of the afterdischarge", " Hz", 1),
    "block_start": ("the start of the block", " ms", 0),
    "final_amplitude": ("the rate of rise of the last five spikes over the first five", "", 3),
    "conduction_velocity": ("the conduction velocity", " m/s", 2),
    "peak_k_outside": ("the highest K outside", " mM", 2),
    "peak_na_inside": ("the highest Na inside", " mM", 2),
    "recruited_share": ("the share of the fibers recruited", "", 3),
    "first_cap_area": ("the area of the first compound potential", " µV ms", 3),
    "first_cap_latency": ("the latency of the first compound potential", " ms", 3),
    "cap_change": ("the change of its area in the train", "%", 1),
    "wave_speed": ("the speed of the wave", " mm/min", 2),
    "wave_dc_shift": ("the DC shift", " mV", 1),
    "wave_duration": ("the time for which the wave lasted", " ms", 0),
}
# The share of the larger count by which two may differ. An afterdischarge's length is sensitive to
# everything, as it ends when a spike just fails to start.
_COUNTS = {"evoked_count": 0.1, "arrived_count": 0.1, "afterdischarge_count": 0.5}
FEWEST_THAT_MATTER = 2  # spikes
LEAST_READING = 0.001  # mM, of a difference at a K electrode
MOST_NAMED = 2  # measurements in a verdict
OTHER_ENGINE = "on the NEURON engine"
# The shares by which a measurement may move. Two engines solve the same equations, so they must
# agree closely. Finer steps may move it more, and so they may the rise of a concentration.
BETWEEN_ENGINES, WHEN_REFINED = 0.01, 0.1


class _Measure(NamedTuple):
    words: str
    unit: str
    least: float = 0  # a difference under this never matters


# What a run can be for, beyond its counts. Each is compared if both runs have it.
_MEASURES = {
    **{name: _Measure(*_NUMBERS[name][:2], 0.01) for name in ("peak_k_outside", "peak_na_inside")},
    **{name: _Measure(*_NUMBERS[name][:2]) for name in ("final_amplitude", "conduction_velocity")},
    **{name: _Measure(*_NUMBERS[name][:2], 0.01) for name in _NUMBERS if name.startswith("wave_")},
    **{name: _Measure(*_NUMBERS[name][:2]) for name in _NUMBERS if name.startswith("first_cap")},
    "recruited_share": _Measure(*_NUMBERS["recruited_share"][:2]),
    "space_change": _Measure("the change of the space outside", "%", 0.001),
    "atp_used": _Measure("the ATP used", " amol"),
    "spike_amplitude": _Measure("a location's median spike amplitude", " mV"),
    "spike_half_width": _Measure("a location's median spike half-width", " ms"),
    "spike_calcium": _Measure("a location's median Ca entry", " mV ms"),
    "paired_amplitude": _Measure("a loose patch's median relative amplitude", ""),
    "pulse_response": _Measure("the swing of the potential after a pulse", " mV", 0.05),
    **{
        name: _Measure(f"a clamp step's {words} current", " nA")
        for name, words in zip(STEP_CURRENTS, ("lowest", "highest", "last", "tail"), strict=True)
    },
}
_RESTING = {"peak_k_outside": (K, PERIAXONAL), "peak_na_inside": (NA, AXOPLASM)}


@dataclass(frozen=True)
class Agreement:
    holds: bool  # whether the regime is the same, with much the same counts and measurements
    lines: list[str]  # the verdict, then how far the main numbers moved


def agreement(first: Result, second: Result, against: str) -> Agreement:
    """Of two runs' summaries. `against` says how the second was made: "on the NEURON engine"."""
    if has_populations(first):
        return _agreement_of_populations(first, second, against)
    names = ["regime", *_NUMBERS]
    before, after = (
        {name: plain_number(np.asarray(run[name]).item()) for name in names if name in run}
        for run in (first, second)
    )
    regime, later = regime_words(before["regime"]), regime_words(after["regime"])
    parted = [name for name in _COUNTS if _far_apart(name, before.get(name), after.get(name))]
    tolerance = BETWEEN_ENGINES if against == OTHER_ENGINE else WHEN_REFINED
    drifted = [move for name in _MEASURES if (move := _drift(name, first, second, tolerance))]
    drifted = [*_groups_that_part(first, second), *_readings_that_part(first, second), *drifted]
    holds = regime == later and not parted and not drifted
    if holds:
        verdict = f"The outcome holds {against}: {regime}."
    elif regime != later:
        verdict = f"The outcome does not hold {against}: {regime} becomes {later}."
    elif not parted:
        more = len(drifted) - MOST_NAMED
        named = listed([*drifted[:MOST_NAMED], *[f"{more} more moved too"] * (more > 0)])
        verdict = f"The outcome does not hold {against}: it is still {regime}, but {named}."
    else:
        counts = listed([_NUMBERS[name][0] for name in parted])
        verdict = f"The outcome does not hold {against}: it is still {regime}, but {counts} differ."
    moves = [move for name in _NUMBERS if (move := _move(name, before.get(name), after.get(name)))]
    if moves:
        return Agreement(holds, [verdict, f"What moved: {'; '.join(moves)}."])
    return Agreement(holds, [verdict, "None of the main numbers moved."] if holds else [verdict])


def _agreement_of_populations(first: Result, second: Result, against: str) -> Agreement:
    """No one cell's spikes are held against each other, as those of a network soon part."""
    tolerance = BETWEEN_ENGINES if against == OTHER_ENGINE else WHEN_REFINED
    moves = (_drift(name, first, second, tolerance) for name in _MEASURES if name in SUMMARY)
    parted = [*notable_changes(first, second), *_readings_that_part(first, second)]
    if parted := [*parted, *filter(None, moves)]:
        return Agreement(False, [f"The outcome does not hold {against}: {listed(parted)}."])
    same = "each population has much the same rate, synchrony and share in block"
    return Agreement(True, [f"The outcome holds {against}: {same}."])


def _kind_of(point: Result) -> str:
    """Its regime, or which of its populations fire and which have cells in block."""
    if has_populations(point):
        return str([point[name] > 0 for name in OF_A_POPULATION])
    return str(point.get("regime", ""))


def _measured(name: str, run: Result) -> np.ndarray:
    """A measurement as a row of values whose length does not depend on the spikes or the mesh."""
    found = np.asarray(run[name], float)
    if name == "pulse_response":  # of a run that was for a response below the threshold
        swing = np.fmax.reduce(abs(found - found[:, :1]), axis=None, initial=0)
        return np.array([np.nan if run["evoked_count"] or run["ectopic_count"] else swing])
    if found.ndim == 2:
        rows = list(map(relative_to_first, found.T)) if name == "paired_amplitude" else list(found)
        return np.array([np.median(r[r == r]) if (r == r).any() else np.nan for r in rows])
    return found.ravel()


def _drift(name: str, first: Result, second: Result, share: float) -> str:
    """Words for a measurement that moved by more than this share of its largest value."""
    if name not in first or name not in second:
        return ""
    before, after = _measured(name, first), _measured(name, second)
    if before.shape != after.shape or not np.isfinite(before - after).any():
        return ""
    words, unit, least = _MEASURES[name]
    share = WHEN_REFINED if name == "space_change" else share  # like a rise above rest
    allowed = share * np.nanmax(np.abs([before, after]))
    if name in STEP_CURRENTS:  # one that is near zero in every step is judged beside the others
        least = 0.1 * share * np.nanmax(np.abs([first[other] for other in STEP_CURRENTS]))
    if name in _RESTING and "resting_concentration" in first:
        rest = np.asarray(first["resting_concentration"])[:, *_RESTING[name]].max()
        if (of_rise := WHEN_REFINED * abs(np.fmax(before, after) - rest).max()) < allowed:
            allowed, words = of_rise, f"{words}, less its resting level,"
            before, after = before - rest, after - rest
    at = np.nanargmax(abs(after - before))
    if abs(after[at] - before[at]) <= max(allowed, least):
        return ""
    return f"{words} moved from {before[at]:.4g} to {after[at]:.4g}{unit}"


def _groups_that_part(first: Result, second: Result) -> Iterator[str]:
    """Of the groups of fibers after the first, which the summary leaves out."""
    if "fiber_regime" not in first or "fiber_regime" not in second:
        return
    for number, group in list(enumerate(np.asarray(first["fiber"]).tolist()))[1:]:
        for name in "regime", *_COUNTS:
            old, new = (np.asarray(run[f"fiber_{name}"]).item(number) for run in (first, second))
            if old != new if name == "regime" else _far_apart(name, old, new):
                words = "the outcome" if name == "regime" else _NUMBERS[name][0]
                yield f"{words} in the group {group} moved from {old} to {new}"
                break


def _readings_that_part(first: Result, second: Result) -> Iterator[str]:
    """Each K electrode is held against its own rise, as a distant one reads far less."""
    if "k_electrode" not in first or "k_electrode" not in second:
        return
    names = [f"the K electrode '{name}'" for name in np.asarray(first["k_electrode"])]
    before, after = (np.asarray(run["electrode_k_amplitude"]) for run in (first, second))
    for name, old, new in zip(names, before, after, strict=True):
        if abs(new - old) > max(WHEN_REFINED * max(old, new), LEAST_READING):
            yield f"the rise at {name} moved from {old:.3g} to {new:.3g} mM"


def _far_apart(name: str, before: int | None, after: int | None) -> bool:
    if before is None or after is None:
        return False
    gap = abs(after - before)
    return gap >= FEWEST_THAT_MATTER and gap > _COUNTS[name] * max(before, after)


def _move(name: str, before: float | None, after: float | None) -> str:
    words, unit, decimals = _NUMBERS[name]
    old, new = ("none" if value is None else f"{value:.{decimals}f}" for value in (before, after))
    if old == new:
        return ""
    change = after / before - 1 if before and after and decimals else 0
    share = f" ({change:+.1%})" if abs(change) >= 0.0005 else ""
    return f"{words} from {old}{unit * (after is None)} to {new}{unit * (after is not None)}{share}"


def checking_scenario(scenario: Scenario) -> tuple[Scenario, str]:
    """The scenario to run again, and the words for how it differs."""
    run = scenario.run
    if run.engine == "fast" and not scenario.is_all_neuropil:
        return load_scenario(scenario, {"run.engine": "neuron"}), OTHER_ENGINE
    assert run.dt and run.slow_step
    if "run.start" in scenario.attachments:
        steps = {"run.dt": run.dt / 2, "run.slow_step": run.slow_step / 2}
        if scenario.tissue and scenario.tissue.size and (grid := plan_run(scenario).model.grid):
            steps["run.grid_step"] = grid.step * run.refinement / 2
        return load_scenario(scenario, steps), "with every step halved, on the mesh of run.start"
    return _finer(scenario)


def _finer(scenario: Scenario) -> tuple[Scenario, str]:
    halved = ["step"] if scenario.is_all_neuropil else ["step", "segment"]
    if scenario.tissue:
        halved.append("voxel" if scenario.tissue.size else "ring")
    finer = load_scenario(scenario, {"run.refinement": 2 * scenario.run.refinement})
    return finer, f"with every {listed(halved)} halved"


def checking_scenarios(scenario: Scenario) -> list[tuple[Scenario, str]]:
    """A myelinated fiber's mesh and step err in opposite ways, so they are checked apart.

    The engines share the tissue's code, so only a finer mesh tests it.
    """
    plan = plan_run(scenario)
    scenario, is_myelinated = plan.scenario, bool(plan.model.ions.sheath)
    run, goes_on = scenario.run, "run.start" in scenario.attachments
    dt, slow_step = run.dt, run.slow_step
    assert dt and slow_step
    is_fast = run.engine == "fast" and not scenario.is_all_neuropil
    if scenario.tissue and is_fast and not (goes_on or is_myelinated):
        return [_finer(scenario), checking_scenario(scenario)]
    if not is_myelinated or goes_on:
        return [checking_scenario(scenario)]

    def steps(factor: float) -> dict[str, float]:
        return {"run.dt": factor * dt, "run.slow_step": factor * slow_step}

    mesh = {"run.refinement": 2 * run.refinement, **steps(2)}
    mesh["record.interval"] = max(scenario.record.interval or 0, 2 * dt)
    return [
        (load_scenario(scenario, steps(1 / 2)), "with every step halved, on the same mesh"),
        (load_scenario(scenario, mesh), "on a finer mesh, with the same steps"),
        *([checking_scenario(scenario)] if run.engine == "fast" else []),
    ]


@dataclass
class Check:
    label: str  # of the run that it checks
    scenario: Scenario
    against: str

    @cached_property
    def plan(self) -> Plan:
        return plan_run(self.scenario)


def _checks(scenarios: Mapping[str, Scenario]) -> dict[str, Check]:
    return {
        f"{label} {against}" if number else label: Check(label, again, against)
        for label, scenario in scenarios.items()
        for number, (again, against) in enumerate(checking_scenarios(scenario))
    }


def _verdict(
    checks: Iterable[Check], firsts: Mapping[str, Result], seconds: Sequence[Result]
) -> dict[str, Any]:
    """The attributes `check` and `check_holds`. It holds if it does for every check of each run."""
    lines: dict[str, list[str]] = {}
    parted: list[str] = []
    for check, second in zip(checks, seconds, strict=True):
        if reason := " ".join(str(second.get("failure_reason", "")).split()):
            found = Agreement(False, [f"The run failed {check.against}. {reason}"])
        else:
            found = agreement(firsts[check.label], second, check.against)
        lines.setdefault(check.label, []).extend(found.lines)
        if not found.holds and check.label not in parted:
            parted.append(check.label)
    if len(lines) == 1:
        (text,) = lines.values()
    else:
        verdict = f"does not hold for {listed(parted)}" if parted else "holds for every run"
        text = [f"The outcome {verdict}."]
        text += [f"Check of {label}: {' '.join(own)}" for label, own in lines.items()]
    return {"check": "\n".join(text), "check_holds": int(not parted)}


def plan_checks(plans: Mapping[str, Plan]) -> dict[str, Check]:
    """Made before anything runs, so that a check that cannot be made is refused at once."""
    try:
        checks = _checks({label: plan.scenario for label, plan in plans.items()})
        return {name: check for name, check in checks.items() if check.plan}
    except InputError as error:
        raise InputError(f"--check cannot run this scenario again. {error}") from None


def run_checks(
    checks: dict[str, Check], runs: Mapping[str, Result], *, progress: bool
) -> dict[str, Any]:
    """The verdict on whole runs, or nothing if there are no checks."""
    if not checks:
        return {}
    plans = [check.plan for check in checks.values()]
    try:
        outcomes = run_all(plans, [{} for _ in plans], "checking", progress=progress)
    except (InputError, SimulationError) as error:
        against = " or ".join(dict.fromkeys(check.against for check in checks.values()))
        reason = " ".join(str(error).split())
        return {"check": f"The outcome does not hold {against}. {reason}", "check_holds": 0}
    return _verdict(checks.values(), runs, [outcome.variables for outcome in outcomes])


def run_again(
    runner: PointRunner, chosen: dict[str, tuple[Scenario, Arrays]]
) -> tuple[dict[str, Any], list[Arrays]]:
    """The verdict on these labelled points, and the last new run of each."""
    checks = list(_checks({label: scenario for label, (scenario, _) in chosen.items()}).values())
    scenarios = [check.scenario for check in checks]
    runner.announce(scenarios, len(scenarios))
    seconds = runner.run(scenarios, f"checking {checks[0].against}")
    last = {check.label: second for check, second in zip(checks, seconds, strict=True)}
    firsts = {label: point for label, (_, point) in chosen.items()}
    return _verdict(checks, firsts, seconds), list(last.values())


def check_regimes(
    runner: PointRunner,
    scenarios: list[Scenario],
    points: list[Arrays],
    positions: Floats,
    labels: Sequence[str],
) -> dict[str, Any]:
    """Check, of each regime, the point that lies nearest to the middle of its points."""
    regimes = np.array(list(map(_kind_of, points)))
    chosen = {}
    for regime in filter(None, dict.fromkeys(regimes.tolist())):
        members = np.flatnonzero(regimes == regime)
        offsets = positions[members] - positions[members].mean(axis=0)
        index = members[(offsets**2).sum(axis=1).argmin()]
        chosen[labels[index]] = scenarios[index], points[index]
    if not chosen:
        return {}
    attributes = run_again(runner, chosen)[0]
    if len(chosen) == 1:
        attributes["check"] = f"Check of {next(iter(chosen))}: {attributes['check']}"
    elif attributes["check_holds"]:  # the usual verdict would speak for every point
        each = attributes["check"].splitlines()[1:]
        attributes["check"] = "\n".join(["The outcome holds for one run of each regime.", *each])
    return attributes

"""Control, the fixed leak shift and dynamic ions, on the same protocol, bath and numerics."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from kdiffuse._util.errors import InputError
from kdiffuse._util.notes import Note
from kdiffuse.analysis.aftereffects import matching_leak_shift
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.planning import plan_run
from kdiffuse.model.bath import bath_reaches_the_cell, is_sealed_in_its_bath
from kdiffuse.model.build import Plan
from kdiffuse.model.description import first_stimulus
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.studies.crowding import check_crowdable, critical_density
from kdiffuse.studies.side_by_side import compare_scenarios, run_variations

if TYPE_CHECKING:
    import xarray as xr

CONDITIONS: dict[str, dict[str, Any]] = {
    "control": {"ions.mode": "fixed", "leak_shift": []},
    "fixed": {"ions.mode": "fixed"},
    "dynamic": {"ions.mode": "dynamic"},
}
AT_REST = ("auto", "rest")
NO_SHIFT = Note(
    "no_leak_shift", "The scenario has no [[leak_shift]], so 'fixed' is the same as 'control'."
)


def compare(
    scenario: "ScenarioLike | Sequence[ScenarioLike]",
    overrides: Overrides = None,
    *,
    progress: bool = True,
    check: bool = False,
    crowding: bool = False,
) -> "xr.Dataset":
    """Run a scenario with constant ions, with a fixed leak shift and with dynamic ions.

    Given a list of scenarios, it runs each one as it stands.

    Args:
        scenario: A built-in name, a TOML file, a dict laid out like one, or an earlier result. Or a
            list of two to eight of these.
        overrides: Keys to change, such as `{"ions.bath_k": "8 mM", "stimulus.count": 40}`. They
            apply to every run.
        progress: Whether to show a progress bar.
        check: Run everything again with finer steps, as for `run`.
        crowding: Also find the `critical_density`, in cells/mm³: the least `tissue.cell_density`
            at which the outcome is not that of a lone cell, or NaN if none that fits changes it.

    Returns:
        A dataset like that of `run`, with the extra dimension `condition`, whose labels are
        "control", "fixed" and "dynamic". For a list, the extra dimension is `scenario`.

    Examples:
        >>> runs = kdiffuse.compare("squid-axon", {"stimulus.count": 2, "run.duration": 50})
        >>> peak = runs["peak_k_outside"]
        >>> bool(peak.sel(condition="dynamic") > peak.sel(condition="control"))
        True
    """
    if not isinstance(overrides, Mapping | None):
        raise InputError(
            "The second argument of compare is a dict of keys to change. To set several scenarios "
            "side by side, give them as a list: compare([first, second])."
        )
    if isinstance(scenario, Sequence) and not isinstance(scenario, str):
        if crowding:
            raise InputError("--crowding is for one scenario. Give each of them in turn.")
        scenarios = [load_scenario(each, overrides) for each in scenario]
        return compare_scenarios(scenarios, progress=progress, check=check)
    loaded = load_scenario(scenario, overrides)
    if loaded.ions.bath_k not in (None, loaded.ions.reference_k) and loaded.run.start in AT_REST:
        # Constant ions are in a new bath at once, and dynamic ones only when it has washed in.
        loaded = loaded if loaded.run.wash_in else load_scenario(loaded, {"run.start": "bath"})
    base = plan_run(loaded)
    scenario, bath = base.scenario, _bath_at_first_pulse(base)
    plans = {}
    for name, changes in CONDITIONS.items():
        constant = {"ions.bath_k": bath} if changes["ions.mode"] == "fixed" else {}
        plans[name] = plan_run(load_scenario(scenario, changes | constant))
    if crowding:
        check_crowdable(plans["dynamic"])
    notes = list(base.notes)
    if bath != scenario.ions.bath_k:
        notes.append(
            Note(
                "constant_bath",
                f"Control and fixed are in {bath:g} mM K, as dynamic is at the first pulse.",
            )
        )
    if any(change.channel_scale for change in scenario.schedule):
        notes.append(
            Note(
                "shared_schedule",
                "All three runs get the schedule's channel_scale. Only dynamic follows any other "
                "change in it, or a [[source]].",
            )
        )
    elif scenario.schedule or scenario.source:
        notes.append(
            Note(
                "dynamic_schedule",
                "Only dynamic follows the scenario's [[schedule]] and [[source]] entries.",
            )
        )
    if not scenario.leak_shift:
        notes.append(NO_SHIFT)
    result = run_variations(
        replace(base, notes=notes),
        plans,
        kind="compare",
        dim="condition",
        progress=progress,
        across=_matching_leak,
        check=check,
    )
    if not crowding:
        return result
    regime = result["regime"].sel(condition="dynamic").item()
    return result.assign(critical_density(plans["dynamic"], regime, progress=progress))


def _bath_at_first_pulse(plan: Plan) -> float:
    """mM K in the bath that the dynamic run has been given by then."""
    ions = plan.scenario.ions
    first = first_stimulus(plan.model.electrodes, list(plan.model.synapses)) or 0
    if not bath_reaches_the_cell(plan.scenario):
        return (is_sealed_in_its_bath(plan.scenario) and ions.bath_k) or ions.reference_k
    changes = [c.bath_k for c in plan.scenario.schedule if c.bath_k and c.at < first]
    return changes[-1] if changes else ions.bath_k or ions.reference_k


def _matching_leak(runs: dict[str, Arrays]) -> Arrays:
    shift = matching_leak_shift(runs["dynamic"], runs["control"])
    reversal = runs["control"]["leak_reversal"] + shift
    return {"matching_leak_shift": shift, "matching_leak_reversal": reversal}

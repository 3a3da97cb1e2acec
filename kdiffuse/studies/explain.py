"""Which change did it: the scenario again, with each candidate frozen in turn."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from kdiffuse.engine.planning import plan_run
from kdiffuse.model.build import Plan
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.studies.side_by_side import run_variations

if TYPE_CHECKING:
    import xarray as xr

POOLS = ("K.periaxonal", "K.axoplasm", "Na.axoplasm")
MOST_SAMPLES = 5000  # of each trace, unless record.interval is given


def explain(
    scenario: ScenarioLike, overrides: Overrides = None, *, progress: bool = True
) -> "xr.Dataset":
    """Find what causes a result, by holding each possible cause at rest in turn.

    The candidates include K outside, Na inside, the pump, the glia and each slow gate. Every run
    has dynamic ions.

    Args:
        scenario: A built-in name, a TOML file, a dict laid out like one, or an earlier result.
        overrides: Keys to change, such as `{"ions.bath_k": "8 mM", "stimulus.count": 40}`.
        progress: Whether to show a progress bar.

    Returns:
        A dataset like that of `run`, with the extra dimension `frozen`. Its first label is
        "nothing", which is the scenario as it stands.

    Examples:
        >>> runs = kdiffuse.explain("squid-axon", {"stimulus.count": 1, "run.duration": 20})
        >>> runs["frozen"].values[:2].tolist()
        ['nothing', 'K.periaxonal']
    """
    loaded = load_scenario(scenario, {**(overrides or {}), "ions.mode": "dynamic"})
    base = plan_run(loaded)
    if loaded.record.interval is None:
        recording = base.model.recording
        interval = recording.interval * max(1, (recording.samples - 1) // MOST_SAMPLES)
        base = plan_run(load_scenario(loaded, {"record.interval": round(interval, 9)}))
    plans = {
        name: plan_run(load_scenario(base.scenario, changes))
        for name, changes in _candidates(base).items()
    }
    if loaded.record.interval is None:  # these samples were not the user's choice either
        plans = {name: _keeping_peaks(plan) for name, plan in plans.items()}
    return run_variations(base, plans, kind="explain", dim="frozen", progress=progress)


def _keeping_peaks(plan: Plan) -> Plan:
    recording = replace(plan.model.recording, keeps_peaks=True)
    return replace(plan, model=replace(plan.model, recording=recording))


def _freezing(base: Plan, gate: str) -> dict[str, Any]:
    """The keys that freeze a slow gate, in every cell that has it."""
    scenario, changes = base.scenario, {}
    cells, entries = scenario.cells, scenario.fiber or scenario.population
    names = [entry.name for entry in entries]
    for number in set(base.model.mesh.cell[base.model.membrane.gates[gate].where].tolist()):
        table = "cell"
        if labels := base.places.labels:
            index = names.index(labels[number].partition("[")[0])
            table = f"{entries[index].heading}.{index}.cell" if entries[index].cell else table
        frozen = cells[number].model_dump()["frozen_gates"]
        changes[f"{table}.frozen_gates"] = [*frozen, gate.rpartition(":")[2]]
    return changes


def _candidates(base: Plan) -> dict[str, dict[str, Any]]:
    scenario, inserts = base.scenario, base.model.membrane.inserts
    drugged = {density.mechanism for density in base.model.membrane.scaled.values()}
    no_glia = {f"schedule.{index}.glia_scale": 0 for index in range(len(scenario.schedule))}
    return {
        "nothing": {},
        **{pool: {"ions.clamp": [*scenario.ions.clamp, pool]} for pool in POOLS},
        "pump_current": {"pump.frozen": True},
        **{gate: _freezing(base, gate) for gate in base.model.membrane.gates},
        **{
            f"channel.{index} ({insert.mechanism})": {f"channel.{index}.frozen": True}
            for index, insert in enumerate(inserts[len(inserts) - len(scenario.channel) :])
            if insert.mechanism not in drugged  # frozen, it would be out of the drug's reach
        },
        "drift": {"ions.drift": False},
        **({"glial_current": {"glia.coupling": 0}} if scenario.tissue else {}),
        **({"water": {"water": {}}} if base.model.ions.swells else {}),
        "glia": {"glia.scale": 0, **no_glia},
    }

"""Whole runs side by side in one dataset: variations of one protocol, or several scenarios."""

import json
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from kdiffuse._util.errors import InputError, counted
from kdiffuse._util.notes import Note, add_notes, merge_notes
from kdiffuse.analysis.aftereffects import aftereffects
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.planning import plan_run
from kdiffuse.model.build import Plan
from kdiffuse.results.assembly import empty_traces, result_bytes
from kdiffuse.results.layout import COORDINATES, result_attributes
from kdiffuse.scenario.keys import Table, declared
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.cautions import idle_cautions
from kdiffuse.studies.checking import plan_checks, run_checks
from kdiffuse.studies.execution import Outcome, check_size, run_all
from kdiffuse.studies.idle_keys import idle_keys

if TYPE_CHECKING:
    import xarray as xr


MOST_SCENARIOS = 8  # as many as the figure has colours
LONGEST_NAME, LONGEST_VALUE = 80, 60  # characters
ABSENT = "not set"
_SHARED = {
    *COORDINATES,
    *(f"stimulus_{name}" for name in ("time", "width", "amplitude", "site", "extracellular")),
    *(f"segment_{name}" for name in ("x", "y", "position", "parent", "kind", "distance", "area")),
    *("site_parent", "site_segment", "location_site", "probe_site", "volume", "area"),
    *("site_tracked", "site_arrival", "site_fiber", "fiber_count", "fiber_stimulus_time"),
    *("cell_position", "segment_cell", "location_segment"),
    *("ring_inner_radius", "ring_outer_radius", "slice_length"),
}


def _run_together(
    plans: dict[str, Plan], rooms: list[Arrays], title: str, *, progress: bool, check: bool
) -> tuple[dict[str, Outcome], dict[str, Any]]:
    """The outcomes with their aftereffects, and the verdict of any check."""
    checks = plan_checks(plans) if check else {}
    ended = run_all(list(plans.values()), rooms, title, progress=progress)
    outcomes = dict(zip(plans, ended, strict=True))
    runs = {label: outcome.variables for label, outcome in outcomes.items()}
    for label, run in runs.items():
        run |= aftereffects(run, starts_by_script=plans[label].model.starts_by_script)
    return outcomes, run_checks(checks, runs, progress=progress)


def run_variations(
    base: Plan,
    plans: dict[str, Plan],
    *,
    kind: str,
    dim: str,
    progress: bool,
    across: Callable[[dict[str, Arrays]], Arrays] | None = None,
    check: bool = False,
) -> "xr.Dataset":
    """`across` adds variables that take several of the runs to work out."""
    check_size(len(plans) * result_bytes(base.model))
    traces, name = empty_traces(base.model, len(plans)), base.scenario.name
    rooms = [{key: trace[row] for key, trace in traces.items()} for row in range(len(plans))]
    outcomes, verdict = _run_together(plans, rooms, name, progress=progress, check=check)

    from kdiffuse.results.datasets import make_dataset
    from kdiffuse.results.joining import join_arrays

    runs = {label: outcome.variables for label, outcome in outcomes.items()}
    first = next(iter(outcomes.values()))
    varied = set(first.variables).intersection(*runs.values()) - _SHARED
    variables = first.variables | {dim: np.array(list(plans))}
    variables |= join_arrays(list(runs.values()), varied - traces.keys(), (len(runs),))
    variables |= {key: traces[key] for key in varied & traces.keys()}
    if across:
        variables |= across(runs)
    attributes = result_attributes(base.scenario, kind, first.attributes["neuron_version"])
    add_notes(attributes, base.notes, _cautions(plans, outcomes))
    return make_dataset(variables, attributes | verdict, (dim,))


def _cautions(plans: dict[str, Plan], outcomes: dict[str, Outcome]) -> list[Note]:
    """Those of the runs. A key that only a variation made idle did act, in the others."""
    by_run = {
        label: [caution for caution in outcome.cautions if caution.code != "idle_keys"]
        for label, outcome in outcomes.items()
    }
    whole = next(plan for plan in plans.values() if plan.scenario.ions.mode == "dynamic")
    idle = idle_keys(whole.scenario)
    if any(plan.scenario.ions.mode == "fixed" for plan in plans.values()):
        idle = {key: why for key, why in idle.items() if not key.startswith("leak_shift.")}
    return [*merge_notes(by_run), *idle_cautions(idle)]


def compare_scenarios(scenarios: list[Scenario], *, progress: bool, check: bool) -> "xr.Dataset":
    """Along the dimension `scenario`. What a run lacks and another has is NaN."""
    if not 2 <= len(scenarios) <= MOST_SCENARIOS:
        raise InputError(
            f"compare was given {counted(len(scenarios), 'scenario')} to set side by side, and "
            f"takes 2 to {MOST_SCENARIOS}. For many values of one key, use sweep."
        )
    if len({scenario.has_many_cells for scenario in scenarios}) > 1:
        raise InputError(
            "compare: some of these scenarios have populations and some have one cell, and the two "
            "have no measures of firing in common. Make that cell a population of one."
        )
    plans = {label: _plan(label, scenario) for label, scenario in _labelled(scenarios).items()}
    check_size(len(plans) * max(result_bytes(plan.model) for plan in plans.values()))
    name, rooms = joint_name(scenarios), [empty_traces(plan.model) for plan in plans.values()]
    outcomes, verdict = _run_together(plans, rooms, name, progress=progress, check=check)

    from kdiffuse.results.datasets import make_dataset
    from kdiffuse.results.joining import join_runs, joined_bytes

    runs = {label: make_dataset(o.variables, o.attributes) for label, o in outcomes.items()}
    if len({_axes_of_maps(plan) for plan in plans.values()}) > 1:  # which cannot be laid together
        runs = {label: _without_maps(run) for label, run in runs.items()}
    check_size(joined_bytes(runs))
    result = join_runs(runs, name)
    keys = differences({label: plan.scenario for label, plan in plans.items()})
    result.attrs["differing_keys"] = json.dumps(keys)
    notes = merge_notes({label: outcome.notes for label, outcome in outcomes.items()})
    cautions = merge_notes({label: outcome.cautions for label, outcome in outcomes.items()})
    add_notes(result.attrs, notes, cautions)
    return result.assign_attrs(verdict)


def _axes_of_maps(plan: Plan) -> tuple[Any, ...] | None:
    if not (grid := plan.model.grid):
        return None
    return (grid.voxels.size, grid.voxels.shape, grid.frames, grid.frame_interval)


def _without_maps(run: "xr.Dataset") -> "xr.Dataset":
    return run.drop_dims(["tissue_time", *"xyz"]) if "x" in run.dims else run


def joint_name(scenarios: list[Scenario]) -> str:
    """What the files of their comparison are named after."""
    name = "-vs-".join(scenario.name for scenario in scenarios)
    if len(name) <= LONGEST_NAME:
        return name
    return f"{scenarios[0].name[:LONGEST_NAME]}-vs-{len(scenarios) - 1}-more"


def _labelled(scenarios: list[Scenario]) -> dict[str, Scenario]:
    """By name. One that repeats a name is numbered by its place in the list."""
    labelled: dict[str, Scenario] = {}
    for place, scenario in enumerate(scenarios, start=1):
        label = scenario.name
        while label in labelled:
            label = f"{label}-{place}"
        labelled[label] = scenario
    return labelled


def _plan(label: str, scenario: Scenario) -> Plan:
    try:
        return plan_run(scenario)
    except InputError as error:
        raise type(error)(f"{label}: {error}") from None


def differences(scenarios: dict[str, Scenario]) -> dict[str, dict[str, str]]:
    """For each such dotted key, its value in words in each scenario."""
    flat: dict[str, dict[str, tuple[Any, ...]]] = {
        label: {key: (value, unit) for key, value, unit in _flattened(scenario, "")}
        for label, scenario in scenarios.items()
    }
    for label, scenario in scenarios.items():
        for key, file in scenario.attachments.items():  # two files may have one name
            flat[label][key] = (*flat[label].get(key, (file.origin, "")), file.digest)
    found = {}
    for key in dict.fromkeys(key for keys in flat.values() for key in keys):
        given = [keys.get(key) for keys in flat.values()]
        if key != "description" and any(value != given[0] for value in given):
            found[key] = dict(zip(flat, _told_apart(given), strict=True))
    models = {scenario.cell.model for scenario in scenarios.values()}
    # A key that one cell model lacks says nothing that cell.model does not.
    return {
        key: values
        for key, values in found.items()
        if len(models) == 1 or not key.startswith("cell.") or ABSENT not in values.values()
    }


def _flattened(value: Any, key: str, unit: str = "") -> Iterator[tuple[str, Any, str]]:
    if isinstance(value, Table):
        for name, field in type(value).model_fields.items():
            own = declared(field).get("unit", "")
            yield from _flattened(getattr(value, name), f"{key}.{name}".lstrip("."), own)
    elif isinstance(value, dict):
        for name, entry in value.items():
            yield from _flattened(entry, f"{key}.{name}")
    elif isinstance(value, list) and value and isinstance(value[0], Table):
        for index, entry in enumerate(value):
            yield from _flattened(entry, f"{key}.{index}")
    elif value is not None and value != []:
        yield key, value, unit


def _told_apart(given: list[Any]) -> list[str]:
    """Values that differ and would read alike are numbered."""
    words = [ABSENT if entry is None else _words(*entry[:2]) for entry in given]
    for text in set(words):
        places = [place for place, other in enumerate(words) if other == text]
        firsts = sorted({given.index(given[place]) for place in places})
        for place in places * (len(firsts) > 1):
            words[place] += f" (version {firsts.index(given.index(given[place])) + 1})"
    return words


def _words(value: Any, unit: str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.10g} {unit}".strip()
    if not isinstance(value, list | tuple):
        return str(value)
    text = ", ".join(_words(item, "") for item in value[:LONGEST_VALUE])
    return f"[{text}]" if len(text) <= LONGEST_VALUE else f"a list of {len(value):,}"

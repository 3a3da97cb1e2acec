"""Carries the conditions of a run on into the scenario that starts from its result.

The new scenario is rewritten in its own time, from 0, so that it says all that is done to the cell.
"""

import math
from dataclasses import replace
from typing import Any

from kdiffuse._util.errors import listed
from kdiffuse.scenario.schema import Change, Scenario, Source

# For each key of [[schedule]], the table and the key that it changes.
_SCHEDULED = {
    "bath_k": ("ions", "bath_k"),
    "pump_scale": ("pump", "scale"),
    "glia_scale": ("glia", "scale"),
    "kir_scale": ("glia", "kir_scale"),
    "glia_pump_scale": ("glia", "pump_scale"),
}
_OF_THE_MESH = "rings", "slice_length", "voxel"


def carry_on(scenario: Scenario, earlier: Scenario, stated: set[str]) -> Scenario:
    """`stated` are the dotted keys that were written beside run.start, and not inherited."""
    run = earlier.run
    assert run.duration and run.dt and run.slow_step
    scenario = _on_the_same_mesh(scenario, earlier)
    step = run.dt * max(1, round(run.slow_step / run.dt))
    cut = step * math.ceil(run.duration / step - 1e-9)
    notes = []
    if cut - run.duration > 1e-9 * cut:
        notes.append(
            f"Time 0 is {cut:g} ms of the earlier run, which went on to a whole run.slow_step."
        )
    if earlier.schedule and "schedule" in stated and _repeats(scenario, earlier, "schedule"):
        stated = set()  # the whole description was given again, so its keys are the old ones too
    changed = {
        name
        for name, (table, key) in _SCHEDULED.items()
        if _first_level(scenario, name) != _first_level(earlier, name) or f"{table}.{key}" in stated
    }
    tables: dict[str, Any] = {}
    if earlier.ions.mode == "dynamic":
        tables = _schedule(scenario, earlier, cut, changed, notes)
        tables["source"] = _sources(scenario, earlier, cut, notes)
    elif any(change.channel_scale for change in earlier.schedule):  # nothing else of it acted
        tables = _schedule(scenario, earlier, cut, set(_SCHEDULED), notes)
    is_new_bath = any(_first_level(scenario, n) != _first_level(earlier, n) for n in _SCHEDULED)
    if 0 < run.wash_in == scenario.run.wash_in and not (is_new_bath and "run.wash_in" in stated):
        tables["run"] = scenario.run.model_copy(update={"wash_in": 0.0})
        notes.append("The earlier run's wash-in is not repeated.")
    carried = scenario.model_copy(update=tables)
    start = replace(scenario.attachments["run.start"], options="\n".join(notes))
    carried._attachments = scenario.attachments | {"run.start": start}
    return carried


def _on_the_same_mesh(scenario: Scenario, earlier: Scenario) -> Scenario:
    """A mesh that is left to kdiffuse is that of the earlier run, whose state lies on it."""
    tables: dict[str, Any] = {}
    if not scenario.run.max_segment_length:
        mesh = earlier.run.model_dump(include={"max_segment_length", "end_segment_length"})
        tables["run"] = scenario.run.model_copy(update=mesh)
        lengths = {group.name: group.max_segment_length for group in earlier.fiber}
        tables["fiber"] = [
            g.model_copy(update={"max_segment_length": g.max_segment_length or lengths.get(g.name)})
            for g in scenario.fiber
        ]
    if scenario.tissue and earlier.tissue:
        own, old = scenario.tissue, earlier.tissue
        mesh = {key: getattr(own, key) or getattr(old, key) for key in _OF_THE_MESH}
        tables["tissue"] = own.model_copy(update=mesh)
    return scenario.model_copy(update=tables)


def _repeats(scenario: Scenario, earlier: Scenario, name: str) -> bool:
    """Whether it lists all the earlier run's entries, which then keep that run's clock."""
    return all(entry in getattr(scenario, name) for entry in getattr(earlier, name))


def _first_level(scenario: Scenario, name: str) -> float:
    table, key = _SCHEDULED[name]
    level: float | None = getattr(getattr(scenario, table), key)
    return scenario.ions.reference_k if level is None else level


def _schedule(
    scenario: Scenario, earlier: Scenario, cut: float, changed: set[str], notes: list[str]
) -> dict[str, Any]:
    """The tables with each level as it stood, and the changes that are under way or to come."""
    tables: dict[str, Any] = {}
    entries, stood = [], []
    for name, (table, key) in _SCHEDULED.items():
        past = [c for c in earlier.schedule if c.at < cut and getattr(c, name) is not None]
        if not past or name in changed:
            continue
        level = _level_at(cut, _first_level(earlier, name), [(c, getattr(c, name)) for c in past])
        before = tables.get(table, getattr(scenario, table))
        tables[table] = before.model_copy(update={key: level})
        stood.append(f"{table}.{key} = {level:.4g}")
        if level != getattr(past[-1], name):
            goal = {name: getattr(past[-1], name)}
            entries.append(Change.model_validate({"at": 0, "wash_time": past[-1].wash_time} | goal))
    for name, doses in _drugs_before(cut, earlier).items():
        level, (last, last_level) = _level_at(cut, 1, doses), doses[-1]
        stood.append(f"{name} at {level:.4g} of its density")
        entries.append(Change(at=0, channel_scale={name: level}))
        if level != last_level:
            entries.append(Change(at=0, wash_time=last.wash_time, channel_scale={name: last_level}))
    if stood:
        notes.append(
            f"This run starts with {listed(stood)}, as the earlier run's schedule left it."
        )
    old = earlier.schedule if _repeats(scenario, earlier, "schedule") else []
    entries += [c.model_copy(update={"at": c.at - cut}) for c in old if c.at >= cut]
    entries += [change for change in scenario.schedule if change not in old]
    return tables | {"schedule": sorted(entries, key=lambda change: change.at)}


def _level_at(cut: float, level: float, changes: list[tuple[Change, float]]) -> float:
    """Where a first level has got to, after some changes that each have their goal."""
    ends = [*(change.at for change, _ in changes[1:]), cut]
    for (change, goal), until in zip(changes, ends, strict=True):
        left = math.exp((change.at - until) / change.wash_time) if change.wash_time else 0
        level = goal + left * (level - goal)
    return level


def _drugs_before(cut: float, earlier: Scenario) -> dict[str, list[tuple[Change, float]]]:
    drugs: dict[str, list[tuple[Change, float]]] = {}
    for change in earlier.schedule:
        for name, goal in change.channel_scale.items() if change.at < cut else ():
            drugs.setdefault(name, []).append((change, goal))
    return drugs


def _sources(scenario: Scenario, earlier: Scenario, cut: float, notes: list[str]) -> list[Source]:
    old = earlier.source if _repeats(scenario, earlier, "source") else []
    sources = []
    for source in scenario.source:
        start, stop = max(0, source.start - cut), source.start + source.duration - cut
        if source not in old:
            sources.append(source)
        elif stop > 0:
            sources.append(source.model_copy(update={"start": start, "duration": stop - start}))
    if any(source.start < cut for source in old):
        notes.append("What the sources gave in the earlier run is not given again.")
    return sources

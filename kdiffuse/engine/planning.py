"""Makes a scenario ready to run, on the steps and the mesh that it needs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from kdiffuse._util.errors import LoadsItsOwnMechanisms
from kdiffuse.cells.cell import BuiltCell
from kdiffuse.engine.nerve_plan import with_myelin
from kdiffuse.engine.neuron.parsing import declared_in
from kdiffuse.engine.pilot import Resolution, needed_resolution
from kdiffuse.engine.user_code import code_of, introspect
from kdiffuse.io.code import mod_text
from kdiffuse.model.build import Plan, build_plan
from kdiffuse.model.numerics import (
    end_segment_length,
    segment_for_fields,
    step_for_pipettes,
    step_within,
    with_run,
)
from kdiffuse.scenario.schema import Scenario


def plan_run(scenario: Scenario) -> Plan:
    """With the steps and the mesh that this cell and this job need, where it gives none."""
    build, run, cell = _builder(scenario), scenario.run, scenario.cell
    draft = build(scenario)
    model, drafted = draft.model, draft.scenario.run
    of_mesh = isinstance(cell, BuiltCell) and not (run.max_segment_length or model.last_state)
    has_own_step = model.code.script and introspect(model.code).has_code_at_each_step
    has_step = run.dt or scenario.is_network or has_own_step
    if model.ions.sheath and isinstance(cell, BuiltCell):
        return with_myelin(scenario, draft, build) if of_mesh else draft
    if has_step and not of_mesh:
        return draft
    assert drafted.dt
    dt, segment = Resolution(drafted.dt, drafted.max_segment_length)
    if model.membrane.inserts or model.code.script:  # else it has nothing to fire with
        usual = Resolution(run.dt or min(own.usual_step for own in scenario.cells), segment)
        # A run that goes on has the earlier one's pilot, and so takes the same steps.
        if as_before := isinstance(cell, BuiltCell) and bool(model.last_state):
            usual = usual._replace(segment=cell.longest_segment())
        needed = needed_resolution(
            draft, usual, build, of_step=not run.dt, of_mesh=of_mesh or as_before
        )
        segment = needed.segment if of_mesh else segment
        if needed.dt < dt:
            dt = step_within(needed.dt, run.slow_step)
    if not run.dt and (for_pipettes := step_for_pipettes(model)) < dt:
        dt = step_within(for_pipettes, run.slow_step)
    keys = {"dt": dt, "max_segment_length": segment}
    if of_mesh:
        assert segment
        if scenario.electrode:
            segment = min(segment, segment_for_fields(draft.scenario, model.mesh))
        keys["max_segment_length"] = segment
        keys["end_segment_length"] = run.end_segment_length or end_segment_length(model)
    if all(getattr(drafted, key) == value for key, value in keys.items()):
        return draft
    return build(with_run(scenario, **keys))


def draft_run(scenario: Scenario) -> Plan:
    """On the cell's usual steps and mesh. It simulates nothing, and finds any fault in the keys."""
    return _builder(scenario)(scenario)


def _builder(scenario: Scenario) -> Callable[[Scenario], Plan]:
    """For any scenario with the code of this one."""
    code = code_of(scenario)
    if code.script:
        try:
            found = introspect(code)
        except LoadsItsOwnMechanisms:  # then they stand in for those compiled here
            others = tuple(own for own in code.libraries if own.key != "cell.mechanisms")
            found = introspect(code := replace(code, libraries=others))
        code = replace(code, inputs=found.inputs)
    files = {key: file for key, file in scenario.attachments.items() if key.startswith("channel.")}
    suffixes = {key: declared_in(mod_text(file.content)).name for key, file in files.items()}
    return partial(
        build_plan, code=replace(code, suffixes=suffixes), introspect=partial(introspect, code)
    )

"""The meshes of a scenario with myelin, which has its own steps and needs no pilot for them."""

from kdiffuse.cells.myelinated import LONGEST_STEP, Myelinated
from kdiffuse.engine.pilot import Build, Resolution, needed_resolution
from kdiffuse.model.build import Plan
from kdiffuse.model.myelin import segment_under_myelin
from kdiffuse.model.numerics import segment_for_fields, with_myelin_segments, with_run
from kdiffuse.scenario.schema import Scenario


def with_myelin(scenario: Scenario, draft: Plan, build: Build) -> Plan:
    """Any unmyelinated groups get the segments that their spikes and the electrodes need."""
    mesh, cells = draft.model.mesh, scenario.cells
    if not scenario.fiber:
        shorter = segment_under_myelin(draft.scenario, mesh)
        return build(with_run(scenario, max_segment_length=shorter)) if shorter else draft

    def choose(own: list[Myelinated]) -> float:
        shorter = segment_under_myelin(draft.scenario, mesh, own)
        return shorter or max(cell.longest_segment() for cell in own)

    segment = None
    if usual := draft.scenario.run.max_segment_length:
        # With a region or a channel, the pilot has the myelinated groups too.
        steps = [cell.usual_step for cell in cells if not isinstance(cell, Myelinated)]
        dt = LONGEST_STEP if scenario.region or scenario.channel else min(steps)
        needed = needed_resolution(draft, Resolution(dt, usual), build, of_step=False, of_mesh=True)
        segment = min(needed.segment or usual, segment_for_fields(draft.scenario, mesh))
    chosen = with_run(with_myelin_segments(scenario, choose), max_segment_length=segment)
    if (chosen.fiber, segment) == (draft.scenario.fiber, draft.scenario.run.max_segment_length):
        return draft
    return build(chosen)

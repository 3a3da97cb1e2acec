"""One point of a study: a run, cut down to the variables that the study keeps."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np

from kdiffuse._util.errors import FastEngineRefusal, KdiffuseError
from kdiffuse._util.notes import packed
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.planning import plan_run
from kdiffuse.results.assembly import empty_traces
from kdiffuse.results.layout import COMPOUND, K_SUMMARY, NERVE_SUMMARY, POPULATION_SUMMARY, SUMMARY
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.execution import Watcher, run_in_memory

INPUTS = "script_inputs"  # the files that a point's script has read

Finished = Generator[tuple[int, Arrays], None, None]  # points as they end, with their positions


@dataclass(frozen=True)
class Kept:
    """What a point holds beside its summary: the variables named, or with `traces` all."""

    names: tuple[str, ...] = ()
    traces: bool = False


# In place of a run. It can be pickled, and its repr tells it from any other.
Task = Callable[[Scenario, Watcher], Arrays]


def failed(reason: str) -> Arrays:
    return {"status": np.array("failed"), "failure_reason": np.array(reason)}


def run_point(scenario: Scenario, kept: Kept | Task, watch: Watcher = lambda _: None) -> Arrays:
    """The variables of one run, or why it failed. A refusal is of every point, so is raised."""
    if not isinstance(kept, Kept):  # a task's error ends its study
        return kept(scenario, watch)
    try:
        plan = replace(plan_run(scenario), is_point=True)
        traces = empty_traces(plan.model, only=None if kept.traces else kept.names)
        outcome = run_in_memory(plan, watch, traces)
    except FastEngineRefusal:
        raise
    except KdiffuseError as error:
        return failed(str(error))
    except (OSError, MemoryError) as error:
        return failed(f"{type(error).__name__}: {error}")
    summary = [*SUMMARY, *K_SUMMARY, "k_electrode", *POPULATION_SUMMARY, "population"]
    summary += [*NERVE_SUMMARY, *COMPOUND, "electrode"]
    names = outcome.variables if kept.traces else [*summary, *kept.names]
    text = {"comment": packed(outcome.notes), "cautions": packed(outcome.cautions)}
    text["engine"] = outcome.attributes["engine"]
    text |= {"status": "ok", "failure_reason": "", INPUTS: plan.model.code.inputs}
    point = {name: outcome.variables[name] for name in names if name in outcome.variables}
    point["temperature"] = np.array(plan.model.membrane.temperature)
    return point | {name: np.array(value) for name, value in text.items()}

"""One run of one scenario."""

import os
from pathlib import Path

import xarray as xr

from kdiffuse.model.planning import plan_run
from kdiffuse.progress import Progress
from kdiffuse.results.assembly import empty_traces, result_bytes
from kdiffuse.results.datasets import make_dataset, open_result
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.studies.execution import check_size, run_in_memory, run_to_file


def run(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Simulate a scenario. `scenario` and `overrides` are as for `load_scenario`.

    With `output`, the run streams to that NetCDF file in constant memory, and the dataset reads
    from it. Without, nothing is written.
    """
    plan = plan_run(load_scenario(scenario, overrides))
    with Progress(plan.scenario.name, plan.model.numerics.duration, show=progress) as bar:
        if output is not None:
            run_to_file(plan, Path(output), bar.advance)
            return open_result(output)
        check_size(result_bytes(plan.model))
        outcome = run_in_memory(plan, bar.advance, empty_traces(plan.model))
    return make_dataset(outcome.variables, outcome.attributes)

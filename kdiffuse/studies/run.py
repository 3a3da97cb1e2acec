"""One run of one scenario."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from kdiffuse._util.progress import Progress
from kdiffuse.engine.planning import plan_run
from kdiffuse.model.build import Plan
from kdiffuse.results.assembly import empty_traces, result_bytes
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.studies.checking import plan_checks, run_checks
from kdiffuse.studies.costs import announce
from kdiffuse.studies.execution import Outcome, check_size, run_in_memory
from kdiffuse.studies.to_file import run_to_file

if TYPE_CHECKING:
    import xarray as xr


def run(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    check: bool = False,
) -> "xr.Dataset":
    """Simulate a scenario.

    The simulation runs in a process of its own, so it does not disturb your own NEURON objects.

    Args:
        scenario: A built-in name, a TOML file, a dict laid out like one, or an earlier result.
        overrides: Keys to change, such as `{"ions.bath_k": "8 mM", "stimulus.count": 40}`.
        output: A NetCDF file to which the run is written as it goes, so that a long run needs
            little memory. Without it, nothing is written.
        progress: Whether to show a progress bar.
        check: Run again with every step and segment halved, or on the NEURON engine if the run was
            on the fast one. The attributes `check` and `check_holds` say what that changed.

    Returns:
        A dataset with the potential `v` (mV), `concentration` (mM), the spikes and a summary. Its
        attribute `cautions`, if it has one, gives reasons to doubt the result.

    Examples:
        >>> one = kdiffuse.run("squid-axon", {"stimulus.count": 2, "run.duration": 50})
        >>> int(one["evoked_count"])
        2
    """
    plan = plan_run(load_scenario(scenario, overrides))
    path = None if output is None else Path(output)
    outcome = run_plan(plan, path, progress=progress, check=check)

    from kdiffuse.results.datasets import make_dataset, open_result

    return open_result(path) if path else make_dataset(outcome.variables, outcome.attributes)


def run_plan(plan: Plan, path: Path | None, *, progress: bool, check: bool) -> Outcome:
    """Into a file, or with no path into memory. The file is whole before the check starts."""
    checks = plan_checks({"run": plan}) if check else {}
    announce([plan], show=progress)
    with Progress(plan.scenario.name, plan.model.numerics.duration, show=progress) as bar:
        if path:
            outcome = run_to_file(plan, path, bar.advance, to_be_checked=check)
        else:
            check_size(result_bytes(plan.model))
            outcome = run_in_memory(plan, bar.advance, empty_traces(plan.model), is_alone=True)
    verdict = run_checks(checks, {"run": outcome.variables}, progress=progress)
    if path and verdict:
        from kdiffuse.results.netcdf import add_attributes

        add_attributes(path, verdict)
    return replace(outcome, attributes=outcome.attributes | verdict)

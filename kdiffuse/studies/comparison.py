"""Control, the fixed leak shift and dynamic ions, on the same protocol and numerics."""

from dataclasses import replace
from typing import TYPE_CHECKING

from kdiffuse.analysis.aftereffects import matching_leak_shift
from kdiffuse.engine.messages import Arrays
from kdiffuse.model.planning import plan_run
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.studies.variations import run_variations

if TYPE_CHECKING:
    import xarray as xr

CONDITIONS: dict[str, Overrides] = {
    "control": {"ions.mode": "fixed", "leak_shift": []},
    "fixed": {"ions.mode": "fixed"},
    "dynamic": {"ions.mode": "dynamic"},
}
NO_SHIFT = "The scenario has no [[leak_shift]], so 'fixed' is the same as 'control'."


def compare(
    scenario: ScenarioLike, overrides: Overrides = None, *, progress: bool = True
) -> "xr.Dataset":
    """Run a scenario three ways, along the dimension `condition`."""
    base = plan_run(load_scenario(scenario, overrides))
    if not base.scenario.leak_shift:
        base = replace(base, notes=[*base.notes, NO_SHIFT])
    plans = {
        name: plan_run(load_scenario(base.scenario, changes))
        for name, changes in CONDITIONS.items()
    }
    return run_variations(
        base, plans, kind="compare", dim="condition", progress=progress, across=_matching_leak
    )


def _matching_leak(runs: dict[str, Arrays]) -> Arrays:
    shift = matching_leak_shift(runs["dynamic"], runs["control"])
    reversal = runs["control"]["leak_reversal"] + shift
    return {"matching_leak_shift": shift, "matching_leak_reversal": reversal}

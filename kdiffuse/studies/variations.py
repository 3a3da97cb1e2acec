"""Several variations of one protocol, run side by side into one dataset."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from kdiffuse.analysis.aftereffects import aftereffects
from kdiffuse.engine.messages import Arrays
from kdiffuse.model.planning import Plan
from kdiffuse.results.assembly import empty_traces, result_bytes
from kdiffuse.results.layout import COORDINATES, result_attributes
from kdiffuse.studies.execution import check_size, run_all

if TYPE_CHECKING:
    import xarray as xr

_SHARED = {
    *COORDINATES,
    *(f"stimulus_{name}" for name in ("time", "width", "amplitude", "site")),
    *("site_parent", "location_site", "probe_site", "volume", "area"),
}


def run_variations(
    base: Plan,
    plans: dict[str, Plan],
    *,
    kind: str,
    dim: str,
    progress: bool,
    across: Callable[[dict[str, Arrays]], Arrays] | None = None,
) -> "xr.Dataset":
    """`across` adds variables that take several of the runs to work out."""
    check_size(len(plans) * result_bytes(base.model))
    traces = empty_traces(base.model, len(plans))
    rooms = [{name: trace[row] for name, trace in traces.items()} for row in range(len(plans))]
    outcomes = run_all(list(plans.values()), rooms, base.scenario.name, progress=progress)

    from kdiffuse.results.datasets import make_dataset, stack

    runs = [outcome.variables | aftereffects(outcome.variables) for outcome in outcomes]
    variables = {dim: np.array(list(plans))}
    for name, values in runs[0].items():
        if name not in _SHARED:
            values = traces[name] if name in traces else stack([run[name] for run in runs])
        variables[name] = values
    if across:
        variables |= across(dict(zip(plans, runs, strict=True)))
    attributes = result_attributes(base.scenario, kind, outcomes[0].attributes["neuron_version"])
    if base.notes:
        attributes["comment"] = "\n".join(base.notes)
    return make_dataset(variables, attributes, (dim,))

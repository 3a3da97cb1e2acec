"""A scenario at every combination of some keys' values."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.planning import draft_run, plan_run
from kdiffuse.io.units import described
from kdiffuse.results.assembly import coordinates, result_bytes, trace_shapes
from kdiffuse.results.layout import COORDINATES, OPTIONAL_TRACES, SPIKES, TRACES, VARIABLES
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.axes import (
    Axis,
    check_points,
    combinations,
    make_axis,
    point_label,
)
from kdiffuse.studies.batch.gathering import saved, stacked, study_attributes
from kdiffuse.studies.batch.runner import PointRunner
from kdiffuse.studies.checking import check_regimes
from kdiffuse.studies.execution import check_size

if TYPE_CHECKING:
    import xarray as xr

_SHARED_AXES = ("location", "gate_name", "component", "transport")


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, str | Iterable[Any]],
    overrides: Overrides = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    traces: bool = False,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    check: bool = False,
) -> "xr.Dataset":
    """Run a scenario at every combination of some keys' values.

    Args:
        scenario: A built-in name, a file, a dict or an earlier result.
        vary: The values of each key, as a list or as text such as `"4:6:3"` or `"1:100:5:log"`.
            A value is a number in the key's own unit, or text with a unit.
        overrides: Keys to change first.
        jobs: The number of runs at once. The default is one for each core.
        scheduler: The address of a Dask scheduler on which to run.
        traces: Whether to keep each point's traces and spikes as well as its summary.
        output: A NetCDF file to write. Finished points are kept beside it, so that the same call
            resumes.
        progress: Whether to show a progress bar.
        check: Whether to run one point of each regime again: on the NEURON engine if the sweep
            is on the fast one, and otherwise with every step and segment halved.

    Returns:
        The summary of each point, with one dimension for each key, such as `stimulus_count`.

    Examples:
        >>> import kdiffuse
        >>> vary = {"stimulus.count": [1, 2]}
        >>> result = kdiffuse.sweep("squid-axon", vary, {"run.duration": 50}, progress=False)
        >>> result["evoked_count"].values.tolist()
        [1, 2]
    """
    base = load_scenario(scenario, overrides)
    axes = [make_axis(base, key, given) for key, given in vary.items()]
    if not axes or len({axis.key for axis in axes}) < len(axes):
        raise InputError("--vary: name at least one key, and each key once.")
    check_points(math.prod(len(axis.values) for axis in axes))
    changes, checked = combinations(axes), {}
    with PointRunner(jobs, scheduler, output, traces=traces, progress=progress) as runner:
        scenarios = checked_scenarios(base, changes, traces=traces)
        points = runner.run(scenarios)
        if check:
            shape = [len(axis.values) for axis in axes]
            positions = np.indices(shape).reshape(len(axes), -1).T / shape
            labels = list(map(point_label, changes))
            checked = check_regimes(runner, scenarios, points, positions, labels)
    return saved(sweep_dataset(base, axes, points).assign_attrs(checked), output, runner.reused)


def checked_scenarios(
    base: Scenario, points: list[dict[str, Any]], *, traces: bool = False
) -> list[Scenario]:
    """Every point's scenario, once all are known to be sound. Its numerics are left open."""
    scenarios, layouts, largest = [], set(), 0
    populations: set[tuple[str, ...]] = set()
    for changes in points:
        try:
            scenario = load_scenario(base, changes)
            plan = plan_run(scenario) if traces else draft_run(scenario)
        except InputError as error:
            raise type(error)(f"At {point_label(changes)}: {error}") from None
        scenarios.append(scenario)
        populations.add(tuple(plan.model.placement.names if plan.model.placement else ()))
        if traces:
            labels = coordinates(plan.model)
            shared = [tuple(labels.get(name, ())) for name in _SHARED_AXES]
            layouts.add((plan.model.recording.interval, tuple(trace_shapes(plan.model)), *shared))
            largest = max(largest, result_bytes(plan.model))
    if len(populations) > 1:
        raise InputError("--vary: the points would have different populations. Keep their names.")
    check_size(largest * len(scenarios))
    if len(layouts) > 1:
        raise InputError(
            "--traces: the points would be recorded differently. Set record.interval and "
            "record.locations to suit them all, and do not vary what is recorded."
        )
    return scenarios


def sweep_dataset(base: Scenario, axes: list[Axis], points: list[Arrays]) -> "xr.Dataset":
    from kdiffuse.results.datasets import make_dataset

    longest = max(points, key=lambda point: np.size(point.get("time", [])))
    traced = [name for name in (*TRACES, *OPTIONAL_TRACES, *SPIKES) if name in longest]
    cells = {point["cell"].tobytes() for point in points if "cell" in point}
    traced += ["cell_spike_time", "cell_block_start"] * (len(cells) == 1)
    variables = stacked(points, tuple(len(axis.values) for axis in axes), traced)
    used = {dim for name in variables for dim in VARIABLES[name].dims}
    variables |= {
        n: longest[n] for n, c in COORDINATES.items() if n in longest and c.dims[0] in used
    }
    labels = list(map(point_label, combinations(axes)))
    attributes = study_attributes(base, "sweep", points, labels, "point")
    attributes["varied"] = " ".join(axis.key for axis in axes)
    result = make_dataset(variables, attributes, tuple(axis.dim for axis in axes))
    for axis in axes:
        result.coords[axis.dim] = (axis.dim, axis.labels, described(axis.unit, axis.key))
    return result

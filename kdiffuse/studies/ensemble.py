"""A scenario at quasi-random values of the keys that nobody knows."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse._util.notes import add_notes
from kdiffuse.analysis.sensitivity import sensitivities, shares
from kdiffuse.engine.messages import Arrays
from kdiffuse.io.units import described
from kdiffuse.results.estimate_layout import labelled
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.axes import MOST_POINTS, dimension_name
from kdiffuse.studies.batch.gathering import saved, stacked, study_attributes
from kdiffuse.studies.batch.runner import PointRunner, on_fastest_engine
from kdiffuse.studies.checking import check_regimes
from kdiffuse.studies.ranges import (
    RangesLike,
    check_seed,
    quasi_random,
    range_variables,
    read_ranges,
    values_at,
)
from kdiffuse.studies.sweep import checked_scenarios

if TYPE_CHECKING:
    import xarray as xr

MOST_VARIED = 30


def ensemble(
    scenario: ScenarioLike,
    vary: RangesLike,
    overrides: Overrides = None,
    *,
    samples: int,
    seed: int = 0,
    confirm: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Run a scenario at many values of uncertain keys, and say how often each outcome occurs.

    Args:
        scenario: A built-in name, a file, a dict or an earlier result.
        vary: The range of each key, as `(low, high)` or `(low, high, "log")`. A bound is a number
            in the key's own unit, or text with a unit.
        overrides: Keys to change first. If `run.engine` is among them, that engine is used.
            Otherwise the fast engine is used, unless it refuses the cell.
        samples: The number of runs. Saying which keys matter takes at least 64.
        seed: Chooses the samples.
        confirm: Whether to run one sample of each regime again on the NEURON engine.
        jobs: The number of runs at once. The default is one for each core.
        scheduler: The address of a Dask scheduler on which to run.
        output: A NetCDF file to write. The same call, or one with more samples, then resumes.
        progress: Whether to show a progress bar.

    Returns:
        The summary of each run along `sample`, the `share` of each outcome, and the
        `first_order` index of each key.

    Examples:
        >>> import kdiffuse
        >>> short = {"stimulus.count": 2, "run.duration": 150}
        >>> result = kdiffuse.ensemble(
        ...     "squid-axon", {"ions.bath_exchange_time": (20, 200, "log")}, short,
        ...     samples=2, confirm=False, progress=False,
        ... )
        >>> float(result["share"].sel(outcome="quiet"))
        1.0
    """
    from kdiffuse.results.datasets import make_dataset

    base = load_scenario(scenario, overrides)
    if not (isinstance(samples, int | np.integer) and 2 <= samples <= MOST_POINTS):
        raise InputError(f"--samples: {samples} is out of range. Give 2 to {MOST_POINTS:,}.")
    check_seed(seed)
    ranges = read_ranges(base, vary, "--vary", MOST_VARIED)
    keys = [each.key for each in ranges]
    positions = quasi_random(len(ranges), samples, seed)
    drawn = [values_at(ranges, position) for position in positions]
    changes = [dict(zip(keys, values, strict=True)) for values in drawn]
    labels = [f"sample {number}" for number in range(samples)]
    check: dict[str, Any] = {}
    with PointRunner(jobs, scheduler, output, progress=progress) as runner:

        def run(chosen: Scenario) -> tuple[list[Scenario], list[Arrays]]:
            scenarios = checked_scenarios(chosen, changes)
            return scenarios, runner.run(scenarios)

        (scenarios, points), notes = on_fastest_engine(base, overrides, run)
        if confirm and any(point.get("engine") == "fast" for point in points):
            check = check_regimes(runner, scenarios, points, positions, labels)
    attributes = study_attributes(base, "ensemble", points, labels, "sample")
    attributes |= check | {"varied": " ".join(keys), "seed": seed}
    add_notes(attributes, notes)
    summary = stacked(points, (samples,))
    found = range_variables(ranges) | shares(summary) | sensitivities(summary, positions)
    result = make_dataset(summary, attributes, ("sample",))
    result = result.assign(labelled(found | {"sample": range(samples)}))
    for each, values in zip(ranges, zip(*drawn, strict=True), strict=True):
        result[dimension_name(each.key)] = "sample", list(values), described(each.unit, each.key)
    return saved(result, output, runner.reused)

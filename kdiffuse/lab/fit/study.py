"""The values of some keys that data allow."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kdiffuse._util.errors import FastEngineRefusal, InputError, SimulationError, choices, counted
from kdiffuse._util.notes import Note, add_notes, notes_on_a_file
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.planning import plan_run
from kdiffuse.io.mirror import files_read
from kdiffuse.io.outputs import check_output, source_files
from kdiffuse.lab.fit.objective import Objective, read_target
from kdiffuse.lab.fit.outcome import fit_dataset, lack_of_fit
from kdiffuse.lab.fit.reading import FEWEST_VALUES, DataLike, Reader
from kdiffuse.lab.fit.series import PotassiumTrace, Series, electrode_names
from kdiffuse.lab.fit.solving import NoGoodPoint, Solution, fewest_trials, solve, usual_trials
from kdiffuse.lab.fit.trains import StimulatedTrain, Train, left_out
from kdiffuse.lab.measurement import Choices
from kdiffuse.model.build import Plan
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.writing import save_scenario
from kdiffuse.studies.axes import MOST_POINTS
from kdiffuse.studies.batch.gathering import saved
from kdiffuse.studies.batch.runner import PointRunner, on_fastest_engine
from kdiffuse.studies.checking import run_again
from kdiffuse.studies.ranges import Range, RangesLike, check_seed, read_ranges
from kdiffuse.studies.refusals import require_one_cell

if TYPE_CHECKING:
    import xarray as xr

MOST_FREE = 8
MOST_RESIDUALS = 10_000_000  # values in the data, times sets of values: all are held in memory


def fit(
    scenario: ScenarioLike,
    free: RangesLike,
    overrides: Overrides = None,
    *,
    data: DataLike = (),
    targets: Mapping[str, Any] | None = None,
    location: str | None = None,
    time_unit: str | None = None,
    select: Mapping[str, str | float] | None = None,
    seed: int = 0,
    max_runs: int | None = None,
    confirm: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    measure: str | Sequence[str] = (),
    stimulus: str = "pulses",
    drift: bool = False,
    absolute: bool = False,
    soma: str | int | None = None,
    axon: str | int | None = None,
    sweep: int | None = None,
    between: str | tuple[float, float] | None = None,
) -> "xr.Dataset":
    """Find the values of some keys that best describe data, each with a 95% interval.

    Args:
        scenario: A built-in name, a file, a dict or an earlier result.
        free: The bounds of each key to fit, as `(low, high)` or `(low, high, "log")`. A bound is
            a number in the key's own unit, or text with a unit.
        overrides: Keys to change first. If `run.engine` is among them, that engine is used.
            Otherwise the fast engine is used, unless it refuses the cell.
        data: Recordings, tables of spikes, K traces or results. Or a dict of labels to
            `(times in ms, values)`, where the values may be a dict by the name of each measure.
        targets: Values of the summary to aim at, each as a number or `(value, standard error)`.
        measure: What to fit, such as `"half_width"` or `["height", "afterpotential"]`. By default
            the columns of each file decide, and arrays are axon-attached currents.
        stimulus: `"pulses"` gives a pulse for each recorded spike. `"recorded"` plays the current
            that was injected during the recording.
        drift: Whether to fit a linear change of gain, or of offset, over each data set too.
        absolute: Whether to compare values as they stand, without a fitted gain or offset.
        location: Where on the axon the data were recorded, or the name of a K electrode.
        soma: The somatic channel of a recording, or `"none"`.
        axon: The axonal channel of a recording, or `"none"`.
        sweep: The one sweep to fit, counted from 0.
        between: The span of time to fit, as `(start, end)` in ms or as `"2s:3s"`.
        time_unit: `"s"`, `"ms"`, `"us"` or `"min"`, for a file that names none.
        select: Keeps the rows of a table that have these values, as in `{"cell": 2}`.
        seed: Chooses where the search starts.
        max_runs: The most runs to make. The default is 40 for each key and 20 more, for each file.
        confirm: Whether to run the best values again on the NEURON engine, if they describe the
            data.
        jobs: The number of runs at once. The default is one for each core.
        scheduler: The address of a Dask scheduler on which to run.
        output: A NetCDF file to write, with the fitted scenario beside it as a TOML file. The same
            call then resumes.
        progress: Whether to show a progress bar.

    Returns:
        A dataset with `best`, `lower`, `upper` and `verdict` along `parameter`. If its attribute
        `describes_data` is 0, the model misses the data, and the intervals are NaN.
        `load_scenario(result)` is the scenario with the best values.

    Examples:
        >>> import kdiffuse
        >>> result = kdiffuse.fit(
        ...     "squid-axon",
        ...     {"ions.periaxonal_width": ("10 nm", "100 nm", "log")},
        ...     {"stimulus.count": 1, "run.duration": 20},
        ...     targets={"peak_k_outside": (11, 0.05)},
        ...     max_runs=20, confirm=False, progress=False,
        ... )
        >>> result.attrs["describes_data"], result["verdict"].item()
        (1, 'fixed')
    """
    from kdiffuse.lab.measure import span_of

    base = load_scenario(scenario, overrides)
    require_one_cell(base, "fit")
    ranges = read_ranges(base, free, "--free", MOST_FREE)
    check_seed(seed)
    aims = [read_target(name, value) for name, value in (targets or {}).items()]
    channels = Choices(soma, axon, sweep, time_unit, between=span_of(between))
    reader = Reader(base, measure, stimulus, location, select or {}, channels)
    series = [replace(each, drift=drift, absolute=absolute) for each in reader.read(data)]
    if scant := [each for each in series if each.known.sum() < FEWEST_VALUES]:
        raise InputError(
            f"--data {scant[0].source}: a fit needs at least {FEWEST_VALUES} spikes with a value "
            f"for {scant[0].measure}, and this has {scant[0].known.sum()}."
        )
    if not (series or aims):
        raise InputError("A fit needs --data FILE, or --target NAME=VALUE, or both.")
    for flag, given in ("--location", location), ("--drift", drift), ("--absolute", absolute):
        if given and not series:
            raise InputError(f"{flag} applies to --data, and there are no data. Leave it out.")
    trains = [each for each in series if isinstance(each, Train)]
    plan = plan_run(load_scenario(base, {"run.engine": "neuron"}))
    site, notes = _site(base, plan, series, location)
    series = [_screened(each, plan, notes) for each in series]
    base = _with_numerics(base, plan.scenario)
    if trains and not isinstance(trains[0], StimulatedTrain):
        notes += left_out(base)
    if output is not None:
        named = [] if isinstance(data, Mapping) else data
        inputs = source_files(*([named] if isinstance(named, str | os.PathLike) else named))
        for path in Path(output), _scenario_file(output):
            check_output(path, [*base.inputs, *inputs, *files_read(plan.model.code.inputs)])
    keys = [each.key for each in ranges]
    kept = tuple(dict.fromkeys(name for each in series for name in each.kept))
    runner = PointRunner(jobs, scheduler, output, keep=kept, progress=progress)

    def search(chosen: Scenario) -> tuple[Objective, Solution]:
        chosen = load_scenario(chosen, {"record.interval": None})
        objective = Objective(chosen, keys, series, aims, site, runner)
        limit = _trial_limit(objective, max_runs)
        _check_runs(objective, ranges)
        runs = limit * len(objective.runs)
        runner.announce(objective.scenarios({}), runs)
        calibrations = [each.is_calibrated + each.drift for each in series]
        with runner.one_bar(f"{base.name}: fitting", runs) as bar:
            try:
                solution = solve(objective, ranges, objective.stretches, seed, limit, calibrations)
            except NoGoodPoint:
                ((fault, count),) = objective.faults.most_common(1)
                raise SimulationError(
                    f"All {objective.faults.total()} sets of values that were tried were bad "
                    f"points, so change the bounds. The fault in {count} of them: {fault}"
                ) from None
            bar.advance(runs)
        return objective, solution

    check: dict[str, Any] = {}
    again: list[Arrays] = []
    with runner:
        (objective, solution), engine_notes = on_fastest_engine(base, overrides, search)
        points = objective.points[solution.best]
        if confirm and points[0]["engine"] == "fast" and not any(lack_of_fit(objective, solution)):
            runs = zip(objective.scenarios_at(solution.best), points, strict=True)
            check, again = run_again(runner, dict(zip(objective.runs, runs, strict=True)))
    best: dict[str, Any] = dict(zip(keys, solution.best, strict=True))
    fitted = load_scenario(base, best | ({"run.engine": "neuron"} if engine_notes else {}))
    result = fit_dataset(fitted, ranges, objective, solution, again).assign_attrs(check, seed=seed)
    add_notes(result.attrs, notes_on_a_file("data", reader.notes) + notes + engine_notes)
    if output is not None:
        save_scenario(fitted, _scenario_file(output))
    return saved(result, output, runner.reused)


def _with_numerics(base: Scenario, planned: Scenario) -> Scenario:
    """With the steps, mesh and rings of its plan. Chosen anew, they would make the misfit jump."""
    run = planned.run.model_copy(update=base.run.model_dump(include={"duration", "engine"}))
    return base.model_copy(update={"run": run, "tissue": planned.tissue})


def _screened(series: Series, plan: Plan, notes: list[Note]) -> Series:
    """A K trace without its artefacts, of which `notes` is told."""
    if not isinstance(series, PotassiumTrace):
        return series
    if series.samples[0] >= plan.model.numerics.duration:
        raise InputError(
            f"--data {series.source}: the K trace starts at {series.samples[0]:,.0f} ms, after the "
            "scenario's run has ended. Count its times from the start of the run, as "
            "stimulus.start does."
        )
    screened = series.screened([time for each in plan.model.electrodes for time in each.onset])
    if count := series.samples.size - screened.samples.size:
        notes.append(
            Note(
                "screened",
                f"{series.source}: left out {count:,} of {series.samples.size:,} samples, as "
                "glitches or as lying too soon after a pulse.",
                series.source,
            )
        )
    return screened


def _site(
    base: Scenario, plan: Plan, series: list[Series], location: str | None
) -> tuple[str, list[Note]]:
    """Where the runs measure the axon's spikes, and a note if `location` has no bearing."""
    usual = next(iter(base.record.axon_attached), None) or plan.model.recording.probe
    if not location or any(each.name == location for each in series):
        return usual, []
    if not any(isinstance(each, Train) for each in series):
        known = choices(location, electrode_names(base))
        raise InputError(f"--location: there is no K electrode '{location}'. {known}")
    plan.places.points([location], "--location")  # which refuses a name that the cell lacks
    if any(isinstance(each, Train) and each.on_axon for each in series):
        return location, []
    return location, [
        Note(
            "idle_location",
            f"--location {location} had no effect, because the data were measured in the soma.",
        )
    ]


def _scenario_file(output: str | os.PathLike[str]) -> Path:
    if Path(output).suffix.lower() == ".toml":
        raise InputError(f"-o {output}: name a .nc file. The scenario is written beside it.")
    return Path(output).with_suffix(".toml")


def _trial_limit(objective: Objective, max_runs: int | None) -> int:
    keys, each = len(objective.keys), len(objective.runs)
    runs = min(usual_trials(keys) * each, MOST_POINTS) if max_runs is None else max_runs
    if not fewest_trials(keys) * each <= runs <= MOST_POINTS:
        raise InputError(
            f"--max-runs: {runs:,} is out of range. With {counted(keys, 'free key')} and "
            f"{counted(each, 'run')} for each set of values, give {fewest_trials(keys) * each} to "
            f"{MOST_POINTS:,}."
        )
    values = sum(series.times.size for series in objective.series)
    if values * (runs // each) > MOST_RESIDUALS:
        raise InputError(
            f"--data: {values:,} data points times {runs // each:,} trials is over the limit of "
            f"{MOST_RESIDUALS:,}. Give fewer data, or lower --max-runs."
        )
    return int(runs // each)


def _check_runs(objective: Objective, ranges: list[Range]) -> None:
    """Refuse data that the scenario cannot take, and a key that the data override."""
    for label, scenario in zip(objective.runs, objective.scenarios({}), strict=True):
        try:
            plan_run(scenario)
        except FastEngineRefusal:
            raise
        except InputError as error:
            raise InputError(f"The run for {label} cannot be made. {error}") from None
    for each in ranges:
        low, high = (objective.scenarios({each.key: value}) for value in (each.low, each.high))
        if low == high:
            raise InputError(
                f"--free {each.key}: the data take the place of this key, so it "
                "cannot be fitted. Leave it out."
            )

"""The least value of a key that gives an outcome.

An afterdischarge lies in a band, with silence on one side and block on the other, so plain
bisection could miss it. The range is scanned first. Then every change of regime below the first
success is narrowed down, because a band can hide between any two regimes.
"""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kdiffuse._util.errors import InputError, choices
from kdiffuse._util.notes import Note, add_notes
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.planning import draft_run
from kdiffuse.io.outputs import check_output
from kdiffuse.model.numerics import with_run
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.units import parse_quantity
from kdiffuse.studies import excitation
from kdiffuse.studies.axes import Axis, check_points, parse_span, read_limits, spaced
from kdiffuse.studies.batch.gathering import saved
from kdiffuse.studies.batch.runner import PointRunner
from kdiffuse.studies.refusals import require_one_cell
from kdiffuse.studies.sweep import checked_scenarios, sweep_dataset

if TYPE_CHECKING:
    import xarray as xr

OUTCOMES: dict[str, Callable[[Arrays], Any]] = {
    "afterdischarge": lambda point: point["afterdischarge_count"] > 0,
    "failure": lambda point: point["propagation_failures"] or point["missed_pulses"],
    "block": lambda point: point["regime"] == "block",
}
ORIGINS = {"afterdischarge": "afterdischarge_origin", "block": "block_site"}
UNTROUBLED = ("quiet", "pacemaking")
MOST_STEPS_DOWN = 6  # below a range whose low end gives the outcome
RESOLUTION = 0.005  # of the range, for a key that is not a count
FINEST_TOLERANCE = 1e-6
NO_RANGE = "--vary: give the key to search and its range, such as stimulus.0.amplitude=0:-1mA."
USUAL_NARROWING = 8  # runs after the scan
LOG_SPAN = 100  # a range this wide or wider is searched on a log scale


def threshold(
    scenario: ScenarioLike,
    vary: Mapping[str, str | Sequence[Any]] | None = None,
    overrides: Overrides = None,
    *,
    outcome: str = "afterdischarge",
    scan: int = 10,
    jobs: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    tolerance: float | str | None = None,
) -> "xr.Dataset":
    """Find the least value of one key that gives an outcome.

    Args:
        scenario: A built-in name, a TOML file, an earlier result or a dict.
        vary: The key and the two ends of its range, as in `{"stimulus.count": (10, 100)}` or
            `{"stimulus.amplitude": "0:-1 mA"}`. For activation and conduction block it defaults
            to the stimulus's amplitude, from 0 upwards.
        overrides: New values for other keys.
        outcome: "afterdischarge", "failure" or "block" (by depolarization), which a scan of
            whole runs finds. Or "activation" (a spike arrives) or "conduction_block" (a test spike
            does not), for which the least magnitude is found by doubling and bisection.
        scan: How many values a scan starts from.
        jobs: How many runs of a scan go at once. The default is one for each core.
        output: A NetCDF file in which to store the result.
        progress: Whether to show a progress bar.
        tolerance: How close the last two values must be, as a share of their size, such as 0.01
            or "1%". The default is 1% for bisection, and 0.5% of the range for a scan.

    Returns:
        Every value tried, and whether it `gives_outcome`. `threshold` is the least that did, with
        its sign and in the key's bare unit (nA for an amplitude), and `threshold_below` is the one
        before it. Whole runs have confirmed both. If the outcome is lost as the key grows, as with
        an electrode's distance, they are the greatest that did and the one after it.
        `threshold_origin` is where the spike began. A scan returns a sweep, whose `threshold` is
        NaN if it found none.

    Raises:
        InputError: If the range holds no threshold for activation or conduction block, or the
            fiber's cut end sets it.

    Examples:
        >>> import kdiffuse
        >>> short = {"run.duration": 130, "stimulus.count": 1, "ions.mode": "fixed"}
        >>> found = kdiffuse.threshold("kamiya-2025", None, short, outcome="activation")
        >>> bool(0 < found["threshold_below"] < found["threshold"] < 0.2)
        True
    """
    outcome = outcome.strip().lower().replace("-", "_")
    if outcome not in (known := [*OUTCOMES, excitation.ACTIVATION, excitation.BLOCK]):
        raise InputError(f"--outcome: unknown name '{outcome}'. {choices(outcome, known)}")
    share = as_share(tolerance)
    if scan < 2:
        raise InputError("--scan: give at least 2 values to start from.")
    check_points(scan)
    base = load_scenario(scenario, overrides)
    require_one_cell(base, "threshold")
    if outcome not in OUTCOMES:
        if output is not None:
            check_output(Path(output), base.inputs)
        share = share or excitation.USUAL_TOLERANCE
        if vary:
            ends = _range(base, vary)
            least = excitation.least_stimulus(base, ends, outcome, share, progress=progress)
        else:
            index = excitation.meant_stimulus(base, outcome, NO_RANGE)
            least = excitation.least_amplitude(base, index, outcome, share, progress=progress)
        return saved(excitation.threshold_result(base, least, outcome), output)
    ends = _range(base, vary or {})
    ends = Axis(ends.key, sorted(ends.values), ends.unit)
    with PointRunner(jobs, output=output, progress=progress) as runner:
        at_ends = checked_scenarios(base, [{ends.key: value} for value in ends.values])
        runner.announce(at_ends, scan + USUAL_NARROWING)
        found = _Scan(base, ends, outcome, runner)
        found.search(scan, share)
        if found.was_cut_short():
            found = _Scan(with_run(base, duration=None), ends, outcome, runner)
            found.search(scan, share)
    result = found.dataset()
    if found.base is not base:
        note = Note(
            "default_duration",
            f"run.duration, {base.run.duration:g} ms, ended too soon to show the {outcome}, so "
            "every run was given the default duration.",
        )
        add_notes(result.attrs, [note])
    return saved(result, output)


class _Scan:
    """Whole runs over a range, and the two between which the outcome begins."""

    def __init__(self, base: Scenario, ends: Axis, outcome: str, runner: PointRunner) -> None:
        self.base, self._ends, self._outcome, self._runner = base, ends, outcome, runner
        self._points: dict[float, Arrays] = {}
        self._is_falling = False  # whether the outcome is lost as the key grows

    def _measure(self, values: list[float]) -> list[tuple[bool, str]]:
        if new := [value for value in values if value not in self._points]:
            scenarios = checked_scenarios(self.base, [{self._ends.key: value} for value in new])
            self._points.update(zip(new, self._runner.run(scenarios), strict=True))
        return [self._state(self._points[value]) for value in values]

    def _state(self, point: Arrays) -> tuple[bool, str]:
        if point["status"] != "ok":
            return False, ""
        return bool(OUTCOMES[self._outcome](point)), str(point["regime"])

    def search(self, scan: int, tolerance: float) -> None:
        (low, high), tried = self._ends.values, search(self._ends, scan, self._measure, tolerance)
        if not tried[low]:
            return
        gives, regime = self._state(self._points[high])
        if not gives and regime in UNTROUBLED:
            self._is_falling = True
            search(self._ends, scan, self._measure, tolerance, falling=True)
            return
        span = high - low
        for _ in range(MOST_STEPS_DOWN):
            low, high = low - span if low < 0 else type(low)(low / 2), low
            try:
                ((gives, _),) = self._measure([low])
            except InputError:  # the key cannot be that low
                return
            if not gives:
                search(replace(self._ends, values=[low, high]), 2, self._measure, tolerance)
                return

    def _border(self) -> tuple[float, float]:
        """The last value without the outcome and the first with it, if runs have shown both."""
        values = sorted(self._points, reverse=self._is_falling)
        first = next((n for n, (gives, _) in enumerate(self._measure(values)) if gives), 0)
        if first and self._points[values[first - 1]]["status"] == "ok":
            return values[first - 1], values[first]
        return math.nan, math.nan

    def was_cut_short(self) -> bool:
        """Whether a run without the outcome has it, if it lasts as long as it would by default."""
        if not self.base.run.duration or self._ends.key == "run.duration":
            return False
        value, _ = self._border()
        if math.isnan(value):
            untroubled = (False, UNTROUBLED[0])
            calm = [v for v, point in self._points.items() if self._state(point) == untroubled]
            if not calm:
                return False
            value = max(calm)
        longer = load_scenario(with_run(self.base, duration=None), {self._ends.key: value})
        try:
            if draft_run(longer).model.numerics.duration <= self.base.run.duration:
                return False
        except InputError:  # so long a run is beyond the limits
            return False
        return self._state(self._runner.run([longer])[0])[0]

    def dataset(self) -> "xr.Dataset":
        values, outcome, (below, least) = sorted(self._points), self._outcome, self._border()
        axis = replace(self._ends, values=values)
        first, next_one = ("greatest", "higher") if self._is_falling else ("least", "lower")
        origin = ""
        if outcome in ORIGINS and least in self._points:
            origin = str(self._points[least][ORIGINS[outcome]])
        gives = [gives for gives, _ in self._measure(values)]
        found, words = (least, below, origin), (first, next_one, outcome)
        extra = excitation.threshold_variables(axis, outcome, gives, found, words)
        return sweep_dataset(self.base, [axis], [self._points[v] for v in values]).assign(extra)


def as_share(tolerance: float | str | None) -> float:
    try:
        share = 0.0 if tolerance is None else parse_quantity(tolerance, "")
    except ValueError as error:
        raise InputError(f"--tolerance: {error}") from None
    if tolerance is not None and not FINEST_TOLERANCE <= share <= 0.5:
        raise InputError(
            f"--tolerance: {tolerance} is out of range. Give a share of the threshold from "
            f"{FINEST_TOLERANCE:g} to 0.5, such as 0.01 or 1%."
        )
    return share


def _range(base: Scenario, vary: Mapping[str, str | Sequence[Any]]) -> Axis:
    key = next(iter(vary), "")
    span = parse_span(vary[key]) if len(vary) == 1 else None
    if span is None or span.steps is not None or span.scale:
        raise InputError("--vary: give one key and its range, such as stimulus.count=10:100.")
    return read_limits(base, key, span)


def search(
    ends: Axis,
    scan: int,
    measure: Callable[[list[float]], list[tuple[bool, str]]],
    tolerance: float = 0,
    *,
    falling: bool = False,
) -> dict[float, bool]:
    """The values tried, and whether each succeeded. `measure` gives success and regime.

    It looks for the least success, or for the greatest if it is `falling`.
    """
    low, high = ends.values
    log = low > 0 and high >= LOG_SPAN * low
    scale: Callable[[float], float] = math.log if log else float
    finest = 0 if isinstance(low, int) else RESOLUTION * (scale(high) - scale(low))
    states: dict[float, tuple[bool, str]] = {}

    def between(a: float, b: float, count: int) -> list[float]:
        values = spaced(Axis(ends.key, [a, b], ends.unit), count, log=log).values
        return [value for value in values if value not in states]

    due, rescanned = between(low, high, scan), False
    while due:
        states.update(zip(due, measure(due), strict=True))
        due = []
        for pair in pairwise(sorted(states, reverse=falling)):
            if states[pair[0]][0] or due:
                break
            a, b = sorted(pair)
            is_wide = scale(b) - scale(a) > finest
            if tolerance:
                is_wide = b - a > tolerance * max(abs(a), abs(b), RESOLUTION * (high - low))
            if states[a] != states[b] and is_wide:
                due = between(a, b, 4)
        if not (due or rescanned or any(success for success, _ in states.values())):
            due, rescanned = between(low, high, 2 * scan - 1), True
    return {value: success for value, (success, _) in states.items()}

"""The least stimulus that sends a spike along the fiber, or that stops one on its way."""

import math
import re
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kdiffuse._util.errors import InputError, current_text
from kdiffuse._util.notes import Note, add_notes
from kdiffuse._util.progress import Progress, say
from kdiffuse.analysis.propagation import find_waves
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.process.pool import carry_out
from kdiffuse.engine.search import FIRST_SHARE, LEAST_SHARE, Span, Trial, search
from kdiffuse.engine.verification import verify
from kdiffuse.io.units import described
from kdiffuse.model.build import Plan
from kdiffuse.model.description import Model, Search
from kdiffuse.model.numerics import with_run
from kdiffuse.results.layout import result_attributes
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.stimulus_tables import MOST_CURRENT, MOST_EXTRACELLULAR_CURRENT, Current
from kdiffuse.studies.axes import Axis
from kdiffuse.studies.cautions import beyond_the_tables, idle_cautions
from kdiffuse.studies.idle_keys import idle_keys
from kdiffuse.studies.longer_fiber import short_and_long

if TYPE_CHECKING:
    import xarray as xr

ACTIVATION, BLOCK = "activation", "conduction_block"
USUAL_TOLERANCE = 0.01
USUAL_TRIALS = 16
DEFAULT_REACH = 32  # times the scenario's amplitude, up to which a search with no range first goes
STEPS_BETWEEN_LOOKS = 200
# Cut ends that make less than this share of a field's effect moved no threshold by over 2%, in 30
# myelinated and plain fibers. Above it, the fiber is compared with a longer one.
MOST_BY_ENDS = 0.2
MOST_END_ERROR = 0.05  # share by which the two thresholds may then differ
ALL_OR_NONE = 10.0  # mV by which a spike must outdo what the current alone would have done


class NoThreshold(InputError):
    """No trial gave the outcome, up to the strongest that could be simulated."""

    def __init__(self, message: str, strongest: str = "") -> None:
        super().__init__(message)
        self.strongest = strongest


class _TooWeak(NoThreshold):
    """Nothing in a range lifts any place through the spike threshold."""


class Found(NamedTuple):
    """A search that has its answer."""

    plan: Plan
    ends: Axis
    trials: list[Trial]
    below: Trial
    least: Trial


Searched = tuple[Plan, list[Trial]]


def least_amplitude(
    base: Scenario,
    index: int,
    outcome: str,
    tolerance: float,
    *,
    progress: bool,
    first: Searched | None = None,
) -> Found:
    """Of one stimulus. The range is made from its amplitude, and widened if need be.

    `first` is the search of the first range, if that has been made.
    """
    ends = amplitudes(base, index)
    while True:
        try:
            return least_stimulus(base, ends, outcome, tolerance, progress=progress, first=first)
        except _TooWeak:
            high = ends.values[-1]
            wider = amplitudes(load_scenario(base, {ends.key: high}), index)
            # Through a pipette, ever more negative current only drives the cell off the scale.
            if wider.values[-1] == high or (high < 0 and not _current(base, index).electrode):
                raise
            ends, first = wider, None


def _current(scenario: Scenario, index: int) -> Current:
    stimulus = scenario.stimulus[index]
    assert isinstance(stimulus, Current)
    return stimulus


def meant_stimulus(scenario: Scenario, outcome: str, remedy: str) -> int:
    """The one whose amplitude is searched. `remedy` is the error if that is not plain."""
    currents = {n: s for n, s in enumerate(scenario.stimulus) if isinstance(s, Current)}
    chosen = {n: s for n, s in currents.items() if s.electrode} or currents
    if len(chosen) > 1 and outcome == BLOCK:
        chosen = {n: s for n, s in chosen.items() if getattr(s, "frequency", 0) >= 1000} or chosen
    if len(chosen) != 1:
        raise InputError(remedy)
    return next(iter(chosen))


def amplitudes(scenario: Scenario, index: int) -> Axis:
    stimulus = _current(scenario, index)
    name, unit = ("scale", "") if stimulus.kind == "waveform" else ("amplitude", "nA")
    most = MOST_EXTRACELLULAR_CURRENT if stimulus.electrode else MOST_CURRENT
    high = float(np.clip(DEFAULT_REACH * getattr(stimulus, name), -most, most))
    return Axis(f"stimulus.{index}.{name}", [0.0, high], unit)


def least_stimulus(
    base: Scenario,
    ends: Axis,
    outcome: str,
    tolerance: float,
    *,
    progress: bool,
    first: Searched | None = None,
) -> Found:
    low, high = sorted(ends.values, key=abs)
    if low * high < 0 or low == high or isinstance(high, int):
        raise InputError(
            f"--vary {ends.key}: a search for {outcome} needs a quantity that is not a count, and "
            "two different ends on one side of zero, such as stimulus.amplitude=0:-1mA."
        )
    found = _bracketed(base, ends, outcome, tolerance, progress=progress, made=first)
    if _is_amplitude(ends.key) and found.plan.scenario.run.end_segment_length:
        # The mesh under a pipette is chosen for its current, so it is made as a run's would be.
        as_run = _on_grid(base, plan_run(load_scenario(base, {ends.key: found.least.value})))
        if as_run.run != _on_grid(base, found.plan).run:
            found = _bracketed(as_run, ends, outcome, tolerance, progress=progress)
    plan, _, _, below, least = found
    spiking = least if outcome == ACTIVATION else below
    if not _is_amplitude(ends.key):  # the cell and its sites may depend on the key
        plan = plan_run(load_scenario(base, {ends.key: spiking.value}))
    if outcome == ACTIVATION:
        _check_all_or_none(below, least, plan, plan.model.recording.probe)
    if least.effect.by_ends > MOST_BY_ENDS:
        at_threshold = load_scenario(_on_grid(base, plan), {ends.key: spiking.value})
        _check_ends(at_threshold, plan, ends.key, outcome, _origin(spiking, plan.model))
    return found._replace(plan=plan)


def threshold_result(base: Scenario, found: Found, outcome: str) -> "xr.Dataset":
    plan, ends, trials, below, least = found
    spiking = least if outcome == ACTIVATION else below
    notes = list(plan.notes)
    if _is_amplitude(ends.key) and abs(least.value) < min(map(abs, ends.values)):
        notes.append(
            Note(
                "below_range",
                "The threshold lies below the range, which starts at too strong a stimulus.",
            )
        )
    if spiking.arrival > (duration := plan.model.numerics.duration):
        notes.append(
            Note(
                "long_trials",
                f"Trials went on past run.duration, {duration:g} ms, as the spike arrives only at "
                f"{spiking.arrival:.4g} ms.",
            )
        )
    # The result holds the scenario as it was given, and not at the top of the range.
    attributes = result_attributes(_on_grid(base, plan), "threshold", version("neuron"))
    attributes |= {"varied": ends.key, "arrival": plan.model.recording.probe}
    add_notes(attributes, notes, [*cautions_on(found), *idle_cautions(idle_keys(base))])
    trials.sort(key=lambda trial: abs(trial.value))
    return _dataset(trials, below, least, _origin(spiking, plan.model), ends, outcome, attributes)


def cautions_on(found: Found) -> list[Note]:
    return [*found.plan.cautions, *verify(found.plan), *beyond_the_tables(found.least.widest)]


def _on_grid(scenario: Scenario, plan: Plan) -> Scenario:
    """With the steps and the mesh of the plan."""
    keys = "dt", "slow_step", "max_segment_length", "end_segment_length"
    return with_run(scenario, **{key: getattr(plan.scenario.run, key) for key in keys})


def _is_amplitude(key: str) -> bool:
    return bool(re.fullmatch(r"stimulus\.(\d+\.)?(amplitude|scale)", key))


def _bracketed(
    base: Scenario,
    ends: Axis,
    outcome: str,
    tolerance: float,
    *,
    progress: bool,
    made: Searched | None = None,
) -> Found:
    plan, trials = made or _search(base, ends, outcome, tolerance, progress=progress)
    return Found(plan, ends, trials, *_bracket(trials, ends, outcome, plan.model.recording.probe))


def _search(
    base: Scenario, ends: Axis, outcome: str, tolerance: float, *, progress: bool
) -> Searched:
    """The plan is that at the range's far end."""
    low, high = sorted(ends.values, key=abs)
    plan = plan_run(load_scenario(base, {ends.key: high}))
    wanted = Search(outcome == BLOCK, low, high, tolerance)
    with Progress(f"{base.name}: {outcome}", USUAL_TRIALS, show=progress) as bar:
        verify(plan)
        if _is_amplitude(ends.key):  # it is searched within one simulation
            steps = carry_out(searching(plan, ends.key, wanted), plan.model.code)
        else:
            steps = _search_key(base, ends.key, wanted)
        with closing(steps):
            for count, found in enumerate(steps):
                trials = found
                bar.advance(count < USUAL_TRIALS - 1)
    return plan, trials


def _search_key(base: Scenario, key: str, wanted: Search) -> Generator[list[Trial], None, None]:
    """Each trial is a new simulation. The stimulus may weaken as the key grows, like a distance."""

    @cache
    def attempt(size: float, whole: bool) -> Trial:
        value = math.copysign(size, wanted.high)
        try:
            plan = plan_run(load_scenario(base, {key: value}))
        except InputError as error:
            started = f" A range from 0 starts at 1/{1 / FIRST_SHARE:g} of its end."
            raise type(error)(
                f"At {key}={value:g}: {error}{'' if wanted.low else started}"
            ) from None
        model = searching(plan, key, wanted._replace(high=0, whole=whole))
        ((trial,),) = carry_out(model, plan.model.code)
        return trial._replace(value=value, is_slight=not trial.gives)

    high = abs(wanted.high)
    low = abs(wanted.low) or FIRST_SHARE * high
    near = attempt(low, False)
    far = attempt(high, False) if near.fires or near.gives else None
    if far and not (far.gives or far.failure) and (near.gives or not far.fires):
        yield from search(
            lambda size, whole: attempt(float(f"{1 / size:.8g}"), whole),
            Span(1 / high, 1 / high, 1 / low, wanted.tolerance),
        )
    else:
        floor = abs(wanted.low) or LEAST_SHARE * high
        yield from search(attempt, Span(floor, low, high, wanted.tolerance))


def searching(plan: Plan, key: str, wanted: Search) -> Model:
    model, numerics = plan.model, plan.model.numerics
    if not model.dynamic and numerics.backward:
        # The ion step then does nothing, and a shorter one lets a trial end sooner.
        steps = min(numerics.substeps, STEPS_BETWEEN_LOOKS)
        numerics = replace(numerics, substeps=steps, quiet_substeps=steps)
    wanted = wanted._replace(electrode=_searched(model, key, wanted.blocks))
    recording = replace(model.recording, traces=False)
    return replace(model, search=wanted, numerics=numerics, recording=recording)


def _searched(model: Model, key: str, blocks: bool) -> int:
    """The electrode of the key's stimulus. Otherwise the longest blocks, and the last activates."""
    given = {n: e for n, e in enumerate(model.electrodes) if e.onset.size and not e.conductance}
    if named := re.match(r"stimulus\.(\d*)", key):
        own = [n for n, e in given.items() if e.stimulus == int(named[1] or 0)]
        if own and (not blocks or key.endswith(("amplitude", "scale"))):
            return own[0]
        given = given if own else {}
    if not given:
        raise InputError(
            f"--vary {key}: the search needs a [[stimulus]] that gives pulses of current before "
            "run.duration."
        )
    return max(given, key=lambda n: given[n].width.sum() if blocks else given[n].onset[0])


def value_text(value: float, unit: str | None) -> str:
    return current_text(value, 4) if unit == "nA" else f"{value:.4g} {unit or ''}".strip()


def _bracket(trials: list[Trial], ends: Axis, outcome: str, probe: str) -> tuple[Trial, Trial]:
    """The weakest trial with the outcome, and the one before it. They come weakest first."""

    def text(trial: Trial) -> str:
        return value_text(trial.value, ends.unit)

    start = f"--vary {ends.key}: there is no threshold for {outcome} in this range, as"
    if trials[0].gives:
        raise InputError(f"{start} even {text(trials[0])} gives it. Widen the range.")
    weak_end = min(ends.values, key=abs)
    for below, least in pairwise(trials):
        if below.failure:
            break
        if not least.gives:
            continue
        if below.doubt:
            raise InputError(f"--outcome {outcome}: at {text(below)}, {below.doubt}")
        is_outside = abs(below.value) < abs(weak_end)
        if is_outside and any(t.gives and t.value == weak_end for t in trials):
            raise InputError(
                f"{start} even {value_text(weak_end, ends.unit)} gives it. The threshold is "
                f"{text(least)}, so start the range nearer to 0."
            )
        return below, least
    if failed := next((trial for trial in trials if trial.failure), None):
        words = f"{start} nothing gave it before the run at {text(failed)} failed. {failed.failure}"
        raise NoThreshold(words, text(failed))
    if doubted := next((trial for trial in trials[::-1] if trial.doubt), None):
        raise InputError(f"{start} none is sure to give it: at {text(doubted)}, {doubted.doubt}")
    tried = f"from {text(trials[0])} to {text(trials[-1])}"
    advice = {
        ACTIVATION: f"no spike reached {probe} {tried}. Widen the range, and check its unit and "
        "its sign.",
        BLOCK: f"spikes reached {probe} at every value {tried}. Widen the range, send the test "
        "spike after the burst at the onset, and set record.arrival to a place beyond the "
        "electrode and far from it.",
    }
    error = NoThreshold if any(trial.fires for trial in trials) else _TooWeak
    raise error(f"{start} {advice[outcome]}", text(trials[-1]))


def _origin(trial: Trial, model: Model) -> str:
    """The site at which the spike that decided a trial began."""
    recording, mesh = model.recording, model.mesh
    segments, probe = list(recording.sites.values()), list(recording.sites).index(recording.probe)
    site, time = trial.spikes.T
    table = np.full((len(segments), np.bincount(site.astype(int)).max()), np.nan)
    for number in np.unique(site).astype(int).tolist():
        table[number, : (site == number).sum()] = time[site == number]
    waves = find_waves(
        {
            "site_spike_time": table,
            "site_spike_pulse": np.full(table.shape, -1),
            "site_tracked": recording.tracked,
            "site_parent": recording.site_parent,
            "site_segment": np.array(segments),
            "site_distance": mesh.distance[segments],
            "segment_parent": mesh.parent,
            "segment_distance": mesh.distance,
            "probe_site": np.array(probe),
            "simulated_time": np.array(trial.ended),
        }
    )
    wave = waves.of_spike[probe][np.nanargmin(abs(table[probe] - trial.arrival))]
    return list(recording.sites)[int(waves.origin[wave])]


def _check_ends(given: Scenario, plan: Plan, key: str, outcome: str, origin: str) -> None:
    """Refuse unless a longer fiber has the same threshold. `given` has the key at its threshold."""
    number = plan.model.electrodes[_searched(plan.model, key, outcome == BLOCK)].stimulus
    ends, evidence = amplitudes(given, number), "the field acts strongly through its sealed end"
    if fibers := short_and_long(given, plan):
        say("trying a longer fiber")
        with suppress(InputError):  # one of them has no threshold
            short, long = (
                _bracketed(fiber, ends, outcome, USUAL_TOLERANCE, progress=False).least.value
                for fiber in fibers
            )
            if abs(short / long - 1) <= MOST_END_ERROR:
                return
            evidence = f"a longer fiber needs {long / short:.3g} times the current"
    where = f"the spike begins at {origin}, and " if outcome == ACTIVATION else ""
    raise InputError(
        f"--outcome {outcome}: the fiber's cut end sets this threshold: {where}{evidence}. "
        "Lengthen the fiber and face its middle, or bring the electrode nearer."
    )


def _check_all_or_none(below: Trial, least: Trial, plan: Plan, probe: str) -> None:
    """A current can lift the membrane through record.spike_threshold with no spike at all."""
    threshold, rest = plan.model.recording.spike_threshold, below.v[0]
    step = max(least.value / below.value, below.value / least.value)
    scaled = rest + (below.highest - rest) * step
    if below.highest < threshold and scaled > threshold - ALL_OR_NONE > rest:
        raise InputError(
            f"record.arrival: the potential at {probe} grows smoothly with the stimulus up to "
            f"record.spike_threshold, {threshold:g} mV, so a spike cannot be told there from the "
            "current's own effect. Name a place farther from the electrode, or raise that "
            "threshold."
        )


def threshold_variables(
    axis: Axis,
    outcome: str,
    gives: list[bool],
    found: tuple[float, float, str],
    words: tuple[str, str, str],
) -> dict[str, Any]:
    """`found` is the threshold, the value before it and the origin. `words` describe those."""
    (least, below, origin), (first, next_one, what) = found, words
    flags = described("", f"1 where there is {outcome}") | {"outcome": outcome}
    return {
        "gives_outcome": (axis.dim, list(map(int, gives)), flags),
        "threshold": ((), least, described(axis.unit, f"{first} value with {outcome}")),
        "threshold_below": ((), below, described(axis.unit, f"next {next_one} value tried")),
        "threshold_origin": ((), origin, described("", f"where the {what} began")),
    }


def _dataset(
    trials: list[Trial],
    below: Trial,
    least: Trial,
    origin: str,
    ends: Axis,
    outcome: str,
    attributes: dict[str, Any],
) -> "xr.Dataset":
    import xarray as xr

    from kdiffuse.results.joining import stack

    dim, traced = ends.dim, (ends.dim, "trial_sample")
    spike = "spike" if outcome == ACTIVATION else "last spike to get through"
    gives = [trial.gives for trial in trials]
    words = "weakest", "weaker", spike
    variables = threshold_variables(ends, outcome, gives, (least.value, below.value, origin), words)
    variables |= {
        "arrival_time": (
            dim,
            [trial.arrival for trial in trials],
            described("ms", "time at which the deciding spike arrived"),
        ),
        "trial_end": (
            dim,
            [trial.ended for trial in trials],
            described("ms", "time until which the trial was simulated"),
        ),
        "trial_time": (traced, stack([t.time for t in trials]), described("ms", "time in a trial")),
        "trial_v": (
            traced,
            stack([trial.v for trial in trials]),
            described("mV", "membrane potential at the place of arrival"),
        ),
    }
    values = [trial.value for trial in trials]
    return xr.Dataset(variables, {dim: (dim, values, described(ends.unit, ends.key))}, attributes)

"""One trial of a search: does this stimulus send a spike along the fiber, or stop one?

What comes before the stimulus is simulated once, and every trial starts where that ends. A trial
goes on past run.duration while a spike may still come.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, SimulationError
from kdiffuse.engine.cut_ends import FieldEffect
from kdiffuse.engine.record.spikes import REBOUND, SHORTEST_GAP
from kdiffuse.engine.search import (
    FIRST_SHARE,
    LEAST_SHARE,
    Span,
    Trial,
    guess_from,
    likeness,
    search,
)
from kdiffuse.model.description import AFTERMATH, Electrode, LikeFiber, Model
from kdiffuse.morphology.mesh import path_lengths

CALM = 2.0  # mV from the start, were it to go on at its pace, within which a cell has come to rest
SLIGHT = 5.0  # mV: a stimulus that does less than this is weaker than any that excites; assumed
RECOVERY = 5.0  # ms without a spike that a test spike needs before it; assumed
SLOWED = 3.0  # times its usual travel time for which a test spike is awaited, at the least
ON_ITS_WAY = 0.25  # share of the way to the blocking electrode that a test spike must have gone
CHECKS = 4  # looks at a trial in the time that it has lasted, so it runs at most a quarter too long
MOST_VALUES = 500_000  # of the potential, between two looks
MOST_SAMPLES = 4000  # of a trial's trace


@dataclass(frozen=True)
class TrialControls:
    """A simulation that can be taken back to an earlier state."""

    aside: Callable[[Callable[[], Any]], Any]  # does some work, and returns to the present state
    use: Callable[[int, Electrode], None]  # in place of the electrode with that index
    run: Callable[[int, int], tuple[Floats, float]]  # some ion steps: their log, and `widest`
    apply_fields: Callable[[Model], FieldEffect]  # those of a model of the same cell
    v: Floats  # of every segment, as it stands


class _Seen:
    """What a trial has shown so far at the sites. No array is changed, so a copy may share them."""

    def __init__(self, model: Model, v: Floats) -> None:
        recording = model.recording
        self._threshold, self._ion_dt = recording.spike_threshold, model.numerics.ion_dt
        self._probe = list(recording.sites).index(recording.probe)
        self._row = np.append(0, v[list(recording.sites.values())])
        self.step, self.widest, self.failure, self.known_at = 0, 0.0, "", math.inf
        self.calm_at = math.inf  # ms from which no more spikes seemed likely
        self.low, self.high = self._row[1:].copy(), self._row[1:].copy()
        self.last_above = np.where(self.high >= self._threshold, 0, -np.inf)
        self.spikes = np.empty((0, 2))
        self.trace: tuple[Floats, ...] = (self._row[None, [0, 1 + self._probe]],)

    @property
    def now(self) -> float:
        return self.step * self._ion_dt

    @property
    def arrivals(self) -> Floats:
        return self.times_at(self._probe)

    def times_at(self, site: int) -> Floats:
        return self.spikes[self.spikes[:, 0] == site, 1]

    def take(self, fresh: Floats, widest: float) -> None:
        log = np.empty((self._row.size, 1 + len(fresh)))  # the time, and then each site
        log[:, 0], log[:, 1:] = self._row, fresh[:, : self._row.size].T
        time, v = log[0], log[1:]
        self._row, self.widest, high = log[:, -1].copy(), max(self.widest, widest), v.max(axis=1)
        self.low, self.high = np.fmin(self.low, v.min(axis=1)), np.fmax(self.high, high)
        if self.known_at == math.inf:
            self.trace += (log[[0, 1 + self._probe], 1:].T,)
        if not (sites := np.flatnonzero(high >= self._threshold)).size:
            return
        v = v[sites]
        above = v >= self._threshold
        last = np.where(above, time, self.last_above[sites, None])
        last = np.maximum.accumulate(last, axis=1)
        site, row = np.nonzero(
            above[:, 1:] & (time[1:] - last[:, :-1] > SHORTEST_GAP) & ~above[:, :-1]
        )
        share = (self._threshold - v[site, row]) / (v[site, row + 1] - v[site, row])
        times = time[row] + share * (time[row + 1] - time[row])
        self.spikes = np.concatenate([self.spikes, np.array([sites[site], times]).T])
        self.last_above = self.last_above.copy()
        self.last_above[sites] = last[:, -1]

    def differs(self, other: "_Seen") -> tuple[bool, float]:
        """Whether any site fired more or less often, and the most mV by which its range moved."""
        own, others = (np.sort(seen.spikes[:, 0]) for seen in (self, other))
        moved = max(abs(self.low - other.low).max(), abs(self.high - other.high).max())
        return not np.array_equal(own, others), float(moved)


class _Test(NamedTuple):
    """The pulse whose spike is to be blocked."""

    electrode: int
    onset: float  # ms
    wave_end: float  # ms at which the blocking current ends
    site: int  # where it is given
    passed: int  # a site that its spike passes before it can be blocked


class Trials:
    def __init__(self, model: Model, controls: TrialControls) -> None:
        assert model.search
        self._model, self._controls, self._wanted = model, controls, model.search
        self.effect = controls.apply_fields(model)
        self._own, numerics = model.electrodes[model.search.electrode], model.numerics
        self._ion_dt, self._rest = numerics.ion_dt, controls.v.copy()
        self._most = max(1, MOST_VALUES // (len(model.recording.sites) * numerics.substeps))
        given = [electrode for electrode in model.electrodes if electrode.onset.size]
        self._last_onset = max(float(e.onset[-1]) for e in given)
        self._last_end = max(float((e.onset + e.width).max()) for e in given)
        self._last_end = min(self._last_end, numerics.duration + AFTERMATH)
        self._test = _test_pulse(model) if self._wanted.blocks else None
        self._start = _Seen(model, controls.v)
        self._advance(self._start, self._step_before(self._own.onset[0]))
        if self._start.failure:
            raise SimulationError(self._start.failure)
        self._start.trace = (self._start.trace[-1][-1:],)
        # A spike that has arrived is sure. A search by itself shows its whole run all the same.
        self._shows_whole = not self._wanted.fibers
        if self._test:
            self._silent, self._travel = self._test_alone(self._test)
        else:
            self._silent, self._is_silent_whole = self._others_alone(whole=False), False

    def run(self, value: float, whole: bool) -> Trial:
        """With NaN, the stimulus is as the scenario has it."""
        electrode = self._own if math.isnan(value) else self._at(value)
        judge = self._blocking if self._test else self._activating
        return judge(electrode, value, whole)

    def _at(self, value: float) -> Electrode:
        own = self._own
        if own.waveform:  # the value is its scale
            times, currents = own.waveform
            return replace(own, waveform=(times, currents * value / self._wanted.high))
        return replace(own, amplitude=own.amplitude - own.amplitude[0] + value)

    def _with(self, electrode: Electrode, follow: Callable[[_Seen], Any]) -> tuple[_Seen, Any]:
        """What is seen from the start with this in place of the searched electrode."""

        def work() -> tuple[_Seen, Any]:
            seen = copy(self._start)
            self._controls.use(self._wanted.electrode, electrode)
            return seen, follow(seen)

        return self._controls.aside(work)

    def _step_before(self, time: float) -> int:
        return int(time / self._ion_dt + 1e-9)

    def _step_after(self, time: float) -> int:
        return math.ceil(time / self._ion_dt - 1e-9)

    def _advance(self, seen: _Seen, stop: int) -> None:
        while seen.step < stop and not seen.failure:
            last = min(stop, seen.step + self._most)
            try:
                seen.take(*self._controls.run(seen.step, last))
                seen.step = last
            except SimulationError as error:
                seen.failure = str(error)

    def _look_again(self, seen: _Seen, since: float, until: float) -> None:
        """Go on by a share of the time that has passed since something was done."""
        count = min(max(1, self._step_before(seen.now - since) // CHECKS), self._most)
        self._advance(seen, min(seen.step + count, self._step_after(until)))

    def _trial(self, seen: _Seen, value: float, gives: bool, arrival: float, **more: Any) -> Trial:
        trace = np.concatenate(seen.trace)
        shown = trace if gives else trace[trace[:, 0] <= seen.calm_at + 1e-9]
        time, v = shown[:: math.ceil(len(shown) / MOST_SAMPLES)].T
        return Trial(
            value=value,
            gives=gives and not seen.failure,
            failure=seen.failure,
            arrival=arrival,
            ended=seen.now,
            spikes=seen.spikes,
            time=time,
            v=v,
            highest=trace[:, 1].max(),
            widest=seen.widest,
            effect=self.effect,
            **more,
        )

    # Activation

    def _others_alone(self, *, whole: bool) -> _Seen:
        seen, _ = self._with(_off(self._own), lambda seen: self._await(seen, math.inf, whole))
        pulses = sum(e.onset.size for e in self._model.electrodes if e is not self._own)
        if (seen.arrivals > self._last_end).sum() > pulses:
            raise InputError(
                f"--outcome activation: spikes keep arriving without stimulus.{self._own.stimulus}"
                ", so none can be put down to it. Take away what makes the cell fire, or use "
                "'kdiffuse sweep'."
            )
        return seen

    def _activating(self, electrode: Electrode, value: float, whole: bool) -> Trial:
        """It activates if more spikes arrive with it than without."""
        usual = self._silent.arrivals
        seen, _ = self._with(electrode, lambda seen: self._await(seen, usual.size + 1, whole))
        gives, arrival = seen.arrivals.size > usual.size, math.nan
        if gives and seen.calm_at < math.inf and not self._is_silent_whole:
            # So late a spike may come without the stimulus too.
            self._silent, self._is_silent_whole = self._others_alone(whole=True), True
            if self._silent.arrivals.size != usual.size:
                return self._activating(electrode, value, whole)
        if gives:
            newness = abs(seen.arrivals[:, None] - usual).min(axis=1, initial=np.inf)
            arrival = float(seen.arrivals[newness.argmax()])
        fires, moved = seen.differs(self._silent)
        fires |= bool(seen.failure)
        is_slight = not fires and moved <= SLIGHT
        is_sure = whole or (gives and not self._shows_whole)
        verdict = {"fires": fires, "is_slight": is_slight, "is_sure": is_sure, "doubt": ""}
        return self._trial(seen, value, gives, arrival, **verdict)

    def _await(self, seen: _Seen, needed: float, whole: bool) -> None:
        """Until so many spikes have arrived, or no more can."""
        v, duration = self._controls.v, self._model.numerics.duration
        threshold, last_step = self._model.recording.spike_threshold, self._step_after(duration)
        patience, limit = (max(duration, self._last_end + wait) for wait in (REBOUND, AFTERMATH))
        while seen.step < self._step_after(limit) and not seen.failure:
            before, then = v.copy(), seen.now
            since = self._last_onset if then >= self._last_onset else self._own.onset[0]
            self._look_again(seen, since, duration if seen.step < last_step else limit)
            if seen.arrivals.size >= needed:
                seen.known_at = seen.now
                self._advance(seen, last_step if whole and self._shows_whole else 0)
                return
            if seen.failure:
                return
            # A potential that swings through rest is near it, but moving fast.
            course = abs(v - before) * (seen.now - since) / (seen.now - then)
            is_calm = seen.now >= self._last_end and (abs(v - self._rest) + course).max() <= CALM
            if is_calm or (seen.now >= patience and v.max() < threshold):
                seen.calm_at = min(seen.calm_at, seen.now)
                if not whole or seen.step >= last_step:
                    return

    # Block

    def _test_alone(self, test: _Test) -> tuple[_Seen, float]:
        """What is seen before the test with no blocking current, and the test spike's ms."""

        def follow(seen: _Seen) -> _Seen:
            self._advance(seen, self._step_before(test.onset))
            before = copy(seen)
            self._await_test(seen, test, min(test.wave_end, self._last_end))
            return before

        seen, before = self._with(_off(self._own), follow)
        arrival = _first(seen.arrivals, test.onset, test.wave_end)
        if math.isnan(arrival):
            raise InputError(
                f"--outcome conduction_block: even without stimulus.{self._own.stimulus}, no spike "
                f"arrives from {test.onset:g} to {min(seen.now, test.wave_end):g} ms, so there is "
                "none to block. Make the test pulse stronger, or let the blocking current last "
                "longer."
            )
        return before, arrival - test.onset

    def _await_test(self, seen: _Seen, test: _Test, until: float) -> None:
        while seen.step < self._step_after(until) and not seen.failure:
            self._look_again(seen, test.onset, until)
            if (seen.arrivals >= test.onset).any():
                seen.known_at = seen.now
                return

    def _blocking(self, electrode: Electrode, value: float, whole: bool) -> Trial:
        """It blocks if the test spike sets out along a quiet fiber, and no spike arrives."""
        test, duration = self._test, self._model.numerics.duration
        assert test
        awaited = min(test.wave_end, test.onset + SLOWED * self._travel)
        until = max(awaited, min(test.wave_end, duration))

        def untested(seen: _Seen) -> _Seen:
            self._controls.use(test.electrode, _off(self._model.electrodes[test.electrode]))
            self._advance(seen, self._step_before(awaited))
            return seen

        def follow(seen: _Seen) -> tuple[tuple[bool, float], _Seen]:
            self._advance(seen, self._step_before(test.onset))
            effect = seen.differs(self._silent)
            alone = self._controls.aside(lambda: untested(copy(seen)))
            self._await_test(seen, test, until)
            self._advance(seen, self._step_after(duration) if whole else 0)
            return effect, alone

        seen, ((fires, moved), alone) = self._with(electrode, follow)
        arrival, doubt = _first(seen.arrivals, test.onset, until), ""
        own = np.setdiff1d(np.append(alone.times_at(test.site), alone.arrivals), self._start.spikes)
        if arrival > test.onset + 0.9 * (test.wave_end - test.onset):
            doubt = (
                "the test spike arrives just before the blocking current ends, so a slower one "
                "would count as blocked. Let that current last longer."
            )
        elif math.isnan(arrival) and (own > test.onset - RECOVERY).any():
            doubt = (
                f"the fiber still fires at {own.max():.3g} ms, so the test spike may have run into "
                "one of those spikes, or into its wake. Send the test spike later."
            )
        elif math.isnan(arrival) and seen.last_above[test.passed] < test.onset:
            doubt = (
                "the test pulse starts no spike. Make it stronger, or give it farther from the "
                "blocking electrode."
            )
        gives, fires = math.isnan(arrival) and not doubt, fires or bool(seen.failure)
        is_slight = not (gives or fires) and moved <= SLIGHT
        verdict = {"fires": fires, "is_slight": is_slight, "is_sure": whole, "doubt": doubt}
        return self._trial(seen, value, gives, arrival, **verdict)


def _off(electrode: Electrode) -> Electrode:
    return replace(electrode, amplitude=0 * electrode.amplitude, waveform=None)


def _first(times: Floats, since: float, until: float) -> float:
    return next((time for time in times.tolist() if since <= time <= until), math.nan)


def _test_pulse(model: Model) -> _Test:
    """The first pulse of another stimulus that is given while the blocking current flows."""
    assert model.search
    own, mesh, recording = model.electrodes[model.search.electrode], model.mesh, model.recording
    ends = own.onset + own.width
    pulses = [
        (onset, number)
        for number, other in enumerate(model.electrodes)
        for onset in other.onset[(other.onset > own.onset[0]) & (other.onset < ends.max())][:1]
        if other is not own
    ]
    if not pulses:
        raise InputError(
            "--outcome conduction_block: there is no test spike to block. Add a [[stimulus]] with "
            f"a pulse at one end of the fiber, while stimulus.{own.stimulus} lasts and after the "
            "burst of spikes that its onset causes."
        )
    onset, number = min(pulses)
    wave_end = ends[(own.onset <= onset) & (onset < ends)].min(initial=ends.max())
    sites, start = list(recording.sites.values()), model.electrodes[number].segment
    gone, left = (path_lengths(mesh.parent, mesh.distance, i) for i in (start, own.segment))
    way = gone[own.segment]
    gone, left = (np.where(recording.tracked, length[sites], np.inf) for length in (gone, left))
    off_the_mark = abs(gone - ON_ITS_WAY * way) + abs(left - (1 - ON_ITS_WAY) * way)
    return _Test(
        number, float(onset), float(wave_end), int(gone.argmin()), int(off_the_mark.argmin())
    )


def searches(model: Model, controls: TrialControls) -> Iterator[list[Trial]]:
    """What `search` yields or, for like fibers, the trials that stand for each."""
    assert model.search
    if not model.search.fibers:
        yield from _search_amplitude(model, controls, [])
    known = list(model.search.known)

    def one(fiber: LikeFiber) -> list[Trial]:
        recording = replace(model.recording, arrival=[fiber.arrival])
        own = replace(model, electrodes=fiber.electrodes, recording=recording)
        return list(_search_amplitude(own, controls, known))[-1]

    for fiber in model.search.fibers:
        yield (trials := controls.aside(partial(one, fiber)))
        known += likeness(trials)


def _search_amplitude(
    model: Model, controls: TrialControls, known: Sequence[tuple[float, float]]
) -> Iterator[list[Trial]]:
    """In a cell that is built and brought to its start only once."""
    assert model.search
    wanted, trials = model.search, Trials(model, controls)
    if not wanted.high:
        yield [trials.run(math.nan, wanted.whole)]
        return
    limit = abs(wanted.high)
    start = abs(wanted.low) or FIRST_SHARE * limit
    yield from search(
        lambda size, whole: trials.run(math.copysign(size, wanted.high), whole),
        Span(LEAST_SHARE * start, start, limit, wanted.tolerance),
        guess_from(trials.effect.depolarization, known),
    )

"""Tracks a fiber's threshold through the clinical protocols, with equal current into every node.

Each conditioning current is simulated once, and every test starts from a copy of its state.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.model import clinical_protocols as protocols
from kdiffuse.model.clinical_protocols import TEST_WIDTH
from kdiffuse.model.description import Model, Numerics

SPIKE_LEVEL, SPIKE_WAIT = -10.0, 0.8  # mV that a spike crosses, within so many ms of a test's end
TOLERANCE, FIRST_STRIDE = 0.002, 0.03  # shares of a threshold
FIRST_GUESS, WIDEST_RANGE = 0.3, 100.0  # nA, and the factor either way within which one is sought
# Between tests, steps are this much longer from so many ms after the current has switched.
LONGER, SETTLING = 10, 5.0
CURVES = 4


@dataclass(frozen=True)
class TrackingControls:
    aside: Callable[[Callable[[], Any]], Any]  # does some work, and returns to the present state
    # Passes so many nA through every pipette in each step. Returns the mV at the sites in each.
    inject: Callable[[Floats, Numerics], Floats | None]  # None if it broke down


class Pulse(NamedTuple):
    onset: float  # ms
    width: float
    amplitude: float  # nA


NO_PULSE = Pulse(0, 0, 0)


def track(model: Model, controls: TrackingControls) -> Iterator[dict[str, Floats]]:
    """One curve at a time. The first is in nA, and the others in % of the control threshold."""
    tracker = _Tracker(model, controls)
    by_width, guess = [], FIRST_GUESS
    for width in protocols.WIDTHS[::-1]:
        by_width.append(guess := tracker.threshold(NO_PULSE, 0, Pulse(0, width, guess)))
    brief = tracker.threshold(NO_PULSE, 0, Pulse(0, protocols.BRIEF_WIDTH, guess))
    yield {"strength_duration": np.array(by_width[::-1]), "brief_threshold": np.array(brief)}
    control = by_width[0]

    def change(percent: float, width: float, delays: Floats) -> Floats:
        conditioning = Pulse(0, width, percent / 100 * control)
        return 100 * (tracker.follow(conditioning, delays, control) / control - 1)

    yield {"recovery_cycle": change(protocols.SUPRAMAXIMAL, TEST_WIDTH, protocols.INTERVALS)}
    span, delays = protocols.POLARIZED_FOR, protocols.DELAYS
    yield {"electrotonus": -np.array([change(own, span, delays) for own in protocols.POLARIZING])}
    span = protocols.CONDITIONED_FOR
    at_end = [change(own, span, np.array([span - TEST_WIDTH])) for own in protocols.CONDITIONING]
    yield {"current_threshold": -np.concatenate(at_end)}


class _Tracker:
    """Time is counted in ion steps from the conditioning current's onset."""

    def __init__(self, model: Model, controls: TrackingControls) -> None:
        self._controls, self._fine = controls, model.numerics
        self._ion_dt, steps = self._fine.ion_dt, math.ceil(self._fine.substeps / LONGER)
        self._long = replace(
            self._fine, dt=self._ion_dt / steps, substeps=steps, quiet_substeps=steps
        )
        assert model.tracked_segment is not None
        self._site = list(model.recording.sites.values()).index(model.tracked_segment)

    def follow(self, conditioning: Pulse, delays: Floats, guess: float) -> Floats:
        """The nA that a test needs at each delay."""

        def work() -> Floats:
            found, step, last = np.full(delays.size, np.nan), 0, guess
            for number, delay in enumerate(delays.tolist()):
                stop = int(delay / self._ion_dt + 1e-9)
                if not self._condition(conditioning, step, stop):
                    break
                step = stop
                found[number] = self.threshold(conditioning, step, Pulse(delay, TEST_WIDTH, last))
                last = guess if math.isnan(found[number]) else found[number]
            return found

        return np.full(delays.size, np.nan) if math.isnan(guess) else self._controls.aside(work)

    def threshold(self, conditioning: Pulse, step: int, test: Pulse) -> float:
        """nA, sought outward from the test's own. NaN if none fires, or if all do."""

        def fires(amplitude: float) -> bool:
            tried = test._replace(amplitude=amplitude)
            return self._controls.aside(lambda: self._fires(conditioning, step, tried))

        if math.isnan(near := test.amplitude):
            return math.nan
        is_above, stride = fires(near), FIRST_STRIDE
        while fires(far := near * (1 + stride) ** (-1 if is_above else 1)) == is_above:
            near, stride = far, 3 * stride
            if not 1 / WIDEST_RANGE < far / test.amplitude < WIDEST_RANGE:
                return math.nan
        low, high = sorted((near, far))
        while high > low * (1 + TOLERANCE):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if fires(middle) else (middle, high)
        return math.sqrt(low * high)

    def _fires(self, conditioning: Pulse, step: int, test: Pulse) -> bool:
        end = test.onset + test.width + SPIKE_WAIT
        times = self._borders(step, math.ceil(end / self._ion_dt - 1e-9), self._fine)
        v = self._controls.inject(_means(conditioning, times) + _means(test, times), self._fine)
        if v is None:
            return False
        is_above = v[:, self._site] >= SPIKE_LEVEL
        crossings = times[2:][is_above[1:] & ~is_above[:-1]]
        return bool(((crossings > test.onset) & (crossings <= end)).any())

    def _condition(self, pulse: Pulse, step: int, stop: int) -> bool:
        """Whether the fiber bore it."""
        since = pulse.width if step * self._ion_dt >= pulse.width else 0
        settled = min(stop, max(step, math.ceil((since + SETTLING) / self._ion_dt)))
        for first, last, numerics in (step, settled, self._fine), (settled, stop, self._long):
            currents = _means(pulse, self._borders(first, last, numerics))
            if currents.size and self._controls.inject(currents, numerics) is None:
                return False
        return True

    @staticmethod
    def _borders(first: int, last: int, numerics: Numerics) -> Floats:
        steps = np.arange(first * numerics.substeps, last * numerics.substeps + 1, dtype=np.float64)
        return steps * numerics.dt


def _means(pulse: Pulse, borders: Floats) -> Floats:
    """nA in each step."""
    within = np.diff((borders - pulse.onset).clip(0, pulse.width)) / np.diff(borders)
    return pulse.amplitude * np.round(within, 9).astype(np.float64)  # so that a pulse is flat

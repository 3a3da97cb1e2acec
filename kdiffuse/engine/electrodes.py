"""Current injection: one clamp for each stimulus, however many pulses it has."""

import numpy as np
from neuron import h

from kdiffuse.arrays import Floats
from kdiffuse.engine.cable import Cable
from kdiffuse.ions.constants import AMOL_PER_ELECTRODE_CHARGE
from kdiffuse.model.description import Model

HOLD_TIME = 100.0  # ms: time constant of the holding current's adjustment
HOLD_PAUSE = 200.0  # ms after a pulse before it is adjusted again
NANOAMPERES_PER_MILLIVOLT = 1e-2  # of 1 S/cm² over 1 µm²


class Electrodes:
    def __init__(self, model: Model, cable: Cable) -> None:
        self._model, self._cable = model, cable
        numerics = model.numerics
        self._curves = [electrode.charge_curve() for electrode in model.electrodes]
        self._played = []
        self.switching_ticks: set[int] = set()
        for electrode, (edges, charge) in zip(model.electrodes, self._curves, strict=True):
            # A step that an edge falls within gets its mean current, so the charge is exact.
            first = np.floor(edges / numerics.dt + 1e-6).astype(int)
            steps = np.union1d(first, first + 1)
            times = steps * numerics.dt
            gained = np.interp(times + numerics.dt, edges, charge) - np.interp(times, edges, charge)
            clamp = self._clamp(electrode.segment)
            currents, at = h.Vector(gained / numerics.dt), h.Vector(times)
            currents.play(clamp._ref_amp, at)
            self._played.append((clamp, currents, at))
            self.switching_ticks.update((steps // numerics.steps_per_tick).tolist())
        self._holders = [self._clamp(holding.segment) for holding in model.holdings]
        conductance = cable.resting_conductance.sum(axis=0) @ cable.area
        self._hold_gain = NANOAMPERES_PER_MILLIVOLT * conductance * numerics.tick / HOLD_TIME
        self._last_pulse = -np.inf
        self.holding_current = np.zeros(len(self._holders))  # nA

    def _clamp(self, segment: int) -> "h.IClamp":
        clamp = h.IClamp(self._cable.segments[segment])
        clamp.delay, clamp.dur, clamp.amp = 0, 1e15, 0
        return clamp

    def pulse_amounts(self, first_tick: int, last_tick: int) -> list[dict[int, float]]:
        """For each tick, the amol that pulses put into each segment."""
        times = self._model.numerics.tick * np.arange(first_tick, last_tick + 1)
        amounts: list[dict[int, float]] = [{} for _ in range(first_tick, last_tick)]
        for electrode, (edges, charge) in zip(self._model.electrodes, self._curves, strict=True):
            gained = AMOL_PER_ELECTRODE_CHARGE * np.diff(np.interp(times, edges, charge))
            for index in np.flatnonzero(gained):
                earlier = amounts[index].get(electrode.segment, 0)
                amounts[index][electrode.segment] = earlier + gained[index]
        return amounts

    def hold(self, time: float, v: Floats, amounts: dict[int, float]) -> None:
        """Add the holding currents' share to a tick's amounts, then adjust them for the next."""
        if amounts:
            self._last_pulse = time
        for index, holding in enumerate(self._model.holdings):
            charge = self.holding_current[index] * self._model.numerics.tick
            earlier = amounts.get(holding.segment, 0)
            amounts[holding.segment] = earlier + AMOL_PER_ELECTRODE_CHARGE * charge
            if time - self._last_pulse > HOLD_PAUSE:
                error = holding.potential - v[holding.segment]
                self.holding_current[index] += self._hold_gain * error
                self._holders[index].amp = self.holding_current[index]

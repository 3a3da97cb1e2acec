"""One tick of everything that moves ions outside NEURON's time step, with its books."""

from dataclasses import dataclass

import numpy as np

from kdiffuse.arrays import Floats
from kdiffuse.ions.constants import (
    AMOL_PER_CAPACITOR_CHARGE,
    AXOPLASM,
    CL,
    GLIA,
    PERIAXONAL,
    PROCESSES,
    PUMPED_OUT,
    VALENCE,
    K,
)
from kdiffuse.ions.electrodiffusion import Electrodiffusion
from kdiffuse.ions.setup import IonSetup
from kdiffuse.ions.spaces import Spaces
from kdiffuse.ions.surroundings import Surroundings

CHANNELS, PUMP, GLIAL, BATH, SOURCE, ELECTRODE, CLAMP = range(len(PROCESSES))
OUTWARD = np.array([[-1.0], [1.0]])  # what crossing the neuron's membrane does to its two sides


@dataclass
class EmptyPoolError(Exception):
    compartment: int
    ion: int
    segment: int
    load: str | None  # the key of the source that was draining it, if one was


class SlowClock:
    """Holds the concentrations. Between ticks, rxd moves those of the first two compartments."""

    def __init__(
        self, setup: IonSetup, spaces: Spaces, capacitance: Floats, rest: Floats, step: float
    ) -> None:
        self._setup, self._volume, self._rest = setup, spaces.volume, rest
        self._capacitance = AMOL_PER_CAPACITOR_CHARGE * capacitance * spaces.area
        self._surroundings = Surroundings(setup, step)
        self._has_clamp = bool(setup.clamped.any())
        # A clamp adds or removes an ion together with an inert partner; this is its charge, in mM.
        self._inert = np.zeros_like(spaces.volume)
        self.transport = Electrodiffusion(setup, spaces, step)
        self.concentration = setup.reference.copy()
        self.budget = np.zeros((len(PROCESSES), 3, 3))  # amol, [process, compartment, ion]
        self.cycles = np.zeros(2)  # amol of pump cycles in the neuron and in the glia

    def book_membrane(self, channels: Floats, cycles: Floats) -> None:
        """Take note of the totals, in amol, that have left the neuron so far."""
        self.cycles[0] = cycles
        self.budget[CHANNELS, :2] = OUTWARD * channels
        self.budget[PUMP, :2] = OUTWARD * (PUMPED_OUT * cycles)

    def tick(self, time: float, v: Floats, injected: dict[int, float]) -> None:
        """Finish the tick whose middle is `time`. `injected` is the electrodes' amol by segment."""
        c, volume = self.concentration, self._volume
        for segment, amount in injected.items():
            # The pipette passes K, and the Ag/AgCl return beside it as much Cl.
            for compartment, ion in (AXOPLASM, K), (PERIAXONAL, CL):
                c[compartment, ion, segment] += amount / volume[compartment, segment]
                self.budget[ELECTRODE, compartment, ion] += amount
        if self._surroundings.has_sources:
            self._add_outside(SOURCE, self._surroundings.sources(c[PERIAXONAL], time))
        if self._surroundings.is_open:
            change, washed = self._surroundings.bath_exchange(
                c[PERIAXONAL], self._inert[PERIAXONAL], time
            )
            self._inert[PERIAXONAL] += washed
            self._add_outside(BATH, change)
        self._check(time)
        if self.transport.has_glia:
            self.transport.diffuse_glia(c)
        if self.transport.has_glia or self._setup.drift:
            self.transport.settle(c, self._charge(v), time)
        if self.transport.has_glia:
            released = self.transport.glial_release.sum(axis=1)
            self.budget[GLIAL, PERIAXONAL] += released
            self.budget[GLIAL, GLIA] -= released
            self.cycles[1] += self.transport.glial_cycles.sum()
        if self._has_clamp:
            self._restore_clamped()
        self._check(time)

    def content_change(self) -> Floats:
        """amol gained since rest, [compartment, ion]."""
        change = self.concentration - self._setup.reference
        return (change @ self._volume[:, :, None])[:, :, 0]

    def excess_charge(self, v: Floats) -> Floats:
        """mM of charge beyond what the membranes hold, [compartment, segment]."""
        excess = self._charge(v)
        held = self.transport.glial_capacitance * (
            self.transport.glial_potential - self._setup.glial_rest
        )
        excess[GLIA] -= held
        excess[PERIAXONAL] += held
        return excess / self._volume

    def _charge(self, v: Floats) -> Floats:
        change = self.concentration - self._setup.reference
        charge = (VALENCE @ change + self._inert) * self._volume
        charge[:2] += OUTWARD * (self._capacitance * (v - self._rest))
        return charge

    def _add_outside(self, process: int, change: Floats) -> None:
        self.concentration[PERIAXONAL] += change
        self.budget[process, PERIAXONAL] += change @ self._volume[PERIAXONAL]

    def _restore_clamped(self) -> None:
        clamped = self._setup.clamped
        change = clamped[:, :, None] * (self._setup.reference - self.concentration)
        self.concentration[clamped] = self._setup.reference[clamped]
        self._inert -= VALENCE @ change
        self.budget[CLAMP] += (change @ self._volume[:, :, None])[:, :, 0]

    def _check(self, time: float) -> None:
        c = self.concentration
        if c.min() > 0:
            return
        emptiest = np.argmin(np.nan_to_num(c / self._setup.reference, nan=-np.inf))
        compartment, ion, segment = map(int, np.unravel_index(emptiest, c.shape))
        draining = [
            load.key
            for load, _ in self._surroundings.active_loads(time)
            if compartment == PERIAXONAL and segment in load.segments and load.rates[ion] < 0
        ]
        raise EmptyPoolError(compartment, ion, segment, draining[0] if draining else None)

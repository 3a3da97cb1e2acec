"""What the bath and neighbouring cells do to the periaxonal space in one tick. All in mM."""

import math

import numpy as np

from kdiffuse.arrays import Floats
from kdiffuse.ions.constants import DIFFUSION, PERIAXONAL, VALENCE, K
from kdiffuse.ions.setup import IonSetup, PotassiumLoad

K_FOR_NA = np.array([[1.0], [-1.0], [0.0]])


class Surroundings:
    def __init__(self, setup: IonSetup, step: float) -> None:
        self._setup, self._step = setup, step
        self._rest = setup.reference[PERIAXONAL]
        self._exchanged = -np.expm1(-step / setup.bath_exchange_time)
        self._taken_back = -math.expm1(-step / setup.neighbour_uptake_time)
        self.is_open = bool(self._exchanged.any())
        self.has_sources = bool(setup.loads or self._taken_back)

    def bath_exchange(self, c: Floats, inert: Floats, time: float) -> tuple[Floats, Floats]:
        """The change in each ion, and in the inert charge that a clamp has left."""
        bath = self._rest + K_FOR_NA * (self._setup.bath_k(time) - self._rest[K])
        change = self._exchanged * (bath - c)
        washed = -self._exchanged * inert
        if self._setup.drift:
            # A junction potential keeps the exchange from carrying a net current.
            carriers = DIFFUSION[:, None] * c
            net = (VALENCE @ change + washed) / carriers.sum(axis=0)
            change -= VALENCE[:, None] * carriers * net
        return change, washed

    def sources(self, c: Floats, time: float) -> Floats:
        """The change in each ion over the tick whose middle is `time`."""
        change = K_FOR_NA * (self._taken_back * (self._rest[K] - c[K]))
        for load, span in self.active_loads(time):
            change[:, load.segments] += span * load.rates[:, None]
        return change

    def active_loads(self, time: float) -> list[tuple[PotassiumLoad, float]]:
        """The loads that act in the tick, and for how long."""
        start, stop = time - self._step / 2, time + self._step / 2
        spans = (
            (load, min(stop, load.stop) - max(start, load.start)) for load in self._setup.loads
        )
        return [(load, span) for load, span in spans if span > 0]

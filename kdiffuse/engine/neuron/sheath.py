"""The myelin, and the cable under it, as the first layer of NEURON's `extracellular`.

The second layer keeps NEURON's defaults, which tie it to the potential outside.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.errors import SimulationError
from kdiffuse.engine.circuit import Circuit
from kdiffuse.engine.neuron.pointers import Pointers
from kdiffuse.physics.constants import NANOAMPERES_PER_DENSITY, NANOFARADS_PER_CAPACITANCE
from kdiffuse.physics.setup import Sheath

GROUNDED = 1e10  # S/cm² from the layer to the outside, where there is no myelin
MICROMETRES_PER_CENTIMETRE = 1e4


class Layers:
    """Arrays are in the mesh's order, of which `runs` has each section's segments."""

    def __init__(
        self, sheath: Sheath, sections: Sequence[Any], runs: list[Ints], area: Floats
    ) -> None:
        self._sheath, self._sections, self._order = sheath, sections, np.concatenate(runs)
        for section in sections:
            section.insert("extracellular")
        conductance = sheath.conductance / (NANOAMPERES_PER_DENSITY * area)
        capacitance = sheath.capacitance / (NANOFARADS_PER_CAPACITANCE * area)
        resistance = MICROMETRES_PER_CENTIMETRE * sheath.resistivity / sheath.cross_section
        self._along("xg[0]").write(np.where(sheath.covered, conductance, GROUNDED))
        self._along("xc[0]").write(capacitance)
        self._along("xraxial[0]").write(resistance)
        self._under, self.outside = self._along("vext[0]"), self._along("e_extracellular")

    def _along(self, name: str) -> Pointers:
        return Pointers.along(self._sections, name, self._order)

    def read(self) -> Floats:
        """mV across the sheath."""
        return (self._under.read() - self.outside.read()) * self._sheath.covered

    def write(self, potential: Floats) -> None:
        self._under.write(potential + self.outside.read())

    def meter_axoplasm(self, rest: Floats) -> None:
        """Start to integrate the axoplasm's potential from `rest`, before NEURON is initialized."""
        for section in self._sections:
            section.insert("kd_axoplasm")
        self._along("rest_kd_axoplasm").write(rest + self.outside.read())
        self._integral = self._along("q_kd_axoplasm")

    def axial_charge(self, circuit: Circuit) -> Floats:
        """pC beyond rest that have come along the axoplasm into each segment."""
        return circuit.inflow(self._integral.read())


def require_backward_euler() -> None:
    """With `extracellular`, NEURON 9.0's Crank–Nicolson makes conduction 30% too fast, silently."""
    if h.secondorder:
        raise SimulationError("A double cable must be stepped by backward Euler in NEURON.")

"""Kirchhoff–Nernst–Planck transport along the three compartments, and the astrocyte's membrane.

rxd diffuses the axoplasm and the periaxonal space between ticks. This adds the rest: diffusion in
the glia, and drift everywhere. On a tree, the charge that has piled up beyond a face is exactly
the charge that drift must carry through it, so no field has to be solved for. Only the share of
the outer current that runs inside the glia depends on a potential, and that is solved implicitly
with the glial membrane currents. docs/model.md gives the equations.
"""

import math

import numpy as np

from kdiffuse.arrays import Floats
from kdiffuse.ions import astrocyte
from kdiffuse.ions.constants import (
    DIFFUSION,
    GLIA,
    NA,
    PERIAXONAL,
    PUMPED_OUT,
    VALENCE,
    K,
    nernst,
)
from kdiffuse.ions.setup import IonSetup
from kdiffuse.ions.spaces import Spaces


class Electrodiffusion:
    def __init__(self, setup: IonSetup, spaces: Spaces, step: float) -> None:
        self._setup, self._spaces, self._tree, self._step = setup, spaces, spaces.tree, step
        self._per_volume = 1 / spaces.volume[:, None, :]
        # µm³ exchanged through each face in one tick, [compartment, ion, face]
        self._exchange = step * DIFFUSION[:, None] * spaces.coupling[:, None, :]
        self.has_glia = setup.glia_scale.highest > 0 and bool(setup.local_glia_scale.any())
        glial_area = astrocyte.AREA_PER_VOLUME * spaces.volume[PERIAXONAL]
        self.glial_capacitance = astrocyte.CAPACITANCE * glial_area
        self._working_area = step * glial_area * setup.local_glia_scale
        through = self._exchange[GLIA] + self._tree.to_parents(self._exchange[GLIA])
        # Explicit diffusion is monotonic while a segment exchanges less than its own volume.
        self._substeps = max(1, math.ceil((through / spaces.volume[GLIA]).max()))

        size = self._tree.size
        self.glial_potential = np.full(size, setup.glial_rest)  # mV
        self.glial_release = np.zeros((3, size))  # amol of each ion, in the last tick
        self.glial_cycles = np.zeros(size)  # amol of pump cycles, in the last tick
        self._drifted = np.zeros((3, 3, size))  # amol towards the parent, in the last tick
        self._potential_steps = np.zeros(size)  # mV across each periaxonal face

    def diffuse_glia(self, c: Floats) -> None:
        exchange = self._exchange[GLIA] / self._substeps
        for _ in range(self._substeps):
            flow = exchange * self._tree.across(c[GLIA])
            c[GLIA] += self._tree.gain(flow) * self._per_volume[GLIA]

    def settle(self, c: Floats, excess: Floats, time: float) -> None:
        """Move ions so that no excess is left.

        `excess` is the charge of each [compartment, segment] beyond what the neuron's membrane and
        a resting glial membrane hold.
        """
        tree = self._tree
        if not self._setup.drift:
            if self.has_glia:
                self._cross_glial_membrane(c, excess[GLIA], np.zeros(tree.size), time)
            return
        carriers = self._exchange * (c + c.take(tree.parent, axis=-1))
        carried = carriers.sum(axis=1)
        carried[:, 0] = 1
        # amol through a face in one tick for each mV across it, [compartment, face]
        conductance = carried / (2 * self._setup.psi)
        charge = tree.subtree_sum(excess)
        charge[PERIAXONAL] += charge[GLIA]
        charge[GLIA] = 0
        if self.has_glia:
            share = conductance[GLIA] / (conductance[GLIA] + conductance[PERIAXONAL])
            in_series = share * conductance[PERIAXONAL]
            in_series[0] = 0
            passive = share * charge[PERIAXONAL]
            self._cross_glial_membrane(c, excess[GLIA] + tree.gain(passive), in_series, time)
            charge[GLIA] = passive + in_series * tree.across(self.glial_potential)
            charge[PERIAXONAL] -= charge[GLIA]
        self._drifted = carriers * VALENCE[:, None] * (charge / carried)[:, None, :]
        self._potential_steps = charge[PERIAXONAL] / conductance[PERIAXONAL]
        c += tree.gain(self._drifted) * self._per_volume

    def _cross_glial_membrane(self, c: Floats, charge: Floats, axial: Floats, time: float) -> None:
        """A backward Euler step of the glial potential, whose time constant is under 1 ms."""
        setup = self._setup
        k_outside = c[PERIAXONAL, K]
        area = setup.glia_scale(time) * self._working_area
        reversal = nernst(c[GLIA], c[PERIAXONAL], setup.psi)
        open_ = astrocyte.CONDUCTANCE[:, None] * area
        open_[K] *= setup.kir_scale(time) * astrocyte.kir_factor(
            self.glial_potential, reversal[K], k_outside, setup.psi
        )
        cycles = setup.glia_pump_scale(time) * area * astrocyte.pump_rate(c[GLIA, NA], k_outside)
        reversal -= setup.glial_rest
        change = self._tree.solve(
            self.glial_capacitance + open_.sum(axis=0),
            axial,
            charge + (open_ * reversal).sum(axis=0) - cycles,
        )
        release = VALENCE[:, None] * open_ * (change - reversal) + PUMPED_OUT[:, None] * cycles
        c[GLIA] -= release * self._per_volume[GLIA]
        c[PERIAXONAL] += release * self._per_volume[PERIAXONAL]
        self.glial_potential = setup.glial_rest + change
        self.glial_release, self.glial_cycles = release, cycles

    def periaxonal_potential(self) -> Floats:
        """mV from its own mean over the periaxonal volume, averaged over the last tick."""
        potential = self._tree.path_sum(self._potential_steps)
        volume = self._spaces.volume[PERIAXONAL]
        return potential - potential @ volume / volume.sum()

    def axial_flux(self, c: Floats) -> Floats:
        """amol/ms away from the soma, [diffusion or drift, compartment, ion, face]."""
        diffused = self._exchange * self._tree.across(c)
        if not self.has_glia:
            diffused[GLIA] = 0
        return np.stack([diffused, self._drifted]) / -self._step

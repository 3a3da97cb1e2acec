"""The axoplasm and the periaxonal space as rxd regions, joined to the slow clock."""

from typing import Any

import numpy as np
from neuron import h, rxd
from neuron.rxd.geometry import RxDGeometry

from kdiffuse.arrays import Floats
from kdiffuse.engine.cable import ION_NAMES, SIDES, Cable, Pointers
from kdiffuse.ions.constants import AMOL_PER_MEMBRANE_CHARGE, DIFFUSION, PUMPED_OUT, VALENCE
from kdiffuse.ions.slow_clock import OUTWARD, SlowClock
from kdiffuse.ions.spaces import Spaces
from kdiffuse.model.description import Model


class _Geometry(RxDGeometry):
    """One compartment's sizes, as given. rxd's own Shell scales with the diameter."""

    def __init__(self, runs: dict[str, slice], spaces: Spaces, side: int, slowing: float) -> None:
        self._runs, self._area, self._volume = runs, spaces.area, spaces.volume[side]
        self._open_section = spaces.cross_section[side] / slowing

    def volumes1d(self, section: Any) -> Floats:
        return self._volume[self._runs[section.name()]]

    def surface_areas1d(self, section: Any) -> Floats:
        return self._area[self._runs[section.name()]]

    def neighbor_areas1d(self, section: Any) -> Floats:
        inverse = 1 / self._open_section[self._runs[section.name()]]
        return 2 / (np.append(inverse[0], inverse) + np.append(inverse, inverse[-1]))

    def is_volume(self) -> bool:
        return True

    def is_area(self) -> bool:
        return False


class Pools:
    """rxd feeds the pools from the membrane currents, diffuses them and sets the reversals.

    A clamped pool is left out of rxd, so the membrane never sees it move.
    """

    def __init__(self, model: Model, cable: Cable, spaces: Spaces, clock: SlowClock) -> None:
        self._model, self._spaces, self._clock = model, spaces, clock
        mesh, setup = model.mesh, model.ions
        clock.concentration[:] = model.initial
        ends = np.cumsum(mesh.counts).tolist()
        runs = {
            section.name: slice(end - count, end)
            for section, count, end in zip(mesh.sections, mesh.counts, ends, strict=True)
        }
        regions = [
            rxd.Region(
                cable.sections,
                nrn_region=name,
                geometry=_Geometry(runs, spaces, side, setup.tortuosity[side] ** 2),
            )
            for side, name in enumerate(SIDES)
        ]
        self._free = ~setup.clamped[:2]
        self._regions, self._runs = regions, runs
        self._species = {
            ion: rxd.Species(
                [regions[side] for side in np.flatnonzero(self._free[:, ion])],
                name=name,
                charge=int(VALENCE[ion]),
                d=DIFFUSION[ion],
                initial=self._initial_value(ion),
            )
            for ion, name in enumerate(ION_NAMES)
            if self._free[:, ion].any()
        }
        # With rxd, NEURON starts each pool from a global. rxd then overwrites its own pools, but
        # not a clamped one, and too late for a frozen pump, which keeps its first rate.
        for side, ion in np.ndindex(self._free.shape):
            name = ION_NAMES[ion]
            setattr(h, f"{name}{SIDES[side]}0_{name}_ion", setup.reference[side, ion, 0])
        self._meter = cable.pointers("q_k", "q_na", "q_cl", "q_pump")
        self._unfed = cable.pointers("unfed_k", "unfed_na", "unfed_cl")
        self._amol = AMOL_PER_MEMBRANE_CHARGE * cable.area
        self._handed_over = np.zeros((2, 3, mesh.size))
        self._states: Pointers | None = None

    def _initial_value(self, ion: int) -> Any:
        def value(node: Any) -> float:
            side = SIDES.index(node.region.nrn_region)
            return float(self._model.initial[side, ion, self._segment_of(node)])

        return value

    def _segment_of(self, node: Any) -> int:
        return int(self._runs[node.sec.name()].start + node.x * node.sec.nseg)

    def connect(self) -> None:
        """Take pointers to rxd's states, which exist once NEURON is initialized."""
        nodes = [
            node
            for side, ion in np.argwhere(self._free)
            for node in sorted(self._species[ion][self._regions[side]].nodes, key=self._segment_of)
        ]
        self._states = Pointers(node._ref_value for node in nodes) if nodes else None

    def tick(self, time: float, v: Floats, injected: dict[int, float]) -> None:
        pools = self._clock.concentration[:2]
        if self._states:
            pools[self._free] = self._states.read().reshape(-1, v.size)
        metered = self._meter.read().reshape(4, -1)
        totals = metered @ self._amol
        self._clock.book_membrane(VALENCE * totals[:3], totals[3])
        if self._model.numerics.backward or not self._free.all():
            self._hand_over(metered)
        self._clock.tick(time, v, injected)
        if self._states:
            self._states.write(pools[self._free])

    def _hand_over(self, metered: Floats) -> None:
        """Add what crossed the membrane without rxd's knowing."""
        unfed = VALENCE[:, None] * self._unfed.read().reshape(3, -1)
        whole = VALENCE[:, None] * metered[:3] + PUMPED_OUT[:, None] * metered[3]
        due = np.where(self._free[:, :, None], unfed, whole) * self._amol
        change = OUTWARD[:, :, None] * (due - self._handed_over) / self._spaces.volume[:2, None, :]
        self._clock.concentration[:2] += change
        self._handed_over = due

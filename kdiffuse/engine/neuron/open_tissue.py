"""The near field in NEURON: its mechanism, and what that shares with the ion step."""

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.neuron.cell import ION_NAMES, Cable
from kdiffuse.physics.constants import AMOL_PER_MEMBRANE_CHARGE, PERIAXONAL, K
from kdiffuse.physics.ion_step import IonState
from kdiffuse.physics.near_field import FAR, LEVEL, MECHANISM, STATES, supply
from kdiffuse.physics.tissue import STORE_RATES, Tissue

MOL_PER_AMOL = 1e-18


def open_on_tissue(cable: Cable, tissue: Tissue) -> None:
    """Once the cell is at rest. Both engines take the mechanism from here."""
    near, at = tissue.near, tissue.near.segments
    volume = tissue.spaces[PERIAXONAL].volume[tissue.axolemma.outer[at]]
    depth = volume / tissue.axolemma.area[at]
    values = {
        "filling": AMOL_PER_MEMBRANE_CHARGE / depth,
        "molecules": MOL_PER_AMOL * h.Avogadro_constant * depth * cable.area[at],
        "steady": near.steady / volume,
        **{f"k{n}": rate * near.capacity[n] / volume for n, rate in enumerate(STORE_RATES)},
    }
    cable.insert(MECHANISM, at)
    everywhere = np.full(cable.area.size, np.nan)
    for name, own in values.items():
        everywhere[at] = own
        cable.set(f"{name}_{MECHANISM}", everywhere)
    cable.has[MECHANISM] = np.isfinite(
        everywhere
    )  # it is idle where myelin covers a section's part


class NearStates:
    """Passes the mechanism's states to NEURON before each ion step, and back after it."""

    def __init__(self, cable: Cable, ions: IonState, *, rxd_holds_k: bool) -> None:
        self._ions, self._rxd_holds_k = ions, rxd_holds_k
        self._at = ions.near.segments.astype(int)
        self._unheld = np.arange(cable.area.size) if ions.near.is_alone else self._at
        self._all = cable.pointers(STATES, self._at)
        self._moving = cable.pointers(STATES[:FAR], self._at)
        # rxd passes on what is written to it only after its next step, too late for the mechanism.
        self._outside = cable.pointers([f"{ion}o" for ion in ION_NAMES], self._unheld)

    def write(self, conditions: Floats | None = None) -> None:
        near = self._ions.near
        if conditions is not None and near.supplies.size:
            supply(near, conditions)
        self._all.write(near.states.ravel())
        self._outside.write(self._ions.axolemma.concentration[PERIAXONAL][:, self._unheld].ravel())

    def read(self) -> None:
        """After rxd's pools have been read."""
        states = self._ions.near.states
        states[:FAR] = self._moving.read().reshape(FAR, -1)
        if self._rxd_holds_k:
            states[LEVEL] = self._ions.axolemma.concentration[PERIAXONAL, K, self._at]

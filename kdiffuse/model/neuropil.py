"""The neuropil that a scenario asks for."""

import math

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse.cells.neuropil import SURFACE, Neuropil
from kdiffuse.model.glia import PER_MS, extracellular_fraction, room_for_neurons
from kdiffuse.model.membrane import scheduled
from kdiffuse.physics.constants import CL, FARADAY, VALENCE, outside_over_inside, reversal
from kdiffuse.physics.grid_setup import NeuropilSetup
from kdiffuse.physics.setup import Timeline
from kdiffuse.scenario.schema import Ions, Scenario, cell_of_group
from kdiffuse.scenario.tissue_tables import Tissue

CHANNELS = ("na", "k")  # the names by which a drug reaches them
VOXEL_OF_WAVE = 10.0  # µm, at which the usual wave is about 1% too slow
SIEMENS_PER_SQUARE_METRE = 10  # of 1 mS/cm²


def neuropil_of(scenario: Scenario) -> tuple[Neuropil, float] | None:
    """Its keys and its surface, if the scenario has one."""
    entries = [(cell_of_group(scenario.cell, each), each.surface) for each in scenario.population]
    found = [
        (cell, SURFACE if surface is None else surface)
        for cell, surface in entries or [(scenario.cell, None)]
        if isinstance(cell, Neuropil)
    ]
    if len(found) > 1:
        raise InputError("population: a box has one neuropil. Add up their surfaces in one entry.")
    return found[0] if found else None


def voxel_for_a_wave(scenario: Scenario) -> float:
    """µm. A front is about as wide as K diffuses while the membrane fills the space outside."""
    if not (found := neuropil_of(scenario)) or not found[1]:
        return math.inf
    room = extracellular_fraction(scenario) / Tissue().volume_fraction * SURFACE / found[1]
    slowing = scenario.ions.periaxonal_tortuosity / Ions().periaxonal_tortuosity
    return VOXEL_OF_WAVE * min(1, math.sqrt(room) / slowing)


def make_neuropil_setup(scenario: Scenario, psi: float) -> NeuropilSetup | None:
    if not (found := neuropil_of(scenario)):
        return None
    (cell, surface), ions, pump = found, scenario.ions, scenario.pump
    if (share := cell.volume_fraction or 0) > (room := room_for_neurons(scenario)) + 1e-9:
        raise InputError(
            f"cell.volume_fraction: the neuropil cannot fill {share:g} of the tissue, as the "
            f"extracellular space and the glia leave {room:.3g}. Lower it."
        )
    e_k = reversal(1, cell.k_inside, ions.reference_k, psi)
    e_na = reversal(1, cell.na_inside, ions.reference_na, psi)
    if not e_k < cell.resting_potential < e_na:
        raise InputError(
            f"cell.resting_potential: the neuropil must rest between E_K and E_Na, which are "
            f"{e_k:.0f} and {e_na:.0f} mV. Change it, or ions.reference_k."
        )
    cl_inside = ions.reference_cl / outside_over_inside(VALENCE[CL], cell.resting_potential, psi)
    permeabilities = cell.na_permeability, cell.k_permeability, cell.transient_k_permeability
    return NeuropilSetup(
        volume_fraction=share or room,
        surface=surface,
        inside=np.array([cell.k_inside, cell.na_inside, cl_inside]),
        rest=cell.resting_potential,
        capacitance=cell.capacitance,
        permeability=PER_MS * np.array(permeabilities, float),
        leak=SIEMENS_PER_SQUARE_METRE / FARADAY * np.array([cell.g_k_leak, 0, cell.g_cl_leak]),
        pump_half_k=pump.half_k,
        pump_half_na=pump.half_na,
        pump_frozen=pump.frozen,
        scales=(
            scheduled(scenario, "pump_scale", pump.scale),
            *(_drugged(scenario, name) for name in CHANNELS),
        ),
    )


def _drugged(scenario: Scenario, channel: str) -> Timeline:
    share = Timeline(1)
    for change in scenario.schedule:
        for name, level in change.channel_scale.items():
            if name.strip().lower() == channel:
                share.change(change.at, level, change.wash_time)
    return share

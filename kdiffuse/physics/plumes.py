"""K that spreads through the tissue from one place: a local source, or the cell to an electrode.

A plume is a rise above the far field. It is a sum of modes that each die away at a fixed rate, with
weights from model/radial.py. Like the near field's stores, it holds no ions.
"""

from typing import NamedTuple

import numpy as np

from kdiffuse._util.compiled import F1, F2, F3, inner
from kdiffuse.physics.bath import LOAD_SPANS, Bath
from kdiffuse.physics.constants import BATH, CL, ION_COUNT, PERIAXONAL, SOURCE, K
from kdiffuse.physics.tissue import PLUME_RATES, Tissue

OF_K, OF_CL = range(2)  # Na follows from electroneutrality


class Plumes(NamedTuple):
    """Weights give the mM that a mode gains in a step, for each mM or amol added in it."""

    keep: F1  # the share of each mode that is left after a step
    load_volumes: F1  # µm³ of extracellular space that each source fills in this way
    loads_to_cell: F3  # [load, mode, segment]
    loads_to_electrodes: F3  # [load, mode, electrode]
    cell_to_electrodes: F3  # [electrode, mode, segment]; no modes if none needs them
    cell_modes: F3  # mM, [K or Cl, mode, segment]
    electrode_modes: F2  # mM of K, [mode, electrode]
    at_cell: F2  # their sums
    at_electrodes: F1


def make_plumes(tissue: Tissue, step: float) -> Plumes:
    near, modes = tissue.near, PLUME_RATES.size
    size, electrodes = near.segments.size, len(near.cell_to_electrodes)
    gain = -np.expm1(-step * PLUME_RATES)[:, None] / step
    from_cell = gain * near.cell_to_electrodes
    return Plumes(
        keep=np.exp(-step * PLUME_RATES),
        load_volumes=near.load_volumes,
        loads_to_cell=np.ascontiguousarray(gain * near.loads_to_cell),
        loads_to_electrodes=np.ascontiguousarray(gain * near.loads_to_electrodes),
        cell_to_electrodes=from_cell if from_cell.any() else np.zeros((electrodes, 0, size)),
        cell_modes=np.zeros((2, modes, size)),
        electrode_modes=np.zeros((modes, electrodes)),
        at_cell=np.zeros((2, size)),
        at_electrodes=np.zeros(electrodes),
    )


def sum_modes(plumes: Plumes) -> None:
    """After the modes have been set from outside."""
    plumes.at_cell[:] = plumes.cell_modes.sum(axis=1)
    plumes.at_electrodes[:] = plumes.electrode_modes.sum(axis=0)


@inner
def spread_sources(plumes: Plumes, bath: Bath, now: F1, budget: F3, in_box: bool) -> None:
    """What a local source adds lies outside the pools, so it is booked as gone to the bath.

    In a box the voxels hold it and book it, and its plume is only the part that they miss.
    """
    modes, at_cell, keep = plumes.cell_modes, plumes.at_cell, plumes.keep
    size, present = at_cell.shape[1], 0
    for i in range(size):
        present += at_cell[OF_K, i] != 0
    for mode in range(keep.size):
        for electrode in range(plumes.at_electrodes.size):
            plumes.electrode_modes[mode, electrode] *= keep[mode]
        for row in range(len(modes) if present else 0):
            for i in range(size):
                modes[row, mode, i] *= keep[mode]
    for load in range(plumes.load_volumes.size):
        span, rates = now[LOAD_SPANS + load], bath.load_rates[load]
        if not span * plumes.load_volumes[load]:
            continue
        present += 1
        for ion in range(0 if in_box else ION_COUNT):
            added = span * rates[ion] * plumes.load_volumes[load]
            budget[SOURCE, PERIAXONAL, ion] += added
            budget[BATH, PERIAXONAL, ion] -= added
        k, cl = span * rates[K], span * rates[CL]
        for mode in range(keep.size):
            weights = plumes.loads_to_cell[load, mode]
            for i in range(size):
                modes[OF_K, mode, i] += k * weights[i]
                modes[OF_CL, mode, i] += cl * weights[i]
            weights = plumes.loads_to_electrodes[load, mode]
            for electrode in range(weights.size):
                plumes.electrode_modes[mode, electrode] += k * weights[electrode]
    for row in range(len(modes) if present else 0):
        for i in range(size):
            at_cell[row, i] = 0
        for mode in range(keep.size):
            for i in range(size):
                at_cell[row, i] += modes[row, mode, i]


@inner
def reach_electrodes(plumes: Plumes, released: F1, is_clamped: int) -> None:
    """`released` is the amol of K that each segment has given off in this step."""
    modes = plumes.electrode_modes
    for electrode in range(plumes.at_electrodes.size):
        for mode in range(plumes.cell_to_electrodes.shape[1]):
            weights, gained = plumes.cell_to_electrodes[electrode, mode], 0.0
            for i in range(released.size):
                gained += weights[i] * released[i]
            modes[mode, electrode] += gained
        total = 0.0
        for mode in range(len(modes)):
            total += modes[mode, electrode]
        plumes.at_electrodes[electrode] = 0.0 if is_clamped else total

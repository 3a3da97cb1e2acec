"""What passes between the cells and the voxels of a box, at each step of the grid."""

from typing import NamedTuple

import numpy as np

from kdiffuse._util.compiled import F1, F2, U1, kernel
from kdiffuse.physics.constants import CL, DIFFUSION, ION_COUNT, NA, PERIAXONAL, K
from kdiffuse.physics.grid import Paths
from kdiffuse.physics.near_field import CHARGE, WATER, Exchange
from kdiffuse.physics.pools import Pools


class Footprints(NamedTuple):
    """Each open segment deposits into some voxels, and reads from them with the same weights."""

    start: U1  # of each segment's entries, and the end of the last
    voxels: U1
    weights: F1
    in_bath: F1  # what each segment's weights lack of 1
    volume: F1  # µm³ of its pool at rest
    glia_scale: F1


@kernel
def deposit(feet: Footprints, outbox: F2, grid: Pools, from_bath: F1) -> None:
    """The ions that go straight to the bath are taken from `from_bath`."""
    first = grid.first[PERIAXONAL]
    k, na, cl = grid.amount[K][first:], grid.amount[NA][first:], grid.amount[CL][first:]
    charge, volume = grid.untracked_charge[first:], grid.volume[first:]
    for i in range(feet.volume.size):
        given = outbox[K, i], outbox[NA, i], outbox[CL, i], outbox[CHARGE, i], outbox[WATER, i]
        for entry in range(feet.start[i], feet.start[i + 1]):
            at, weight = feet.voxels[entry], feet.weights[entry]
            k[at] += weight * given[K]
            na[at] += weight * given[NA]
            cl[at] += weight * given[CL]
            charge[at] += weight * given[CHARGE]
        for entry in range(feet.start[i], feet.start[i + 1] if given[WATER] else np.uint64(0)):
            volume[feet.voxels[entry]] += feet.weights[entry] * given[WATER]
        for ion in range(ION_COUNT):
            from_bath[ion] -= feet.in_bath[i] * outbox[ion, i]


@kernel
def spread_untracked(paths: Paths, grid: Pools, held: F1, level: F1) -> None:
    """The charge of the cells' other ions diffuses, as Na does, or it would pile up in a voxel.

    `held` is the part that is on the neuropil's membrane. `level` is room to work in.
    """
    first = grid.first[PERIAXONAL]
    charge, volume = grid.untracked_charge[first:], grid.volume[first:]
    for i in range(level.size):
        level[i] = DIFFUSION[NA] * (charge[i] - held[i]) / volume[i]
    for axis in range(len(paths.strides)):
        stride, width = paths.strides[axis], paths.width[axis]
        onward, beyond = charge[stride:], level[stride:]
        for i in range(level.size - stride):
            charge[i] -= width[i] * (level[i] - beyond[i])
        for i in range(level.size - stride):
            onward[i] += width[i] * (level[i] - beyond[i])
    for face in range(paths.edge.size):
        charge[paths.edge[face]] -= paths.to_bath[face] * level[paths.edge[face]]


@kernel
def read_levels(
    feet: Footprints, grid: Pools, bath: F1, glial_k: F1, per_ms: float, exchange: Exchange
) -> None:
    """`glial_k` is each voxel's glial conductance, and `per_ms` RT/F over the grid's step."""
    first, far = grid.first[PERIAXONAL], exchange.far
    c, rest, at_rest = grid.concentration, grid.reference[:, first], grid.resting_volume[first]
    k, na, cl, volume = c[K][first:], c[NA][first:], c[CL][first:], grid.volume[first:]
    for i in range(feet.volume.size):
        share = feet.in_bath[i]
        own_k, own_na, own_cl = share * bath[K], share * bath[NA], share * bath[CL]
        swollen = conductance = 0.0
        for entry in range(feet.start[i], feet.start[i + 1]):
            at, weight = feet.voxels[entry], feet.weights[entry]
            own_k += weight * k[at]
            own_na += weight * na[at]
            own_cl += weight * cl[at]
            swollen += weight * (volume[at] - at_rest)
            conductance += weight * glial_k[at]
        far[WATER, i] = room = feet.volume[i] * (1 + swollen / at_rest)
        far[K, i], far[NA, i], far[CL, i] = own_k * room, own_na * room, own_cl * room
        resting_charge = (rest[K] + rest[NA] - rest[CL]) * feet.volume[i]
        far[CHARGE, i] = resting_charge - (own_k + own_na - own_cl) * room
        entering = per_ms * conductance / (own_k * (at_rest + swollen))
        exchange.glial_rate[i] = feet.glia_scale[i] * entering

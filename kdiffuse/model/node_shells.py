"""The near field of each node of Ranvier in a bundle, which is otherwise well mixed.

A node clears its ions as a sphere of its own area does, through a few shells of tissue.
"""

from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse.physics.setup import IonSetup
from kdiffuse.physics.tissue import Fibers, Links, joined

EDGES = np.array([1, 1.25, 1.7, 3])  # in radii of that sphere
MIDDLES = np.array([1, *np.sqrt(EDGES[1:-1] * EDGES[2:])])  # The first stands for the surface.
LONGEST_NODE = 10.0  # µm. A longer bare stretch is no sphere, and faces the bundle itself.
MOST_IN_SHELLS = 0.5  # share of a slice's space


class Shells(NamedTuple):
    faced: Ints  # the pool that each segment's membrane faces
    left: Floats  # µm³ that each pool of the bundle keeps
    volume: Floats  # of each shell. They are numbered after those pools.
    segment: Ints  # one that each shell lies around
    links: Links


def around_nodes(setup: IonSetup, fibers: Fibers, count: Ints, pool: Ints, room: Floats) -> Shells:
    """Each segment has a `count` of fibers and a `pool` outside, and each pool its `room`."""
    assert setup.bundle and setup.sheath
    covered = setup.sheath.covered
    stretch = np.cumsum(covered | (fibers.parent < 0))  # one number for each bare stretch
    is_short = np.bincount(stretch, fibers.length * ~covered)[stretch] <= LONGEST_NODE
    at = np.flatnonzero(~covered & is_short & (setup.bundle.slice_of >= 0))
    _, first, node = np.unique(stretch[at], return_index=True, return_inverse=True)
    radius, segment = np.sqrt(np.bincount(node, fibers.area[at]) / (4 * np.pi)), at[first]
    home, solid_angle = pool[segment], 4 * np.pi * setup.bundle.volume_fraction * count[segment]
    volume = np.outer(solid_angle * radius**3 / 3, np.diff(EDGES**3))
    wanted = np.bincount(home, volume.sum(axis=1), room.size)
    taken = np.minimum(wanted, MOST_IN_SHELLS * room)
    volume *= (taken[home] / wanted[home])[:, None]
    shells = room.size + np.arange(volume.size).reshape(volume.shape)
    outward = np.outer(solid_angle * radius, 1 / -np.diff(1 / MIDDLES, append=0))
    faced = pool.copy()
    faced[at] = shells[node, 0]
    links = joined(Links(shells, np.column_stack([shells[:, 1:], home]), outward))
    return Shells(faced, room - taken, volume.ravel(), segment.repeat(MIDDLES.size), links)

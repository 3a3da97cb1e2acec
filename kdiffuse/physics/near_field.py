"""A cell in tissue: each periaxonal pool opens on the far field, through a link with a memory.

mechanisms/kd_near.mod moves K through that link at every cable step. The link holds no ions, so
here the far field gets all that the pools have not kept. docs/model.md gives the equations.

The far field is either some layers among the pools, or the voxels of a box. Those are stepped
apart from the cells, and the ion step meets them only in `Exchange`.
"""

from typing import NamedTuple

import numpy as np

from kdiffuse._util.compiled import F1, F2, U1, indices, inner, kernel
from kdiffuse.physics.bath import LOAD_SPANS, Bath
from kdiffuse.physics.constants import CL, ION_COUNT, NA, PERIAXONAL, K
from kdiffuse.physics.glia import Glia
from kdiffuse.physics.plumes import OF_CL, OF_K, Plumes
from kdiffuse.physics.pools import Pools
from kdiffuse.physics.tissue import STORE_RATES, Tissue

MECHANISM, STORES = "kd_near", STORE_RATES.size
# The states of that mechanism. The cable's step changes only those before FAR.
LEVEL, PEAK, FIRST_STORE = range(3)
FAR, SUPPLIED, STATE_COUNT = range(FIRST_STORE + STORES, FIRST_STORE + STORES + 3)
_NAMES = ("level", "peak", *(f"s{number}" for number in range(STORES)), "far", "supplied")
STATES = [f"{name}_{MECHANISM}" for name in _NAMES]
# What passes between a pool and the voxels: amol of each ion, amol of untracked charge, and µm³
CHARGE, WATER, EXCHANGED = range(ION_COUNT, ION_COUNT + 3)


class Exchange(NamedTuple):
    """What each pool shares with the voxels around it, [what passes, segment]. Empty with no box.

    A pool is a part of their space. So it takes on their level without taking anything from them.
    """

    far: F2  # what it would hold at their level, as their last step left that
    faced: F2  # the same, as the last ion step found it
    outbox: F2  # what it has given off since their last step
    glial_rate: F1  # /ms at which K would enter their glia, if the potential of those stood still


class NearField(NamedTuple):
    """Arrays are for each of `segments`."""

    segments: U1  # none, unless the cell lies in tissue
    is_whole: bool  # whether they are all the segments that there are
    is_alone: bool  # whether none lies in a bundle. Na outside then moves only in ion steps.
    in_box: bool  # whether the far field is `voxels`, and not the layers of the next three
    nodes: U1  # their pools
    voxels: Exchange
    home: int  # the node of the far field that the cell lies in
    fed: U1  # the nodes in which like cells fire, that one first
    shares: F1  # of what the cell gives off. The rest, which for a lone cell is all, is lost.
    states: F2
    released: F1  # amol of K that each pool has been given in this step
    above: F1  # mM by which each pool is to lie above the far field
    supplies: F2  # mM/ms that each source puts into the gap; no rows if none does
    step: float  # ms
    escape: F1  # for each store, the share of the glia's K conductance that drains it
    kept: F1  # the share of a store that all of that conductance would leave in a step
    # The stores diffuse along the cell, [store, segment]. The matrix is factored.
    parent: U1
    capacity: F2  # µm³
    share: F2
    inverse: F2


def make_near_field(tissue: Tissue, pools: Pools, step: float) -> NearField:
    near, outside = tissue.near, int(pools.first[PERIAXONAL])
    parent, size = near.parent, near.segments.size
    link = step * near.along
    pivot, share = near.capacity + link, np.zeros_like(link)
    for i in np.flatnonzero(parent >= 0)[::-1]:
        share[:, i] = link[:, i] / pivot[:, i]
        pivot[:, parent[i]] += link[:, i] * (1 - share[:, i])
    nodes = outside + near.nodes
    at_rest = np.vstack([pools.amount, pools.untracked_charge, pools.volume])
    far = at_rest.take(nodes if near.in_box else nodes[:0], axis=1)
    return NearField(
        segments=indices(near.segments),
        is_whole=size == tissue.axolemma.area.size,
        is_alone=near.is_alone,
        in_box=near.in_box,
        nodes=indices(nodes),
        voxels=Exchange(far, far.copy(), np.zeros_like(far), np.zeros(far.shape[1])),
        home=outside + near.home,
        fed=indices(outside + near.fed),
        shares=near.shares,
        states=np.zeros((STATE_COUNT, size)),
        released=np.zeros(size),
        above=np.zeros(size),
        supplies=near.supplies if near.supplies.any() else np.zeros((0, size)),
        step=float(step),
        escape=near.escape,
        kept=np.zeros(size),
        parent=indices(parent.clip(0)),
        capacity=np.ascontiguousarray(near.capacity),
        share=np.ascontiguousarray(share),
        inverse=np.ascontiguousarray(1 / pivot),
    )


@kernel
def supply(near: NearField, now: F1) -> None:
    """Before the cable is stepped in the conditions `now`."""
    for i in range(near.segments.size):
        added = 0.0
        for load in range(len(near.supplies)):
            added += now[LOAD_SPANS + load] * near.supplies[load, i]
        near.states[SUPPLIED, i] = added / near.step


@inner
def _hand_over(near: NearField, row: F1, amount: float) -> float:
    """Adds to the far field. Returns what is lost to the tissue beyond it."""
    lost = amount
    for k in range(near.fed.size):
        row[near.fed[k]] += near.shares[k] * amount
        lost -= near.shares[k] * amount
    return lost


@inner
def _follow(near: NearField, what: int, row: F1, volume: F1) -> float:
    """Brings each pool to `near.above` over the far field. Returns the amol that are lost.

    A layer's level is that after the exchange, or it would ring where the pools are large.
    """
    nodes, above = near.nodes, near.above
    if near.in_box:
        faced, outbox = near.voxels.faced[what], near.voxels.outbox[what]
        for i in range(above.size):
            kept = faced[i] + above[i] * volume[nodes[i]]
            outbox[i] += row[nodes[i]] - kept
            row[nodes[i]] = kept
        return 0.0
    spare = room = 0.0
    for i in range(above.size):
        spare += row[nodes[i]] - above[i] * volume[nodes[i]]
        room += volume[nodes[i]]
    share = near.shares[0]
    level = (row[near.home] + share * spare) / (volume[near.home] + share * room)
    for i in range(above.size):
        row[nodes[i]] = (level + above[i]) * volume[nodes[i]]
    return _hand_over(near, row, spare - level * room)


@inner
def join_far_field(near: NearField, plumes: Plumes, pools: Pools, from_bath: F1) -> None:
    """A pool keeps the rise of K that the cable's steps gave it, and follows in all else."""
    size, above, volume = near.segments.size, near.above, pools.volume
    level, far = near.states[LEVEL], near.states[FAR]
    for i in range(size):
        node = near.nodes[i]
        above[i] = level[i] - far[i] + plumes.at_cell[OF_K, i]
        near.released[i] = pools.amount[K, node] - pools.concentration[K, node] * volume[node]
    from_bath[K] -= _follow(near, K, pools.amount[K], volume)
    for i in range(size):
        above[i] = plumes.at_cell[OF_CL, i]
    from_bath[CL] -= _follow(near, CL, pools.amount[CL], volume)
    for i in range(size):
        above[i] = 0
    _follow(near, CHARGE, pools.untracked_charge, volume)


@inner
def neutralize(near: NearField, pools: Pools, from_bath: F1) -> None:
    """Na carries off the excess charge of each pool and its glia. Drift would carry K again."""
    na, excess = pools.amount[NA], pools.excess
    in_glia = excess[pools.first[PERIAXONAL + 1] - pools.first[PERIAXONAL] :]
    moved = 0.0
    for i in range(near.nodes.size):
        node = near.nodes[i]
        charge = excess[node] + in_glia[node]
        na[node] -= charge
        excess[node] -= charge
        if near.in_box:
            near.voxels.outbox[NA, i] += charge
        else:
            moved += charge
    from_bath[NA] -= _hand_over(near, pools.amount[NA], moved)
    _hand_over(near, pools.excess, moved)


@inner
def share_water(near: NearField, pools: Pools) -> None:
    """The pools shrink as the far field does, as the water that the cell takes comes from there."""
    volume, resting = pools.volume, pools.resting_volume
    if near.in_box:
        _follow(near, WATER, volume, volume)  # `join_far_field` has left nothing in `above`
        return
    spare = room = 0.0
    for node in near.nodes:
        spare += volume[node]
        room += resting[node]
    share, home = near.shares[0], near.home
    ratio = (pools.volume[home] + share * spare) / (pools.resting_volume[home] + share * room)
    for node in near.nodes:
        volume[node] = ratio * resting[node]
    _hand_over(near, pools.volume, spare - ratio * room)


@inner
def collect_grounded(near: NearField, pools: Pools, grounded: F2, from_bath: F1) -> None:
    """In a box, a current from under the myelin goes on into the voxels, and not to the bath."""
    for ion in range(ION_COUNT):
        for i in range(near.nodes.size):
            passed = grounded[ion, near.nodes[i] - np.uint64(pools.first[PERIAXONAL])]
            near.voxels.outbox[ion, i] += passed
            from_bath[ion] += passed


@inner
def follow_voxels(near: NearField, pools: Pools) -> None:
    """Each pool takes on whatever change the voxels' last step has made."""
    far, faced = near.voxels.far, near.voxels.faced
    for what in range(EXCHANGED):
        row = pools.volume if what == WATER else pools.untracked_charge
        if what < ION_COUNT:
            row = pools.amount[what]
        for i in range(near.nodes.size):
            row[near.nodes[i]] += far[what, i] - faced[what, i]
            faced[what, i] = far[what, i]


@inner
def spread_stores(near: NearField, pools: Pools, glia: Glia, bath: Bath, psi: float) -> None:
    """Glia and neighbours drain each store, which also diffuses along the cell, implicitly."""
    x, parent, kept, size = near.states[FIRST_STORE:], near.parent, near.kept, near.segments.size
    outside = np.uint64(pools.first[PERIAXONAL])
    left = 1 - bath.taken_back[near.nodes[0] - outside] if bath.taken_back.size else 1.0
    for j in range(size if near.in_box else 0):
        kept[j] = 1 / (1 + near.step * near.voxels.glial_rate[j])
    for j in range(0 if near.in_box else size):
        k = pools.amount[K, near.nodes[j]]
        kept[j] = k / (k + psi * glia.conductance[K, near.nodes[j] - outside])
    for store in range(STORES):
        own, capacity, escape = x[store], near.capacity[store], near.escape[store]
        for j in range(size):
            own[j] *= left * capacity[j] * (1 - escape * (1 - kept[j]))
    for back in range(size - 1, 0, -1):
        node = np.uint64(back)
        for store in range(STORES):
            x[store, parent[node]] += near.share[store, node] * x[store, node]
    for i in range(np.uint64(size)):
        for store in range(STORES):
            inherited = near.share[store, i] * x[store, parent[i]]
            x[store, i] = x[store, i] * near.inverse[store, i] + inherited


@kernel
def face_far_field(near: NearField, plumes: Plumes, pools: Pools) -> None:
    """Bring the K at either end of each link up to date."""
    k, faced = pools.concentration[K], near.voxels.faced
    for i in range(near.segments.size):
        far = faced[K, i] / faced[WATER, i] if near.in_box else k[near.home]
        near.states[LEVEL, i] = k[near.nodes[i]]
        near.states[FAR, i] = far + plumes.at_cell[OF_K, i]


@inner
def keep_peaks(near: NearField, highest: F1, is_clamped: int) -> None:
    """Of K in each node, from every step of the cable."""
    nodes, peak = near.nodes, near.states[PEAK]
    for i in range(near.segments.size):
        if not is_clamped:
            highest[nodes[i]] = max(highest[nodes[i]], peak[i])
        peak[i] = 0

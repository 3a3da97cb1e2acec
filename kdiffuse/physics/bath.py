"""What the bath, the sources and neighbouring cells do to the extracellular pools in one step."""

import math
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.compiled import F1, F2, I1, U1, indices, inner
from kdiffuse.physics.constants import CL, DIFFUSION, ION_COUNT, K_FOR_NA, NA, PERIAXONAL, K
from kdiffuse.physics.pools import Pools
from kdiffuse.physics.setup import IonSetup, PotassiumLoad
from kdiffuse.physics.tissue import Tissue

BATH_K, GLIA_SCALES, LOAD_SPANS = 0, 1, 4  # where each starts in a row of conditions


class Bath(NamedTuple):
    concentration: F1  # mM of each ion, now
    exchanged: F1  # share of a node's difference from the bath that goes in a step
    taken_back: F1  # share of a node's excess K that neighbours take in a step; empty if none do
    load_starts: I1  # of each load in load_nodes, and the end of the last
    load_nodes: U1
    load_volumes: F1  # µm³ of each of those that it fills
    load_rates: F2  # mM/ms, [load, ion]


def make_bath(tissue: Tissue, setup: IonSetup, pools: Pools, step: float) -> Bath:
    outside = pools.first[PERIAXONAL]
    filled = [_filled_by(load, tissue, setup) for load in setup.loads]
    nodes = [outside + own for own, _ in filled]
    taken_back = -math.expm1(-step / setup.neighbour_uptake_time)
    return Bath(
        concentration=pools.reference[:, outside].copy(),
        exchanged=-np.expm1(-step / tissue.bath_exchange_time),
        taken_back=np.where(tissue.is_covered, 0.0, taken_back) if taken_back else np.zeros(0),
        load_starts=np.cumsum([0, *map(len, nodes)]),
        load_nodes=indices(np.concatenate([[], *nodes])),
        load_volumes=np.concatenate([[], *(volumes for _, volumes in filled)]),
        load_rates=np.array([load.rates for load in setup.loads], float).reshape(-1, ION_COUNT),
    )


def _filled_by(load: PotassiumLoad, tissue: Tissue, setup: IonSetup) -> tuple[Ints, Floats]:
    """Extracellular nodes, and the µm³ of each. A local source in open tissue is a plume.

    In a box, the voxels take all but a source in the gap.
    """
    membrane, named = tissue.axolemma, load.segments
    if load.radius == 0:
        return membrane.outer[named], (membrane.area * setup.gap)[named]
    in_tissue = setup.bundle or setup.surroundings  # where a source lies outside any myelin
    nodes = np.unique((tissue.myelin if in_tissue else membrane).outer[named])
    if load.radius:
        nodes = nodes[:0] if load.ball or tissue.near.in_box else np.append(tissue.near.fed, nodes)
    return nodes, tissue.spaces[PERIAXONAL].volume[nodes]


def conditions(setup: IonSetup, middles: Floats, step: float) -> Floats:
    """A row for each step: the bath's K, the glia's three scales, and the ms of each load."""
    timelines = setup.bath_k, setup.glia_scale, setup.kir_scale, setup.glia_pump_scale
    start, stop = middles - step / 2, middles + step / 2
    spans = [
        np.maximum(0, np.minimum(stop, load.stop) - np.maximum(start, load.start))
        for load in setup.loads
    ]
    return np.stack([*(timeline.at(middles) for timeline in timelines), *spans], axis=1)


@inner
def add_sources(bath: Bath, pools: Pools, now: F1, budget: F1) -> None:
    amount, volume, outside = pools.amount, pools.volume, pools.first[PERIAXONAL]
    for node in range(outside, outside + bath.taken_back.size):
        short = pools.reference[K, node] * volume[node] - amount[K, node]
        change = bath.taken_back[node - outside] * short
        for ion in range(ION_COUNT):
            amount[ion, node] += K_FOR_NA[ion] * change
            budget[ion] += K_FOR_NA[ion] * change
    for load in range(len(bath.load_rates)):
        span = now[LOAD_SPANS + load]
        for k in range(bath.load_starts[load], bath.load_starts[load + 1] if span else 0):
            at = bath.load_nodes[k]
            for ion in range(ION_COUNT):
                added = span * bath.load_rates[load, ion] * bath.load_volumes[k]
                amount[ion, at] += added
                budget[ion] += added


@inner
def exchange_with_bath(bath: Bath, pools: Pools, drifts: bool, budget: F1) -> None:
    """The mean field that stands in for tissue. It also washes away the untracked charge."""
    outside, level = pools.first[PERIAXONAL], bath.concentration
    n_k, n_na, n_cl = (
        pools.amount[K][outside:],
        pools.amount[NA][outside:],
        pools.amount[CL][outside:],
    )
    volume, untracked = pools.volume[outside:], pools.untracked_charge[outside:]
    bath_k, bath_na, bath_cl = level[K], level[NA], level[CL]
    gained_k = gained_na = gained_cl = 0.0
    for i in range(bath.exchanged.size):
        share = bath.exchanged[i]
        k = share * (bath_k * volume[i] - n_k[i])
        na = share * (bath_na * volume[i] - n_na[i])
        cl = share * (bath_cl * volume[i] - n_cl[i])
        washed = -share * untracked[i]
        # A junction potential keeps the exchange from carrying a net current.
        by_k, by_na, by_cl = DIFFUSION[K] * n_k[i], DIFFUSION[NA] * n_na[i], DIFFUSION[CL] * n_cl[i]
        net = drifts * (k + na - cl + washed) / (by_k + by_na + by_cl)
        k, na, cl = k - by_k * net, na - by_na * net, cl + by_cl * net
        n_k[i] += k
        n_na[i] += na
        n_cl[i] += cl
        untracked[i] += washed
        gained_k += k
        gained_na += na
        gained_cl += cl
    budget[K] += gained_k
    budget[NA] += gained_na
    budget[CL] += gained_cl

"""Kirchhoff–Nernst–Planck drift: the currents that leave no pool with an excess of charge.

On a tree, the charge that has piled up beyond a face is exactly the charge that drift must carry
through it. Only the share of the outer current that runs inside the glia depends on a potential.
Where the space outside has loops or opens on the bath, its potentials are solved for in full.
docs/model.md gives the equations.
"""

from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Ints
from kdiffuse._util.compiled import F1, F2, U1, indices, inlined, inner
from kdiffuse.physics.constants import AXOPLASM, DIFFUSION, GLIA, ION_COUNT, PERIAXONAL, VALENCE, K
from kdiffuse.physics.elementary import reversal
from kdiffuse.physics.glia import Glia
from kdiffuse.physics.pools import Faces, Pools
from kdiffuse.physics.sparse import (
    WIDEST_BAND,
    Pattern,
    band_places,
    pattern_of,
    solve_sparse,
    sparing_order,
)
from kdiffuse.physics.tissue import Tissue
from kdiffuse.physics.tree import Tree, band_stride, eliminate, solve_band, tree_in_order

SHUT = 1e-300  # added to a conductance, so that a face of no width can be divided by


class Drift(NamedTuple):
    """Flows are from a link's `a` to its `b`, in the last step."""

    is_on: bool
    is_tree: bool
    psi: float
    flow: F2  # amol, [ion, link]
    conductance: F1  # amol of charge for each mV across a link
    charge: F1  # amol
    # For each extracellular node:
    potential: F1  # mV
    depolarization: F1  # mV, of the glia beside it
    series: F1  # amol/mV along the glia and back outside them, to its parent
    diagonal: F1
    ground: F1  # µm ms: the width of a face on the bath that only drift passes
    grounded: F2  # amol that drifted to the bath, [ion, node]
    kir: F1  # amol/mV through the myelin's K channels; empty if it has none
    tree: Tree
    # In a bundle, the unknowns are the potentials outside and in the glia, node by node.
    place: U1  # of the first of each node's two
    matrix: F1  # as a band of this `reach`, unless there is a `pattern`
    reach: int
    pattern: Pattern
    diagonal_at: U1  # where in it each unknown's own entry is
    entry_at: U1  # and that of each link outside, each in the glia, and each glial membrane
    unknowns: F1


def _layout(size: int, a: Ints, b: Ints, reach: int) -> tuple[int, Pattern, Ints, Ints]:
    """The matrix's length, and the `pattern`, `diagonal_at` and `entry_at` of `Drift`."""
    outside = 2 * np.arange(size)
    later = np.concatenate([2 * a, 2 * a + 1, outside + 1])
    earlier = np.concatenate([2 * b, 2 * b + 1, outside])
    if reach <= 2 * WIDEST_BAND:
        stride = band_stride(reach)
        entries = earlier * stride + later - earlier
        return 2 * size * stride, Pattern(), stride * np.arange(2 * size), entries
    order = np.add.outer(2 * sparing_order(size, a, b), [0, 1]).ravel()
    pattern, entries = pattern_of(order, later, earlier)
    return 2 * size + pattern.others.size, pattern, np.arange(2 * size), 2 * size + entries


def make_drift(tissue: Tissue, faces: Faces, psi: float, step: float, *, is_on: bool) -> Drift:
    size, (a, b, _) = tissue.to_bath.size, tissue.spaces[PERIAXONAL].links
    nodes, later, earlier = (0, a[:0], b[:0]) if tissue.is_tree else (size, a, b)
    place, reach = band_places(nodes, later, earlier)
    (earlier, later), reach = np.sort([place[later], place[earlier]], axis=0), max(1, 2 * reach)
    length, pattern, diagonal_at, entry_at = _layout(nodes, later, earlier, reach)
    potential, depolarization, series, diagonal = np.zeros((4, size))
    return Drift(
        is_on=is_on,
        is_tree=tissue.is_tree,
        psi=psi,
        flow=np.zeros((ION_COUNT, faces.a.size)),
        conductance=np.zeros(faces.a.size),
        charge=np.zeros(faces.a.size),
        potential=potential,
        depolarization=depolarization,
        series=series,
        diagonal=diagonal,
        ground=step * tissue.ground,
        grounded=np.zeros((ION_COUNT, size)),
        kir=step * tissue.kir if tissue.kir.any() else np.zeros(0),
        tree=tree_in_order(a[::-1].tolist(), b[::-1].tolist(), 0),
        place=indices(2 * place),
        matrix=np.zeros(length),
        reach=reach,
        pattern=pattern,
        diagonal_at=indices(diagonal_at),
        entry_at=indices(entry_at),
        unknowns=np.zeros(2 * nodes),
    )


@inlined
def _mobility(ion: int, both_sides: float, psi: float) -> float:
    """The amol that an ion carries through a face of unit width, for each mV across it."""
    return DIFFUSION[ion] / (2 * psi) * both_sides


@inner
def _solve_on_tree(drift: Drift, pools: Pools, faces: Faces, glia: Glia) -> None:
    """The outer current divides between the space and the glia, which are in parallel."""
    x, g, charge, u = pools.excess, drift.conductance, drift.charge, drift.depolarization
    outside, in_glia = np.uint64(pools.first[PERIAXONAL]), pools.excess[pools.first[GLIA] :]
    first, stop = np.uint64(faces.first[PERIAXONAL]), np.uint64(faces.first[GLIA])
    beside = stop - first  # from a link to its twin in the glia
    for i in range(np.uint64(u.size)):
        x[outside + i] += in_glia[i]
        u[i], drift.diagonal[i] = in_glia[i] + glia.source[i], glia.admittance[i]
    for back in range(beside):
        link: Any = stop - np.uint64(1) - back
        a, b = faces.a[link], faces.b[link]
        share = g[link + beside] / (g[link + beside] + g[link])
        charge[link], charge[link + beside] = x[a], share * x[a]
        x[b] += x[a]
        a, b = a - outside, b - outside
        drift.series[a] = series = share * g[link]
        drift.diagonal[a] += series
        drift.diagonal[b] += series
        u[a] -= charge[link + beside]
        u[b] += charge[link + beside]
    eliminate(drift.tree, drift.series, drift.diagonal, u)
    for link in range(first, stop):
        a, b = faces.a[link] - outside, faces.b[link] - outside
        charge[link + beside] += drift.series[a] * (u[a] - u[b])
        charge[link] -= charge[link + beside]


@inner
def _solve_with_loops(
    drift: Drift, pools: Pools, faces: Faces, glia: Glia, bath: F1, gain: F1
) -> None:
    """The matrix is factored anew each time: with an old one, the glia ring in high K."""
    matrix, x, g, c = drift.matrix, drift.unknowns, drift.conductance, pools.concentration
    outside, size, own = pools.first[PERIAXONAL], glia.area.size, drift.diagonal_at
    grounded, across = False, drift.entry_at[drift.entry_at.size - size :]
    place, one = drift.place, np.uint64(1)
    for entry in range(matrix.size):
        matrix[entry] = 0
    for i in range(size):
        to_bath, width = 0.0, faces.to_bath[i] + drift.ground[i]
        for ion in range(ION_COUNT if width else 0):
            to_bath += _mobility(ion, c[ion, outside + i] + bath[ion], drift.psi) * width
            grounded = True
        at, admittance = place[i], glia.admittance[i]
        matrix[own[at]], matrix[across[at >> one]] = admittance + to_bath, -admittance
        matrix[own[at + one]] = admittance
        x[at] = pools.excess[outside + i] - glia.source[i]
        x[at + one] = pools.excess[outside + size + i] + glia.source[i]
    for i in range(drift.kir.size):
        matrix[own[place[i]]] += drift.kir[i]
        x[place[i]] += drift.kir[i] * reversal(K, c[K, outside + i], bath[K], drift.psi)
    for space in PERIAXONAL, GLIA:
        first, shift = np.uint64(pools.first[space]), np.uint64(space - PERIAXONAL)
        for link in range(faces.first[space], faces.first[space + 1]):
            a, b = place[faces.a[link] - first] + shift, place[faces.b[link] - first] + shift
            matrix[drift.entry_at[link - faces.first[PERIAXONAL]]] -= g[link]
            matrix[own[a]] += g[link]
            matrix[own[b]] += g[link]
    if not grounded:  # a closed system has no excess as a whole, so this only sets the zero
        matrix[0] *= 2
    if drift.pattern.order.size:
        solve_sparse(drift.pattern, matrix, x)
    else:
        solve_band(matrix, drift.reach, x)
    for space in PERIAXONAL, GLIA:
        first, shift = np.uint64(pools.first[space]), np.uint64(space - PERIAXONAL)
        for link in range(faces.first[space], faces.first[space + 1]):
            a, b = place[faces.a[link] - first] + shift, place[faces.b[link] - first] + shift
            drift.charge[link] = g[link] * (x[a] - x[b])
    for i in range(size):
        drift.potential[i] = potential = x[place[i]]
        drift.depolarization[i] = x[place[i] + one] - potential
        width = faces.to_bath[i] + drift.ground[i]
        for ion in range(ION_COUNT if width else 0):
            mobility = _mobility(ion, c[ion, outside + i] + bath[ion], drift.psi)
            drift.grounded[ion, i] = lost = VALENCE[ion] * mobility * width * potential
            pools.amount[ion, outside + i] -= lost
            gain[ion] -= lost


@inner
def _pass_kir(drift: Drift, pools: Pools, bath: F1, gain: F1) -> None:
    k, amount = pools.concentration[K][pools.first[PERIAXONAL] :], pools.amount[K]
    for i in range(drift.kir.size):
        lost = drift.kir[i] * (drift.potential[i] - reversal(K, k[i], bath[K], drift.psi))
        amount[pools.first[PERIAXONAL] + i] -= lost
        gain[K] -= lost


@inner
def apply_drift(drift: Drift, pools: Pools, faces: Faces, glia: Glia, bath: F1, gain: F1) -> None:
    """Carry off `pools.excess`, using it up, and find the glial depolarization that goes with that.

    The excess is the charge beyond what the neuron's membrane and a resting glial membrane hold.
    The amol that drift in from the bath are added to `gain`.
    """
    c, x, flow, charge = pools.concentration, pools.excess, drift.flow, drift.charge
    if not drift.is_on:
        in_glia = x[pools.first[GLIA] :]
        for i in range(glia.area.size):
            drift.depolarization[i] = (in_glia[i] + glia.source[i]) / glia.admittance[i]
        _pass_kir(drift, pools, bath, gain)
        return
    # Looking nodes up is kept apart from the arithmetic, which can then be vector code.
    for link in range(charge.size):
        a, b = faces.a[link], faces.b[link]
        for ion in range(ION_COUNT):
            flow[ion, link] = c[ion, a] + c[ion, b]
    for link in range(charge.size):
        total = 0.0
        for ion in range(ION_COUNT):
            flow[ion, link] = _mobility(ion, flow[ion, link], drift.psi) * faces.width[link]
            total += flow[ion, link]
        drift.conductance[link] = total
    for back in range(faces.first[AXOPLASM + 1] - 1, -1, -1):
        inner_link = np.uint64(back)
        charge[inner_link] = x[faces.a[inner_link]]
        x[faces.b[inner_link]] += charge[inner_link]
    if drift.is_tree:
        _solve_on_tree(drift, pools, faces, glia)
    else:
        _solve_with_loops(drift, pools, faces, glia, bath, gain)
        _pass_kir(drift, pools, bath, gain)
    for link in range(charge.size):
        fall = charge[link] / (drift.conductance[link] + SHUT)
        for ion in range(ION_COUNT):
            flow[ion, link] *= VALENCE[ion] * fall
    for link in range(charge.size):
        a, b = faces.a[link], faces.b[link]
        for ion in range(ION_COUNT):
            moved = flow[ion, link]
            pools.amount[ion, a] -= moved
            pools.amount[ion, b] += moved


@inner
def find_outer_potential(drift: Drift, pools: Pools, faces: Faces) -> None:
    """A tree has no ground, so its potentials are from their own mean over the volume."""
    if not (drift.is_tree and drift.is_on):
        return
    potential, outside = drift.potential, np.uint64(pools.first[PERIAXONAL])
    potential[0], weighted, whole = 0.0, 0.0, pools.volume[outside]
    for link in range(faces.first[PERIAXONAL], faces.first[GLIA]):
        a, rise = faces.a[link], drift.charge[link] / (drift.conductance[link] + SHUT)
        potential[a - outside] = potential[faces.b[link] - outside] + rise
        weighted += potential[a - outside] * pools.volume[a]
        whole += pools.volume[a]
    for i in range(potential.size):
        potential[i] -= weighted / whole

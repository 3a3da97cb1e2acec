"""The grid: the pools of a box of tissue, and one explicit step of all that moves ions among them.

Its spaces are those of any tissue, so the glia, water, sources and clamps are the ion step's own.
The neuropil, if there is any, is its axoplasm. Drift runs at the potentials of the last step, and a
correcting current then carries off exactly the charge that this leaves. docs/box.md has the method.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.compiled import F1, F2, I1, I2, U1, indices, inlined, inner, kernel
from kdiffuse.physics import astrocyte
from kdiffuse.physics.bath import (
    BATH_K,
    GLIA_SCALES,
    LOAD_SPANS,
    Bath,
    add_sources,
    conditions,
    make_bath,
)
from kdiffuse.physics.constants import (
    AXOPLASM,
    BATH,
    CL,
    COMPARTMENTS,
    DIFFUSION,
    GLIA,
    GLIAL,
    ION_COUNT,
    K_FOR_NA,
    NA,
    PERIAXONAL,
    PROCESSES,
    SOURCE,
    SPACE_COUNT,
    VALENCE,
    K,
)
from kdiffuse.physics.glia import Glia, make_glia, open_channels, release_ions
from kdiffuse.physics.grid_setup import GridSetup
from kdiffuse.physics.ion_step import IonBudget, _restore_clamped
from kdiffuse.physics.poisson import Poisson
from kdiffuse.physics.pools import Pools, find_concentrations, make_pools
from kdiffuse.physics.setup import IonSetup
from kdiffuse.physics.tissue import Links, Membrane, Near, Space, Tissue
from kdiffuse.physics.voxels import Voxels
from kdiffuse.physics.water import Water, make_water, move_water

OUTSIDE, IN_GLIA = range(2)  # the rows of what is kept for the two spaces that conduct
BLOCK = 500  # voxels whose faces are crossed together, while they are in the cache


class Paths(NamedTuple):
    """The faces between voxels, and what drives ions through them. Widths are as in `Faces`."""

    psi: float
    drifts: bool
    strides: I1
    width: F2  # outside the cells and at rest, [axis, voxel], towards the next; 0 if there is none
    glial_share: float  # a face in the glia is this many times as wide
    edge: U1  # the voxels on the bath
    to_bath: F1  # the width of each one's faces there
    potential: F2  # mV outside, and in the glia from their rest
    correction: F2  # amol that would be left over in this step, and then the mV that carry them off
    most: F1  # the highest conductivity of each space, and the highest glial admittance
    flow: F2  # [ion, voxel], through a block's faces across one axis
    depolarization: F1  # mV, of the glia in this step


class Grid:
    def __init__(self, setup: GridSetup, ions: IonSetup) -> None:
        self.setup, self.voxels, self.step = setup, setup.voxels, setup.step
        self._ions = replace(ions, loads=list(setup.loads))
        tissue = _tissue(setup, ions)
        self.pools = pools = make_pools(tissue)
        self.outside = slice(*pools.first[PERIAXONAL : GLIA + 1])  # the extracellular nodes
        self.glia = make_glia(tissue, ions, self.step)
        self.water = make_water(tissue, ions, pools, self.step)
        self.bath = make_bath(tissue, replace(ions, loads=[]), pools, self.step)._replace(
            load_starts=np.cumsum([0, *(load.voxels.size for load in setup.loads)]),
            load_nodes=indices(
                np.concatenate([[], *(self.outside.start + load.voxels for load in setup.loads)])
            ),
            load_volumes=np.concatenate([[], *(load.volumes for load in setup.loads)]),
            load_rates=np.array([load.rates for load in setup.loads], float).reshape(-1, ION_COUNT),
        )
        self.clamped = ions.clamped.astype(np.int64)
        self.budget = IonBudget(
            added=np.zeros((len(PROCESSES), SPACE_COUNT, ION_COUNT)),
            cycles=np.zeros(2),
            origin=pools.reference.copy(),
            origin_volume=pools.volume.copy(),
        )
        open_volume = setup.volume_fraction * self.voxels.volume
        widths = self.step * open_volume / (self.voxels.spacing * ions.tortuosity[PERIAXONAL]) ** 2
        self.paths = _make_paths(self.voxels, widths, ions, has_glia=self.glia.is_present)
        self._outer_field = Poisson(self.voxels, widths, self.voxels.sealed)
        self._glial_field = Poisson(self.voxels, widths, (True, True, True))

    def set_step(self, step: float) -> None:
        """Make the next steps this many ms long, which is to be no more than `setup.step`."""
        if (ratio := step / self.step) == 1:
            return
        for rates in self.paths.width, self.paths.to_bath, self.glia.area, self.water.permeability:
            rates *= ratio
        self.bath.taken_back[:] = 1 - (1 - self.bath.taken_back) ** ratio
        self.step = step

    def conditions(self, middles: Floats) -> Floats:
        """A row for `advance`, for the steps whose middles are at these times."""
        return conditions(self._ions, middles, self.step)

    def read(self, voxels: Ints, weights: Floats) -> Floats:
        """mM outside the cells, [ion, point], at points that have these `Voxels.weights`."""
        bath = self.bath.concentration[:, None]
        near = self.pools.concentration[:, self.outside][:, voxels]
        return bath + ((near - bath[:, None]) * weights).sum(axis=-1)

    def advance(self, now: Floats) -> bool:
        """One step, in the conditions `now`. False if a pool has been emptied."""
        paths, pools, glia, bath, budget = self.paths, self.pools, self.glia, self.bath, self.budget
        _begin_step(paths, pools, glia, bath, budget, now)
        if paths.drifts:
            (outer, glial), admittance = paths.correction, paths.most[-1]
            conductivity = paths.most * (self.step / self.setup.step)
            if glia.is_present:
                self._glial_field.solve(
                    glial, paths.glial_share * conductivity[IN_GLIA], admittance
                )
                outer += admittance * glial
            self._outer_field.solve(outer, conductivity[OUTSIDE])
        return _end_step(paths, pools, glia, bath, self.water, budget, self.clamped, now)

    def excess(self) -> Floats:
        """mM of charge in each node that no membrane holds."""
        pools, glia = self.pools, self.glia
        charge = VALENCE @ (pools.amount - pools.reference * pools.resting_volume)
        held = glia.capacitance * (glia.potential - glia.rest)
        charge[pools.first[PERIAXONAL] :] += np.append(held, -held)
        return (charge + pools.untracked_charge) / pools.volume


def _tissue(setup: GridSetup, ions: IonSetup) -> Tissue:
    """The pools and membranes. The faces are regular, and need no list of links."""
    count, volume, neuropil = setup.voxels.count, setup.voxels.volume, setup.neuropil
    extracellular, none = setup.volume_fraction * volume, np.zeros(0, int)

    def space(index: int, size: float, reference: Floats) -> Space:
        volumes = np.full(count if size else 0, size)
        at_rest = np.repeat(reference[:, None], volumes.size, axis=1)
        links = Links(none, none, np.zeros(0))
        return Space(COMPARTMENTS[index], volumes, at_rest, ions.tortuosity[index], links)

    def membrane(area: float = 0, capacitance: float = 0, rest: float = 0) -> Membrane:
        nodes = np.arange(count if capacitance else 0)
        return Membrane(nodes, nodes, *np.outer([area, capacitance, rest], np.ones(nodes.size)))

    neurons, axolemma = space(AXOPLASM, 0.0, np.zeros(ION_COUNT)), membrane()
    if neuropil:
        neurons = space(AXOPLASM, neuropil.volume_fraction * volume, neuropil.inside)
        axolemma = membrane(neuropil.surface * volume, neuropil.capacitance, neuropil.rest)
    cell, nothing = ions.astrocyte, np.zeros(count)
    return Tissue(
        spaces=(
            neurons,
            space(PERIAXONAL, extracellular, ions.reference[PERIAXONAL, :, 0]),
            space(GLIA, cell.volume_ratio * extracellular, ions.reference[GLIA, :, 0]),
        ),
        axolemma=axolemma,
        myelin=membrane(),
        glial_membrane=membrane(
            cell.area_per_volume * extracellular, astrocyte.CAPACITANCE, ions.glial_rest
        ),
        glia_scale=np.ones(count),
        bath_exchange_time=np.zeros(0),
        to_bath=nothing,
        ground=nothing,
        kir=nothing,
        is_covered=np.zeros(count, bool),
        outer_share=np.zeros(0),
        rings=np.zeros((0, 0), int),
        near=Near(),
    )


def _make_paths(voxels: Voxels, widths: Floats, ions: IonSetup, *, has_glia: bool) -> Paths:
    width, to_bath = np.zeros((3, voxels.count)), np.zeros(voxels.count)
    for axis, count in enumerate(voxels.shape):
        index = voxels.index_along(axis)
        width[axis, index < count - 1] = widths[axis]
        for end in () if voxels.sealed[axis] else (0, count - 1):
            to_bath[index == end] += 2 * widths[axis]
    slowing = (ions.tortuosity[PERIAXONAL] / ions.tortuosity[GLIA]) ** 2
    return Paths(
        psi=ions.psi,
        drifts=ions.drift,
        strides=np.where(np.greater(voxels.shape, 1), voxels.strides, voxels.count),
        width=width,
        glial_share=has_glia * ions.astrocyte.volume_ratio * ions.glial_coupling * slowing,
        edge=indices(np.flatnonzero(to_bath)),
        to_bath=to_bath[to_bath > 0],
        potential=np.zeros((2, voxels.count)),
        correction=np.zeros((2, voxels.count)),
        most=np.zeros(3),
        flow=np.zeros((ION_COUNT, BLOCK)),
        depolarization=np.zeros(voxels.count),
    )


@inlined
def _conductivity(k: float, na: float, cl: float, psi: float) -> float:
    """amol of charge through a face of unit width, for each mV across it."""
    return (DIFFUSION[K] * k + DIFFUSION[NA] * na + DIFFUSION[CL] * cl) / psi


@inlined
def _current(a: tuple, b: tuple, fall: float, psi: float) -> float:
    """The charge that a face of unit width passes, between these concentrations."""
    diffusing = (
        DIFFUSION[K] * (a[K] - b[K])
        + DIFFUSION[NA] * (a[NA] - b[NA])
        - DIFFUSION[CL] * (a[CL] - b[CL])
    )
    return diffusing + fall * _conductivity(a[K] + b[K], a[NA] + b[NA], a[CL] + b[CL], 2 * psi)


@inlined
def _fluxes(a: tuple, b: tuple, fall: float, correcting: float, psi: float) -> tuple:
    """Nernst–Planck, with the `correcting` charge shared among the ions as a drift current is."""
    k, na, cl = a[K] + b[K], a[NA] + b[NA], a[CL] + b[CL]
    pull = (fall + correcting / _conductivity(k, na, cl, 2 * psi)) / (2 * psi)
    return (
        DIFFUSION[K] * (a[K] - b[K] + k * pull),
        DIFFUSION[NA] * (a[NA] - b[NA] + na * pull),
        DIFFUSION[CL] * (a[CL] - b[CL] - cl * pull),
    )


@inlined
def _pass_along(flow: F1, count: int, amount: F1, stride: int) -> None:
    """`flow` goes from each of the first `count` voxels to the one `stride` further on."""
    onward = amount[stride:]
    for i in range(count):
        amount[i] -= flow[i]
    for i in range(count):
        onward[i] += flow[i]


@inlined
def _from(pools: Pools, node: int) -> tuple:
    """K, Na, Cl and the volume, from a node on."""
    c = pools.concentration
    return c[K][node:], c[NA][node:], c[CL][node:], pools.volume[node:]


@inner
def _find_charges(paths: Paths, pools: Pools, row: int, share: float) -> None:
    """What each voxel of a space would be left with by the faces, at the last step's potentials."""
    first, psi, left, flow = (
        pools.first[PERIAXONAL + row],
        paths.psi,
        paths.correction[row],
        paths.flow[0],
    )
    n, at_rest, untracked = (
        pools.amount,
        pools.resting_volume[first],
        pools.untracked_charge[first:],
    )
    k, na, cl, rest = n[K][first:], n[NA][first:], n[CL][first:], pools.reference[:, first]
    rest_k, rest_na, rest_cl = rest[K] * at_rest, rest[NA] * at_rest, rest[CL] * at_rest
    most = 0.0
    for i in range(left.size):
        left[i] = untracked[i] + (k[i] - rest_k) + (na[i] - rest_na) - (cl[i] - rest_cl)
        most = max(most, _conductivity(k[i], na[i], cl[i], psi))
    paths.most[row] = most / at_rest
    for start in range(0, left.size, BLOCK):
        (k, na, cl, volume), p = _from(pools, first + start), paths.potential[row][start:]
        for axis in range(3):
            stride, width = paths.strides[axis], paths.width[axis][start:]
            (k_b, na_b, cl_b, volume_b), p_b = _from(pools, first + start + stride), p[stride:]
            count = min(BLOCK, left.size - stride - start)
            for i in range(count):
                swelling = (volume[i] + volume_b[i]) / (2 * at_rest)
                a, b = (k[i], na[i], cl[i]), (k_b[i], na_b[i], cl_b[i])
                flow[i] = share * width[i] * swelling * _current(a, b, p[i] - p_b[i], psi)
            _pass_along(flow, count, left[start:], stride)


@inner
def _cross_faces(paths: Paths, pools: Pools, row: int, share: float) -> None:
    first, psi, size = pools.first[PERIAXONAL + row], paths.psi, paths.width.shape[1]
    at_rest, most = pools.resting_volume[first], paths.drifts * paths.most[row]
    flow_k, flow_na, flow_cl = paths.flow[K], paths.flow[NA], paths.flow[CL]
    for start in range(0, size, BLOCK):
        k, na, cl, volume = _from(pools, first + start)
        p, q = paths.potential[row][start:], paths.correction[row][start:]
        for axis in range(3):
            stride, width = paths.strides[axis], paths.width[axis][start:]
            k_b, na_b, cl_b, volume_b = _from(pools, first + start + stride)
            p_b, q_b, count = p[stride:], q[stride:], min(BLOCK, size - stride - start)
            for i in range(count):
                swelling = (volume[i] + volume_b[i]) / (2 * at_rest)
                a, b = (k[i], na[i], cl[i]), (k_b[i], na_b[i], cl_b[i])
                flux = _fluxes(a, b, p[i] - p_b[i], most * (q[i] - q_b[i]) / swelling, psi)
                face = share * width[i] * swelling
                flow_k[i], flow_na[i], flow_cl[i] = face * flux[K], face * flux[NA], face * flux[CL]
            for ion in range(ION_COUNT):
                _pass_along(paths.flow[ion], count, pools.amount[ion][first + start :], stride)


@kernel
def _begin_step(
    paths: Paths, pools: Pools, glia: Glia, bath: Bath, budget: IonBudget, now: F1
) -> None:
    outside, c, level = pools.first[PERIAXONAL], pools.concentration, bath.concentration
    for ion in range(ION_COUNT):
        at_rest = pools.reference[:, outside]
        level[ion] = at_rest[ion] + K_FOR_NA[ion] * (now[BATH_K] - at_rest[K])
    add_sources(bath, pools, now, budget.added[SOURCE, PERIAXONAL])
    outer, glial = paths.correction[OUTSIDE], paths.correction[IN_GLIA]
    phi, in_glia = paths.potential[OUTSIDE], paths.potential[IN_GLIA]
    if paths.drifts:
        _find_charges(paths, pools, OUTSIDE, 1.0)
        for face in range(paths.edge.size):
            i = paths.edge[face]
            node = np.uint64(outside) + i
            width = paths.to_bath[face] * pools.volume[node] / pools.resting_volume[node]
            own = c[K, node], c[NA, node], c[CL, node]
            outer[i] -= width * _current(own, (level[K], level[NA], level[CL]), phi[i], paths.psi)
    if glia.is_present:
        open_channels(glia, pools, paths.psi, now[GLIA_SCALES:LOAD_SPANS])
        _find_charges(paths, pools, IN_GLIA, paths.glial_share)
        for i in range(glial.size):
            crossing = glia.admittance[i] * (in_glia[i] - phi[i]) - glia.source[i]
            outer[i] += crossing
            glial[i] -= crossing
        most = 0.0
        for i in range(glial.size):
            most = max(most, glia.admittance[i])
        paths.most[-1] = most


@kernel
def _end_step(
    paths: Paths,
    pools: Pools,
    glia: Glia,
    bath: Bath,
    water: Water,
    budget: IonBudget,
    clamped: I2,
    now: F1,
) -> bool:
    outside, c, level = pools.first[PERIAXONAL], pools.concentration, bath.concentration
    outer, glial = paths.correction[OUTSIDE], paths.correction[IN_GLIA]
    phi, in_glia = paths.potential[OUTSIDE], paths.potential[IN_GLIA]
    _cross_faces(paths, pools, OUTSIDE, 1.0)
    for face in range(paths.edge.size):
        i = paths.edge[face]
        node = np.uint64(outside) + i
        swelling = pools.volume[node] / pools.resting_volume[node]
        own, beyond = (c[K, node], c[NA, node], c[CL, node]), (level[K], level[NA], level[CL])
        correcting = paths.drifts * paths.most[OUTSIDE] * outer[i] / swelling
        flux = _fluxes(own, beyond, phi[i], correcting, paths.psi)
        for ion in range(ION_COUNT):
            lost = paths.to_bath[face] * swelling * flux[ion]
            pools.amount[ion, node] -= lost
            budget.added[BATH, PERIAXONAL, ion] -= lost
    if glia.is_present:
        _cross_faces(paths, pools, IN_GLIA, paths.glial_share)
        # Each membrane passes exactly what its own voxel is left with, whatever its admittance.
        u, scale = paths.depolarization, paths.most[-1] if paths.drifts else 1.0
        for i in range(u.size):
            u[i] = in_glia[i] - phi[i] + scale * glial[i] / glia.admittance[i]
        budget.cycles[1] += release_ions(glia, pools, u, budget.added[GLIAL])
    if paths.drifts:
        # In the next step the glia conduct too, so less of a potential carries the same current.
        kept = paths.most[OUTSIDE] / (paths.most[OUTSIDE] + paths.glial_share * paths.most[IN_GLIA])
        for i in range(phi.size):
            phi[i] += kept * outer[i]
            in_glia[i] += kept * outer[i] + glial[i]
    if water.inner.size:
        move_water(water, pools, now[GLIA_SCALES])
    _restore_clamped(clamped, pools, budget)
    return find_concentrations(pools.amount, pools.volume, pools.concentration)

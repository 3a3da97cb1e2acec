"""One step of everything that moves ions and water outside the cable's time step, with its budget.

The order of the parts is in `ion_step`. Each moves amounts from one pool to another, or books them
by name, so every ion is conserved to rounding at any length of step.
"""

from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.compiled import F1, F2, F3, I2, U1, inlined, inner, kernel
from kdiffuse.physics.axolemma import (
    Axolemma,
    book_currents,
    face_the_pools,
    make_axolemma,
    run_kcc2,
)
from kdiffuse.physics.bath import (
    BATH_K,
    GLIA_SCALES,
    LOAD_SPANS,
    Bath,
    add_sources,
    exchange_with_bath,
    make_bath,
)
from kdiffuse.physics.constants import (
    AXOPLASM,
    BATH,
    CL,
    CLAMP,
    ELECTRODE,
    GLIA,
    GLIAL,
    ION_COUNT,
    K_FOR_NA,
    PERIAXONAL,
    PROCESSES,
    SOURCE,
    SPACE_COUNT,
    VALENCE,
    K,
)
from kdiffuse.physics.diffusion import Diffusion, diffuse, make_diffusion
from kdiffuse.physics.drift import Drift, apply_drift, make_drift
from kdiffuse.physics.glia import Glia, make_glia, open_channels, release_ions
from kdiffuse.physics.near_field import (
    NearField,
    collect_grounded,
    face_far_field,
    follow_voxels,
    join_far_field,
    make_near_field,
    neutralize,
    share_water,
    spread_stores,
)
from kdiffuse.physics.plumes import (
    Plumes,
    make_plumes,
    reach_electrodes,
    spread_sources,
    sum_modes,
)
from kdiffuse.physics.pools import Faces, Pools, find_concentrations, make_faces, make_pools
from kdiffuse.physics.setup import IonSetup
from kdiffuse.physics.tissue import Tissue
from kdiffuse.physics.water import Water, make_water, move_water


class IonBudget(NamedTuple):
    added: F3  # amol, [process, space, ion]
    cycles: F1  # amol of pump cycles in the neuron and in the glia
    origin: F2  # mM at the start of the run, where a clamp holds them, [ion, node]
    origin_volume: F1


class IonState(NamedTuple):
    psi: float  # RT/F, mV
    clamped: I2  # [space, ion]
    nodes: I2  # of each [space, segment]
    pools: Pools
    faces: Faces
    axolemma: Axolemma
    budget: IonBudget
    bath: Bath
    diffusion: Diffusion
    drift: Drift
    glia: Glia
    water: Water
    near: NearField
    plumes: Plumes


def make_ion_state(
    tissue: Tissue,
    setup: IonSetup,
    step: float,
    fed: Bools | None = None,
    *,
    diffused: bool = False,
) -> IonState:
    """rxd feeds the pools `fed`, [side, ion], between steps. It may also have `diffused` them."""
    by_rxd = np.zeros((SPACE_COUNT, ION_COUNT), dtype=bool)
    by_rxd[:GLIA] = False if fed is None else fed
    pools, glia = make_pools(tissue), make_glia(tissue, setup, step)
    faces = make_faces(tissue, pools, step, has_glia=glia.is_present)
    inner_nodes, outer_nodes = tissue.axolemma.inner, tissue.axolemma.outer
    ions = IonState(
        psi=setup.psi,
        clamped=setup.clamped.astype(np.int64),
        nodes=pools.first[:-1, None] + np.array([inner_nodes, outer_nodes, outer_nodes]),
        pools=pools,
        faces=faces,
        axolemma=make_axolemma(tissue, setup, pools, step, by_rxd[:GLIA]),
        budget=IonBudget(
            added=np.zeros((len(PROCESSES), SPACE_COUNT, ION_COUNT)),
            cycles=np.zeros(2),
            origin=pools.reference.copy(),
            origin_volume=pools.volume.copy(),
        ),
        bath=make_bath(tissue, setup, pools, step),
        diffusion=make_diffusion(pools, faces, by_rxd & diffused),
        drift=make_drift(tissue, faces, setup.psi, step, is_on=setup.drift),
        glia=glia,
        water=make_water(tissue, setup, pools, step),
        near=make_near_field(tissue, pools, step),
        plumes=make_plumes(tissue, step),
    )
    take_concentrations(ions)
    return ions


def take_concentrations(ions: IonState) -> None:
    """Make the amounts follow concentrations and volumes that have been set from outside."""
    ions.pools.amount[:] = ions.pools.concentration * ions.pools.volume
    _face_the_pools(ions.axolemma, ions.pools)
    sum_modes(ions.plumes)
    face_far_field(ions.near, ions.plumes, ions.pools)


def by_segment(ions: IonState, values: Floats) -> Floats:
    """From [ion, node] to [space, ion, segment]."""
    return values[:, ions.nodes].swapaxes(0, 1)


@kernel
def _face_the_pools(axolemma: Axolemma, pools: Pools) -> None:
    face_the_pools(axolemma, pools)


@kernel
def find_excess(pools: Pools, axolemma: Axolemma, v: F1) -> None:
    """Each node's charge beyond what the neuron's membrane and a resting glial membrane hold."""
    for node in range(pools.volume.size):
        charge = pools.untracked_charge[node]
        for ion in range(ION_COUNT):
            at_rest = pools.reference[ion, node] * pools.resting_volume[node]
            charge += VALENCE[ion] * (pools.amount[ion, node] - at_rest)
        pools.excess[node] = charge
    for i in range(axolemma.rest.size):
        held = axolemma.capacitance[i] * (v[i] - axolemma.rest[i])
        pools.excess[i] -= held
        pools.excess[axolemma.outer[i]] += held
    for i in range(axolemma.sheath_potential.size):
        held = axolemma.sheath_capacitance[i] * axolemma.sheath_potential[i]
        pools.excess[axolemma.outer[i]] -= held
        pools.excess[axolemma.beyond[i]] += held


@kernel
def discount_glial_charge(pools: Pools, glia: Glia) -> None:
    """After `find_excess`, leave only the charge that no membrane holds."""
    for i in range(glia.area.size):
        held = glia.capacitance[i] * (glia.potential[i] - glia.rest)
        pools.excess[pools.first[GLIA] + i] -= held
        pools.excess[pools.first[PERIAXONAL] + i] += held


@inner
def _restore_clamped(clamped: I2, pools: Pools, budget: IonBudget) -> None:
    """A clamp adds or removes an ion together with an untracked partner."""
    for space in range(SPACE_COUNT):
        for ion in range(ION_COUNT):
            for node in range(pools.first[space], pools.first[space + 1] * clamped[space, ion]):
                change = budget.origin[ion, node] * pools.volume[node] - pools.amount[ion, node]
                pools.amount[ion, node] += change
                pools.untracked_charge[node] -= VALENCE[ion] * change
                budget.added[CLAMP, space, ion] += change


@inner
def _pass_on(
    near: NearField, plumes: Plumes, pools: Pools, axolemma: Axolemma, v: F1, clamped: I2, gain: F1
) -> None:
    """From the pools of a cell in open tissue to its far field, leaving them with no excess."""
    join_far_field(near, plumes, pools, gain)
    reach_electrodes(plumes, near.released, clamped[PERIAXONAL, K])
    find_excess(pools, axolemma, v)
    neutralize(near, pools, gain)


@inlined
def ion_step(ions: IonState, v: F1, now: F1, electrodes: U1, injected: F1) -> bool:
    """Finish a step, in the conditions `now`. False if a pool has been emptied.

    `injected` is the amol that each electrode has put into its segment.
    """
    psi, clamped, pools, faces, axolemma = (
        ions.psi,
        ions.clamped,
        ions.pools,
        ions.faces,
        ions.axolemma,
    )
    budget, bath, drift, glia, near = ions.budget, ions.bath, ions.drift, ions.glia, ions.near
    added, amount, level = budget.added, pools.amount, bath.concentration
    for ion in range(ION_COUNT):
        at_rest = pools.reference[:, pools.first[PERIAXONAL]]
        level[ion] = at_rest[ion] + K_FOR_NA[ion] * (now[BATH_K] - at_rest[K])
    budget.cycles[0] += book_currents(axolemma, pools, added)
    if axolemma.kcc2:
        run_kcc2(axolemma, pools, psi, added)
    # In tissue, what a source adds must spread before it is read: pools near it empty in a step.
    if not drift.is_tree:
        add_sources(bath, pools, now, added[SOURCE, PERIAXONAL])
    if near.segments.size and axolemma.sheath_potential.size:
        # A node's pool must pass on what it was given, or that would diffuse under the myelin.
        _pass_on(near, ions.plumes, pools, axolemma, v, clamped, added[BATH, PERIAXONAL])
        find_concentrations(amount, pools.volume, pools.concentration)
    diffuse(ions.diffusion, pools, faces, level, added[BATH, PERIAXONAL])
    for k in range(electrodes.size):
        # The pipette passes K, and the Ag/AgCl return beside it as much Cl.
        amount[K, electrodes[k]] += injected[k]
        amount[CL, axolemma.beyond[electrodes[k]]] += injected[k]
        added[ELECTRODE, AXOPLASM, K] += injected[k]
        added[ELECTRODE, PERIAXONAL, CL] += injected[k]
    if drift.is_tree:
        add_sources(bath, pools, now, added[SOURCE, PERIAXONAL])
    exchange_with_bath(bath, pools, drift.is_on, added[BATH, PERIAXONAL])
    if near.segments.size:
        spread_sources(ions.plumes, bath, now, added, near.in_box)
        _pass_on(near, ions.plumes, pools, axolemma, v, clamped, added[BATH, PERIAXONAL])
    else:
        find_excess(pools, axolemma, v)
    if not find_concentrations(amount, pools.volume, pools.concentration):
        return False
    if glia.is_present:
        open_channels(glia, pools, psi, now[GLIA_SCALES:LOAD_SPANS])
    apply_drift(drift, pools, faces, glia, level, added[BATH, PERIAXONAL])
    if near.in_box and not drift.is_tree:
        collect_grounded(near, pools, drift.grounded, added[BATH, PERIAXONAL])
    if glia.is_present:
        budget.cycles[1] += release_ions(glia, pools, drift.depolarization, added[GLIAL])
    if ions.water.inner.size:
        move_water(ions.water, pools, now[GLIA_SCALES])
        if near.segments.size:
            share_water(near, pools)
    if near.in_box:
        follow_voxels(near, pools)
    _restore_clamped(clamped, pools, budget)
    is_sound = find_concentrations(amount, pools.volume, pools.concentration)
    face_the_pools(axolemma, pools)
    if near.segments.size:
        spread_stores(near, pools, glia, bath, psi)
        face_far_field(near, ions.plumes, pools)
    return is_sound

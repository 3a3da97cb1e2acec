"""The ion step by itself, against conservation laws, closed forms and dense solves."""

from dataclasses import replace
from typing import get_type_hints

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kdiffuse.engine import run_state
from kdiffuse.model.tissue import build_tissue
from kdiffuse.physics import astrocyte
from kdiffuse.physics.constants import AXOPLASM, CL, FARADAY, GLIA, NA, PERIAXONAL, K
from kdiffuse.physics.ion_step import (
    discount_glial_charge,
    find_excess,
    make_ion_state,
    take_concentrations,
)
from kdiffuse.physics.setup import Bundle, IonSetup, Timeline
from kdiffuse.physics.tissue import Fibers
from kdiffuse.physics.tree import solve, tree_of

PSI, BATH = 25.7, np.array([4.6, 150, 134])
SWELLING = {"axon_permeability": 4.64e-3, "glia_permeability": 11.6e-3, "kcc2": 1.49e-4}
HALNES = astrocyte.Astrocyte(2.0, 40.0, *np.array([16.96, 0, 1, 0.5]) / FARADAY, 1.115e-3, (0.0,))
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=30)


@st.composite
def trees(draw):
    """Depth first: each new segment hangs from one on the path to the last."""
    parents, path = [-1], [0]
    for index in range(1, draw(st.integers(2, 40))):
        del path[len(path) - draw(st.integers(0, min(3, len(path) - 1))) :]
        parents.append(path[-1])
        path.append(index)
    return np.array(parents), np.random.default_rng(draw(st.integers(0, 1000)))


def closed_system(parent, length, radius, step=1.0, sealed=True, nkcc1=0.0, **changes):
    size, cell = parent.size, HALNES._replace(cotransport=(nkcc1,))
    in_glia, glial_rest = astrocyte.resting_state(cell, BATH, PSI)
    reference = np.stack([[125, 21, 6], BATH, in_glia])[:, :, None] * np.ones(size)
    setup = IonSetup(
        *(PSI, reference, glial_rest, np.full(size, 0.2), np.array([1.1, 1.6, 3.2])),
        *(np.full(size, np.inf), np.inf, True, np.zeros((3, 3), bool), [], np.ones(size)),
        *(Timeline(4.6), Timeline(1), Timeline(1), Timeline(1), cell),
    )
    setup, area = replace(setup, **changes), 2 * np.pi * radius * length
    fibers = Fibers(parent, length, area, area * radius / 2, np.ones(size), np.zeros(size))
    tissue = build_tissue(setup, fibers)
    tissue.to_bath[:] *= not sealed
    return make_ion_state(tissue, setup, step)


def random_system(parent, rng, **changes):
    return closed_system(
        parent, *rng.uniform([[2], [0.1]], [[12], [1]], (2, parent.size)), **changes
    )


def blank(kind, **given):
    """A kernel's argument, with empty arrays and zeros for all that is not given."""
    for name, hint in get_type_hints(kind, include_extras=True).items():
        if name not in given and hasattr(hint, "__metadata__"):
            (array,) = hint.__metadata__
            given[name] = np.zeros((0,) * array.ndim, array.dtype.name)
        elif name not in given:
            given[name] = blank(hint) if issubclass(hint, tuple) else hint()
    return kind(**given)


def advance(ions, steps=1):
    """With the cable at rest, no electrodes and nothing logged."""
    v, none = np.zeros(ions.nodes.shape[1]), np.zeros(1, int)
    state = {"v": v, "memory": np.zeros(8), "highest": ions.pools.concentration.copy()}
    logged = blank(run_state.Logged, steps_per_frame=1)
    run = blank(run_state.RunState, ions=ions, dynamic=True, length=1.0, logged=logged, **state)
    conditions = np.array([[4.6, 1, 1, 1]])
    batch = blank(run_state.StepBatch, pulsing=none, conditions=conditions, slot=none - 1)
    for _ in range(steps):
        assert run_state.end_ion_step(run, batch, 0, v) == run_state.SOUND


def drive_current_loop(ions, rng):
    """K leaves the axon at one place and enters at another, as an axial current requires."""
    pools, v = ions.pools, np.zeros(ions.nodes.shape[1])
    nodes = ions.nodes[:GLIA, rng.choice(v.size, 2, replace=False)]
    for _ in range(10):
        np.add.at(
            pools.amount[K], nodes, 0.05 * pools.volume[nodes].min() * np.array([[-1, 1], [1, -1]])
        )
        advance(ions)
    find_excess(pools, ions.axolemma, v)
    discount_glial_charge(pools, ions.glia)
    return abs(pools.excess / pools.volume).max()


def assert_neutral_and_conserved(ions, rng):
    amounts, volume = ions.pools.amount.sum(axis=1), ions.pools.volume.sum()
    assert drive_current_loop(ions, rng) < 1e-9
    np.testing.assert_allclose(ions.pools.amount.sum(axis=1), amounts, rtol=1e-12)
    assert ions.pools.volume.sum() == pytest.approx(volume, rel=1e-12)


@seeded
@given(trees(), st.booleans())
def test_drift_conserves_each_ion_and_leaves_no_excess_charge(drawn, swells):
    ions = random_system(*drawn, **SWELLING if swells else {})
    assert_neutral_and_conserved(ions, drawn[1])
    assert (ions.pools.volume != ions.pools.resting_volume).any() == swells


@pytest.mark.parametrize("coupling", [1, 0])
def test_so_it_does_in_closed_tissue_with_everything_on(coupling):
    rng, parent = np.random.default_rng(1), np.arange(12) - 1
    bundle = Bundle(0.2, np.array([0, 3, 5, 9]), np.arange(5) * 20.0, np.arange(12) // 3)
    changes = SWELLING | {"bundle": bundle, "nkcc1": 1.47e-5, "glial_coupling": coupling}
    ions = random_system(parent, rng, **changes)
    advance(ions, 100)
    np.testing.assert_allclose(ions.pools.concentration, ions.pools.reference, rtol=1e-11)
    assert_neutral_and_conserved(ions, rng)


@seeded
@given(trees())
def test_without_drift_the_same_loop_piles_charge_up(drawn):
    assert drive_current_loop(random_system(*drawn, drift=False), drawn[1]) > 0.01


def test_diffusion_at_a_fork_follows_the_closed_form():
    """A long parent of cross-section A starts raised by 1 mM. With daughters of B in all, the fork
    stays at A/(A + B), and each daughter fills as that times erfc(x/√(4Dt)) (Crank 1975, §3.3)."""
    from scipy.special import erfc

    n, radii = 300, np.array([1, 0.7, 0.4])
    parent = np.arange(3 * n) - 1
    parent[2 * n] = n - 1
    ions = closed_system(parent, np.full(3 * n, 0.25), np.repeat(radii, n), step=0.1, drift=False)
    ions.pools.concentration[K, :n] += 1
    take_concentrations(ions)
    advance(ions, 1000)
    x = 0.25 * (np.arange(n) + 0.5)
    expected = erfc(x / np.sqrt(4 * 1.96 / 1.1**2 * 100)) / (radii**2).sum()
    for daughter in np.split(ions.pools.concentration[K, n : 3 * n] - 125, 2):
        np.testing.assert_allclose(daughter, expected, atol=0.003)


def test_a_cell_given_salt_swells_until_the_osmolarities_agree_at_the_rate_of_its_permeability():
    one = np.ones(1)
    changes = {"axon_permeability": 0.01, "glia_scale": Timeline(0)}
    ions = closed_system(np.array([-1]), 10 * one, one, **changes)
    inside, outside = ions.pools.volume[:GLIA].copy()
    ions.pools.amount[[K, CL], AXOPLASM] += 0.05 * inside
    gain = 0.1 * inside * outside / (309.2 * (inside + outside) + 0.1 * inside)
    rate = 0.01 * 18e-6 * 20 * np.pi * 309.2 * (1 / inside + 1 / outside)
    advance(ions, 2000)
    expected = gain * -np.expm1(-2000 * rate)
    assert ions.pools.volume[AXOPLASM] - inside == pytest.approx(expected, rel=2e-3)


def test_kcc2_moves_k_and_cl_alike_in_proportion_to_its_driving_force():
    one = np.ones(1)
    ions = closed_system(np.array([-1]), 10 * one, one, kcc2=1e-4, glia_scale=Timeline(0))
    ions.pools.concentration[[K, NA], PERIAXONAL] += [4.6, -4.6]
    take_concentrations(ions)
    before = ions.pools.amount[:, AXOPLASM].copy()
    advance(ions)
    entered = 1e-4 * 20 * np.pi * np.log(2) * np.array([1, 0, 1])
    np.testing.assert_allclose(ions.pools.amount[:, AXOPLASM] - before, entered, atol=1e-9)


def test_nkcc1_takes_up_k_na_and_two_cl_in_proportion_to_its_driving_force():
    """It carries no charge, so its share is what the same glia take up beyond those without it."""
    one, entered = np.ones(1), []
    for rate in 0.0, 1e-5:
        ions = closed_system(np.array([-1]), 10 * one, one)
        cell = HALNES._replace(cotransport=(rate,))
        ions.glia.cotransport[:] = astrocyte.cotransport_matrix(cell, PSI)
        ions.pools.concentration[[K, NA], PERIAXONAL] += [4.6, -4.6]
        take_concentrations(ions)
        outside, inside = ions.pools.concentration[:, [PERIAXONAL, GLIA]].T
        advance(ions)
        entered.append(ions.pools.amount[:, GLIA])
    carried, area = np.array([1, 1, 2]), HALNES.area_per_volume * 0.2 * 20 * np.pi
    expected = 1e-5 * area * np.log(np.prod((outside / inside) ** carried)) * carried
    np.testing.assert_allclose(entered[1] - entered[0], expected, rtol=1e-6)


def test_the_glia_take_up_water_at_the_rate_of_their_own_permeability():
    one = np.ones(1)
    ions = closed_system(np.array([-1]), 10 * one, one, step=1e-3, glia_permeability=0.01)
    before = ions.pools.volume.copy()
    ions.water.immobile[GLIA] += 2 * before[GLIA]  # 2 mM
    advance(ions)
    gain = 1e-3 * 0.01 * 18e-6 * HALNES.area_per_volume * before[PERIAXONAL] * 2
    np.testing.assert_allclose(ions.pools.volume - before, [0, -gain, gain], rtol=0.01)


def test_the_astrocyte_s_rest_includes_nkcc1():
    """The values are those of an independent implementation of the same equations."""
    inside, potential = astrocyte.resting_state(
        HALNES._replace(cotransport=(1.47e-5,)), BATH, 25.693
    )
    np.testing.assert_allclose([*inside, potential], [111.92, 12.98, 14.89, -77.16], atol=0.01)


@seeded
@given(trees())
def test_the_tree_solver_agrees_with_a_dense_one(drawn):
    parents, rng = drawn
    own, coupling, load = rng.uniform(0.1, 2, (3, parents.size))
    coupling[0] = 0
    matrix = np.diag(own)
    for child, parent in enumerate(parents[1:], start=1):
        matrix[np.ix_([child, parent], [child, parent])] += coupling[child] * np.array(
            [[1, -1], [-1, 1]]
        )
    expected = np.linalg.solve(matrix, load)
    solve(tree_of(parents), coupling, own, load)
    np.testing.assert_allclose(load, expected)

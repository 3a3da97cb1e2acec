"""The voxels of a box against closed forms, conservation laws and NEURON's own grid."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest

from kdiffuse import load_scenario
from kdiffuse.engine.grid_run import GridRun
from kdiffuse.engine.planning import draft_run
from kdiffuse.physics.constants import DIFFUSION, VALENCE, K
from kdiffuse.physics.voxels import Voxels
from kdiffuse.scenario.glia_table import halnes_astrocyte

ALPHA, SLOWED = 0.2, DIFFUSION / 1.6**2
PLAIN = {"ions": {"drift": False}, "glia": {"scale": 0}}
SWELLING = {"water": {"axon_permeability": 4.64, "glia_permeability": 11.6}}


def stepped(duration, tissue, surface=0, **tables):
    """A neuropil with no surface takes no part."""
    scenario = {"population": [{"cell": {"model": "neuropil"}, "surface": surface}], **tables}
    scenario |= {"tissue": tissue, "run": {"duration": duration} | tables.get("run", {})}
    box = GridRun(draft_run(load_scenario(scenario)).model)
    box.prepare(None)
    box.begin()
    step = box.grid.step
    for now in box.conditions(np.arange(step / 2, duration, step), step):
        assert box.step(now, None)
    return box.grid


def puff(position, radius, rate):
    return [{"position": position, "radius": radius, "rate": rate, "start": 0, "duration": 1e6}]


def k_map(grid):
    return grid.voxels.as_box(grid.pools.concentration[K, grid.outside])


def test_weights_read_a_slope_exactly_and_fade_into_the_bath():
    voxels = Voxels((90.0, 200.0, 70.0), (5, 10, 4), (True, False, True))
    points = np.random.default_rng(0).uniform(-1, 1, (50, 3)) * [27, 80, 17]
    near, weights = voxels.weights(points)
    for axis in range(3):
        centres = voxels.centres(axis)[voxels.index_along(axis)]
        assert (centres[near] * weights).sum(axis=1) == pytest.approx(points[:, axis])
    on_faces = voxels.weights(np.array([[45, 0, -35], [0, 100, 0]]))[1]
    assert on_faces.sum(axis=1) == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("centre", "radius", "share"),
    [([3, -8, 1], 0.5, 1), ([3, -8, 1], 40, 1), ([50] * 3, 30, 1 / 8)],
)
def test_a_ball_has_the_volume_of_its_part_in_the_box(centre, radius, share):
    _, volumes = Voxels((100.0,) * 3, (5, 7, 4), (True,) * 3).ball(np.array(centre), radius)
    assert volumes.sum() == pytest.approx(share * 4 / 3 * math.pi * radius**3, rel=0.003)


@pytest.mark.parametrize(("voxel", "tolerance"), [(20, 0.05), (40, 0.15)])
def test_a_point_source_follows_its_closed_form(voxel, tolerance):
    """Carslaw & Jaeger 1959, for a ball of 1 µm."""
    tissue, source = {"size": [440, 360, 360], "voxel": voxel}, puff([-43, 7, 3], 1, 1000)
    grid = stepped(5000, tissue, source=source, run={"grid_step": 20}, **PLAIN)
    (near,), (weights,) = grid.voxels.weights(np.array([[57.0, 7, 3]]), sharp=True)
    rise = weights @ grid.pools.concentration[K, grid.outside][near] - 4
    spread = math.erfc(100 / math.sqrt(4 * SLOWED[K] * 5000)) / (4 * math.pi * SLOWED[K] * 100)
    assert rise == pytest.approx(4 / 3 * math.pi * spread, rel=tolerance)


def test_a_new_bath_enters_a_slab_as_its_fourier_series_says():
    tissue = {"size": [10, 10, 100], "voxel": 4, "sealed": ["x", "y"]}
    grid = stepped(1000, tissue, schedule=[{"at": 0, "bath_k": 9}], **PLAIN)
    n, z = np.arange(1, 99, 2)[:, None], grid.voxels.centres(2) + 50
    modes = np.sin(n * np.pi * z / 100) * np.exp(-SLOWED[K] * 1000 * (n * np.pi / 100) ** 2)
    assert k_map(grid)[0, 0] == pytest.approx(9 - 5 * (4 / np.pi * modes / n).sum(axis=0), abs=0.01)


def test_a_little_salt_makes_the_junction_potential_of_planck():
    """With no current, Σ z D ∇c + (Σ D c / ψ) ∇φ = 0."""
    grid = stepped(500, {"size": [100, 80, 60]}, source=puff([5, 0, 0], 20, 1), glia={"scale": 0})
    bath = grid.bath.concentration
    rise = grid.pools.concentration[:, grid.outside] - bath[:, None]
    expected = -grid.paths.psi * (VALENCE * DIFFUSION) @ rise / (DIFFUSION @ bath)
    assert grid.paths.potential[0] == pytest.approx(expected, abs=0.01 * abs(expected).max())


HARSH = {
    "swelling": SWELLING | {"ions": {"kcc2": 0.149}, "schedule": [{"at": 50, "bath_k": 1}]},
    "strong glia": {"glia": halnes_astrocyte() | {"coupling": 100, "kir_scale": 5}},
    "clamp and drugs": {
        "ions": {"clamp": ["Na.axoplasm", "K.glia"], "neighbour_uptake_time": 500},
        "schedule": [{"at": 100, "glia_scale": 0, "pump_scale": 0, "channel_scale": {"k": 0.1}}],
    },
}


@pytest.mark.parametrize("sealed", [["z"], ["x", "y", "z"]])
@pytest.mark.parametrize("tables", HARSH.values(), ids=HARSH)
def test_ions_and_water_are_conserved_and_no_charge_is_left_at_any_step_asked_for(tables, sealed):
    tissue = {"size": [70, 110, 50], "voxel": 20, "sealed": sealed}
    source = puff([10, -20, 0], 30, 300)
    grid = stepped(300, tissue, 0.638, source=source, run={"grid_step": 50}, **tables)
    pools, budget = grid.pools, grid.budget
    before = (budget.origin * budget.origin_volume).sum(axis=1)
    assert pools.amount.sum(axis=1) == pytest.approx(before + budget.added.sum(axis=(0, 1)), 1e-12)
    assert pools.volume.sum() == pytest.approx(pools.resting_volume.sum(), rel=1e-12)
    assert abs(grid.excess()).max() < 1e-10
    assert k_map(grid).max() > 6


def test_no_axis_is_unlike_the_others():
    def turned(turn):
        size, position = (np.roll(v, turn).tolist() for v in ([120, 60, 80], [20, -9, 4]))
        tissue = {"size": size, "voxel": 20, "sealed": ["xyz"[turn]]}
        grid = stepped(100, tissue, 0.638, source=puff(position, 25, 300), **SWELLING)
        return k_map(grid).transpose(np.roll([0, 1, 2], -turn))

    assert turned(1) == pytest.approx(turned(0), rel=1e-9)
    assert turned(2) == pytest.approx(turned(0), rel=1e-9)


RXD = """
import json, sys
import numpy as np
from neuron import h, rxd
h.load_file("stdrun.hoc")
start = np.array(json.load(sys.stdin))
half = 10 * np.array(start.shape)
space = rxd.Extracellular(*-half, *half, dx=20, volume_fraction=0.2, tortuosity=1.6)
k = rxd.Species(space, name="k", charge=1, d=1.96, initial=4)
h.dt = 1
h.finitialize()
k[space].states3d[:] = start
h.continuerun(1000)
print(json.dumps(k[space].states3d.tolist()))
"""


@pytest.mark.long
def test_without_drift_and_glia_a_puff_spreads_as_in_rxd_extracellular():
    tissue = {"size": [240, 200, 160], "voxel": 20, "sealed": ["x", "y", "z"]}
    source = [{"position": [-70, 30, 10], "radius": 40, "rate": 1000, "start": 0, "duration": 10}]
    tables = PLAIN | {"source": source, "run": {"grid_step": 1}}  # as rxd's
    start, end = (k_map(stepped(time, tissue, **tables)) for time in (10, 1010))
    given = json.dumps(start.tolist())
    printed = subprocess.check_output([sys.executable, "-c", RXD], input=given, text=True)
    assert end.max() < 0.5 * (start.max() + 4)
    assert end == pytest.approx(np.array(json.loads(printed.splitlines()[-1])), abs=0.005)

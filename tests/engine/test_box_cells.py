"""Cells in a box. Expected values are closed forms of diffusion, conservation laws, and the same
cell alone in open tissue."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import ALPHA, LINE, SPHERE, SPIKES, TIMES, D
from scipy import special
from support import run

import kdiffuse
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.process.pool import carry_out
from kdiffuse.model.balls import in_balls
from kdiffuse.model.footprints import Surfaces, footprints
from kdiffuse.physics.exchange import spread_untracked
from kdiffuse.physics.grid import Grid
from kdiffuse.physics.voxels import Voxels
from kdiffuse.validation.box_cells import PLACE, SHAPES
from kdiffuse.validation.voxels import PROTOCOLS

LONG = pytest.mark.long
ENGINES = [pytest.param("neuron", marks=LONG), "fast"]
GRIDS = [("fast", 40), pytest.param("fast", 10, marks=LONG), pytest.param("neuron", 20, marks=LONG)]
FIBER = {
    "cell": {"model": "mossy_fiber", "boutons": 1, "shaft_length": 30},
    "tissue": {"size": [160, 100, 100], "voxel": 20},
    "stimulus": [{"count": 3, "frequency": 100, "start": 2}],
    "k_electrode": [{"position": [0, 9, 0], "response_time": 0}],
    "run": {"duration": 40, "engine": "fast", "dt": 0.05, "slow_step": 1, "max_segment_length": 20},
    "record": {"locations": ["soma"], "interval": 1},
}
EVERYTHING = {"ions.kcc2": 0.149, "water": {"axon_permeability": 4.64, "glia_permeability": 11.6}}
ALONE = FIBER | {"tissue": {}, "k_electrode": []}


def k_outside(result):
    return result["concentration"].sel(ion="K", compartment="periaxonal").isel(location=0)


def rise(values):
    """µM."""
    return 1000 * (values - values[0])


def peak(result):
    return float(rise(k_outside(result)).max())


def beside(*distances):
    places = [[0, PLACE[1] - 0.6 * r, PLACE[2] + 0.8 * r] for r in distances]
    return [{"name": f"e{n}", "position": at, "response_time": 0} for n, at in enumerate(places)]


@pytest.mark.parametrize(("engine", "voxel"), GRIDS)
def test_k_leaves_a_line_as_the_closed_form_says_on_any_grid(engine, voxel):
    far = np.array([2, 10, 30])
    line = run(SHAPES["line"](voxel)[0], {"run.engine": engine, "k_electrode": beside(*far)})
    np.testing.assert_allclose(rise(k_outside(line)).sel(time=TIMES), LINE, rtol=0.06)
    exact = special.exp1(far**2 / (4000 * D)) / (4 * ALPHA * D)
    np.testing.assert_allclose(rise(line["electrode_k"])[-1], exact, rtol=0.06)


@pytest.mark.parametrize(("engine", "voxel"), GRIDS)
def test_k_leaves_a_sphere_as_the_closed_form_says_on_any_grid(engine, voxel):
    far = np.array([10, 20])
    ball = run(SHAPES["sphere"](voxel)[0], {"run.engine": engine, "k_electrode": beside(*far)})
    np.testing.assert_allclose(rise(k_outside(ball)).sel(time=TIMES), SPHERE, rtol=0.09)
    front, late = (far - 8) / np.sqrt(4000 * D), np.sqrt(1000 * D) / 8
    shape = special.erfc(front) - np.exp(-(front**2)) * special.erfcx(front + late)
    exact = 64 / far / (ALPHA * D) * shape
    np.testing.assert_allclose(rise(ball["electrode_k"])[-1], exact, rtol=0.09)


@LONG
def test_the_peaks_of_a_train_of_spikes_are_those_of_the_closed_form(tmp_path):
    (tmp_path / "spikes.mod").write_text(SPIKES)
    changes = {"source": [], "channel": [{"file": str(tmp_path / "spikes.mod"), "where": "all"}]}
    changes |= {"run.quiet_step_factor": 1, "record.interval": 0.025, "run.duration": 500}
    k = rise(k_outside(run(SHAPES["line"](20)[0], changes)))
    peaks = [float(k.sel(time=slice(t, t + 9)).max()) for t in (0, 490)]
    assert peaks == pytest.approx([54.8, 66.8], rel=0.04)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sealed_box_holds_all_that_its_cell_has_lost(engine):
    sealed = {"tissue.sealed": ["x", "y", "z"], "run.engine": engine}
    result = run(FIBER, sealed | EVERYTHING)
    assert abs(result["budget_residual"]).max() < 1e-10 * 4 * ALPHA * 160 * 100 * 100
    assert result["excess_charge"].max() < 1e-10
    assert not result["budget"].sel(process="bath").any()
    assert abs(result["water_budget"].sum("compartment")).max() < 1e-6
    # The maps are a record of their own, which the budget has no part in.
    result = run(FIBER, sealed | {"glia.scale": 0, "stimulus.amplitude": 0.5})
    in_voxels = rise(result["grid_concentration"].sel(ion="K").astype(float).mean(["x", "y", "z"]))
    booked = result["budget"].sel(ion="K", compartment="periaxonal").sum("process")
    held = float(in_voxels[-1]) / 1000 * ALPHA * 160 * 100 * 100
    assert held == pytest.approx(float(booked[-1]), rel=0.02)


@LONG
@pytest.mark.parametrize("sealed", [[], ["x", "y", "z"]])
def test_a_cell_in_a_new_bath_starts_as_it_would_alone(sealed):
    bath = {"ions.bath_k": 4, "pump.scale": 0.9, "run.start": "settled"}
    inside, alone = run(FIBER, bath | {"tissue.sealed": sealed}), run(ALONE, bath)
    np.testing.assert_allclose(inside["v"][0], alone["v"][0], atol=0.02)
    np.testing.assert_allclose(inside["glial_potential"][0], alone["glial_potential"][0], atol=0.02)
    np.testing.assert_allclose(inside["electrode_k"][0], 4, rtol=1e-4)
    assert inside["excess_charge"].max() < 1e-10
    assert peak(inside) == pytest.approx(peak(alone), rel=0.02)


@LONG
def test_a_puff_that_is_smaller_than_a_voxel_is_felt_in_full():
    """The middle of a ball keeps erf(u) − 2u·exp(−u²)/√π of what was added, at u = R/√(4Dt)."""
    puff = {"rate": 10, "start": 0, "duration": 200, "radius": 10, "counter_ion": "Na"}
    changes = {"glia.scale": 0, "run.duration": 200, "stimulus": [], "tissue.voxel": 40}
    changes["tissue.size"] = [240] * 3
    u = 10 / np.sqrt(4 * D * np.linspace(0.05, 199.95, 2000))
    exact = 10 * 0.1 * (special.erf(u) - 2 / np.sqrt(np.pi) * u * np.exp(-(u**2))).sum()
    changes["k_electrode.position"] = [0, 0, 0]
    for place in {"where": "soma"}, {"position": [0, 0, 0]}:
        result = run(FIBER, changes | {"source": [puff | place]})
        assert rise(result["electrode_k"])[-1] == pytest.approx(exact, rel=0.05)
        at_surface = exact - 10 * 5**2 / (6 * D)  # of the soma, where the profile is steady by now
        assert rise(k_outside(result))[-1] == pytest.approx(at_surface, rel=0.05)
    # Half a ball on a sealed face is a whole one.
    changes |= {"tissue.sealed": ["z"], "k_electrode.position": [0, 0, 120]}
    result = run(FIBER, changes | {"source": [puff | {"position": [0, 0, 120]}]})
    assert rise(result["electrode_k"])[-1] == pytest.approx(exact, rel=0.08)


@LONG
@pytest.mark.parametrize("sealed", [[], ["x"]])
def test_a_strong_source_that_a_face_cuts_lowers_k_nowhere(sealed):
    puff = {"position": [0, 0, 0], "radius": 70, "start": 0, "duration": 200, "rate": 300}
    changes = {"tissue.size": [100, 200, 200], "tissue.sealed": sealed, "cell.shaft_length": 100}
    changes |= {"source": [puff], "stimulus": [], "record.locations": "segments"}
    k = run(FIBER, changes)["concentration"].sel(ion="K", compartment="periaxonal")
    assert (k - k[0]).min() > -0.01 * 0.3 * 40
    assert float((k - k[0])[-1, 0]) == pytest.approx(0.3 * 40, rel=0.1)


@LONG
def test_coarse_voxels_do_not_bias_k_near_a_puff_among_glia():
    puff = {"position": [-30, 0, 0], "radius": 15, "start": 0, "duration": 300, "rate": 20}
    changes = {"source": [puff], "stimulus": [], "run.duration": 300, "run.dt": 0.5}
    tips = [0, 0, 0], [-12, 24, 0], [-50, 20, 10], [-40, -20, -20]  # each 30 µm from its middle
    changes["k_electrode"] = [{"name": f"e{n}", "position": at} for n, at in enumerate(tips)]
    changes["tissue.size"] = [200, 160, 160]
    fine, coarse = (run(FIBER, changes | {"tissue.voxel": voxel}) for voxel in (8, 20))
    ratio = coarse["electrode_k_amplitude"] / fine["electrode_k_amplitude"]
    assert float(ratio.mean()) == pytest.approx(1, abs=0.05)


@LONG
def test_a_far_point_source_is_read_as_the_closed_form_says():
    scenario = PROTOCOLS["point-20"][0] | {"cell": {"model": "axon", "length": 10, "g_leak": 0}}
    result = run(scenario, {"population": [], "run.dt": 1, "run.engine": "fast"})
    exact = special.erfc(100 / np.sqrt(4 * D * 5000)) / (4 * np.pi * ALPHA * D * 100)
    assert float(result["electrode_k_rise"]) == pytest.approx(exact, rel=0.04)


@LONG
@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_the_k_of_a_synapse_is_as_beside_a_lone_cell(engine):
    synapse = {"kind": "synapse", "location": "soma", "count": 3, "frequency": 100, "start": 2}
    changes = {"stimulus": [synapse], "run.engine": engine}
    inside, alone = run(FIBER, changes), run(ALONE, changes)
    assert peak(inside) == pytest.approx(peak(alone), rel=0.02)
    booked = [each["budget"].sel(ion="K", compartment="axoplasm")[-1] for each in (inside, alone)]
    np.testing.assert_allclose(*booked, rtol=0.01, atol=1e-6)
    assert peak(inside) > 1 and inside["excess_charge"].max() < 1e-10


@LONG
def test_the_pilot_of_a_cell_leaves_its_box_out():
    """Its mesh of a third would make 27 times the voxels, which are too many."""
    changes = {"run": {"duration": 1}, "tissue": {"size": [900] * 3}, "cell.shaft_length": 31}
    assert plan_run(kdiffuse.load_scenario(FIBER, changes)).model.grid.voxels.count > 75_000


@LONG
def test_a_run_goes_on_as_if_it_had_not_been_cut():
    puff = {"source": [{"where": "soma", "start": 0, "duration": 9, "rate": 99, "radius": 15}]}
    whole, first = (run(FIBER, EVERYTHING | puff | {"run.duration": end}) for end in (40, 30))
    second = run(FIBER, EVERYTHING | {"run.start": first, "run.duration": 10, "stimulus": []})
    for name in "electrode_k", "concentration", "relative_volume", "grid_concentration":
        np.testing.assert_allclose(second[name][-1], whole[name][-1], rtol=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_checkpoint_between_two_steps_of_the_grid_loses_nothing(engine):
    changes = {"run.engine": engine, "stimulus.start": 7}  # a chunk ends just before the pulse
    changes["source"] = [{"where": "soma", "start": 0, "duration": 9, "radius": 0, "rate": 500}]
    model = plan_run(kdiffuse.load_scenario(FIBER, changes)).model
    _, first, *whole = carry_out(replace(model, checkpoint_interval=0), model.code)
    _, *resumed = carry_out(replace(model, checkpoint=first.checkpoint), model.code)
    for name in "concentration", "electrode_k", "grid_concentration":
        np.testing.assert_allclose(resumed[-1].samples[name], whole[-1].samples[name], rtol=1e-7)
    assert abs(resumed[-1].samples["budget_residual"]).max() < 1e-6


def test_a_clamp_holds_k_in_the_voxels_too():
    result = run(FIBER, {"ions.clamp": ["K.periaxonal"]})
    for k in k_outside(result), result["electrode_k"], result["grid_concentration"].sel(ion="K"):
        assert np.ptp(k.values) < 1e-6
    assert result["budget"].sel(ion="K", compartment="periaxonal", process="clamp")[-1] < -1


@LONG
def test_the_current_from_under_myelin_stays_in_a_sealed_box():
    scenario = {"cell": {"model": "myelinated", "diameter": 5.7, "nodes": 5}, "tissue": {}}
    scenario |= {"stimulus": [{"start": 1, "count": 1}], "record": {"locations": ["node2"]}}
    common = {"run.duration": 10, "run.engine": "fast", "run.dt": 0.005}
    box = {"size": [400, 100, 100], "sealed": ["x", "y", "z"]}
    inside, alone = run(scenario, common | {"tissue": box}), run(scenario, common)
    assert peak(inside) == pytest.approx(peak(alone), rel=0.02)
    assert abs(inside["budget"].sel(process="bath")).max() < 1e-6
    assert abs(inside["budget_residual"]).max() < 1e-5


def test_the_voxel_suits_the_cells_or_is_refused():
    def planned(voxel, apart=15, soma=10):
        cells = [{"positions": [[0, 0, 0], [0, apart, 0]], "cell": {"soma_diameter": soma}}]
        changes = {"population": cells, "tissue": {"size": [400] * 3, "voxel": voxel}}
        return plan_run(kdiffuse.load_scenario(FIBER, changes))

    assert planned(None).scenario.tissue.voxel == 15
    with pytest.raises(kdiffuse.InputError, match=r"tissue.voxel: 40 µm is too coarse.* 30 µm"):
        planned(40)
    with pytest.raises(kdiffuse.InputError, match=r"tissue.voxel: 5 µm is too fine.* 10 µm"):
        planned(5, apart=100, soma=60)


def test_fibers_have_no_place_in_a_box():
    with pytest.raises(kdiffuse.InputError, match=r"fiber: .*\[\[population\]\]"):
        kdiffuse.load_scenario(FIBER, {"fiber": [{"name": "a"}, {"name": "b"}]})


@LONG
def test_neighbours_take_k_back_at_their_rate_however_much_of_the_space_the_pools_are():
    changes = {"tissue": {"size": [2000, 3, 3], "sealed": ["x", "y", "z"]}, "k_electrode": []}
    changes |= {"cell": {"model": "axon", "length": 2000, "g_leak": 0}}
    changes |= {"glia.scale": 0, "ions.neighbour_uptake_time": 200, "run.duration": 300}
    changes |= {"stimulus": [], "record.locations": ["axon(0.5)"]}
    changes["source"] = [{"where": "all", "start": 0, "duration": 10, "counter_ion": "Na"}]
    k = rise(k_outside(run(FIBER, changes)))
    assert float(k.sel(time=300) / k.sel(time=100)) == pytest.approx(np.exp(-1), rel=0.02)


def test_a_part_beyond_the_box_is_in_the_bath_or_is_folded_back():
    axis = np.array([[[0, 3, 4]], [[50, 3, 4]], [[100, 3, 4]]], float)
    half_out = Surfaces(axis, np.array([3.0]), np.array([False]))
    for is_sealed, share in (True, 1), (False, 0.45):
        voxels = Voxels((100, 100, 100), (10, 10, 10), (is_sealed, False, False))
        assert footprints(voxels, half_out).sum() == pytest.approx(share, abs=0.015)
    plan = plan_run(kdiffuse.load_scenario(FIBER, {"tissue.size": [60, 100, 100]}))
    assert any("beyond the box" in str(note) for note in plan.notes)


def test_a_source_along_a_cell_fills_the_tissue_about_it_once():
    voxels, middles = Voxels((200,) * 3, (10,) * 3, (False,) * 3), np.zeros((41, 3))
    middles[:, 0] = np.linspace(-40, 40, 41)
    capsule = np.pi * 12**2 * 80 + 4 / 3 * np.pi * 12**3
    assert in_balls(voxels, middles, 12).sum() == pytest.approx(capsule, rel=0.05)


def test_the_charge_of_other_ions_diffuses_as_na_does():
    """Its variance along an axis grows by 2·D·t."""
    model = plan_run(kdiffuse.load_scenario(FIBER, {"tissue.size": [220] * 3})).model
    grid = Grid(model.grid, model.ions)
    charge = grid.pools.untracked_charge[grid.outside]
    charge[grid.voxels.nearest(np.zeros(3))] = 1
    for _ in range(4):
        spread_untracked(grid.paths, grid.pools, *np.zeros((2, charge.size)))
    along = grid.voxels.as_box(charge).sum(axis=(1, 2))
    assert along.sum() == pytest.approx(1)
    assert along @ grid.voxels.centres(0) ** 2 == pytest.approx(2 * 1.33 / 1.6**2 * 4 * grid.step)

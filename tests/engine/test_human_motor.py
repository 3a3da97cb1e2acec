"""The default myelinated fiber: its numerics, what raised K does to it, and its keys."""

import numpy as np
import pytest
from support import run

import kdiffuse
from kdiffuse import InputError, load_scenario
from kdiffuse.engine.planning import plan_run

FIBER = {
    "cell": {"model": "myelinated", "nodes": 11},
    "stimulus": [{"start": 0.1, "count": 1}],
    "run": {"duration": 1.5, "engine": "fast"},
}


@pytest.mark.parametrize("diameter", [2, 4.4, 10, 16])
def test_the_default_numerics_are_within_3_percent_of_much_finer_ones(diameter):
    usual, fine = (run(FIBER, {"cell.diameter": diameter, "run.refinement": n}) for n in (1, 8))
    assert usual.conduction_velocity == pytest.approx(float(fine.conduction_velocity), rel=0.03)
    assert usual.spike_peak[-1, 0] == pytest.approx(float(fine.spike_peak[-1, 0]), abs=1)
    assert 4.4 < usual.conduction_velocity / diameter < 6.6


@pytest.mark.long
def test_a_near_electrode_gets_the_mesh_that_its_threshold_needs():
    near = FIBER | {
        "electrode": [{"name": "tip", "facing": "internode10b", "distance": 50}],
        "stimulus": [{"electrode": "tip", "start": 0.1, "count": 1, "amplitude": "-0.1 mA"}],
    }
    changes = {"cell.nodes": 21, "ions.mode": "fixed", "run.duration": 1}
    usual, fine = (
        kdiffuse.threshold(near, None, changes | more, outcome="activation", progress=False)
        for more in ({}, {"run.max_segment_length": 8})
    )
    assert usual["threshold"] == pytest.approx(float(fine["threshold"]), rel=0.03)


@pytest.mark.long
def test_the_demyelinated_scenario_has_the_same_outcome_at_half_the_step():
    short = {"run.engine": "fast", "run.duration": 145}
    usual, fine = (run("myelin-demyelinated", short | more) for more in ({}, {"run.dt": 0.0005}))
    assert usual.regime == fine.regime == "conduction failure"
    assert 0 < usual.arrived_count == pytest.approx(int(fine.arrived_count), abs=1)


DIAMETERS = 2, 3, 4.4, 5.7, 7.3, 8.7, 10, 11.5, 12.8, 14, 15, 16


@pytest.mark.parametrize(
    ("diameter", "bath_k", "start"),
    [
        (2, 8, "rest"),
        (16, 8, "rest"),
        *(pytest.param(d, 8, "rest", marks=pytest.mark.long) for d in DIAMETERS[1:-1]),
        *(pytest.param(d, 6.5, "rest", marks=pytest.mark.long) for d in (2, 5.7, 10, 16)),
        *(pytest.param(d, 8, "settled", marks=pytest.mark.long) for d in (2, 5.7, 10, 16)),
    ],
)
def test_up_to_8_mm_k_one_pulse_gives_one_spike(diameter, bath_k, start):
    changes = {"cell.diameter": diameter, "ions.bath_k": bath_k, "stimulus.start": 50}
    changes |= {"run.duration": 150, "run.dt": 0.005, "run.start": start}
    result = run(FIBER, changes | {"ions.mode": "fixed" if start == "rest" else "dynamic"})
    assert (result.regime, result.arrived_count, result.ectopic_count) == ("quiet", 1, 0)
    assert "K outside a node" not in result.attrs.get("cautions", "")


def test_above_9_mm_k_it_carries_a_caution():
    result = run(FIBER, {"ions.bath_k": 9.5, "ions.mode": "fixed"})
    assert "A steady 10 mM blocks this fiber" in result.attrs["cautions"]


@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_it_rests_where_the_human_axon_does(engine):
    result = run(FIBER, {"stimulus": [], "cell.nodes": 5, "run.engine": engine, "run.dt": 0.005})
    assert abs(result["v"] + 84.4).max() < 1e-3
    at_rest = result["concentration"].sel(location="node2", ion=["K", "Na"])[-1]
    held = at_rest.sel(compartment=["axoplasm", "periaxonal"]).transpose("compartment", "ion")
    np.testing.assert_allclose(held, [[155, 9], [4.5, 144.2]], rtol=1e-6)


def test_the_engines_agree_and_conserve_every_ion():
    changes = {"cell.diameter": 3, "cell.nodes": 6, "stimulus.amplitude": 1, "run.dt": 0.005}
    changes |= {"record.locations": ["segments"], "record.interval": 0.05, "run.duration": 3}
    changes |= {"record.currents": True, "tissue": {}}
    neuron, fast = (run(FIBER, changes | {"run.engine": name}) for name in ("neuron", "fast"))
    assert neuron.arrived_count == 1 and np.isfinite(neuron["membrane_current"][1:]).all()
    for name in "v", "concentration":
        change = neuron[name] - neuron[name][0]
        assert abs(fast[name] - neuron[name]).max() < 0.01 * abs(change).max(), name
    for result in neuron, fast:
        held = (result["volume"] * result["concentration"][0]).sum("location")
        assert abs(result["budget_residual"] / held).max() < 1e-10


def test_a_loaded_scenario_follows_a_new_diameter():
    direct, later = (
        plan_run(load_scenario(base, {"cell.diameter": 5})).model.membrane
        for base in (FIBER, plan_run(load_scenario(FIBER)).scenario)
    )
    assert np.array_equal(direct.leak_conductance, later.leak_conductance)


@pytest.mark.parametrize(
    "changes",
    [
        *({f"cell.{key}": 1} for key in ("g_na", "g_na_persistent", "paranode_g_leak")),
        {"cell.g_k_fast": 0},
        {"cell.node_leak_reversal": -90},
        {"region": [{"where": "node2", "g_na": 100}]},
    ],
)
def test_a_key_of_mrg_is_refused_with_the_way_to_keep_it(changes):
    with pytest.raises(InputError, match=r'Add kinetics = "mrg" to .cell.'):
        plan_run(load_scenario(FIBER, changes))
    plan_run(load_scenario(FIBER, changes | {"cell.kinetics": "mrg"}))


def test_a_scenario_of_format_3_is_still_mrg(tmp_path):
    (old := tmp_path / "old.toml").write_text('format_version = 3\n[cell]\nmodel = "myelinated"\n')
    scenario = load_scenario(old)
    assert (scenario.cell.kinetics, scenario.run.dt, scenario.ions.reference_k) == (
        "mrg",
        0.005,
        4.6,
    )

"""The double cable, with the membrane of MRG. `kdiffuse validate myelin` has its long trains."""

import numpy as np
import pytest
from support import run

from kdiffuse import InputError, load_scenario
from kdiffuse.engine.planning import plan_run
from kdiffuse.physics.constants import FARADAY, thermal_voltage
from kdiffuse.studies.checking import plan_checks
from kdiffuse.validation.myelin import k_rise

FIBER = {
    "cell": {"model": "myelinated", "kinetics": "mrg", "diameter": 2, "nodes": 6},
    "stimulus": [{"start": 0.2, "count": 1, "amplitude": 1}],
    "run": {"duration": 2, "engine": "fast", "dt": 0.005},
}
MRG = {"cell.kinetics": "mrg", "run.dt": 0.005, "run.engine": "fast"}
# Every way in which current reaches the two cables, on a fiber with a thinned and a bare stretch
EVERYTHING = FIBER | {
    "electrode": [{"name": "cuff", "facing": "node3", "distance": 200}],
    "region": [{"where": "sheath1", "lamellae": 10}, {"where": "internode4f", "lamellae": 0}],
    "channel": [{"name": "hh", "where": "node2", "set": {"gnabar": 0, "gkbar": 0, "gl": 0.002}}],
    "stimulus": [
        {"location": "internode2", "start": 0.2, "count": 1, "amplitude": 1},
        {"electrode": "cuff", "start": 2.9, "count": 1, "amplitude": "-0.05 mA"},
        {"kind": "voltage_clamp", "location": "internode0", "series_resistance": 500, "count": 1},
    ],
    "record": {"electrodes": ["cuff"], "locations": ["segments"], "interval": 0.05},
    "run": {"duration": 5, "dt": 0.005},
}


def last_state(result, name):
    return result["final_state"].sel(state_name=name).values


@pytest.mark.parametrize(
    ("kinetics", "name", "ion", "side"),
    [
        ("mrg", "peak_k_outside", "K", "periaxonal"),
        ("human_motor", "peak_na_inside", "Na", "axoplasm"),
    ],
)
def test_the_default_ion_step_catches_a_spikes_brief_peak(kinetics, name, ion, side):
    keys = {"cell.kinetics": kinetics, "stimulus.amplitude": 2}
    usual, fine = (run(FIBER, keys | step) for step in ({}, {"run.slow_step": 0.01}))
    rest = usual["resting_concentration"][0].sel(ion=ion, compartment=side)
    assert float(usual[name] - rest) == pytest.approx(float(fine[name] - rest), rel=0.03)


def test_k_that_lags_under_the_myelin_is_no_fault_of_the_bath():
    keys = {"schedule": [{"at": 0, "bath_k": 5.5}], "ions.bath_exchange_time": 1, "glia.scale": 0}
    keys |= {"stimulus.start": 10, "run.duration": 11}
    result = run(FIBER, keys | {"record.locations": ["node2", "internode2b", "internode2c"]})
    np.testing.assert_allclose(result["k_at_first_pulse"], [5.5, 4.6, 4.6], atol=0.1)
    assert "washed in" not in result.attrs.get("cautions", "")


def test_the_engines_agree_and_conserve_every_ion():
    """NEURON's `extracellular` shares no code with the fast engine's two-layer solve."""
    neuron, fast = (
        run(EVERYTHING, {"run.engine": engine, "cell.myelin_kir_share": 0.5})
        for engine in ("neuron", "fast")
    )
    assert neuron["evoked_count"] == fast["evoked_count"] == 2
    for name in "v", "electrode_potential", "clamp_current", "concentration":
        change = neuron[name] - neuron[name][0]
        assert abs(fast[name] - neuron[name]).max() < 0.01 * abs(change).max(), name
    for result in neuron, fast:
        held = (result["volume"] * result["concentration"][0]).sum("location")
        assert abs(result["budget_residual"] / held).max() < 1e-10
        assert result["excess_charge"].max() < 1e-6


@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_it_rests(engine):
    patch = [{"where": "sheath2", "lamellae": 0}]
    result = run(FIBER, {"stimulus": [], "region": patch, "run.engine": engine, "run.duration": 10})
    assert abs(result["v"] - result["v"][0]).max() < 1e-3
    assert abs(result["concentration"] / result["concentration"][0] - 1).max() < 1e-6


def test_crank_nicolson_is_never_used_with_extracellular():
    """PyFibers 0.13 gives 55.17 m/s. Under Crank–Nicolson, NEURON gives 30% more."""
    published = FIBER["cell"] | {"diameter": 10, "nodes": 21, "passive_ends": False, "g_k_fast": 0}
    changes = {"cell": published, "ions.mode": "fixed", "stimulus.amplitude": 4}
    changes |= {"run.engine": "neuron", "run.method": "crank_nicolson", "run.dt": 0.001}
    result = run(FIBER, changes | {"run.duration": 0.8, "record.locations": ["node8", "node15"]})
    speed = 7 * 1.15 / np.diff(result["spike_time"].values[:, 0])[0]
    assert speed == pytest.approx(55.17, rel=0.005)
    assert "backward Euler" in result.attrs["cautions"]


def test_an_anode_starts_two_spikes_and_the_speed_is_that_of_the_one_that_arrives():
    result = run("myelin-point-source", {"stimulus.amplitude": "0.8 mA", "run.engine": "fast"})
    at = result["site_spike_time"][:, 0].to_series()
    assert at["node7"] == pytest.approx(at["node13"], abs=1e-3) and at["node13"] < at["node10"]
    begun = (at["node14"] + 2 * at["node15"]) / 3  # a third of the way from node 13 to node 18
    assert result["conduction_velocity"] == pytest.approx(10 / 3 * 1.15 / (at["node18"] - begun))


def test_fast_k_channels_load_the_gap_as_in_a_separate_program():
    """At 200 Hz it has K at the juxtaparanode peak at 9.42 mM, in the first half second."""
    result = run("myelin-200hz", MRG | {"stimulus.count": 60, "run.duration": 310})
    assert k_rise(result) == pytest.approx(9.42 - 4.6, rel=0.05)


def test_drift_under_the_myelin_needs_the_potential_that_the_cable_has_there():
    """Drift finds its own from the ions, by Kirchhoff's law. The pipette is under the myelin."""
    changes = {"run.slow_step": 0.005, "record.locations": ["segments"], "run.duration": 0.25}
    changes |= {"record.interval": 0.005, "stimulus.location": "internode2"}
    result, rest = run(FIBER, changes), run(FIBER, changes | {"run.duration": 0.1})
    cable = last_state(result, "sheath_potential") - last_state(rest, "sheath_potential")
    assert cable.max() > 30
    assert result["periaxonal_potential"].values[-1] == pytest.approx(cable, abs=0.01 * cable.max())


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_k_crosses_the_sheath_as_its_closed_form_says(share):
    """By diffusion through a path of 70 Ω cm, and through Kir4.1 by its Nernst potential."""
    closed = {"ions.bath_exchange_time": "inf", "ions.drift": False, "stimulus": []}
    result = run(FIBER, closed | {"ions.bath_k": 9.2, "cell.myelin_kir_share": share})
    siemens = 1e-3 / 60 * np.pi * 2e-4 * 5 * 199e-4  # 30 lamellae over five sheaths
    by_kir = siemens * thermal_voltage(37) * 1e-3 * np.log(2) / FARADAY * 1e15  # amol/ms
    by_water = 1.96 / 1.1**2 * (70 * siemens * 1e4) * 4.6
    gained = result["budget"].sel(ion="K", compartment="periaxonal", process="bath")[-1]
    assert gained == pytest.approx(2 * (share * by_kir + (1 - share) * by_water), rel=0.01)


def test_glia_bath_and_neighbours_reach_only_the_nodes():
    load = [{"where": "all", "start": 0, "duration": 0.5, "rate": 1e4}]
    sealed = {"stimulus": [], "source": load, "record.locations": ["node2", "internode2"]}
    sealed["run.slow_step"] = 0.5  # or the quicker exchange would get a shorter one
    bare = {"glia.scale": 0, "ions.bath_exchange_time": "inf"}
    eager = {"ions.bath_exchange_time": 2, "ions.neighbour_uptake_time": 2}
    left, taken = (
        run(FIBER, sealed | changes)["concentration"].sel(ion="K", compartment="periaxonal")[-1]
        for changes in (bare, eager)
    )
    assert taken[0] < left[0] - 2 and abs(taken[1] - left[1]) < 0.01


def test_a_run_goes_on_from_the_middle_of_a_spike(tmp_path):
    run(FIBER, {"run.duration": 0.5}, output=tmp_path / "first.nc")
    second = run(
        FIBER, {"run.start": str(tmp_path / "first.nc"), "stimulus": [], "run.duration": 1}
    )
    whole = run(FIBER, {"run.duration": 1.5})
    for name in "v", "sheath_potential", "K.periaxonal", "Cl.periaxonal":
        assert last_state(second, name) == pytest.approx(last_state(whole, name), abs=1e-6)


def test_a_spike_that_skips_a_demyelinated_node_is_neither_lost_nor_ectopic():
    """Late ones start again several nodes on, and run back from there as well as forward."""
    changes = MRG | {"stimulus.count": 16, "stimulus.frequency": 200, "run.duration": 85}
    changes |= {"region.0.lamellae": 4, "region.0.seal_width": 0.004}
    result = run("myelin-demyelinated", changes)
    skipped, arrived = np.isfinite(result["spike_time"].sel(location=["node7", "node12"])).sum(
        "spike"
    )
    assert skipped < 5 < arrived < 16
    assert (result["arrived_count"], result["ectopic_count"]) == (arrived, 0)


def test_a_patch_with_no_myelin_blocks_and_with_fixed_ions_that_needs_no_caution():
    patch = [{"where": ["sheath2", "sheath3"], "lamellae": 0}]
    changes = {"region": patch, "cell.nodes": 9, "ions.mode": "fixed", "run.duration": 20}
    result = run(FIBER, changes)
    assert result["regime"] == "conduction failure" and "cautions" not in result.attrs


@pytest.mark.parametrize(("bath_k", "is_raised"), [(5.0, False), (5.1, True)])
def test_a_tenth_more_k_at_a_node_carries_a_caution(bath_k, is_raised):
    result = run(FIBER, {"ions.mode": "fixed", "ions.bath_k": bath_k})
    assert ("K outside a node reached" in result.attrs.get("cautions", "")) == is_raised


@pytest.mark.parametrize(
    ("bath_k", "regimes"), [(6, ("afterdischarge", "persistent firing")), (25, ("block",))]
)
def test_an_afterdischarge_or_block_is_not_offered_as_a_prediction(bath_k, regimes):
    result = run(FIBER, {"ions.mode": "fixed", "ions.bath_k": bath_k, "run.duration": 150})
    assert result["regime"].item() in regimes
    assert f"this {result['regime'].item()} is not a prediction" in result.attrs["cautions"]


def test_the_check_takes_the_mesh_and_the_step_apart():
    plan = plan_run(load_scenario(FIBER, {"run.engine": "neuron"}))
    step, mesh = (check.plan.model for check in plan_checks({"a": plan}).values())
    assert (step.mesh.size, step.numerics.dt, step.numerics.ion_dt) == (56, 0.0025, 0.05)
    assert (mesh.mesh.size, mesh.numerics) == (3 * 56, plan.model.numerics)
    lines = run(FIBER, {"cell.nodes": 9}, check=True).attrs["check"].splitlines()
    assert "same mesh" in lines[0] and "finer mesh" in lines[2] and "NEURON" in lines[4]
    assert "velocity" in lines[3]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cell.diameter": 17}, "cell.diameter: 17 µm is out of range.* at most 16 µm"),
        ({"cell.g_hcn": 1}, 'cell.g_hcn: only kinetics = "human_motor"'),
        ({"region": [{"where": "nodes", "na_permeability": 1}]}, "region.0.na_permeability"),
        ({"stimulus.location": "node6"}, "unknown location 'node6'. .* node0 to node5"),
        ({"run.dt": 0.01}, "run.dt: .* 0.005 ms or less"),
        ({"fiber.count": 2, "ions.active_fraction": 1}, "cannot share a thin sheath"),
        ({"water.axon_permeability": 1}, "water: a double cable"),
        ({"region": [{"where": "node2", "lamellae": 3}]}, "no myelin in region.0.where"),
        ({"region": [{"where": "internode2", "seal_width": 1}]}, "no paranode in region.0.where"),
        (
            {"cell": {"model": "mossy_fiber"}, "region": [{"where": "axon", "lamellae": 3}]},
            'only cell.model = "myelinated" has a sheath',
        ),
    ],
)
def test_what_it_cannot_do_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        plan_run(load_scenario(FIBER, changes))

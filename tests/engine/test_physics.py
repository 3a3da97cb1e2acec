"""Expected values come from conservation laws and closed forms."""

import numpy as np
import pytest
from support import BRIEF, DEMO, PLAIN, run

from kdiffuse import analysis
from kdiffuse.scenario.glia_table import halnes_astrocyte

CLOSED = {"ions.bath_exchange_time": "inf", "record.locations": "segments", "record.interval": 10}
AMOL_PER_PICOCOULOMB = 1e6 / 96485.33212331001
NO_STIMULUS = {"stimulus": [], "record.interval": 50}


def totals(result):
    return (result["concentration"] * result["volume"]).sum(["location", "compartment"])


def assert_conserved(result):
    """The pipette adds K, and its return as much Cl."""
    charge = float((result["stimulus_width"] * result["stimulus_amplitude"]).sum())
    added = AMOL_PER_PICOCOULOMB * charge * np.array([1, 0, 1])
    np.testing.assert_allclose(totals(result)[-1] - added, totals(result)[0], rtol=1e-9)


@pytest.mark.parametrize(("scenario", "engine"), [(DEMO, "neuron"), ("pv-100hz", "fast")])
def test_an_unstimulated_cell_stays_put_for_ten_seconds(scenario, engine):
    long = {"run.duration": "10 s", "run.engine": engine, "run.quiet_step_factor": 20}
    result = run(scenario, NO_STIMULUS | long | {"record.locations": "segments"})
    assert abs(result["v"] - result["v"][0]).max() < 0.05
    assert abs(result["concentration"] / result["concentration"][0] - 1).max() < 1e-3


def test_at_rest_the_dynamic_and_control_cells_are_the_same(demo):
    before = demo["v"].sel(time=slice(0, 99))
    assert abs(before.sel(condition="dynamic") - before.sel(condition="control")).max() < 1e-4


@pytest.mark.parametrize("side", ["axoplasm", "periaxonal"])
def test_a_clamp_on_one_side_of_the_membrane_leaves_the_cell_at_rest(side):
    pools = [f"{ion}.{side}" for ion in ("K", "Na", "Cl")]
    result = run(DEMO, NO_STIMULUS | {"run.duration": 200, "ions.clamp": pools})
    assert abs(result["v"] - result["v"][0]).max() < 1e-3


@pytest.mark.parametrize("scenario", [DEMO, "pv-100hz"])
def test_with_every_pool_clamped_the_two_modes_fire_alike(scenario):
    pools = [f"{ion}.{side}" for ion in ("K", "Na", "Cl") for side in ("axoplasm", "periaxonal")]
    train = {"stimulus.count": 5, "run.duration": 220, "leak_shift": []}
    clamped = run(scenario, train | {"ions.clamp": pools})
    fixed = run(scenario, train | {"ions.mode": "fixed"})
    assert fixed["arrived_count"] == 5
    np.testing.assert_allclose(clamped["spike_time"], fixed["spike_time"], atol=0.01)


@pytest.mark.long
@pytest.mark.parametrize("method", ["crank_nicolson", "backward_euler"])
def test_a_closed_fiber_conserves_each_ion_through_a_train(method):
    result = run(DEMO, CLOSED | {"run.duration": 1200, "run.method": method, "run.dt": 0.05})
    assert result["evoked_count"] == 50
    assert_conserved(result)
    assert result["excess_charge"].max() < 0.01


def test_a_branched_tapered_cable_stays_neutral_only_with_drift(swc):
    changes = {"cell.morphology": str(swc), "stimulus.count": 20, "run.duration": 350}
    changes |= CLOSED | {"stimulus.amplitude": 2}
    drifting, diffusing = (run("pv-100hz", changes | {"ions.drift": on}) for on in (True, False))
    for result in drifting, diffusing:
        assert result["arrived_count"] == 20
        assert_conserved(result)
    assert drifting["excess_charge"].max() < 0.01
    assert diffusing["excess_charge"].max() > 0.1


def test_the_budget_closes_with_every_process_at_work():
    load = {"source": [{"where": "bouton2", "start": 20}], "schedule": [{"at": 50, "bath_k": 6}]}
    result = run(DEMO, BRIEF | load | {"ions.clamp": ["Na.axoplasm"], "ions.kcc2": 0.5})
    moved = abs(result["budget"][-1])
    assert (moved.sum(["ion", "compartment"]) > 0.1).all()
    assert (abs(result["budget_residual"]).max("time") < 1e-6 * moved.sum("process")).all()
    sodium = result["concentration"].sel(ion="Na", compartment="axoplasm")
    assert abs(sodium - sodium[0]).max() < 1e-9


@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_the_pump_moves_three_na_and_two_k_for_each_atp(engine):
    """From the pools, not the books. A large capacitance keeps the other currents still."""
    changes = BRIEF | CLOSED | NO_STIMULUS | {"run.duration": 2, "record.interval": 1}
    changes |= {"cell.capacitance": 100, "pump.scale": 51, "run.engine": engine}
    result = run(DEMO, changes)
    inside = (
        (result["concentration"] * result["volume"]).sel(compartment="axoplasm").sum("location")
    )
    extra = float(result["atp"].sel(consumer="neuron")[-1]) * 50 / 51
    np.testing.assert_allclose((inside[-1] - inside[0]) / extra, [2, -3, 0], atol=0.02)


def test_the_concentrations_inside_can_be_given():
    given = {"ions.reference_k": 2.5, "cell.k_inside": 140, "cell.na_inside": 12}
    result = run(DEMO, BRIEF | given | {"run.duration": 1, "ions.mode": "fixed"}).isel(location=0)
    np.testing.assert_allclose(result["concentration"][0, :2, 0], [140, 12])
    assert float(result["reversal_potential"][0, 0]) == pytest.approx(
        25.69 * np.log(2.5 / 140), 1e-3
    )


def test_the_independence_relation_is_ohms_law_in_the_reference_bath_and_not_in_another():
    def spikes(law, bath):
        changes = {"cell.current_law": law, "ions.bath_k": bath, "ions.mode": "fixed"}
        return run(PLAIN, changes | {"run.engine": "fast"})["spike_half_width"].values

    np.testing.assert_allclose(spikes("independence", 4.6), spikes("ohmic", 4.6), rtol=1e-6)
    # K outside does not hinder K on its way out, so the spike broadens less.
    assert (spikes("independence", 7)[5] < spikes("ohmic", 7)[5]).all()


def test_the_demo_is_converged(demo):
    base = demo.sel(condition="dynamic")
    sparse = {"record.interval": 100, "run.engine": "fast"}
    finer = run(DEMO, sparse | {"run.dt": 0.025, "run.max_segment_length": 6, "run.duration": 1200})
    assert float(finer["peak_k_outside"]) == pytest.approx(float(base["peak_k_outside"]), rel=0.02)
    slower = run(DEMO, sparse | {"run.slow_step": 0.5})
    for name in "peak_k_outside", "afterdischarge_rate":
        assert float(slower[name]) == pytest.approx(float(base[name]), rel=0.01)


@pytest.mark.parametrize("change", [{"ions.bath_k": 7}, {"pump.scale": 0}])
def test_another_bath_or_pump_is_not_balanced_away(change):
    v = run(DEMO, BRIEF | NO_STIMULUS | change | {"run.duration": 2000})["v"]
    assert (v[-1] - v[0] > 2).all()


def test_a_scheduled_bath_washes_in_and_out_with_its_time_constant():
    schedule = [{"at": 100, "bath_k": 6.6, "wash_time": 100}, {"at": 300, "bath_k": 4.6}]
    changes = {"schedule": schedule, "ions.bath_exchange_time": 0.01, "glia.scale": 0}
    result = run(DEMO, BRIEF | NO_STIMULUS | changes)
    k = result["concentration"].sel(ion="K", compartment="periaxonal", location="bouton2")
    np.testing.assert_allclose(k.sel(time=[100, 200, 400]), [4.6, 6.6 - 2 / np.e, 4.6], atol=0.01)


def test_glia_hold_what_they_take_up_and_give_it_back():
    puff = {"source": [{"where": "all", "start": 0, "duration": 100, "rate": 30}]}
    changes = BRIEF | NO_STIMULUS | puff | {"run.duration": "30 s", "run.engine": "fast"}
    changes["run.quiet_step_factor"] = 20
    held = run(DEMO, changes)["budget"].sel(ion="K", compartment="glia", process="glia")
    assert 0 < held[-1] < 0.5 * held.max()


def test_the_glial_kir_and_pump_can_be_blocked_separately():
    def after(**glia):
        glia |= halnes_astrocyte()  # which has a strong pump, and no K conductance but Kir4.1
        return run(DEMO, BRIEF | NO_STIMULUS | {"glia": glia}).isel(time=-1, location=1)

    no_kir, no_pump = after(kir_scale=0), after(pump_scale=0)
    assert no_kir["glial_potential"] > no_pump["glial_potential"] + 10
    assert no_pump["atp"].sel(consumer="glia") == 0 < no_kir["atp"].sel(consumer="glia")


def test_a_region_with_no_channels_stops_the_spike():
    passive = [{"where": ["axon2", "bouton2", "axon3"], "g_na": 0, "g_k": 0}]
    result = run(DEMO, BRIEF | {"region": passive})
    assert (result["regime"], result["propagation_failures"]) == ("conduction failure", 12)
    assert set(analysis.follow_spikes(result)["failed_at"]) == {"bouton2"}


@pytest.mark.long
def test_a_holding_current_keeps_the_soma_in_place_in_raised_k():
    changes = {"stimulus": [{"kind": "hold"}], "ions.bath_k": 6, "run.duration": 4000}
    result = run({"cell": {"model": "pv_interneuron"}}, changes | {"run.slow_step": 4})
    assert float(result["v"].sel(location="soma")[-1]) == pytest.approx(-70, abs=0.5)
    assert result["holding_current"][-1] < -0.01

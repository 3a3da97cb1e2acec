import numpy as np
import pytest
from support import BRIEF, DEMO, run

import kdiffuse
from kdiffuse.reporting.text.runs import findings
from kdiffuse.scenario.glia_table import halnes_astrocyte


def test_the_demo_s_three_outcomes(demo):
    regimes = demo["regime"].to_series().to_dict()
    assert regimes == {
        "control": "quiet",
        "fixed": "persistent firing",
        "dynamic": "afterdischarge",
    }
    assert demo["afterdischarge_count"].sel(condition="dynamic") > 5


def test_the_findings_say_what_the_ions_did_and_the_table_gives_each_condition(demo):
    found = findings(demo)
    assert found.lines[0].endswith("changes the outcome from evoked spikes only to afterdischarge.")
    shift = float(demo["matching_leak_shift"].sel(location="bouton10"))
    assert f"{shift:+.1f} mV at bouton10" in " ".join(found.lines)
    rows = {title: cells for title, *cells in found.table}
    measured = demo["depolarization"].sel(location="bouton10").values
    assert rows["depolarization at the end of stimulation (mV)"] == [f"{v:+.2f}" for v in measured]
    assert found.cautions == []


@pytest.mark.long
@pytest.mark.parametrize("change", [{"cell.inactivating_fraction": 0}, {"stimulus.count": 10}])
def test_it_needs_k_inactivation_and_a_long_train(change):
    assert run(DEMO, change | {"record.interval": 10})["afterdischarge_count"] == 0


SHORT = BRIEF | {"stimulus.count": 5, "run.duration": 300, "run.engine": "fast"}


def k_outside_at_the_first_pulse(result):
    k = result["concentration"].sel(ion="K", compartment="periaxonal")
    return k.sel(time=float(result["stimulus_time"][0]), method="nearest")


@pytest.mark.parametrize(
    ("changes", "bath"),
    [
        ({"ions.bath_k": 2.5}, 2.5),
        ({"ions.bath_k": 10, "ions.bath_exchange_time": np.inf}, 4.6),
        ({"schedule": [{"at": 1, "bath_k": 7}], "ions.bath_exchange_time": 2}, 7),
    ],
)
def test_the_three_conditions_meet_the_first_pulse_in_one_bath(changes, bath):
    result = kdiffuse.compare(DEMO, SHORT | changes, progress=False)
    np.testing.assert_allclose(k_outside_at_the_first_pulse(result), bath, rtol=0.02)
    assert "washed in" not in result.attrs.get("cautions", "")


def test_a_bath_in_which_the_cell_runs_down_is_washed_in():
    changes = SHORT | {"ions.bath_k": 10, "ions.active_fraction": 0.05}  # its own K adds little
    with pytest.raises(kdiffuse.InputError, match="steady state"):
        run(DEMO, changes | {"run.start": "settled"})
    result = kdiffuse.compare(DEMO, changes, progress=False)
    np.testing.assert_allclose(k_outside_at_the_first_pulse(result), 10, rtol=0.1)
    assert abs(result["matching_leak_shift"].sel(location="bouton3")) < 2  # it was -12.9 mV
    assert "starts in the bath of 10 mM K" in result.attrs["comment"]


def test_unequal_baths_get_a_caution_and_no_conclusion():
    result = kdiffuse.compare(DEMO, SHORT | {"ions.bath_k": 10, "run.wash_in": 1}, progress=False)
    found = findings(result)
    assert "not washed in" in found.cautions[0]
    assert "not in the same bath" in found.lines[0] and "leak shift of" not in str(found.lines)


def test_a_key_that_acts_in_any_condition_is_not_called_idle():
    acting = {"glia.scale": 0.5, "leak_shift.reversal": -75, "cell.temperature": 37}
    (caution,) = findings(kdiffuse.compare(DEMO, SHORT | acting, progress=False)).cautions
    assert caution.startswith("cell.temperature had no effect")


def test_a_small_matching_leak_shift_gives_the_dynamic_depolarization():
    puff = [{"where": "all", "start": 0, "duration": 3000, "rate": 2}]
    changes = BRIEF | {"stimulus": [], "source": puff, "run.duration": 3000, "record.interval": 10}
    changes |= {"glia": halnes_astrocyte(), "ions.active_fraction": 0.25, "run.engine": "fast"}
    compared = kdiffuse.compare(DEMO, changes, progress=False)
    reversal = float(compared["matching_leak_reversal"].sel(location="bouton2"))
    matched = run(
        DEMO,
        changes | {"ions.mode": "fixed", "leak_shift": [{"where": "all", "reversal": reversal}]},
    )
    wanted = float(compared["depolarization"].sel(condition="dynamic", location="bouton2"))
    v = matched["v"].sel(location="bouton2")
    assert wanted > 1
    assert float(v[-1] - v[0]) == pytest.approx(wanted, rel=0.15)


@pytest.mark.long
def test_explain_really_freezes_each_candidate():
    result = kdiffuse.explain(DEMO, BRIEF, progress=False).sel(location="axon3")

    def swing(frozen, name, **labels):
        return float(np.ptp(result[name].sel(frozen=frozen, **labels).values))

    for frozen, name, labels in [
        ("K.periaxonal", "concentration", {"ion": "K", "compartment": "periaxonal"}),
        ("K.axoplasm", "concentration", {"ion": "K", "compartment": "axoplasm"}),
        ("Na.axoplasm", "concentration", {"ion": "Na", "compartment": "axoplasm"}),
        ("pump_current", "pump_current", {}),
        ("k_inactivation", "gate", {}),
        ("glia", "concentration", {"ion": "K", "compartment": "glia"}),
    ]:
        assert swing(frozen, name, **labels) < 1e-7 < 0.01 < swing("nothing", name, **labels)
    assert swing("nothing", "excess_charge") < 0.01 < swing("drift", "excess_charge")
    before = result["v"].where(result["time"] < result["stimulus_time"].min())
    assert abs(before - before.sel(frozen="nothing")).max() < 1e-3  # freezing alone moves nothing
    depolarization = result["depolarization"]
    assert depolarization.sel(frozen="K.periaxonal") < depolarization.sel(frozen="nothing") - 1

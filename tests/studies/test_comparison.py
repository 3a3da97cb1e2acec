import numpy as np
import pytest
from support import BRIEF, DEMO, run

import kdiffuse


def test_the_demo_s_three_outcomes(demo):
    regimes = demo["regime"].to_series().to_dict()
    assert regimes == {
        "control": "quiet",
        "fixed": "persistent firing",
        "dynamic": "afterdischarge",
    }
    assert demo["afterdischarge_count"].sel(condition="dynamic") > 5


@pytest.mark.parametrize("change", [{"cell.inactivating_fraction": 0}, {"stimulus.count": 10}])
def test_it_needs_k_inactivation_and_a_long_train(change):
    assert run(DEMO, change | {"record.interval": 10})["afterdischarge_count"] == 0


def test_the_matching_leak_shift_gives_the_dynamic_depolarization():
    puff = [{"where": "all", "start": 0, "duration": 3000, "rate": 2}]
    changes = BRIEF | {"stimulus": [], "source": puff, "run.duration": 3000, "record.interval": 10}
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

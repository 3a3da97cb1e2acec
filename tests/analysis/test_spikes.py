import efel
import numpy as np
import pytest
from support import BRIEF, DEMO, run

from kdiffuse import InputError, analysis
from kdiffuse.engine.messages import SPIKE_COLUMNS
from kdiffuse.engine.record.spikes import Balances, Pulses, SpikeTracker


def test_spike_features_agree_with_efel():
    brief = run(DEMO, BRIEF | {"run.dt": 0.05, "record.interval": 0.05})  # eFEL sees every step
    time, v = brief["time"].values, brief["v"].sel(location="bouton3").values.astype(float)
    efel.reset()
    efel.set_setting("interp_step", 0.05)
    trace = {"T": time, "V": v, "stim_start": [90], "stim_end": [399]}
    names = ["peak_voltage", "peak_time", "AP_peak_upstroke", "spike_half_width"]
    (theirs,) = efel.get_feature_values([trace], names)
    ours = brief.sel(location="bouton3")
    np.testing.assert_allclose(ours["spike_peak"], theirs["peak_voltage"], atol=0.05)
    np.testing.assert_allclose(ours["spike_peak_time"], theirs["peak_time"], atol=0.051)
    # eFEL differences over two samples, and measures height from the trough after the spike before.
    np.testing.assert_allclose(ours["spike_max_dvdt"], theirs["AP_peak_upstroke"], rtol=0.08)
    np.testing.assert_allclose(ours["spike_half_width"], theirs["spike_half_width"], rtol=0.05)


@pytest.mark.parametrize("pieces", [1, 7, 400])
def test_a_gaussian_spike_has_its_closed_form_features_in_any_pieces(pieces):
    time = np.arange(0, 40, 0.01)
    v = -80 + 100 * np.exp(-0.5 * ((time - 20) / 0.4) ** 2)
    none = np.empty(0, np.int64)
    pulses = Pulses(np.empty(0), np.empty(0), none, none, np.empty((0, 1)))
    balances = Balances(np.zeros(2, np.int64), none, np.empty((0, 2)))
    tracker = SpikeTracker(-20.0, pulses, balances, np.zeros(1, bool), np.full(1, -1))
    parts = np.array_split(np.stack([time, v], axis=1), pieces)
    (row,) = [row for part in parts for row in tracker.feed(part, final=part is parts[-1])]
    spike = dict(zip(SPIKE_COLUMNS, row, strict=True))
    assert spike["amplitude"] == pytest.approx(100)
    assert spike["half_width"] == pytest.approx(0.4 * np.sqrt(8 * np.log(2)), rel=1e-3)
    assert spike["max_dvdt"] == pytest.approx(100 / 0.4 / np.sqrt(np.e), rel=1e-3)


def test_evoked_spikes_run_outward_and_the_afterdischarge_runs_back(demo):
    spikes = analysis.follow_spikes(demo.sel(condition="fixed"))
    evoked, ectopic = spikes[spikes["evoked"]], spikes[~spikes["evoked"]][:-1]
    assert set(zip(evoked["origin"], evoked["direction"], strict=True)) == {("soma", "orthodromic")}
    assert set(zip(ectopic["origin"], ectopic["direction"], strict=True)) == {
        ("bouton10", "antidromic")
    }
    first = demo["spike_time"].sel(condition="fixed", location=["soma", "bouton10"])[:, 0].values
    assert evoked["velocity_m_per_s"][0] == pytest.approx(1.038 / (first[1] - first[0]))


def test_an_ectopic_spike_is_told_from_an_evoked_one_during_a_train():
    puff = [{"where": "bouton3", "start": 150, "duration": 20, "rate": 3000}]
    slow = {"stimulus.count": 2, "stimulus.frequency": 4}
    spikes = analysis.follow_spikes(run(DEMO, BRIEF | slow | {"source": puff}))
    ectopic = spikes[~spikes["evoked"] & spikes["during_train"]]
    assert len(ectopic) and "soma" not in set(ectopic["origin"])
    assert spikes["evoked"].sum() == 2


def test_a_spike_that_creeps_past_a_bouton_is_still_the_evoked_one():
    tired = {"stimulus.count": 40, "stimulus.frequency": 100, "run.duration": 800}
    assert run("kamiya-2025", tired)["afterdischarge_count"] == 0


@pytest.mark.long
def test_block_is_told_from_silence(silent):
    blocked = run(DEMO, {"ions.active_fraction": 0.6, "run.duration": 1800, "record.interval": 10})
    assert (blocked["regime"], silent["regime"]) == ("block", "quiet")
    assert blocked["v"][-1].max() > -50


def test_no_spikes_give_empty_tables_and_nan_with_the_reason(silent):
    for table in analysis.spike_table(silent), analysis.follow_spikes(silent):
        assert table.empty and "no spike" in table.attrs["reason"]
    for measure in analysis.afterpotential, analysis.afterpotential_time_constant:
        assert np.isnan(measure(silent).value) and "no spike" in measure(silent).reason
    flat = analysis.length_constant(silent, ["bouton1", "bouton2"], start=0, stop=20)
    assert np.isnan(flat.value) and flat.reason


def test_a_spike_cut_off_by_the_end_has_no_invented_width(brief):
    cut = round(float(brief["spike_peak_time"][0, 0]) + 0.1, 2)
    result = run(DEMO, BRIEF | {"run.duration": cut})
    table = analysis.spike_table(result, "soma")
    assert len(table) == 1 and np.isnan(table["half_width_ms"][0])
    assert "cut off" in table.attrs["reason"]
    assert result["propagation_failures"] == 0 and np.isnan(result["afterdischarge_rate"])
    assert "ends too soon" in analysis.afterpotential(result, "soma").reason


def test_analysis_names_the_key_for_what_was_not_recorded(silent, demo):
    with pytest.raises(InputError, match=r"record\.currents = true"):
        analysis.current_components(silent)
    with pytest.raises(InputError, match=r"record\.calcium"):
        analysis.bouton_calcium(silent)
    with pytest.raises(InputError, match=r"add it to record\.locations"):
        analysis.afterpotential(silent, "axon1")
    with pytest.raises(InputError, match=r"sel\(condition="):
        analysis.spike_table(demo)

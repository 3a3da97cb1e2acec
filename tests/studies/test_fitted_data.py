"""What a fit makes of each kind of data. A tiny squid axon keeps the runs short."""

import json
from dataclasses import replace

import numpy as np
import pytest

import kdiffuse
from kdiffuse._util.errors import FastEngineRefusal
from kdiffuse.analysis.access import voltage
from kdiffuse.analysis.residuals import Goodness
from kdiffuse.lab.command import Command, _epochs, read_command
from kdiffuse.lab.fit.objective import Objective
from kdiffuse.lab.fit.outcome import _noisy, _other_rest
from kdiffuse.lab.fit.reading import Reader
from kdiffuse.lab.fit.trains import StimulatedTrain, Train
from kdiffuse.lab.measurement import Choices
from kdiffuse.reporting.text.methods import methods_paragraph
from kdiffuse.reporting.text.runs import findings
from kdiffuse.studies.batch import runner

AXON = """
extends = "squid-axon"
[[stimulus]]
start = 5
frequency = 80
count = 12
width = 0.2
amplitude = 300
[run]
duration = 180
dt = 0.02
"""
KEY, TRUTH = "ions.bath_exchange_time", 30
FREE = {KEY: "10:100:log"}
HIDDEN = {KEY: TRUTH, "record.axon_attached": "axon", "run.engine": "fast"}


@pytest.fixture(scope="module")
def axon(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "axon.toml"
    path.write_text(AXON)
    return path


@pytest.fixture(scope="module")
def spikes(axon):
    return kdiffuse.run(axon, HIDDEN, progress=False)


def fit(axon, **options):
    return kdiffuse.fit(axon, FREE, max_runs=24, confirm=False, progress=False, **options)


def noise(size, count=12, seed=0):
    return np.random.default_rng(seed).normal(0, size, count)


def test_several_measures_share_a_run_and_each_has_its_own_calibration(axon, spikes):
    """The data have a junction potential of 9 mV, a gain of 0.8, and a spike with no trough."""
    trough = spikes["paired_soma_trough"].values + 9 + noise(0.03)
    trough[5] = np.nan
    values = {"trough": trough, "height": 0.8 * spikes["paired_soma_height"].values + noise(0.1)}
    result = fit(axon, data={"cell": (spikes["paired_time"].values, values)}, location="axon")
    assert result["protocol"].values.tolist() == ["cell: trough", "cell: height"]
    assert result.attrs["describes_data"] and result.sizes["data_spike"] == 23
    assert 0.85 * TRUTH < result["lower"].item() < TRUTH < result["upper"].item() < 1.15 * TRUTH
    assert result["fitted_offset"].values == pytest.approx([9, 0], abs=0.2)
    assert result["fitted_gain"].values == pytest.approx([1, 0.8], abs=0.01)
    lines = findings(result).lines
    assert lines[0] == "The model describes these data."
    assert any("--location axon had no effect" in line for line in lines)


def test_a_model_that_misses_the_data_gets_no_interval(axon, cli, tmp_path):
    """Spikes that shrink and then grow again, which K that builds up cannot give."""
    times = 12.5 * np.arange(12)
    slopes = 400 - 60 * np.sin(times / 45) + noise(1)
    np.savetxt("a.csv", np.c_[times, slopes], delimiter=",", header="time_ms,dvdt", comments="")
    flags = ("--free", f"{KEY}=10:100:log", "--max-runs", 20, "--no-confirm", "--json")
    status, out, _ = cli("fit", axon, "--data", "a.csv", *flags, "-o", "a.nc")
    printed = json.loads(out)
    (key,), (summary,) = printed["parameters"], printed["summary"]
    assert status == 0 and not printed["describes_data"] and summary["residual_to_noise"] > 5
    assert (key["lower"], key["upper"], key["verdict"]) == (None, None, "no fit")
    assert printed["findings"][0].startswith("The model does not describe these data")
    with kdiffuse.open_result("a.nc") as result:
        assert "no intervals" in methods_paragraph(kdiffuse.load_scenario(result), result)
        assert "fixed" not in str(findings(result).table)


def test_a_noisy_rate_of_rise_gets_a_caution():
    series = [Train("a", np.arange(9.0), np.full(9, 100.0), name) for name in ("max_dvdt", "peak")]
    objective = Objective(None, [], series, [], "axon", None)
    assert not _noisy(objective, [Goodness(1, 1, 1, "")] * 2)
    (caution,) = _noisy(objective, [Goodness(1, 1, 3, "")] * 2)
    assert "a: max_dvdt the rate of rise scatters by 3.0%" in caution


def test_a_fit_goes_on_with_neuron_if_the_fast_engine_refuses(axon, monkeypatch):
    """Even where the scenario's file asks for the fast engine."""

    def run_point(scenario, *_):
        if scenario.run.engine == "fast":
            raise FastEngineRefusal("The engines part at 3 ms.")
        found = {
            "status": "ok",
            "regime": "quiet",
            "engine": "neuron",
            "comment": "",
            "cautions": "",
        }
        found["peak_k_outside"] = scenario.ions.bath_exchange_time
        return {name: np.array(value) for name, value in found.items()}

    monkeypatch.setattr(runner, "run_point", run_point)
    fast = kdiffuse.load_scenario(axon, {"run.engine": "fast"})
    result = fit(fast, targets={"peak_k_outside": (20, 1)})
    assert result["best"].item() == pytest.approx(20, rel=0.01) and result.attrs["describes_data"]
    assert kdiffuse.load_scenario(result).run.engine == result.attrs["engine"] == "neuron"
    assert "The engines part at 3 ms." in findings(result).lines[-1]
    missed = fit(fast, targets={"peak_k_outside": (200, 1)})
    assert not missed.attrs["describes_data"] and np.isnan(missed["upper"].item())


@pytest.mark.parametrize(
    ("measure", "options", "made", "calibration"),
    [
        ("axon_current", {"drift": True}, lambda x, t: x * (3 + 0.06 * t), (3, 0, 0.06)),
        ("baseline", {"drift": True}, lambda x, t: x - 9 + 2 * t, (1, -9, 2)),
        ("half_width", {"absolute": True}, lambda x, t: x, (1, 0, 0)),
        ("axon_current", {"absolute": True}, lambda x, t: 3 * x, (3, 0, 0)),
    ],
)
def test_a_gain_an_offset_and_their_drift_are_recovered(measure, options, made, calibration):
    share = np.linspace(0, 1, 20)
    model = 5 + np.exp(-4 * share)
    match = Train("a", 700 + 200 * share, made(model, share), measure, **options).match(model)
    assert match.calibration == pytest.approx(calibration) and abs(match.errors).max() < 1e-9


def test_absolute_values_must_match_as_they_stand():
    train = Train("a", np.arange(9.0), np.full(9, 2.0), "half_width", absolute=True)
    assert train.match(np.ones(9)).errors.tolist() == [-1] * 9


def test_spikes_are_matched_in_order_within_each_step():
    """Three steps. The run fires too few spikes in the first, too many next, and then none."""
    corners = np.array([100.0, 200, 300, 400, 500, 600])
    command = Command(corners, np.ones(6), corners[::2], 0, "")
    times = np.array([110.0, 130, 150, 310, 330, 510])
    train = StimulatedTrain("a", times, np.ones(6), "peak", command=command, absolute=True)
    point = {
        "paired_time": np.array([140.0, 190, 305, 315, 325]),
        "paired_soma_peak": np.arange(5.0),
    }
    match = train.compare(None, point)
    assert match.fitted.tolist() == [0, 1, 1, 2, 3, 4]
    assert match.counts.tolist() == [0, -1, 1, -1] and match.wrong_spikes == 3
    # The trough after a step's last spike may lie beyond the step.
    troughs = replace(train, measure="trough")
    point["paired_soma_trough"] = point["paired_soma_peak"]
    assert troughs.compare(None, point).fitted.tolist() == [0, 0, 2, 4]


def test_a_recording_is_fitted_under_its_own_current_step(axon, tmp_path):
    step = {"kind": "step", "start": 5, "duration": 60, "amplitude": 25}
    wide = {"ions.periaxonal_width": 0.3}
    changes = HIDDEN | wide | {"stimulus": [step], "run.duration": 80}
    run = kdiffuse.run(axon, changes, progress=False)
    time, v = voltage(run, "axon")
    current = 2 + 25 * ((time >= 5) & (time < 65))
    rows, header = np.c_[time + 7000, v, current], "time (ms),soma (mV),current (nA)"
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header=header, comments="")
    command = read_command(tmp_path / "a.csv", Choices(), has_axon_current=False)
    assert command.holding == 2 and command.values.max() == 25 and command.times.size < 16
    assert np.diff(command.onsets) == pytest.approx([5], abs=0.03)
    options = {"measure": "trough", "stimulus": "recorded", "overrides": wide}
    result = fit(axon, data=tmp_path / "a.csv", **options)
    assert result.attrs["describes_data"] and "missing or extra" not in str(result.attrs)
    assert result["best"].item() == pytest.approx(TRUTH, rel=0.05)
    assert "matched in order" in result.attrs["comment"]


def test_the_epochs_of_an_abf_protocol_give_its_steps_ramps_and_pulses():
    names = "nEpochType fEpochInitLevel fEpochLevelInc lEpochInitDuration lEpochDurationInc"
    names += " lEpochPulsePeriod lEpochPulseWidth"
    rows = [
        (1, 1, 2, 2, 0, 0, 0),
        (0, 9, 0, 9, 0, 0, 0),
        (2, 1, 0, 1, 1, 0, 0),
        (3, 7, 0, 6, 0, 3, 1),
    ]
    epochs = [dict(zip(names.split(), row, strict=True)) for row in rows]
    third_sweep = _epochs(epochs, 2, 128, -1.0, stays=False)
    assert third_sweep[:15].tolist() == [-1, -1, 5, 5, 5, 3, 1, 7, 1, 1, 7, 1, 1, -1, -1]


BUNDLE = {
    "cell": {"model": "mossy_fiber", "boutons": 1},
    "fiber": [{"count": 3000}],
    "tissue": {"bundle_radius": 50, "radius": 100, "rings": 3},
    "k_electrode": [{"name": "far", "distance": 90}, {"name": "tip", "response_time": 20}],
    "stimulus": [{"start": 20, "count": 4}],
    "run": {"duration": 150, "engine": "fast"},
}


def test_a_noisy_k_trace_gives_the_number_of_firing_fibers(tmp_path):
    """The electrode reads 0.2 mM high, and its noise is a fifth of the rise."""
    run = kdiffuse.run(BUNDLE, {"fiber.count": 1200}, progress=False)
    k = run["electrode_k"].sel(k_electrode="tip").values.astype(float)
    rows = np.c_[run["time"].values / 1000, k + 0.2 + noise(np.ptp(k) / 5, k.size)]
    np.savetxt(tmp_path / "k.csv", rows, delimiter=",", header="time (s),K (mM)", comments="")
    options = {"data": tmp_path / "k.csv", "max_runs": 22, "confirm": False, "progress": False}
    free = {"fiber.count": "10:6000:log"}
    with pytest.raises(kdiffuse.InputError, match="which K electrode"):
        kdiffuse.fit(BUNDLE, free, **options)
    result = kdiffuse.fit(BUNDLE, free, location="tip", **options)
    assert 1100 < result["lower"].item() < 1200 < result["upper"].item() < 1300
    assert result["fitted_offset"].item() == pytest.approx(0.2, abs=0.01)
    assert kdiffuse.load_scenario(result).fiber[0].count == result["best"].item()


K = np.linspace(3, 4, 50)


def k_trace(folder, header, *columns):
    rows, path = np.column_stack([np.arange(K.size), *columns]), folder / "k.csv"
    np.savetxt(path, rows, delimiter=",", header=f"t (ms),{header}", comments="", encoding="utf-8")
    return Reader(kdiffuse.load_scenario(BUNDLE), location="tip").read(path)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("ΔK (µM)", [1000 * K]),
        ("[K+] (M)", [K / 1000]),
        ("[K⁺]ₒ (mM) at 100 µm depth", [K]),
        ("depth (mm),K (mM),SEM (mM),LFP (mV)", [0 * K, K, K / 100, -K]),
        ("far (mM),tip (mM)", [2 * K, K]),
    ],
)
def test_a_k_trace_is_read_as_users_save_it(tmp_path, header, columns):
    (trace,) = k_trace(tmp_path, header, *columns)
    assert trace.electrode == "tip" and trace.values == pytest.approx(K)


def test_a_k_electrode_s_potential_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(kdiffuse.InputError, match="converted by its calibration"):
        k_trace(tmp_path, "K electrode (mV)", 58 * np.log10(K / 3))


@pytest.mark.parametrize(("start", "is_other"), [(3, True), (4.5, False), (0, False)])
def test_an_offset_does_not_hide_another_resting_k(tmp_path, start, is_other):
    (trace,) = k_trace(tmp_path, "K (mM)", K - 3 + start)
    assert bool(_other_rest(trace.match(K + 1.6))) == is_other

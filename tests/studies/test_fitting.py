"""Fits to data that the NEURON engine made, with noise added."""

import json
import shutil

import numpy as np
import pytest
import tomli_w
import xarray as xr

import kdiffuse
from kdiffuse.engine.planning import plan_run
from kdiffuse.lab.fit.reading import Reader
from kdiffuse.lab.fit.trains import Train, left_out
from kdiffuse.recordings.paired import Method, PairedMeter
from kdiffuse.reporting.text.runs import findings
from kdiffuse.scenario.glia_table import halnes_astrocyte
from kdiffuse.studies.batch import runner

FIBER = """
[cell]
model = "mossy_fiber"
boutons = 2
[[stimulus]]
kind = "train"
start = 10
count = 16
[run]
duration = 350
""" + tomli_w.dumps({"glia": halnes_astrocyte()})  # with which only the pulses start spikes
TRUTH = 0.6
FREE = {"ions.active_fraction": "0.05:1:log"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the scenario, and tables of its spikes at a hidden active fraction."""
    folder = tmp_path_factory.mktemp("fit")
    (folder / "fiber.toml").write_text(FIBER)
    patch = {"record.axon_attached": "bouton2", "record.axon_delay": 1.5, "record.axon_window": 4}
    changes = patch | {"ions.active_fraction": TRUTH}
    run = kdiffuse.run(folder / "fiber.toml", changes, progress=False)
    noise = 1 + np.random.default_rng(0).normal(0, 0.005, 16)
    for name, title, values in (
        ("patch", "amplitude (pA)", -0.1 * run["paired_amplitude"].values[:, 0]),
        ("slope", "max dV/dt (V/s)", run["spike_max_dvdt"].sel(location="bouton2").values),
    ):
        rows = np.c_[60 + run["paired_time"].values / 1000, values * noise]
        header = f"time (s),{title}"
        np.savetxt(folder / f"{name}.csv", rows, delimiter=",", header=header, comments="")
    return folder


@pytest.fixture
def runs(monkeypatch):
    """The scenario of each point that is really run."""
    asked, run_point = [], runner.run_point

    def noting(scenario, *arguments):
        asked.append(scenario)
        return run_point(scenario, *arguments)

    monkeypatch.setattr(runner, "run_point", noting)
    return asked


def fit(folder, free=FREE, overrides=None, **options):
    return kdiffuse.fit(folder / "fiber.toml", free, overrides, progress=False, **options)


@pytest.fixture(scope="module")
def fitted(folder):
    return fit(folder, data=folder / "patch.csv", max_runs=22, output=folder / "whole.nc")


def test_a_hidden_key_is_recovered_and_confirmed_on_neuron(folder, fitted):
    best, lower, upper = (fitted[name].item() for name in ("best", "lower", "upper"))
    assert 0.85 * TRUTH < lower < TRUTH < upper < 1.15 * TRUTH
    assert fitted.attrs["engine"] == "fast" and fitted.attrs["check_holds"]
    confirmed = fitted["confirmed_amplitude"].values
    assert confirmed == pytest.approx(fitted["fitted_amplitude"].values, rel=1e-3)
    assert (confirmed != fitted["fitted_amplitude"]).any()
    wanted = kdiffuse.load_scenario(folder / "fiber.toml", {"ions.active_fraction": best})
    for saved in fitted, folder / "whole.toml":
        assert (
            plan_run(kdiffuse.load_scenario(saved)).scenario.ions == plan_run(wanted).scenario.ions
        )
        assert kdiffuse.load_scenario(saved).stimulus == wanted.stimulus


def test_a_fit_that_lacks_some_points_resumes_to_the_same_answer(folder, fitted, runs):
    shutil.copytree(folder / "whole.points", folder / "a.points")
    for point in sorted(folder.glob("a.points/*.npz"))[::5]:
        point.unlink()
    kept, whole = (len(list(folder.glob(f"{name}.points/*.npz"))) for name in ("a", "whole"))
    resumed = fit(folder, data=folder / "patch.csv", max_runs=22, output=folder / "a.nc")
    xr.testing.assert_identical(resumed, fitted)
    assert 0 < len(runs) == whole - kept


@pytest.mark.long
def test_of_width_and_active_fraction_only_the_ratio_is_fixed(folder):
    free = {"ions.periaxonal_width": "10 nm:100 nm:log", "ions.active_fraction": (0.1, 1)}
    result = fit(folder, free, data=[folder / "slope.csv"], max_runs=44, confirm=False)
    assert result["verdict"].values.tolist() == ["in combination"] * 2
    assert result["combination_lower"].item() < 0.03 / TRUTH < result["combination_upper"].item()
    lines = " ".join(findings(result).lines)
    assert "only their ratio is fixed" in lines and "rate of rise at bouton2" in lines


@pytest.mark.long
def test_the_command_meets_a_target_with_a_channel_s_own_parameter(cli, tmp_path):
    (tmp_path / "axon.toml").write_text(
        '[cell]\nmodel = "axon"\nlength = 200\ndiameter = 1\nresting_potential = -65\n'
        '[[channel]]\nname = "hh"\n[[stimulus]]\nstart = 2\ncount = 1\n[run]\nduration = 20\n'
    )
    hidden = {"channel.0.set.gnabar": 0.2}
    sodium = kdiffuse.run("axon.toml", hidden, progress=False)["peak_na_inside"].item()
    aim = ("--target", f"peak_na_inside={sodium}+-0.002 mM", "--max-runs", 20, "--no-confirm")
    status, out, _ = cli(
        "fit", "axon.toml", "--free", "channel.0.set.gnabar=0.1:0.3", *aim, "--json"
    )
    (found,) = json.loads(out)["parameters"]
    assert status == 0 and found["best"] == pytest.approx(0.2, rel=0.01)
    assert cli("report", "outputs/axon-fit.nc")[0] == cli("export", "outputs/axon-fit.nc")[0] == 0
    assert "gnabar" in (tmp_path / "outputs" / "axon-fit-parameters.csv").read_text()


def test_a_fit_in_which_every_point_is_bad_says_why(folder, cli, monkeypatch):
    blocked = {"status": np.array("ok"), "regime": np.array("block")}
    monkeypatch.setattr(runner, "run_point", lambda *_: blocked)
    flags = ("--free", "pump.scale=0:1", "--target", "afterdischarge_rate=15.8")
    status, _, errors = cli("fit", folder / "fiber.toml", *flags)
    assert status == 1 and "were bad points" in errors and "depolarization block" in errors


def test_a_missing_or_an_extra_somatic_spike_counts_against_a_run(folder):
    train = Train("a", 20.0 * np.arange(10), np.ones(10))
    driven = train.driving(
        kdiffuse.load_scenario(folder / "fiber.toml", {"run.dt": 0.05}), "bouton2"
    )

    def misfit(times):
        point = {"paired_time": times, "paired_amplitude": np.full((times.size, 1), 7.0)}
        match = train.compare(driven, point)
        return np.flatnonzero(abs(match.residuals) > 1e-9).tolist(), match.wrong_spikes

    peaks = 12 + 20.0 * np.arange(10)
    assert misfit(peaks) == ([], 0)
    assert misfit(np.delete(peaks, 3)) == ([3], 1)
    assert misfit(np.insert(peaks, 6, 120)) == ([5], 1)


def test_the_data_take_the_place_of_all_stimuli_but_a_holding_current():
    stimuli = [{"kind": "step"}, {"kind": "train", "start": 30, "width": 1}, {"kind": "hold"}]
    scenario = kdiffuse.load_scenario(
        {"cell": {"model": "mossy_fiber"}, "stimulus": stimuli}, {"run.dt": 0.05}
    )
    pulses, hold = (
        Train("a", 900 + 20.0 * np.arange(9), np.ones(9)).driving(scenario, "soma").stimulus
    )
    assert (pulses.start, pulses.width, pulses.times[:2], hold.kind) == (30, 1, [0, 20], "hold")
    assert left_out(scenario) == ["The runs that the data drive leave out stimulus.0."]


@pytest.mark.parametrize(
    ("title", "variable"),
    [
        ("axon_amplitude_pA", "paired_amplitude"),
        ("relative amplitude", "paired_amplitude"),
        ("soma_max_dvdt_mV_per_ms", "paired_soma_max_dvdt"),
        ("amplitude (mV)", "spike_amplitude"),
        ("axon_amplitude_mV", "paired_axon_amplitude"),
        ("dvdt", "spike_max_dvdt"),
        ("half_width_ms", "paired_soma_half_width"),
    ],
)
def test_a_column_s_title_says_what_it_is_set_against(tmp_path, title, variable):
    rows = "".join(f"{20 * n},{50 - n}\n" for n in range(10))
    (tmp_path / "a.csv").write_text(f"time_ms,{title}\n{rows}")
    assert (
        Reader(kdiffuse.load_scenario("squid-axon")).read(tmp_path / "a.csv")[0].variable
        == variable
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "needs --data FILE, or --target"),
        ("--data patch.csv --free ions.drift=true:false", "a key that is a number"),
        ("--data patch.csv --free glia.scale=2:1", "first bound must be below"),
        ("--data patch.csv --free stimulus.frequency=20:60", "take the place of this key"),
        ("--data patch.csv --location bouton9", "--location"),
        ("--data patch.csv --data patch.csv", "named twice"),
        ("--data patch.csv --max-runs 5", "give 20 to 10,000"),
        ("--data patch.csv -o fiber.nc", "would write over fiber.toml"),
        ("--data absent.csv", "absent.csv"),
        ("--data few.csv", "at least 8 spikes"),
        ("--data close.csv", "Check the unit of the times"),
        ("--data long.csv", "the limit is"),
        ("--data patch.csv --measure halfwidth", "Did you mean 'half_width'"),
        ("--data patch.csv --measure half_width", "has no column for the half-width"),
        ("--data patch.csv --measure electrode_k", "is not a K trace"),
        ("--data patch.csv --stimulus recorded", "does not hold a stimulus"),
        ("--data k.csv", "Add a [[k_electrode]]"),
        ("--target regime=quiet --drift", "there are no data"),
        ("--target afterdischarge_rat=15", "Did you mean 'afterdischarge_rate'"),
        ("--target afterdischarge_rate=fast", "--target afterdischarge_rate"),
        ("--target afterdischarge_rate=0", "an error above 0"),
        ("--target regime=loud", "Allowed: quiet"),
    ],
)
def test_bad_input_is_refused_before_any_run(folder, runs, cli, monkeypatch, arguments, message):
    for name, count, interval in ("few", 3, 20), ("close", 10, 0.02), ("long", 10, 5e6):
        rows = "".join(f"{interval * n},1\n" for n in range(count))
        (folder / f"{name}.csv").write_text(f"time (ms),amplitude\n{rows}")
    (folder / "k.csv").write_text("time (s),K (mM)\n" + "".join(f"{n},3\n" for n in range(10)))
    monkeypatch.chdir(folder)
    status, _, errors = cli("fit", "fiber.toml", "--free", "pump.scale=0:1", *arguments.split())
    assert status == 2 and message in errors and not runs


def test_an_amplitude_does_not_jump_as_its_peak_moves_between_samples():
    """On a steep foot a baseline that went by whole samples would make it jump."""
    time = 0.025 * np.arange(800)
    soma, amplitudes = -70 + 100 * np.exp(-((time - 10) ** 2)), []
    for lag in np.linspace(0, 0.05, 21):
        current = -np.exp(-(((time - 10 - lag) / 0.5) ** 2))
        spikes = PairedMeter(0.025, Method(), 1).feed(soma, [current], final=True)
        amplitudes.append(spikes.amplitude.item())
    assert np.ptp(amplitudes) < 1e-3 * amplitudes[0]

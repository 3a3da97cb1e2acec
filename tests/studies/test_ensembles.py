import json
from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from support import DEMO

import kdiffuse
from kdiffuse._util.errors import FastEngineRefusal
from kdiffuse.analysis.sensitivity import indices
from kdiffuse.reporting.text.methods import methods_paragraph
from kdiffuse.reporting.text.runs import findings
from kdiffuse.results.layout import SUMMARY
from kdiffuse.studies.batch import runner
from kdiffuse.studies.batch.points import INPUTS, failed
from kdiffuse.studies.ranges import quasi_random

VARY = {"ions.active_fraction": (0.01, 1, "log"), "pump.scale": "0:2", "stimulus.count": (10, 13)}


@pytest.fixture
def formula(monkeypatch):
    """A rule in place of the simulator, and the scenarios that it was asked for.

    A quarter of the log range of the active fraction lies above 0.316, and a tenth of the pump's
    range below 0.2.
    """
    asked = []

    def run_point(scenario, *_):
        asked.append(scenario)
        if scenario.pump.scale < 0.2:
            return failed("The pump ran dry.")
        fires = scenario.ions.active_fraction > 10**-0.5
        point = {name: "" if v.dtype == "U" else 0 for name, v in SUMMARY.items()} | {
            "regime": "afterdischarge" if fires else "quiet",
            "afterdischarge_count": 7 * fires,
            "peak_k_outside": 5 + scenario.pump.scale,
            "engine": scenario.run.engine,
        }
        point |= {"status": "ok", "failure_reason": "", "comment": "", "cautions": "", INPUTS: ""}
        return {name: np.array(value) for name, value in point.items()}

    monkeypatch.setattr(runner, "run_point", run_point)
    return asked


def ensemble(samples, **options):
    return kdiffuse.ensemble(DEMO, VARY, samples=samples, progress=False, **options)


@pytest.mark.parametrize("seed", range(3))
def test_the_indices_are_those_of_the_ishigami_function(seed):
    """With a = 7 and b = 0.1. Its third input acts only together with the first."""
    positions = quasi_random(4, 1000, seed)
    x, y, z, _ = (np.pi * (2 * positions - 1)).T
    first, error = indices(positions, np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2)
    parts = [(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0, 0]
    exact = np.array(parts) / (sum(parts) + 0.01 * np.pi**8 * 8 / 225)
    assert first == pytest.approx(exact, abs=0.025)
    assert (abs(first - exact) <= error).all()


@pytest.mark.parametrize(
    "rule",
    [
        lambda a, b: np.exp(3 * a),
        lambda a, b: a > 0.7,
        lambda a, b: (a > 0.5) & (b > 0.5),  # two keys whose joint effect mimics a third
        lambda a, b: a + b > 1.7,
        lambda a, b: np.exp(8 * a * b),
    ],
)
@pytest.mark.parametrize(("samples", "keys"), [(64, 3), (256, 9)])
def test_a_key_that_the_outcome_ignores_explains_none_of_it(rule, samples, keys):
    for seed in range(8):
        positions = quasi_random(keys, samples, seed)[
            :, np.random.default_rng(seed).permutation(keys)
        ]
        assert indices(positions, 1.0 * rule(*positions.T[:2]))[0][2:].max() < 0.06


def test_a_band_along_a_ratio_of_two_keys_is_not_credited_to_a_third():
    """Neither key does much alone, and in Sobol' points a third can mimic the two together."""
    positions = quasi_random(9, 256, 0)
    for pair in combinations(range(9), 2):
        first = indices(positions, 1.0 * (np.ptp(positions[:, pair], axis=1) < 0.2))[0]
        assert np.delete(first, pair).max() < 0.06


def test_shares_and_indices_are_those_of_a_known_rule(formula):
    result = ensemble(128)
    shares = result.sel(outcome=["quiet", "afterdischarge", "failed", "block"])
    exact = [0.675, 0.225, 0.1, 0]
    assert shares["share"].values == pytest.approx(exact, abs=0.015)
    assert (shares["share_lower"] <= exact).all() and (shares["share_upper"] > exact).all()
    assert np.bincount(result["stimulus_count"])[10:].tolist() == [32] * 4
    assert ((result["pump_scale"] < 0.2) == (result["status"] == "failed")).all()
    deciding = result["first_order"].idxmax("parameter").to_series().to_dict()
    assert deciding["any afterdischarge"] == "ions.active_fraction"
    assert deciding["peak_k_outside"] == "pump.scale"
    assert "0% of the lowest third of ions.active_fraction" in " ".join(findings(result).lines)


def test_more_samples_extend_the_same_ones_and_another_seed_gives_others(formula, tmp_path):
    few = ensemble(10, output=tmp_path / "a.nc", confirm=False)
    formula.clear()
    more = ensemble(16, output=tmp_path / "a.nc", confirm=False)
    assert len(formula) == 6 + (few["status"] == "failed").sum()
    xr.testing.assert_equal(more["pump_scale"][:10], few["pump_scale"])
    assert not np.isin(ensemble(10, seed=1)["pump_scale"], few["pump_scale"]).any()


def test_an_interrupted_ensemble_resumes_to_the_same_answer(formula, tmp_path, monkeypatch):
    whole, rule = ensemble(70), runner.run_point

    def interrupted(scenario, *_):
        if len(formula) == 30:
            raise KeyboardInterrupt
        return rule(scenario)

    formula.clear()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="same command"):
        patch.setattr(runner, "run_point", interrupted)
        ensemble(70, output=tmp_path / "a.nc", jobs=1)
    kept = len(list(tmp_path.glob("a.points/*.npz")))
    formula.clear()
    xr.testing.assert_identical(ensemble(70, output=tmp_path / "a.nc"), whole)
    assert kept and len(formula) == 72 - kept


def test_the_command_gives_json_a_figure_a_report_and_tables(formula, cli, tmp_path):
    vary = ("--vary", "ions.active_fraction=0.01:1:log", "--vary", "pump.scale=0:2")
    status, out, _ = cli("ensemble", DEMO, *vary, "--samples", 80, "-o", "a.nc", "--json")
    printed = json.loads(out)
    assert status == 0 and len(printed["summary"]) == 80 and (tmp_path / "a.png").exists()
    assert sum(row["share"] for row in printed["shares"][:-1]) == pytest.approx(1)
    assert cli("report", "a.nc", "-o", "a.html")[0] == cli("export", "a.nc", "-o", "a")[0] == 0
    assert "The pump ran dry." in (tmp_path / "a.html").read_text("utf-8")
    assert "first_order" in (tmp_path / "a-sensitivity.csv").read_text()


def test_the_methods_give_all_that_is_needed_to_repeat_an_ensemble(formula):
    result = ensemble(8, seed=3)
    scenario = kdiffuse.load_scenario(result)
    paragraph = methods_paragraph(scenario, result)
    assert scenario.run.engine == "neuron" and "compiled engine stepped it" in paragraph
    for words in (
        f"at {scenario.cell.temperature:g} °C",
        "8 samples were drawn as scrambled Sobol' points (seed 3)",
        "ions.active_fraction from 0.01 to 1 on a log scale; pump.scale from 0 to 2;",
    ):
        assert words in paragraph


@pytest.mark.long
def test_a_study_says_how_many_points_it_reused(formula, cli):
    for command, counts in ("sweep", ["1:2:2", "1:2:3"]), ("ensemble", ["2", "3"]):
        for count, reused in zip(counts, [0, 2], strict=True):
            flags = {
                "sweep": ["--vary", f"pump.scale={count}"],
                "ensemble": ["--vary", "pump.scale=1:2", "--samples", count, "--no-confirm"],
            }
            _, out, errors = cli(command, DEMO, *flags[command], "--json")
            assert f"Reused {reused} of {count[-1]} points" in errors
            assert json.loads(out)["reused_points"] == reused


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary ions.mode=fixed:dynamic", "needs a key that is a number"),
        ("--vary pump.scale=2:1", "first bound must be below"),
        ("--vary pump.scale=1:1", "first bound must be below"),
        ("--vary pump.scale=0:1:log", "above zero"),
        ("--vary pump.scale=0:1:5", "LOW:HIGH or LOW:HIGH:log"),
        ("--vary ions.active_fraction=0.5:2", "out of range"),
        ("--vary ions.bath_exchange_time=100:inf", "finite"),
        ("--vary pump.scael=0:1", "Did you mean 'scale'"),
        ("--vary stimulus.count=1:5 --vary stimulus.0.count=6:9", "named twice"),
        ("--vary stimulus.width=1:15 --vary stimulus.frequency=50:400", "overlap"),
        ("--vary pump.scale=0:1 --samples 10001", "Give 2 to 10,000"),
        ("--vary pump.scale=0:1 --seed -1", "--seed"),
    ],
)
def test_bad_input_is_refused_before_any_run(formula, cli, arguments, message):
    status, _, errors = cli("ensemble", DEMO, "--samples", 8, *arguments.split())
    assert status == 2 and message in errors and not formula


def test_one_sample_of_each_regime_is_confirmed_on_neuron(formula):
    result = ensemble(32)
    confirmed = [s.ions.active_fraction > 10**-0.5 for s in formula if s.run.engine == "neuron"]
    assert sorted(confirmed) == [False, True] and len(formula) == 34
    assert result.attrs["engine"] == "fast" and result.attrs["check_holds"]


def test_a_cell_that_the_fast_engine_refuses_runs_on_neuron_and_says_so(formula, monkeypatch):
    rule = runner.run_point

    def refusing(scenario, *_):
        if scenario.run.engine == "fast":
            raise FastEngineRefusal("kv7 has a kinetic scheme.")
        return rule(scenario)

    monkeypatch.setattr(runner, "run_point", refusing)
    result = ensemble(8)
    assert result.attrs["engine"] == "neuron" and "check" not in result.attrs
    assert "kv7 has a kinetic scheme" in findings(result).lines[-1]
    with pytest.raises(FastEngineRefusal):
        ensemble(8, overrides={"run.engine": "fast"})

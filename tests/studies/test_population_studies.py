"""Studies of a scenario with many cells speak of its populations, or are refused."""

import pandas as pd
import pytest
from support import run

import kdiffuse as kd
from kdiffuse.reporting.export import export_tables
from kdiffuse.reporting.text.runs import findings
from kdiffuse.studies.checking import agreement

CELL = {"model": "mossy_fiber", "boutons": 1, "shaft_length": 20}
SCENARIO = {
    "population": [{"name": "a", "cell": CELL, "count": 3}, {"name": "b", "count": 2}],
    "tissue": {"size": [100, 100, 100]},
    "stimulus": [{"population": "a", "start": 1, "count": 1}],
    "leak_shift": [{"where": "b:all", "reversal": -20}],
    "run": {"duration": 20, "engine": "fast"},
}
QUIET = {"progress": False}


def test_a_comparison_names_the_population_that_changes_and_exports_every_cell(tmp_path):
    result = kd.compare(SCENARIO, **QUIET)
    spikes = result["population_spike_count"].to_pandas()
    assert spikes["a"].tolist() == [3, 3, 3] and (spikes["b"] > 0).tolist() == [False, True, False]
    assert "the rate of b moved from 0" in findings(result).lines[1]
    assert not agreement(*(result.sel(condition=n) for n in ("control", "fixed")), "").holds
    assert agreement(*[result.sel(condition="dynamic")] * 2, "").holds
    export_tables(result, tmp_path / "a")
    table = pd.read_csv(tmp_path / "a-spikes.csv").query("condition == 'dynamic'")
    assert table["cell"].tolist() == ["a[0]", "a[1]", "a[2]"]
    assert len(pd.read_csv(tmp_path / "a-cells.csv")) == 15


@pytest.mark.long
def test_a_sweep_an_ensemble_and_an_explanation_have_each_populations_measures():
    swept = kd.sweep(SCENARIO, {"population.0.count": [1, 4]}, **QUIET)
    assert swept["population_spike_count"].values.tolist() == [[1, 0], [4, 0]]
    vary = {"stimulus.amplitude": (0.15, 0.3)}
    drawn = kd.ensemble(SCENARIO, vary, samples=2, confirm=False, **QUIET)
    assert drawn["share"].sel(outcome=["a fires", "b fires"]).values.tolist() == [1, 0]
    explained = kd.explain(SCENARIO, **QUIET)
    peaks = explained["population_peak_k"].sel(population="a")
    assert peaks.sel(frozen="nothing") > peaks.sel(frozen="K.periaxonal") == pytest.approx(4.6)
    for result in swept, drawn, explained:
        assert "regime" not in result and findings(result).table
    assert "synchrony" in kd.plot(swept).panels and "raster" in kd.plot(run(SCENARIO)).panels


@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("threshold", lambda: kd.threshold(SCENARIO, {"stimulus.count": "1:5"})),
        ("fit", lambda: kd.fit(SCENARIO, {"cell.g_na": (10, 90)}, targets={"peak_k_outside": 5})),
        ("--crowding", lambda: kd.compare(SCENARIO, crowding=True)),
        ("excitability", lambda: kd.excitability(SCENARIO)),
    ],
)
def test_a_study_of_one_cell_is_refused_by_name(name, study):
    with pytest.raises(kd.InputError, match=f"^{name} is about one cell"):
        study()


def test_an_analysis_of_one_cell_is_refused():
    with pytest.raises(kd.InputError, match="of many cells"):
        kd.analysis.follow_spikes(run(SCENARIO))

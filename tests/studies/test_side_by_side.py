import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import PLAIN, run

import kdiffuse
from kdiffuse import InputError, analysis, load_scenario
from kdiffuse.reporting.text.runs import findings
from kdiffuse.studies.side_by_side import differences

OTHER = {
    "cell": {"model": "pv_interneuron", "branch_points": 2, "axon_length": 150},
    "stimulus": [{"kind": "train", "start": 5, "count": 2}],
    "run": {"duration": 30},
    "record": {"interval": 0.25, "currents": True},
}


@pytest.fixture(scope="module")
def alone():
    return [run(PLAIN), run(OTHER)]


@pytest.fixture(scope="module")
def together():
    return kdiffuse.compare([PLAIN, OTHER], progress=False)


def assert_measures_as(picked, whole):
    np.testing.assert_equal(analysis.summarize(picked), analysis.summarize(whole))
    pd.testing.assert_frame_equal(analysis.follow_spikes(picked), analysis.follow_spikes(whole))
    tables = (analysis.spike_table(each, "soma") for each in (picked, whole))
    pd.testing.assert_frame_equal(*tables)
    slopes = (analysis.rate_of_rise(each, "soma", pulse=2) for each in (picked, whole))
    np.testing.assert_array_equal(*slopes)


def test_unlike_scenarios_each_run_as_they_stand_and_survive_saving(together, alone, tmp_path):
    kdiffuse.save_result(together, tmp_path / "a.nc")
    stored = kdiffuse.open_result(tmp_path / "a.nc")
    assert stored["scenario"].values.tolist() == ["scenario", "scenario-2"]
    for position, whole in enumerate(alone):
        picked = stored.isel(scenario=position)
        assert_measures_as(picked, whole)
        own = picked["v"].sel(time=whole["time"], location=whole["location"])
        np.testing.assert_allclose(own, whole["v"], rtol=1e-5)  # the digits that a file keeps
        assert picked["v"].count() == whole["v"].size


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::FutureWarning")  # of xarray's defaults, which users leave
def test_runs_with_different_pulses_join_in_plain_xarray(alone):
    joined = xr.concat(alone, "scenario", join="outer")
    assert joined["pulse_count"].values.tolist() == [3, 2]
    for position, whole in enumerate(alone):
        assert_measures_as(joined.isel(scenario=position), whole)
    assert kdiffuse.plot(joined).axes


@pytest.mark.long
def test_the_report_gives_each_scenario_its_own_methods(together, tmp_path):
    page = kdiffuse.report(together, tmp_path / "a.html").read_text()
    first, second = page.split("<h2>Methods")[1:]
    assert "mossy fiber" in first and "31.5 °C" in second and "mossy" not in second
    assert "<td>stimulus.0.count</td><td>3</td><td>2</td>" in page
    picked = kdiffuse.report(together.isel(scenario=1), tmp_path / "b.html").read_text()
    assert "31.5 °C" in picked and "mossy" not in picked.split("<body>")[1]
    assert load_scenario(together.isel(scenario=1)).cell.model == "pv_interneuron"
    with pytest.raises(InputError, match="several scenarios"):
        load_scenario(together)
    assert ["pulses given", "3", "2"] in findings(together).table


def test_only_the_keys_that_differ_are_listed_with_their_units():
    changes = {"ions.bath_k": "8 mM", "description": "x", "region": [{"where": "soma"}]}
    found = differences({"a": load_scenario(PLAIN), "b": load_scenario(PLAIN, changes)})
    assert found == {
        "ions.bath_k": {"a": "not set", "b": "8 mM"},
        "region.0.where": {"a": "not set", "b": "[soma]"},
    }


def test_files_of_one_name_and_lists_of_one_length_are_told_apart(swc):
    scenarios = {}
    for label, radius in ("a", 6), ("b", 7):
        swc.write_text(swc.read_text().replace("0 0 0 6 -1", f"0 0 0 {radius} -1"))
        times = [{"kind": "times", "times": list(range(radius, radius + 99))}]
        scenarios[label] = load_scenario(PLAIN, {"cell.morphology": str(swc), "stimulus": times})
    found = differences(scenarios)
    assert found["cell.morphology"] == {"a": "cell.swc (version 1)", "b": "cell.swc (version 2)"}
    assert found["stimulus.0.times"]["b"] == "a list of 99 (version 2)"


@pytest.mark.long
def test_the_command_sets_files_side_by_side(cli, tmp_path):
    for name, count in ("few", 1), ("more", 2):
        text = f'extends = "mossy-short-train"\n[[stimulus]]\nstart = 1\ncount = {count}\n'
        (tmp_path / f"{name}.toml").write_text(text + 'kind = "train"\n')
    status, out, _ = cli("compare", "few.toml", "more.toml", "--set", "run.duration=40", "--json")
    printed = json.loads(out)
    assert printed["differing_keys"] == {"stimulus.0.count": {"few": "1", "more": "2"}}
    assert [summary["evoked_count"] for summary in printed["runs"].values()] == [1, 2]
    assert status == 0 and (tmp_path / "outputs" / "few-vs-more-compare.png").exists()


def test_a_wrong_list_of_scenarios_says_what_to_do():
    with pytest.raises(InputError, match="give them as a list"):
        kdiffuse.compare("pv-50hz", "pv-100hz")
    with pytest.raises(InputError, match="use sweep"):
        kdiffuse.compare([PLAIN] * 9)
    with pytest.raises(InputError, match=r"^scenario-2: .*nowhere"):
        kdiffuse.compare([PLAIN, PLAIN | {"record": {"locations": ["nowhere"]}}])

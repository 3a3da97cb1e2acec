import pickle

import numpy as np
import pytest
from support import DEMO, PLAIN, run

from kdiffuse import load_scenario, open_result, report
from kdiffuse._util.notes import Note, merge_notes, packed, unpacked
from kdiffuse.engine.planning import plan_run
from kdiffuse.reporting.text.runs import findings
from kdiffuse.scenario.loading import builtin_names
from kdiffuse.studies.cautions import run_cautions
from kdiffuse.studies.idle_keys import idle_keys


def cautions(changes):
    return run(PLAIN, changes | {"run.engine": "fast"}).attrs.get("cautions", "").splitlines()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"run.dt": 1}, "time step of 1 ms is too coarse"),
        ({"run.max_segment_length": 200}, "segments are too long"),
        ({"ions.reference_k": 2.5}, "K inside is 68.3 mM"),  # Nernst, for -85 mV at 25 °C
        ({"cell.e_na": 20}, "Na inside is 68.9 mM"),  # and for 20 mV
        ({"cell.temperature": 37}, "do not scale with temperature"),
    ],
)
def test_each_doubtful_setting_raises_its_caution_and_no_other(changes, words):
    (caution,) = cautions(changes | {"run.duration": 30, "stimulus.count": 1})
    assert words in caution


def test_a_well_resolved_run_raises_none():
    assert cautions({"run.duration": 30, "stimulus.count": 1}) == []


@pytest.mark.parametrize(
    ("changes", "reached", "raised"),
    [
        ({"ions.bath_k": 10, "run.start": "rest"}, 4.7, True),
        ({"ions.bath_k": 10}, 4.7, False),  # the run has waited, so that is its steady state
        ({"ions.bath_k": 10, "run.start": "rest"}, 9.8, False),
        ({"ions.bath_k": 2, "run.wash_in": 1}, 4.5, True),
        ({"ions.bath_k": 10, "run.start": "rest", "ions.mode": "fixed"}, 4.7, False),
        ({"schedule": [{"at": 1, "bath_k": 10}]}, 4.7, True),
        ({"schedule": [{"at": 500, "bath_k": 10}], "run.duration": 600}, 4.6, False),
        ({"run.start": "rest"}, 9, False),  # a source may raise K, and that is no fault of the bath
    ],
)
def test_a_bath_must_have_washed_in_by_the_first_pulse(brief, changes, reached, raised):
    variables = dict(brief.variables) | {
        "k_at_first_pulse": np.full(brief.sizes["location"], reached)
    }
    found = run_cautions(plan_run(load_scenario(PLAIN, changes)).scenario, variables)
    assert ["not washed in" in caution for caution in found] == [True] * raised


@pytest.mark.parametrize(
    ("changes", "idle"),
    [
        ({"ions.mode": "fixed", "glia.scale": 0.5}, ["glia.scale"]),
        ({"ions.mode": "fixed", "source": [{"where": "soma", "start": 1}]}, ["source.0"]),
        ({"leak_shift": [{"where": "soma"}]}, ["leak_shift.0"]),
        ({"ions.mode": "fixed", "leak_shift": [{"where": "soma"}]}, []),
        ({"glia.scale": 0, "glia.kir_scale": 2}, ["glia.kir_scale"]),
        ({"glia.scale": 0, "glia.kir_scale": 2, "schedule": [{"at": 1, "glia_scale": 1}]}, []),
        ({"pump.scale": 0, "pump.half_k": 3}, ["pump.half_k"]),
        ({"pump.frozen": True, "pump.half_na": 5}, ["pump.half_na"]),
        ({"ions.bath_k": 8, "ions.bath_exchange_time": np.inf}, ["ions.bath_k"]),
        ({"cell.resting_potential": -75, "cell.leak_reversal": -70}, ["cell.leak_reversal"]),
        ({"schedule": [{"at": 79, "bath_k": 5}, {"at": 80, "bath_k": 6}]}, ["schedule.1"]),
        ({"run.method": "backward_euler", "run.quiet_step_factor": 4}, ["run.quiet_step_factor"]),
        ({"stimulus.period": 500, "stimulus.repeats": 1}, ["stimulus.0.period"]),
        ({"glia.scale": 0.5, "pump.half_k": 3, "ions.bath_k": 8}, []),
    ],
)
def test_a_key_that_cannot_act_is_named(changes, idle):
    assert list(idle_keys(load_scenario(PLAIN, changes))) == idle


def test_a_built_in_s_own_keys_are_not_blamed_on_the_user():
    for name in builtin_names():
        assert idle_keys(load_scenario(name)) == {}, name
    assert idle_keys(plan_run(load_scenario(DEMO, {"ions.mode": "fixed"})).scenario) == {}
    moved = load_scenario(DEMO, {"leak_shift.reversal": -60})
    assert list(idle_keys(moved)) == ["leak_shift.0"]


def test_a_caution_of_many_runs_is_given_once_with_the_runs_that_raised_it():
    long, short = Note("step", "Step 1 ms."), Note("step", "Step 0.5 ms.")
    cold = Note("cold", "Cold.")
    by_run = {"a": [long, cold], "b": [short, cold], "c": [cold]}
    assert merge_notes(by_run) == ["Step 1 ms. (In a and b; these figures are for a.)", "Cold."]
    assert "In 2 of 3 points" in merge_notes(by_run, "point")[0]


@pytest.mark.long
def test_a_caution_is_printed_stored_and_shown_in_the_report(tmp_path):
    changes = {"ions.bath_k": 10, "run.start": "rest", "run.engine": "fast"}
    run(PLAIN, changes, output=tmp_path / "a.nc").close()
    words = "The bath of 10 mM K had not washed in by the first pulse, at 5 ms"
    with open_result(tmp_path / "a.nc") as stored:
        assert findings(stored).printed[-1].startswith(f"Caution: {words}")
        page = report(stored, tmp_path / "a.html").read_text()
    assert words in page.split("<h2>Cautions</h2>")[1]


def test_notes_about_different_keys_stay_apart_after_being_stored():
    notes = [Note("feeble", "Too weak.\nRaise it.", f"stimulus.{n}") for n in (0, 1)]
    for stored in unpacked(packed(notes)), pickle.loads(pickle.dumps(notes)):
        assert merge_notes({"a": stored, "b": notes}) == notes


def test_a_pipette_that_drives_the_membrane_past_the_tables_is_cautioned():
    pulse = {"start": 0, "count": 1, "width": 1, "amplitude": 2}
    thin = {"cell": {"model": "thin_axon", "length": 100}, "stimulus": [pulse]}
    result = run(thin, {"run.engine": "fast", "run.duration": 5})
    assert result["v"].max() > 200 and "drove the membrane" in result.attrs["cautions"]

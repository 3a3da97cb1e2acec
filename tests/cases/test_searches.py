"""A search finds the least threshold wherever it starts. Runs of the scenario are the reference."""

from types import SimpleNamespace

import pytest
from support import run

import kdiffuse
from kdiffuse import InputError
from kdiffuse.engine.search import Span, search
from kdiffuse.reporting.text.runs import findings

PULSE = {"electrode": "tip", "start": 0.1, "count": 1, "width": 0.1, "amplitude": "-1 mA"}
FIBER = {
    "cell": {"model": "myelinated", "kinetics": "mrg", "nodes": 21, "g_k_fast": 0},
    "ions": {"mode": "fixed"},
    "electrode": [{"name": "tip", "facing": "node10", "distance": 1000}],
    "stimulus": [PULSE],
    "run": {"engine": "fast", "duration": 3, "dt": 0.005},
}
CABLE = FIBER | {
    "cell": {"model": "axon", "length": 4000, "diameter": 2, "temperature": 16, "g_leak": 0},
    "channel": [{"name": "hh"}],
    "electrode": [{"name": "tip", "facing": "axon(0.5)", "distance": 100}],
    "run": {"engine": "fast", "duration": 10, "dt": 0.025, "max_segment_length": 40},
}
PATCH = {
    "cell": {"model": "axon", "length": 20, "diameter": 20, "g_leak": 0},
    "channel": [{"name": "hh"}],
    "ions": {"mode": "fixed"},
    "stimulus": [{"start": 5, "count": 1, "width": 1, "amplitude": -0.5}],
    "run": {"engine": "fast", "duration": 40, "dt": 0.01},
}
WAVE = {"kind": "alternating", "electrode": "tip", "frequency": 5000, "start": 1, "duration": 30}
BLOCKING = {
    "cell.nodes": 25,
    "electrode.facing": "node12",
    "stimulus": [
        WAVE | {"shape": "sine", "amplitude": "-0.4 mA"},
        {"location": "node2", "start": 25, "count": 1},
    ],
    "run.duration": 31,
    "record.arrival": "node22",
}


def find(scenario, changes=None, vary=None, outcome="activation", **options):
    return kdiffuse.threshold(scenario, vary, changes, outcome=outcome, progress=False, **options)


def border(found):
    return [found[name].item() for name in ("threshold_below", "threshold")]


def arrivals(scenario, changes, found, key="stimulus.0.amplitude", since=0):
    """How many spikes arrive in a run just below the threshold, and in one at it."""
    runs = (run(scenario, changes | {key: value}) for value in border(found))
    return [int((r["site_spike_time"][r["probe_site"]] > since).sum()) for r in runs]


def made_up(start, gives, fires, guess=0):
    def attempt(size, whole):
        verdict = {"gives": gives(size, whole), "fires": fires(size), "is_slight": size < 0.1}
        return SimpleNamespace(value=size, failure="", is_sure=whole, **verdict)

    *_, trials = search(attempt, Span(1e-6, start, 100, 0.01), guess)
    return next(trial.value for trial in trials if trial.gives)


@pytest.mark.parametrize("start", [0.01, 0.7, 3.1, 5, 90])
@pytest.mark.parametrize("lost", [3.3, 20])
def test_the_first_band_is_found_from_any_start_even_if_it_is_narrow(start, lost):
    least = made_up(start, lambda size, _: 3 <= size < lost or size > 80, lambda size: size >= 3)
    assert 3 <= least <= 3.03


@pytest.mark.parametrize("guess", [1e-9, 0.2, 2.99, 3.01, 3.2, 10, 85, 1e4])
def test_a_guess_does_not_change_the_answer(guess):
    bands = lambda size, _: 3 <= size < 3.3 or size > 80, lambda size: size >= 3
    assert made_up(0.7, *bands, guess) == made_up(0.7, *bands)


def test_a_whole_run_overrules_trials_that_ended_too_soon():
    least = made_up(1, lambda size, whole: size >= (3 if whole else 30), lambda size: False)
    assert 3 <= least <= 3.03


@pytest.mark.parametrize("vary", [None, {"stimulus.amplitude": "-0.125mA:-1mA"}])
def test_a_search_that_starts_where_the_flanks_block_finds_the_least_threshold(vary):
    near = {"electrode.distance": 200, "stimulus.width": 0.5}
    found, from_below = (
        find(FIBER, near, vary),
        find(FIBER, near, {"stimulus.amplitude": "0:-20uA"}),
    )
    assert run(FIBER, near | {"stimulus.amplitude": "-0.125 mA"})["arrived_count"] == 0
    assert found["threshold"] == pytest.approx(from_below["threshold"].item(), rel=0.011)
    assert arrivals(FIBER, near, found) == [0, 1]
    assert found["threshold_origin"] == "node10" and "begins at node10" in findings(found).lines[1]
    proofs = found["trial_end"].sel({found["trial_end"].dims[0]: border(found)})
    assert (proofs >= 3).all()


@pytest.mark.parametrize(
    "changes", [{}, {"run.engine": "neuron"}, {"run.duration": 9}, {"stimulus.amplitude": -50}]
)
def test_a_rebound_spike_is_awaited(changes):
    # By bisection in plain NEURON, with hh from rest
    assert find(PATCH, changes)["threshold"] == pytest.approx(-0.244, rel=0.02)


@pytest.mark.parametrize(("scenario", "duration"), [(FIBER, 0.45), (CABLE, 1)])
def test_too_short_a_run_does_not_raise_the_threshold(scenario, duration):
    found = find(scenario, {"run.duration": duration})
    assert arrivals(scenario, {}, found) == [0, 1]
    assert "past run.duration" in found.attrs["comment"]


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        (FIBER, {"electrode.distance": "5 mm", "stimulus.amplitude": "2 mA"}),
        (CABLE, {"cell.length": 600, "electrode.distance": 500, "stimulus.amplitude": "2 mA"}),
        (CABLE, {"cell.length": 1000, "electrode.distance": 600}),
    ],
)
def test_a_threshold_that_the_cut_end_sets_is_refused(scenario, changes):
    with pytest.raises(InputError, match="cut end sets this threshold"):
        find(scenario, changes, tolerance=0.1)


def test_an_anode_excites_a_long_fiber_at_its_virtual_cathodes():
    far = {"cell.nodes": 61, "electrode.facing": "node30", "electrode.distance": 3000}
    found = find(FIBER, far | {"stimulus.amplitude": "1 mA"}, tolerance=0.05)
    assert 3 <= abs(int(found["threshold_origin"].item().removeprefix("node")) - 30) <= 9


def test_a_short_fiber_is_not_refused_if_a_longer_one_has_the_same_threshold():
    far = {"electrode.distance": "5 mm"}
    long = find(FIBER, far | {"cell.nodes": 81, "electrode.facing": "node40"})
    assert find(FIBER, far)["threshold"] == pytest.approx(long["threshold"].item(), rel=0.02)


def test_a_pipette_may_be_at_the_end_of_a_fiber():
    pipette = {"stimulus": [{"location": "axon(0)", "start": 0, "count": 1, "amplitude": 1}]}
    chosen = CABLE | {"run": {"engine": "fast", "duration": 10}}
    assert arrivals(chosen, pipette, find(chosen, pipette)) == [0, 1]


def test_a_test_spike_that_meets_the_onset_response_is_not_blocked():
    found = find(FIBER, BLOCKING, outcome="conduction_block", tolerance=0.03)
    passed, blocked = arrivals(FIBER, BLOCKING, found, since=20)
    assert passed and not blocked
    weaker = run(FIBER, BLOCKING | {"stimulus.0.amplitude": 0.8 * found["threshold"].item()})
    assert (weaker["site_spike_time"][weaker["probe_site"]] > 25).any()


def test_a_test_spike_in_the_wake_of_the_onset_response_is_refused():
    wave = WAVE | {"frequency": 2500, "start": 0, "amplitude": "-20 uA"}
    early = {"stimulus": [wave, {"start": 6, "count": 1, "width": 0.2, "amplitude": 5}]}
    early |= {"run.dt": 0.01, "run.duration": 16}
    with pytest.raises(InputError, match=r"still fires .* Send the test spike later"):
        find(CABLE, early, outcome="conduction_block", tolerance=0.1)


def test_the_greatest_distance_that_excites_is_found():
    key, weak = "electrode.0.distance", {"stimulus.amplitude": "-0.15 mA"}
    found = find(FIBER, weak, {key: "0.5mm:3mm"}, tolerance=0.05)
    assert 1 < found["threshold_below"] / found["threshold"] <= 1.05
    assert arrivals(FIBER, weak, found, key) == [0, 1]


def test_a_search_starts_where_a_run_does():
    bath = {"ions.mode": "dynamic", "ions.active_fraction": 0.5, "ions.bath_k": 7}
    bath |= {"run.wash_in": 200, "stimulus.amplitude": 0.1, "run.duration": 20}
    assert arrivals(PATCH, bath, find(PATCH, bath)) == [0, 1]


def test_a_scan_finds_an_outcome_that_is_lost_as_the_key_grows():
    changes = {"run.engine": "fast", "ions.mode": "fixed", "cell.boutons": 3, "leak_shift": []}
    changes |= {"stimulus.count": 1, "stimulus.start": 1, "run.duration": 60}
    found = find("kamiya-2025", changes, {"cell.g_na": "5:50"}, "failure", scan=3, tolerance=0.2)
    assert 5 <= found["threshold"] < found["threshold_below"] < 50
    failures = found["propagation_failures"].sel(cell_g_na=border(found))
    assert failures.values.tolist() == [0, 1]
    assert "or less" in findings(found).lines[0]


@pytest.mark.long
@pytest.mark.parametrize(("counts", "duration"), [("50:60", None), ("30:60", 700)])
def test_a_scan_does_not_rest_on_its_range_or_on_the_length_of_its_runs(counts, duration):
    changes = {"run.engine": "fast"} | ({"run.duration": duration} if duration else {})
    found = find("kamiya-2025", changes, {"stimulus.count": counts}, "afterdischarge", scan=2)
    assert 41 <= found["threshold"] <= 49  # Figure 1B of Kamiya 2025 has none at 40, and one at 50
    assert found["threshold_below"] == found["threshold"] - 1
    assert found["threshold_origin"].item() in findings(found).lines[1]

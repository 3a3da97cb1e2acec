"""Verdicts held against the voltage traces, on cells and stimuli that are not the usual ones."""

import numpy as np
import pytest
from support import PLAIN, run

import kdiffuse
from kdiffuse import analysis
from kdiffuse.analysis.propagation import find_waves
from kdiffuse.analysis.summary import own_intervals
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.record.spikes import Balances, Pulses, SpikeTracker
from kdiffuse.reporting.text.runs import findings

FAST = {"ions": {"mode": "fixed"}, "run": {"duration": 70, "engine": "fast"}}
TEE = """
create soma, axon_stem, axon_in, axon_out
soma { L = 20  diam = 20 }
axon_stem { L = 100  diam = 1  nseg = 11 }
axon_in { L = 1000  diam = 1  nseg = 41 }
axon_out { L = 700  diam = 0.5  nseg = 41 }
connect axon_stem(0), soma(1)
connect axon_in(0), axon_stem(1)
connect axon_out(0), axon_stem(1)
forall { Ra = 100  insert hh }
"""
# A spike that Ca carries, as in the barnacle muscle of Morris & Lecar 1981, with made-up values.
BARNACLE = """
NEURON { SUFFIX barnacle  USEION ca WRITE ica  USEION k WRITE ik  RANGE gca }
PARAMETER { gca = 0.0044 }
ASSIGNED { v ica ik }
STATE { w }
INITIAL { w = 0.5*(1 + tanh((v - 2)/20)) }
BREAKPOINT {
    SOLVE gate METHOD cnexp
    ica = gca*0.5*(1 + tanh((v + 1.2)/15))*(v - 120)
    ik = 0.008*w*(v + 84)
}
DERIVATIVE gate { w' = 0.4*(0.5*(1 + tanh((v - 2)/20)) - w) }
"""


def crossings(result):
    """How often each recorded trace rises from under −40 mV to over −20 mV."""
    sides = [np.sign(v[abs(v + 30) > 10] + 30) for v in result["v"].values.T]
    return np.array([(np.diff(side) > 0).sum() for side in sides])


def verdict(result):
    return {name: str(value) for name, value in analysis.summarize(result).items()}


def scripted(folder, script, stimulus, **tables):
    (folder / "cell.hoc").write_text(script)
    cell = {"model": "neuron", "script": str(folder / "cell.hoc")}
    return FAST | {"cell": cell, "stimulus": [stimulus], **tables}


def random_tree(generator, folder):
    """A mossy fiber's membrane on a soma and up to eight straight branches."""
    rows, ends = ["1 1 0 0 0 5 -1", "2 2 5 0 0 0.15 1"], [(2, np.array([5.0, 0]))]
    for number in range(3, 3 + generator.integers(3, 9)):
        above, start = ends[generator.integers(number > 3, len(ends))]
        end = start + generator.uniform(30, 300, 2) * [1, generator.choice([-1, 1])]
        rows.append(f"{number} 2 {end[0]} {end[1]} 0 {generator.uniform(0.1, 0.25)} {above}")
        ends.append((number, end))
    (folder / "tree.swc").write_text("\n".join(rows) + "\n")
    return FAST | {"cell": {"model": "mossy_fiber", "morphology": str(folder / "tree.swc")}}


@pytest.mark.parametrize("seed", range(5))
def test_on_a_random_tree_the_verdict_is_that_of_the_traces_whatever_is_recorded(seed, tmp_path):
    generator = np.random.default_rng(seed)
    scenario = random_tree(generator, tmp_path)
    every = {"record.locations": ["segments"], "record.interval": 0.05}
    names = plan_run(kdiffuse.load_scenario(scenario)).model.mesh.names
    pulses = {"start": 2, "count": 2, "frequency": 30, "width": 1, "amplitude": 0.1}
    scenario["stimulus"] = [pulses | {"location": str(generator.choice(names[1:]))}]
    whole = run(scenario, every)
    counts, at_probe = crossings(whole), (whole["location_site"] == whole["probe_site"]).values
    assert (whole["ectopic_count"], whole["evoked_count"]) == (0, counts.max()) == (0, 2)
    assert whole["arrived_count"] == counts[at_probe].item()
    np.testing.assert_array_equal(whole["spike_time"].count("spike"), counts)
    assert analysis.spike_table(whole)["evoked"].all()
    few = {"record.locations": generator.choice(names, 2).tolist(), "record.interval": 7}
    assert verdict(run(scenario, few)) == verdict(whole)


@pytest.mark.long
def test_a_spike_that_turns_at_a_t_junction_is_counted_on_the_other_arm(tmp_path):
    pulses = {"location": "axon_in(0.95)", "start": 2, "count": 2, "frequency": 30, "width": 1}
    scenario = scripted(tmp_path, TEE, pulses | {"amplitude": 0.5})
    result = run(scenario, {"record.locations": ["soma", "axon_out(0.01)"]})
    assert (result["regime"], result["ectopic_count"]) == ("quiet", 0)
    assert "2 pulses evoked 2 spikes; 2 reached axon_out(0.8" in findings(result).lines[1]
    # Without Na channels in the far arm, they reach the soma alone.
    blocked = [{"name": "hh", "where": ["axon_out"], "set": {"gnabar": 0}}]
    result = run(scenario, {"record.arrival": ["axon_out(0.9)", "soma"], "channel": blocked})
    assert (result["regime"], result["arrived_count"]) == ("conduction failure", 0)
    rows = [row[:3] for row in findings(result).table[1:]]
    assert rows == [["axon_out(0.9)", "0", "2"], ["soma", "2", "0"]]


@pytest.mark.long
def test_a_calcium_spike_counts_and_a_larger_passive_step_does_not(tmp_path):
    (tmp_path / "barnacle.mod").write_text(BARNACLE)
    script = "create soma\nsoma { L = 20  diam = 20  insert barnacle  insert pas  e_pas = -60 }\n"
    pulses = {"start": 2, "count": 2, "frequency": 30, "width": 0.5}
    scenario = scripted(tmp_path, script, pulses, run={"duration": 70})
    spiking = run(scenario, {"stimulus.amplitude": 1.6})
    assert spiking["evoked_count"] == crossings(spiking).item() == 2
    blocked = [{"name": "barnacle", "set": {"gca": 0}}]
    passive = run(scenario, {"stimulus.amplitude": 6, "channel": blocked})
    assert passive["v"].max() > spiking["v"].max() and crossings(passive).item() == 2
    assert passive["evoked_count"] == passive["spike_time"].count() == 0


def test_a_rebound_spike_is_evoked(tmp_path):
    step = {"kind": "step", "start": 2, "duration": 20, "amplitude": -0.3}
    result = run(scripted(tmp_path, TEE, step))
    assert (result["regime"], result["evoked_count"], crossings(result)[0]) == ("quiet", 1, 1)


def test_a_comparison_states_a_change_in_arrival():
    changes = {"cell.boutons": 3, "run.engine": "fast"}
    changes["source"] = [{"where": "bouton2", "start": 15, "duration": 60, "rate": 5000}]
    result = kdiffuse.compare(PLAIN, changes, progress=False)
    control, _, dynamic = result["arrived_count"].values
    assert dynamic < control == 3
    assert "reached bouton3, against 3 in control." in findings(result).lines[1]


def test_a_clamp_raises_no_caution_about_the_pace_of_spikes():
    steps = {"kind": "voltage_clamp", "location": "bouton2", "holding": -80, "potential": -60}
    steps |= {"increment": 20, "count": 4, "start": 5, "duration": 10, "period": 60}
    changes = {"stimulus": [steps], "cell.boutons": 2, "run.engine": "fast", "run.duration": 250}
    result = run(PLAIN, changes)
    assert result["evoked_count"] > 0 and "cautions" not in result.attrs


def test_pulses_in_the_refractory_period_evoke_no_spike_and_are_no_failure_of_conduction():
    result = run(
        PLAIN, {"stimulus": [{"kind": "times", "times": [5, 8, 40]}], "run.engine": "fast"}
    )
    assert (result["regime"], result["missed_pulses"]) == ("quiet", 1)
    assert findings(result).lines[1].endswith("2 reached bouton10. 1 pulse evoked no spike.")


def on_a_line(spacing, times, pulses=None):
    """Sites in a row, each with its list of spike times."""
    table = np.full((len(times), max(map(len, times))), np.nan)
    for row, own in zip(table, times, strict=True):
        row[: len(own)] = own
    pulse = np.full(table.shape, -1)
    pulse[0, 0] = 0
    for site in pulses or []:
        pulse[site, 0] = 0
    parents, probe = np.arange(len(times)) - 1, len(times) - 1
    sites = {
        "site_parent": parents,
        "site_tracked": np.ones(len(times)),
        "site_distance": spacing * (parents + 1.0),
        "probe_site": probe,
    }
    return sites | {"site_spike_time": table, "site_spike_pulse": pulse, "simulated_time": 99}


@pytest.mark.parametrize(
    ("spacing", "times", "pulses", "causes"),
    [
        (100, [[1], [2], [4.5], [4], [5]], [], [0]),  # a large bouton crosses late
        (100, [[1], [2], [], [4], [5]], [], [0]),  # or never
        (100, [[1], [2], [3, 6], [5.9], []], [], [0]),  # a soma fires late, with an echo
        (100, [[1], [2], [3], [2.2], [1.2]], [], [0, -1]),  # a collision
        (100, [[1], [2], [], [], [20]], [], [0, -1]),  # a failure, and then a new spike
        (1000, [[1], [1.01], [], [], [], [1.05]], [], [0]),  # masked nodes, at 100 m/s
        (1000, [[1], [1.01], [], [], [], [4]], [], [0, -1]),
        (1000, [[1], [], [], [], [1.001]], [4], [0]),  # one pulse starts it at both ends
    ],
)
def test_a_spike_is_followed_past_sites_that_do_not_show_it(spacing, times, pulses, causes):
    assert find_waves(on_a_line(spacing, times, pulses)).pulse.tolist() == causes


def test_a_reflected_spike_is_neither_ectopic_nor_a_failure():
    waves = find_waves(on_a_line(100, [[1, 11], [2, 10], [3, 9], [4, 8], [7.5]]))
    assert waves.evoked.all() and waves.reflected.tolist() == [False, True]
    assert np.isfinite(waves.arrival[:, -1]).tolist() == [True, False]


def test_a_spike_that_a_late_soma_sends_back_past_a_fork_is_a_reflection():
    """The soma is site 0. The spike comes in by sites 2 and 1, and leaves by 3 to 5."""
    times = [[5.3], [2.1, 5.6], [1.7, 6], [3.2], [3.4], [3.9, 8.2], [4.5, 8.9], [5.1, 9.5]]
    tee = on_a_line(0, times, pulses=[2])
    tee["site_spike_pulse"][0, 0] = -1
    tee["site_parent"] = np.array([-1, 0, 1, 0, 3, 4, 5, 6])
    tee["site_distance"] = np.array([0.0, 110, 250, 110, 200, 350, 500, 650])
    waves = find_waves(tee)
    assert waves.pulse.tolist() == [0, 0] and waves.reflected.tolist() == [False, True]
    assert waves.arrival[:, -1].tolist() == [5.1, 9.5]


def test_a_pacemakers_own_intervals_leave_out_those_around_an_evoked_spike():
    run = on_a_line(100, [[10, 30, 35, 60, 82]]) | {"own_rate": 50, "own_origin": 0}
    run |= {"segment_parent": [-1], "segment_distance": [0.0], "site_segment": [0]}
    run["site_spike_pulse"][0] = [-1, -1, 0, -1, -1]
    assert own_intervals(find_waves(run)).tolist() == [20, 22]


def test_a_burst_in_an_even_axon_is_no_reflection():
    times = [[1 + 0.6 * site, 5 + 0.6 * site] for site in range(6)]
    assert find_waves(on_a_line(100, times)).pulse.tolist() == [0, -1]


def test_a_pulses_spike_is_not_taken_for_a_far_one_that_it_will_meet():
    """One starts at the far end at 1 ms, and the pulse's at 5 ms. A site between them is silent."""
    times = [[min(5 + 0.5 * site, 1 + 0.5 * (29 - site))] for site in range(30)]
    times[10] = []
    assert find_waves(on_a_line(150, times)).pulse.tolist() == [-1, 0]


def test_kilohertz_swings_through_the_threshold_are_one_rise():
    time, none = np.arange(0, 20, 0.005), np.empty(0, np.int64)
    v = -60 + 70 * np.sin(2 * np.pi * 5 * time) * (time > 2)
    pulses = Pulses(np.empty(0), np.empty(0), none, none, np.empty((0, 1)))
    balances = Balances(np.zeros(2, np.int64), none, np.empty((0, 2)))
    tracker = SpikeTracker(-20.0, pulses, balances, np.zeros(1, bool), np.full(1, -1))
    assert len(tracker.feed(np.stack([time, v], axis=1), final=True)) == 1

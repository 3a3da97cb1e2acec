"""A script's whole network: it is the user's own simulation, and its ions are balanced soundly."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import run

import kdiffuse
from kdiffuse import InputError
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.process.pool import carry_out

CELLS = """
from neuron import h
h.load_file("stdrun.hoc")
h.celsius, h.dt, kept = 16, 0.05, []

class Cell:
    def __init__(self, x=None):
        self.soma, self.dend = h.Section("soma", self), h.Section("dend", self)
        self.soma.L = self.soma.diam = 14
        self.dend.L, self.dend.diam, self.dend.nseg = self.length, 1, 3
        if x is not None:
            self.soma.pt3dadd(x - 7, 10, -20, 14)
            self.soma.pt3dadd(x + 7, 10, -20, 14)
        self.dend.connect(self.soma)
        self.soma.insert("hh")
        self.dend.insert("pas")
        self.dend.g_pas, self.dend.e_pas = 1e-4, -65
        self.ampa, self.gaba = h.ExpSyn(self.dend(0.2)), h.Exp2Syn(self.soma(0.5))
        self.gaba.e = -80

class Big(Cell):
    length = 60

class Small(Cell):
    length = 30

def link(cell, target, delay, weight):
    kept.append(h.NetCon(cell.soma(1)._ref_v, target, -10, delay, weight, sec=cell.soma))

def drive(cell, delay, dur, amp=0.12):
    kept.append(clamp := h.IClamp(cell.soma(0.5)))
    clamp.delay, clamp.dur, clamp.amp = delay, dur, amp

def train(target, start, number, interval, noise=0):
    kept.append(source := h.NetStim())
    source.start, source.number, source.interval, source.noise = start, number, interval, noise
    kept.append(h.NetCon(source, target, 0, 1, 0.02))
"""
# A pacemaker, a random and a regular source, inhibition, and a connection made through a gid
WIRED = """
cells = a, b, c, d = Big(0), Big(40), Big(-40), Small(80)
drive(a, 0, 1e9)
train(b.ampa, 0, 1e9, 15, noise=1)
train(c.ampa, 9, 1e9, 10)
link(a, d.ampa, 7, 0.01), link(a, b.gaba, 7, 0.001), link(a, c.gaba, 7, 0.0005)
link(d, a.gaba, 12.3, 0.004)
pc = h.ParallelContext()
pc.set_gid2node(5, 0)
pc.cell(5, h.NetCon(b.soma(0.5)._ref_v, None, sec=b.soma))
kept.append(by_gid := pc.gid_connect(5, d.ampa))
by_gid.weight[0], by_gid.delay = 0.002, 3
def scatter():
    for number, cell in enumerate(cells):
        cell.soma.v = -70 + 3 * number
handler = h.FInitializeHandler(0, scatter)
"""
RELAYED = """
kept.append(relay := h.IntFire1())
link(a, relay, 1, 0.9)
relay.tau = 50
kept.append(h.NetCon(relay, c.ampa, 0, 2, 0.003))
"""
GAP = """NEURON { POINT_PROCESS Gap  POINTER other  ELECTRODE_CURRENT i }
ASSIGNED { v other i }
BREAKPOINT { i = 0.002*(other - v) }
"""
COUPLED = """
for one, other in (a, c), (c, a):
    kept.append(gap := h.Gap(one.soma(0.5)))
    gap._ref_other = other.soma(0.5)._ref_v
"""
PLAINLY = """
import numpy
traces = [h.Vector().record(cell.soma(0.5)._ref_v) for cell in cells]
h.init()
for _ in range(2000):
    h.fadvance()
numpy.save("plain.npy", traces)
"""
SOMATA = ["Big[*]:soma", "Small[*]:soma"]


@pytest.fixture
def network(tmp_path):
    def scenario(text, **tables):
        (tmp_path / "net.py").write_text(CELLS + text)
        cell = {"model": "neuron", "script": str(tmp_path / "net.py"), "network": True}
        usual = {"ions": {"mode": "fixed"}, "run": {"duration": 100}}
        return {"cell": cell} | usual | tables

    return scenario


def in_plain_neuron(folder):
    text = (folder / "net.py").read_text() + PLAINLY
    subprocess.run([sys.executable, "-c", text], cwd=folder, check=True, capture_output=True)
    return np.load(folder / "plain.npy").T


def traced(scenario, changes=None):
    return run(scenario, {"record.locations": SOMATA, "record.interval": 0.05} | (changes or {}))


@pytest.mark.long
def test_with_fixed_ions_it_is_the_scripts_own_simulation(network, tmp_path):
    result = traced(network(WIRED + RELAYED))
    assert abs(result["v"].values - in_plain_neuron(tmp_path)).max() < 1e-3
    assert (result["cell_rate"] > 0).all()
    assert result["population_size"].to_series().to_dict() == {"Big": 3, "Small": 1}
    places = [[x, 10, -20] for x in (0, 40, -40, 80)]
    assert result["cell_position"].values == pytest.approx(np.array(places), abs=1e-3)


OWN_RUNS = {
    "in its main block": """
if __name__ == "__main__":
    link(a, b.ampa, 3, 0.02)
    h.celsius = 10
    h.finitialize(-75)
    h.continuerun(30)
""",
    "from potentials of its own": """
h.finitialize(-70)
b.soma.v = -50
h.finitialize()
while h.t < 29.99:
    h.fadvance()
""",
}


@pytest.mark.parametrize("way", OWN_RUNS)
def test_a_script_that_runs_itself_is_started_and_ended_as_it_does(network, tmp_path, way):
    text = "import numpy\ncells = a, b = Big(0), Small(40)\ndrive(a, 5, 20)\n"
    text += "traces = [h.Vector().record(cell.soma(0.5)._ref_v) for cell in cells]\n"
    scenario = network(text + OWN_RUNS[way] + "numpy.save('plain.npy', traces)", run={})
    subprocess.run([sys.executable, "net.py"], cwd=tmp_path, check=True, capture_output=True)
    np.testing.assert_allclose(traced(scenario)["v"], np.load(tmp_path / "plain.npy").T, atol=1e-3)


def test_connections_that_are_gone_once_the_script_has_run_are_not_left_out(network):
    text = "a, b = Big(0), Big(40)\ndef main():\n    link(a, b.ampa, 1, 0.02)\n"
    with pytest.raises(InputError, match="gone when it ended"):
        places(network(text + "    h.run()\n    kept.clear()\nmain()"))


@pytest.mark.long
def test_a_gap_junction_that_is_written_as_an_electrode_is_kept(network, tmp_path):
    (tmp_path / "gap.mod").write_text(GAP)
    result = traced(network(WIRED + COUPLED))
    compiler = Path(sys.executable).with_name("nrnivmodl")
    subprocess.run([compiler], cwd=tmp_path, check=True, capture_output=True)
    assert abs(result["v"].values - in_plain_neuron(tmp_path)).max() < 1e-3


@pytest.mark.long
@pytest.mark.parametrize("engines", [("neuron", "neuron"), ("fast", "neuron"), ("neuron", "fast")])
def test_a_run_goes_on_with_the_spikes_that_were_on_their_way(network, engines):
    scenario = network(WIRED)
    whole = traced(scenario)
    peak = float(whole["cell_spike_time"][0, 2])
    # In a spike, and as an event of the regular source arrives
    for cut in round(peak + 0.3, 1), 50.0:
        keys = {"run.slow_step": 0.1, "run.engine": engines[0], "run.duration": cut}
        first = traced(scenario, keys)
        keys |= {"run.engine": engines[1], "run.duration": 100 - cut, "run.start": first}
        later = traced(scenario, keys)["v"].values
        allowed = 0.5 if "fast" in engines else 0.01
        assert abs(later - whole["v"].values[round(cut / 0.05) :]).max() < allowed


@pytest.mark.long
@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_a_checkpoint_holds_the_spikes_that_are_on_their_way(network, engine):
    # A chunk ends just before a pulse, and the first spike is then 7 ms from its synapses.
    keys = {"run.engine": engine, "stimulus": [{"start": 7, "count": 1, "amplitude": 0}]}
    keys |= {"record.locations": SOMATA, "run.duration": 40}
    model = plan_run(kdiffuse.load_scenario(network(WIRED), keys)).model
    _, first, *whole = carry_out(replace(model, checkpoint_interval=0), model.code)
    _, *resumed = carry_out(replace(model, checkpoint=first.checkpoint), model.code)
    assert first.until == 6 and first.samples["v"].max() > 0
    np.testing.assert_allclose(resumed[-1].samples["v"], whole[-1].samples["v"], atol=0.01)


@pytest.mark.long
def test_a_state_that_no_result_holds_is_not_gone_on_from(network):
    scenario = network(WIRED + RELAYED)
    with pytest.raises(InputError, match=r"run\.start: .* IntFire1"):
        run(scenario, {"run.start": run(scenario, {"run.duration": 5})})


def sodium_gained(result):
    """mM in each soma, over the last four fifths of the run."""
    sodium = result["concentration"].sel(ion="Na", compartment="axoplasm").values
    return sodium[-len(sodium) // 10 :].mean(axis=0) - sodium[: len(sodium) // 5].mean(axis=0)


@pytest.mark.long
def test_a_network_that_never_rests_is_balanced_over_its_own_activity(network):
    keys = {"record.locations": SOMATA, "run.duration": 1000, "tissue.size": [240, 120, 120]}
    scenario = network(WIRED + "drive(d, 20, 1e9, 0.02)", ions={})
    balanced, loaded = run(scenario, keys), run(scenario, keys | {"cell.balance_at": -65})
    assert balanced["cell_rate"].values.min() > 0
    assert abs(sodium_gained(balanced)).max() < 0.1 * sodium_gained(loaded).max()
    assert abs(balanced["budget_residual"]).max() < 1e-6 * abs(balanced["budget"]).max()


@pytest.mark.long
def test_a_holding_current_moves_no_ions_and_a_stimulus_does(network):
    text = "cells = a, b, c = Big(0), Big(60), Small(-60)\ndrive(a, 0, 1e9, -0.05)\n"
    text += "drive(b, 100, 1e9)\ntrain(c.ampa, 100, 8, 20)"
    keys = {"record.locations": SOMATA, "run.duration": 300, "tissue.size": [240, 120, 120]}
    held, *stimulated = sodium_gained(run(network(text, ions={}), keys))
    assert abs(held) < 0.01 * min(stimulated)


@pytest.mark.long
def test_a_drive_that_ends_at_tstop_loads_the_cells_and_does_not_drain_them_after(network):
    text = "a, b = Big(0), Small(60)\ndrive(a, 0, 200)\ntrain(b.ampa, 0, 10, 20)\nh.tstop = 200"
    keys = {"record.locations": SOMATA, "run.duration": 400, "tissue.size": [240, 120, 120]}
    result = run(network(text, ions={}), keys)
    assert sodium_gained(result).min() > 0.1
    assert result["concentration"].sel(ion="K", compartment="periaxonal")[-1].min() > 4.6


@pytest.mark.long
def test_a_step_that_is_played_into_an_electrode_is_a_stimulus_on_its_holding_current(network):
    text = "a, b = Big(0), Small(60)\n"
    written = text + "drive(a, 0, 1e9, -0.03), drive(a, 30, 770, 0.15)"
    played = text + "drive(a, 0, 1e9)\nsteps = h.Vector([-0.03, 0.12, -0.03])\n"
    played += "steps.play(kept[-1]._ref_amp, times := h.Vector([0, 30, 800]))"
    keys = {"record.locations": SOMATA, "tissue.size": [240, 120, 120]}
    expected, found = (run(network(each, ions={}), keys) for each in (written, played))
    assert sodium_gained(found)[0] > 0.1
    np.testing.assert_allclose(found["segment_pump"], expected["segment_pump"], rtol=1e-3)


@pytest.mark.long
def test_an_electrode_of_any_kind_that_ends_does_not_size_the_pump(network):
    text = "a, b = Big(0), Small(60)\n"
    clamp = "clamp = h.SEClamp(a.soma(0.5))\nclamp.dur1, clamp.amp1, clamp.rs = 900, -30, 50"
    alone, clamped = (
        run(network(each, ions={}), {"run.duration": 2}) for each in (text, text + clamp)
    )
    np.testing.assert_allclose(clamped["segment_pump"], alone["segment_pump"], rtol=1e-3)


def test_types_of_cell_that_one_class_builds_are_told_apart_by_how_they_print(network):
    text = "class Any(Big):\n    label = ''\n    def __repr__(self): return self.label\n"
    text += "cells = [Any(40 * n) for n in range(3)]\n"
    text += "for cell, label in zip(cells, ['L5[0]', 'PV[1]', 'L5[2]']): cell.label = label"
    placement = plan_run(kdiffuse.load_scenario(network(text))).model.placement
    assert list(placement.names) == ["L5", "PV"]
    assert placement.position[:, 0] == pytest.approx([0, 80, 40], abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(("engine", "sealed"), [("neuron", []), ("fast", ["x", "y", "z"])])
def test_a_network_starts_in_its_bath(network, engine, sealed):
    text = "cells = a, b = Big(0), Small(60)\ntrain(a.ampa, 5, 3, 20)\nlink(a, b.ampa, 3, 0.02)"
    scenario = network(text, tissue={"size": [240, 120, 120], "sealed": sealed})
    keys = {"ions.bath_k": 7, "run.duration": 60, "run.engine": engine}
    fixed, dynamic = (traced(scenario, keys | {"ions.mode": m}) for m in ("fixed", "dynamic"))
    outside = dynamic["concentration"].sel(ion="K", compartment="periaxonal").values
    assert abs(outside[:80] - 7).max() < 0.05 and outside.min() > 6.9
    assert fixed["cell_spike_time"].count() >= 6
    np.testing.assert_allclose(dynamic["cell_spike_time"], fixed["cell_spike_time"], atol=0.05)


def test_the_chosen_box_holds_a_source_and_the_run_is_no_shorter_than_the_scripts(network):
    scenario = network("cells = Big(0), Big(40)\nh.tstop = 20000", run={}, ions={})
    plan = plan_run(kdiffuse.load_scenario(scenario, {"source.position": [0, 0, -240]}))
    assert plan.scenario.box[2] == 700 and plan.scenario.run.duration == 20000


@pytest.mark.long
def test_show_says_what_is_kept_and_what_carries_each_synapse(network):
    found = kdiffuse.describe(network(WIRED + "c.gaba.e = -95"), progress=False).findings
    assert "  1 IClamp at soma(0.5): an electrode, kept" in found
    assert "  1 Exp2Syn at soma(0.5): a synapse, kept; its current is booked as K" in found
    assert any("background of 1 IClamp and 2 spike sources" in line for line in found)


UNPLACED = "cells = [Big() for _ in range(24)] + [Small() for _ in range(3)]"


def places(scenario, changes=None):
    return plan_run(kdiffuse.load_scenario(scenario, changes)).model.placement.position


def test_cells_with_no_coordinates_are_placed_by_the_scenario(network):
    scenario = network(UNPLACED)
    with pytest.raises(InputError, match="27 cells of Big and Small on top of each other"):
        places(scenario)
    plan = plan_run(kdiffuse.load_scenario(scenario, {"population.density": "27000 /mm3"}))
    scattered = plan.model.placement.position
    assert 40 < abs(scattered).max() <= 50  # a cube of 100 µm
    assert np.array_equal(places(plan.scenario), scattered)
    row = [[100, 0, 20 * n] for n in range(3)]
    entries = [{"name": "small", "positions": row}, {"name": "Big", "density": 1e5}]
    assert places(scenario | {"population": entries})[24:].tolist() == row


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"population": [{"name": "Big", "density": 1e4}]}, 'with name = "Small" and density'),
        ({"population": [{"name": "Bog", "density": 1e4}]}, "no population 'Bog'.*Big"),
        ({"population.positions": [[0, 0, 0]]}, "places 1 cell, and the script builds 27"),
        ({"population.density": 1e3, "tissue.size": [100] * 3}, "27,000 /mm3 or more"),
        ({"population.density": 1e7}, "more cells than fit"),
        ({"population.density": 1e4, "stimulus.population": "Bog"}, "stimulus.0.population"),
        ({"run.wash_in": 100}, "run.wash_in: a network"),
    ],
)
def test_a_fault_is_named(network, changes, message):
    with pytest.raises(InputError, match=message):
        places(network(UNPLACED), changes)


def test_a_network_past_the_limit_is_refused(network):
    text = "cells = [h.Section() for _ in range(5001)]\nfor cell in cells: cell.insert('hh')"
    with pytest.raises(InputError, match="5,001 cells, and the limit is 5,000"):
        places(network(text))

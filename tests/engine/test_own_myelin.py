"""A script's `extracellular`: myelin, branched or not, and a field alone."""

import json
import subprocess
import sys

import numpy as np
import pytest
from support import run

import kdiffuse
from kdiffuse import InputError
from kdiffuse._util.errors import FastEngineRefusal
from kdiffuse.engine.pilot import _fire
from kdiffuse.engine.planning import plan_run
from kdiffuse.physics.constants import FARADAY

long = pytest.mark.long
pytestmark = pytest.mark.usefixtures("unchecked")

# Three sheaths of a 2 µm axon, with a gap of 10 nm and seals of 2 nm
FIBER = """
celsius = 16
create node[4], seal[6], inter[3]
proc cover() {
    diam = 2  Ra = 70  insert pas  g_pas = 1e-4  e_pas = -65
    insert extracellular
    xg = 1e-5  xc = 0.01  xraxial = 7000 / (PI * $1 * (2 + $1))
}
proc bare() { L = 2  diam = 2  Ra = 70  insert hh  gnabar_hh *= 15  gkbar_hh *= 15  gl_hh *= 15 }
forsec "node" { bare()  insert extracellular  xraxial = 7000 / (PI * 0.002 * 2.002) }
forsec "seal" { L = 3  cover(0.002) }
forsec "inter" { L = 200  nseg = 3  cover(0.01) }
for i = 0, 2 {
    connect seal[2*i](0), node[i](1)
    connect inter[i](0), seal[2*i](1)
    connect seal[2*i+1](0), inter[i](1)
    connect node[i+1](0), seal[2*i+1](1)
}
"""
# With a myelinated branch, joined by its far end, and a soma that has no `extracellular`
TREE = (
    FIBER
    + """
create soma, side_axon, side_node
soma { L = diam = 10  insert hh }
side_axon { L = 150  nseg = 5  cover(0.008)  diam(0:1) = 1.5:2 }
side_node { bare()  insert extracellular  xraxial = 1e5 }
connect node[0](0), soma(1)
connect side_axon(1), node[1](1)
connect side_node(0), side_axon(0)
"""
)
PULSE = {"location": "node[0]", "start": 0.5, "count": 1, "width": 0.3, "amplitude": 0.8}
PLAIN = """
import json, sys
from neuron import h
h.load_file("stdrun.hoc"); h.load_file(sys.argv[1])
clamp = h.IClamp(h.node[0](0.5)); clamp.delay, clamp.dur, clamp.amp = 0.5, 0.3, float(sys.argv[2])
traces = [h.Vector().record(section(0.5)._ref_v) for section in (h.node[3], h.inter[1])]
h.dt = 0.01; h.init()
for _ in range(500): h.fadvance()
print(json.dumps([list(trace) for trace in traces]))
"""


@pytest.fixture
def scenario(tmp_path):
    def make(text, **cell):
        (tmp_path / "cell.hoc").write_text(text)
        return {
            "cell": {"model": "neuron", "script": str(tmp_path / "cell.hoc"), **cell},
            "stimulus": [PULSE],
            "record": {"locations": ["node[3]", "inter[1]"], "interval": 0.01},
            "run": {"duration": 5, "dt": 0.01},
        }

    return make


def in_plain_neuron(scenario, amplitude=PULSE["amplitude"]):
    command = [sys.executable, "-c", PLAIN, scenario["cell"]["script"], str(amplitude)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.transpose(json.loads(printed.splitlines()[-1]))


def outside(result, ion="K"):
    return result["concentration"].sel(ion=ion, compartment="periaxonal").values


@pytest.mark.parametrize(
    ("text", "engine"),
    [
        pytest.param(TREE, "neuron", id="tree"),
        pytest.param(FIBER, "fast", id="fiber-fast", marks=long),
        pytest.param(TREE, "fast", id="tree-fast", marks=long),
    ],
)
def test_it_is_plain_neurons_cell_and_conserves_its_ions(scenario, text, engine):
    cell, keys = scenario(text), {"run.start": "script", "run.engine": engine}
    plain = in_plain_neuron(cell)
    assert plain[:, 0].max() > 0
    np.testing.assert_allclose(run(cell, keys | {"ions.mode": "fixed"})["v"], plain, atol=0.05)
    moving = run(cell, keys)
    assert np.ptp(outside(moving), axis=0).min() > 0.001
    assert abs(moving["budget_residual"]).max() < 1e-8 * abs(moving["budget"]).max()
    assert moving["excess_charge"].max() < 1e-6


@pytest.mark.parametrize(("cell", "width"), [({}, 0.01), ({"gap_width": "25 nm"}, 0.025)])
def test_k_under_the_myelin_rises_as_by_hand_once_the_pump_stops(scenario, cell, width):
    """The leak that is not Cl passes two K out for three Na in, at 12 and 115 mV of drive."""
    keys = {"stimulus": [], "region": [{"where": "inter[1]", "pump_scale": 0}], "run.duration": 1}
    result = run(scenario(FIBER, **cell), keys)
    current = 0.9e-4 / (1 + 1.5 * 12 / 115) * 12e-3  # A/cm²
    depth = 1e-4 * width * (1 + width / 2)  # cm
    by_hand = 1e6 * current / (FARADAY * depth) * 1e-3  # mM in 1 ms
    assert np.ptp(outside(result)[:, 1]) == pytest.approx(by_hand, rel=0.02)


def test_it_is_recorded_at_its_nodes_unless_told_otherwise(scenario):
    result = run(scenario(FIBER) | {"record": {}})
    assert result.sizes["location"] > 2
    assert np.isfinite(result["spike_time"][:, 0]).all()


THICK = """
celsius = 25
create node[9], myelin[8]
forall { Ra = 70  cm = 2  insert pas  e_pas = -65  insert extracellular }
forsec "node" { L = 1  diam = 3.3  xraxial = 3.4e5  insert hh  gnabar_hh = 3  gkbar_hh = 0.9 }
forsec "myelin" {
    L = 1150  diam = 10  nseg = 5  Ra = 147  cm = 1.4  g_pas = 7e-5
    xg = 4e-6  xc = 4e-4  xraxial = 8e4
}
for i = 0, 7 {
    connect myelin[i](0), node[i](1)
    connect node[i+1](0), myelin[i](1)
}
"""


@long
def test_the_pilot_fires_a_thick_fiber_without_overdriving_it(scenario):
    """A pulse sized for the wide membrane under the myelin makes McIntyre's node diverge."""
    keys = {"run.duration": 3, "stimulus": [], "record.locations": ["node[8]"]}
    amplitude, spike = _fire(plan_run(kdiffuse.load_scenario(scenario(THICK), keys)).model)
    assert amplitude < 5 and spike.peak[-1] > 0 and np.nanmax(spike.peak) < 70


@long
def test_it_is_the_built_in_fiber_when_written_with_the_fibers_diameter(scenario):
    """The geometry of McIntyre et al. (2002) for 5.7 µm, with `hh` at nodes and juxtaparanodes."""
    text = """
    celsius = 16
    create node[5], part[40]
    proc gap() { insert extracellular  xraxial = 7000 / (PI * $2 * ($1 + $2)) }
    proc cover() {
        L = $1  diam = 5.7  Ra = 70 * (diam / $2)^2  cm = 2 * $2 / diam
        insert pas  g_pas = $4 * $2 / diam  e_pas = -65
        gap($2, $3)  xg = 0.001 / 160  xc = 0.1 / 160
    }
    forsec "node" {
        L = 1  diam = 1.9  Ra = 70  cm = 2  insert pas  g_pas = 0.007  e_pas = -65  gap(1.9, 0.002)
        insert hh  gnabar_hh = 6  gkbar_hh = 1  gl_hh = 0
    }
    for i = 0, 39 part[i] {
        k = i % 10
        if (k == 0 || k == 9) { cover(3, 1.9, 0.002, 0.001) } else if (k == 1 || k == 8) {
            cover(35, 3.4, 0.004, 1e-4)
            insert hh  gnabar_hh = 0  gkbar_hh = 0.02 * 3.4 / diam  gl_hh = 0
        } else { cover(423 / 6, 3.4, 0.004, 1e-4) }
        if (k) { connect part[i](0), part[i-1](1) } else { connect part[i](0), node[i/10](1) }
        if (k == 9) { connect node[(i+1)/10](0), part[i](1) }
    }
    forall if (ismembrane("hh")) { ek = -90 }
    """
    keys = {"run.duration": 8, "run.dt": 0.005, "run.slow_step": 0.1, "stimulus.amplitude": 3}
    keys |= {"ions.periaxonal_width": 0.004, "tissue": {}}
    places = ["node[2]", "part[20]", "part[21]", "part[24]"]
    own = run(scenario(text, axon=["*"]), keys | {"record.locations": places})
    cell = {"model": "myelinated", "kinetics": "mrg", "diameter": 5.7, "nodes": 5}
    cell |= dict.fromkeys(["g_na", "g_na_persistent", "g_k", "g_k_fast"], 0)
    cell |= {"leak_reversal": -65, "node_leak_reversal": -65, "passive_ends": False}
    channels = [
        {"name": "hh", "where": "nodes", "set": {"gnabar": 6, "gkbar": 1, "gl": 0}},
        {"name": "hh", "where": "juxtaparanodes", "set": {"gnabar": 0, "gkbar": 0.02, "gl": 0}},
    ]
    places = ["node2", "paranode2a", "juxtaparanode2a", "internode2c"]
    built_in = run(
        scenario("") | {"cell": cell | {"temperature": 16}, "channel": channels},
        keys | {"stimulus.location": "node0", "record.locations": places},
    )
    assert built_in["v"].max() > 0
    np.testing.assert_allclose(own["v"], built_in["v"], atol=0.1)
    for side in "periaxonal", "axoplasm":
        ours, theirs = (r["concentration"].sel(compartment=side).values for r in (own, built_in))
        moved = np.ptp(theirs, axis=0)
        assert (abs(ours - theirs).max(axis=0) < 0.01 * moved + 1e-4).all(), side


@long
def test_an_electrode_and_a_copy_act_alike_on_both_engines(scenario):
    """With nodes whose layer has no resistance along it, which must not short the field."""
    keys = SHOCK | {"record.electrodes": ["tip"], "fiber": [{"name": "a"}, {"name": "b"}]}
    cell = scenario(TREE + 'forsec "node" { xraxial = 1e-6  xg = 1e8 }\n')
    neuron, fast = (run(cell, keys | {"run.engine": engine}) for engine in ("neuron", "fast"))
    assert neuron["v"].max() > 0
    for name in "v", "electrode_potential", "concentration":
        change = abs(neuron[name] - neuron[name][0]).max()
        assert abs(fast[name] - neuron[name]).max() < 0.01 * change, name


@long
@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_a_pacemakers_ions_are_balanced_over_its_cycles(scenario, engine):
    cell = scenario(TREE + 'forsec "node" el_hh = 60\nsoma el_hh = 60\n') | {"stimulus": []}
    result = run(
        cell,
        {"run.duration": 100, "record.interval": 1, "run.start": "script", "run.engine": engine},
    )
    assert result["own_rate"] > 50
    sodium = result["budget"][-1].sel(ion="Na", compartment="axoplasm")
    assert abs(sodium.sum()) < 0.1 * sodium.max()  # of what the channels let in


@long
def test_the_default_steps_are_converged(scenario):
    """With K channels in the seals, where the gap is smallest."""
    cell = scenario(FIBER + 'forsec "seal" { insert hh  gnabar_hh = gl_hh = 0 }\n')
    cell |= {"run": {"duration": 5, "engine": "fast"}}
    usual, fine = (run(cell, keys) for keys in ({}, {"run.dt": 0.00025, "run.slow_step": 0.005}))
    np.testing.assert_allclose(usual["segment_peak_k"] - 4.6, fine["segment_peak_k"] - 4.6, 0.03)
    delays = [r["spike_time"].max().item() - PULSE["start"] for r in (usual, fine)]
    assert delays[0] == pytest.approx(delays[1], rel=0.02)


@long
def test_myelin_may_cover_a_part_of_a_section(scenario):
    cell = scenario(FIBER + "inter[1] { insert hh  xg(0.5) = 1e9  xc(0.5) = 0 }\n")
    neuron, fast = (run(cell, {"run.engine": engine}) for engine in ("neuron", "fast"))
    np.testing.assert_allclose(fast["segment_peak_k"] - 4.6, neuron["segment_peak_k"] - 4.6, 0.03)


def test_show_prints_the_gap_and_the_seals(scenario):
    text = str(kdiffuse.describe(scenario(FIBER), {"stimulus": []}, progress=False))
    assert "3 sheaths, over 618 µm" in text
    assert "the gap under it is 10 nm wide" in text
    assert "6 seals of 167 MΩ, 3 µm long and as tight as a gap of 2 nm" in text  # 70 Ω cm × L / A


LEAKY = """
NEURON { SUFFIX leaky  NONSPECIFIC_CURRENT ik, il  RANGE ek }  : with a reversal of its own
PARAMETER { ek = -60  g = 0.001 }
ASSIGNED { v ik il }
BREAKPOINT { ik = g*(v - ek)  il = g*(v + 50) }
"""
TWIN = """
NEURON { SUFFIX twin  USEION k READ ek WRITE ik  NONSPECIFIC_CURRENT il }
ASSIGNED { v ek ik il }
BREAKPOINT { ik = 0.001*(v - ek)  il = 0.001*(v + 50) }
"""


@long
@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_a_nonspecific_current_is_given_to_an_ion(scenario, tmp_path, engine):
    """It then does what the same channel does when it is written with USEION."""
    (tmp_path / "leaky.mod").write_text(LEAKY)
    (tmp_path / "twin.mod").write_text(TWIN)
    keys = {"stimulus": [], "record.locations": ["soma"], "run.engine": engine, "run.duration": 20}
    keys |= {"source": [{"where": "all", "start": 0, "duration": 10, "rate": 400}]}
    text = "create soma\nsoma {{ L = diam = 10  insert {}  {} = -90 }}\ncelsius = 37\n"
    twin = run(scenario(text.format("twin", "ek")), keys)
    cell = scenario(text.format("leaky", "ek_leaky"))
    with pytest.raises(InputError, match=r'ion_aliases = \{ ik_leaky = "K" \}.* il_leaky may'):
        run(cell, keys)
    mapped = run(cell, keys | {"cell.ion_aliases.ik_leaky": "K"})
    assert np.ptp(twin["v"].values) > 3
    np.testing.assert_allclose(mapped["v"], twin["v"], atol=1e-3)
    np.testing.assert_allclose(mapped["concentration"], twin["concentration"], rtol=1e-6)


FIELD = """
objref wave, copy, times
wave = new Vector()
times = new Vector()
wave.append(0, -400, 0)
times.append(0, 1.002, 1.302)
wave.play(&node[0].e_extracellular(0.5), times)
copy = wave.c
copy.play(&inter[0].e_extracellular(0.1), times)
"""
NO_MYELIN = 'forsec "seal" xg = 1e9\nforsec "inter" { xg = 1e9  insert hh }\n'


@pytest.mark.parametrize("text", [FIBER + NO_MYELIN, pytest.param(FIBER, marks=long)], ids=len)
def test_a_field_that_the_script_plays_acts_as_in_plain_neuron(scenario, text):
    cell = scenario(text + FIELD) | {"stimulus": []}
    plain = in_plain_neuron(cell, 0)
    assert np.ptp(plain, axis=0).max() > 10
    result = run(cell, {"run.start": "script", "ions.mode": "fixed"})
    np.testing.assert_allclose(result["v"], plain, atol=0.05)


def test_an_idle_extracellular_leaves_a_single_cable(scenario):
    model = plan_run(kdiffuse.load_scenario(scenario(FIBER + NO_MYELIN))).model
    assert model.ions.sheath is None and not model.numerics.backward


SHOCK = {
    "electrode": [{"name": "tip", "facing": "node[1]", "distance": 100}],
    "stimulus": [{"electrode": "tip", "start": 1, "count": 1, "amplitude": "-50 uA"}],
}


@pytest.mark.parametrize(
    ("more", "changes", "message"),
    [
        ('forsec "inter" xraxial = 1e9', {}, r"cell.gap_width: .* cannot be inferred. In inter"),
        ("inter[1] xg[1] = 0.1", {}, r"second layer of `extracellular`: in inter\[1\]"),
        pytest.param('forsec "node" xg = 1', {}, "covers every segment", marks=long),
        pytest.param(NO_MYELIN, {"cell.gap_width": 0.01}, "has no myelin", marks=long),
        pytest.param(FIELD, SHOCK, "It sets e_extracellular", marks=long),
        pytest.param("", {"water.glia_permeability": 1}, "gap of fixed width", marks=long),
    ],
)
def test_bad_input_is_refused(scenario, more, changes, message):
    with pytest.raises(InputError, match=message):
        run(scenario(f"{FIBER}{more}\n"), changes)


@long
def test_the_fast_engine_refuses_a_scripts_field_by_name(scenario):
    with pytest.raises(FastEngineRefusal, match="a field in e_extracellular"):
        run(scenario(FIBER + "node[0] e_extracellular = 5\n"), {"run.engine": "fast"})

"""All that a script holds is run as NEURON runs it, or refused by name.

The reference is plain NEURON in a process of its own: `run()`, with the same script and pulses.
"""

import json
import subprocess
import sys

import numpy as np
import pytest
from support import run

import kdiffuse
from kdiffuse import InputError
from kdiffuse._util.errors import FastEngineRefusal
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.user_code import code_of
from kdiffuse.engine.verification import verify

pytestmark = pytest.mark.usefixtures("unchecked")  # none of this is to rest on the short trial
long = pytest.mark.long

MODS = {
    "fade.mod": """NEURON { POINT_PROCESS Fade  POINTER target }
ASSIGNED { target }
AFTER SOLVE { if (t > 60.01) { target = target*exp(-dt) } }""",
    "junction.mod": """NEURON { POINT_PROCESS Junction  POINTER far  NONSPECIFIC_CURRENT i }
ASSIGNED { v far i }
BREAKPOINT { i = 0.002*(v - far) }""",
    # One mechanism has the K outside, the Ca inside, and the currents that fill and follow the Ca.
    "stores.mod": """NEURON {
    SUFFIX stores  USEION k READ ek WRITE ik, ko  USEION ca WRITE ica, cai  RANGE filling
}
PARAMETER { filling = 0.05 }
ASSIGNED { v ek ik ica }
STATE { ko cai }
INITIAL { ko = 2.8  cai = 0 }
BREAKPOINT { SOLVE fill METHOD cnexp  ica = -0.01/(1 + exp(-v/3))  ik = 3*cai*(v - ek) }
DERIVATIVE fill { ko' = filling*ik  cai' = -0.5*ica - cai/200 }""",
    "deaf.mod": """NEURON { SUFFIX deaf  USEION k READ ek WRITE ik  RANGE first }
ASSIGNED { v ek ik first }
INITIAL { first = ek }
BREAKPOINT { ik = 1e-5*(v - first) }""",
    "nameless.mod": """NEURON { SUFFIX nameless  USEION k READ ek  NONSPECIFIC_CURRENT i }
ASSIGNED { v ek i }
BREAKPOINT { i = 1e-5*(v - ek) }""",
    "stray.mod": """NEURON { SUFFIX stray  USEION kslow READ ekslow WRITE ikslow VALENCE 1 }
ASSIGNED { v ekslow ikslow }
BREAKPOINT { ikslow = 1e-5*(v - ekslow) }""",
}
CELL = """create soma
soma { L = 20  diam = 20  insert hh  insert pas  g_pas = 1e-5 }
celsius = 14
objref a, b, c, d
proc block() { soma.gnabar_hh = 0 }
"""
OTHER = """create other
other { L = 20  diam = 20  insert hh  d = new IClamp(0.5) }
{ d.del = 50  d.dur = 1  d.amp = 1 }
"""
SYNAPSE = "soma a = new ExpSyn(0.5)\na.tau = 1\n"
DETECTOR = "soma a = new NetCon(&v(0.5), b)\n"
PYTHON = f"from neuron import h\nh({CELL!r})\n"
ONSETS, DURATION = [10, 35, 70, 95], 110
PLAIN_NEURON = f"""
import json, runpy, sys
from neuron import h
h.nrn_load_dll(sys.argv[1]); h.load_file("stdrun.hoc")
kept = runpy.run_path(sys.argv[2]) if sys.argv[2].endswith(".py") else h.load_file(sys.argv[2])
h(sys.argv[3])
pulses = [h.IClamp(h.soma(0.5)) for _ in {ONSETS}]
for pulse, onset in zip(pulses, {ONSETS}): pulse.delay, pulse.dur, pulse.amp = onset, 1, 0.5
v, h.tstop = h.Vector().record(h.soma(0.5)._ref_v), {DURATION}
h.run()
print(json.dumps(list(v)))
"""
FAST = {"run.engine": "fast"}


def handler(statement, kind=1):
    return f'proc begin() {{ {statement} }}\nc = new FInitializeHandler({kind}, "begin()")\n'


@pytest.fixture(scope="module")
def mechanisms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mechanisms")
    for name, text in MODS.items():
        (folder / name).write_text(text + "\n")
    return folder


@pytest.fixture
def scenario(tmp_path, mechanisms):
    """Of what a script adds to CELL, run as its authors would."""

    def make(text, **keys):
        is_python = text.startswith(PYTHON)
        script = tmp_path / ("cell.py" if is_python else "cell.hoc")
        script.write_text((text if is_python else CELL + text) + "\n")
        cell = {"model": "neuron", "script": str(script), "mechanisms": str(mechanisms)}
        return {
            "cell": cell | {"soma": "soma", "axon": []} | keys,
            "ions": {"mode": "fixed"},
            "stimulus": [{"start": t, "count": 1, "width": 1, "amplitude": 0.5} for t in ONSETS],
            "record": {"interval": 0.025, "locations": ["soma"]},
            "run": {
                "duration": DURATION,
                "start": "script",
                "dt": 0.025,
                "method": "backward_euler",
            },
        }

    return make


def in_plain_neuron(scenario, statement=""):
    code = code_of(kdiffuse.load_scenario(scenario))
    command = [sys.executable, "-c", PLAIN_NEURON, code.libraries[-1].path, code.script, statement]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert not done.returncode, done.stderr
    return np.array(json.loads(done.stdout.splitlines()[-1]))


def count(v):
    return int((np.diff(1 * (np.ravel(v) > 0)) > 0).sum())


def case(name, *values, is_quick=False):
    return pytest.param(*values, id=name, marks=[] if is_quick else [long])


COUNTING = """steps = [0]
def count_steps():
    steps[0] += 1
    if steps[0] > 2400: h.block()
h.cvode.extra_scatter_gather(0, count_steps)
"""
CIRCUIT = """c, g, y, b = h.Matrix(1, 1), h.Matrix(1, 1), h.Vector(1), h.Vector([-0.06])
g.setval(0, 0, 0.001)
circuit = h.LinearMechanism(c, g, y, b, 0.5, sec=h.soma)
"""
ACTING_LATE = [
    case("circuit", PYTHON + CIRCUIT, 4, "LinearMechanism"),
    case(
        "advance",
        "proc advance() { if (t > 60.01) block()\n fadvance() }",
        2,
        "advance",
        is_quick=True,
    ),
    case("step", "proc step() { advance()  if (t > 60.01) block() }", 2, r"step\(\)"),
    case(
        "pointer",
        "soma a = new Fade(0.5)\nsetpointer a.target, soma.gnabar_hh(0.5)",
        2,
        "POINTER in Fade",
        is_quick=True,
    ),
    case(
        "pointer-from-a-bare-section",
        "create home\nhome a = new Fade(0.5)\nsetpointer a.target, soma.gnabar_hh(0.5)",
        2,
        "POINTER in Fade",
    ),
    case("callback", PYTHON + COUNTING, 2, "count_steps"),
    case(
        "event-after-finitialize",
        'proc init() { finitialize(v_init)  cvode.event(60, "block()") }',
        2,
        "cvode.event",
        is_quick=True,
    ),
    case(
        "played-value",
        "a = new Vector(1)\nb = new Vector(1, 60)\n{ a.play(&soma.gnabar_hh(0.5), b) }",
        2,
        "Vector.play",
    ),
    case(
        "statement",
        DETECTOR + 'n = 0\nproc spiked() { if (t > 30) block() }\n{ a.record("spiked()") }',
        2,
        "NetCon",
    ),
    case(
        "statement-on-a-connection",
        SYNAPSE + 'b = new NetStim()\n{ b.start = 60  c = new NetCon(b, a)  c.record("block()") }',
        2,
        "gnabar_hh",
    ),
    case(
        "another-cell-fires",
        SYNAPSE + OTHER + "other b = new NetCon(&v(0.5), a, 0, 1, 0.05)",
        5,
        "other cells",
        is_quick=True,
    ),
    case(
        "gap-junction",
        OTHER + "soma a = new Junction(0.5)\nsetpointer a.far, other.v(0.5)",
        5,
        "POINTER in Junction",
    ),
]


@pytest.mark.parametrize(("text", "spikes", "name"), ACTING_LATE)
def test_what_acts_late_is_run_and_the_fast_engine_names_it(scenario, text, spikes, name):
    cell = scenario(text)
    theirs = in_plain_neuron(cell)
    assert count(theirs) == spikes
    np.testing.assert_allclose(run(cell)["v"][:, 0], theirs, atol=0.01)
    usual = {"ions.mode": "dynamic", "run.start": "rest", "run.method": "crank_nicolson"}
    assert count(run(cell, usual)["v"]) == spikes
    with pytest.raises(FastEngineRefusal, match=name):
        run(cell, FAST)


NOISE = "b = new NetStim()\n{ b.start = 40  b.noise = 1  d = new NetCon(b, a, 0, 1, 0.003) }\n"
ON_BOTH_ENGINES = [
    case(
        "init-uses-other-cells",
        "create far[2]\nforall insert hh\n"
        "proc init() { soma.v = -70  far[1].v = -60  finitialize() }",
        is_quick=True,
    ),
    case(
        "other-cells-with-a-handler",
        "create far\nfar insert hh\n" + handler("far.gnabar_hh = 0  soma.gkbar_hh = 0.03"),
    ),
    case("noise", SYNAPSE + NOISE + handler("d.weight *= 2")),
    case(
        "events-drawn-by-a-handler",
        SYNAPSE
        + "b = new NetCon(b, a, 0, 1, 0.05)\nd = new Random()\n"
        + "{ d.Random123(1)  d.uniform(45, 60) }\n"
        + handler("b.event(d.repick())"),
    ),
    case(
        "spike-after-finitialize",
        SYNAPSE + "b = new NetCon(b, a, 0, 1, 0.05)\nproc init() { finitialize(-65)  b.event(50) }",
    ),
    case(
        "only-watching",
        DETECTOR
        + "c = new Vector()\n{ a.record(c) }\nsoma d = new APCount(0.5)\n"
        + "proc advance() { fadvance() }\nproc run() { stdinit()  continuerun(tstop)  print d.n }",
    ),
]


@pytest.mark.parametrize("text", ON_BOTH_ENGINES)
def test_what_is_known_before_the_run_is_run_on_both_engines(scenario, text):
    cell = scenario(text)
    theirs = in_plain_neuron(cell)
    np.testing.assert_allclose(run(cell)["v"][:, 0], theirs, atol=0.01)
    np.testing.assert_allclose(run(cell, FAST)["v"][:, 0], theirs, atol=0.5)


@long
def test_the_trial_on_first_use_calls_the_scripts_advance_too(scenario):
    text = "a = new Random()\nproc advance() { if (t > 10) { soma.el_hh = -30 }\n fadvance() }"
    assert verify(plan_run(kdiffuse.load_scenario(scenario(text)))) == []


def test_code_at_every_step_keeps_the_scripts_step(scenario):
    cell = scenario("dt = 0.04\nproc advance() { soma.gnabar_hh *= 0.9999  fadvance() }")
    plan = plan_run(kdiffuse.load_scenario(cell | {"run": {}, "record": {}}))
    assert plan.model.numerics.dt == 0.04


@long
def test_a_leak_shift_with_no_leak_to_shift_is_refused(scenario):
    shift = {"leak_shift": [{"where": "soma", "reversal": -60}]}
    with pytest.raises(InputError, match="leak_shift: the cell has no `pas`"):
        run(scenario("soma uninsert pas"), shift)


def test_cells_that_are_coupled_to_each_other_leave_the_one_that_is_picked_alone(scenario):
    network = "create left, right\nforall insert hh\nleft c = new Junction(0.5)\n"
    network += "setpointer c.far, right.v(0.5)\nleft b = new NetCon(&v(0.5), a)\n"
    assert run(scenario(SYNAPSE + network), {"run.start": "rest"})["evoked_count"] == 4


@long
def test_other_cells_wait_through_a_wash_in_and_cannot_be_continued(scenario):
    cell = scenario(
        SYNAPSE + OTHER + "other.el_hh = 0\nother b = new NetCon(&v(0.5), a, 0, 1, 0.01)"
    )
    direct = run(cell, {"run.start": "rest"})
    washed = run(cell, {"run.start": "rest", "run.wash_in": 33})
    assert count(direct["v"]) > 4
    np.testing.assert_allclose(washed["v"], direct["v"], atol=0.01)
    with pytest.raises(InputError, match=r"run\.start.*other cells"):
        run(cell, {"run.start": direct})
    assert count(run(cell, FAST | {"cell.synapses": "off"})["v"]) == 4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        case(
            "run",
            "proc run() { stdinit()  continuerun(60)  block()  continuerun(tstop) }",
            r"own run\(\), which uses gnabar_hh",
            is_quick=True,
        ),
        case("step-size", "proc advance() { dt = 0.1  fadvance() }", r"one step of dt.*advance"),
        case(
            "ion-in-advance",
            "proc advance() { if (t > 60.01) { soma.ko = 9 }\n fadvance() }",
            r"changes ko at about 6\d ms, by its own advance",
        ),
        case("leak", handler('cvode.event(60, "soma.g_pas *= 2")'), "changes g_pas"),
        case("length", handler('cvode.event(60, "soma.L *= 2")'), "changes L"),
        case("ion-at-a-spike", DETECTOR + '{ a.record("soma.ek += 1") }', "changes ek"),
        case(
            "ion-by-pointer",
            "soma a = new Fade(0.5)\nsetpointer a.target, soma.ena(0.5)",
            "changes ena.*POINTER in Fade",
        ),
        case("synapse", SYNAPSE + handler('cvode.event(60, "a.e = -70")'), "changes e of ExpSyn"),
        case("current-of-no-ion", "soma insert nameless", "nameless drives a NONSPECIFIC"),
        case("lost-event", '{ finitialize()  cvode.event(60, "block()") }', "as it loads"),
        case(
            "two-baths",
            "create axon\naxon insert hh\nconnect axon(0), soma(1)\nsoma.ko = 3\naxon.ko = 6",
            "from 3 to 6 mM outside",
        ),
        case("renamed-ion", "soma insert stray", r'ion_aliases = \{ kslow = "K"', is_quick=True),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(scenario, text, words):
    with pytest.raises(InputError, match=words):
        run(scenario(text), {"ions.mode": "dynamic"})


@long
def test_a_synapse_that_code_switches_on_evokes_its_spikes(scenario):
    text = SYNAPSE + "b = new NetStim()\n{ b.start = 10  b.interval = 25  b.number = 4 }\n"
    text += "d = new NetCon(b, a)\n" + handler('d.weight = 0  cvode.event(50, "d.weight = 0.03")')
    result = run(scenario(text) | {"stimulus": []})
    assert count(result["v"]) == result["evoked_count"] == result["synaptic_count"] == 2
    assert result["ectopic_count"] == 0


@long
def test_a_procedure_or_point_process_can_be_removed(scenario):
    text = "soma a = new Fade(0.5)\nsetpointer a.target, soma.gnabar_hh(0.5)\n"
    text += "proc advance() { block()  fadvance() }\nproc run() { block() }"
    assert count(run(scenario(text, remove=["advance", "run", "Fade"]), FAST)["v"]) == 4


NERNST = "ek = 1000*R*(celsius + 273.15)/FARADAY*log(ko/ki)"


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        case("both", f"soma {{ ko = 3.5  ki = 100  {NERNST} }}", 100, 3.5, is_quick=True),
        case("inside", "soma { ki = 120  ek = -90 }", 120, 120 / np.exp(90 / 24.7447)),
        case("global", "ko0_k_ion = 3", 3 * np.exp(77 / 24.7447), 3),
        case("as-neurons", "soma { ko = 2.5  ek = -95 }", 2.5 * np.exp(95 / 24.7447), 2.5),
        case("in-init", "proc init() { finitialize()  soma.ko = 5 }", 5 * np.exp(77 / 24.7447), 5),
        case("unset", "// ko = 2.5", 4.6 * np.exp(77 / 24.7447), 4.6),
    ],
)
def test_the_scripts_concentrations_are_kept(scenario, text, inside, outside):
    result = run(scenario(text), {"ions.mode": "dynamic", "run.duration": 1})
    rest = result["resting_concentration"].sel(ion="K", compartment=["axoplasm", "periaxonal"])
    np.testing.assert_allclose(rest[0], [inside, outside], rtol=1e-3)


def test_a_concentration_that_contradicts_the_reversal_is_named(scenario):
    plan = plan_run(kdiffuse.load_scenario(scenario("soma { ko = 3  ki = 140 }")))
    assert plan.scenario.ions.reference_k == 3 and "ki of 140 mM" in "".join(plan.notes)


def test_remove_takes_the_k_pool_and_leaves_the_ca_pool_and_the_currents(scenario):
    cell = scenario("soma insert stores", remove=["stores"])
    theirs = in_plain_neuron(cell, "soma.filling_stores = 0")
    assert 0 < count(theirs) < 4  # as Ca opens the K current
    np.testing.assert_allclose(run(cell)["v"][:, 0], theirs, atol=0.01)
    on_neuron, fast = (run(cell, {"ions.mode": "dynamic"} | engine) for engine in ({}, FAST))
    assert count(fast["v"]) == count(on_neuron["v"]) < 4
    rises = [float(result["peak_k_outside"]) - 2.8 for result in (on_neuron, fast)]
    assert rises[0] > 0 and rises[1] == pytest.approx(rises[0], rel=0.02)


@pytest.mark.parametrize("engine", ["neuron", pytest.param("fast", marks=long)])
def test_extracellular_that_only_brings_a_field_can_be_removed(scenario, engine):
    fiber = "soma { L = 1000  diam = 2  nseg = 21 }\n"
    shock = {"electrode": "tip", "start": 1, "count": 1, "width": 0.2, "amplitude": "-150 uA"}
    changes = {"electrode": [{"name": "tip", "facing": "soma(0.3)", "distance": 100}]}
    changes |= {"stimulus": [shock], "run.duration": 8, "run.method": "crank_nicolson"}
    changes |= {"run.engine": engine, "ions.mode": "dynamic"}
    bare = run(scenario(fiber), changes)
    field = fiber + "soma { insert extracellular  e_extracellular(0.1) = 30 }\n"
    removed = run(scenario(field, remove=["extracellular"]), changes | {"run.start": "rest"})
    assert count(bare["v"]) == 1
    np.testing.assert_allclose(removed["v"], bare["v"], atol=0.2)
    with pytest.raises(InputError, match="is a sheath"):
        run(scenario(field + "soma xg = 0.001", remove=["extracellular"]))


def test_a_channel_that_declares_ek_and_does_not_follow_it_is_cautioned(scenario):
    plan = plan_run(kdiffuse.load_scenario(scenario("soma insert deaf")))
    assert [line.split()[0] for line in plan.cautions if "cannot feel" in line] == ["deaf"]

"""Whatever a user's script sets is kept. The resting potentials and spike counts that are given as
numbers come from plain NEURON 9.0.2, with the same script left alone for 1 s."""

import itertools
import json
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import run

import kdiffuse
from kdiffuse import InputError
from kdiffuse._util.cache import Store
from kdiffuse._util.errors import FastEngineRefusal
from kdiffuse.engine import verification
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.process.pool import carry_out
from kdiffuse.io.last_state import stored_rows
from kdiffuse.io.mirror import are_unchanged
from kdiffuse.physics.constants import FARADAY
from kdiffuse.reporting.text.comparisons import condition_findings
from kdiffuse.scenario.glia_table import halnes_astrocyte
from kdiffuse.scenario.writing import save_scenario

GATE = """
STATE { w }
INITIAL { rates(v)  w = winf }
BREAKPOINT { SOLVE gate METHOD cnexp  ik = gbar*w*(v - ek) }
DERIVATIVE gate { rates(v)  w' = (winf - w)/20 }
"""
MODS = {
    "anion.mod": """NEURON { SUFFIX anion  USEION cl READ ecl WRITE icl VALENCE 1 }
ASSIGNED { v ecl icl }
BREAKPOINT { icl = 0.001*(v - ecl) }""",
    "sensing.mod": """NEURON { SUFFIX sensing  USEION na READ nai  USEION k READ ek, ko WRITE ik }
ASSIGNED { v nai ek ko ik }
BREAKPOINT { ik = 0.02*(v - ek)/(1 + (38/nai)^3.5) + 0*ko }""",
    "tabled.mod": "NEURON { SUFFIX tabled  USEION k READ ek WRITE ik  RANGE gbar, shift }\n"
    "PARAMETER { gbar = 0.003  half = -30  shift = 0 }\nASSIGNED { v ek ik winf }"
    + GATE
    + 'INCLUDE "rates.nmodl"',
    "rates.nmodl": """PROCEDURE rates(u) {
    TABLE winf FROM -100 TO 100 WITH 400
    winf = 1/(1 + exp(-(u - half - shift)/8))
}""",
    # It builds dt into a constant, passes an ion of its own, and a K current that ignores ek.
    "odd.mod": """NEURON {
    SUFFIX odd  USEION kf READ ekf WRITE ikf VALENCE 1  USEION k WRITE ik  RANGE gbar, slow
}
PARAMETER { gbar = 0  slow = 0 }
ASSIGNED { v ekf ikf ik share dt celsius }
STATE { n w }
INITIAL { n = up(v)/(up(v) + down(v))  share = 1 - exp(-dt/200)  w = 0 }
BREAKPOINT { SOLVE move  ikf = gbar*n^4*(v - ekf)  ik = slow*w*(v + 77) }
PROCEDURE move() { LOCAL sum
    sum = up(v) + down(v)
    n = n + (1 - exp(-dt*sum*3^((celsius - 6.3)/10)))*(up(v)/sum - n)
    w = w + share*(1 - w)*(v > 0)
}
FUNCTION up(u) { up = 0.01*(u + 55.0001)/(1 - exp(-(u + 55.0001)/10)) }
FUNCTION down(u) { down = 0.125*exp(-(u + 65)/80) }""",
    # It reads Na and not K, and has no value long before time 0.
    "timed.mod": """NEURON { SUFFIX timed  USEION na READ nai  USEION k WRITE ik }
ASSIGNED { v nai ik }
BREAKPOINT { ik = 1e-15*nai*sqrt(t + 1)*(v + 77) }""",
    "pacer.mod": """NEURON { POINT_PROCESS Pacer }
INITIAL { net_send(9, 1) }
NET_RECEIVE(weight) { net_event(t)  net_send(15, 1) }""",
    "ramp.mod": """NEURON { POINT_PROCESS Ramp  ELECTRODE_CURRENT i }
ASSIGNED { i }
BREAKPOINT { i = 0.02*t }""",
    "pool.mod": """NEURON { SUFFIX pool  USEION k READ ik WRITE ko }
ASSIGNED { ik }
STATE { ko }
INITIAL { ko = 3.5 }
BREAKPOINT { SOLVE fill METHOD cnexp }
DERIVATIVE fill { ko' = ik - (ko - 3.5)/50 }""",
    # It counts how often it has been initialized, where nothing can restore the count.
    "counting.mod": """NEURON { SUFFIX counting  NONSPECIFIC_CURRENT i }
ASSIGNED { v i }
STATE { opened }
VERBATIM
static double starts = 0;
ENDVERBATIM
INITIAL { opened = 0  VERBATIM
    starts += 1;
    ENDVERBATIM
}
BREAKPOINT { SOLVE gate METHOD cnexp  i = opened*(v + 90) }
DERIVATIVE gate { opened' = 1e-3*count() - opened }
FUNCTION count() { VERBATIM
    _lcount = starts;
    ENDVERBATIM
}""",
}
BALL = """create soma
soma { L = 20  diam = 20  insert pas  g_pas = 0.0003  e_pas = -60  insert hh  gl_hh = 0 }
celsius = 16
"""
SYNAPSE = """objref synapse, source, link
soma synapse = new ExpSyn(0.5)
source = new NetStim()
{ source.start = 9  source.interval = 15  source.number = 3  synapse.tau = 2 }
link = new NetCon(source, synapse, 0, 1, 0.02)
"""
PACEMAKER = BALL + "soma e_pas = 0\n"
FIXED, IDLE = {"ions.mode": "fixed"}, {"stimulus": []}


@pytest.fixture(scope="module")
def mechanisms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mechanisms")
    for name, text in MODS.items():
        (folder / name).write_text(text + "\n")
    return folder


@pytest.fixture
def scenario(tmp_path, mechanisms):
    """Of a script's text: three pulses, 15 ms apart."""

    def make(text, name="cell.hoc", **keys):
        (tmp_path / name).write_text(text)
        cell = {"model": "neuron", "script": str(tmp_path / name), "axon": []}
        pulses = {"start": 5, "count": 3, "frequency": 1000 / 15, "width": 1, "amplitude": 0.5}
        return {
            "cell": cell | {"mechanisms": str(mechanisms)} | keys,
            "stimulus": [pulses],
            "run": {"duration": 50},
        }

    return make


@pytest.fixture
def jobs(monkeypatch, tmp_path):
    """What the checks run, with none remembered from before."""
    tasks = []

    def counted(model, code, task=""):
        tasks.append(task or model.engine)
        return carry_out(model, code, task=task)

    monkeypatch.setattr(verification, "carry_out", counted)
    monkeypatch.setattr(verification, "_outcomes", Store(str(tmp_path / ".cache")))
    return tasks


def spikes(result):
    return result["spike_time"][0].dropna("spike").values


def rest(result):
    return float(result["v"][0, 0])


def with_set(name, **values):
    return FIXED | {"channel": [{"name": name, "set": values}]}


HANDLER = 'objref handler\nhandler = new FInitializeHandler({}, "{}")\n'
BY_HAND = 'ion_style("na_ion", 1, 1, 0, 0, 0)  ion_style("k_ion", 1, 1, 0, 0, 0)  nai = 8'
HOLD = HANDLER.format(1, "fcurrent() soma e_pas = v + (ina + ik)/g_pas")


@pytest.mark.long
@pytest.mark.parametrize(
    ("text", "changes", "potential"),
    [
        ("soma { insert anion  ecl = -80 }", FIXED, -75.396),
        (f"soma {{ insert sensing  {BY_HAND} }}", FIXED, -67.599),
        ("soma insert tabled\nfinitialize(-65)", with_set("tabled", half=-65), -72.664),
        ("soma insert tabled\nfinitialize(-65)", with_set("tabled", shift=-35), -72.664),
        ("v_init = -68\n" + HOLD, FIXED, -68.0),
    ],
    ids=["reversal", "concentration", "table", "table-by-place", "handler-uses-pas"],
)
def test_rest_is_that_of_plain_neuron(scenario, text, changes, potential):
    assert rest(run(scenario(f"{BALL}{text}\n"), changes)) == pytest.approx(potential, abs=2e-3)


def test_a_bath_that_the_script_implies_is_used_and_another_is_refused_whole(scenario):
    cell = scenario(f"{BALL}soma {{ insert sensing  {BY_HAND} }}\n")
    plan = plan_run(kdiffuse.load_scenario(cell))
    assert plan.model.ions.reference[0, 1, 0] == pytest.approx(8)
    assert plan.scenario.ions.reference_k == 2.5 and "reference_na is 59.5" in "".join(plan.notes)
    with pytest.raises(InputError, match=r"(?s)reference_k = 2\.5.*reference_na = 59\.5"):
        run(cell, {"ions.reference_k": 3, "ions.reference_na": 140})


@pytest.mark.long
def test_a_handler_does_not_undo_set(scenario):
    cell = scenario(BALL + HANDLER.format(0, "soma gnabar_hh = 0.12"))
    assert run(cell, with_set("hh", gnabar=0))["v"].max() < -20


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_a_timed_event_comes_at_its_time_whatever_went_before(scenario):
    cell = scenario(
        BALL
        + 'proc block() { cvode.event(30, "soma gnabar_hh = 0") }\n'
        + HANDLER.format(1, "block()")
    )
    assert spikes(run(cell, FIXED | {"run.wash_in": 100})).size == 2
    with pytest.raises(FastEngineRefusal, match="timed event"):
        run(cell, {"run.engine": "fast"})


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_a_played_vector_is_kept_unless_it_moves_an_ion(scenario):
    play = "objref y\ny = new Vector(2)\n{{ y.x[0] = {}  soma y.play(&{}(0.5), 30) }}\n"
    assert spikes(run(scenario(BALL + play.format(0.12, "gnabar_hh")), FIXED)).size == 2
    with pytest.raises(InputError, match=r"changes ek at about 3[01] ms"):
        run(scenario(BALL + play.format(-77, "ek")), FIXED)


@pytest.mark.usefixtures("unchecked")
def test_initial_blocks_see_the_runs_step(scenario):
    cell = scenario(BALL + "soma insert odd\n", ion_aliases={"kf": "other"})
    result = run(cell, FIXED | {"record.interval": 0.025})
    above = 0.025 * int((result["v"] > 0).sum())
    opened = float(result["final_state"].sel(state_name="w_odd")[0])
    assert above > 0.5 and opened == pytest.approx(1 - np.exp(-above / 200), rel=1e-3)
    assert "odd passes K but never reads ek" in result.attrs["cautions"]


@pytest.mark.long
def test_rest_is_found_though_long_steps_give_nan(scenario):
    result = run(scenario(BALL + f"soma {{ insert timed  {BY_HAND} }}\n"), FIXED)
    assert rest(result) == pytest.approx(rest(run(scenario(BALL), FIXED)), abs=1e-4)
    assert "never comes to rest" not in result.attrs["cautions"]


def test_a_k_channel_that_reads_only_na_is_cautioned(scenario):
    plan = plan_run(kdiffuse.load_scenario(scenario(BALL + "soma insert timed\n")))
    assert "timed passes K but never reads ek" in "".join(plan.cautions)


@pytest.mark.long
def test_an_ion_of_another_name_is_refused_and_with_an_alias_is_k(scenario):
    ball = BALL + "usetable_hh = 0\n"
    cell = scenario(ball + "soma { gkbar_hh = 0  insert odd  gbar_odd = 0.036  ekf = -77 }\n")
    with pytest.raises(InputError, match=r'ion_aliases = \{ kf = "K" \}'):
        run(cell)
    # Weaker glia would let a fourth spike creep over its threshold, at a time that anything moves.
    crowded = {"ions.active_fraction": 0.5, "glia": halnes_astrocyte()}
    alias = run(cell, crowded | {"cell.ion_aliases.kf": "K"})
    usual = run(scenario(ball), crowded)  # the same rates, on NEURON's own K
    assert usual["peak_k_outside"] > 6.5
    assert float(alias["peak_k_outside"]) == pytest.approx(float(usual["peak_k_outside"]), rel=0.01)
    np.testing.assert_allclose(spikes(alias), spikes(usual), atol=0.01)
    assert float(alias["v"][-1, 0]) == pytest.approx(float(usual["v"][-1, 0]), abs=0.1)
    assert abs(alias["budget_residual"]).max() < 1e-6 * abs(alias["budget"]).max()


def test_the_scripts_electrodes_stay_off_and_show_lists_all(scenario, cli, tmp_path):
    electrodes = "objref ramp, clamp\nsoma ramp = new Ramp(0.5)\nsoma clamp = new IClamp(0.5)\n"
    electrodes += "proc init() { clamp.amp = 1  clamp.dur = 1e9  finitialize(v_init) }\n"
    cell = scenario(BALL + electrodes + SYNAPSE)
    assert np.ptp(run(cell, FIXED | IDLE | {"cell.synapses": "off"})["v"].values) < 1e-4
    save_scenario(kdiffuse.load_scenario(cell), tmp_path / "cell.toml")
    said = cli("show", "cell.toml")[2]
    for words in (
        "1 Ramp at soma(0.5): an electrode, turned off",
        "1 ExpSyn at soma(0.5): a synapse, kept; its current is booked as Na and K",
        "1 NetStim: a source of events",
    ):
        assert words in said
    (tmp_path / "cell.hoc").write_text("this is not hoc\n")
    status, _, said = cli("show", "cell.toml", "--no-run")
    assert status == 0 and "Not run: cell.script, with cell.hoc" in said


@pytest.mark.long
def test_a_cell_with_its_own_pool_is_told_all_at_once_and_runs_without_it(scenario):
    cell = scenario(BALL + "soma insert pool\n", ion_aliases={"nat": "Na"})
    with pytest.raises(InputError, match=r'(?s)writes ko.*remove = \["pool"\].*ion_aliases.nat'):
        run(cell)
    result = run(scenario(BALL + "soma insert pool\n", remove=["pool"]), FIXED)
    nernst = 24.917 * np.log(3.5 / 54.4)  # as the pool starts, with NEURON's K inside
    assert float(result["reversal_potential"][0, 0, 0]) == pytest.approx(nernst, abs=0.01)


PYTHON_BALL = """from neuron import h
soma = h.Section(name="soma")
soma.L = soma.diam = 20
soma.insert("pas"), soma.insert("hh")
soma.g_pas, soma.e_pas, soma.gl_hh, h.celsius = 0.0003, -60, 0, 16
"""


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_a_script_may_use_rxd_and_load_its_own_library(scenario):
    library = plan_run(kdiffuse.load_scenario(scenario(BALL))).model.code.libraries[-1].path
    text = f"""{PYTHON_BALL}h.nrn_load_dll({str(library)!r})
soma.insert("anion")
soma.ecl = -80
from neuron import rxd
ca = rxd.Species(rxd.Region([soma], nrn_region="i"), name="ca", charge=2, initial=1e-4)
"""
    result = run(scenario(text, "cell.py"))
    assert rest(result) == pytest.approx(-75.396, abs=2e-3) and result["peak_k_outside"] > 4.7


@pytest.mark.usefixtures("unchecked")
def test_one_cell_can_be_taken_out_of_a_network(scenario):
    other = "create other\nother insert hh\nobjref synapse, link, trace\n"
    other += "soma synapse = new ExpSyn(0.5)\nother link = new NetCon(&v(0.5), synapse)\n"
    other += "create twig\nobjref there, back\ntwig there = new Exp2Syn(0.5)\n"
    other += "soma back = new NetCon(&v(0.5), there)\n"
    result = run(scenario(BALL + other, soma="soma"), FIXED)
    assert spikes(result).size == 3 and "not attached to the cell: twig" in result.attrs["comment"]


@pytest.mark.long
def test_a_spike_generator_in_a_section_of_its_own_still_drives_the_cell(scenario):
    housed = "create home\nobjref synapse, source, link\nhome source = new Pacer(0.5)\n"
    housed += "soma synapse = new ExpSyn(0.5)\nsynapse.tau = 2\n"
    housed += "link = new NetCon(source, synapse, 0, 1, 0.02)\n"
    result = run(scenario(BALL + housed), FIXED | IDLE)
    usual = run(scenario(BALL + SYNAPSE), FIXED | IDLE)  # a NetStim with the same times
    assert spikes(result).size == 3
    np.testing.assert_allclose(spikes(result), spikes(usual), atol=1e-6)


def test_the_scripts_own_start_is_plain_neurons_and_rest_far_from_it_is_cautioned(scenario):
    text = BALL + "proc init() { finitialize(-90)  while (t < 2.999) fadvance() }\n"
    plain = f"""from neuron import h
h.load_file("stdrun.hoc"); h({text!r}); h.init(); v = [h.soma.v]
while len(v) < 2 or v[-2] < -20: h.fadvance(); v.append(h.soma.v)
a, b, c, d = v[-4:]  # the crossing lies between b and c, on a curve
x = (-20 - b) / (c - b)
print(h.t - 3 + h.dt * (x + x * (1 - x) * (a - b - c + d) / (4 * (c - b)) - 2))"""
    text += "soma e_pas = -50\n"
    plain = plain.replace("h.init()", "h.soma.e_pas = -50; h.init()")
    printed = subprocess.run([sys.executable, "-c", plain], capture_output=True, timeout=120).stdout
    changes = FIXED | IDLE | {"run.method": "backward_euler", "run.dt": 0.025}
    rebound = run(scenario(text), changes | {"run.start": "script"})
    assert spikes(rebound)[0] == pytest.approx(float(printed.split()[-1]), abs=1e-6)
    from_rest = run(scenario(text), changes)
    assert not spikes(from_rest).size and 'run.start = "script"' in from_rest.attrs["cautions"]


@pytest.mark.long
def test_variables_are_keys_that_a_sweep_checks_only_once(scenario, jobs):
    text = BALL + "gNa = 0.12\nspare = 1\nproc apply() { soma gnabar_hh = gNa }\n"
    cell = scenario(text, call="apply", variables={"spare": 2})
    vary = {"cell.variables.gNa": [0.01, 0.12, 0.13]}
    swept = kdiffuse.sweep(cell, vary, FIXED, jobs=1, progress=False)
    assert swept["evoked_count"].values.tolist() == [0, 3, 3]
    assert jobs.count("in_plain_neuron") == 1
    cautions = swept.attrs["cautions"]
    assert "variables.spare changes nothing" in cautions and "gNa changes" not in cautions
    with pytest.raises(InputError, match=r"cell\.variables\.gna: .*Did you mean 'gNa'"):
        run(cell, {"cell.variables.gna": 1})


@pytest.mark.usefixtures("unchecked")
def test_a_function_builds_the_cell_and_is_code_that_needs_trust(scenario, tmp_path, monkeypatch):
    def make_cell(size, parts=1):
        from neuron import h

        soma = h.Section(name="soma")
        soma.L, soma.diam, soma.nseg = size, 20, len(range(parts))
        soma.insert("hh")
        return soma

    monkeypatch.chdir(tmp_path)
    cell = {"model": "neuron", "call": make_cell, "variables": {"size": 10, "parts": 3.0}}
    result = run({"cell": cell, "run": {"duration": 1}}, FIXED | {"cell.variables.size": 30})
    np.testing.assert_allclose(result["segment_area"], [np.pi * 20 * 10] * 3)
    with pytest.raises(InputError, match=r"cell\.call.*--trust-code"):
        run(result)


@pytest.mark.usefixtures("unchecked")
def test_a_script_runs_in_a_copy_of_its_folder_and_what_it_reads_is_known(scenario, tmp_path):
    for folder in "main", "values":
        (tmp_path / folder).mkdir()
    density, output = tmp_path / "values" / "na1", tmp_path / "output.dat"
    density.write_text("0.12\n")
    output.write_text("published")
    text = BALL + 'strdef name\n{ sprint(name, "values/na%d", 1)  ropen(name) }\n'
    text += 'soma gnabar_hh = fscan()\n{ wopen("output.dat")  wopen("new.dat")  wopen() }\n'
    cell = scenario(text, "main/cell.hoc", directory=str(tmp_path))

    def counts():
        vary, to = {"stimulus.count": [2]}, tmp_path / "sweep.nc"
        with kdiffuse.sweep(cell, vary, FIXED, output=to, jobs=1, progress=False) as swept:
            return swept["evoked_count"].values.tolist()

    assert counts() == [2]
    inputs = plan_run(kdiffuse.load_scenario(cell)).model.code.inputs
    assert list(json.loads(inputs)) == [str(density)]
    assert output.read_text() == "published" and not (tmp_path / "new.dat").exists()
    output.write_text("not read")
    assert are_unchanged(inputs)
    density.write_text("0.01\n")
    assert counts() == [0]


def test_a_cell_that_parts_from_plain_neuron_is_refused_by_name(scenario, jobs):
    cell = scenario(BALL + "soma insert counting\n")
    for _ in range(2):
        with pytest.raises(InputError, match=r"plain NEURON.*at soma part.*opened_counting"):
            run(cell, FIXED | {"run.dt": 0.025})
    assert jobs.count("in_plain_neuron") == 2  # to find that they part, and then in what


@pytest.mark.long
def test_checks_are_kept_and_a_fast_engine_that_parts_is_refused(scenario, jobs, monkeypatch):
    plan = plan_run(kdiffuse.load_scenario(scenario(BALL), {"run.engine": "fast"}))
    verification.verify(plan)
    verification._outcomes.held.clear()  # as in a later process
    verification.verify(plan)
    verification.verify(plan_run(kdiffuse.load_scenario("squid-axon", {"run.engine": "fast"})))
    assert jobs == ["in_plain_neuron", "in_kdiffuse", "fast", "neuron"]

    def slower(model, code, task=""):
        membrane = replace(model.membrane, capacitance=np.array([1.05]))
        return carry_out(
            replace(model, membrane=membrane) if model.engine == "fast" else model, code
        )

    monkeypatch.setattr(verification, "carry_out", slower)
    pulses = next(iter(verification._outcomes.held.values()))["pulses"]
    assert "at soma part after" in verification._against_neuron_engine(plan, pulses)["refusal"]

    def with_a_stray_gate(so_far):
        rows = stored_rows(so_far)
        return rows | {"n_hh": next(errors) * rows["n_hh"]}

    errors = itertools.cycle([1.1, 1])  # the fast engine's trial comes first
    monkeypatch.setattr(verification, "carry_out", carry_out)
    monkeypatch.setattr(verification, "stored_rows", with_a_stray_gate)
    assert "n_hh in soma ends at" in verification._against_neuron_engine(plan, pulses)["refusal"]


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_synaptic_events_outlast_a_wash_in_and_a_cut_in_the_run(scenario):
    cell = scenario(BALL + SYNAPSE) | IDLE
    whole = run(cell)
    assert (whole["regime"], whole["evoked_count"], whole["ectopic_count"]) == ("quiet", 3, 0)
    np.testing.assert_allclose(spikes(run(cell, {"run.wash_in": 60})), spikes(whole), atol=1e-4)
    for cut in 25, 26:  # as an event arrives, and while it lasts
        later = run(cell, {"run.duration": 50 - cut, "run.start": run(cell, {"run.duration": cut})})
        np.testing.assert_allclose(later["v"][-1], whole["v"][-1], atol=1e-4)
        np.testing.assert_allclose(spikes(later)[-1] + cut, spikes(whole)[-1], atol=1e-4)


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_past_events_do_not_come_again_after_a_checkpoint(scenario, monkeypatch):
    pulse = {"stimulus": [{"start": 27, "count": 1, "amplitude": 0}]}
    pulse |= {"run.slow_step": 1}  # a chunk ends one ion step before it
    model = plan_run(kdiffuse.load_scenario(scenario(BALL + SYNAPSE), FIXED | pulse)).model
    _, first, *whole = carry_out(replace(model, checkpoint_interval=0), model.code)
    _, *resumed = carry_out(replace(model, checkpoint=first.checkpoint), model.code)
    assert first.until == 26
    np.testing.assert_allclose(resumed[-1].samples["v"], whole[-1].samples["v"], atol=1e-4)


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize(("reversal", "ions"), [(0, (50 / 127, 77 / 127, 0)), (-50, (0, 0, 1))])
def test_a_synapses_ions_are_in_the_books(scenario, reversal, ions):
    """Under a clamp, each ion's charge is its share of the conductance times its driving force."""
    synapse = {"kind": "synapse", "times": [2], "conductance": "1 nS", "rise": 1, "decay": 2}
    clamp = {"kind": "voltage_clamp", "holding": -66.636, "count": 0, "series_resistance": 1e-3}
    cell = scenario(BALL) | {"stimulus": [synapse | {"reversal": reversal}, clamp]}
    held = {
        "ions.clamp": [f"{i}.{c}" for i in ("K", "Na", "Cl") for c in ("axoplasm", "periaxonal")]
    }
    result = run(cell, held)
    area = 1e-3 * (2 - 1) / 0.25  # µS ms: the two exponentials' difference peaks at a quarter
    drive = -66.636 - np.array([-77, 50, reversal])
    expected = -area * np.array(ions) * drive * [1, 1, -1] * 1e6 / FARADAY
    moved = result["budget"][-1].sel(compartment="axoplasm", process=["channels", "pump"])
    np.testing.assert_allclose(moved.sum("process"), expected, rtol=0.01, atol=0.02)


@pytest.mark.usefixtures("unchecked")
def test_a_synapse_stimulus_is_neurons_own_synapse(scenario):
    own = SYNAPSE.replace("ExpSyn", "Exp2Syn").replace("tau = 2", "tau2 = 2  synapse.tau1 = 0.2")
    given = {"kind": "synapse", "start": 10, "frequency": 1000 / 15, "count": 3}
    given |= {"conductance": 20, "decay": 2}
    theirs, ours = run(scenario(BALL + own) | IDLE), run(scenario(BALL) | {"stimulus": [given]})
    np.testing.assert_allclose(ours["v"], theirs["v"], atol=1e-3)
    assert ours["evoked_count"] == spikes(ours).size >= 3


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_a_pacemaker_is_balanced_over_its_cycles_or_where_it_is_held(scenario):
    cell = scenario(PACEMAKER) | IDLE | {"run": {"duration": 300}, "record": {"interval": 1}}
    result = kdiffuse.compare(cell, progress=False)
    control, dynamic = (result.sel(condition=name) for name in ("control", "dynamic"))
    assert control["regime"] == dynamic["regime"] == "pacemaking"
    assert float(control["own_rate"]) == pytest.approx(1000 / np.diff(spikes(control)).mean(), 0.01)
    assert "pacemaker. With the ions moving, its last" in condition_findings(result).lines[1]

    def sodium_gained(result):
        return np.ptp(result["concentration"].sel(ion="Na", compartment="axoplasm").values)

    held = run(cell, {"cell.balance_at": -60})
    assert float(held["segment_rest"][0]) == pytest.approx(-60)
    assert sodium_gained(dynamic) < 0.1 * sodium_gained(held)
    assert held["excess_charge"].max() < 1e-6


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_a_large_cells_remembered_rest_is_that_of_the_cell_as_it_is_now(scenario):
    cell = scenario(BALL + "soma { nseg = 101  insert tabled }\n") | IDLE | {"run": {"duration": 1}}
    changes = [FIXED, with_set("tabled", half=-65), FIXED]
    usual, moved, again = (rest(run(cell, each)) for each in changes)
    assert moved == pytest.approx(-72.664, abs=2e-3) and usual == again > moved + 1


def test_a_channel_that_follows_a_total_current_runs_in_a_built_in_cell_with_a_caution(tmp_path):
    (tmp_path / "follower.mod").write_text(
        "NEURON { SUFFIX follower  USEION k READ ek WRITE ik  USEION na READ ina }\n"
        "ASSIGNED { v ek ik ina }\nSTATE { w }\nINITIAL { w = 0 }\n"
        "BREAKPOINT { SOLVE gate METHOD cnexp  ik = 0.02*w*(v - ek) }\n"
        "DERIVATIVE gate { w' = -0.1*ina - w/100 }\n"
    )
    cable = {"model": "axon", "length": 20, "resting_potential": -65, "temperature": 16}
    channels = [{"name": "hh"}, {"file": str(tmp_path / "follower.mod")}]
    result = run({"cell": cable, "channel": channels, "run": {"duration": 1}}, FIXED)
    assert "follower reads the total current ina" in result.attrs["cautions"]


def test_a_script_may_insert_a_channel_of_a_built_in_cell(scenario):
    plain, with_hcn = (
        run(scenario(BALL + more), {"run.duration": 1, "stimulus": []})["v"].values[0, 0]
        for more in ("", "\nsoma { insert kd_hcn  gbar_kd_hcn = 0.001 }\n")
    )
    assert with_hcn > plain + 0.1


def test_a_notch_in_a_pacemakers_spike_does_not_double_its_rate():
    from kdiffuse.engine.neuron import relaxing

    cycle = [-60] * 20 + [-10, -10, -22, -22, -10] + [-60] * 25  # 5 ms, with a notch of 0.2
    potentials = (np.array([v], float) for v in itertools.cycle(cycle))
    cable = SimpleNamespace(step=lambda dt: None, get=lambda name: next(potentials))
    model = SimpleNamespace(recording=SimpleNamespace(spike_threshold=-20))
    steps = itertools.islice(relaxing._rises(model, cable, 0.1), 200)
    assert [time for time, _, rising in steps if rising[0]] == pytest.approx([2, 7, 12, 17])

"""Mechanisms of every kind that the fast engine takes, against NEURON's own translation of them.

The two share no code from the .mod file on. Set KDIFFUSE_SEEDS=20 to try more random mechanisms.
"""

import os

import numpy as np
import pytest
from support import run

from kdiffuse import InputError
from kdiffuse.engine.fast.expressions import Evaluator
from kdiffuse.engine.fast.generate import Program
from kdiffuse.engine.fast.membrane import RESULTS, Inserted, make_membrane
from kdiffuse.engine.fast.translate import translate
from kdiffuse.engine.neuron.parsing import parse

FAST = {"run.engine": "fast"}
CELL = """
create soma, axon, twig
soma { L = 15  diam = 15 }
axon { L = 150  nseg = 11  diam(0:1) = 1.5:0.6 }
twig { L = 60  nseg = 3  diam = 1 }
connect axon(0), soma(1)
connect twig(0), soma(1)
forall { Ra = 100  insert hh  insert pas  g_pas = 0.0001  e_pas = -70 }
celsius = 10
"""


def scenario_in(folder, script, name="cell.hoc"):
    (folder / name).write_text(CELL + script)
    return {
        "cell": {"model": "neuron", "script": str(folder / name)},
        "stimulus": [{"start": 2, "count": 3, "frequency": 70, "width": 1, "amplitude": 1}],
        "ions": {"reference_k": 2.5},
        "record": {"locations": ["soma", "axon(0.9)"], "interval": 0.1},
        "run": {"duration": 35},
    }


def state_of(result):
    return dict(zip(result["state_name"].values, result["final_state"].values, strict=True))


def mod(name, ions, body, states="", *, more="", assigned=""):
    return f"""
NEURON {{ SUFFIX {name} {ions} RANGE g, shift }}
PARAMETER {{ g = 0.001  shift = 0  {more} }}
ASSIGNED {{ v celsius dt diam ek ena ecl eca ik ina icl ica i ko nai cao {assigned} }}
{f"STATE {{ {states} }}" if states else ""}
{body}
"""


K = "USEION k READ ek WRITE ik"


class Random:
    """Each method writes one kind of mechanism."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def number(self, low, high):
        return f"{self.rng.uniform(low, high):.4g}"

    def one_of(self, *options):
        return options[self.rng.integers(len(options))]

    def rate(self, sign, v="v"):
        x = f"({sign}({v} + {self.number(20, 55)})/{self.number(9, 25)})"
        forms = f"exp({x}/2)", f"1/(1 + exp(-{x}))", f"(1.1 + tanh({x}))", f"(0.1 + exp(-{x}*{x}))"
        return f"{self.number(0.1, 0.8)}*{self.one_of(*forms, f'{x}/(1 - exp(-{x}))')}"

    def gates(self):
        """A sum of products, each gate by one of the usual ways, and one shifted by segment."""
        return mod(
            "gates",
            f"{K} NONSPECIFIC_CURRENT i",
            f"""LOCAL warm
            INITIAL {{ warm = 2.3^((celsius - 15)/10)  a = 0  b = 1  c = 0 }}
            BREAKPOINT {{ SOLVE move METHOD {self.method(0)}
                ik = g*(a^{self.rng.integers(1, 5)}*b + 0.3*c^power)*(v - ek)
                i = 0.1*g*c*(v + 30)*{self.rate("-")} }}
            DERIVATIVE move {{ LOCAL tau
                if (-v^2/v > {self.number(40, 60)}) {{ tau = 8 }} else if (v > 0 && !(v >= 90)) {{
                    tau = 2 }} else {{ tau = 3 + fabs(v)/20 }}
                a' = warm*({self.rate("")}*(1 - a) - {self.rate("-")}*a)
                b' = (1/(1 + exp((v + 50)/9)) - b)/tau
                c' = {self.rate("", "v - shift")}*(1 - c) - c/(1 + diam) }}""",
            "a b c",
            more=f"power = {self.one_of(1, 2, 1.5)}",
        )

    def tabled(self):
        """Coarse tables that end within a spike, with a step taken by hand."""
        return mod(
            "tabled",
            "USEION cl READ ecl WRITE icl VALENCE -1",
            f"""INITIAL {{ rates(v)  x = steady }}
            BREAKPOINT {{ SOLVE move  icl = g*x*bent(x + v/100)*(v - ecl) }}
            PROCEDURE move() {{ rates(v + {self.number(-5, 5)})  x = x + share*(steady - x)
            VERBATIM
                return 0;
            ENDVERBATIM
            }}
            PROCEDURE rates(u) {{
                TABLE steady, share DEPEND dt FROM -80 TO top WITH {self.rng.integers(5, 12)}
                steady = 1/(1 + exp(-(u + 40 - shift)/8))
                share = 1 - exp(-dt*{self.rate("", "u")}) }}
            FUNCTION bent(y) {{ TABLE FROM -0.5 TO 1 WITH 4  bent = 1 + y*y }}""",
            "x",
            more="top = 10",
            assigned="steady share",
        )

    def scheme(self):
        size = self.rng.integers(3, 7)
        links = [(self.rng.integers(n), n) for n in range(1, size)] + [(0, size - 1)]
        lines = [f"~ s{a} <-> s{b} ({self.rate('')}, {self.rate('-')})" for a, b in links]
        total = f"CONSERVE {' + '.join(f's{n}' for n in range(size))} = 1"
        return mod(
            "scheme",
            K,
            f"""INITIAL {{ s0 = 1 }}
            BREAKPOINT {{ SOLVE move METHOD sparse  ik = g*s{size - 1}*shell[2]*(v - ek) }}
            KINETIC move {{ {chr(10).join(lines)}
                {total}
                ~ shell[0] << (s0)
                FROM n = 0 TO 1 {{ ~ shell[n] <-> shell[n + 1] ((n + 1), 0.5) }}
                ~ shell[2] <-> g (1, 100) }}""",
            " ".join(f"s{n}" for n in range(size)) + " shell[3]",
        )

    def calcium(self):
        drive = self.one_of("(v - eca)", "100*v*(cai - cao*exp(-v/12))/(1 - exp(-v/12))/cao/40")
        return mod(
            "calcium",
            "USEION ca READ eca, cai, cao WRITE ica",
            f"""INITIAL {{ a = 0 }}
            BREAKPOINT {{ SOLVE move METHOD {self.method(2)}  ica = 0.2*g*a*{drive} }}
            DERIVATIVE move {{ a' = 2*(1/(1 + exp(-(v + {self.number(10, 25)})/7)) - a) }}""",
            "a",
            assigned="cai",
        )

    def pool(self):
        units = "UNITS { FARADAY = (faraday) (coulomb) }\n"
        entry = f"-{self.number(1e3, 1e4)}*ica/(2*FARADAY)"
        buffered = f"""INITIAL {{ cai = 1e-4  free = 0.01  bound = 0 }}
            BREAKPOINT {{ SOLVE move METHOD sparse }}
            KINETIC move {{ COMPARTMENT diam {{ cai free bound }}
                ~ cai << ({entry}*diam)
                ~ cai + free <-> bound ({self.number(20, 100)}*diam, 0.1*diam)
                ~ cai << (diam*(1e-4 - cai)/20)
                CONSERVE free + bound = 0.01*diam }}"""
        pumped = f"""INITIAL {{ cai = 1e-4  free = cai }}
            BREAKPOINT {{ SOLVE move METHOD derivimplicit }}
            DERIVATIVE move {{ LOCAL entry
                entry = {entry}
                if (entry <= 0) {{ entry = 0 }}
                free' = entry - 1e-4*free/(free + 5e-4) + (2e-4 - free)/10
                cai = free }}"""
        plain = f"""INITIAL {{ cai = 1e-4 }} BREAKPOINT {{ SOLVE move METHOD cnexp }}
            DERIVATIVE move {{ cai' = {entry} - (cai - 1e-4)/{self.number(5, 50)} }}"""
        forms = (buffered, "cai free bound", ""), (pumped, "free", "cai"), (plain, "cai", "")
        body, states, assigned = forms[self.seed_turn(3)]
        return mod("pool", "USEION ca READ ica WRITE cai", units + body, states, assigned=assigned)

    def ligands(self):
        """Gates that follow Ca inside, Na inside and K outside."""
        return mod(
            "ligands",
            "USEION k READ ek, ko WRITE ik USEION na READ nai USEION ca READ cai",
            f"""INITIAL {{ a = 0  b = 0 }}
            BREAKPOINT {{ SOLVE move METHOD {self.method(1)}
                ik = g*(a + b*sqrt(ko/4))*(v - ek) }}
            DERIVATIVE move {{ LOCAL by_ca, by_na
                by_ca = 1/(1 + (0.001/cai)^{self.number(1, 4)})
                by_na = 1/(1 + pow(40/nai, 3.5))
                a' = (by_ca - a)/{self.number(1, 5)}
                b' = (by_na - b)*{self.rate("")} }}""",
            "a b",
            assigned="cai",
        )

    def transporter(self):
        """A Na/K pump that follows the potential, and a K-Cl cotransporter."""
        return mod(
            "transporter",
            "USEION k READ ek, ko WRITE ik USEION na READ nai WRITE ina "
            "USEION cl READ ecl WRITE icl VALENCE -1",
            f"""BREAKPOINT {{ LOCAL net
                net = g/(1 + ({self.number(8, 20)}/nai)^1.5)*ko/(ko + 1.5)/(1 + 0.1*exp(-v/50))
                icl = 0.01*g*(ek - ecl)
                ina = 3*net
                ik = -2*net - icl }}""",
        )

    def synapses(self):
        return f"""objref one, two, source, links[2]
            axon one = new ExpSyn({self.number(0.1, 0.9)})
            twig two = new Exp2Syn({self.number(0.1, 0.9)})
            {{ one.tau = {self.number(1, 5)}  two.e = {self.number(-80, -60)} }}
            {{ two.tau1 = {self.number(0.2, 1)}  two.tau2 = {self.number(2, 9)} }}
            source = new NetStim()
            {{ source.start = {self.number(1, 5)}  source.interval = 4  source.number = 2 }}
            links[0] = new NetCon(source, one, 0, {self.number(0.2, 1)}, 0.0005)
            links[1] = new NetCon(source, two, 0, {self.number(0.2, 1)}, 0.0005)
            """

    def method(self, offset):
        """Every seed uses all three, each on another kind."""
        return ("cnexp", "derivimplicit", "euler")[(self.seed_turn(3) + offset) % 3]

    def seed_turn(self, count):
        return int(self.rng.bit_generator.seed_seq.entropy) % count


KINDS = ("gates", "tabled", "scheme", "calcium", "pool", "ligands", "transporter")


@pytest.mark.long
@pytest.mark.parametrize("seed", range(int(os.environ.get("KDIFFUSE_SEEDS", "1"))))
@pytest.mark.usefixtures("unchecked")
def test_the_engines_agree_on_random_mechanisms(tmp_path, seed):
    made, script = Random(seed), ""
    for kind in KINDS:
        (tmp_path / f"{kind}.mod").write_text(getattr(made, kind)())
        where = made.one_of("forall", "axon", 'forsec "a"')
        script += f"{where} {{ insert {kind}  for (x, 0) shift_{kind}(x) = 6*x }}\n"
    scenario = scenario_in(tmp_path, script + made.synapses()) | {"run": {"duration": 14}}
    for method in "crank_nicolson", "backward_euler":
        reference, fast = (run(scenario, {"run.method": method} | e) for e in ({}, FAST))
        assert reference["v"].max() > 0
        in_ten_microseconds = 0.01 * abs(reference["v"].differentiate("time"))
        assert (abs(fast["v"] - reference["v"]) < 0.05 + in_ten_microseconds).all()
        theirs, ours = state_of(reference), state_of(fast)
        assert {"a_gates", "x_tabled", "shell_scheme[2]", "cai", "b_ligands"} < theirs.keys()
        for name in (name for name in theirs if not name.startswith("excess")):
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-3, err_msg=name)


# Six K currents, each with something that its RANGE parameters and STATEs do not show
ODDITIES = """
NEURON { SUFFIX odd  RANGE g, half, set
    USEION k READ ek, ko WRITE ik  USEION ca READ ica WRITE ica }
PARAMETER { g[5]  half[2] }
ASSIGNED { v dt diam ek ko ik ica  set  first_ko  unlisted }
STATE { by_ko by_entry by_diam by_half }
INITIAL { first_ko = ko  unlisted = 0 }
BREAKPOINT {
    SOLVE gates METHOD cnexp
    ik = (g[0]*by_ko*(ko/first_ko)^4 + g[1]*by_entry + g[2]*unlisted + g[3]*by_diam)*(v - ek)
    ik = ik + (g[4]*by_half + set*by_ko)*(v - ek)
    ica = -0.002*opened(v + 20)
}
DERIVATIVE gates {
    LOCAL entry
    by_ko' = (opened(v + 20) - by_ko)/2
    entry = 0
    if (ica < -1e-5) { entry = -50*ica }
    by_entry' = entry*(1 - by_entry) - by_entry/100
    by_diam' = (opened(v + 20) - by_diam)/(1 + 3*diam)
    by_half' = (opened(v - half[1]) - by_half)/0.5
    unlisted = unlisted + (1 - exp(-dt/20))*(opened(v + 10) - unlisted)
}
FUNCTION opened(u) { opened = 1/(1 + exp(-u/6)) }
"""


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    (folder / "odd.mod").write_text(ODDITIES)
    return lambda setting: scenario_in(folder, f"forall {{ insert odd  {setting} }}\n")


@pytest.fixture(scope="module")
def without_oddities(odd):
    return run(odd(""))


@pytest.mark.parametrize(
    "setting",
    [
        pytest.param("g_odd[0] = 0.01", id="a concentration kept in INITIAL"),
        pytest.param("g_odd[1] = 0.01", id="a gate that follows a current"),
        pytest.param("g_odd[2] = 0.02", id="a gate kept in ASSIGNED"),
        pytest.param("g_odd[3] = 0.02", id="diam"),
        pytest.param("g_odd[4] = 0.02  half_odd[1] = -25", id="a RANGE array"),
        pytest.param("set_odd = 0.02", id="a density in ASSIGNED"),
    ],
)
@pytest.mark.usefixtures("unchecked")
def test_what_parameters_and_states_do_not_show_is_taken_from_the_cell(
    odd, without_oddities, setting
):
    reference, fast = run(odd(setting)), run(odd(setting), FAST)
    assert abs(reference["v"] - without_oddities["v"]).max() > 5
    np.testing.assert_allclose(fast["v"], reference["v"], atol=0.2)
    assert float(fast["peak_k_outside"]) == pytest.approx(float(reference["peak_k_outside"]), 1e-3)


@pytest.mark.long
@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_a_gate_kept_in_assigned_goes_on_from_a_result(odd, tmp_path, engine):
    scenario = odd("g_odd[2] = 0.02")
    changes = {"run.engine": engine, "stimulus.count": 1, "run.quiet_step_factor": 1}
    whole = run(scenario, changes | {"run.duration": 16})
    run(scenario, changes | {"run.duration": 8}).to_netcdf(first := tmp_path / "first.nc")
    second = run(scenario, changes | {"run.duration": 8, "run.start": str(first), "stimulus": []})
    assert np.nanmin(state_of(second)["unlisted_odd"]) > 0.01
    np.testing.assert_allclose(second["v"][-1], whole["v"][-1], atol=0.01)


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_a_channel_from_the_channel_builder_is_refused(tmp_path):
    built = 'objref c\nc = new KSChan(0)\nc.name("built")\nc.ion("NonSpecific")\n'
    scenario = scenario_in(tmp_path, built + "axon insert built\n")
    with pytest.raises(InputError, match=r"mechanism built, which .*KSChan"):
        run(scenario, FAST)


def channel(current, rest="", declared=""):
    return mod("it", f"{K} {declared}", f"BREAKPOINT {{ {current} }}\n{rest}", "x", assigned="w p")


SOLVED = "SOLVE s METHOD cnexp  ik = g*x*(v - ek)"
REFUSED = {
    "depends on the time": channel("ik = g*t"),
    "has VERBATIM code": channel("ik = g\nVERBATIM\nik = 2;\nENDVERBATIM\n"),
    "reads p from elsewhere": channel("ik = g*p", declared="POINTER p"),
    r"calls normrand\(\)": channel("ik = normrand(0, g)"),
    "a WHILE loop": channel("ik = v  while (ik < 0) { ik = ik + 1 }"),
    "METHOD runge": channel(SOLVED.replace("cnexp", "runge"), "DERIVATIVE s { x' = -x }"),
    "not linear": channel(SOLVED, "DERIVATIVE s { x' = -x*x }"),
    "a LINEAR block": channel("SOLVE s  ik = x", "LINEAR s { ~ x = 1 }"),
    "LONGITUDINAL_DIFFUSION": channel(
        SOLVED.replace("cnexp", "sparse"), "KINETIC s { LONGITUDINAL_DIFFUSION 1 {x}\n~ x << (1) }"
    ),
    "a rate that is a sum": channel(
        SOLVED.replace("cnexp", "sparse"), "KINETIC s { ~ x <-> g (1 + g, 1) }"
    ),
    "each segment's w in one variable": channel(
        SOLVED + "*w", "DERIVATIVE s { w = v  x' = -x }", "GLOBAL w"
    ),
    "not DEPEND dt": channel("ik = f(v)", "FUNCTION f(u) { TABLE FROM 0 TO 1 WITH 2  f = u*dt }"),
    "follows more than its argument": channel(
        "ik = f(v)", "FUNCTION f(u) { TABLE FROM 0 TO 1 WITH 2  f = u*ek }"
    ),
    "move e above f": channel(
        "ik = f(v)",
        "FUNCTION f(u) { TABLE FROM 0 TO 1 WITH 2  f = e(u) }\n"
        "FUNCTION e(u) { TABLE FROM 0 TO 1 WITH 2  e = u }",
    ),
    "from within itself": channel("ik = f(v)", "FUNCTION f(u) { f = f(u) }"),
    "cannot read": channel("ik = = 1"),
}


def membrane_of(tree):
    inserted = Inserted(translate(tree, lambda *_: 1.0), np.ones(1, dtype=bool), is_pump=False)
    return make_membrane({"it": inserted}, [], 25.0, ["x_it"])


def test_what_cannot_be_translated_is_refused_by_name():
    for words, tree in zip(REFUSED, parse(REFUSED.values()), strict=True):
        with pytest.raises(InputError, match=f"mechanism it, which .*{words}"):
            membrane_of(tree)


def test_a_table_may_list_a_parameter_that_nothing_sets():
    rates = "PROCEDURE rates(u) { TABLE w, g FROM 0 TO 4 WITH 2  w = u*u }"
    (tree,) = parse([channel("rates(v)  ik = g*w", rates)])
    found = translate(tree, lambda *_: 3.0)
    assert Evaluator(found.values | {"v": 1.0})(found.passed["ik"]) == 3 * (0 + 4) / 2


def test_a_hidden_variable_needs_a_first_value_only_if_a_step_starts_from_it():
    rest = "INITIAL { w = v }  DERIVATIVE s { x' = w - x }"
    texts = channel(f"{SOLVED}  w = v", rest), channel(f"{SOLVED}  w = w + v", rest)
    renewed, carried = (
        translate(tree, lambda name, _: None if name == "w_it" else 1.0) for tree in parse(texts)
    )
    assert not renewed.faults and renewed.states.stores["x_it"].reads == {"x_it", "w_it", "dt"}
    assert carried.faults == ["keeps w where it cannot be read (make it RANGE)"]


def test_only_smooth_rates_of_the_potential_become_tables():
    """Interpolating a denominator would move its zero away from the numerator's."""
    currents = {
        "x*exp(v/20)": True,
        "x*exp(v/20 + x)": False,
        "x*(v + 40.07)/(1 - exp(-(v + 40.07)/10))": False,
        "x*(exp(v/20) + 5*(v > 3.07))": False,
    }
    texts = [channel(f"ik = {current}  w = t") for current in currents]
    for is_table, tree in zip(currents.values(), parse(texts), strict=True):
        source = Program(membrane_of(tree), RESULTS, 1, {"dt": 0.025, "#reach": 2}).source
        step = source.partition('extern "C"')[2]
        assert ("look_up(" in step, "v_exp(" in step) == (is_table, not is_table)


SYNAPSES = """
objref fast, slow, source, links[2]
soma fast = new ExpSyn(0.5)
twig slow = new Exp2Syn(0.5)
{ fast.tau = 3  slow.tau1 = 1  slow.tau2 = 12  slow.e = -75 }
source = new NetStim()
{ source.start = 3.01  source.interval = 11  source.number = 3 }
links[0] = new NetCon(source, fast, 0, 0.5, 0.012)
links[1] = new NetCon(source, slow, 0, 4, 0.005)
"""


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_exponential_synapses_are_neurons_and_go_on_from_a_result(tmp_path):
    given = {"kind": "synapse", "times": [1, 30.0125], "conductance": "3 nS", "reversal": 20}
    scenario = scenario_in(tmp_path, SYNAPSES) | {"stimulus": [given]}
    reference, fast = run(scenario), run(scenario, FAST)
    assert np.isfinite(reference["spike_time"][0]).sum() > 1
    np.testing.assert_allclose(fast["v"], reference["v"], atol=0.05)
    theirs, ours = (r["budget"].sel(process="channels")[-1] for r in (reference, fast))
    np.testing.assert_allclose(ours, theirs, rtol=0.005)  # E_Cl moves only at each ion step
    first = tmp_path / "first.nc"
    run(scenario, FAST | {"run.duration": 20, "stimulus.times": [1]}).to_netcdf(first)
    later = {"run.duration": 15, "run.start": str(first), "stimulus.times": [10.0125]}
    for engine in FAST, {}:
        np.testing.assert_allclose(run(scenario, engine | later)["v"], fast["v"][200:], atol=0.05)


@pytest.mark.parametrize(
    ("point", "words"),
    [("AlphaSynapse(0.5)", "AlphaSynapse, which is a point"), ("ExpSyn(1)", "the very end")],
)
@pytest.mark.usefixtures("unchecked")
def test_other_point_processes_are_refused(tmp_path, point, words):
    with pytest.raises(InputError, match=words):
        run(scenario_in(tmp_path, f"objref point\naxon point = new {point}\n"), FAST)

"""Users' scripts and mechanisms. The references are plain NEURON and conservation laws."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import DEMO, ROOT, run

import kdiffuse
from kdiffuse import InputError
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.user_code import code_of

AWKWARD = ROOT / "tests" / "fixtures" / "awkward"
EXAMPLE = ROOT / "examples" / "own-cell"
CELL = {
    "cell": {"model": "neuron", "script": str(AWKWARD / "cell.hoc")},
    "stimulus": [{"start": 5, "count": 4, "width": 2, "amplitude": 1}],
    "record": {"locations": ["soma", "Axon[1](0.1)"]},
    "run": {"duration": 80},
}
FIXED, FAST = {"ions.mode": "fixed"}, {"run.engine": "fast"}
POOLS = [f"{ion}.{side}" for ion in ("K", "Na", "Cl") for side in ("axoplasm", "periaxonal")]
PLAIN_NEURON = """
import json, sys
from neuron import h
h.nrn_load_dll(sys.argv[1]); h.load_file("cell.hoc")
h.probe.amp = 0; h.init(); h.dt = 5
while h.t < 5000: h.fadvance()
h.t, h.dt, h.secondorder = 0, 0.025, 2
pulses = [h.IClamp(h.body(0.5)) for _ in range(4)]
for n, pulse in enumerate(pulses): pulse.delay, pulse.dur, pulse.amp = 5 + 20 * n, 2, 1
places, rises = [h.body(0.5), h.Axon[1](0.1)], [[], []]
while h.t < 80:
    before = [place.v for place in places]; h.fadvance()
    for place, v, times in zip(places, before, rises):
        if v < -20 <= place.v: times.append(h.t - h.dt * (place.v + 20) / (place.v - v))
print(json.dumps(rises))
"""
BALL = "create soma\nsoma { L = 20  diam = 20  insert hh }\ncelsius = 10\n"


@pytest.fixture(scope="module")
def control():
    return run(CELL, FIXED)


def scripted(folder, text, name="cell.hoc", **keys):
    (folder / name).write_text(text)
    cell = {"model": "neuron", "script": str(folder / name), **keys}
    return {"cell": cell, "stimulus": [{"start": 2, "count": 1}], "run": {"duration": 15}}


def test_control_is_the_cell_as_plain_neuron_runs_it(control):
    library = code_of(kdiffuse.load_scenario(CELL)).libraries[-1].path
    command = [sys.executable, "-c", PLAIN_NEURON, library]
    printed = subprocess.run(command, cwd=AWKWARD, capture_output=True, text=True).stdout
    theirs = json.loads(printed.splitlines()[-1])
    assert len(theirs[0]) > 3
    np.testing.assert_allclose(control["spike_time"], theirs, atol=0.001)
    assert list(control["location"].values) == ["soma", "Axon[1](0.1)"]
    np.testing.assert_allclose(control["reversal_potential"][0].sel(ion="K"), [-80, -84], atol=1e-4)
    assert "unused" in control.attrs["comment"] and "1 electrode" in control.attrs["comment"]


def test_with_every_pool_clamped_dynamic_is_control(control):
    clamped = run(CELL, {"ions.clamp": POOLS})
    np.testing.assert_allclose(clamped["spike_time"], control["spike_time"], atol=1e-6)


def test_left_alone_the_cell_stays_put():
    idle = {"stimulus": [], "run.duration": 3000, "run.quiet_step_factor": 40}
    result = run(CELL, idle | {"record.locations": "segments", "record.interval": 100})
    assert np.ptp(result["v"][0].values) > 1  # its rest is not uniform
    assert abs(result["v"] - result["v"][0]).max() < 1e-3


def test_a_closed_cell_keeps_each_ion_and_books_what_no_ion_carries():
    closed = {"ions.bath_exchange_time": "inf", "record.locations": "segments", "run.duration": 40}
    result = run(CELL, closed | {"record.interval": 10})
    held = (result["concentration"] * result["volume"]).sum(["location", "compartment"])
    injected = 2 * 2 * 1e6 / 96485.33212331001 * np.array([1, 0, 1])
    np.testing.assert_allclose(held[-1] - injected, held[0], rtol=1e-9)
    assert result["excess_charge"].max() < 1e-6 and 0.001 < result["inert_share"] < 0.2


def test_the_fast_engine_takes_the_same_cell_with_its_ca_pool():
    reference, fast = run(CELL), run(CELL, FAST)
    np.testing.assert_allclose(fast["spike_time"], reference["spike_time"], atol=0.02)
    for name in "peak_k_outside", "peak_na_inside", "inert_share":
        assert float(fast[name]) == pytest.approx(float(reference[name]), rel=0.005)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.hoc", BALL + "soma insert kpool\n", "kpool writes ko itself"),
        ("a.hoc", BALL.replace("hh", "pas"), "no Na or K current"),
        ("a.hoc", BALL + "soma { L = }\n", r"a\.hoc, line 4(?s:.*)syntax error"),
        ("a.hoc", BALL + 'load_file("gone.hoc")\n', "gone.hoc"),
        ("a.hoc", BALL + "quit()\n", r"quit\(\)"),
        ("a.hoc", BALL + "while (1) {}\n", "had not finished after 1 s"),
        ("a.hoc", "x = 1\n", "builds no sections"),
        ("a.py", "from neuron import h\n\nh.Sectoin()\n", r"a\.py, line 3(?s:.*)AttributeError"),
        ("a.py", "raise SystemExit\n", r"quit\(\)"),
    ],
)
def test_a_model_that_cannot_be_used_is_refused_with_the_reason(tmp_path, name, text, message):
    limit = "1 s" if "while" in text else "60 s"
    scenario = scripted(tmp_path, text, name, mechanisms=str(AWKWARD), build_time_limit=limit)
    with pytest.raises(InputError, match=message):
        run(scenario, FIXED)


def test_a_python_cell_is_built_without_its_demonstration(tmp_path):
    text = """
from neuron import h
class Cell:
    def __init__(self):
        self.soma = h.Section(name="soma", cell=self)
        self.soma.L = self.soma.diam = 20
        self.soma.insert("hh")
cell = Cell()
h.CVode().active(1)
if __name__ == "__main__":
    quit()
"""
    result = run(scripted(tmp_path, text, "cell.py"), FAST)
    assert result["evoked_count"] == 1 and "6.3 °C" in result.attrs["cautions"]


def test_a_scripts_voltage_clamps_have_no_say_in_its_rest(tmp_path):
    clamps = """objref first, second
soma { first = new SEClamp(0.5)  second = new VClamp(0.5) }
{ first.dur1 = 10  first.rs = 0.01  second.dur[0] = 10  second.amp[0] = -30 }
"""
    result = run(scripted(tmp_path, BALL + clamps), {"stimulus": []})
    np.testing.assert_allclose(result["v"], -64.974, atol=2e-3)  # where plain NEURON's hh rests


@pytest.mark.long
def test_a_cell_that_can_either_rest_or_fire_is_cautioned_and_can_be_run_as_published(tmp_path):
    """With 8 µA/cm², the squid membrane has a stable rest and a stable cycle."""
    text = BALL.replace("10", "6.3") + "soma el_hh += 8 / 0.3\n"
    cell, idle = scripted(tmp_path, text), FIXED | {"stimulus": [], "run.duration": 60}
    resting = run(cell, idle)
    assert resting["regime"] == "quiet" and "the cell fires by itself" in resting.attrs["cautions"]
    first = run(cell, idle | {"run.start": "script"})
    assert first["regime"] == "pacemaking"
    kdiffuse.save_result(first, tmp_path / "first.nc")
    second = run(cell, idle | {"run.start": str(tmp_path / "first.nc")})
    assert second["regime"] == "pacemaking" and "true rest" not in second.attrs["cautions"]


def test_depolarization_is_measured_from_rest_wherever_the_script_starts(tmp_path):
    idle = {"stimulus": [], "run.start": "script", "run.duration": 100}
    cell = scripted(tmp_path, BALL + "v_init = -63\n")
    result = kdiffuse.compare(cell, idle, progress=False)
    assert (result["v"].isel(time=0) == -63).all() and abs(result["depolarization"]).max() < 0.01


def test_a_model_with_no_cl_may_use_the_names_of_that_ion(tmp_path):
    own = "ecl = -40\nobjref icl\nproc leak() { soma { gnabar_hh = gkbar_hh = 0  el_hh = ecl } }\n"
    (tmp_path / "icl.hoc").write_text(own)
    cell = scripted(tmp_path, BALL + 'xopen("icl.hoc")\n', call="leak", variables={"ecl": -58})
    assert run(cell, FIXED)["v"][0].item() == pytest.approx(-58)
    assert (tmp_path / "icl.hoc").read_text() == own


def test_parts_with_no_telling_name_are_known_by_their_place(tmp_path):
    def kinds(text, name):
        mesh = plan_run(kdiffuse.load_scenario(scripted(tmp_path, text, name))).model.mesh
        return dict(zip(mesh.section_names, mesh.kinds, strict=True))

    assert kinds(BALL.replace("soma", "a"), "one.hoc") == {"a": "soma"}
    # NEURON's root is the far end here, and `trunk` only touches the hillock where the soma does.
    tree = """create hillock, fiber, tip, trunk, dend
connect soma(1), hillock(0)
connect trunk(0), soma(1)
connect dend(0), hillock(1)
connect hillock(1), fiber(0)
connect fiber(1), tip(0)
"""
    found = kinds(BALL + tree, "tree.hoc")
    assert [name for name, kind in found.items() if kind == "axon"] == ["hillock", "fiber", "tip"]


def test_a_spike_need_not_arrive_where_the_na_channels_have_no_density(tmp_path):
    tail = """create axon, myelin
axon { L = 300  diam = 1  nseg = 11  insert hh }
myelin { L = 2000  diam = 1  nseg = 21  insert hh  gnabar_hh = 0 }
connect axon(0), soma(1)
connect myelin(0), axon(1)
"""
    pulse = {"start": 1, "count": 1, "width": 1, "amplitude": 1}
    changes = {"stimulus": [pulse], "run.duration": 15, "ions.mode": "fixed"}
    result = run(scripted(tmp_path, BALL + tail), changes)
    assert (result["regime"], result["arrived_count"]) == ("quiet", 1)


@pytest.mark.long
def test_a_script_as_windows_saves_it_builds_the_same_cell(tmp_path):
    clean = scripted(tmp_path, BALL)
    (tmp_path / "zelle ü.hoc").write_bytes(
        ("// 20 µm\n" + BALL).replace("\n", "\r\n").encode("utf-8-sig")
    )
    saved = run(clean, FAST | {"cell.script": str(tmp_path / "zelle ü.hoc")})
    np.testing.assert_array_equal(saved["v"], run(clean, FAST)["v"])


def test_the_squid_spike_travels_at_hodgkin_and_huxleys_speed():
    long = {"cell.length": "20 mm", "stimulus.amplitude": "20 uA", "run.duration": 15}
    result = run("squid-axon", FAST | long | {"record.locations": ["axon(0.25)", "axon(0.75)"]})
    speed = np.diff(result["distance"]) / np.diff(result["spike_time"][:, 0]) / 1000
    assert speed.item() == pytest.approx(18.8, rel=0.02)  # m/s


def test_a_cell_that_floods_its_periaxonal_space_is_cautioned(tmp_path):
    dense = scripted(tmp_path, BALL + "soma { gnabar_hh = 0.6  gkbar_hh = 0.3 }\n")
    dense["stimulus"][0]["amplitude"] = 2
    assert (
        "mM of K around the soma"
        in run(dense, FAST | {"ions.active_fraction": 0.5}).attrs["cautions"]
    )
    assert "releases" not in run(dense, FAST | {"ions.active_fraction": 0.01}).attrs["cautions"]


def test_a_mod_file_that_does_not_compile_gets_its_line(tmp_path):
    (tmp_path / "my k.mod").write_text("NEURON { SUFFIX mine }\n\nBREAKPOINT { x = = 1 }\n")
    with pytest.raises(InputError, match=r"channel\.0\.file: my k\.mod, line 3,"):
        run(DEMO, {"channel.file": str(tmp_path / "my k.mod")})


@pytest.mark.long
def test_kv7_stops_the_afterdischarge_and_at_no_density_changes_nothing():
    short = FAST | {"run.duration": 1400, "record.interval": 10}
    assert run(EXAMPLE / "demo-with-kv7.toml", short)["afterdischarge_count"] == 0
    shut = run(EXAMPLE / "demo-with-kv7.toml", short | {"channel.0.set.gbar": 0})
    assert shut["afterdischarge_count"] > 0
    theirs = run("mossy-bundle", short)["spike_time"]
    np.testing.assert_allclose(shut["spike_time"][:, :50], theirs[:, :50], atol=0.005)
    with pytest.raises(InputError, match=r"channel\.0\.set\.gbra: .*Did you mean 'gbar'"):
        run(EXAMPLE / "demo-with-kv7.toml", {"channel.0.set.gbra": 1})


def test_a_channel_in_part_of_a_section_is_shut_in_the_rest():
    cable = {"cell": {"model": "axon"}, "channel": [{"name": "hh", "where": "axon@0:300"}]}
    changes = FIXED | {"run.duration": 1, "record.locations": ["axon@100", "axon@600"]}
    changes |= {"run.dt": 0.025, "run.max_segment_length": 20}
    potassium = run(cable, changes)["resting_conductance"].sel(ion="K").values
    assert potassium[0] > 0.36 and potassium[1] < 0.1  # hh opens 0.367 mS/cm² at rest


def test_a_leak_reversal_that_a_given_rest_overrides_is_cautioned():
    cable = {"cell": {"model": "axon", "resting_potential": -65}, "run": {"duration": 5}}
    usual, moved = (
        run(cable | {"channel": [{"name": "hh", "set": values}]}, FIXED)
        for values in ({}, {"el": -70})
    )
    np.testing.assert_allclose(moved["v"], usual["v"], atol=1e-4)
    assert "el_hh did not move the potential" in moved.attrs["cautions"]
    assert "el_hh" not in usual.attrs.get("cautions", "")


def test_a_frozen_channel_keeps_rest_and_loses_its_effect():
    short = FAST | {"run.duration": 125, "stimulus.count": 1, "channel.0.set.gbar": 0.02}
    free, frozen = (
        run(EXAMPLE / "demo-with-kv7.toml", short | {"channel.0.frozen": on})["v"][:, 3]
        for on in (False, True)
    )
    assert abs(frozen - free).sel(time=slice(0, 99)).max() < 1e-3
    assert frozen[-1] > free[-1] + 0.5


@pytest.mark.long
def test_stored_code_runs_only_when_trusted(cli, tmp_path):
    shutil.copytree(AWKWARD, tmp_path / "model")
    mark = tmp_path / "ran"
    with (tmp_path / "model" / "cell.hoc").open("a") as script:
        script.write(f'wopen("{mark}")\nwopen()\n')
    first = run(CELL, FIXED | {"cell.script": "model/cell.hoc"}, output="a.nc").load()
    first.close()
    shutil.rmtree(tmp_path / "model")
    mark.unlink()
    assert [cli(command, "a.nc")[0] for command in ("plot", "report")] == [0, 0]
    status, _, error = cli("run", "a.nc")
    assert status == 2 and "--trust-code" in error and not mark.exists()
    again = run(kdiffuse.load_scenario("a.nc", trust_code=True))
    assert mark.exists()
    np.testing.assert_array_equal(again["spike_time"], first["spike_time"])


def test_show_says_what_was_found(cli):
    status, _, said = cli("show", EXAMPLE / "my-cell.toml", "--set", "stimulus.start=1")
    assert status == 0
    for words in (
        "as axon: axon[0], axon[1], axon[2]",
        "kv7, in 3 sections: K",
        "hh (its current il)",
    ):
        assert words in said
    assert "K inside 139 mM" in said  # 4.6 mM × exp(85 mV / (RT/F at 16 °C))

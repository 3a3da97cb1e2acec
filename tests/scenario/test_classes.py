"""A scenario built from the classes is the one that a file gives."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, run

import kdiffuse as kd
from kdiffuse.cells.registry import CELLS
from kdiffuse.scenario.loading import builtin_names
from kdiffuse.scenario.schema import LISTED_TABLES, SINGLE_TABLES
from kdiffuse.scenario.stimulus_tables import STIMULUS_TABLES

EXAMPLE = """
import kdiffuse as kd

scenario = kd.Scenario(
    cell=kd.cells.MossyFiber(boutons=2, g_na="60 mS/cm2"),
    stimulus=[kd.Train(start=2, count=3, frequency="40 Hz")],
    tissue=kd.Tissue(cell_density=20_000),
    source=[kd.Source(where="all")],
    run=kd.Run(duration="0.08 s", engine="fast"),
)
interval: float = 1000 / scenario.source[0].rate
"""
AS_A_FILE = """
cell = { model = "mossy_fiber", boutons = 2, g_na = 60 }
stimulus = [{ start = 2, count = 3, frequency = 40 }]
tissue = { cell_density = 20000 }
source = [{ where = ["all"] }]
run = { duration = 80, engine = "fast" }
"""


@pytest.fixture
def scenario():
    exec(EXAMPLE, names := {})
    return names["scenario"]


def test_it_equals_its_file_and_runs(scenario, tmp_path):
    (tmp_path / "a.toml").write_text(AS_A_FILE)
    assert scenario == kd.load_scenario(tmp_path / "a.toml")
    assert scenario != scenario.replace({"stimulus.count": 4})
    assert run(scenario)["evoked_count"] == 3


def test_it_survives_saving_and_pickling(scenario, tmp_path):
    scenario.save(tmp_path / "a.toml")
    assert kd.load_scenario(tmp_path / "a.toml") == scenario == pickle.loads(pickle.dumps(scenario))


def test_every_table_is_public():
    for table in (SINGLE_TABLES | LISTED_TABLES | STIMULUS_TABLES).values():
        assert getattr(kd, table.__name__) is table
    assert {cell.__name__ for cell in CELLS.values()} == set(kd.cells.__all__)


@pytest.mark.parametrize("model", sorted(CELLS.keys() - {"neuron", "neuropil"}))
def test_a_cell_brings_its_own_defaults_to_the_other_tables(model):
    built = kd.Scenario(cell=CELLS[model](), stimulus=[kd.Train()], ions=kd.Ions(drift=False))
    plain = {"cell": {"model": model}, "stimulus": [{}], "ions": {"drift": False}}
    assert built == kd.load_scenario(plain)


def test_a_scenario_can_be_put_together_from_the_tables_of_another():
    for name in set(builtin_names()) - {"pv-seizure"}:  # which names a file beside it
        loaded = kd.load_scenario(name)
        assert kd.Scenario(**dict(loaded)) == loaded, name


@pytest.mark.parametrize(
    ("cell", "change"),
    [
        ("myelinated", {"cell.kinetics": "mrg"}),
        ("mossy_fiber", {"cell": kd.cells.CFiber()}),
        ("c_fiber", {"cell": kd.cells.PVInterneuron()}),
        ("thin_axon", {"cell": kd.cells.Myelinated()}),
        ("thin_axon", {"fiber": [kd.Fiber(cell=kd.cells.MossyFiber())]}),
    ],
)
def test_a_changed_copy_is_what_the_changed_file_gives(cell, change):
    plain = {"cell": {"model": cell}, "stimulus": [{"start": 5}]}
    copy = kd.load_scenario(plain).replace({"run.duration": 9}).replace(change)
    assert copy == kd.load_scenario(plain, change | {"run.duration": 9})


def test_a_key_that_was_given_stands_in_a_copy_even_if_it_was_the_default():
    given = {"stimulus": [kd.Train(width=0.5)], "ions": kd.Ions(reference_k=5.6)}
    copy = kd.Scenario(cell=kd.cells.CFiber(), **given).replace({"cell": kd.cells.ThinAxon()})
    assert (copy.stimulus[0].width, copy.ions.reference_k) == (0.5, 5.6)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"glia": kd.Pump()}, "glia: Pump does not belong here. Give it as `pump`"),
        ({"stimulus": [kd.Source(where="all")]}, "stimulus: Source does not belong"),
        ({"fiber": [kd.Fiber(cell=kd.Run())]}, "cell: Run does not belong"),
        ({"cell": kd.cells.Axon}, r"Write Axon\(\)"),
    ],
)
def test_a_table_in_the_wrong_place_is_refused(scenario, tables, words):
    with pytest.raises(kd.InputError, match=words):
        kd.Scenario(**{"cell": kd.cells.Axon()} | tables)
    with pytest.raises(kd.InputError, match=words):
        scenario.replace(tables)


def test_other_slips_name_their_remedy(scenario, tmp_path):
    with pytest.raises(kd.InputError, match=r'replace\(\{"run.duration"'):
        scenario.run.duration = 5
    with pytest.raises(kd.InputError, match="as `call`"):
        kd.cells.ScriptedCell(script=print)
    with pytest.raises(kd.InputError, match="cannot hold a function"):
        kd.Scenario(cell=kd.cells.ScriptedCell(call=lambda: None)).save(tmp_path / "a.toml")
    (result := tmp_path / "a.nc").write_text("a result")
    with pytest.raises(kd.InputError, match=r"in \.toml"):
        scenario.save(result)
    assert result.read_text() == "a result"


def test_pulses_are_judged_with_the_cells_own_width():
    quick = [kd.Train(frequency=600)]
    assert kd.Scenario(cell=kd.cells.PVInterneuron(), stimulus=quick).stimulus[0].width == 0.5
    with pytest.raises(kd.InputError, match=r"stimulus\.0: pulses of width 2 ms overlap"):
        kd.Scenario(cell=kd.cells.MossyFiber(), stimulus=quick)


def test_files_and_arrays_are_read_as_in_a_scenario_file(swc, tmp_path):
    (tmp_path / "times.csv").write_text("time (s)\n0.01\n0.03\n")
    stimuli = [
        kd.Times(times=tmp_path / "times.csv"),
        kd.Times(times=np.array([0.01, 0.03]), time_unit="s"),
    ]
    built = kd.Scenario(cell=kd.cells.PVInterneuron(morphology=swc), stimulus=stimuli)
    assert [stimulus.times for stimulus in built.stimulus] == [[10, 30]] * 2
    assert built.morphology_text == swc.read_text()


def test_a_run_goes_on_from_a_result(scenario):
    later = kd.Scenario(
        **dict(scenario) | {"run": kd.Run(start=run(scenario), duration=5, engine="fast")}
    )
    assert run(later)["final_time"] == 85


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (kd.Ions, {"bath_kk": 8}),
        (kd.Ions, {"bath_k": "8 mV"}),
        (kd.Run, {"engine": "quick"}),
        (kd.Glia, {"scale": -1}),
        (kd.Tissue, {"depth": 500}),
        (kd.cells.MossyFiber, {"boutons": 2.5}),
    ],
)
def test_bad_input_gets_the_error_that_a_file_gets(table, keys):
    plain = {"cell": {"model": "mossy_fiber"}}
    plain[table.heading] = plain.get(table.heading, {}) | keys
    with pytest.raises(kd.InputError) as from_data:
        kd.load_scenario(plain)
    with pytest.raises(kd.InputError) as from_class:
        table(**keys)
    assert str(from_class.value) == str(from_data.value)


def test_describe_gives_what_show_prints(scenario, cli):
    scenario.save("a.toml")
    status, printed, remarks = cli("show", "a.toml")
    assert status == 0 and "dt = " in printed
    assert str(kd.describe("a.toml")).split() == (printed + remarks).split()


@pytest.mark.long
def test_a_type_checker_accepts_it_and_finds_a_misspelt_key(tmp_path):
    (tmp_path / "right.py").write_text(EXAMPLE)
    (tmp_path / "wrong.py").write_text(EXAMPLE.replace("boutons", "buotons"))
    command = [sys.executable, "-m", "mypy", tmp_path / "right.py", tmp_path / "wrong.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    (error,) = [line for line in said.splitlines() if ": error:" in line]
    assert "wrong.py" in error and '"buotons"' in error

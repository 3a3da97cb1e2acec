import subprocess
import sys

from support import BRIEF, DEMO, flags, start

UNGUARDED = f"""
from neuron import h
import kdiffuse
mine = h.Section(name="mine")
h.celsius, h.dt = 6.3, 0.5
counts = [int(kdiffuse.run("{DEMO}", {BRIEF}).arrived_count) for _ in range(2)]
print(counts, [s.name() for s in h.allsec()], h.celsius, h.dt)
"""


def test_runs_repeat_in_an_unguarded_script_and_leave_its_neuron_alone(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "[12, 12] ['mine'] 6.3 0.5" in done.stdout, done.stderr


def test_two_first_runs_share_one_build_in_a_path_with_a_space(tmp_path, monkeypatch):
    monkeypatch.setenv("KDIFFUSE_CACHE", str(tmp_path / "my cache"))
    both = [start("run", DEMO, *flags(BRIEF), "-o", f"{n}.nc", cwd=tmp_path) for n in "ab"]
    assert ["evoked 12 spikes" in process.communicate()[0] for process in both] == [True, True]
    assert len(list((tmp_path / "my cache").glob("*.so"))) == 1


def test_a_missing_compiler_says_what_to_install(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("KDIFFUSE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("CXX", "no-such-compiler")
    status, out, _ = cli("doctor")
    assert status == 1
    assert "apt install g++" in out

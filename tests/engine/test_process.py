import os
import shutil
import subprocess
import sys

import pytest
import xarray as xr
from support import BRIEF, DEMO, flags, start, wait_until

from kdiffuse._util.cache import cache_directory
from kdiffuse.engine.neuron.compile import own_library

UNGUARDED = f"""
from neuron import h
import kdiffuse
mine = h.Section(name="mine")
h.celsius, h.dt = 6.3, 0.5
counts = [int(kdiffuse.run("{DEMO}", {BRIEF}).arrived_count) for _ in range(2)]
print(counts, [s.name() for s in h.allsec()], h.celsius, h.dt)
"""


@pytest.mark.long
def test_runs_repeat_in_an_unguarded_script_and_leave_its_neuron_alone(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "[12, 12] ['mine'] 6.3 0.5" in done.stdout, done.stderr


@pytest.mark.long
def test_two_runs_share_one_rebuild_of_a_damaged_library_in_an_awkward_path(
    silent, tmp_path, monkeypatch
):
    cache = shutil.copytree(cache_directory(), tmp_path / "müller's cache", ignore=other_code())
    library = cache / own_library().name
    whole = library.stat().st_size
    os.truncate(library, 5000)
    monkeypatch.setenv("KDIFFUSE_CACHE", str(cache))
    changes = flags(BRIEF | {"ions.mode": "fixed"})
    both = [start("run", DEMO, *changes, "-o", f"{n}.nc", cwd=tmp_path) for n in "ab"]
    assert ["evoked 12 spikes" in process.communicate()[0] for process in both] == [True, True]
    assert library.stat().st_size == pytest.approx(whole, rel=0.05)  # it holds its own path


@pytest.mark.long
def test_the_run_that_compiles_gives_the_same_bits_as_later_ones(brief, tmp_path, monkeypatch):
    cache = shutil.copytree(cache_directory(), tmp_path / "cache", ignore=other_code())
    compiled = list(cache.glob("loops/*/end_ion_step*"))
    assert compiled
    for file in compiled:
        file.unlink()
    monkeypatch.setenv("KDIFFUSE_CACHE", str(cache))
    for name in "first.nc", "second.nc":
        start("run", DEMO, *flags(BRIEF), "-o", name, cwd=tmp_path).communicate()
    assert list(cache.glob("loops/*/end_ion_step*"))
    xr.testing.assert_equal(*(xr.load_dataset(tmp_path / n) for n in ("first.nc", "second.nc")))


def other_code():
    own = own_library().stem
    return lambda _, names: [n for n in names if n.startswith(("mech", "scripts")) and own not in n]


def test_a_worker_ends_with_its_parent_even_while_it_sets_up(tmp_path):
    (tmp_path / "cell.py").write_text(
        f"import os, time\nos.chdir({str(tmp_path)!r})\n"
        "open('pid.tmp', 'w').write(str(os.getpid()))\n"
        "os.rename('pid.tmp', 'pid')\ntime.sleep(100)\n"
    )
    (tmp_path / "a.toml").write_text('[cell]\nmodel = "neuron"\nscript = "cell.py"\n')
    parent = start("show", "a.toml", cwd=tmp_path)
    wait_until((tmp_path / "pid").exists)
    parent.kill()
    parent.communicate()
    state = ["ps", "-o", "stat=", "-p", (tmp_path / "pid").read_text()]
    wait_until(lambda: subprocess.run(state, capture_output=True).stdout.strip()[:1] in b"Z", 20)


def test_a_missing_compiler_says_what_to_install(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("KDIFFUSE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("CXX", "no-such-compiler")
    status, out, _ = cli("doctor")
    assert status == 1
    assert "apt install g++" in out

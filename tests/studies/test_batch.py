"""Resuming, Ctrl-C and Dask, which sweeps, thresholds, fits and ensembles share."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest
import xarray as xr
from support import BRIEF, DEMO, flags, start, wait_until

import kdiffuse
from kdiffuse import KdiffuseError
from kdiffuse.studies.batch import runner

SHORT = BRIEF | {"run.duration": 260, "run.engine": "fast"}
COMMAND = ("sweep", DEMO, *flags(SHORT), "--vary", "stimulus.count=1:8:8", "-o", "a.nc")


def sweep(counts, changes=SHORT, **options):
    return kdiffuse.sweep(DEMO, {"stimulus.count": counts}, changes, progress=False, **options)


def kept(directory):
    return {path.name: path.stat().st_mtime_ns for path in directory.glob("a.points/*.npz")}


@pytest.fixture(scope="module")
def local():
    return sweep("1:8:8")


@pytest.fixture
def simulated(monkeypatch):
    """The pulse count of each point that is really run."""
    counts, run_point = [], runner.run_point

    def noting(scenario, *arguments):
        counts.append(scenario.stimulus[0].count)
        return run_point(scenario, *arguments)

    monkeypatch.setattr(runner, "run_point", noting)
    return counts


@pytest.fixture
def dask(tmp_path):
    """Starts real Dask processes on loopback, each in a directory of its own."""
    started = []

    def launch(role, *arguments, **options):
        home = tmp_path / f"{role}{len(started)}"
        home.mkdir()
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        started.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL, **options))

    def cluster(workers, **options):
        file = tmp_path / "scheduler.json"
        launch("scheduler", "--port", "0", "--scheduler-file", file, **options)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(workers):
            launch("worker", address, "--nthreads", "1", "--no-nanny")
        return address, started

    yield cluster
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.long
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_an_ended_sweep_resumes_with_its_missing_points_only(tmp_path, local, simulated, ending):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job hands on SIG_IGN
    process = start(*COMMAND, "--jobs", 1, cwd=tmp_path)
    wait_until(lambda: len(kept(tmp_path)) >= 4)
    process.send_signal(ending)
    errors = process.communicate()[1]
    finished = len(kept(tmp_path))
    assert finished < 8 and "Traceback" not in errors
    assert ending == signal.SIGKILL or "run the same command again" in errors
    xr.testing.assert_equal(sweep("1:8:8", output=tmp_path / "a.nc"), local)
    assert sorted(simulated) == list(range(finished + 1, 9))


def test_a_point_is_run_again_only_if_it_changed_or_is_damaged(tmp_path, monkeypatch, simulated):
    def runs(changes):
        simulated.clear()
        sweep([1], changes, output=tmp_path / "a.nc")
        return len(simulated)

    assert [runs(SHORT), runs(SHORT), runs(SHORT | {"ions.bath_k": 5})] == [1, 0, 1]
    for file in tmp_path.glob("a.points/*.npz"):
        file.write_bytes(file.read_bytes()[:500])
    assert [runs(SHORT), runs(SHORT)] == [1, 0]
    monkeypatch.setattr(runner, "model_fingerprint", lambda: "another model")
    assert runs(SHORT) == 1


@pytest.mark.long
def test_dask_outlives_a_worker_and_says_when_the_scheduler_is_lost(tmp_path, dask, local):
    address, (scheduler, worker, _) = dask(2)
    process = start(*COMMAND, "--scheduler", address, cwd=tmp_path)
    wait_until(lambda: len(kept(tmp_path)) >= 2)
    worker.kill()
    assert "8 points: 8 quiet" in process.communicate()[0]
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), local)

    process = start(*COMMAND, "--vary", "pump.scale=0:2:50", "--scheduler", address, cwd=tmp_path)
    wait_until(lambda: len(kept(tmp_path)) > 8)
    scheduler.kill()
    errors = [line for line in process.communicate()[1].splitlines() if "so far" not in line]
    assert process.returncode == 1 and len([line for line in errors if line]) == 1
    assert f"The Dask scheduler at {address} was lost" in errors[-1]


@pytest.mark.long
def test_a_fit_and_an_ensemble_on_dask_are_as_at_home(dask, simulated):
    free = {"ions.active_fraction": "0.05:0.5"}

    def studies(**options):
        options |= {"confirm": False, "progress": False}
        return (
            kdiffuse.fit(DEMO, free, SHORT, targets={"peak_k_outside": 5.5}, **options),
            kdiffuse.ensemble(DEMO, free, SHORT, samples=8, **options),
        )

    away = studies(scheduler=dask(1)[0])
    assert not simulated
    for there, here in zip(away, studies(), strict=True):
        xr.testing.assert_equal(there, here)
    assert away[0]["target_fitted"].item() == pytest.approx(5.5, rel=0.01)


@pytest.mark.long
def test_recruitment_on_dask_is_as_at_home(dask, simulated):
    nerve = {"fiber": [{"name": "A", "count": 2, "diameters": [10, 14]}], "record.arrival": []}
    nerve |= {"run.engine": "fast", "run.dt": 0.005, "record.interval": 0.1}
    there = kdiffuse.recruit("myelin-point-source", nerve, scheduler=dask(1)[0], progress=False)
    assert not simulated
    xr.testing.assert_equal(there, kdiffuse.recruit("myelin-point-source", nerve, progress=False))


@pytest.mark.long
def test_a_scheduler_without_kdiffuse_gets_one_message(tmp_path, dask, capfd):
    (tmp_path / "kdiffuse.py").write_text("raise ModuleNotFoundError('kdiffuse')")
    address, _ = dask(0, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    with pytest.raises(KdiffuseError, match=r"scheduler at .* lacks kdiffuse"):
        sweep([1], scheduler=address)
    assert not capfd.readouterr().err


def test_an_unreachable_scheduler_gets_a_clear_message(monkeypatch):
    monkeypatch.setattr("kdiffuse.studies.batch.cluster.CONNECT_TIMEOUT", 1)
    with socket.socket() as ours, pytest.raises(KdiffuseError, match="No Dask scheduler answered"):
        ours.bind(("127.0.0.1", 0))
        sweep([1], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")

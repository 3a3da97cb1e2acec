import json
import subprocess
import sys

import pytest
import xarray as xr
from support import BRIEF, DEMO, flags, run, start, wait_until

import kdiffuse
from kdiffuse import InputError, KdiffuseError, load_scenario
from kdiffuse.studies import points
from kdiffuse.studies.axes import Axis, make_axis
from kdiffuse.studies.thresholds import search

COUNTS = {"stimulus.count": "1:8:8"}


def sweep(vary, changes=BRIEF, **options):
    return kdiffuse.sweep(DEMO, vary, changes, progress=False, **options)


def kept(directory):
    return {path.name: path.stat().st_mtime_ns for path in directory.glob("a.points/*.npz")}


@pytest.fixture(scope="module")
def local():
    return sweep(COUNTS)


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, each in a directory of its own."""
    started = []

    def launch(role, *arguments):
        home = tmp_path / f"{role}{len(started)}"
        home.mkdir()
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        started.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    try:
        file = tmp_path / "scheduler.json"
        launch("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            launch("worker", address, "--nthreads", "1", "--no-nanny")
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("ions.bath_k", "3,4.5 mM,6000 uM", [3, 4.5, 6]),
        ("ions.bath_exchange_time", "100 ms:10 s:3:log", [100, 1000, 10000]),
        ("stimulus.count", "10:20:4", [10, 13, 17, 20]),
        ("ions.drift", "true,false", [True, False]),
        ("ions.clamp", "[],[K.axoplasm,Na.axoplasm]", [[], ["K.axoplasm", "Na.axoplasm"]]),
    ],
)
def test_values_come_as_lists_and_ranges(key, text, values):
    assert make_axis(load_scenario(DEMO), key, text).values == values


def test_each_point_is_the_run_that_its_labels_say():
    result = sweep({"stimulus.count": [2, 5], "ions.mode": "fixed,dynamic"}, traces=True)
    point, alone = (
        result.sel(stimulus_count=5, ions_mode="dynamic"),
        run(DEMO, BRIEF | {"stimulus.count": 5}),
    )
    assert result["evoked_count"].values.tolist() == [[2, 2], [5, 5]]
    assert (point["v"] == alone["v"]).all() and point["peak_k_outside"] == alone["peak_k_outside"]


def test_a_point_that_fails_is_marked_and_the_rest_go_on():
    result = sweep(
        {"stimulus.amplitude": [1000, 0.2]}, BRIEF | {"stimulus.location": "bouton2"}, traces=True
    )
    assert result["status"].values.tolist() == ["failed", "ok"]
    assert "stopped at" in result["failure_reason"].values[0]


def test_a_sweep_is_checked_whole_before_it_starts(tmp_path):
    with pytest.raises(InputError, match=r"At stimulus\.frequency=900.*overlap"):
        sweep({"stimulus.frequency": [50, 900]}, output=tmp_path / "a.nc")
    with pytest.raises(InputError, match="40,000 points, and the limit is 10,000"):
        sweep({"ions.bath_k": "3:9:200", "pump.scale": "0:1:200"})
    assert not kept(tmp_path)


def test_a_killed_sweep_resumes_and_loses_no_finished_point(tmp_path, local):
    command = ("sweep", DEMO, *flags(BRIEF), "--vary", "stimulus.count=1:8:8", "-o", "a.nc")
    process = start(*command, "--jobs", 1, cwd=tmp_path)
    wait_until(lambda: len(kept(tmp_path)) >= 2)
    process.kill()
    process.communicate()
    finished = kept(tmp_path)
    assert len(finished) < 8
    assert "8 points: 8 quiet" in start(*command, cwd=tmp_path).communicate()[0]
    assert finished.items() < kept(tmp_path).items()
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), local)


def test_a_point_is_run_again_only_if_its_scenario_or_model_changed(tmp_path, monkeypatch):
    def count(changes):
        sweep({"stimulus.count": [1]}, changes, output=tmp_path / "a.nc")
        return len(kept(tmp_path))

    assert [count(BRIEF), count(BRIEF), count(BRIEF | {"ions.bath_k": 5})] == [1, 1, 2]
    monkeypatch.setattr(points, "model_fingerprint", lambda: "another model")
    assert count(BRIEF) == 3


def test_dask_gives_the_same_values_though_a_worker_is_killed(tmp_path, cluster, local):
    address, workers = cluster
    command = ("sweep", DEMO, *flags(BRIEF), "--vary", "stimulus.count=1:8:8", "-o", "a.nc")
    process = start(*command, "--scheduler", address, cwd=tmp_path)
    wait_until(lambda: len(kept(tmp_path)) >= 2)
    workers[0].kill()
    finished = kept(tmp_path)
    assert "8 points: 8 quiet" in process.communicate()[0]
    assert finished.items() < kept(tmp_path).items()
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), local)


def test_an_unreachable_scheduler_gets_a_clear_message(monkeypatch):
    import socket

    monkeypatch.setattr("kdiffuse.studies.cluster.CONNECT_TIMEOUT", 1)
    with socket.socket() as ours, pytest.raises(KdiffuseError, match="No Dask scheduler answered"):
        ours.bind(("127.0.0.1", 0))
        sweep(COUNTS, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.parametrize(
    ("first", "last", "beyond"), [(37, 38, "block"), (14, 18, "quiet"), (1, 9, "block")]
)
def test_the_search_finds_the_low_edge_of_a_band(first, last, beyond):
    def measure(values):
        regimes = [
            "quiet" if v < first else "afterdischarge" if v <= last else beyond for v in values
        ]
        return [(regime == "afterdischarge", regime) for regime in regimes]

    tried = search(Axis("stimulus.count", [1, 100], ""), 10, measure)
    assert min(value for value, success in tried.items() if success) == first
    assert len(tried) < 35


def test_the_threshold_of_figure_1b_lies_between_the_paper_s_two_counts():
    result = kdiffuse.threshold("kamiya-2025", {"stimulus.count": "30:60"}, scan=4, progress=False)
    assert 41 <= result["threshold"] <= 50
    assert result["threshold_below"] == result["threshold"] - 1

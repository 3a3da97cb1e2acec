import json
import subprocess
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import BRIEF, DEMO, KDIFFUSE, flags

from kdiffuse._util import progress
from kdiffuse.analysis import predict_decay


def test_a_run_can_be_plotted_reported_exported_fitted_and_run_again(cli, tmp_path):
    status, out, _ = cli("run", DEMO, *flags(BRIEF), "--json")
    summary = json.loads(out)
    assert (status, summary["arrived_count"], summary["afterdischarge_rate"]) == (0, 12, None)
    for command in "plot", "report", "export", "run":
        assert cli(command, summary["file"])[0] == 0
    written = {path.name.removeprefix(DEMO) for path in (tmp_path / "outputs").iterdir()}
    assert written == {
        ".nc",
        ".png",
        ".html",
        "-again.nc",
        "-summary.csv",
        "-spikes.csv",
        "-propagation.csv",
    }
    assert len(pd.read_csv(f"outputs/{DEMO}-spikes.csv").query("location == 'soma'")) == 12
    fits = [
        json.loads(cli("fit-decay", file, "--location", "bouton3", "--json")[1])
        for file in (summary["file"], f"outputs/{DEMO}-spikes.csv")
    ]
    assert fits[0]["delta_a"] == pytest.approx(fits[1]["delta_a"], rel=1e-4)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("compare", "act like a leak shift"),
        pytest.param("explain", "K.periaxonal", marks=pytest.mark.long),
    ],
)
def test_a_study_writes_its_file_and_figure_and_says_what_it_found(cli, tmp_path, command, words):
    status, out, _ = cli(command, DEMO, *flags(BRIEF), "--fast", "-o", "my results/a.nc")
    assert status == 0 and words in out
    assert {path.name for path in (tmp_path / "my results").iterdir()} == {"a.nc", "a.png"}
    assert cli("report", "my results/a.nc")[0] == cli("export", "my results/a.nc")[0] == 0


def test_threshold_says_when_there_is_none(cli):
    status, out, _ = cli("threshold", DEMO, *flags(BRIEF), "--vary", "stimulus.count=1:2")
    assert status == 0 and "No afterdischarge at any of 2 values" in out


def test_fit_decay_reads_a_user_s_table(cli):
    times = np.arange(2000) * 10.0
    currents = -80 * predict_decay(times, a0=1, delta_a=7e-4, tau=9000)
    pd.DataFrame({"Time": times / 1000, "Peak (pA)": currents}).to_csv("cell.csv", index=False)
    status, _, error = cli("fit-decay", "cell.csv")
    assert status == 2 and "--time-unit" in error
    assert "τ = 9 s" in cli("fit-decay", "cell.csv", "--time-unit", "s")[1]


def test_list_show_and_doctor(cli):
    assert DEMO in json.loads(cli("list", "--json")[1])
    shown = tomllib.loads(cli("show", DEMO, "--set", "ions.bath_k=8 mM")[1])
    assert (shown["ions"]["bath_k"], shown["run"]["duration"]) == (8, 3100)
    assert json.loads(cli("show", "halnes-2013", "--json")[1])["run"]["duration"] == 4e5
    assert all(check["ok"] for check in json.loads(cli("doctor", "--json")[1]).values())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "mossy-afterdischarg"], "Did you mean 'mossy-afterdischarge'?"),
        (["run", DEMO, "--set", "stimulus.count"], "KEY=VALUE"),
        (["compare", DEMO, "-o", "a.png"], "writes NetCDF"),
        (["sweep", DEMO, "--vary", "stimulus.count=1:9"], "LOW:HIGH:N"),
        (["sweep", DEMO, "--vary", "stimulus.count=1,2", "--jobs", "0"], "--jobs"),
        (["threshold", DEMO, "--vary", "ions.mode=fixed:dynamic"], "a key that is a number"),
        (["plot", "absent.nc"], "no such file"),
        (["validate", "kamiya"], "Did you mean 'kamiya-20"),
        (["rnu"], "invalid choice"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(cli, arguments, message):
    status, out, error = cli(*arguments)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.long
def test_output_that_cannot_be_written_gets_a_message():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*KDIFFUSE, "list"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and done.stderr.startswith("kdiffuse: Cannot write the printed")
    assert len(done.stderr.splitlines()) == 1


def test_the_time_to_go_leaves_out_what_was_spent_compiling(monkeypatch):
    clock = iter([25.0, 27.0])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with progress.Progress("run", 100, show=True) as bar:
        bar.advance(2)
        assert "to go" not in str(bar._bar)
        bar.advance(49)
        assert "00:02 to go" in str(bar._bar)

"""Many connected cells in a box, against a script with `rxd.Extracellular`. Keep the machine idle.

It takes under four minutes, needs Linux and two cores, and writes its table into the manual.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from measuring import ROOT, WORK, figure, goal, goals, once, publish, ratio

PLAIN = ROOT / "benchmarks" / "plain"
CELLS, DURATION, BRIEF = 200, 1000, 150  # ms
SCENARIO = {
    "cell": {
        "model": "neuron",
        "script": str(PLAIN / "cells_in_a_box.py"),
        "call": "build",
        "variables": {"count": CELLS},
        "network": True,
    },
    "tissue": {"size": [400, 400, 400], "voxel": 20},
    "run": {"duration": DURATION, "engine": "fast"},
}


def simulate(changes):
    """In a process of its own. The stepping runs from the end of set-up to the last traces."""
    from kdiffuse import load_scenario
    from kdiffuse.engine.planning import plan_run
    from kdiffuse.engine.process import pool
    from kdiffuse.studies import execution

    if "cell.balance_at" in changes:
        execution.verify = lambda _: []
    plan, result = plan_run(load_scenario(SCENARIO, changes)), hashlib.sha256()
    with execution.Run(plan, plan.model) as run:
        start = time.perf_counter()
        for piece in run.pieces(run.chunks, lambda _: None):
            result.update(b"".join(trace.tobytes() for trace in piece.values()))
        stepping = time.perf_counter() - start
    for worker in pool._idle:  # so that the memory of their forks is counted
        worker.process.stdin.close()
        worker.process.wait()
    variables = run.outcome().variables
    result.update(variables["final_state"].tobytes())
    rate = float(variables["cell_rate"].mean())
    print(json.dumps({"stepping": stepping, "rate": rate, "result": result.hexdigest()}))


def on_cores(count, *command):
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])
    try:
        return once([sys.executable, *command])
    finally:
        os.sched_setaffinity(0, cores)


def ours(changes=None, cores=1):
    return on_cores(cores, __file__, json.dumps(changes or {}))


def stepping(run):
    return run.printed["stepping"]


def against_the_script():
    shutil.copytree(PLAIN, WORK, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.py"))
    compiler = Path(sys.executable).with_name("nrnivmodl")
    subprocess.run([compiler], cwd=WORK, check=True, capture_output=True)
    first = ours({"run.duration": 1}, cores=2)
    script = on_cores(1, PLAIN / "extracellular_script.py", CELLS, DURATION)
    turns = [[ours(cores=cores) for cores in (1, 2)] for _ in range(2)]
    one, two = (min(runs, key=stepping) for runs in zip(*turns, strict=True))
    slow = stepping(ours({"run.engine": "neuron", "run.duration": BRIEF})) * DURATION / BRIEF
    against = "the script against the"
    yield ratio(f"stepping: {against} fast engine", stepping(script), stepping(one), least=20)
    yield ratio(f"stepping: {against} NEURON engine", stepping(script), slow, least=1)
    yield ratio(f"whole run: {against} fast engine", script.seconds, one.seconds, least=20)
    yield ratio("stepping: one core against two", stepping(one), stepping(two), least=1.6)
    is_same = len({run.printed["result"] for runs in turns for run in runs}) == 1
    yield ["the same result on both, to the bit", "yes" if is_same else "NO"]
    rates = (figure(run.printed["rate"]) for run in (script, one))
    yield ["mean rate of firing, in the script and in kdiffuse", "{} and {} Hz".format(*rates)]
    yield goal("first use, with the checks and balancing that are then kept", first.seconds, "s")


def scaling():
    """Ten times the cells would take minutes to check and to balance, so neither is done."""
    brief = {"run.duration": BRIEF, "cell.balance_at": -65}
    larger = {
        "cells": brief | {"cell.variables.count": 10 * CELLS},
        "voxels": brief | {"tissue.size": [1000, 800, 800]},
    }
    base = ours(brief)
    for name, changes in larger.items():
        run, label = ours(changes), f"ten times the {name}"
        yield ratio(f"{label}: stepping", stepping(run), stepping(base), most=15)
        yield ratio(f"{label}: whole run", run.seconds, base.seconds, most=15)
        yield ratio(f"{label}: memory", run.megabytes, base.megabytes, "MB", most=11)


if __name__ == "__main__" and sys.argv[1:]:
    simulate(json.loads(sys.argv[1]))
elif __name__ == "__main__":
    os.environ["PYTHONPATH"] = str(ROOT)  # this checkout, whichever is installed
    print(text := goals(*against_the_script(), *scaling()))
    publish("network", text)

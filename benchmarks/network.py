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
NETWORK = WORK / "network" / "cells_in_a_box.py"
CELLS, DURATION, BRIEF = 200, 1000, 150  # ms
UNCHECKED = {"cell.balance_at": -65}  # ten times the cells would take minutes to check and balance
SCENARIO = {
    "cell": {"model": "neuron", "script": str(NETWORK), "call": "build", "network": True},
    "tissue": {"size": [400, 400, 400], "voxel": 20},
    "run": {"engine": "fast"},
}


def simulate(changes):
    """In a process of its own. The stepping runs from the end of set-up to the last traces."""
    from kdiffuse import load_scenario
    from kdiffuse.engine.planning import plan_run
    from kdiffuse.engine.process import pool
    from kdiffuse.studies import execution

    if UNCHECKED.keys() <= changes.keys():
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


def ours(duration, changes=None, cores=1):
    usual = {"run.duration": duration, "cell.variables.count": CELLS}
    return on_cores(cores, __file__, json.dumps(usual | (changes or {})))


def stepping(run):
    return run.printed["stepping"]


def prepare():
    """Compile both sides, and mark the network with the time, so that kdiffuse has not seen it."""
    shutil.copytree(PLAIN, WORK, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.py"))
    compiler = Path(sys.executable).with_name("nrnivmodl")
    subprocess.run([compiler], cwd=WORK, check=True, capture_output=True)
    NETWORK.parent.mkdir(exist_ok=True)
    NETWORK.write_bytes((PLAIN / NETWORK.name).read_bytes() + b"# %d\n" % time.time_ns())
    ours(1, UNCHECKED | {"cell.variables.count": 8}, cores=2)


def against_the_script():
    first = ours(1, cores=2)
    script = on_cores(1, PLAIN / "extracellular_script.py", CELLS, BRIEF, DURATION)
    slow = ours(BRIEF, {"run.engine": "neuron"})
    turns = [[ours(DURATION, cores=cores) for cores in (1, 2)] for _ in range(2)]
    one, two = (min(runs, key=stepping) for runs in zip(*turns, strict=True))
    whole, brief, early = f"{DURATION:,} ms", f"the first {BRIEF} ms", script.printed["early"]
    fast = "the script against `--fast`"
    yield ratio(f"stepping through {whole}: {fast}", stepping(script), stepping(one), least=20)
    yield ratio(f"whole process for {whole}: {fast}", script.seconds, one.seconds, least=20)
    label = f"stepping through {brief}: the script against the default engine"
    yield ratio(label, early, stepping(slow), least=1)
    rest = (figure(run.seconds - stepping(run)) for run in (script, one, slow))
    label = "start-up and set-up of the script, `--fast` and the default engine"
    yield [label, "{}, {} and {} s".format(*rest)]
    label = f"stepping through {whole} with `--fast`: one core against two"
    yield ratio(label, stepping(one), stepping(two), least=1.6)
    is_same = len({run.printed["result"] for runs in turns for run in runs}) == 1
    yield ["the same result on both, to the bit", "yes" if is_same else "NO"]
    rates = (figure(run.printed["rate"]) for run in (script, one))
    yield ["mean rate of firing, in the script and with `--fast`", "{} and {} Hz".format(*rates)]
    label = "first use of `--fast` on two cores, with the checks and balance that other rows reuse"
    yield goal(label, first.seconds, "s")


def scaling():
    larger = {
        "cells": {"cell.variables.count": 10 * CELLS},
        "voxels": {"tissue.size": [1000, 800, 800]},
    }
    base = ours(BRIEF, UNCHECKED)
    for name, changes in larger.items():
        run, label = ours(BRIEF, UNCHECKED | changes), f"ten times the {name}, for {BRIEF} ms"
        yield ratio(f"{label}: stepping", stepping(run), stepping(base), most=15)
        yield ratio(f"{label}: whole process", run.seconds, base.seconds, most=15)
        yield ratio(f"{label}: peak memory", run.megabytes, base.megabytes, "MB", most=11)


if __name__ == "__main__" and sys.argv[1:]:
    simulate(json.loads(sys.argv[1]))
elif __name__ == "__main__":
    os.environ["PYTHONPATH"] = str(ROOT)  # this checkout, whichever is installed
    prepare()
    print(text := goals(*against_the_script(), *scaling()))
    publish("network", text)

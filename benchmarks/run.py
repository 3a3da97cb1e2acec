"""Measures speed and memory, and writes the tables into docs/performance.md. Keep the machine idle.

To run only some parts: python benchmarks/run.py [demo] [engines] [scripts] [steps] [scaling]
"""

import compileall
import functools
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from measuring import ROOT, WORK, best, goal, goals, kdiffuse, once, publish_chosen, ratio

from kdiffuse.scenario.glia_table import halnes_astrocyte

PLAIN = ROOT / "benchmarks" / "plain"
DEMO, FIBER = "mossy-bundle", "mossy-afterdischarge"
FAST, NEURON = "run.engine=fast", "run.engine=neuron"
# What the plain scripts and Arbor have
THEIR_MESH = "run.dt=0.05", "run.max_segment_length=12"
THEIR_SPACE = "ions.active_fraction=0.25", *(f"glia.{k}={v}" for k, v in halnes_astrocyte().items())
# From the Allen Institute's Cell Types database. Its rows are left out if it is not there.
RECONSTRUCTION = ROOT.parent / "shared" / "morphologies" / "pv-491119484.swc"
LONG = 25_000  # ms on the fast engine and on Arbor, which is about a second of work


def plain(script, *arguments):
    return [sys.executable, PLAIN / script, *arguments]


def step(*arguments):
    return [sys.executable, ROOT / "benchmarks" / "step_cost.py", *arguments]


def cost(label, run):
    return goal(f"{label}, {run.printed['segments']:,} segments", run.printed["step_cost"], "ns")


def part(rows):
    """Makes a table of the rows that a function yields, once all code has been compiled."""

    @functools.wraps(rows)
    def measured():
        prepare()
        return goals(*rows())

    return measured


@functools.cache
def prepare():
    os.environ["PYTHONPATH"] = str(ROOT)  # this checkout, whichever is installed
    compileall.compile_dir(ROOT / "kdiffuse", quiet=1)  # as an install does
    for scenario, engine in (
        (DEMO, FAST),
        (DEMO, NEURON),
        ("pv-100hz", FAST),
        ("kamiya-2025", NEURON),
    ):
        once(kdiffuse("run", scenario, engine, "run.duration=1"))


@part
def steps():
    # The ms to simulate on the fast engine and on NEURON, whose steps cost far more.
    cells = {
        "a mossy fiber alone in tissue": (FIBER, LONG, 2000, "tissue.cell_density=0", *THEIR_MESH),
        "that fiber in a thin sheath": (FIBER, LONG, 2000, *THEIR_MESH),
        "`pv-100hz`": ("pv-100hz", LONG, 600),
    }
    if (shape := Path(os.environ.get("KDIFFUSE_RECONSTRUCTION", RECONSTRUCTION))).exists():
        cells["a reconstructed PV cell"] = (
            "pv-100hz",
            2000,
            200,
            f"cell.morphology={shape.resolve()}",
        )
    commands = {
        f"fast engine: {label}": step(name, length, *more, FAST)
        for label, (name, length, _, *more) in cells.items()
    }
    if importlib.util.find_spec("arbor"):
        commands["Arbor with fixed ions: the mossy fiber's cable"] = plain("arbor_script.py", LONG)
    else:
        yield ["Arbor", "not installed"]
    for label, run in zip(commands, best(*commands.values(), repeats=7), strict=True):
        yield cost(label, run)
    for label, (name, _, length, *more) in cells.items():
        yield cost(f"NEURON engine: {label}", once(step(name, length, *more, NEURON)))


@part
def scripts():
    shutil.copytree(PLAIN, WORK, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.py"))
    compiler = Path(sys.executable).with_name("nrnivmodl")
    subprocess.run([compiler], cwd=WORK, check=True, capture_output=True)
    script = once(plain("rxd_script.py", 12, 3100))
    yield cost("a step of the plain rxd script", script)
    seconds = script.seconds - script.printed["compiling"]
    alike = "ions.drift=false", "run.duration=3100", *THEIR_MESH, *THEIR_SPACE
    runs = best(*(kdiffuse("run", FIBER, *alike, e) for e in (NEURON, FAST)), repeats=2)
    for label, run in zip(("NEURON", "fast"), runs, strict=True):
        yield ratio(f"time of that script, against the {label} engine", seconds, run.seconds)
    for label, name, most in (
        ("peak K", "peak_k_outside", 2),
        ("firing rate", "afterdischarge_rate", 5),
    ):
        apart = max(abs(run.printed[name] / script.printed[name] - 1) for run in runs)
        yield goal(f"largest difference from that script in {label}", 100 * apart, "%", most=most)
    fixed, ours = best(plain("fixed_script.py", 12, 3100), kdiffuse("run", "kamiya-2025"))
    yield ratio(
        "with fixed ions: time of the NEURON engine, against a plain script",
        ours.seconds,
        fixed.seconds,
    )


@part
def engines():
    shorter = "pv-100hz", "stimulus.count=1000"
    (fast,) = best(kdiffuse("run", *shorter, FAST), repeats=2)
    slow = once(kdiffuse("run", *shorter))
    yield ratio("1,000 spikes of `pv-100hz`", slow.seconds, fast.seconds)

    def sweep(counts, times, engine):
        """Seconds for each point."""
        shutil.rmtree(WORK / f"outputs/{FIBER}-sweep.points", ignore_errors=True)
        ranges = f"stimulus.count=21:78:{counts}", f"ions.bath_exchange_time=300:1250:{times}"
        flags = ["--vary", ranges[0], "--vary", ranges[1], "--jobs", 2]
        return once(kdiffuse("sweep", FIBER, engine, flags=flags)).seconds / (counts * times)

    label = f"one point of a sweep of `{FIBER}`, on two cores"
    yield ratio(label, sweep(4, 2, NEURON), sweep(20, 8, FAST))
    yield goal("memory of the largest process", max(fast.megabytes, slow.megabytes), "MB", most=500)


@part
def scaling():
    trains = "ions.active_fraction=0.05", "stimulus.count=20", "run.quiet_step_factor=1"
    for label, engine, length in ("fast", FAST, 10_000), ("NEURON", NEURON, 1000):
        run = kdiffuse("run", FIBER, engine, *trains, *THEIR_MESH, f"run.duration={length}")
        base, long, fine = best(
            run,
            [*run, "--set", f"run.duration={10 * length}"],
            [*run, "--set", "run.max_segment_length=1.02"],  # 1,150 segments, not 110
            repeats=1,
        )
        yield ratio(f"{label} engine: a run ten times as long", long.seconds, base.seconds, most=12)
        yield ratio(f"{label} engine: ten times the segments", fine.seconds, base.seconds, most=12)
        largest = max(long.megabytes, fine.megabytes)
        yield goal(f"{label} engine: memory of the largest process", largest, "MB", most=500)


@part
def demo():
    compared, alone = best(kdiffuse("compare", DEMO), kdiffuse("run", DEMO), repeats=2)
    yield goal("`kdiffuse compare`, with its figure", compared.seconds, "s")
    yield goal("memory of its largest process", compared.megabytes, "MB", most=500)
    yield goal("`kdiffuse run`", alone.seconds, "s")
    (usage,) = best([sys.executable, "-m", "kdiffuse", "--help"])
    yield goal("`kdiffuse --help`", usage.seconds, "s", most=0.4)


if __name__ == "__main__":
    publish_chosen("speed", demo, engines, scripts, steps, scaling)

"""Measures speed and memory, and writes the table into docs/performance.md. Keep the machine idle.

With the names of some parts, it prints their rows and writes nothing.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
from pathlib import Path

from measuring import ROOT, WORK, CommandFailed, best, figure, goal, goals, kdiffuse, once, publish

PLAIN = ROOT / "benchmarks" / "plain"
DEMO, FAST, NEURON = "mossy-afterdischarge", "run.engine=fast", "run.engine=neuron"
EARLIER = "df767b4"  # the last commit with one engine, and a fused mechanism for each cell
ARBOR_SHARE = 0.7  # of Arbor's step with fixed ions, that ours may cost with everything on
LONG = 50_000  # ms of the demo, for Arbor and for us: seconds of work, like pv-100hz


def plain(script, *arguments):
    return [sys.executable, PLAIN / script, *arguments]


def step(*arguments):
    return [sys.executable, ROOT / "benchmarks" / "step_cost.py", *arguments]


def cost(label, run, **bounds):
    return goal(
        f"{label}, {run.printed['segments']:,} segments", run.printed["step_cost"], "ns", **bounds
    )


def ratio(label, slow, quick, **bounds):
    return goal(f"{label} ({figure(slow, 's')} over {figure(quick, 's')})", slow / quick, **bounds)


def steps(options):
    """The cost of a step, for each segment"""
    # The ms to simulate on the fast engine and on NEURON, whose steps cost far more.
    cells = {"the demo": (DEMO, LONG, 3000), "`pv-100hz`": ("pv-100hz", 25_100, 1500)}
    if options.morphology.exists():
        shape = f"cell.morphology={options.morphology.resolve()}"
        cells[options.morphology.name] = ("pv-100hz", 2000, 300, shape)
    else:
        yield [f"{options.morphology.name}: give it with --morphology", "not measured", "", ""]
    fast = [step(name, length, *more, FAST) for name, length, _, *more in cells.values()]
    arbor, *ours = best(plain("arbor_script.py", LONG), *fast, repeats=5)
    yield cost("Arbor with fixed ions: the demo's cable", arbor)
    for label, run in zip(cells, ours, strict=True):
        yield cost(f"fast engine: {label}", run, most=ARBOR_SHARE * arbor.printed["step_cost"])
    for label, (name, _, length, *more) in cells.items():
        yield cost(f"NEURON engine: {label}", once(step(name, length, *more, NEURON)))


def scripts(_):
    """Against plain scripts on the same mesh"""
    shutil.copytree(PLAIN, WORK, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.py"))
    compiler = Path(sys.executable).with_name("nrnivmodl")
    subprocess.run([compiler], cwd=WORK, check=True, capture_output=True)
    script = once(plain("rxd_script.py", 12, 3100))
    yield cost("a step of the plain rxd script: the demo", script)
    seconds = script.seconds - script.printed["compiling"]
    runs = best(*(kdiffuse("run", DEMO, "ions.drift=false", e) for e in (NEURON, FAST)), repeats=2)
    for label, run in zip(("NEURON", "fast"), runs, strict=True):
        yield ratio(f"that script over the {label} engine", seconds, run.seconds)
    for label, name, most in ("peak K", "peak_k_outside", 2), ("rate", "afterdischarge_rate", 5):
        apart = max(abs(run.printed[name] / script.printed[name] - 1) for run in runs)
        yield goal(f"the engines' difference from it in {label}", 100 * apart, "%", most=most)
    fixed, ours = best(plain("fixed_script.py", 12, 3100), kdiffuse("run", "kamiya-2025"))
    yield ratio("fixed ions: a plain script over the NEURON engine", fixed.seconds, ours.seconds)


def engines(_):
    """The NEURON engine's time over the fast engine's"""
    (fast,) = best(kdiffuse("run", "pv-100hz", FAST), repeats=2)
    slow = once(kdiffuse("run", "pv-100hz"))
    yield ratio("`pv-100hz`", slow.seconds, fast.seconds, least=12)

    def sweep(side, engine):
        shutil.rmtree(WORK / f"outputs/{DEMO}-sweep.points", ignore_errors=True)
        ranges = f"stimulus.count=21:78:{side}", f"ions.bath_exchange_time=300:1250:{side}"
        flags = ["--vary", ranges[0], "--vary", ranges[1], "--jobs", 2]
        return once(kdiffuse("sweep", DEMO, engine, flags=flags))

    many, few = sweep(20, FAST), sweep(4, NEURON)
    label = "a point of a sweep of the demo on two cores, from 16 and 400 points"
    yield ratio(label, few.seconds / 16, many.seconds / 400, least=12)
    largest = max(run.megabytes for run in (fast, slow, many, few))
    yield goal("the largest process of these", largest, "MB", most=500)


def scaling(_):
    """Ten times the work, with set-up"""
    trains = "ions.active_fraction=0.05", "stimulus.count=20", "run.quiet_step_factor=1"
    for label, engine, length in ("fast", FAST, 10_000), ("NEURON", NEURON, 1000):
        run = kdiffuse("run", DEMO, engine, *trains, f"run.duration={length}")
        base, long, fine = best(
            run,
            [*run, "--set", f"run.duration={10 * length}"],
            [*run, "--set", "run.max_segment_length=1.02"],  # 1,150 segments, not 110
            repeats=1,
        )
        yield ratio(f"{label} engine: the duration", long.seconds, base.seconds, most=12)
        yield ratio(f"{label} engine: the segments", fine.seconds, base.seconds, most=12)
        largest = max(long.megabytes, fine.megabytes)
        yield goal(f"{label} engine: the largest process", largest, "MB", most=500)


def demo(_):
    """The default engine"""
    earlier = WORK / EARLIER
    earlier.mkdir(parents=True, exist_ok=True)
    once(["git", "-C", ROOT, "archive", "--output", earlier.with_suffix(".tar"), EARLIER])
    once(["tar", "-xf", earlier.with_suffix(".tar"), "-C", earlier])
    compileall.compile_dir(earlier / "kdiffuse", quiet=1)
    then = ["env", f"PYTHONPATH={earlier}"]
    once([*then, *kdiffuse("run", DEMO, "run.duration=1")])  # compiles its channels
    for verb, label in ("run", "the demo's dynamic run"), ("compare", "the demo"):
        now, before = best(kdiffuse(verb, DEMO), [*then, *kdiffuse(verb, DEMO)], repeats=5)
        yield ratio(f"{label}, now over commit {EARLIER}", now.seconds, before.seconds, most=1)
    yield goal("the demo's largest process", now.megabytes, "MB", most=500)
    (usage,) = best([sys.executable, "-m", "kdiffuse", "--help"])
    yield goal("`kdiffuse --help`", usage.seconds, "s", most=0.4)


def main():
    parts = {part.__name__: part for part in (steps, scripts, engines, scaling, demo)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    arbor = ROOT.parent / "shared" / "morphologies" / "pv-491119484.swc"
    parser.add_argument("--morphology", type=Path, default=arbor, help="a reconstruction to time")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown part: {', '.join(unknown)}")
    os.environ["PYTHONPATH"] = str(ROOT)  # this checkout, whichever is installed
    compileall.compile_dir(ROOT / "kdiffuse", quiet=1)  # as an install does
    for scenario in DEMO, "pv-100hz", "kamiya-2025":  # fills the caches of compiled code
        once(kdiffuse("run", scenario, FAST, "run.duration=1"))
    rows = []
    for name in options.parts or parts:
        rows.append([f"**{parts[name].__doc__}**", "", "", ""])
        try:
            for measured in parts[name](options):
                rows.append(measured)
                print(*measured, sep="  ", flush=True)
        except CommandFailed as failure:
            rows.append(["the rest of this part", "a command failed", "", "MISSED"])
            print(failure, file=sys.stderr)
    if not options.parts:
        publish("speed", goals(*rows))
    sys.exit(any(line[-1] == "MISSED" for line in rows))


if __name__ == "__main__":
    main()

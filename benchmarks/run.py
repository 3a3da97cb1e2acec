"""Measures speed, memory and convergence: python benchmarks/run.py [NAME]...

Each table is printed and written to outputs/benchmarks/NAME.md. Run it on an idle machine.
"""

import compileall
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from measuring import WORK, differs, goal, goals, kdiffuse, medians, once, table

PLAIN = Path(__file__).resolve().parent / "plain"
DEMO = "mossy-afterdischarge"
RATE, PEAK = "afterdischarge_rate", "peak_k_outside"


def plain(script, *arguments):
    if not list(WORK.glob("*/libnrnmech.*")):
        shutil.copytree(PLAIN, WORK, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.py"))
        compiler = Path(sys.executable).with_name("nrnivmodl")
        subprocess.run([compiler], cwd=WORK, check=True, capture_output=True)
    return [sys.executable, PLAIN / script, *arguments]


def runs_table(runs):
    def shown(run, name):
        return f"{run.printed[name]:.3f}" if run.printed.get(name) else ""

    rows = [[n, f"{r.seconds:.2f}", shown(r, RATE), shown(r, PEAK)] for n, r in runs.items()]
    return table(["run", "time (s)", "afterdischarge (Hz)", "peak K (mM)"], rows) + "\n"


def dynamic():
    commands = {
        "plain rxd script, 1 µm mesh": plain("rxd_script.py", 1, 3100),
        "plain rxd script, our mesh": plain("rxd_script.py", 12, 3100),
        "kdiffuse, drift off": kdiffuse("run", DEMO, "ions.drift=false"),
        "kdiffuse, with drift": kdiffuse("run", DEMO),
        "no astrocyte: plain rxd script, our mesh": plain("rxd_script.py", 12, 3100, "no-glia"),
        "no astrocyte: kdiffuse, drift off": kdiffuse(
            "run", DEMO, "ions.drift=false", "glia.scale=0"
        ),
    }
    runs = dict(zip(commands, medians(*commands.values()), strict=True))
    fine, coarse, ours, drifting, bare_script, bare = runs.values()
    return runs_table(runs) + goals(
        goal("speed-up on the script with the paper's mesh", fine.seconds / ours.seconds, least=20),
        goal("speed-up on the script with the same mesh", coarse.seconds / ours.seconds, least=2.5),
        goal("the same, paying for drift too", coarse.seconds / drifting.seconds, least=2.5),
        goal(
            "the same, with no astrocyte in either", bare_script.seconds / bare.seconds, least=2.5
        ),
        *(
            differs(f"{label} against the script, {mesh}", ours.printed[n], other.printed[n], most)
            for mesh, other in (("paper's mesh", fine), ("same mesh", coarse))
            for label, n, most in (("peak K", PEAK, 2), ("rate", RATE, 5))
        ),
    )


def fixed():
    commands = {
        "plain script, 1 µm mesh": plain("fixed_script.py", 1, 3100),
        "its start-up: the same for 1 ms": plain("fixed_script.py", 1, 1),
        "plain script, our mesh": plain("fixed_script.py", 12, 3100),
        "kdiffuse": kdiffuse("run", "kamiya-2025"),
        "its start-up, likewise": kdiffuse("run", "kamiya-2025", "run.duration=1"),
    }
    measured = medians(*commands.values())
    fine, fine_start, coarse, ours, our_start = (run.seconds for run in measured)
    for start in measured[1], measured[4]:
        start.printed.clear()
    return (
        runs_table(dict(zip(commands, measured, strict=True)))
        + goals(
            goal("speed-up on the script with the paper's mesh", fine / ours, least=3),
            goal("the same, start-up aside", (fine - fine_start) / (ours - our_start), least=10),
            differs(
                "rate against the script", measured[3].printed[RATE], measured[0].printed[RATE], 5
            ),
        )
        + f"\nOn the same mesh the ratio is {coarse / ours:.2f}, or "
        f"{(coarse - fine_start) / (ours - our_start):.2f} with start-up aside.\n"
    )


def demo():
    # With no astrocyte the fiber is never quiet again, so neither run may take longer steps.
    same_steps = "run.quiet_step_factor=1"
    whole, full, bare, help_ = medians(
        kdiffuse("compare", DEMO),
        kdiffuse("run", DEMO, same_steps),
        kdiffuse("run", DEMO, same_steps, "ions.drift=false", "glia.scale=0"),
        [sys.executable, "-m", "kdiffuse", "--help"],
    )
    times = np.cumsum(np.random.default_rng(0).exponential(10, 100_000))
    amplitudes = (
        1 + 0.5 * np.exp(-times / 1e4) + np.random.default_rng(1).normal(0, 0.05, times.size)
    )
    columns = np.column_stack([times, amplitudes])
    np.savetxt(WORK / "spikes.csv", columns, "%.4f", ",", header="time_ms,amplitude", comments="")
    (fit,) = medians(kdiffuse("fit-decay", "spikes.csv"))
    return goals(
        goal("`compare` of the demo, with its file and figure", whole.seconds, most=30, unit="s"),
        goal("its largest process", whole.megabytes, most=500, unit="MB"),
        goal(
            "added by drift and the astrocyte",
            100 * (full.seconds / bare.seconds - 1),
            most=60,
            unit="%",
        ),
        goal("`kdiffuse --help`", help_.seconds, most=0.4, unit="s"),
        goal("`fit-decay` of 100,000 spikes, with its figure", fit.seconds, most=5, unit="s"),
    )


def scaling():
    trains = ("ions.active_fraction=0.05", "stimulus.count=20", "record.interval=0.1")
    short, long, few, many = medians(
        kdiffuse("run", DEMO, *trains, "run.duration=5000"),
        kdiffuse("run", DEMO, *trains, "run.duration=50000", "stimulus.repeats=10"),
        kdiffuse("run", DEMO),
        kdiffuse("run", DEMO, "run.max_segment_length=1.02"),  # 1,150 segments, not 110
    )
    return goals(
        goal("time for ten times the duration", long.seconds / short.seconds, most=11),
        goal("memory for ten times the duration", long.megabytes / short.megabytes, most=1.2),
        goal("time for ten times the segments", many.seconds / few.seconds, most=12),
    )


def sweep():
    vary = ("--vary", "stimulus.count=30:80:6", "--vary", "ions.bath_exchange_time=300,500,700,900")
    one, two = medians(
        *(kdiffuse("sweep", DEMO, flags=(*vary, "--jobs", jobs)) for jobs in (1, 2)),
        before=lambda: shutil.rmtree(WORK / f"outputs/{DEMO}-sweep.points", ignore_errors=True),
    )
    quantity = f"24 points on two cores ({two.seconds:.0f} s) against one ({one.seconds:.0f} s)"
    return goals(goal(quantity, one.seconds / two.seconds, least=1.7))


def convergence():
    base = once(kdiffuse("run", DEMO)).printed
    rows = []
    for label, settings, limits in (
        ("half the step and segment length", ["run.dt=0.025", "run.max_segment_length=6"], (2, 5)),
        ("half the slow step", ["run.slow_step=0.5"], (1, 1)),
        ("no longer steps while quiet", ["run.quiet_step_factor=1"], (1, 1)),
    ):
        finer = once(kdiffuse("run", DEMO, *settings)).printed
        for quantity, name, most in zip(("peak K", "rate"), (PEAK, RATE), limits, strict=True):
            rows.append(differs(f"{quantity}, with {label}", base[name], finer[name], most))
    return goals(*rows)


def pv():
    def run_and_fit(*settings):
        run = once(kdiffuse("run", "pv-100hz", *settings))
        run.printed |= once(kdiffuse("fit-decay", "outputs/pv-100hz.nc")).printed
        return run

    finer = run_and_fit(
        "run.dt=0.0125", "run.max_segment_length=3", "run.slow_step=0.5", "run.quiet_step_factor=1"
    )
    base = run_and_fit()
    in_vivo = once(kdiffuse("run", "pv-in-vivo"))
    names = {"last spikes": "final_amplitude", "τ": "tau_ms", "ΔA": "delta_a", "peak K": PEAK}
    return goals(
        goal("`pv-100hz`", base.seconds, most=180, unit="s"),
        goal("its largest process", base.megabytes, most=500, unit="MB"),
        *(
            differs(
                f"{label}, with every step and segment halved", base.printed[n], finer.printed[n], 2
            )
            for label, n in names.items()
        ),
        goal(
            f"`pv-in-vivo`, all 5 min, in {in_vivo.seconds:.0f} s",
            in_vivo.megabytes,
            most=500,
            unit="MB",
        ),
    )


def main():
    benchmarks = {f.__name__: f for f in (demo, fixed, dynamic, scaling, sweep, convergence, pv)}
    names = sys.argv[1:] or list(benchmarks)
    if unknown := set(names) - set(benchmarks):
        raise SystemExit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(benchmarks)}.")
    compileall.compile_dir(PLAIN.parents[1] / "kdiffuse", quiet=1)  # as an install does
    once([sys.executable, "-m", "kdiffuse", "doctor"])  # compiles the channels
    missed = False
    for name in names:
        text = benchmarks[name]()
        (WORK.parent / f"{name}.md").write_text(text, encoding="utf-8")
        print(f"{name}\n\n{text}", flush=True)
        missed |= "MISSED" in text
    sys.exit(missed)


if __name__ == "__main__":
    main()

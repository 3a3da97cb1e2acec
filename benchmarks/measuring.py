"""Times whole processes, and lays figures out as tables."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

WORK = Path("outputs/benchmarks/work").resolve()


@dataclass
class Measured:
    seconds: float
    megabytes: float  # of the largest process
    printed: dict


def once(command):
    WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), cwd=WORK, stdout=out, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        out.seek(0)
        log.seek(0)
        if status:
            raise SystemExit(f"{command} failed:\n{out.read()}{log.read()}")
        text = out.read()
    printed = json.loads(text[text.index("{") :]) if text.rstrip().endswith("}") else {}
    return Measured(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), printed)


def repeats(seconds):
    return 9 if seconds < 10 else 3 if seconds < 300 else 1


def medians(*commands, before=lambda: None):
    """The commands take turns, so that a busy spell of the machine falls on all alike."""
    runs = [[] for _ in commands]
    for repeat in range(repeats(0)):
        for command, done in zip(commands, runs, strict=True):
            if not done or repeat < repeats(done[0].seconds):
                before()
                done.append(once(command))
    return [
        Measured(
            statistics.median(run.seconds for run in done),
            statistics.median(run.megabytes for run in done),
            done[0].printed,
        )
        for done in runs
    ]


def kdiffuse(verb, scenario, *settings, flags=()):
    changes = [part for setting in settings for part in ("--set", setting)]
    return [sys.executable, "-m", "kdiffuse", verb, scenario, *changes, *flags, "--json"]


def goal(quantity, value, *, least=None, most=None, unit=""):
    """A row of the table of goals."""
    met = value >= least if least is not None else value <= most
    wanted = f"at least {least:g}" if least is not None else f"at most {most:g}"
    return [
        quantity,
        f"{value:.3g} {unit}".strip(),
        f"{wanted} {unit}".strip(),
        "met" if met else "MISSED",
    ]


def differs(quantity, value, reference, most):
    return goal(quantity, 100 * abs(value / reference - 1), most=most, unit="%")


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) + "\n"


def goals(*rows):
    return table(["quantity", "measured", "goal", ""], rows)

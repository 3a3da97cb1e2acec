"""Times whole processes, and writes tables into the manual."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / "outputs" / "benchmarks" / "work"


class CommandFailed(SystemExit):
    """Ends a benchmark with the command's own message, unless it can go on without it."""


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
            raise CommandFailed(f"{' '.join(map(str, command))} failed:\n{out.read()}{log.read()}")
        text = out.read()
    printed = json.loads(text[text.index("{") :]) if text.rstrip().endswith("}") else {}
    return Measured(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), printed)


def best(*commands, repeats=3):
    """Each one's quickest run. They take turns, so that a busy spell falls on all alike."""
    turns = [[once(command) for command in commands] for _ in range(repeats)]
    return [
        min(runs, key=lambda run: run.printed.get("step_cost", run.seconds))
        for runs in zip(*turns, strict=True)
    ]


def kdiffuse(verb, scenario, *settings, flags=()):
    changes = [part for setting in settings for part in ("--set", setting)]
    return [sys.executable, "-m", "kdiffuse", verb, scenario, *changes, *flags, "--json"]


def figure(value, unit=""):
    return f"{float(f'{value:.3g}'):,g} {unit}".strip()


def goal(quantity, value, unit="", *, least=None, most=None):
    """A row of a table. A figure beyond its bound is published too, but gets a warning."""
    if (least is not None and value < least) or (most is not None and value > most):
        bound = figure(most if least is None else least, unit)
        print(f"Warning: {quantity}: {figure(value, unit)} is beyond {bound}.", file=sys.stderr)
    return [quantity, figure(value, unit)]


def ratio(label, more, less, unit="s", **bounds):
    """A row that gives how many times the second the first is."""
    both = f"{figure(more, unit)} against {figure(less, unit)}"
    return goal(f"{label} ({both})", more / less, "times", **bounds)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def goals(*rows):
    return table(["quantity", "measured"], rows)


def publish(name, text):
    """Write outputs/benchmarks/NAME.md, and the block of that name in the manual."""
    WORK.mkdir(parents=True, exist_ok=True)
    (WORK.parent / f"{name}.md").write_text(text, encoding="utf-8")
    block = re.compile(rf"(<!-- begin benchmarks/{name}\.md -->\n).*?(<!-- end -->)", re.S)
    for page in (ROOT / "docs").glob("*.md"):
        before = page.read_text(encoding="utf-8")
        if (after := block.sub(lambda found: f"{found[1]}\n{text}\n{found[2]}", before)) != before:
            page.write_text(after, encoding="utf-8")


def publish_chosen(prefix, *parts):
    """Run the functions named on the command line, or all, and publish each as PREFIX-NAME."""
    known = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - known.keys():
        raise SystemExit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        text = known[name]()
        print(text, flush=True)
        publish(f"{prefix}-{name}", text)

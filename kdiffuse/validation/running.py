"""Runs the protocols that the targets need, on all cores, and judges each row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kdiffuse._util.errors import InputError, choices
from kdiffuse._util.resources import SCENARIOS
from kdiffuse.engine.planning import plan_run
from kdiffuse.io.atomic import check_writable
from kdiffuse.io.outputs import write_text
from kdiffuse.reporting.figures.style import save_figure, styled
from kdiffuse.results.assembly import empty_traces
from kdiffuse.results.datasets import make_dataset
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.scenario.writing import to_toml
from kdiffuse.studies.excitability import excitability
from kdiffuse.studies.execution import run_all
from kdiffuse.studies.run import run
from kdiffuse.studies.threshold import threshold
from kdiffuse.validation import (
    afterdischarge,
    afterpotential,
    astrocyte,
    box_cells,
    experiments,
    human_motor,
    lone_cell,
    myelin,
    nerve,
    peripheral,
    squid,
    tissue,
    transport,
    voxels,
)
from kdiffuse.validation.pv import protocols as pv
from kdiffuse.validation.targets import KNOWN_MISS, Row, Runs, Source, Suite, load_targets

SUITES = {
    "experiments": experiments.SUITE,
    "astrocyte": astrocyte.SUITE,
    "kamiya-2025": afterdischarge.FIXED,
    "kamiya-2019": afterpotential.SUITE,
    "electrodiffusion": transport.SUITE,
    "lone-cell": lone_cell.SUITE,
    "box-cells": box_cells.SUITE,
    "tissue": tissue.SUITE,
    "voxels": voxels.SUITE,
    "squid": squid.SUITE,
    "dynamic-ions": afterdischarge.DYNAMIC,
    "pv": pv.SUITE,
    "c-fiber": peripheral.C_FIBER,
    "electrodes": peripheral.ELECTRODES,
    "excitability": human_motor.SUITE,
    "myelin": myelin.SUITE,
    "nerve": nerve.SUITE,
}
GROUPS = {
    "mossy": ["kamiya-2025", "kamiya-2019", "electrodiffusion", "dynamic-ions"],
    "all": list(SUITES),
}
SEARCH_TOLERANCE = 0.001
HEADER = ["evidence", "figure", "quantity", "reference", "simulated", "tolerance", "verdict"]


@dataclass(frozen=True)
class Checked:
    name: str
    source: Source
    rows: list[Row]
    figures: list[str]  # file names
    tally: str = ""

    def reasons(self) -> list[str]:
        known = [row.target for row in self.rows if row.verdict == KNOWN_MISS]
        places = [re.sub(r"^(?=S?\d+[A-Z]?(,|$))", "Fig. ", t.figure) for t in known]
        return [
            f"{place}, {t.quantity}: {' '.join(t.known.split())}"
            for place, t in zip(places, known, strict=True)
        ]

    def markdown(self) -> str:
        table = [HEADER, ["---"] * len(HEADER), *(row.cells() for row in self.rows)]
        blocks = [
            f"## {self.source.title}",
            self.source.citation,
            "\n".join(f"| {' | '.join(cells)} |" for cells in table),
            self.tally,
            "\n".join(f"- {reason}" for reason in self.reasons()),
            *(f"![{Path(name).stem}]({name})" for name in self.figures),
        ]
        return "\n\n".join(block for block in blocks if block) + "\n"


def chosen_sources(names: list[str]) -> dict[str, Source]:
    targets = load_targets()
    chosen: dict[str, Source] = {}
    for name in [name.lower() for name in names] or ["all"]:
        if name == "quick":
            quick = {n: replace(s, rows=[t for t in s.rows if t.quick]) for n, s in targets.items()}
            chosen = {n: source for n, source in quick.items() if source.rows} | chosen
        elif name in SUITES or name in GROUPS:
            chosen |= {suite: targets[suite] for suite in GROUPS.get(name, [name])}
        else:
            allowed = [*SUITES, *GROUPS, "quick"]
            raise InputError(f"validate: unknown name '{name}'. {choices(name, allowed)}")
    return chosen


def check(name: str, source: Source, directory: Path, *, fast: bool = False) -> Checked:
    """Judge one suite's rows. The whole suite also writes its scenarios, figures and table."""
    suite = SUITES[name]
    check_writable(directory / f"{name}.md")
    whole = source == load_targets()[name]
    needed = suite.protocols if whole else {run: 0 for row in source.rows for run in row.runs}
    runs = simulate(name, suite, list(needed), directory, fast)
    rows = judge(suite, source, runs)
    figures = {f"{name}-{label}.png": draw for label, draw in suite.figures.items() if whole}
    for file, draw in figures.items():
        with styled():
            save_figure(draw(runs), directory / file)
    checked = Checked(name, source, rows, list(figures), suite.tally(rows) if whole else "")
    if whole:
        write_text(directory / f"{name}.md", checked.markdown())
    return checked


def judge(suite: Suite, source: Source, runs: Mapping[str, Any]) -> list[Row]:
    measures = {measure.__name__: measure for measure in suite.measures}
    rows = []
    for target in source.rows:
        value = float(measures[target.measure](*(runs[r] for r in target.runs), **target.options))
        rows.append(Row(target, value, source.verdict(target, value)))
    return rows


def simulate(name: str, suite: Suite, labels: list[str], directory: Path, fast: bool) -> Runs:
    plans, searched = [], {}
    for label in labels:
        scenario, changes = suite.protocols[label]
        changes = changes | ({"run.engine": "fast"} if fast else {})
        base = SCENARIOS / f"{scenario}.toml" if isinstance(scenario, str) else scenario
        plans.append(plan_run(load_scenario(base, changes)))
        write_text(directory / "scenarios" / f"{name}-{label}.toml", to_toml(plans[-1].scenario))
        if label in suite.searches:
            outcome, ends = suite.searches[label]
            vary = {"stimulus.0.amplitude": ends}
            found = threshold(
                plans.pop().scenario, vary, outcome=outcome, tolerance=SEARCH_TOLERANCE
            )
            searched[label] = found
        elif label in suite.tracked:
            searched[label] = excitability(plans.pop().scenario)
        elif label in suite.tracked_after:
            before = plans.pop().scenario
            searched[label] = excitability(before, {"run.start": run(before)})
    labels = [label for label in labels if label not in searched]
    rooms = [empty_traces(plan.model, only=("time", *suite.traces)) for plan in plans]
    outcomes = run_all(plans, rooms, name, progress=True)
    return searched | {
        label: make_dataset(outcome.variables, outcome.attributes)
        for label, outcome in zip(labels, outcomes, strict=True)
    }

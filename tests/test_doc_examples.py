"""Runs the commands and Python that the README and the manual show, and loads their scenarios.

Each page runs from top to bottom in a folder of its own. To keep that short, every run is cut off
early and studies take few points. So this finds a stale command, flag, key or variable, and says
nothing about the numbers.
"""

import re
import runpy
import shlex
import sys
import tomllib
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
import tomli_w
from doc_stand_ins import write_stand_ins
from support import DEMO, ROOT

import kdiffuse
from kdiffuse.cli.parser import make_parser
from kdiffuse.engine import planning
from kdiffuse.validation.running import chosen_sources

pytestmark = pytest.mark.long

LONGEST_RUN = 250.0  # ms, in which the usual trains give a few spikes
LONGEST_MYELINATED_RUN = 15.0
LESS_WORK = {
    r"--samples \d+": "--samples 8",
    r"(\d:[\d.]+):\d+\b": r"\1:2",  # from:to:count
    r"(=[\d.]+,[\d.]+)(,[\d.]+)+": r"\1",  # a list of values
    r"^kdiffuse (threshold|validate) kamiya-2025": r"\g<0> --fast",
    r"(kdiffuse\.sweep\(.*, vary)\)": r"\1, {'run.engine': 'fast'})",
    r"^kdiffuse excitability .*": r"\g<0> --set cell.nodes=5 --bath-k none",
    r"^kdiffuse fit ": "kdiffuse fit --max-runs 32 ",
    r"(kdiffuse\.fit\(\n.*)\n": r"\1, max_runs=32\n",
}
# ms, for the commands that must run on to find what they look for
LONGER_RUNS = {
    "kdiffuse fit mossy-afterdischarge": 1600.0,
    "kdiffuse threshold myelin-kilohertz": 70.0,
}
WHOLE_RUNS = ("kdiffuse threshold kamiya-2025", "kdiffuse validate kamiya-2025")

# By how a command starts. Its flags, or its target, must still exist.
NOT_RUN = {
    "make ": "it builds a virtual environment; CI runs `make demo` and `make test` itself",
    "kdiffuse validate": "it needs whole runs for minutes, so only one section is run",
}
OTHER_LANGUAGES = {
    "r": "CI has no R",
    "matlab": "CI has no MATLAB",
    "text": "a diagram, or the content of a file",
    "": "likewise",
}
# Parts of a scenario that are loaded but not planned, by a line that they have.
NOT_PLANNED = {
    'mechanism = "nakpump"': "it names mechanisms of the reader's own",
    'returns = ["left", "right"]': "it names electrodes that the reader has placed",
    '"axon_out(0.9)"': "it names a section of the reader's own",
    "ina_axnode": "it names currents of a published model",
}

# What a page's text says has been done before its examples.
BEFORE = {
    "analysis.md": [("python", "result = kdiffuse.run('pv-100hz', {'run.engine': 'fast'})")],
    "dataset.md": [("sh", f"kdiffuse run {DEMO}\nkdiffuse export outputs/{DEMO}.nc")],
    "figures.md": [
        ("sh", "kdiffuse compare mossy-bundle"),
        ("python", f"result = kdiffuse.run('{DEMO}')"),
    ],
    "protocols.md": [("sh", "kdiffuse run mossy-short-train --set run.duration=100")],
}
SAVED_AS = {"tutorial.md": "washout.toml", "own-models.md": "my-cell.toml"}


def blocks_of(page):
    found = re.findall(r"(?ms)^( *)```(\w*)\n(.*?)^\1```", page.read_text("utf-8"))
    return [(language, re.sub(rf"(?m)^{indent}", "", text)) for indent, language, text in found]


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks_of(page)]


def with_less_work(text):
    for pattern, less in LESS_WORK.items():
        text = re.sub(pattern, less, text)
    return text


def cut_short(build_plan, command):
    longer = [length for start, length in LONGER_RUNS.items() if command.startswith(start)]

    def build(scenario, *others, **options):
        is_myelinated = scenario.cell.model == "myelinated"
        longest = max([LONGEST_MYELINATED_RUN if is_myelinated else LONGEST_RUN, *longer])
        run = scenario.run.model_copy(
            update={"duration": min(scenario.run.duration or longest, longest)}
        )
        return build_plan(scenario.model_copy(update={"run": run}), *others, **options)

    return build


@contextmanager
def cluster_on_this_machine(**_):
    from distributed import LocalCluster

    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **place) as cluster:
        yield SimpleNamespace(scale=lambda jobs: None, scheduler_address=cluster.scheduler_address)


class Reader:
    """Follows one page."""

    def __init__(self, page, cli, monkeypatch):
        self.cli, self.monkeypatch = cli, monkeypatch
        self.names = {"kdiffuse": kdiffuse}
        self.file = Path(SAVED_AS.get(page.name, "scenario.toml"))
        self.whole = {"extends": DEMO}  # the scenario that a part belongs to

    @contextmanager
    def short_runs(self, command=""):
        with self.monkeypatch.context() as patch:
            if not command.startswith(WHOLE_RUNS):
                patch.setattr(planning, "build_plan", cut_short(planning.build_plan, command))
            yield patch

    def python(self, text):
        with self.short_runs() as patch:
            stand_in = SimpleNamespace(SLURMCluster=cluster_on_this_machine)
            patch.setitem(sys.modules, "dask_jobqueue", stand_in)
            exec(with_less_work(text), self.names)

    def sh(self, text):
        for command in filter(str.strip, text.replace("\\\n", " ").splitlines()):
            if words := shlex.split(with_less_work(command), comments=True):
                is_run = command.startswith(WHOLE_RUNS) or not command.startswith(tuple(NOT_RUN))
                self._run(command, *words) if is_run else self._look_up(*words)

    def _run(self, command, program, *arguments):
        assert program in ("kdiffuse", "python"), f"{command}: give its reason in NOT_RUN"
        with self.short_runs(command) as patch:
            if program == "python":
                patch.setattr(sys, "argv", list(arguments))
                runpy.run_path(arguments[0], run_name="__main__")
            else:
                status, _, errors = self.cli(*arguments)
                assert status == 0, f"{command}\n{errors}"

    def _look_up(self, program, *arguments):
        if program == "make":
            targets = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text())
            assert set(arguments) <= set(targets)
        else:
            assert chosen_sources(make_parser().parse_args(arguments).names)

    def toml(self, text):
        """A part is laid over the last whole scenario on its page, and so is a lone [cell]."""
        data = tomllib.loads(text)
        if "extends" in data or ("stimulus" in data and data.keys() & {"cell", "population"}):
            self.whole = {}
        both = {k: self.whole[k] | v for k, v in data.items() if type(self.whole.get(k)) is dict}
        self.file.write_text(tomli_w.dumps(self.whole | data | both), "utf-8")
        self.whole = self.whole or data
        scenario = kdiffuse.load_scenario(self.file)
        if not any(line in text for line in NOT_PLANNED):
            planning.plan_run(scenario)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_examples_work(page, cli, tmp_path, monkeypatch):
    write_stand_ins(tmp_path)
    reader = Reader(page, cli, monkeypatch)
    for language, text in [*BEFORE.get(page.name, []), *blocks_of(page)]:
        if language not in OTHER_LANGUAGES:
            try:
                getattr(reader, language)(text)
            except Exception as error:
                error.add_note(f"In this block of {page.name}:\n{text}")
                raise


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("sh", f"kdiffuse run {DEMO} --quick"),
        ("sh", f"kdiffuse run {DEMO} --set ions.bath_kk=8"),
        ("sh", "make nothing"),
        ("python", f"kdiffuse.run('{DEMO}', {{'run.duration': 5}}).potential"),
        ("toml", '[record]\nlocations = ["nowhere"]'),
    ],
)
def test_a_stale_example_would_fail(language, text, cli, monkeypatch):
    with pytest.raises((AssertionError, AttributeError, kdiffuse.InputError)):
        getattr(Reader(PAGES[0], cli, monkeypatch), language)(text)

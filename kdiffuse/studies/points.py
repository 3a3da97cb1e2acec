"""Runs the points of a sweep, here or on a cluster, and keeps each as it finishes."""

import hashlib
import threading
import zipfile
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from kdiffuse.engine.build import mechanism_library, mechanism_sources
from kdiffuse.engine.messages import Arrays
from kdiffuse.errors import InputError, KdiffuseError
from kdiffuse.files.atomic import replacing
from kdiffuse.model.planning import plan_run
from kdiffuse.progress import Progress
from kdiffuse.results.assembly import empty_traces
from kdiffuse.results.layout import SUMMARY
from kdiffuse.scenario.loading import to_toml
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.execution import Cancelled, Watcher, available_cores, run_in_memory

MOST_JOBS = 1024
_MODEL_PACKAGES = ("cells", "ions", "model", "engine", "results", "analysis")

Finished = Generator[tuple[int, Arrays], None, None]


@cache
def model_fingerprint() -> str:
    """Changes with anything, other than the scenario, that can change a point's values."""
    package = Path(__file__).parents[1]
    sources = [path for name in _MODEL_PACKAGES for path in sorted((package / name).glob("*.py"))]
    digest = hashlib.sha256(version("neuron").encode())
    for source in [*sources, *mechanism_sources()]:
        digest.update(source.read_bytes())
    return digest.hexdigest()


def failed(reason: str) -> Arrays:
    return {"status": np.array("failed"), "failure_reason": np.array(reason)}


def run_point(scenario: Scenario, traces: bool, watch: Watcher = lambda _: None) -> Arrays:
    """The summary of one run, with all its variables if `traces`; or why it failed."""
    try:
        plan = plan_run(scenario)
        variables = run_in_memory(plan, watch, empty_traces(plan.model) if traces else {}).variables
    except KdiffuseError as error:
        return failed(str(error))
    except (OSError, MemoryError) as error:
        return failed(f"{type(error).__name__}: {error}")
    kept = variables if traces else {name: variables[name] for name in SUMMARY}
    return kept | {"status": np.array("ok"), "failure_reason": np.array("")}


@dataclass(frozen=True)
class PointRunner:
    """`store` is the directory of finished points, if they are to be kept."""

    jobs: int | None = None
    scheduler: str | None = None
    store: Path | None = None
    traces: bool = False
    progress: bool = True

    def __post_init__(self) -> None:
        if self.jobs is not None and not 1 <= self.jobs <= MOST_JOBS:
            raise InputError(f"--jobs: {self.jobs} is out of range. Give 1 to {MOST_JOBS}.")

    def run(self, scenarios: list[Scenario]) -> list[Arrays]:
        """The points' variables, in order. A failed point is not kept, so it is tried again."""
        files = [self._file(scenario) for scenario in scenarios]
        points = [_stored(file) for file in files]
        due = [index for index, point in enumerate(points) if not point]
        title = f"{scenarios[0].name}: {len(due)} of {len(points)} points to run"
        if not due:
            return points
        finishing = self._finishing([scenarios[index] for index in due])
        with Progress(title, len(due), show=self.progress) as bar, closing(finishing):
            for position, point in finishing:
                points[due[position]] = point
                if (file := files[due[position]]) and point["status"] == "ok":
                    with replacing(file) as scratch, scratch.open("wb") as stream:
                        np.savez_compressed(stream, allow_pickle=False, **point)
                bar.advance(1)
        return points

    def _file(self, scenario: Scenario) -> Path | None:
        if self.store is None:
            return None
        settings = to_toml(scenario.model_copy(update={"description": ""}))
        identity = (settings, scenario.morphology_text, model_fingerprint(), self.traces)
        return self.store / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:24]}.npz"

    def _finishing(self, scenarios: list[Scenario]) -> Finished:
        if self.scheduler:
            from kdiffuse.studies.cluster import on_cluster

            return on_cluster(scenarios, self.traces, self.scheduler)
        return _on_this_machine(scenarios, self.traces, self.jobs or available_cores())


def _stored(file: Path | None) -> Arrays:
    try:
        if file:
            with np.load(file, allow_pickle=False) as archive:
                return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        pass  # not there, or damaged: run it
    return {}


def _on_this_machine(scenarios: list[Scenario], traces: bool, jobs: int) -> Finished:
    for mode in {scenario.ions.mode for scenario in scenarios}:
        # A missing compiler is one error, not one for each point.
        mechanism_library(dynamic=mode == "dynamic")
    cancelled = threading.Event()

    def watch(_: float) -> None:
        if cancelled.is_set():
            raise Cancelled

    # Each thread only waits on its own NEURON process.
    with ThreadPoolExecutor(jobs) as pool:
        futures = {pool.submit(run_point, s, traces, watch): n for n, s in enumerate(scenarios)}
        try:
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)

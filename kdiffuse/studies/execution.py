"""Carries out planned runs, from a worker's messages to an outcome, one or several at once."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from kdiffuse._util.errors import InputError, KdiffuseError
from kdiffuse._util.notes import Note, add_notes
from kdiffuse._util.progress import Progress
from kdiffuse._util.resources import available_cores, limit_cores
from kdiffuse.analysis.summary import split_by_fiber, summarize
from kdiffuse.engine.messages import Arrays, Chunk, Started
from kdiffuse.engine.process.pool import carry_out, idle_count
from kdiffuse.engine.verification import verify
from kdiffuse.model.build import Plan
from kdiffuse.model.description import Model
from kdiffuse.results.assembly import FRAMES, Assembly
from kdiffuse.results.layout import LAST_STATE, result_attributes
from kdiffuse.studies.cautions import run_cautions
from kdiffuse.studies.costs import announce, seconds
from kdiffuse.studies.nerve import with_nerve

WORTH_A_WORKER = 2.0  # s of runs, under which it does not pay to start another
T = TypeVar("T")
Watcher = Callable[[float], None]  # told of each further ms simulated; raises to end the run


@dataclass(frozen=True)
class Outcome:
    variables: Arrays
    attributes: dict[str, Any]
    notes: list[Note]
    cautions: list[Note]
    doubts: list[Note]  # those of its cautions that are about the cell, and not the run


class Run:
    def __init__(self, plan: Plan, model: Model) -> None:
        """`model` is the plan's, with what is to be recorded or resumed."""
        self._plan, self._model = plan, model
        self._assembly: Assembly
        self.failure: KdiffuseError | None = None  # what stopped it, after some was simulated

    def __enter__(self) -> "Run":
        self._doubts = verify(self._plan)
        self.chunks = carry_out(self._model, self._model.code)
        try:
            self._started: Started = next(self.chunks)
        except BaseException:
            self.chunks.close()
            raise
        self._assembly = Assembly(self._model, self._started)
        return self

    def __exit__(self, *_: object) -> None:
        self.chunks.close()

    def pieces(self, chunks: Iterable[Chunk], watch: Watcher) -> Iterator[Arrays]:
        """The traces, stretch by stretch. If they end early, `failure` says why."""
        assembly = self._assembly
        for chunk in self._until_failure(chunks):
            watch(chunk.until - assembly.until)
            assembly.add(chunk)
            count = len(chunk.samples["time"])
            yield chunk.samples | {
                name: np.broadcast_to(value, (count, *value.shape))
                for name, value in assembly.constant_traces.items()
            }

    def _until_failure(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        try:
            yield from chunks
        except KdiffuseError as error:
            if not self._assembly.until:
                raise
            self.failure = error

    def outcome(self) -> Outcome:
        plan, variables = self._plan, self._assembly.variables()
        if len(fibers := plan.scenario.groups) > 1:
            variables["fiber"] = np.array([fiber.name for fiber in fibers])
            variables["fiber_count"] = np.array([fiber.count for fiber in fibers])
            variables = split_by_fiber(variables)
        variables |= {name: np.array(value) for name, value in summarize(variables).items()}
        if not plan.model.placement:
            spikes = variables["evoked_count"] + variables["ectopic_count"]
            variables["segment_k_release"] = variables["segment_k_release"] / (spikes or np.nan)
        variables, of_nerve = with_nerve(plan, variables)
        attributes = result_attributes(plan.scenario, "run", self._started.neuron_version)
        doubts = [*self._doubts, *self._started.cautions]
        cautions = [*plan.cautions, *doubts, *of_nerve, *run_cautions(plan.scenario, variables)]
        notes = [*plan.notes, *([Note("stopped", str(self.failure))] if self.failure else [])]
        add_notes(attributes, notes, cautions)
        if self._assembly.until < plan.model.numerics.duration * (1 - 1e-9):
            attributes["completion"] = "partial"
        return Outcome(variables, attributes, notes, cautions, doubts)


MOST_BYTES_IN_MEMORY = 2e9
MOST_BYTES_IN_FILE = 50e9


def check_size(size: float, *, streamed: bool = False) -> None:
    limit = MOST_BYTES_IN_FILE if streamed else MOST_BYTES_IN_MEMORY
    if size > limit:
        streaming = "" if streamed else " A single run can also stream to a file."
        raise InputError(
            f"record.interval: the traces would take {size / 1e9:,.1f} GB, and the limit "
            f"{'in a file' if streamed else 'in memory'} is {limit / 1e9:g} GB. Lengthen "
            "record.interval, or record.grid_interval for a box, or shorten record.locations or "
            f"run.duration.{streaming}"
        )


def run_in_memory(plan: Plan, watch: Watcher, traces: Arrays, *, is_alone: bool = False) -> Outcome:
    """Run, filling `traces`, which comes from `empty_traces` and may be any part of it, or none.

    If a run that `is_alone` has to stop, its error carries what was simulated.
    """
    model = replace(plan.model, recording=replace(plan.model.recording, traces=bool(traces)))
    filled = dict.fromkeys(traces, 0)
    with Run(plan, model) as run:
        for trace in traces.values():  # now, while the worker takes its first steps
            trace.fill(np.nan)
        for piece in run.pieces(run.chunks, watch):
            for name in traces:
                clock = "tissue_time" if name in FRAMES else "time"
                start, filled[name] = filled[name], filled[name] + len(piece.get(clock, ()))
                if name in piece:
                    traces[name][start : filled[name]] = piece[name]
    outcome = run.outcome()
    if run.failure and traces and is_alone:
        from kdiffuse.results.datasets import make_dataset

        samples = {name: trace[: filled[name]] for name, trace in traces.items()}
        run.failure.partial = make_dataset(samples | outcome.variables, outcome.attributes)
    if run.failure:
        raise run.failure
    return replace(outcome, variables=traces | outcome.variables)


class _Cancelled(Exception):
    """Ends a run whose companions have failed or been interrupted."""


def as_they_end(
    tasks: Sequence[Callable[[Watcher], T]], jobs: int
) -> Generator[tuple[int, T], None, None]:
    """The position and result of each task. Closing this ends those that are under way."""
    cancelled = threading.Event()

    def watch(_: float) -> None:
        if cancelled.is_set():
            raise _Cancelled

    # Each thread only waits on its own worker process, which has its share of the cores.
    share = available_cores() // max(1, min(jobs, len(tasks)))
    with ThreadPoolExecutor(jobs, initializer=limit_cores, initargs=(share,)) as pool:
        futures = {pool.submit(task, watch): position for position, task in enumerate(tasks)}
        try:
            _load_xarray()  # while the workers are busy
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)


def run_all(
    plans: list[Plan], traces: list[Arrays], title: str, *, progress: bool
) -> list[Outcome]:
    """Run on all cores, costliest first. The outcomes are in order, and have no last states."""
    costs = [seconds(plan.model) for plan in plans]
    announce(plans, show=progress)

    def run(index: int, watch: Watcher) -> Outcome:
        def advance(simulated: float) -> None:
            watch(simulated)
            bar.advance(costs[index] * simulated / plans[index].model.numerics.duration)

        outcome = run_in_memory(plans[index], advance, traces[index])
        for name in LAST_STATE:
            outcome.variables.pop(name, None)
        return outcome

    order = sorted(range(len(plans)), key=lambda index: -costs[index])
    jobs = available_cores() if sum(costs) > WORTH_A_WORKER else max(1, idle_count())
    ending = as_they_end([partial(run, index) for index in order], min(jobs, available_cores()))
    with Progress(title, sum(costs), show=progress) as bar, closing(ending):
        outcomes = {order[position]: outcome for position, outcome in ending}
    return [outcomes[index] for index in range(len(plans))]


def _load_xarray() -> None:
    """It imports Dask, if it can, for its first dataset."""
    from kdiffuse.results.datasets import make_dataset

    make_dataset({"time": np.zeros(1)}, {})

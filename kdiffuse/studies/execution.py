"""Carries out planned runs: into memory, into a file, or several side by side."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kdiffuse.analysis.summary import summarize
from kdiffuse.engine.messages import Arrays, Chunk, Started
from kdiffuse.engine.process import simulate
from kdiffuse.errors import InputError
from kdiffuse.files.atomic import replacing
from kdiffuse.model.planning import Plan
from kdiffuse.progress import Progress
from kdiffuse.results.assembly import Assembly, result_bytes, trace_shapes
from kdiffuse.results.layout import result_attributes

MOST_BYTES_IN_MEMORY = 2e9
MOST_BYTES_IN_FILE = 50e9

Watcher = Callable[[float], None]  # told of each further ms simulated; raises to end the run


@dataclass(frozen=True)
class Outcome:
    variables: Arrays
    attributes: dict[str, Any]


class PartialResult(KeyboardInterrupt):
    """Ctrl-C, after what had been simulated was saved."""

    def __init__(self, path: Path, until: float) -> None:
        super().__init__(f"Interrupted. The first {until:g} ms are in {path}, marked as partial.")
        self.path = path


class Cancelled(Exception):
    """Ends a run whose companions have failed or been interrupted."""


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def check_size(size: float, *, streamed: bool = False) -> None:
    limit = MOST_BYTES_IN_FILE if streamed else MOST_BYTES_IN_MEMORY
    if size > limit:
        streaming = "" if streamed else " A single run can also stream to a file."
        raise InputError(
            f"record.interval: the traces would take {size / 1e9:,.1f} GB, and the limit "
            f"{'in a file' if streamed else 'in memory'} is {limit / 1e9:g} GB. Lengthen "
            f"record.interval, or shorten record.locations or run.duration.{streaming}"
        )


def run_in_memory(plan: Plan, watch: Watcher, traces: Arrays) -> Outcome:
    """Run, filling `traces`, which comes from `empty_traces` and may be any part of it."""
    filled = 0
    with _Run(plan) as run:
        for piece in run.pieces(watch):
            stop = filled + len(piece["time"])
            for name in piece.keys() & traces.keys():
                traces[name][filled:stop] = piece[name]
            filled = stop
    outcome = run.outcome()
    return Outcome(traces | outcome.variables, outcome.attributes)


def run_to_file(plan: Plan, path: Path, watch: Watcher) -> Outcome:
    """Stream a run to `path`, and return all but its traces. Ctrl-C saves NAME.partial.nc."""
    check_size(result_bytes(plan.model), streamed=True)
    with replacing(path) as scratch, _Run(plan) as run, _deferred_interrupt() as interrupted:
        from kdiffuse.results.streaming import StreamedFile  # while NEURON is at work

        model = plan.model
        with closing(StreamedFile(scratch, trace_shapes(model), model.recording.samples)) as file:
            for piece in run.pieces(watch):
                file.append(piece)
                if interrupted.is_set():
                    break
            outcome = run.outcome()
            file.finish(outcome.variables, outcome.attributes)
        if outcome.attributes["completion"] == "partial":
            partial = scratch.replace(path.with_suffix(".partial.nc"))
            raise PartialResult(partial, float(outcome.variables["simulated_time"]))
    return outcome


def run_all(
    plans: list[Plan], traces: list[Arrays], title: str, *, progress: bool
) -> list[Outcome]:
    """Run on all cores, the costliest first, and return the outcomes in the plans' order."""
    cancelled = threading.Event()
    total = sum(_cost(plan) * plan.model.numerics.duration for plan in plans)
    with (
        Progress(title, total, show=progress) as bar,
        ThreadPoolExecutor(available_cores()) as pool,
    ):

        def run(plan: Plan, room: Arrays) -> Outcome:
            def watch(simulated: float) -> None:
                if cancelled.is_set():
                    raise Cancelled
                bar.advance(_cost(plan) * simulated)

            watch(0)
            return run_in_memory(plan, watch, room)

        order = sorted(range(len(plans)), key=lambda index: -_cost(plans[index]))
        futures = {pool.submit(run, plans[index], traces[index]): index for index in order}
        try:
            outcomes = {futures[future]: future.result() for future in as_completed(futures)}
        finally:
            cancelled.set()
    return [outcomes[index] for index in range(len(plans))]


def _cost(plan: Plan) -> float:
    """Rough work for each ms simulated."""
    model = plan.model
    return model.mesh.size / model.numerics.dt * (4 if model.dynamic else 1)


class _Run:
    """One simulation in progress."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._assembly: Assembly

    def __enter__(self) -> "_Run":
        self._messages = simulate(self._plan.model)
        try:
            started = next(self._messages)
        except BaseException:
            self._messages.close()
            raise
        assert isinstance(started, Started)
        self._assembly = Assembly(self._plan.model, started)
        return self

    def __exit__(self, *_: object) -> None:
        self._messages.close()

    def pieces(self, watch: Watcher) -> Iterator[Arrays]:
        """The traces, stretch by stretch."""
        assembly = self._assembly
        for chunk in self._messages:
            assert isinstance(chunk, Chunk)
            watch(chunk.until - assembly.until)
            assembly.add(chunk)
            count = len(chunk.samples["time"])
            yield chunk.samples | {
                name: np.broadcast_to(value, (count, *value.shape))
                for name, value in assembly.constant_traces.items()
            }

    def outcome(self) -> Outcome:
        variables = self._assembly.variables()
        variables |= {name: np.array(value) for name, value in summarize(variables).items()}
        attributes = result_attributes(self._plan.scenario, "run", self._assembly.neuron_version)
        if self._plan.notes:
            attributes["comment"] = "\n".join(self._plan.notes)
        if self._assembly.until < self._plan.model.numerics.duration * (1 - 1e-9):
            attributes["completion"] = "partial"
        return Outcome(variables, attributes)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that it cannot land in the middle of a write."""
    interrupted = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, previous)

    previous = signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)

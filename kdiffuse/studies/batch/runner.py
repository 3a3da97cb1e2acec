"""Runs the points of a study, batch after batch, skipping those that are already kept."""

import hashlib
import math
import os
import sys
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from kdiffuse._util.errors import FastEngineRefusal, InputError, counted
from kdiffuse._util.notes import Note
from kdiffuse._util.progress import Progress
from kdiffuse._util.resources import available_cores, model_fingerprint
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.user_code import prepare
from kdiffuse.io.atomic import check_writable, replacing
from kdiffuse.io.mirror import are_unchanged
from kdiffuse.io.outputs import check_output
from kdiffuse.scenario.loading import Overrides, load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.writing import scenario_digest
from kdiffuse.studies.batch.cluster import Cluster, connected
from kdiffuse.studies.batch.points import INPUTS, Finished, Kept, Task, run_point
from kdiffuse.studies.costs import announce
from kdiffuse.studies.execution import as_they_end

T = TypeVar("T")
MOST_JOBS = 1024
PLANS_FOR_ESTIMATE = 23


@dataclass(frozen=True)
class Store:
    folder: Path

    def read(self, scenario: Scenario, kept: Kept | Task) -> Arrays:
        """Empty if the point is absent or damaged, or a file that its script read has changed."""
        try:
            with np.load(self._file(scenario, kept), allow_pickle=False) as archive:
                return dict(archive) if are_unchanged(str(archive[INPUTS])) else {}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return {}

    def write(self, scenario: Scenario, kept: Kept | Task, point: Arrays) -> None:
        save = np.savez_compressed if isinstance(kept, Kept) and kept.traces else np.savez
        with replacing(self._file(scenario, kept)) as scratch, scratch.open("wb") as stream:
            save(stream, allow_pickle=False, **point)

    def _file(self, scenario: Scenario, kept: Kept | Task) -> Path:
        settings = scenario_digest(scenario.model_copy(update={"description": ""}))
        identity = (settings, model_fingerprint(), kept)
        return self.folder / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:24]}.npz"


class PointRunner:
    """A context, which holds any cluster's connection. Points are kept beside `output`.

    `keep` names the variables wanted beyond the summary, and `traces` asks for all.
    """

    def __init__(
        self,
        jobs: int | None = None,
        scheduler: str | None = None,
        output: str | os.PathLike[str] | None = None,
        *,
        keep: tuple[str, ...] = (),
        traces: bool = False,
        progress: bool = True,
    ) -> None:
        if jobs is not None and not 1 <= jobs <= MOST_JOBS:
            raise InputError(f"--jobs: {jobs} is out of range. Give 1 to {MOST_JOBS}.")
        self._jobs, self._scheduler, self._progress = jobs or available_cores(), scheduler, progress
        self._kept = Kept(keep, traces)
        self._store = None
        if output is not None:
            check_writable(Path(output))
            self._store = Store(Path(output).with_suffix(".points"))
        self._output, self._announced = output, False
        self.reused = self._asked = 0  # points read from the store, and points in all
        self._held = ExitStack()
        self._cluster: Cluster | None = None
        self._bar: Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._held.close()
        self._cluster = None
        if kind is KeyboardInterrupt and self._store:
            raise KeyboardInterrupt(
                f"Interrupted. Finished points are in {self._store.folder}, so run the same "
                "command again to go on."
            ) from None
        if kind is None and self._store and (self.reused or self._progress):
            line = f"Reused {self.reused:,} of {counted(self._asked, 'point')}"
            advice = " Delete that folder to run them all again." * bool(self.reused)
            print(f"{line} from {self._store.folder}.{advice}", file=sys.stderr)

    def announce(self, scenarios: list[Scenario], runs: int) -> None:
        """Say how long so many runs like these will take here, if that is minutes."""
        self._announced = True
        if self._progress and not self._scheduler:
            some = scenarios[:: math.ceil(len(scenarios) / PLANS_FOR_ESTIMATE)]
            announce(list(map(plan_run, some)), repeats=runs / len(some), jobs=self._jobs)

    @contextmanager
    def one_bar(self, title: str, total: int) -> Iterator[Progress]:
        """Within this, every batch moves the same bar, by one for each point."""
        with Progress(title, total, show=self._progress) as self._bar:
            try:
                yield self._bar
            finally:
                self._bar = None

    @property
    def width(self) -> int:
        """How many points can run at once."""
        return max(1, self._connected().threads) if self._scheduler else self._jobs

    def run(
        self, scenarios: list[Scenario], title: str = "", tasks: Sequence[Task] = ()
    ) -> list[Arrays]:
        """The points' variables, in order. A failed point is not kept, so it is tried again.

        With `tasks`, each scenario is given to its own, and is not run.
        """
        kept: list[Kept | Task] = [*tasks] or [self._kept] * len(scenarios)
        if self._output is not None:
            check_output(Path(self._output), {path for s in scenarios for path in s.inputs})
        points = list(map(self._store.read if self._store else lambda *_: {}, scenarios, kept))
        due = [index for index, point in enumerate(points) if not point]
        self.reused += len(points) - len(due)
        self._asked += len(points)
        if self._bar:
            self._bar.advance(len(points) - len(due))
        if not due:
            return points
        if not self._announced:
            self.announce([scenarios[index] for index in due], len(due))
        with ExitStack() as stack:
            finishing = self._finishing([scenarios[i] for i in due], [kept[i] for i in due])
            stack.enter_context(closing(finishing))
            title = title or f"{len(due)} of {counted(len(points), 'point')} to run"
            title = f"{scenarios[0].name}: {title}"
            bar = self._bar or stack.enter_context(self.one_bar(title, len(due)))
            for position, point in finishing:
                points[due[position]] = point
                if self._store and point["status"] == "ok":
                    self._store.write(scenarios[due[position]], kept[due[position]], point)
                bar.advance(1)
        return points

    def _finishing(self, scenarios: list[Scenario], kept: list[Kept | Task]) -> Finished:
        if self._scheduler:
            return self._connected().run(scenarios, kept)
        prepare(scenarios)
        points = zip(scenarios, kept, strict=True)
        return as_they_end([partial(run_point, *point) for point in points], self._jobs)

    def _connected(self) -> Cluster:
        assert self._scheduler
        self._cluster = self._cluster or self._held.enter_context(connected(self._scheduler))
        return self._cluster


def on_fastest_engine(
    base: Scenario, overrides: Overrides, study: Callable[[Scenario], T]
) -> tuple[T, list[Note]]:
    """What `study` finds, and any note. An engine named in `overrides` is the one used."""
    if "run.engine" in (key.strip().lower() for key in overrides or {}):
        return study(base), []
    try:
        return study(load_scenario(base, {"run.engine": "fast"})), []
    except FastEngineRefusal as refusal:
        note = f"This ran on the NEURON engine, as the fast one refused the cell: {refusal}"
    return study(load_scenario(base, {"run.engine": "neuron"})), [
        Note("engine", " ".join(note.split()))
    ]

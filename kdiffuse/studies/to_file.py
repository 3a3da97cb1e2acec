"""Streams a run to its file, and takes up one that was cut short."""

import signal
import threading
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from kdiffuse._util.errors import InputError, ProcessEnded
from kdiffuse._util.notes import Note
from kdiffuse._util.resources import model_fingerprint
from kdiffuse.engine.messages import Arrays, Chunk, part_of
from kdiffuse.io import stored
from kdiffuse.io.atomic import replacing, scratch_file
from kdiffuse.io.mirror import files_read
from kdiffuse.io.outputs import check_output, input_at, is_same, move_aside, put_in_place
from kdiffuse.model.build import Plan
from kdiffuse.results.assembly import result_bytes, trace_shapes
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.writing import scenario_digest
from kdiffuse.studies.execution import Outcome, Run, Watcher, check_size

INTERVAL = 10.0  # s between checkpoints
MOST_BYTES_HELD = 80e6
_PARTS = ("samples", "paired", "so_far", "checkpoint")
_VERDICT = ("check", "check_holds")  # the attributes that a check adds to a finished file


class Journal:
    """A folder with a file for each chunk. A run that ends within INTERVAL writes none."""

    def __init__(self, output: Path, scenario: Scenario, inputs: str = "") -> None:
        self._folder = output.with_suffix(".unfinished")
        self._scenario, self._inputs = scenario_digest(scenario)[:16], inputs
        self._count, self.until = 0, 0.0
        self.checkpoint: Arrays | None = None  # the last that can be reached
        for number, chunk in enumerate(self._stored(), start=1):
            if chunk.checkpoint:
                self._count, self.until, self.checkpoint = number, chunk.until, chunk.checkpoint

    def replay(self) -> Iterator[Chunk]:
        """The chunks up to the checkpoint."""
        for _, chunk in zip(range(self._count), self._stored(), strict=False):
            yield chunk

    def keep(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        held, size = [], 0
        for chunk in chunks:
            held.append(chunk)
            size += sum(trace.nbytes for trace in chunk.samples.values())
            if chunk.checkpoint or size > MOST_BYTES_HELD:
                for earlier in held:
                    self._write(earlier)
                held, size = [], 0
            yield chunk

    def remove(self) -> None:
        """All that was kept of this scenario. Another scenario's run can still be finished."""
        with suppress(OSError):
            for file in self._folder.glob(f"*-{self._scenario}-*"):
                file.unlink()
            self._folder.rmdir()

    @cached_property
    def _stem(self) -> str:
        """Changes with kdiffuse's code, the scenario, and any file that its script reads."""
        return f"{model_fingerprint()[:16]}-{self._scenario}-{zlib.crc32(self._inputs.encode()):x}"

    def _path(self, number: int) -> Path:
        return self._folder / f"{self._stem}-{number}.npz"

    def _write(self, chunk: Chunk) -> None:
        arrays = {"until": np.array(chunk.until), "spikes": chunk.spikes}
        for part in _PARTS:
            arrays |= {f"{part}.{k}": v for k, v in (getattr(chunk, part) or {}).items()}
        self._path(self._count + 1).unlink(missing_ok=True)  # of a run that went further
        with replacing(self._path(self._count)) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
        self._count += 1

    def _stored(self) -> Iterator[Chunk]:
        number = 0
        while self._folder.exists():
            try:
                with np.load(self._path(number)) as archive:
                    arrays = dict(archive)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                return
            parts = {part: part_of(arrays, f"{part}.") for part in _PARTS}
            yield Chunk(until=float(arrays["until"]), spikes=arrays["spikes"], **parts)
            number += 1


class PartialResult(KeyboardInterrupt):
    """Ctrl-C, after what had been simulated was saved."""

    def __init__(self, path: Path, until: float) -> None:
        super().__init__(f"Interrupted. The first {until:g} ms are in {path}, marked as partial.")
        self.path = path


def run_to_file(plan: Plan, path: Path, watch: Watcher, *, to_be_checked: bool = False) -> Outcome:
    """Return all but the traces. Ctrl-C, or a run that has to stop, saves NAME.partial.nc."""
    check_size(result_bytes(plan.model), streamed=True)
    inputs = [*plan.scenario.inputs, *files_read(plan.model.code.inputs)]
    check_output(path, inputs)
    partial = path.with_suffix(".partial.nc")
    while input_at(partial, inputs):
        partial = partial.with_suffix(".partial.nc")
    kept = Journal(path, plan.scenario, plan.model.code.inputs)
    model = replace(plan.model, checkpoint=kept.checkpoint, checkpoint_interval=INTERVAL)
    if kept.checkpoint:
        plan = replace(
            plan,
            notes=[
                *plan.notes,
                Note("resumed", f"Went on from {kept.until:g} ms of a run cut short."),
            ],
        )
    from kdiffuse.results.streaming import StreamedFile  # while the worker starts

    with (
        scratch_file(path) as scratch,
        Run(plan, model) as run,
        _deferred_interrupt() as interrupted,
    ):
        lengths = model.recording.samples, model.grid.frames if model.grid else 0
        with closing(StreamedFile(scratch, trace_shapes(model), *lengths)) as file:
            for piece in run.pieces(chain(kept.replay(), kept.keep(run.chunks)), watch):
                file.append(piece)
                if interrupted.is_set():
                    break
            outcome = run.outcome()
            file.finish(outcome.variables, outcome.attributes)
        if outcome.attributes["completion"] == "partial":
            put_in_place(scratch, partial, _is_start_of)
            until = float(outcome.variables["simulated_time"])
            if not run.failure:
                raise PartialResult(partial, until)
            if not isinstance(run.failure, ProcessEnded):  # else the same command finishes it
                kept.remove()
            failure = type(run.failure)(f"{run.failure} The first {until:g} ms are in {partial}.")
            failure.partial = partial
            raise failure
        if run.failure:
            raise run.failure
        put_in_place(scratch, path, _is_same_but_for_verdict if to_be_checked else is_same)
    kept.remove()
    with suppress(OSError):
        if partial.exists():
            partial.unlink() if _is_start_of(partial, path) else move_aside(partial)
    return outcome


def _is_same_but_for_verdict(earlier: Path, new: Path) -> bool:
    return stored.is_same_result(earlier, new, but_for=_VERDICT)


def _is_start_of(earlier: Path, new: Path) -> bool:
    """Whether the earlier file is a run of the same scenario that got no further."""
    import netCDF4

    try:
        old, own = map(stored.read_attributes, (earlier, new))
    except InputError:
        return False
    if any(old.get(key) != own.get(key) for key in ("scenario", "attachments", "morphology_text")):
        return False
    with netCDF4.Dataset(earlier.resolve()) as first, netCDF4.Dataset(new.resolve()) as second:
        times = [file["simulated_time"][...] for file in (first, second)]
    return old.get("completion") == "partial" and bool(times[0] <= times[1])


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

"""What a worker is given. It imports little, as every worker has to load it."""

import os
import pickle
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from kdiffuse._util.errors import KdiffuseError, SimulationError

if TYPE_CHECKING:
    from kdiffuse.model.introspection import Code

BUILT = "built"  # a worker's message that the user's script has run
COMPILED = "compiled"  # its message that it has compiled loops, and so should be replaced
KILLED_BY = 128  # a worker's exit status is this plus the signal that ended its job


class Job(NamedTuple):
    model: Any  # what to simulate; None asks for a description of the code
    code: "Code"
    own_library: Path
    scratch: Path | None = None  # an empty folder, for a copy of the script's
    task: str = ""  # a function of engine/neuron/plain.py, to call in place of simulating
    cores: int = 1


class Activity(NamedTuple):
    """A worker's word on what it is busy with, before there is anything to show."""

    words: str


listeners: list[Callable[[Activity], None]] = []
_last_report = [0.0]


def report(words: str) -> None:
    """Pass the words on, at most twice a second."""
    if time.monotonic() - _last_report[0] > 0.5:
        _last_report[0] = time.monotonic()
        for listener in listeners:
            listener(Activity(words))


T = TypeVar("T")


def in_fork(work: Callable[[], T]) -> T:
    """What the work returns, with none of its effects on NEURON."""
    reading, writing = os.pipe()
    if not (fork := os.fork()):
        try:
            try:
                found: Any = work()
            except KdiffuseError as error:
                found = error
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(found, pipe)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        said = pipe.read()
    os.waitpid(fork, 0)
    if not said:
        raise SimulationError(
            "A trial of the cell ended NEURON. Check that it runs in plain NEURON."
        )
    if isinstance(found := pickle.loads(said), KdiffuseError):
        raise found
    return found

"""Gives each run a fresh NEURON process, so that none touches another or the user's own."""

import atexit
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from kdiffuse.errors import KdiffuseError, SimulationError

if TYPE_CHECKING:
    from kdiffuse.engine.messages import Chunk, Started
    from kdiffuse.model.description import Model


class _Worker:
    def __init__(self) -> None:
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in _import_path()),
            "NEURON_MODULE_OPTIONS": "-nogui",
            "OPENBLAS_NUM_THREADS": "1",
            "OMP_NUM_THREADS": "1",
        }
        # NEURON loads any mechanisms that it finds in these, or in the working directory.
        environment.pop("NRN_NMODL_PATH", None)
        if cache := environment.get("KDIFFUSE_CACHE"):
            environment["KDIFFUSE_CACHE"] = str(Path(cache).resolve())
        self.log = tempfile.TemporaryFile()  # noqa: SIM115 (closed in stop)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "kdiffuse.engine.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
            cwd=Path(__file__).parent,
            env=environment,
            process_group=0,  # Ctrl-C is for the parent to handle
        )

    def stop(self) -> None:
        self.process.kill()
        with suppress(BrokenPipeError), self.process:
            self.log.close()

    def death(self) -> SimulationError:
        status = self.process.wait()
        self.log.seek(0)
        lines = self.log.read().decode(errors="replace").strip().splitlines()
        cause = f"signal {-status}" if status < 0 else f"status {status}"
        said = f" It last said: {lines[-1]}" if lines else ""
        return SimulationError(
            f"The NEURON process ended with {cause}.{said} Check the installation with "
            "'kdiffuse doctor', and that there is memory to spare."
        )


def _import_path() -> list[str]:
    """This process's import path, less the script's folder, whose files could shadow a library."""
    package_root = Path(__file__).resolve().parents[2]
    skipped = {Path.cwd(), Path(sys.path[0]).resolve()} - {package_root}
    return [entry for entry in sys.path if Path(entry).resolve() not in skipped]


_waiting: list[_Worker] = []


def warm_up() -> None:
    """Start a process now, so that NEURON is imported by the time a run needs it."""
    _waiting.append(_Worker())


@atexit.register
def _stop_waiting() -> None:
    while _waiting:
        _waiting.pop().stop()


def simulate(model: "Model") -> Generator["Started | Chunk", None, None]:
    """Run a model. Closing the generator ends the run."""
    try:
        worker = _waiting.pop()
    except IndexError:
        worker = _Worker()
    inbox, outbox = worker.process.stdout, worker.process.stdin
    assert inbox and outbox
    try:
        pickle.dump(model, outbox)
        outbox.flush()
        while (message := pickle.load(inbox)) is not None:
            if isinstance(message, KdiffuseError):
                raise message
            yield message
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        raise worker.death() from None
    finally:
        worker.stop()

"""Keeps worker processes alive between jobs, and lends one to each thread that asks.

A worker has NEURON imported, and does each job in a fork of itself. So every job has a fresh
NEURON, which rxd needs, and none touches another or the user's own.
"""

import atexit
import fcntl
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kdiffuse._util.errors import InputError, KdiffuseError, ProcessEnded
from kdiffuse._util.progress import say
from kdiffuse._util.resources import own_cores
from kdiffuse.engine.process.job import BUILT, COMPILED, KILLED_BY, Activity, Job
from kdiffuse.io.atomic import scratch_folder

if TYPE_CHECKING:  # a worker is started before NumPy is imported
    from kdiffuse.model.introspection import Code


class _Worker:
    def __init__(self, hint: str = "") -> None:
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in _import_path()),
            "NEURON_MODULE_OPTIONS": "-nogui",
            "OPENBLAS_NUM_THREADS": "1",
            "OMP_NUM_THREADS": "1",
            # Else glibc hands each chunk's arrays back to the system, and faults them in again.
            "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
            "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
            "MPLBACKEND": "agg",  # a script's plot must not wait for its window to be closed
        }
        # NEURON loads any mechanisms that it finds in these, or in the working directory.
        environment.pop("NRN_NMODL_PATH", None)
        if cache := environment.get("KDIFFUSE_CACHE"):
            environment["KDIFFUSE_CACHE"] = str(Path(cache).resolve())
        self.log = tempfile.TemporaryFile()  # noqa: SIM115 (closed in stop)
        # The worker ends when this pipe closes, however this process ends.
        lifeline, self._lifeline = os.pipe()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "kdiffuse.engine.process.worker", str(lifeline), hint],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
            cwd=Path(__file__).parent,
            env=environment,
            pass_fds=[lifeline],
            process_group=0,  # Ctrl-C is for the parent to handle
        )
        os.close(lifeline)
        assert self.process.stdout
        with suppress(OSError, AttributeError):  # only Linux can, up to a quota
            fcntl.fcntl(self.process.stdout, fcntl.F_SETPIPE_SZ, 1 << 20)

    def stop(self) -> None:
        if self.process.returncode is None:
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        os.close(self._lifeline)
        with suppress(BrokenPipeError), self.process:
            self.log.close()

    def death(self, code: "Code", *, built: bool) -> KdiffuseError:
        status = self.process.wait()
        self.log.seek(0)
        lines = self.log.read().decode(errors="replace").strip().splitlines()
        number = -status if status < 0 else max(0, status - KILLED_BY)
        if code.script and number == signal.SIGALRM:
            return InputError(
                f"{code.source} had not finished after {code.time_limit:g} s. It "
                "should only build the cell. Take out any run, or raise cell.build_time_limit."
            )
        if code.script and not built and not status:
            return InputError(f"{code.source} ended NEURON, as quit() does. Take that call out.")
        cause = f"signal {number}" if number else f"status {status}"
        said = f" It last said: {lines[-1]}" if lines else ""
        yours = "that your script and mechanisms run in plain NEURON, " if code.identity else ""
        return ProcessEnded(
            f"The NEURON process ended with {cause}.{said} Check {yours}the installation with "
            "'kdiffuse doctor', and that there is memory to spare."
        )


def _import_path() -> list[str]:
    """This process's import path, less the script's folder, whose files could shadow a library."""
    package_root = Path(__file__).resolve().parents[3]
    skipped = {Path.cwd(), Path(sys.path[0]).resolve()} - {package_root}
    return [entry for entry in sys.path if Path(entry).resolve() not in skipped]


_idle: list[_Worker] = []
os.register_at_fork(after_in_child=_idle.clear)


def warm_up(engine: str, count: int) -> None:
    """Start workers now, so that they have imported an engine by the time a run needs it."""
    _idle.extend([_Worker(engine) for _ in range(count - len(_idle))])


def idle_count() -> int:
    return len(_idle)


@atexit.register
def stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


def _borrow() -> _Worker:
    while True:
        try:
            worker = _idle.pop()
        except IndexError:
            return _Worker()
        if worker.process.poll() is None:
            return worker
        worker.stop()


def carry_out(model: Any, code: "Code", *, task: str = "") -> Generator[Any, None, None]:
    """A job's messages. Closing the generator ends the job."""
    from kdiffuse.engine.neuron.compile import own_library

    job = Job(model, code, own_library(), None, task, own_cores())
    if not code.script:
        yield from _messages(job)
        return
    with scratch_folder(Path(tempfile.gettempdir())) as scratch:
        yield from _messages(job._replace(scratch=scratch))


def _messages(job: Job, *, anew: bool = False) -> Generator[Any, None, None]:
    """A worker that had to compile is replaced, once, so that a first run is like later ones."""
    worker = _Worker() if anew else _borrow()
    inbox, outbox = worker.process.stdout, worker.process.stdin
    assert inbox and outbox
    built, failure = False, None
    try:
        pickle.dump(job, outbox, protocol=pickle.HIGHEST_PROTOCOL)
        outbox.flush()
        while (message := pickle.load(inbox)) is not None:
            if isinstance(message, KdiffuseError):
                failure = message
            elif isinstance(message, Activity):
                say(message.words)
            elif message == BUILT:
                built = True
            elif message == COMPILED:
                if not anew:
                    break
            else:
                yield message
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        failure = worker.death(job.code, built=built)
        worker.stop()
    except BaseException:
        worker.stop()
        raise
    else:
        if message is None:
            _idle.append(worker)
        else:
            worker.stop()
            yield from _messages(job, anew=True)
    if failure:
        raise failure

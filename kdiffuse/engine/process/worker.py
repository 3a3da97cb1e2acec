"""The process that does jobs: pickles come in on stdin, and pickles go out on stdout."""

import fcntl
import gc
import os
import pickle
import select
import signal
import sys
import traceback
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, BinaryIO

from kdiffuse._util.errors import KdiffuseError
from kdiffuse._util.lazy import hidden
from kdiffuse._util.resources import limit_cores
from kdiffuse.engine.process.job import BUILT, COMPILED, KILLED_BY, Job, listeners

DONE = 77  # a fork's exit status once it has said all; a script's quit() gives 0
_kept: list[Any] = []  # until the fork ends, as rxd's own clean-up is quadratic in sections


def main() -> None:
    lifeline, engine = int(sys.argv[1]), sys.argv[2]
    _end_with_parent(lifeline)
    # NEURON and users' scripts use the standard streams, so the messages keep copies of their own.
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    gc.disable()  # importing is a third faster without it
    with hidden("IPython"):
        from kdiffuse.engine.neuron.loading import load_own

    try:
        _import_engine(engine, dynamic=True)
    except KdiffuseError:
        engine = ""  # the job meets it again, and reports it
    while inbox.peek(1):
        job: Job = pickle.load(inbox)
        try:
            load_own(job.own_library)
            if len(job.code.libraries) == 1 and not job.code.identity:  # a built-in cell's
                load_own(job.code.libraries[0].path)
            if job.model:
                _import_engine(job.model.engine, dynamic=job.model.dynamic)
                if not job.model.has_cable:
                    import_module("kdiffuse.engine.neuropil_run")
                elif job.model.grid:
                    import_module("kdiffuse.engine.box")
                    import_module("scipy.optimize")
                if job.model.last_state:
                    import_module("kdiffuse.model.earlier_state")
                if job.model.ions.surroundings:
                    import_module("scipy.special")
                if job.model.ions.sheath and job.model.engine == "fast":
                    import_module("kdiffuse.engine.fast.double_cable")
        except KdiffuseError as error:
            _send(outbox, error, None)
            continue
        if job.model and import_module("kdiffuse._util.compiled").has_compiled():
            _send(outbox, COMPILED)
        gc.freeze()
        if not (fork := os.fork()):
            _do(job, outbox)
        del job
        status = os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1])
        if status != DONE:
            os._exit(KILLED_BY - status if status < 0 else status)
    os._exit(0)


def _end_with_parent(lifeline: int) -> None:
    """By a signal. Once a process has had a second thread, NEURON's pointers are slower in it."""

    def end(*_: object) -> None:
        if select.select([lifeline], [], [], 0)[0]:
            os.killpg(os.getpgrp(), signal.SIGKILL)

    signal.signal(signal.SIGIO, end)
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    end()  # if it has closed already


def _import_engine(engine: str, *, dynamic: bool) -> None:
    """Before the fork, so that later jobs find it done."""
    if engine:
        import_module("kdiffuse.engine.simulation")
        import_module("kdiffuse._util.compiled").warm_up()
        for lazy in "numpy.ma", "numpy.random":
            import_module(lazy)
    if engine == "fast":
        import_module("kdiffuse.engine.fast.blocks")
        import_module("kdiffuse.engine.neuron.read_out")
    elif engine and dynamic:
        import_module("kdiffuse.engine.neuron.rxd_pools")


def _do(job: Job, outbox: BinaryIO) -> None:
    gc.enable()
    limit_cores(job.cores)
    gc.set_threshold(50_000)  # a short job then ends before it collects
    listeners.append(lambda activity: _send(outbox, activity))
    try:
        try:
            for message in _messages(job):
                _send(outbox, message)
        except KdiffuseError as error:
            _send(outbox, error)
        _send(outbox, None)
        os._exit(DONE)
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
        os._exit(1)


def _messages(job: Job) -> Iterator[object]:
    from kdiffuse.engine.neuron.loading import load_users
    from kdiffuse.engine.neuron.user_script import ScriptCell

    load_users(job.code.libraries)
    cell = ScriptCell(job.code, Path(mkdtemp(dir=job.scratch))) if job.code.script else None
    _kept.append(cell)
    if job.model:  # else its init() is yet to be tried
        yield BUILT
    if job.task:
        yield getattr(import_module("kdiffuse.engine.neuron.plain"), job.task)(job.model, cell)
    elif job.model and not job.model.has_cable:
        from kdiffuse.engine.neuropil_run import NeuropilRun

        yield from NeuropilRun(job.model).messages()
    elif job.model and job.model.search and job.model.search.then:
        from kdiffuse.engine.in_turn import searches_in_turn

        yield from searches_in_turn(job.model)
    elif job.model:
        from kdiffuse.engine.simulation import Simulation

        _kept.append(Simulation(job.model, cell))
        yield from _kept[-1].messages()
    else:
        from kdiffuse.engine.neuron.introspect import describe_code

        yield describe_code(cell)


def _send(outbox: BinaryIO, *messages: object) -> None:
    for message in messages:
        pickle.dump(message, outbox, protocol=pickle.HIGHEST_PROTOCOL)
    outbox.flush()


if __name__ == "__main__":
    main()

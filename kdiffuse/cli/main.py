"""The entry point: runs a command, and turns its errors into one message and an exit status."""

import errno
import gc
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module

from kdiffuse._util.errors import InputError, KdiffuseError
from kdiffuse._util.lazy import hidden
from kdiffuse.cli.parser import make_parser


def main(arguments: list[str] | None = None) -> int:
    """With no arguments, the process is ours, and they are those of its command line."""
    parser = make_parser()
    options = parser.parse_args(arguments)
    if options.command is None:
        parser.print_help()
        return 0
    for stream in sys.stdout, sys.stderr:
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # a terminal may lack µ
    # Our arrays are small, and a pool of threads costs a tenth of a second to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with _own_process(options) if arguments is None else nullcontext():
            _start_workers(options)
            module = import_module(f"kdiffuse.cli.{options.module}")
            status = getattr(module, f"{options.command.replace('-', '_')}_command")(options) or 0
        sys.stdout.flush()
        return status
    except KdiffuseError as error:
        print(f"kdiffuse: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        print(f"\nkdiffuse: {str(interrupt) or 'Interrupted.'}", file=sys.stderr)
        return 1
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if not (is_full or isinstance(error, BrokenPipeError)):  # as in `kdiffuse show NAME | head`
            raise
        if is_full:
            print(
                f"kdiffuse: Cannot write {error.filename or 'the printed output'}: "
                f"{error.strerror}. Free some space, or send it elsewhere.",
                file=sys.stderr,
            )
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


@contextmanager
def _own_process(options: Namespace) -> Iterator[None]:
    """Settings that a library must not make for its caller."""
    gc.set_threshold(200_000)  # most of a short command is imports, which leave no garbage
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")  # slow to get in a virtual machine
    sys.setswitchinterval(2e-4)  # or a thread that writes or reads waits 5 ms after every call
    # xarray would import both, which takes longer than xarray itself.
    with hidden(*(() if getattr(options, "scheduler", None) else ("dask", "distributed"))):
        yield
    gc.freeze()  # or Python looks through every object as it ends


def _start_workers(options: Namespace) -> None:
    """They import the engine while this process imports the rest."""
    if options.module not in ("simulating", "exploring") or getattr(options, "scheduler", None):
        return
    from kdiffuse._util.cache import cache_directory
    from kdiffuse._util.resources import available_cores
    from kdiffuse.engine.process.pool import warm_up

    if sys.stderr.isatty() and not (cache_directory() / "loops").exists():
        print("The first run compiles for about half a minute.", file=sys.stderr)
    fast = options.fast or options.command in ("fit", "ensemble")
    several = options.command in ("compare", "explain")
    warm_up("fast" if fast else "neuron", min(available_cores(), 3) if several and not fast else 1)

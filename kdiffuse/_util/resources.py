"""What there is to work with: the mechanisms and built-in scenarios, and the cores."""

import os
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from kdiffuse._util.cache import digest

_PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

MECHANISMS = _ROOT / "mechanisms"
SCENARIOS = _ROOT / "scenarios"
_NOT_THE_MODEL = ("cli", "reporting", "validation")


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


_cores = ContextVar("cores", default=0)


def own_cores() -> int:
    """Those that one run may use."""
    return _cores.get() or available_cores()


def limit_cores(count: int) -> None:
    """For the runs of this thread, which have others beside them."""
    _cores.set(max(1, count))


@cache
def model_fingerprint() -> str:
    """Changes with NEURON, and with any code of ours that can change a result that is kept."""
    from importlib.metadata import version

    sources = [
        path
        for kind in ("py", "hpp")
        for path in sorted(_PACKAGE.glob(f"*/**/*.{kind}"))
        if path.relative_to(_PACKAGE).parts[0] not in _NOT_THE_MODEL
    ]
    sources += sorted(MECHANISMS.rglob("*.mod"))
    return digest(version("neuron"), *(source.read_bytes() for source in sources))

"""Simulate what firing does to the ions around an axon, and what they do back.

The public names are those listed here and in `kdiffuse.analysis`. They are imported on first use,
which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kdiffuse.errors import InputError, KdiffuseError, SimulationError
from kdiffuse.version import __version__

if TYPE_CHECKING:
    from kdiffuse import analysis
    from kdiffuse.figures.plotting import plot
    from kdiffuse.figures.report import report
    from kdiffuse.results.datasets import open_result, save_result
    from kdiffuse.scenario.loading import load_scenario
    from kdiffuse.studies.comparison import compare
    from kdiffuse.studies.explanation import explain
    from kdiffuse.studies.single import run
    from kdiffuse.studies.sweeping import sweep
    from kdiffuse.studies.thresholds import threshold

__all__ = [
    "InputError",
    "KdiffuseError",
    "SimulationError",
    "__version__",
    "analysis",
    "compare",
    "explain",
    "load_scenario",
    "open_result",
    "plot",
    "report",
    "run",
    "save_result",
    "sweep",
    "threshold",
]

_HOMES = {
    "compare": "studies.comparison",
    "explain": "studies.explanation",
    "load_scenario": "scenario.loading",
    "open_result": "results.datasets",
    "plot": "figures.plotting",
    "report": "figures.report",
    "run": "studies.single",
    "save_result": "results.datasets",
    "sweep": "studies.sweeping",
    "threshold": "studies.thresholds",
}


def __getattr__(name: str) -> Any:
    if name == "analysis":
        return import_module("kdiffuse.analysis")
    if name in _HOMES:
        return getattr(import_module(f"kdiffuse.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'kdiffuse' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__

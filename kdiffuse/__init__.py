"""Simulate what firing does to the ions around an axon, and what they do back.

The public names are those listed here, in `kdiffuse.cells` and in `kdiffuse.analysis`.
"""

from typing import TYPE_CHECKING

from kdiffuse._util.errors import InputError, KdiffuseError, SimulationError
from kdiffuse._util.lazy import lazy_names, typed_imports
from kdiffuse.version import __version__

if TYPE_CHECKING:
    from kdiffuse import analysis, cells
    from kdiffuse.lab.fit.study import fit
    from kdiffuse.lab.measure import measure
    from kdiffuse.reporting.figures.plotting import plot
    from kdiffuse.reporting.html.report import report
    from kdiffuse.results.datasets import open_result, save_result
    from kdiffuse.scenario.glia_table import Glia
    from kdiffuse.scenario.loading import load_scenario
    from kdiffuse.scenario.population_table import Population
    from kdiffuse.scenario.schema import (
        AddedChannel,
        Change,
        Ions,
        LeakShift,
        Pump,
        Record,
        Region,
        Run,
        Scenario,
        Source,
        Water,
    )
    from kdiffuse.scenario.stimulus_tables import (
        Alternating,
        Extracellular,
        Hold,
        Step,
        Synaptic,
        Synthetic,
        Times,
        Train,
        VoltageClamp,
        Waveform,
    )
    from kdiffuse.scenario.tissue_tables import Fiber, KElectrode, Tissue
    from kdiffuse.studies.compare import compare
    from kdiffuse.studies.ensemble import ensemble
    from kdiffuse.studies.excitability import excitability
    from kdiffuse.studies.explain import explain
    from kdiffuse.studies.inspection import describe
    from kdiffuse.studies.recruit import recruit
    from kdiffuse.studies.run import run
    from kdiffuse.studies.sweep import sweep
    from kdiffuse.studies.threshold import threshold

__all__ = [
    "AddedChannel",
    "Alternating",
    "Change",
    "Extracellular",
    "Fiber",
    "Glia",
    "Hold",
    "InputError",
    "Ions",
    "KElectrode",
    "KdiffuseError",
    "LeakShift",
    "Population",
    "Pump",
    "Record",
    "Region",
    "Run",
    "Scenario",
    "SimulationError",
    "Source",
    "Step",
    "Synaptic",
    "Synthetic",
    "Times",
    "Tissue",
    "Train",
    "VoltageClamp",
    "Water",
    "Waveform",
    "__version__",
    "analysis",
    "cells",
    "compare",
    "describe",
    "ensemble",
    "excitability",
    "explain",
    "fit",
    "load_scenario",
    "measure",
    "open_result",
    "plot",
    "recruit",
    "report",
    "run",
    "save_result",
    "sweep",
    "threshold",
]

__getattr__ = lazy_names(__name__, typed_imports(__name__, __file__))


def __dir__() -> list[str]:
    return __all__

"""Whole nerves: the compound action potential beside the K that the fibers release.

Each set-up was written down before its train was first run. They always use the fast engine.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from kdiffuse.reporting.figures.colours import BLACK, BLUE, VERMILION
from kdiffuse.reporting.figures.style import new_figure
from kdiffuse.validation.astrocyte import growth, transient
from kdiffuse.validation.targets import Protocol, Runs, Suite

_FAST = {"run.engine": "fast"}
_ON_THE_AXIS = {"position": [0, 0]}


def _myelinated(
    diameter: float, count: int, bath_k: float, train: dict[str, Any], seconds: float
) -> dict[str, Any]:
    """Like fibers in a nerve of radius 150 µm, which lies in the bath."""
    return {
        "cell": {"model": "myelinated", "diameter": diameter, "nodes": 13},
        "fiber": [{"name": "A", "count": count} | _ON_THE_AXIS],
        "tissue": {"bundle_radius": 150, "radius": 155},
        "ions": {"reference_k": bath_k},
        "electrode": [{"name": "recording", "facing": "node9", "distance": 200}],
        "k_electrode": [{"location": "node7"}],
        "stimulus": [{"start": 10, "width": 0.05, "amplitude": 3} | train],
        "record": {"electrodes": ["recording"], "locations": ["node9"], "interval": 10},
        "run": {"duration": 1000 * seconds, "dt": 0.005, "max_segment_length": 2000},
    }


_OPTIC = _myelinated(2, 16_000, 3, {"frequency": 35, "count": 140}, 10)
PROTOCOLS: dict[str, Protocol] = {
    "vagus": ("nerve-vagus", _FAST | {"run.duration": 12_000, "record.interval": 10}),
    "vagus-k-held": ("nerve-vagus", _FAST | {"ions.clamp": ["K.periaxonal"]}),
    "vagus-a": (_myelinated(4, 1000, 6, {"frequency": 20, "count": 40}, 2.1), _FAST),
    "optic": (_OPTIC, _FAST),
    "optic-barium": (_OPTIC, _FAST | {"glia.kir_scale": 0}),
}


def cap_change(run: xr.Dataset, name: str) -> float:
    """% by which the last pulse's area or amplitude exceeds the first's."""
    measured = run[f"cap_{name}"].values[:, 0]
    return float(100 * (measured[-1] / measured[0] - 1))


def cap_against_k(run: xr.Dataset) -> float:
    """The correlation, over the pulses, of the area with the K electrode's reading."""
    k = np.interp(run["stimulus_time"], run["time"], run["electrode_k"][:, 0])
    return float(np.corrcoef(k, run["cap_area"][:, 0])[0, 1])


def owed_to_k(run: xr.Dataset, held: xr.Dataset) -> float:
    """Points by which the area changes more than it does with K outside held at rest."""
    return cap_change(run, "area") - cap_change(held, "area")


def trains(runs: Runs) -> Figure:
    figure = new_figure(8, 5, "The compound action potential and K in two nerves")
    nerves = {
        "Vagus, C-fibers, 20 Hz": {"vagus": "control", "vagus-k-held": "K outside held"},
        "Optic nerve, 35 Hz": {"optic": "control", "optic-barium": "no Kir"},
    }
    for (above, below), (title, lines) in zip(figure.subplots(2, 2).T, nerves.items(), strict=True):
        below.sharex(above)
        for (label, words), colour in zip(lines.items(), (BLUE, VERMILION, BLACK), strict=False):
            run = runs[label]
            area = run["cap_area"][:, 0] / run["cap_area"][0, 0]
            above.plot(run["stimulus_time"] / 1000, area, ".", color=colour, ms=3, label=words)
            below.plot(run["time"] / 1000, run["electrode_k"][:, 0], color=colour, linewidth=1)
        above.set(title=title, ylabel="area over the first")
        below.set(xlabel="time (s)", ylabel="K (mM)")
        above.legend()
    return figure


SUITE = Suite(
    protocols=PROTOCOLS,
    traces=("electrode_k",),
    measures=[cap_change, cap_against_k, owed_to_k, transient, growth],
    figures={"trains": trains},
)

"""Imitations of experiments to which nothing was fitted.

Each set-up was written down before it was first run. Where a paper's geometry or rate could not be
read, it is assumed, and targets.toml says so. A tract is a short piece of a long one, as its ends
are sealed.
"""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from kdiffuse.reporting.figures.colours import BLACK, BLUE, VERMILION
from kdiffuse.reporting.figures.style import new_figure
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.validation.astrocyte import (
    PER_MINUTE,
    glial_atp,
    growth,
    in_glia,
    k_change,
    k_change_ratio,
    passive,
    transient,
)
from kdiffuse.validation.peripheral import slowing, velocity
from kdiffuse.validation.targets import HOLDS, Protocol, Row, Runs, Suite

MIDDLE, FAR = "axon(0.5)", "axon(0.75)"
ALONG = ["axon(0.25)", MIDDLE, FAR]
THIN = {"model": "thin_axon", "length": 200, "k_inside": 125, "na_inside": 18.6}
# Three times threshold. A pipette's K would be a sixth of what so short an axon releases.
SHOCK = {"electrode": "tip", "width": 0.2, "amplitude": "-60 uA"}
INTERVALS = np.geomspace(40, 1, 27).round(1)  # ms between the two pulses of each pair
PAIR_PERIOD = 150.0  # ms
OPTIC_RATES = (10, 20, 40)  # Hz, among which the highest K is sought


def _train(frequency: float, seconds: float, start: float = 100) -> list[dict[str, Any]]:
    return [{"start": start, "frequency": frequency, "count": round(frequency * seconds)}]


def _axon(temperature: float, stimulus: dict[str, Any], duration: float) -> dict[str, Any]:
    return {
        "cell": {"model": "thin_axon", "length": 600, "temperature": temperature},
        "ions": {"mode": "fixed"},
        "stimulus": [stimulus],
        "run": {"duration": duration, "dt": 0.0125, "slow_step": 1, "max_segment_length": 8},
        "record": {"locations": ALONG},
    }


def _spike(temperature: float) -> Protocol:
    detail = {"record.currents": True, "record.interval": 0.0125}
    return _axon(temperature, {"start": 1, "count": 1}, 10), detail


def _pairs(temperature: float) -> Protocol:
    firsts = 1 + PAIR_PERIOD * np.arange(INTERVALS.size)
    times = np.sort([*firsts, *(firsts + INTERVALS)]).tolist()
    pairs = {"kind": "times", "times": times, "time_unit": "ms"}
    return _axon(temperature, pairs, PAIR_PERIOD * INTERVALS.size), {"run.dt": 0.025}


def _tract(
    count: int, radii: tuple[float, float], bath_k: float, seconds: float, stimulus: list[Any]
) -> dict[str, Any]:
    """Thin axons at 37 °C that all fire, in a bundle of one radius with the bath at another."""
    return {
        "cell": THIN | {"temperature": 37},
        "fiber": [{"count": count, "position": [0, 0]}],
        "tissue": {"bundle_radius": radii[0], "radius": radii[1], "rings": 9, "slice_length": 200},
        "ions": {"reference_k": bath_k},
        "k_electrode": [{"location": MIDDLE}],
        "electrode": [{"name": "tip", "facing": "axon(0)", "distance": 50}] if stimulus else [],
        "stimulus": [train | SHOCK for train in stimulus],
        "run": {"duration": 1000 * seconds, "dt": 0.025, "slow_step": 2, "quiet_step_factor": 40}
        | {"max_segment_length": 15, "start": "rest"},
        "record": {"locations": ALONG, "interval": 50},
    }


def _optic(seconds: float, stimulus: list[Any]) -> dict[str, Any]:
    return _tract(242_000, (80, 85), 5, seconds, stimulus)


def _slice(seconds: float, stimulus: list[Any], temperature: float = 33.5) -> dict[str, Any]:
    return _tract(125_000, (100, 255), 3, seconds, stimulus) | {
        "cell": THIN | {"temperature": temperature}
    }


def _vagus(seconds: float, stimulus: list[Any], temperature: float = 37) -> dict[str, Any]:
    cell = {"model": "c_fiber", "diameter": 0.75, "length": 200, "temperature": temperature}
    tract = _tract(20_000, (150, 155), 6, seconds, stimulus)
    numerics = tract["run"] | {"dt": 0.05, "quiet_step_factor": 20, "max_segment_length": 25}
    pipette = {"stimulus": stimulus, "electrode": []}  # whose K is little beside a C-fiber's
    return tract | pipette | {"cell": cell, "glia": {"scale": 1}, "run": numerics}


def _myelinated(duration: float, **tables: Any) -> dict[str, Any]:
    return {
        "cell": {"model": "myelinated", "diameter": 2, "nodes": 5},
        "ions": {"active_fraction": 1},
        "k_electrode": [{"location": "node2"}],
        "run": {"duration": duration, "dt": 0.005, "slow_step": 0.5, "start": "rest"},
        "record": {"locations": ["node2"], "interval": 10},
    } | tables


# Depolarized axons take short steps throughout, so NEURON would need minutes for each of these.
_NO_PUMPS = {"pump.scale": 0, "glia.pump_scale": 0, "run.engine": "fast"}
_HALF_PUMPS = [{"at": 0, "wash_time": 5000, "pump_scale": 0.5, "glia_pump_scale": 0.5}]
_SAPHENOUS = {
    "cell": {"model": "c_fiber", "length": 500},
    "stimulus": _train(20, 20, 10),
    "run": {"duration": 20_010, "dt": 0.05, "slow_step": 1, "max_segment_length": 25},
    "record": {"locations": ALONG, "interval": 50},
}
PROTOCOLS: dict[str, Protocol] = {
    **{f"spike-{degrees}": _spike(degrees) for degrees in (23, 37)},
    **{f"pairs-{degrees}": _pairs(degrees) for degrees in (22, 37)},
    **{f"optic-{rate}hz": (_optic(10.2, _train(rate, 10)), {}) for rate in OPTIC_RATES},
    "optic-adult": (
        _myelinated(1100, stimulus=[_train(100, 1, 10)[0] | {"location": "node1", "amplitude": 1}]),
        {},
    ),
    "optic-ouabain": (_myelinated(200), {"pump.scale": 0}),
    "optic-anoxia": (_optic(120, _train(0.5, 120)), _NO_PUMPS),
    "beam": (_tract(125_000, (100, 400), 3, 45, _train(20, 30)), {}),
    "cord": (_tract(636_000, (450, 1500), 3, 20, _train(100, 2)), {}),
    "slice": (_slice(16, _train(20, 10, 2000)), {}),
    "slice-barium": (_slice(16, _train(20, 10, 2000)), {"glia.kir_scale": 0}),
    "slice-cool": (_slice(20.2, _train(5, 20), 21.5), {}),
    "slice-warm": (_slice(20.2, _train(5, 20)), {}),
    "slice-5-minutes": (_slice(360, _train(3, 300)), {"cell.g_hcn": 0, "run.slow_step": 5}),
    "vagus": (_vagus(40, _train(10, 10)), {}),
    "vagus-ouabain": (_vagus(70, _train(10, 10, 30_000)), {"schedule": _HALF_PUMPS}),
    "vagus-shock": (_vagus(0.3, _train(10, 0.1)), {}),
    "vagus-rest": (_vagus(0.1, [], 21), {}),
    "saphenous": (_SAPHENOUS, {}),
    "glia": (passive(100, 37), {}),
    "glia-barium": (passive(2000, 25), {"glia.kir_scale": 0.25}),
    "glia-knockout": (passive(2000, 25), {"glia.kir_scale": 0}),
    **{
        f"ischemia-{degrees}": (passive(10_000, degrees), {"glia.pump_scale": 0})
        for degrees in (18, 28, 37)
    },
    "ischemia": (_tract(2_000_000, (400, 4000), 3, 120, []), _NO_PUMPS),
    "high-k": (
        passive(180_000, 33.5, water={"glia_permeability": 11.6}),
        {"tissue": {"bundle_radius": 50, "radius": 150, "volume_fraction": 0.12, "rings": 9}}
        | {"ions.reference_k": 3.5, "ions.bath_k": 8.5, "record.interval": 1000},
    ),
}


def spike(run: xr.Dataset, name: str) -> float:
    return float(run[f"spike_{name}"].sel(location=MIDDLE)[0])


def sodium_excess(run: xr.Dataset) -> float:
    """The Na charge of the spike, over the least that would charge the membrane so far."""
    middle = run.sel(location=MIDDLE)
    current = middle["membrane_current"].sel(component="Na")
    current = (current - current.sel(time=0.5, method="nearest")).sel(time=slice(0.5, None))
    charge = -np.trapezoid(current, current["time"])  # nC/cm², at 1 µF/cm²
    return float(charge / (spike(run, "peak") - middle["v"][0]))


def refractory_period(run: xr.Dataset) -> float:
    """The least interval down to which both spikes of every pair arrive."""
    times = run["spike_time"].sel(location=FAR).dropna("spike").values
    arrived = np.bincount((times // PAIR_PERIOD).astype(int), minlength=INTERVALS.size)
    followed = INTERVALS[np.cumprod(arrived == 2) > 0]
    return float(followed[-1]) if followed.size else math.nan


def highest_rise(*runs: xr.Dataset) -> float:
    return max(transient(run, "amplitude") for run in runs)


def difference(run: xr.Dataset, control: xr.Dataset, name: str) -> float:
    return transient(run, name) - transient(control, name)


def sag(run: xr.Dataset) -> float:
    """The fall of K from its peak to the end of the train, over its further fall afterwards."""
    last = float(run["stimulus_time"][-1])
    end = float(
        run["electrode_k"].sel(time=slice(last - 1000, last)).max()
    )  # a crest, as the peak is
    lowest = transient(run, "baseline") + transient(run, "undershoot")
    return (transient(run, "peak") - end) / (end - lowest)


def depolarization(run: xr.Dataset, trace: str) -> float:
    return float(run[trace][:, 0].max() - run[trace][0, 0])


def last_conducted(run: xr.Dataset) -> float:
    """s at which the last spike arrived."""
    return float(run["spike_time"].sel(location=FAR).max()) / 1000


def velocity_lost(run: xr.Dataset) -> float:
    return 100 - 100 / (1 + slowing(run, int(run["pulse_count"])) / 100)


def shrinkage(run: xr.Dataset) -> float:
    return -float(run["space_change"])


def _fibers_per_volume(run: xr.Dataset) -> float:
    scenario = load_scenario(run)
    assert scenario.tissue and scenario.tissue.bundle_radius
    volume = math.pi * scenario.tissue.bundle_radius**2 * scenario.cell.model_dump()["length"]
    return float(scenario.fiber[0].count / volume)


def atp_per_shock(run: xr.Dataset) -> float:
    """nmol/mL."""
    return 1000 * float(run["atp_cost_per_spike"]) * _fibers_per_volume(run)


def resting_atp(run: xr.Dataset) -> float:
    """µmol/mL/min, of the fibers."""
    return PER_MINUTE * float(run["resting_atp_rate"]) * _fibers_per_volume(run)


def tally(rows: list[Row]) -> str:
    figures = [row for row in rows if row.target.factor]
    held = sum(row.verdict == HOLDS for row in figures)
    return f"{held} of the {len(figures)} measured figures are matched within a factor of two."


def transients(runs: Runs) -> Figure:
    panels = {
        "Optic nerve, newborn": {f"optic-{rate}hz": f"{rate} Hz" for rate in OPTIC_RATES},
        "Parallel fibers, 20 Hz": {"beam": ""},
        "Slice, 20 Hz": {"slice": "control", "slice-barium": "no Kir"},
        "Slice, 5 Hz": {"slice-cool": "21.5 °C", "slice-warm": "33.5 °C"},
        "Slice, 3 Hz": {"slice-5-minutes": ""},
        "Vagus, 10 Hz": {"vagus": "control", "vagus-ouabain": "pumps halved"},
    }
    figure = new_figure(10, 5.6, "What the K electrode reads in the imitated experiments")
    for axes, (title, lines) in zip(figure.subplots(2, 3).flat, panels.items(), strict=True):
        for (label, words), colour in zip(lines.items(), (BLUE, VERMILION, BLACK), strict=False):
            reading = runs[label]["electrode_k"][:, 0]
            axes.plot(reading["time"] / 1000, reading, color=colour, linewidth=1, label=words)
        axes.set(title=title, xlabel="time (s)", ylabel="K (mM)")
        if len(lines) > 1:
            axes.legend()
    return figure


SUITE = Suite(
    protocols=PROTOCOLS,
    traces=("v", "membrane_current", "concentration", "glial_potential", "atp", "electrode_k"),
    measures=[
        *(velocity, spike, sodium_excess, refractory_period, highest_rise, transient, growth),
        *(difference, sag, depolarization, last_conducted, velocity_lost, shrinkage, in_glia),
        *(atp_per_shock, resting_atp, glial_atp, k_change, k_change_ratio),
    ],
    figures={"transients": transients},
    tally=tally,
)

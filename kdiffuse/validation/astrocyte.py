"""The default astrocyte: the figures that it was calibrated to, and what its prototype gave."""

import math
from typing import Any

import numpy as np
import xarray as xr

from kdiffuse.engine.planning import plan_run
from kdiffuse.physics.astrocyte import kir_factor
from kdiffuse.physics.constants import DIFFUSION, FARADAY, GLIA, PERIAXONAL, K, nernst
from kdiffuse.physics.setup import IonSetup
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.validation.targets import Protocol, Suite

DOMAIN = 65_000  # µm³ of tissue that one astrocyte serves
PER_MINUTE = 60_000  # ms


def passive(duration: float, temperature: float, **tables: Any) -> dict[str, Any]:
    """One silent axon in a bundle so wide that nothing reaches the bath: glia and their space."""
    return {
        "cell": {"model": "axon", "length": 400, "temperature": temperature, "k_inside": 125},
        "tissue": {"bundle_radius": 5000, "radius": 6000, "rings": 9, "slice_length": 400},
        "ions": {"reference_k": 3},
        "k_electrode": [{"location": "axon(0.5)", "response_time": 0}],
        "run": {"duration": duration, "dt": 1, "slow_step": 10, "max_segment_length": 400}
        | {"quiet_step_factor": 10, "start": "rest"},
        "record": {"locations": ["axon(0.5)"], "interval": 10},
    } | tables


def _source(duration: float, rate: float, counter_ion: str) -> list[dict[str, Any]]:
    given = {"start": 0, "duration": duration, "rate": rate, "counter_ion": counter_ion}
    return [{"where": "all", **given}]


def _tract(stimulus: dict[str, Any], duration: float, **tables: Any) -> dict[str, Any]:
    """Mossy fibers with their boutons shrunk. NEURON would take minutes over each."""
    cell = {"model": "mossy_fiber", "bouton_diameter": 0.2, "k_inside": 125}
    return {
        "cell": cell,
        "fiber": [{"count": 125_000}],
        "tissue": {"bundle_radius": 100, "radius": 400, "rings": 9},
        "ions": {"reference_k": 3},
        "k_electrode": [{"location": "axon@572"}],
        "stimulus": [stimulus],
        "run": {"duration": duration, "engine": "fast", "dt": 0.05, "slow_step": 1}
        | {"max_segment_length": 12},
        "record": {"locations": ["distal_axon"], "interval": 10},
    } | tables


def _slice(stimulus: dict[str, Any], duration: float, **tables: Any) -> Protocol:
    changes = {"cell.boutons": 4, "tissue.radius": 255, "k_electrode.location": "axon@260"}
    return _tract(stimulus, duration, **tables), changes


def _barium(kir_scale: float) -> Protocol:
    washed_in = [{"at": 1000, "wash_time": 5000, "kir_scale": kir_scale}]
    return _slice({"start": 60_000, "frequency": 20, "count": 200}, 71_000, schedule=washed_in)


_PUMP_OFF = {"glia.pump_scale": 0}
_VAGUS = {
    "cell": {"model": "c_fiber", "diameter": 0.75, "length": 1000},
    "fiber.count": 20_000,
    "tissue.bundle_radius": 150,
    "tissue.radius": 155,
    "ions.reference_k": 6,
    "glia.scale": 1,
    "k_electrode.location": "axon(0.5)",
    "run.dt": 0.025,
    "run.max_segment_length": 25,
}
PROTOCOLS: dict[str, Protocol] = {
    **{f"rest-{degrees}": (passive(100, degrees), {}) for degrees in (25, 37)},
    **{f"no-pump-{degrees}": (passive(10_000, degrees), _PUMP_OFF) for degrees in (18, 25, 28)},
    "no-pump-37": (passive(120_000, 37), _PUMP_OFF),
    "load": (passive(10_000, 37, source=_source(10, 100, "Cl")), {}),
    "puff": (
        passive(6000, 37, source=_source(1000, 2, "Na")),
        {"tissue.bundle_radius": 100, "tissue.radius": 400, "k_electrode.response_time": 80},
    ),
    "beam": (_tract({"start": 100, "frequency": 20, "count": 600}, 70_000), {}),
    "vagus": (_tract({"start": 100, "frequency": 10, "count": 100}, 70_000), _VAGUS),
    **{f"kir-{share:g}": _barium(share) for share in (1, 0.3, 0.1, 0)},
    "anoxia": _slice(
        {"start": 5000, "frequency": 0.1, "count": 12},
        120_000,
        schedule=[{"at": 10_000, "wash_time": 10_000, "pump_scale": 0, "glia_pump_scale": 0}],
        water={"glia_permeability": 11.6, "axon_permeability": 4.64},
    ),
}


def _setup(run: xr.Dataset) -> IonSetup:
    return plan_run(load_scenario(run)).model.ions


def _conductances(setup: IonSetup) -> tuple[float, float]:
    """Of Kir and of all else at rest, in amol/ms/mV for each µm³ of extracellular space."""
    cell, (outside, inside) = setup.astrocyte, setup.reference[[PERIAXONAL, GLIA], :, 0]
    e_k = nernst(inside[:, None], outside[:, None], setup.psi)[K]
    opened = kir_factor(np.array(setup.glial_rest), e_k, outside[K], setup.psi, np.exp).item()
    others = cell.g_k_leak + cell.g_na + cell.g_cl
    return cell.area_per_volume * cell.g_kir * opened, cell.area_per_volume * others


def _mobilities(setup: IonSetup) -> np.ndarray:
    """D c / λ² along the tissue, [extracellular or glia, ion], per extracellular cross-section."""
    spaces = [PERIAXONAL, GLIA]
    shares = np.array([1, setup.glial_coupling * setup.astrocyte.volume_ratio])
    weights = shares / setup.tortuosity[spaces] ** 2
    return weights[:, None] * DIFFUSION * setup.reference[spaces, :, 0]


def resistance(run: xr.Dataset) -> float:
    """MΩ. A conductance times Faraday's constant is in pS."""
    setup = _setup(run)
    assert setup.bundle
    return 1e6 / (FARADAY * sum(_conductances(setup)) * setup.bundle.volume_fraction * DOMAIN)


def without_kir(run: xr.Dataset) -> float:
    kir, others = _conductances(_setup(run))
    return others / (kir + others)


def transport_number(run: xr.Dataset) -> float:
    mobilities = _mobilities(_setup(run))
    return float(mobilities[:, K].sum() / mobilities.sum())


def space_constant(run: xr.Dataset) -> float:
    setup = _setup(run)
    along = 1 / (setup.psi / _mobilities(setup).sum(axis=1)).sum()
    return math.sqrt(along / sum(_conductances(setup)))


def in_glia(run: xr.Dataset, ion: str) -> float:
    return float(run["concentration"].sel(ion=ion, compartment="glia")[0, 0])


def na_turnover(run: xr.Dataset) -> float:
    level = run["concentration"].sel(ion="Na", compartment="glia", time=[0, 1000])[:, 0]
    return float(level[1] - level[0]) * PER_MINUTE / 1000


def glial_atp(run: xr.Dataset) -> float:
    """µmol/mL/min, which is amol/µm³/min."""
    scenario = load_scenario(run)
    assert scenario.tissue and scenario.tissue.radius
    volume = math.pi * scenario.tissue.radius**2 * scenario.cell.model_dump()["length"]
    return float(run["atp"].sel(consumer="glia")[-1] / run["time"][-1]) * PER_MINUTE / volume


def k_change(run: xr.Dataset, at: float) -> float:
    reading = run["electrode_k"][:, 0]
    return float(reading.sel(time=at) - reading[0])


def k_change_ratio(run: xr.Dataset, other: xr.Dataset, at: float) -> float:
    return k_change(run, at) / k_change(other, at)


def transient(run: xr.Dataset, name: str) -> float:
    """The first electrode's baseline, amplitude, undershoot or peak in mM, or decay time in s."""
    return float(run[f"electrode_k_{name}"][0]) / (1000 if name == "decay_time" else 1)


def decay_from(run: xr.Dataset, end: float) -> float:
    """s in which what is left of the rise at that time falls to 1/e."""
    reading = run["electrode_k"][:, 0]
    left = (reading - reading[0]).sel(time=slice(end, None))
    is_low = left < left[0] / math.e
    return (float(left["time"][is_low.values.argmax()]) - end) / 1000


def growth(run: xr.Dataset, control: xr.Dataset, name: str) -> float:
    """% by which a measure of the transient exceeds that of a control."""
    return 100 * (transient(run, name) / transient(control, name) - 1)


SUITE = Suite(
    protocols=PROTOCOLS,
    traces=("concentration", "atp", "electrode_k"),
    measures=[
        *(resistance, without_kir, transport_number, space_constant, in_glia, na_turnover),
        *(glial_atp, k_change, k_change_ratio, transient, decay_from, growth),
    ],
    figures={},
)

"""A simulated run as the paired recording that an experimenter would have made of it."""

import tomllib
from dataclasses import replace
from typing import Any

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse.analysis.access import each_run, location_name, values, voltage
from kdiffuse.analysis.summary import REFERENCE_SPIKES
from kdiffuse.analysis.traces import PICOAMPERES
from kdiffuse.lab.measurement import Choices, Measurement, Signal, measure_recording
from kdiffuse.recordings.paired import WIDEST, Method, window_of_run
from kdiffuse.recordings.recording import Channel, Recording, array_trace, parse_unit
from kdiffuse.recordings.screening import COARSEST, within
from kdiffuse.recordings.shapes import MEASURES, REACH, SHAPES

FINE = 0.051  # ms between samples that still resolve a spike's current
CAPACITANCE = 1.0  # µF/cm²


def measured_run(result: Any, name: str) -> Any:
    """The one run of a result, or the dynamic one of a comparison."""
    if "spike_time" not in result:
        raise InputError(
            f"{name} is the result of {result.attrs['kind']}. Give that of run or compare."
        )
    runs = each_run(result)
    if "scenario" in result.dims and len(runs) > 1:
        raise InputError(f"{name} holds several scenarios. Give the result of one.")
    return runs.get("dynamic", next(iter(runs.values())))


def stored_patch(run: Any, location: str | int | None) -> str | None:
    """The location, if the run measured a patch there. None stands for the first patch."""
    patches = values(run, "patch").tolist() if "paired_amplitude" in run else []
    if location is None:
        return patches[0] if patches else None
    return str(location) if location in patches else None


def measure_run(run: Any, name: str, choices: Choices) -> Measurement:
    """`choices.soma` and `choices.axon` are recorded locations."""
    if choices.axon_unit not in (None, "pA", "mV") or choices.soma_unit not in (None, "mV"):
        raise InputError(
            f"{name} is a result, whose units are known. --axon-unit may be pA for the current "
            "through a loose patch, or mV for the potential."
        )
    patch = stored_patch(run, choices.axon)
    free = {key: getattr(choices, key) for key in ("axon", "axon_unit", "failure", "between")}
    needed = "paired_axon_amplitude" if choices.axon_unit == "mV" else "paired_amplitude"
    time = values(run, "time")
    has_current = not choices.without_axon and choices.axon_unit != "mV"
    is_coarse = time.size < 3 or time[1] - time[0] > (FINE if has_current else COARSEST)
    if patch and choices == Choices(**free) and needed in run:
        if stored := _as_stored(run, name, patch, choices):
            return stored
        if is_coarse or patch not in values(run, "location"):
            raise InputError(
                f"{name}: at {patch}, the spikes arrive outside the window in which the run "
                "measured them. Run again without record.axon_window and axon_delay."
            )
        choices = replace(choices, axon=patch)
    if is_coarse:
        raise InputError(
            f"{name}: its traces are too coarse to measure. Run again with record.interval = "
            "0.025. Or let the run measure itself: give the location as record.axon_attached."
        )
    interval = float(time[1] - time[0])
    signals = {}
    if not choices.without_soma:
        soma = "soma" if choices.soma is None else str(choices.soma)
        signals["soma"] = Channel(soma, parse_unit("mV")), voltage(run, soma)[1]
    if not choices.without_axon:
        axon = location_name(run, None if choices.axon is None else str(choices.axon))
        v = voltage(run, axon)[1]
        if choices.axon_unit != "mV":
            v = -PICOAMPERES * CAPACITANCE * np.diff(v, prepend=v[0]) / interval
        signals["axon"] = Channel(axon, parse_unit(choices.axon_unit or "pA")), v
    traces = {n: array_trace(0, interval, v) for n, (_, v) in enumerate(signals.values())}
    recording = Recording(name, [channel for channel, _ in signals.values()], [traces])
    numbered: dict[str, Any] = {site: n for n, site in enumerate(signals)}
    return measure_recording(recording, replace(choices, **numbered))


def _as_stored(run: Any, name: str, patch: str, choices: Choices) -> Measurement | None:
    """None if the run's window missed the first spikes."""
    at = values(run, "patch").tolist().index(patch)
    time = values(run, "paired_time").astype(float)
    kept = within(time, choices.span)
    found = {}
    for key, measure in MEASURES.items():
        if measure.variable in run:  # older results have fewer
            stored = values(run, measure.variable).astype(float)[kept]
            found[key] = stored[:, at] if stored.ndim == 2 else stored
    if choices.axon_unit == "mV":
        axon = Signal(f"the potential of {patch}", "mV", {}, {}, [])
        del found["axon_current"]
    else:
        axon = Signal(f"1 µm² of {patch}", "pA", {}, {}, [])
        found = {key: column for key, column in found.items() if key in (*SHAPES, "latency")} | {
            "axon_current": PICOAMPERES * found["axon_current"]
        }
    record = tomllib.loads(run.attrs["scenario"])["record"]
    window = window_of_run(record.get("axon_window"), record.get("axon_delay"))
    if window["window"] > WIDEST:  # the run followed the spikes, so none lies at an edge
        window = {"window": 2 * REACH, "delay": 0.0}
    method = Method(record["soma_threshold"], onset_rate=record.get("onset_rate"))
    method = replace(method, window=window["window"], delay=window["delay"])
    at_edge = method.at_edge(found["latency"][:REFERENCE_SPIKES])
    if at_edge.sum() > at_edge.size / 2:
        return None
    if axon.is_membrane:
        found["latency"] = values(run, "paired_axon_latency").astype(float)[kept, at]
    return Measurement(
        name,
        replace(choices, method=method),
        np.zeros(kept.sum(), dtype=int),
        time[kept],
        found,
        soma=Signal("the soma", "mV", {}, {}, []),
        axon=axon,
        reason="" if kept.any() else "no peak reached record.soma_threshold",
    )

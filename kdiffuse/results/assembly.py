"""Gathers a simulation's messages into the variables of a result."""

import math

import numpy as np

from kdiffuse.engine.messages import Arrays, Chunk, Started
from kdiffuse.ions.constants import COMPARTMENTS, IONS, PROCESSES
from kdiffuse.model.description import Model
from kdiffuse.results.layout import OPTIONAL_TRACES, SPIKES, TRACES, VARIABLES


def coordinates(model: Model) -> Arrays:
    """Every coordinate but time."""
    recording, mesh, channels = model.recording, model.mesh, model.membrane.channels
    segments = list(recording.locations.values())
    labels = {
        "location": list(recording.locations),
        "distance": mesh.distance[segments],
        "branch_order": mesh.order[segments],
        "ion": IONS,
        "compartment": COMPARTMENTS,
        "gate_name": list(channels.slow_gates),
        "process": PROCESSES,
        "consumer": ("neuron", "glia"),
        "site": list(recording.sites),
        "site_distance": mesh.distance[list(recording.sites.values())],
        "snapshot": recording.snapshot_pulses,
        "lag": recording.lags,
    }
    if recording.currents:
        labels["component"] = [*channels.conductances, "leak", "pump", "capacitive"]
    if recording.fluxes:
        labels["transport"] = ("diffusion", "drift")
    return {name: np.array(values) for name, values in labels.items()}


def trace_shapes(model: Model) -> dict[str, tuple[int, ...]]:
    """The shape of one sample of each variable that has a time axis."""
    asked = (model.recording.currents, model.recording.fluxes, bool(model.holdings))
    optional = [name for name, wanted in zip(OPTIONAL_TRACES, asked, strict=True) if wanted]
    labels = coordinates(model)
    return {
        name: tuple(len(labels[dim]) for dim in VARIABLES[name].dims[1:])
        for name in ["time", *TRACES, *optional]
    }


def result_bytes(model: Model) -> int:
    """The size of the traces before compression."""
    sample = sum(
        math.prod(shape) * np.dtype(VARIABLES[name].dtype).itemsize
        for name, shape in trace_shapes(model).items()
    )
    return sample * model.recording.samples


def empty_traces(model: Model, *leading: int, only: tuple[str, ...] | None = None) -> Arrays:
    """Room for the traces of one run, or of several along leading axes."""
    return {
        name: np.full((*leading, model.recording.samples, *shape), np.nan, VARIABLES[name].dtype)
        for name, shape in trace_shapes(model).items()
        if only is None or name in only
    }


class Assembly:
    """Keeps everything but the traces, which are too long to hold."""

    def __init__(self, model: Model, started: Started) -> None:
        self._model = model
        self.neuron_version = started.neuron_version
        self.constant_traces = {k: v for k, v in started.values.items() if k in TRACES}
        self._values = {k: v for k, v in started.values.items() if k not in TRACES}
        recording = model.recording
        shape = (recording.snapshot_pulses.size, recording.lags.size, len(recording.locations))
        self._values["pulse_response"] = np.full(shape, np.nan, "f4")
        self._spikes: list[np.ndarray] = []
        self.until = 0.0

    def add(self, chunk: Chunk) -> None:
        self._values |= chunk.so_far
        self.until = chunk.until
        if len(chunk.spikes):
            self._spikes.append(chunk.spikes)

    def variables(self) -> Arrays:
        recording = self._model.recording
        rows = recording.site_of(list(recording.locations.values()))
        features = self._spike_features()
        values = dict(zip(SPIKES, features[:, rows], strict=True))
        if not recording.calcium:
            del values["spike_calcium"]
        return {
            **coordinates(self._model),
            **values,
            **self._pulses(),
            **self._values,
            "site_spike_time": features[0],
            "site_parent": recording.site_parent,
            "location_site": rows,
            "probe_site": np.array(list(recording.sites).index(recording.probe)),
            "simulated_time": np.array(self.until),
        }

    def _spike_features(self) -> np.ndarray:
        """[feature, site, spike], padded with NaN."""
        table = np.concatenate([np.empty((0, len(SPIKES) + 1)), *self._spikes])
        table = table[np.lexsort((table[:, 1], table[:, 0]))]
        site = table[:, 0].astype(int)
        number = np.arange(len(site)) - np.searchsorted(site, site)
        shape = (len(SPIKES), len(self._model.recording.sites), number.max(initial=0) + 1)
        features = np.full(shape, np.nan)
        features[:, site, number] = table[:, 1:].T
        return features

    def _pulses(self) -> Arrays:
        site_of = self._model.recording.site_of
        columns = [
            np.stack([e.onset, e.width, e.amplitude, np.full(e.onset.size, site_of([e.segment]))])
            for e in self._model.electrodes
        ]
        table = np.concatenate([np.empty((4, 0)), *columns], axis=1)
        table = table[:, np.argsort(table[0], kind="stable")]
        names = ("stimulus_time", "stimulus_width", "stimulus_amplitude", "stimulus_site")
        given = table[:, table[0] < self.until]
        return {n: row.astype(VARIABLES[n].dtype) for n, row in zip(names, given, strict=True)}

"""Gathers a simulation's messages into the variables of a result."""

import math
from collections import deque

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.analysis.propagation import find_waves, waves_at
from kdiffuse.engine.messages import (
    CARRIED_OVER,
    LEAST_OWN_RISE,
    SPIKE_COLUMNS,
    STEP_CURRENTS,
    SYNAPTIC,
    Arrays,
    Chunk,
    Started,
    has_other_currents,
)
from kdiffuse.model.description import Electrode, Model, pulse_table
from kdiffuse.physics.constants import COMPARTMENTS, IONS, PROCESSES
from kdiffuse.results.cells import by_site, cell_variables, true_spikes
from kdiffuse.results.layout import SPIKES, TRACES, VARIABLES

FRAMES = ("tissue_time", "grid_concentration", "grid_potential")
SYNAPTIC_REVERSAL = 0.0  # mV, above which no excitatory synapse can take the membrane
SPREAD_TIME = 5.0  # ms in which a spike that was under way at the start reaches its next site
_SHAPE = list(map(SPIKE_COLUMNS.index, ("site", "amplitude", "max_dvdt")))


def coordinates(model: Model) -> Arrays:
    """Every coordinate but time."""
    recording, mesh, membrane = model.recording, model.mesh, model.membrane
    segments = list(recording.locations.values())
    labels = {
        "location": list(recording.locations),
        "distance": mesh.distance[segments],
        "branch_order": mesh.order[segments],
        "ion": IONS,
        "compartment": COMPARTMENTS,
        "process": PROCESSES,
        "axis": ("x", "y", "z"),
        "consumer": ("neuron", "glia"),
        "snapshot": recording.snapshot_pulses,
        "lag": recording.lags,
    }
    if not model.placement:
        labels["site"] = list(recording.sites)
        labels["site_distance"] = mesh.distance[list(recording.sites.values())]
    if model.grid:
        labels |= {axis: model.grid.voxels.centres(n) for n, axis in enumerate("xyz")}
    if membrane.gates:
        labels["gate_name"] = list(membrane.gates)
    if recording.patches:
        labels["patch"] = list(recording.patches.locations)
    if model.k_electrodes:
        labels["k_electrode"] = [electrode.name for electrode in model.k_electrodes]
    if recording.electrodes:
        labels["electrode"] = list(recording.electrodes)
    if recording.currents:
        other = ["other"] if has_other_currents(model) else []
        labels["component"] = ["Na", "K", *membrane.mixed, "leak", "pump", "capacitive", *other]
    if recording.fluxes:
        labels["transport"] = ("diffusion", "drift")
    return {name: np.array(values) for name, values in labels.items()}


def trace_shapes(model: Model) -> dict[str, tuple[int, ...]]:
    """The shape of one sample of each variable that has a time axis, or a box's frames."""
    wanted = dict.fromkeys(["time", *TRACES], True) | {
        "gate": bool(model.membrane.gates),
        "membrane_current": model.recording.currents,
        "electrode_k": bool(model.k_electrodes),
        "electrode_potential": bool(model.recording.electrodes),
        "axial_flux": model.recording.fluxes,
        "holding_current": any(math.isfinite(electrode.hold) for electrode in model.electrodes),
        "clamp_current": any(electrode.conductance for electrode in model.electrodes),
        **dict.fromkeys(FRAMES, bool(model.grid)),
    }
    labels = coordinates(model)
    return {
        name: tuple(len(labels[dim]) for dim in VARIABLES[name].dims[1:])
        for name in wanted
        if wanted[name]
    }


def result_bytes(model: Model) -> int:
    """The size of the traces before compression."""
    return sum(
        math.prod((_length(model, name), *shape)) * np.dtype(VARIABLES[name].dtype).itemsize
        for name, shape in trace_shapes(model).items()
    )


def _length(model: Model, trace: str) -> int:
    return model.grid.frames if model.grid and trace in FRAMES else model.recording.samples


def empty_traces(model: Model, *leading: int, only: tuple[str, ...] | None = None) -> Arrays:
    """Room for the traces of one run, or of several along leading axes."""
    return {
        name: np.empty((*leading, _length(model, name), *shape), VARIABLES[name].dtype)
        for name, shape in trace_shapes(model).items()
        if only is None or name in only
    }


class Assembly:
    """Keeps everything but the traces, which are too long to hold."""

    def __init__(self, model: Model, started: Started) -> None:
        self._model, shapes = model, trace_shapes(model)
        self.constant_traces = {k: v for k, v in started.values.items() if k in shapes}
        self._values = {k: v for k, v in started.values.items() if k not in shapes}
        recording = model.recording
        shape = (recording.snapshot_pulses.size, recording.lags.size, len(recording.locations))
        self._values["pulse_response"] = np.full(shape, np.nan, "f4")
        self._spikes: list[np.ndarray] = []
        self._paired: list[Arrays] = []
        self.until = 0.0
        self._first_pulse = pulse_table(model.electrodes)[0].min(initial=np.inf)
        # The time, ATP used and Na let in at the ends of the last two stretches before that pulse
        self._before_pulse = deque([np.zeros(3)], maxlen=2)

    def add(self, chunk: Chunk) -> None:
        self._values |= chunk.so_far
        self.until = chunk.until
        if self.until <= self._first_pulse + 1e-9:
            self._before_pulse.append(self._costs())
        if len(chunk.spikes):
            self._spikes.append(chunk.spikes)
        if chunk.paired and (chunk.paired["paired_time"].size or not self._paired):
            self._paired.append(chunk.paired)

    def _costs(self) -> Floats:
        return np.array([self.until, self._values["atp_total"][0], self._values["sodium_entry"]])

    def _costs_above_baseline(self) -> Arrays:
        """Only of a cell that is still at its first pulse: a drug or a bath may have moved it."""
        is_still = not (self._model.starts_by_script or self._values["own_rate"])
        if not is_still or len(self._before_pulse) < 2 or self.until <= self._first_pulse:
            return {}
        earlier, baseline = self._before_pulse
        last_step, since = baseline - earlier, self._costs() - baseline
        _, atp, sodium = since - last_step * since[0] / last_step[0]
        return {"atp_above_baseline": atp, "sodium_entry_above_baseline": sodium}

    def variables(self) -> Arrays:
        model = self._model
        found = {
            **coordinates(model),
            **self._segments(),
            **self._values,
            **self._costs_above_baseline(),
            **{
                n: np.concatenate([p[n] for p in self._paired])
                for n in next(iter(self._paired), {})
            },
            "simulated_time": np.array(self.until),
        }
        table = np.concatenate([np.empty((0, len(SPIKE_COLUMNS))), *self._spikes])
        table = table[np.lexsort((table[:, 1], table[:, 0]))]
        found = (self._of_many_cells if model.placement else self._of_one_cell)(found, table)
        if not model.recording.calcium:
            del found["spike_calcium"]
        return found

    def _of_many_cells(self, found: Arrays, table: Floats) -> Arrays:
        """The pulses are those that the first of each stimulus's cells got."""
        model, recording = self._model, self._model.recording
        assert recording.cell_sites is not None
        table = table[true_spikes(model, table)]
        width = _most_spikes(table)
        (times,) = by_site(table[:, :2], recording.cell_sites[:, 1], width)
        features = by_site(table, recording.site_of(list(recording.locations.values())), width)
        amplitude, slope = by_site(table[:, _SHAPE], recording.cell_sites[:, 1], 1)
        found["spike_rise_time"] = _rise_time(amplitude, slope, slope > 0)
        firsts = {each.stimulus: each for each in reversed(model.electrodes)}
        return (
            {name: value for name, value in found.items() if "site" not in VARIABLES[name].dims}
            | self._pulses(list(firsts.values()))
            | dict(zip(SPIKES, features, strict=False))
            | cell_variables(model, times, found)
        )

    def _of_one_cell(self, found: Arrays, table: Floats) -> Arrays:
        recording, electrodes = self._model.recording, self._model.electrodes
        rows = recording.site_of(list(recording.locations.values()))
        names = list(recording.sites)
        arrival = np.full(len(names), -1)
        arrival[[names.index(name) for name in recording.arrival]] = range(len(recording.arrival))
        onset, *_, which = pulse_table(electrodes)
        sites = recording.site_of([electrode.segment for electrode in electrodes])
        found |= {
            **self._pulses(electrodes),
            "stimulus_site": sites[which][onset < self.until].astype("i4"),
            "site_segment": np.array(list(recording.sites.values())),
            "site_parent": recording.site_parent,
            "site_tracked": recording.tracked.astype("i4"),
            "site_arrival": arrival,
            "location_site": rows,
            "probe_site": np.array(names.index(recording.probe)),
        }
        for name in found.keys() & {*STEP_CURRENTS, "stimulus_excites"}:  # of the pulses given
            found[name] = found[name][: found["stimulus_time"].size]
        reach = found.pop("reach", np.ones((len(self._model.electrodes), len(names))))
        if _starts_in_motion(self._model):
            table[(table[:, 1] < SPREAD_TIME) & (table[:, -1] == -1), -1] = CARRIED_OVER
        table = table[~_is_passive(table, found, reach, which)]
        features = _by_site(table, len(names))
        amplitude, slope = (features[SPIKE_COLUMNS.index(n) - 1] for n in ("amplitude", "max_dvdt"))
        rising = recording.tracked[:, None] & (slope > 0)
        values = dict(zip(SPIKES, features[: len(SPIKES), rows], strict=True))
        return {
            **found,
            **values,
            "site_spike_time": features[0],
            "site_spike_pulse": features[-1],
            "probe_max_dvdt": slope[found["probe_site"]],
            "spike_rise_time": _rise_time(amplitude, slope, rising),
        }

    def _pulses(self, electrodes: list[Electrode]) -> Arrays:
        """A voltage clamp's steps have no current of their own, so their amplitude is NaN."""
        onset, width, amplitude, which = pulse_table(electrodes)
        is_clamp = np.array([bool(electrode.conductance) for electrode in electrodes], dtype=bool)
        given = onset < self.until
        outside = np.array([each.field is not None for each in electrodes], "i4")[which[given]]
        return ({"stimulus_extracellular": outside} if self._model.fields else {}) | {
            "stimulus_time": onset[given],
            "stimulus_width": width[given],
            "stimulus_amplitude": np.where(is_clamp[which], np.nan, amplitude)[given],
        }

    def _segments(self) -> Arrays:
        mesh = self._model.mesh
        return {
            "segment_x": mesh.drawing[0],
            "segment_y": mesh.drawing[1],
            "segment_position": mesh.position[1].T,
            "segment_parent": mesh.parent,
            "segment_kind": np.array(mesh.kinds)[mesh.section],
            "segment_distance": mesh.distance,
        }


def _rise_time(amplitude: Floats, slope: Floats, chosen: Bools) -> Floats:
    return np.array(np.median(amplitude[chosen] / slope[chosen]) if chosen.any() else np.nan)


def _starts_in_motion(model: Model) -> bool:
    if not model.last_state:
        return False
    state = dict(zip(model.last_state["state_name"], model.last_state["final_state"], strict=True))
    return not state["is_quiet"][0]


def _by_site(table: Floats, sites: int) -> Floats:
    """[feature, site, spike], padded with NaN, from rows in order of site and time."""
    return by_site(table, np.arange(sites), _most_spikes(table))


def _most_spikes(table: Floats) -> int:
    return int(np.bincount(table[:, 0].astype(int)).max(initial=1))


def _is_passive(table: Floats, run: Arrays, reach: Floats, electrode: Ints) -> Bools:
    """Which rises a stimulus made by itself, with no spike. `reach` is [electrode, site].

    A rise that travels is judged as a whole. It is a spike if the membrane's own inward current
    lifted it anywhere, or if it was larger somewhere than passive spread allows.
    """
    features = _by_site(table, run["site"].size)
    run = run | {"site_spike_time": features[0], "site_spike_pulse": features[-1]}
    waves, site = find_waves(run), table[:, 0].astype(int)
    tracked = run["site_tracked"][site] > 0
    wave, at = np.concatenate(waves.of_spike)[tracked], site[tracked]
    peak, amplitude, own_rise, pulse = (
        table[tracked, SPIKE_COLUMNS.index(name)]
        for name in ("peak", "amplitude", "own_rise", "pulse")
    )

    def most(of_spike: Floats) -> Floats:
        of_wave = np.full(waves.pulse.size, -np.inf)
        np.fmax.at(of_wave, wave, of_spike)
        return of_wave

    share = np.full(wave.size, 1e-12)
    for cause in waves.pulse[wave], pulse.astype(int):  # two electrodes may lift it together
        given = cause >= 0
        share[given] = np.maximum(share[given], reach[electrode[cause[given]], at[given]])
    share /= most(share)[wave]
    allowed = share * most(np.where(share == 1, amplitude, np.nan))[wave]
    own_part = np.fmax(most(own_rise), most(amplitude - allowed))
    passive = (waves.pulse >= 0) & (own_part < LEAST_OWN_RISE)
    # A synapse's current is inward too, but it cannot pass its reversal or leave its own reach.
    escaped = most(np.where(pulse == SYNAPTIC, peak, np.inf)) > SYNAPTIC_REVERSAL
    passive |= (waves.pulse == SYNAPTIC) & ~escaped
    of_spike = np.concatenate([waves_at(run, waves, index) for index in range(run["site"].size)])
    # A rise that no tracked site saw is a local one, and is put down to any stimulus that acted.
    cause, height = (table[:, SPIKE_COLUMNS.index(name)] for name in ("pulse", "peak"))
    local = (cause >= 0) | ((cause == SYNAPTIC) & (height <= SYNAPTIC_REVERSAL))
    return np.where(of_spike < 0, local, np.append(passive, False)[of_spike])

"""Records the membrane at every step and the pools at every tick, and hands them on in chunks."""

from collections import defaultdict
from typing import Any

import numpy as np
from neuron import h

from kdiffuse.arrays import Floats
from kdiffuse.engine.cable import REVERSALS, Cable
from kdiffuse.engine.electrodes import Electrodes
from kdiffuse.engine.messages import Arrays, Chunk
from kdiffuse.engine.spike_tracker import Spike, SpikeTracker
from kdiffuse.ions.constants import AXOPLASM, NA, PERIAXONAL, VALENCE
from kdiffuse.ions.slow_clock import CHANNELS, SlowClock
from kdiffuse.model.description import Model

MICRO_PER_MILLI = 1000.0
# Values are rounded to these powers of two, far below any error, so that they compress.
CONCENTRATION_GRAIN = 2.0**-34  # mM
BUDGET_GRAIN = 2.0**-22  # amol


class Recorder:
    def __init__(
        self, model: Model, cable: Cable, electrodes: Electrodes, clock: SlowClock | None
    ) -> None:
        self._model, self._electrodes, self._clock = model, electrodes, clock
        recording, channels = model.recording, model.membrane.channels
        self._segments = np.array(list(recording.locations.values()))
        self._rows = recording.site_of(self._segments.tolist())
        self._tracker = SpikeTracker(
            len(recording.sites),
            recording.spike_threshold,
            recording.site_of(recording.calcium).tolist(),
        )
        self._observers = [h.kd_calcium(cable.segments[i]) for i in recording.calcium]
        tracked = [cable.segments[i]._ref_v for i in recording.sites.values()]
        tracked += [observer._ref_entry for observer in self._observers]
        self._tracked = len(tracked)
        self._names = ["i_pump", *channels.slow_gates.values()]
        references = [cable.reference(i, name) for name in self._names for i in self._segments]
        if recording.currents:
            extra = ["v_acting", "open_na", "open_k", "g_cl_leak", *channels.conductances.values()]
            extra += REVERSALS
            references += [cable.reference(i, name) for name in extra for i in self._segments]
            self._names += extra
            constant = cable.pointers("i_cl_transport", "i_standing").read().reshape(2, -1)
            self._constant_current = constant.sum(axis=0)[self._segments, None]
        self._vectors = [h.Vector().record(ref) for ref in [h._ref_t, *tracked, *references]]
        self._previous_step = np.empty((len(self._vectors), 0))
        self._ticks: dict[str, list[Any]] = defaultdict(list)
        self._next_sample = 0
        self._highest = model.initial.copy()
        self._snapshot_times = recording.snapshot_onsets[:, None] + recording.lags
        self._snapshots = np.full((*self._snapshot_times.shape, len(self._rows)), np.nan, "f4")

    @property
    def width(self) -> int:
        """Values held for each step."""
        return len(self._vectors)

    def note_tick(self, time: float, v: Floats) -> None:
        ticks, clock = self._ticks, self._clock
        ticks["time"].append(time)
        if self._model.holdings:
            ticks["holding_current"].append(self._electrodes.holding_current.sum())
        if clock is None:
            return
        segments, transport = self._segments, clock.transport
        np.maximum(self._highest, clock.concentration, out=self._highest)
        ticks["concentration"].append(clock.concentration.take(segments, axis=-1))
        ticks["glial_potential"].append(transport.glial_potential[segments])
        ticks["budget"].append(clock.budget.copy())
        ticks["content"].append(clock.content_change())
        ticks["atp"].append(clock.cycles.copy())
        ticks["excess_charge"].append(abs(clock.excess_charge(v)).max(axis=1))
        if self._model.ions.drift:
            ticks["periaxonal_potential"].append(transport.periaxonal_potential()[segments])
        if self._model.recording.fluxes:
            ticks["axial_flux"].append(transport.axial_flux(clock.concentration)[..., segments])

    def take(self, until: float, *, final: bool) -> Chunk:
        """What has been recorded since the last call."""
        recording, numerics = self._model.recording, self._model.numerics
        fresh = np.array([vector.as_numpy() for vector in self._vectors])
        for vector in self._vectors:
            vector.resize(0)
        steps = np.concatenate([self._previous_step, fresh], axis=1)
        self._previous_step = fresh[:, -1:].copy()
        fresh = fresh[:, : np.searchsorted(fresh[0], numerics.duration + numerics.dt / 2) or 1]
        spikes = self._tracker.feed(fresh[0], fresh[1 : 1 + self._tracked], final=final)

        stop = min(recording.samples, int(until / recording.interval + 1e-6) + 1)
        time = np.round(np.arange(self._next_sample, stop) * recording.interval, 9)
        self._next_sample = stop
        ticks = {name: np.array(values) for name, values in self._ticks.items()}
        for values in self._ticks.values():
            del values[:-1]
        samples = {"time": time} | self._membrane(steps, time) | self._pools(ticks, time)
        so_far = {
            "plateau_start": self._tracker.plateau_start,
            "plateau_duration": self._tracker.plateau_duration,
            "peak_concentration": self._highest.max(axis=2).T,
            "atp_total": self._clock.cycles if self._clock else np.full(2, np.nan),
            "sodium_entry": np.array(
                self._clock.budget[CHANNELS, AXOPLASM, NA] if self._clock else np.nan
            ),
        }
        due = (self._snapshot_times >= steps[0, 0]) & (self._snapshot_times <= steps[0, -1])
        if due.any():
            v = steps[1 + self._rows].T
            self._snapshots[due] = _resample(steps[0], v, self._snapshot_times[due])
            so_far["pulse_response"] = self._snapshots
        table = np.array(spikes, dtype=float).reshape(-1, len(Spike._fields))
        return Chunk(min(until, numerics.duration), samples, table, so_far)

    def _membrane(self, steps: Floats, time: Floats) -> Arrays:
        channels = self._model.membrane.channels
        v = steps[1 + self._rows]
        others = steps[1 + self._tracked :].reshape(len(self._names), len(self._rows), -1)
        values = dict(zip(self._names, others, strict=True))
        traces = {
            "v": v,
            "pump_current": MICRO_PER_MILLI * values["i_pump"],
            "gate": np.array([values[name] for name in channels.slow_gates.values()]),
        }
        if self._model.recording.currents:
            traces["membrane_current"] = self._currents(steps[0], v, values)
        return {
            name: _resample(steps[0], trace.T, time).astype(np.float32)
            for name, trace in traces.items()
        }

    def _currents(self, time: Floats, v: Floats, values: dict[str, Floats]) -> Floats:
        """Mean currents over the step that ends at each time, [component, location, step]."""
        channels = self._model.membrane.channels
        na_drive, k_drive, cl_drive = (values["v_acting"] - values[e] for e in ("ena", "ek", "ecl"))
        share = channels.constants.get("hcn_na_share", 0)
        drives = {"Na": na_drive, "K": k_drive, "HCN": share * na_drive + (1 - share) * k_drive}
        gated = [values[name] * drives[part] for part, name in channels.conductances.items()]
        passive = values["open_na"] * na_drive + values["open_k"] * k_drive
        leak = passive + values["g_cl_leak"] * cl_drive + self._constant_current - sum(gated)
        slope = np.diff(v, prepend=v[:, :1]) / np.diff(time, prepend=-1)
        capacitive = self._model.membrane.capacitance[self._segments, None] * slope
        ionic = MICRO_PER_MILLI * np.array([*gated, leak, values["i_pump"]])
        return np.concatenate([ionic, capacitive[None]])

    def _pools(self, ticks: Arrays, time: Floats) -> Arrays:
        """Tick values on the sample times, with their axes reversed into the result's order."""
        tick_time = ticks.pop("time")
        if "content" in ticks:
            ticks["budget_residual"] = ticks.pop("content") - ticks["budget"].sum(axis=1)
            c = ticks["concentration"]
            ratio = c[:, PERIAXONAL] / c[:, AXOPLASM]
            ticks["reversal_potential"] = self._model.ions.psi * VALENCE[:, None] * np.log(ratio)
        grains = {"concentration": CONCENTRATION_GRAIN, "budget": BUDGET_GRAIN, "atp": BUDGET_GRAIN}
        samples = {}
        for name, values in ticks.items():
            order = _AXES.get(name, range(values.ndim))
            sampled = _resample(tick_time, np.ascontiguousarray(values.transpose(*order)), time)
            if name in grains:
                samples[name] = np.rint(sampled / grains[name]) * grains[name]
            else:
                samples[name] = sampled.astype(np.float32)
        return samples


_AXES = {
    "concentration": (0, 3, 2, 1),
    "reversal_potential": (0, 2, 1),
    "budget": (0, 3, 2, 1),
    "budget_residual": (0, 2, 1),
    "axial_flux": (0, 4, 3, 2, 1),
}


def _resample(known: Floats, values: Floats, wanted: Floats) -> Floats:
    """Linear interpolation along the first axis."""
    before = np.clip(np.searchsorted(known, wanted, side="right") - 1, 0, len(known) - 2)
    share = (wanted - known[before]) / (known[before + 1] - known[before])
    earlier = values[before]
    return earlier + share.reshape(-1, *[1] * (values.ndim - 1)) * (values[before + 1] - earlier)

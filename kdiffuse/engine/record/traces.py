"""Turns the logs of steps and of ion steps into a result's traces."""

import itertools
import math

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.compiled import F1, F2, U1, indices, kernel
from kdiffuse.engine.circuit import Circuit
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.record.currents import (
    MICRO_PER_MILLI,
    PUMP,
    MembraneCurrents,
)
from kdiffuse.engine.record.peaks import PeakKeeper
from kdiffuse.engine.record.surface_k import at_surface
from kdiffuse.engine.run_state import Columns, KElectrodes, Logged
from kdiffuse.engine.stepping import CLAMP_CURRENT, Rest, Watched
from kdiffuse.model.description import Model
from kdiffuse.model.tissue import electrode_weights
from kdiffuse.physics.constants import (
    AXOPLASM,
    ION_COUNT,
    PERIAXONAL,
    PROCESSES,
    SPACE_COUNT,
    VALENCE,
    K,
    reversal,
)
from kdiffuse.physics.ion_step import IonState
from kdiffuse.physics.near_field import LEVEL, STATES
from kdiffuse.physics.tissue import Tissue


class Sampler:
    """Interpolates linearly. A log's first column is the time. `before` is the row before it."""

    def __init__(self, before: Floats, log: Floats, times: Floats) -> None:
        self._given = before, log, times

    def __call__(self, columns: Ints, grain: float = 0) -> Floats:
        """[time, *the shape of `columns`], rounded to multiples of `grain` if there is one."""
        out = np.empty((self._given[2].size, columns.size))
        _interpolate(*self._given, indices(columns.ravel()), grain, out)
        return out.reshape(len(out), *columns.shape)


@kernel
def _interpolate(before: F1, log: F2, times: F1, columns: U1, grain: float, out: F2) -> None:
    row, are_together = 0, columns.size > 0
    for k in range(1, columns.size):
        are_together &= columns[k] - columns[k - 1] == 1
    for sample in range(times.size):
        if sample and times[sample] < times[sample - 1]:
            row = 0
        while row < len(log) - 1 and log[row, 0] <= times[sample]:
            row += 1
        earlier, later, values = log[row - 1] if row else before, log[row], out[sample]
        share = (times[sample] - earlier[0]) / (later[0] - earlier[0])
        if are_together:  # which makes vector code
            earlier, later = earlier[columns[0] :], later[columns[0] :]
            for k in range(columns.size):
                values[k] = earlier[k] + share * (later[k] - earlier[k])
        else:
            for k in range(columns.size):
                values[k] = earlier[columns[k]] + share * (later[columns[k]] - earlier[columns[k]])
        for k in range(columns.size if grain else 0):
            values[k] = np.rint(values[k] / grain) * grain


@kernel
def resample_smoothly(time: F1, values: F2, first: float, interval: float, out: F2) -> None:
    """Each row onto even samples, by the polynomial through the six nearest values.

    A cubic would put a ripple on a sharp peak's height, as the peak moves against the steps. Where
    the steps change their length, any polynomial would ring, so there it takes a straight line.
    """
    row = 0
    for sample in range(out.shape[1]):
        t = first + sample * interval
        while row < time.size - 2 and time[row + 1] <= t:
            row += 1
        step = time[row + 1] - time[row]
        u = (t - time[row]) / step
        if not (2 <= row < time.size - 3 and abs(time[row + 3] - time[row - 2] - 5 * step) < 1e-6):
            for trace in range(len(out)):
                out[trace, sample] = (1 - u) * values[trace, row] + u * values[trace, row + 1]
            continue
        # Everett's formula, in the second and fourth differences on each side
        w = 1 - u
        u2, w2 = u * (u * u - 1) / 6, w * (w * w - 1) / 6
        u4, w4 = u2 * (u * u - 4) / 20, w2 * (w * w - 4) / 20
        for trace in range(len(out)):
            y = values[trace, row - 2 :]
            a, b = y[0] - 2 * y[1] + y[2], y[1] - 2 * y[2] + y[3]
            c, d = y[2] - 2 * y[3] + y[4], y[3] - 2 * y[4] + y[5]
            bend = w2 * b + u2 * c + w4 * (a - 2 * b + c) + u4 * (b - 2 * c + d)
            out[trace, sample] = w * y[2] + u * y[3] + bend


PEAK_TOLERANCE = 1.0  # mV by which the samples of the potential may miss a peak
# Values are rounded to these powers of two, far below any error, so that they compress.
GRAINS = {"concentration": 2.0**-34, "budget": 2.0**-22, "atp": 2.0**-22}
GRAINS["electrode_k"] = GRAINS["concentration"]
MOST_FRAMES, MOST_FRAME_VALUES = 250, 500_000  # of the map of the tissue


def ion_log_layout(model: Model) -> dict[str, tuple[int, ...]]:
    """What follows the time in a row of the ion steps' log."""
    places, pools = len(model.recording.locations), (ION_COUNT, SPACE_COUNT)
    layout: dict[str, tuple[int, ...]] = {"holding_current": ()}
    if model.dynamic:
        layout |= {"budget_residual": pools, "budget": (*pools, len(PROCESSES)), "atp": (2,)}
        layout |= dict.fromkeys(["excess_charge", "water_budget"], (SPACE_COUNT,))
        layout |= dict.fromkeys(["glial_potential", "periaxonal_potential"], (places,))
        layout |= {"concentration": (places, *pools), "relative_volume": (places, SPACE_COUNT)}
        if model.recording.fluxes:
            layout["axial_flux"] = (places, *pools, 2)
        if model.k_electrodes:
            layout["electrode_k"] = (len(model.k_electrodes),)
    return layout


def make_logged(model: Model, tissue: Tissue, ions: IonState) -> Logged:
    layout, numerics = ion_log_layout(model), model.numerics
    starts = np.cumsum([1, *map(math.prod, layout.values())]).tolist()
    nodes = np.ascontiguousarray(ions.nodes[:, list(model.recording.locations.values())])
    link_from = np.full(ions.pools.volume.size, -1)
    link_from[ions.faces.a] = np.arange(ions.faces.a.size)
    ring_nodes = ions.pools.first[PERIAXONAL] + tissue.rings.ravel()
    most = min(MOST_FRAMES, MOST_FRAME_VALUES // max(1, ION_COUNT * ring_nodes.size))
    ladder = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    every = next(steps for steps in ladder if numerics.ion_steps <= most * steps)
    frames = (int(numerics.duration / numerics.ion_dt + 1e-9) // every + 1) * bool(ring_nodes.size)
    return Logged(
        columns=Columns(**dict(zip(layout, starts, strict=False))),
        nodes=nodes,
        links=link_from[nodes],
        ring_nodes=indices(ring_nodes),
        frames=np.zeros((frames, ring_nodes.size, ION_COUNT)),
        steps_per_frame=every,
    )


def make_k_electrodes(model: Model, tissue: Tissue, ions: IonState) -> KElectrodes:
    read = [electrode_weights(model, tissue, electrode) for electrode in model.k_electrodes]
    times = np.array([electrode.response_time for electrode in model.k_electrodes], dtype=float)
    in_voxels = [bool(model.grid and (e.position or e.distance)) for e in model.k_electrodes]
    has_own_steps = at_surface(model) | np.array(in_voxels, bool)
    return KElectrodes(
        nodes=ions.pools.first[PERIAXONAL] + np.array([n for n, _ in read], int).reshape(-1, 4),
        weights=np.array([weights for _, weights in read], float).reshape(-1, 4),
        response=-np.expm1(-model.numerics.ion_dt / np.maximum(times, 1e-300)) * ~has_own_steps,
        log_k=np.zeros(len(read)),
    )


class Traces:
    def __init__(
        self,
        model: Model,
        rest: Rest,
        circuit: Circuit,
        capacitance: Floats,
        area: Floats,
        v: Ints,
        first: int,
    ) -> None:
        """`v` is the log's column for each location, and `first` the first of `watched`."""
        self._model, recording = model, model.recording
        segments = list(recording.locations.values())
        gates = {gate.variable: gate.where for gate in model.membrane.gates.values()}
        self._has_gate = np.transpose([where[segments] for where in gates.values()])
        names = [PUMP, *gates]
        if recording.currents:
            names += MembraneCurrents.NAMES
        clamps = [n for n, electrode in enumerate(model.electrodes) if electrode.conductance]
        self.watched: Watched = [
            ("v" if name in gates and not gates[name][i] else name, i)  # of another cell's channel
            for name in names
            for i in segments
        ]
        self.watched += [(CLAMP_CURRENT, number) for number in clamps]
        columns = first + np.arange(len(self.watched))
        self._v, self._clamps = v, columns[columns.size - len(clamps) :]
        self._columns = columns[: columns.size - len(clamps)].reshape(len(names), -1)
        # In open tissue K comes and goes within an ion step, so it is logged at the cable's steps.
        self._open, around = np.zeros(len(segments), bool), model.ions.surroundings
        if around and model.dynamic:
            self._open = around.is_open[segments]
        self._moving = np.flatnonzero(self._open & ~model.ions.clamped[PERIAXONAL, K])
        self._levels = first + len(self.watched) + np.arange(self._moving.size)
        self.watched += [(STATES[LEVEL], segments[place]) for place in self._moving]
        self._currents = None
        if recording.currents:
            named = dict(zip(names, self._columns, strict=True)) | {"v": v}
            self._currents = MembraneCurrents(
                model, rest, circuit, capacitance, area, named, first + len(self.watched)
            )
            self.watched += self._currents.watched
        self.peaks: dict[str, PeakKeeper] = {}
        if recording.keeps_peaks:
            self.peaks["v"] = PeakKeeper(v.size, PEAK_TOLERANCE)
            self.peaks["electrode_potential"] = PeakKeeper(len(recording.electrodes), 0.0)

    def of_steps(self, recent: Floats, log: Floats, time: Floats, outside: Floats | None) -> Arrays:
        """`recent` has the last rows before the log's, and `outside` the electrodes' µV in both."""
        sample = Sampler(recent[-1], log, time)
        traces = {
            "v": self._with_peaks("v", recent[-1], log, self._v, time),
            "pump_current": MICRO_PER_MILLI * sample(self._columns[0]),
        }
        if gates := len(self._model.membrane.gates):
            traces["gate"] = np.where(self._has_gate, sample(self._columns[1:][:gates].T), np.nan)
        if self._clamps.size:
            traces["clamp_current"] = sample(self._clamps).sum(axis=1)
        if outside is not None:
            before, own = np.split(outside, [len(recent)])
            name, columns = "electrode_potential", np.arange(1, own.shape[1])
            traces[name] = self._with_peaks(name, before[-1], own, columns, time)
        if self._currents:
            before, own = np.split(self._currents.log(recent, log), [len(recent)])
            components = np.arange(1, own.shape[1]).reshape(self._v.size, -1)
            traces["membrane_current"] = Sampler(before[-1], own, time)(components)
        return {name: trace.astype(np.float32) for name, trace in traces.items()}

    def _with_peaks(
        self, name: str, before: Floats, log: Floats, columns: Ints, time: Floats
    ) -> Floats:
        samples = Sampler(before, log, time)(columns)
        if name in self.peaks:
            self.peaks[name].restore(log, columns, time, samples)
        return samples

    def of_ion_steps(self, before: Floats, log: Floats, time: Floats, steps: Sampler) -> Arrays:
        """`steps` samples the log of the cable's steps at the same times."""
        model, traces, start, sample = self._model, {}, 1, Sampler(before, log, time)
        for name, shape in ion_log_layout(model).items():
            columns = np.arange(start, start := start + math.prod(shape)).reshape(shape)
            traces[name] = sample(columns, GRAINS.get(name, 0.0))
        if model.dynamic:
            c = traces["concentration"]
            if self._moving.size:
                c[:, self._moving, K, PERIAXONAL] = steps(self._levels, GRAINS["concentration"])
            if model.recording.fluxes:  # in open tissue, ions do not flow from pool to pool
                traces["axial_flux"][:, self._open, :, PERIAXONAL:] = np.nan
            inside, outside = c[..., AXOPLASM], c[..., PERIAXONAL]
            traces["reversal_potential"] = reversal(VALENCE, inside, outside, model.ions.psi)
            if not model.ions.drift:
                del traces["periaxonal_potential"]
        if all(math.isnan(electrode.hold) for electrode in model.electrodes):
            del traces["holding_current"]
        return {name: t if name in GRAINS else t.astype("f4") for name, t in traces.items()}

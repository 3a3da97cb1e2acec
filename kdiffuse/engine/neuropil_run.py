"""A run of a box that holds only the neuropil. It has no cable, and needs neither engine.

Its one location is the neuropil in the voxel `GridSetup.probe`. Its budgets are of the whole box.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.compiled import F1, kernel
from kdiffuse._util.errors import InputError
from kdiffuse.engine.grid_run import GridRun
from kdiffuse.engine.messages import SPIKE_COLUMNS, Arrays, Chunk, Started, part_of
from kdiffuse.engine.record.k_transients import (
    KTransients,
    begin_k_transients,
    k_transient_variables,
    make_k_transients,
    note_reading,
)
from kdiffuse.engine.record.maps import ARRIVAL, RECOVERY, zero_of_potential
from kdiffuse.engine.run_state import KElectrodes
from kdiffuse.engine.state import ELECTRODE_K
from kdiffuse.io.last_state import as_stored, stored_rows
from kdiffuse.model.description import Model
from kdiffuse.physics.constants import (
    AMOL_PER_MEMBRANE_CHARGE,
    AXOPLASM,
    CHANNELS,
    NA,
    PERIAXONAL,
    VALENCE,
    K,
    reversal,
)
from kdiffuse.physics.grid import OUTSIDE
from kdiffuse.physics.grid_setup import PREFIX
from kdiffuse.physics.neuropil import CYCLES
from kdiffuse.scenario.population_table import NEUROPIL

VOXEL_STEPS_PER_CHUNK, MOST_STEPS_PER_CHUNK = 5e6, 5000  # under half a second of work
MICROAMPERES = 1000 / AMOL_PER_MEMBRANE_CHARGE  # for each cm², of 1 amol/ms through 1 µm²


class NeuropilRun:
    def __init__(self, model: Model) -> None:
        self._model, self._box = model, GridRun(model)
        assert self._box.neuropil
        self._grid, self._neuropil = grid, _ = self._box.grid, self._box.neuropil
        self._probe, self._step = grid.setup.probe, grid.setup.step
        self._nodes = grid.pools.first[:-1] + self._probe
        self._end = model.numerics.ion_steps * model.numerics.ion_dt
        probe = grid.voxels.centre_of(self._probe)
        points = np.reshape([each.position or probe for each in model.k_electrodes], (-1, 3))
        voxels, weights = grid.voxels.weights(points, sharp=True)
        times = np.array([each.response_time for each in model.k_electrodes], float)
        response = -np.expm1(-self._step / np.maximum(times, 1e-300))
        self._electrodes = KElectrodes(voxels, weights, response, np.zeros(len(points)))
        with_loads = replace(model, ions=replace(model.ions, loads=list(grid.setup.loads)))
        self._transients = make_k_transients(with_loads, np.zeros(0))
        self._highest = grid.pools.concentration.copy()
        self._volumes = np.zeros(2)  # the least and the most of the space outside
        self._done, self._sampled = 0, 0

    def messages(self) -> Iterator[Started | Chunk]:
        model, box = self._model, self._box
        self._resume(model.checkpoint) if model.checkpoint else self._begin()
        yield Started(version("neuron"), self._resting_values(), [])
        steps = math.ceil(self._end / self._step - 1e-9)
        per_chunk = min(
            MOST_STEPS_PER_CHUNK,
            VOXEL_STEPS_PER_CHUNK / self._grid.voxels.count,
            box.frames.longest_chunk / self._step,
        )
        kept_at = time.monotonic()
        while self._done < steps:
            last = min(steps, self._done + math.ceil(per_chunk))
            if self._done < last - 1 and last * self._step > self._end + 1e-9:
                last -= 1  # the last step is shorter than the others
            chunk, is_sound = self._advance(last)
            if not is_sound:
                yield from [chunk] if chunk.until else []
                raise box.emptied((self._done + 1) * self._step)
            if last == steps:
                state = {PREFIX + name: row for name, row in box.read().items()}
                state |= {"v": self._neuropil.v[[self._probe]], "is_quiet": np.ones(1)}
                state |= {ELECTRODE_K: self._electrodes.log_k} if model.k_electrodes else {}
                chunk.so_far.update(as_stored(state, 1))
                chunk.so_far["final_time"] = np.array(model.elapsed + self._end)
            elif time.monotonic() - kept_at > model.checkpoint_interval:
                chunk, kept_at = replace(chunk, checkpoint=self._checkpoint()), time.monotonic()
            yield chunk

    def _begin(self) -> None:
        model, box, pools = self._model, self._box, self._grid.pools
        stored = stored_rows(model.last_state) if model.last_state else {}
        box.prepare(part_of(stored, PREFIX) if stored else None)
        if box.run_idle(replace(model.numerics, duration=model.wash_in)) is None:
            raise InputError("run.wash_in: a pool empties in that time. Set it to 0 to see which.")
        box.begin()
        self._follow_k(0.0)
        readings = stored.get(ELECTRODE_K, np.zeros(0))
        has_waited = model.settles or model.bath_wait or model.wash_in
        if readings.size == len(model.k_electrodes) and not has_waited:
            self._electrodes.log_k[:] = readings
        begin_k_transients(self._transients, np.exp(self._electrodes.log_k))
        self._highest[:], outside = pools.concentration, pools.volume[self._grid.outside]
        self._volumes[:] = outside.min(), outside.max()

    def _follow_k(self, time: float) -> None:
        k, bath = self._grid.pools.concentration[K, self._grid.outside], self._grid.bath
        _follow_k(self._electrodes, self._transients, k, bath.concentration[K], time)

    def _advance(self, last: int) -> tuple[Chunk, bool]:
        """A sample that falls within a step is interpolated between its ends."""
        model, box, pools, recording = (
            self._model,
            self._box,
            self._grid.pools,
            self._model.recording,
        )
        edges = np.minimum(np.arange(self._done, last + 1) * self._step, self._end)
        rows = box.conditions((edges[1:] + edges[:-1]) / 2, min(self._step, edges[1] - edges[0]))
        due = min(recording.samples, int(edges[-1] / recording.interval + 1e-6) + 1)
        times = np.round(np.arange(self._sampled, due * recording.traces) * recording.interval, 9)
        place = np.interp(times, edges, np.arange(edges.size)).round(6)
        wanted = {*np.floor(place).tolist(), *np.ceil(place).tolist()}
        logged, is_sound, until = {0: self._sample()}, True, float(edges[0])
        for number, (now, end) in enumerate(zip(rows, edges[1:].tolist(), strict=True), start=1):
            if not (is_sound := box.step(now, end)):
                break
            self._done, until = self._done + 1, end
            np.maximum(self._highest, pools.concentration, out=self._highest)
            if model.ions.swells:
                outside, (least, most) = pools.volume[self._grid.outside], self._volumes
                self._volumes[:] = min(least, outside.min()), max(most, outside.max())
            if model.k_electrodes:
                self._follow_k(end)
            if number in wanted:
                logged[number] = self._sample()
        place = place[np.ceil(place) <= max(logged)]
        self._sampled += place.size
        samples = {"time": times[: place.size], **box.frames.take()}
        for name in logged[0]:
            log = np.array([row[name] for row in logged.values()])
            low, high = (log[np.searchsorted(list(logged), f(place))] for f in (np.floor, np.ceil))
            samples[name] = low + ((high - low).T * (place % 1)).T
        until = min(until, model.numerics.duration)
        no_spikes = np.empty((0, len(SPIKE_COLUMNS)))
        return Chunk(until, samples, no_spikes, {}, self._totals(until)), is_sound

    def _sample(self) -> Arrays:
        grid, probe, nodes = self._grid, [self._probe], self._nodes
        pools, budget, c = grid.pools, grid.budget, grid.pools.concentration[None, :, self._nodes]
        gained = self._by_space(pools.amount - budget.origin * budget.origin_volume).sum(axis=-1)
        row = {
            "v": self._neuropil.v[probe],
            "concentration": c,
            "relative_volume": (pools.volume[nodes] / pools.resting_volume[nodes])[None],
            "reversal_potential": reversal(
                VALENCE, c[..., AXOPLASM], c[..., PERIAXONAL], grid.paths.psi
            ),
            "pump_current": MICROAMPERES * self._neuropil.efflux[CYCLES, probe],
        }
        if self._model.k_electrodes:
            row["electrode_k"] = np.exp(self._electrodes.log_k)
        if not self._model.dynamic:
            return row
        return row | {
            "glial_potential": grid.glia.potential[probe],
            "periaxonal_potential": grid.paths.potential[OUTSIDE, probe] - zero_of_potential(grid),
            "excess_charge": self._by_space(abs(grid.excess())).max(axis=-1),
            "budget": budget.added.T.copy(),
            "budget_residual": gained - budget.added.sum(axis=0).T,
            "water_budget": self._by_space(pools.volume - budget.origin_volume).sum(axis=-1),
            "atp": budget.cycles.copy(),
        }

    def _by_space(self, values: Floats) -> Floats:
        """From [..., node] to [..., space, voxel]."""
        return values.reshape(*values.shape[:-1], -1, self._grid.voxels.count)

    def _resting_values(self) -> Arrays:
        pools, neuropil = self._grid.pools, self._neuropil
        area, leak = np.array([neuropil.area]), MICROAMPERES * neuropil.leak
        return {
            "volume": pools.resting_volume[None, self._nodes],
            "area": area,
            "leak_conductance": leak.sum(keepdims=True),
            "leak_reversal": np.array([neuropil.rest]),
            "resting_conductance": leak[None],
            "resting_concentration": pools.reference[None, :, self._nodes],
            "resting_pump_current": np.array([MICROAMPERES * neuropil.resting_cycles]),
            "resting_atp_rate": np.array(neuropil.resting_cycles * neuropil.area * neuropil.v.size),
            "own_rate": np.array(0.0),
            "own_origin": np.array(-1),
            "segment_kind": np.array([NEUROPIL]),
            "segment_area": area,
            "segment_rest": np.array([neuropil.rest]),
            "segment_position": self._grid.voxels.centre_of(self._probe)[None],
            **dict.fromkeys(["segment_k_release", "fiber_k_release"], np.full(1, np.nan)),
            "stimulus_excites": np.zeros(0, "i4"),
            "site_held": np.zeros(1, "i4"),
        }

    def _totals(self, until: float) -> Arrays:
        budget, maps, is_dynamic = self._grid.budget, self._box.wave.maps, self._model.dynamic
        highest = self._by_space(self._highest)
        # The first voxel to depolarize stands for the one site.
        start, end = maps[[ARRIVAL, RECOVERY], np.nan_to_num(maps[ARRIVAL], nan=np.inf).argmin()]
        stay = np.array([[start], [np.nan_to_num(np.fmin(end, until) - start)]])
        totals = self._box.wave.variables() | {
            **dict(zip(("plateau_start", "plateau_duration"), stay, strict=True)),
            **dict(zip(("first_plateau_start", "first_plateau_duration"), stay, strict=True)),
            "peak_concentration": highest.max(axis=-1),
            "segment_peak_k": highest[K, PERIAXONAL, [self._probe]],
            "segment_peak_na": highest[NA, AXOPLASM, [self._probe]],
            "atp_total": budget.cycles.copy() if is_dynamic else np.full(2, np.nan),
            "sodium_entry": np.array(
                budget.added[CHANNELS, AXOPLASM, NA] if is_dynamic else np.nan
            ),
        }
        if self._model.k_electrodes:
            totals |= k_transient_variables(self._transients)
        if self._model.ions.swells:
            changes = self._volumes / self._grid.pools.resting_volume[self._nodes[PERIAXONAL]] - 1
            totals["space_change"] = np.array(100 * changes[abs(changes).argmax()])
        return totals

    def _running_totals(self) -> Arrays:
        return {
            "highest": self._highest,
            "volumes": self._volumes,
            "k_transients": self._transients.memory,
            "log_k": self._electrodes.log_k,
        }

    def _checkpoint(self) -> Arrays:
        own = {name: array.copy() for name, array in self._running_totals().items()}
        own["done"] = np.array([self._done, self._sampled])
        return own | {PREFIX + name: row for name, row in self._box.checkpoint().items()}

    def _resume(self, checkpoint: Arrays) -> None:
        self._done, self._sampled = checkpoint["done"].tolist()
        self._box.resume(part_of(checkpoint, PREFIX))
        for name, array in self._running_totals().items():
            array[:] = checkpoint[name]


@kernel
def _follow_k(
    electrodes: KElectrodes, transients: KTransients, k: F1, bath: float, time: float
) -> None:
    """It interpolates ln K, which cannot overshoot to below zero. At time 0 there is no lag."""
    nodes, weights, response, log_k = electrodes
    for number in range(log_k.size):
        level = math.log(bath)
        for near in range(nodes.shape[1]):
            level += weights[number, near] * math.log(k[nodes[number, near]] / bath)
        log_k[number] += (response[number] if time else 1.0) * (level - log_k[number])
        note_reading(transients, number, math.exp(log_k[number]), time)

"""The reference engine: NEURON steps the cable, and rxd the pools on either side of it."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.circuit import Circuit
from kdiffuse.engine.neuron.balancing import pump_current, scale_pumps
from kdiffuse.engine.neuron.cell import BALANCE, ION_NAMES, Cable, State
from kdiffuse.engine.neuron.drugs import Drugs
from kdiffuse.engine.neuron.inputs import Inputs
from kdiffuse.engine.neuron.open_tissue import NearStates
from kdiffuse.engine.neuron.pointers import Pointers
from kdiffuse.engine.neuron.sheath import require_backward_euler
from kdiffuse.engine.run_state import IS_QUIET, SOUND, RunState, StepBatch, end_ion_step
from kdiffuse.engine.stepping import CLAMP_CURRENT, SHEATH, UNDER_MYELIN, Advanced, Rest, Watched
from kdiffuse.model.description import Numerics
from kdiffuse.physics.axolemma import UNFED, UNTRACKED
from kdiffuse.physics.constants import NANOAMPERES_PER_DENSITY, PERIAXONAL, K

if TYPE_CHECKING:
    from kdiffuse.engine.neuron.rxd_pools import RxdPools

MILLI_PER_MICRO = 1e-3


def _set_clock(time: float) -> None:
    h.t = time
    h.fcurrent()  # NEURON's solver learns of a new time only so


class _FieldCurrents:
    """Gives each segment the current that stands for the extracellular fields.

    Under backward Euler this equals NEURON's `extracellular`, which is wrong under Crank–Nicolson.
    A double cable has that mechanism anyway, and is given the potentials themselves.
    """

    def __init__(self, cable: Cable, gain: Floats) -> None:
        self._gain, self._drive = gain, [0.0] * len(gain)
        self.charge = np.zeros(len(gain))  # pC that each electrode has passed
        self._clamps = [] if cable.layers else [h.IClamp(segment) for segment in cable.segments]
        amplitudes = (clamp._ref_amp for clamp in self._clamps)
        self._currents = cable.layers.outside if cable.layers else Pointers.to(amplitudes)

    def give(self, drive: Floats, duration: float) -> None:
        self.charge += duration * drive
        if drive.tolist() != self._drive:
            self._drive = drive.tolist()
            if self._clamps and not self._clamps[0].dur:  # a script's cell shuts them as it starts
                for clamp in self._clamps:
                    clamp.delay, clamp.dur = -1e15, 2e15
            self._currents.write(drive @ self._gain)


class NeuronStepper:
    def __init__(
        self,
        cable: Cable,
        rest: Rest,
        circuit: Circuit,
        pools: "RxdPools | None",
        run: RunState,
        watched: Watched,
        inputs: Inputs,
        drugs: Drugs,
    ) -> None:
        self._inputs, self._drugs = inputs, drugs
        self._cable, self._rest, self._circuit = cable, rest, circuit
        self._pools, self._run = pools, run
        pipettes = run.pipettes
        self._electrodes = [h.kd_electrode(cable.segments[i]) for i in pipettes.segments]
        for electrode, conductance in zip(self._electrodes, pipettes.conductance, strict=True):
            electrode.g = conductance
        self._field = _FieldCurrents(cable, run.field_gain) if run.field_gain.size else None
        references = [
            self._electrodes[i]._ref_passed
            if name == CLAMP_CURRENT
            else cable.segments[i]._ref_vext[0]
            if name == UNDER_MYELIN
            else getattr(cable.segments[i], f"_ref_{name}")
            for name, i in watched
        ]
        self._watched = Pointers.to(references)
        self._vectors = [h.Vector().record(pointer) for pointer in [h._ref_t, *references]]
        if cable.layers and rest.has_untracked:
            cable.layers.meter_axoplasm(rest.v + rest.state[SHEATH])
        cable.initialize(rest.v)
        inputs.begin()
        if pools:
            pools.connect()
        self._v = cable.pointers(["v"])
        self._meter = cable.pointers([f"q_{name}_{BALANCE}" for name in (*ION_NAMES, "pump")])
        self._unfed = cable.pointers([f"unfed_{ion}_{BALANCE}" for ion in ION_NAMES])
        self._near = None
        if pools and run.ions.near.segments.size:
            self._near = NearStates(cable, run.ions, rxd_holds_k=pools.held[PERIAXONAL, K])
        self._written = np.zeros(len(cable.segments))  # mV by which the potential has been set
        self._drive: list[float] = []
        self._pump_scale = np.nan

    def now(self) -> Floats:
        h.fcurrent()
        for pump in self._rest.pumps:
            self._cable.set(f"i_pump_{BALANCE}", pump_current(self._cable, pump.mechanism))
        for ion, name in enumerate(ION_NAMES[:2]):  # no step has given them a mean yet
            self._cable.set(f"mean_{name}_{BALANCE}", self._rest.ion_currents[ion])
        return self._watched.read()

    def read(self) -> State:
        return self._cable.state() | self._inputs.read()

    def write(self, state: State) -> None:
        before = self._v.read()
        self._cable.set_state(state)
        self._inputs.write(state)
        self._written += self._v.read() - before
        self._read_sheath()
        self._cable.set_concentrations(self._run.ions.axolemma.concentration)
        if self._pools:
            self._pools.write(self._run.ions.axolemma.concentration)
        if self._near:
            self._near.write()

    def advance(self, batch: StepBatch, numerics: Numerics) -> Advanced:
        run, pools, c = self._run, self._pools, self._run.ions.axolemma.concentration
        h.secondorder, h.backward_kd_balance = 0 if numerics.backward else 2, numerics.backward
        if self._cable.layers:
            require_backward_euler()
        _set_clock(self._inputs.clock(batch.first * numerics.ion_dt))
        for vector in self._vectors:
            vector.resize(0)
        # While a cell settles, pools move that rxd was not given.
        beside_rxd = pools and (pools.clamped & (run.ions.clamped[: len(c)] == 0)).any()
        status, done = SOUND, 0
        while status == SOUND and done < batch.slot.size:
            if self._near:
                self._near.write(batch.conditions[done])
            self._step_through(batch, done, numerics)
            v = self._v.read()
            if pools:
                pools.read_into(c)
                self._read_meters(v, numerics)
            if self._near:
                self._near.read()
            self._read_sheath()
            status = end_ion_step(run, batch, done, v)
            if pools:
                pools.write(c)
            if beside_rxd:
                self._cable.set_concentrations(c)
            done += status == SOUND
        self._read_meters(self._v.read(), numerics)
        log = np.stack([vector.as_numpy() for vector in self._vectors], axis=1)
        log[:, 0] -= self._inputs.origin
        return Advanced(log, done, status)

    def _step_through(self, batch: StepBatch, number: int, numerics: Numerics) -> None:
        if batch.pump_scale[number] != self._pump_scale:
            self._pump_scale = batch.pump_scale[number]
            scale_pumps(self._cable, self._rest.pumps, self._pump_scale)
        if batch.channel_scale.size:
            self._drugs.give(batch.channel_scale[number])
        steps = numerics.substeps
        start = self._inputs.clock((batch.first + number) * numerics.ion_dt)
        drive = batch.drive[number * steps : (number + 1) * steps]
        outside = batch.field_drive[number * steps : (number + 1) * steps]
        edges, dt = [0, steps], numerics.dt
        if batch.switching[number]:
            changes = np.diff(drive, axis=0).any(axis=1) | np.diff(outside, axis=0).any(axis=1)
            edges = [0, *(1 + np.flatnonzero(changes)).tolist(), steps]
        elif self._run.memory[IS_QUIET]:
            dt = numerics.ion_dt / numerics.quiet_substeps
        if batch.first + number < 0:  # before time 0, every ion step starts at the same time
            _set_clock(start)
        h.dt, h.t = dt, start
        for first, stop in pairwise(edges):
            if (amplitudes := (drive[first] + self._run.pipettes.bias).tolist()) != self._drive:
                self._drive = amplitudes
                for electrode, amplitude in zip(self._electrodes, amplitudes, strict=True):
                    electrode.amp = amplitude
            if self._field:
                self._field.give(outside[first], (stop - first) * numerics.dt)
            self._inputs.step_until(start + stop * numerics.dt + dt / 4)

    def _read_sheath(self) -> None:
        if layers := self._cable.layers:
            self._run.ions.axolemma.sheath_potential[:] = layers.read() - self._rest.state[SHEATH]

    def _read_meters(self, v: Floats, numerics: Numerics) -> None:
        cable, pipettes = self._cable, self._run.pipettes
        metered = self._run.ions.axolemma.metered
        pipettes.charge[:] = [electrode.charge for electrode in self._electrodes]
        metered[:UNTRACKED] = self._meter.read().reshape(UNTRACKED, -1)
        if numerics.backward:
            metered[UNFED:] = self._unfed.read().reshape(3, -1)
        if self._rest.has_untracked:
            # What came along the cable or from an electrode, and neither stayed nor left as ions.
            if cable.layers:
                arrived = cable.layers.axial_charge(self._circuit)
            else:
                arrived = self._circuit.inflow(cable.get(f"q_v_{BALANCE}"))
                arrived += self._field.charge @ self._run.field_gain if self._field else 0
            np.add.at(arrived, pipettes.segments, pipettes.charge)
            stayed = MILLI_PER_MICRO * cable.capacitance * (v - self._rest.v - self._written)
            left = metered[:UNTRACKED].sum(axis=0)
            metered[UNTRACKED] = arrived / (NANOAMPERES_PER_DENSITY * cable.area) - stayed - left

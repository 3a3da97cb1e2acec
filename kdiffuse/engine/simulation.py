"""Builds a model in NEURON and steps it. Once for each process, as rxd cannot be reset."""

import math
from collections.abc import Iterator

import neuron
import numpy as np
from neuron import h

from kdiffuse.arrays import Floats
from kdiffuse.engine.build import mechanism_library
from kdiffuse.engine.cable import SIEMENS_PER_MILLISIEMENS, Cable
from kdiffuse.engine.electrodes import Electrodes
from kdiffuse.engine.messages import Arrays, Chunk, Started
from kdiffuse.engine.recorder import MICRO_PER_MILLI, Recorder
from kdiffuse.errors import InputError, KdiffuseError, SimulationError
from kdiffuse.ions.constants import (
    AMOL_PER_MEMBRANE_CHARGE,
    AXOPLASM,
    COMPARTMENTS,
    IONS,
    PERIAXONAL,
    nernst,
)
from kdiffuse.ions.slow_clock import EmptyPoolError, SlowClock
from kdiffuse.ions.spaces import Spaces
from kdiffuse.ions.tree import Tree
from kdiffuse.model.description import Model

# The cell is quiet, and takes longer steps, while every segment stays within these.
QUIET_POTENTIAL = -55.0  # mV
QUIET_SLOPE = 1.0  # mV/ms
WILDEST_POTENTIAL = 1000.0  # mV
VALUES_PER_CHUNK = 300_000
SEGMENT_STEPS_PER_CHUNK = 1_000_000  # about half a second of work


def _load_mechanisms(model: Model) -> None:
    library = mechanism_library(dynamic=model.dynamic)
    if not h.nrn_load_dll(str(library)):
        raise SimulationError(f"NEURON cannot load {library}. Delete it, and it is built again.")


class Simulation:
    def __init__(self, model: Model) -> None:
        _load_mechanisms(model)
        self._model = model
        mesh, numerics = model.mesh, model.numerics
        cable = self._cable = Cable(model)
        h.secondorder, h.dt = 0 if numerics.backward else 2, numerics.dt
        cable.set_constant("backward", numerics.backward)
        self._pump_scale = model.membrane.pump_scale(0)
        cable.set_constant("pump_scale", self._pump_scale)
        self._spaces = Spaces(Tree(mesh.parent), mesh.length, cable.area, cable.volume, model.ions)
        self._pools = self._clock = None
        if model.dynamic:
            from kdiffuse.engine.pools import Pools

            self._clock = SlowClock(
                model.ions, self._spaces, model.membrane.capacitance, cable.rest, numerics.tick
            )
            self._pools = Pools(model, cable, self._spaces, self._clock)
        self._electrodes = Electrodes(model, cable)
        self._recorder = Recorder(model, cable, self._electrodes, self._clock)
        self._solver = h.ParallelContext()
        self._solver.set_maxstep(1e9)
        cable.initialize(cable.rest)
        if self._pools:
            self._pools.connect()
        self._v = cable.rest.copy()
        self._quiet = False
        self._recorder.note_tick(0, self._v)

    def messages(self) -> Iterator[Started | Chunk]:
        model, numerics = self._model, self._model.numerics
        yield Started(neuron.__version__, self._resting_values())
        ticks = math.ceil(numerics.duration / numerics.tick - 1e-9)
        steps = min(
            VALUES_PER_CHUNK / self._recorder.width, SEGMENT_STEPS_PER_CHUNK / model.mesh.size
        )
        per_chunk = max(1, int(max(steps, 200) / numerics.steps_per_tick))
        for first in range(0, ticks, per_chunk):
            last = min(first + per_chunk, ticks)
            for tick, amounts in enumerate(self._electrodes.pulse_amounts(first, last), first):
                self._advance(tick, amounts)
            yield self._recorder.take(last * numerics.tick, final=last == ticks)

    def _advance(self, tick: int, amounts: dict[int, float]) -> None:
        model, numerics = self._model, self._model.numerics
        middle, end = (tick + 0.5) * numerics.tick, (tick + 1) * numerics.tick
        if (scale := model.membrane.pump_scale(middle)) != self._pump_scale:
            self._pump_scale = scale
            self._cable.set_constant("pump_scale", scale)
        quiet = self._quiet and tick not in self._electrodes.switching_ticks
        dt = numerics.tick / numerics.quiet_steps_per_tick if quiet else numerics.dt
        h.dt, h.t = dt, tick * numerics.tick
        self._solver.psolve(end + dt / 4)
        v = self._cable.voltage.read()
        change = abs(v - self._v).max()
        if not change < WILDEST_POTENTIAL:
            raise self._diverged(end, v)
        self._quiet = change < QUIET_SLOPE * numerics.tick and v.max() < QUIET_POTENTIAL
        self._v = v
        if model.holdings:
            self._electrodes.hold(end, v, amounts)
        if self._pools:
            try:
                self._pools.tick(middle, v, amounts)
            except EmptyPoolError as empty:
                raise self._emptied(end, empty) from None
        self._recorder.note_tick(end, v)

    def _resting_values(self) -> Arrays:
        model, cable = self._model, self._cable
        at = list(model.recording.locations.values())
        rest = model.ions.reference[:, :, at]
        per_millisiemens = 1 / SIEMENS_PER_MILLISIEMENS
        values = {
            "volume": self._spaces.volume[:, at].T,
            "area": cable.area[at],
            "leak_conductance": per_millisiemens * cable.leak_conductance[at],
            "leak_reversal": cable.leak_reversal[at],
            "resting_conductance": per_millisiemens * cable.resting_conductance[:, at].T,
            "resting_pump_current": MICRO_PER_MILLI * cable.resting_pump[at],
            "resting_concentration": rest.T,
            "resting_atp_rate": np.array(
                AMOL_PER_MEMBRANE_CHARGE * cable.resting_pump @ cable.area
            ),
        }
        if not model.dynamic:
            c = model.initial[:, :, at]
            values["concentration"] = c.T
            values["reversal_potential"] = nernst(c[AXOPLASM], c[PERIAXONAL], model.ions.psi).T
        return values

    def _diverged(self, time: float, v: Floats) -> SimulationError:
        worst = np.nan_to_num(abs(v), nan=0) if np.isfinite(v).any() else abs(self._v)
        place = self._model.mesh.names[int(worst.argmax())]
        return SimulationError(
            f"The run stopped at {time:g} ms: the potential in {place} jumped by over "
            f"{WILDEST_POTENTIAL:g} mV or is not finite. Lower the stimulus amplitude, or "
            "shorten run.dt."
        )

    def _emptied(self, time: float, empty: EmptyPoolError) -> KdiffuseError:
        pool = f"{IONS[empty.ion]}.{COMPARTMENTS[empty.compartment]}"
        place = self._model.mesh.names[empty.segment]
        if empty.load:
            return InputError(
                f"{empty.load}: this source empties the pool {pool} in {place} at {time:g} ms. "
                f"Make {empty.load}.rate smaller or {empty.load}.duration shorter."
            )
        return SimulationError(
            f"The run stopped at {time:g} ms: {pool} in {place} fell to zero or is not finite. "
            "Weaken the stimulus, widen ions.periaxonal_width, or shorten run.slow_step."
        )

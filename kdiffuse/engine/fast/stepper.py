"""The fast engine: compiles a membrane, lays it out in memory, and has the kernel step it."""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.compiled import indices
from kdiffuse.engine.circuit import Circuit
from kdiffuse.engine.fast import kernels
from kdiffuse.engine.fast.expressions import DT, REACH
from kdiffuse.engine.fast.generate import Program, aligned, filled
from kdiffuse.engine.fast.membrane import MEANS, NO_ION_AT_REST, RESULTS, SHARED, TranslatedMembrane
from kdiffuse.engine.fast.synapses import EARLY, NEXT_EVENT, SENT, Spikes
from kdiffuse.engine.fast.wiring import Wiring
from kdiffuse.engine.neuron.compile import generated_library
from kdiffuse.engine.run_state import RunState, StepBatch
from kdiffuse.engine.stepping import CLAMP_CURRENT, Advanced, Rest, Watched
from kdiffuse.model.description import Numerics
from kdiffuse.physics import near_field
from kdiffuse.physics.constants import (
    ION_COUNT,
    NANOAMPERES_PER_DENSITY,
    NANOFARADS_PER_CAPACITANCE,
    nernst,
)


def make_cable(circuit: Circuit, area: Floats, capacitance: Floats) -> kernels.Cable:
    axial = circuit.link.copy()
    np.add.at(axial, circuit.tree.parents, circuit.link[circuit.tree.nodes])
    return kernels.Cable(
        tree=circuit.tree,
        area=NANOAMPERES_PER_DENSITY * area,
        capacity=NANOFARADS_PER_CAPACITANCE * capacitance * area,
        link=circuit.link,
        axial=axial,
        diagonal=np.zeros(axial.size),
    )


class Shared(NamedTuple):
    """What serves all of a model's segments, however they are divided into blocks."""

    program: Program
    library: ctypes.CDLL
    wiring: Wiring


def make_shared(
    membrane: TranslatedMembrane,
    area: Floats,
    run: RunState,
    wanted: list[str],
    nodes: int,
    numerics: Numerics,
) -> Shared:
    """`wanted` are variables to keep up to date, and `nodes` the most that a block has."""
    wanted = [*RESULTS, *membrane.remembered, *map(_row_name, wanted)]
    wanted += SHARED[kernels.REVERSAL : kernels.FIRST_REVERSAL] * bool(membrane.synapses)
    if run.dynamic and run.ions.near.segments.size:
        wanted += near_field.STATES[: near_field.FAR]
    program = Program(membrane, wanted + membrane.scales, nodes, _step(numerics.dt, numerics))
    inside, outside = run.ions.axolemma.concentration
    reversals = nernst(inside, outside, run.ions.psi)
    library = ctypes.CDLL(str(generated_library(program.source)))
    return Shared(program, library, Wiring(membrane, area, reversals))


class FastStepper:
    _cable: Any
    _kernel: Any = staticmethod(kernels.advance)
    _own_rows: tuple[str, ...] = ()  # of the memory, which another kernel fills

    def __init__(
        self,
        membrane: TranslatedMembrane,
        cable: kernels.Cable,
        rest: Rest,
        run: RunState,
        watched: Watched,
        numerics: Numerics,
        shared: Shared | None = None,
        first: int = 0,
    ) -> None:
        """A block has its own `cable`, `rest`, `run` and `watched`, from the segment `first` on."""
        self._cable, self._rest, self._run, self._size = cable, rest, run, rest.v.size
        self._segments = own = slice(first, first + self._size)
        wanted = [*self._own_rows, *(name for name, _ in watched)]
        nodes = max(cable.link.size, run.pipettes.bias.size)
        self._program, self._library, self._wiring = shared or make_shared(
            membrane, cable.area, run, wanted, nodes, numerics
        )
        width = self._program.width
        self._row = {name: row for row, name in enumerate(self._program.rows)}
        values = [filled(membrane.values.get(name, 0.0), width, own) for name in self._row]
        memory = aligned(np.array(values))
        memory[kernels.V] = filled(rest.v, width)
        memory[kernels.PUMP_SCALE] = memory[kernels.INSIDE : kernels.EMPTIES] = 1
        memory[kernels.FIRST_REVERSAL : kernels.INSIDE] = memory[kernels.V]
        kernels.take_on_ions(memory, run)
        self._synapses, self._time_constants = self._wiring.within(own)
        self._space = kernels.Workspace(
            memory=memory,
            flat=memory.reshape(-1),
            currents=ctypes.cast(self._library.currents, ctypes.c_void_p).value or 0,
            states=ctypes.cast(self._library.states, ctypes.c_void_p).value or 0,
            watched=indices([self._row[_row_name(name)] * width + i for name, i in watched]),
            scales=indices([self._row[name] for name in membrane.scales]),
            synapses=self._synapses,
        )
        self._constants: dict[tuple[float, ...], tuple[Floats, Floats]] = {}
        self._numerics, self._log = numerics, np.empty((0, 1 + len(watched)))
        if NO_ION_AT_REST not in membrane.values:
            self._find_currents()
            by_ions = memory[kernels.CARRIED : kernels.CARRIED + ION_COUNT].sum(axis=0)
            memory[self._row[NO_ION_AT_REST]] = memory[kernels.CURRENT] - by_ions

    def _constants_for(self, dt: float, numerics: Numerics) -> tuple[Floats, Floats]:
        """The membrane's, and the share of each part of each synapse that such a step leaves."""
        step = _step(dt, numerics)
        if (key := tuple(step.values())) not in self._constants:
            keep = np.exp(-dt / self._time_constants)
            self._constants[key] = self._program.constants(step, self._segments), keep
        return self._constants[key]

    def _find_currents(self) -> None:
        memory = self._space.memory
        constants, _ = self._constants_for(self._numerics.dt, self._numerics)
        kernels.take_on_ions(memory, self._run)
        starts = (ctypes.c_void_p(array.ctypes.data) for array in (memory, constants))
        self._library.currents(*starts, ctypes.c_long(self._size))

    @property
    def v(self) -> Floats:
        return self._space.memory[kernels.V, : self._size]

    def now(self) -> Floats:
        memory = self._space.memory
        self._find_currents()
        memory[kernels.ACTING], memory[kernels.PASSED] = memory[kernels.V], 0
        for ion, name in MEANS.items():
            memory[self._row[name], : self._size] = self._rest.ion_currents[ion]
        return self._space.flat[self._space.watched]

    def read(self) -> dict[str, Floats]:
        return self.read_membrane() | self._wiring.read()

    def read_membrane(self) -> dict[str, Floats]:
        state = {name: values.copy() for name, values in self._rest.state.items()}
        for name in state.keys() & self._row.keys():
            now = self._space.memory[self._row[name], : self._size]
            np.copyto(state[name], now, where=~np.isnan(state[name]))
        return state

    def write(self, state: dict[str, Floats]) -> None:
        self.write_membrane(state)
        self._wiring.write(state)

    def write_membrane(self, state: dict[str, Floats]) -> None:
        """From the state of all the model's segments."""
        for name in state.keys() & self._row.keys():
            now, given = self._space.memory[self._row[name], : self._size], state[name]
            np.copyto(now, given[self._segments], where=np.isfinite(given[self._segments]))

    def advance(self, batch: StepBatch, numerics: Numerics) -> Advanced:
        self._wiring.go_on_from(batch.first * numerics.ion_dt, self.v)
        self.take_up(batch, numerics)
        advanced, sent = self.step(0, len(batch.drive))
        self._wiring.add_spikes([sent], (batch.first + advanced.ion_steps) * numerics.ion_dt)
        return advanced

    def take_up(self, batch: StepBatch, numerics: Numerics) -> None:
        """Get ready to `step` through a batch."""
        # No event comes while the cell is left to itself, which is before time 0.
        start = batch.first * numerics.ion_dt if batch.first >= 0 else np.inf
        synapses, is_wired = self._synapses, self._wiring.is_connected and batch.first >= 0
        synapses.counts[NEXT_EVENT] = synapses.times.searchsorted(start - 2 * EARLY, side="right")
        quiet = numerics.substeps if is_wired else numerics.quiet_substeps
        long = numerics.dt if quiet == numerics.substeps else numerics.ion_dt / quiet
        self._batch, self._logged, self._is_wired = batch, 0, is_wired
        self._steps = kernels.Steps(
            numerics.substeps,
            *self._constants_for(numerics.dt, numerics),
            quiet,
            *self._constants_for(long, numerics),
            reach=_step(long, numerics)[REACH.detail],
        )
        if len(self._log) < len(batch.drive):
            self._log = np.empty((len(batch.drive), self._log.shape[1]))

    def check_types(self, *, is_on: bool) -> None:
        """For a block, as Numba takes as long to check these many arguments as a step may take."""
        checked = type(self)._kernel
        self._kernel = checked if is_on else _unchecked(checked)

    def step(self, first: int, stop: int) -> tuple[Advanced, Floats]:
        """Take these of the batch's steps. Returns all that is done so far, and the new spikes."""
        spikes = Spikes()
        if self._is_wired:
            earlier = self._wiring.spikes
            most = self._synapses.sources.numbers.size * (1 + (stop - first) // 2)
            spikes = Spikes(earlier, np.empty((most, 2)), np.empty((most + len(earlier), 3)))
        steps = self._steps._replace(first=first, stop=stop, spikes=spikes)
        logged, done, status = self._kernel(
            self._cable, self._space, self._run, self._batch, steps, self._log[self._logged :]
        )
        self._logged += logged
        sent = spikes.sent[: self._synapses.counts[SENT]]
        return Advanced(self._log[: self._logged], done, status), sent


@cache
def _unchecked(kernel: Any) -> Any:
    return kernel.get_overload(kernel.signatures[0])


def _row_name(watched: str) -> str:
    return SHARED[kernels.PASSED] if watched == CLAMP_CURRENT else watched


def _step(dt: float, numerics: Numerics) -> dict[str, float]:
    return {DT.detail: dt, REACH.detail: 1.0 if numerics.backward else 2.0}

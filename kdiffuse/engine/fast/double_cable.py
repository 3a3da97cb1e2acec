"""The fast engine's cable for a myelinated fiber, compiled only when there is one.

Each segment has two unknowns: the potentials of its axoplasm and of the gap under its myelin, both
against ground. Where there is no myelin, a great conductance ties the second to the outside.
"""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.compiled import F1, F2, inlined, kernel
from kdiffuse.engine.circuit import GROUNDED, Circuit, gap_circuit, in_line
from kdiffuse.engine.fast import kernels
from kdiffuse.engine.fast.generate import aligned, padded
from kdiffuse.engine.fast.kernels import ACTING, CURRENT, PASSED, SLOPE, Steps, V, Workspace
from kdiffuse.engine.fast.membrane import TranslatedMembrane
from kdiffuse.engine.fast.stepper import FastStepper
from kdiffuse.engine.neuron.compile import generated_library
from kdiffuse.engine.run_state import RunState, StepBatch
from kdiffuse.engine.stepping import SHEATH, UNDER_MYELIN, Rest, Watched
from kdiffuse.model.description import Model
from kdiffuse.morphology.mesh import is_in_line

# Rows of `DoubleCable.rows`. First is each step's system, which double_cable.hpp solves: the µS to
# the segment before, a segment's symmetric block, and its two right-hand sides.
SYSTEM = "AXIAL, GAP_AXIAL, INNER, BETWEEN, OUTER, INNER_SOURCE, OUTER_SOURCE"
AXIAL, GAP_AXIAL, INNER, BETWEEN, OUTER, INNER_SOURCE, OUTER_SOURCE = range(7)
# These are fixed, in nA for each mA/cm², nF, mV and µS:
AREA, CAPACITY, SHEATH_CAPACITY, SHEATH_REST, SHEATH_CONDUCTANCE = range(7, 12)
OWN, GAP_OWN = 12, 13  # µS to both neighbours, and for the gap also through the sheath
FIELD, ROWS = 14, 15  # mV outside
WORK_ROWS, PADDING = 10, 8
ORDER, PARENT = 1, 2  # rows of a tree's `work`, whose first has the width and the count of nodes


class DoubleCable(NamedTuple):
    rows: F2  # [row, segment]
    work: F2  # the solver's own
    solver: int  # its address
    under_myelin: F1  # mV: a row of the membrane's memory, so that it can be watched


@cache
def solver(name: str = "double_cable") -> Any:
    sizes = f"WORK_ROWS = {WORK_ROWS}, PADDING = {PADDING}"
    sizes += f", OWN = {OWN}, GAP_OWN = {GAP_OWN}, ORDER = {ORDER}, PARENT = {PARENT}"
    vectors, own = (Path(__file__).with_name(f"{n}.hpp") for n in ("vectors", name))
    source = [
        vectors.read_text(),
        f"enum {{{SYSTEM}, SYSTEM_ROWS, {sizes}}};",
        own.read_text("utf-8"),
    ]
    return ctypes.CDLL(str(generated_library("\n".join(source)))).solve


@inlined
def _solve(
    cable: DoubleCable,
    memory: F2,
    run: RunState,
    batch: StepBatch,
    step: int,
    per_ms: float,
    dt: float,
) -> None:
    """One step of backward Euler."""
    rows, pipettes, drive, size = cable.rows, run.pipettes, batch.drive[step], run.v.size
    across, field = run.ions.axolemma.sheath_potential, rows[FIELD]
    for k in range(len(run.field_gain)):
        level, shape = batch.field_drive[step, k], run.field_gain[k]
        for i in range(size):
            field[i] = level * shape[i] + (field[i] if k else 0.0)
    for i in range(size):
        held = per_ms * rows[CAPACITY, i] + rows[AREA, i] * memory[SLOPE, i]
        source = held * memory[V, i] - rows[AREA, i] * memory[CURRENT, i]
        rows[INNER, i], rows[BETWEEN, i], rows[INNER_SOURCE, i] = held + rows[OWN, i], held, source
    for i in range(size):
        stored = per_ms * rows[SHEATH_CAPACITY, i]
        rows[OUTER, i] = rows[BETWEEN, i] + stored + rows[GAP_OWN, i]
        rows[OUTER_SOURCE, i] = (
            stored * (across[i] + rows[SHEATH_REST, i] + field[i])
            + rows[SHEATH_CONDUCTANCE, i] * field[i]
            - rows[INNER_SOURCE, i]
        )
    for k in range(drive.size):
        rows[INNER, pipettes.segments[k]] += pipettes.conductance[k]
        rows[INNER_SOURCE, pipettes.segments[k]] += drive[k] + pipettes.bias[k]
    kernels._call(cable.solver, rows, cable.work, size)
    inner, outer = rows[INNER_SOURCE], rows[OUTER_SOURCE]
    for i in range(size):
        memory[ACTING, i], cable.under_myelin[i] = inner[i] - outer[i], outer[i]
        across[i] = outer[i] - field[i] - rows[SHEATH_REST, i]
    for k in range(drive.size):
        clamped = pipettes.conductance[k] * inner[pipettes.segments[k]]
        memory[PASSED, k] = passed = drive[k] + pipettes.bias[k] - clamped
        pipettes.charge[k] += dt * passed


@kernel
def advance(
    cable: DoubleCable, space: Workspace, run: RunState, batch: StepBatch, steps: Steps, log: F2
) -> tuple[int, int, int]:
    return kernels.step_through(_solve, cable, space, run, batch, steps, log)


class DoubleCableStepper(FastStepper):
    """The potential across the myelin is kept where the ion step reads it."""

    _kernel: Any = staticmethod(advance)
    _own_rows = (UNDER_MYELIN,)

    def __init__(
        self,
        model: Model,
        circuit: Circuit,
        membrane: TranslatedMembrane,
        single: kernels.Cable,
        rest: Rest,
        run: RunState,
        watched: Watched,
    ) -> None:
        super().__init__(membrane, single, rest, run, watched, model.numerics)
        sheath, size = model.ions.sheath, rest.v.size
        assert sheath
        count, is_line = circuit.link.size, is_in_line(model.mesh.parent)
        rows, work = (aligned(np.zeros((n, padded(count) + PADDING))) for n in (ROWS, WORK_ROWS))
        rows[INNER] = rows[OUTER] = 1
        fixed = rows[:, :size]
        fixed[AREA], fixed[CAPACITY] = single.area, single.capacity
        fixed[SHEATH_CAPACITY], fixed[SHEATH_REST] = sheath.capacitance, rest.state[SHEATH]
        fixed[SHEATH_CONDUCTANCE] = np.where(sheath.covered, sheath.conductance, GROUNDED)
        nodes, parents, _, root = circuit.tree
        for cable, own in (circuit, 0), (gap_circuit(sheath, model.mesh, circuit), 1):
            rows[AXIAL + own, :count] = in_line(cable) if is_line else cable.link
            rows[OWN + own, :count] = cable.link
            np.add.at(rows[OWN + own], parents, cable.link[nodes])
        if not is_line:
            work[0, :2] = work.shape[1], count
            work[ORDER, :count], work[PARENT, :count] = [*nodes, root], [*parents, root]
        fixed[GAP_OWN] += fixed[SHEATH_CONDUCTANCE]
        self._under_myelin = self._space.memory[self._row[UNDER_MYELIN]]
        solve = solver() if is_line else solver("double_tree")
        address = ctypes.cast(solve, ctypes.c_void_p).value or 0
        self._cable = DoubleCable(rows, work, address, self._under_myelin)

    def read(self) -> dict[str, Floats]:
        across = self._rest.state[SHEATH] + self._run.ions.axolemma.sheath_potential
        return super().read() | {SHEATH: across}

    def write(self, state: dict[str, Floats]) -> None:
        super().write({name: row for name, row in state.items() if name != SHEATH})
        if SHEATH in state:
            self._under_myelin[: self._size] = state[SHEATH]
            self._run.ions.axolemma.sheath_potential[:] = state[SHEATH] - self._rest.state[SHEATH]

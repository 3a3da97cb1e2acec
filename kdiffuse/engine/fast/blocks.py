"""The fast engine for many cells: blocks of them, stepped side by side on every core.

The blocks meet at the end of each ion step, and sooner if a spike could pass between them. How the
cells are divided does not depend on the cores, and so neither does any bit of a result.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.resources import own_cores
from kdiffuse.engine.circuit import Circuit
from kdiffuse.engine.fast.cutting import Cut, cut_circuit, within
from kdiffuse.engine.fast.membrane import TranslatedMembrane
from kdiffuse.engine.fast.stepper import FastStepper, make_cable, make_shared
from kdiffuse.engine.fast.synapses import EARLY, NO_SPIKES
from kdiffuse.engine.run_state import IS_QUIET, SOUND, RunState, StepBatch
from kdiffuse.engine.stepping import CLAMP_CURRENT, Advanced, Rest, Watched
from kdiffuse.model.description import Model, Numerics
from kdiffuse.physics.constants import AXOPLASM, ION_COUNT, NANOAMPERES_PER_DENSITY, SPACE_COUNT
from kdiffuse.physics.tissue import Tissue

SEGMENTS = 900  # in a block, about, so that its membrane stays in a core's own cache
LEAST_WORK = 16_000  # segments times steps between two meetings, or the meeting would cost as much
Task = Callable[[], None]
# The variables of the ion steps' log that are of each location, and how many values each has there
_OF_PLACES = {
    "glial_potential": 1,
    "periaxonal_potential": 1,
    "relative_volume": SPACE_COUNT,
    "concentration": ION_COUNT * SPACE_COUNT,
    "axial_flux": 2 * ION_COUNT * SPACE_COUNT,
}


def divide(model: Model, membrane: TranslatedMembrane, run: RunState) -> list[slice]:
    """The segments of each block. There is only one if the cells have a pool in common."""
    mesh = model.mesh
    if model.ions.sheath or model.search or (run.dynamic and not run.ions.near.in_box):
        return [slice(0, mesh.size)]
    steps = _steps_apart(membrane, mesh.cell, model.numerics)
    count = math.ceil(mesh.size / max(SEGMENTS, LEAST_WORK / steps))
    count = min(2 ** round(math.log2(count)), 8 * math.ceil(count / 8))  # so cores share evenly
    starts = np.append(mesh.roots, mesh.size)
    nearest = np.searchsorted((starts[1:] + starts[:-1]) / 2, np.linspace(0, mesh.size, count + 1))
    return [slice(*ends) for ends in pairwise(np.unique(starts[nearest]).tolist())]


def _steps_apart(membrane: TranslatedMembrane, owner: Ints, numerics: Numerics) -> int:
    """Those in which no spike passes from one owner's segments to another's, up to an ion step."""
    links, homes = membrane.connections, np.array([s.segment for s in membrane.synapses], int)
    delays = links.delay[owner[links.homes[links.source]] != owner[homes[links.synapse]]]
    return min(numerics.substeps, 1 + int((delays.min(initial=1e9) + EARLY) / numerics.dt))


class _Block:
    def __init__(self, stepper: FastStepper, cut: Cut, columns: Ints) -> None:
        self.stepper, self.cut, self.columns = stepper, cut, columns  # its own, in the whole log
        self.advanced, self.sent = Advanced(np.empty((0, 0)), 0, SOUND), NO_SPIKES


class BlockStepper:
    """Each block has a RunState of its own. Outside `in_pieces`, the whole one is up to date."""

    def __init__(
        self,
        model: Model,
        parts: list[slice],
        circuit: Circuit,
        tissue: Tissue,
        membrane: TranslatedMembrane,
        area: Floats,
        capacitance: Floats,
        rest: Rest,
        run: RunState,
        watched: Watched,
    ) -> None:
        self._run, self._width, self._memories = run, 1 + len(watched), np.zeros((len(parts), 2))
        self._block_of = np.repeat(np.arange(len(parts)), [p.stop - p.start for p in parts])
        self._apart = _steps_apart(membrane, self._block_of, model.numerics)
        circuits = list(cut_circuit(circuit, parts, model.mesh.roots))
        cuts = [
            Cut(run, tissue, model.ions, part, memory)
            for part, memory in zip(parts, self._memories, strict=True)
        ]
        nodes = max(*(own.link.size for own in circuits), *(cut.electrodes.size for cut in cuts))
        names = [name for name, _ in watched]
        shared = make_shared(
            membrane, NANOAMPERES_PER_DENSITY * area, run, names, nodes, model.numerics
        )
        self._wiring, self._blocks = shared.wiring, list[_Block]()
        at = np.array([run.pipettes.segments[i] if n == CLAMP_CURRENT else i for n, i in watched])
        for part, own, cut in zip(parts, circuits, cuts, strict=True):
            cut.state.take()
            cable = make_cable(own, area[part], capacitance[part])
            columns = within(at, part)
            its = [
                (name, cut.electrodes.searchsorted(i) if name == CLAMP_CURRENT else i - part.start)
                for name, i in (watched[column] for column in columns)
            ]
            state = {name: row[part] for name, row in rest.state.items()}
            at_rest = replace(rest, state=state, pump=rest.pump[part])
            stepper = FastStepper(
                membrane, cable, at_rest, cut.run, its, model.numerics, shared, part.start
            )
            self._blocks.append(_Block(stepper, cut, 1 + columns))
        for block in self._blocks[1:]:  # all are given the same kinds of thing as the first
            block.stepper.check_types(is_on=False)
        self._threads = min(own_cores(), len(parts))
        self._pool: ThreadPoolExecutor | None = None
        self._tasks: list[Task] = []

    def now(self) -> Floats:
        row = np.zeros(self._width)
        for block in self._blocks:
            block.cut.state.take()
            row[block.columns] = block.stepper.now()
        return row[1:]

    def read(self) -> dict[str, Floats]:
        states = [block.stepper.read_membrane() for block in self._blocks]
        whole = {name: np.concatenate([state[name] for state in states]) for name in states[0]}
        return whole | self._wiring.read()

    def write(self, state: dict[str, Floats]) -> None:
        for block in self._blocks:
            block.stepper.write_membrane(state)
        self._wiring.write(state)

    @contextmanager
    def in_pieces(self) -> Iterator[Callable[[Task], None]]:
        """Between batches in here, only what passes to a box's voxels is kept up to date.

        It gives a function that takes a task. That is done before the next ion step ends.
        """
        run, own = self._run, [block.cut.run.ions for block in self._blocks]
        with ThreadPoolExecutor(self._threads) as self._pool:
            self._memories[:] = run.memory
            self._blocks[0].stepper.check_types(is_on=True)  # on the first of these like batches
            self._each(lambda block: block.cut.state.take())
            for number, ions in enumerate(own):  # the first goes on with the books
                ions.budget.added[:] = 0 if number else run.ions.budget.added
                ions.budget.cycles[:] = 0 if number else run.ions.budget.cycles
            try:
                yield self._tasks.append
                self._each(lambda block: block.cut.state.give())
            finally:
                self._pool = None
        run.memory[:], run.ions.bath.concentration[:] = self._memories[0], own[0].bath.concentration
        run.ions.budget.added[:] = sum(ions.budget.added for ions in own)
        run.ions.budget.cycles[:] = sum(ions.budget.cycles for ions in own)

    def advance(self, batch: StepBatch, numerics: Numerics) -> Advanced:
        if not self._pool:
            with self.in_pieces():
                return self.advance(batch, numerics)
        blocks, substeps, stop = self._blocks, numerics.substeps, len(batch.drive)
        self._wiring.go_on_from(batch.first * numerics.ion_dt, self._run.v)
        rows = batch.slot[batch.slot >= 0]
        slot = np.where(batch.slot >= 0, (batch.slot >= 0).cumsum() - 1, -1)
        ion_logs = np.zeros((len(blocks), rows.size, batch.log.shape[1]))
        own_logs = dict(zip(blocks, ion_logs, strict=True))

        def step(first: int, last: int, block: _Block) -> None:
            if not first:
                drive = batch.drive.take(block.cut.electrodes, axis=1)
                own = batch._replace(drive=drive, slot=slot, log=own_logs[block])
                block.stepper.take_up(own, numerics)
            if last == substeps:
                block.cut.with_voxels.take()
            block.advanced, block.sent = block.stepper.step(first, last)
            if last == stop:
                block.cut.with_voxels.give()

        meetings = math.ceil(substeps / self._apart) if batch.first >= 0 else 1
        ends = np.arange(batch.slot.size * meetings + 1) * substeps // meetings
        for first, last in pairwise(sorted(ends.tolist() + [substeps - 1] * bool(self._tasks))):
            self._each(partial(step, first, last))
            blocks[0].stepper.check_types(is_on=False)
            now = (batch.first + last / substeps) * numerics.ion_dt
            self._wiring.add_spikes([block.sent for block in blocks], now)
            self._memories[:, IS_QUIET] = self._memories[:, IS_QUIET].all()
            if any(block.advanced.status != SOUND for block in blocks):
                break
        if rows.size:
            batch.log[rows] = self._joined(ion_logs)
        worst = min((block.advanced for block in blocks), key=lambda each: each.ion_steps)
        log = np.empty((len(worst.log), self._width))
        log[:, 0] = worst.log[:, 0]
        for block in blocks:
            log[:, block.columns] = block.advanced.log[: len(log), 1:]
        return worst._replace(log=log)

    def _each(self, work: Callable[[_Block], None]) -> None:
        """Each thread takes the next that is left, of any tasks and then the blocks."""
        assert self._pool
        waiting = iter(self._tasks + [partial(work, block) for block in self._blocks])
        self._tasks.clear()

        def drain() -> None:
            for task in waiting:
                task()

        helpers = [self._pool.submit(drain) for _ in range(self._threads - 1)]
        drain()
        for helper in helpers:
            helper.result()

    def _joined(self, own: Floats) -> Floats:
        """The blocks' logs of ion steps. Totals add up, and a location has its block's values."""
        columns, places = self._run.logged.columns, self._run.logged.nodes[AXOPLASM]
        log = own.sum(axis=0)
        log[:, 0] = own[0, :, 0]
        if columns.excess_charge:
            largest = slice(columns.excess_charge, columns.excess_charge + SPACE_COUNT)
            log[:, largest] = own[:, :, largest].max(axis=0)
        for name, width in _OF_PLACES.items():
            if first := getattr(columns, name):
                at = first + np.arange(width * places.size)
                log[:, at] = own[self._block_of[places].repeat(width), :, at].T
        if first := columns.electrode_k:
            readings = np.exp(self._run.k_electrodes.log_k)
            log[:, first : first + readings.size] = readings
        return log

"""Cells in a box: the grid steps between batches of their ion steps, and trades with them."""

import math
from contextlib import nullcontext
from functools import partial

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.compiled import indices
from kdiffuse._util.errors import KdiffuseError
from kdiffuse.engine.grid_run import GridRun
from kdiffuse.engine.messages import Arrays, Chunk, part_of
from kdiffuse.engine.record.box_electrodes import BoxElectrodes
from kdiffuse.engine.record.box_log import BoxLog
from kdiffuse.engine.run_state import EMPTIED, SOUND, RunState, StepBatch
from kdiffuse.engine.state import ELECTRODE_K, ELECTRODE_PLUMES, State
from kdiffuse.engine.stepping import Advanced, Stepper
from kdiffuse.io.last_state import stored_rows
from kdiffuse.model.box import lattice_of
from kdiffuse.model.description import Model, Numerics
from kdiffuse.model.footprints import footprints, surfaces_of
from kdiffuse.model.near_field import medium_of
from kdiffuse.physics.constants import BATH, GLIA, IONS, K_FOR_NA, PERIAXONAL, K
from kdiffuse.physics.exchange import Footprints, deposit, read_levels, spread_untracked
from kdiffuse.physics.grid_setup import PREFIX
from kdiffuse.physics.near_field import face_far_field

# Rows of the state: how far each pool is from the level of the voxels, for each µm³ of it
ABOVE = tuple(f"above_voxels.{name}" for name in (*IONS, "untracked_charge", "volume"))
GLIAL_RATE = "glial_rate"
SLOW_ELECTRODE = 10  # steps of the grid. One that responds sooner is read at every ion step.


class Box:
    """Steps the cells with their engine, and the voxels around them."""

    def __init__(self, model: Model, run: RunState, engine: Stepper, area: Floats) -> None:
        around, lattice, near = model.ions.surroundings, lattice_of(model), run.ions.near
        assert around and lattice and model.grid
        self._model, self._run, self._engine, self._shared = model, run, engine, near.voxels
        self._voxels = GridRun(model)
        self.grid = grid = self._voxels.grid
        surfaces, is_open = surfaces_of(model, area), near.segments.astype(int)
        weights = footprints(grid.voxels, surfaces.part(is_open))
        self._feet = Footprints(
            start=indices(weights.indptr),
            voxels=indices(weights.indices),
            weights=weights.data,
            in_bath=np.round(1 - weights.sum(axis=1), 12),
            volume=run.ions.pools.resting_volume[near.nodes],
            glia_scale=model.ions.local_glia_scale[is_open],
        )
        if grid.bath.taken_back.size:  # neighbours take K from the pools, which are in the voxels
            in_pools = self._feet.volume @ weights / grid.pools.resting_volume[grid.outside]
            grid.bath.taken_back[:] *= (1 - in_pools).clip(0, 1)
        self._electrodes = BoxElectrodes(model, surfaces, medium_of(model.ions, around), lattice)
        self._log = BoxLog(model, surfaces, grid, run.logged.columns)
        # In ion steps: between two of the grid's, and between two readings of the electrodes
        self._period = round(lattice.step / run.length)
        is_quick = self._electrodes.quickest < SLOW_ELECTRODE * lattice.step
        self._reading = 1 if is_quick else self._period
        self._is_held, self._scratch = False, np.zeros((2, grid.voxels.count))
        self._faced_at_first = self._shared.faced.sum(axis=1)
        first_cell = weights.indices[: weights.indptr[(model.mesh.cell[is_open] == 0).sum()]]
        self._its_glia = grid.pools.first[GLIA] + np.unique(first_cell)
        self._highest_in_glia = np.zeros(len(IONS))

    @property
    def longest_chunk(self) -> int:
        """In ion steps, so that its frames fit in memory."""
        return math.ceil(self._voxels.frames.longest_chunk / self._run.length)

    def advance(self, batch: StepBatch, numerics: Numerics) -> Advanced:
        """As a `Stepper` does. The grid catches up at the end of the run, and of an idle batch."""
        first, stop, is_idle = batch.first, batch.first + batch.slot.size, batch.first < 0
        self.grid.clamped[:] = self._run.ions.clamped
        origin, last = (first, stop) if is_idle else (0, self._model.numerics.ion_steps)
        logs, tick, status, emptied_at = [], first, SOUND, list[int]()

        def follow(piece: StepBatch, done: int, read_at: int) -> None:
            if emptied_at:
                return
            rows, tick = piece.slot[:done][piece.slot[:done] >= 0], piece.first + done
            if rows.size and self._model.dynamic:
                logged = batch.log[rows[0] : rows[-1] + 1]
                self._log.add_places(logged)
                self._log.add_totals(logged, self._shared.far.sum(axis=1) - self._faced_at_first)
            if done == piece.slot.size and tick in (last, read_at + self._reading):
                stepped_at = tick - 1 - (tick - 1 - origin) % self._period
                is_due = tick in (last, stepped_at + self._period)
                if not self._visit(read_at, stepped_at if is_due else tick, tick, is_idle=is_idle):
                    emptied_at.append(tick - 1)
                elif piece.slot[-1] >= 0 and self._electrodes.numbers.size and self._model.dynamic:
                    readings = np.exp(self._run.k_electrodes.log_k)
                    self._log.set_electrodes(batch.log[piece.slot[-1]], readings)

        # Blocks of cells start on their next piece while the grid follows the last.
        in_pieces = getattr(self._engine, "in_pieces", lambda: nullcontext(lambda task: task()))
        with in_pieces() as meanwhile:
            while tick < stop and status == SOUND and not emptied_at:
                read_at = tick - (tick - origin) % self._reading
                piece = _part(batch, tick, min(stop, read_at + self._reading), numerics.substeps)
                log, done, status = self._engine.advance(piece, numerics)
                logs.append(log.copy())
                tick += done
                meanwhile(partial(follow, piece, done, read_at))
        if emptied_at:
            tick, status = emptied_at[0], EMPTIED
        return Advanced(np.concatenate(logs), tick - first, status)

    def _visit(self, read_at: int, stepped_at: int, tick: int, *, is_idle: bool) -> bool:
        """Bring the electrodes and the grid from those ion steps to `tick`. False if it fails."""
        run, electrodes, unread = self._run, self._electrodes, (tick - read_at) * self._run.length
        electrodes.take_in(self._shared.outbox[K], unread)
        if stepped_at < tick:
            if not (self._is_held or self._step_grid(stepped_at, tick, is_idle=is_idle)):
                return False
            self._shared.outbox[:] = electrodes.nearby.counted[:] = 0
        if run.dynamic:
            electrodes.follow(run, self.grid, unread, None if is_idle else tick * run.length)
        return True

    def _step_grid(self, first: int, last: int, *, is_idle: bool) -> bool:
        """In more than one step only if an ion step is too long for it."""
        grid, dynamic, ion_dt = self.grid, self._run.dynamic, self._run.length
        count = math.ceil((last - first) * ion_dt / grid.setup.step - 1e-9)
        length = (last - first) * ion_dt / count
        ends = first * ion_dt + length * np.arange(1, count + 1)
        rows = self._voxels.conditions(ends - length / 2, length, is_idle=is_idle)
        given_off = self._shared.outbox if count == 1 else self._shared.outbox / count
        for now, end in zip(rows, ends, strict=True):
            if dynamic:
                deposit(self._feet, given_off, grid.pools, grid.budget.added[BATH, PERIAXONAL])
                self._spread_untracked()
            if not self._voxels.step(now, None if is_idle else end):
                return False
        if dynamic:
            self.face_grid()
            in_glia = grid.pools.concentration[:, self._its_glia].max(axis=1, initial=0)
            np.maximum(self._highest_in_glia, in_glia, out=self._highest_in_glia)
        return True

    def _spread_untracked(self) -> None:
        held, level = self._scratch
        if own := self._voxels.neuropil:
            held[:] = own.area * own.capacitance * (own.v - own.rest)
        spread_untracked(self.grid.paths, self.grid.pools, held, level)

    def emptied(self, time: float) -> KdiffuseError | None:
        """If it is a voxel that has been."""
        return None if (self.grid.pools.concentration > 0).all() else self._voxels.emptied(time)

    def face_grid(self) -> None:
        """The pools are to take on the voxels' level, at the end of their next ion step."""
        grid, per_ms = self.grid, self._run.ions.psi / self.grid.step
        bath, glial_k = grid.bath.concentration, grid.glia.conductance[K]
        read_levels(self._feet, grid.pools, bath, glial_k, per_ms, self._shared)

    def prepare(self) -> None:
        """Bring the voxels to the state that they start in, but for any wash-in.

        If that is a steady one, they are held there until `release`, as all that the cells give off
        while they settle reaches the bath in the end. A box with no bath settles with its cells.
        """
        model, bath = self._model, self.grid.bath.concentration
        stored = part_of(stored_rows(model.last_state), PREFIX) if model.last_state else None
        self._voxels.prepare(stored)
        settles = model.settles or model.bath_wait > 0
        self._is_held = settles and self._voxels.settles_in_bath
        if settles or stored:
            bath += K_FOR_NA * (model.ions.bath_k(0) - bath[K])

    def release(self) -> None:
        self._is_held = False

    def begin(self, first_row: Floats) -> None:
        """Make the present state that of time 0, and complete its row of the ion steps' log."""
        self._voxels.begin()
        self._faced_at_first = self._shared.faced.sum(axis=1)
        self._highest_in_glia = self.grid.pools.concentration[:, self._its_glia].max(1, initial=0)
        if self._model.dynamic:
            self._log.add_places(first_row)

    def complete(self, chunk: Chunk) -> None:
        chunk.samples.update(self._voxels.frames.take())
        chunk.so_far.update(self._voxels.wave.variables())
        if self._model.dynamic:
            chunk.so_far["atp_total"][1] = self.grid.budget.cycles[1] / sum(self._model.ions.counts)
            highest = chunk.so_far["peak_concentration"][:, GLIA]
            np.copyto(highest, self._highest_in_glia, where=self._highest_in_glia > 0)

    def _in_pools(self) -> Floats:
        pools, nodes = self._run.ions.pools, self._run.ions.near.nodes
        return np.vstack(
            [pools.amount[:, nodes], pools.untracked_charge[nodes], pools.volume[nodes]]
        )

    def read(self) -> State:
        """The rows that a box adds to the state of its cells."""
        above = (self._in_pools() - self._shared.faced) / self._feet.volume
        state: State = {}
        if self._model.dynamic:
            state = dict(zip(ABOVE, above, strict=True))
            state[GLIAL_RATE] = self._shared.glial_rate.copy()
        if self._electrodes.modes.size:
            state[ELECTRODE_PLUMES] = self._electrodes.modes.flatten()
        if not self._is_held:
            state |= {PREFIX + name: row for name, row in self._voxels.read().items()}
        return state

    def write(self, state: State) -> None:
        """After the cells have taken on theirs."""
        shared, ions, electrodes = self._shared, self._run.ions, self._electrodes
        if (voxels := part_of(state, PREFIX)) and not self._is_held:
            self._voxels.write(voxels)
        if state.keys() >= set(ABOVE):
            faced = self._in_pools() - self._feet.volume * [state[name] for name in ABOVE]
            shared.far[:] += faced - shared.faced
            shared.faced[:] = faced
            face_far_field(ions.near, ions.plumes, ions.pools)
        if not self._is_held:
            self.face_grid()
        shared.glial_rate[:] = state.get(GLIAL_RATE, shared.glial_rate)
        shared.outbox[:] = electrodes.nearby.counted[:] = 0
        if state.get(ELECTRODE_PLUMES, np.empty(0)).size == electrodes.modes.size > 0:
            electrodes.modes.flat[:] = state[ELECTRODE_PLUMES]
        if ELECTRODE_K not in state:
            electrodes.follow(self._run, self.grid, math.inf, None)

    def _under_way(self) -> Arrays:
        return {
            **self._shared._asdict(),
            **self._voxels.running_totals(),
            "bath": self.grid.bath.concentration,
            "counted": self._electrodes.nearby.counted,
            "faced_at_first": self._faced_at_first,
            "highest_in_glia": self._highest_in_glia,
        }

    def kept(self) -> Arrays:
        """All that it remembers beyond the state, for a checkpoint."""
        return {name: array.copy() for name, array in self._under_way().items()}

    def restore(self, kept: Arrays) -> None:
        for name, array in self._under_way().items():
            array[:] = kept[name]
        face_far_field(self._run.ions.near, self._run.ions.plumes, self._run.ions.pools)


def _part(batch: StepBatch, first: int, last: int, substeps: int) -> StepBatch:
    own = slice(first - batch.first, last - batch.first)
    steps = slice(own.start * substeps, own.stop * substeps)
    by_ion_step = ("switching", "pulsing", "pump_scale", "channel_scale", "conditions", "slot")
    return batch._replace(
        first=first,
        drive=batch.drive[steps],
        field_drive=batch.field_drive[steps],
        **{name: getattr(batch, name)[own] for name in by_ion_step},
    )

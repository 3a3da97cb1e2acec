"""A box's grid and its neuropil through a run: their steps, their state and their record."""

from dataclasses import replace

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, KdiffuseError, SimulationError
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.record.maps import Frames, Wave
from kdiffuse.engine.state import EXCESS, GLIAL, POOLS, VOLUMES, State
from kdiffuse.engine.steady_state import Idle, bring_into_bath, fill_with_bath, settle
from kdiffuse.model.description import Model, Numerics
from kdiffuse.physics.bath import LOAD_SPANS
from kdiffuse.physics.constants import AXOPLASM, CL, COMPARTMENTS, IONS, PERIAXONAL, K
from kdiffuse.physics.grid import Grid
from kdiffuse.physics.grid_setup import MARKS
from kdiffuse.physics.neuropil import (
    GATES,
    charge_membrane,
    cross_membrane,
    make_neuropil,
    move_gates,
)
from kdiffuse.physics.voxels import Voxels

POTENTIALS = ("potential.periaxonal", "potential.glia")
SCALES = 3  # a row of conditions starts with those of the neuropil
SAMPLE = 20.0  # µm: the side of the one voxel that is settled for all of them


class GridRun:
    """Call `begin` or `resume`, and then `step` with each row of `conditions`."""

    def __init__(self, model: Model) -> None:
        assert model.grid
        self._model, setup, ions = model, model.grid, model.ions
        self.grid, self.neuropil = Grid(setup, ions), None
        if setup.neuropil:
            outside, voxels = ions.reference[PERIAXONAL, :, 0], setup.voxels
            self.neuropil = make_neuropil(
                setup.neuropil, outside.copy(), ions.psi, ions.kcc2, voxels.volume, voxels.count
            )
        self._before = np.zeros(setup.voxels.count if setup.neuropil else 0)  # mV, a step ago
        self.frames = Frames(setup if model.recording.traces else replace(setup, frames=0))
        self.wave = Wave(setup, self._before.size)

    def conditions(self, middles: Floats, length: float, *, is_idle: bool = False) -> Floats:
        """For steps of `length` ms. Idle ones have no sources, and all else as it is at time 0."""
        self.grid.set_step(length)
        middles, neuropil = middles * (not is_idle), self.grid.setup.neuropil
        rows = np.hstack([np.zeros((middles.size, SCALES)), self.grid.conditions(middles)])
        for column, scale in enumerate(neuropil.scales if neuropil else ()):
            rows[:, column] = scale.at(middles)
        if is_idle:
            rows[:, SCALES + LOAD_SPANS :] = 0
        return rows

    def step(self, now: Floats, end: float | None) -> bool:
        """Up to the time `end`, or with None off the record. False if a pool has been emptied."""
        grid, neuropil = self.grid, self.neuropil
        if neuropil:
            self._before[:] = neuropil.v
            move_gates(neuropil, grid.step)
            charge_membrane(neuropil, grid.pools, now[:SCALES], grid.step)
        if self._model.dynamic:
            if neuropil:
                added = grid.budget.added
                grid.budget.cycles[0] += cross_membrane(
                    neuropil, grid.pools, added, self._before, grid.step
                )
            if not grid.advance(now[SCALES:]):
                return False
        if end is not None:
            self.frames.note(grid, end)
            if neuropil:
                self.wave.note(grid, self._before, neuropil.v, end)
        return True

    def prepare(self, stored: State | None) -> None:
        """Bring the voxels to the state that a run ended in, or to their steady one in the bath.

        It leaves `run.wash_in` to the caller, and the clamps off until `begin`.
        """
        model, grid = self._model, self.grid
        grid.bath.concentration[:] = model.initial[PERIAXONAL, :, 0]
        grid.pools.concentration[:, grid.outside] = model.initial[PERIAXONAL, :, :1]
        self.write(stored or {})
        self.wave.go_on(stored or {})
        grid.clamped[:] = 0
        if model.settles or model.bath_wait:
            steady = self._steady_voxel()
            self.write({name: row.repeat(grid.voxels.count) for name, row in steady.items()})

    @property
    def settles_in_bath(self) -> bool:
        """A new bath reaches even a sealed box, before the run begins."""
        ions = self._model.ions
        return (
            not all(self.grid.voxels.sealed) or ions.bath_k(0) != ions.reference[PERIAXONAL, K, 0]
        )

    def begin(self) -> None:
        """Make the present state that of time 0."""
        grid, budget = self.grid, self.grid.budget
        grid.clamped[:] = self._model.ions.clamped
        budget.added[:] = budget.cycles[:] = 0
        budget.origin[:], budget.origin_volume[:] = grid.pools.concentration, grid.pools.volume
        self.frames.note(grid, 0.0)

    def emptied(self, time: float) -> KdiffuseError:
        """Why a step that ended at this time has failed."""
        grid, c = self.grid, np.nan_to_num(self.grid.pools.concentration, nan=0)
        ion, node = map(int, np.unravel_index((c / grid.pools.reference).argmin(), c.shape))
        space = int(np.searchsorted(grid.pools.first, node, side="right")) - 1
        voxel = node - int(grid.pools.first[space])
        place = "({:g}, {:g}, {:g}) µm".format(*grid.voxels.centre_of(voxel))
        pool = f"{IONS[ion]}.{COMPARTMENTS[space]}"
        for load in grid.setup.loads:
            is_on = load.start < time < load.stop + grid.step
            if is_on and space == PERIAXONAL and load.rates[ion] < 0 and voxel in load.voxels:
                return InputError(
                    f"{load.key}: this source empties the pool {pool} at {place} at {time:g} ms. "
                    f"Make {load.key}.rate smaller or {load.key}.duration shorter."
                )
        return SimulationError(
            f"The run stopped at {time:g} ms: {pool} emptied in the voxel at {place}. Weaken what "
            "takes it up there or, if the fall was sudden, shorten run.grid_step."
        )

    def _steady_voxel(self) -> State:
        """With no cells and no sources, every voxel has the steady state that one alone has."""
        model, setup = self._model, self.grid.setup
        one = Voxels((SAMPLE,) * 3, (1, 1, 1), (not self.settles_in_bath,) * 3)
        reference = model.ions.reference[:, :, :1].copy()
        if setup.neuropil:
            reference[AXOPLASM, :, 0] = setup.neuropil.inside
        sample = replace(
            model,
            grid=replace(setup, voxels=one, loads=[], probe=0, ground=0),
            ions=replace(model.ions, reference=reference, clamped=model.ions.clamped & False),
            numerics=Numerics(0, setup.step, True, 1, 1),
        )
        run = GridRun(sample)
        run.write({name: row.mean(keepdims=True) for name, row in self.read().items()})
        idle = Idle(lambda: {"v": np.zeros(1)} | run.read(), run._write_guess, run.run_idle)
        fill_with_bath(idle, sample)
        settle(idle, sample) if model.settles else bring_into_bath(idle, sample)
        return run.read()

    def _write_guess(self, state: State) -> None:
        """Cl makes up its charge. As untracked charge, it could make a false steady state."""
        pools, untracked = self.grid.pools, self.grid.pools.untracked_charge.copy()
        self.write(state)
        pools.amount[CL] -= pools.untracked_charge - untracked
        pools.untracked_charge[:], pools.concentration[CL] = (
            untracked,
            pools.amount[CL] / pools.volume,
        )

    def run_idle(self, numerics: Numerics) -> float | None:
        """Returns the neuropil's widest swing in mV, or None if it broke down."""
        length, v = self.grid.setup.step, self.neuropil.v if self.neuropil else np.zeros(1)
        (now,) = self.conditions(np.zeros(1), length, is_idle=True)
        low, high = v.copy(), v.copy()
        for _ in range(round(numerics.duration / length)):
            if not self.step(now, None):
                return None
            np.minimum(low, v, out=low), np.maximum(high, v, out=high)
        return float((high - low).max())

    def _rows(self) -> State:
        """Views of what is stored as it is."""
        grid, neuropil = self.grid, self.neuropil
        spaces = np.split(grid.pools.concentration, grid.pools.first[1:-1], axis=1)
        rows = dict(zip(POOLS, (row for space in spaces for row in space), strict=True))
        rows |= dict(zip(POTENTIALS, grid.paths.potential, strict=True))
        rows[GLIAL] = grid.glia.potential
        if neuropil:
            rows |= {"v": neuropil.v, **dict(zip(GATES, neuropil.gates, strict=True))}
        return {name: row for name, row in rows.items() if row.size}

    def _by_space(self, names: tuple[str, ...], values: Floats) -> State:
        rows = np.split(values, self.grid.pools.first[1:-1])
        return {name: row for name, row in zip(names, rows, strict=True) if row.size}

    def read(self) -> State:
        """Rows with a value for each voxel, by the names that a cell's state has."""
        pools = self.grid.pools
        state = {name: row.copy() for name, row in self._rows().items()}
        if self.grid.water.inner.size:
            state |= self._by_space(VOLUMES, pools.volume / pools.resting_volume)
        if not self.grid.paths.drifts:
            state |= self._by_space(EXCESS, self.grid.excess())
        for name, voxel in zip(MARKS, (self.grid.setup.probe, self.grid.setup.ground), strict=True):
            state[name] = 1.0 * (np.arange(self.grid.voxels.count) == voxel)
        return state | self.wave.under_way()

    def write(self, state: State) -> None:
        """What `state` lacks stays as it is. Any charge that it does not list becomes untracked."""
        pools = self.grid.pools
        swelling, excess = pools.volume / pools.resting_volume, np.zeros(pools.volume.size)
        rows = self._rows() | self._by_space(VOLUMES, swelling) | self._by_space(EXCESS, excess)
        for name, row in rows.items():
            row[:] = state.get(name, row)
        pools.volume[:] = swelling * pools.resting_volume
        pools.amount[:] = pools.concentration * pools.volume
        pools.untracked_charge[:] += (excess - self.grid.excess()) * pools.volume

    def running_totals(self) -> Arrays:
        return self.grid.budget._asdict() | {"wave": self.wave.maps, "frames": self.frames.taken}

    def checkpoint(self) -> Arrays:
        """All that `resume` needs, once the frames have been taken."""
        kept = {f"kept.{name}": array.copy() for name, array in self.running_totals().items()}
        return self.read() | kept

    def resume(self, checkpoint: Arrays) -> None:
        self.grid.bath.concentration[:] = self._model.initial[PERIAXONAL, :, 0]
        self.write(checkpoint)
        for name, array in self.running_totals().items():
            array[:] = checkpoint[f"kept.{name}"]

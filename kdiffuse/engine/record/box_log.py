"""Completes the log of the ion steps with what only the voxels of a box know."""

import math
from dataclasses import replace

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.record.maps import zero_of_potential
from kdiffuse.engine.record.traces import ion_log_layout
from kdiffuse.engine.run_state import Columns
from kdiffuse.model.description import Model
from kdiffuse.model.footprints import Surfaces, footprints
from kdiffuse.physics.constants import GLIA, ION_COUNT, PERIAXONAL
from kdiffuse.physics.grid import OUTSIDE, Grid
from kdiffuse.physics.near_field import WATER


class BoxLog:
    """The voxels' terms are those of their last step."""

    def __init__(self, model: Model, surfaces: Surfaces, grid: Grid, columns: Columns) -> None:
        self._grid, self._columns, self._layout = grid, columns, ion_log_layout(model)
        recorded = surfaces.part(np.array(list(model.recording.locations.values())))
        self._in_space = footprints(grid.voxels, recorded)
        self._in_glia = footprints(replace(grid.voxels, sealed=(True,) * 3), recorded)

    def _view(self, rows: Floats, name: str) -> Floats:
        start, shape = getattr(self._columns, name), self._layout[name]
        return rows[:, start : start + math.prod(shape)].reshape(len(rows), *shape, copy=False)

    def add_places(self, rows: Floats) -> None:
        """The glia beside each recorded location, and the potential of the tissue there."""
        grid, pools = self._grid, self._grid.pools
        glial = slice(pools.first[GLIA], None)
        for ion in range(ION_COUNT):
            level = self._in_glia @ pools.concentration[ion, glial]
            self._view(rows, "concentration")[..., ion, GLIA] = level
        swelling = self._in_glia @ pools.volume[glial] / pools.resting_volume[-1]
        self._view(rows, "relative_volume")[..., GLIA] = swelling
        self._view(rows, "glial_potential")[:] = self._in_glia @ grid.glia.potential
        potential = self._in_space @ grid.paths.potential[OUTSIDE] - zero_of_potential(grid)
        self._view(rows, "periaxonal_potential")[:] += potential

    def add_totals(self, rows: Floats, lent: Floats) -> None:
        """`lent` is what the cells' pools have gained by following the voxels, which count it."""
        pools, budget, excess = self._grid.pools, self._grid.budget, abs(self._grid.excess())
        residual, water = self._view(rows, "budget_residual"), self._view(rows, "water_budget")
        largest = self._view(rows, "excess_charge")
        for space, own in enumerate(map(slice, pools.first[:-1], pools.first[1:])):
            gained = pools.amount[:, own] - budget.origin[:, own] * budget.origin_volume[own]
            residual[..., space] += gained.sum(axis=1) - budget.added[:, space].sum(axis=0)
            water[:, space] += (pools.volume[own] - budget.origin_volume[own]).sum()
            largest[:, space] = largest[:, space].clip(excess[own].max(initial=0))
        residual[..., PERIAXONAL] -= lent[:ION_COUNT]
        water[:, PERIAXONAL] -= lent[WATER]
        self._view(rows, "budget")[:] += budget.added.T
        self._view(rows, "atp")[:] += budget.cycles

    def set_electrodes(self, row: Floats, readings: Floats) -> None:
        row[self._columns.electrode_k :][: readings.size] = readings

"""What is kept of a box's voxels: frames of their ions and potential, and the passing of a wave."""

import math

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.compiled import F1, F2, kernel
from kdiffuse.cells.neuropil import DEPOLARIZED
from kdiffuse.engine.messages import Arrays
from kdiffuse.physics.constants import K
from kdiffuse.physics.grid import OUTSIDE, Grid
from kdiffuse.physics.grid_setup import GridSetup

MAPS = ("wave.arrival", "wave.recovery", "wave.peak_k", "wave.lowest_potential")  # ms, mM and mV
ARRIVAL, RECOVERY, PEAK_K, LOWEST_POTENTIAL = range(len(MAPS))
VOXELS_PER_CHUNK = 250_000
MM_PER_MINUTE = 60  # of 1 µm/ms
# Of a wave's speed in the second half of its stretch, over that in the first. K that only diffuses
# from a source slows to about 0.7.
LEAST_PACE = 0.85
SHORTEST_WAY = 200.0  # µm, several times the width of a front; assumed
NOT_YET = 1e300  # stands for NaN in a stored state
FASTEST_WAVE = 100.0  # mm/min, over ten times the measured; a quicker change has not travelled


def zero_of_potential(grid: Grid) -> float:
    """mV. With no bath, the voxel farthest from the sources holds the reference electrode."""
    return grid.paths.potential[OUTSIDE, grid.setup.ground] if all(grid.voxels.sealed) else 0.0


class Frames:
    """Each is of the first step that ends at or after its time."""

    def __init__(self, setup: GridSetup) -> None:
        self._setup = setup
        frames = max(1, VOXELS_PER_CHUNK // setup.voxels.count)
        self.longest_chunk = frames * setup.frame_interval  # ms, for few to wait in memory
        self.taken = np.zeros(1, np.int64)
        self._waiting: list[tuple[Floats, Floats]] = []

    def note(self, grid: Grid, time: float) -> None:
        setup, as_box = self._setup, grid.voxels.as_box
        while self.taken[0] <= min(setup.frames - 1, time / setup.frame_interval + 1e-9):
            rows = grid.pools.concentration[:, grid.outside]
            ions = np.stack([as_box(row) for row in rows], axis=-1, dtype="f4")
            potential = grid.paths.potential[OUTSIDE] - zero_of_potential(grid)
            self._waiting.append((ions, as_box(potential).astype("f4")))
            self.taken[0] += 1

    def take(self) -> Arrays:
        """Those since the last call, to go with a chunk's samples."""
        if not self._waiting:
            return {}
        waiting, self._waiting = self._waiting, []
        numbers = np.arange(self.taken[0] - len(waiting), self.taken[0])
        ions, potentials = zip(*waiting, strict=True)
        return {
            "tissue_time": np.round(numbers * self._setup.frame_interval, 9),
            "grid_concentration": np.array(ions),
            "grid_potential": np.array(potentials),
        }


class Wave:
    """Follows every voxel of the neuropil at every step."""

    def __init__(self, setup: GridSetup, count: int) -> None:
        self._setup = setup
        self.maps = np.outer([np.nan, np.nan, -np.inf, np.inf], np.ones(count))
        self._time = 0.0

    def note(self, grid: Grid, before: Floats, v: Floats, end: float) -> None:
        k, potential = grid.pools.concentration[K, grid.outside], grid.paths.potential[OUTSIDE]
        _follow(
            self.maps, before, v, k, potential, zero_of_potential(grid), DEPOLARIZED, end, grid.step
        )
        self._time = end

    def under_way(self) -> Arrays:
        """For a run that goes on, and on its clock. Once a wave is over, the next is measured."""
        if not (np.isfinite(self.maps[ARRIVAL]) & np.isnan(self.maps[RECOVERY])).any():
            return {}
        rows = self.maps - self._time * (np.arange(len(MAPS)) <= RECOVERY)[:, None]
        return dict(zip(MAPS, np.nan_to_num(rows, nan=NOT_YET), strict=True))

    def go_on(self, stored: Arrays) -> None:
        if self.maps.size and stored.keys() >= set(MAPS):
            self.maps[:] = [
                np.where(stored[name] == NOT_YET, np.nan, stored[name]) for name in MAPS
            ]

    def variables(self) -> Arrays:
        """The wave is measured on the middle third of its way."""
        if not self.maps.size:
            return {}
        setup, arrival = self._setup, self.maps[ARRIVAL]
        middle, speed, has_begun = setup.probe, math.nan, np.isfinite(arrival)
        if has_begun.any():
            first = np.flatnonzero(arrival <= np.nanmin(arrival) + 1e-6)
            way = _way(setup, first[first.size // 2], arrival)
            if way.size > 2:
                stretch = way[way.size // 3 : 2 * way.size // 3 + 1]
                middle, speed = way[way.size // 2], _speed(setup, stretch, arrival[stretch])
        there = self.maps[:, middle]
        found = {
            "wave_arrival": setup.voxels.as_box(arrival).astype("f4"),
            "wave_position": setup.voxels.centre_of(middle),
            "wave_speed": speed,
            "wave_peak_k": there[PEAK_K],
            "wave_dc_shift": there[LOWEST_POTENTIAL],
            "wave_duration": there[RECOVERY] - there[ARRIVAL],
            "depolarized_share": has_begun.mean(),
        }
        return {name: np.array(value) for name, value in found.items()}


def _way(setup: GridSetup, start: int, arrival: Floats) -> Ints:
    """Towards the farthest face. It ends sooner if a front that has come far stops or meets one."""
    way = setup.way_from(start)
    passed = way[: 1 + np.logical_and.accumulate(np.diff(arrival[way]) > 0).sum()]
    if passed.size and _length(setup, passed) >= SHORTEST_WAY:
        return passed
    return way


def _length(setup: GridSetup, row: Ints) -> float:
    return math.dist(*map(setup.voxels.centre_of, row[[0, -1]]))


def _speed(setup: GridSetup, stretch: Ints, times: Floats) -> float:
    """mm/min, or NaN unless a front passed these voxels in turn, and kept its pace."""
    if not (np.diff(times) > 0).all():
        return math.nan
    halfway = np.interp((times.size - 1) / 2, np.arange(times.size), times)
    if halfway - times[0] < LEAST_PACE * (times[-1] - halfway):
        return math.nan
    speed = MM_PER_MINUTE * _length(setup, stretch) / (times[-1] - times[0])
    return speed if speed <= FASTEST_WAVE else math.nan


@kernel
def _follow(
    maps: F2,
    before: F1,
    v: F1,
    k: F1,
    potential: F1,
    zero: float,
    level: float,
    end: float,
    step: float,
) -> None:
    peak, lowest = maps[PEAK_K], maps[LOWEST_POTENTIAL]
    for i in range(v.size):
        peak[i], lowest[i] = max(peak[i], k[i]), min(lowest[i], potential[i] - zero)
    for i in range(v.size):
        if (v[i] > level) != (before[i] > level):
            event = ARRIVAL if v[i] > level else RECOVERY
            if math.isnan(maps[event, i]) and (event == ARRIVAL or maps[ARRIVAL, i] <= end):
                maps[event, i] = end - step * (v[i] - level) / (v[i] - before[i])

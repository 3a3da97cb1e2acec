"""K electrodes in a box. Each reads the voxels, and what those miss of cells and sources."""

from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.compiled import F1, F2, U1, indices, kernel
from kdiffuse._util.errors import InputError
from kdiffuse.engine.record.k_transients import KTransients, note_reading
from kdiffuse.engine.run_state import RunState
from kdiffuse.model import radial
from kdiffuse.model.description import KElectrode, Model
from kdiffuse.model.footprints import Surfaces, frames
from kdiffuse.model.placing import is_inside
from kdiffuse.physics.constants import PERIAXONAL, K
from kdiffuse.physics.grid import Grid
from kdiffuse.physics.tissue import PLUME_RATES

LEAST_SHARE = 0.01  # of the voxels' level, below which a linear plume may not take a reading


class Nearby(NamedTuple):
    """Pairs of an electrode and an open segment within its reach."""

    electrodes: U1
    segments: U1
    weights: F2  # mM for each amol/ms, [pair, mode]
    counted: F1  # amol of the K in that segment's outbox


class BoxElectrodes:
    def __init__(
        self, model: Model, surfaces: Surfaces, medium: radial.Medium, lattice: radial.Lattice
    ) -> None:
        assert model.grid and model.ions.surroundings
        own = {
            n: each for n, each in enumerate(model.k_electrodes) if each.position or each.distance
        }
        self.numbers = np.array(list(own), int)
        self._response_times = np.array([each.response_time for each in own.values()], float)
        tips = np.reshape([_tip(each, model) for each in own.values()], (-1, 3))
        self._among_voxels = model.grid.voxels.weights(tips)
        surfaces = surfaces.part(np.flatnonzero(model.ions.surroundings.is_open))
        reached = [_from_nearby(tip, surfaces, medium, lattice) for tip in tips]
        pairs = np.array([segments.size for segments, _ in reached], int)
        electrodes = self.numbers.repeat(pairs)
        self.nearby = Nearby(
            electrodes=indices(electrodes),
            segments=indices(np.concatenate([[], *(segments for segments, _ in reached)])),
            weights=np.vstack([np.empty((0, PLUME_RATES.size)), *(w for _, w in reached)]).copy(
                "C"
            ),
            counted=np.zeros(electrodes.size),
        )
        around, loads = model.ions.surroundings, [load for load in model.ions.loads if load.ball]
        self._spans = np.reshape([(load.start, load.stop) for load in loads], (-1, 2)).T
        self._of_loads = np.zeros((len(loads), PLUME_RATES.size, len(model.k_electrodes)))  # mM
        for load, steady in zip(loads, self._of_loads, strict=True):
            missed = lattice.missed_of_ball(
                medium, around.middles_of(load), load.ball, tips, np.inf
            )
            steady[:, self.numbers] = load.rates[K] * missed
        self.modes = np.zeros((PLUME_RATES.size, len(model.k_electrodes)))  # mM
        self.quickest = self._response_times[pairs > 0].min(initial=np.inf)  # ms, near a cell

    def take_in(self, given_off: Floats, length: float) -> None:
        """`given_off` is the K in the outbox, `length` ms after the last call."""
        if self.numbers.size:
            _take_in(self.nearby, given_off, np.exp(-length * PLUME_RATES), length, self.modes)

    def follow(self, run: RunState, grid: Grid, length: float, time: float | None) -> None:
        """For `length` ms, up to `time`. With None, that is off the record."""
        if not self.numbers.size:
            return
        if time is not None and self._of_loads.size:
            since = np.clip(time - self._spans, 0, length)[..., None]  # its start, and its stop
            begun, ended = np.exp(-since * PLUME_RATES)
            self.modes += np.einsum("lm,lme->me", ended - begun, self._of_loads)
        level, log_k = grid.read(*self._among_voxels)[K], run.k_electrodes.log_k
        if not grid.clamped[PERIAXONAL, K]:
            level = np.maximum(level + self.modes.sum(axis=0)[self.numbers], LEAST_SHARE * level)
        response = -np.expm1(-length / np.maximum(self._response_times, 1e-100))
        log_k[self.numbers] += response * (np.log(level) - log_k[self.numbers])
        if time is not None:
            _note(run.k_transients, indices(self.numbers), np.exp(log_k), time)


def _tip(electrode: KElectrode, model: Model) -> Floats:
    """One with a `distance` lies beside its segment, towards the middle of the box if it must."""
    assert model.grid
    if electrode.position:
        return np.array(electrode.position)
    start, centre, end = model.mesh.position[:, :, electrode.segment]
    across = frames((end - start)[None])[0, 1:]
    tips = centre + electrode.distance * np.vstack([across, -across])
    if not (inside := is_inside(list(model.grid.voxels.size), tips)).any():
        raise InputError(
            f"k_electrode: '{electrode.name}' lies outside the box. Give it a position, or raise "
            "tissue.size."
        )
    return tips[inside.argmax()]


def _from_nearby(
    tip: Floats, surfaces: Surfaces, medium: radial.Medium, lattice: radial.Lattice
) -> tuple[Ints, Floats]:
    """The segments within reach, and their weights. A tip inside a cell reads its surface."""
    (start, centre, end), radius, is_sphere = surfaces
    length = np.linalg.norm(centre - start, axis=1) + np.linalg.norm(end - centre, axis=1)
    apart = np.linalg.norm(tip - centre, axis=1)
    is_near = apart - length / 2 - radius < lattice.reach
    weights = np.zeros((PLUME_RATES.size, radius.size))
    if (own := is_near & is_sphere).any():
        weights[:, own] = radial.from_spheres(
            medium.bare, np.maximum(apart, radius)[own], radius[own]
        )
    if (own := is_near & ~is_sphere).any():
        along = abs(np.einsum("sx,sx->s", (tip - centre)[own], frames((end - start)[own])[:, 0]))
        across = np.sqrt(np.maximum(apart[own] ** 2 - along**2, radius[own] ** 2))
        length = np.maximum(length[own], 1e-6)
        weights[:, own] = radial.from_cylinders(medium.bare, across, along, length, radius[own])
    return np.flatnonzero(is_near), lattice.missed(medium, weights[:, is_near]).T


@kernel
def _take_in(nearby: Nearby, given_off: F1, keep: F1, length: float, modes: F2) -> None:
    for mode in range(keep.size):
        for electrode in range(modes.shape[1]):
            modes[mode, electrode] *= keep[mode]
    for pair in range(nearby.counted.size):
        so_far, own = given_off[nearby.segments[pair]], modes[:, nearby.electrodes[pair]]
        rate, nearby.counted[pair] = (so_far - nearby.counted[pair]) / length, so_far
        for mode in range(keep.size):
            own[mode] += (1 - keep[mode]) * nearby.weights[pair, mode] * rate


@kernel
def _note(transients: KTransients, numbers: U1, readings: F1, time: float) -> None:
    for number in numbers:
        note_reading(transients, int(number), readings[number], time)

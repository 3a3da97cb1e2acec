"""A box of tissue about the origin, cut into voxels, and where points and balls lie among them."""

import math
from dataclasses import dataclass

import numpy as np

from kdiffuse._util.arrays import Floats, Ints

POINTS_IN_A_RADIUS = 16  # along each axis, at which a ball is sampled


@dataclass(frozen=True)
class Voxels:
    """Tuples are in the order x, y, z. Voxels are numbered with the longest axis slowest."""

    size: tuple[float, ...]  # µm
    shape: tuple[int, ...]
    sealed: tuple[bool, ...]  # whether an axis's two faces are closed, or else meet the bath

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> Floats:
        return np.divide(self.size, self.shape)

    @property
    def volume(self) -> float:
        """µm³ of tissue in one voxel."""
        return float(self.spacing.prod())

    @property
    def order(self) -> list[int]:
        """The axes, from the one whose index changes most slowly."""
        return sorted(range(3), key=lambda axis: -self.shape[axis])

    @property
    def strides(self) -> Ints:
        """From a voxel's number to that of the next along each axis."""
        _, middle, last = (self.shape[axis] for axis in self.order)
        return np.array([middle * last, last, 1])[np.argsort(self.order)]

    def centres(self, axis: int) -> Floats:
        return (np.arange(self.shape[axis]) + 0.5) * self.spacing[axis] - self.size[axis] / 2

    def index_along(self, axis: int) -> Ints:
        """Of every voxel."""
        return np.arange(self.count) // self.strides[axis] % self.shape[axis]

    def as_box(self, values: Floats) -> Floats:
        """A view of [voxel] as [x, y, z]."""
        stored = values.reshape([self.shape[axis] for axis in self.order])
        return stored.transpose(np.argsort(self.order))

    def centre_of(self, voxel: int) -> Floats:
        return (voxel // self.strides % self.shape + 0.5) * self.spacing - np.divide(self.size, 2)

    def nearest(self, point: Floats) -> int:
        index = (point / self.spacing + np.divide(self.shape, 2)).astype(np.int64)
        return int(index.clip(0, np.subtract(self.shape, 1)) @ self.strides)

    def path_from(self, voxel: int) -> Ints:
        """The voxels from this one to the face that is farthest from it, along an axis."""
        index = voxel // self.strides % self.shape
        ahead = np.concatenate([self.shape - index - 1, index])
        way = int((ahead * np.tile(self.spacing, 2)).argmax())
        return voxel + np.append(self.strides, -self.strides)[way] * np.arange(ahead[way] + 1)

    def weights(self, points: Floats, *, sharp: bool = False) -> tuple[Ints, Floats]:
        """The 27 voxels about each of [point, axis], and their quadratic B-spline weights.

        A voxel may come more than once. Beside an open face, the weights fall short of 1 by the
        bath's share. `sharp` ones fit a parabola, and so do not blur, but some are negative.
        """
        voxels, weights = np.zeros((len(points), 1), np.int64), np.ones((len(points), 1))
        for axis in range(3):
            index, share = self._weights_along(axis, points[:, axis], sharp=sharp)
            voxels = voxels[:, :, None] + self.strides[axis] * index[:, None]
            voxels = voxels.reshape(len(points), 3 ** (axis + 1))
            weights = (weights[:, :, None] * share[:, None]).reshape(voxels.shape)
        return voxels, weights

    def _weights_along(
        self, axis: int, places: Floats, *, sharp: bool = False
    ) -> tuple[Ints, Floats]:
        """A closed face is a mirror, and an open one a mirror that changes the sign."""
        last = self.shape[axis] - 1
        place = (places + self.size[axis] / 2) / self.spacing[axis] - 0.5
        nearest = np.rint(place).clip(0, last)
        off = place - nearest
        share = np.stack([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2], axis=1)
        if sharp:
            share -= np.array([1, -2, 1]) / 8
        index = nearest.astype(np.int64)[:, None] + np.arange(-1, 2)
        if not self.sealed[axis]:
            share[(index < 0) | (index > last)] *= -1
        return index.clip(0, last), share

    def ball(self, centre: Floats, radius: float) -> tuple[Ints, Floats]:
        """The voxels that a ball's part of the box is spread over, and the µm³ that each gets."""
        spreads, squares, widths = [], [], []
        for axis, half in enumerate(np.divide(self.size, 2)):
            parts = max(2, math.ceil(POINTS_IN_A_RADIUS * self.spacing[axis] / radius))
            width = self.spacing[axis] / parts
            low = max(0, math.floor((centre[axis] - radius + half) / width) - 1)
            high = min(parts * self.shape[axis], (centre[axis] + radius + half) // width + 2)
            places = (np.arange(low, high) + 0.5) * width - half
            index, share = self._weights_along(axis, places)
            spread = np.zeros((places.size, self.shape[axis]))
            np.add.at(spread, (np.arange(places.size)[:, None], index), width * share)
            spreads.append(spread)
            squares.append((places - centre[axis]) ** 2)
            widths.append(width)
        x, y, z = np.ix_(*squares)
        inside = ((radius - np.sqrt(x + y + z)) / max(widths) + 0.5).clip(0, 1)
        filled = np.empty(self.count)
        self.as_box(filled)[:] = np.einsum("abc,ax,by,cz->xyz", inside, *spreads, optimize=True)
        return np.flatnonzero(filled), filled[filled != 0]

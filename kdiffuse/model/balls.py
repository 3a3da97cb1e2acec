"""How much of each voxel a source fills, if it fills a ball about each of many places."""

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.model.placing import is_inside
from kdiffuse.physics.voxels import Voxels

POINTS_IN_A_RADIUS = 5  # at least
POINTS_AT_ONCE = 100_000


def in_balls(voxels: Voxels, middles: Floats, radius: float) -> Floats:
    """µm³ of each voxel. Where balls overlap, the tissue counts once."""
    spacing = min(radius / POINTS_IN_A_RADIUS, voxels.spacing.min() / 2)
    reach = int(radius / spacing)
    ball = np.indices([2 * reach + 1] * 3).reshape(3, -1).T - reach
    ball = ball[np.linalg.norm(ball, axis=1) * spacing <= radius]
    # Points of a fine lattice through the first middle, each known by one number
    steps = np.rint((middles - middles[0]) / spacing).astype(int)
    corner = steps.min(axis=0) - reach
    shape, found = tuple(steps.max(axis=0) + reach + 1 - corner), np.zeros(0, int)
    for some in np.array_split(steps, 1 + len(steps) * len(ball) // (50 * POINTS_AT_ONCE)):
        places = (some[:, None] + ball - corner).reshape(-1, 3)
        found = np.union1d(found, np.ravel_multi_index(tuple(places.T), shape))
    filled, each = np.zeros(voxels.count), 4 / 3 * np.pi * radius**3 / len(ball)
    for some in np.array_split(found, 1 + found.size // POINTS_AT_ONCE):
        points = middles[0] + spacing * (np.transpose(np.unravel_index(some, shape)) + corner)
        near, weights = voxels.weights(points[is_inside(list(voxels.size), points)])
        filled += each * np.bincount(near.ravel(), weights.ravel(), voxels.count)
    return filled

"""Where each segment of a cell lies among the voxels of a box."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.model.description import Model
from kdiffuse.model.near_field import medium_of, shapes_of
from kdiffuse.model.placing import is_inside
from kdiffuse.physics.voxels import Voxels

SPACING = 1 / 3  # voxels between the points at which a membrane is sampled
THIN = 0.1  # voxels of radius, below which a part is sampled on its axis
AROUND = 6  # points about a thicker cylinder, at the least
ON_A_SPHERE = 32  # likewise
SEGMENTS_AT_ONCE = 2000
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Surfaces(NamedTuple):
    """The membranes that face the tissue, in µm. The segments of a sphere each have all of it."""

    axis: Floats  # [start, centre or end; segment; x, y or z]. A sphere has its centre thrice.
    radius: Floats
    is_sphere: Bools

    def part(self, chosen: slice | Ints) -> "Surfaces":
        return Surfaces(self.axis[:, chosen], self.radius[chosen], self.is_sphere[chosen])


def surfaces_of(model: Model, area: Floats) -> Surfaces:
    """Of every segment. `area` is its membrane, as NEURON has built it."""
    around = model.ions.surroundings
    assert around
    radius, is_sphere = shapes_of(around, area, model.mesh.length, medium_of(model.ions, around))
    axis = model.mesh.position.swapaxes(1, 2).copy()
    body, share = np.unique(around.body[is_sphere], return_inverse=True)[1], area[is_sphere]
    share = share / np.bincount(body, share)[body]
    middles = [np.bincount(body, share * places)[body] for places in axis[1, is_sphere].T]
    axis[:, is_sphere] = np.transpose(middles)
    return Surfaces(axis, radius, is_sphere)


def footprints(voxels: Voxels, surfaces: Surfaces) -> sparse.csr_array:
    """[segment, voxel]: the mean over its membrane of the weights with which a point is read.

    What a row lacks of 1 is the bath's share.
    """
    firsts = range(0, surfaces.radius.size, SEGMENTS_AT_ONCE)
    parts = (surfaces.part(slice(first, first + SEGMENTS_AT_ONCE)) for first in firsts)
    return sparse.vstack([_footprints(voxels, part) for part in parts], format="csr")


def _footprints(voxels: Voxels, surfaces: Surfaces) -> sparse.csr_array:
    points, owner = _sampled(surfaces, float(voxels.spacing.min()))
    # A closed face is a mirror, so a part that reaches beyond it comes back in.
    size = np.array(voxels.size)
    folded = size / 2 - abs((points + size / 2) % (2 * size) - size)
    points = np.where(voxels.sealed, folded, points)
    near, weights = voxels.weights(points)
    weights *= (is_inside(list(voxels.size), points) / np.bincount(owner)[owner])[:, None]
    places = np.repeat(owner, near.shape[1]), near.ravel()
    summed = sparse.csr_array((weights.ravel(), places), (surfaces.radius.size, voxels.count))
    summed.eliminate_zeros()
    return summed


def _sampled(surfaces: Surfaces, voxel: float) -> tuple[Floats, Ints]:
    """Points that each stand for as much of their segment's membrane, and that segment."""
    (start, centre, end), radius, is_sphere = surfaces
    apart, is_thick = SPACING * voxel, radius > THIN * voxel
    length = np.linalg.norm(centre - start, axis=1) + np.linalg.norm(end - centre, axis=1)
    along = np.where(is_sphere, 1, np.ceil(length / apart).clip(2)).astype(int)
    on_sphere = np.maximum(ON_A_SPHERE, 4 * np.pi * (radius / apart) ** 2)
    on_ring = np.maximum(AROUND, 2 * np.pi * radius / apart)
    around = np.where(is_thick, np.where(is_sphere, on_sphere, on_ring), 1).astype(int)
    counts = along * around
    owner = np.repeat(np.arange(counts.size), counts)
    step, turn = np.divmod(np.arange(owner.size) - (counts.cumsum() - counts)[owner], around[owner])

    place = ((2 * step + 1) / along[owner] - 1)[:, None]  # from -1 to 1
    points = centre[owner] + abs(place) * (
        np.where(place < 0, start[owner], end[owner]) - centre[owner]
    )
    share = (turn + 0.5) / around[owner]
    height = is_sphere[owner] * (2 * share - 1)
    angle = np.where(is_sphere[owner], GOLDEN_ANGLE * turn, 2 * np.pi * share)
    width = np.sqrt(1 - height**2)
    local = np.stack([height, width * np.cos(angle), width * np.sin(angle)], axis=1)
    outward = np.einsum("pa,pax->px", local, frames(end - start)[owner])
    return points + (is_thick * radius)[owner, None] * outward, owner


def frames(directions: Floats) -> Floats:
    """[segment, vector, axis]: a unit vector along each, or along x if it is 0, and two across."""
    length = np.linalg.norm(directions, axis=1, keepdims=True)
    along = np.where(length > 0, directions / np.maximum(length, 1e-300), [1, 0, 0])
    across = np.cross(np.eye(3)[2 - abs(along[:, ::-1]).argmin(axis=1)], along)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return np.stack([along, across, np.cross(along, across)], axis=1)

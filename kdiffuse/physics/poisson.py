"""Poisson's equation on the voxels, solved exactly.

The two shorter axes are taken into their eigenvectors, which leaves a tridiagonal system along the
longest. At these sizes a matrix product is quicker than a fast Fourier transform.
"""

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.compiled import F1, F2, kernel
from kdiffuse.physics.voxels import Voxels


class Poisson:
    """`widths` are those of a face across each axis. One on the bath is twice as wide."""

    def __init__(self, voxels: Voxels, widths: Floats, sealed: tuple[bool, ...]) -> None:
        self._shape = [voxels.shape[axis] for axis in voxels.order]
        first, middle, last = (
            (widths[axis], _diagonal(voxels.shape[axis], is_sealed=sealed[axis]))
            for axis in voxels.order
        )
        self._width, self._diagonal = first[0], first[0] * first[1]
        (across, self._middle), (along, self._last) = _modes(*middle), _modes(*last)
        self._eigenvalues = np.add.outer(across, along).ravel()
        self._is_closed = all(sealed)
        self._spare = np.empty(self._shape)

    def solve(self, x: Floats, conductivity: float, shunt: float = 0) -> None:
        """Turn the charges `x` into the potentials that carry them off through faces and shunts.

        What has nowhere to go stays behind, evenly spread.
        """
        floats = self._is_closed and not shunt
        if floats:
            x -= x.mean()
        box, spare, rows = x.reshape(self._shape), self._spare, (-1, self._shape[2])
        is_line = self._eigenvalues.size == 1
        if not is_line:
            np.matmul(box.reshape(rows), self._last, out=spare.reshape(rows))
            np.matmul(self._middle.T, spare, out=box)
        planes = len(box), -1
        _eliminate(
            box.reshape(planes),
            spare.reshape(planes),
            self._diagonal,
            self._eigenvalues,
            conductivity,
            shunt,
            conductivity * self._width,
            floats,
        )
        if not is_line:
            np.matmul(self._middle, box, out=spare)
            np.matmul(spare.reshape(rows), self._last.T, out=box.reshape(rows))


def _diagonal(count: int, *, is_sealed: bool) -> Floats:
    diagonal = np.full(count, 2.0)
    np.add.at(diagonal, [0, -1], -1 if is_sealed else 1)
    return diagonal


def _modes(width: float, diagonal: Floats) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(np.diag(diagonal) - np.eye(diagonal.size, k=-1))
    return width * values, vectors


@kernel
def _eliminate(
    x: F2,
    inverse: F2,
    diagonal: F1,
    eigenvalues: F1,
    conductivity: float,
    shunt: float,
    link: float,
    floats: bool,
) -> None:
    """Thomas's method, for all the modes at once. The even mode is grounded if it `floats`."""
    for mode in range(eigenvalues.size):
        ground = link if floats and mode == 0 else 0.0
        inverse[0, mode] = 1 / (shunt + conductivity * (diagonal[0] + eigenvalues[mode]) + ground)
    for plane in range(1, diagonal.size):
        own, before = x[plane], x[plane - 1]
        own_inverse, inverse_before = inverse[plane], inverse[plane - 1]
        for mode in range(eigenvalues.size):
            share = link * inverse_before[mode]
            pivot = shunt + conductivity * (diagonal[plane] + eigenvalues[mode]) - share * link
            own_inverse[mode] = 1 / pivot
            own[mode] += share * before[mode]
    for mode in range(eigenvalues.size):
        x[-1, mode] *= inverse[-1, mode]
    for plane in range(diagonal.size - 2, -1, -1):
        own, after, own_inverse = x[plane], x[plane + 1], inverse[plane]
        for mode in range(eigenvalues.size):
            own[mode] = (own[mode] + link * after[mode]) * own_inverse[mode]

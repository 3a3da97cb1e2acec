"""The double cable's solver, against NumPy's for the same system."""

import ctypes

import numpy as np
import pytest

from kdiffuse.engine.fast import double_cable as dc
from kdiffuse.engine.fast.generate import aligned, padded


@pytest.mark.parametrize("size", [1, 5, 8, 17, 64, 65, 221])
def test_chains_of_any_length_are_solved(size):
    rng = np.random.default_rng(size)
    links, (held, grounded) = rng.uniform(0, 9, (2, size)), rng.uniform(0.1, 1, (2, size))
    links[:, :: size // 2 + 1] = 0  # two fibers, which no current joins
    grounded[::11] = 1e12
    own = held + links + np.roll(links, -1, axis=1) + [0 * grounded, grounded]
    sources = rng.normal(size=(2, size))
    rows, work = (aligned(np.zeros((n, padded(size) + dc.PADDING))) for n in (7, dc.WORK_ROWS))
    rows[dc.INNER] = rows[dc.OUTER] = 1
    rows[:, :size] = *links, own[0], held, own[1], *sources
    dc.solver()(*(ctypes.c_void_p(a.ctypes.data) for a in (rows, work)), ctypes.c_long(size))

    beside = np.diag(links.ravel()[1:], 1) + np.diag(held, size)
    expected = np.linalg.solve(np.diag(own.ravel()) - beside - beside.T, sources.ravel())
    assert rows[dc.INNER_SOURCE :, :size].ravel() == pytest.approx(expected, rel=1e-9, abs=1e-14)

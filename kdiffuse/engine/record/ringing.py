"""Keeps the ringing of Crank–Nicolson steps out of recorded currents.

When a stimulus switches, those parts of a cable that relax within a step overshoot by turns, and go
on doing so for many steps. The potential hardly shows it, but a current is a difference of
potentials and does. Damping the steps themselves would make a run differ from NEURON's own.
"""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.electrodes import Drive
from kdiffuse.model.description import Model

ORDER = 3  # of the difference that shows what alternates
SPAN = 2 * ORDER  # earlier steps that go into a value
SMOOTH = 0.02  # share of a drive by which its third difference may show, short of a switch


class RingingFilter:
    """Takes away an eighth of the third difference, which leaves any parabola as it is and cancels
    whatever alternates from step to step. A second pass takes what the ringing's decay has left.

    Where the steps change their length the cell is quiet, so the mean over two of them will do.
    Nothing reaches across a switch.
    """

    def __init__(self, model: Model) -> None:
        self._rings = not model.numerics.backward
        self._drives = [Drive(electrode, model.numerics.dt) for electrode in model.electrodes]

    def __call__(self, ends: Floats, means: Floats) -> Floats:
        """`means` has a row for each step, and `ends` the ms at which each step ended."""
        if not self._rings or ends.size <= ORDER:
            return means
        is_smooth = np.ones(ends.size - ORDER, dtype=bool)
        for drive in self._drives:
            level = drive.in_steps_ending(ends)
            is_smooth &= abs(np.diff(level, ORDER)) <= SMOOTH * abs(level[ORDER:])
        lengths = sliding_window_view(np.diff(ends), ORDER)
        is_even = reduce(np.maximum, lengths.T) - reduce(np.minimum, lengths.T) < 1e-7
        once = np.append(np.zeros(ORDER, dtype=bool), is_smooth & is_even)
        twice = reduce(np.logical_and, sliding_window_view(once, ORDER + 1).T)
        steady = means.copy()
        for chosen in once[ORDER:], twice:
            steady[ORDER:] -= chosen[:, None] * np.diff(steady, ORDER, axis=0) / 2**ORDER
        uneven = np.flatnonzero(is_smooth & ~is_even)
        share = lengths[uneven, -2] / lengths[uneven, -2:].sum(axis=1)
        steady[uneven + ORDER] -= share[:, None] * (
            means[uneven + ORDER] - means[uneven + ORDER - 1]
        )
        return steady

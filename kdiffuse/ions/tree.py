"""Sums and linear systems on a branched cable.

Face i lies between segment i and its parent. A flow through it is positive towards the parent.
Face 0 is the sealed end of the root, and carries nothing.
"""

import numpy as np

from kdiffuse.arrays import Floats, Ints


class Tree:
    """Segments in depth-first order, given by each one's parent."""

    def __init__(self, parent: Ints) -> None:
        self.size = len(parent)
        self.parent = np.maximum(parent, 0)
        self._parents: list[int] = self.parent.tolist()
        last = list(range(self.size))
        for index in range(self.size - 1, 0, -1):
            last[self._parents[index]] = max(last[self._parents[index]], last[index])
        self._last = np.array(last)  # of each subtree
        self._rows = (np.arange(9)[:, None] * self.size + self.parent).ravel()

    def subtree_sum(self, values: Floats) -> Floats:
        """For each face, the sum over everything beyond it."""
        running = values.cumsum(axis=-1)
        sums = running.take(self._last, axis=-1) - running + values
        sums[..., 0] = 0
        return sums

    def path_sum(self, steps: Floats) -> Floats:
        """For each segment, the sum over the faces between it and the root."""
        closing = np.bincount(self._last + 1, steps, self.size + 1)[:-1]
        return (steps - closing).cumsum()

    def across(self, values: Floats) -> Floats:
        """For each face, the segment's value less its parent's."""
        return values - values.take(self.parent, axis=-1)

    def to_parents(self, values: Floats) -> Floats:
        """For each segment, the sum over its children's faces. Takes up to nine rows."""
        sums = np.bincount(self._rows[: values.size], values.ravel(), values.size)
        return sums.reshape(values.shape).astype(float, copy=False)

    def gain(self, flow: Floats) -> Floats:
        """What each segment gains from the flows through the faces."""
        return self.to_parents(flow) - flow

    def solve(self, own: Floats, coupling: Floats, load: Floats) -> Floats:
        """The x for which own·x − gain(coupling·across(x)) = load, by Hines's elimination."""
        parents, link = self._parents, coupling.tolist()
        diagonal = (own + coupling + self.to_parents(coupling)).tolist()
        x = load.tolist()
        for index in range(self.size - 1, 0, -1):
            parent = parents[index]
            share = link[index] / diagonal[index]
            diagonal[parent] -= share * link[index]
            x[parent] += share * x[index]
        x[0] /= diagonal[0]
        for index in range(1, self.size):
            x[index] = (x[index] + link[index] * x[parents[index]]) / diagonal[index]
        return np.array(x)

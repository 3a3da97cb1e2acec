"""Diffusion through every face, in one implicit step.

What diffuses is each pool's departure from rest, as a user's cell may have other reversals, and so
other concentrations, from one section to the next.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools
from kdiffuse._util.compiled import F1, F2, U1, indices, inner
from kdiffuse.physics.constants import CL, DIFFUSION, ION_COUNT, NA, PERIAXONAL, SPACE_COUNT, K
from kdiffuse.physics.pools import Faces, Pools
from kdiffuse.physics.sparse import (
    WIDEST_BAND,
    Pattern,
    band_places,
    fill_in,
    pattern_of,
    sparing_order,
)


class Diffusion(NamedTuple):
    """The matrix of each ion, factored as LDLᵀ.

    Each node has entries for some of those that go after it. On a tree that is its
    parent alone, and in a bundle a band. Where that would be wide, the pattern is a sparse one.
    """

    coefficient: F2  # µm²/ms, [space, ion]; 0 where rxd does the diffusing
    pattern: Pattern
    entry_of: U1  # for each link
    share: F2  # [ion, entry]
    inverse: F2  # one over the pivot, [ion, node]
    factored_for: F1  # the volumes


def make_diffusion(pools: Pools, faces: Faces, by_rxd: Bools) -> Diffusion:
    a, b, size = faces.a.astype(int), faces.b.astype(int), pools.volume.size
    place, widest = np.zeros(size, int), 0
    for (low, high), links in zip(pairwise(pools.first), pairwise(faces.first), strict=True):
        own, place[low:high] = slice(*links), np.arange(high - low)
        if not np.diff(a[own]).all():
            place[low:high], reach = band_places(high - low, a[own] - low, b[own] - low)
            widest = max(widest, reach)
    # The spaces take turns, so that none waits on its own last result.
    order = sparing_order(size, a, b) if widest > WIDEST_BAND else np.argsort(-place, kind="stable")
    if widest:
        pattern, entry_of = pattern_of(order, a, b)
    else:  # on trees, nothing is filled in
        start = np.searchsorted(a, np.arange(size + 1))
        pattern, entry_of = Pattern(indices(order), indices(start), indices(b)), np.arange(a.size)
    return Diffusion(
        coefficient=DIFFUSION * ~by_rxd,
        pattern=pattern,
        entry_of=indices(entry_of),
        share=np.zeros((ION_COUNT, pattern.others.size)),
        inverse=np.zeros((ION_COUNT, size)),
        factored_for=np.zeros(size),
    )


@inner
def _factor(diffusion: Diffusion, pools: Pools, faces: Faces) -> None:
    """Faces grow and shrink with the volumes on either side of them."""
    coefficient, (order, start, others), entry_of, shares, inverses, factored_for = diffusion
    volume, resting, one = pools.volume, pools.resting_volume, np.uint64(1)
    outside = np.uint64(pools.first[PERIAXONAL])
    for i in range(np.uint64(faces.to_bath.size)):
        faces.to_bath[i] = faces.resting_to_bath[i] * (volume[outside + i] / resting[outside + i])
    for link in range(faces.a.size):
        a, b = faces.a[link], faces.b[link]
        swelling = (volume[a] / resting[a] + volume[b] / resting[b]) / 2
        faces.width[link] = faces.resting_width[link] * swelling
    for ion in range(ION_COUNT):
        entries, diagonal = shares[ion], inverses[ion]
        for entry in range(entries.size):
            entries[entry] = 0
        for node in range(volume.size):
            diagonal[node] = factored_for[node] = volume[node]
        for i in range(np.uint64(faces.to_bath.size)):
            diagonal[outside + i] += DIFFUSION[ion] * faces.to_bath[i]
        for space in range(SPACE_COUNT):
            for link in range(np.uint64(faces.first[space]), np.uint64(faces.first[space + 1])):
                exchange = coefficient[space, ion] * faces.width[link]
                entries[entry_of[link]] += exchange
                diagonal[faces.a[link]] += exchange
                diagonal[faces.b[link]] += exchange
        for pivot in order:
            diagonal[pivot], stop = 1 / diagonal[pivot], np.int64(start[pivot + one])
            for k in range(np.int64(start[pivot]), stop):
                other, share = others[k], entries[k] * diagonal[pivot]
                diagonal[other] -= share * entries[k]
                if k + 1 < stop:
                    fill_in(others, entries, np.int64(start[other]), k + 1, stop, share)
                entries[k] = share


@inner
def _substitute(diffusion: Diffusion, x: F2) -> None:
    """The ions are written out, so that their values stay in registers."""
    _, (order, start, others), _, share, inverse, _ = diffusion
    one = np.uint64(1)
    for node in order:
        k, na, cl = x[K, node], x[NA, node], x[CL, node]
        entry, stop = start[node], start[node + one]
        while entry < stop:
            other = others[entry]
            x[K, other] += share[K, entry] * k
            x[NA, other] += share[NA, entry] * na
            x[CL, other] += share[CL, entry] * cl
            entry += one
    for ion in range(ION_COUNT):
        for i in range(order.size):
            x[ion, i] *= inverse[ion, i]
    for node in order[::-1]:
        k, na, cl = x[K, node], x[NA, node], x[CL, node]
        entry, stop = start[node], start[node + one]
        while entry < stop:
            other = others[entry]
            k += share[K, entry] * x[K, other]
            na += share[NA, entry] * x[NA, other]
            cl += share[CL, entry] * x[CL, other]
            entry += one
        x[K, node], x[NA, node], x[CL, node] = k, na, cl


@inner
def diffuse(diffusion: Diffusion, pools: Pools, faces: Faces, bath: F1, from_bath: F1) -> None:
    """`bath` is its mM of each ion. The amol that come from it are added to `from_bath`."""
    x, volume, rest, moved = pools.amount, pools.volume, pools.reference, 0
    outside, to_bath = pools.first[PERIAXONAL], faces.to_bath
    for node in range(volume.size):
        moved += volume[node] != diffusion.factored_for[node]
    if moved:
        _factor(diffusion, pools, faces)
    for ion in range(ION_COUNT):
        beside, rise = x[ion][outside:], bath[ion] - rest[ion, outside]
        for node in range(volume.size):
            x[ion, node] -= rest[ion, node] * volume[node]
        for i in range(to_bath.size):
            beside[i] += DIFFUSION[ion] * rise * to_bath[i]
    _substitute(diffusion, x)  # which turns amounts above rest into concentrations above it
    for ion in range(ION_COUNT):
        beside, rise, inflow = x[ion][outside:], bath[ion] - rest[ion, outside], 0.0
        for i in range(to_bath.size):
            inflow += to_bath[i] * (rise - beside[i])
        from_bath[ion] += DIFFUSION[ion] * inflow
        for node in range(volume.size):
            x[ion, node] = (rest[ion, node] + x[ion, node]) * volume[node]

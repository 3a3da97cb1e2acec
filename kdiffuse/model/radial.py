"""How K spreads from a cylinder, a sphere or a ball of tissue, as sums of exponentials.

The closed forms are Laplace transforms, from Carslaw & Jaeger 1959, chapter 13. Throughout, s is
the transform's variable in /ms, and x = √(s/D) is in /µm.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse.physics.tissue import PLUME_RATES, STORE_RATES

FASTER = STORE_RATES[0] * 10.0 ** np.arange(12, 0, -1)  # /ms: stores that keep up with the pool
_S = 1j * np.geomspace(3 * PLUME_RATES[-1], PLUME_RATES[0] / 3, 2 * PLUME_RATES.size)[:, None]
_REAL_S = np.geomspace(STORE_RATES[-1] / 10, 3 * STORE_RATES[0], 34)[:, None]
_WAVES = np.geomspace(1e-3, 6, 200)  # radians in a voxel
BLUR = 0.2  # voxel² over D: 1/4 from the weights, less 1/20 from the differences
ALIKE = 0.005  # share by which two radii may differ, and yet have one link to the voxels
LEAST_SHARE = 0.01  # of its own rise that is left to a link, however fine the voxels
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Medium(NamedTuple):
    """Tissue at rest, as a small rise of K meets it."""

    volume_fraction: float
    diffusion: float  # µm²/ms
    glial_rate: float  # /ms at which K would enter glia whose potential stood still
    glial_spread: float  # µm²/ms: the diffusion that would carry as much K as their current does
    uptake: float  # /ms, by neighbouring cells
    mirror: float  # µm from a source to the sink that stands for the bath

    @property
    def bare(self) -> "Medium":
        """With nothing to take K up."""
        return self._replace(glial_rate=0, uptake=0)


class Link(NamedTuple):
    """From a membrane to the tissue far from it, for each µm²."""

    depth: Floats  # µm of space that keep up with the periaxonal pool
    stores: Floats  # µm/ms, [store, segment]
    steady: Floats  # µm/ms


class Lattice(NamedTuple):
    """The voxels of a box, as a segment meets them."""

    voxel: float  # µm
    step: float  # ms between two of their steps
    lag: float  # ms from the end of such a step until the membrane feels it
    is_beyond: Bools  # whether each segment lies outside the box, where they give it nothing back
    size: tuple[float, ...]  # µm, of the box
    sealed: tuple[bool, ...]

    @property
    def reach(self) -> float:
        """µm from a source, beyond which the voxels miss nothing of it."""
        return 3 * self.voxel

    def missed(self, medium: Medium, plumes: Floats) -> Floats:
        """[mode, plume]: what the voxels do not carry of plumes that are given in `medium.bare`.

        They blur a source as much as if it had already diffused for a while. In the bare medium a
        mode's rate says how fine it is, and so how much of it is lost. Uptake then acts on that.
        """
        lost = -np.expm1(-PLUME_RATES * BLUR * self.voxel**2 / medium.diffusion)
        response = sum(
            share * PLUME_RATES / (medium.diffusion * x**2 + PLUME_RATES)
            for x, share in _screenings(medium)
        )
        return _as_modes(response * lost) @ plumes

    def missed_of_ball(
        self, medium: Medium, middles: Floats, radius: float, points: Floats, reach: float
    ) -> Floats:
        """As `from_ball`, but only what the voxels blur away. Each point feels the nearest ball."""
        from scipy.spatial import KDTree

        weights = np.zeros((PLUME_RATES.size, len(points)))
        nearest = middles[KDTree(middles).query(points)[1]]
        for image, share in self._images(nearest, radius):
            apart = np.linalg.norm(points - image, axis=1)
            if (is_near := apart < radius + reach).any():
                weights[:, is_near] += share[is_near] * from_ball(
                    medium.bare, apart[is_near], radius
                )
        return self.missed(medium, weights)

    def _images(self, middles: Floats, radius: float) -> Iterator[tuple[Floats, Floats]]:
        """Balls and their mirror images in the faces, each with the share of it that counts.

        Where they overlap at a sealed face, they share the space. An image that reaches over a
        voxel into the box would make an edge where the source has none, so it fades out.
        """
        half = np.divide(self.size, 2)
        depth = np.array([0 * middles + radius, half - middles, half + middles]).clip(0, radius)
        shares = np.exp(-(((radius - depth) / self.voxel) ** 2))
        overlap = shares * (1 - 1.5 * depth / radius + (depth / radius) ** 3 / 2)
        shares /= 1 + overlap.sum(axis=0) * self.sealed
        shares[1:] *= np.where(self.sealed, 1, -1)
        for sides in map(np.array, itertools.product((0, 1, -1), repeat=3)):
            image = np.where(sides, 2 * sides * half - middles, middles)
            yield image, shares[sides, :, range(3)].prod(axis=0)


def sphere_clears_better(sphere: Floats, cylinder: Floats, diffusion: float) -> Bools:
    """Of two radii in µm. Either shape understates how well a body of the other shape clears."""
    x = math.sqrt(STORE_RATES[-1] / diffusion)
    return _admittance(x, sphere, True) > _admittance(x, cylinder, False)


def _admittance(x: float | Floats, radius: Floats, is_sphere: Bools | bool) -> Floats:
    """The flux that holds a surface 1 mM above the far field, over αD."""
    from scipy.special import k0e, k1e

    return np.where(is_sphere, x + 1 / radius, x * k1e(x * radius) / k0e(x * radius))


def radial_link(radius: Floats, is_sphere: Bools, medium: Medium) -> Link:
    """Each store stands for a decade of the rates at which a disturbance dies away."""
    from scipy.special import j0, y0

    rates, slowest = np.append(FASTER, STORE_RATES)[:, None], STORE_RATES[-1]
    x, conductivity = np.sqrt(rates / medium.diffusion), medium.volume_fraction * medium.diffusion
    of_cylinder = 2 / (np.pi**2 * radius * (j0(x * radius) ** 2 + y0(x * radius) ** 2))
    stores = conductivity * math.log(10) * np.where(is_sphere, x / np.pi, of_cylinder)
    exact = conductivity * _admittance(x[-1, 0], radius, is_sphere)
    return Link(
        depth=(stores / rates)[: FASTER.size].sum(axis=0),
        stores=stores[FASTER.size :],
        steady=exact - (stores * slowest / (slowest + rates)).sum(axis=0),
    )


def link_to_voxels(radius: Floats, is_sphere: Bools, medium: Medium, lattice: Lattice) -> Link:
    """A segment reads a part of its own K back from the voxels. This link gives it the rest."""
    from scipy.optimize import nnls

    kinds, kind_of = np.unique(2 * np.rint(np.log(radius) / ALIKE) + is_sphere, return_inverse=True)
    radius, is_sphere, s = np.exp(kinds // 2 * ALIKE), kinds % 2 == 1, _REAL_S
    alone = radial_link(radius, is_sphere, medium)
    shapes = np.hstack([s / (s + STORE_RATES), np.ones_like(s)])
    exact = _admittance(np.sqrt(s / medium.diffusion), radius, is_sphere)
    exact *= medium.volume_fraction * medium.diffusion
    # What is too fast for the voxels stays as a lone cell has it.
    of_link = s * alone.depth + shapes @ np.vstack([alone.stores, alone.steady])
    whole = 1 / np.where(s > 1, of_link, exact)
    rest = np.maximum(whole - _read_back(radius, is_sphere, medium, lattice), LEAST_SHARE * whole)
    # Each misfit of the admittance counts as the share of the whole rise that it makes.
    wanted, weight = 1 / rest - s * alone.depth, rest**2 / whole
    fitted = [nnls(shapes * w[:, None], y * w)[0] for y, w in zip(wanted.T, weight.T, strict=True)]
    stores, steady = np.transpose(fitted)[:-1], np.transpose(fitted)[-1]
    stores = np.maximum(stores, 1e-6 * alone.stores)  # one with no room could not diffuse
    return Link(alone.depth[kind_of], stores[:, kind_of], steady[kind_of])


def _read_back(radius: Floats, is_sphere: Bools, medium: Medium, lattice: Lattice) -> Floats:
    """[s, surface]: the mM that the voxels give back for each mM µm/ms, as a mean over places.

    It is a sum over wave numbers k. Depositing and reading each blur by a variance of voxel²/4, and
    differences between voxels relax a wave a little more slowly than diffusion would.
    """
    from scipy.special import j0

    step, lag, s, k = lattice.step, lattice.lag, _REAL_S, _WAVES / lattice.voxel
    kept = np.maximum(0, 1 - step * medium.diffusion * k**2 / (1 + _WAVES**2 / 18))
    held = -np.expm1(-s * step) / (s * step)  # once in the outbox, and once as the level stands
    in_time = held**2 * np.exp(-s * lag) * step / (1 - kept * np.exp(-s * step))
    ka, blur = np.outer(k, radius), np.exp(-(_WAVES**2) / 4)[:, None]
    in_space = np.where(is_sphere, 2 / np.pi * np.sin(ka) ** 2, ka * j0(ka) ** 2) * k[:, None]
    return in_time @ (blur * in_space) * math.log(k[1] / k[0]) / medium.volume_fraction


def glial_escape(medium: Medium) -> Floats:
    """For each store, the share of the glia's K conductance that drains it.

    Glia take K up only as far as they can pass its current on, beyond the store's reach.
    """
    passed_on = medium.glial_spread * STORE_RATES / medium.diffusion
    return passed_on / (passed_on + medium.glial_rate + 1e-300)


def from_cylinders(
    medium: Medium, across: Floats, along: Floats, length: Floats, radius: Floats
) -> Floats:
    """[mode, cylinder]: mM for each amol/ms, `across` from its axis and `along` from its middle."""
    from scipy.special import kve

    def over_the_length(x: Any, distance: Floats) -> Any:
        """With z = distance·sinh u, the sum of e^(−xr)/r over z has no sharp peak."""
        ends = np.maximum(0, [along - length / 2, 0 * along]), [along + length / 2, before]
        total = 0
        for low, high in zip(*np.arcsinh(np.array(ends) / distance), strict=True):
            some, u = high > low, low + (high - low) * (1 + _POINTS[:, None]) / 2
            beyond = (distance * np.cosh(u) - radius)[:, some]
            part = np.zeros((x.size, some.size), complex)
            part[:, some] = _WEIGHTS @ np.exp(-x[:, :, None] * beyond)
            total += part * (high - low) / 2
        return total

    before, response = np.maximum(0, length / 2 - along), 0
    for x, share in _screenings(medium):
        spread = over_the_length(x, across) - over_the_length(x, np.hypot(across, medium.mirror))
        response += share * spread / (x * radius * kve(1, x * radius))
    return _as_modes(response / (4 * np.pi * medium.volume_fraction * medium.diffusion * length))


def from_spheres(medium: Medium, distance: Floats, radius: Floats) -> Floats:
    """[mode, sphere]: mM for each amol/ms, at a distance from its centre."""
    response = 0
    for x, share in _screenings(medium):
        for r, sign in (distance, 1), (np.hypot(distance, medium.mirror), -1):
            response += sign * share * np.exp(-x * (r - radius)) / (r * (1 + x * radius))
    return _as_modes(response / (4 * np.pi * medium.volume_fraction * medium.diffusion))


def from_ball(medium: Medium, distance: Floats, radius: float) -> Floats:
    """[mode, distance]: mM for each mM/ms that is added throughout a ball of tissue."""

    def at(x: Any, r: Floats) -> Any:
        a, near, far = x * radius, np.minimum(r, radius), np.maximum(r, radius)
        inside = 1 + (1 + a) * np.exp(x * near - a) * np.expm1(-2 * x * near) / (2 * x * near)
        at_edge = (2 * a + (1 + a) * np.expm1(-2 * a)) / (2 * a)
        return np.where(r < radius, inside, at_edge * radius / far * np.exp(a - x * far)) / x**2

    r, response = np.maximum(distance, 1e-3), 0
    for x, share in _screenings(medium):
        response += share * (at(x, r) - at(x, np.hypot(r, medium.mirror)))
    return _as_modes(response / medium.diffusion)


def _screenings(medium: Medium) -> Iterator[tuple[Any, Any]]:
    """A point source gives Σ share·e^(−xr)/(4παDr). Coupled glia split that into two terms."""
    s, d, rate, spread = _S + medium.uptake, medium.diffusion, *medium[2:4]
    if not rate * spread:
        yield np.sqrt(s / d), 1
        return
    middle = (s / d + rate / spread + rate / d) / 2
    product = s * rate / (d * spread)
    larger = middle * (1 + np.sqrt(1 - product / middle**2))
    smaller = product / larger
    share = (rate / spread - smaller) / (larger - smaller)
    yield np.sqrt(smaller), share
    yield np.sqrt(larger), 1 - share


def _as_modes(response: Any) -> Floats:
    """The weights w for which Σ w·μ/(s + μ) comes nearest, over the rates μ of the plumes."""
    return _fitting() @ np.vstack([response.real, response.imag])


@cache
def _fitting() -> Floats:
    modes = PLUME_RATES / (_S + PLUME_RATES)
    return np.linalg.pinv(np.vstack([modes.real, modes.imag]))

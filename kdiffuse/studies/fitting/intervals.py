"""95% intervals from the profile likelihood (Raue et al. 2009, Bioinformatics 25:1923).

An interval ends where chi-squared, with the other keys fitted again, has risen by a critical
amount. A true refit at each step would take hundreds of runs. Here each step is one run, and the
refit is the linear one that the slopes at the best point give, within the bounds.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kdiffuse.arrays import Bools, Floats
from kdiffuse.studies.fitting.trials import Spent, Trials, Values
from kdiffuse.studies.ranges import shares_of, values_at

CONFIDENCE = 0.95
MOST_ROUNDS = 6
CLOSE_ENOUGH = 0.1  # of the way to an end, which is then interpolated
NEAR_BOUND = 0.005  # of the range
LINKED = 0.9  # correlation
_RIDGE = 0.1  # keeps a key without effect in place, at no real cost in chi-squared


@dataclass(frozen=True)
class Intervals:
    lower: Values
    upper: Values
    open: Bools  # [key, side]: a bound, and not the data, ends the interval here
    correlation: Floats
    slopes: Floats
    critical: float  # standard errors from the best value to an end


def find_intervals(trials: Trials, best: Values, freedom: float, roughness: float) -> Intervals:
    """`freedom` is the degrees of freedom of the noise's estimate; infinite if it was given.

    A rough misfit has pits, so an end needs a rise greater by their usual depth.
    """
    from scipy.stats import t

    critical = float(t.ppf((1 + CONFIDENCE) / 2, freedom))
    critical = math.sqrt(critical**2 + 2 * roughness + 3 * math.sqrt(roughness))
    centre, (residuals,) = shares_of(trials.ranges, best), trials.of_values([best])
    assert residuals is not None
    slopes = trials.slopes(best, central=True)
    spread = covariance(slopes)
    errors = np.sqrt(np.diag(spread))
    correlation = spread / np.outer(errors, errors)
    walks = [
        _Walk(axis, sign, slopes, centre, residuals, critical)
        for axis in range(centre.size)
        for sign in (-1, 1)
    ]
    with suppress(Spent):
        for _ in range(MOST_ROUNDS):
            going = [walk for walk in walks if not walk.done]
            sets = [values_at(trials.ranges, walk.position()) for walk in going]
            for walk, values, found in zip(going, sets, trials.of_values(sets), strict=True):
                walk.learn(shares_of(trials.ranges, values), found)
    ends = np.array([walk.position() for walk in walks]).reshape(centre.size, 2, centre.size)
    own = np.array([ends[axis, :, axis] for axis in range(centre.size)])
    # Any point tried that fits as well is inside, even if it lies in another basin.
    allowed = trials.loss(best) + critical**2
    inside = [shares_of(trials.ranges, v) for v in trials.tried if trials.loss(v) <= allowed]
    own[:, 0] = np.minimum(own[:, 0], np.min(inside, axis=0))
    own[:, 1] = np.maximum(own[:, 1], np.max(inside, axis=0))
    partners = (abs(correlation) > LINKED) & ~np.eye(centre.size, dtype=bool)
    is_open = (at_bounds(trials, ends) & partners[:, None, :]).any(axis=2)
    reached = at_bounds(trials, own.T).T & (abs(own - [0, 1]) < 0.5)
    is_open |= reached
    for linked, sides in (correlation > LINKED, reached), (correlation < -LINKED, reached[:, ::-1]):
        is_open |= ((linked & partners)[..., None] & sides).any(axis=1)
    lower, upper = (values_at(trials.ranges, side) for side in own.T)
    return Intervals(lower, upper, is_open, correlation, slopes, critical)


def at_bounds(trials: Trials, positions: Floats) -> Bools:
    margin = [NEAR_BOUND + each.whole / each.span / 2 for each in trials.ranges]
    return np.minimum(positions, 1 - positions) <= margin


def covariance(slopes: Floats) -> Floats:
    return np.linalg.inv(slopes.T @ slopes + _RIDGE**2 * np.eye(slopes.shape[1])).astype(float)


class _Walk:
    """The search for one end of one key's interval."""

    def __init__(
        self, axis: int, sign: int, slopes: Floats, centre: Floats, at_centre: Floats, goal: float
    ) -> None:
        self._axis, self._sign, self._slopes, self._goal = axis, sign, slopes, goal
        self._centre, self._last = centre, (centre, at_centre)
        self._room = float(1 - centre[axis] if sign > 0 else centre[axis])
        self._floor = self._refit(0)[1]
        # Distances on either side of the end, each with the root of its rise in chi-squared.
        self._inside, self._outside = (0.0, 0.0), (math.inf, math.inf)
        self._distance = self._predicted()
        self.done = self._room < 1e-6

    def position(self) -> Floats:
        return self._refit(self._distance)[0]

    def learn(self, position: Floats, residuals: Floats | None) -> None:
        distance, rise = self._distance, math.inf
        if residuals is not None:
            earlier, self._last = self._last, (position, residuals)
            rise = self._rise(distance)
            if rise > 3 * self._goal:  # beyond a jump, where the slopes say nothing
                self._last = earlier
        if rise <= self._goal:
            self._inside = distance, rise
        else:
            self._outside = distance, rise
        (near, low), (far, high) = self._inside, self._outside
        if math.isinf(far):
            onward = self._predicted() if low > self._goal / 2 else 0
            steady = near * self._goal / max(low, self._goal / 4)
            self._distance = min(self._room, max(onward, steady))
        elif high > 3 * self._goal:
            self._distance = (near + far) / 2
        else:
            self._distance = near + (far - near) * (self._goal - low) / (high - low)
        self.done = (
            near >= self._room
            or abs(rise - self._goal) < CLOSE_ENOUGH * self._goal
            or far - near < CLOSE_ENOUGH * near
        )

    def _predicted(self) -> float:
        """Where the end would be if the residuals were linear from the last point on."""
        from scipy.optimize import brentq

        near = self._inside[0]
        if self._rise(self._room) <= self._goal:
            return self._room
        if self._rise(near) >= self._goal:
            return near
        return float(brentq(lambda d: self._rise(d) - self._goal, near, self._room, xtol=1e-7))

    def _rise(self, distance: float) -> float:
        return math.sqrt(max(0, self._refit(distance)[1] - self._floor))

    def _refit(self, distance: float) -> tuple[Floats, float]:
        """The best position with this key moved so far, and its chi-squared."""
        from scipy.optimize import lsq_linear

        start, residuals = self._last
        position, others = start.copy(), np.arange(start.size) != self._axis
        position[self._axis] = self._centre[self._axis] + self._sign * distance
        if count := int(others.sum()):
            moved = residuals + self._slopes @ (position - start)
            position[others] += lsq_linear(
                np.vstack([self._slopes[:, others], _RIDGE * np.eye(count)]),
                np.append(-moved, np.zeros(count)),
                (-start[others], 1 - start[others]),
                method="bvls",
            ).x
        left = residuals + self._slopes @ (position - start)
        return position, float(left @ left)

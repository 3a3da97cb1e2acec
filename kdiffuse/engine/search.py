"""Finds the least strength that gives an outcome, and proves it with a whole run on either side.

Too strong a stimulus loses either outcome again, and a stronger one may bring it back. So a search
first goes down until the cell hardly notices the stimulus, and climbs from there.

The strengths that it tries are the rungs of one ladder. So a guess at the answer saves trials, and
does not change the answer.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.cut_ends import FieldEffect

FIRST_SHARE = 2.0**-8  # of the highest value, at which a range from 0 is first tried
LEAST_SHARE = 2.0**-24  # likewise, under which the way down is given up
# The most by which two neighbouring trials without the outcome may differ, lest it lie between them
GAP_WHERE_FIRING_BEGINS, GAP_WHILE_FIRING = 0.05, 0.42
STRIDES = (
    1,
    1,
    2,
    5,
    16,
)  # rungs by which a search goes on from a guess, until it passes the answer
LIKE_FIBERS = 10  # the last so many, of which the most alike gives the guess


class Trial(NamedTuple):
    value: float
    gives: bool  # the outcome
    fires: bool  # whether the stimulus lifts any place through the spike threshold
    is_slight: bool  # whether no weaker stimulus can give the outcome
    is_sure: bool  # whether it needs no whole run to confirm it
    doubt: str  # why it is not known whether a test spike is blocked, if it is not
    failure: str  # why the simulation stopped, if it did
    arrival: float  # ms: the spike that decided it, or NaN
    ended: float  # ms
    spikes: Floats  # a row for each, with its site and its time
    time: Floats  # ms, until the answer was known
    v: Floats  # mV where spikes arrive
    highest: float  # mV there
    widest: float  # mV from 0, where the field polarizes most
    effect: FieldEffect


Attempt = Callable[[float, bool], Trial]  # of a strength, and whether it is to be a whole run


class Span(NamedTuple):
    """Strengths, which are positive."""

    floor: float
    start: float
    limit: float
    tolerance: float

    def rung(self, size: float, above: int = 0) -> float:
        """The nearest. They divide each doubling from the start as bisection would."""
        count = 2 ** math.ceil(-math.log2(math.log2(1 + self.tolerance)))
        number = round(count * math.log2(size / self.start)) + above
        return float(f"{self.start * 2 ** (number / count):.8g}") if number else self.start


def likeness(trials: list[Trial]) -> list[tuple[float, float]]:
    """The field's passive effect and the threshold, if there are both."""
    least = next((trial for trial in trials if trial.gives), None)
    effect = least.effect.depolarization if least else 0
    return [(effect, abs(least.value))] if least and effect else []


def guess_from(effect: float, known: Sequence[tuple[float, float]]) -> float:
    """Like fibers fire when a field would depolarize them alike, were they passive."""
    if not (effect and known):
        return 0.0
    other, threshold = min(known[-LIKE_FIBERS:], key=lambda each: abs(math.log(each[0] / effect)))
    return threshold * other / effect


def search(attempt: Attempt, span: Span, guess: float = 0) -> Iterator[list[Trial]]:
    """An empty list for each trial, and at last the trials that stand, weakest first.

    Trials end as soon as their answer seems known, but for one that may be the last. If a whole
    run then contradicts one, the search is made again with whole runs alone.
    """
    tried: dict[float, Trial] = {}
    while size := _near_guess(guess, tried, span) or _next_size(tried, span):
        above = (other for other in tried if size < other <= size * (1 + span.tolerance))
        tried[size] = attempt(size, any(tried[other].gives for other in above))
        yield []
    proofs = {s: tried[s] if tried[s].is_sure else attempt(s, True) for s in _deciding(tried)}
    if all(proof.gives == tried[size].gives for size, proof in proofs.items()):
        tried |= proofs
    else:
        tried = proofs
        while size := _next_size(tried, span):
            tried[size] = attempt(size, True)
            yield []
    yield [tried[size] for size in sorted(tried)]


def _deciding(tried: dict[float, Trial]) -> list[float]:
    """The least with the outcome and the one below it, or else the strongest."""
    sizes = [size for size in sorted(tried) if not tried[size].failure]
    for number, size in enumerate(sizes):
        if tried[size].gives:
            return sizes[max(0, number - 1) : number + 1]
    return sizes[-1:]


def _near_guess(guess: float, tried: dict[float, Trial], span: Span) -> float | None:
    outcomes = {bool(trial.gives or trial.failure) for trial in tried.values()}
    if not guess or len(outcomes) > 1 or len(tried) > len(STRIDES):
        return None
    away = sum(STRIDES[: len(tried)])
    size = span.rung(guess, -away if any(outcomes) else away)
    return size if span.floor < size < span.limit else None


def _next_size(tried: dict[float, Trial], span: Span) -> float | None:
    if not tried:
        return span.start
    sizes = sorted(tried)
    if not tried[sizes[0]].is_slight and sizes[0] > span.floor:
        return max(span.floor, span.rung(sizes[0] / 2))
    for weak, strong in pairwise(sizes):
        if tried[weak].gives or tried[weak].failure:
            return None
        if strong > weak * (1 + _widest_gap(tried[weak], tried[strong], span.tolerance)):
            middle = math.sqrt(weak * strong)
            return rung if weak < (rung := span.rung(middle)) < strong else float(f"{middle:.8g}")
    if tried[sizes[-1]].gives or tried[sizes[-1]].failure or sizes[-1] >= span.limit:
        return None
    return min(span.limit, span.rung(2 * sizes[-1]))


def _widest_gap(weak: Trial, strong: Trial, tolerance: float) -> float:
    if strong.gives:
        return tolerance
    if weak.fires != strong.fires:
        return GAP_WHERE_FIRING_BEGINS
    return GAP_WHILE_FIRING if weak.fires else math.inf

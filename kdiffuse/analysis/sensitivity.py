"""How often each outcome occurs among an ensemble's samples, and which keys decide it."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse.analysis.access import population_columns
from kdiffuse.analysis.populations import MAIN_MEASURES
from kdiffuse.analysis.summary import RARE_REGIMES, REGIMES
from kdiffuse.results.picking import has_populations

ANY_AFTERDISCHARGE = "any afterdischarge"
OF_A_POPULATION = {"population_rate": "{} fires", "population_block_share": "{} has cells in block"}
MAIN_NUMBERS = (
    "afterdischarge_count",
    "afterdischarge_rate",
    "afterdischarge_duration",
    "propagation_failures",
    "final_amplitude",
    "peak_k_outside",
    "peak_na_inside",
    "electrode_k_rise",
    "space_change",
    "wave_speed",
)
FEWEST_FOR_INDICES = 64
FEWEST_OF_A_KIND = 5  # samples that differ from the rest, below which an index is chance
MOST_MISSING = 0.1  # of the samples; what is left of a number with more no longer fills the ranges
MOST_TERMS, JOINT_TERMS = 24, 4  # cosines along one key, and along each of a pair
REACH = 2.6  # standard errors; calibrated, as 1.96 gave too short an interval for keys that jump
LEAST_VARIANCE = 1e-3  # of the outcome's, so that rounding is not fitted


def outcomes(summary: Mapping[Any, Any]) -> dict[str, Bools]:
    """Which samples have each regime, and which have any spike after the last pulse.

    With many cells, they are those in which any cell of each population fires, or is blocked.
    """
    ok = np.asarray(summary["status"]) == "ok"
    if has_populations(summary):
        return {
            words.format(name): np.asarray(summary[measure])[:, number] > 0
            for number, name in enumerate(np.asarray(summary["population"]).tolist())
            for measure, words in OF_A_POPULATION.items()
        } | {"failed": ~ok}
    regime = np.asarray(summary["regime"])
    names = [name for name in REGIMES if name not in RARE_REGIMES or name in regime]
    found = {name: regime == name for name in names} | {"failed": ~ok}
    return found | {ANY_AFTERDISCHARGE: np.asarray(summary["afterdischarge_count"]) > 0}


def main_numbers(summary: Mapping[Any, Any]) -> dict[str, Any]:
    """Each sample's, by name."""
    columns = {n: c for n, c in population_columns(summary).items() if n.startswith(MAIN_MEASURES)}
    columns |= {name: summary[name] for name in MAIN_NUMBERS if name in summary}
    return {name: np.asarray(column) for name, column in columns.items()}


def shares(summary: Mapping[Any, Any]) -> dict[str, Any]:
    """With Wilson's interval, which is cautious here: quasi-random samples scatter less."""
    from scipy.stats import binomtest

    found = outcomes(summary)
    tests = [binomtest(int(has.sum()), has.size) for has in found.values()]
    lower, upper = zip(*(test.proportion_ci(method="wilson") for test in tests), strict=True)
    share = [test.statistic for test in tests]
    return {"outcome": list(found), "share": share, "share_lower": lower, "share_upper": upper}


def sensitivities(summary: Mapping[Any, Any], positions: Floats) -> dict[str, Any]:
    """The indices of each outcome and main number that varies; empty if there is none."""
    ok, happened = np.asarray(summary["status"]) == "ok", outcomes(summary)
    main = ANY_AFTERDISCHARGE, "conduction failure", "block"
    measures = {name: happened[name] for name in main if name in happened} | main_numbers(summary)
    found = {}
    for name, given in measures.items():
        values = np.where(ok, given, np.nan)
        kept = np.isfinite(values)
        enough = kept.sum() >= max(FEWEST_FOR_INDICES, (1 - MOST_MISSING) * ok.sum())
        if (
            enough
            and (~np.isclose(values[kept], np.median(values[kept]))).sum() >= FEWEST_OF_A_KIND
        ):
            found[name] = indices(positions[kept], values[kept])
    names = ("first_order", "first_order_error")
    columns = zip(names, zip(*found.values(), strict=True), strict=True)
    return {"measure": list(found), **dict(columns)} if found else {}


def indices(positions: Floats, values: Floats) -> tuple[Floats, Floats]:
    """First-order Sobol' indices, and how far from each its 95% interval reaches.

    The mean outcome along each key is fitted by a cosine series, and the index is that curve's
    share of the variance. In Sobol' points one key can mimic another, or two keys acting together,
    and the samples cannot then say whose effect it is. So an interval runs from the share that no
    other keys can explain, up to the share that the key would get if it were the only one.
    """
    count = values.size
    outcome = (values - values.mean()) / values.std()
    orders = np.arange(1, min(count // 4, MOST_TERMS) + 1)
    every = [np.cos(np.pi * np.outer(column, orders)) for column in positions.T]
    cosines = [terms[:, : int(math.sqrt(count))] for terms in every]
    first, unexplained = _shared_out(cosines, outcome)
    least = first.copy()
    for key in np.flatnonzero(first) if len(cosines) > 1 else ():
        without = _shared_out(cosines[:key] + cosines[key + 1 :], outcome)[1]
        least[key] = np.clip(without - unexplained, 0, first[key])
    alone = np.array([np.sum((outcome @ _orthonormal(terms)) ** 2) / count for terms in every])
    chance = orders.size / count  # the share that so many terms explain of mere noise
    most = np.maximum(first, (alone - chance) / (1 - chance))

    def scatter(share: Floats) -> Floats:
        """Of such a share among random samples."""
        return REACH * (1 - share) * np.sqrt((4 * share + 2 * chance) / count)

    lower = np.maximum(0, least - scatter(least))
    beyond = 2 * first / orders.size  # what the series leaves out, if the outcome jumps
    upper = np.minimum(most + scatter(most) + beyond, 1 - (lower.sum() - lower))
    return first, np.maximum(first - lower, upper - first)


def _shared_out(cosines: list[Floats], outcome: Floats) -> tuple[Floats, float]:
    """The variance that each key explains alone, and what is left after pairs of keys too.

    The strongest effect is fitted first, whether it is one key's or a pair's, and each further key
    is credited only with what is left unexplained.
    """
    keys, orders = len(cosines), np.arange(1, cosines[0].shape[1] + 1)
    waiting = {key: _orthonormal(terms) for key, terms in enumerate(cosines)}
    left, curves, fitted = outcome, np.zeros((keys, outcome.size)), list[int]()
    smooth, paired = np.hstack([terms[:, :JOINT_TERMS] for terms in cosines]), np.tri(keys) > 0
    while waiting:
        # A true effect is mostly smooth, and a mimicked one is not.
        key = max(waiting, key=lambda each: np.linalg.norm(left @ waiting[each] / orders))
        curve = _explained(waiting[key], left)
        pair = _strongest_pair(smooth, left, paired)
        both = _explained(_orthonormal(_products(*(cosines[each] for each in pair))), left)
        if not paired[pair] and both.var() > curve.var():
            paired[pair], left = True, left - both
            continue
        del waiting[key]
        curves[key] = curve
        if not curves[key].any():
            continue
        left = left - curves[key]
        for other in fitted:
            joint = np.c_[curves[key] * curves[other], _products(cosines[key], cosines[other])]
            left = left - _explained(_orthonormal(joint), left)
        fitted.append(key)
    return curves.var(axis=1), float(left.var())


def _strongest_pair(smooth: Floats, values: Floats, taken: Bools) -> tuple[int, int]:
    """The two keys whose joint terms best match the values. `smooth` has each key's cosines."""
    keys = len(taken)
    weights = (smooth.T @ (smooth * values[:, None])).reshape(keys, JOINT_TERMS, keys, JOINT_TERMS)
    first, second = divmod(int(np.where(taken, -1, (weights**2).sum(axis=(1, 3))).argmax()), keys)
    return first, second


def _orthonormal(terms: Floats) -> Floats:
    return np.linalg.qr(terms - terms.mean(axis=0))[0].astype(float)


def _products(first: Floats, second: Floats) -> Floats:
    """The terms of a joint effect, the smoothest first."""
    pairs = sorted(product(range(JOINT_TERMS), repeat=2), key=lambda ij: (ij[0] + 1) * (ij[1] + 1))
    return np.transpose([first[:, i] * second[:, j] for i, j in pairs])


def _explained(basis: Floats, values: Floats) -> Floats:
    """The fit by as many of the leading terms as the Bayesian information criterion allows."""
    weights = basis.T @ values
    terms = int(np.append(0, np.cumsum(weights**2 - _price(values))).argmax())
    return basis[:, :terms] @ weights[:terms]


def _price(values: Floats) -> float:
    """The sum of squares that one more term must explain."""
    return math.log(values.size) * max(float(values.var()), LEAST_VARIANCE)

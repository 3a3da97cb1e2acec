"""What an ensemble shows, in words and in a table."""

from typing import Any

import numpy as np

from kdiffuse._util.errors import counted, listed
from kdiffuse.analysis.sensitivity import (
    ANY_AFTERDISCHARGE,
    FEWEST_FOR_INDICES,
    main_numbers,
    outcomes,
)
from kdiffuse.analysis.summary import regime_words
from kdiffuse.reporting.text.fits import range_words
from kdiffuse.reporting.text.wording import MEASURES, Findings, failure_lines, measure_of

NOTABLE_INDEX = 0.03
NOTABLE_JOINT = 0.2
MOST_KEYS_NAMED = MOST_MEASURES_NAMED = 4  # the figure has all


def ensemble_findings(result: Any) -> Findings:
    happened, count = outcomes(result), result.sizes["sample"]
    table = [["outcome", "samples", "share", "95% interval"]]
    for name in result["outcome"].values.tolist():
        if name != "failed" or happened[name].any():
            row = result.sel(outcome=name)
            share, lower, upper = (float(row[f"share{end}"]) for end in ("", "_lower", "_upper"))
            interval = f"{lower:.1%} to {upper:.1%}"
            table.append([regime_words(name), str(happened[name].sum()), f"{share:.1%}", interval])
    lines = [
        f"The {counted(count, 'sample')} are spread evenly over the ranges of "
        f"{counted(result.sizes['parameter'], 'key')}. The shares depend on those ranges."
    ]
    if ANY_AFTERDISCHARGE in happened:
        lines[0] += (
            f" '{ANY_AFTERDISCHARGE.capitalize()}' counts every sample with a spike after the last "
            "pulse, whatever its regime."
        )
    lines += failure_lines(result)
    lines += _spreads(result, ~happened["failed"])
    if "measure" in result:
        measures = result["measure"].values.tolist()[:MOST_MEASURES_NAMED]
        lines += [_deciding(result, name, happened) for name in measures]
    elif count < FEWEST_FOR_INDICES:
        lines.append(f"Run at least {FEWEST_FOR_INDICES} samples to see which keys matter.")
    return Findings(lines, table)


def ensemble_methods(result: Any) -> list[str]:
    """Sentences for a methods paragraph."""
    sentences = [
        f"From these base values, {counted(result.sizes['sample'], 'sample')} were drawn as "
        f"scrambled Sobol' points (seed {result.attrs['seed']}), uniformly over these ranges: "
        f"{range_words(result)}.",
        "The share of each outcome has a 95% Wilson interval.",
    ]
    if "measure" in result:
        sentences.append("First-order Sobol' indices were estimated from the same samples.")
    if "check" in result.attrs:
        sentences.append("One sample of each regime was run again in NEURON with rxd.")
    return sentences


def measure_title(name: str) -> str:
    if name.partition(".")[0] not in MEASURES:
        return name
    words = measure_of(name)[0].replace("its last", "the afterdischarge's last")
    return f"population {words}" if "." in name else words


def sample_values(result: Any, key: str) -> Any:
    return result[key.replace(".", "_")]


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _spreads(result: Any, ok: np.ndarray) -> list[str]:
    lines = []
    for name, column in main_numbers(result).items():
        values = column[ok & np.isfinite(column)]
        if values.any():
            low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], method="nearest")
            form = measure_of(name)[1]
            among = f" that have one ({values.size})" * (values.size < int(ok.sum()))
            lines.append(
                f"{_capital(measure_title(name))}: the median is {middle:{form}}, and 90% of the "
                f"samples{among} lie between {low:{form}} and {high:{form}}."
            )
    return lines


def _deciding(result: Any, name: str, happened: dict[str, Any]) -> str:
    row = result.sel(measure=name).sortby("first_order", ascending=False)
    keys, first = row["parameter"].values.tolist(), row["first_order"].values
    error = row["first_order_error"].values
    notable = first - error > NOTABLE_INDEX
    named = [
        f"{keys[i]} ({first[i]:.0%} ± {error[i]:.0%})"
        for i in np.flatnonzero(notable)[:MOST_KEYS_NAMED]
    ]
    line = f"{_capital(measure_title(name))}: "
    if not named:
        return line + (
            "these samples cannot tell which key decides it. Each key alone explains at most "
            f"{min(1, (first + error).max()):.0%} of its variance."
        )
    line += f"its variance is explained by {listed(named)}"
    rest = 1 - first.sum() - error[notable].sum() - error[~notable].max(initial=0)
    together = rest > NOTABLE_JOINT and len(keys) > 1
    line += ", and the rest mostly by keys acting together." if together else "."
    if name in happened:
        key = keys[int(notable.argmax())]
        thirds = np.array_split(np.argsort(sample_values(result, key).values, kind="stable"), 3)
        low, middle, high = (happened[name][third].mean() for third in thirds)
        line += (
            f" It occurs in {low:.0%} of the lowest third of {key}, {middle:.0%} of the middle "
            f"third and {high:.0%} of the highest."
        )
    return line

"""What a sweep or a threshold search shows, in words and in a table."""

import math
import tomllib
from collections import Counter
from typing import Any

import numpy as np

from kdiffuse._util.errors import counted
from kdiffuse.analysis.access import k_columns, named_columns, plain_number, sweep_dims
from kdiffuse.analysis.summary import regime_words
from kdiffuse.io.units import unit_of
from kdiffuse.reporting.text.wording import MEASURES, Findings, failure_lines, outcome_name, shown
from kdiffuse.results.layout import SUMMARY, SWEEP
from kdiffuse.scenario.population_table import NEUROPIL
from kdiffuse.studies.excitation import value_text

MOST_SWEEP_ROWS = 30


def sweep_findings(result: Any) -> Findings:
    dims = sweep_dims(result)
    status, regime = result["status"].values, result["regime"].values
    tally = Counter(np.where(status == "ok", regime, "failed").ravel().tolist())
    regimes = ", ".join(f"{n} {regime_words(name)}" for name, n in tally.items())
    lines = [f"{counted(status.size, 'point')}: {regimes}."]
    lines += failure_lines(result)
    if "threshold" in result:
        lines = _threshold(result, dims[0]) + lines
    if status.size > MOST_SWEEP_ROWS:
        return Findings(lines)
    in_tissue = [
        *(name for name in k_columns(result) if name in MEASURES),
        *tissue_measures(result),
    ]
    names = ("peak_k_outside", *in_tissue)
    counted_spikes = ["afterdischarge_count"] if has_spikes(result) else []
    measures = (MEASURES[name][0] for name in ("regime", *counted_spikes, *names))
    table = [[*(axis_title(result[dim]) for dim in dims), *measures]]
    for point in sweep_points(result):
        keys = [shown(point[dim], "g" if isinstance(point[dim], float) else "") for dim in dims]
        counts = (shown(point[n] if point["status"] == "ok" else None) for n in counted_spikes)
        cells = (shown(point[name], MEASURES[name][1]) for name in names)
        table.append([*keys, outcome_name(point) or "failed", *counts, *cells])
    return Findings(lines, table)


def has_spikes(result: Any) -> bool:
    """Whether its cell can fire, which the neuropil cannot."""
    return tomllib.loads(result.attrs["scenario"])["cell"]["model"] != NEUROPIL


def tissue_measures(result: Any) -> list[str]:
    """Those that this study has: they take a K electrode, water, a neuropil or a nerve."""
    names: tuple[str, ...] = ("electrode_k_rise", "space_change", "wave_speed", "wave_dc_shift")
    names += ("recruited_share", "first_cap_area", "first_cap_latency", "cap_change")
    return [name for name in names if name in result and np.isfinite(result[name]).any()]


def excitation_findings(result: Any) -> Findings:
    """Of a search for activation or conduction block."""
    gives, place = result["gives_outcome"], result.attrs["arrival"]
    tried, outcome = result[gives.dims[0]], gives.attrs["outcome"].replace("_", " ")
    key, unit = tried.attrs["long_name"], unit_of(tried)
    least, below = (value_text(float(result[n]), unit) for n in ("threshold", "threshold_below"))
    table = [[key, outcome, f"spike at {place} (ms)"]] + [
        [value_text(value, unit), "yes" if gave else "no", shown(plain_number(time), ".3f")]
        for value, gave, time in zip(
            tried.values, gives.values, result["arrival_time"].values.tolist(), strict=True
        )
    ]
    meaning = "a spike reaches" if outcome == "activation" else "no spike reaches"
    line = f"Threshold for {outcome}: {key} = {least}, at which {meaning} {place}"
    lines = [f"{line}; {below} gives none."]
    if "threshold_origin" in result:
        origin = result["threshold_origin"].item()
        spike = "The spike" if outcome == "activation" else f"At {below}, the spike that arrives"
        lines.append(f"{spike} begins at {origin}. Whole runs confirm both values.")
    return Findings(lines, table)


def sweep_points(result: Any) -> list[dict[str, Any]]:
    """Each point's varied values and summary."""
    names = [name for name in (*SWEEP, *SUMMARY, "gives_outcome", "arrival_time") if name in result]
    each = {name: column.reset_coords(drop=True) for name, column in named_columns(result).items()}
    frame = result[names].assign(each).to_dataframe(list(result[names[0]].dims)).reset_index()
    return [
        {name: value if name in result.dims else plain_number(value) for name, value in row.items()}
        for row in frame.to_dict("records")
    ]


def axis_title(coordinate: Any) -> str:
    unit = unit_of(coordinate)
    return coordinate.attrs["long_name"] + (f" ({unit})" if unit else "")


def _threshold(result: Any, dim: str) -> list[str]:
    tried, gives = result[dim].values, result["gives_outcome"].values.astype(bool)
    outcome, key = result["gives_outcome"].attrs["outcome"], axis_title(result[dim])
    least, below = float(result["threshold"]), float(result["threshold_below"])
    if not gives.any():
        return [
            f"No {outcome} at any of {tried.size} values of {key} from {tried[0]:g} to "
            f"{tried[-1]:g}. Widen the range, or raise --scan to look for a narrow band."
        ]
    if math.isnan(below):
        return [
            f"No threshold for {outcome}: {key} = {tried[gives][0]:g} gives it, and no run shows "
            "where it begins. Widen the range, and see whether a run failed."
        ]
    is_falling = below > least
    lines = [
        f"Threshold for {outcome}: {key} = {least:g}{' or less' if is_falling else ''}; "
        f"{below:g} gives none."
    ]
    if "threshold_origin" in result and (origin := result["threshold_origin"].item()):
        lines.append(f"The {outcome} begins at {origin}.")
    if (lost := tried[(tried < least if is_falling else tried > least) & ~gives]).size:
        lines.append(f"The outcome is not monotonic: there is no {outcome} at {lost[0]:g}.")
    return lines

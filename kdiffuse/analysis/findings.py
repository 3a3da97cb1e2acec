"""What a result shows, in words and in a table."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kdiffuse.analysis.access import Result, each_run, location_name, sweep_dims, values
from kdiffuse.results.layout import COMPARISON, SUMMARY, SWEEP

MOST_SWEEP_ROWS = 30
NOTABLE_SHARE = 0.2  # of the depolarization, the spike's decline or the afterdischarge


@dataclass(frozen=True)
class Findings:
    lines: list[str]
    table: list[list[str]] = field(default_factory=list)  # its first row is the header


def findings(result: Any) -> Findings:
    """Of a dataset of any kind."""
    kind = result.attrs["kind"]
    if kind == "run":
        return Findings(run_lines(result, result.attrs))
    found = {"compare": _comparison, "explain": _explanation, "sweep": _sweep}[kind](result)
    return Findings([*found.lines, *_notes(result.attrs)], found.table)


def plain_summary(result: Result, location: str | None = None) -> dict[str, Any]:
    """One run's summary as plain values, None where there is none. Some are of one location."""
    summary = {name: np.asarray(result[name]).item() for name in SWEEP | SUMMARY if name in result}
    if "depolarization" in result:
        at = values(result, "location").tolist().index(location_name(result, location))
        summary |= {n: float(values(result, n)[at]) for n in COMPARISON if n in result}
    return {name: plain_number(value) for name, value in summary.items()}


def plain_number(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def run_lines(result: Result, attributes: dict[str, Any]) -> list[str]:
    s = plain_summary(result)
    probe = values(result, "site")[int(values(result, "probe_site"))]
    lines = [
        f"Outcome: {s['regime']}.",
        f"{_counted(s['pulse_count'], 'pulse')} evoked {_counted(s['evoked_count'], 'spike')}; "
        f"{s['arrived_count']} reached {probe}. {s['initiation_failures']} failed to start and "
        f"{s['propagation_failures']} failed on the way.",
        f"Afterdischarge: {_afterdischarge(s)}.",
    ]
    if during := s["ectopic_count"] - s["afterdischarge_count"]:
        lines.append(f"Ectopic spikes before the last pulse ended: {during}.")
    if s["block_site"]:
        lines.append(f"Depolarization block from {s['block_start']:.0f} ms at {s['block_site']}.")
    if s["final_amplitude"] is not None:
        lines.append(
            f"The last spikes at {location_name(result, None)} rose at "
            f"{s['final_amplitude']:.0%} of the rate of the first."
        )
    lines.append(
        f"Peak K outside {s['peak_k_outside']:.2f} mM; peak Na inside {s['peak_na_inside']:.1f} mM."
    )
    return lines + _notes(attributes)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _notes(attributes: dict[str, Any]) -> list[str]:
    partial = attributes.get("completion") == "partial"
    notes = ["This run was interrupted, so the result is partial."] if partial else []
    return notes + attributes.get("comment", "").splitlines()


def _afterdischarge(s: dict[str, Any]) -> str:
    count = s["afterdischarge_count"]
    if not count:
        return "none"
    rate = f" at {s['afterdischarge_rate']:.1f} Hz" if count > 1 else ""
    unended = "running into block" if s["block_site"] else "not over when the run ended"
    end = "ending by itself" if s["afterdischarge_ended"] else unended
    return (
        f"{_counted(count, 'spike')}{rate} over {s['afterdischarge_duration'] / 1000:.2f} s "
        f"from {s['afterdischarge_origin']}, {end}"
    )


def _shown(value: Any, form: str = "") -> str:
    return "-" if value in (None, "") else format(value, form)


_COMPARED = [
    ("outcome", "regime", ""),
    ("spikes evoked", "evoked_count", ""),
    ("failed to start", "initiation_failures", ""),
    ("failed on the way", "propagation_failures", ""),
    ("ectopic spikes, at any time", "ectopic_count", ""),
    ("afterdischarge: spikes", "afterdischarge_count", ""),
    ("  rate (Hz)", "afterdischarge_rate", ".1f"),
    ("  onset after the train (ms)", "afterdischarge_latency", ".0f"),
    ("  last spike after the train (ms)", "afterdischarge_duration", ".0f"),
    ("  origin", "afterdischarge_origin", ""),
    ("last evoked spike's peak (mV)", "last_spike_peak", ".1f"),
    ("last spikes' rise, of the first", "final_amplitude", ".2f"),
    ("depolarization (mV)", "depolarization", "+.2f"),
    ("lowest after firing, from rest (mV)", "afterhyperpolarization", "+.2f"),
    ("peak K outside (mM)", "peak_k_outside", ".2f"),
    ("peak Na inside (mM)", "peak_na_inside", ".1f"),
]


def _comparison(result: Any) -> Findings:
    runs = each_run(result)
    summaries = {name: plain_summary(run) for name, run in runs.items()}
    probe = location_name(runs["dynamic"], None)
    table = [[f"at {probe}", *summaries]]
    table += [
        [label, *(_shown(s[n], form) for s in summaries.values())] for label, n, form in _COMPARED
    ]
    lines = [f"Afterdischarge, {name}: {_afterdischarge(s)}." for name, s in summaries.items()]
    shift = result["matching_leak_shift"]
    most = shift[int(abs(shift).values.argmax())]
    lines.append(
        "At the end of the stimulation the ion changes act like a leak shift of "
        f"{float(shift.sel(location=probe)):+.1f} mV at {probe}; the largest is "
        f"{float(most):+.1f} mV, at {most['location'].item()}."
    )
    return Findings(lines, table)


def _explanation(result: Any) -> Findings:
    runs = each_run(result)
    summaries = {name: plain_summary(run) for name, run in runs.items()}
    whole = summaries["nothing"]
    table = [
        ["frozen", "outcome", "afterdischarge", "depolarization (mV)", "change", "last spikes"]
    ]
    lines = [f"With nothing frozen: {whole['regime']}. Afterdischarge: {_afterdischarge(whole)}."]
    for name, s in summaries.items():
        change = s["depolarization"] - whole["depolarization"]
        table.append(
            [
                name,
                s["regime"],
                str(s["afterdischarge_count"]),
                f"{s['depolarization']:+.2f}",
                f"{change:+.2f}",
                _shown(s["final_amplitude"], ".3f"),
            ]
        )
        if effect := _effect(s, whole):
            lines.append(
                f"With {name} {'off' if name in ('drift', 'glia') else 'frozen'}, {effect}."
            )
    lines.append(
        f"Depolarization is between the last spikes at {location_name(runs['nothing'], None)}. "
        "'Last spikes' is their max dV/dt over that of the first."
    )
    return Findings(lines, table)


def _effect(s: dict[str, Any], whole: dict[str, Any]) -> str:
    if s["regime"] != whole["regime"]:
        return f"the outcome is {s['regime']}"
    count, before = s["afterdischarge_count"], whole["afterdischarge_count"]
    if abs(count - before) > NOTABLE_SHARE * before:
        return f"the afterdischarge has {_counted(count, 'spike')}, not {before}"
    if s["final_amplitude"] and whole["final_amplitude"] and not before:
        loss, loss_before = 1 - s["final_amplitude"], 1 - whole["final_amplitude"]
        if abs(loss - loss_before) > max(NOTABLE_SHARE * abs(loss_before), 0.01):
            return f"the spike loses {loss:.0%}, not {loss_before:.0%}"
    return ""


def _sweep(result: Any) -> Findings:
    dims = sweep_dims(result)
    status, regime = result["status"].values, result["regime"].values
    tally = Counter(np.where(status == "ok", regime, "failed").ravel().tolist())
    regimes = ", ".join(f"{n} {name}" for name, n in tally.items())
    lines = [f"{_counted(status.size, 'point')}: {regimes}."]
    reasons = Counter(result["failure_reason"].values[status != "ok"].tolist())
    lines += [f"{count} failed: {reason}" for reason, count in reasons.most_common(3)]
    if "threshold" in result:
        lines = _threshold(result, dims[0]) + lines
    if status.size > MOST_SWEEP_ROWS:
        return Findings(lines)
    table = [[*(axis_title(result[d]) for d in dims), "outcome", "afterdischarge", "peak K (mM)"]]
    for point in sweep_points(result):
        keys = [_shown(point[dim], "g" if isinstance(point[dim], float) else "") for dim in dims]
        count = point["afterdischarge_count"] if point["status"] == "ok" else None
        table.append(
            [
                *keys,
                point["regime"] or "failed",
                _shown(count),
                _shown(point["peak_k_outside"], ".2f"),
            ]
        )
    return Findings(lines, table)


def sweep_points(result: Any) -> list[dict[str, Any]]:
    """Each point's varied values and summary."""
    frame = result[[*SWEEP, *SUMMARY]].to_dataframe(sweep_dims(result)).reset_index()
    return [
        {name: value if name in result.dims else plain_number(value) for name, value in row.items()}
        for row in frame.to_dict("records")
    ]


def axis_title(coordinate: Any) -> str:
    unit = coordinate.attrs["units"]
    return coordinate.attrs["long_name"] + ("" if unit == "1" else f" ({unit})")


def _threshold(result: Any, dim: str) -> list[str]:
    tried, gives = result[dim].values, result["gives_outcome"].values.astype(bool)
    outcome, key = result["gives_outcome"].attrs["outcome"], axis_title(result[dim])
    least, below = float(result["threshold"]), float(result["threshold_below"])
    if math.isnan(least):
        return [
            f"No {outcome} at any of {tried.size} values of {key} from {tried[0]:g} to "
            f"{tried[-1]:g}. Widen the range, or raise --scan to look for a narrow band."
        ]
    lines = [
        f"Threshold for {outcome}: {key} = {least:g}"
        + (
            ", the low end of the range; it may be lower."
            if math.isnan(below)
            else f"; {below:g} gives none."
        )
    ]
    if (lost := tried[(tried > least) & ~gives]).size:
        lines.append(f"The outcome is not monotonic: there is no {outcome} at {lost[0]:g}.")
    return lines

"""What runs with a neuropil show of spreading depolarization."""

from typing import Any

from kdiffuse.analysis.access import Result, each_run, plain_summary, values
from kdiffuse.reporting.text.tissue import tissue_lines, tissue_rows
from kdiffuse.reporting.text.wording import MEASURES, Findings, frozen_words, measure_rows, shown
from kdiffuse.results.layout import WAVE_SUMMARY

ASSUMED_SPEED = (
    "The speed follows assumed values, most of all the neuropil's surface and na_permeability, so "
    "it is no prediction."
)
_OF_IONS = ("peak_k_outside", "peak_na_inside", "electrode_k_rise", "space_change")
_COLUMNS = ("wave_speed", "wave_peak_k", "wave_dc_shift", "wave_duration")


def wave_lines(run: Result) -> list[str]:
    """Nothing for a run with no neuropil."""
    if "wave_speed" not in run:
        return []
    s = plain_summary(run)
    if not s["depolarized_share"]:
        return ["The neuropil did not depolarize anywhere."]
    place = "({:.4g}, {:.4g}, {:.4g}) µm".format(*values(run, "wave_position"))
    if s["wave_speed"] is None:
        lines = [
            f"{100 * s['depolarized_share']:.3g}% of the neuropil depolarized, but no front had "
            "kept its pace for long enough to be timed when the run ended."
        ]
    else:
        lines = [
            f"A wave of depolarization spread at {s['wave_speed']:.3g} mm/min. {ASSUMED_SPEED}"
        ]
    there = (
        f"At {place}, K outside peaked at {s['wave_peak_k']:.3g} mM, and the DC shift was "
        f"{s['wave_dc_shift']:z.1f} mV."
    )
    if s["wave_duration"] is not None:
        there += f" The neuropil there recovered after {s['wave_duration'] / 1000:.3g} s."
    elif s["wave_speed"] is not None:
        there += " The neuropil there had not recovered when the run ended."
    return [*lines, there]


def neuropil_lines(run: Result) -> list[str]:
    """Of a run that has no other cell."""
    s = plain_summary(run)
    peaks = (
        f"Anywhere in the box, K outside peaked at {s['peak_k_outside']:.2f} mM, and Na inside at "
        f"{s['peak_na_inside']:.1f} mM."
    )
    return [*wave_lines(run), peaks, *tissue_lines(run)]


def neuropil_findings(result: Any) -> Findings:
    """Of such runs side by side."""
    runs, is_explained = each_run(result), result.attrs["kind"] == "explain"
    summaries = {name: plain_summary(run) for name, run in runs.items()}
    lines = [
        f"{f'With {frozen_words(name)}' if is_explained else f'In {name}'}, {_outcome(s)}."
        for name, s in summaries.items()
    ]
    lines += [ASSUMED_SPEED] * any(s["wave_speed"] for s in summaries.values())
    if is_explained:
        table = [["with", *(MEASURES[name][0] for name in _COLUMNS), "frozen"]]
        for label, s in summaries.items():
            cells = [shown(s[name], MEASURES[name][1]) for name in _COLUMNS]
            table.append([frozen_words(label), *cells, label])
        return Findings(lines, table)
    rows = measure_rows(list(summaries.values()), ["regime", *WAVE_SUMMARY, *_OF_IONS])
    return Findings(lines, [["run", *runs], *rows, *tissue_rows(list(runs.values()))])


def _outcome(s: dict[str, Any]) -> str:
    if s["wave_speed"] is not None:
        return f"a wave spreads at {s['wave_speed']:.3g} mm/min"
    if share := s["depolarized_share"]:
        return f"{100 * share:.3g}% of the neuropil depolarizes, but no wave spreads"
    return "the neuropil does not depolarize"
